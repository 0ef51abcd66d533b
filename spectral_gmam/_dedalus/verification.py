"""Checks a translation against Dedalus's own evaluation of every equation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._declaration.problem import Problem
from .._symbolic.graph import Array
from .._tracing.trace import Trace
from .expressions import Term
from .fields import assign, field_values, kinds, refuse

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


def check_translation(
    ivp: Any,
    problem: Problem,
    unknowns: Sequence[Any],
    evolved: Sequence[int],
    definitions: Mapping[int, Term],
) -> None:
    """Refuse a translation whose drift, at a state that it allows, misses any equation."""

    def load(values: Any) -> None:
        fields = dict(zip(evolved, values, strict=True))
        fields |= {key: term.evaluated(problem.basis, fields) for key, term in definitions.items()}
        for index, field in fields.items():
            assign(unknowns[index], field)

    probes = Trace(problem).probes
    with _borrowed(ivp.variables), np.errstate(all="ignore"):
        for state in probes.values([len(evolved)])[0]:
            phi = state if problem.components else state[0]
            load([a + b for a, b in zip(problem.L(phi), problem.R(phi), strict=True)])
            changes = [_evaluated(equation["M"]) for equation in ivp.equations]
            load(state)
            for equation, change in zip(ivp.equations, changes, strict=True):
                terms = [change, _evaluated(equation["L"]), -_evaluated(equation["F"])]
                # A condition of zero has no size of its own to compare with.
                size = max(np.abs(term).max() for term in (*terms, state))
                if np.abs(sum(terms)).max() > _AGREEMENT * size:
                    refuse(
                        f"the equation {equation['LHS']} = {equation['RHS']}: its translation "
                        "disagrees with Dedalus's own evaluation"
                    )
