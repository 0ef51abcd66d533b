"""Refines rival routes until they can be told apart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._paths.monitor import Monitor
from . import stages
from .likeness import Merged, Trails, distinct
from .lingering import cut_at_a_cycle
from .stages import Itinerary, Stage, Stalled, Watch, cost
from .transition import Transition

# Rivals are refined to these tolerances in turn. Those within so many of the lowest go on.
COMPARISONS, _IN_THE_RUNNING = (3e-2, 3e-3), 5
# A rival that costs this many times the lowest is followed no further.
HOPELESS = 1.3
# A route that has stalled is not passed over if it is known to be lower by this factor.
_CLEARLY_LOWER = 0.99
_MOST_RIDES = 8


@dataclass
class Contest:
    transition: Transition
    monitor: Monitor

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

    def _riding(self, rival: Itinerary, tol: float) -> Itinerary:
        """Let a route ride for ever on each cycle along which it has made a few turns."""
        for _ in range(_MOST_RIDES):
            if (cut := cut_at_a_cycle(rival)) is None:
                break
            try:
                cut = self._advanced(stages.approached, cut, tol)
            except Stalled:
                break
            if cost(cut) > (1 + tol) * cost(rival):
                break
            rival = cut
        return rival

    def _lowest(
        self, rivals: list[Itinerary], least: float, seen: list[Itinerary], whole: bool = False
    ) -> Itinerary:
        best, *others = self._contenders(rivals, least, seen, whole=whole)
        seen += others
        return best

    def _contenders(
        self,
        rivals: list[Itinerary],
        least: float,
        seen: list[Itinerary],
        known: float = np.inf,
        trails: Trails | None = None,
        whole: bool = False,
    ) -> list[Itinerary]:
        """Refine all rivals roughly, and as far as ``least`` those that are too close to tell.

        Those are returned, the lowest first, and the losers added to ``seen``. ``known`` is the
        cost of a route found before. A rival that joins one of the ``trails`` is dropped. If they
        are ``whole`` routes, they may be cut into more stages.
        """
        if not rivals:
            raise Stalled(None)
        for tol in (*(tol for tol in COMPARISONS if tol > least), least):
            if len(rivals) == 1 and tol > max(least, COMPARISONS[-1]):
                continue
            survivors: list[Itinerary] = []
            failures = []
            for rival in rivals:
                ceiling = HOPELESS * min([known, *map(cost, survivors)])
                try:
                    with (trails or Trails(self.transition)).followed() as visit:
                        step = partial(stages.approached, ceiling=ceiling, visit=visit)
                        survivors.append(self._advanced(step, rival, tol))
                except Merged:
                    pass
                except Stalled as stalled:
                    failures.append((stalled.bound if len(rival) == 1 else np.inf, stalled))
            if whole and tol == max(least, COMPARISONS[-1]):
                survivors = [self._riding(rival, tol) for rival in survivors]
            survivors.sort(key=cost)
            for bound, failure in failures:
                if not survivors or bound < _CLEARLY_LOWER * cost(survivors[0]):
                    raise failure
            if not survivors:
                raise Stalled(None)
            limit = cost(survivors[0]) + _IN_THE_RUNNING * tol * abs(cost(survivors[0]))
            seen += [rival for rival in survivors if cost(rival) > limit]
            rivals = distinct(self.transition, [r for r in survivors if cost(r) <= limit])
            if len(rivals) == 1 and tol <= COMPARISONS[-1]:
                break
        return rivals
