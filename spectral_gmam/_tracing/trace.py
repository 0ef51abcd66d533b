"""Runs a problem's methods once, and keeps its Hamiltonian and derivatives as graphs."""

import math
import weakref
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from .._declaration.field import Field, families, operators_in, profiles_in
from .._declaration.outline import Outline
from .._declaration.problem import HamiltonianProblem, Problem
from .._errors import ProblemError, warn
from .._symbolic.bundles import Bundles
from .._symbolic.derivatives import adjoints, tangents
from .._symbolic.graph import Array, Expression, Node, Stage, call, ordered, rewritten
from .._symbolic.plain import is_plain, without
from .._symbolic.program import Program
from .hooks import Hook
from .probes import Probes
from .recording import Recorder, Recording
from .reference import Reference

Vector = list[Expression]

# Functions that are no polynomials alias a little at any size; the error estimate sees that.
_DEGREE_OF_OTHER_FUNCTIONS = 3
_HIGHEST_DEGREE = 9
# An operation on a bundle costs about as much as this many on single components.
_MANY = 12
_GRAPHS = ("linear", "homogeneous", "rest", "eta", "_noise_norms", "rates", "_clipped", "observed")

_warned: weakref.WeakKeyDictionary[type, set[str]] = weakref.WeakKeyDictionary()


class _Observing:
    """Holds an observable as a problem holds a method, so that it is traced alike."""

    def __init__(self, observable: Any) -> None:
        self.observable = observable


