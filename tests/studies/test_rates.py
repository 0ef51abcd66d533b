import numpy as np
import pytest
from models import allen_cahn, problem, solved
from scipy import sparse
from scipy.linalg import circulant
from spectral_gmam.problems import AllenCahn, BurgersHuxley, MaierStein, ReactionDiffusion, Voter

import spectral_gmam as sg
from spectral_gmam._paths.leg import Leg
from spectral_gmam._studies import rates


def rate(model, *ends):
    return sg.rate(model, sg.solve(model, *ends))


@pytest.mark.parametrize(("beta", "truth"), [(1, np.pi), (2, 2.06942)])
def test_maier_stein(beta, truth):
    found = rate(MaierStein(beta))
    assert float(found.prefactor) == pytest.approx(truth, rel=1e-4)
    assert float(found.action) == pytest.approx(0.5) and found.epsilon_power == 0


@pytest.mark.parametrize("length", [1, 2.5])
def test_allen_cahn_converges_as_modes_are_added(length):
    found = rate(allen_cahn(sg.Cosine(32, (0, length)), 1.0))
    truth = 2**0.75 * np.pi * np.sqrt(np.sin(length) / np.sinh(np.sqrt(2) * length))
    assert abs(found.prefactor - truth) < min(3 * found.prefactor_error, 1e-3 * truth)


def test_kramers_oscillator():
    model = problem(
        components=("x", "p"),
        R=lambda phi: (phi[1], phi[0] - phi[0] ** 3 - phi[1]),
        noise=lambda phi, eta: (0, np.sqrt(2) * eta[1]),
    )
    truth = 2 * np.pi / ((np.sqrt(5) - 1) / 2) / np.sqrt(2)
    assert float(rate(model, (-1, 0), (1, 0)).prefactor) == pytest.approx(truth, rel=1e-3)


def test_equivalent_routes_share_the_time():
    both, one = (sg.rate(MaierStein(), solved(MaierStein()), routes=n) for n in (None, 1))
    assert both.routes == 2 and float(one.prefactor) == pytest.approx(2 * float(both.prefactor))


def test_the_prefactor_does_not_depend_on_the_mesh_that_a_basis_leads_to():
    found = [rate(BurgersHuxley(basis=sg.Fourier(n))) for n in (200, 256, 4096)]
    prefactors = [float(each.prefactor) for each in found]
    assert np.ptp(prefactors) < min(2e-3 * prefactors[0], *(each.prefactor_error for each in found))


def test_a_slow_start_beside_an_edge_is_inside_the_error_bar(monkeypatch):
    found = rate(Voter())
    assert found.routes == 2
    monkeypatch.setattr(rates, "_PATH_TOLERANCES", (1e-11,))
    tighter = rate(Voter())
    assert abs(found.prefactor - tighter.prefactor) < found.prefactor_error < 0.03 * found.prefactor


def test_a_translation_mode_against_the_product_of_eigenvalues():
    model = BurgersHuxley(alpha=0, kappa=0.02, basis=sg.Fourier(512))
    path, basis = sg.solve(model), model.basis
    found, saddle = sg.rate(model, path), path.fixed_point_phi[1].values
    diffusion = circulant(np.fft.ifft(0.02 * (2 * np.pi * np.fft.fftfreq(512, 1 / 512)) ** 2).real)
    top, bottom = (
        np.linalg.eigvalsh(diffusion + np.diag(3 * u**2 - 1)) for u in (saddle, np.ones(512))
    )
    # The modes beyond 512 add the mean difference of the potentials over their eigenvalues.
    tail = np.mean(3 * saddle**2 - 3) * 2 / (0.02 * 4 * np.pi**2 * 256)
    ratio = np.log(np.abs(np.delete(top, 1))).sum() - np.log(bottom).sum() + tail
    orbit = np.sqrt(basis.integral(basis.dx(saddle) ** 2))
    truth = 2 * np.pi / -top[0] * np.exp(ratio / 2) * np.sqrt(np.pi) / orbit
    assert found.epsilon_power == 0.5
    assert float(found.prefactor) == pytest.approx(truth, rel=1e-3)


def assert_prefactor(found, truth, power=0):
    assert abs(found.prefactor - truth) < min(3 * found.prefactor_error, 1e-3 * truth)
    assert found.epsilon_power == power


def test_multiplicative_noise_in_the_sense_of_ito():
    model = problem(R=lambda x: x - x**3, noise=lambda x, eta: np.sqrt(1 + x**2) * eta)
    assert_prefactor(rate(model, -1, 1), np.pi)


