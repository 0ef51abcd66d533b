"""Every way of writing a state, turned into values shaped (component, *grid)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import polynomial

from .._declaration.domain import AXIS_NAMES, Basis
from .._declaration.outline import Outline
from .._dedalus import fields as dedalus
from .._errors import ProblemError, unknown_name
from .._spectral.samples import interpolate, spline
from .._symbolic.graph import Array

_BOUNDARY_TOLERANCE = 0.05


def grid_values(outline: Outline, state: Any, role: str) -> Array:
    """Read a state as real fields. ``role`` names it in error messages."""
    return outline.real_fields(declared_values(outline, state, role))


def declared_values(outline: Outline, state: Any, role: str) -> Array:
    """Read a state as the problem's own components, which may be complex."""
    count = len(outline.names or "u")
    if isinstance(state, str):
        known = outline.problem.states()
        if state not in known:
            raise unknown_name("state", state, known)
        return declared_values(outline, known[state], f"The state {state!r}")
    if isinstance(state, xr.Dataset):
        if "phi" not in state:
            raise ProblemError(f"{role} is a Dataset without `phi`. Pass one of its variables.")
        state = state.phi.isel(time=0) if "period" in state else state.phi
    state = dedalus.as_state(state)
    if isinstance(state, xr.DataArray):
        return _labelled(outline, state, role, None)
    if callable(state):
        state = state(*(outline.basis._coordinate(i) for i in range(len(outline.axes))))
    if isinstance(state, Mapping) and outline.names:
        if set(state) != set(outline.names):
            raise ProblemError(f"{role} has the keys {list(state)}; give {list(outline.names)}.")
        state = [state[name] for name in outline.names]
    sized = isinstance(state, tuple | list) or np.ndim(state) > 0
    if sized and len(state) == count and (outline.names or not outline.axes):
        return np.array([_one_field(outline, part, role) for part in state])
    if sized and not outline.axes:
        raise ProblemError(
            f"{role} has {len(state)} values, but the problem has {count} unknown(s). Give "
            "one for each name in `components`, or give the problem a basis."
        )
    return np.array([_one_field(outline, state, role)] * count)


