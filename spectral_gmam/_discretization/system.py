"""A problem's Hamiltonian and its derivatives at one resolution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from .._declaration.field import profiles_in
from .._symbolic.graph import Array
from .._symbolic.program import Tape
from .._tracing.trace import Trace
from .space import Space

# Above this many unknowns, diagonalizing L costs more than it saves.
_EIGENDECOMPOSITION_LIMIT = 600
_DIRECTION_BATCH_BYTES = 4e6


def dot(a: Array, b: Array) -> Array:
    """Return the inner product over the last axis."""
    if a.shape[-1] == 2 and a.size > 600:
        # NumPy's loop costs far more for each row than these two products do.
        return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]
    return np.vecdot(a, b)


class System(Space):
    """The drift is Lz + R(z), with L diagonal and ``eigenvalues`` on its diagonal.

    A large L that no transform diagonalizes is applied through its graph. ``eigenvalues`` then
    holds an estimate of its diagonal, which is all that stable steps need.

    ``frame`` is the velocity of the observer along each axis on which the problem can translate.
    The action does not depend on it, and it makes a travelling saddle stand still.
    """

    def __init__(self, trace: Trace, sizes: Sequence[int]) -> None:
        super().__init__(trace, sizes, trace.degree)
        self.frame, self.travelling = np.zeros(len(self.periods)), False
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (8, self.size))
        probes[0], probes[1] = 1, probes[1] * (1 + np.arange(self.size) / self.size)
        ratios = self.linear(probes[:3]) / probes[:3]
        slack = 1e-11 * np.abs(ratios[0]) + 1e-14 * np.abs(ratios).max()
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

    def carried(self, vectors: Array) -> Array:
        """Return what the motion of the frame adds to the drift."""
        return (self.frame @ self.translations(vectors).reshape(len(self.frame), -1)).reshape(
            vectors.shape
        )

    def at(self, states: Array, times: Array | float | None = None) -> Evaluation:
        """Prepare to evaluate at states shaped (image, mode)."""
        return Evaluation(self, states, self.tape(states, times))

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
        results = trace.slots("drift" if trace.quadratic else "velocity", True)
        run, rest = trace.program.compiled(inputs, results, self.grid.operator), np.zeros(self.size)
        return lambda state: np.array(run(*state, *(() if trace.quadratic else rest)))

    def jacobians(self, states: Array) -> Array:
        """Return the drift's Jacobian at each state, as (state, row, column)."""
        return self.at(states).at_rest.jacobian(np.eye(self.size)[:, None]).transpose(1, 2, 0)


