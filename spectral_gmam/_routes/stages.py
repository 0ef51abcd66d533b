"""A stage of a route: a leg, and once that has found its pass, the descent to the stage's goal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._dynamics import slow_curves
from .._dynamics.equilibria import Equilibrium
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
from .route import Route, climbed
from .transition import Transition

# How near a translate of its saddle a climb must come to have met it, relative to the scale.
_MEETING = 0.01
# A path may have exploited its discretization by this many times what a finer rule shows.
_DISTRUST = 10


@dataclass(frozen=True)
class Stage:
    """``tried`` gathers the saddles that have proved not to lead to the ``goal``."""

    transition: Transition
    leg: Leg
    goal: End
    crossing: Crossing | None = None
    tried: list[Equilibrium] = field(default_factory=list)
    checked: Verified | None = None

    @property
    def route(self) -> Route:
        leg, descent = self.leg, None
        if self.crossing is not None:
            end = leg.end.at(leg.path.nodes[-1])
            descent = passes.sketched(self.transition, self.crossing, end, self.goal)
        return climbed(leg.action, leg.cost, leg.end.at(leg.path.nodes[-1]), descent)

    @property
    def outline(self) -> Array:
        """Many states along the whole stage."""
        orbits = self.route.pieces[1:]
        return np.vstack([passes.dense(self.leg.path)[1], *(orbit.states for orbit in orbits)])


class Stalled(Halt):
    """A stage cannot be refined further. It costs at most ``bound``."""

    def __init__(self, leg: Leg) -> None:
        super().__init__(Status.STALLED)
        doubt = leg.action.bias + float(estimates.quadrature_errors(leg.action).sum())
        self.bound = leg.cost + _DISTRUST * doubt
        if leg.action.lagrangian.shift and not (leg.last and leg.last.converged):
            # Until its multipliers have settled, the action may be far too low.
            self.bound = np.inf


Watch = Callable[[Stage, float], None]


def approached(stage: Stage, tol: float, watch: Watch) -> Stage:
    """Refine a stage until its estimated error is within ``tol``, ending it on a pass if it can."""
    while stage.leg.reached > tol:
        stage = _pinned(stage)
        try:
            for leg in refinement.rounds(stage.leg, tol, partial(_report, stage, watch)):
                stage = replace(stage, leg=leg)
                if leg.reached > tol and (pinned := _pinned(stage)) is not stage:
                    stage = pinned
                    break
        except EndLost as lost:
            stage = _recovered(stage, lost)
        except Halt as halt:
            raise Stalled(stage.leg) if halt.status is Status.STALLED else halt from None
    return stage


def finished(stage: Stage, tol: float, watch: Watch) -> Stage:
    """Take a stage to ``tol``, measure its error, and confirm that its pass leads to the goal."""
    while True:
        stage = approached(stage, tol, watch)
        try:
            checked = verified(
                stage.leg, stage.transition.required, tol, partial(_report, stage, watch)
            )
        except EndLost as lost:
            stage = _recovered(stage, lost)
            continue
        stage = replace(stage, leg=checked.leg, checked=checked)
        found, end = stage.crossing, checked.leg.end
        if found is None or (found.precise and found.end is end):
            return stage
        assert end.point is not None
        goal = stage.goal.on(end.system) or stage.goal
        if end.beyond:
            confirmed = passes.from_plateau(stage.transition, end, goal)
        else:
            confirmed = passes.crossing(stage.transition, end.point, goal, precise=True)
        if confirmed is not None:
            return replace(stage, crossing=confirmed._replace(end=end))
        stage = _unpinned(stage)


def _report(stage: Stage, watch: Watch, leg: Leg, residual: float) -> None:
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
    for orbit in stage.route.pieces[1:]:
        images, times = (
            np.vstack([images, orbit.states[1:]]),
            np.append(times, times[-1] + orbit.times[1:]),
        )
    whole = replace(leg, end=goal).with_path(mesh.fitted(images, times, leg.path.degree))
    return Stage(stage.transition, whole, stage.goal, None, stage.tried + [_saddle(stage)] * blame)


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
