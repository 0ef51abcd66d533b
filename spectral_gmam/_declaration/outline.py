"""What is known of a problem before any of its methods has run."""

from collections.abc import Sized
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._spectral.polynomial import PolynomialLine
from .bases import Basis
from .problem import HamiltonianProblem, JumpProblem, Problem, check_members

# Without a basis, the Jacobian is a dense matrix at every point of a path.
_MOST_COMPONENTS = 5000


class Outline:
    """The checked shape of a problem.

    ``names`` are those of its components, or None for one unnamed field. ``lift`` holds grid
    values that meet the non-zero boundary values, or 0 if there are none.
    """

    def __init__(self, problem: Problem) -> None:
        check_members(problem)
        self.problem, self.basis, self.names = problem, problem.basis, _names(problem.components)
        self.axes = self.basis._axes
        self.native = tuple(axis._line.native for axis in self.axes)
        self.count = len(self.names or "u")
        self.quadratic = not isinstance(problem, HamiltonianProblem | JumpProblem)
        self.white = self.quadratic and type(problem).noise is Problem.noise
        self.channels = None if self.white else _channels(problem)
        self.lift = _lift(self.basis)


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
