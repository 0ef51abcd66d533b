"""Sweeps a front out from the start, and then from each fixed point and cycle that it has met.

Every cheapest path is a ray from the last such limit that it passes, and every ray is a true path.
So the quasipotential is the lowest of all the sheets that these fronts sweep.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._discretization.space import dot
from .._dynamics import limits
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import refine
from .._dynamics.flow import Limit
from .._errors import ConvergenceError
from .._symbolic.graph import Array
from . import front as fronts
from .front import Front
from .raster import FARTHEST, Raster, Shadows
from .rays import Rays, momenta, places
from .sources import first_front

# A front begins, and ends, at this share of the spacing from a limit.
_RADIUS = 0.05
# A step aims at this separation, is taken again above that one, and grows by at most this factor.
_AIMED, _REJECTED, _GROWTH = 0.7, 1.3, 2
# A ray that moves less than this share of the spacing in a step has come to rest at an edge.
_RESTING = 1e-4
_MOST_STEPS, _MOST_RAYS = 60_000, 300_000
# A sweep ends after so many steps that reach nothing new, nor raise the action by this factor.
_PATIENCE, _PROGRESS = 200, 2
# A ray is calm, and may be near a limit, if its momentum is this small a share of the usual.
_CALM = 0.02
_LOOK_EVERY, _FIRST_LOOK_FOR_CYCLES, _CANDIDATES = 8, 64, 4


@dataclass(eq=False)
class Source:
    """A limit, with the least action at which it has been reached."""

    limit: Limit
    action: float = np.inf
    swept: bool = False


class March:
    """``spacing`` is the longest edge of a front, where the box has half width 1."""

    def __init__(
        self, dynamics: Rays, axes: Sequence[Array], spacing: float, known: Sequence[Limit]
    ) -> None:
        self.dynamics, self.spacing, self.radius = dynamics, spacing, _RADIUS * spacing
        self.raster, self.shadows = Raster(axes, dynamics.is_defined), Shadows(len(axes), spacing)
        self.sources = [Source(limit) for limit in known]
        self.sources[0].action = 0.0
        self._scale = float(np.linalg.norm(dynamics.frame, axis=1).max())
        self._stranded: list[Array] = []
        self._steepest = 0.0

    def run(self) -> Array:
        """Return the least actions from the first known limit, infinite where out of reach."""
        while waiting := [
            s for s in self.sources if not s.swept and s.action < self.raster.highest
        ]:
            self._sweep(min(waiting, key=lambda source: source.action))
        if self._stranded:
            self.raster.fill(np.vstack(self._stranded), self.spacing)
        return self.raster.values

    def _sweep(self, source: Source) -> None:
        source.swept = True
        if (first := first_front(source.limit, self.dynamics, self.radius)) is None:
            return
        inner, outer, simplices = first
        inner[:, -1] += source.action
        outer[:, -1] += source.action
        self.raster.paint(fronts.swept(inner, outer, simplices))
        rays, rates = self.dynamics.settled(outer)
        steps = self.radius / 100 / np.linalg.norm(places(rates), axis=1)
        front, ceilings = Front(rays, rates, steps, simplices), (np.inf, np.inf)
        cycles_due, progressed, ground, gain = _FIRST_LOOK_FOR_CYCLES, 0, 0, 0.0
        for count in range(1, _MOST_STEPS):
            front = fronts.refined(front, self.dynamics, self.spacing)
            if len(front.rays) > _MOST_RAYS:
                break
            front = self._pruned(self._advanced(front), source, ceilings)
            if not len(front.simplices) or count > progressed + _PATIENCE:
                self._stranded.append(front.rays)
                return
            if count % _LOOK_EVERY:
                continue
            ceilings = self.raster.highest, self.raster.highest_on_edge
            gained = float(front.rays[:, -1].min()) - source.action
            if self.shadows.lowered > ground or gained > _PROGRESS * gain:
                progressed, ground, gain = count, self.shadows.lowered, max(gain, gained)
            if self._look_for_limits(front, source, count >= cycles_due):
                cycles_due = 3 * count // 2
        raise ConvergenceError(
            "The rays did not settle: the flow may be chaotic, very stiff or very weakly damped "
            "here. Choose a smaller region, or use sg.solve for single states."
        )

    def _advanced(self, front: Front) -> Front:
        """Move every ray by its own step, and paint what the front sweeps."""
        rays, rates, steps, simplices = front
        moved, new_rates = self.dynamics.settled(self.dynamics.advanced(rays, rates, steps))
        sizes = fronts.separation(rays, rates, moved, new_rates, self.spacing)
        sizes = np.where(np.isfinite(new_rates).all(axis=1), sizes, 4 * _REJECTED)
        failed = ~(sizes < _REJECTED)
        moved[failed], new_rates[failed] = rays[failed], rates[failed]
        steps = steps * np.minimum(_AIMED / (sizes + 1e-12), _GROWTH)
        targets = fronts.collapses(Front(moved, new_rates, steps, simplices), self.spacing)
        self.raster.paint(fronts.swept(rays, moved[targets], simplices))
        simplices = np.sort(targets[simplices], axis=1)
        return Front(moved, new_rates, steps, simplices[np.diff(simplices, axis=1).all(axis=1)])

    def _pruned(self, front: Front, source: Source, ceilings: tuple[float, float]) -> Front:
        """Drop the simplices that have nothing more to add.

        ``ceilings`` are the actions above which a ray lowers no value, from within the grid and
        from outside it.
        """
        rays, rates, steps, simplices = front
        lost = ~(np.isfinite(rates).all(axis=1) & (np.abs(places(rays)).max(axis=1) < FARTHEST))
        lost |= ~(np.linalg.norm(places(rates), axis=1) * steps > _RESTING * self.radius)
        alive = np.flatnonzero(~lost)
        done = rays[:, -1] > np.where(self.raster.covers(rays), *ceilings)
        done[alive] |= self.shadows.hide(rays[alive])
        ended = np.zeros(len(rays), bool)
        for other in self.sources:
            if other is not source:
                ended[alive] |= self._arrived(rays[alive], other)
        torn = lost[simplices].any(axis=1) | ended[simplices].all(axis=1)
        stranded = rays[np.unique(simplices[torn])]
        self._stranded.append(stranded[np.isfinite(stranded).all(axis=1)])
        return front.keeping(simplices[~(torn | (done | ended)[simplices].all(axis=1))])

    def _offsets(self, rays: Array, limit: Limit) -> Array:
        """Return the ways to rays from the nearest states of a limit."""
        states = self.dynamics.states(rays)
        nearest = limit(limit.nearest(states)[0]) if isinstance(limit, Cycle) else limit.state
        return (states - nearest) @ self.dynamics.inverse

    def _arrived(self, rays: Array, other: Source) -> Array:
        """Tell which rays have reached another source, and lower its action by theirs."""
        arrived = np.linalg.norm(momenta(rays), axis=1) < 10 * _CALM * self._steepest
        if not (isinstance(other.limit, Cycle) and self._steepest):
            arrived[:] = True
        if not arrived.any():
            return arrived
        offsets = self._offsets(rays[arrived], other.limit)
        near = dot(offsets, offsets) < self.radius**2
        actions = rays[arrived, -1] - dot(momenta(rays[arrived]), offsets) / 2
        if not other.swept:
            other.action = float(np.min(actions[near], initial=other.action))
        arrived[arrived] = near
        return arrived

    def _look_for_limits(self, front: Front, source: Source, cycles: bool) -> bool:
        """Add the limits near which rays linger. Tell whether a cycle was looked for in vain."""
        slopes, system = np.linalg.norm(momenta(front.rays), axis=1), self.dynamics.system
        inside = np.abs(places(front.rays)).max(axis=1) < 1
        self._steepest = max(self._steepest, np.median(slopes[inside]) if inside.any() else 0)
        calm = front.rays[np.argsort(slopes)[: np.count_nonzero(slopes <= _CALM * self._steepest)]]
        for known in self.sources:
            if len(calm):
                gaps = np.linalg.norm(self._offsets(calm, known.limit), axis=1)
                calm = calm[gaps > (3 if known is source else 1) * self.spacing]
        if not len(calm):
            return False
        states, conserved = self.dynamics.states(calm), source.limit.conserved
        ways = np.linalg.pinv(system.jacobians(states)) @ system.drift(states)[..., None]
        lengths = np.linalg.norm(ways[..., 0] @ self.dynamics.inverse, axis=1)
        nearest = np.argsort(lengths)[:_CANDIDATES]
        for state in states[nearest[lengths[nearest] < self.spacing]]:
            self._add(refine(system, state, self._scale, conserved, 2 * self.spacing * self._scale))
        return (
            cycles
            and system.size > 1
            and not self._add(limits.cycle_near(system, states[0], self._scale, conserved))
        )

    def _add(self, limit: Limit | None) -> bool:
        if limit is None:
            return False
        gaps = [limits.distance(known.limit, limit.state) for known in self.sources]
        fresh = min(gaps) > self.radius * self._scale / 10
        self.sources += [Source(limit)] * bool(fresh)
        return bool(fresh)
