"""What is known of a problem before any of its methods has run."""

from collections.abc import Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np

from .._errors import ProblemError, unknown_name
from .._symbolic.graph import Array
from .domain import AXIS_NAMES, Basis
from .mixed import host_of
from .problem import HamiltonianProblem, JumpProblem, Problem, check_members

# Without a basis, the Jacobian is a dense matrix at every point of a path.
_MOST_COMPONENTS = 5000


class Outline:
    """The checked shape of a problem.

    ``names`` are those of its components, or None for one unnamed field. There are ``count`` real
    fields, a complex one being two in a row. Each has one of the ``bases``, and ``basis`` holds
    them all. ``lift`` has grid values for each that meet the non-zero boundary values, or is 0.
    """

    def __init__(self, problem: Problem) -> None:
        check_members(problem)
        self.problem, self.names = problem, _names(problem.components)
        self.parts = 2 if _is_complex(problem) else 1
        self.count = self.parts * len(self.names or "u")
        declared = _bases(problem, self.names)
        self.bases = [basis for basis in declared for _ in range(self.parts)]
        self.mixed = any(basis != problem.basis for basis in declared)
        self.basis = host_of(problem.basis, self.bases) if self.mixed else problem.basis
        self.axes = self.basis._axes
        self.axis_names = getattr(problem, "_axis_names", AXIS_NAMES)[: len(self.axes)]
        self.quadratic = not isinstance(problem, HamiltonianProblem | JumpProblem)
        self.white = self.quadratic and type(problem).noise is Problem.noise
        self.channels = None if self.white else _channels(problem)
        period = getattr(problem, "period", None)
        self.period = (
            float(period) if isinstance(period, Real) and 0 < float(period) < np.inf else None
        )
        self.lift = self._lifts(declared)

    def _lifts(self, bases: list[Basis]) -> Any:
        lifts = {basis: basis._lift(self.basis) for basis in set(bases)}
        if not any(map(np.any, lifts.values())):
            return 0.0
        return self.real_fields(np.array(np.broadcast_arrays(*(lifts[basis] for basis in bases))))

    def real_fields(self, values: Array) -> Array:
        """Split complex values shaped (..., component, *grid) into their parts."""
        if self.parts == 1:
            return values
        axis = values.ndim - 1 - len(self.axes)
        pairs = np.stack([values.real, values.imag], axis + 1)
        return pairs.reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])

    def declared_fields(self, values: Array) -> Array:
        """Undo `real_fields`."""
        if self.parts == 1:
            return values
        moved = np.moveaxis(values, -1 - len(self.axes), 0)
        return np.moveaxis(moved[::2] + 1j * moved[1::2], 0, -1 - len(self.axes))


def _is_complex(problem: Problem) -> bool:
    """Read ``dtype``. Anything that is no type of number is a parameter of that name."""
    try:
        found = np.dtype(getattr(problem, "dtype", float)).kind == "c"
    except (TypeError, ValueError):
        return False
    if found and isinstance(problem, JumpProblem):
        raise ProblemError("A JumpProblem counts things, so it cannot be complex. Remove `dtype`.")
    return found


def _bases(problem: Problem, names: tuple[str, ...] | None) -> list[Basis]:
    """Return each component's basis. What holds no basis is a parameter called ``bases``."""
    given, main = getattr(problem, "bases", None), problem.basis
    if isinstance(given, tuple | list) and any(isinstance(item, Basis) for item in given):
        raise ProblemError("bases must be a dict, such as {'v': sg.Cosine(32)}.")
    if not (isinstance(given, Mapping) and any(isinstance(b, Basis) for b in given.values())):
        return [main] * len(names or "u")
    for name, basis in given.items():
        if name not in (names or ()):
            raise unknown_name("component in bases", name, names or ())
        if not (isinstance(basis, Basis) and main._shares_domain(basis)):
            raise ProblemError(
                f"The field {name!r} has the basis {basis!r}, which is not on the domain of "
                f"{main!r}. Give it the same axes and bounds."
            )
    return [given.get(name, main) for name in names or ()]


def _names(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, Sized) and len(names) > _MOST_COMPONENTS:
        raise ProblemError(
            f"A problem takes at most {_MOST_COMPONENTS:,} components, not {len(names):,}. Write "
            "a large lattice as a field on a basis."
        )
    valid = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
    if not valid or not names or len(set(names)) < len(names):
        raise ProblemError(
            f"components must be distinct names, such as ('u', 'v'), not {names!r:.60}."
        )
    return tuple(names)


def _channels(problem: Problem) -> int | None:
    """Return the declared length of η. Anything else under that name is a parameter."""
    channels = getattr(problem, "channels", None)
    whole = isinstance(channels, int | np.integer) and 1 <= channels <= _MOST_COMPONENTS
    return int(channels or 0) if whole else None
