"""Newton descent on ever better meshes, until the estimated error is within a tolerance."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._dynamics.setting import ROUGH
from .._status import Halt, Status
from .._symbolic.graph import Array
from . import estimates, mesh, waits
from .functional import SPARE_POINTS
from .leg import Leg, Report
from .steering import LEAST_RESTRAINT

# Shares of the tolerance: for the mesh, the modes, the viscosity and the tails, and for descent.
PATH, SPACE, BIAS, DESCENT = 0.3, 0.45, 0.1, 0.02
_MOST_ROUNDS = 80
_MOST_ELEMENTS = 30_000
_MOST_SPARE_POINTS = 62
# Descent stops below this share of the error of its mesh. If a finer mesh has not halved that
# error, it may be one that only descent can reduce, which then goes further.
_SLACK, _FURTHER = 0.2, 30
# A mesh is mended after this many rounds, even if descent on it has not ended.
_PATIENCE = 3
# One remeshing aims at this share of what is allowed, and at no more than this gain.
_MARGIN, _MOST_GAIN = 0.7, 1000
# A finer quadrature matters if it changes the action by this share of the mesh's tolerance.
_MISSED = 0.3
# Merging elements may cost this share of the error, or of a hundred tolerances.
_MERGING = 0.3
# Free multipliers that still add this share of the action at each step will do so for ever.
_GROWING = 0.01
# The shift would make the motion this many times cheaper only if the noise cannot produce it.
_IMPOSSIBLE = 1e8
# The viscosity falls by at most ten times a round, and aims at this share of what is allowed.
_VISCOUS_MARGIN = 0.4
# Its bias stays above this many times the error of the mesh.
_VISCOUS_LEAD = 3
# A path that is right for one shift is near enough for this share of it.
_SHRINKING = 0.01


class _Verdict(NamedTuple):
    """Each element's error, the pieces that it needs to ring freely, and the points it needs."""

    errors: Array
    ringing: Array
    spare: int


def rounds(leg: Leg, tol: float, report: Report) -> Iterator[Leg]:
    """Yield a leg after each round of descent and mending, until it has ``reached`` tol."""
    previous, share = np.inf, _SLACK
    while leg.reached > tol:
        if leg.rounds >= _MOST_ROUNDS or len(leg.path.durations) > _MOST_ELEMENTS:
            raise Halt(Status.STALLED)
        leg = replace(leg, rounds=leg.rounds + 1).followed()
        if leg.duration is not None:
            leg = leg.minimized(report, DESCENT * tol, share, frozen=True)
        leg = leg.minimized(report, DESCENT * tol, share)
        verdict = _judged(leg, tol, previous)
        error = float(verdict.errors.sum()) / leg.action.scale
        share, previous = _SLACK if error < previous / 2 else share / _FURTHER, error
        leg = _mended(leg, verdict, tol, report)
        yield leg


def approached(leg: Leg, tol: float, report: Report) -> Leg:
    """Return the last of the `rounds`."""
    return deque(chain([leg], rounds(leg, tol, report)), maxlen=1)[0]


def _judged(leg: Leg, tol: float, previous: float) -> _Verdict:
    assert leg.last is not None
    action, allowed, spare = leg.action, PATH * tol * leg.action.scale, leg.action.spare
    errors = leg.calibration * leg.last.errors
    ringing, swelling = estimates.resonances(leg.last.terms)
    errors = np.minimum(errors * swelling, np.maximum(errors, action.scale / 10))
    progressing = allowed < errors.sum() < previous * action.scale / 2
    # With a viscosity, the points are dense already.
    if not (progressing or action.lagrangian.viscosity):
        missed = estimates.quadrature_errors(action)
        if missed.sum() > _MISSED * allowed:
            # Descent has found the gaps between the points, and would find them again.
            errors, spare = errors + missed, min(2 * spare + 2, _MOST_SPARE_POINTS)
    return _Verdict(errors, ringing, spare)


def _mended(leg: Leg, verdict: _Verdict, tol: float, report: Report) -> Leg:
    """Return the leg with more of what it lacks most: modes, descent, elements or time."""
    action, last, setting = leg.action, leg.last, leg.setting
    assert last is not None
    sizes = setting.model.outgrown(leg.system, leg.path.nodes, ROUGH * setting.spread)
    if sizes != leg.system.sizes:
        return leg.on(sizes)
    growing = leg.steering.restraint <= LEAST_RESTRAINT and last.owed > _GROWING * action.scale
    if (growing and last.terms.constrained) or action.worth(
        action.multipliers
    ).sum() > _IMPOSSIBLE * action.scale:
        raise Halt(Status.UNREACHABLE)
    if not last.converged and leg.rounds % _PATIENCE:
        return leg
    if last.decrease == np.inf and not (action.lagrangian.shift or leg.system.trace.additive):
        # The noise seemed regular, but the path has met a place where it is not.
        lagrangian = action.lagrangian
        return leg.with_path(
            leg.path, lagrangian.regularized(lagrangian.usual_shift, lagrangian.viscosity)
        )
    error = float(verdict.errors.sum()) / action.scale
    goal = max(_MARGIN * PATH * tol, min(error, 1.0) / _MOST_GAIN)
    bias = max(BIAS * tol, PATH * goal) * action.scale
    mended = leg
    if error > PATH * tol:
        mended = _remeshed(leg, verdict, goal * action.scale, min(error, 100 * tol) * action.scale)
        mended = waits.prolonged(mended, verdict.errors, BIAS * goal * action.scale)
    # A coarse element that has once become part of a jump stays so. The mesh must come first.
    viscous = max(bias, _VISCOUS_LEAD * error * action.scale)
    lagrangian = _less_shifted(_less_viscous(leg, viscous), max(tol, goal))
    if lagrangian is not action.lagrangian:
        mended = mended.with_path(mended.path, lagrangian)
    if (longer := waits.unwound(mended, leg, bias)) is not mended:
        return longer.minimized(report, DESCENT * tol, _SLACK, frozen=True)
    if mended is not leg or not last.converged:
        return mended
    total = error * action.scale + last.decrease + last.owed + action.bias + waits.tails(leg)
    return replace(leg, reached=tol, error=total)


def _remeshed(leg: Leg, verdict: _Verdict, goal: float, affordable: float) -> Leg:
    """Split and merge elements. Splitting is exact, but merging can be very dear."""
    # Where descent has once slipped between the points, merging would let it do so again.
    for merge in (True, False) if verdict.spare == SPARE_POINTS else (False,):
        path = mesh.refined(leg.path, verdict.errors, goal, verdict.ringing, merge)
        finer = leg.with_path(path, spare=verdict.spare)
        if finer.action.value < leg.action.value + _MERGING * affordable:
            break
    return finer


def _less_shifted(lagrangian: Lagrangian, tol: float) -> Lagrangian:
    """Let the shift fall with the error, where it would hide the timing of a fading end."""
    wanted = tol * lagrangian.noise_scale
    if lagrangian.shift <= wanted or not lagrangian.fading:
        return lagrangian
    return lagrangian.regularized(max(wanted, _SHRINKING * lagrangian.shift), lagrangian.viscosity)


def _less_viscous(leg: Leg, allowed: float) -> Lagrangian:
    lagrangian, bias = leg.action.lagrangian, leg.action.bias
    if bias <= allowed:
        return lagrangian
    factor = max(_VISCOUS_MARGIN * allowed / bias, 0.1)
    return lagrangian.regularized(lagrangian.shift, factor * lagrangian.viscosity)
