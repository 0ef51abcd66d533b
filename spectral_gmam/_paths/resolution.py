"""How many modes a leg needs, and what error those leave."""

import math
from typing import NamedTuple

import numpy as np

from .._discretization.model import Sizes
from .._discretization.system import System
from .._spectral.grid import Grid
from .._symbolic.graph import Array
from .leg import Leg, Report
from .refinement import DESCENT, SPACE

# All further modes change the action by up to this many times what the next rung does.
_BEYOND = 1.5
# What descent on the next rung has left to gain counts as error, so it can stop at this share of
# tol.
_CHECK = 0.05
# The action is stationary, so an error in the path counts as its square. These are shares of √tol
# for a harmonic that matters, and for top modes that leave no doubt.
_HARMONIC, _SMOOTH = 0.1, 0.01
# A suggested size is between these multiples of the present one.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 4


class Resolved(NamedTuple):
    """A leg with the relative error of its modes, and better sizes if that is too large."""

    leg: Leg
    error: float = 0.0
    suggested: Sizes = ()


def resolved(leg: Leg, required: Sizes, tol: float, report: Report) -> Resolved:
    """Climb the ladder of resolutions, at least to ``required``, until a rung changes little.

    The durations are stationary, so leaving them alone misses only a change of second order.
    """
    model = leg.setting.model
    while leg.system.sizes:
        own, unseen = leg.system.sizes, _unseen_axes(leg, required, tol)
        rival = tuple(np.where(_rough_axes(leg, tol) | unseen, model.beside(own), own).tolist())
        other = leg.on(rival).minimized(report, _CHECK * tol, frozen=True)
        assert other.last is not None
        change = (abs(other.cost - leg.cost) + other.last.decrease) / leg.action.scale
        smaller, larger = sorted((leg, other), key=lambda each: each.system.size)
        errors = _shares(larger, smaller.system) * change * len(own)
        wanting = unseen | (_BEYOND * errors > SPACE * tol)
        sizes = model.rung(tuple(np.add(own, wanting)))
        if not wanting.any() and model.rung(rival) == rival and other is larger:
            return Resolved(other, change)
        if sizes == own:
            return Resolved(leg, _BEYOND * change, _suggestion(leg, wanting, change, tol))
        leg = (
            other
            if sizes == rival
            else other.on(sizes).minimized(report, DESCENT * tol, frozen=True)
        )
    return Resolved(leg)


def _unseen_axes(leg: Leg, required: Sizes, tol: float) -> Array:
    """Tell along which axes the input, or a distant harmonic, lies beyond the modes."""
    action, setting = leg.action, leg.setting
    states = action.states[action.shape[1] // 2 :: action.shape[1]]
    spilled = setting.model.spilled(leg.system, states, _HARMONIC * tol**0.5 * setting.spread)
    return np.less(leg.system.sizes, setting.model.rung(required, spilled))


def _rough_axes(leg: Leg, tol: float) -> Array:
    """Leave out the axes along which the path is plainly smooth, as a flat wall is."""
    tails = leg.setting.model.tails(leg.system, leg.path.nodes)
    return tails >= min(_SMOOTH * tol**0.5 * leg.setting.spread, tails.max())


def _shares(leg: Leg, coarse: System) -> Array:
    """Return which part of what a leg has beyond a coarser system lies along each axis."""
    system = leg.system
    if len(system.sizes) == 1:
        return np.ones(1)
    modes, energies = system.modes(leg.path.nodes), []
    for axis, size in enumerate(coarse.sizes):
        sizes = (*system.sizes[:axis], size, *system.sizes[axis + 1 :])
        narrow = Grid(system.trace.axes, sizes, degree=1)
        added = modes - system.grid.received(narrow.received(modes, system.grid), narrow)
        energies.append(np.sum(system.vectors(added) ** 2 * leg.action.lagrangian.rates) + 1e-300)
    return np.array(energies) / sum(energies)


def _suggestion(leg: Leg, wanting: Array, change: float, tol: float) -> Sizes:
    """Return sizes, in multiples of 8, for digits that grow in proportion to the points."""
    digits = math.log(tol / 10) / math.log(min(change + 1e-300, 0.1))
    growth = np.clip(1.2 * digits, _LEAST_GROWTH, _MOST_GROWTH)
    wanted = 8 * np.ceil(growth * np.array(leg.system.sizes) / 8)
    return tuple(int(size) for size in np.where(wanting, wanted, leg.setting.model.full))