class Evaluation:
    """H and its derivatives at a batch of states z and, once set, momenta θ.

    Directions are shaped like the states, or (direction, 1 or image, mode).
    """

    def __init__(self, system: System, states: Array, tape: Tape) -> None:
        self.system, self.states, self._tape = system, states, tape
        self._state_tape, self._resting = tape, False
        self.momenta: Array = np.zeros(())

    def with_momenta(self, momenta: Array) -> Evaluation:
        system = self.system
        tape = self._state_tape.given(system.trace.slots("theta"), system.split(momenta))
        moved = Evaluation(system, self.states, tape)
        moved.momenta, moved._state_tape = momenta, self._state_tape
        for shared in {"declared_drift", "at_rest"} & self.__dict__.keys():
            moved.__dict__[shared] = self.__dict__[shared]
        return moved

    def run(self, name: str, **directions: Array) -> list[Array]:
        """Return the raw outputs of one of the trace's graphs."""
        system, trace = self.system, self.system.trace
        inputs = [
            pair
            for key, vectors in directions.items()
            for pair in zip(trace.slots(key), system.split(vectors), strict=True)
        ]
        return self._tape.run(trace.slots(name, not system.diagonal), inputs)

    def evaluate(self, name: str, **directions: Array) -> Array:
        """Return one of the trace's graphs as vectors."""
        batch = self.states.shape[:-1]
        for vectors in directions.values():
            batch = vectors.shape[:-2] + self.states.shape[:-1]
            cost = 8 * self.system.grid.weights.size * len(self.states)
            step = max(1, int(_DIRECTION_BATCH_BYTES // (cost or 1)))
            if len(batch) > 1 and batch[0] > step:
                blocks = [
                    self.evaluate(name, **{k: v[i : i + step] for k, v in directions.items()})
                    for i in range(0, batch[0], step)
                ]
                return np.concatenate(blocks)
        return self.system.join(self.run(name, **directions), batch)

    def _plus_linear(self, values: Array, vectors: Array, transposed: bool = False) -> Array:
        system = self.system
        if system.travelling:
            values = values + (-1 if transposed else 1) * system.carried(vectors)
        return values + system.eigenvalues * vectors if system.diagonal else values

    @cached_property
    def declared_drift(self) -> Array:
        """Lz + R(z), to which a general H adds a drift of its own."""
        return self._plus_linear(self.evaluate("drift"), self.states)

    @cached_property
    def at_rest(self) -> Evaluation:
        """The same states with θ = 0."""
        point = self.with_momenta(np.zeros_like(self.states))
        point._resting = True
        return point

    @property
    def is_defined(self) -> bool:
        """Whether the noise has a meaning at all these states."""
        if self.system.trace.rates:
            return bool(np.min(self.run("lowest_rate")[0]) >= 0)
        return all(np.isfinite(part).all() for part in self.at_rest.run("eta"))

    @property
    def drift(self) -> Array:
        """H_θ(z, 0)."""
        if self.system.trace.quadratic:
            return self.declared_drift
        return self.velocity if self._resting else self.at_rest.velocity

    @cached_property
    def velocity(self) -> Array:
        """H_θ."""
        return self.declared_drift + self.evaluate("push")

    @cached_property
    def energy(self) -> Array:
        """H, which is NaN outside its domain."""
        system, grid = self.system, self.system.grid
        if system.trace.quadratic:
            return dot(self.momenta, self.declared_drift + self.velocity) / 2
        (density,) = self.run("density")
        if system.trace.rates:
            density = np.where(self.run("lowest_rate")[0] >= 0, density, np.nan)
        total = np.sum(density * grid.weights, axis=tuple(range(-len(grid.shape), 0)))
        total = total + dot(self.momenta, self.declared_drift)
        if system.trace.rates or self._resting:
            return total
        # A convex H lies above its tangent at θ = 0. Below it, θ has passed a pole.
        tangent = dot(self.momenta, self.drift)
        size = np.sqrt(dot(self.momenta, self.momenta) * dot(self.drift, self.drift))
        return np.where(
            total < tangent - 1e-6 * size - 1e-9 * np.nanmax(size, initial=0), np.nan, total
        )

    @cached_property
    def force(self) -> Array:
        """H_z."""
        return self._plus_linear(self.evaluate("force"), self.momenta, True)

    def jacobian(self, dz: Array) -> Array:
        """H_θz·dz."""
        trace = self.system.trace
        # Without θ, the noise is left out: its derivative may be infinite where it vanishes.
        name = (
            "drift_jacobian"
            if self._resting and trace.quadratic and not trace.additive
            else "jacobian"
        )
        return self._plus_linear(self.evaluate(name, dphi=dz), dz)

    def pullback(self, dtheta: Array) -> Array:
        """H_zθ·dθ."""
        return self._plus_linear(self.evaluate("pullback", dtheta=dtheta), dtheta, True)

    def curvature(self, dz: Array) -> Array:
        """H_zz·dz."""
        return self.evaluate("curvature", dphi=dz)

    def force_change(self, dz: Array, dtheta: Array) -> Array:
        """H_zz·dz + H_zθ·dθ, with the transforms of the two shared."""
        return self._plus_linear(self.evaluate("second", dphi=dz, dtheta=dtheta), dtheta, True)

    @property
    def observed(self) -> Array:
        """The observable, at each state."""
        return np.broadcast_to(np.ravel(self.run("observed")[0]), len(self.states))

    def kicked(self, white: Array) -> Array:
        """ση, for η given by channel on the quadrature points."""
        trace = self.system.trace
        parts = self._tape.run(trace.slots("kick"), zip(trace.slots("deta"), white, strict=True))
        return self.system.join(parts, self.states.shape[:-1])

    def mobility(self, dtheta: Array) -> Array:
        """H_θθ·dθ: the noise covariance."""
        return self.evaluate("mobility", dtheta=dtheta)
