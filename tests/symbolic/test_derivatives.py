import numpy as np
import pytest
from models import problem
from scipy import special

from spectral_gmam._discretization.model import Model
from spectral_gmam._symbolic.derivatives import PARTIALS
from spectral_gmam._symbolic.graph import integer_power

FUNCTIONS = [
    getattr(np, name, None) or getattr(special, name)
    for name in PARTIALS.keys() - {"integer_power", "nonzero"}
]


@pytest.mark.parametrize("function", sorted(FUNCTIONS, key=str), ids=lambda f: f.__name__)
def test_every_function_and_its_derivatives_match_numpy(function):
    def drift(phi):
        x, y = phi
        x = x + 1 if function is np.arccosh else x
        return 1.0 * function(*(x, y)[: function.nin]) * y, x

    system = Model(problem(components=("x", "y"), R=drift)).system(())
    state, theta, steps = np.array([0.3, 0.8]), np.array([0.7, -0.2]), 1e-4 * np.eye(2)

    def slopes(f, at):
        return np.array([(np.array(f(at + step)) - f(at - step)) / 2e-4 for step in steps])

    point = system.at(state[None]).with_momenta(theta[None])
    assert point.drift[0] == pytest.approx(drift(state), rel=1e-14)
    assert point.force[0] == pytest.approx(slopes(drift, state) @ theta, abs=1e-6)
    curvature = slopes(lambda at: slopes(drift, at) @ theta, state)
    assert point.curvature(np.eye(2)[:, None])[:, 0] == pytest.approx(curvature, abs=1e-5)


@pytest.mark.parametrize("exponent", [-3, -1, 2, 3, 4, 7])
def test_integer_powers_of_mixed_signs(exponent):
    base = np.array([-1.5, 0.3, 2.0])
    assert integer_power(base.copy(), exponent) == pytest.approx(base**exponent, rel=1e-14)


def test_a_branch_not_taken_cannot_spoil_the_derivative():
    system = Model(problem(R=lambda x: np.where(x > 0, np.sqrt(x), 2 * x))).system(())
    with np.errstate(invalid="ignore"):
        point = system.at(np.array([[-1.0], [4.0]])).with_momenta(np.ones((2, 1)))
        assert point.force.ravel() == pytest.approx([2, 0.25])
