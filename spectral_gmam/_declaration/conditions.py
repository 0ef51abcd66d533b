"""The ways of writing the boundary conditions at one end of an interval."""

from typing import Any

import numpy as np

from .._errors import ProblemError, unknown_name
from .._spectral.line import Condition

_DOUBLE = {
    "clamped": ("dirichlet", "neumann"),
    "hinged": ("dirichlet", "dx2"),
    "no_flux": ("neumann", "dx3"),
}
_ORDERS = {"dirichlet": 0, "robin": 0, "neumann": 1, "dx2": 2, "dx3": 3}


def spelled_end(end: Any) -> tuple[Any, ...]:
    """Return one condition spelled out, or a pair of such."""
    end = _DOUBLE.get(end.lower(), end) if isinstance(end, str) else end
    pair = (
        isinstance(end, tuple | list) and len(end) == 2 and isinstance(end[1], str | tuple | list)
    )
    spelled = sorted(map(_spelled_out, end if pair else [end]), key=lambda c: _ORDERS[c[0]])
    if _ORDERS[spelled[0][0]] > 1 or (pair and spelled[0][:-1] == spelled[1][:-1]):
        raise ProblemError(
            f"The conditions {end!r} do not fix an end. One must be on u or uₓ, and a second must "
            "be of another kind."
        )
    return tuple(spelled) if pair else spelled[0]


def conditions_of(end: tuple[Any, ...]) -> list[Condition]:
    found = []
    for kind, *values in [end] if isinstance(end[0], str) else end:
        if kind in ("robin", "neumann"):
            found.append(Condition(*values) if kind == "robin" else Condition(0.0, 1.0, *values))
        else:
            found.append(Condition(1.0, 0.0, values[0], _ORDERS[kind]))
    return found


def _spelled_out(condition: Any) -> tuple[Any, ...]:
    """Return one end's condition as its kind followed by all its numbers."""
    counts = {"dirichlet": 1, "neumann": 1, "robin": 3, "dx2": 1, "dx3": 1}
    try:
        kind, *given = (condition,) if isinstance(condition, str) else condition
        values = [float(value) for value in given]
        kind = kind.lower()
    except (TypeError, ValueError, AttributeError):
        kind, values = "robin", []
    if kind not in counts:
        raise unknown_name("boundary condition", kind, [*counts, *_DOUBLE])
    if len(values) == counts[kind] - 1:
        values.append(0.0)
    if len(values) != counts[kind] or not np.isfinite(values).all() or values[:2] == [0, 0]:
        raise ProblemError(
            f"Cannot read the boundary condition {condition!r}. Write 'dirichlet', 'neumann', "
            "('dirichlet', value), ('neumann', slope) or ('robin', a, b, c) for a·u + b·uₓ = c."
        )
    return (kind, *values)
