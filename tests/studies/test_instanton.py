import numpy as np
import pytest
from models import allen_cahn, assert_action, half_droplet, problem
from scipy import stats
from scipy.optimize import brentq
from spectral_gmam.problems import KortewegDeVries, NavierStokes, StirredBurgers

import spectral_gmam as sg

XY, DECAY = ("x", "y"), problem(R=lambda x: -x)


def assert_prefactor(path, truth):
    assert abs(path.prefactor - truth) < min(3 * path.prefactor_error, 1e-3 * truth)
    assert path.epsilon_power == 0.5


@pytest.mark.parametrize("duration", [None, 0.7])
@pytest.mark.parametrize("value", [2, -0.5])
def test_a_gaussian_tail(duration, value):
    variance = -np.expm1(-2 * (duration or np.inf)) / 2
    path = sg.instanton(DECAY, lambda x: x, value, start=0, duration=duration, prefactor=True)
    assert_action(path, value**2 / (2 * variance))
    assert_prefactor(path, np.sqrt(variance / (2 * np.pi)) / abs(value))
    assert path.multiplier == pytest.approx(value / variance, rel=1e-3)
    assert path["tail"] == ("upper" if value > 0 else "lower")


def test_the_typical_value_costs_nothing():
    path = sg.instanton(DECAY, lambda x: x, 0, start=0, duration=1, prefactor=True)
    assert (path.action, path.prefactor, path.epsilon_power) == (0, 0.5, 0)


def test_a_value_is_measured_from_where_the_flow_ends():
    path = sg.instanton(DECAY, lambda x: x, 1, start=1, duration=1)
    assert_action(path, (1 - np.exp(-1)) ** 2 / (1 - np.exp(-2)))
    assert path.typical_value == pytest.approx(np.exp(-1))


def test_a_curved_level_has_two_mirror_instantons():
    model = problem(components=XY, R=lambda p: (-p[0], -4 * p[1]))
    path = sg.instanton(model, lambda p: p[0] ** 2 + p[1] ** 2, 3, start=0, prefactor=True)
    assert_action(path, 3)
    assert_prefactor(path, 2 * np.sqrt(1 / (12 * np.pi)) / np.sqrt(1 - 1 / 4))


def test_two_variables_of_schorlepp_and_others():
    model = problem(
        components=XY,
        R=lambda p: (-p[0] - p[0] * p[1], p[0] ** 2 - 4 * p[1]),
        noise=lambda p, eta: (eta[0], eta[1] / 2),
    )
    path = sg.instanton(model, lambda p: p[0] + 2 * p[1], 3, start=0, duration=1, prefactor=True)
    assert_action(path, 4.6103817, last_digit=1e-7)
    assert_prefactor(path, 0.3230061 / np.sqrt(2 * np.pi))


def test_multiplicative_noise_in_the_sense_of_ito():
    model = problem(noise=lambda x, eta: x * eta)
    path = sg.instanton(model, lambda x: x, 3, start=1, duration=1, prefactor=True)
    assert_action(path, np.log(3) ** 2 / 2)
    assert_prefactor(path, 1 / (np.sqrt(6 * np.pi) * np.log(3)))


def test_jumps_against_the_tail_of_poisson():
    model = problem(sg.JumpProblem, jumps=lambda x: [(1, 1), (x, -1)])
    path, size = sg.instanton(model, lambda x: x, 2, start=1, prefactor=True), 20_000
    assert_action(path, 2 * np.log(2) - 1)
    terms = stats.poisson.logpmf(2 * size + np.arange(60), size) + size * (2 * np.log(2) - 1)
    assert_prefactor(path, np.exp(terms).sum() * size**0.5)


@pytest.mark.parametrize("value", [5, 20])
def test_the_tail_of_a_counting_process(value):
    model = problem(sg.JumpProblem, jumps=lambda x: [(1, 1)])
    path = sg.instanton(model, lambda x: x, value, start=0, duration=1)
    assert_action(path, value * np.log(value) - value + 1)


