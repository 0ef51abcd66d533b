"""States as given on the command line: names, numbers or files."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._declaration.domain import AXIS_NAMES
from .._declaration.outline import Outline
from .._declaration.problem import Problem
from .._errors import ProblemError
from .._symbolic.graph import Array
from . import tables
from .values import expression

_SUFFIXES = (".nc", ".npy", ".csv", ".tsv", ".txt", ".dat")
_ROW_NUMBERS = ("", "index", "i", "n", "row", "#")


def state(problem: Problem, text: str, side: int) -> Any:
    """Read the start (0) or the end (1). From a saved path, that end of it is taken."""
    if text in problem.states():
        return text
    value, file = expression(text), Path(text).expanduser()
    if not isinstance(value, str):
        return value
    if not file.is_file():
        if file.suffix.lower() in _SUFFIXES:
            raise ProblemError(f"There is no file {file}.")
        return text
    with file.open("rb") as stream:
        head = stream.read(6)
    if head.startswith(b"PK"):
        raise ProblemError(f"{file} is a workbook or an archive. Save the state as .csv or .npy.")
    try:
        if head == b"\x93NUMPY":
            return np.load(file, allow_pickle=False)
        if head.startswith((b"\x89HDF", b"CDF")):
            return _from_netcdf(problem, file, side)
    except (ValueError, OSError, EOFError) as error:
        raise ProblemError(f"Cannot read {file}: {error}") from error
    return _from_table(problem, file)


def _from_netcdf(problem: Problem, file: Path, side: int) -> Any:
    contents, names = xr.load_dataset(file), list(problem.components or ())
    if "phi" in contents:
        return contents.phi.isel(s=-side, missing_dims="ignore")
    if names and set(names) <= set(contents):
        return contents[names].to_dataarray("component")
    if len(contents) != 1:
        raise ProblemError(f"it has the variables {list(contents)}. Name the state `phi`.")
    return next(iter(contents.values()))


def _from_table(problem: Problem, file: Path) -> Any:
    found, errors = [], []
    candidates = tables.readings(file)
    for table in sorted(candidates, key=lambda table: not table.header):
        try:
            found.append((table, _arranged(problem, table)))
        except ProblemError as error:
            errors.append(error)
    if not found:
        raise ProblemError(f"{file} {errors[0]}")
    if len(found) > 1 and bool(found[0][0].header) == bool(found[1][0].header):
        raise ProblemError(
            f"The commas in {file} may part either columns or decimals. Add a header, or save it "
            "with semicolons or with decimal points."
        )
    return found[0][1]


def _arranged(problem: Problem, table: tables.Table) -> Any:
    """Return the state in a table, by the names of its columns or else by its shape."""
    basis, names = problem.basis, Outline(problem).names
    values, header, labels = table
    count, axes = len(names or "u"), AXIS_NAMES[: len(basis.shape)]
    if labels and values.shape[1:] == (basis.shape or (1,)):
        values, header = values.T, labels
    elif header and header[0].lower() in _ROW_NUMBERS and header[0] not in (names or ()):
        numbered = values.shape[1] > count and (np.diff(values[:, 0]) == 1).all()
        values, header = values[:, int(numbered) :], header[int(numbered) :]
    # A header may add a unit, as in "x (m)", or change the case.
    known = {name.lower(): name for name in (*axes, *(names or ()))}
    header = [h if h in known.values() else known.get(h.lower().split(" ")[0], h) for h in header]
    columns = dict(zip(header, values.T, strict=False))
    if axes and set(axes) <= set(columns):
        coordinates = [columns.pop(axis) for axis in axes]
        return _on_points(coordinates, _components(columns, names), names)
    if header and values.shape[1] == count and values.shape[0] == np.prod(basis.shape or 1):
        if len(axes) > 1:
            raise ProblemError("does not say where its rows lie. Add a column for each coordinate.")
        return _shaped(_components(columns, names), basis.shape, names)
    return _by_shape(values, basis.shape, names)


def _components(columns: dict[str, Array], names: tuple[str, ...] | None) -> Array:
    if names and set(names) <= set(columns):
        return np.array([columns[name] for name in names])
    if len(columns) != len(names or "u") or len(names or "u") > 1:
        raise ProblemError(f"has the columns {list(columns)}, but needs {list(names or ['phi'])}.")
    return np.array(list(columns.values()))


def _shaped(values: Array, shape: tuple[int, ...], names: tuple[str, ...] | None) -> Array:
    return values.reshape((len(names), *shape) if names else shape)


def _by_shape(values: Array, shape: tuple[int, ...], names: tuple[str, ...] | None) -> Any:
    count, rows = len(names or "u"), len(values)
    if 1 in values.shape and values.size == count:
        return _shaped(values, (), names)
    if count == 1 and len(shape) == 2 and values.shape == shape:
        return _shaped(values, shape, names)
    if len(shape) == 1:
        if values.shape == (shape[0], count) == (count, shape[0]):
            raise ProblemError("may hold the components as rows or as columns. Add a header.")
        for arranged in (values, values.T):
            if arranged.shape == (count, shape[0]):
                return _shaped(arranged, shape, names)
    if shape and values.shape[1] == len(shape) + count and rows > 3:
        return _on_points(list(values.T[: len(shape)]), values.T[len(shape) :], names)
    wanted = f"{count} number(s)" + (
        f" at each of {' × '.join(map(str, shape))} points" * bool(shape)
    )
    raise ProblemError(f"has {rows} row(s) of {values.shape[1]}, but a state is {wanted}.")


def _on_points(coordinates: list[Array], values: Array, names: tuple[str, ...] | None) -> Any:
    points, places = zip(*(np.unique(c, return_inverse=True) for c in coordinates), strict=True)
    shape = tuple(map(len, points))
    if not np.prod(shape) == len(set(zip(*places, strict=True))) == values.shape[1]:
        raise ProblemError("has coordinates that repeat, or do not fill a grid. Give each once.")
    whole = np.empty((len(values), *shape))
    whole[(slice(None), *places)] = values
    coords = dict(zip(AXIS_NAMES, points, strict=False))
    if names:
        return xr.DataArray(whole, {"component": list(names), **coords}, ("component", *coords))
    return xr.DataArray(whole[0], coords, tuple(coords))
