"""Evaluation of graphs, sharing work between outputs that are asked for one after another."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .graph import Expression, Linear, Operation, Stage, integer_power, ordered

_IN_PLACE = (np.add, np.subtract, np.multiply)
_SIGNS = {np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", integer_power: "**"}
_CHEAP = (*_IN_PLACE, integer_power)
# From this size on, reusing an array is worth the check, because it is still in the cache.
_LARGE = 8192


class _Plan(NamedTuple):
    # Each step: operation, argument slots, result slot, slots that are dead afterwards, and one of
    # those that the result may overwrite, or None.
    steps: list[tuple[Any, tuple[int, ...], int, list[int], int | None]]
    results: list[int]
    kept: frozenset[int]


class Program:
    """Graphs numbered so that equal subexpressions share one slot.

    It ``calls_back`` if it runs a function of the user's, which may not bear several threads.
    """

    def __init__(self) -> None:
        self._slots: dict[Hashable, int] = {}
        self.operations: list[tuple[Any, tuple[int, ...], int]] = []
        self._plans: dict[Hashable, _Plan] = {}
        self.constants: dict[int, Any] = {}
        self.calls_back = False

    def slots(self, outputs: Sequence[Expression]) -> tuple[int, ...]:
        """Enter ``outputs`` and return where their values will stand."""
        for node in ordered(outputs):
            if node in self._slots:
                continue
            args = tuple([self._slot(arg) for arg in node.args])
            if node.op is np.add or node.op is np.multiply:
                args = tuple(sorted(args))
            key = node if node.op is None else (node.op, args)
            if key not in self._slots:
                self._slots[key] = len(self.operations)
                self.operations.append((node.op, args, node.stage))
                self.calls_back |= isinstance(node.op, Operation) and not node.op.linear
            self._slots[node] = self._slots[key]
        return tuple([self._slot(output) for output in outputs])

    def _slot(self, value: Expression) -> int:
        if value not in self._slots:
            self._slots[value] = len(self.operations)
            self.constants[len(self.operations)] = value
            self.operations.append((None, (), Stage.CONSTANT))
        return self._slots[value]

    def plan(self, results: tuple[int, ...], known: frozenset[int]) -> _Plan:
        """Order the steps from the slots ``known`` to ``results``."""
        if (results, known) not in self._plans:
            self._plans[results, known] = self._schedule(results, known)
        return self._plans[results, known]

    def compiled(
        self, inputs: tuple[int, ...], results: tuple[int, ...], operator: Callable[[Linear], Any]
    ) -> Callable[..., tuple[Any, ...]]:
        """Return the steps as one Python function, which on numbers is ten times as quick."""
        names: dict[str, Any] = {f"v{slot}": value for slot, value in self.constants.items()}
        lines = [f"def run({', '.join(f'v{slot}' for slot in inputs)}):"]
        for op, args, slot, _, _ in self.plan(results, frozenset()).steps:
            names[f"f{slot}"] = operator(op) if type(op) is Linear else op
            operands = [f"v{arg}" for arg in args]
            value = _SIGNS[op].join(operands) if op in _SIGNS else f"f{slot}({', '.join(operands)})"
            lines.append(f"    v{slot} = {value}")
        lines.append(f"    return {''.join(f'v{slot}, ' for slot in results)}")
        exec("\n".join(lines), names)  # The text holds nothing but these numbered names.
        return names["run"]

    def _schedule(self, results: tuple[int, ...], known: frozenset[int]) -> _Plan:
        operations = self.operations
        needed, pending = set(), list(results)
        while pending:
            slot = pending.pop()
            if slot not in needed and slot not in known and operations[slot][0] is not None:
                needed.add(slot)
                pending.extend(operations[slot][1])
        kept = set(results)
        for slot in needed:
            op, args, stage = operations[slot]
            kept.update([arg for arg in args if operations[arg][2] < stage])
            if op not in _CHEAP:
                kept.add(slot)
        kept = {slot for slot in kept & needed if operations[slot][2] < Stage.TANGENT}
        steps, alive = [], kept | set(results)
        for slot in sorted(needed, reverse=True):
            op, args, _ = operations[slot]
            dead = [arg for arg in set(args) if arg in needed and arg not in alive]
            alive.update(dead)
            scratch = [arg for arg in dead if op in _IN_PLACE and operations[arg][0] in _CHEAP]
            steps.append((op, args, slot, dead, scratch[0] if scratch else None))
        return _Plan(steps[::-1], list(results), known | kept)


def _reusable(scratch: Any, first: Any, second: Any) -> bool:
    if scratch.size <= _LARGE or scratch.dtype != float:
        return False
    return type(first) is float or type(second) is float or first.shape == second.shape


class Tape:
    """The values computed so far for one batch of inputs."""

    __slots__ = ("_known", "_operator", "_program", "_values")

    def __init__(self, program: Program, operator: Callable[[Linear], Callable[..., Any]]) -> None:
        self._program, self._operator = program, operator
        self._values: dict[int, Any] = {}
        self._known: frozenset[int] = frozenset()

    def given(self, slots: Sequence[int], values: Sequence[Any]) -> "Tape":
        """Return a branch of this tape on which more inputs are set."""
        branch = Tape(self._program, self._operator)
        branch._known, branch._values = self._known, self._values.copy()
        branch._values.update(zip(slots, values, strict=True))
        return branch

    def run(self, results: tuple[int, ...], inputs: Sequence[Any] = ()) -> list[Any]:
        """Return the values in ``results``. ``inputs`` are further arguments of `given`."""
        plan = self._program.plan(results, self._known)
        values = {**self._program.constants, **self._values}
        for slots, given in inputs:
            values.update(zip(slots, given, strict=True))
        for op, args, slot, dead, scratch in plan.steps:
            if type(op) is Linear:
                op = self._operator(op)
            if len(args) == 2:
                first, second = values[args[0]], values[args[1]]
                if scratch is not None and _reusable(values[scratch], first, second):
                    values[slot] = op(first, second, out=values[scratch])
                else:
                    values[slot] = op(first, second)
            else:
                values[slot] = op(*[values[arg] for arg in args])
            for arg in dead:
                del values[arg]
        for slot in plan.kept - self._known:
            self._values[slot] = values[slot]
        self._known = plan.kept
        return [values[slot] for slot in plan.results]
