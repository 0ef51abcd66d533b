"""One path as Newton's method holds it: its mesh, its resolution, and the saddle that ends it."""

from __future__ import annotations

from copy import copy

import numpy as np

from .. import _memory
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Sizes
from .._discretization.system import System, dot
from .._symbolic.graph import Array
from . import flow, mesh, plateaus, saddles
from .elements import Path, node_times, without_long_waits
from .equilibria import Equilibrium
from .functional import Action
from .monitor import Monitor
from .newton import Newton, Outcome
from .route import Warm
from .saddles import Crossing
from .status import Halt, Status
from .transition import Transition

_STEPS_PER_ROUND = 30
_MEETING = 0.01


class Climb:
    """``action`` holds the present path. Once ``crossing`` is set, that path ends at the saddle.

    ``spare`` is the number of quadrature points on an element, beyond its degree.
    """

    action: Action

    def __init__(
        self,
        transition: Transition,
        lagrangian: Lagrangian,
        path: Path,
        monitor: Monitor,
        seed: int,
    ) -> None:
        self.transition, self.model, self.monitor = transition, transition.model, monitor
        rng = np.random.default_rng(seed)
        self.newton = Newton(transition.timed, transition.mobile, rng, self._report)
        self.crossing: Crossing | None = None
        self.rejected: list[Equilibrium] = []
        self.spare = lagrangian.spare
        self.adopt_nearest(path, lagrangian)
        if not (self.model.trace.quadratic or self.model.trace.rates):
            speeds = np.sqrt(dot(self.action.velocities, self.action.velocities))
            # The median is that of the ordinary motion, whatever jumps there are.
            viscosity = 0.03 * self.action.scale / (np.median(speeds) * path.length + 1e-300)
            self._adopt(self.action.path, lagrangian.regularized(lagrangian.shift, viscosity))

    @property
    def system(self) -> System:
        return self.action.lagrangian.system

    @property
    def total(self) -> float:
        """The action of the whole route."""
        return saddles.route(self.action, self.action.corrected, self.crossing).action

    @property
    def upper_bound(self) -> float:
        """What the route costs at most, even if the path has exploited its discretization."""
        return self.total + 10 * (
            self.action.bias + float(mesh.quadrature_errors(self.action).sum())
        )

    @classmethod
    def warmed(
        cls, transition: Transition, warm: Warm, monitor: Monitor, seed: int
    ) -> Climb | None:
        """Take over the mesh of a nearby problem, if its ends are still near."""
        model = transition.model
        if len(warm.frame) != len(transition.mobile) or len(warm.sizes) != len(model.full):
            return None
        system = model.system(warm.sizes).moving(warm.frame * transition.mobile)
        if warm.modes.shape[1:] != system.shape or np.greater(warm.sizes, model.full).any():
            return None
        nodes, ends, crossing = system.vectors(warm.modes), transition.ends(system), None
        if warm.pinned:
            guess = Equilibrium(system, nodes[-1], transition.conserved(system, noisy=False))
            saddle = saddles.carried(transition, guess, system)
            if saddle is None or saddle.index != 1 or plateaus.is_flat(saddle):
                return None
            # A precise descent is checked at the end. Until then, a straight one will do.
            descent: flow.Orbit | None = flow.Orbit(
                np.arange(9.0), np.linspace(saddle.state, ends[1], 9)
            )
            if saddles.is_small(system):
                descent = flow.descent(saddle, ends[1], transition.scale, flow.PRECISE)
            if descent is None:
                return None
            system, ends[1], crossing = saddle.system, saddle.state, Crossing(saddle, descent)
        if np.linalg.norm(nodes[[0, -1]] - ends, axis=1).max() > 0.2 * transition.scale:
            return None
        path = Path(nodes, without_long_waits(warm.durations, 4)).with_ends(ends[0], ends[1])
        path = transition.timed_path(Path(transition.confined(system, path.nodes), path.durations))
        lagrangian = transition.lagrangian(system, path.nodes)
        if Action(lagrangian, path).value == np.inf:
            return None
        climb = cls(transition, lagrangian, path, monitor, seed)
        climb.crossing, climb.newton.damping = crossing, 1e-4
        return climb

    @property
    def warm(self) -> Warm | None:
        system, path, crossing = self.system, self.action.path, self.crossing
        if crossing and crossing.crawl:
            return None
        return Warm(
            system.sizes, system.frame, system.modes(path.nodes), path.durations, bool(crossing)
        )

    def _report(self, action: Action, residual: float) -> None:
        crossing = self.crossing
        self.monitor.record(
            action.value, residual, lambda: saddles.route(action, action.corrected, crossing)
        )

    def _adopt(self, path: Path, lagrangian: Lagrangian | None = None) -> bool:
        """Move to another path, unless it leaves the domain of H."""
        lagrangian = copy(lagrangian or self.action.lagrangian)
        lagrangian.spare = self.spare
        points = len(path.durations) * (path.degree + self.spare)
        floats = 25 * points * lagrangian.system.grid.weights.size * self.model.trace.count
        _memory.require(floats, "Resolving this path", "Use a larger tol or fewer points")
        action = Action(lagrangian, path)
        if action.value < np.inf:
            self.action = action
        return action.value < np.inf

    def adopt_nearest(self, path: Path, lagrangian: Lagrangian | None = None) -> None:
        """Move to another path, straightening the elements that overshoot the domain of H."""
        lagrangian = lagrangian or self.action.lagrangian
        if not self._adopt(path, lagrangian) and not self._adopt(
            mesh.inside(lagrangian, path), lagrangian
        ):
            raise Halt(Status.STALLED)

    def minimize(self, tolerance: float, share: float = 0.0, frozen: bool = False) -> Outcome:
        crossing, mobile = self.crossing, self.transition.mobile
        # A saddle may lie anywhere, because the descent can end in a free translation.
        self.newton.sliding = mobile | bool(crossing and crossing.goal)
        outcome = self.newton.minimize(self.action, tolerance, _STEPS_PER_ROUND, share, frozen)
        self.action, end = outcome.action, outcome.action.path.nodes[-1]
        if crossing and not mobile.all() and not np.array_equal(end, crossing.entry):
            self.crossing = saddles.moved(self.transition, crossing, end)
        return outcome

    @property
    def outline(self) -> Array:
        """Many states along the whole route."""
        climb = saddles.dense(self.action.path)[1]
        return np.vstack(
            [climb, *(leg.states for leg in (self.crossing.legs if self.crossing else ()))]
        )

    def pin(self, fresh: bool) -> None:
        """End the path on its saddle, or on the plateau before it, as soon as one is near."""
        if self.crossing is not None or self.transition.timed:
            self._trim()
            return
        transition, system, path = self.transition, self.system, self.action.path
        cut = plateaus.crossed(transition, system, path)
        cut = cut or saddles.crossed(
            transition, system, path, self.action.by_element, self.rejected
        )
        if cut is not None:
            self._adopt_on(cut[1].saddle.system, *cut)
        while self.crossing and plateaus.is_ripple(transition, self.crossing.saddle):
            self.change_system(self.model.rung(self.model.above(self.system.sizes)))
        if cut is not None or fresh:
            first = transition.equilibrium(0, self.system) if fresh else None
            last = self.crossing.goal if self.crossing else None
            self.adopt_nearest(mesh.with_waits(self.action.path, first, last))

    def _trim(self) -> None:
        """Pin the saddle where the path first meets it, if the path goes on to slide it far."""
        if not (self.crossing and self.crossing.goal and len(self.system.periods)):
            return
        path, near = self.action.path, _MEETING * self.transition.scale
        places, images = saddles.dense(path)
        index, saddle = saddles.first_meeting(self.system, images, near)
        if np.linalg.norm(saddle - images[index]) < 2 * near < np.linalg.norm(saddle - images[-1]):
            crossing = saddles.moved(self.transition, self.crossing, saddle)
            self._adopt_on(self.system, saddles.cut(path, places[index], saddle), crossing)

    def _adopt_on(self, system: System, path: Path, crossing: Crossing | None) -> None:
        lagrangian = self.action.lagrangian
        if system is not self.system:
            lagrangian = self.transition.lagrangian(system, path.nodes, lagrangian)
        self.adopt_nearest(path, lagrangian)
        self.crossing = crossing

    def _whole_path(self) -> Path:
        """Return the climb and all that follows it, on elements."""
        path = self.action.path
        images, times = path.nodes, node_times(path.times, path.degree)
        for leg in self.crossing.legs if self.crossing else ():
            images = np.vstack([images, leg.states[1:]])
            times = np.append(times, times[-1] + leg.times[1:])
        return mesh.fitted(images, times, path.degree)

    def unpin(self) -> None:
        """Take the descent back into the path, for want of a saddle that leads to the end."""
        assert self.crossing is not None
        self.rejected.append(self.crossing.saddle)
        self._adopt_on(self.system, self._whole_path(), None)

    def change_system(self, sizes: Sizes) -> bool:
        """Move to another resolution, and tell whether the mesh has come along unchanged."""
        transition, old, known = self.transition, self.system, self.crossing
        system = self.model.system(sizes).moving(old.frame)
        crossing = known and (plateaus if known.crawl else saddles).transferred(
            transition, known, system
        )
        if known and not known.crawl and (crossing is None or plateaus.is_flat(crossing.saddle)):
            # Too few modes roughen a plateau into many saddles.
            whole = self._whole_path()
            whole = Path(system.received(whole.nodes, old), whole.durations)
            if cut := plateaus.crossed(
                transition, system, whole.with_ends(*transition.ends(system))
            ):
                self._adopt_on(system, *cut)
                return False
        if known and crossing is None:
            self.unpin()
        system = crossing.saddle.system if crossing else system
        start, end = transition.ends(system)
        path = Path(system.received(self.action.path.nodes, old), self.action.path.durations)
        self._adopt_on(system, path.with_ends(start, crossing.entry if crossing else end), crossing)
        # The new modes are far from their balance, where the exact matrix is indefinite.
        self.newton.exact = False
        return crossing is not None or known is None

    def descends(self) -> bool:
        """Confirm on the final resolution that the saddle leads to the end."""
        if self.crossing is None or self.crossing.crawl or saddles.is_small(self.system):
            return True
        saddle, orbit, _ = self.crossing
        precise = None
        if saddle.index == 1:
            precise = flow.descent(saddle, orbit.states[-1], self.transition.scale, flow.PRECISE)
        self.crossing = Crossing(saddle, precise or orbit)
        return precise is not None

    def with_waits(self, path: Path) -> Path:
        if self.transition.timed:
            return path
        first, last = (self.transition.equilibrium(side, self.system) for side in (0, 1))
        ends = [first, self.crossing.goal if self.crossing else last]
        for side, (end, near) in enumerate((path.nodes[:2], path.nodes[:-3:-1])):
            # On the edge of the region where the noise is defined, H has no derivatives.
            beyond = end + 1e-6 * (end - near)
            if not np.isfinite(self.system.at(beyond[None]).at_rest.energy).all():
                ends[side] = None
        return mesh.with_waits(path, ends[0], ends[1], least=1)
