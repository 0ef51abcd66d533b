"""The prefactor of the time that a climb takes, to a saddle or to extinction.

The rate is the flux of the density, weighted by the chance of going on to the end. Carried all the
way, either is unstable. So the covariance comes forward from the start, the curvature of that
chance comes back from the end, and their determinant is put together where they meet, without the
zero modes that both contain. For a saddle this is the law of Bouchet and Reygner.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics import symmetries
from .._paths.functional import Action
from .._symbolic.graph import Array
from .limits import Estimate
from .riccati import Riccati, Stations

# Below this share of its peak, θ is integrated back from the saddle rather than read off the path.
_FAINT = 0.3
# A path has died out once it spends this share of its action's peak rate.
_EXTINCT = 1e-5
# A symmetry that moves a state by less than this share of the path's length leaves it alone.
_UNMOVED = 1e-4


class Orbit(NamedTuple):
    """The ``symmetries`` that move a state independently, with the ``volume`` of their range."""

    symmetries: list[int]
    volume: float

    @classmethod
    def of(cls, system: System, state: Array, length: float) -> "Orbit":
        motions, volume = system.translations(state) * system.periods[:, None], 1.0
        chosen: list[int] = []
        # The phase comes first, since on a plane wave a translation only repeats it.
        for index in reversed(range(len(motions))):
            rows = motions[[*chosen, index]]
            if np.linalg.svd(rows, compute_uv=False)[-1] > _UNMOVED * length:
                axis = system.symmetry_axes[index]
                repeats = 1 if axis is None else symmetries.repeats(system, state[None], axis)
                chosen, volume = [*chosen, index], volume * system.periods[index] / repeats
        return cls(chosen, volume)


class Climb(Riccati):
    """``power`` is that of ε in the time. ``growth`` is the unstable rate at the end."""

    def __init__(self, climb: Action, system: System, conserved: Array, extinction: bool) -> None:
        super().__init__(climb, system, conserved)
        self.extinction = extinction
        self.at_start, self.at_end = (Orbit.of(system, z, climb.path.length) for z in self.ends)
        jacobian, self._variance = self.at_rest(self.ends[1])
        values, vectors = np.linalg.eig(jacobian.T)
        top = values.real.argmax()
        self.growth, self._normal = float(values[top].real), vectors[:, top].real
        self.power = (extinction + len(self.at_end.symmetries) - len(self.at_start.symmetries)) / 2
        self._loose = system.translations(self.ends[0])[self.at_start.symmetries]
        self.spread = self.stationary(self._loose)

    def estimate(self, density: int) -> Estimate:
        """Return log C for ``density`` steps on each element. The error goes as their square."""
        breaks = self.breaks(density, self.growth)
        stations, joints = self.between(breaks), self.at(breaks)
        point = self.point(joints)
        # Only joints that every density shares, so that the errors extrapolate.
        shared = np.arange(0, len(breaks), max(1, density // 2))
        meeting = shared[np.argmax(self._activity(point.force, point.velocity, joints)[shared])]
        if self.extinction:
            spending = np.nan_to_num(np.abs(dot(joints.momenta, point.velocity)))[shared]
            last = shared[np.flatnonzero(spending > _EXTINCT * spending.max())[-1]]
            curvature, total = 0 * self.identity, np.log(2 * np.pi)
        else:
            last, (curvature, total) = (
                len(breaks),
                self._at_saddle(stations, joints, shared[shared >= meeting]),
            )
        spread, ahead = self.forward(self.spread, stations.part(slice(meeting)))
        curvature, behind = self.backward(curvature, stations.part(slice(meeting, last)))

        sliding = self.at_end.symmetries
        left, right = (
            np.vstack([along[meeting], self.system.translations(vectors[meeting])[sliding]])
            @ self.basis.T
            for along, vectors in ((point.velocity, joints.states), (-point.force, joints.momenta))
        )
        mismatch = self.identity - curvature @ spread
        bordered = np.block([[mismatch, left.T], [right, np.zeros((len(left),) * 2)]])
        total += ahead + behind + np.linalg.slogdet(bordered)[1]
        total -= sum(np.linalg.slogdet(v @ v.T)[1] for v in (left, right))
        total += (
            len(sliding) * np.log(2 * np.pi) - 2 * np.log(self.at_end.volume) + self._spread_out()
        )
        eigenvalues = np.sort(np.abs(np.linalg.eigvals(mismatch)))[len(left) :]
        return Estimate(total / 2, eigenvalues.min(initial=1.0))

    def _activity(self, forces: Array, velocities: Array, joints: Stations) -> Array:
        """Return how fast both θ and φ change, away from the ends where θ is ill-determined."""
        spending = dot(joints.momenta, velocities)
        changing = np.linalg.norm(forces, axis=1) * np.linalg.norm(velocities, axis=1)
        return np.nan_to_num(changing * (spending > np.nanmax(spending) / 10))

    def _spread_out(self) -> float:
        """Return twice the log of how much thinner the start's density is than its Gaussian."""
        if not len(self._loose):
            return 0.0
        dual = np.linalg.pinv(self._loose @ self.basis.T).T
        variances = 2 * np.pi * dual @ self.spread @ dual.T
        return 2 * np.log(self.at_start.volume) - np.linalg.slogdet(variances)[1]

    def _at_saddle(
        self, stations: Stations, joints: Stations, shared: Array
    ) -> tuple[Array, float]:
        """Return the curvature at a saddle and its part of 2 log C. The faint θ are replaced."""
        sizes = np.linalg.norm(joints.momenta, axis=1)
        faint = shared[
            np.flatnonzero(np.append(True, sizes[shared[1:]] > _FAINT * sizes.max()))[-1]
        ]
        stations.momenta[faint:], final = self._faint_momenta(stations.part(slice(faint, None)))
        variance = self._normal @ self._variance @ self._normal
        curvature = -2 * self.growth / variance * np.outer(self._normal, self._normal)
        return curvature, 2 * np.log(2 * np.pi) + 2 * final + np.log(variance / (2 * self.growth))

    def _faint_momenta(self, stations: Stations) -> tuple[Array, float]:
        """Return θ from θ̇ = −H_φ, scaled to fit the path's, and the log of its size at the end.

        The path gives θ to an absolute accuracy only, and its size at the end matters relatively.
        The fit is an integral, since the path's errors oscillate within each element.
        """
        count = len(stations.lengths)
        momenta, logarithms = np.zeros((count, len(self.basis))), np.zeros(count)
        vector, logarithm = self._normal, 0.0
        # H_φ is the transposed Jacobian at half the momentum, applied to θ.
        halved = stations._replace(momenta=stations.momenta / 2)
        halves = (
            half
            for block in self.blocks(halved.part(slice(None, None, -1)))
            for half in expm(
                self.jacobians(block, self.point(block)).mT * block.lengths[:, None, None] / 2
            )
        )
        for index, half in zip(range(count - 1, -1, -1), halves, strict=True):
            momenta[index], logarithms[index] = half @ vector, logarithm
            vector = half @ momenta[index]
            logarithm += np.log(size := np.linalg.norm(vector))
            vector = vector / size
        shape = (momenta * np.exp(logarithms - logarithm)[:, None]) @ self.basis
        factor = stations.lengths @ dot(shape, stations.momenta)
        factor /= stations.lengths @ dot(shape, shape)
        return factor * shape, np.log(abs(factor)) - logarithm
