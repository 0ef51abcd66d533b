"""Runs a problem's methods once, and keeps its Hamiltonian and derivatives as graphs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._errors import ProblemError, unknown_name
from .._spectral.polynomial import PolynomialLine
from .._symbolic.derivatives import adjoints, tangents
from .._symbolic.graph import Array, Expression, Linear, Node, Stage, call, ordered
from .._symbolic.program import Program
from .bases import Basis
from .field import Field, Symbol, Untraceable, components_of
from .noise import Noise
from .problem import HamiltonianProblem, JumpProblem, Problem, declared

Vector = list[Expression]

_WAY_ROUND = (
    "Write it with arithmetic, NumPy ufuncs and the operators of self.basis. A drift that cannot "
    "be written so can go in R with a method R_adjoint(self, phi, theta) that returns (DR)ᵀθ."
)
# Functions that are no polynomials alias a little at any size; the error estimate sees that.
_DEGREE_OF_OTHER_FUNCTIONS = 3
_HIGHEST_DEGREE = 9


class Trace:
    """The graphs of one problem, in terms of the modes of each component."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.basis, self.names = declared(problem)
        self.axes = self.basis._axes
        self.native = tuple(axis._line.native for axis in self.axes)
        self.count = len(self.names or "u")
        self.quadratic = not isinstance(problem, HamiltonianProblem | JumpProblem)
        self.opaque = hasattr(problem, "R_adjoint")
        self.white = self.quadratic and type(problem).noise is Problem.noise
        self.lift = _lift(self.basis)
        self.program = Program()
        self._slots: dict[tuple[str, bool], tuple[int, ...]] = {}
        self._degree = 1.0

        stages = (Stage.STATE, Stage.MOMENTUM, Stage.TANGENT, Stage.TANGENT)
        self.phi, self.theta, self.dphi, self.dtheta = (
            [Node(None, stage=stage) for _ in range(self.count)] for stage in stages
        )
        state = [field + self.lift for field in self._fields(self.phi)]
        momentum = self._fields(self.theta)
        self.linear = self._drift_part("L", state)
        self.homogeneous = self.linear
        if np.any(self.lift):
            self.homogeneous = self._drift_part("L", self._fields(self.phi))
        self.rest: Vector = [0.0] * self.count if self.opaque else self._drift_part("R", state)
        self.eta: list[Field] = []
        self.rates: Vector = []
        self.changes: list[Array] = []
        self.density: Expression = 0.0
        if self.quadratic:
            self.eta = self._transposed_noise(state, momentum)
        else:
            self.density = self._hamiltonian(state, momentum)

    @property
    def degree(self) -> int:
        """The polynomial degree that quadrature must project exactly."""
        return int(min(self._degree, _HIGHEST_DEGREE))

    @cached_property
    def additive(self) -> bool:
        """Whether the noise is Gaussian and independent of the state."""
        return self.quadratic and set(ordered(self._push)).isdisjoint(self.phi)

    @cached_property
    def varies_in_space(self) -> bool:
        """Whether anything in the problem is tied to particular grid points."""
        return self.opaque or has_profiles([*self.linear, *self.rest, *self._push])

    @cached_property
    def profiles(self) -> list[Array]:
        """The coefficients that were given as grid values."""
        operators = [node.op for node in ordered([*self.linear, *self.rest, *self._push])]
        named = [op.detail for op in operators if isinstance(op, Linear) and op.kind == "profile"]
        return [held.value for held in named]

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

        graphs: dict[str, Callable[[], Sequence[Expression]]] = {
            "drift": lambda: drift,
            "push": lambda: self._push,
            "force": force,
            "density": lambda: [self.density],
            "lowest_rate": lambda: [reduce(lambda a, b: call(np.minimum, a, b), self.rates)],
            "jacobian": lambda: tangents(velocity(), self.phi, self.dphi),
            "drift_jacobian": lambda: tangents(drift, self.phi, self.dphi),
            "mobility": lambda: tangents(self._push, self.theta, self.dtheta),
            "curvature": lambda: tangents(force(), self.phi, self.dphi),
            "pullback": lambda: adjoints(velocity(), self.phi, self.dtheta),
            "second": lambda: tangents(force(), self.phi + self.theta, self.dphi + self.dtheta),
            "eta": lambda: [field.values for field in self.eta],
            "kick": lambda: adjoints([f.values for f in self.eta], self.theta, self.dtheta),
        }
        return graphs[name]() if name in graphs else getattr(self, name)

    @cached_property
    def _noise_part(self) -> tuple[Vector, Vector]:
        """Outputs and weights whose adjoint is the gradient of H − ⟨drift, θ⟩."""
        if not self.quadratic:
            return [self.density], [1.0]
        # Parseval's identity spares the transforms when σᵀθ is a sum of modes.
        outputs = [
            field.modes(field.terms[0].family)
            if len({(t.family, t.modes is None) for t in field.terms}) == 1
            and field.terms[0].modes is not None
            else field.values
            for field in self.eta
        ]
        return outputs, outputs

    @cached_property
    def _push(self) -> Vector:
        """What the noise adds to the velocity."""
        outputs, weights = self._noise_part
        return adjoints(outputs, self.theta, weights)

    def _fields(self, modes: Sequence[Node]) -> list[Field]:
        return [Field.from_modes(self.axes, node, self.native) for node in modes]

    def _packed(self, fields: Sequence[Any]) -> Any:
        return components_of(fields) if self.names else fields[0]

    def unpacked(self, method: str, result: Any) -> list[Any]:
        """Return one item for each component of what a method returned."""
        if result is None:
            raise ProblemError(f"None; end {method} with a return statement")
        several = isinstance(result, tuple | list) or (
            isinstance(result, np.ndarray)
            and result.ndim > 0
            and (result.dtype == object or self.names is not None)
        )
        if not several and not isinstance(result, Symbol) and np.all(np.equal(result, 0)):
            return [0.0] * self.count
        items = list(result) if several else [result]
        if len(items) != self.count:
            raise ProblemError(
                f"{len(items)} value(s) as its result, for {self.count} field(s); return one for "
                "each name in `components`"
            )
        return items

    def _note_degree(self, degree: float) -> None:
        self._degree = max(
            self._degree, _DEGREE_OF_OTHER_FUNCTIONS if degree == math.inf else degree
        )

    @contextmanager
    def tracing(self, method: str) -> Iterator[None]:
        """Say in which method an error arose."""
        where = f"{type(self.problem).__name__}.{method}"
        try:
            with np.errstate(all="ignore"):
                yield
        except NotImplementedError:
            raise ProblemError(f"{where} is missing. Define it.") from None
        except Untraceable as error:
            raise ProblemError(
                f"{where} uses {error}, which cannot be traced. {_WAY_ROUND}"
            ) from error
        except ProblemError as error:
            joint = ": " if str(error).endswith(".") else " has "
            raise ProblemError(f"{where}{joint}{str(error).rstrip('.')}.") from error
        except Exception as error:
            cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
            raise ProblemError(
                f"{where} raised {type(error).__name__}: {cause}. {_WAY_ROUND}"
            ) from error

    def _drift_part(self, method: str, state: list[Field]) -> Vector:
        with self.tracing(method):
            result = self.unpacked(method, getattr(self.problem, method)(self._packed(state)))
            fields = [Field.of(self.axes, item) for item in result]
        for field in fields:
            self._note_degree(field.degree)
        return [field.modes(self.native) for field in fields]

    def _transposed_noise(self, state: list[Field], momentum: list[Field]) -> list[Field]:
        white = [Noise.white(self.axes, index) for index in range(self.count)]
        eta = [Field.of(self.axes, 0.0)] * self.count
        with self.tracing("noise"):
            result = self.problem.noise(self._packed(state), self._packed(white))
            for item, theta in zip(self.unpacked("noise", result), momentum, strict=True):
                if isinstance(item, Noise):
                    for index, summand in item.pullback(theta):
                        eta[index] = eta[index] + summand
                elif Field.of(self.axes, item).values != 0:
                    raise ProblemError("a result without eta; return σ(phi) times eta")
        for field in eta:
            self._note_degree(2 * field.degree - 1)
        return eta

    def _hamiltonian(self, state: list[Field], momentum: list[Field]) -> Expression:
        problem = self.problem
        if type(problem).noise is not Problem.noise:
            raise ProblemError(
                f"{type(problem).__name__} defines noise, which only a plain Problem uses. Put "
                "the noise in H or in the jumps."
            )
        if isinstance(problem, HamiltonianProblem):
            with self.tracing("H"):
                total = Field.of(self.axes, problem.H(self._packed(state), self._packed(momentum)))
        else:
            assert isinstance(problem, JumpProblem)
            total = Field.of(self.axes, 0.0)
            with self.tracing("jumps"):
                for rate, change in problem.jumps(self._packed(state)):
                    self.changes.append(self._change(change))
                    steps = zip(self.changes[-1], momentum, strict=True)
                    total = total + rate * np.expm1(sum(c * p for c, p in steps if c))
                    self.rates.append(Field.of(self.axes, rate).values)
                if not self.rates:
                    raise ProblemError("no jumps; return pairs (rate, change)")
        self._note_degree(total.degree - 1)
        # A result that is already an integral is H itself, not its density.
        return total.values / self.basis._volume if total.uniform else total.values

    def _change(self, change: Any) -> Array:
        if isinstance(change, Mapping):
            for name in set(change) - set(self.names or ()):
                raise unknown_name("component", name, self.names or ())
            change = [change.get(name, 0) for name in self.names or ()]
        values = np.ravel(np.asarray(change, float))
        if len(values) != self.count:
            raise ProblemError(f"the change {change!r}; give one number for each component")
        return values


def has_profiles(graph: Sequence[Expression]) -> bool:
    """Tell whether a graph holds a coefficient or matrix given on the grid."""
    operators = [node.op for node in ordered(graph) if isinstance(node.op, Linear)]
    return any(op.kind in ("profile", "matrix") for op in operators)


def _sum(first: Vector, second: Vector) -> Vector:
    return [a + b for a, b in zip(first, second, strict=True)]


def _lift(basis: Basis) -> Any:
    """Return grid values that meet the non-zero boundary values, or 0 if there are none."""
    axes = basis._axes
    lifted = [i for i, axis in enumerate(axes) if any(c.target for c in axis._conditions)]
    if not lifted:
        return 0.0
    axis = axes[lifted[0]]
    others = [c for i, other in enumerate(axes) if i != lifted[0] for c in other._conditions]
    if any(condition.value or condition.target for condition in others):
        raise ProblemError(
            "Non-zero boundary values along one axis need the other axes to be periodic or to "
            "have uₓ = 0. Subtract a function that takes those values from the field yourself."
        )
    points = basis._coordinate(lifted[0])
    return PolynomialLine(axis, 4, 4).lift(points.ravel()).reshape(points.shape)
