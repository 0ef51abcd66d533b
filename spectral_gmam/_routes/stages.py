"""A stage of a route: a leg, and once that has found its pass, the descent to the stage's goal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from .._dynamics import slow_curves
from .._dynamics.equilibria import Equilibrium
from .._dynamics.flow import Orbit
from .._ends.end import End
from .._ends.fixed_point import FixedPoint
from .._paths import estimates, mesh, refinement
from .._paths.elements import Path, node_times
from .._paths.leg import EndLost, Leg
from .._paths.verification import Verified, verified
from .._status import Halt, Status
from .._symbolic.graph import Array
from . import passes
from .passes import Crossing
from .route import Route, climbed, joined
from .transition import Transition

# How near a translate of its saddle a climb must come to have met it, relative to the scale.
_MEETING = 0.01
# A path may have exploited its discretization by this many times what a finer rule shows.
_DISTRUST = 10
# All later rounds are expected to gain less than this many times the last.
_FALLS_TO_COME = 3


@dataclass(frozen=True)
class Stage:
    """It leads from ``origin`` to ``goal``, after the free orbit ``lead`` if there is one.

    ``tried`` gathers the saddles that have proved not to lead to the goal.
    """

    transition: Transition
    leg: Leg
    goal: End
    crossing: Crossing | None = None
    tried: list[Equilibrium] = field(default_factory=list)
    checked: Verified | None = None
    lead: Orbit | None = None

    @property
    def origin(self) -> End:
        return self.transition.ends[0]

    def after(self, lead: Orbit | None) -> Stage:
        return replace(self, lead=lead)

    @property
    def route(self) -> Route:
        leg, descent = self.leg, None
        end = leg.end.at(leg.path.nodes[-1])
        if self.crossing is not None:
            descent = passes.sketched(self.transition, self.crossing, end, self.goal)
        route = climbed(leg.action, leg.cost, end, descent)
        origin, goal = (side.on(leg.system) or side for side in (self.origin, self.goal))
        last = goal.at(end.state if descent is None else descent.states[-1]) if goal.cycle else goal
        lead = self.lead and self.lead._replace(
            states=np.vstack([self.lead.states[:-1], origin.state])
        )
        route = route.between(origin.ride(leg.start.state), last.ride(goal.state))
        route.cycles = [side.cycle for side in (leg.start, end, goal) if side.cycle]
        return route.between(lead, None, origin.point)

    @cached_property
    def outline(self) -> Array:
        """Many states along the climb and the descent."""
        pieces = self.route.pieces
        orbits = pieces[[p is self.leg.action for p in pieces].index(True) + 1 :]
        return np.vstack([passes.dense(self.leg.path)[1], *(orbit.states for orbit in orbits)])


# The stages of one route, from start to end.
Itinerary = tuple[Stage, ...]


def cost(itinerary: Itinerary) -> float:
    return sum(stage.leg.cost for stage in itinerary)


def route_of(itinerary: Itinerary) -> Route:
    return joined([stage.route for stage in itinerary], [stage.goal for stage in itinerary[:-1]])


class Stalled(Halt):
    """A stage cannot be refined further. It costs at most ``bound``."""

    def __init__(self, leg: Leg | None, status: Status = Status.STALLED) -> None:
        super().__init__(status)
        self.bound = np.inf
        # Until its multipliers have settled, the action may be far too low.
        if leg is not None and (not leg.action.lagrangian.shift or leg.last and leg.last.converged):
            doubt = leg.action.bias + float(estimates.quadrature_errors(leg.action).sum())
            self.bound = leg.cost + _DISTRUST * doubt


Watch = Callable[[Stage, float], None]


def approached(
    stage: Stage,
    tol: float,
    watch: Watch,
    ceiling: float = np.inf,
    visit: Callable[[Stage], None] = lambda _: None,
) -> Stage:
    """Refine a stage until its estimated error is within ``tol``, ending it on a pass if it can.

    One that shows no sign of coming down to the ``ceiling`` is returned as it is. ``visit`` sees
    it at first and after each round.
    """
    visit(stage)
    while stage.checked is None and stage.leg.reached > tol:
        stage = _pinned(stage)
        try:
            for leg in refinement.rounds(stage.leg, tol, partial(reported, stage, watch)):
                fall, stage = max(stage.leg.cost - leg.cost, 0), replace(stage, leg=leg)
                if leg.rounds > 1 and leg.cost - _FALLS_TO_COME * fall > ceiling:
                    return stage
                visit(stage)
                if leg.reached > tol and (pinned := _pinned(stage)) is not stage:
                    stage = pinned
                    break
        except EndLost as lost:
            stage = _recovered(stage, lost)
        except Halt as halt:
            if halt.status is Status.UNREACHABLE:
                # That may be the fault of this start, and another may find the way.
                raise Stalled(None, halt.status) from None
            raise Stalled(stage.leg) if halt.status is Status.STALLED else halt from None
    return stage


def finished(stage: Stage, tol: float, watch: Watch) -> Stage:
    """Take a stage to ``tol``, measure its error, and confirm that its pass leads to the goal."""
    while stage.checked is None:
        stage = approached(stage, tol, watch)
        try:
            checked = verified(
                stage.leg, stage.transition.required, tol, partial(reported, stage, watch)
            )
        except EndLost as lost:
            stage = _recovered(stage, lost)
            continue
        stage = replace(stage, leg=checked.leg, checked=checked)
        found, end = stage.crossing, checked.leg.end
        if found is None or (found.precise and found.end is end):
            return stage
        goal = stage.goal.on(end.system) or stage.goal
        if end.beyond:
            confirmed = passes.from_plateau(stage.transition, end, goal)
        else:
            confirmed = passes.crossing(stage.transition, end, goal, precise=True)
        if confirmed is not None:
            return replace(stage, crossing=confirmed._replace(end=end))
        if end.cycle is not None:
            raise Stalled(None)
        stage = _unpinned(stage)
    return stage


def reported(stage: Stage, watch: Watch, leg: Leg, residual: float) -> None:
    watch(replace(stage, leg=leg), residual)


def _pinned(stage: Stage) -> Stage:
    """End the leg on its saddle, or on the plateau before it, as soon as one is near."""
    transition, leg = stage.transition, stage.leg
    if stage.crossing is not None:
        return _trimmed(stage)
    if transition.timed or not leg.end.attracts:
        return stage
    cut = passes.over_plateau(transition, leg.system, leg.path, leg.end, transition.tol)
    cut = cut or passes.over_saddle(
        transition, leg.system, leg.path, leg.action.by_element, leg.end, stage.tried
    )
    if cut is None:
        return stage
    stage = replace(stage, leg=leg.between(leg.start, cut[1].end, cut[0]), crossing=cut[1])
    while stage.crossing and slow_curves.is_ripple(transition, _saddle(stage)):
        stage = _finer(stage)
    return stage


def _saddle(stage: Stage) -> Equilibrium:
    assert stage.leg.end.point is not None
    return stage.leg.end.point


def _finer(stage: Stage) -> Stage:
    """Go up one rung, where what too few modes have roughened into saddles may be a plateau."""
    model = stage.transition.model
    try:
        finer = replace(stage, leg=stage.leg.on(model.rung(model.above(stage.leg.system.sizes))))
    except EndLost as lost:
        return _recovered(stage, lost)
    return _pinned(_unpinned(finer, blame=False)) if slow_curves.is_flat(_saddle(finer)) else finer


def _recovered(stage: Stage, lost: EndLost) -> Stage:
    """Go on without a pass that more modes have dissolved."""
    if stage.crossing is None:
        raise Stalled(lost.leg)
    free = _unpinned(replace(stage, leg=lost.leg), blame=False)
    try:
        return _pinned(replace(free, leg=free.leg.on(lost.system.sizes)))
    except EndLost:
        raise Stalled(free.leg) from None


def _unpinned(stage: Stage, blame: bool = True) -> Stage:
    """Take the descent back into the leg."""
    leg, goal = stage.leg, stage.goal.on(stage.leg.system) or stage.goal
    images, times = leg.path.nodes, node_times(leg.path.times, leg.path.degree)
    if leg.path.frame:
        images = leg.system.translated(images, leg.path.frame.nodes)
    for orbit in [
        piece for piece in stage.after(None).route.pieces[1:] if isinstance(piece, Orbit)
    ]:
        images, times = (
            np.vstack([images, orbit.states[1:]]),
            np.append(times, times[-1] + orbit.times[1:]),
        )
    whole = replace(leg, end=goal).with_path(mesh.fitted(images, times, leg.path.degree))
    tried = stage.tried + [leg.end.point] if blame and leg.end.point else stage.tried
    return replace(stage, leg=whole, crossing=None, tried=tried, checked=None)


def _trimmed(stage: Stage) -> Stage:
    """Pin the saddle where the path first meets it, if the path goes on to slide it far."""
    leg, near = stage.leg, _MEETING * stage.transition.scale
    if not (isinstance(leg.end, FixedPoint) and len(leg.system.periods)):
        return stage
    places, images = passes.dense(leg.path)
    index, saddle = passes.first_meeting(leg.system, images, near)
    if not np.linalg.norm(saddle - images[index]) < 2 * near < np.linalg.norm(saddle - images[-1]):
        return stage
    climb: Path = mesh.cut(leg.path, 0, places[index])
    return replace(stage, leg=leg.between(leg.start, leg.end.at(saddle), climb))
