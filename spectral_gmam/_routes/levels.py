"""Routes to a value of the observable: by continuation from the typical one, and straight."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.optimize import brentq

from .._discretization.invariants import conserved_directions
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.system import System
from .._dynamics.setting import ROUGH
from .._ends.level import Level
from .._errors import ProblemError
from .._paths.elements import Path, node_times
from .._paths.leg import Leg
from .._paths.resolution import resolved
from .._symbolic.graph import Array
from . import drives, guesses, stages
from .contest import COMPARISONS
from .route import Route
from .search import Search
from .stages import Itinerary, Stage, Stalled

# States on the level are sought along so many random directions, and within these multiples of
# the size of the typical state.
_DIRECTIONS, _DIRECTIONS_IN_SPACE = 24, 2
_DISTANCES = np.geomspace(1e-6, 1e6, 121)
_MOST_STRAIGHT = 4
# Continuation begins at this share of the way. It aims at a correction of this share of the path,
# and grows by a factor within these.
_FIRST_SHARE, _CORRECTION, _GROWTH = 1 / 8, 0.2, (1.1, 3)
# A path out of a stationary state is first given this many relaxation times.
_FIRST_SPAN = 8
# A path that is pushed off a symmetry by this share of its size can find a lower, skewed one.
_SKEW = 0.03
# A path that must grow this many times more than its value has met a fold.
_FOLD = 1.5


def states_on(
    system: System, typical: Array, value: float, rng: np.random.Generator
) -> list[Array]:
    """Return states with the value, along several directions from the typical state."""
    lagrangian, found = Lagrangian(system, typical[None]), []
    for direction in _directions(lagrangian, rng):
        if (state := _crossing(system, typical, direction, value)) is not None:
            found.append(state)
    return found


def _directions(lagrangian: Lagrangian, rng: np.random.Generator) -> Iterator[Array]:
    """Yield first the way in which a linear problem would respond, and then random ones."""
    system = lagrangian.system
    point = system.at(lagrangian.sample).at_rest
    normal, scale = point.evaluate("slope"), float(np.linalg.norm(point.states)) or 1.0
    kept = conserved_directions(system, point.states[0], scale, noisy=True)
    response = point.mobility(normal)[0] / (
        lagrangian.rates + np.sort(lagrangian.rates)[min(system.size - 1, 2)]
    )
    randoms = [
        system.smooth_random(rng) * (system.sizes != () or rng.standard_normal(system.size))
        for _ in range(_DIRECTIONS_IN_SPACE if system.sizes else _DIRECTIONS)
    ]
    for direction in (
        response,
        normal[0] / lagrangian.rates,
        *randoms[: len(randoms) * (system.size > 1) or 1],
    ):
        direction = direction - direction @ kept.T @ kept
        if 0 < (size := np.linalg.norm(direction)) < np.inf:
            yield from (direction / size, -direction / size)


def _crossing(system: System, origin: Array, direction: Array, value: float) -> Array | None:
    def states(distances: Array | float) -> Array:
        return system.on_surface(origin + np.outer(distances, direction))

    def gaps(distances: Array | float) -> Array:
        return system.at(states(distances)).observed - value

    distances = np.append(0, _DISTANCES * (np.linalg.norm(origin) or 1))
    seen = gaps(distances)
    crossed = np.flatnonzero(seen[1:] * seen[0] <= 0)
    if not len(crossed) or not np.isfinite(seen[: crossed[0] + 1]).all():
        return None
    bracket = distances[crossed[0] : crossed[0] + 2]
    (state,) = states(brentq(lambda d: gaps(d)[0], *bracket, rtol=1e-10, xtol=1e-300))
    on_it = abs(system.at(state[None]).observed[0] - value) <= 1e-6 * abs(seen[0])
    return state if on_it and np.isfinite(system.at(state[None]).at_rest.energy).all() else None


def first_end(model: Model, typical: Array, value: float, seed: int) -> Array:
    """Return the grid values of some state with the value, which gives the problem its scale."""
    system = model.coarsest(typical[None], ROUGH * (model.rms(typical) or 1))
    for each in (system, model.system(model.full)):
        state = model.vectors(typical, each)
        if found := states_on(each, state, value, np.random.default_rng(seed)):
            near = min(np.linalg.norm(other - state) for other in found)
            return model.samples.values(
                next(z for z in found if np.linalg.norm(z - state) < 30 * near + 1e-300), each
            )
    usual = system.at(model.vectors(typical, system)[None]).observed[0]
    raise ProblemError(
        f"No state was found at which the observable is {value:g}, inside the region where the "
        f"problem is defined. Its typical value is {usual:g}. Choose a value that it can take."
    )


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
        return found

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
        places = np.interp(times * self.transition.timed, free.times, np.arange(len(free.times)))
        base = leg.system.received(free.sample(places)[0], first)
        base += leg.path.nodes[0] - base[0]
        offsets = leg.path.nodes - base
        size = np.linalg.norm(offsets[-1])
        state = _crossing(leg.system, base[-1], offsets[-1] / size, value)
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
