"""The rules by which Newton's method chooses its next quadratic model."""

from __future__ import annotations

from typing import NamedTuple

from .hessian import Damping

# Damping is relative to the stiffness of an element. Below the slight one it hides no gain.
FIRST_DAMPING, SLIGHT_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-4, 1e-7, 1e8
# An exact matrix that needs more damping than this is no better than Gauss-Newton's.
_WORTH_BEING_EXACT = 1e-3
_LEAST_GAUGE = 1e-4
# Shares of the expected gain: a step that is accepted, fair, good, and held back by the gauge.
ACCEPTED, _FAIR, _GOOD, _HELD_BACK = 0.02, 0.3, 0.7, 1.4
_STIFFER, _SOFTER = 8, 0.2
_SLOW_ITERATIONS, _LARGEST_RANK = 40, 128
# One iteration costs about as much as assembling so many modes.
_MODES_PER_ITERATION = 3
# Rounding errors in the matrix grow as the restraint falls.
LEAST_RESTRAINT, _CHECKED, _FIRM = 1e-9, 1e-3, 1e-4
_BRISK = 0.2


class Steering(NamedTuple):
    """``rank`` is the number of directions that are assembled, of more than ``whole`` modes.

    ``gentleness`` scales the damping down for a path whose turns are much stiffer than its growth.
    ``owed`` is what the multipliers last had to add. A ``jolted`` path returns to the exact matrix
    after one step. The rest is as in `Damping`.
    """

    exact: bool = False
    damping: float = FIRST_DAMPING
    gauge: float = 1.0
    restraint: float = 1.0
    rank: int = 16
    gentleness: float = 1.0
    owed: float = 0.0
    sliding: bool = False
    whole: int = 0
    jolted: bool = False

    @property
    def model(self) -> Damping:
        return Damping(
            self.exact, self.damping * self.gentleness, self.gauge, self.restraint, self.sliding
        )

    @property
    def exhausted(self) -> bool:
        return self.damping * self.gentleness >= _MOST_DAMPING

    def resumed(self) -> Steering:
        return self._replace(damping=min(self.damping, FIRST_DAMPING))

    def with_new_modes(self) -> Steering:
        """New modes are far from their balance, where the exact matrix is indefinite.

        One step of Gauss-Newton restores them. More would lose the way in the soft ones.
        """
        return self._replace(exact=False, jolted=self.exact or self.jolted)

    def after_indefinite(self, may_simplify: bool, constrained: bool) -> Steering:
        """``constrained`` says that the multipliers take part in the steps."""
        firm = min(_FIRM, 10 * _FIRM * self.gentleness)
        if constrained and self.exact and self.restraint > firm:
            # The curvature need be positive only along motions that the noise can produce.
            return self._replace(restraint=max(self.restraint * FIRST_DAMPING, firm))
        if self.gauge < 1:
            return self._replace(gauge=min(1.0, 10 * self.gauge))
        if self.exact and self.damping > _WORTH_BEING_EXACT and may_simplify:
            return self._replace(exact=False)
        factor = _STIFFER**2 if constrained and not may_simplify else _STIFFER
        return self._replace(damping=max(factor * self.damping, SLIGHT_DAMPING / 10))

    def after_solving(self, iterations: int, size: int) -> Steering:
        """``iterations`` are those of conjugate gradients, for so many modes."""
        cheaper = size <= min(_LARGEST_RANK, _MODES_PER_ITERATION * iterations)
        if cheaper and (self.sliding or size <= _LARGEST_RANK / 2):
            return self._replace(whole=size)
        if not self.sliding:
            return self._replace(sliding=iterations > _SLOW_ITERATIONS / 2)
        if iterations <= _SLOW_ITERATIONS:
            return self
        return self._replace(rank=min(self.rank + self.rank // 2, _LARGEST_RANK))

    def after_step(self, ratio: float) -> Steering:
        """``ratio`` is the gain of a full step over that expected."""
        gauge, damping = self.gauge, self.damping
        if ratio > _HELD_BACK and damping < FIRST_DAMPING:
            gauge = max(_SOFTER * gauge, _LEAST_GAUGE)
        elif ratio < (_FAIR + _GOOD) / 2:
            gauge = min(1.0, gauge / _SOFTER)
        if ratio > ACCEPTED:
            factor = _SOFTER if ratio > _GOOD else 1 if ratio > _FAIR else 3
            damping = max(factor * damping, _LEAST_DAMPING)
        return self._replace(gauge=gauge, damping=damping)

    def after_retreat(self, found: bool) -> Steering:
        """The full step has failed, and a shorter one was or was not ``found``."""
        factor = _STIFFER / 2 if found else _STIFFER
        restraint = self.restraint if found else min(10 * self.restraint, 1.0)
        return self._replace(
            damping=max(factor * self.damping, SLIGHT_DAMPING), restraint=restraint
        )

    def after_multipliers(self, owed: float) -> Steering:
        """Free the multipliers, if what they owe falls slowly although the path has followed."""
        slow = owed > _BRISK * self.owed
        restraint = max(self.restraint / 10, LEAST_RESTRAINT) if slow else self.restraint
        return self._replace(restraint=restraint, owed=owed)

    def unrestrained(self) -> Steering:
        """Let a last check see directions that the noise reaches only faintly."""
        return self._replace(
            restraint=min(self.restraint, max(_CHECKED * self.restraint, _FIRM**2))
        )

    def firm(self) -> Steering:
        """Let the multipliers follow at once, as they can from a path that is nearly right."""
        return self._replace(restraint=min(self.restraint, _FIRM))