def test_an_observable_that_turns_back():
    root = np.roots([1, 0, -3, -3]).real.max()
    assert_action(sg.instanton(DECAY, lambda x: x**3 - 3 * x, 3, start=0), root**2)


def test_a_level_without_a_slope():
    with pytest.raises(sg.ProblemError, match="no slope"):
        sg.instanton(problem(R=lambda x: x - x**3), lambda x: x**3, 0, start=-1)


def test_a_level_in_another_basin():
    assert_action(
        sg.instanton(problem(R=lambda x: x - x**3), lambda x: x, 1.5, start=-1), 0.5 + 1.25**2 / 2
    )


def test_the_lower_of_two_branches_where_the_action_is_not_convex():
    # It is cheap to begin with x, and cheaper in the end to go with y.
    model = problem(components=XY, R=lambda p: -p)
    values = [0.2, 6.0, 1.0]
    found = sg.instanton(model, lambda p: p[0] + p[1] ** 4, values, start=0)
    y = np.linspace(0, 2, 400_001)
    truth = [np.min((value - y**4) ** 2 + y**2) for value in values]
    assert found.action.values == pytest.approx(truth, rel=1e-5)
    assert found.gmam.plot().axes[0].lines[0].get_xdata().tolist() == sorted(values)


def test_a_field_in_two_dimensions():
    torus = sg.Fourier(16, (0, 2 * np.pi)) * sg.Fourier(16, (0, 2 * np.pi))

    def advection(omega):
        psi = torus.inverse_laplacian(omega)
        return torus.dy(psi) * torus.dx(omega) - torus.dx(psi) * torus.dy(omega)

    model = problem(
        basis=torus,
        L=lambda omega: 0.1 * torus.laplacian(omega) - omega,
        R=advection,
        noise=lambda omega, eta: torus.filter(eta, lambda k: np.sqrt(2 + 0.2 * k**2)),
    )
    pattern = np.cos(torus.x) + np.cos(2 * torus.y)
    path = sg.instanton(model, lambda omega: torus.integral(omega * pattern), 40, start=0)
    assert_action(path, 200 / np.pi**2)


def test_a_checkpoint_resumes(tmp_path):
    model, options = problem(R=lambda x: -x - x**3), {"start": 0, "checkpoint": tmp_path / "a.nc"}
    with pytest.raises(sg.ConvergenceError, match="stopped"):
        sg.instanton(model, lambda x: x, 2, callback=lambda step: step.iteration == 3, **options)
    assert_action(sg.instanton(model, lambda x: x, 2, **options), 12)
    with pytest.raises(sg.ProblemError, match="another problem"):
        sg.instanton(model, lambda x: x, 3, **options)


RING = sg.Fourier(16)
HEAT = problem(
    basis=RING, L=lambda u: RING.dx(u, 2) - u, noise=lambda u, eta: RING.dx(eta) + 0 * eta
)


