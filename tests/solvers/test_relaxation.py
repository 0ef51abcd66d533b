import numpy as np
import pytest
from models import assert_action, problem

import spectral_gmam as sg
from spectral_gmam import problems as p
from spectral_gmam._discretization.lagrangian import Lagrangian
from spectral_gmam._discretization.model import Model
from spectral_gmam._paths.elements import Path, node_times
from spectral_gmam._paths.functional import Action
from spectral_gmam._relaxation.polygon import Polygon
from spectral_gmam._relaxation.steps import etd_factors

NODE = problem(components=("x", "y"), L=lambda phi: (-phi[0], -10 * phi[1]))


def test_the_converged_path_does_not_depend_on_the_step():
    paths = [sg.solve(NODE, 0, 1, step=step, images=200) for step in (1, 0.1, 0.01)]
    for path in paths:
        assert_action(path, 11)
        x, y = path.phi.T.values
        assert y == pytest.approx(x**10, abs=5e-3)


@pytest.mark.parametrize(
    ("model", "truth"), [(p.AllenCahnCahnHilliard(), 0.355583), (p.BurgersHuxley(), 0.397930)]
)
def test_relaxation_converges_on_both_spdes_by_itself(model, truth):
    assert_action(sg.solve(model, method="relaxation"), truth, last_digit=2e-6)


@pytest.mark.parametrize("method", ["relaxation", "original"])
@pytest.mark.parametrize(
    ("model", "truth"),
    [(p.MaierStein(), 0.340041403), (p.Egger(), 3.57288), (p.ReactionDiffusion(), 0.0116028)],
)
def test_the_other_methods_agree(model, truth, method):
    assert_action(sg.solve(model, method=method, tol=1e-4), truth, tol=1e-4)


def test_etd_factors_have_their_limit_on_the_kernel():
    factors = etd_factors(np.array([0, -1e-12, -2, -1e8]), 0.1)
    assert factors == pytest.approx([0.1, 0.1, (1 - np.exp(-0.4)) / 4, 1e-16], rel=1e-14)


def fitted_order(error, counts):
    return -np.polyfit(np.log(counts), np.log(np.abs([error(count) for count in counts])), 1)[0]


def free_lagrangian():
    return Lagrangian(Model(problem(R=np.sin)).system(()), np.ones((1, 1)))


def test_the_midpoint_action_has_order_two():
    def error(count):
        return Polygon(free_lagrangian(), np.linspace([2], [1], count + 1)).value - truth

    truth = 2 * (np.cos(1) - np.cos(2))
    assert fitted_order(error, [8, 16, 32]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_elements_have_twice_their_degree_as_order(degree):
    def error(count):
        # The flow of sin x, run backward, is the minimizer.
        breaks = np.linspace(-1, 2, count + 1)
        nodes = 2 * np.arctan(np.exp(-node_times(breaks, degree)))[:, None]
        truth = 2 * (np.cos(nodes[-1, 0]) - np.cos(nodes[0, 0]))
        return Action(free_lagrangian(), Path(nodes, np.diff(breaks))).value - truth

    assert fitted_order(error, [8, 12, 16]) == pytest.approx(2 * degree, abs=0.1)
