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
from .route import Route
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
    """Decides what a climb needs next, and when it is done."""

    def __init__(self, climb: Climb) -> None:
        self.climb, self.transition, self.model = climb, climb.transition, climb.model
        self.calibration = 1.0
        self.space_error: float | None = None
        self.suggested: Sizes = ()
        self._reached: tuple[float, Outcome] | None = None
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
            errors, ringing = self.calibration * outcome.errors, np.zeros(1)
            if self._rings or errors.sum() < _PATH * tol * action.scale:
                ringing, swelling = mesh.resonances(outcome.terms)
                errors = np.minimum(errors * swelling, np.maximum(errors, 0.1 * action.scale))
                self._rings = bool(ringing.any())
            # With a viscosity, the points are dense already.
            progressing = _PATH * tol < errors.sum() / action.scale < 0.5 * error
            if not (progressing or action.lagrangian.viscosity):
                missed = mesh.quadrature_errors(action)
                if missed.sum() > 0.3 * _PATH * tol * action.scale:
                    errors = errors + missed
                    # Descent has found the gaps between the points, and would find them again.
                    climb.spare = min(2 * climb.spare + 2, _MOST_SPARE_POINTS)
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
                for merge in (True, False):
                    finer = mesh.refined(action.path, errors, goal * action.scale, ringing, merge)
                    climb.adopt_nearest(finer, action.lagrangian)
                    # Splitting is exact, but merging can bend a path where that is very dear.
                    if (
                        climb.action.value
                        < action.value + 0.3 * min(error, 100 * tol) * action.scale
                    ):
                        break
                if lagrangian is not action.lagrangian:
                    climb.adopt_nearest(climb.action.path, lagrangian)
            elif lagrangian is not action.lagrangian:
                climb.adopt_nearest(action.path, lagrangian)
            elif outcome.converged:
                self._reached = (tol, outcome)
                return outcome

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
        climb = self.climb

        def move(sizes: Sizes) -> Outcome:
            intact = climb.change_system(sizes)
            return climb.minimize(_DESCENT * tol, frozen=True) if intact else self.approach(tol)

        while self.space_error is None:
            coarse, crossing, system = climb.action, climb.crossing, climb.system
            before = saddles.route(coarse, coarse.value, crossing).action
            outcome, finer = move(self.model.above(system.sizes)), climb.system
            after = saddles.route(climb.action, climb.action.value, climb.crossing).action
            change = (abs(after - before) + outcome.decrease) / coarse.scale
            states = climb.action.states[climb.action.shape[1] // 2 :: climb.action.shape[1]]
            spilled = self.model.spilled(finer, states, 0.1 * tol**0.5 * self.transition.spread)
            unseen = np.less(finer.sizes, self.model.rung(self.transition.required, spilled))
            wanting = unseen | (
                _shares(climb.action, system) * change > _SPACE * tol / 1.5 / len(unseen)
            )
            sizes = self.model.rung(tuple(np.add(system.sizes, wanting)))
            if not wanting.any() and self.model.rung(finer.sizes) == finer.sizes:
                self.space_error = change
            elif sizes == system.sizes:
                climb.action, climb.crossing, self.space_error = coarse, crossing, 1.5 * change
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
        climb = self.climb
        while True:
            outcome = self.approach(tol)
            # What holds the mesh in place can also hide a gain from the free steps.
            climb.minimize(_DESCENT * tol, frozen=True)
            if self.space_error is None and climb.system.sizes:
                self._resolve_space(tol)
            coarse = climb.action
            estimate = float(outcome.errors.sum())
            climb.adopt_nearest(climb.with_waits(coarse.path.with_degree(coarse.path.degree + 2)))
            outcome = climb.minimize(2 * _DESCENT * tol)
            fine, space = climb.action, (self.space_error or 0.0) * coarse.scale
            space += climb.crossing.crawl.error if climb.crossing and climb.crossing.crawl else 0
            change = abs(coarse.corrected - fine.corrected) + outcome.decrease
            change = max(change, 2 * float(outcome.errors.sum()))
            budget = tol * fine.scale
            if outcome.converged and change + fine.bias <= max(
                budget - space, (1 - _SPACE) * budget
            ):
                if climb.descends():
                    break
                climb.unpin()
            else:
                self.calibration = max(
                    2 * self.calibration, min(change / (estimate + 1e-300), 30 * self.calibration)
                )
                if fine.path.degree > 8:
                    climb.adopt_nearest(fine.path.with_degree(coarse.path.degree))
        route = saddles.route(fine, fine.corrected, climb.crossing)
        route.error, route.residual = change + fine.bias + space, outcome.decrease / fine.scale
        route.conclude(budget, self.suggested)
        return route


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
