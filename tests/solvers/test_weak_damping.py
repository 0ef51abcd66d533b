"""Weak damping, noise on few variables, and units that differ."""

import exact_models
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import NEUMANN_BARRIER, allen_cahn, assert_action, problem, solved
from spectral_gmam.problems import Egger, MaierStein, ReactionDiffusion

import spectral_gmam as sg


@pytest.mark.parametrize(
    ("masses", "friction"),
    [(1, 0.01), (1, 10), (2, 1), pytest.param(3, 1, marks=pytest.mark.study)],
)
def test_a_chain_with_one_heat_bath(masses, friction):
    model, start, end, truth = exact_models.chain(np.random.default_rng(3), masses, friction)
    path = sg.solve(model, start, end)
    assert_action(path, truth)
    assert path.fixed_point_index.values.tolist() == [0, 1, 0]


@pytest.mark.parametrize("friction", [0.03, 0.3])
def test_friction_that_grows_with_the_energy(friction):
    # The noise is in balance with it, so the barrier stays, but the reversed flow is only a guess.
    def strength(x):
        return friction * (1 + 2 * (1 - x**2) ** 2)

    model = problem(
        components=("x", "p"),
        R=lambda phi: (phi[1], phi[0] - phi[0] ** 3 - strength(phi[0]) * phi[1]),
        noise=lambda phi, eta: (0, np.sqrt(2 * strength(phi[0])) * eta[1]),
    )
    assert_action(sg.solve(model, (-1, 0), (1, 0)), 0.25)


def test_a_straight_start_learns_its_turns():
    model, start, end, truth = exact_models.chain(np.random.default_rng(0), 1, 0.05)
    assert_action(sg.solve(model, start, end, initial=[start, end]), truth)


def test_an_epidemic_dies_out_along_the_edge():
    infection, recovery, waning = 2.6355, 1.0169, 0.0642

    def jumps(phi):
        s, i = phi
        return [
            (infection * s * i, (-1, 1)),
            (recovery * i, (0, -1)),
            (waning * (1 - s - i), (1, 0)),
        ]

    s = recovery / infection
    model = problem(sg.JumpProblem, components=("s", "i"), jumps=jumps)
    path = sg.solve(model, (s, waning * (1 - s) / (recovery + waning)), (1, 0))
    # From SciPy's solve_bvp on Hamilton's equations.
    assert_action(path, 0.00449855, last_digit=1e-8)


def test_an_end_on_the_edge_that_is_no_fixed_point():
    model = problem(sg.JumpProblem, jumps=lambda x: [(1, 1), (x, -1)])
    assert_action(sg.solve(model, 1, 0), 1)


@pytest.mark.parametrize("friction", [1, pytest.param(0.3, marks=pytest.mark.study)])
def test_a_damped_wave(friction):
    line = sg.Cosine(48)
    model = problem(
        basis=line,
        components=("u", "p"),
        R=lambda f: (f[1], 0.02 * line.dx(f[0], 2) + f[0] - f[0] ** 3 - friction * f[1]),
        noise=lambda f, eta: (0, np.sqrt(2 * friction) * eta[1]),
    )
    assert_action(sg.solve(model, (-1, 0), (1, 0)), NEUMANN_BARRIER / 2, last_digit=1e-8)


def test_noise_on_three_fourier_modes():
    line = sg.Cosine(24)

    def low(u):
        return line.filter(u, lambda k: 1.0 * (k < 7))

    model = problem(
        basis=line,
        L=lambda u: 0.02 * line.dx(u, 2),
        R=lambda u: u - u**3,
        noise=lambda u, eta: low(eta),
    )
    path = sg.solve(model, -1, 1)
    assert NEUMANN_BARRIER < path.action < 0.5 and path.action_error < 1e-5 * path.action
    # The noise that was found must drive the true equation along the path.
    assert np.abs(path.eta - low(path.eta.values)).max() < 1e-9


