"""Other routes of the same action, for a prefactor to count. No symmetry need explain them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._ends.fixed_point import FixedPoint
from .._errors import ProblemError
from .._relaxation.polygon import IMAGES
from .._routes import passes
from .._routes.contest import COMPARISONS, HOPELESS
from .._routes.route import Route
from .._routes.stages import Stage, Stalled
from .._starts.guesses import BEND, bent, line
from .._starts.relaxing import roughly_relaxed
from .._symbolic.graph import Array
from . import atlas
from .levels import LevelSearch
from .search import Search

# Actions that agree within so many of their errors are of one order.
TIED = 10
# A rough action is out by less than this factor.
_ROUGHLY = 1.02
# Climbs are one within this share of the scale, or within so many times √tol.
_APART, _BLURRED = 0.03, 10
_POINTS = 1000
# The search ends when so many starts in a row have found nothing new.
_PATIENCE = 4


@dataclass
class Ties(Search):
    """``known`` are the states along climbs that have been counted. It may grow meanwhile."""

    known: list[Array] = field(default_factory=list)

    def beside(self, route: Route) -> Iterator[Route]:
        """Yield the routes that are as low as one, and not yet known."""
        failures = 0
        for stage in self._alternatives(route.action):
            other = None
            with suppress(Stalled, ProblemError):
                other = stage and self._tied(stage, route)
            if other:
                yield other
            if (failures := 0 if other else failures + 1) >= _PATIENCE:
                return

    def _tied(self, stage: Stage, route: Route) -> Route | None:
        (stage,) = self._contenders([(stage,)], COMPARISONS[-1], [], route.action)[0]
        if stage.leg.cost > _ROUGHLY * route.action or self._is_known(stage):
            return None
        other = self._concluded(finished := self._finished((stage,)))
        tied = abs(other.action - route.action) <= TIED * (other.error + route.error)
        return other if tied and len(finished) == 1 and not self._is_known(finished[0]) else None

    def _is_known(self, stage: Stage) -> bool:
        """Compare curves as sets, since two solves of one spiral differ in its innermost turns."""
        shape = stage.leg.system.invariants
        climb = equalized(shape(passes.dense(stage.leg.path)[1]), _POINTS)
        near = max(_APART, _BLURRED * self.tol**0.5) * np.linalg.norm(np.ptp(climb, axis=0))
        return any(
            KDTree(equalized(other, _POINTS)).query(climb)[0].max() < near
            for other in map(shape, self.known)
            if np.linalg.norm(other[-1] - climb[-1]) < near
        )

    def _alternatives(self, action: float) -> Iterator[Stage | None]:
        """Yield the low climbs to other passes between the two basins, and then bent lines."""
        transition, system = self.transition, self.transition.first_system
        if not 1 < system.size <= atlas.LARGEST:
            return
        (start, goal), near = transition.ends, _APART * transition.scale
        for top, _, orbit in (
            atlas.Atlas(transition).exits(start.limit, goal) if start.limit else []
        ):
            new = all(np.linalg.norm(climb[-1] - top.state) > near for climb in self.known)
            if new and isinstance(top, Equilibrium):
                end = FixedPoint(transition, top)
                crossing = passes.crossing(transition, end, goal, precise=True)
                stage = crossing and self._climb(start, end, orbit.states[::-1])
                if stage and stage.leg.cost < _ROUGHLY * action:
                    yield replace(stage, goal=goal, crossing=crossing)
        straight = line(transition.states(system), IMAGES)
        while True:
            direction = self.starts.rng.standard_normal(system.size)
            for sign in (1, -1):
                polygon = bent(transition, system, straight, sign * direction, BEND)
                polygon = roughly_relaxed(polygon, self.monitor, HOPELESS * action)
                hopeful = polygon.value < HOPELESS * action
                yield self.starts.on_elements(polygon) if hopeful else None
            if system.size == 2:
                return


@dataclass
class LevelTies(Ties, LevelSearch):
    def _alternatives(self, action: float) -> Iterator[Stage | None]:
        return self._varied(*self._targets(), self.known)
