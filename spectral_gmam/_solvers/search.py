"""The default method: rival starts, and detours round points that are no true passes."""

import numpy as np

from .._discretization.lagrangian import Lagrangian
from . import saddles, starts, strings
from .adaptive import Refinement
from .climb import Climb
from .elements import Path
from .equilibria import Equilibrium
from .guesses import IMAGES, Guess
from .monitor import Monitor
from .relaxation import Polygon, equalized
from .route import Route
from .status import Halt, Status
from .transition import Transition

_COMPARISON_TOLERANCE, _CAREFUL = 3e-3, 1e-5
_MOST_DETOURS = 6
_WINDING, _MORE_STARTS = 10, 2
_KICK = 0.2


def _unlike_components(transition: Transition) -> bool:
    """Tell whether the noise differs hugely between components, as it does in mixed units.

    Damping then hides negative curvature from a descent that stops early.
    """
    system = transition.first_system
    lagrangian = Lagrangian.near(system, transition.ends(system), noisy=False)
    variances = lagrangian.variances.reshape(system.trace.count, -1).max(axis=1)
    return bool(variances.max() > 1e3 * variances[variances > 0].min(initial=np.inf))


class Search:
    """Takes several paths as far as is needed to tell them apart, and finishes the lowest."""

    def __init__(self, transition: Transition, monitor: Monitor, seed: int, tol: float) -> None:
        if tol > _CAREFUL and _unlike_components(transition):
            tol = _CAREFUL
        self.transition, self.monitor, self.seed, self.tol = transition, monitor, seed, tol
        self.degree = 4 if tol > 1e-7 else 6
        self._rng = np.random.default_rng(seed)
        self._examined: list[Equilibrium] = []

    def minimum(self, guesses: list[Guess | None]) -> Route:
        self.monitor.undecided = len(guesses) > 1
        rivals = [rival for guess in guesses for rival in self._rivals(guess)]
        if len(rivals) == 1 and guesses[0] is not None and guesses[0].warm is not None:
            # A sweep follows one branch, and looks for others itself.
            rivals[0].climb.minimize(0.1 * self.tol, frozen=True)
            return rivals[0].finish(self.tol)
        best = self._lowest(rivals)
        # Spirals have a local minimum for each way of counting the turns.
        if guesses[-1] is None and best.climb.action.path.length > _WINDING * self.transition.scale:
            self.monitor.undecided = True
            for _ in range(_MORE_STARTS):
                best = self._lowest([*self._rivals(None), best])
        self.monitor.undecided = False
        route = None
        for _ in range(_MOST_DETOURS):
            if detours := self._detours(best):
                winner = self._challenged(best, detours)
                best, route = winner, route if winner is best else None
            elif route is None:
                route = best.finish(self.tol)
            else:
                break
        return route or best.finish(self.tol)

    def _refinement(self, lagrangian: Lagrangian, path: Path) -> Refinement:
        path = self.transition.timed_path(path)
        return Refinement(Climb(self.transition, lagrangian, path, self.monitor, self.seed))

    def _rivals(self, guess: Guess | None) -> list[Refinement]:
        if (
            guess
            and guess.warm
            and (climb := Climb.warmed(self.transition, guess.warm, self.monitor, self.seed))
        ):
            return [Refinement(climb)]
        paths = starts.first_paths(self.transition, guess, self.degree, self.monitor, self._rng)
        return [self._refinement(*start) for start in paths]

    def _challenged(self, holder: Refinement, detours: list[Refinement]) -> Refinement:
        """Return the lowest, looking closer if a detour leads by no more than the errors."""
        winner = self._lowest([*detours, holder])
        lead = holder.climb.total - winner.climb.total
        if winner is holder or lead > 2 * holder.error:
            return winner
        if self._lowest([holder], self.tol).climb.total <= winner.climb.total:
            return holder
        return self._lowest([winner, holder], self.tol)

    def _lowest(self, rivals: list[Refinement], tol: float = _COMPARISON_TOLERANCE) -> Refinement:
        survivors, stalled = [], []
        for rival in rivals:
            try:
                rival.approach(max(self.tol, tol))
                survivors.append(rival)
            except Halt as halt:
                if halt.status is not Status.STALLED:
                    raise
                stalled.append(rival.climb.upper_bound)
        best = min(survivors, key=lambda rival: rival.climb.total, default=None)
        # A path that is known to be lower must not be passed over because it is harder.
        if best is None or min(stalled, default=np.inf) < 0.99 * best.climb.total:
            raise Halt(Status.STALLED)
        return best

    def _detours(self, refinement: Refinement) -> list[Refinement]:
        """Return rivals that pass either side of a point with several unstable directions.

        A path over such a point can be a local minimum of the action, but a string slides off.
        """
        transition, system = self.transition, refinement.climb.system
        known = [system.received(point.state, point.system) for point in self._examined]
        fresh = [
            point
            for point in saddles.summits(transition, system, refinement.climb.action.path)
            if all(np.linalg.norm(point.state - state) > 0.02 * transition.scale for state in known)
        ]
        if not fresh or transition.timed:
            return []
        summit = max(fresh, key=lambda point: point.index)
        self._examined.append(summit)
        images = equalized(refinement.climb.outline, IMAGES)
        top = int(np.linalg.norm(images[1:-1] - summit.state, axis=1).argmin()) + 1
        tangent = images[top + 1] - images[top - 1]
        direction = summit.unstable_direction(self._rng)
        direction -= tangent * (direction @ tangent) / (tangent @ tangent)
        bump = np.interp(np.arange(len(images)), [0, top, len(images) - 1], [0, 1, 0])
        push = np.outer(bump, _KICK * transition.scale * direction / np.linalg.norm(direction))
        lagrangian = transition.lagrangian(system, images)
        polygons = []
        for sign in (1, -1):
            string = strings.settled(lagrangian, images + sign * push)
            polygons.append(
                Polygon(transition.lagrangian(transition.comoving(system, string), string), string)
            )
        paths = starts.relaxed(transition, polygons, self.degree, self.monitor)
        return [self._refinement(*start) for start in paths]