def birth_and_death(births, deaths, size, start, end):
    """Return the logarithm of the exact mean time from one count up to another."""
    n = np.arange(end) / size
    weights = np.append(0, np.cumsum(np.log(births(n[:-1]) / deaths(n[1:]))))
    times = np.logaddexp.accumulate(weights) - weights - np.log(size * births(n))
    return np.logaddexp.reduce(times[start:])


def test_jumps_against_the_exact_sum():
    births, deaths = (lambda x: 0.8 + 3.1 * x**2), (lambda x: 2.9 * x + x**3)
    found = rate(
        problem(sg.JumpProblem, jumps=lambda x: [(births(x), 1), (deaths(x), -1)]), 0.5, 1.6
    )
    size = 1_000_000
    exact = birth_and_death(births, deaths, size, size // 2, 13 * size // 10)
    assert float(np.log(found.prefactor) + found.action * size) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("bystander", [False, True])
def test_extinction(bystander):
    r = 1.5
    if bystander:
        # The dead are buried in time, which changes nothing.
        def jumps(phi):
            return [
                (r * phi[0] * (1 - phi[0]), (1, 0)),
                (phi[0], (-1, 1)),
                (1, (0, 1)),
                (phi[1], (0, -1)),
            ]

        model, ends = (
            problem(sg.JumpProblem, components=("i", "d"), jumps=jumps),
            ((1 / 3, 4 / 3), (0, 1)),
        )
    else:
        model, ends = (
            problem(sg.JumpProblem, jumps=lambda x: [(r * x * (1 - x), 1), (x, -1)]),
            (1 / 3, 0),
        )
    assert_prefactor(rate(model, *ends), np.sqrt(2 * np.pi) * r / (r - 1) ** 2, 0.5)


def test_the_extinction_of_a_diffusion():
    model = problem(R=lambda x: x * (1 - x), noise=lambda x, eta: np.sqrt(x) * eta)
    assert_prefactor(rate(model, 1, 0), np.sqrt(np.pi), 0.5)


@pytest.mark.parametrize(("wells", "crossings"), [(2, 3), (3, 6)])
def test_several_saddles_with_the_returns(wells, crossings):
    found = rate(problem(R=lambda x: -np.sin(x)), 0, 2 * np.pi * wells)
    assert_prefactor(found, 2 * np.pi * crossings)
    assert float(found.action) == pytest.approx(4)


def square(kappa, order):
    basis = sg.Cosine(16) * sg.Cosine(16)
    power = basis.laplacian if order == 2 else lambda u: -basis.laplacian(basis.laplacian(u))
    return allen_cahn(basis, L=lambda u: kappa * power(u))


def product_over_modes(kappa, order, count):
    rates = kappa * (np.pi**2 * np.add.outer(*[np.arange(count) ** 2] * 2)) ** (order / 2)
    return 2 * np.pi * np.exp(np.log(np.abs(rates - 1) / (rates + 2)).sum() / 2)


def test_two_dimensions_where_the_product_converges():
    assert_prefactor(rate(square(0.05, 4)), product_over_modes(0.05, 4, 1000))


def test_a_cutoff_where_it_does_not():
    model = square(1.0, 2)
    assert_prefactor(sg.rate(model, sg.solve(model), cutoff=20), product_over_modes(1.0, 2, 20))


def test_a_phase_at_the_start_and_at_the_saddle():
    model = problem(R=lambda z: -z * (abs(z) ** 2 - 1) * (abs(z) ** 2 - 4) / 4)
    type(model).dtype = complex
    # In the radius, the density has the weight r, which the ring of saddles has at r = 1.
    outward, inward = rate(model, 0, 2), rate(model, 2, 0)
    assert_prefactor(outward, np.sqrt(np.pi / 1.5), 0.5)
    assert_prefactor(inward, 2 * 2 * np.pi / np.sqrt(1.5 * 6))


def test_a_climb_that_meets_the_edge_of_its_basin_far_from_the_saddle():
    model = sg.problems.AllenCahnCahnHilliard(alpha=0.05)
    assert solved(model).fixed_point_index.values.tolist() == [0, 1, 0]
    assert sg.rate(model, solved(model)).prefactor_error < 2e-3


def spectral_gap(size):
    """Return the slowest rate in two cells, on the lattice of counts, if the high state absorbs."""
    model, top = ReactionDiffusion(), int(2.1 * size)
    counts = np.indices((top, top)).reshape(2, -1)
    generator = sparse.csr_array((top**2, top**2))
    for speed, change in model.jumps(counts / size):
        target = counts + np.array(change, int)[:, None]
        kept = np.flatnonzero(((target >= 0) & (target < top)).all(axis=0))
        moves = sparse.csr_array(
            (size * speed[kept], (kept, (top, 1) @ target[:, kept])), generator.shape
        )
        generator = generator + moves - sparse.diags_array(moves.sum(axis=1))
    alive = np.flatnonzero(counts.sum(axis=0) < 3 * size)
    inverse = sparse.linalg.splu(-generator[alive][:, alive].tocsc(), "MMD_AT_PLUS_A")
    mode = inverse.solve(inverse.solve(inverse.solve(np.ones(len(alive)))))
    return mode.max() / inverse.solve(mode).max()


@pytest.mark.study
def test_two_cells_against_the_spectral_gap():
    law, sizes = rate(ReactionDiffusion(), "low", "high"), np.array([200, 280, 400])
    ratios = [spectral_gap(n) * float(law.prefactor * np.exp(law.action * n)) for n in sizes]
    assert np.polyfit(1 / sizes, ratios, 2)[-1] == pytest.approx(1, abs=0.1)


def test_a_route_over_a_source_has_no_prefactor():
    with pytest.raises(sg.ProblemError, match="index 2"):
        rate(ReactionDiffusion(), "high", "low")


def test_the_picture_of_a_rate_has_its_samples():
    model = problem(R=lambda x: x - x**3)
    runs = [sg.simulate(model, -1, epsilon=e, duration=60, samples=50, until=1) for e in (0.3, 0.4)]
    (ax,) = rate(model, -1, 1).gmam.plot(samples=runs).axes
    assert len(ax.containers) == 2


@pytest.mark.study
def test_a_field_with_multiplicative_noise_agrees_with_sampling():
    model = allen_cahn(sg.Cosine(8), 0.5, noise=lambda u, eta: np.sqrt(1 + u**2 / 2) * eta)
    law = sg.rate(model, sg.solve(model), cutoff=8)
    epsilon = float(law.action) / 5
    predicted = float(law.prefactor) * np.exp(5)
    options = {"epsilon": epsilon, "duration": predicted / 2, "samples": 1500, "snapshots": 2}
    times = sg.simulate(model, until="plus", **options).passage_time
    # The next order is about ε/V, a fifth.
    assert times.fillna(predicted / 2).sum() / times.count() == pytest.approx(predicted, rel=0.25)


PLANE = problem(components=("x", "y"), R=lambda p: p - p**3)


@pytest.mark.parametrize(
    ("model", "ends", "words"),
    [
        (MaierStein(4), (), "caustic"),
        (AllenCahn(1.0, sg.Cosine(8) * sg.Cosine(8)), (), "no limit"),
        (AllenCahn(1.0, sg.Cosine(16, (0, np.pi))), (), "degenerate"),
        (
            problem(sg.JumpProblem, jumps=lambda x: [(x, 1), (x * x / 2, -2)]),
            (1, 0),
            "no loss is linear",
        ),
        (PLANE, (-1, 0), "index 2"),
        (sg.problems.BistableVanDerPol(), (), "cycle"),
    ],
)
def test_refusals(model, ends, words):
    with pytest.raises(sg.ProblemError, match=words):
        rate(model, *ends)


def test_the_path_of_another_problem_is_refused():
    with pytest.raises(sg.ProblemError, match="problem that it was solved for"):
        sg.rate(MaierStein(6), solved(MaierStein()))


@pytest.mark.study
def test_a_non_gradient_rate_agrees_with_sampling():
    model, epsilons = MaierStein(2), np.array([0.14, 0.11, 0.08])
    found, ratios, weights = rate(model), [], []
    for epsilon in epsilons:
        predicted = float(found.prefactor * np.exp(found.action / epsilon))
        options = {"epsilon": epsilon, "duration": 2 * predicted, "samples": 4000, "snapshots": 2}
        times = sg.simulate(model, until="plus", **options).passage_time
        # Once the start is forgotten the times are exponential: the mean is time per arrival.
        later = times[~(times < 10)] - 10
        ratios.append(float(later.fillna(2 * predicted - 10).sum() / later.count()) / predicted)
        weights.append(float(later.count()) ** 0.5 / ratios[-1])
    # The correction is of order ε, so a line through the ratios must meet 1 at ε = 0.
    (_, limit), covariance = np.polyfit(epsilons, ratios, 1, w=weights, cov="unscaled")
    assert abs(limit - 1) < 3 * covariance[1, 1] ** 0.5 < 0.2


@pytest.mark.study
def test_a_travelling_nucleus_has_one_prefactor_in_any_frame(monkeypatch):
    model = BurgersHuxley(kappa=0.005)
    path = sg.solve(model)
    following = sg.rate(model, path)
    monkeypatch.setattr(Leg, "followed", lambda leg: leg)
    resting = sg.rate(model, path)
    allowed = following.prefactor_error + resting.prefactor_error
    assert abs(following.prefactor - resting.prefactor) < allowed < 0.02 * following.prefactor
