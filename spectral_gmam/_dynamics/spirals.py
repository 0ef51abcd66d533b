"""Orbits that wind many times before they come to rest, integrated in long stretches."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from .._symbolic.graph import Array
from .equilibria import Equilibrium
from .locking import in_turn
from .stability import LEAST_QUALITY

_RTOL = 1e-10
# The angle between two states, and the share of the slowest decay time that one stretch lasts.
_TURN, _STRETCH = 0.25, 0.3
# The orbit is given up after so many stretches that bring it no nearer, or after so many states.
_IDLE_STRETCHES, _PROGRESS, _MOST_STATES = 12, 0.97, 1_000_000
# Shares of its distance from the focus: an orbit that has moved so far, or moves so little.
_LEFT, _STILL = 0.3, 1e-3


@in_turn()
def wound(
    velocity: Callable[[Array], Array], start: Array, focus: Equilibrium, near: float
) -> tuple[Array, Array] | None:
    """Return equally spaced times and states, until a whole stretch lies ``near`` a focus."""
    values = focus.eigenvalues[~focus.neutral]
    step = _TURN / np.abs(values[np.abs(values.imag) > LEAST_QUALITY * np.abs(values.real)]).max()
    stretch = step * np.arange(
        int(min(_STRETCH / np.abs(values.real).min() / step, _MOST_STATES)) + 8
    )
    blocks, farthest, idle = [start[None]], np.inf, 0
    while idle < _IDLE_STRETCHES and len(blocks) * len(stretch) < _MOST_STATES:
        # A failure is read from the report, and means only that the orbit goes elsewhere.
        with warnings.catch_warnings(action="ignore", category=ODEintWarning):
            states, report = odeint(
                lambda state, time: velocity(state),
                blocks[-1][-1],
                stretch,
                rtol=_RTOL,
                atol=_RTOL * near,
                full_output=True,
            )
        reach = np.linalg.norm(states - focus.state, axis=1).max()
        if not (report["tcur"][-1] >= stretch[-1] and reach < np.inf):
            return None
        extent, before = np.ptp(states, axis=0).max(), np.ptp(blocks[-1], axis=0).max()
        if extent < min(_STILL * reach, before):
            return None  # It has come to rest elsewhere.
        blocks.append(states[1:])
        if reach < near:
            states = np.vstack(blocks)
            return step * np.arange(len(states)), states
        # It may take long to leave a saddle.
        left = np.linalg.norm(states - start, axis=1).max() > _LEFT * reach
        farthest, idle = min(farthest, reach), (idle + left) * (reach > _PROGRESS * farthest)
    return None
