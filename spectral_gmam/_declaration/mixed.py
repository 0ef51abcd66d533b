"""One basis that holds fields with different boundary conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._spectral.line import Condition
from .._spectral.polynomial import MixedLine
from .._spectral.trigonometric import CosineLine
from .._symbolic.graph import Array
from .domain import Axis, Basis, Product


@dataclass(frozen=True)
class MixedAxis(Axis):
    """It has the points of the first of its ``members``. ``chosen`` says which each field has."""

    members: tuple[Axis, ...] = ()
    chosen: tuple[int, ...] = ()

    @property
    def _line(self) -> Any:  # type: ignore[override]
        # Sines and cosines already share their points and their transforms.
        reflecting = all(issubclass(member._line, CosineLine) for member in self.members)
        return self._main._line if reflecting else MixedLine

    @property
    def _main(self) -> Axis:
        return replace(self.members[0], n=self.n)

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        return next(member._conditions for member in self.members if member._conditions)

    @property
    def _points(self) -> Array:
        return self._main._points

    @property
    def _weights(self) -> Array:
        return self._main._weights

    @property
    def _families(self) -> tuple[str, ...]:
        return tuple(self._family(self.members[index]) for index in self.chosen)

    def _family(self, axis: Axis) -> str:
        axis = axis.members[0] if isinstance(axis, MixedAxis) else axis
        if (own := replace(axis, n=self.n, bounds=self.bounds)) not in self.members:
            return self._main._family(axis)
        return str(self.members.index(own)) if self._line is MixedLine else own._line.native

    def __repr__(self) -> str:
        return " and ".join(map(repr, self.members))


def host_of(main: Basis, bases: Sequence[Basis]) -> Basis:
    """Return the basis on the grid of ``main`` for fields that have these bases."""
    axes = []
    for index, axis in enumerate(main._axes):
        own = [replace(basis._axes[index], n=axis.n, bounds=axis.bounds) for basis in bases]
        members = tuple(dict.fromkeys([axis, *own]))
        chosen = tuple(map(members.index, own))
        axes.append(MixedAxis(axis.n, axis.bounds, members, chosen) if len(members) > 1 else axis)
    return Product(tuple(axes))
