"""Large gradient flows, whose route follows from the saddle."""

import numpy as np
import pytest
from models import assert_action, problem
from scipy.integrate import solve_bvp, trapezoid
from spectral_gmam.problems import Nucleation
from threadpoolctl import threadpool_limits

import spectral_gmam as sg
from spectral_gmam._searches.reversible import Reversal

SIDE = sg.Fourier(64, (0, 20))
TORUS = SIDE * SIDE


def radial_barrier(dimensions, h):
    """Return twice the energy of the round saddle of Δu + u − u³ + h in all of space."""
    rest, radii = np.roots([1, 0, -1, -h]).real.min(), np.linspace(0, 25, 3000)
    guess = rest + (1 - rest) * (1 - np.tanh((radii - 0.47 * (dimensions - 1) / h) / 2**0.5)) / 2
    found = solve_bvp(
        lambda r, y: [y[1], y[0] ** 3 - y[0] - h],
        lambda centre, far: [centre[1], far[0] - rest],
        radii,
        [guess, np.gradient(guess, radii)],
        S=np.diag([0.0, 1 - dimensions]),
        tol=1e-8,
        max_nodes=100_000,
    )
    radii = np.linspace(0, 25, 100_001)
    u, slope = found.sol(radii)
    density = slope**2 / 2 + (u**4 - rest**4) / 4 - (u**2 - rest**2) / 2 - h * (u - rest)
    return 4 * np.pi * trapezoid(density * radii * (2 * radii) ** (dimensions - 2), radii)


def droplet(extra=lambda u: 0 * u, **changes):
    return problem(
        basis=TORUS,
        L=lambda u: TORUS.laplacian(u),
        R=lambda u: u - u**3 + 0.25 + extra(u),
        states={"minus": -1, "plus": 1},
        **changes,
    )


@pytest.fixture
def taken(monkeypatch):
    """Tell for each solve whether the saddle alone gave its route."""
    found, route = [], Reversal.route
    monkeypatch.setattr(Reversal, "route", lambda *args: found.append(route(*args)) or found[-1])
    return found


def test_a_droplet_against_the_radial_saddle(taken):
    side = sg.Fourier(128, (0, 26))
    model = Nucleation(1, 0.2, side * side)
    path = sg.solve(model)
    assert taken[0] is not None
    assert_action(path, radial_barrier(2, 0.2))
    assert list(path.fixed_point_index) == [0, 1, 0]
    assert float(path.action_density.integrate("s")) == pytest.approx(float(path.action), rel=0.01)
    for u, theta in zip(path.phi.values[1:10], path.theta.values[1:10], strict=True):
        assert np.abs(theta + 2 * (model.L(u) + model.R(u))).max() < 1e-3


def test_a_mobility_changes_the_way_but_not_the_cost(taken):
    def smoothed(field, power):
        return TORUS.filter(field, lambda k: (1 + k**2 / 4) ** -power)

    model = problem(
        basis=TORUS,
        L=lambda u: 3 * smoothed(TORUS.laplacian(u), 0.5),
        R=lambda u: 3 * smoothed(u - u**3 + 0.25, 0.5),
        noise=lambda u, eta: 3**0.5 * smoothed(eta, 0.25),
        states={"minus": -1, "plus": 1},
    )
    assert_action(sg.solve(model), float(sg.solve(droplet()).action))
    assert None not in taken


def test_the_faintest_advection_is_not_taken_for_a_gradient(taken):
    sg.solve(droplet(lambda u: 1e-5 * u * TORUS.dx(u)), max_iterations=1, strict=False)
    assert taken == [None]


def test_too_few_points_are_reported():
    side = sg.Fourier(18, (0, 20))
    path = sg.solve(Nucleation(1, 0.25, side * side), strict=False)
    assert path.status == "under_resolved" and (path.suggested_points > 18).all()
    assert abs(path.action - sg.solve(droplet()).action) < 3 * path.action_error


def test_a_stopped_solve_returns_its_string_and_resumes(tmp_path):
    file = tmp_path / "droplet.nc"
    first = sg.solve(droplet(), max_iterations=2, strict=False, checkpoint=file)
    assert first.status == "max_iterations" and np.isfinite(first.phi).all()
    assert sg.solve(droplet(), checkpoint=file).action == sg.solve(droplet()).action


def test_the_stronger_of_two_defects_wins_unless_the_other_is_given(taken):
    def bump(centre):
        return np.exp(
            3 * np.cos(np.pi * (TORUS.x - centre) / 10) + 3 * np.cos(np.pi * TORUS.y / 10) - 6
        )

    defects = 0.06 * bump(5) + 0.04 * bump(15)
    model = droplet(lambda u: defects)
    lowest, given = sg.solve(model), sg.solve(model, initial=["minus", 2 * bump(15) - 1, "plus"])
    centres = [float(p.fixed_point_phi[1].max("y").idxmax("x")) for p in (lowest, given)]
    assert centres == [5, 15] and lowest.action < given.action and None not in taken


def test_threads_change_no_digit():
    paths = []
    for count in (1, 2):
        with threadpool_limits(count):
            paths.append(sg.solve(droplet()))
    assert paths[0].action == paths[1].action and paths[0].phi.equals(paths[1].phi)


@pytest.mark.study
def test_newtons_method_agrees(monkeypatch):
    path = sg.solve(droplet())
    monkeypatch.setattr(Reversal, "route", lambda *_: None)
    assert_action(sg.solve(droplet()), float(path.action))


@pytest.mark.study
def test_a_spherical_droplet():
    side = sg.Fourier(64, (0, 26))
    path = sg.solve(Nucleation(1, 0.2, side * side * side), tol=1e-4)
    assert_action(path, radial_barrier(3, 0.2), tol=1e-4)
