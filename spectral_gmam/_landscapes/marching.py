"""Sweeps a front out from the start, and then from each fixed point and cycle that it has met.

Every cheapest path is a ray from the last such limit that it passes, and every ray is a true path.
So the quasipotential is the lowest of all the sheets that these fronts sweep.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._dynamics.flow import Limit
from .._errors import ConvergenceError
from .._symbolic.graph import Array
from . import front as fronts
from .front import Front
from .progress import Progress
from .raster import FARTHEST, Raster, Shadows
from .rays import NUDGE, Rays, places
from .sources import first_front
from .stations import Source, Stations

# A front begins, and ends, at this share of the spacing from a limit.
_RADIUS = 0.15
# A ray waits while its action is so many times the least of its front, and so many times the
# highest on the grid. It may never be needed.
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
# A step of a front takes as long as that of so many more rays.
_OVERHEAD = 500
# Once the grid is full, rays outside the box may multiply the work by this factor without lowering
# the sum of its values by that share.
_FRUITLESS, _LOWER = 4, 1e-6
_LOOK_EVERY, _FIRST_LOOK_FOR_CYCLES = 8, 64


class March:
    """``spacing`` is the longest edge of a front, where the box has half width 1.

    ``work`` counts the steps of single rays.
    """

    def __init__(
        self, dynamics: Rays, axes: Sequence[Array], spacing: float, known: Sequence[Limit]
    ) -> None:
        self.dynamics, self.spacing, self.radius = dynamics, spacing, _RADIUS * spacing
        self.raster, self.shadows = Raster(axes, dynamics.is_defined), Shadows(len(axes), spacing)
        self.stations = Stations(dynamics, known, spacing, self.radius)
        self.sources = self.stations.sources
        self._stranded: list[Array] = []
        self.work = self._useful = 0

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
            if not levels and self.stations.slide_along_the_rim():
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
            if self.stations.look_near(front, source, count >= cycles_due):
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
            gap = np.linalg.norm(self.stations.offsets(front.rays, other.limit), axis=1).min()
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
        near = np.where(
            self.raster.covers(rays), NUDGE, max(NUDGE, _OFF_THE_GRID * self.spacing**3)
        )
        if (landing := self.dynamics.at_the_rim(rays, near) & ~lost & (steps > 0)).any():
            self.stations.landing.append(rays[landing])
            steps[landing] = 0
        # A ray at rest stays in the front, since those beside it may pass.
        ended = self._rest(rates, steps)
        for other in self.sources:
            if other is not source:
                ended[alive] |= self.stations.reached(rays[alive], other)
        torn = lost[simplices].any(axis=1) | ended[simplices].all(axis=1)
        stranded = rays[np.unique(simplices[torn])]
        self._stranded.append(stranded[np.isfinite(stranded).all(axis=1)])
        return front.keeping(simplices[~(torn | (done | ended)[simplices].all(axis=1))])
