"""Maier-Stein and Egger in PyRitz, set up as its examples are, with hand-written gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np

Array = np.ndarray
# From states (component, point) to the drift, and to its transposed Jacobian applied to a vector.
Drift = Callable[[Array], tuple[Array, Callable[[Array], Array]]]


def maier_stein(states: Array) -> tuple[Array, Callable[[Array], Array]]:
    u, v = states
    drift = np.array([u * (1 - u * u - 10 * v * v), -(1 + u * u) * v])
    return drift, lambda p: np.array(
        [
            (1 - 3 * u * u - 10 * v * v) * p[0] - 2 * u * v * p[1],
            -20 * u * v * p[0] - (1 + u * u) * p[1],
        ]
    )


def egger(states: Array) -> tuple[Array, Callable[[Array], Array]]:
    a, b, wind = states
    turn = 2 * wind - 0.625
    drift = np.array([turn * b - 2 * a, 6 * wind - turn * a - 2 * b, 21 - 12 * b - 2 * wind])
    return drift, lambda p: np.array(
        [
            -2 * p[0] - turn * p[1],
            turn * p[0] - 2 * p[1] - 12 * p[2],
            2 * b * p[0] + (6 - 2 * a) * p[1] - 2 * p[2],
        ]
    )


def minimum(drift: Drift, start: Array, end: Array, degree: int, goal: float) -> float:
    """Return the least action over polynomials, by SLSQP, which stops on reaching ``goal``."""
    import nlopt
    from pyritz import interpolation

    def lagrangian(values: Array, by_state: Any, by_slope: Any, path: Any, *_: Any) -> None:
        flow, transposed = drift(path[0])
        speed, length = np.linalg.norm(flow, axis=0), np.linalg.norm(path[1], axis=0)
        values[:] = speed * length - (flow * path[1]).sum(axis=0)
        if by_state is not None:
            by_slope[:] = speed / length * path[1] - flow
            by_state[:] = transposed(length / np.maximum(speed, 1e-300) * flow - path[1])

    action = interpolation.Action(lagrangian, degree, 10 * degree, start, end)
    guess = interpolation.utils.linear_path(start, end, degree)
    guess += 0.1 * np.random.default_rng(0).random(len(guess))
    optimizer = nlopt.opt(nlopt.LD_SLSQP, len(guess))
    optimizer.set_min_objective(action.compute)
    optimizer.set_stopval(goal)
    optimizer.set_ftol_rel(1e-13)
    optimizer.optimize(guess)
    return optimizer.last_optimum_value()
