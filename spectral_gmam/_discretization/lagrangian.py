"""The cost of motion: the Legendre transform of H, at a given speed or at the best one."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from .._errors import ProblemError
from .._symbolic.graph import Array
from . import mobility
from .evaluation import Evaluation
from .legendre import Motion, Transform
from .potential import Potential
from .space import dot
from .system import System

# Small enough that a first path nearly obeys the true equations, and large enough to be benign.
_USUAL_SHIFT = 0.03
# Up to this size, Newton's matrix holds all modes, and the multipliers move with the path. Beyond
# it they lag, and catch up the sooner the smaller the shift.
DENSE, _LAGGING_SHIFT = 256, 1e-3
# A shift that outweighs all noise would hide how slowly a path should near an absorbing state.
_ABSORBED_SHIFT = 1e-6
_NEARLY_SINGULAR, _MOST_DIAGONALIZED = 1e-3, 600


class Lagrangian:
    """The transform of H + ½δ|θ|², plus ½ν|v|².

    The shift δ gives every motion a finite cost when the noise is degenerate. The viscosity ν
    gives a finite speed to the jumps that a minimizer makes where H is bounded; it is left to the
    action to add. ``sample`` holds states typical of the path; they set the scales.
    """

    def __init__(self, system: System, sample: Array) -> None:
        self.system, self.sample = system, sample
        self.shift = self.viscosity = 0.0
        self.conserved = np.zeros((0, system.size))

    def allowed(self, changes: Array) -> Array:
        """Remove what would alter a conserved quantity. Under δ alone that is free, if slow."""
        return (
            changes - changes @ self.conserved.T @ self.conserved
            if len(self.conserved)
            else changes
        )

    @classmethod
    def near(cls, system: System, images: Array, noisy: bool = True) -> Lagrangian:
        """Take the scales from a path, along which there must be some noise if ``noisy``."""
        sample = images[np.linspace(0, len(images) - 1, 5).round().astype(int)]
        finite = np.isfinite(system.at(sample).at_rest.velocity).all(axis=1)
        lagrangian = cls(system, sample[finite])
        if noisy and not lagrangian.noise_scale > 0:
            raise ProblemError("The noise vanishes between start and end. Force some component.")
        return lagrangian

    @cached_property
    def _typical(self) -> Evaluation:
        return self.system.at(
            self.sample[:1] if self.system.trace.additive else self.sample
        ).at_rest

    @cached_property
    def _diagonal(self) -> tuple[Array, bool]:
        return mobility.diagonal(self._typical)

    @property
    def variances(self) -> Array:
        """The diagonal of the shifted noise covariance."""
        return self._diagonal[0] + self.shifts

    @cached_property
    def shifts(self) -> Array | float:
        """δ for each mode. It is less on sluggish modes, which it would make too easy to move."""
        if not (self.shift and self.system.sizes):
            return self.shift
        usual = np.median(self.rates[self.smoothest])
        return self.shift * np.clip(self.rates / usual, 1e-4, 1)

    @property
    def smoothest(self) -> Array:
        """A few modes of each component, with the least wavenumbers."""
        return np.argsort(self.system.ranks, kind="stable")[: 4 * self.system.trace.count]

    @property
    def is_diagonal(self) -> bool:
        """Whether ``variances`` is the whole covariance, everywhere."""
        return self.system.trace.additive and self._diagonal[1]

    @cached_property
    def is_reversible(self) -> bool:
        """Whether the drift is a gradient in the metric of the noise."""
        return Potential.of(self.system, self.sample, self.conserved) is not None

    @cached_property
    def remainder_rates(self) -> Array:
        """For each mode, how strongly the linearization of R drives it."""
        system = self.system
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (6, 1, system.size))
        response = system.at(self.sample).at_rest.jacobian(probes) - system.eigenvalues * probes
        return np.sqrt(np.mean(np.nan_to_num(response) ** 2, axis=(0, 1)))

    @cached_property
    def rates(self) -> Array:
        """For each mode, the size of the linearized drift."""
        rates = np.hypot(self.system.eigenvalues, self.remainder_rates)
        return np.maximum(rates, 1e-12 * (rates.max() or 1))

    @cached_property
    def noise_scale(self) -> float:
        """A typical variance, of the smoothest modes or along the path, where it is weak."""
        system, smooth = self.system, self.smoothest
        probes = np.zeros((4, 1, system.size))
        probes[..., smooth] = np.random.default_rng(0).choice([-1, 1], (4, 1, len(smooth)))
        found = []
        for directions in (probes, np.diff(self.sample, axis=0)[:, None]):
            if directions.any():
                local = dot(directions, self._typical.mobility(directions)).sum(axis=0)
                weak = max(local.min(), 0.03 * np.sort(local)[len(local) // 2]) or local.mean()
                found.append(weak / np.sum(directions**2))
        return float(max(found) or self._diagonal[0].mean())

    @cached_property
    def softest(self) -> Array:
        """The modes, from the cheapest to hold away from equilibrium to the dearest."""
        return np.argsort(self.rates**2 / self.variances, kind="stable")

    @cached_property
    def needs_shift(self) -> bool:
        """Whether some motion may be impossible, or nearly so."""
        trace, floor = self.system.trace, _NEARLY_SINGULAR * self.noise_scale
        if not (trace.quadratic or _reversible(trace.changes)):
            return True
        if self.is_diagonal:
            return bool(self._diagonal[0].min() < floor)
        if self.system.size > _MOST_DIAGONALIZED // len(self._typical.states):
            return True
        return bool(self._silent.any())

    @cached_property
    def _silent(self) -> Array:
        """Which of the noise's principal directions are nearly unforced, at each typical state."""
        variances = np.linalg.eigvalsh(np.nan_to_num(mobility.matrices(self._typical)))
        return variances < _NEARLY_SINGULAR * self.noise_scale

    @cached_property
    def fading(self) -> int:
        """In how many directions a noise that is regular on the way vanishes at the end."""
        if self.system.trace.additive or self.system.sizes or len(self.sample) < 3:
            return 0
        return 0 if self._silent[:-1].any() else int(self._silent[-1].sum())

    @property
    def usual_shift(self) -> float:
        system = self.system
        # The turns out of a focus are found much sooner under the usual shift.
        if (
            self.fading == system.size
            and not np.iscomplex(
                np.linalg.eigvals(np.nan_to_num(system.jacobians(self.sample[:1])))
            ).any()
        ):
            return _ABSORBED_SHIFT * self.noise_scale
        return (_USUAL_SHIFT if system.size <= DENSE else _LAGGING_SHIFT) * self.noise_scale

    def regularized(self, shift: float, viscosity: float = 0.0) -> Lagrangian:
        """Return the same Lagrangian with another δ and ν."""
        other = copy(self)
        for stale in ("_shared_inverse", "softest", "shifts"):
            other.__dict__.pop(stale, None)
        other.shift, other.viscosity = shift, viscosity
        return other

    @cached_property
    def _shared_inverse(self) -> mobility.Inverse:
        if not self.is_diagonal:
            return mobility.inverse(self._typical, self.shifts, self._diagonal[0])
        factors = 1 / self.variances
        return (lambda v: v) if (factors == 1).all() else (lambda v: v * factors)

    def _inverse(self, point: Evaluation) -> mobility.Inverse:
        if self.system.trace.additive:
            return self._shared_inverse
        try:
            return mobility.inverse(point, self.shifts, self._diagonal[0])
        except np.linalg.LinAlgError:
            return lambda v: np.nan * v

    def motion(
        self,
        states: Array,
        velocities: Array,
        guess: Array | None = None,
        times: Array | None = None,
    ) -> Motion:
        """Find θ with H_θ = v, and the cost per unit time ⟨θ, v⟩ − H."""
        point, trace = self.system.at(states, times), self.system.trace
        if (trace.rates or trace.quadratic and not trace.additive) and not point.is_defined:
            point = self.system.clipped.at(states, times)
        if not trace.quadratic:
            return Transform(point, self.shifts, self._inverse).solve(velocities, guess)[0]
        excess = velocities - point.drift
        inverse = self._inverse(point)
        momenta = inverse(excess)
        costs = dot(momenta, excess) / 2
        if not trace.additive:
            # Where the noise has vanished, its inverse is rounding error of either sign.
            costs[costs < 0] = np.nan
        return Motion(point.with_momenta(momenta), costs, inverse)

    def gaussian_costs(self, states: Array, chords: Array) -> Array:
        """Return the geometric cost of short steps, as if all noise were Gaussian."""
        point = self.system.at(states).at_rest
        drift, inverse = point.drift, self._inverse(point)
        pulled = inverse(chords)
        costs = np.sqrt(dot(chords, pulled) * dot(drift, inverse(drift))) - dot(drift, pulled)
        return costs if self.system.trace.additive else costs + point.energy

    def opposition(self, states: Array, chords: Array) -> Array:
        """Return −⟨b, a⁻¹·chord⟩: half the cost of short steps up a gradient flow.

        Under degenerate noise the force acts through other components, so only its size counts.
        """
        point = self.system.at(states).at_rest
        if self.shift:
            return np.sqrt(dot(point.drift, point.drift) * dot(chords, chords))
        return -dot(point.drift, self._inverse(point)(chords))

    def geometric(
        self, states: Array, tangents: Array, guess: Array | None = None, jump: float = 30
    ) -> tuple[Motion, Array]:
        """Find θ* and λ = 1/μ with H = 0 and H_θ = λ·tangent.

        λ is zero at a fixed point, where θ* = 0, so nothing here divides by it.
        """
        point, quadratic = self.system.at(states), self.system.trace.quadratic
        drift, inverse = point.drift, self._inverse(point if quadratic else point.at_rest)
        pulled, resisted = inverse(tangents), inverse(drift)
        speeds = np.sqrt(dot(drift, resisted) / np.maximum(dot(tangents, pulled), 1e-300))
        if not quadratic:
            return Transform(point, self.shifts, self._inverse, jump).solve(tangents, guess, speeds)
        momenta = speeds[:, None] * pulled
        momenta -= resisted
        return Motion(point.with_momenta(momenta), speeds * dot(momenta, tangents), inverse), speeds


def _reversible(changes: list[Array]) -> bool:
    """Tell whether there are jumps, and each can be undone by another."""
    kinds = {tuple(change) for change in changes}
    return bool(kinds) and all(tuple(-change) in kinds for change in changes)
