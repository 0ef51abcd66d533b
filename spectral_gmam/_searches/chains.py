"""The cheapest chains of legs through an atlas, by Dijkstra's method. Each leg is costed once."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .._dynamics import limits
from .._dynamics.cycles import Cycle
from .._dynamics.flow import Limit, Orbit
from .._ends.cycle import OnCycle
from .._ends.end import End
from .._ends.fixed_point import FixedPoint
from .._routes.passes import Crossing
from .._routes.stages import Itinerary, Stage, cost
from .._symbolic.graph import Array
from .atlas import Atlas

# Returns the lowest stage between two ends, roughly. The states are a hint at its course.
Climber = Callable[[End, End, Array | None], Stage | None]

# Rough costs are out by less than this factor, so chains within it of the best are kept.
_MARGIN = 1.03
_MOST_CHAINS = 4
# Limits within this share of the scale of one another are one.
_SAME = 1e-3


class _Chain(NamedTuple):
    """Stages that lead to ``here``, or if there are none yet, the free orbit that does."""

    here: End
    stages: Itinerary = ()
    lead: Orbit | None = None


class Chains(NamedTuple):
    """``direct`` is the best route that was found without the atlas, if any."""

    atlas: Atlas
    climb: Climber
    direct: Itinerary | None

    def cheapest(self) -> list[Itinerary]:
        """Return the routes found, lowest first. Only promising ones climb further."""
        origin, goal = self.atlas.transition.ends
        bound, order = cost(self.direct) if self.direct else np.inf, count()
        queue = [(0.0, next(order), _Chain(origin))]
        left: list[End] = []
        found: list[Itinerary] = []
        while queue and len(found) < _MOST_CHAINS:
            spent, _, chain = heapq.heappop(queue)
            if chain.here is goal:
                found, bound = [*found, chain.stages], min(bound, spent)
            elif not any(self._is(end, chain.here.limit) for end in left):
                left.append(chain.here)
                climbs = self._climbs(chain) if spent < _MARGIN * bound else ()
                for longer in (*climbs, *self._descents(chain)):
                    heapq.heappush(queue, (cost(longer.stages), next(order), longer))
        return list(filter(None, found))

    def _is(self, end: End, limit: Limit | None) -> bool:
        if end.limit is None or limit is None:
            return False
        return bool(limits.distance(limit, end.state) < _SAME * self.atlas.transition.scale)

    def _end(self, limit: Limit, near: Array) -> End:
        transition = self.atlas.transition
        if self._is(transition.ends[1], limit):
            return transition.ends[1]
        if isinstance(limit, Cycle):
            return OnCycle(limit, float(limit.nearest(near)[0]))
        return FixedPoint(transition, limit, sliding=bool(limit.index))

    def _climbs(self, chain: _Chain) -> Iterator[_Chain]:
        """Yield the chains that are one climb longer."""
        here, stages, _ = chain
        goal = self.atlas.transition.ends[1]
        if not goal.attracts and (stages or chain.lead or not self.direct):
            yield from self._climbed(chain, goal, None)
        if here.attracts:
            assert here.limit is not None
            for top, _, orbit in self.atlas.exits(here.limit, goal):
                if stages or chain.lead or not self._is_costed(top):
                    yield from self._climbed(
                        chain, self._end(top, orbit.states[0]), orbit.states[::-1]
                    )

    def _descents(self, chain: _Chain) -> Iterator[_Chain]:
        """Yield the chains that are one descent longer."""
        here, stages, _ = chain
        for bottom, orbit in [] if here.attracts else self.atlas.descents(here):
            there = self._end(bottom, orbit.states[-1])
            if not stages:
                yield _Chain(there, (), orbit)
            else:
                crossing = Crossing(here, orbit, precise=False)
                yield _Chain(
                    there, (*stages[:-1], replace(stages[-1], goal=there, crossing=crossing))
                )

    def _is_costed(self, top: Limit) -> bool:
        """Tell whether the direct route is a single climb to a pass, or to its mirror image."""
        transition, summit = self.atlas.transition, self.direct and self.direct[0].leg.end.point
        if not summit or isinstance(top, Cycle):
            return False
        twins = [summit.state, *(each(summit.state) for each in transition.mirrors(top.system))]
        family, near = transition.family(top), _SAME * transition.scale
        if not any(family.holds(twin, near) for twin in twins):
            return False
        bottoms = [link.bottom for link in self.atlas.links if link.top is top]
        return all(
            self._is(end, top) or any(self._is(end, b) for b in bottoms) for end in transition.ends
        )

    def _climbed(self, chain: _Chain, there: End, hint: Array | None) -> Iterator[_Chain]:
        if (stage := self.climb(chain.here, there, hint)) is not None:
            yield _Chain(there, (*chain.stages, replace(stage, lead=chain.lead)))
