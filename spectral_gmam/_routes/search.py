"""The default method: gathers rival routes, and refines each until they can be told apart."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np

from .._dynamics.equilibria import Equilibrium
from .._ends.end import End
from .._errors import ProblemError
from .._paths.monitor import Monitor
from .._status import Halt, Status
from .._symbolic.graph import Array
from . import atlas, detours, stages
from .chains import Chains
from .guesses import Guess
from .likeness import distinct
from .route import Route, Warm
from .stages import Itinerary, Stage, Stalled, Watch, cost
from .starts import Starts
from .transition import Transition

# Rivals are refined to these tolerances in turn. Those within so many of the lowest go on.
COMPARISONS, _IN_THE_RUNNING = (3e-2, 3e-3), 5
_MOST_DETOURS = 6
# A rival that costs this many times the lowest is followed no further.
_HOPELESS = 1.3
# The same, for paths that have only been relaxed.
_OUT_OF_REACH = 1.5
# Orbits that turn through this angle as they fall by a factor e are too long to map basins with.
_TOO_SLOW_TO_CHART = 100
# A route that has stalled is not passed over if it is known to be lower by this factor.
_CLEARLY_LOWER = 0.99


@dataclass
class Search:
    """``seen`` gathers every whole route, as far as it was refined."""

    transition: Transition
    monitor: Monitor
    seed: int
    tol: float
    seen: list[Itinerary] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.starts = Starts(
            self.transition, self.tol, self.monitor, np.random.default_rng(self.seed)
        )

    def minimum(self, guesses: Sequence[Guess | None]) -> Route:
        """Return the lowest route that some guesses lead to. None stands for a whole search."""
        self.monitor.undecided = any(guess is None for guess in guesses)
        rivals = [rival for guess in guesses if guess for rival in self.starts.given(guess)]
        if any(guess is None for guess in guesses):
            rivals += self._candidates()
        elif len(rivals) == 1 and guesses[0] and guesses[0].warm:
            # A sweep follows one branch, and looks for others itself.
            return self._concluded(self._advanced(stages.finished, rivals[0], self.tol))
        best = self._lowest(rivals, self.tol, self.seen)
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
        if best[0].checked is None:
            best = self._advanced(stages.finished, best, self.tol)
        if (longer := detours.on_to_the_saddle(self.starts, best[-1])) is not None:
            with suppress(Stalled):
                other = (*best[:-1], *self._advanced(stages.finished, (longer,), self.tol))
                if other[-1].crossing and cost(other) < (1 + self.tol) * cost(best):
                    return other
        return best

    def _candidates(self) -> list[Itinerary]:
        """Return the direct routes, and without a basis, chains over stable states and passes."""
        transition, system = self.transition, self.transition.first_system
        if system.sizes:
            return self._with_more_nuclei(self.starts.afresh())
        if transition.timed or not 1 < system.size <= atlas.LARGEST:
            return self.starts.afresh()
        if wound := self.starts.wound(_TOO_SLOW_TO_CHART):
            return wound
        chart, direct, failure = atlas.Atlas(transition), None, Halt(Status.STALLED)
        # A path of one piece would wind round a cycle on the way for ever.
        if not chart.has_cycles():
            try:
                direct = self._lowest(self.starts.afresh(), COMPARISONS[-1], self.seen)
            except Stalled as stalled:
                failure = stalled
        chains = Chains(chart, self._climb, direct).cheapest()
        found = sorted([*filter(None, [direct]), *chains], key=cost)
        close = [chain for chain in chains if cost(chain) < _HOPELESS * cost(found[0])]
        found += self._shortcuts(close)
        if not found and chart.has_cycles():
            return self.starts.afresh()
        if not found:
            raise failure
        return found

    def _with_more_nuclei(self, rivals: list[Itinerary]) -> list[Itinerary]:
        """Add routes with ever more nuclei, until more have twice failed to help."""
        ceiling = _OUT_OF_REACH * min(map(cost, rivals), default=0)
        if not (rivals and (more := self.starts.with_nuclei(2, ceiling))):
            return rivals
        found, failures = [self._lowest(rivals, COMPARISONS[0], self.seen)], 0
        for number in count(3):
            with suppress(Stalled):
                found.append(self._lowest(more, COMPARISONS[0], self.seen, cost(found[0])))
            failures = (failures + 1) * (cost(found[-1]) >= min(map(cost, found[:-1]), default=0))
            # Untimed, each further nucleus adds its barrier, unless nuclei help one another.
            hopeless = not self.transition.timed and cost(found[-1]) > _HOPELESS * cost(found[0])
            if failures >= 2 or hopeless or not (more := self.starts.with_nuclei(number, ceiling)):
                break
        return found

    def _climb(self, start: End, end: End, hint: Array | None) -> Stage | None:
        starts = self.starts._replace(transition=self.transition.between(start, end))
        try:
            return self._lowest(starts.afresh(hint), COMPARISONS[-1], [])[0]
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

    def _advanced(
        self, step: Callable[[Stage, float, Watch], Stage], itinerary: Itinerary, tol: float
    ) -> Itinerary:
        for index, stage in enumerate(itinerary):
            before, after = itinerary[:index], itinerary[index + 1 :]
            itinerary = (*before, step(stage, tol, partial(self._watch, before, after)), *after)
        return itinerary

    def _watch(self, before: Itinerary, after: Itinerary, stage: Stage, residual: float) -> None:
        whole = (*before, stage, *after)
        self.monitor.record(cost(whole), residual, lambda: stages.route_of(whole))

    def _lowest(
        self, rivals: list[Itinerary], least: float, seen: list[Itinerary], known: float = np.inf
    ) -> Itinerary:
        """Refine all rivals roughly, and as far as ``least`` those that are too close to tell.

        The losers are added to ``seen``. ``known`` is the cost of a route found before.
        """
        if not rivals:
            raise Stalled(None)
        for tol in (*(tol for tol in COMPARISONS if tol > least), least):
            if len(rivals) == 1 and tol > max(least, COMPARISONS[-1]):
                continue
            survivors: list[Itinerary] = []
            failures = []
            for rival in rivals:
                ceiling = _HOPELESS * min([known, *map(cost, survivors)])
                try:
                    step = partial(stages.approached, ceiling=ceiling)
                    survivors.append(self._advanced(step, rival, tol))
                except Stalled as stalled:
                    failures.append((stalled.bound if len(rival) == 1 else np.inf, stalled))
            survivors.sort(key=cost)
            for bound, failure in failures:
                if not survivors or bound < _CLEARLY_LOWER * cost(survivors[0]):
                    raise failure
            limit = cost(survivors[0]) + _IN_THE_RUNNING * tol * abs(cost(survivors[0]))
            seen += [rival for rival in survivors if cost(rival) > limit]
            rivals = distinct(self.transition, [r for r in survivors if cost(r) <= limit])
            if len(rivals) == 1 and tol <= COMPARISONS[-1]:
                break
        seen += rivals[1:]
        return rivals[0]

    def _concluded(self, itinerary: Itinerary) -> Route:
        route = stages.route_of(itinerary)
        checks = [stage.checked for stage in itinerary if stage.checked]
        route.error = sum(check.error for check in checks)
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
