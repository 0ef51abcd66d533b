"""Rivals that a string suggests: round a summit, and on to a saddle that a path has left out.

A path over a point with several unstable directions can be a local minimum of the action, but a
string slides off.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._ends.fixed_point import FixedPoint
from .._paths import mesh
from .._relaxation import strings
from .._relaxation.polygon import IMAGES, Polygon
from .._routes import passes
from .._routes.stages import Stage
from .._symbolic.graph import Array
from .selection import Starts

# Shares of the scale: how near a summit a path must come, and how far it is pushed off.
_OVER, _KICK = 0.1, 0.2
# A slide begins at this share of the action, and has elements of so many decay times.
_CLIMBED, _SLIDE = 0.999, np.array([0.25, 0.5, 1, 2, 4])


def summits(stage: Stage) -> list[Equilibrium]:
    """Return the fixed points with several unstable directions that a leg passes."""
    images = passes.dense(stage.leg.path)[1]
    near = passes.passed(stage.transition, stage.leg.system, images, _OVER)
    return [point for _, point in near if point.index > 1]


def around_summits(
    starts: Starts, itinerary: tuple[Stage, ...], examined: list[Equilibrium]
) -> list[tuple[Stage, ...]]:
    """Return rivals on either side of the highest such point that is not yet ``examined``."""
    transition, stage = starts.transition, itinerary[0]
    if (
        transition.timed
        or len(itinerary) > 1
        or stage.route.cycles
        or stage.lead
        or not stage.goal.is_given
    ):
        return []
    system = stage.leg.system
    fresh = [point for point in summits(stage) if not passes.is_among(transition, point, examined)]
    if not fresh:
        return []
    summit = max(fresh, key=lambda point: point.index)
    examined.append(summit)
    images = equalized(stage.outline, IMAGES)
    top = int(np.linalg.norm(images[1:-1] - summit.state, axis=1).argmin()) + 1
    tangent = images[top + 1] - images[top - 1]
    direction = summit.unstable_direction(starts.rng)
    direction -= tangent * (direction @ tangent) / (tangent @ tangent)
    bump = np.interp(np.arange(len(images)), [0, top, len(images) - 1], [0, 1, 0])
    push = np.outer(bump, _KICK * transition.scale * direction / np.linalg.norm(direction))
    lagrangian, polygons = transition.lagrangian(system, images), []
    for sign in (1, -1):
        string = strings.settled(lagrangian, transition.confined(system, images + sign * push))
        moving = transition.comoving(system, string)
        polygons.append(Polygon(transition.lagrangian(moving, string), string))
    return starts.from_polygons(polygons)


def on_to_the_saddle(starts: Starts, stage: Stage) -> Stage | None:
    """Let a climb that meets the edge of its basin far from any saddle slide along it to one.

    That slide is free, but so unstable that a path leaves it at a cost below any tolerance.
    """
    transition, leg = starts.transition, stage.leg
    if (
        transition.timed
        or stage.crossing
        or not (leg.end.attracts and leg.start.attracts and leg.end.point)
    ):
        return None
    string = strings.settled(leg.action.lagrangian, equalized(stage.outline, IMAGES))
    for _, saddle in passes.passed(transition, leg.system, string, _KICK):
        end = FixedPoint(transition, saddle, sliding=True)
        crossing = saddle.system is leg.system and passes.crossing(transition, end, leg.end, False)
        if crossing and (approach := end.approach(leaving=True)):
            spent = leg.action.spent
            climb = mesh.cut(
                leg.path, 0, np.interp(_CLIMBED * spent[-1], spent, np.arange(len(spent)))
            )
            offset, decay = climb.nodes[-1] - end.state, approach.decay
            slide = partial(_decaying, end.state, offset, decay)
            path = climb.waiting(_SLIDE / decay, False, slide)
            return replace(
                stage, leg=leg.between(leg.start, end, path), crossing=crossing, checked=None
            )
    return None


def _decaying(state: Array, offset: Array, rate: float, times: Array) -> Array:
    return state + np.outer(np.exp(-rate * times), offset)
