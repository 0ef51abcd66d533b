"""The first paths from which Newton's method goes on, and the choice among them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._dynamics import flow, slow_curves
from .._dynamics.polylines import arc_lengths
from .._dynamics.setting import ROUGH
from .._ends.fixed_point import FixedPoint
from .._paths import mesh, waits
from .._paths.elements import Path, without_long_waits
from .._paths.functional import Action
from .._paths.leg import Leg
from .._paths.monitor import Monitor
from .._paths.steering import SLIGHT_DAMPING
from .._relaxation import strings
from .._relaxation.polygon import IMAGES, Polygon
from .._routes import passes
from .._routes.likeness import alike
from .._routes.route import Warm
from .._routes.stages import Itinerary, Stage
from .._routes.transition import Transition
from .._symbolic.graph import Array
from . import nuclei
from .backward import reversed_relaxation
from .guesses import Guess, polygons
from .relaxing import roughly_relaxed
from .relays import Relay
from .rides import blended_rides

# From this many unknowns on, a string is tried before Newton's method. It is taken if it costs
# less than this many times the best polygon.
_COSTLY, _STRING_MARGIN = 45, 1.05
_FEW = 8
# A second polygon is followed up if it costs less than so many times the first, and further ones,
# or any that are costly, if they are close. Costs that agree this well are those of mirror images.
_CONTESTED, _CLOSE, _MOST_RIVALS, _TWINS = 2, 1.15, 4, 1e-7
_PHASES = 3
# Shares of the scale by which the ends of an earlier mesh or of an earlier result may have moved.
_MESH_NEAR, _RESULT_NEAR = 0.2, 0.3
_FEWEST_IMAGES = 8
# Below this gentleness, a bent line has too many turns to learn to be a rival of a wound path.
_ONLY_WOUND = 0.5
# Below this tolerance, a higher degree saves more elements than it costs.
_FINE = 1e-7


class Starts(NamedTuple):
    """A ``relay`` may solve a rough path in hops."""

    transition: Transition
    tol: float
    monitor: Monitor
    rng: np.random.Generator
    relay: Relay | None = None

    @property
    def degree(self) -> int:
        return 4 if self.tol > _FINE else 6

    def given(self, guess: Guess) -> list[Itinerary]:
        """Return the routes that begin from a guess."""
        if self.transition.coincide:
            return self.afresh()
        if stage := guess.warm and self._warmed(guess.warm):
            return [(stage,)]
        if self.relay and guess.times is not None:
            (polygon,) = polygons(self.transition, guess, self.rng, len(guess.times))
            if hops := self.relay(roughly_relaxed(polygon, self.monitor)):
                return [hops]
        if stage := self._resumed(guess):
            return [(stage,)]
        return self.from_polygons(polygons(self.transition, guess, self.rng))

    def afresh(self, hint: Array | None = None) -> list[Itinerary]:
        """Return the direct routes that the problem suggests, and one along a hint."""
        transition, system = self.transition, self.transition.first_system
        if transition.coincide:
            resting = Path(transition.states(system)[[0] * (4 * self.degree + 1)], np.ones(4))
            return [(self.stage(transition.lagrangian(system, resting.nodes), resting),)]
        if any(end.cycle for end in transition.ends) and not transition.timed:
            return self._ridden()
        wound = [] if transition.timed else self.wound()
        if wound and wound[0][0].leg.steering.gentleness < _ONLY_WOUND:
            return wound
        rough = polygons(transition, None, self.rng, hint=hint) + nuclei.mechanisms(
            transition, self.rng
        )
        return wound + self.from_polygons(rough)

    def with_nuclei(self, count: int, ceiling: float) -> list[Itinerary]:
        """Return the routes with several nuclei that fit, and relax to below a ``ceiling``."""
        rough = nuclei.several(self.transition, count)
        if self.transition.timed:
            # A relaxation, which has all the time that it wants, would merge them.
            return [(self.on_elements(polygon),) for polygon in rough]
        # A string would merge them too.
        relaxed = (roughly_relaxed(polygon, self.monitor) for polygon in rough)
        return [(self.on_elements(polygon),) for polygon in relaxed if polygon.value < ceiling]

    def _ridden(self) -> list[Itinerary]:
        """Return a path that turns with the cycles at its ends, and straight ones from around."""
        transition, system = self.transition, self.transition.first_system
        start, end = (transition.end(side, system) for side in (0, 1))
        start = start.at(end.state) if start.cycle else start
        end = end.at(start.state) if end.cycle else end
        found: list[Itinerary] = []
        if allowed := self.allowed(system, blended_rides(start, end)):
            leg = waits.gentle(Leg.along(transition, start, end, None, *allowed))
            found.append((Stage(transition, leg, transition.ends[1]),))
        for state in start.ridden(np.arange(_PHASES) / _PHASES)[: _PHASES if start.cycle else 1]:
            part = self._replace(transition=transition.between(start.at(state), end))
            rough = polygons(part.transition, None, self.rng)
            rough += nuclei.mechanisms(part.transition, self.rng) if system.sizes else []
            for (stage,) in part.from_polygons(rough):
                found.append((replace(stage, transition=transition, goal=transition.ends[1]),))
        return found

    def on_elements(self, polygon: Polygon) -> Stage:
        return self.stage(
            polygon.lagrangian, mesh.fitted(polygon.images, polygon.times, self.degree)
        )

    def wound(self, least_quality: float = 0) -> list[Itinerary]:
        """Return the climbs out of a focus: to the end, or to the saddles on the way there."""
        transition, system = self.transition, self.transition.first_system
        start, goal = (transition.end(side, system) for side in (0, 1))
        approach = start.approach(leaving=True) if start.attracts and start.point else None
        if not (approach and approach.frequency > least_quality * approach.decay) or goal.cycle:
            return []
        crossings: list[passes.Crossing | None] = [None]
        if goal.attracts:
            straight = np.linspace(start.state, goal.state, IMAGES)
            near = passes.passed(transition, system, straight, 1.0, (IMAGES // 2,))
            crossings = [
                passes.crossing(transition, FixedPoint(transition, point, True), goal, False)
                for _, point in near
            ]
            crossings = list(filter(None, crossings))
        found: list[Itinerary] = []
        for crossing in crossings:
            end = crossing.end if crossing else goal
            if (path := reversed_relaxation(start, end, self.tol)) and (
                allowed := self.allowed(end.system, path)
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

    def from_polygons(self, rough: list[Polygon]) -> list[Itinerary]:
        """Relax polygons briefly, and put the lowest on elements, as far as they stay distinct."""
        kept: list[Polygon] = []
        found: list[Itinerary] = []
        for polygon in self._relaxed(rough):
            system, most = polygon.lagrangian.system, _MOST_RIVALS
            # A relay is finished at once, and so is as dear as a large system.
            cheap = system.size <= _COSTLY and all(len(route) == 1 for route in found)
            margin = _CONTESTED if len(kept) < 2 and cheap else _CLOSE
            if kept and (len(kept) >= most or polygon.value > margin * kept[0].value):
                break
            if self.relay and self._is_new(polygon, kept) and (hops := self.relay(polygon)):
                kept, found = [*kept, polygon], [*found, hops]
                continue
            if system.size > _COSTLY or (system.size > _FEW and len(polygon.images) > IMAGES):
                polygon = self._strung(polygon)
            if self._is_new(polygon, kept):
                kept, found = [*kept, polygon], [*found, (self.on_elements(polygon),)]
        return found

    def _is_new(self, polygon: Polygon, kept: list[Polygon]) -> bool:
        if any(abs(p.value - polygon.value) < _TWINS * p.value for p in kept):
            return False
        shape, *others = ((p.lagrangian.system, p.images) for p in (polygon, *kept))
        return not any(alike(shape, other, self.transition) for other in others)

    def _relaxed(self, rough: list[Polygon]) -> list[Polygon]:
        """Return polygons briefly relaxed, the lowest first."""
        found: list[Polygon] = []
        for polygon in sorted((p for p in rough if p.value < np.inf), key=lambda p: p.value):
            ceiling = _CONTESTED * min((p.value for p in found), default=np.inf)
            found.append(roughly_relaxed(polygon, self.monitor, ceiling))
        return sorted(found, key=lambda p: p.value)

    def _strung(self, polygon: Polygon) -> Polygon:
        """Newton's steps are dear here, and for nearly a gradient flow a string is close."""
        string = Polygon(polygon.lagrangian, strings.settled(polygon.lagrangian, polygon.images))
        if not string.value < _STRING_MARGIN * polygon.value:
            return polygon
        return min(polygon, roughly_relaxed(string, self.monitor), key=lambda p: p.value)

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
        found = self.allowed(system, path.with_ends(*transition.states(system)))
        return found and self.stage(*found)

    def allowed(self, system: System, path: Path) -> tuple[Lagrangian, Path] | None:
        nodes = self.transition.confined(system, path.nodes)
        nodes[1:-1] = system.on_surface(nodes[1:-1])
        path = replace(path, nodes=nodes)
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
        allowed = self.allowed(system, path.with_ends(start.state, end.state))
        if gaps.max() > _MESH_NEAR * transition.scale or allowed is None:
            return None
        leg = Leg.along(transition, start, end, transition.duration, *allowed)
        leg = replace(leg, steering=warm.steering._replace(damping=SLIGHT_DAMPING))
        leg = leg if warm.spare == leg.action.spare else leg.with_path(leg.path, spare=warm.spare)
        return Stage(
            transition, leg.minimized(lambda *_: None, self.tol / 10, frozen=True), goal, found
        )
