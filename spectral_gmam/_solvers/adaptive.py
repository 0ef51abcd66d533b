"""Newton descent on ever better meshes and bases, until the action is known to the tolerance."""

from __future__ import annotations

import math

import numpy as np

from .. import _memory
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Sizes
from .._discretization.system import System, dot
from .._spectral.line import along
from .._symbolic.graph import Array
from . import flow, mesh, plateaus, saddles
from .elements import Path, node_times
from .equilibria import Equilibrium
from .functional import Action
from .monitor import Monitor
from .newton import Newton, Outcome
from .route import Route
from .saddles import Crossing
from .status import Halt, Status
from .transition import ROUGH, Transition

_MOST_ROUNDS = 80
_MOST_ELEMENTS = 3000
_STEPS_PER_ROUND = 30
# The share of the error of a mesh below which descent on it stops.
_SLACK = 0.2
_SMALLEST_SHIFT = 1e-13
# Shares of the tolerance.
_PATH, _SPACE, _BIAS, _DESCENT = 0.3, 0.45, 0.1, 0.02


class Refinement:
    """One path on its way to the tolerance.

    ``action`` holds the present path. Once ``crossing`` is set, that path ends at the saddle.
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
        self.transition, self.monitor, rng = transition, monitor, np.random.default_rng(seed)
        self.model = transition.model
        self.newton = Newton(transition.timed, transition.mobile, rng, self._report)
        self.crossing: Crossing | None = None
        self.rejected: list[Equilibrium] = []
        self.calibration = 1.0
        self.space_error: float | None = None
        self.suggested: Sizes = ()
        self._reached: tuple[float, Outcome] | None = None
        self._rounds, self._rings = 0, True
        self._adopt_nearest(path, lagrangian)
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

    def _report(self, action: Action, residual: float) -> None:
        crossing = self.crossing
        self.monitor.record(
            action.value, residual, lambda: saddles.route(action, action.corrected, crossing)
        )

    def _adopt(self, path: Path, lagrangian: Lagrangian | None = None) -> bool:
        """Move to another path, unless it leaves the domain of H."""
        lagrangian = lagrangian or self.action.lagrangian
        points = len(path.durations) * (path.degree + 3)
        floats = 25 * points * lagrangian.system.grid.weights.size * self.model.trace.count
        _memory.require(floats, "Resolving this path", "Use a larger tol or fewer points")
        action = Action(lagrangian, path)
        if action.value < np.inf:
            self.action = action
        return action.value < np.inf

    def _adopt_nearest(self, path: Path, lagrangian: Lagrangian | None = None) -> None:
        """Move to another path, straightening the elements that overshoot the domain of H."""
        lagrangian = lagrangian or self.action.lagrangian
        if not self._adopt(path, lagrangian) and not self._adopt(
            mesh.inside(lagrangian, path), lagrangian
        ):
            raise Halt(Status.STALLED)

    def _minimize(self, tolerance: float, share: float = 0.0, frozen: bool = False) -> Outcome:
        outcome = self.newton.minimize(self.action, tolerance, _STEPS_PER_ROUND, share, frozen)
        self.action = outcome.action
        return outcome

    def approach(self, tol: float) -> Outcome:
        """Refine the mesh until its estimated error is within its share of ``tol``."""
        if self._reached and self._reached[0] <= tol and self._reached[1].action is self.action:
            return self._reached[1]
        error, share = np.inf, _SLACK
        while True:
            self._rounds += 1
            if self._rounds > _MOST_ROUNDS or len(self.action.path.durations) > _MOST_ELEMENTS:
                raise Halt(Status.STALLED)
            self._pin()
            outcome = self._minimize(_DESCENT * tol, share)
            action = self.action
            errors, ringing = self.calibration * outcome.errors, np.zeros(1)
            if self._rings or errors.sum() < _PATH * tol * action.scale:
                ringing, swelling = mesh.resonances(outcome.terms)
                errors = np.minimum(errors * swelling, np.maximum(errors, 0.1 * action.scale))
                self._rings = bool(ringing.any())
            error, previous = float(errors.sum()) / action.scale, error
            # An error that a finer mesh has not reduced may be one that only descent can.
            share = _SLACK if error < 0.5 * previous else share / 30
            sizes = self.model.outgrown(
                self.system, action.path.nodes, ROUGH * self.transition.spread
            )
            if sizes != self.system.sizes:
                self._change_system(sizes)
                continue
            if not outcome.converged and self._rounds % 3:
                continue
            goal = max(0.7 * _PATH * tol, min(error, 1.0) / 1000)
            lagrangian = self._less_regularized(max(_BIAS * tol, 0.3 * goal))
            if error > _PATH * tol:
                self._adopt_nearest(
                    mesh.refined(action.path, errors, goal * action.scale, ringing), lagrangian
                )
            elif lagrangian is not action.lagrangian:
                self._adopt_nearest(action.path, lagrangian)
            elif outcome.converged:
                self._reached = (tol, outcome)
                return outcome

    def _less_regularized(self, allowed: float) -> Lagrangian:
        action, lagrangian = self.action, self.action.lagrangian
        if action.bias <= allowed * action.scale:
            return lagrangian
        biases = np.array([action.shift_bias, action.viscous_bias])
        factors = np.clip(0.4 * allowed * action.scale / (biases + 1e-300), [0.02, 0.1], 1)
        if factors[0] < 1 and lagrangian.shift < _SMALLEST_SHIFT * lagrangian.noise_scale:
            raise Halt(Status.UNREACHABLE if action.bias > 0.1 * action.scale else Status.STALLED)
        return lagrangian.regularized(*factors * [lagrangian.shift, lagrangian.viscosity])

    @property
    def outline(self) -> Array:
        """Many states along the whole route."""
        climb = saddles.dense(self.action.path)[1]
        return np.vstack(
            [climb, *(leg.states for leg in (self.crossing.legs if self.crossing else ()))]
        )

    def _pin(self) -> None:
        """End the path on its saddle, or on the plateau before it, as soon as one is near."""
        if self.crossing is not None or self.transition.timed:
            return
        transition, system, path = self.transition, self.system, self.action.path
        cut = plateaus.crossed(transition, system, path)
        cut = cut or saddles.crossed(
            transition, system, path, self.action.by_element, self.rejected
        )
        if cut is not None:
            self._adopt_on(cut[1].saddle.system, *cut)
        while self.crossing and plateaus.is_ripple(transition, self.crossing.saddle):
            self._change_system(self.model.rung(self.model.above(self.system.sizes)))
        if cut is not None or self._rounds == 1:
            first = transition.equilibrium(0, self.system) if self._rounds == 1 else None
            last = self.crossing.goal if self.crossing else None
            self._adopt_nearest(mesh.with_waits(self.action.path, first, last))

    def _adopt_on(self, system: System, path: Path, crossing: Crossing | None) -> None:
        lagrangian = self.action.lagrangian
        if system is not self.system:
            lagrangian = self.transition.lagrangian(system, path.nodes, lagrangian)
        self._adopt_nearest(path, lagrangian)
        self.crossing = crossing

    def _whole_path(self) -> Path:
        """Return the climb and all that follows it, on elements."""
        path = self.action.path
        images, times = path.nodes, node_times(path.times, path.degree)
        for leg in self.crossing.legs if self.crossing else ():
            images = np.vstack([images, leg.states[1:]])
            times = np.append(times, times[-1] + leg.times[1:])
        return mesh.fitted(images, times, path.degree)

    def _unpin(self) -> None:
        """Take the descent back into the path, for want of a saddle that leads to the end."""
        assert self.crossing is not None
        self.rejected.append(self.crossing.saddle)
        self._adopt_on(self.system, self._whole_path(), None)

    def _change_system(self, sizes: Sizes) -> bool:
        """Move to another resolution, and tell whether the mesh has come along unchanged."""
        transition, old, known = self.transition, self.system, self.crossing
        system, self.space_error = self.model.system(sizes).moving(old.frame), None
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
            self._unpin()
        system = crossing.saddle.system if crossing else system
        start, end = transition.ends(system)
        path = Path(system.received(self.action.path.nodes, old), self.action.path.durations)
        self._adopt_on(system, path.with_ends(start, crossing.entry if crossing else end), crossing)
        return crossing is not None or known is None

    def _resolve_space(self, tol: float) -> None:
        """Climb the ladder of resolutions until a rung changes the action by little.

        The durations are stationary, so leaving them alone misses only a change of second order.
        """

        def move(sizes: Sizes) -> Outcome:
            intact = self._change_system(sizes)
            return self._minimize(_DESCENT * tol, frozen=True) if intact else self.approach(tol)

        self._minimize(_DESCENT * tol, frozen=True)
        while self.space_error is None:
            coarse, crossing, system = self.action, self.crossing, self.system
            before = saddles.route(coarse, coarse.value, crossing).action
            outcome, finer = move(self.model.above(system.sizes)), self.system
            after = saddles.route(self.action, self.action.value, self.crossing).action
            change = (abs(after - before) + outcome.decrease) / coarse.scale
            unseen = np.less(finer.sizes, self.transition.required)
            wanting = unseen | (
                _shares(self.action, system) * change > _SPACE * tol / 1.5 / len(unseen)
            )
            sizes = self.model.rung(tuple(np.add(system.sizes, wanting)))
            if not wanting.any() and self.model.rung(finer.sizes) == finer.sizes:
                self.space_error = change
            elif sizes == system.sizes:
                self.action, self.crossing, self.space_error = coarse, crossing, 1.5 * change
                growth = np.clip(
                    1.2 * math.log(tol / 10) / math.log(min(change + 1e-300, 0.1)), 1.5, 4
                )
                wanted = np.where(
                    wanting, 8 * np.ceil(growth * np.array(sizes) / 8), self.model.full
                )
                self.suggested = tuple(int(size) for size in wanted)
            elif sizes != finer.sizes:
                move(sizes)

    def finish(self, tol: float) -> Route:
        """Reach ``tol``, and measure the error by solving again, longer and at a higher degree."""
        while True:
            outcome = self.approach(tol)
            if self.space_error is None and self.system.sizes:
                self._resolve_space(tol)
            coarse = self.action
            estimate = float(outcome.errors.sum())
            self._adopt_nearest(self._with_waits(coarse.path.with_degree(coarse.path.degree + 2)))
            outcome = self._minimize(2 * _DESCENT * tol)
            fine, space = self.action, (self.space_error or 0.0) * coarse.scale
            space += self.crossing.crawl.error if self.crossing and self.crossing.crawl else 0
            change = abs(coarse.corrected - fine.corrected) + outcome.decrease
            change = max(change, 2 * float(outcome.errors.sum()))
            budget = tol * fine.scale
            if outcome.converged and change + fine.bias <= max(
                budget - space, (1 - _SPACE) * budget
            ):
                if self._descends():
                    break
                self._unpin()
            else:
                self.calibration = max(
                    2 * self.calibration, min(change / (estimate + 1e-300), 30 * self.calibration)
                )
                if fine.path.degree > 8:
                    self._adopt_nearest(fine.path.with_degree(coarse.path.degree))
        route = saddles.route(fine, fine.corrected, self.crossing)
        route.error, route.residual = change + fine.bias + space, outcome.decrease / fine.scale
        route.conclude(budget, self.suggested)
        return route

    def _with_waits(self, path: Path) -> Path:
        if self.transition.timed:
            return path
        first, last = (self.transition.equilibrium(side, self.system) for side in (0, 1))
        return mesh.with_waits(path, first, self.crossing.goal if self.crossing else last, least=1)

    def _descends(self) -> bool:
        """Confirm on the final resolution that the saddle leads to the end."""
        if self.crossing is None or self.crossing.crawl or saddles.is_small(self.system):
            return True
        saddle, orbit, _ = self.crossing
        precise = None
        if saddle.index == 1:
            precise = flow.descent(saddle, orbit.states[-1], self.transition.scale, flow.PRECISE)
        self.crossing = Crossing(saddle, precise or orbit)
        return precise is not None


def _shares(action: Action, coarse: System) -> Array:
    """Return which part of what a finer system adds to a path lies along each axis."""
    system, nodes = action.lagrangian.system, action.path.nodes
    energies = []
    for axis, (old, new) in enumerate(zip(coarse.grid.lines, system.grid.lines, strict=True)):
        modes = system.modes(nodes)
        kept = along(
            old.transfer(new),
            along(new.transfer(old), modes, axis - len(system.sizes)),
            axis - len(system.sizes),
        )
        energies.append(
            np.sum(system.vectors(modes - kept) ** 2 * action.lagrangian.rates) + 1e-300
        )
    return np.array(energies) / sum(energies)
