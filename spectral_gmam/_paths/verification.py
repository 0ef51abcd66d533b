"""Measures the error of a leg by solving again: longer, at a higher degree, on more modes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretization.model import Sizes
from .._status import Halt, Status
from . import estimates, waits
from .functional import SPARE_POINTS, Action
from .leg import Leg, Report
from .refinement import BIAS, DESCENT, PATH, SPACE, approached
from .resolution import SLIGHT, resolved

_RAISED_BY, _HIGHEST_DEGREE = 2, 10
# Up to here, a step takes little more than Python's overhead.
_MANY_MODES = 40
# In narrow valleys descent stops short, so no error is trusted below this share of the tolerance.
LEAST_ERROR = PATH / 2
# In a given duration, a switch can only creep to its best moment, which leaves more.
_LEAST_IF_TIMED = 0.4
# After a failed check, estimates on the mesh are scaled up by a factor between these.
_RECALIBRATION = (2, 30)


class Verified(NamedTuple):
    """A finished leg, whose ``error`` is absolute.

    ``suggested`` are sizes that should do, if the basis is too coarse. ``coarse`` is the leg
    before its checks, from which a nearby problem can start. ``compared`` has its action
    before and after one of them.
    """

    leg: Leg
    error: float
    residual: float
    suggested: Sizes
    coarse: Leg
    compared: tuple[Action, Action]


def verified(leg: Leg, required: Sizes, tol: float, report: Report) -> Verified:
    """Take a leg to ``tol``, on at least the ``required`` modes."""
    while True:
        coarse, fine = _checked_in_time(leg, tol, report)
        higher = fine.action
        if fine.system.sizes and (fine.action.lagrangian.shift or fine.system.size > _MANY_MODES):
            # Steps cost up to the cube of degree times modes, so the two go up apart.
            fine = replace(coarse, error=fine.error, correction=fine.cost - coarse.cost)
        space = resolved(fine, required, tol, report)
        leg = space.leg
        assert leg.last is not None
        # The durations were frozen while modes were added. If those changed much, they are stale.
        if abs(leg.cost - fine.cost) < SLIGHT * tol**0.5 * fine.action.scale and leg.last.converged:
            break
        leg = replace(leg, correction=0.0).with_path(leg.path.with_degree(coarse.path.degree))
    # The check settles multipliers only as far as the action needs, which leaves θ rough.
    compared = coarse.action, leg.action if higher.lagrangian.shift else higher
    error = fine.error + space.error * leg.action.scale + leg.start.error + leg.end.error
    return Verified(
        leg, error, leg.last.decrease / leg.action.scale, space.suggested, coarse, compared
    )


def _checked_in_time(leg: Leg, tol: float, report: Report) -> tuple[Leg, Leg]:
    """Return a leg that has reached ``tol``, and the finer one that shows so, with its error."""
    while True:
        leg = approached(leg, tol, report)
        assert leg.last is not None
        estimate = float(leg.last.errors.sum())
        # What holds the mesh in place can also hide a gain from the free steps.
        leg = leg.minimized(report, DESCENT * tol, frozen=True)
        fine = leg.with_path(leg.path.with_degree(leg.path.degree + _RAISED_BY))
        fine = waits.padded(fine, BIAS * tol * leg.action.scale)
        fine = replace(fine, steering=fine.steering.unrestrained()).minimized(
            report, 2 * DESCENT * tol
        )
        last, budget = fine.last, tol * fine.action.scale
        assert last is not None
        if not _inside(fine, tol):
            raise Halt(Status.STALLED)
        change = abs(leg.cost - fine.cost) + last.decrease + last.owed
        least = LEAST_ERROR if leg.duration is None else _LEAST_IF_TIMED
        error = _error(fine, max(change, least * budget))
        if last.converged and error <= (1 - SPACE * bool(leg.system.sizes)) * budget:
            return leg, replace(fine, error=error, steering=leg.steering)
        factor = np.clip(change / (estimate + 1e-300) / leg.calibration, *_RECALIBRATION)
        degree = (fine if fine.path.degree + _RAISED_BY <= _HIGHEST_DEGREE else leg).path.degree
        leg = replace(fine, steering=leg.steering, calibration=leg.calibration * float(factor))
        leg = leg.with_path(leg.path.with_degree(degree))


def inherited(leg: Leg, like: Verified, tol: float, report: Report) -> Verified | None:
    """Minimize a leg without a basis on the mesh of a near copy, whose check then serves both."""
    leg = leg.minimized(report, 2 * DESCENT * tol)
    last, scale = leg.last, leg.action.scale
    assert last is not None
    error = _error(leg, like.error * scale / like.leg.action.scale + last.decrease + last.owed)
    if not (last.converged and error <= tol * scale and _inside(leg, tol)):
        return None
    return Verified(leg, error, last.decrease / scale, (), leg, (leg.action, leg.action))


def _error(fine: Leg, least: float) -> float:
    assert fine.last is not None
    error = max(least, 2 * float(fine.last.errors.sum())) + fine.action.bias + waits.tails(fine)
    if fine.action.spare > SPARE_POINTS:
        # At a singularity, twice the points remove only half of the quadrature's error.
        error += 2 * float(estimates.quadrature_errors(fine.action).sum())
    return error


def _inside(leg: Leg, tol: float) -> bool:
    """Tell whether a path strays past an edge of the noise's domain by no more than its error."""
    states, trace = leg.action.states, leg.system.trace
    if trace.additive or not (trace.quadratic or trace.rates):
        return True
    return leg.system.at(
        states + tol**0.5 * (states.mean(axis=0) - states), leg.action.times
    ).is_defined
