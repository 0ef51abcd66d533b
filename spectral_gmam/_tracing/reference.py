"""What a method itself returns on plain arrays, against which its recording is checked."""

from functools import cached_property

import numpy as np

from .._errors import ProblemError
from .._symbolic.graph import Array
from .hooks import Hook
from .inference import OUTSIDE
from .probes import Probes

# Rounding differs between a method and its recording, which may order its operations otherwise.
_AGREEMENT = 1e-9
# A change of the input in its last bits shows how much a method amplifies rounding errors.
_LAST_BITS, _MARGIN = 1e-15, 100
_LINEARITY = 1e-6


class Reference:
    """``results`` holds an array for each probe at which the method runs, and ``error`` why not."""

    def __init__(self, hook: Hook, probes: Probes) -> None:
        self.hook, self.error = hook, None
        self.arguments = list(
            zip(*probes.values(hook.counts), *[probes.times] * hook.timed, strict=True)
        )
        self.results: dict[int, Array] = {}
        for index, arguments in enumerate(self.arguments):
            try:
                self.results[index] = hook.on_arrays(*arguments)
            except Exception as error:
                self.error = self.error or error

    @property
    def may_run(self) -> bool:
        """Whether the method runs on plain arrays, if perhaps only away from the probes."""
        outside = isinstance(self.error, OUTSIDE) and not isinstance(self.error, ProblemError)
        return bool(self.results) or outside

    def accepts(self, found: Array) -> bool:
        """Tell whether values shaped (probe, field, *grid) are the method's own.

        Where the method does not run on plain arrays, nothing contradicts them.
        """
        if not self.results:
            return bool(np.isfinite(found).any())
        found, expected = found[list(self.results)], np.array(list(self.results.values()))
        if found.shape != expected.shape:
            return False
        finite = np.isfinite(expected)
        gaps = np.where(finite, np.abs(found - expected), 0)
        across = (0, *range(2, expected.ndim))
        allowed = _AGREEMENT * np.where(finite, np.abs(expected), 0).max(across, keepdims=True)
        return bool((gaps <= allowed).all() or (gaps <= allowed + _MARGIN * self._rounding).all())

    @cached_property
    def _rounding(self) -> float:
        rng, largest = np.random.default_rng(0), 0.0
        for index, result in self.results.items():
            arguments = self.arguments[index]
            if not np.array_equal(self.hook.on_arrays(*arguments), result, equal_nan=True):
                raise self.hook.fault(
                    "returns other values each time it is called with the same state. It must "
                    "neither draw random numbers nor keep a state: randomness enters only as "
                    "`eta`, in noise(self, phi, eta). Draw any fixed disorder once, in __init__"
                )
            shaken = [a * (1 + _LAST_BITS * rng.standard_normal(a.shape)) for a in arguments]
            change = np.nan_to_num(self.hook.on_arrays(*shaken) - result, posinf=0, neginf=0)
            largest = max(largest, np.abs(change).max())
        return largest

    def require_results(self) -> None:
        """Refuse a method that cannot be called either."""
        if not self.results:
            assert self.error is not None
            raise self.hook.blamed(self.error) from self.error
        self._rounding  # noqa: B018  It refuses a method that is not repeatable.

    def require_linear(self) -> None:
        """Refuse a noise that is not linear in η."""
        for index, result in self.results.items():
            phi, eta, *time = self.arguments[index]
            scaled, silent = (self.hook.on_arrays(phi, factor * eta, *time) for factor in (-3, 0))
            if np.array_equal(silent, result) and result.any():
                raise self.hook.fault("returns a result without eta. Return σ(phi) times eta")
            if (np.abs(scaled + 3 * result) > _LINEARITY * np.abs(result).max()).any():
                self.require_results()
                raise self.hook.fault("is not linear in eta. Return σ(phi) times eta")

    def commutes_with_shifts(self) -> bool:
        """Tell whether moving the arguments by a point along a periodic axis moves the result."""
        axes = self.hook.outline.axes
        for index, axis in enumerate(axes, 1):
            if axis._conditions:
                continue
            found = np.zeros(
                (len(self.arguments), *next(iter(self.results.values()), np.zeros(0)).shape)
            )
            for probe in self.results:
                moved = [
                    np.roll(values, 1, index) if values.ndim else values
                    for values in self.arguments[probe]
                ]
                found[probe] = np.roll(self.hook.on_arrays(*moved), -1, index)
            if not self.accepts(found):
                return False
        return True

    def commutes_with_turns(self) -> bool:
        """Tell whether turning the phase of the arguments turns the result, or leaves H alone."""
        outline, found = self.hook.outline, {}

        def turned(values: Array, angle: float) -> Array:
            return outline.real_fields(np.exp(1j * angle) * outline.declared_fields(values))

        # Noise is alike whether it turns with η or, as in φ·η, with φ alone.
        for turning in (2, 1)[: 1 + (self.hook.name == "noise")]:
            for probe in self.results:
                given = self.arguments[probe]
                moved = [turned(v, 1) if i < turning and v.ndim else v for i, v in enumerate(given)]
                result = self.hook.on_arrays(*moved)
                found[probe] = result if self.hook.is_scalar else turned(result, -1)
            shape = next(iter(found.values()), np.zeros(0))
            if found and self.accepts(
                np.array([found.get(i, shape) for i in range(len(self.arguments))])
            ):
                return True
        return False
