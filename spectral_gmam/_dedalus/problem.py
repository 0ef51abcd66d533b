"""A Dedalus initial value problem as a Problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._declaration.domain import Basis
from .._declaration.problem import Problem
from .._discretization.checks import check_linear_part
from .._discretization.states import declared_values
from .._errors import ProblemError
from .._tracing.trace import Trace
from .boundaries import bases_of
from .equations import Equations
from .expressions import Term, constant
from .fields import kinds, refuse
from .verification import check_translation, solenoidal

Rows = list[tuple[int, Term]]

# An axis may not take the name of another dimension or variable of a result.
_RESERVED = {"s", "time", "component", "phi", "theta", "eta", "axis", "sample", "mode", "value"}


class DedalusProblem(Problem):
    """Holds, for each evolved unknown, the summands of L and of R. It keeps nothing of Dedalus."""

    def __init__(
        self, bases: Mapping[int, Basis], names: Mapping[int, str], noise: Callable[..., Any] | None
    ) -> None:
        self._order, self._noise = list(names), noise
        self.basis = bases[self._order[0]]
        self.components = tuple(names.values()) if len(names) > 1 else None
        if different := {names[i]: basis for i, basis in bases.items() if basis != self.basis}:
            self.bases = different
        self._velocity: list[int] = []
        self._linear: Rows = []
        self._rest: Rows = []
        self._states: dict[str, Any] = {}

    def _sum(self, terms: Sequence[tuple[int, Term]], phi: Any, t: Any = None) -> Any:
        fields: dict[Any, Any] = dict(
            zip(self._order, phi if self.components else [phi], strict=True)
        )
        return [
            sum(term.evaluated(self.basis, fields | {"t": t}) for i, term in terms if i == row)
            for row in self._order
        ]

    def L(self, phi: Any) -> Any:
        return self._sum(self._linear, phi)

    def R(self, phi: Any, t: Any = 0.0) -> Any:
        return solenoidal(self.basis, self._sum(self._rest, phi, t), self._velocity)

    def noise(self, phi: Any, eta: Any) -> Any:
        kicks = eta if self._noise is None else self._noise(phi, eta)
        return solenoidal(self.basis, kicks, self._velocity)

    def states(self) -> Mapping[str, Any]:
        return self._states


def from_dedalus(
    ivp: Any,
    *,
    states: Mapping[str, Any] | None = None,
    noise: Callable[[Any, Any], Any] | None = None,
) -> Problem:
    """Translate a Dedalus 3 IVP on Fourier and ChebyshevT bases.

    The left side gives L, less any part that is not self-adjoint, and the right side gives R.
    The translation is checked against Dedalus's own evaluation of every equation.
    Tau terms are dropped, and their boundary conditions are built into the basis. Fields that
    serve as coefficients are read now; later changes to them have no effect. A vector ``u``
    becomes the components ``u_x``, ``u_y``. If it is incompressible, the pressure is eliminated,
    and the noise is projected on the fields without divergence.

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
    equations = Equations.of(ivp)
    problem = _declared(ivp, equations, noise)
    linear = []
    for row, (left, right) in equations.evolutions.items():
        summands = left.substituted(equations.definitions).summands()
        linear += [(row, part) for term in summands for part in _real_and_imaginary(term)]
        problem._rest.append((row, right.substituted(equations.definitions)))
    groups = [linear] if _suits_l(problem, linear) else [[term] for term in linear]
    chosen = [term for group in groups if _suits_l(problem, group, alone=True) for term in group]
    chosen = chosen if _suits_l(problem, chosen) else []
    problem._linear, problem._rest = chosen, problem._rest + [t for t in linear if t not in chosen]
    trace = Trace(problem)
    check_translation(ivp, trace, equations, problem._velocity)
    for name, state in (states or {}).items():
        values = declared_values(trace, state, f"The state {name!r}")
        problem._states[name] = values if problem.components else values[0]
    return problem


def _declared(ivp: Any, equations: Equations, noise: Any) -> DedalusProblem:
    """Return the problem without its drift."""
    unknowns, bases = (
        [equations.unknowns[i] for i in sorted(equations.evolutions)],
        bases_of(equations),
    )
    names = [
        unknown.name if unknown.field.name else f"{unknown.name}{index}"
        for index, unknown in zip(sorted(bases), unknowns, strict=True)
    ]
    problem = DedalusProblem(bases, dict(zip(sorted(bases), names, strict=True)), noise)
    problem._velocity = [problem._order.index(index) for index in equations.solenoidal]
    members = vars(problem)
    if np.dtype(ivp.dist.dtype).kind == "c":
        members["dtype"] = complex
    # Programs rely on the names x, y and z for the problems that release 1 took.
    newer = (
        members.keys() & {"dtype", "bases"} or problem._velocity or any(u.entry for u in unknowns)
    )
    axes = tuple(coordinate.name for coordinate in ivp.dist.coords)
    if newer and _RESERVED.isdisjoint(axes):
        members["_axis_names"] = axes
    return problem


def _real_and_imaginary(term: Term) -> list[Term]:
    """Split a complex factor, since (1 + ib)uₓₓ holds both a diffusion and a dispersion."""
    factor, core = term.factored()
    if factor.real and factor.imag:
        return [constant(factor.real) * core, constant(1j * factor.imag) * core]
    return [term]


def _suits_l(problem: DedalusProblem, terms: Rows, alone: bool = False) -> bool:
    """Tell whether terms are self-adjoint, and unless tried ``alone``, make no divergence."""
    problem._linear, rest, problem._rest = terms, problem._rest, []
    trace = Trace(problem)
    problem._rest = rest
    try:
        check_linear_part(trace)
    except ProblemError:
        return False
    if alone or not problem._velocity:
        return True
    state = trace.declared_fields(trace.probes.values([trace.count])[0][0])
    image = problem.L(solenoidal(problem.basis, state, problem._velocity))
    image = np.array([np.broadcast_to(part, problem.basis.shape) for part in image])
    lost = image - solenoidal(problem.basis, image, problem._velocity)
    return bool(np.abs(lost).max() <= 1e-9 * np.abs(image).max())