@pytest.mark.study
def test_noise_behind_a_sharp_mask():
    line = sg.Cosine(16)
    mask, laplacian = 1.0 * (line.x < 0.4), line.dx(np.eye(16), 2).T
    field = allen_cahn(line, 0.1, noise=lambda u, eta: mask * eta)
    lattice = problem(
        components=exact_models.names(16),
        R=lambda u: 0.1 * laplacian @ u + u - u**3,
        noise=lambda u, eta: 16**0.5 * mask * eta,
    )
    assert_action(sg.solve(field), float(sg.solve(lattice, -1, 1).action), last_digit=5e-6)


@pytest.mark.study
def test_a_reversing_vortex():
    box = sg.Sine(32, (0, np.pi)) * sg.Sine(32, (0, np.pi / 1.5))

    def smooth(q, power):
        return box.filter(q, lambda k: (1 + 0.1 * k**2) ** -power)

    def stream(q):
        return box.filter(q, lambda k: 1 / k**2)

    def drift(q):
        advection = box.dy(stream(q)) * box.dx(q) - box.dx(stream(q)) * box.dy(q)
        return advection - 0.1 * smooth(q + q**3 - 4.5 * stream(q), 1)

    eddy = 0.8 * np.sin(box.x) * np.sin(1.5 * box.y)
    model = problem(
        basis=box,
        R=drift,
        noise=lambda q, eta: 0.2**0.5 * smooth(eta, 0.5),
        states={"plus": eddy, "minus": -eddy},
    )
    path = sg.solve(model)
    q = path.phi[0].values
    assert_action(path, -box.integral(q**2 / 2 + q**4 / 4 - 2.25 * q * stream(q)))


SCALABLE = {
    "gradient-like": (MaierStein(), 0.340041403),
    "spiral": (Egger(), 3.572880),
    "jumps": (ReactionDiffusion(), 0.0116028),
    "degenerate": exact_models.chain(np.random.default_rng(0), 1, 0.5)[::3],
}


@pytest.mark.parametrize("name", SCALABLE)
@settings(max_examples=6)
@given(powers=st.lists(st.floats(-8, 8), min_size=4, max_size=4))
def test_units_change_neither_the_action_nor_much_the_work(name, powers):
    model, truth = SCALABLE[name]
    if name == "degenerate":
        usual = sg.solve(*exact_models.chain(np.random.default_rng(0), 1, 0.5)[:3])
    else:
        usual = solved(model)
    start, end = usual.phi.values[[0, -1]]
    units, speed = 10.0 ** np.array(powers[: len(start)]), 10.0 ** powers[-1]
    path = sg.solve(*exact_models.in_other_units(model, start, end, truth, units, speed)[:3])
    assert_action(path, truth, last_digit=1e-6 * truth + 1e-7)
    assert path.phi[-1].values == pytest.approx(units * end, abs=0, rel=1e-12)
    assert path.sizes["iteration"] < 2.5 * usual.sizes["iteration"]


def test_results_come_back_in_the_users_units():
    units = np.array([1e-5, 1e4])
    model = problem(components=("x", "y"), R=lambda p: -p, noise=lambda p, eta: units * eta)
    path = sg.solve(model, 0, units, duration=1)
    assert path.eta.values == pytest.approx(units * path.theta.values)
    assert path.theta[-1].values == pytest.approx(2 / units / -np.expm1(-2), rel=1e-2)
    samples = sg.simulate(model, 0, epsilon=2, duration=5, samples=3000, snapshots=2)
    assert samples.phi[:, -1].std("sample").values == pytest.approx(units, rel=0.06)


def verdict(seed):
    model, start, end, truth = exact_models.drawn(seed)
    path = sg.solve(model, start, end, strict=False, max_iterations=600)
    error = abs(float(path.action) - truth)
    assert not path.converged or error <= min(1e-5 * truth, 3 * float(path.action_error))
    return bool(path.converged)


@pytest.mark.study
@pytest.mark.parametrize("first", [0, 100])
def test_random_models_with_exact_actions(first):
    assert sum(map(verdict, range(first, first + 100))) >= 99
