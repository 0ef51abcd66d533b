"""How many modes a leg needs, and what error those leave."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretization.model import Model, Sizes
from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics.setting import Setting
from .._spectral.grid import Grid
from .._symbolic.graph import Array
from .leg import Leg, Report
from .refinement import DESCENT, SPACE

# All further modes change the action by up to this many times what the next rung does.
BEYOND = 1.5
# What descent on the next rung has left to gain counts as error, so it can stop at this share of
# tol.
_CHECK, _NEARLY_RIGHT = 0.05, 0.03
# The action is stationary, so an error in the path counts as its square. These are shares of √tol
# for a harmonic that matters, and for top modes that leave no doubt.
_HARMONIC, _SMOOTH = 0.1, 0.01
# A change of this share of √tol leaves the best durations wrong by far less than tol.
SLIGHT = 0.5
# The mesh is mended once a rung changes the action by less than this many times as much.
_SETTLING = 10
# A suggested size is between these multiples of the present one.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 4


class Resolved(NamedTuple):
    """A leg with the relative error of its modes, and better sizes if that is too large."""

    leg: Leg
    error: float = 0.0
    suggested: Sizes = ()


def resolved(leg: Leg, required: Sizes, tol: float, report: Report) -> Resolved:
    """Climb the ladder of resolutions, at least to ``required``, until a rung changes little.

    The durations are stationary, so leaving them alone misses only a change of second order. If
    that has become too much, the climb ends early with an infinite error, to mend the mesh.
    """
    model, first = leg.setting.model, leg.cost
    while leg.system.sizes:
        own, points = leg.system.sizes, leg.action.shape[1]
        states = leg.action.states[points // 2 :: points]
        unseen = unseen_axes(leg.setting, leg.system, states, required, tol)
        rival = tuple(np.where(_rough_axes(leg, tol) | unseen, model.beside(own), own).tolist())
        other = _moved(leg, rival, _CHECK * tol, report)
        assert other.last is not None
        change = (abs(other.cost - leg.cost) + other.last.decrease) / leg.action.scale
        smaller, larger = sorted((leg, other), key=lambda each: each.system.size)
        errors = _shares(larger, smaller.system) * change * len(own)
        wanting = unseen | (BEYOND * errors > SPACE * tol)
        sizes = model.rung(tuple(np.add(own, wanting)))
        if not wanting.any() and model.rung(rival) == rival and other is larger:
            return Resolved(other, change)
        if sizes == own:
            return Resolved(
                leg, BEYOND * change, suggestion(model, leg.system, wanting, change, tol)
            )
        stale = SLIGHT * tol**0.5
        if (
            abs(other.cost - first) > stale * leg.action.scale
            and change < _SETTLING * stale
            and sizes == rival
        ):
            return Resolved(other, np.inf)
        leg = other if sizes == rival else _moved(other, sizes, DESCENT * tol, report)
    return Resolved(leg)


def _moved(leg: Leg, sizes: Sizes, tolerance: float, report: Report) -> Leg:
    """Minimize on another resolution. Multipliers are set free once the path is nearly right."""
    other = leg.on(sizes)
    if other.action.lagrangian.shift:
        if other.cost > (1 + _NEARLY_RIGHT) * leg.cost:
            loose = replace(other, steering=other.steering._replace(restraint=1.0))
            other = loose.minimized(report, _NEARLY_RIGHT**2, frozen=True)
        other = replace(other, steering=other.steering.firm())
    return other.minimized(report, tolerance, frozen=True)


def unseen_axes(
    setting: Setting, system: System, states: Array, required: Sizes, tol: float
) -> Array:
    """Tell along which axes the input, or a distant harmonic, lies beyond the modes."""
    spilled = setting.model.spilled(system, states, _HARMONIC * tol**0.5 * setting.spread)
    return np.less(system.sizes, setting.model.rung(required, spilled))


def _rough_axes(leg: Leg, tol: float) -> Array:
    """Leave out the axes along which the path is plainly smooth, as a flat wall is."""
    model, momenta = leg.setting.model, leg.action.momenta
    tails = model.tails(leg.system, leg.path.nodes) / leg.setting.spread
    if leg.action.lagrangian.shift:
        # Where no noise acts, θ can be far rougher than the path. The error goes as their product.
        size = np.sqrt(np.mean(dot(momenta, momenta))) / model.distance(1) + 1e-300
        tails = np.sqrt(tails * model.tails(leg.system, momenta) / size)
    return tails >= min(_SMOOTH * tol**0.5, tails.max())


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


def suggestion(
    model: Model, system: System, wanting: Array | bool, change: float, tol: float
) -> Sizes:
    """Return sizes, in multiples of 8, for digits that grow in proportion to the points."""
    digits = math.log(tol / 10) / math.log(min(change + 1e-300, 0.1))
    growth = np.clip(1.2 * digits, _LEAST_GROWTH, _MOST_GROWTH)
    wanted = 8 * np.ceil(growth * np.array(system.sizes) / 8)
    return tuple(int(size) for size in np.where(wanting, wanted, model.full))
