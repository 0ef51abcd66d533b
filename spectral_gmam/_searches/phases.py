"""Routes to a value of the observable under a drive: at a given time, or at the best phase."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from .._routes import stages
from .._routes.contest import COMPARISONS, HOPELESS
from .._routes.stages import Itinerary, Stalled, cost
from .drives import DrivenSearch
from .levels import LevelSearch
from .periods import PeriodicSearch

# A period is sampled finely enough to tell a few harmonics apart.
_PHASES, _PHASES_IN_SPACE = 12, 6
_MOST_TRIALS = 20
# The share of the tolerance that a step in the duration must gain.
_GAIN = 0.03


@dataclass
class DrivenLevelSearch(LevelSearch, DrivenSearch):
    """A path may also cross a barrier early, when that is cheap, and wait on top of it."""

    def _candidates(self) -> list[Itinerary]:
        return super()._candidates() + self._blended()


@dataclass
class PhaseSearch(LevelSearch, PeriodicSearch):
    """The transition's duration is only a first one. The best is sought within a period of it."""

    @property
    def _spacing(self) -> float:
        return self._period / (_PHASES_IN_SPACE if self.transition.model.full else _PHASES)

    def _candidates(self) -> list[Itinerary]:
        """Return the best route near each phase that is cheaper than those beside it."""
        assert self.transition.duration is not None
        found: list[Itinerary] = []
        for number in range(round(self._period / self._spacing)):
            transition = self.transition.lasting(self.transition.duration + number * self._spacing)
            search = LevelSearch(transition, self.monitor, self.seed, self.tol)
            with suppress(Stalled):
                found.append(search._lowest(search._candidates(), COMPARISONS[-1], []))
        costs = np.array([cost(each) for each in found])
        dips = (costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1))
        hopeful = np.flatnonzero(dips & (costs < HOPELESS**2 * costs.min(initial=np.inf)))
        return [self._timed(self._earlier(found[index]), COMPARISONS[-1]) for index in hopeful]

    def _earlier(self, late: Itinerary) -> Itinerary:
        """Let a route compete with those that switch long before they end."""
        search = DrivenSearch(late[0].transition, self.monitor, self.seed, self.tol)
        return self._lowest([late, *search._blended()], COMPARISONS[-1], [])

    def _finished(self, best: Itinerary) -> Itinerary:
        return super()._finished(self._timed(best, self.tol))

    def _timed(self, best: Itinerary, tol: float) -> Itinerary:
        """Lengthen or shorten a route while that pays, and then seek the best duration nearby."""
        best = self._advanced(stages.approached, best, tol)

        def lasting(duration: float) -> float:
            nonlocal best
            (stage,) = best
            path = stage.leg.path
            path = replace(path, durations=path.durations * duration / path.times[-1])
            leg = replace(stage.leg, duration=duration, rounds=0).with_path(path)
            trial = self._advanced(stages.approached, (replace(stage, leg=leg),), tol)
            best = min(best, trial, key=cost)
            return cost(trial)

        for sign in (1, -1):
            before = np.inf
            while before - cost(best) > _GAIN * tol * best[0].leg.action.scale:
                before = cost(best)
                lasting(best[0].leg.path.times[-1] + sign * self._spacing)
        # The least cost may lie in a corner, as at the edge of a square wave.
        options = {"xatol": tol * self._spacing, "maxiter": _MOST_TRIALS}
        bounds = best[0].leg.path.times[-1] + self._spacing * np.array([-1, 1])
        minimize_scalar(lasting, bounds=bounds, method="bounded", options=options)
        return best
