"""Dedalus's bases and fields, as this package's."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev

from .._declaration.bases import Chebyshev, Fourier
from .._declaration.domain import AXIS_NAMES
from .._errors import ProblemError
from .._spectral.line import along


class Unknown(NamedTuple):
    """One scalar component of a variable."""

    field: Any
    entry: tuple[int, ...]

    @property
    def name(self) -> str:
        pairs = zip(self.field.tensorsig, self.entry, strict=True)
        suffix = "".join(system.coords[i].name for system, i in pairs)
        return f"{self.field.name or 'u'}{'_' * bool(suffix)}{suffix}"


def refuse(what: str, remedy: str = "Write the equation as a subclass of sg.Problem") -> NoReturn:
    raise ProblemError(f"from_dedalus does not support {what}. {remedy}.")


def kinds(thing: Any) -> set[str]:
    """Return the names of an object's classes from Dedalus."""
    return {cls.__name__ for cls in type(thing).__mro__ if cls.__module__.startswith("dedalus.")}


def axis_of(basis: Any, bc: Any = "dirichlet") -> Fourier | Chebyshev:
    if kinds(basis) & {"RealFourier", "ComplexFourier"}:
        return Fourier(basis.size, basis.bounds)
    if "Jacobi" in kinds(basis) and basis.a0 == basis.b0 == -0.5:
        return Chebyshev(basis.size, basis.bounds, bc)
    refuse(f"the basis {type(basis).__name__}", "Use RealFourier, ComplexFourier or ChebyshevT")


def field_values(field: Any) -> np.ndarray:
    """Return a field on this package's grid, of length 1 along axes on which it has no basis."""
    if field.dist.comm.size > 1:
        refuse("fields spread over MPI processes", "Run on one process")
    copy = field.copy()
    copy.change_scales(1)
    return _regridded(field, np.array(copy["g"]), chebyshev.chebpts1, chebyshev.chebpts2)


def assign(unknown: Unknown, values: Any) -> None:
    """Undo `field_values`, for one component."""
    field = unknown.field
    field.change_scales(1)
    values = np.broadcast_to(values, field["g"][unknown.entry].shape)
    field["g"][unknown.entry] = _regridded(field, values, chebyshev.chebpts2, chebyshev.chebpts1)


def _regridded(field: Any, values: np.ndarray, *grids: Any) -> np.ndarray:
    """Dedalus samples at the roots of a Chebyshev polynomial, and this package at its extrema."""
    for index, basis in enumerate(field.domain.full_bases, -field.dist.dim):
        if basis is not None and isinstance(axis_of(basis), Chebyshev):
            source, target = (chebyshev.chebvander(g(basis.size), basis.size - 1).T for g in grids)
            values = along(np.linalg.solve(source, target), values, index)
    return values


def as_state(state: Any) -> Any:
    """Turn Dedalus's fields, alone or in a tuple or dict, into their labelled components."""
    if "Field" in kinds(state):
        parts = list(_labelled(state).values())
        return parts if state.tensorsig else parts[0]
    if isinstance(state, dict) and any(map(kinds, state.values())):
        return {
            part_name if getattr(item, "tensorsig", ()) else name: part
            for name, item in state.items()
            for part_name, part in (_labelled(item) if kinds(item) else {name: item}).items()
        }
    if isinstance(state, tuple | list) and any(map(kinds, state)):
        return [p for item in state for p in (_labelled(item).values() if kinds(item) else [item])]
    return state


def components(field: Any) -> list[Unknown]:
    return [Unknown(field, entry) for entry in np.ndindex(*(s.dim for s in field.tensorsig))]


def _labelled(field: Any) -> dict[str, xr.DataArray]:
    names, values = AXIS_NAMES[: field.dist.dim], field_values(field)
    pairs = zip(names, field.domain.full_bases, strict=True)
    coords = {name: axis_of(basis)._points for name, basis in pairs if basis is not None}
    return {
        part.name: xr.DataArray(values[part.entry], coords, names) for part in components(field)
    }
