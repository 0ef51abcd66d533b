"""Sweeps a front out from the start, and then from each fixed point and cycle that it has met.

Every cheapest path is a ray from the last such limit that it passes, and every ray is a true path.
So the quasipotential is the lowest of all the sheets that these fronts sweep.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._discretization.space import dot
from .._dynamics import limits
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import refine, refine_all
from .._dynamics.flow import Limit
from .._errors import ConvergenceError
from .._symbolic.graph import Array
from . import front as fronts
from .front import Front
from .progress import Progress
from .raster import FARTHEST, Raster, Shadows
from .rays import NUDGE, Rays, momenta, places
from .sources import first_front

# A front begins, and ends, at this share of the spacing from a limit.
_RADIUS = 0.15
# Rays that pass a saddle misjudge its action by their squared distance, and must come nearer.
_AT_A_SADDLE = 1 / 3
# A ray waits while it has so many times the least action of its front. It may never be needed.
_AHEAD, _ABOVE = 1000, 10
# A step aims at this separation, is taken again above that one, and grows by at most this factor.
_AIMED, _REJECTED, _GROWTH = 0.7, 1.3, 2
# A ray that moves less than this share of that radius in a step has come to rest.
_RESTING = 1e-4
# Off the grid, the rim need only be neared to this many cubed spacings, as the error goes.
_OFF_THE_GRID = 10
# A front is mended after up to so many steps, and sooner if that adds this share of its rays.
_LONGEST_STRIDE, _STRETCHED = 6, 0.1
_MOST_STEPS, _MOST_RAYS = 60_000, 300_000
# It is progress if the least action, or the distance from a limit, changes by these factors.
_DEARER, _FURTHER = 2, 1.02
# A ray is calm, and may be near a limit, if its momentum is this small a share of the usual.
_CALM = 0.02
# A step of a front takes as long as that of so many more rays.
_OVERHEAD = 500
_GUESSES = 256
# Once the grid is full, rays outside the box may multiply the work by this factor without lowering
# the sum of its values by that share.
_FRUITLESS, _LOWER = 4, 1e-6
_LOOK_EVERY, _FIRST_LOOK_FOR_CYCLES, _CANDIDATES = 8, 64, 4


@dataclass(eq=False)
class Source:
    """A limit, with the least action at which it has been reached."""

    limit: Limit
    action: float = np.inf
    swept: bool = False


class March:
    """``spacing`` is the longest edge of a front, where the box has half width 1.

    ``work`` counts the steps of single rays.
    """

    def __init__(
        self, dynamics: Rays, axes: Sequence[Array], spacing: float, known: Sequence[Limit]
    ) -> None:
        self.dynamics, self.spacing, self.radius = dynamics, spacing, _RADIUS * spacing
        self.raster, self.shadows = Raster(axes, dynamics.is_defined), Shadows(len(axes), spacing)
        self.sources = [Source(limit) for limit in known]
        self.sources[0].action = 0.0
        self._scale = float(np.linalg.norm(dynamics.frame, axis=1).max())
        self._stranded: list[Array] = []
        self._landing: list[Array] = []
        self._steepest, self.work, self._useful = 0.0, 0, 0

    def look_for_fixed_points(self) -> None:
        """Add those in and near the box. A front can pass one between two looks."""
        dynamics, conserved = self.dynamics, self.sources[0].limit.conserved
        guesses = np.random.default_rng(0).uniform(-1, 1, (_GUESSES, len(dynamics.frame)))
        states = dynamics.origin + fronts.FINE_REGION * guesses @ dynamics.frame
        found = (
            refine_all(dynamics.system, states, self._scale, conserved) - dynamics.origin
        ) @ dynamics.inverse
        found = found[np.abs(found).max(axis=1) < 2 * fronts.FINE_REGION]
        for place in found[np.unique((found / self.radius).round(), True, axis=0)[1]]:
            state = dynamics.origin + place @ dynamics.frame
            self._add(
                refine(dynamics.system, state, self._scale, conserved, self.radius * self._scale)
            )

    def run(self) -> Array:
        """Return the least actions from the first known limit, infinite where out of reach."""
        # The lowest front moves first, so that the values it finds can cut the others short.
        levels: dict[Iterator[float], float] = {}
        total = np.inf
        while total == np.inf or self.work < _FRUITLESS * self._useful:
            waiting = [s for s in self.sources if not s.swept and s.action < np.inf]
            for source in sorted(waiting, key=lambda source: source.action):
                if source.action <= min([self.raster.highest, *levels.values()]):
                    levels[self._sweep(source)], source.swept = source.action, True
            if not levels and self._slide_along_the_rim():
                continue
            if not levels:
                break
            sweep = min(levels, key=levels.__getitem__)
            levels[sweep] = next(sweep, np.inf)
            if levels[sweep] == np.inf:
                del levels[sweep]
            if (latest := self.raster.total) < (1 - _LOWER) * total:
                total, self._useful = latest, self.work
        if self._stranded:
            self.raster.fill(np.vstack(self._stranded), self.spacing)
        return self.raster.values

    def _slide_along_the_rim(self) -> bool:
        """Let the flow take the cheapest ray on the rim to a fixed point there."""
        waiting = [source for source in self.sources if source.action == np.inf]
        if not (waiting and self._landing):
            return False
        rays, self._landing = np.vstack(self._landing), []
        ray = self.dynamics.landed(rays[[rays[:, -1].argmin()]])
        orbit = limits.first_steps(
            self.dynamics.system, self.dynamics.states(ray)[0], self._scale, backward=False
        )
        for source in waiting:
            if limits.distance(source.limit, orbit.states).min() < self.spacing * self._scale:
                source.action = float(ray[0, -1])
        return True

    def _sweep(self, source: Source) -> Iterator[float]:
        """Move the front of a source, yielding its least action every few steps."""
        if (first := first_front(source.limit, self.dynamics, self.radius)) is None:
            return
        inner, outer, simplices = first
        inner[:, -1] += source.action
        outer[:, -1] += source.action
        simplices = np.sort(simplices, axis=1)
        self.raster.paint(
            np.vstack([inner, outer]), fronts.swept(simplices, simplices + len(inner))
        )
        rays, rates = self.dynamics.settled(outer)
        steps = self.radius / 100 / np.linalg.norm(places(rates), axis=1)
        front, ceilings = Front(rays, rates, steps, simplices), (np.inf, np.inf)
        cycles_due, progress, painted = _FIRST_LOOK_FOR_CYCLES, Progress(), 0.0
        count, stride, due = 0, 1, _LOOK_EVERY
        while count < _MOST_STEPS:
            level, before = max(_AHEAD * front.rays[:, -1].min(), _ABOVE * painted), len(front.rays)
            front = fronts.refined(front, self.dynamics, self.spacing, level)
            if len(front.rays) > _MOST_RAYS:
                break
            stretched = len(front.rays) > (1 + _STRETCHED) * before
            stride = max(stride // 2, 1) if stretched else min(stride + 1, _LONGEST_STRIDE)
            front = self._pruned(self._advanced(front, level, stride), source, ceilings)
            if progress.has_ended(count := count + stride):
                stuck = front.rays[:, -1] <= level
                self._stranded.append(front.rays[stuck])
                front = front.keeping(front.simplices[~stuck[front.simplices].any(axis=1)])
            if not len(front.simplices):
                return
            if count < due:
                continue
            ceilings, due = (self.raster.highest, self.raster.highest_on_edge), count + _LOOK_EVERY
            painted = self.raster.highest_so_far
            self._measure(front, source, partial(progress.note, count))
            if self._look_for_limits(front, source, count >= cycles_due):
                cycles_due = 3 * count // 2
            yield float(front.rays[:, -1].min())
        raise ConvergenceError(
            "The rays did not settle: the flow may be chaotic, very stiff or very weakly damped "
            "here. Choose a smaller region, or use sg.solve for single states."
        )

    def _measure(self, front: Front, source: Source, note: Callable[..., None]) -> None:
        """Note how much ground a front has won, and how far its slow spirals have got."""
        if (np.abs(places(front.rays)).max(axis=1) < 1).any():
            self._useful = self.work
        note("ground", self.shadows.lowered, 1)
        note("action", front.rays[:, -1].min() - source.action, _DEARER)
        for other in self.sources:
            gap = np.linalg.norm(self._offsets(front.rays, other.limit), axis=1).min()
            if gap < 1:
                note(other, gap if other is source else 1 / (gap + self.radius / 10), _FURTHER)

    def _advanced(self, front: Front, level: float, stride: int) -> Front:
        """Move the rays below an action by some steps of their own, and paint what they sweep."""
        rays, rates, steps, simplices = front
        trail, self.work = [rays], self.work + stride * (len(rays) + _OVERHEAD)
        for _ in range(stride):
            moved, new_rates = self.dynamics.settled(self.dynamics.advanced(rays, rates, steps))
            sizes = fronts.separation(rays, rates, moved, new_rates, self.spacing, False)
            defined = np.isfinite(new_rates.sum(axis=1) + moved[:, -1])
            sizes = np.where(defined, sizes, 4 * _REJECTED)
            held = ~(sizes < _REJECTED) | (rays[:, -1] > level)
            held |= (resting := self._rest(rates, steps))
            moved[held], new_rates[held] = rays[held], rates[held]
            steps = steps * np.where(resting, 0, np.minimum(_AIMED / (sizes + 1e-12), _GROWTH))
            trail.append(rays := moved)
            rates = new_rates
        targets = fronts.collapses(Front(rays, rates, steps, simplices), self.spacing)
        trail[-1] = rays[targets]
        layers = np.vstack(
            np.sort(simplices, axis=1) + len(rays) * np.arange(stride)[:, None, None]
        )
        self.raster.paint(np.vstack(trail), fronts.swept(layers, layers + len(rays)))
        simplices = np.sort(targets[simplices], axis=1)
        return Front(rays, rates, steps, simplices[np.diff(simplices, axis=1).all(axis=1)])

    def _rest(self, rates: Array, steps: Array) -> Array:
        return np.linalg.norm(places(rates), axis=1) * steps < _RESTING * self.radius

    def _pruned(self, front: Front, source: Source, ceilings: tuple[float, float]) -> Front:
        """Drop the simplices that have nothing more to add.

        ``ceilings`` are the actions above which a ray lowers no value, from within the grid and
        from outside it.
        """
        rays, rates, steps, simplices = front
        lost = ~(np.isfinite(rates).all(axis=1) & (np.abs(places(rays)).max(axis=1) < FARTHEST))
        alive = np.flatnonzero(~lost)
        done = rays[:, -1] > np.where(self.raster.covers(rays), *ceilings)
        done[alive] |= self.shadows.hide(rays[alive])
        # A ray at rest on an edge stays in the front, since those beside it may pass.
        near = np.where(
            self.raster.covers(rays), NUDGE, max(NUDGE, _OFF_THE_GRID * self.spacing**3)
        )
        if (landing := self.dynamics.at_the_rim(rays, near) & ~lost & (steps > 0)).any():
            self._landing.append(rays[landing])
            steps[landing] = 0
        ended = self._rest(rates, steps)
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
        gaps, slopes = np.linalg.norm(offsets, axis=1), momenta(rays[arrived])
        saddle = 0 < other.limit.index < other.limit.system.size - isinstance(other.limit, Cycle)
        near = gaps < self.radius * (_AT_A_SADDLE if saddle else 1)
        # The rest of the way is free, or else a quadratic climb. For a ray that is not so near,
        # that is a guess, to be made on the safe side in case no other comes nearer.
        rest = ~near * gaps * np.linalg.norm(slopes, axis=1) - dot(slopes, offsets) / 2
        actions = rays[arrived, -1] + rest * bool(other.limit.index)
        if not other.swept:
            other.action = float(np.min(actions[gaps < 2 * self.radius], initial=other.action))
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
