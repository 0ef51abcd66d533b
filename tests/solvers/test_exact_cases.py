"""Systems without a basis whose action is known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import assert_action, double_well, problem
from scipy.integrate import quad
from scipy.linalg import expm, solve_continuous_lyapunov
from spectral_gmam.problems import MaierStein

import spectral_gmam as sg

XY = ("x", "y")


@given(seed=st.integers(0, 2**32 - 1), size=st.integers(1, 4))
def test_linear_equations_against_their_lyapunov_solution(seed, size):
    rng = np.random.default_rng(seed)
    matrix, sigma = rng.standard_normal((size, size)), np.eye(size) + 0.3 * rng.random((size, size))
    matrix -= (np.linalg.eigvals(matrix).real.max() + rng.uniform(0.3, 1)) * np.eye(size)
    names, end = tuple("abcd"[:size]), rng.standard_normal(size)
    model = problem(components=names, R=lambda x: matrix @ x, noise=lambda x, eta: sigma @ eta)
    covariance = solve_continuous_lyapunov(matrix, -sigma @ sigma.T)
    assert_action(sg.solve(model, 0, end), end @ np.linalg.solve(covariance, end) / 2)


@pytest.mark.parametrize("stiffness", [1e3, 1e4, 1e6])
def test_a_curved_slow_manifold(stiffness):
    def drift(phi):
        x, y = phi
        pull = stiffness * (y - x**2)
        return x - x**3 + 2 * x * pull, -pull

    assert_action(sg.solve(problem(components=XY, R=drift), (-1, 1), (1, 1)), 0.5)


def test_a_fast_spiral():
    model = problem(components=XY, R=lambda p: (-2 * p[0] - 10 * p[1], 20 * p[0] - p[1]))
    assert_action(sg.solve(model, 0, (1, 0.5)), 2.25)


def test_multiplicative_noise():
    model = problem(R=lambda x: -x, noise=lambda x, eta: np.sqrt(1 + 0.3 * x**2) * eta)
    assert_action(sg.solve(model, 0, 2), np.log(2.2) / 0.3)


def test_the_underdamped_oscillator_obeys_its_unforced_equation():
    model = problem(
        components=("x", "p"),
        R=lambda phi: (phi[1], phi[0] - phi[0] ** 3 - phi[1]),
        noise=lambda phi, eta: (0, np.sqrt(2) * eta[1]),
    )
    path = sg.solve(model, (-1, 0), (1, 0), images=2001)
    assert_action(path, 0.25)
    x, p = path.phi.T.values
    moving = np.abs(p) > 0.05
    assert np.gradient(x, path.time)[moving] == pytest.approx(p[moving], abs=1e-3)
    assert not path.eta.sel(component="x").any()


@pytest.mark.parametrize("duration", [0.05, 1, 30])
def test_finite_time(duration):
    path = sg.solve(problem(R=lambda x: -x), 0, 1.5, duration=duration)
    assert_action(path, 1.5**2 / -np.expm1(-2 * duration))
    assert path.time[-1] == pytest.approx(duration)
    assert path.phi.values == pytest.approx(1.5 * np.sinh(path.time) / np.sinh(duration), abs=3e-3)


@pytest.mark.parametrize(("coupling", "duration"), [(30, 10), (30, 100), (5, 20), (30, 1000)])
def test_finite_time_against_the_gramian(coupling, duration):
    matrix, end = np.array([[-1, coupling], [0, -2]]), np.array([1, 0.5])
    stationary, decay = solve_continuous_lyapunov(matrix, -np.eye(2)), expm(matrix * duration)
    truth = end @ np.linalg.solve(stationary - decay @ stationary @ decay.T, end) / 2
    model = problem(components=XY, R=lambda x: matrix @ x)
    assert_action(sg.solve(model, 0, end, duration=duration), truth)


@pytest.mark.parametrize("width", [0.01, 0.02, 0.05])
@pytest.mark.parametrize("place", [-0.4, 0.5])
def test_a_narrow_barrier_is_not_stepped_over(place, width):
    def drift(x):
        return x - x**3 - 2 * np.exp(-(((x - place) / width) ** 2))

    x = np.linspace(-1, 1, 400_001)
    truth = 2 * np.trapezoid(np.maximum(-drift(x), 0), x)
    assert_action(sg.solve(problem(R=drift), -1, 1), truth, last_digit=1e-9)


@pytest.mark.parametrize("end", [0.01, 0.001])
def test_a_population_may_end_near_zero(end):
    model = problem(sg.JumpProblem, jumps=lambda x: [(1, 1), (x, -1)])
    assert_action(sg.solve(model, 1, end), 1 - end + end * np.log(end))


def test_ends_at_which_the_noise_vanishes():
    assert_action(sg.solve(double_well(noise=lambda x, eta: np.sqrt(1 - x**2) * eta)), 1)
    logistic = problem(R=lambda x: x - x**2, noise=lambda x, eta: np.sqrt(x) * eta)
    assert_action(sg.solve(logistic, 1, 0), 1)


@pytest.mark.parametrize("end", [1.5, 5])
def test_a_hamiltonian_with_a_pole(end):
    bursts = problem(sg.HamiltonianProblem, H=lambda x, p: p / (1 - p) - x * p)
    assert_action(sg.solve(bursts, 1, end), end - 1 - np.log(end))


def test_several_climbs_add_up_and_their_fixed_points_are_reported():
    path = sg.solve(problem(R=lambda x: -np.sin(x)), 0, 4 * np.pi)
    assert_action(path, 8)
    assert path.fixed_point_phi.values == pytest.approx(np.pi * np.arange(5), abs=1e-9)
    assert path.fixed_point_index.values.tolist() == [0, 1, 0, 1, 0]


def test_a_path_may_end_on_a_point_of_index_two():
    path = sg.solve(problem(components=XY, R=lambda p: p - p**3), -1, 0)
    assert_action(path, 1)
    assert path.fixed_point_index[-1] == 2


def test_a_path_over_a_point_of_index_two():
    # With noise on x alone, y stays at zero and the path cannot go round.
    model = problem(
        components=XY,
        R=lambda p: (p[0] - p[0] ** 3, (0.2 - p[0] ** 2) * p[1]),
        noise=lambda p, eta: (eta[0], 0),
    )
    path = sg.solve(model, (-1, 0), (1, 0))
    assert_action(path, 0.5)
    assert path.fixed_point_index.values.tolist() == [0, 2, 0]


def test_ends_that_are_no_fixed_points():
    assert_action(sg.solve(double_well(), -0.5, 1.5), (1 - 0.75**2 + 1.25**2) / 2)


@pytest.mark.parametrize(
    ("start", "end"), [(-1, -1), (0.3, 0.3), (0.2, 1), (3**-0.5, 1), (0, -1), (0.2, 0.7)]
)
def test_staying_and_sliding_cost_nothing(start, end):
    path = sg.solve(double_well(), start, end)
    assert path.converged and path.action == pytest.approx(0, abs=1e-10)
    assert path.phi[[0, -1]].values == pytest.approx([start, end])


def test_a_hamiltonian_gives_the_same_as_the_equation_it_stands_for():
    def hamiltonian(phi, theta):
        return sum(b * p + p**2 / 2 for b, p in zip(MaierStein().R(phi), theta, strict=True))

    model = problem(sg.HamiltonianProblem, components=("u", "v"), H=hamiltonian)
    assert_action(sg.solve(model, (-1, 0), (1, 0)), 0.340041403)


def test_a_network_with_a_conserved_total():
    def rates(a, b):
        return b * (0.05 + 2 * a**2), a * (0.05 + 2 * b**2)

    model = problem(
        sg.JumpProblem,
        components=("a", "b"),
        jumps=lambda phi: zip(rates(*phi), [(1, -1), {"a": -1, "b": 1}], strict=True),
        states={"few": (0.03, 0.97), "many": (0.97, 0.03)},
    )
    path = sg.solve(model)
    truth = quad(lambda a: -np.log(np.divide(*rates(a, 1 - a))), float(path.phi[0, 0]), 0.5)[0]
    assert_action(path, truth)
    assert path.phi.sum("component").values == pytest.approx(1, abs=1e-6)
    assert path.phi.min() > 0


def test_staying_at_a_fixed_point_for_a_while_costs_nothing():
    path = sg.solve(double_well(), -1, -1, duration=1)
    assert path.converged and path.action == 0 and path.time[-1] == 1


@pytest.mark.parametrize("tol", [1e-5, 1e-7])
@pytest.mark.parametrize(
    ("jumps", "start", "exact"),
    [
        (lambda x: [(2 * x * (1 - x), 1), (x, -1)], 0.5, np.log(2) - 0.5),
        (lambda x: [(x, 1), (x * x, -1)], 1, 1),
        (lambda x: [(x, 1), (x * x / 2, -2)], 1, 2 - 2 * np.log(2)),
    ],
    ids=["epidemic", "competition", "annihilation"],
)
def test_the_error_bar_holds_at_an_extinction(jumps, start, exact, tol):
    path = sg.solve(problem(sg.JumpProblem, jumps=jumps), start, 0, tol=tol)
    assert abs(path.action - exact) <= path.action_error <= 1.01 * tol * exact


def test_so_it_does_where_another_species_survives():
    def jumps(z):
        x, y = z
        return [(2 * x * (1 - x), [1, 0]), (x, [-1, 0]), (1 + x, [0, 1]), (y, [0, -1])]

    model = problem(sg.JumpProblem, components=["x", "y"], jumps=jumps)
    path = sg.solve(model, [0.5, 1.5], [0, 1], tol=1e-7)
    assert abs(path.action - (np.log(2) - 0.5)) <= path.action_error
