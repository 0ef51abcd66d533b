"""A problem's methods, called alike on stand-ins and on plain arrays."""

from __future__ import annotations

import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._declaration.complex_arithmetic import Complex
from .._declaration.components import Components, components_of
from .._declaration.domain import hosting
from .._declaration.field import Field
from .._declaration.outline import Outline
from .._declaration.problem import TIMED, takes_time
from .._declaration.symbol import Symbol
from .._errors import ProblemError, unknown_name
from .._symbolic.graph import Array
from .values import Values

# An inverse FFT leaves an imaginary part of about this share.
_NEGLIGIBLE_IMAGINARY = 1e-10


class _SummedOverComponents(np.ndarray):
    """Several fields, whose sum and mean with no axis are over the components at each point."""

    def _axis(self, axis: Any) -> Any:
        return 0 if axis is None and self.shape == self._whole else axis

    def __array_finalize__(self, source: Any) -> None:
        self._whole = getattr(source, "_whole", self.shape)

    def sum(self, axis: Any = None, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.asarray(self).sum(self._axis(axis), *args, **options)

    def mean(self, axis: Any = None, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.asarray(self).mean(self._axis(axis), *args, **options)


def _is_one_number(result: Any) -> bool:
    if isinstance(result, Field):
        return result.uniform or not result.axes
    if isinstance(result, Complex | tuple | list | str):
        return False
    values = result.addresses if isinstance(result, Values) else np.asarray(result)
    return values.size == 1 and values.dtype.kind in "biuf"


@dataclass
class Hook:
    """One method, seen as a function of real fields.

    Its arguments have ``counts`` of those, and ``named`` says for which the user sees an axis of
    components. Whatever it returns is read as a list of real fields: those of the components, a
    density, or rates.
    """

    outline: Outline
    name: str
    counts: tuple[int, ...]
    named: tuple[bool, ...]
    changes: list[Array] = field(default_factory=list)
    # What holds the method, if not the problem.
    owner: Any = None

    @cached_property
    def timed(self) -> bool:
        """Whether the time follows the other arguments."""
        return self.name in TIMED and takes_time(getattr(self.problem, self.name), len(self.counts))

    @property
    def is_scalar(self) -> bool:
        return self.name in ("H", "observable")

    @property
    def problem(self) -> Any:
        return self.owner or self.outline.problem

    @property
    def vectors(self) -> tuple[bool, ...]:
        """Which arguments are to be passed with an axis of fields."""
        return tuple(named or self.outline.parts > 1 for named in self.named)

    @property
    def where(self) -> str:
        return "The observable" if self.owner else f"{type(self.problem).__name__}.{self.name}"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.outline.basis.shape

    def fault(self, what: str) -> ProblemError:
        return ProblemError(f"{self.where} {what}.")

    def __call__(self, *arguments: Any, problem: Any = None) -> list[Any]:
        """Call the method of the problem, or of a copy."""
        if self.outline.parts > 1:
            arguments = (
                *map(self._as_complex, arguments, self.named),
                *arguments[len(self.named) :],
            )
        token = hosting.set(self.outline.basis if self.outline.mixed else None)
        try:
            with np.errstate(all="ignore"):
                result = getattr(problem or self.problem, self.name)(*arguments)
                if result is None:
                    raise self.fault("returns None. End it with a return statement")
                if self.name == "jumps":
                    return self._rates(result)
        finally:
            hosting.reset(token)
        if self.name == "observable" and not _is_one_number(result):
            raise self.fault(
                "must return one real number. Use basis.at, basis.integral or basis.mean on a "
                "field, pick a component, and take abs or .real of what is complex"
            )
        if self.is_scalar:
            return [result.real if isinstance(result, Complex) else result]
        items = self._by_component(result)
        if self.outline.parts == 1:
            return items
        return [part for item in items for part in (np.real(item), np.imag(item))]

    def _as_complex(self, fields: Any, named: bool) -> Any:
        if isinstance(fields, Components):
            joined: Any = components_of(list(map(Complex, fields[::2], fields[1::2])))
        else:
            joined = fields[::2] + 1j * fields[1::2]
        if isinstance(joined, _SummedOverComponents):
            joined = np.asarray(joined)
        return joined if named else joined[0]

    def on_arrays(self, *arguments: Array) -> Array:
        """Call the method on values shaped (component, *grid), and return such values."""
        given: list[Any] = [
            np.array(values if vector else values[0])[()]
            for values, vector in zip(arguments, self.vectors, strict=False)
        ]
        if self.shape:
            pairs = zip(given, self.vectors, strict=True)
            given = [a.view(_SummedOverComponents) if vector else a for a, vector in pairs]
        items = self(*given, *(np.ravel(t)[0] for t in arguments[len(given) :]))
        result = np.empty((len(items), *self.shape))
        for index, item in enumerate(items):
            result[index] = item if type(item) is np.float64 else self._checked(item)
        return result

    def _checked(self, item: Any) -> Array:
        values = np.asarray(item)
        if values.dtype.kind not in "biufc":
            raise self.fault(f"returns a {type(item).__name__}, where numbers belong")
        if values.dtype.kind == "c":
            if np.abs(values.imag).max() > _NEGLIGIBLE_IMAGINARY * np.abs(values).max():
                raise self.fault(
                    "returns complex values. For complex fields, declare `dtype = complex`"
                )
            values = values.real
        return values.reshape(self.fitted(values.shape))

    def fitted(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return a shape that broadcasts over the grid as that of a result is meant to."""
        if np.prod(shape) == 1:
            return ()
        if len(shape) == len(self.shape) and all(
            size in (1, n) for size, n in zip(shape, self.shape, strict=True)
        ):
            return shape
        wanted = f"the grid has the shape {self.shape}" if self.shape else "one number belongs"
        remedy = (
            "Sum over the components"
            if self.name == "H"
            else "For several unknowns, declare `components`"
        )
        raise self.fault(f"returns an array of shape {shape}, where {wanted}. {remedy}")

    def _by_component(self, result: Any) -> list[Any]:
        count, rank = self.counts[0] // self.outline.parts, getattr(result, "ndim", 0)
        objects = isinstance(result, np.ndarray) and result.dtype == object
        stacked = rank > len(self.shape) or (rank and (objects or self.named[0]))
        if isinstance(result, tuple | list) or stacked:
            items = list(result)
        elif not isinstance(result, Symbol | str) and np.all(np.equal(result, 0)):
            items = [0.0] * count
        else:
            items = [result]
        if count == 1 and len(items) > 1 and self.shape[:1] == (len(items),):
            return [result]
        if len(items) != count:
            raise self.fault(
                f"returns {len(items)} value(s), for {count} field(s). Return one for each name "
                "in `components`"
            )
        return items

    def _rates(self, jumps: Any) -> list[Any]:
        pairs = list(jumps)
        if not pairs or any(not isinstance(p, Sequence) or len(p) != 2 for p in pairs):
            raise self.fault("must return pairs (rate, change), one for each kind of jump")
        changes = [self._change(change) for _, change in pairs]
        if self.changes and not np.array_equal(changes, self.changes):
            raise self.fault(
                "returns changes that depend on the state. List every jump always, with the rate "
                "0 where it cannot happen"
            )
        self.changes = changes
        return [rate for rate, _ in pairs]

    def _change(self, change: Any) -> Array:
        names = self.problem.components or ()
        if isinstance(change, Mapping):
            for name in set(change) - set(names):
                raise unknown_name("component", name, names)
            change = [change.get(name, 0) for name in names]
        values = np.ravel(np.asarray(change, float))
        if len(values) != self.counts[0]:
            raise self.fault(f"has the change {values}. Give one number for each component")
        return values

    def blamed(self, error: Exception) -> ProblemError:
        """Report what the method itself raises on plain arrays, and where."""
        if isinstance(error, ProblemError):
            return error if self.where in str(error) else ProblemError(f"{self.where}: {error}")
        if isinstance(error, NotImplementedError):
            return self.fault("is missing. Define it")
        frames = traceback.extract_tb(error.__traceback__)
        library = (str(Path(np.__file__).parents[1]), str(Path(__file__).parents[1]))
        own = [frame for frame in frames if not frame.filename.startswith(library)]
        line = f" in line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
        shapes = [
            f"an array of shape {shape}"
            if (shape := (count // self.outline.parts,) * vector + self.shape)
            else "a number"
            for count, vector in zip(self.counts, self.named, strict=True)
        ]
        hint = ""
        if not self.named[0] and isinstance(error, IndexError | TypeError | ValueError):
            hint = " If it has several unknowns, declare `components`."
        elif self.name == "noise" and isinstance(error, IndexError | ValueError):
            hint = " If eta has another length than the state, declare `channels`."
        return ProblemError(
            f"{self.where} raises {type(error).__name__}{line} when given {' and '.join(shapes)}: "
            f"{str(error).rstrip('. ')}.{hint}"
        )
