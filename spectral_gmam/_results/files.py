"""Results on disk, as NetCDF-4."""

import io
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from .._errors import ProblemError
from .provenance import FORMAT_VERSION

File = str | os.PathLike[str]

_PART = "complex_part"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def check_writable(file: File) -> Path:
    """Refuse a destination before the work that is to go there."""
    path = Path(file).expanduser()
    if path.is_dir():
        raise ProblemError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise ProblemError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise ProblemError(f"The folder {path.parent} is not writable. Choose another.")
    return path


def write_atomically(file: File, write: Callable[[Path], object]) -> None:
    """Have ``write`` fill a temporary file, and move that into place once it is whole."""
    path = check_writable(file).resolve()
    temporary = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.tmp{path.suffix}")
    try:
        write(temporary)
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _signals_postponed() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back: h5py's finalizers would swallow the exception."""
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    handlers = {n: signal.getsignal(n) for n in numbers if callable(signal.getsignal(n))}
    arrived: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda number, frame: arrived.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])


def save(result: xr.Dataset, file: File) -> None:
    """Write a result as NetCDF. If the write fails, an earlier file of that name stays whole.

    Parameters
    ----------
    result : xarray.Dataset
        What any function of this package returned, or a selection or concatenation of such.
    file : str or path
    """
    if not isinstance(result, xr.Dataset):
        raise ProblemError(f"save(result, file) takes a Dataset, not a {type(result).__name__}.")
    stamped = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    # In memory first: HDF5 cannot be interrupted safely, and hides why a disk write failed.
    with _signals_postponed():
        contents = _serialized(_in_parts(stamped.compute()))
    write_atomically(file, lambda temporary: temporary.write_bytes(contents))


def _in_parts(result: xr.Dataset) -> xr.Dataset:
    """NetCDF has no complex numbers, so their real and imaginary parts go along a dimension."""
    parts = {
        name: xr.concat([values.real, values.imag], _PART).assign_attrs(values.attrs)
        for name, values in result.items()
        if values.dtype.kind == "c"
    }
    return result.assign(parts).assign_coords({_PART: ["real", "imag"]}) if parts else result


def _recombined(result: xr.Dataset) -> xr.Dataset:
    def whole(values: xr.DataArray) -> xr.DataArray:
        real, imaginary = (values.isel({_PART: index}, drop=True) for index in (0, 1))
        return (real + 1j * imaginary).assign_attrs(values.attrs)

    wholes = {name: whole(values) for name, values in result.items() if _PART in values.dims}
    return result.assign(wholes).drop_vars(_PART, errors="ignore")


def _serialized(result: xr.Dataset) -> memoryview:
    """Write through a store, since ``to_netcdf`` would ask any open Dask cluster for a lock."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as target:
        result.dump_to_store(xr.backends.H5NetCDFStore(target, mode="w"))
    return buffer.getbuffer()


def load(file: File) -> xr.Dataset:
    """Read a result that ``save`` wrote. The file holds data only; nothing in it is executed.

    Parameters
    ----------
    file : str or path

    Returns
    -------
    xarray.Dataset
        In memory, with the file closed.

    Raises
    ------
    ProblemError
        If the file is truncated, is not a result, or comes from a newer version.
    """
    path = Path(file).expanduser()
    with path.open("rb") as stream:
        head = stream.read(len(_HDF5_SIGNATURE))
    foreign = f"{path} is not a spectral-gmam result"
    if not _HDF5_SIGNATURE.startswith(head):
        raise ProblemError(f"{foreign}: it is no NetCDF-4 file. Give a file that sg.save wrote.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf", phony_dims="sort")
    except Exception as error:
        raise ProblemError(
            f"{path} is truncated or damaged. Restore it from a copy, or compute it again."
        ) from error
    version = result.attrs.get("format_version")
    if not str(version).isdigit():
        raise ProblemError(f"{foreign}: it has no format version. Open it with xarray instead.")
    if int(str(version)) > FORMAT_VERSION:
        raise ProblemError(
            f"{path} has format version {version}, which is newer than this spectral-gmam reads "
            f"({FORMAT_VERSION}). Upgrade spectral-gmam."
        )
    return _recombined(result.drop_encoding())
