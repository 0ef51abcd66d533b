"""The states at which a method is called on plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._declaration.sampled import own_grid
from .._symbolic.graph import Array, Expression, Node
from .._symbolic.program import Program, Tape

# Size and mean of the states that are tried while no real one is known. Many models are defined
# only between 0 and 1.
_BLIND = ((1, 0), (0.2, 0.5), (0.1, 0.2), (3, 0), (1, 2), (0.1, -0.3), (1, 0), (0.3, 1))
# Few modes, so that a sine series is told from a cosine series beyond doubt.
_MODES = 5
# A real state is often symmetric, which would hide a mistake.
_SCATTER, _WIDE_SCATTER = 0.02, 0.5
_MOMENTUM = 0.1


def spread_shares(count: int) -> Array:
    """Return numbers between 0 and 1 that avoid the simple fractions, and so a drive's zeros."""
    return (0.3 + np.arange(count) * (5**0.5 - 1) / 2) % 1


class Probes:
    """``states`` are modes on the user's own grid, as (probe, component, *modes).

    They are taken at ``times`` up to a ``horizon``.
    """

    def __init__(self, basis: Any, lift: Any, states: Array, horizon: float = 1.0) -> None:
        self.basis, self.lift, self.states, self.horizon = basis, lift, states, horizon
        self.times = horizon * spread_shares(len(states))
        self.grid = own_grid(basis._axes)

    @classmethod
    def blind(cls, basis: Any, lift: Any, count: int, horizon: float = 1.0) -> Probes:
        """Return a few random states. Calls on a grid are dear, so it gets fewer."""
        grid, kinds = own_grid(basis._axes), np.array(_BLIND[: 2 if basis.shape else None])
        states = cls(basis, lift, np.zeros((len(kinds), count, *grid.mode_shape))).random(count, 0)
        states *= kinds[:, 0].reshape(-1, *(1,) * (states.ndim - 1))
        states.reshape(len(kinds), count, -1)[..., 0] += kinds[:, 1:] * grid.volume**0.5
        return cls(basis, lift, states, horizon)

    def around(self, values: Array) -> Probes:
        """Return probes between the first two of some states, some close to them and some not."""
        count = len(self.states)
        shares = ((np.arange(count) + 0.3) / count).reshape(-1, *(1,) * (values.ndim - 1))
        between = values[0] + shares * (values[min(1, len(values) - 1)] - values[0])
        return self.near(between, np.resize([_SCATTER, _WIDE_SCATTER], shares.shape))

    def near(self, values: Array, scatters: Array | float = _SCATTER) -> Probes:
        """Return a probe beside each of some grid values."""
        grid = self.grid
        at = Probes(self.basis, self.lift, grid.state_modes(values - self.lift))
        sizes = np.abs(values).reshape(*values.shape[:2], -1).max(axis=(0, 2))
        sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1)
        scatter = at.random(len(sizes), 1) * sizes.reshape(-1, *(1,) * len(grid.shape))
        return Probes(self.basis, self.lift, at.states + scatters * scatter, self.horizon)

    def joined(self, other: Probes) -> Probes:
        return Probes(
            self.basis, self.lift, np.concatenate([self.states, other.states]), self.horizon
        )

    def random(self, count: int, seed: int) -> Array:
        """Return smooth fields with values of order 1, the same ones whatever probes follow."""
        shape = self.grid.mode_shape
        low = tuple(int(np.clip(size // 6, min(size, 3), _MODES)) for size in shape)
        drawn = np.random.default_rng(seed).uniform(-1, 1, (len(self.states), count, *low))
        modes = np.zeros((len(self.states), count, *shape))
        corner: Any = (..., *map(slice, low))
        modes[corner] = drawn * (self.grid.volume / np.prod(low)) ** 0.5
        return modes

    def arguments(self, counts: Sequence[int]) -> list[Array]:
        """Return the modes of the state and of any further arguments."""
        return [self.states, *(_MOMENTUM * self.random(count, 2) for count in counts[1:])]

    def values(self, counts: Sequence[int]) -> list[Array]:
        """Return the same on the grid."""
        found = [self.grid.state_samples(m) for m in self.arguments(counts)]
        return [found[0] + self.lift, *found[1:]]


class Evaluator:
    """Evaluates graphs, one after another, with some inputs set."""

    def __init__(self, operator: Any, inputs: Sequence[Node], values: Sequence[Array]) -> None:
        self._program = Program()
        self._tape = Tape(self._program, operator).given(self._program.slots(inputs), values)

    def __call__(self, expression: Expression) -> Array:
        return self._tape.run(self._program.slots([expression]))[0]
