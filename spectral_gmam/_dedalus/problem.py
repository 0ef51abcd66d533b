"""A Dedalus initial value problem as a Problem."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._declaration.bases import Basis, Chebyshev
from .._declaration.problem import Problem
from .._discretization.checks import check_linear_part
from .._discretization.states import grid_values
from .._errors import ProblemError
from .._tracing.trace import Trace
from .expressions import ZERO, Term, Translator, constant
from .fields import axis_of, kinds, refuse
from .verification import check_translation

# By (unknown, axis, end): the a, b and c of a·u + b·uₓ = c.
Conditions = dict[tuple[int, int, int], tuple[float, float, float]]


class DedalusProblem(Problem):
    """Holds, for each evolved unknown, the summands of L and of R. It keeps nothing of Dedalus."""

    def __init__(
        self, basis: Basis, names: Mapping[int, str], noise: Callable[..., Any] | None
    ) -> None:
        self.basis, self._order, self._noise = basis, list(names), noise
        self.components = tuple(names.values()) if len(names) > 1 else None
        self._linear: list[tuple[int, Term]] = []
        self._rest: list[tuple[int, Term]] = []
        self._states: dict[str, Any] = {}

    def _sum(self, terms: Sequence[tuple[int, Term]], phi: Any) -> Any:
        fields = dict(zip(self._order, phi if self.components else [phi], strict=True))
        return [
            sum(t.evaluated(self.basis, fields) for i, t in terms if i == row)
            for row in self._order
        ]

    def L(self, phi: Any) -> Any:
        return self._sum(self._linear, phi)

    def R(self, phi: Any) -> Any:
        return self._sum(self._rest, phi)

    def noise(self, phi: Any, eta: Any) -> Any:
        return eta if self._noise is None else self._noise(phi, eta)

    def states(self) -> Mapping[str, Any]:
        return self._states


def from_dedalus(
    ivp: Any,
    *,
    states: Mapping[str, Any] | None = None,
    noise: Callable[[Any, Any], Any] | None = None,
) -> Problem:
    """Translate a real Dedalus 3 IVP on RealFourier and ChebyshevT bases.

    The left side gives L, less any part that is not self-adjoint, and the right side gives R.
    The translation is checked against Dedalus's own evaluation of every equation.
    Tau terms are dropped, and their boundary conditions are built into the basis. Fields that
    serve as coefficients are read now; later changes to them have no effect.

    Parameters
    ----------
    ivp : dedalus.core.problems.InitialValueProblem
    states : dict, optional
        Named guesses at fixed points, which may be Dedalus fields.
    noise : callable, optional
        ``noise(phi, eta)`` as for `Problem`, added to ∂ₜφ. The default is white.

    Returns
    -------
    Problem

    Raises
    ------
    ProblemError
        Naming whatever is not supported.
    """
    if "InitialValueProblem" not in kinds(ivp):
        refuse(f"a {type(ivp).__name__}", "Pass the object that d3.IVP returned")
    unknowns = _unknowns(ivp)
    evolutions, definitions, boundaries = _sorted_equations(ivp, unknowns)
    conditions: Conditions = {}
    for left, right, text in boundaries:
        left, right = left.substituted(definitions), right.substituted(definitions)
        place, condition = _condition(unknowns, left, right, text)
        if conditions.setdefault(place, condition) is not condition:
            refuse(f"two boundary conditions on one field at one end, such as {text}")
    basis = _basis(unknowns, list(evolutions), conditions)
    problem = DedalusProblem(
        basis, {i: unknowns[i].name or f"u{i}" for i in sorted(evolutions)}, noise
    )
    linear = []
    for row, (left, right) in evolutions.items():
        linear += [(row, term) for term in left.substituted(definitions).summands()]
        problem._rest.append((row, right.substituted(definitions)))
    groups = [linear] if _self_adjoint(problem, linear) else [[term] for term in linear]
    chosen = [term for group in groups if _self_adjoint(problem, group) for term in group]
    problem._linear, problem._rest = chosen, problem._rest + [t for t in linear if t not in chosen]
    trace = Trace(problem)
    check_translation(ivp, problem, unknowns, list(problem._order), definitions)
    for name, state in (states or {}).items():
        values = grid_values(trace, state, f"The state {name!r}")
        problem._states[name] = values if problem.components else values[0]
    return problem


def _self_adjoint(problem: DedalusProblem, terms: list[tuple[int, Term]]) -> bool:
    problem._linear = terms
    trace = Trace(problem)
    try:
        check_linear_part(trace)
    except ProblemError:
        return False
    return True


def _unknowns(ivp: Any) -> list[Any]:
    """Return the variables that fill the domain. The others are taus."""
    if np.dtype(ivp.dist.dtype).kind != "f":
        refuse(
            f"the dtype {np.dtype(ivp.dist.dtype)}",
            "Use np.float64, with two fields for a complex one",
        )
    for variable in ivp.variables:
        for basis in variable.domain.bases:
            axis_of(basis)
    unknowns = [variable for variable in ivp.variables if None not in variable.domain.full_bases]
    for variable in unknowns:
        if variable.tensorsig:
            refuse(
                f"the vector or tensor variable {variable.name!r}",
                "Declare one scalar field for each component",
            )
    if not unknowns:
        refuse("a problem in which no variable has a basis along every coordinate")
    return unknowns


def _sorted_equations(
    ivp: Any, unknowns: list[Any]
) -> tuple[dict[int, tuple[Term, Term]], dict[int, Term], list[tuple[Term, Term, str]]]:
    """Return ∂ₜu as its two sides, the auxiliary definitions, and the boundary equations."""
    translate, evolutions, others = Translator(ivp, unknowns), {}, []
    for equation in ivp.equations:
        text = f"{equation['LHS']} = {equation['RHS']}"
        if equation["condition"] != "True" or equation["tensorsig"]:
            refuse(f"the conditional or vector equation {text}")
        in_bulk = None not in equation["domain"].full_bases
        for side in "MF" if in_bulk else "MLF":
            for variable in translate.taus_in(equation[side]):
                refuse(
                    f"the variable {variable.name!r}, which is neither a field on the whole domain "
                    f"nor a tau, in {text}"
                )
        mass, left, right = (translate(equation[side]) for side in "MLF")
        if mass.is_zero:
            others.append((left, right, text))
            continue
        factor, core = mass.factored()
        if core.kind != "unknown" or core.detail in evolutions:
            refuse(
                f"the time derivative in {text}",
                "Give each field one equation in a number times dt(field)",
            )
        evolutions[core.detail] = (constant(-1 / factor) * left, constant(1 / factor) * right)
    definitions: dict[int, Term] = {}
    boundaries = []
    for left, right, text in others:
        parts = [(*term.factored(), term) for term in left.summands()]
        if parts and all(core.kind == "trace" for _, core, _ in parts):
            boundaries.append((left, right, text))
            continue
        # An auxiliary field, as in ux − dx(u) = 0, stands for what it equals.
        bare = [
            p
            for p in parts
            if p[1].kind == "unknown" and p[1].detail not in {*evolutions, *definitions}
        ]
        rest = sum((term for *_, term in parts if not bare or term is not bare[0][2]), ZERO)
        value = (right + constant(-1) * rest).substituted(definitions)
        if not bare or bare[0][1].detail in value.unknowns():
            refuse(
                f"the constraint {text}",
                "Only boundary conditions and definitions such as ux - dx(u) = 0 can be",
            )
        new = {bare[0][1].detail: constant(1 / bare[0][0]) * value}
        definitions = {key: term.substituted(new) for key, term in definitions.items()} | new
    for index in set(range(len(unknowns))) - {*evolutions, *definitions}:
        refuse(
            f"the variable {unknowns[index].name!r}, which has no equation for its time derivative"
        )
    return evolutions, definitions, boundaries


def _condition(
    unknowns: list[Any], left: Term, right: Term, text: str
) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    places, factors = set(), [0.0, 0.0]
    for factor, trace in (term.factored() for term in left.summands()):
        (axis, position), inner = trace.detail, trace.args[0]
        slope = inner.kind == "derivative" and inner.detail == axis
        inner = inner.args[0] if slope else inner
        basis = axis_of(unknowns[0].domain.full_bases[axis])
        ends = np.isclose(basis.bounds, position, rtol=1e-12, atol=1e-12 * basis._volume)
        valid = inner.kind == "unknown" and ends.any() and isinstance(basis, Chebyshev)
        places.add((inner.detail, axis, int(ends.argmax())) if valid else None)
        factors[slope] += factor
    place = places.pop()
    if places or place is None or right.kind != "constant" or np.ndim(right.detail):
        refuse(
            f"the boundary condition {text}",
            "Only a·u + b·dx(u) = c at one end, with numbers a, b and c, is",
        )
    return place, (factors[0], factors[1], right.detail)


def _basis(unknowns: list[Any], evolved: list[int], conditions: Conditions) -> Basis:
    found = set()
    for index in evolved:
        axes: list[Basis] = []
        for axis, basis in enumerate(unknowns[index].domain.full_bases):
            ends = [conditions.get((index, axis, end)) for end in (0, 1)]
            if isinstance(axis_of(basis), Chebyshev) and None in ends:
                refuse(
                    f"the field {unknowns[index].name!r} without one boundary condition at each end"
                )
            axes.append(axis_of(basis, [_spelled(*end) for end in ends if end]))
        found.add(reduce(lambda a, b: a * b, axes))
    if len(found) != 1:
        refuse("fields with different bases or boundary conditions", "Give all fields the same")
    return found.pop()


def _spelled(a: float, b: float, c: float) -> tuple[Any, ...]:
    return (
        ("robin", 1, b / a, c / a) if a and b else ("dirichlet", c / a) if a else ("neumann", c / b)
    )
