"""The basis of each evolved field, from an IVP's boundary equations."""

from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np

from .._declaration.bases import Chebyshev
from .._declaration.domain import Basis
from .equations import Equations
from .expressions import Term
from .fields import axis_of, refuse

_PURE = ("dirichlet", "neumann", "dx2", "dx3")

# The number of an unknown, an axis, and 0 or 1 for an end.
Place = tuple[int, int, int]


def bases_of(equations: Equations) -> dict[int, Basis]:
    conditions: dict[Place, list[tuple[Any, ...]]] = defaultdict(list)
    for left, right, text in equations.boundaries:
        sides = (side.substituted(equations.definitions) for side in (left, right))
        place, condition = _condition(equations, next(sides), next(sides), text)
        conditions[place].append(condition)
    found = {}
    for index in equations.evolutions:
        axes: list[Basis] = []
        unknown = equations.unknowns[index]
        for axis, basis in enumerate(unknown.field.domain.full_bases):
            ends = [conditions[index, axis, end] for end in (0, 1)]
            if isinstance(axis_of(basis), Chebyshev) and set(map(len, ends)) not in ({1}, {2}):
                refuse(
                    f"the field {unknown.name!r} without one boundary condition at each end, or two"
                )
            axes.append(axis_of(basis, [end[0] if len(end) == 1 else end for end in ends]))
        found[index] = reduce(lambda a, b: a * b, axes)
    return found


def _condition(
    equations: Equations, left: Term, right: Term, text: str
) -> tuple[Place, tuple[Any, ...]]:
    places = set()
    factors: dict[int, complex] = defaultdict(complex)
    for factor, trace in (term.factored() for term in left.summands()):
        (axis, position), inner, order = trace.detail, trace.args[0], 0
        while inner.kind == "derivative" and inner.detail == axis:
            inner, order = inner.args[0], order + 1
        basis = axis_of(equations.unknowns[0].field.domain.full_bases[axis])
        ends = np.isclose(basis.bounds, position, rtol=1e-12, atol=1e-12 * basis._volume)
        valid = inner.kind == "unknown" and ends.any() and isinstance(basis, Chebyshev)
        places.add((inner.detail, axis, int(ends.argmax())) if valid else None)
        factors[order] += factor
    place, orders = places.pop(), sorted(order for order in factors if factors[order])
    known = orders == [0, 1] or (len(orders) == 1 and orders[0] < len(_PURE))
    if not places and place and known and right.kind == "constant" and not np.ndim(right.detail):
        ratios = np.array([*map(factors.get, orders[1:]), right.detail]) / factors[orders[0]]
        if not ratios.imag.any():
            kind = ("robin", 1) if len(orders) > 1 else (_PURE[orders[0]],)
            return place, (*kind, *ratios.real)
    return refuse(
        f"the boundary condition {text}",
        "Write a·u + b·dx(u) = c, or a value for a higher derivative, with real numbers",
    )
