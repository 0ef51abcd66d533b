"""Newton descent on ever better meshes and bases, until the action is known to the tolerance."""

from __future__ import annotations

import math

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Sizes
from .._discretization.system import System
from .._spectral.line import along
from .._symbolic.graph import Array
from . import mesh, saddles
from .climb import Climb
from .functional import Action
from .newton import Outcome
from .route import Route, Warm
from .status import Halt, Status
from .transition import ROUGH

_MOST_ROUNDS = 80
_MOST_ELEMENTS = 3000
_MOST_SPARE_POINTS = 62
# The share of the error of a mesh below which descent on it stops.
_SLACK = 0.2
_SMALLEST_SHIFT = 1e-13
# Shares of the tolerance.
_PATH, _SPACE, _BIAS, _DESCENT = 0.3, 0.45, 0.1, 0.02


class Refinement:
    """Decides what a climb needs next, and when it is done.

    ``error`` is that of the mesh last reached, as estimated without a second solve.
    """

    def __init__(self, climb: Climb) -> None:
        self.climb, self.transition, self.model = climb, climb.transition, climb.model
        self.calibration, self.error = 1.0, np.inf
        self.space_error: float | None = None
        self.suggested: Sizes = ()
        self._reached: tuple[float, Outcome] | None = None
        self._warm: Warm | None = None
        self._rounds, self._rings = 0, True

    def approach(self, tol: float) -> Outcome:
        """Refine the mesh until its estimated error is within its share of ``tol``."""
        climb = self.climb
        if self._reached and self._reached[0] <= tol and self._reached[1].action is climb.action:
            return self._reached[1]
        error, share = np.inf, _SLACK
        while True:
            self._rounds += 1
            if self._rounds > _MOST_ROUNDS or len(climb.action.path.durations) > _MOST_ELEMENTS:
                raise Halt(Status.STALLED)
            climb.pin(fresh=self._rounds == 1)
            if self.transition.timed:
                climb.minimize(_DESCENT * tol, share, frozen=True)
            outcome = climb.minimize(_DESCENT * tol, share)
            action = climb.action
            errors, ringing = self._mesh_errors(outcome, tol, error)
            error, previous = float(errors.sum()) / action.scale, error
            # An error that a finer mesh has not reduced may be one that only descent can.
            share = _SLACK if error < 0.5 * previous else share / 30
            sizes = self.model.outgrown(
                climb.system, action.path.nodes, ROUGH * self.transition.spread
            )
            if sizes != climb.system.sizes:
                climb.change_system(sizes)
                self.space_error = None
                continue
            if not outcome.converged and self._rounds % 3:
                continue
            goal = max(0.7 * _PATH * tol, min(error, 1.0) / 1000)
            lagrangian = self._less_regularized(max(_BIAS * tol, 0.3 * goal))
            if error > _PATH * tol:
                self._remesh(errors, goal, ringing, min(error, 100 * tol))
                if lagrangian is not action.lagrangian:
                    climb.adopt_nearest(climb.action.path, lagrangian)
            elif lagrangian is not action.lagrangian:
                climb.adopt_nearest(action.path, lagrangian)
            elif outcome.converged:
                self._reached = (tol, outcome)
                self.error = error * action.scale + outcome.decrease + action.bias
                return outcome

    def _mesh_errors(self, outcome: Outcome, tol: float, previous: float) -> tuple[Array, Array]:
        """Return each element's error, and the pieces that it would need to ring freely."""
        action = outcome.action
        errors, ringing = self.calibration * outcome.errors, np.zeros(1)
        if self._rings or errors.sum() < _PATH * tol * action.scale:
            ringing, swelling = mesh.resonances(outcome.terms)
            errors = np.minimum(errors * swelling, np.maximum(errors, 0.1 * action.scale))
            self._rings = bool(ringing.any())
        # With a viscosity, the points are dense already.
        progressing = _PATH * tol < errors.sum() / action.scale < 0.5 * previous
        if not (progressing or action.lagrangian.viscosity):
            missed = mesh.quadrature_errors(action)
            if missed.sum() > 0.3 * _PATH * tol * action.scale:
                errors = errors + missed
                # Descent has found the gaps between the points, and would find them again.
                self.climb.spare = min(2 * self.climb.spare + 2, _MOST_SPARE_POINTS)
        return errors, ringing

    def _remesh(self, errors: Array, goal: float, ringing: Array, affordable: float) -> None:
        """Split and merge elements. Splitting is exact, but merging can be very dear."""
        action = self.climb.action
        for merge in (True, False):
            finer = mesh.refined(action.path, errors, goal * action.scale, ringing, merge)
            self.climb.adopt_nearest(finer, action.lagrangian)
            if self.climb.action.value < action.value + 0.3 * affordable * action.scale:
                return

    def _less_regularized(self, allowed: float) -> Lagrangian:
        action, lagrangian = self.climb.action, self.climb.action.lagrangian
        if action.bias <= allowed * action.scale:
            return lagrangian
        biases = np.array([action.shift_bias, action.viscous_bias])
        factors = np.clip(0.4 * allowed * action.scale / (biases + 1e-300), [0.02, 0.1], 1)
        if factors[0] < 1 and lagrangian.shift < _SMALLEST_SHIFT * lagrangian.noise_scale:
            raise Halt(Status.UNREACHABLE if action.bias > 0.1 * action.scale else Status.STALLED)
        return lagrangian.regularized(*factors * [lagrangian.shift, lagrangian.viscosity])

    def _resolve_space(self, tol: float) -> None:
        """Climb the ladder of resolutions until a rung changes the action by little.

        The durations are stationary, so leaving them alone misses only a change of second order.
        """
        climb, model = self.climb, self.model

        def move(sizes: Sizes) -> Outcome:
            intact = climb.change_system(sizes)
            return climb.minimize(_DESCENT * tol, frozen=True) if intact else self.approach(tol)

        while self.space_error is None:
            coarse, crossing, system = climb.action, climb.crossing, climb.system
            self._warm = climb.warm
            before = saddles.route(coarse, coarse.value, crossing).action
            above = np.where(self._doubtful_axes(tol), model.above(system.sizes), system.sizes)
            outcome, finer = move(tuple(above.tolist())), climb.system
            after = saddles.route(climb.action, climb.action.value, climb.crossing).action
            change = (abs(after - before) + outcome.decrease) / coarse.scale
            errors = _shares(climb.action, system) * change * len(above)
            wanting = self._unseen_axes(tol) | (errors > _SPACE * tol / 1.5)
            sizes = model.rung(tuple(np.add(system.sizes, wanting)))
            if not wanting.any() and model.rung(finer.sizes) == finer.sizes:
                self.space_error = change
            elif sizes == system.sizes:
                climb.action, climb.crossing, self.space_error = coarse, crossing, 1.5 * change
                digits = math.log(tol / 10) / math.log(min(change + 1e-300, 0.1))
                wanted = 8 * np.ceil(np.clip(1.2 * digits, 1.5, 4) * np.array(sizes) / 8)
                self.suggested = tuple(int(size) for size in np.where(wanting, wanted, model.full))
            elif sizes != finer.sizes:
                move(sizes)

    def _unseen_axes(self, tol: float) -> Array:
        """Tell along which axes the input, or a distant harmonic, lies beyond the modes."""
        action, system = self.climb.action, self.climb.system
        states = action.states[action.shape[1] // 2 :: action.shape[1]]
        spilled = self.model.spilled(system, states, 0.1 * tol**0.5 * self.transition.spread)
        return np.less(system.sizes, self.model.rung(self.transition.required, spilled))

    def _doubtful_axes(self, tol: float) -> Array:
        """Leave out the axes along which the path is plainly smooth, as a flat wall is."""
        system, nodes = self.climb.system, self.climb.action.path.nodes
        if len(system.sizes) == 1:
            return np.ones(1, bool)
        tails = self.model.tails(system, nodes)
        rough = tails >= min(0.01 * tol**0.5 * self.transition.spread, tails.max())
        return rough | self._unseen_axes(tol)

    def finish(self, tol: float) -> Route:
        """Reach ``tol``, and measure the error by solving again, longer and at a higher degree."""
        climb, checked = self.climb, np.inf
        while True:
            outcome = self.approach(tol)
            # What holds the mesh in place can also hide a gain from the free steps.
            climb.minimize(_DESCENT * tol, frozen=True)
            if not climb.system.sizes:
                self._warm = climb.warm
            elif self.space_error is None:
                self._resolve_space(tol)
            coarse = climb.action
            estimate = float(outcome.errors.sum())
            climb.adopt_nearest(climb.with_waits(coarse.path.with_degree(coarse.path.degree + 2)))
            outcome = climb.minimize(2 * _DESCENT * tol)
            fine, space = climb.action, (self.space_error or 0.0) * coarse.scale
            space += climb.crossing.crawl.error if climb.crossing and climb.crossing.crawl else 0
            change = abs(coarse.corrected - fine.corrected) + outcome.decrease
            left = 2 * float(outcome.errors.sum())
            if fine.lagrangian.shift:
                # Under degenerate noise that estimate can be far too high. Two checks outvote it.
                left, checked = min(left, abs(fine.corrected - checked)), fine.corrected
            budget = tol * fine.scale
            # In narrow valleys descent stops short, most of all in those of degenerate noise.
            degenerate = fine.lagrangian.shift and self.model.trace.additive
            error = max(change, left, _PATH * (1 if degenerate else 0.5) * budget) + fine.bias
            if outcome.converged and error <= max(budget - space, (1 - _SPACE) * budget):
                if climb.descends():
                    break
                climb.unpin()
            else:
                ratio = np.clip(change / (estimate + 1e-300) / self.calibration, 2, 30)
                self.calibration *= float(ratio)
                if fine.path.degree > 8:
                    climb.adopt_nearest(fine.path.with_degree(coarse.path.degree))
        route = saddles.route(fine, fine.corrected, climb.crossing)
        route.error, route.residual = error + space, outcome.decrease / fine.scale
        route.warm = self._warm
        route.conclude(budget, self.suggested)
        return route


def _shares(action: Action, coarse: System) -> Array:
    """Return which part of what a finer system adds to a path lies along each axis."""
    system, nodes = action.lagrangian.system, action.path.nodes
    modes, energies = system.modes(nodes), []
    pairs = zip(coarse.grid.lines, system.grid.lines, strict=True)
    for axis, (old, new) in enumerate(pairs, -len(system.sizes)):
        added = modes - along(old.transfer(new), along(new.transfer(old), modes, axis), axis)
        energies.append(np.sum(system.vectors(added) ** 2 * action.lagrangian.rates) + 1e-300)
    return np.array(energies) / sum(energies)
