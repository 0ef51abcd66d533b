"""Problems and assertions that several test files share."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import spectral_gmam as sg

ROOT = Path(__file__).parents[1]
# Twice the energy barrier of Allen-Cahn on [0, 1]: Neumann at κ = 0.02, Dirichlet at κ = 0.01.
NEUMANN_BARRIER, DIRICHLET_BARRIER = 0.26652110, 0.18463227


def problem(kind=sg.Problem, /, basis=None, components=None, states=None, **methods):
    """Return a problem whose methods are the given functions, which take no ``self``."""
    namespace = {name: staticmethod(method) for name, method in methods.items()}
    namespace |= {"basis": basis or sg.Basis(), "components": components}
    return type("Model", (kind,), namespace | {"states": lambda self: states or {}})()


def allen_cahn(basis, kappa=0.02, **changes):
    methods = {"L": lambda u: kappa * basis.laplacian(u), "R": lambda u: u - u**3}
    return problem(basis=basis, **{"states": {"minus": -1, "plus": 1}, **methods, **changes})


def double_well(**changes):
    return problem(**{"R": lambda x: x - x**3, "states": {"left": -1, "right": 1}, **changes})


def arches(basis):
    """Return guesses at the stable states of Allen-Cahn with u = 0 at the ends."""
    return {"minus": -np.sin(np.pi * basis.x), "plus": np.sin(np.pi * basis.x)}


def half_droplet(tilt):
    """Return the barrier of uₓₓ + u − u³ + tilt at a wall, by the first integral of its profile."""
    low, _, high = np.sort(np.roots([-1, 0, 1, tilt]))
    energy = np.polynomial.Polynomial([0, -tilt, -0.5, 0, 0.25])
    energy -= energy(low)
    return 2 * quad(lambda u: np.sqrt(2 * abs(energy(u))), low, brentq(energy, 0, high))[0]


@cache
def _solved(model, start, end):
    return sg.solve(model, start, end)


def solved(model, start=None, end=None):
    """Return the default solve of a built-in problem, computed once."""
    return _solved(model, start, end).copy(deep=True)


def assert_action(path, truth, tol=1e-5, last_digit=0.0):
    """Check the action against ``tol``, and against the path's own error estimate."""
    error = abs(float(path.action) - truth)
    assert path.converged
    assert error <= max(tol * truth, last_digit)
    assert error <= max(3 * float(path.action_error), last_digit, 1e-12 * truth)
