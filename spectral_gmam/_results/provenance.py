"""What a result records about where it came from."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._declaration.domain import Basis
from .._version import __version__

FORMAT_VERSION = 1
_LONGEST_LIST = 64


def parameters(problem: Any) -> dict[str, Any]:
    """Return a problem's dataclass fields and plain attributes."""
    declared: dict[str, Any] = {}
    for owner in (*reversed(type(problem).__mro__), problem):
        declared.update(getattr(owner, "__dict__", {}))
    fields = dataclasses.fields(problem) if dataclasses.is_dataclass(problem) else ()
    names = [
        name
        for name, value in declared.items()
        if not (name[0] == "_" or callable(value) or hasattr(value, "__get__"))
    ]
    return {
        name: getattr(problem, name)
        for name in [*(field.name for field in fields), *names]
        if name != "components" and (name != "basis" or problem.basis != Basis())
    }


def plain(value: Any) -> Any:
    """Return something that JSON takes and that is the same in every process."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        if value.size <= _LONGEST_LIST:
            return plain(value.tolist())
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:12]}"
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Basis | complex):
        return repr(value)
    return getattr(value, "__qualname__", type(value).__qualname__)


def attributes(problem: Any, kind: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes of a result. NetCDF takes no None, bool or dict, hence the JSON."""
    record = {
        "kind": kind,
        "problem": type(problem).__name__,
        "parameters": parameters(problem),
        "settings": settings,
    }
    return {
        "spectral_gmam_version": __version__,
        "format_version": FORMAT_VERSION,
        "provenance": json.dumps(plain(record)),
    }


def recorded(result: xr.Dataset) -> dict[str, Any]:
    """Return what ``attributes`` wrote, or an empty record for any other Dataset."""
    blank: dict[str, Any] = {"kind": None, "problem": "", "parameters": {}, "settings": {}}
    return blank | json.loads(result.attrs.get("provenance", "{}"))