class Trace(Outline):
    """The graphs of one problem, in terms of the modes of each component.

    Each method is checked against its graph at the ``probes``, which by default are random.
    """

    def __init__(
        self, problem: Problem, probes: Probes | None = None, observable: Any = None
    ) -> None:
        super().__init__(problem)
        self.observable, self.time = observable, _inputs(1, Stage.STATE)
        self.probes = probes or Probes.blind(self.basis, self.lift, self.count)
        self.program = Program()
        self.recordings: list[tuple[Hook, Recording]] = []
        self._slots: dict[tuple[str, bool], tuple[int, ...]] = {}
        self._degree = 1.0

        stages = (Stage.STATE, Stage.MOMENTUM, Stage.TANGENT, Stage.TANGENT)
        self.phi, self.theta, self.dphi, self.dtheta = (_inputs(self.count, s) for s in stages)
        self.linear = self.homogeneous = self._drift_part("L", self.lift)
        if np.any(self.lift):
            self.homogeneous = self._drift_part("L", 0.0)
        self.rest = self._drift_part("R", self.lift)
        self.units = np.ones((self.count, *(1,) * len(self.axes)))
        self.eta: Vector = []
        self._noise_norms: Vector = []
        self.rates: Vector = []
        self.changes: list[Array] = []
        self.density: Expression = 0.0
        self._clipped: Vector = []
        if self.quadratic:
            eta = self._transposed_noise()
            norms = [norm for _, recording in self.recordings for norm in recording.norms]
            self.eta, self._noise_norms = (
                [f.values for f in eta],
                norms or list(map(_shortest, eta)),
            )
        else:
            self.density = self._hamiltonian()
        self.observed: Vector = [] if observable is None else [self._observed()]
        self.deta = _inputs(len(self.eta), Stage.TANGENT)

    @np.errstate(all="ignore")
    def holds_at(self, probes: Probes) -> bool:
        """Tell whether the methods agree with their graphs at other probes too."""
        return all(
            Reference(hook, probes).accepts(recording.results(probes))
            for hook, recording in self.recordings
        )

    @property
    def graphs(self) -> Vector:
        return [output for name in _GRAPHS for output in getattr(self, name)] + [self.density]

    def rewritten(self, rule: Callable[[Node, list[Expression]], Expression | None]) -> "Trace":
        """Return this trace with a rule of `graph.rewritten` applied to all its graphs."""
        other, outputs = copy(self), iter(rewritten(self.graphs, rule))
        for name in _GRAPHS:
            setattr(other, name, [next(outputs) for _ in getattr(self, name)])
        other.density, other.program, other._slots = next(outputs), Program(), {}
        for name in ("_noise_part", "_push", "clipped", "driven", "additive", "bundles"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def clipped(self) -> "Trace":
        """The same problem, with negative rates and negative variances under a root taken as 0.

        Nothing can cross an edge at which those vanish, so this opens no new way. But it lets a
        polynomial that runs along the edge stray to either side by its own error.
        """

        def rule(node: Node, args: list[Expression]) -> Expression | None:
            if node.op is not np.sqrt:
                return None
            return call(np.where, call(np.greater, args[0], 0.0), Node(np.sqrt, tuple(args)), 0.0)

        other = self.rewritten(lambda node, args: None)
        other._noise_norms, other.program = rewritten(self._noise_norms, rule), self.program
        if self.rates:
            other.density, other.rates = self._clipped[0], [0.0]
        return other

    def with_drift(self, added: Vector) -> "Trace":
        """Return this trace with a further term in R."""
        other = self.rewritten(lambda node, args: None)
        other.rest = _sum(other.rest, added)
        return other

    def in_units(self, units: Array) -> "Trace":
        """Return the trace of the components divided by ``units``."""
        factors = dict(zip([*self.phi, *self.theta], [*units, *(1 / units)], strict=True))
        other = self.rewritten(lambda node, args: node * factors[node] if node in factors else None)
        for name in ("linear", "homogeneous", "rest"):
            setattr(other, name, [v / u for v, u in zip(getattr(other, name), units, strict=True)])
        other.units, other.white = units.reshape(self.units.shape), False
        other.lift, other.changes = self.lift / other.units, [c / units for c in self.changes]
        return other

    @property
    def findings(self) -> list[Any]:
        """What was inferred from the probes."""
        return [finding for _, recording in self.recordings for finding in recording.findings]

    @property
    def on_grid(self) -> bool:
        """Whether some method exists only on the user's grid, so that finer modes mean nothing."""
        return bool(self.axes) and any(recording.on_grid for _, recording in self.recordings)

    @property
    def degree(self) -> int:
        """The polynomial degree that quadrature must project exactly."""
        return int(min(self._degree, _HIGHEST_DEGREE))

    @cached_property
    def additive(self) -> bool:
        """Whether the noise is Gaussian, and depends on neither the state nor the time."""
        return self.quadratic and set(ordered(self._push)).isdisjoint([*self.phi, *self.time])

    @cached_property
    def bundles(self) -> Bundles | None:
        """The program in bundles, if there is no basis and the components are many."""
        worthwhile = not self.axes and self.count >= _MANY and is_plain(self.graphs)
        return Bundles(self.program) if worthwhile else None

    @cached_property
    def driven(self) -> bool:
        """Whether the equation depends on the time."""
        return self.time[0] in ordered(self.graphs)

    def frozen(self, time: float) -> "Trace":
        """Return the equation as it is at one time."""
        return self.rewritten(lambda node, args: time if node is self.time[0] else None)

    @cached_property
    def varies_in_space(self) -> bool:
        """Whether anything in the problem is tied to particular grid points."""
        if self.profiles or any(op.kind == "point" for op in operators_in(self.graphs)):
            return True
        bound = [hook for hook, recording in self.recordings if recording.on_grid]
        return not all(Reference(hook, self.probes).commutes_with_shifts() for hook in bound)

    @cached_property
    def turns_freely(self) -> bool:
        """Whether the fields are complex, and a common phase changes nothing."""
        if self.parts == 1 or np.any(self.lift):
            return False
        return all(
            Reference(hook, self.probes).commutes_with_turns() for hook, _ in self.recordings
        )

    @cached_property
    def profiles(self) -> list[Array]:
        """The coefficients that were given as grid values."""
        return profiles_in([*self.linear, *self.rest, *self._push])

    def slots(self, name: str, with_linear: bool = False) -> tuple[int, ...]:
        """Return where the program holds a quantity, deriving it on first use."""
        if (name, with_linear) not in self._slots:
            self._slots[name, with_linear] = self.program.slots(self._graph(name, with_linear))
        return self._slots[name, with_linear]

    def _graph(self, name: str, with_linear: bool) -> Sequence[Expression]:
        drift = _sum(self.rest, self.linear) if with_linear else self.rest

        def force() -> Vector:
            outputs, weights = self._noise_part
            return adjoints([*drift, *outputs], self.phi, [*self.theta, *weights])

        def velocity() -> Vector:
            return _sum(drift, self._push)

        def slope() -> Vector:
            # Weights are densities in the L² product.
            return adjoints(self.observed, self.phi, [1 / self.basis._volume])

        graphs: dict[str, Callable[[], Sequence[Expression]]] = {
            "drift": lambda: drift,
            "resting_velocity": lambda: without(velocity(), self.theta),
            "push": lambda: self._push,
            "force": force,
            "density": lambda: [self.density],
            "jacobian": lambda: tangents(velocity(), self.phi, self.dphi),
            "drift_jacobian": lambda: tangents(drift, self.phi, self.dphi),
            "mobility": lambda: tangents(self._push, self.theta, self.dtheta),
            "curvature": lambda: tangents(force(), self.phi, self.dphi),
            "pullback": lambda: adjoints(velocity(), self.phi, self.dtheta),
            "second": lambda: tangents(force(), self.phi + self.theta, self.dphi + self.dtheta),
            "slope": slope,
            "bending": lambda: tangents(slope(), self.phi, self.dphi),
            "kick": lambda: adjoints(self.eta, self.theta, self.deta),
        }
        return graphs[name]() if name in graphs else getattr(self, name)

    @cached_property
    def _noise_part(self) -> tuple[Vector, Vector]:
        """Outputs and weights whose adjoint is the gradient of H − ⟨drift, θ⟩."""
        if not self.quadratic:
            return [self.density], [1.0]
        return self._noise_norms, self._noise_norms

    @cached_property
    def _push(self) -> Vector:
        """What the noise adds to the velocity."""
        outputs, weights = self._noise_part
        return adjoints(outputs, self.theta, weights)

    def _fields(self, modes: Sequence[Node]) -> list[Field]:
        return Field.of_state(self.axes, modes)

    def _note_degree(self, degree: float) -> None:
        self._degree = max(
            self._degree, _DEGREE_OF_OTHER_FUNCTIONS if degree == math.inf else degree
        )

    def _recorded(self, name: str, lift: Any, *others: list[Node]) -> tuple[Hook, list[Field]]:
        """Record a method of the state and of further arguments."""
        inputs, named = [self.phi, *others], self.names is not None
        vectors = (named, *[named or (name == "noise" and bool(self.channels))] * len(others))
        hook = Hook(self, name, tuple(map(len, inputs)), vectors)
        hook.owner = _Observing(self.observable) if name == "observable" else None
        probes = Probes(self.basis, lift, self.probes.states, self.probes.horizon)
        recording = Recorder(hook, inputs, self.theta, lift, *self.time).recorded(probes)
        if lift is self.lift:
            self.recordings.append((hook, recording))
        _explain(hook, recording)
        return hook, recording.fields

    def _observed(self) -> Expression:
        (field,) = self._recorded("observable", self.lift)[1]
        self._note_degree(field.degree - 1)
        return field.values

    def _drift_part(self, name: str, lift: Any) -> Vector:
        if getattr(getattr(self.problem, name), "__func__", None) is getattr(Problem, name):
            return [0.0] * self.count
        fields = self._recorded(name, lift)[1]
        for field in fields:
            self._note_degree(field.degree)
        return list(map(Field.state_modes, fields, families(self.axes, self.count)))

    def _transposed_noise(self) -> list[Field]:
        if self.white:
            return self._fields(self.theta)
        try:
            white = _inputs(self.parts * (self.channels or 0) or self.count, Stage.STATE)
            eta = self._recorded("noise", self.lift, white)[1]
        except ProblemError as error:
            if self.channels is None:
                raise
            # The name may be that of a parameter, such as a number of ion channels.
            self.channels = None
            try:
                return self._transposed_noise()
            except ProblemError:
                raise error from error.__cause__
        for field in eta:
            self._note_degree(2 * field.degree - 1)
        return eta

    def _hamiltonian(self) -> Expression:
        if type(self.problem).noise is not Problem.noise:
            raise ProblemError(
                f"{type(self.problem).__name__} defines noise, which only a plain Problem uses. "
                "Put the noise in H or in the jumps."
            )
        if isinstance(self.problem, HamiltonianProblem):
            (total,) = self._recorded("H", self.lift, self.theta)[1]
        else:
            hook, rates = self._recorded("jumps", self.lift)
            self.changes, self.rates = hook.changes, [rate.values for rate in rates]
            momentum, zero = self._fields(self.theta), Field.of(self.axes, 0.0)
            steps = [zip(change, momentum, strict=True) for change in self.changes]
            factors: list[Any] = [
                np.expm1(sum((c * p for c, p in pairs if c), zero)) for pairs in steps
            ]
            pairs = list(zip(rates, factors, strict=True))
            total = sum((rate * factor for rate, factor in pairs), zero)
            self._clipped = [sum(call(np.maximum, r.values, 0.0) * f.values for r, f in pairs)]
        self._note_degree(total.degree - 1)
        # A result that is already an integral is H itself, not its density.
        return total.values / self.basis._volume if total.uniform else total.values


def _shortest(field: Field) -> Expression:
    """Return something with a field's norm. Parseval's identity can spare a transform."""
    kinds = {(term.family, term.modes is None) for term in field.terms}
    if len(kinds) == 1 and field.terms[0].modes is not None:
        return field.modes(field.terms[0].family)
    return field.values


def _inputs(count: int, stage: Stage) -> list[Node]:
    return [Node(None, stage=stage) for _ in range(count)]


def _explain(hook: Hook, recording: Recording) -> None:
    """Say, once for each class, where a method is slow or departs from NumPy's meaning."""
    notes = []
    if recording.slow:
        faster = ", or add R_adjoint(self, phi, theta)" if hook.name == "R" else ""
        notes.append(
            f"{hook.where} cannot be traced throughout, so it is called point by point and "
            "differentiated by finite differences. That is as reliable, but slower. To speed it "
            f"up, write it with NumPy's functions on whole arrays{faster}."
        )
    if recording.sums_components:
        notes.append(
            f"{hook.where} takes a sum or mean of several fields with no axis. That is read as one "
            "over the components at each point, whereas NumPy would include the grid. Write "
            "np.sum(..., axis=0) for the first, or np.sum(..., axis=tuple(range(phi.ndim))) for "
            "the second; basis.integral and basis.mean weigh the points properly."
        )
    said = _warned.setdefault(type(hook.problem), set())
    for note in notes:
        if note not in said:
            said.add(note)
            warn(note)


def _sum(first: Vector, second: Vector) -> Vector:
    return [a + b for a, b in zip(first, second, strict=True)]
