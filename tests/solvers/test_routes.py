"""The default search finds the lowest of rival routes."""

import numpy as np
import pytest
import rugged
from models import allen_cahn, assert_action, problem
from spectral_gmam.problems import CharneyDeVore

import spectral_gmam as sg
from spectral_gmam._discretization.model import Model
from spectral_gmam._routes.transition import Transition
from spectral_gmam._searches.atlas import Atlas

# The grid's own quadrature may be out by this much.
GRID_ERROR = 1e-3


def lowest_is_found(seed):
    """Return whether a solve converges, after checking that it is then no higher than the grid."""
    model, drift, start, end = rugged.case(seed)
    path = sg.solve(model, start, end, strict=False)
    if path.converged:
        assert path.action <= rugged.shortest(drift, start, end) * (1 + GRID_ERROR) + 1e-6, seed
    return bool(path.converged)


@pytest.mark.parametrize("seed", range(4))
def test_a_rugged_landscape(seed):
    assert lowest_is_found(seed)


@pytest.mark.study
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_rugged_landscapes_never_give_a_higher_route(first):
    assert sum(map(lowest_is_found, range(first, first + 50))) >= 49


def predator_and_prey():
    def drift(phi):
        x, y = phi
        eaten = x**2 * y / (1 + x**2)
        return 1.54 * x * (1 - x / 10.14) - eaten, 0.476 * eaten - 0.112509 * y**2

    return problem(components=("x", "y"), R=drift)


@pytest.mark.study
def test_an_end_that_is_best_reached_past_a_saddle():
    model, start = predator_and_prey(), (4.90395384, 4.06187119)
    path, check = sg.solve(model, start, (7, 3)), sg.landscape(model, start, x=[7], y=[3])
    assert path.action == pytest.approx(check.quasipotential.item(), rel=1e-3)


def two_passes():
    """Two wells on a ring, tilted so that one way round is lower."""

    def drift(phi):
        x, y = phi
        pull = 8 * (1 - x**2 - y**2)
        return pull * x, pull * y - 2 * y - 0.2

    return problem(components=("x", "y"), R=drift, states={"left": (-1, 0), "right": (1, 0)})


def test_a_result_says_what_was_compared_and_a_given_route_is_kept():
    best = sg.solve(two_passes())
    given = sg.solve(two_passes(), initial=[(-1, 0), (0, 1), (1, 0)])
    assert best.fixed_point_phi[1, 1] < 0 < given.fixed_point_phi[1, 1]
    assert best.routes_compared >= 2
    assert best.next_action == pytest.approx(float(given.action), rel=0.03)
    assert given.routes_compared == 1
    assert np.isnan(given.next_action)


def test_a_route_through_other_stable_states():
    model = problem(components=("x", "y"), R=lambda p: (-np.sin(p[0]), -p[1]))
    path = sg.solve(model, (0, 0), (6 * np.pi, 0))
    assert_action(path, 12)
    assert path.fixed_point_index.values.tolist() == [0, 1, 0, 1, 0, 1, 0]


@pytest.mark.study
def test_a_hurried_field_takes_two_fronts():
    basis, width = sg.Sine(128), 0.03
    plus = np.tanh(basis.x / (width * 2**0.5)) * np.tanh((1 - basis.x) / (width * 2**0.5))
    model = allen_cahn(
        basis, width, R=lambda u: (u - u**3) / width, states={"plus": plus, "minus": -plus}
    )
    path = sg.solve(model, duration=2, tol=1e-3)
    halfway = path.phi.sel(s=0.5, method="nearest").values
    assert np.count_nonzero(np.diff(halfway > 0)) == 2
    assert path.action == pytest.approx(5.817877, rel=1e-3)
    # Fronts that part from the middle are the same route backward, and cost the same.
    assert path.next_action == pytest.approx(float(path.action), rel=1e-3)
    assert path.routes_compared > 3


@pytest.mark.study
def test_nuclei_that_help_one_another():
    ring = sg.Fourier(128)
    model = allen_cahn(
        ring,
        0.001,
        R=lambda u: u - u**3 - 0.067 + 0.2 * ring.integral(u**2),
        noise=lambda u, eta: np.sqrt(2) * eta,
    )
    assert_action(sg.solve(model, "plus", "minus"), 0.2217048, last_digit=1e-7)


@pytest.mark.study
def test_a_stripe_lies_along_a_shear():
    torus = sg.Fourier(48) * sg.Fourier(48)
    shear = 0.05 * np.sin(2 * np.pi * torus.y)
    path = sg.solve(allen_cahn(torus, 0.01, R=lambda u: u - u**3 + shear * torus.dx(u)))
    assert_action(path, 0.3731924, last_digit=1e-7)
    assert path.fixed_point_phi[1].std("x").max() < 1e-3


def test_a_focus_is_recognized_from_every_side():
    model = Model(CharneyDeVore(), "blocked", "zonal")
    transition = Transition(model, "blocked", "zonal", 1e-5)
    chart = Atlas(transition)
    known = len(chart.attractors)
    for state in np.linspace(*transition.states(chart.system), 40):
        chart.follow(state)
    assert len(chart.attractors) == known


@pytest.mark.study
@pytest.mark.parametrize("seed", [3, 7])
def test_turns_at_two_frequencies_do_not_leave_the_route_to_chance(seed):
    path = sg.solve(CharneyDeVore(), "zonal", "blocked", seed=seed)
    assert path.action == pytest.approx(0.059749, abs=1e-6)