def _numbers(outline: Outline, values: Any, role: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind == "c" and outline.parts == 1:
        raise ProblemError(f"{role} is complex. For complex fields, declare `dtype = complex`.")
    if array.dtype.kind not in "biufc":
        raise ProblemError(
            f"{role} is not a state: {values!r:.60}. Give a number, one per component, grid "
            "values, a function of the coordinates, a DataArray, or a name from states()."
        )
    if not np.isfinite(array).all():
        raise ProblemError(f"{role} contains NaN or infinity. Give finite values.")
    return array.astype(complex if outline.parts > 1 else float)


def _one_field(outline: Outline, values: Any, role: str) -> Array:
    shape = outline.basis.shape
    if isinstance(values, xr.DataArray) or callable(values):
        return declared_values(outline, values, role)[0]
    array = _numbers(outline, values, role)
    fits = array.ndim == len(shape) and all(
        a in (1, n) for a, n in zip(array.shape, shape, strict=True)
    )
    if array.ndim and not fits:
        wanted = f"{shape}" + (f" for each of {list(outline.names)}" if outline.names else "")
        raise ProblemError(
            f"{role} has shape {array.shape}, but the grid has {wanted}. For values on another "
            "grid, pass a DataArray with coordinates."
        )
    return np.broadcast_to(array, shape)


def unpadded(array: xr.DataArray) -> xr.DataArray:
    """Drop the points and components that joining results on different grids has left NaN."""
    if array.dtype.kind in "fc" and "s" in array.coords and np.isnan(array.values).any():
        for dim in {"component", *AXIS_NAMES} & set(array.dims):
            kept = array.dropna(dim, how="all")
            array = kept if kept.size else array
    return array


def labelled_values(
    outline: Outline, array: xr.DataArray, role: str, along: str | None = None
) -> Array:
    """Read a DataArray on any grid. The dimension ``along``, if named, stays in front."""
    return outline.real_fields(_labelled(outline, array, role, along))


def _labelled(outline: Outline, array: xr.DataArray, role: str, along: str | None) -> Array:
    count, own = len(outline.names or "u"), outline.axis_names
    if set(array.dims) & set(own) - set(AXIS_NAMES[: len(own)]) or set(own) <= set(array.dims):
        array = array.rename(
            {a: b for a, b in zip(own, AXIS_NAMES, strict=False) if a != b and a in array.dims}
        )
    dims = [*([along] if along else []), "component", *AXIS_NAMES[: len(outline.axes)]]
    if len(array.dims) == len(outline.axes) == 1 and array.dims[0] not in (*dims, "s"):
        array = array.rename({array.dims[0]: "x"})
    array = unpadded(array)
    extra = [dim for dim in array.dims if dim not in dims]
    if extra:
        raise ProblemError(
            f"{role} has the dimensions {extra}, which the problem lacks. Select one state, as "
            f"in .isel({extra[0]}=0)."
        )
    if "component" in array.dims:
        names = [str(name) for name in array.component.values]
        if outline.names and sorted(names) == sorted(outline.names):
            array = array.isel(component=[names.index(name) for name in outline.names])
        elif "component" in array.coords or len(names) != count:
            raise ProblemError(f"{role} has the components {names}, not {outline.names}.")
    array = array.expand_dims([dim for dim in dims if dim not in array.dims]).transpose(*dims)
    values = _numbers(outline, array.values, role)
    for index, axis in enumerate(outline.axes, -len(outline.axes)):
        name = dims[index]
        if values.shape[index] == 1 or (name not in array.coords and array.sizes[name] == axis.n):
            continue
        if name not in array.coords:
            raise ProblemError(f"{role} is on another grid; give it the coordinate {name!r}.")
        points, first = np.unique(array[name].values.astype(float), return_index=True)
        values = values.take(first, index)
        if outline.mixed or values.dtype.kind == "c":
            values = _each_regridded(axis._main, points, values, index, role, bool(along))
        else:
            values = _regridded(axis, points, values, index, role)
    return np.broadcast_to(values, values.shape[: bool(along)] + (count, *outline.basis.shape))


def _each_regridded(
    axis: Any, points: Array, values: Array, index: int, role: str, leading: bool
) -> Array:
    """Regrid components and their parts one by one, since each may be another kind of series."""

    def one(field: Array) -> Array:
        real = _regridded(axis, points, field.real, index, role)
        return (
            real + 1j * _regridded(axis, points, field.imag, index, role)
            if field.dtype.kind == "c"
            else real
        )

    return np.stack(list(map(one, np.moveaxis(values, int(leading), 0))), int(leading))


def _regridded(axis: Any, points: Array, values: Array, index: int, role: str) -> Array:
    (left, right), own = axis.bounds, axis._points
    if len(points) >= 4:
        twin = replace(axis, n=len(points))
        if np.allclose(twin._points, points, rtol=0, atol=1e-6 * (right - left)):
            return values if twin.n == axis.n else interpolate(twin, values, index, own)
    gap = 1.01 * np.diff(points).max()
    if points[0] - gap > own[0] or points[-1] + gap < own[-1]:
        raise ProblemError(
            f"{role} covers [{points[0]:g}, {points[-1]:g}], but the domain is "
            f"[{left:g}, {right:g}]. Rescale its coordinate."
        )
    return np.moveaxis(spline(points, np.moveaxis(values, index, -1), own), -1, index)


def check_boundaries(outline: Outline, values: Array, role: str) -> None:
    """Refuse a state that plainly misses the boundary conditions."""
    for basis in dict.fromkeys(outline.bases):
        chosen = [own == basis for own in outline.bases]
        name = (outline.names or "u")[chosen.index(True) // outline.parts]
        whose = role if all(chosen) else f"The field {name!r} of {role}"
        _check_conditions(outline, basis, values - outline.lift, chosen, whose)


def _check_conditions(
    outline: Outline, basis: Basis, values: Array, chosen: list[bool], role: str
) -> None:
    """``values`` are less the lift, so that the conditions are homogeneous."""
    whole, values = (values + outline.lift)[chosen], values[chosen]
    for index, axis in enumerate(basis._axes, 1):
        points, moved = outline.axes[index - 1]._points, np.moveaxis(whole, index, 0)
        rest = np.moveaxis(values, index, 0)
        size = np.abs(moved).max()
        steepest = np.abs(np.diff(moved, axis=0).T / np.diff(points)).max() + 1e-9 * size / np.ptp(
            points
        )
        # Two orders of extrapolation must agree that the condition is missed.
        misses = np.min(
            [_misses(axis, points, rest, count, size, steepest) for count in (3, 4)], axis=0
        )
        # Where the grid barely resolves the state, extrapolation misses by as much.
        bends = [np.abs(np.diff(end, 3, axis=0)).max() for end in (moved[:6], moved[-6:])]
        roughness = max(bends) / (np.abs(np.diff(moved, axis=0)).max() + 1e-9 * size or 1)
        if misses.max() > _BOUNDARY_TOLERANCE + roughness:
            kind = "is not periodic" if not axis._conditions else "violates the boundary conditions"
            raise ProblemError(
                f"{role} {kind} of {axis!r} at {AXIS_NAMES[index - 1]} = "
                f"{axis.bounds[int(misses.argmax())]:g}, by {misses.max():.0%} of its size. Give a "
                "state that meets them, or refine it with sg.fixed_point."
            )


def _misses(
    axis: Any, points: Array, values: Array, count: int, size: float, steepest: float
) -> list[float]:
    nearest = (slice(count), slice(-count, None))
    edges, slopes = [], []
    for near, bound in zip(nearest, axis.bounds, strict=True):
        offsets = points[near] - bound
        reach = np.abs(offsets).max()
        series = polynomial.polyfit(offsets / reach, values[near].reshape(count, -1), count - 1)
        edges.append(series[0])
        slopes.append(series[1] / reach)
    if not axis._conditions:
        return [np.abs(edges[0] - edges[1]).max() / (size or 1)]
    return [
        np.abs(c.value * edge + c.slope * slope).max()
        / (abs(c.value) * size + abs(c.slope) * steepest + abs(c.target) or 1)
        for c, edge, slope in zip(axis._conditions, edges, slopes, strict=True)
    ]


def readable(outline: Outline, states: Sequence[Any]) -> Array:
    """Return the values of some states, or if none is given, of the first named ones.

    Those that cannot be read are left out. Whoever needs them says what is wrong.
    """
    given = [state for state in states if state is not None]
    names = list(outline.problem.states())[: 2 if len(given) < len(states) or not given else 0]
    found = []
    for state in (*given, *names):
        with suppress(ProblemError):
            found.append(grid_values(outline, state, "A state"))
    return np.reshape(found, (len(found), outline.count, *outline.basis.shape))
