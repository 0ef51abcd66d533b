"""A problem at one resolution, in coordinates in which L is diagonal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh

from .._declaration.field import profiles_in
from .._symbolic.graph import Array
from .._tracing.trace import Trace
from .evaluation import Evaluation
from .lattice import Lattice
from .space import Space

if TYPE_CHECKING:
    from .surfaces import Surface

# Above this many unknowns, diagonalizing L costs more than it saves.
_EIGENDECOMPOSITION_LIMIT = 600
# With fewer components, nothing is sparse enough to gain by it.
_MANY = 12


class System(Space):
    """The drift is Lz + R(z), with L diagonal and ``eigenvalues`` on its diagonal.

    A large L that no transform diagonalizes is applied through its graph. ``eigenvalues`` then
    holds an estimate of its diagonal, which is all that stable steps need.

    ``frame`` is the velocity of the observer along each axis on which the problem can translate.
    The action does not depend on it, and it makes a travelling saddle stand still. No path leaves
    the ``surface``, if there is one.
    """

    surface: Surface | None = None

    def __init__(self, trace: Trace, sizes: Sequence[int]) -> None:
        super().__init__(trace, sizes, trace.degree)
        self.frame, self.travelling = np.zeros(len(self.periods)), False
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (8, self.size))
        probes[0], probes[1] = 1, probes[1] * (1 + np.arange(self.size) / self.size)
        ratios = self.linear(probes[:3]) / probes[:3]
        slack = 1e-11 * np.abs(ratios[0]) + 1e-14 * np.abs(ratios).max()
        self._lattice: list[Lattice | None] = [None] if self.sizes or self.size < _MANY else []
        self.diagonal = bool((np.abs(ratios - ratios[0]) <= slack).all()) and not (
            np.any(trace.lift) or profiles_in(trace.linear)
        )
        self.eigenvalues = ratios[0]
        if self.diagonal:
            return
        if self.size <= _EIGENDECOMPOSITION_LIMIT:
            matrix = self.linear(np.eye(self.size))
            self.eigenvalues, self.rotation = eigh((matrix + matrix.T) / 2)
        else:
            self.eigenvalues = np.mean(self.linear(probes[2:]) * probes[2:], axis=0)

    def moving(self, frame: Array) -> System:
        """Return the same system as seen from another frame."""
        if np.array_equal(frame, self.frame):
            return self
        other = copy(self)
        other.frame, other.travelling = frame, bool(frame.any())
        vars(other).pop("compiled_drift", None)
        return other

    @property
    def clipped(self) -> System:
        """The same system, extended past the edges at which its noise vanishes."""
        other = copy(self)
        other.trace = self.trace.clipped
        return other

    def on_surface(self, states: Array) -> Array:
        """Return the nearest states that a path can reach, as far as the surface tells."""
        return self.vectors(self.surface.nearest(self.modes(states))) if self.surface else states

    def carried(self, vectors: Array, frames: Array | None = None) -> Array:
        """Return what the motion of the frame, or of one for each image, adds to the drift."""
        speeds = (self.frame if frames is None else frames).T[..., None]
        return reduce(np.add, map(np.multiply, speeds, self.translations(vectors)))

    def at(self, states: Array, times: Array | float | None = None) -> Evaluation:
        """Prepare to evaluate at states shaped (image, mode)."""
        point = Evaluation(self, states, self.tape(states, times))
        point.times = times
        if (
            self.sizes
            and len(blocks := self.blocks(len(states))) > 1
            and (times is not None or not self.trace.driven)
        ):
            moments = np.broadcast_to(0.0 if times is None else times, len(states))
            point.blocks = [
                (b, Evaluation(self, states[b], self.tape(states[b], moments[b]))) for b in blocks
            ]
        return point

    def drift(self, states: Array, times: Array | float | None = None) -> Array:
        """Return the deterministic velocity at one state or at several."""
        return self.at(np.atleast_2d(states), times).drift.reshape(states.shape)

    @cached_property
    def compiled_drift(self) -> Callable[[Array], Array]:
        """`drift` for one state at a time, as an integrator calls it."""
        trace = self.trace
        if self.sizes or self.rotation is not None or self.travelling or trace.driven:
            return self.drift
        inputs = trace.slots("phi") + (() if trace.quadratic else trace.slots("theta"))
        results = trace.slots("drift" if trace.quadratic else "resting_velocity", True)
        run = trace.program.compiled(inputs, results, self.grid.operator)
        rest = [] if trace.quadratic else [0.0] * self.size

        def drift(state: Array) -> Array:
            # Python's numbers are three times as quick, but raise where NumPy's give infinity.
            try:
                return np.array(run(*state.tolist(), *rest))
            except ArithmeticError:
                return np.array(run(*state, *np.array(rest)))

        return drift

    def jacobians(self, states: Array) -> Array:
        """Return the drift's Jacobian at each state, as (state, row, column)."""
        point = self.at(states).at_rest
        return point.columns(point.jacobian).transpose(1, 2, 0)

    def lattice(self, states: Array) -> Lattice | None:
        """Return the sparsity of H's second derivatives, as first seen near some states."""
        if not self._lattice:
            rng, units = np.random.default_rng(0), np.eye(self.size)[:, None]
            near = states[:: 1 + len(states) // 3]
            point = self.at(near).with_momenta(1e-6 * rng.standard_normal(near.shape))
            maps = (point.jacobian, point.mobility, point.curvature)
            self._lattice.append(Lattice.of(np.any([each(units) for each in maps], axis=(0, 2))))
        return self._lattice[0]
