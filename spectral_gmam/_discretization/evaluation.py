"""A problem's Hamiltonian and its derivatives at a batch of states."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from .._symbolic.bundles import BundledTape
from .._symbolic.graph import Array
from .._symbolic.program import Tape
from .space import dot

if TYPE_CHECKING:
    from .system import System


def _groups(system: System, batch: tuple[int, ...], states: int) -> list[Any]:
    """Return indices for a few directions at a time, if the batch has any."""
    return system.blocks(batch[0], states) if len(batch) > 1 else [...]


class Evaluation:
    """H and its derivatives at a batch of states z and, once set, momenta θ.

    Directions are shaped like the states, or (direction, 1 or image, mode). A large batch is
    evaluated in ``blocks``.
    """

    def __init__(self, system: System, states: Array, tape: Tape | BundledTape) -> None:
        self.system, self.states, self._tape = system, states, tape
        self._state_tape, self._resting = tape, False
        self.momenta: Array = np.zeros(())
        self.times: Array | float | None = None
        self._drift: Array | None = None
        self._mean_motion: Array | None = None
        self.blocks: list[tuple[slice, Evaluation]] = []

    def rows(self, chosen: Array) -> Evaluation:
        """Begin afresh at some of the states."""
        times = self.times
        return self.system.at(
            self.states[chosen], times[chosen] if isinstance(times, Array) else times
        )

    def with_momenta(self, momenta: Array) -> Evaluation:
        system = self.system
        tape = self._state_tape.given(system.trace.slots("theta"), system.split(momenta))
        moved = Evaluation(system, self.states, tape)
        moved.momenta, moved._state_tape = momenta, self._state_tape
        moved.blocks = [(rows, block.with_momenta(momenta[rows])) for rows, block in self.blocks]
        moved._drift, moved._mean_motion = self._drift, self._mean_motion
        if "at_rest" in vars(self):
            moved.at_rest = self.at_rest
        return moved

    def run(self, name: str, **directions: Array) -> Any:
        """Return the raw outputs of one of the trace's graphs."""
        system, trace = self.system, self.system.trace
        inputs = [(trace.slots(key), system.split(vectors)) for key, vectors in directions.items()]
        return self._tape.run(trace.slots(name, not system.diagonal), inputs)

    def evaluate(self, name: str, **directions: Array) -> Array:
        """Return one of the trace's graphs as vectors."""
        system, batch = self.system, self.states.shape[:-1]
        for vectors in directions.values():
            batch = vectors.shape[:-2] + self.states.shape[:-1]
        if not self.blocks and len(_groups(system, batch, len(self.states))) < 2:
            return system.join(self.run(name, **directions), batch)
        result = np.empty((*batch, system.size))

        def fill(piece: tuple[tuple[Any, slice], Evaluation]) -> None:
            (some, rows), point = piece
            parts = {
                key: vectors[some][..., rows if vectors.shape[-2] > 1 else slice(None), :]
                for key, vectors in directions.items()
            }
            out = result[some][..., rows, :]
            out[...] = system.join(point.run(name, **parts), out.shape[:-1])

        pieces = [
            [((some, rows), point) for some in _groups(system, batch, len(point.states))]
            for rows, point in self.blocks or [(slice(None), self)]
        ]
        # The first use of a graph or a tape adds to it, so only the later ones may share it.
        for key in (name, *directions):
            system.trace.slots(key, key == name and not system.diagonal)
        system.shared(fill, [first for first, *_ in pieces])
        system.shared(fill, [piece for _, *later in pieces for piece in later])
        return result

    def columns(self, apply: Callable[[Array], Array]) -> Array:
        """Apply one of the second derivatives to every unit vector, as (column, image, row)."""
        size, lattice = self.system.size, self.system.lattice(self.states)
        if lattice is None or (entries := lattice.entries(apply)) is None:
            return apply(np.eye(size)[:, None])
        matrices = np.zeros((len(entries), size, size))
        matrices[:, lattice.columns, lattice.rows] = entries
        return matrices.swapaxes(0, 1)

    def _plus_linear(self, values: Array, vectors: Array, transposed: bool = False) -> Array:
        system = self.system
        if system.travelling:
            values = values + (-1 if transposed else 1) * system.carried(vectors)
        return values + system.eigenvalues * vectors if system.diagonal else values

    @property
    def declared_drift(self) -> Array:
        """Lz + R(z), to which a general H adds a drift of its own."""
        # Before Python 3.12, a cached property would let only one thread work at a time.
        if self._drift is None:
            self._drift = self._plus_linear(self.evaluate("drift"), self.states)
        return self._drift

    @cached_property
    def at_rest(self) -> Evaluation:
        """The same states with θ = 0."""
        point = self.with_momenta(np.zeros_like(self.states))
        point._resting = True
        return point

    @property
    def lowest_rate(self) -> Array:
        """The least rate of any jump, at each state and point."""
        rates = self.run("rates")
        return rates.min(axis=0) if isinstance(rates, Array) else reduce(np.minimum, rates)

    @property
    def is_defined(self) -> bool:
        """Whether the noise has a meaning at all these states."""
        if self.system.trace.rates:
            return bool(np.min(self.lowest_rate) >= 0)
        return all(np.isfinite(part).all() for part in self.at_rest.run("eta"))

    @property
    def drift(self) -> Array:
        """H_θ(z, 0)."""
        if self.system.trace.quadratic:
            return self.declared_drift
        if self._mean_motion is None:
            rest = self if self._resting else self.at_rest
            self._mean_motion = self._plus_linear(rest.evaluate("resting_velocity"), self.states)
        return self._mean_motion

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
            density = np.where(self.lowest_rate >= 0, density, np.nan)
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
        parts = self._tape.run(trace.slots("kick"), [(trace.slots("deta"), white)])
        return self.system.join(parts, self.states.shape[:-1])

    def mobility(self, dtheta: Array) -> Array:
        """H_θθ·dθ: the noise covariance."""
        return self.evaluate("mobility", dtheta=dtheta)
