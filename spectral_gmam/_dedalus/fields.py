"""Dedalus's bases and fields, as this package's."""

from typing import Any, NoReturn

import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev

from .._declaration.bases import AXIS_NAMES, Chebyshev, Fourier
from .._errors import ProblemError
from .._spectral.line import along


def refuse(what: str, remedy: str = "Write the equation as a subclass of sg.Problem") -> NoReturn:
    raise ProblemError(f"from_dedalus does not support {what}. {remedy}.")


def kinds(thing: Any) -> set[str]:
    """Return the names of an object's classes from Dedalus."""
    return {cls.__name__ for cls in type(thing).__mro__ if cls.__module__.startswith("dedalus.")}


def axis_of(basis: Any, bc: Any = "dirichlet") -> Fourier | Chebyshev:
    if "RealFourier" in kinds(basis):
        return Fourier(basis.size, basis.bounds)
    if "Jacobi" in kinds(basis) and basis.a0 == basis.b0 == -0.5:
        return Chebyshev(basis.size, basis.bounds, bc)
    refuse(f"the basis {type(basis).__name__}", "Use RealFourier or ChebyshevT")


def field_values(field: Any) -> np.ndarray:
    """Return a field on this package's grid, of length 1 along axes on which it has no basis."""
    if field.dist.comm.size > 1:
        refuse("fields spread over MPI processes", "Run on one process")
    copy = field.copy()
    copy.change_scales(1)
    return _regridded(field, np.array(copy["g"]), chebyshev.chebpts1, chebyshev.chebpts2)


def assign(field: Any, values: Any) -> None:
    """Undo `field_values`."""
    field.change_scales(1)
    values = np.broadcast_to(values, field["g"].shape)
    field["g"] = _regridded(field, values, chebyshev.chebpts2, chebyshev.chebpts1)


def _regridded(field: Any, values: np.ndarray, *grids: Any) -> np.ndarray:
    """Dedalus samples at the roots of a Chebyshev polynomial, and this package at its extrema."""
    for index, basis in enumerate(field.domain.full_bases, -field.dist.dim):
        if basis is not None and isinstance(axis_of(basis), Chebyshev):
            source, target = (chebyshev.chebvander(g(basis.size), basis.size - 1).T for g in grids)
            values = along(np.linalg.solve(source, target), values, index)
    return values


def labelled(field: Any) -> xr.DataArray:
    """Return a scalar field with its coordinates."""
    if field.tensorsig:
        refuse(f"the vector field {field.name!r} as a state", "Give its components one by one")
    names = AXIS_NAMES[: field.dist.dim]
    pairs = zip(names, field.domain.full_bases, strict=True)
    coords = {name: axis_of(basis)._points for name, basis in pairs if basis is not None}
    return xr.DataArray(field_values(field), coords, names)
