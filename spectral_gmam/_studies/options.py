"""Checks of the arguments that several functions take."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from .. import _memory
from .._discretization.model import Model
from .._discretization.states import labelled_values
from .._errors import ProblemError, unknown_name
from .._results.layout import plain
from .._results.provenance import recorded
from .._routes.transition import Transition, read_state
from .._searches import periods
from .._starts.guesses import Guess

METHODS = ("auto", "relaxation", "original")


def positive(name: str, value: Any) -> float:
    number = (
        value.item() if isinstance(value, xr.DataArray | np.ndarray) and value.size == 1 else value
    )
    if isinstance(number, bool) or not (
        isinstance(number, numbers.Real) and 0 < float(number) < math.inf
    ):
        raise ProblemError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(number)


def whole(name: str, value: Any, least: int) -> int:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and value >= least and value % 1 == 0):
        raise ProblemError(f"{name} must be a whole number from {least}, not {value!r}.")
    return int(value)


@dataclass
class Settings:
    """The options of ``solve`` that decide its result."""

    tol: float = 1e-5
    method: str = "auto"
    images: int | None = None
    step: float | None = None
    max_iterations: int | None = None
    duration: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        self.tol = positive("tol", self.tol)
        if not 1e-12 <= self.tol < 1:
            raise ProblemError(
                f"tol is relative; choose it from 1e-12 to below 1, not {self.tol:g}."
            )
        if self.method not in METHODS:
            raise unknown_name("method", self.method, METHODS)
        for name, least in (("images", 5), ("max_iterations", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, whole(name, getattr(self, name), least))
        for name in ("step", "duration"):
            if getattr(self, name) is not None:
                setattr(self, name, positive(name, getattr(self, name)))
        self.seed = whole("seed", self.seed, 0)
        if self.step and self.method == "auto":
            self.method = "relaxation"
        if self.duration and self.method != "auto":
            raise ProblemError(
                "duration needs method='auto' and no step: the other methods work in arc length."
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise unknown_name("option", name, known)
        return cls(**options)


def ends_of(path: Any) -> list[Any]:
    """Return the first and last states of what may be a path."""
    if isinstance(path, xr.Dataset | xr.DataArray) and "s" in path.dims:
        return [path.isel(s=0), path.isel(s=-1)]
    return (
        [path[0], path[-1]]
        if isinstance(path, list | tuple | np.ndarray) and np.iterable(path) and len(path)
        else []
    )


def guess_of(model: Model, path: Any, role: str) -> Guess:
    """Read an earlier result, a DataArray along ``s``, or a sequence of states."""
    times = None
    if isinstance(path, xr.Dataset):
        if "phi" not in path:
            raise ProblemError(f"{role} is a Dataset without `phi`. Pass a result of sg.solve.")
        minimized = recorded(path)["kind"] in ("path", "sweep", "routes", "instanton")
        if minimized and "time" in path and (np.diff(path.time.values) >= 0).all():
            times = path.time.values - path.time.values.flat[0]
        path = path.phi
    if isinstance(path, xr.DataArray):
        along = "s" if "s" in path.dims or not path.dims else str(path.dims[0])
        values = labelled_values(model.trace, path, role, along) / model.trace.units
    elif isinstance(path, str | Mapping) or not np.iterable(path):
        raise ProblemError(
            f"{role} must be an earlier result or a sequence of states, not {path!r:.60}. Open a "
            "file with sg.load first."
        )
    else:
        values = np.array([model.values(state, f"{role}[{i}]") for i, state in enumerate(path)])
    if len(values) < 2:
        raise ProblemError(f"{role} needs at least two states, from start to end.")
    return Guess(values, times)


def chosen_ends(model: Model, start: Any, end: Any, guess: Guess | None) -> list[Any]:
    """Fill in the ends that were not given, from a guess or from the named states."""
    ends, names = [start, end], list(model.trace.problem.states())
    unused = [name for name in names if not any(isinstance(e, str) and e == name for e in ends)]
    for side, role in enumerate(("start", "end")):
        if ends[side] is not None:
            continue
        if guess is not None:
            ends[side] = _named(model, guess, -side, unused)
        elif not isinstance(ends[1 - side], str | None) and unused:
            other = model.values(ends[1 - side], ("end", "start")[side])
            ends[side] = max(unused[:2], key=lambda name: _gap(model, name, other))
        elif unused:
            ends[side] = unused.pop(0)
        else:
            raise ProblemError(
                f"No {role} was given. Pass start and end, or name them in states()."
            )
    return ends


def transition_of(
    model: Model,
    start: Any,
    end: Any,
    guess: Guess | None,
    settings: Settings,
    refined: bool = False,
) -> tuple[Transition, Guess | None]:
    """Check the ends, and turn a guess round if it runs the other way."""
    trace = model.trace
    if trace.quadratic and not (settings.duration or any([*trace.linear, *trace.rest])):
        raise ProblemError(
            f"{type(trace.problem).__name__} has no drift. Define it in the methods L and R."
        )
    floats = 6 * (settings.images or 201) * model.trace.count * math.prod(model.full)
    _memory.require(floats, "The images of this path", "Use fewer images or points")
    start, end = chosen_ends(model, start, end, guess)
    transition = posed(model, start, end, settings.tol, settings.duration, refined)
    if guess is not None:
        gaps = [
            np.linalg.norm(guess.values[order] - transition.values) for order in ([0, -1], [-1, 0])
        ]
        if gaps[1] < 0.5 * gaps[0]:
            guess = Guess(guess.values[::-1])
    return transition, guess


def posed(
    model: Model, start: Any, end: Any, tol: float, duration: float | None, refined: bool = False
) -> Transition:
    """Return the transition between two states, which under a drive are first settled."""
    if not model.trace.driven:
        return Transition(model, start, end, tol, duration, refined)
    if duration is not None:
        # A name stands for the fixed point of its moment.
        values = [
            read_state(model.frozen(0.0), start, "start"),
            read_state(model.frozen(duration), end, "end"),
        ]
    elif model.trace.period is None:
        raise ProblemError(
            f"{type(model.trace.problem).__name__} depends on t. Give a duration, or for a "
            "periodic drive, declare its `period`."
        )
    else:
        values = [model.values(start, "start"), model.values(end, "end")]
        spread = model.rms(values[1] - values[0]) or 1.0
        rows = zip(values, (start, end), ("start", "end"), strict=True)
        values = [
            periods.forced_orbit(model, v, spread, isinstance(s, str), role) for v, s, role in rows
        ]
        if model.rms(values[1] - values[0]) < 1e-4 * spread:
            raise ProblemError(
                "Start and end settle on one periodic orbit: the drive switches without noise."
            )
        duration = periods.first_duration(model, np.array(values))
    return Transition(
        model, plain(model.trace, values[0]), plain(model.trace, values[1]), tol, duration
    )


def _gap(model: Model, name: str, values: Any) -> float:
    return float(np.linalg.norm(model.values(name, name) - values))


def _named(model: Model, guess: Guess, image: int, names: list[str]) -> Any:
    """Return the named state nearest to an end of a guess, or without names, that end itself."""
    if not names:
        return plain(model.trace, guess.values[image])
    return min(names, key=lambda name: _gap(model, name, guess.values[image]))
