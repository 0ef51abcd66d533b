"""The first paths from which Newton's method goes on, and the choice among them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._dynamics import flow, slow_curves, symmetries
from .._dynamics.polylines import arc_lengths, equalized
from .._dynamics.setting import ROUGH
from .._ends.fixed_point import FixedPoint
from .._paths import mesh, waits
from .._paths.elements import Path, without_long_waits
from .._paths.functional import Action
from .._paths.leg import Leg
from .._paths.monitor import Monitor
from .._paths.steering import SLIGHT_DAMPING
from .._relaxation import strings
from .._relaxation.polygon import Polygon
from .._symbolic.graph import Array
from . import passes
from .guesses import IMAGES, Guess, polygons
from .relaxing import roughly_relaxed
from .reversal import reversed_relaxation
from .route import Warm
from .stages import Stage
from .transition import Transition

# From this many unknowns on, a string is tried before Newton's method. It is taken if it costs
# less than this many times the best polygon.
_COSTLY, _STRING_MARGIN = 45, 1.05
# A second polygon is followed up if it costs less than this many times the first.
_CONTESTED = 2
# Shares of the scale: within which two paths lie in one valley, and by which the ends of an
# earlier mesh or of an earlier result may have moved.
_ONE_VALLEY, _MESH_NEAR, _RESULT_NEAR = 0.15, 0.2, 0.3
_FEWEST_IMAGES = 8
# Below this gentleness, a bent line has too many turns to learn to be a rival of a wound path.
_ONLY_WOUND = 0.5
# Below this tolerance, a higher degree saves more elements than it costs.
_FINE = 1e-7


class Starts(NamedTuple):
    transition: Transition
    tol: float
    monitor: Monitor
    rng: np.random.Generator

    @property
    def degree(self) -> int:
        return 4 if self.tol > _FINE else 6

    def of(self, guess: Guess | None) -> list[tuple[Stage, ...]]:
        """Return the rival routes that begin from a guess, or without one, from scratch."""
        transition = self.transition
        if transition.coincide:
            system = transition.first_system
            resting = Path(transition.states(system)[[0] * (4 * self.degree + 1)], np.ones(4))
            return [(self.stage(transition.lagrangian(system, resting.nodes), resting),)]
        if guess and (stage := (guess.warm and self._warmed(guess.warm)) or self._resumed(guess)):
            return [(stage,)]
        wound = [] if guess or transition.timed else self._wound()
        if wound and wound[0][0].leg.steering.gentleness < _ONLY_WOUND:
            return wound
        bent = polygons(transition, guess, self.rng)
        self.monitor.undecided |= len(bent) > 1
        return wound + self.from_polygons(bent)

    def _wound(self) -> list[tuple[Stage, ...]]:
        """Return the climbs out of a focus: to the end, or to the saddles on the way there."""
        transition, system = self.transition, self.transition.first_system
        start, goal = (transition.end(side, system) for side in (0, 1))
        if not (
            start.attracts and (approach := start.approach(leaving=True)) and approach.frequency
        ):
            return []
        crossings: list[passes.Crossing | None] = [None]
        if goal.attracts:
            straight = np.linspace(start.state, goal.state, IMAGES)
            near = passes.passed(transition, system, straight, 1.0, (IMAGES // 2,))
            crossings = [passes.crossing(transition, point, goal, False) for _, point in near]
            crossings = list(filter(None, crossings))
        found: list[tuple[Stage, ...]] = []
        for crossing in crossings:
            end = crossing.end if crossing else goal
            if (path := reversed_relaxation(start, end, self.tol)) and (
                allowed := self._allowed(end.system, path)
            ):
                leg = waits.gentle(Leg.along(transition, start, end, None, *allowed))
                # It nearly obeys the equations, and should not be let off them.
                leg = replace(leg, steering=leg.steering.unrestrained())
                found.append((Stage(transition, leg, goal, crossing),))
        return found

    def stage(self, lagrangian: Lagrangian, path: Path) -> Stage:
        transition = self.transition
        start, end = (transition.end(side, lagrangian.system) for side in (0, 1))
        return Stage(
            transition,
            Leg.along(transition, start, end, transition.duration, lagrangian, path),
            end,
        )

    def from_polygons(self, rough: list[Polygon]) -> list[tuple[Stage, ...]]:
        """Relax polygons briefly, and put the lowest two on elements if they stay distinct."""
        finite = [polygon for polygon in rough if polygon.value < np.inf]
        found = sorted((roughly_relaxed(p, self.monitor) for p in finite), key=lambda p: p.value)
        if found and (found[0].lagrangian.system.size > _COSTLY or len(found[0].images) > IMAGES):
            # Newton's steps are dear here, and for a flow that is nearly a gradient a string is
            # close.
            string = Polygon(
                found[0].lagrangian, strings.settled(found[0].lagrangian, found[0].images)
            )
            if string.value < _STRING_MARGIN * found[0].value:
                found = [
                    min(found[0], roughly_relaxed(string, self.monitor), key=lambda p: p.value)
                ]
        if len(found) > 1:
            first, second = ((p.lagrangian.system, p.images) for p in found[:2])
            apart = not _alike(first, second, self.transition.scale)
            del found[1 + (apart and found[1].value < _CONTESTED * found[0].value) :]
        return [
            (self.stage(p.lagrangian, mesh.fitted(p.images, p.times, self.degree)),) for p in found
        ]

    def _resumed(self, guess: Guess) -> Stage | None:
        """Go on from an earlier result, which needs no relaxation unless it is far off."""
        transition, model = self.transition, self.transition.model
        if guess.times is None:
            return None
        sizes = model.resolving(guess.values, ROUGH * transition.spread)
        system = model.system(model.rung(sizes, transition.first_system.sizes))
        images = model.vectors(guess.values, system)
        system = transition.comoving(system, images)
        images = system.translated(images, np.outer(guess.times, system.frame))
        moving = np.append(True, np.diff(guess.times) > 0)
        gap = np.linalg.norm(images[[0, -1]] - transition.states(system), axis=1).max()
        if (
            gap > _RESULT_NEAR * transition.scale
            or moving.sum() < _FEWEST_IMAGES
            or not arc_lengths(images)[-1]
        ):
            return None
        steps = without_long_waits(np.diff(guess.times[moving]), 2)
        # The error of a mesh falls as its size to twice the degree.
        density = max(1.0, 0.6 * transition.tol ** (-0.5 / self.degree))
        path = mesh.fitted(images[moving], np.append(0, np.cumsum(steps)), self.degree, density)
        found = self._allowed(system, path.with_ends(*transition.states(system)))
        return found and self.stage(*found)

    def _allowed(self, system: System, path: Path) -> tuple[Lagrangian, Path] | None:
        path = replace(path, nodes=self.transition.confined(system, path.nodes))
        lagrangian = self.transition.lagrangian(system, path.nodes)
        return (lagrangian, path) if Action(lagrangian, path).value < np.inf else None

    def _warmed(self, warm: Warm) -> Stage | None:
        """Take over the mesh of a nearby problem, if its ends are still near."""
        transition = self.transition
        if (system := warm.system(transition)) is None:
            return None
        path = warm.path.mapped(system.vectors)
        start, goal = (transition.end(side, system) for side in (0, 1))
        end, found = goal, None
        if warm.pinned:
            saddle = transition.fixed_point(system, path.nodes[-1], _MESH_NEAR)
            if saddle is None or saddle.index != 1 or slow_curves.is_flat(saddle):
                return None
            # The descent is checked at the end. Until then, a straight one will do.
            end, system = FixedPoint(transition, saddle, sliding=True), saddle.system
            sketch = np.linspace(end.state, goal.state, _FEWEST_IMAGES)
            found = passes.Crossing(
                end, flow.Orbit(np.arange(len(sketch), dtype=float), sketch), False
            )
        gaps = np.linalg.norm(path.nodes[[0, -1]] - [start.state, end.state], axis=1)
        path = replace(path, durations=without_long_waits(path.durations, 4))
        allowed = self._allowed(system, path.with_ends(start.state, end.state))
        if gaps.max() > _MESH_NEAR * transition.scale or allowed is None:
            return None
        leg = Leg.along(transition, start, end, transition.duration, *allowed)
        leg = replace(leg, steering=warm.steering._replace(damping=SLIGHT_DAMPING))
        leg = leg if warm.spare == leg.action.spare else leg.with_path(leg.path, spare=warm.spare)
        return Stage(
            transition, leg.minimized(lambda *_: None, self.tol / 10, frozen=True), goal, found
        )


def distinct(transition: Transition, rivals: list[tuple[Stage, ...]]) -> list[tuple[Stage, ...]]:
    """Keep the first of those routes that lie in one valley."""
    kept: list[tuple[tuple[Stage, ...], tuple[System, Array]]] = []
    for rival in rivals:
        system = rival[0].leg.system
        parts = [system.received(stage.outline, stage.leg.system) for stage in rival]
        shape = (system, np.vstack(parts))
        if not any(_alike(shape, other, transition.scale) for _, other in kept):
            kept.append((rival, shape))
    return [rival for rival, _ in kept]


def _alike(first: tuple[System, Array], second: tuple[System, Array], scale: float) -> bool:
    """Tell whether two paths lie in one valley, or in valleys that a symmetry relates."""
    system, images = first[0], equalized(first[1], IMAGES)
    other = system.invariants(equalized(system.received(second[1], second[0]), IMAGES))
    twins = (
        [images] if len(system.sizes) > 1 else symmetries.copies(system, images[[0, -1]], images)
    )
    gaps = [np.linalg.norm(system.invariants(twin) - other, axis=1).max() for twin in twins]
    return bool(min(gaps) < _ONE_VALLEY * scale)
