"""The cost of motion: the Legendre transform of H, at a given speed or at the best one."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._symbolic.graph import Array
from . import mobility
from .system import Evaluation, System, dot

_NEWTON_STEPS = 60
_BACKTRACKS = 25
_SPEED_STEPS = 60


class Motion(NamedTuple):
    """The momenta that produce some velocities. ``cost`` is NaN where none does."""

    point: Evaluation
    cost: Array
    inverse: mobility.Inverse

    @property
    def momenta(self) -> Array:
        return self.point.momenta


class Lagrangian:
    """The transform of H + ½δ|θ|².

    The shift δ, which the solver sends to zero, gives every motion a finite cost when the noise
    is degenerate. ``sample`` holds states typical of the path; they set the scales.
    """

    def __init__(self, system: System, sample: Array, shift: float = 0.0) -> None:
        self.system, self.sample, self.shift = system, sample, shift

    @cached_property
    def _typical(self) -> Evaluation:
        return self.system.at(self.sample[:1] if self.system.trace.additive else self.sample).at_rest

    @cached_property
    def _diagonal(self) -> tuple[Array, bool]:
        return mobility.diagonal(self._typical)

    @property
    def variances(self) -> Array:
        """The diagonal of the shifted noise covariance."""
        return self._diagonal[0] + self.shift

    @property
    def is_diagonal(self) -> bool:
        """Whether ``variances`` is the whole covariance, everywhere."""
        return self.system.trace.additive and self._diagonal[1]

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
    def slow_rate(self) -> float:
        return float(np.sort(self.rates)[: 3 * self.system.trace.count].mean())

    @cached_property
    def noise_scale(self) -> float:
        """A typical variance among the slow modes, where on the path it is weak."""
        slow = np.argsort(self.rates)[: 4 * self.system.trace.count]
        if self.system.trace.additive:
            variances = self._diagonal[0]
            return float(variances[slow].mean() or variances.mean())
        probes = np.zeros((4, 1, self.system.size))
        probes[..., slow] = np.random.default_rng(0).standard_normal((4, 1, len(slow)))
        local = dot(probes, self._typical.mobility(probes)).sum(axis=0) / np.sum(probes**2)
        return float(max(local.min(), 0.03 * np.median(local)) or local.mean())

    @cached_property
    def needs_shift(self) -> bool:
        """Whether some motion may be impossible, or nearly so."""
        if not self.system.trace.additive:
            return True
        if self.is_diagonal:
            return bool(self._diagonal[0].min() < 1e-3 * self.noise_scale)
        if self.system.size > 600:
            return True
        lowest = np.linalg.eigvalsh(mobility.matrices(self._typical)[0])[0]
        return bool(lowest < 1e-3 * self.noise_scale)

    def shifted(self, shift: float) -> Lagrangian:
        """Return the same Lagrangian with another δ."""
        other = Lagrangian(self.system, self.sample, shift)
        other.__dict__.update({k: v for k, v in self.__dict__.items() if k != "_shared_inverse"})
        other.shift = shift
        return other

    @cached_property
    def _shared_inverse(self) -> mobility.Inverse:
        if not self.is_diagonal:
            return mobility.inverse(self._typical, self.shift, self._diagonal[0])
        factors = 1 / self.variances
        return (lambda v: v) if (factors == 1).all() else (lambda v: v * factors)

    def _inverse(self, point: Evaluation) -> mobility.Inverse:
        if self.system.trace.additive:
            return self._shared_inverse
        try:
            return mobility.inverse(point, self.shift, self._diagonal[0])
        except np.linalg.LinAlgError:
            return lambda v: np.nan * v

    def motion(self, states: Array, velocities: Array, guess: Array | None = None) -> Motion:
        """Find θ with H_θ = v, and the cost per unit time ⟨θ, v⟩ − H."""
        point = self.system.at(states)
        if not self.system.trace.quadratic:
            return self._maximize(point, velocities, guess)
        excess = velocities - point.drift
        inverse = self._inverse(point)
        momenta = inverse(excess)
        return Motion(point.with_momenta(momenta), dot(momenta, excess) / 2, inverse)

    def _maximize(self, origin: Evaluation, velocities: Array, guess: Array | None) -> Motion:
        """Newton's method on the concave ⟨θ, v⟩ − H, each image backing off by itself."""

        def attempt(momenta: Array) -> tuple[Evaluation, Array]:
            point = origin.with_momenta(momenta)
            return point, dot(momenta, velocities - self.shift / 2 * momenta) - point.energy

        point, gain = attempt(np.zeros_like(velocities) if guess is None else guess)
        if guess is not None and not (gain >= 0).all():
            point, gain = attempt(np.where((gain >= 0)[:, None], guess, 0))
        for _ in range(_NEWTON_STEPS):
            inverse = self._inverse(point)
            excess = velocities - point.velocity - self.shift * point.momenta
            step = inverse(excess)
            expected = dot(step, excess)
            scale = np.abs(dot(velocities, inverse(velocities))) + np.abs(gain)
            scale += 1e-6 * np.nanmedian(scale) if np.isfinite(scale).any() else 0
            # A negative expected gain means that H is not convex here.
            failed = ~(expected >= -1e-17 * scale) | ~np.isfinite(gain)
            active = ~failed & (expected > 1e-19 * scale)
            if not active.any():
                break
            length, momenta, before = active.astype(float), point.momenta, gain
            step[~active] = 0
            for _ in range(_BACKTRACKS):
                point, gain = attempt(momenta + length[:, None] * step)
                poor = active & ~(gain >= before + 0.1 * length * expected - 1e-12 * scale)
                if not poor.any():
                    break
                length[poor] *= 0.3
        failed |= expected > 1e-10 * scale
        return Motion(point, np.where(failed, np.nan, gain), inverse)

    def geometric(
        self, states: Array, tangents: Array, guess: tuple[Motion, Array] | None = None
    ) -> tuple[Motion, Array]:
        """Find θ* and λ = 1/μ with H = 0 and H_θ = λ·tangent.

        λ is zero at a fixed point, where θ* = 0, so nothing here divides by it.
        """
        point = self.system.at(states)
        drift, inverse = point.drift, self._inverse(point.at_rest if self._general else point)
        pulled, resisted = inverse(tangents), inverse(drift)
        squared = dot(drift, resisted) / np.maximum(dot(tangents, pulled), 1e-300)
        if self._general:
            return self._on_energy_surface(point, tangents, squared, guess)
        speeds = np.sqrt(squared)
        momenta = speeds[:, None] * pulled - resisted
        cost = speeds * dot(momenta, tangents)
        return Motion(point.with_momenta(momenta), cost, inverse), speeds

    @property
    def _general(self) -> bool:
        return not self.system.trace.quadratic

    def _on_energy_surface(
        self, origin: Evaluation, tangents: Array, squared: Array, guess: tuple[Motion, Array] | None
    ) -> tuple[Motion, Array]:
        """Bracketed Newton in λ², in which H at the maximum rises, and linearly if quadratic."""
        momenta = None
        if guess is not None:
            momenta, squared = guess[0].momenta, np.where(guess[1] > 0, guess[1] ** 2, squared)
        low, high = np.zeros_like(squared), np.full_like(squared, np.inf)
        floor = 1e-14 * np.nanmax(squared, initial=0)
        for _ in range(_SPEED_STEPS):
            speeds = np.sqrt(squared)
            motion = self._maximize(origin, speeds[:, None] * tangents, momenta)
            energy = speeds * dot(motion.momenta, tangents) - motion.cost
            pulled = motion.inverse(tangents)
            change = -2 * energy / np.maximum(dot(tangents, pulled), 1e-300)
            open_ = np.abs(change) > 1e-9 * squared + floor
            if not open_.any():
                break
            low, high = np.where(energy < 0, squared, low), np.where(energy > 0, squared, high)
            newton = np.clip(squared + change, squared / 100, 100 * squared + floor)
            proposal = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            squared = np.where(open_, proposal, squared)
            momenta = motion.momenta + (np.sqrt(squared) - speeds)[:, None] * pulled
        return motion, np.where(np.isfinite(motion.cost), speeds, np.nan)
