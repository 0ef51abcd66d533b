import numpy as np
import pytest
from models import problem
from spectral_gmam.problems import BurgersHuxley, CharneyDeVore, MaierStein, SlowFast

import spectral_gmam as sg


def test_both_mirror_paths_of_maier_stein():
    routes = sg.explore(MaierStein(), "minus", "plus")
    assert routes.action.values == pytest.approx([0.340041403] * 2, rel=1e-5)
    assert routes.phi.sel(component="v").mean("s").prod() < 0
    assert "no global minimum" in routes.caveat.item()


def test_translates_are_one_route():
    routes = sg.explore(BurgersHuxley(), "minus", "plus", attempts=3)
    assert routes.action.values == pytest.approx([0.397930], rel=1e-5)
    assert routes.times_found.item() == 4


def test_a_search_finds_three_wells_and_their_stability():
    roots = np.array([-2, -1, 0, 0.7, 2.2])
    drift = -np.poly1d(roots, r=True)
    routes = sg.explore(problem(R=lambda x: np.polyval(drift.coeffs, x)), attempts=0)
    routes = routes.sortby(routes.state_phi).sel(
        target=routes.state.sortby(routes.state_phi).values
    )
    assert routes.state_phi.values == pytest.approx(roots[::2], abs=1e-9)
    a, ab, b, bc, c = -2 * drift.integ()(roots)
    truth = [[0, ab - a, ab - a + bc - b], [ab - b, 0, bc - b], [bc - c + ab - b, bc - c, 0]]
    assert routes.quasipotential.values == pytest.approx(np.array(truth), rel=1e-5)
    assert routes.stability.values == pytest.approx(np.array([a, b, c]) - min(a, b, c), abs=1e-4)
    assert (np.diff(routes.action) >= 0).all()


def test_one_stable_state_is_too_few():
    with pytest.raises(sg.ProblemError, match="Only 1 stable state"):
        sg.explore(problem(R=lambda x: -x))


@pytest.mark.study
def test_both_slow_fast_routes():
    routes = sg.explore(SlowFast(), "low", "high")
    assert routes.action.values[:2] == pytest.approx([18.147, 19.971], abs=2e-3)


@pytest.mark.study
def test_the_lowest_charney_devore_route():
    routes = sg.explore(CharneyDeVore(), "zonal", "blocked")
    assert routes.action.values[0] == pytest.approx(0.059749, abs=2e-6)
