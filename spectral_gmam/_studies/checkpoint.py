"""The file from which an unfinished computation goes on."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._discretization.model import Model
from .._errors import ProblemError
from .._results import files, provenance
from .._symbolic.graph import Array

_LEAST_INTERVAL = 1.0
# Time between writes, in units of the time that a write takes.
_WORK_PER_WRITE = 20


def fingerprint(model: Model, ends: Array) -> list[float]:
    """Return numbers that change with the ends, the drift or the noise, however they are coded."""
    ends, model = ends * model.trace.units, model.as_declared
    system = model.system(model.rung())
    rng = np.random.default_rng(0)
    probe, states = system.smooth_random(rng), model.vectors(ends, system)
    inner = states[0] + np.outer([0.31, 0.68], states[1] - states[0])
    inner += 0.01 * np.linalg.norm(states) * system.smooth_random(rng)
    point = system.at(inner).at_rest
    parts = np.vstack([states, point.velocity, point.mobility(probe + 0 * inner)])
    return np.nan_to_num(np.abs(parts) @ (2 + probe)).tolist()


def same_fingerprint(stored: list[float], found: list[float]) -> bool:
    return len(stored) == len(found) and np.allclose(stored, found, rtol=1e-7, atol=0)


class Checkpoint:
    """A result file that is rewritten now and then, and must have the ``expected`` provenance."""

    def __init__(self, file: files.File, expected: Mapping[str, Any]) -> None:
        self.path = files.check_writable(file)
        self.earlier = files.load(self.path) if self.path.exists() else None
        self._due = 0.0
        if self.earlier is None:
            return
        found, wanted = (
            provenance.recorded(self.earlier),
            provenance.recorded(xr.Dataset(attrs=expected)),
        )
        differing = [key for key in ("kind", "problem") if found[key] != wanted[key]]
        for group in ("parameters", "settings"):
            differing += [
                key for key, value in wanted[group].items() if found[group].get(key) != value
            ]
        self.require(not differing, ", ".join(differing))

    def require(self, same: bool, difference: str = "equations or end states") -> None:
        if not same:
            raise ProblemError(
                f"The checkpoint {self.path} belongs to another problem: it differs in "
                f"{difference}. Choose another file, or pass initial=sg.load(file) to start from "
                "its path."
            )

    def write(self, result: xr.Dataset) -> None:
        files.save(result, self.path)

    def write_if_due(self, build: Callable[[], xr.Dataset]) -> None:
        began = time.monotonic()
        if began >= self._due:
            self.write(build())
            now = time.monotonic()
            self._due = now + max(_LEAST_INTERVAL, _WORK_PER_WRITE * (now - began))
