"""The Legendre transform of a general Hamiltonian, for all images at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._symbolic.graph import Array
from .evaluation import Evaluation
from .mobility import Inverse
from .space import dot

_NEWTON_STEPS = 60
_LENGTHS = 4.0 ** np.arange(-14, 5)
_ZOOMS = 3
# Images that are still moving go on alone once they are this share of a batch of so many numbers.
_STRAGGLING, _LARGE = 0.3, 2000


class Motion(NamedTuple):
    """The momenta that produce some velocities. ``cost`` is NaN where none does."""

    point: Evaluation
    cost: Array
    inverse: Inverse

    @property
    def momenta(self) -> Array:
        return self.point.momenta


class Transform(NamedTuple):
    """Maximizes the concave λ⟨θ, tangent⟩ − H − ½δ|θ|² at the states of ``origin``.

    Where H is bounded, the best speed can be infinite. ``jump`` times the drift stands for that.
    A ``typical`` kinetic energy, by default that of the batch, sets the accuracy at rest.
    """

    origin: Evaluation
    shifts: Array | float
    inverted: Callable[[Evaluation], Inverse]
    jump: float = np.inf
    typical: float = 0.0

    def solve(
        self, tangents: Array, guess: Array | None, estimate: Array | None = None
    ) -> tuple[Motion, Array]:
        """Run Newton's method. λ is 1, unless it has an ``estimate``: then it is aimed at H = 0."""
        speeds = np.ones(len(tangents)) if estimate is None else estimate
        point, energy = self._start(np.zeros_like(tangents) if guess is None else guess)
        polished = np.zeros(len(tangents), int)
        for remaining in range(_NEWTON_STEPS, -1, -1):
            inverse, momenta = self.inverted(point), point.momenta
            reached = point.velocity + self.shifts * momenta
            pulled, resisted = inverse(tangents), inverse(reached)
            inertia = np.abs(dot(tangents, pulled)) + 1e-300
            if estimate is not None:
                aimed = np.maximum((dot(reached, resisted) - 2 * energy) / inertia, speeds**2 / 16)
                fastest = np.minimum(
                    4 * np.maximum(speeds, estimate), self.jump * np.nanmax(estimate)
                )
                speeds = np.minimum(np.sqrt(aimed), fastest)
            velocities = speeds[:, None] * tangents
            step, gain = speeds[:, None] * pulled - resisted, dot(momenta, velocities) - energy
            expected = dot(step, velocities - reached)
            kinetic = np.where(inertia < np.inf, speeds**2 * inertia, 0)
            typical = self.typical or max(
                np.sort(kinetic)[len(kinetic) // 2], 1e-3 * np.nanmean(kinetic)
            )
            kinetic += 1e-6 * typical
            scale = kinetic + np.abs(gain)
            # A negative expected gain means that H is not convex here.
            failed = ~(expected >= -1e-14 * scale) | ~np.isfinite(gain)
            active = ~failed & (expected > 1e-17 * kinetic) & (polished < 2)
            polished += expected < 1e-13 * scale
            if not (active.any() and remaining):
                break
            step[~active] = 0
            if (
                estimate is None
                and active.sum() < _STRAGGLING * len(active)
                and tangents.size > _LARGE
            ):
                # The few that are left go on by themselves, and get no second chance.
                alone = self._replace(origin=self.origin.rows(active), typical=typical)
                found = alone.solve(tangents[active], momenta[active])[0]
                step[active], polished[:] = found.momenta - momenta[active], 2
                point, energy = self._at(self.origin, momenta + step)
                continue
            point, energy = self._at(self.origin, momenta + step)
            rise = dot(point.momenta, velocities) - energy - gain
            # Near the maximum, rounding errors in H would mislead a search.
            slack = np.where(expected < 1e-4 * kinetic + 1e-12 * scale, np.inf, 0.15 * expected)
            poor = active & ~(np.abs(rise - 0.45 * expected) < slack)
            if poor.any():
                step[poor] *= self._best_lengths(poor, momenta, step, velocities)[:, None]
                point, energy = self._at(self.origin, momenta + step)
        failed |= expected > 1e-10 * scale
        return Motion(point, np.where(failed, np.nan, gain), inverse), np.where(
            failed, np.nan, speeds
        )

    def _at(self, origin: Evaluation, momenta: Array) -> tuple[Evaluation, Array]:
        if not origin.system.trace.rates:
            origin.drift  # noqa: B018  Computed once here, rather than for every θ.
        point = origin.with_momenta(momenta)
        return point, point.energy + dot(momenta, self.shifts * momenta) / 2

    def _start(self, guess: Array) -> tuple[Evaluation, Array]:
        """Pull back any guess that has left the domain of H, by as little as will do."""
        for retreat in (1e-6, 1e-4, 1e-2, 0.3, 1, 0):
            point, energy = self._at(self.origin, guess)
            outside = ~np.isfinite(energy) & guess.any(axis=1)
            if not outside.any():
                break
            guess = guess * (1 - retreat * outside)[:, None]
        return point, energy

    def _best_lengths(self, rows: Array, momenta: Array, steps: Array, velocities: Array) -> Array:
        """Search along some steps, many lengths at a time, since the best may touch H's edge."""
        count, images = len(_LENGTHS), np.arange(rows.sum())
        origin = self.origin.rows(np.tile(np.flatnonzero(rows), count))
        momenta, steps = momenta[rows], steps[rows]
        slopes = dot(steps, velocities[rows])
        lengths = np.outer(_LENGTHS, np.ones(len(images)))
        for _ in range(_ZOOMS + 1):
            trials = (momenta + lengths[..., None] * steps).reshape(origin.states.shape)
            gains = lengths * slopes - self._at(origin, trials)[1].reshape(lengths.shape)
            best = np.where(np.isfinite(gains), gains, -np.inf).argmax(axis=0)
            chosen = lengths[best, images]
            low = np.where(best > 0, lengths[best - 1, images], 0)
            high = lengths[np.minimum(best + 1, count - 1), images]
            lengths = low + np.arange(count)[:, None] * ((high - low) / (count - 1))
        return chosen
