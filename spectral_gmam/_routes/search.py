"""The default method: takes rival routes as far as is needed to tell them apart."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._paths.monitor import Monitor
from .._status import Halt, Status
from . import detours, stages, starts
from .guesses import Guess
from .route import Route, Warm, joined
from .stages import Stage, Stalled
from .transition import Transition

# The stages of one route, from start to end.
Itinerary = tuple[Stage, ...]

# Rivals are refined to these tolerances in turn. Those within so many of the lowest go on.
_COMPARISONS, _IN_THE_RUNNING = (3e-2, 3e-3), 5
_MOST_DETOURS = 6
# A route that has stalled is not passed over if it is known to be lower by this factor.
_CLEARLY_LOWER = 0.99


def cost(itinerary: Itinerary) -> float:
    return sum(stage.leg.cost for stage in itinerary)


class Search(NamedTuple):
    transition: Transition
    monitor: Monitor
    seed: int
    tol: float

    def minimum(self, guesses: Sequence[Guess | None]) -> Route:
        """Return the lowest route that some guesses lead to. None stands for the default ones."""
        rng, monitor = np.random.default_rng(self.seed), self.monitor
        monitor.undecided = len(guesses) > 1
        beginnings = starts.Starts(self.transition, self.tol, monitor, rng)
        rivals = [rival for guess in guesses for rival in beginnings.of(guess)]
        if len(rivals) == 1 and guesses[0] is not None and guesses[0].warm is not None:
            # A sweep follows one branch, and looks for others itself.
            return self._concluded(self._advanced(stages.finished, rivals[0], self.tol))
        monitor.undecided |= len(rivals) > 1
        best = self._lowest(rivals)
        monitor.undecided = False
        examined: list = []
        for _ in range(_MOST_DETOURS):
            if others := detours.around_summits(beginnings, best, examined):
                best = self._lowest([best, *others])
            elif best[0].checked is None:
                best = self._advanced(stages.finished, best, self.tol)
            else:
                break
        if best[0].checked is None:
            best = self._advanced(stages.finished, best, self.tol)
        return self._concluded(best)

    def _advanced(self, step: object, itinerary: Itinerary, tol: float) -> Itinerary:
        """Apply `stages.approached` or `stages.finished` to each stage."""
        assert callable(step)
        for index in range(len(itinerary)):
            before, after = itinerary[:index], itinerary[index + 1 :]
            itinerary = (
                *before,
                step(itinerary[index], tol, partial(self._watch, before, after)),
                *after,
            )
        return itinerary

    def _watch(self, before: Itinerary, after: Itinerary, stage: Stage, residual: float) -> None:
        whole = (*before, stage, *after)
        self.monitor.record(cost(whole), residual, lambda: _route(whole))

    def _lowest(self, rivals: list[Itinerary]) -> Itinerary:
        """Refine all rivals roughly, and fully those that are too close to tell apart."""
        for tol in (*(tol for tol in _COMPARISONS if tol > self.tol), self.tol):
            if len(rivals) == 1 and tol > _COMPARISONS[-1]:
                continue
            survivors, bounds = [], []
            for rival in rivals:
                try:
                    survivors.append(self._advanced(stages.approached, rival, tol))
                except Stalled as stalled:
                    bounds.append(stalled.bound if len(rival) == 1 else np.inf)
            survivors.sort(key=cost)
            if not survivors or min(bounds, default=np.inf) < _CLEARLY_LOWER * cost(survivors[0]):
                raise Halt(Status.STALLED)
            limit = (1 + _IN_THE_RUNNING * tol) * cost(survivors[0])
            rivals = [survivors[0], *(rival for rival in survivors[1:] if cost(rival) < limit)]
            rivals = starts.distinct(self.transition, rivals) if len(rivals) > 1 else rivals
            if len(rivals) == 1 and tol <= _COMPARISONS[-1]:
                break
        return rivals[0]

    def _concluded(self, itinerary: Itinerary) -> Route:
        route, checks = _route(itinerary), [stage.checked for stage in itinerary if stage.checked]
        route.error = sum(check.error for check in checks)
        route.residual = max(check.residual for check in checks)
        suggested = tuple(map(max, zip(*filter(None, (c.suggested for c in checks)), strict=True)))
        route.conclude(
            self.transition, self.tol * sum(c.leg.action.scale for c in checks), suggested
        )
        if len(itinerary) == 1:
            route.warm = Warm.of(checks[0].coarse, pinned=itinerary[0].crossing is not None)
        return route


def _route(itinerary: Itinerary) -> Route:
    return joined([stage.route for stage in itinerary], [stage.goal for stage in itinerary[:-1]])
