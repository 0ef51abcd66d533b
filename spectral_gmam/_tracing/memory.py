"""Where the entries of traced arrays are kept."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._declaration.symbol import Untraceable
from .._symbolic.graph import Array, Expression, Node
from .._symbolic.maps import constant, joined, selected

# A run that meets more `if` statements than this is taken to be in a loop.
_MOST_TESTS = 24


class Memory:
    """Blocks of numbers or of recorded values, whose entries are numbered one after another.

    A traced array is an ordinary array of these addresses, so NumPy itself does its indexing,
    views and rearrangements. Address 0 holds zero, which is what NumPy pads with.

    ``evaluate`` returns an expression at the probes. ``script`` holds the answers to give to the
    first few ``if`` statements, and ``tests`` gathers all that were asked.
    """

    def __init__(
        self, basis: Any, evaluate: Callable[[Expression], Array], script: tuple[bool, ...] = ()
    ) -> None:
        self.basis, self.evaluate, self.script = basis, evaluate, script
        self.tests: list[Expression] = []
        # What was inferred from the probes, which other probes might contradict.
        self.findings: list[Any] = []
        self.slow = self.sums_components = False
        self.vectors: set[tuple[int, ...]] = set()
        self._blocks: list[Node | Array] = [np.zeros(1)]
        self._starts = [0, 1]

    def stored(self, contents: Expression | Array, shape: tuple[int, ...]) -> Array:
        """Add a flat block, and return its addresses."""
        first, size = self._starts[-1], int(np.prod(shape))
        if not isinstance(contents, Node):
            contents = np.broadcast_to(np.array(contents, float).ravel(), size)
        self._blocks.append(contents)
        self._starts.append(first + size)
        return np.arange(first, first + size, dtype=float).reshape(shape)

    def _located(self, addresses: Array) -> tuple[Array, Array]:
        flat = addresses.ravel().astype(int)
        blocks = np.searchsorted(self._starts, flat, side="right") - 1
        return blocks, flat - np.take(self._starts, blocks)

    def numbers(self, addresses: Array) -> Array | None:
        """Return the numbers at some addresses, unless any depends on an argument."""
        blocks, offsets = self._located(addresses)
        found = np.empty(len(blocks))
        for block in np.unique(blocks):
            if isinstance(contents := self._blocks[block], Node):
                return None
            found[blocks == block] = contents[offsets[blocks == block]]
        return found.reshape(addresses.shape)

    def read(self, addresses: Array) -> Expression:
        """Return the contents of some addresses as one flat expression."""
        blocks, offsets = self._located(addresses)
        numbers, recorded = np.zeros(len(blocks)), np.zeros(len(blocks), bool)
        parts: list[Expression] = []
        sizes: list[int] = []
        for block in np.unique(blocks):
            here = blocks == block
            if isinstance(contents := self._blocks[block], Node):
                offsets[here] += sum(sizes)
                recorded |= here
                parts.append(contents)
                sizes.append(self._starts[block + 1] - self._starts[block])
            else:
                numbers[here] = contents[offsets[here]]
        if not parts:
            return constant(numbers)
        picks = (offsets[recorded], np.flatnonzero(recorded), (sum(sizes), len(blocks)))
        return selected(joined(parts, sizes), *picks) + constant(numbers)

    def decided(self, test: Expression) -> bool:
        """Answer an ``if``: by the script, and beyond it with True."""
        if len(self.tests) > _MOST_TESTS:
            raise Untraceable("a loop whose length depends on the state")
        self.tests.append(test)
        return len(self.tests) > len(self.script) or self.script[len(self.tests) - 1]
