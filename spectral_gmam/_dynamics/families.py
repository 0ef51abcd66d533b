"""Fixed points that form a curve or a surface, as when a cluster of particles can turn.

Motion along such a family is free, if it is given for ever.
"""

import numpy as np

from .._symbolic.graph import Array
from .equilibria import Equilibrium

# Singular values of the Jacobian below this share of the largest may belong to a family.
_NULL = 1e-8
# Shares of the scale: for a step along a family, and for how far off it a state may be.
_STEP, _ON_IT = 0.15, 1e-11
# A chord with less than this share along the family leads off it.
_ACROSS = 0.01
_NEWTON_STEPS = 12


class Family:
    """The fixed points beside one, which have a ``dimension``: 0 if it is isolated.

    No path moves along the rows of ``held``.
    """

    def __init__(self, point: Equilibrium, held: Array, scale: float) -> None:
        self._system, self._state = point.system, point.state
        self._held, self._scale, self.dimension = held, scale, 0
        if point.system.sizes or len(point.system.periods) or point.neutral.sum() <= len(held):
            return
        sizes = self._decomposed(point.state)[1]
        self.dimension = int((sizes <= _NULL * sizes[0]).sum())
        # At a fold or a pitchfork, the Jacobian is singular too.
        self._bends = self._departures(point.state)
        self.dimension *= bool(np.isfinite(self._bends).all())

    def _departures(self, state: Array) -> Array:
        """Return how far the family is from one step along each tangent, or NaN."""
        ahead = state + _STEP * self._scale * self.tangents(state)
        return np.array([np.linalg.norm(self.nearest(each) - each) for each in ahead])

    def _decomposed(self, state: Array) -> tuple[Array, Array, Array]:
        jacobian = np.nan_to_num(self._system.jacobians(state[None])[0])
        pinned = np.vstack([jacobian, np.abs(jacobian).max() * self._held])
        return np.linalg.svd(pinned, full_matrices=False)

    def tangents(self, state: Array) -> Array:
        """Return the orthonormal directions of the family, as rows."""
        return self._decomposed(state)[2][len(state) - self.dimension :]

    def nearest(self, state: Array) -> Array:
        """Run Newton's method across the family. The result is NaN if that fails."""
        across = slice(len(state) - self.dimension)
        for _ in range(_NEWTON_STEPS):
            (left, sizes, right), drift = self._decomposed(state), self._system.drift(state)
            if np.linalg.norm(drift) <= _ON_IT * sizes[0] * self._scale:
                return state
            state = state - (drift @ left[: len(state), across] / sizes[across]) @ right[across]
        return np.nan * state

    def holds(self, state: Array, near: float) -> bool:
        """Tell whether a state is beside the first fixed point, or beside another of them."""
        gap = np.linalg.norm(self._system.invariants(state) - self._system.invariants(self._state))
        return bool(gap < near) or self.slide(state, self._state, near) is not None

    def slide(self, state: Array, target: Array, near: float) -> Array | None:
        """Return fixed points that lead from beside a state to a target, if the family does."""
        if not self.dimension:
            return None
        states, curved = [self.nearest(state)], self._bends.max() > _NULL * self._scale
        if not np.linalg.norm(states[0] - state) < near:
            return None
        gap = float(np.linalg.norm(target - states[0]))
        while gap >= near:
            tangents = self.tangents(here := states[-1])
            along = tangents @ (target - here)
            if (slope := float(np.linalg.norm(along))) < _ACROSS * gap:
                if len(states) > 1 or not curved:
                    return None
                # Opposite the target, no way leads nearer until one is chosen.
                along = gap * np.eye(len(along))[np.argmax(self._departures(here))]
            if curved:
                along *= min(1.0, _STEP * self._scale / float(np.linalg.norm(along)))
            states.append(self.nearest(here + along @ tangents))
            before, gap = gap, float(np.linalg.norm(target - states[-1]))
            # Beside a target that is off the family, steps would swing to and fro.
            if not before**2 - gap**2 > slope * np.linalg.norm(along) / 2:
                return None
        return np.array([*(states[:-1] or states), target])
