"""An R that is only called, never traced, with the adjoint that its author supplies."""

from typing import Any

import numpy as np

from .._errors import ProblemError
from .._symbolic.graph import Array
from .space import Space

_STEP = 1e-6
_ADJOINT_TOLERANCE = 1e-3


class OpaqueDrift:
    """Calls R and R_adjoint on the user's grid, one image at a time.

    Second derivatives and DR itself come from differences. They only steer Newton's method: the
    action and its gradient use the user's two functions alone.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._trace = space, space.trace
        self._matrices = [
            line.evaluation(line.native, line.axis._points) for line in space.grid.lines
        ]
        # Modes that the user's points cannot tell apart would alias.
        for line, matrix in zip(space.grid.lines, self._matrices, strict=True):
            matrix[
                len(type(line)(line.axis, line.axis.n, line.axis.n).wavenumbers(line.native)) :
            ] = 0
        self._weights = self._trace.basis._weights

    def _values(self, vectors: Array) -> Array:
        return self._space.grid.each_axis(self._matrices, self._space.modes(vectors))

    def _call(self, method: str, states: Array, *others: Array) -> Array:
        trace, space = self._trace, self._space
        arguments = np.broadcast_arrays(
            self._values(states) + trace.lift, *map(self._values, others)
        )
        result = np.empty(arguments[0].shape)
        function = getattr(trace.problem, method)
        with trace.tracing(method):
            for image in np.ndindex(result.shape[: result.ndim - len(space.shape)]):
                fields: Any = [
                    np.array(a[image] if trace.names else a[image][0]) for a in arguments
                ]
                for index, value in enumerate(trace.unpacked(method, function(*fields))):
                    if np.iscomplexobj(value) or np.shape(value) not in ((), trace.basis.shape):
                        raise ProblemError(
                            f"a result that is not real of shape {trace.basis.shape}"
                        )
                    result[(*image, index)] = value
        transposes = [matrix.T for matrix in self._matrices]
        return space.vectors(space.grid.each_axis(transposes, result * self._weights))

    def drift(self, states: Array) -> Array:
        return self._call("R", states)

    def adjoint(self, states: Array, momenta: Array) -> Array:
        return self._call("R_adjoint", states, momenta)

    def _difference(self, method: str, states: Array, dz: Array, *others: Array) -> Array:
        norms = np.linalg.norm(dz, axis=-1, keepdims=True)
        step = _STEP * (np.abs(states).max() or 1) / np.where(norms > 0, norms, 1)
        ahead, behind = (self._call(method, states + s * dz, *others) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    def jacobian(self, states: Array, dz: Array) -> Array:
        return self._difference("R", states, dz)

    def curvature(self, states: Array, momenta: Array, dz: Array) -> Array:
        return self._difference("R_adjoint", states, dz, momenta)

    def check(self, states: Array, rng: np.random.Generator) -> None:
        """Compare ⟨θ, DR v⟩ from differences with ⟨(DR)ᵀθ, v⟩."""
        dz, momenta = (np.array([self._space.smooth_random(rng) for _ in states]) for _ in "vθ")
        forward = np.vecdot(momenta, self.jacobian(states, dz))
        backward = np.vecdot(dz, self.adjoint(states, momenta))
        mismatch = np.linalg.norm(forward - backward) / (np.linalg.norm(forward) or 1)
        if not mismatch <= _ADJOINT_TOLERANCE:
            raise ProblemError(
                f"R_adjoint differs from finite differences of R by {mismatch:.1e}, relatively. "
                "It must return (DR)ᵀθ in the L² product: f′(φ)·θ for a pointwise R = f(φ)."
            )
