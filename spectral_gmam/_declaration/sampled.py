"""The operators of a basis applied to plain arrays, through the graphs that fields build."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._spectral.grid import Grid
from .._spectral.samples import family_of
from .._symbolic.graph import Array, Node, Stage
from .._symbolic.program import Program, Tape
from .field import Field


@lru_cache(maxsize=8)
def _grid(axes: tuple[Any, ...], thread: int) -> Grid:
    """Each thread has its own, because planned transforms keep buffers."""
    return Grid(axes, [axis.n for axis in axes], degree=1)


def own_grid(axes: tuple[Any, ...]) -> Grid:
    """Return the grid of some axes at their own sizes, without points to spare."""
    return _grid(axes, threading.get_ident())


def on_samples(axes: tuple[Any, ...], values: Array, operation: Callable[[Field], Field]) -> Array:
    """Apply a linear operation on fields to values on the grid."""
    shape = tuple(axis.n for axis in axes)
    try:
        values = np.broadcast_to(
            np.asarray(values, float), np.broadcast_shapes(values.shape, shape)
        )
    except ValueError:
        raise ProblemError(
            f"An array of shape {values.shape} does not end in the grid's shape {shape}."
        ) from None
    family = tuple(family_of(axis, values, i) for i, axis in enumerate(axes, -len(axes)))
    source = Node(None, stage=Stage.STATE)
    result = operation(Field.from_modes(axes, source, family))
    grid, program, (term,) = own_grid(axes), Program(), result.terms
    modes = grid.from_samples(values, family)
    tape = Tape(program, grid.operator).given(program.slots([source]), [modes])
    (modes,) = tape.run(program.slots([result.modes(term.family)]))
    grid.forget("filter")
    grid.forget("point")
    return grid.to_samples(modes, term.family)
