"""The baselines must be right, or the comparison with them means nothing."""

import runpy

import numpy as np
import pytest
from models import ROOT

PLAIN = runpy.run_path(str(ROOT / "runs/benchmarks/plain.py"))


@pytest.mark.parametrize("name", ["burgers_huxley", "allen_cahn_cahn_hilliard"])
def test_the_gradient_given_to_lbfgs_is_exact(name):
    equation = PLAIN[name]()
    path = equation.first_path
    direction = np.sin(3 * np.pi * PLAIN["ALONG"]) * path[30] ** 2

    def objective(step):
        return sum(PLAIN["midpoint_action"](equation, path + step * direction, 100)[:2])

    gradient = PLAIN["midpoint_action"](equation, path, 100)[2]
    slope = (objective(1e-6) - objective(-1e-6)) / 2e-6
    assert np.vdot(gradient, direction[1:-1]) == pytest.approx(slope, rel=1e-5)
