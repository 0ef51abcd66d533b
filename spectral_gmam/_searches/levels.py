"""Routes to a value of the observable: by continuation from the typical one, and straight."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._dynamics import limits
from .._dynamics.equilibria import Equilibrium
from .._dynamics.flow import Orbit
from .._ends.fixed_point import FixedPoint
from .._ends.level import Level
from .._errors import ProblemError
from .._paths.elements import Path, node_times
from .._paths.leg import Leg
from .._paths.resolution import resolved
from .._routes import stages
from .._routes.contest import COMPARISONS
from .._routes.route import Route
from .._routes.stages import Itinerary, Stage, Stalled
from .._starts import guesses
from .._starts.coasting import along, as_orbit
from .._starts.level_sets import crossing, states_on
from .._symbolic.graph import Array
from . import drives
from .search import Search

_MOST_STRAIGHT, _MOST_FOLLOWED = 4, 3
# So few components leave no room for a front, and relaxed lines find their passes.
_FEW = 3
# Stable states within this share of the scale are one.
_SAME = 1e-2
# Continuation begins at this share of the way. It aims at a correction of this share of the path,
# and grows by a factor within these.
_FIRST_SHARE, _CORRECTION, _GROWTH = 1 / 8, 0.2, (1.1, 3)
# A path out of a stationary state is first given this many relaxation times.
_FIRST_SPAN = 8
# A path that is pushed off a symmetry by this share of its size can find a lower, skewed one.
_SKEW = 0.03
# A path that must grow this many times more than its value has met a fold.
_FOLD = 1.5


@dataclass
class LevelSearch(Search):
    """``earlier`` is any leg to a less extreme value. It is replaced by the one found."""

    earlier: list[Leg] = field(default_factory=list)

    @property
    def _level(self) -> Level:
        level = self.transition.ends[1]
        assert isinstance(level, Level)
        return level

    def _targets(self) -> tuple[Path, list[Array]]:
        """Return the free path, and states on the level in many directions from its end."""
        transition, system = self.transition, self.transition.first_system
        start = transition.end(0, system)
        if transition.duration is not None:
            free = drives.free_path(self.starts, start.state, transition.duration)
        else:
            approach = start.approach(leaving=True)
            span = _FIRST_SPAN / (approach.decay if approach else 1)
            free = drives.free_path(self.starts, start.state, span)
        ends = states_on(system, free.nodes[-1], self._level.value, self.starts.rng)
        return free, ends or [self._level.on(system).state]

    def _candidates(self) -> list[Itinerary]:
        (free, ends), found = self._targets(), []
        with suppress(Stalled):
            found.append(self._continued(free, ends[0]))
        if not self.transition.first_system.sizes:
            found += [(stage,) for stage in islice(self._varied(free, ends, []), _MOST_STRAIGHT)]
            found += [] if self.transition.timed else self._over_passes(ends)
        return found + self._after_switching(found)

    def _after_switching(self, rivals: list[Itinerary]) -> list[Itinerary]:
        """Return routes that set out for another stable state, by the mechanism that costs least.

        Those states are the named ones, and those in whose basins some rivals end.
        """
        transition, system = self.transition, self.transition.first_system
        if transition.model.trace.driven or system.size <= _FEW:
            return []
        origin, found = transition.unhurried().end(0, system), []
        for other in self._stable_states(rivals) if origin.attracts else []:
            part = transition.lasting(None).between(origin, FixedPoint(transition, other))
            if (route := self._sketch(part)) and (orbit := self._to_the_level(route)):
                level = Level(transition, route.system, orbit.states[-1], self._level.value)
                starts = self.starts._replace(transition=transition.ending(level))
                found += along(starts, route.system, orbit)
        return [(replace(stage, transition=transition),) for (stage,) in found]

    def _stable_states(self, rivals: list[Itinerary]) -> list[Equilibrium]:
        transition, system = self.transition, self.transition.first_system
        model, conserved = transition.model, transition.conserved(system, noisy=False)
        named = [model.vectors(model.values(n, n), system) for n in model.trace.problem.states()]
        ends = [system.received(stage.leg.end.state, stage.leg.system) for (stage,) in rivals]
        near, seen = _SAME * transition.scale, [system.invariants(transition.end(0, system).state)]
        found = []
        for state in named + ends[:_MOST_FOLLOWED] * (system.size <= limits.MOST_FOR_CYCLES):
            point = limits.destination(system, state, transition.scale, conserved)[0]
            # A variable that only sums another up makes a family, and no rival state.
            if isinstance(point, Equilibrium) and not transition.family(point).dimension:
                seen.append(shape := system.invariants(point.state))
                found += [point] * bool(np.linalg.norm(seen[:-1] - shape, axis=1).min() > near)
        return found

    def _to_the_level(self, route: Route) -> Orbit | None:
        """Cut a route where it first meets the level, or else go on to that in a straight line."""
        system, (times, states, _) = route.system, as_orbit(route)
        gaps = system.at(states).observed - self._level.value
        if (met := np.flatnonzero(gaps * gaps[0] <= 0)).size:
            return Orbit(times[: met[0] + 1], states[: met[0] + 1]) if met[0] > 1 else None
        ends = states_on(system, states[-1], self._level.value, self.starts.rng)
        if not ends:
            return None
        step = min((end - states[-1] for end in ends), key=np.linalg.norm)
        more = np.linspace(0, _FIRST_SPAN, 4 * _FIRST_SPAN)
        rate = Lagrangian(system, states[-1:]).rates.min()
        onward = states[-1] + np.outer(np.expm1(more) / np.expm1(_FIRST_SPAN), step)
        return Orbit(times, states).followed_by(Orbit(more / rate, onward))

    def _varied(self, free: Path, ends: list[Array], known: list[Array]) -> Iterator[Stage]:
        """Yield the cheapest straight paths that end well apart, also from some ``known`` ones."""
        straight = filter(None, (self._straight(free, end) for end in ends))
        tried: list[Array] = []
        for stage in sorted(straight, key=lambda stage: stage.leg.cost):
            end, taken = stage.leg.end.state, [*tried, *(states[-1] for states in known)]
            if all(np.linalg.norm(end - other) > stage.leg.path.length / 3 for other in taken):
                tried.append(end)
                yield stage

    def _over_passes(self, ends: list[Array]) -> list[Itinerary]:
        """Return relaxed paths to the nearest states on the level, perhaps in other basins."""
        transition, system = self.transition, self.transition.first_system
        start, found = transition.end(0, system), []
        for end in sorted(ends, key=lambda end: float(np.linalg.norm(end - start.state)))[:2]:
            part = transition.between(start, self._level.at(end))
            with suppress(ProblemError):
                rough = guesses.polygons(part, None, self.starts.rng)
                found += self.starts._replace(transition=part).from_polygons(rough)
        return [(replace(stage, transition=transition),) for (stage,) in found]

    def _straight(self, free: Path, end: Array, value: float | None = None) -> Stage | None:
        """Return the path that leaves the free one ever faster, and ends near a state."""
        transition, system = self.transition, self.transition.first_system
        end = transition.confined(system, np.array([free.nodes[-1], end]))[1]
        level = Level(transition, system, end, self._level.value if value is None else value)
        times = node_times(free.times, free.degree)
        growth = min(_FIRST_SPAN, max(2, len(free.durations))) * times / times[-1]
        nodes = free.nodes + np.outer(
            np.expm1(growth) / np.expm1(growth[-1]), level.state - free.nodes[-1]
        )
        if not (
            np.isfinite(nodes).all()
            and (allowed := self.starts.allowed(system, replace(free, nodes=nodes)))
        ):
            return None
        leg = Leg.along(transition, transition.end(0, system), level, transition.duration, *allowed)
        return Stage(transition, leg, level)

    def _continued(self, free: Path, end: Array) -> Itinerary:
        """Follow the lowest path from where the problem is linear, since strong starts end high."""
        system, wanted = self.transition.first_system, self._level.value
        typical = float(system.at(free.nodes[-1:]).observed[0])
        if self.earlier:
            leg = replace(self.earlier[0], setting=self.transition)
            stage, growth = Stage(self.transition, leg, leg.end), _GROWTH[0] ** 4
        else:
            offset = (end - free.nodes[-1]) * _FIRST_SHARE
            skew = (
                _SKEW
                * np.linalg.norm(offset)
                * system.smooth_random(self.starts.rng)
                * (system.size > 1)
            )
            near, skewed = system.on_surface(free.nodes[-1] + np.array([offset, offset + skew]))
            value = float(system.at(near[None]).observed[0])
            if (first := self._straight(free, skewed, value)) is None:
                raise Stalled(None)
            stage, growth = self._rough(first), _GROWTH[1] ** 0.7
        while (share := (_value(stage) - typical) / (wanted - typical)) != 1:
            value = (
                wanted
                if share * growth > 1 / _GROWTH[0]
                else typical + share * growth * (wanted - typical)
            )
            guess = self._stretched(
                stage, free, value, (value - typical) / (_value(stage) - typical)
            )
            if value == wanted:
                return (guess,)
            stage = self._rough(guess)
            last = stage.leg.system.received(guess.leg.end.state, guess.leg.system)
            typical_state = stage.leg.system.received(free.nodes[-1], system)
            correction = np.linalg.norm(stage.leg.end.state - last) / np.linalg.norm(
                last - typical_state
            )
            growth = float(np.clip(growth ** (_CORRECTION / (correction + 1e-9)), *_GROWTH))
        return (stage,)

    def _rough(self, stage: Stage) -> Stage:
        return self._advanced(stages.approached, (stage,), COMPARISONS[0])[0]

    def _stretched(self, stage: Stage, free: Path, value: float, factor: float) -> Stage:
        """Scale a leg's departure from the free path until it ends at another value."""
        leg, first = stage.leg, self.transition.first_system
        # A path out of a fixed point has its own times, and one out of a cycle its own phase.
        times = node_times(leg.path.times, leg.path.degree)
        places = free.places_at(times * self.transition.timed)
        base = leg.system.received(free.sample(places)[0], first)
        base += leg.path.nodes[0] - base[0]
        offsets = leg.path.nodes - base
        size = np.linalg.norm(offsets[-1])
        state = crossing(leg.system, base[-1], offsets[-1] / size, value)
        needed = np.inf if state is None else float(np.linalg.norm(state - base[-1]) / size)
        if not needed < _FOLD * factor and not leg.system.sizes:
            raise Stalled(None)  # The observable turns back, and this branch ends.
        factor = needed if needed < np.inf else factor
        level = Level(self.transition, leg.system, base[-1] + factor * offsets[-1], value)
        multipliers = None if leg.path.multipliers is None else factor * leg.path.multipliers
        nodes = np.vstack([base[:-1] + factor * offsets[:-1], level.state])
        leg = replace(leg, end=level, rounds=0, steering=leg.steering._replace(exact=False))
        return Stage(
            self.transition,
            leg.with_path(replace(leg.path, nodes=nodes, multipliers=multipliers)),
            level,
        )

    def _finished(self, best: Itinerary) -> Itinerary:
        if best[0].leg.system.sizes and self.tol < COMPARISONS[-1]:
            # An extreme has fine scales. Too few modes would ring, and draw elements in vain.
            (stage,) = self._advanced(stages.approached, best, COMPARISONS[-1])
            report = partial(stages.reported, stage, partial(self._watch, (), ()))
            leg = resolved(stage.leg, self.transition.required, COMPARISONS[-1], report).leg
            best = (replace(stage, leg=leg.with_path(leg.path)),)
        return super()._finished(best)

    def _concluded(self, itinerary: Itinerary) -> Route:
        route, (stage,) = super()._concluded(itinerary), itinerary
        assert isinstance(end := stage.leg.end, Level) and stage.checked is not None
        route.findings["multiplier"] = end.multiplier(stage.leg.action.gradient[-1])
        self.earlier[:], route.warm = [stage.checked.coarse], None
        return route


def _value(stage: Stage) -> float:
    assert isinstance(stage.leg.end, Level)
    return stage.leg.end.value
