"""What a solver hands on to be made into a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._discretization.model import Sizes
from .._discretization.system import System
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import Equilibrium
from .._dynamics.flow import Orbit
from .._ends.end import End
from .._paths.elements import Path
from .._paths.functional import Action
from .._paths.leg import Leg
from .._paths.steering import Steering
from .._relaxation.polygon import Polygon
from .._status import Status
from .._symbolic.graph import Array
from .transition import Transition

Piece = Action | Polygon | Orbit


class Warm(NamedTuple):
    """A converged ``path`` of modes, from which a nearby problem can start.

    It is ``pinned`` if it ends on a saddle. It holds plain data only, to be sent to a worker.
    """

    sizes: Sizes
    frame: Array
    units: Array
    path: Path
    spare: int
    steering: Steering
    pinned: bool

    @classmethod
    def of(cls, leg: Leg, pinned: bool) -> Warm | None:
        system, path = leg.system, leg.path.mapped(leg.system.modes)
        if leg.end.beyond:
            return None
        steering = Steering(gentleness=leg.steering.gentleness)
        return cls(
            system.sizes, system.frame, system.trace.units, path, leg.action.spare, steering, pinned
        )

    def system(self, transition: Transition) -> System | None:
        """Return the system on which the path lies, if another problem has one."""
        model = transition.model
        if len(self.frame) != len(transition.mobile) or len(self.sizes) != len(model.full):
            return None
        if np.greater(self.sizes, model.full).any() or not np.array_equal(
            self.units, model.trace.units
        ):
            return None
        system = model.system(self.sizes).moving(self.frame * transition.mobile)
        return system if self.path.nodes.shape[1:] == system.shape else None


@dataclass
class Route:
    """Pieces laid end to end: minimized paths, and orbits of the flow on ``system``.

    ``joints`` holds the fixed point between each piece and the next, if there is one. ``cycles``
    are those that the route meets, and ``rivals`` the other routes that it was compared with.
    ``findings`` are further variables for the result. ``compared`` is the first climb
    before and after a check.
    """

    system: System
    pieces: list[Any]
    action: float
    joints: list[Equilibrium | None] = field(default_factory=list)
    error: float = np.inf
    residual: float = np.inf
    status: Status = Status.MAX_ITERATIONS
    suggested: Sizes = ()
    warm: Warm | None = None
    compared: tuple[Action, ...] = ()
    cycles: list[Cycle] = field(default_factory=list)
    rivals: list[Route] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)

    def between(
        self, before: Orbit | None, after: Orbit | None, joint: Equilibrium | None = None
    ) -> Route:
        """Return the route with free orbits at its ends. ``joint`` is where the first meets it."""
        pieces = [*filter(None, [before]), *self.pieces, *filter(None, [after])]
        joints = [*([joint] if before else []), *self.joints, *([None] if after else [])]
        return replace(self, pieces=pieces, joints=joints)

    def conclude(self, transition: Transition, budget: float, suggested: Sizes) -> None:
        """Set the status, once the error that is left belongs to the basis."""
        self.error += transition.unrepresented
        if self.error <= budget:
            self.status = Status.CONVERGED
            return
        if transition.unrepresented:
            above = transition.model.above(transition.model.full)
            suggested = tuple(map(max, suggested or above, above))
        self.status, self.suggested = (
            Status.UNDER_RESOLVED if suggested else Status.STALLED,
            suggested,
        )


def climbed(climb: Action | Polygon, action: float, end: End, descent: Orbit | None) -> Route:
    """Complete a climb by what lies beyond its end, and by the descent, if it has one."""
    system = climb.lagrangian.system
    if descent is None:
        return Route(system, [climb], action)
    if not end.beyond:
        return Route(system, [climb, descent], action, [end.point])
    up, down = end.beyond
    return Route(system, [climb, up, down.followed_by(descent)], action, [None, end.point])


def joined(routes: Sequence[Route], stops: Sequence[End]) -> Route:
    """Lay routes end to end, on the finest of their systems. They meet at the ``stops``."""
    system = max((route.system for route in routes), key=lambda system: system.size)
    whole = Route(system, [], sum(route.action for route in routes))
    for route, stop in zip(routes, [*stops, None], strict=True):
        whole.pieces += [
            piece.mapped(system, route.system) if isinstance(piece, Orbit) else piece
            for piece in route.pieces
        ]
        whole.cycles += route.cycles
        whole.joints += [*route.joints, *([stop.point] if stop else [])]
    return whole
