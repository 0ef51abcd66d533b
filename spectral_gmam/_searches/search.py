"""The default method: gathers rival routes, and finishes the lowest."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np

from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._dynamics.stability import LEAST_QUALITY
from .._ends.end import End
from .._errors import ProblemError
from .._paths.monitor import Monitor
from .._relaxation.polygon import Polygon
from .._routes import stages
from .._routes.contest import COMPARISONS, HOPELESS, Contest
from .._routes.free import free_route
from .._routes.likeness import Trails, distinct
from .._routes.route import Route, Warm
from .._routes.stages import Itinerary, Stage, Stalled, cost
from .._routes.transition import Transition
from .._routes.turns import best_wound, circles
from .._starts import detours
from .._starts.cascades import cheapest_order
from .._starts.coasting import along, as_orbit, coasting, has_time, off_a_saddle
from .._starts.guesses import Guess
from .._starts.nuclei import ROOMY, room_for_fronts
from .._starts.relays import Relay
from .._starts.selection import Starts
from .._status import Halt, Status
from .._symbolic.graph import Array
from . import atlas, crossings
from .chains import Chains

_MOST_DETOURS, _SKETCHING_STEPS = 6, 1000
# Images for each climb or descent of a cascade.
_PER_SLOPE = 4
# With so many on one route, an atlas would cost hundreds of legs.
_MANY_HOPS = 4
# A path that has only been relaxed is dropped if it costs this many times the lowest.
_OUT_OF_REACH = 1.5
# Orbits that turn through this angle as they fall by a factor e are too long to map basins with.
_TOO_SLOW_TO_CHART = 100
# A route that spans so many times the distance between its ends comes near other passes.
_WIDE = 1.5
# About one start in four ends on a higher minimum, once a route turns so many times.
_MANY_TURNS, _RESTARTS = 10, 3


@dataclass
class Search(Contest):
    """``seen`` gathers every whole route, as far as it was refined."""

    seed: int
    tol: float
    seen: list[Itinerary] = field(default_factory=list)

    def __post_init__(self) -> None:
        transition, system = self.transition, self.transition.first_system
        stable = not transition.timed and all(e.attracts and e.point for e in transition.ends)
        self.relay = (
            Relay(transition, self.monitor, self._hop) if stable and not system.sizes else None
        )
        # Looking for stops on every rough path would slow small systems down.
        likely = self.relay and (
            system.size > atlas.LARGEST or room_for_fronts(transition) >= ROOMY
        )
        relay = self.relay if likely else None
        rng = np.random.default_rng(self.seed)
        self.starts = Starts(transition, self.tol, self.monitor, rng, relay)

    def _hop(self, part: Transition, guess: Guess, monitor: Monitor) -> Itinerary:
        search = Search(part, monitor, self.seed, self.tol)
        search.starts = search.starts._replace(relay=None)
        return search._finished(search._lowest(search.starts.given(guess), self.tol, []))

    def minimum(self, guesses: Sequence[Guess | None]) -> Route:
        """Return the lowest route that some guesses lead to. None stands for a whole search."""
        if all(guess and guess.warm for guess in guesses) and circles(self.transition):
            # A nearby problem has another number of turns.
            guesses = [*guesses, None]
        self.monitor.undecided = any(guess is None for guess in guesses)
        rivals = [rival for guess in guesses if guess for rival in self.starts.given(guess)]
        if any(guess is None for guess in guesses):
            rivals += self._candidates()
        elif len(rivals) == 1 and guesses[0] and guesses[0].warm:
            # A sweep follows one branch, and looks for others itself.
            return self._concluded(self._advanced(stages.finished, rivals[0], self.tol))
        best = self._lowest(rivals, self.tol, self.seen, whole=True)
        self.monitor.undecided = False
        return self._concluded(self._finished(best))

    def _finished(self, best: Itinerary) -> Itinerary:
        """Take the lowest route to the tolerance, and round any summit that it proves to cross."""
        examined: list[Equilibrium] = []
        for _ in range(_MOST_DETOURS):
            if others := detours.around_summits(self.starts, best, examined):
                best = self._lowest([best, *others], self.tol, self.seen)
            elif best[0].checked is None:
                best = self._advanced(stages.finished, best, self.tol)
            else:
                break
        best = self._advanced(stages.finished, self._riding(best, self.tol), self.tol)
        if (longer := detours.on_to_the_saddle(self.starts, best[-1])) is not None:
            with suppress(Stalled):
                other = (*best[:-1], *self._advanced(stages.finished, (longer,), self.tol))
                if other[-1].crossing and cost(other) < (1 + self.tol) * cost(best):
                    return other
        for index, stage in enumerate(best):
            doubtful = crossings.is_doubtful(stage)
            if doubtful and (over := crossings.over_a_cycle(stage, self._climb)):
                other = (*best[:index], over, *best[index + 1 :])
                best = self._lowest([best, other], self.tol, self.seen)
        return self._advanced(stages.finished, best, self.tol)

    def _candidates(self) -> list[Itinerary]:
        """Return the direct routes, and without a basis, chains over stable states and passes."""
        transition, system = self.transition, self.transition.first_system
        if system.sizes:
            known = self._over_cycles()
            found = self._beside(known) if known else self._with_more_nuclei(self.starts.afresh())
            return list(map(self._wound, found)) + coasting(self.starts) + self._unhurried()
        way = cheapest_order(transition) if self.relay else None
        charted = 1 < system.size <= atlas.LARGEST and (way is None or len(way) // 2 < _MANY_HOPS)
        if charted and not transition.timed:
            found = self._charted()
        else:
            found = list(map(self._wound, self.starts.afresh()))
        found += coasting(self.starts) + off_a_saddle(self.starts) + self._unhurried()
        return found if way is None else found + self._cascade(way)

    def _unhurried(self) -> list[Itinerary]:
        """Return the route that takes its time, if the duration is long."""
        if not has_time(self.transition):
            return []
        free = self.transition.unhurried()
        if free.wanders or not any(end.point for end in free.ends):
            return []
        route = free_route(free) or self._sketch(free)
        return along(self.starts, route.system, as_orbit(route)) if route else []

    def _sketch(self, simpler: Transition) -> Route | None:
        """Solve a simpler transition roughly, to serve as a start."""
        search = Search(simpler, Monitor(_SKETCHING_STEPS), self.seed, COMPARISONS[-1])
        try:
            return search.minimum([None])
        except (Halt, ProblemError):
            return None

    def _charted(self) -> list[Itinerary]:
        """Return the direct routes, and the cheapest chains through an atlas."""
        transition = self.transition
        if wound := self.starts.wound(_TOO_SLOW_TO_CHART):
            return wound
        chart, direct, failure = atlas.Atlas(transition), None, Halt(Status.STALLED)
        # A path of one piece would wind round a cycle on the way for ever.
        if not chart.has_cycles():
            try:
                direct = self._lowest(self.starts.afresh(), COMPARISONS[-1], self.seen)
                direct = self._wound(self._untangled(direct))
            except Stalled as stalled:
                failure = stalled
        if direct and len(direct) >= _MANY_HOPS:
            return [direct]
        way = np.vstack([stage.outline for stage in direct]) if direct else np.zeros((1, 1))
        if (extent := float(np.linalg.norm(np.ptp(way, axis=0)))) > _WIDE * transition.scale:
            chart.survey(way, extent)
        chains = Chains(chart, self._climb, direct).cheapest()
        found = sorted([*filter(None, [direct]), *chains], key=cost)
        close = [chain for chain in chains if cost(chain) < HOPELESS * cost(found[0])]
        found += self._shortcuts(close)
        for chain in [] if direct else close:
            found += crossings.from_pass_to_pass(chain, self._climb)
        if not found and chart.has_cycles():
            return self.starts.afresh()
        if not found:
            raise failure
        return found

    def _cascade(self, way: Array) -> list[Itinerary]:
        """Return the route through some stable states and the saddles between them."""
        lagrangian = self.transition.lagrangian(self.transition.first_system, way)
        polygon = Polygon(lagrangian, equalized(way, _PER_SLOPE * len(way)))
        hops = self.relay(polygon) if self.relay and polygon.value < np.inf else None
        return [hops] if hops else self.starts._replace(relay=None).from_polygons([polygon])

    def _wound(self, route: Itinerary) -> Itinerary:
        """Give a direct route its best number of turns at an end that is no fixed point."""
        if len(route) > 1 or self.transition.timed:
            return route
        watch = partial(self._watch, (), ())
        return (best_wound(route[0], partial(stages.approached, tol=self.tol, watch=watch)),)

    def _untangled(self, direct: Itinerary) -> Itinerary:
        """Begin again a few times, if a route has had to find its turns at several frequencies.

        Each way in which their phases can meet is a local minimum, and chance picks among those.
        """
        leg, rivals = direct[0].leg, [direct]
        values = np.zeros(0) if leg.start.point is None else leg.start.point.eigenvalues
        frequencies = np.sort(values.imag[values.imag > LEAST_QUALITY * np.abs(values.real)])
        turns = frequencies[-2] * leg.path.times[-1] / (2 * np.pi) if len(frequencies) > 1 else 0
        for _ in range(_RESTARTS if turns > _MANY_TURNS and not self.starts.wound() else 0):
            with suppress(Stalled):
                rivals.append(self._lowest(self.starts.afresh(), COMPARISONS[-1], self.seen))
        return self._lowest(rivals, COMPARISONS[-1], self.seen) if rivals[1:] else direct

    def _over_cycles(self) -> Itinerary | None:
        """Return a field's cheapest chain over the edges of basins, if an end oscillates."""
        transition = self.transition.coarsened()
        ends = transition.ends
        if not (any(end.cycle for end in ends) and crossings.may_cross(transition, ends)):
            return None
        chart = atlas.Atlas(transition)
        if not chart.has_cycles():
            return None
        return next(iter(Chains(chart, self._climb, None).cheapest()), None)

    def _beside(self, known: Itinerary) -> list[Itinerary]:
        """Return a route over a cycle, with the direct ones that do not merely wind along it."""
        direct: list[Itinerary] = []
        with suppress(Stalled):
            direct = self._contenders(self.starts.afresh(), COMPARISONS[-1], [], cost(known))
        lower = (1 - COMPARISONS[-1]) * cost(known)
        return [known, *(rival for rival in direct if rival[0].crossing or cost(rival) < lower)]

    def _with_more_nuclei(self, rivals: list[Itinerary]) -> list[Itinerary]:
        """Add routes with ever more nuclei, until more have twice failed to help."""
        ceiling = _OUT_OF_REACH * min(map(cost, rivals), default=0)
        more = self.starts.with_nuclei(2, ceiling) if rivals else []
        if len(rivals) < 2 and not more:
            return rivals
        trails = Trails(self.transition)
        rough = partial(self._contenders, least=COMPARISONS[0], seen=self.seen, trails=trails)
        found, failures = rough(rivals), 0
        first = cost(found[0])
        for number in count(3):
            before, latest = min(map(cost, found)), np.inf
            with suppress(Stalled):
                found += (others := rough(more, known=first))
                latest = cost(others[0])
            failures = (failures + 1) * (latest >= before)
            # Untimed, each further nucleus adds its barrier, unless nuclei help one another.
            hopeless = not self.transition.timed and HOPELESS * first < latest < np.inf
            if failures >= 2 or hopeless or not (more := self.starts.with_nuclei(number, ceiling)):
                break
        return found

    def _climb(self, start: End, end: End, hint: Array | None) -> Stage | None:
        starts = self.starts._replace(transition=self.transition.between(start, end))
        try:
            rivals = starts.afresh(hint) + off_a_saddle(starts)
            return self._wound(self._lowest(rivals, COMPARISONS[-1], []))[0]
        except (Stalled, ProblemError):
            return None

    def _shortcuts(self, chains: list[Itinerary]) -> list[Itinerary]:
        """Let a route that goes on from a pass try to cut the corner there."""
        found = []
        for chain in chains:
            if len(chain) > 1 and chain[-2].crossing is None:
                first, last = chain[-2:]
                hint = np.vstack([first.outline, last.outline])
                if (stage := self._climb(first.origin, last.goal, hint)) is not None:
                    found.append((*chain[:-2], stage.after(first.lead)))
        return found

    def _concluded(self, itinerary: Itinerary) -> Route:
        route = stages.route_of(itinerary)
        checks = [stage.checked for stage in itinerary if stage.checked]
        route.error = sum(check.error for check in checks)
        route.compared = checks[0].compared
        route.residual = max(check.residual for check in checks)
        suggested = tuple(map(max, zip(*filter(None, (c.suggested for c in checks)), strict=True)))
        route.conclude(
            self.transition, self.tol * sum(c.leg.action.scale for c in checks), suggested
        )
        if len(itinerary) == 1 and not route.cycles and itinerary[0].lead is None:
            route.warm = Warm.of(checks[0].coarse, pinned=itinerary[0].crossing is not None)
        others = distinct(self.transition, [itinerary, *sorted(self.seen, key=cost)])[1:]
        route.rivals = [stages.route_of(other) for other in others]
        return route