@pytest.mark.parametrize(
    ("model", "observable", "value", "words"),
    [
        (DECAY, np.tanh, 2, "No state was found"),
        (HEAT, lambda u: u, 1, "one real number"),
        (problem(components=XY, R=lambda p: -p), lambda p: p, 1, "one real number"),
        (DECAY, lambda x: x, np.nan, "finite number"),
        (problem(R=lambda x: x), lambda x: x, 1, "stable state"),
        (HEAT, lambda u: RING.integral(u**2), 1, "family of instantons"),
    ],
)
def test_refusals(model, observable, value, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.instanton(model, observable, value, start=0, prefactor=True)


@pytest.mark.study
def test_a_steep_front():
    ring = sg.Fourier(256, (0, 2 * np.pi))
    path = sg.instanton(
        StirredBurgers(basis=ring), lambda u: ring.at(ring.dx(u), 0), -20, duration=1
    )
    assert_action(path, 81.3059, last_digit=2e-4)


@pytest.mark.study
@pytest.mark.parametrize("points", [256, 512])
def test_a_rogue_wave(points):
    model = KortewegDeVries(basis=sg.Fourier(points, (0, 2 * np.pi)))
    path = sg.instanton(model, lambda u: model.basis.at(u, 0), 8.39125, duration=1, prefactor=True)
    assert_action(path, 34.6959, last_digit=1e-4)
    assert_prefactor(path, 1.07902e-2 / np.sqrt(2 * np.pi))


@pytest.mark.study
def test_the_tail_of_a_field_agrees_with_samples_as_the_noise_falls():
    model = StirredBurgers()
    ring, errors, ratios = model.basis, [], []
    path = sg.instanton(model, lambda u: ring.at(ring.dx(u), 0), -2, duration=1, prefactor=True)
    epsilons = float(path.action) / np.array([2, 3.5, 5.5])
    for epsilon in epsilons:
        run = sg.simulate(
            model, epsilon=epsilon, duration=1, samples=20_000, snapshots=2, step=0.025
        )
        shares = (ring.dx(run.phi.values[:, -1]) < -2).mean(axis=1)
        predicted = float(path.prefactor * epsilon**0.5 * np.exp(-path.action / epsilon))
        ratios.append(shares.mean() / predicted)
        errors.append(shares.std() / len(shares) ** 0.5 / predicted)
    # The correction is of order ε, so a line through the ratios must meet 1 at ε = 0.
    (_, limit), covariance = np.polyfit(
        epsilons, ratios, 1, w=np.reciprocal(errors), cov="unscaled"
    )
    assert abs(limit - 1) < 3 * covariance[1, 1] ** 0.5 < 0.2


@pytest.mark.study
def test_advection_makes_an_extreme_vortex_dearer():
    model = NavierStokes()
    path = sg.instanton(model, lambda omega: model.basis.at(omega, np.pi, np.pi), 10, duration=1)
    rates = model.nu * np.array([1, 4])
    variance = np.sum(-np.expm1(-2 * rates) / (2 * rates)) / (2 * np.pi**2)
    # From SLSQP on the noise, with explicit forward and adjoint sweeps on 38² and 48² points.
    assert_action(path, 990.360, last_digit=2e-3)
    assert path.action > 1.1 * 10**2 / (2 * variance)


def test_a_far_point_is_raised_by_a_front_from_the_wall():
    line = sg.Cosine(64, (0, 20))
    model = allen_cahn(line, 1, R=lambda u: u - u**3 + 0.2)
    path = sg.instanton(model, lambda u: line.at(u, 10), 1, start="minus")
    assert_action(path, half_droplet(0.2))


@pytest.mark.study
def test_the_mean_of_a_chain_is_raised_by_a_front_from_its_end():
    links = np.eye(20, k=1) + np.eye(20, k=-1)
    links -= np.diag(links.sum(axis=0))
    model = problem(
        components=tuple(f"x{k}" for k in range(20)),
        R=lambda x: x - x**3 + 0.2 + links @ x,
        states={"low": -np.ones(20), "high": np.ones(20)},
    )
    path = sg.instanton(model, np.mean, 0.8, start="low")
    assert_action(path, float(sg.solve(model, tol=1e-7).action))


def test_the_error_of_a_prefactor_holds_where_one_mode_is_forced():
    line = sg.Chebyshev(16, bc="dirichlet")
    arch = np.sin(np.pi * line.x)
    model = problem(
        basis=line, L=lambda u: line.dx(u, 2), noise=lambda u, eta: arch * line.integral(arch * eta)
    )
    path = sg.instanton(model, lambda u: line.at(line.dx(u), 0), 2, start=0, prefactor=True)
    assert_prefactor(path, np.sqrt(1 / (8 * np.pi)) / 2)


def test_a_time_integral_as_a_further_variable():
    model = problem(components=XY, R=lambda p: (-p[0], p[0] ** 2), noise=lambda p, eta: (eta[0], 0))
    path = sg.instanton(model, lambda p: p[1], 2, start=(0, 0), duration=3)
    # The slowest mode of ẍ = (1 − 2λ)x, with x(0) = 0 and no noise at the end.
    wavenumber = brentq(lambda k: k * np.cos(3 * k) + np.sin(3 * k), 0.55, 1.04)
    assert_action(path, 1 + wavenumber**2)
