"""Evaluates graphs on many separate numbers, as a loop over cells makes, in a few array operations.

Sums and multiples become sparse matrices. Of what is left, like operations at one depth are done
together. Graphs are differentiated first, so that a selection still discards what it should.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .graph import Array, Expression, Node, integer_power
from .maps import constant
from .program import Program, Tape

# Multiples of the values in some slots of the program. The key None has the constant term.
_Sum = dict[int | None, float]
# A sum with more terms is worked out once, rather than within each sum that uses it.
_LONG = 8
# Values stand as (member, direction, image).
_AXES = 3


class _Place(NamedTuple):
    """A row of a bundle, which lies at a ``depth`` and depends on some bundles of ``inputs``."""

    bundle: Node
    row: int
    depth: int
    inputs: frozenset[Node]


def _same(values: Array) -> Array:
    return values


def _product(matrix: Any, values: Array) -> Array:
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _column(values: Array) -> Expression:
    return constant(values[:, None, None])


class Bundles:
    """The twin of a program, which grows as results are asked of it."""

    def __init__(self, source: Program) -> None:
        self.source, self.program = source, Program()
        self._places: dict[int, _Place] = {}
        self._sizes: dict[Node, int] = {}
        self._slots: dict[tuple[int, ...], tuple[int, ...]] = {}

    def inputs(self, slots: tuple[int, ...]) -> tuple[int, ...]:
        """Return where the twin takes the values of some inputs, all at once."""
        if slots not in self._slots:
            node = Node(None, stage=self.source.operations[slots[0]][2])
            self._enter(node, slots, 0, frozenset([node]))
            self._slots[slots] = self.program.slots([node])
        return self._slots[slots]

    def results(self, slots: tuple[int, ...]) -> tuple[int, ...]:
        """Return where the twin holds some results. Their inputs must have been named."""
        if slots not in self._slots:
            sums, calls = self._parted(slots)
            self._bundle(calls)
            self._slots[slots] = self.program.slots([self._combined(sums)])
        return self._slots[slots]

    def _parted(self, results: tuple[int, ...]) -> tuple[list[_Sum], dict[int, tuple[Any, Any]]]:
        """Return results as sums, and in order the new calls in those, with sums for arguments."""
        operations, constants = self.source.operations, self.source.constants
        uses, pending = Counter(results), list(set(results))
        while pending:
            if (slot := pending.pop()) not in self._places:
                pending += {arg for arg in operations[slot][1] if arg not in uses}
                uses.update(operations[slot][1])
        sums: dict[int, _Sum] = {}
        calls: dict[int, tuple[Any, Any]] = {}

        def taken(slot: int) -> _Sum:
            # The last use takes the original, or a sum over n cells would cost n² steps.
            uses[slot] -= 1
            return sums[slot].copy() if uses[slot] else sums.pop(slot)

        for slot in sorted(uses):
            op, args, _ = operations[slot]
            total: _Sum = {None: constants[slot]} if slot in constants else {slot: 1.0}
            if op is not None and slot not in self._places:
                if op is np.multiply:
                    # Factors of one stage then share a bundle, which later stages reuse.
                    args = tuple(sorted(args, key=lambda arg: operations[arg][2]))
                parts = [taken(arg) for arg in args]
                if all(part.keys() == {None} for part in parts):
                    total = {None: float(op(*(np.float64(part[None]) for part in parts)))}
                elif (linear := _linear(op, parts)) is None:
                    calls[slot] = op, parts
                elif len(linear) > _LONG and uses[slot] > 1:
                    calls[slot] = _same, [linear]
                else:
                    total = linear
            sums[slot] = total
        return [taken(slot) for slot in results], calls

    def _bundle(self, calls: dict[int, tuple[Any, Any]]) -> None:
        groups: dict[Any, list[int]] = defaultdict(list)
        found: dict[int, tuple[int, frozenset[Node]]] = {}
        for slot, (op, parts) in calls.items():
            depths, inputs = zip(
                *(
                    found.get(key) or self._places[key][2:]
                    for part in parts
                    for key in part
                    if key is not None
                ),
                strict=True,
            )
            found[slot] = 1 + max(depths), frozenset().union(*inputs)
            groups[*found[slot], op, parts[1][None] if op is integer_power else 0].append(slot)
        for key in sorted(groups, key=lambda key: key[0]):
            depth, needed, op, _ = key
            # In the order of their arguments, members need not be gathered.
            slots = sorted(groups[key], key=lambda slot: self._first_row(calls[slot][1][0]))
            arguments = zip(*(calls[slot][1] for slot in slots), strict=True)
            node = Node(op, tuple(map(self._combined, arguments)))
            self._enter(node, slots, depth, needed)

    def _first_row(self, terms: _Sum) -> int:
        return min((self._places[slot].row for slot in terms if slot is not None), default=0)

    def _enter(self, node: Node, slots: Sequence[int], depth: int, inputs: frozenset[Node]) -> None:
        self._places |= {slot: _Place(node, row, depth, inputs) for row, slot in enumerate(slots)}
        self._sizes[node] = len(slots)

    def _combined(self, sums: Sequence[_Sum]) -> Expression:
        """Return one expression that has these sums as its rows."""
        entries: dict[Node, list[tuple[int, int, float]]] = defaultdict(list)
        for row, terms in enumerate(sums):
            for slot, factor in terms.items():
                if slot is not None:
                    place = self._places[slot]
                    entries[place.bundle].append((row, place.row, factor))
        total = _column(np.array([terms.get(None, 0.0) for terms in sums]))
        for bundle in sorted(entries, key=lambda node: node.stage):
            rows, columns, factors = map(np.array, zip(*entries[bundle], strict=True))
            if np.array_equal(rows, np.arange(len(sums))):
                whole = np.array_equal(columns, np.arange(self._sizes[bundle]))
                picked = bundle if whole else Node(itemgetter(columns), (bundle,))
                total = picked * _column(factors) + total
            else:
                shape = len(sums), self._sizes[bundle]
                matrix = sparse.csr_array((factors, (rows, columns)), shape)
                total = Node(partial(_product, matrix), (bundle,)) + total
        return total


def _linear(op: Any, parts: list[_Sum]) -> _Sum | None:
    """Return the sum that an operation makes of sums, which it may spoil, unless it makes none."""
    if op is np.add or op is np.subtract:
        total, other = sorted(parts, key=len, reverse=True) if op is np.add else parts
        for key, factor in other.items():
            total[key] = total.get(key, 0.0) + (factor if op is np.add else -factor)
        return total
    if op is np.multiply:
        for number, other in (parts, parts[::-1]):
            if number.keys() == {None}:
                return {key: factor * number[None] for key, factor in other.items()}
    return None


class BundledTape:
    """A `Tape` that takes and gives the values of several slots as the rows of one array."""

    __slots__ = ("_axes", "_bundles", "_tape")

    def __init__(self, bundles: Bundles, tape: Tape, axes: int = 1) -> None:
        self._bundles, self._tape, self._axes = bundles, tape, axes

    def given(self, slots: tuple[int, ...], values: Any) -> BundledTape:
        values = np.asarray(values)
        tape = self._tape.given(self._bundles.inputs(slots), [_padded(values)])
        return BundledTape(self._bundles, tape, max(self._axes, values.ndim))

    def run(self, results: tuple[int, ...], inputs: Sequence[Any] = ()) -> Array:
        arrays = [(self._bundles.inputs(slots), np.asarray(values)) for slots, values in inputs]
        axes = max([self._axes, *(values.ndim for _, values in arrays)])
        padded = [(slots, [_padded(values)]) for slots, values in arrays]
        (rows,) = self._tape.run(self._bundles.results(results), padded)
        if not isinstance(rows, Array):
            return np.full((len(results), *(1,) * (axes - 1)), rows)
        return rows.reshape(len(rows), *rows.shape[1 + _AXES - axes :])


def _padded(values: Array) -> Array:
    return values.reshape(len(values), *(1,) * (_AXES - values.ndim), *values.shape[1:])
