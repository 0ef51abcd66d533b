"""Checks a translation against Dedalus's own evaluation of every equation."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from .._declaration.domain import Basis
from .._symbolic.graph import Array
from .._tracing.trace import Trace
from .equations import Equations
from .expressions import Translator
from .fields import assign, axis_of, field_values, kinds, refuse

_TIME = 0.37
# Dedalus dealiases and truncates where a translation on the grid does not. A mistake is far larger.
_AGREEMENT = 1e-3


@contextmanager
def _borrowed(variables: Sequence[Any]) -> Iterator[None]:
    """Clear the user's fields for a while."""
    kept = [(variable.scales, variable.layout, variable.data.copy()) for variable in variables]
    try:
        for variable in variables:
            variable["c"] = 0
        yield
    finally:
        for variable, (scales, layout, data) in zip(variables, kept, strict=True):
            variable.preset_scales(scales)
            variable[layout] = data


def _evaluated(side: Any) -> Array:
    if not kinds(side):
        return np.asarray(side)
    return field_values(side.evaluate() if "Future" in kinds(side) else side)


def solenoidal(basis: Basis, fields: Any, velocity: Sequence[int]) -> Any:
    """Take out the gradient from those of some fields that form a velocity."""
    if not velocity:
        return fields
    fields, slopes = list(fields), list(zip(velocity, (basis.dx, basis.dy, basis.dz), strict=False))
    potential = basis.inverse_laplacian(sum(slope(fields[index]) for index, slope in slopes))
    for index, slope in slopes:
        fields[index] = fields[index] - slope(potential)
    return fields


def check_translation(ivp: Any, trace: Trace, equations: Equations, velocity: list[int]) -> None:
    """Refuse a translation whose drift, at a state that it allows, misses any equation."""
    problem: Any = trace.problem
    basis, evolved = problem.basis, sorted(equations.evolutions)

    def load(values: Any) -> None:
        fields: dict[Any, Any] = dict(zip(evolved, values, strict=True)) | {"t": _TIME}
        fields |= {
            key: term.evaluated(basis, fields) for key, term in equations.definitions.items()
        }
        for index, unknown in enumerate(equations.unknowns):
            assign(unknown, fields[index])

    with _borrowed([*ivp.variables, ivp.time]), np.errstate(all="ignore"):
        ivp.time["g"] = _TIME
        for values in trace.declared_fields(trace.probes.values([trace.count])[0]):
            state = np.array(solenoidal(basis, values, velocity))
            phi = state if problem.components else state[0]
            load([a + b for a, b in zip(problem.L(phi), problem.R(phi, _TIME), strict=True)])
            changes = [_evaluated(equation["M"]) for equation in ivp.equations]
            load(state)
            sides = [
                np.broadcast_arrays(change, _evaluated(equation["L"]), -_evaluated(equation["F"]))
                for equation, change in zip(ivp.equations, changes, strict=True)
            ]
            for equation, terms in zip(
                ivp.equations, _without_pressure(ivp, equations, sides), strict=True
            ):
                # A condition of zero has no size of its own to compare with.
                size = max(np.abs(term).max() for term in (*terms, state))
                if np.abs(sum(terms)).max() > _AGREEMENT * size:
                    refuse(
                        f"the equation {equation['LHS']} = {equation['RHS']}: its translation "
                        "disagrees with Dedalus's own evaluation"
                    )


def _without_pressure(ivp: Any, equations: Equations, sides: list[Any]) -> list[Any]:
    """Add to each momentum equation the gradient that the eliminated pressure would supply."""
    if not equations.solenoidal:
        return sides
    translate, rows = Translator(ivp, equations.unknowns), {}
    for number, equation in enumerate(ivp.equations):
        for entry, mass in np.ndenumerate(np.asarray(translate(equation["M"]), object)):
            if not mass.is_zero:
                rows[mass.factored()[1].detail] = (number, entry, mass.factored()[0])
    places = [rows[index] for index in equations.solenoidal]
    gaps = [np.sum(sides[number], axis=0)[entry] / factor for number, entry, factor in places]
    bases = equations.unknowns[0].field.domain.full_bases
    kept = solenoidal(reduce(mul, map(axis_of, bases)), gaps, range(len(gaps)))
    sides = [[*terms, np.zeros_like(sum(terms))] for terms in sides]
    for (number, entry, factor), gap, rest in zip(places, gaps, kept, strict=True):
        sides[number][-1][entry] = factor * (rest - gap)
    return sides
