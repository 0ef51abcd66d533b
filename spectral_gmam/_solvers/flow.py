"""The deterministic flow, along which a path descends at no cost."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._symbolic.graph import Array
from .equilibria import Equilibrium

PRECISE = 1e-6
_DENSE = 200
_MOST_STEPS = 20_000
# How far from a fixed point an orbit begins and ends, relative to the scale.
_NEAR = 1e-3


class Orbit(NamedTuple):
    """States of a trajectory at increasing times."""

    times: Array
    states: Array

    def at(self, times: Array) -> Array:
        return CubicSpline(self.times, self.states)(times)


def follow(system: System, start: Array, target: Array | None, scale: float, rtol: float) -> Orbit:
    """Integrate until the flow comes to rest, or near ``target``, where the orbit then ends."""
    rates = Lagrangian(system, start[None]).rates
    if system.size <= _DENSE:
        identity = np.eye(system.size)[:, None]
        options = {"jac": lambda t, z: system.at(z[None]).at_rest.jacobian(identity)[:, 0].T}
    else:
        # An approximate Jacobian is enough for the corrector: the stiff part is L.
        diagonal = np.minimum(system.eigenvalues, 0) if system.eigenvalues.any() else -rates
        options = {"jac": lambda t, z: diagonal[None], "lband": 0, "uband": 0}  # type: ignore[dict-item]
    horizon = 1e13 / np.sort(rates)[min(len(rates) - 1, 4)]
    solver = LSODA(
        lambda t, z: system.drift(z),
        0.0,
        start,
        horizon,
        first_step=0.1 / rates.max(),
        rtol=rtol * 1e-2,
        atol=rtol * scale / np.sqrt(system.size),
        **options,
    )
    times, states, anchor = [0.0], [start], 0
    while solver.status == "running" and len(times) < _MOST_STEPS:
        solver.step()
        if not solver.t > times[-1] or not np.linalg.norm(solver.y - start) < 1e3 * scale:
            break
        times.append(solver.t)
        states.append(solver.y)
        if target is not None and np.linalg.norm(solver.y - target) < max(_NEAR, 3 * rtol) * scale:
            speed = np.linalg.norm(states[-1] - states[-2]) / (times[-1] - times[-2])
            rest = np.linalg.norm(states[-1] - target) / speed
            times.append(times[-1] + max(rest, 1e-9 * times[-1]))
            states.append(target)
            break
        if np.linalg.norm(solver.y - states[anchor]) > 10 * _NEAR * scale:
            anchor = len(states) - 1
        elif anchor and solver.t > 1e6 * times[anchor]:
            break
    return Orbit(np.array(times), np.array(states))


def branch(
    saddle: Equilibrium, sign: float, target: Array | None, scale: float, rtol: float
) -> Orbit:
    """Follow one side of a saddle's unstable manifold."""
    # The integrator must see the growth above its own tolerance, or it steps over it.
    offset = sign * max(_NEAR, 10 * rtol) * scale * saddle.exit_direction
    orbit = follow(saddle.system, saddle.state + offset, target, scale, rtol)
    lead = 1 / saddle.eigenvalues[saddle.unstable][0].real
    return Orbit(np.append(0, orbit.times + lead), np.vstack([saddle.state, orbit.states]))


def descent(origin: Equilibrium, target: Array, scale: float, rtol: float) -> Orbit | None:
    """Return the branch of an unstable fixed point that ends at ``target``, if one does."""
    nearer = np.copysign(1, origin.exit_direction @ (target - origin.state))
    for sign in (nearer, -nearer):
        orbit = branch(origin, sign, target, scale, rtol)
        if np.array_equal(orbit.states[-1], target):
            return orbit
    return None
