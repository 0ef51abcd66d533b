"""Three ways to turn a method into graphs, of which the first that agrees with it is taken.

1. On fields, which know their modes: exact, dealiased, and as cheap as the resolution in use.
2. On stand-ins for arrays on the user's grid, which take nearly all of NumPy.
3. As a box, by calls on plain arrays and finite differences.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from .._declaration.components import components_of, noting_sums
from .._declaration.field import Field, families, profiles_in
from .._declaration.noise import Noise
from .._declaration.symbol import Untraceable
from .._errors import ProblemError
from .._symbolic.boxes import Box, Stencil, Supplied, boxed
from .._symbolic.derivatives import adjoints
from .._symbolic.graph import Array, Expression, Node, Stage, ordered
from .._symbolic.maps import constant
from .array_functions import RULES
from .hooks import Hook
from .inference import OUTSIDE, inferred, stencil_of
from .memory import Memory
from .probes import Evaluator, Probes
from .rebinding import Rebinding
from .reference import Reference
from .values import Values

Values.rules = RULES

# Each way through a method's `if` statements takes a run, and all are evaluated at every state.
_MOST_BRANCHES = 64
# A coefficient with so few distinct values is a mask.
_STEPS = 4


@dataclass
class Recording:
    """The ``fields`` that a method returns. For the noise, they are those of σᵀθ instead.

    ``results`` evaluates what was recorded at some probes, as (probe, field, *grid).
    """

    fields: list[Field]
    results: Callable[[Probes], Array]
    on_grid: bool = False
    slow: bool = False
    sums_components: bool = False
    findings: list[Any] = field(default_factory=list)
    # For noise on the grid: arrays with the norm of σᵀθ, which its modes would only approach.
    norms: list[Expression] = field(default_factory=list)


@dataclass
class Recorder:
    """``inputs`` holds the modes of each argument. The noise is transposed against ``theta``."""

    hook: Hook
    inputs: list[list[Node]]
    theta: list[Node]
    lift: Any
    time: Node

    def __post_init__(self) -> None:
        self.basis = self.hook.outline.basis
        self.axes, self.is_noise = self.basis._axes, self.hook.name == "noise"

    @np.errstate(all="ignore")
    def recorded(self, probes: Probes) -> Recording:
        reference = Reference(self.hook, probes)
        if self.is_noise:
            reference.require_linear()
        if (
            self.hook.name == "R"
            and hasattr(self.hook.problem, "R_adjoint")
            and not self.hook.timed
        ):
            reference.require_results()
            return self._on_grid(probes, self._supplied)
        for attempt in (self._on_fields, lambda: self._on_grid(probes, self._followed)):
            try:
                recording = attempt()
                results = recording.results(probes)
            except ProblemError as error:
                raise self.hook.blamed(error) from error
            except Exception:  # Whatever is the user's fault shows again on plain arrays.
                continue
            if recording.on_grid and not reference.may_run:
                break
            if reference.accepts(results):
                return recording
        reference.require_results()
        try:
            return self._on_grid(probes, self._called)
        except Untraceable as error:
            raise self.hook.fault(
                f"can be neither traced nor differenced, because it needs {error}. Write it with "
                "NumPy's functions, or for R, add a method R_adjoint(self, phi, theta)"
            ) from None

    def _fields(self, modes: Sequence[Node]) -> list[Field]:
        return Field.of_state(self.axes, modes)

    def _on_fields(self) -> Recording:
        arguments: list[list[Any]] = [self._fields(nodes) for nodes in self.inputs]
        arguments[0] = [
            field + (self.lift[index] if np.ndim(self.lift) else 0.0)
            for index, field in enumerate(arguments[0])
        ]
        if self.is_noise:
            arguments[1] = [Noise.white(self.axes, i) for i in range(len(arguments[1]))]
        literals = [Node(None, stage=Stage.STATE) for symbols in arguments for _ in symbols]
        for symbol, node in zip(sum(arguments, []), literals, strict=True):
            symbol.literal = node
        pairs = zip(arguments, self.hook.vectors, strict=True)
        with noting_sums() as sums:
            given = [components_of(a) if vector else a[0] for a, vector in pairs]
            items = self.hook(*given, *[self._time_as_field()] * self.hook.timed)
        items = [item if isinstance(item, Noise) else Field.of(self.axes, item) for item in items]

        def results(probes: Probes) -> Array:
            values = [v for each in probes.values(self.hook.counts) for v in each.swapaxes(0, 1)]
            evaluate = Evaluator(None, [*literals, self.time], [*values, probes.times])
            return np.stack(
                [np.broadcast_to(evaluate(i.literal), values[0].shape) for i in items], 1
            )

        fields = self._pulled_back(items) if self.is_noise else items
        return Recording(fields, results, sums_components=bool(sums and self.axes))

    def _time_as_field(self) -> Field:
        values = Node(partial(_on_axes, len(self.axes)), (self.time,)) if self.axes else self.time
        return Field.of(self.axes, 0.0).uniformly(values, degree=0)

    def _time_as_values(self, memory: Memory) -> list[Values]:
        flat = Node(partial(_on_axes, 1), (self.time,))
        return [Values.holding(memory, flat, ())] * self.hook.timed

    def _pulled_back(self, items: list[Any]) -> list[Field]:
        eta = [Field.of(self.axes, 0.0)] * self.hook.counts[1]
        for item, theta in zip(items, self._fields(self.theta), strict=True):
            if isinstance(item, Noise):
                for index, summand in item.pullback(theta):
                    eta[index] = eta[index] + summand
            elif item.values != 0:
                raise Untraceable("a result without eta")
        for profile in profiles_in([channel.values for channel in eta]):
            # Between the points a step would be smoothed, and its square would then lose weight.
            if len(np.unique(profile)) <= _STEPS < max(profile.shape) / 2:
                raise Untraceable("a mask")
        return eta

    def _evaluator(self, probes: Probes) -> Evaluator:
        modes = [m for each in probes.arguments(self.hook.counts) for m in each.swapaxes(0, 1)]
        return Evaluator(
            probes.grid.operator, [*sum(self.inputs, []), self.time], [*modes, probes.times]
        )

    def _on_grid(self, probes: Probes, run: Callable[[Memory], list[Values]]) -> Recording:
        """Record a run on the user's grid, and expand what it returns in modes."""
        memory = Memory(self.basis, self._evaluator(probes))
        items, shape, norms = run(memory), self.basis.shape, []
        # Densities and rates obey no boundary conditions.
        bounded = not self.hook.is_scalar and self.hook.name != "jumps"
        general = tuple(axis._line.general for axis in self.axes)
        kinds = families(self.axes, len(items)) if bounded else [general] * len(items)
        fields = [item.as_field(family) for item, family in zip(items, kinds, strict=True)]
        if self.hook.is_scalar and len(np.unique(items[0].addresses)) == 1:
            fields = [fields[0].averaged()]
        if self.is_noise:
            slopes = adjoints(
                list(map(Field.state_modes, fields, kinds)), self._samples[1], self.theta
            )
            if not set(ordered(slopes)).isdisjoint(self.inputs[1]):
                raise Untraceable("a function of eta that is not linear")
            weights = self.basis._weights.ravel()
            fields = [
                Field.from_samples(self.axes, slope * constant(1 / weights), family)
                for slope, family in zip(slopes, families(self.axes, len(slopes)), strict=True)
            ]
            norms = [slope * constant(weights**-0.5) for slope in slopes]
        flat = Values.of(memory, [np.broadcast_to(item, shape) for item in items]).flat()

        def results(probes: Probes) -> Array:
            whole = (len(probes.states), len(items) * int(np.prod(shape)))
            return np.broadcast_to(self._evaluator(probes)(flat), whole).reshape(
                -1, len(items), *shape
            )

        return Recording(
            fields, results, True, memory.slow, memory.sums_components, memory.findings, norms
        )

    @cached_property
    def _samples(self) -> list[list[Any]]:
        return [[field.samples() for field in self._fields(nodes)] for nodes in self.inputs]

    def _arguments(self, memory: Memory) -> list[Values]:
        """Return each argument as (component, *grid)."""
        found = [
            Values.of(memory, [Values.holding(memory, node, self.basis.shape) for node in nodes])
            for nodes in self._samples
        ]
        return [found[0] + self.lift, *found[1:]]

    def _followed(self, memory: Memory) -> list[Values]:
        """Run the method once for each way through its branches, and select among the results."""
        arguments, runs = self._arguments(memory), 0
        if self.basis.shape and self.hook.outline.parts == 1:
            memory.vectors = {
                a.shape for a, v in zip(arguments, self.hook.vectors, strict=True) if v
            }
        problem = Rebinding(memory).instance(self.hook.problem)

        def result(script: tuple[bool, ...]) -> Any:
            nonlocal runs
            if (runs := runs + 1) > _MOST_BRANCHES:
                raise Untraceable("too many branches")
            memory.script, memory.tests = script, []
            pairs = zip(arguments, self.hook.vectors, strict=True)
            try:
                items = self.hook(
                    *(a.copy() if v else a[0].copy() for a, v in pairs),
                    *self._time_as_values(memory),
                    problem=problem,
                )
                found = [self._fitted(memory, item) for item in items]
            except ValueError:
                # A method may refuse the states outside its domain.
                if not memory.tests:
                    raise
                found = None
            tests = memory.tests
            for depth in range(len(tests) - 1, len(script) - 1, -1):
                other = result((*script, *[True] * (depth - len(script)), False))
                found = _selected(Values.holding(memory, tests[depth], ()), found, other)
            return found

        return [Values.of(memory, item) for item in result(())]

    def _fitted(self, memory: Memory, item: Any) -> Values:
        values = Values.of(memory, item).real
        return Values(memory, values.addresses.reshape(self.hook.fitted(values.shape)))

    def _called(self, memory: Memory) -> list[Values]:
        arguments = self._arguments(memory) + self._time_as_values(memory)
        if self.is_noise:
            return self._called_noise(memory, *arguments)
        items = inferred(memory, self.hook.on_arrays, arguments, {}, curved=self.hook.is_scalar)
        return list(items)

    def _called_noise(
        self, memory: Memory, phi: Values, eta: Values, *time: Values
    ) -> list[Values]:
        """Record the matrix σ(φ), a few columns to a call, and multiply η by it."""
        states = memory.evaluate(phi.flat()).reshape(-1, *phi.shape)
        patterns = [sparse.csc_array(sparse.eye_array(phi.size, eta.size, dtype=bool))]
        moments = [np.ravel(memory.evaluate(t.flat())) for t in time]
        for state, *now in zip(states, *moments, strict=True):

            def product(white: Array, at: tuple = (state, *now)) -> Array:
                return self.hook.on_arrays(at[0], white.reshape(eta.shape), *at[1:]).ravel()

            try:
                box = Box(product, (eta.size, phi.size))
                patterns.append(stencil_of(box, np.zeros((1, eta.size)), np.ones(eta.size)).pattern)
            except OUTSIDE:
                continue
        stencil = Stencil(sum(patterns[1:], patterns[0]))
        seeds = stencil.seeds.reshape(-1, *eta.shape).astype(float)
        columns = inferred(
            memory,
            lambda state, *now: np.array([self.hook.on_arrays(state, s, *now) for s in seeds]),
            [phi, *time],
            {},
        )
        terms = columns.reshape(len(seeds), -1) * stencil.used * eta.ravel()[stencil.columns]
        return list(terms.sum(axis=0).reshape(phi.shape))

    def _supplied(self, memory: Memory) -> list[Values]:
        (phi,), weights = self._arguments(memory), self.basis._weights
        transposed = Hook(self.hook.outline, "R_adjoint", self.hook.counts * 2, self.hook.named * 2)

        def drift(state: Array) -> Array:
            return self.hook.on_arrays(state.reshape(phi.shape)).ravel()

        def adjoint(state: Array, seed: Array) -> Array:
            # The user's adjoint is that of the L² product, and a graph's that of the Euclidean.
            theta = seed.reshape(phi.shape) / weights
            return (weights * transposed.on_arrays(state.reshape(phi.shape), theta)).ravel()

        boxes = Box(drift, (phi.size, phi.size)), Box(adjoint, (phi.size, phi.size))
        flat = boxed(lambda points: Supplied(points, *boxes), phi.flat())
        return list(Values.holding(memory, flat, phi.shape))


def _on_axes(count: int, times: Any) -> Array:
    return np.reshape(times, (-1, *(1,) * count))


def _selected(test: Values, chosen: Any, otherwise: Any) -> Any:
    if chosen is None and otherwise is None:
        return None
    missing = [np.nan] * len(chosen or otherwise)
    return [
        np.where(test, a, b) for a, b in zip(chosen or missing, otherwise or missing, strict=True)
    ]
