"""Planned transforms over the last axis of a whole batch."""

import math
import threading
from typing import Any

import numpy as np

from .._symbolic.graph import Array

_PLANS_KEPT = 4


def _aligned(shape: tuple[int, ...]) -> Array:
    """Like ``pyfftw.empty_aligned`` for floats, at a fraction of its cost."""
    size = math.prod(shape)
    spacious = np.empty(size + 8)
    first = -spacious.__array_interface__["data"][0] % 64 // 8
    return spacious[first : first + size].reshape(shape)


class Planned(threading.local):
    """One unnormalized FFTW transform, planned for each thread and batch shape it meets."""

    def __init__(self, direction: str, source: tuple[int, Any], target: tuple[int, Any]) -> None:
        self._direction, self._source, self._target = direction, source, target
        self._plans: dict[tuple[int, ...], Any] = {}

    def input(self, batch: tuple[int, ...]) -> Array:
        """Return the buffer to fill before calling ``execute``."""
        if batch not in self._plans:
            import pyfftw  # Slow to import, and small problems never need it.

            if len(self._plans) >= _PLANS_KEPT:
                del self._plans[next(iter(self._plans))]
            source, target = (
                pyfftw.empty_aligned((*batch, size), dtype)
                for size, dtype in (self._source, self._target)
            )
            real = self._source[1] is self._target[1]
            # Measuring costs more than most solves, and a second thread loses on busy cores.
            self._plans[batch] = pyfftw.FFTW(
                source,
                target,
                direction=[self._direction] if real else self._direction,
                flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
                threads=1,
            )
        return self._plans[batch].input_array

    def execute(self, batch: tuple[int, ...], fresh: bool = False) -> Array:
        """Transform the buffer. Unless ``fresh``, the next call overwrites the result."""
        plan = self._plans[batch]
        if fresh:
            plan.update_arrays(plan.input_array, _aligned(plan.output_shape))
        plan.execute()
        return plan.output_array
