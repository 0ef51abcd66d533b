"""The kinds of axis, each with its modes and boundary conditions."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._errors import ProblemError
from .._spectral.line import Condition
from .._spectral.polynomial import PolynomialLine
from .._spectral.trigonometric import CosineLine, FourierLine, SineLine
from .._symbolic.graph import Array
from .conditions import conditions_of, spelled_end
from .domain import Axis

# Chebyshev modes come from dense matrices, whose cost grows as the cube of this.
_MOST_CHEBYSHEV_POINTS = 8192


class Fourier(Axis):
    """A periodic interval with ``n`` equally spaced points, from its left end.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    """

    _line = FourierLine


class Cosine(Axis):
    """An interval with uₓ = 0 at both ends, on the midpoints of ``n`` equal cells.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    """

    _line = CosineLine
    _conditions = (Condition(0, 1),) * 2


class Sine(Axis):
    """An interval with u = 0 at both ends, on the midpoints of ``n`` equal cells.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    """

    _line = SineLine
    _conditions = (Condition(1, 0),) * 2


@dataclass(frozen=True)
class Chebyshev(Axis):
    """An interval with polynomials of degree below ``n``, on ``n`` Chebyshev points.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    bc : str or pair, default "dirichlet"
        One condition for both ends, or a pair (left, right). A condition is ``"dirichlet"``,
        ``"neumann"``, ``("dirichlet", u)``, ``("neumann", uₓ)``, or ``("robin", a, b, c)`` for
        a·u + b·uₓ = c. Fourth derivatives need two at each end: ``"clamped"`` (u = uₓ = 0),
        ``"hinged"`` (u = uₓₓ = 0), ``"no_flux"`` (uₓ = uₓₓₓ = 0), or in a pair (left, right), a
        list of two, which may include ``("dx2", uₓₓ)`` and ``("dx3", uₓₓₓ)``.
    """

    bc: Any = "dirichlet"

    _line = PolynomialLine

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n > _MOST_CHEBYSHEV_POINTS:
            raise ProblemError(
                f"Chebyshev takes at most {_MOST_CHEBYSHEV_POINTS:,} points, not {self.n:,}. A few "
                "hundred resolve most problems; Fourier, Cosine and Sine take millions."
            )
        bc = self.bc
        if isinstance(bc, Mapping) and set(bc) == {"left", "right"}:
            bc = (bc["left"], bc["right"])
        per_end = isinstance(bc, tuple | list) and len(bc) == 2
        ends = bc if per_end and not isinstance(bc[1], numbers.Real) else (bc, bc)
        object.__setattr__(self, "bc", tuple(map(spelled_end, ends)))
        if len(set(map(len, self._by_end))) > 1:
            raise ProblemError(f"Give both ends one condition or both two, not {bc!r}.")
        if self._further_conditions and self.n < 8:
            raise ProblemError(f"Two conditions at each end need 8 points or more, not {self.n}.")

    @cached_property
    def _by_end(self) -> list[list[Condition]]:
        return list(map(conditions_of, self.bc))

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        return tuple(end[0] for end in self._by_end)

    @property
    def _further_conditions(self) -> tuple[Condition, ...]:
        return tuple(condition for end in self._by_end for condition in end[1:])

    @property
    def _points(self) -> Array:
        return self.bounds[0] + (chebyshev.chebpts2(self.n) + 1) * self._volume / 2

    @cached_property
    def _weights(self) -> Array:
        """Clenshaw-Curtis weights: those that integrate each Chebyshev polynomial exactly."""
        integrals = np.zeros(self.n)
        integrals[::2] = self._volume / (1 - np.arange(0, self.n, 2) ** 2)
        values = chebyshev.chebvander(chebyshev.chebpts2(self.n), self.n - 1)
        return np.linalg.solve(values.T, integrals)
