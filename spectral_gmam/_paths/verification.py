"""Measures the error of a leg by solving again: longer, at a higher degree, on more modes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretization.model import Sizes
from .._status import Halt, Status
from . import estimates, waits
from .functional import SPARE_POINTS
from .leg import Leg, Report
from .refinement import DESCENT, PATH, SPACE, approached
from .resolution import SLIGHT, resolved

_RAISED_BY, _HIGHEST_DEGREE = 2, 10
# In narrow valleys descent stops short, so no error is trusted below this share of the tolerance.
_LEAST_ERROR = PATH / 2
# After a failed check, estimates on the mesh are scaled up by a factor between these.
_RECALIBRATION = (2, 30)


class Verified(NamedTuple):
    """A finished leg, whose ``error`` is absolute.

    ``suggested`` are sizes that should do, if the basis is too coarse. ``coarse`` is the leg
    before its checks, from which a nearby problem can start.
    """

    leg: Leg
    error: float
    residual: float
    suggested: Sizes
    coarse: Leg


def verified(leg: Leg, required: Sizes, tol: float, report: Report) -> Verified:
    """Take a leg to ``tol``, on at least the ``required`` modes."""
    while True:
        coarse, fine = _checked_in_time(leg, tol, report)
        if fine.system.sizes and fine.action.lagrangian.shift:
            # Steps with multipliers cost the cube of degree times modes, so the two go up apart.
            fine = replace(coarse, error=fine.error, correction=fine.cost - coarse.cost)
        space = resolved(fine, required, tol, report)
        leg = space.leg
        assert leg.last is not None
        # The durations were frozen while modes were added. If those changed much, they are stale.
        if abs(leg.cost - fine.cost) < SLIGHT * tol**0.5 * fine.action.scale and leg.last.converged:
            break
        leg = replace(leg, correction=0.0).with_path(leg.path.with_degree(coarse.path.degree))
    error = fine.error + space.error * leg.action.scale + leg.start.error + leg.end.error
    return Verified(leg, error, leg.last.decrease / leg.action.scale, space.suggested, coarse)


def _checked_in_time(leg: Leg, tol: float, report: Report) -> tuple[Leg, Leg]:
    """Return a leg that has reached ``tol``, and the finer one that shows so, with its error."""
    while True:
        leg = approached(leg, tol, report)
        assert leg.last is not None
        estimate = float(leg.last.errors.sum())
        # What holds the mesh in place can also hide a gain from the free steps.
        leg = leg.minimized(report, DESCENT * tol, frozen=True)
        fine = waits.padded(leg.with_path(leg.path.with_degree(leg.path.degree + _RAISED_BY)))
        fine = replace(fine, steering=fine.steering.unrestrained()).minimized(
            report, 2 * DESCENT * tol
        )
        last, budget = fine.last, tol * fine.action.scale
        assert last is not None
        if not _inside(fine, tol):
            raise Halt(Status.STALLED)
        change = abs(leg.cost - fine.cost) + last.decrease + last.owed
        error = max(change, 2 * float(last.errors.sum()), _LEAST_ERROR * budget)
        error += fine.action.bias + waits.tails(fine)
        if fine.action.spare > SPARE_POINTS:
            # At a singularity, twice the points remove only half of the quadrature's error.
            error += 2 * float(estimates.quadrature_errors(fine.action).sum())
        if last.converged and error <= (1 - SPACE * bool(leg.system.sizes)) * budget:
            return leg, replace(fine, error=error, steering=leg.steering)
        factor = np.clip(change / (estimate + 1e-300) / leg.calibration, *_RECALIBRATION)
        degree = (fine if fine.path.degree + _RAISED_BY <= _HIGHEST_DEGREE else leg).path.degree
        leg = replace(fine, steering=leg.steering, calibration=leg.calibration * float(factor))
        leg = leg.with_path(leg.path.with_degree(degree))


def _inside(leg: Leg, tol: float) -> bool:
    """Tell whether a path strays past an edge of the noise's domain by no more than its error."""
    states, trace = leg.action.states, leg.system.trace
    if trace.additive or not (trace.quadratic or trace.rates):
        return True
    return leg.system.at(
        states + tol**0.5 * (states.mean(axis=0) - states), leg.action.times
    ).is_defined
