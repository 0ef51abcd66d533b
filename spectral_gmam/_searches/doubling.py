"""The methods that keep to equally spaced images, taken to a tolerance by doubling them."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from .._discretization.model import Sizes
from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics.polylines import arc_lengths, equalized
from .._ends.end import End
from .._paths.elements import Path
from .._paths.monitor import Monitor
from .._relaxation import original, steps, strings
from .._relaxation.polygon import Polygon
from .._routes import passes
from .._routes.route import Route, climbed
from .._routes.transition import Transition
from .._starts import guesses, relaxing
from .._starts.guesses import Guess, guess_from
from .._status import Halt, Status
from .._symbolic.graph import Array
from .search import Search

_ROUGH = 3e-4
_MOST_IMAGES = 20_000
_WINDOW, _PATIENCE = 50, 3000
_CHECK_ITERATIONS = 3000


class Relaxation:
    """Relaxes the climb on N, 2N, … images and extrapolates its action in 1/N².

    A small gradient proves little in a flat valley and nothing on a ridge. So the error is
    measured against one solve by Newton's method, which has no other part in the result.
    """

    def __init__(
        self, transition: Transition, monitor: Monitor, method: str, step: float | None, seed: int
    ) -> None:
        self.transition, self.monitor = transition, monitor
        self.method, self.step, self.seed = method, step, seed
        self.end: End = transition.ends[1]
        self.crossing: passes.Crossing | None = None

    def _route(self, polygon: Polygon) -> Route:
        transition, found = self.transition, self.crossing
        descent = found and passes.sketched(transition, found, self.end, transition.ends[1])
        return climbed(polygon, polygon.value, self.end, descent)

    def finish(self, guess: Guess | None, images: int | None) -> Route:
        transition, tol = self.transition, self.transition.tol
        polygon = self._pinned(self._first(guess, images or guesses.IMAGES))
        check: Route | None = None
        previous, gaps = None, [np.inf] * 3
        while True:
            polygon = self._relaxed(polygon, 0.01 * tol)
            for _ in range(3):
                if (trimmed := self._trimmed(polygon)) is not None:
                    polygon = self._relaxed(trimmed, 0.01 * tol)
            estimate = polygon.value + (polygon.value - (previous or polygon.value)) / 3
            check = check or self._checked(polygon)
            gaps.append(abs(estimate - check.action))
            budget = tol * polygon.scale
            if gaps[-1] <= max(budget - check.error, 0.3 * budget):
                break
            if gaps[-1] > 0.5 * gaps[-4] or 2 * len(polygon.images) > _MOST_IMAGES:
                raise Halt(Status.STALLED)
            system, previous = polygon.lagrangian.system, polygon.value
            sizes = transition.model.rung(system.sizes, check.system.sizes)
            if sizes == system.sizes:
                polygon = self._like(polygon, system, _doubled(polygon.images))
            else:
                polygon, previous = self._transferred(polygon, sizes), None
        route = self._route(polygon)
        route.action = estimate
        route.error, route.residual = gaps[-1] + check.error, self.monitor.history[-1].residual
        route.conclude(transition, budget, check.suggested)
        return route

    def _first(self, guess: Guess | None, count: int) -> Polygon:
        transition, found = self.transition, []
        system = transition.model.system(transition.model.full) if self.step else None
        polygons = guesses.polygons(
            transition, guess, np.random.default_rng(self.seed), count, system
        )
        for polygon in polygons[: 1 if self.step else None]:
            lagrangian = polygon.lagrangian
            last = 1e-3 * transition.tol * lagrangian.noise_scale
            while lagrangian.shift > last:
                polygon = polygon if self.step else self._relaxed(polygon, 10 * _ROUGH)
                lagrangian = lagrangian.regularized(max(lagrangian.shift / 100, last))
                polygon = Polygon(lagrangian, polygon.images, polygon)
            found.append(self._relaxed(polygon, _ROUGH))
        return min(found, key=lambda polygon: polygon.value)

    def _iterates(self, polygon: Polygon) -> Iterator[tuple[Polygon, float]]:
        if self.method == "original":
            return original.descent(polygon, self.step)
        return steps.plain(polygon, self.step) if self.step else relaxing.accelerated(polygon)

    def _relaxed(self, polygon: Polygon, goal: float) -> Polygon:
        """Iterate until the gain of one step, and that of the last fifty, are below ``goal``."""
        recent: deque[float] = deque(maxlen=_WINDOW)
        least, idle = np.full(2, np.inf), 0
        iterates = self._iterates(polygon) if polygon.value < np.inf else iter(())
        for polygon, residual in relaxing.watched(iterates, self.monitor, self._route):
            recent.append(polygon.value)
            idle = 0 if (np.array([polygon.value, residual]) < least).any() else idle + 1
            least = np.minimum(least, [polygon.value, residual])
            if idle > _PATIENCE:
                raise Halt(Status.DIVERGED if self.step else Status.STALLED)
            if (
                residual < goal
                and len(recent) == _WINDOW
                and np.ptp(recent) < 10 * goal * polygon.scale
            ):
                return polygon
        # Only the accelerated iteration ends by finding no lower path.
        if self.step or self.method == "original" or not recent:
            raise Halt(Status.DIVERGED)
        return polygon

    def _like(self, polygon: Polygon, system: System, images: Array) -> Polygon:
        return Polygon(self.transition.lagrangian(system, images, polygon.lagrangian), images)

    def _pinned(self, polygon: Polygon) -> Polygon:
        """End the polygon on its saddle, if it has one: a corner would spoil the extrapolation."""
        transition, system, images = self.transition, polygon.lagrangian.system, polygon.images
        costs, durations = dot(polygon.motion.momenta, polygon.chords), np.diff(polygon.times)
        if not (goal := transition.end(1, system)).attracts:
            return polygon
        if cut := passes.over_saddle(transition, system, Path(images, durations), costs, goal, []):
            climb = cut[0].with_ends(images[0], cut[1].end.state).nodes
        else:
            # A polygon can leave a separatrix early at almost no cost. A string follows it down.
            string = Path(strings.settled(polygon.lagrangian, images), durations)
            if not (cut := passes.over_saddle(transition, system, string, costs, goal, [])):
                return polygon
            summit = np.searchsorted(np.cumsum(costs), 0.995 * costs.sum())
            climb = np.vstack([images[: summit + 2], cut[1].end.state])
        self.crossing, self.end = cut[1], cut[1].end
        return self._like(polygon, cut[1].end.system, equalized(climb, len(images)))

    def _trimmed(self, polygon: Polygon) -> Polygon | None:
        """Cut off a tail that only translates the saddle, and pin the saddle where it is met."""
        if self.crossing is None or not self.transition.mobile.any():
            return None
        system, images = polygon.lagrangian.system, polygon.images
        last, saddle = passes.first_meeting(system, images, 1.5 * polygon.lengths.mean())
        if np.linalg.norm(saddle - images[-1]) < 0.3 * polygon.lengths.mean():
            return None
        self.end = self.end.at(saddle)
        climb = np.vstack([images[: last + 1], saddle])
        return self._like(polygon, system, equalized(climb, len(images)))

    def _transferred(self, polygon: Polygon, sizes: Sizes) -> Polygon:
        old = polygon.lagrangian.system
        system = self.transition.model.system(sizes).moving(old.frame)
        ends = self.transition.states(system)
        if self.crossing is not None:
            if (end := self.end.on(system)) is None:
                raise Halt(Status.STALLED)
            self.end, system, ends[1] = end, end.system, end.state
        path = Path(system.received(polygon.images, old), np.diff(polygon.times)).with_ends(*ends)
        return self._like(polygon, system, path.nodes)

    def _checked(self, polygon: Polygon) -> Route:
        transition = self.transition
        guess = guess_from(transition.model, self._route(polygon))
        return Search(
            transition, Monitor(_CHECK_ITERATIONS), self.seed, 0.3 * transition.tol
        ).minimum([guess])


def _doubled(images: Array) -> Array:
    lengths = arc_lengths(images)
    doubled = CubicSpline(lengths, images)(np.linspace(0, lengths[-1], 2 * len(images) - 1))
    doubled[[0, -1]] = images[[0, -1]]
    return doubled
