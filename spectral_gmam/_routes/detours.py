"""Ways round a point with several unstable directions.

A path over such a point can be a local minimum of the action, but a string slides off.
"""

import numpy as np

from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._relaxation import strings
from .._relaxation.polygon import Polygon
from . import passes
from .guesses import IMAGES
from .stages import Stage
from .starts import Starts

# Shares of the scale: how near a summit a path must come, and how far it is pushed off.
_OVER, _KICK = 0.1, 0.2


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
    near = passes.passed(transition, system, passes.dense(stage.leg.path)[1], _OVER)
    fresh = [p for _, p in near if p.index > 1 and not passes.is_among(transition, p, examined)]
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
