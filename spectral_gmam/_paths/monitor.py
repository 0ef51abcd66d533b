"""The one place that every iteration reports to."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._status import Halt, Status


class Progress(NamedTuple):
    """What a callback receives after each iteration."""

    iteration: int
    action: float
    residual: float


class Monitor:
    """Keeps the history and the last iterate, and tells observers. One that returns True stops."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.observers: list[Callable[[Progress], Any]] = []
        self.undecided = False
        self.history: list[Progress] = []
        self.latest: Callable[[], Any] | None = None

    def resume(self, actions: Iterable[float], residuals: Iterable[float]) -> None:
        """Take over an earlier history, which does not count against the limit."""
        self.history = [
            Progress(i, *pair) for i, pair in enumerate(zip(actions, residuals, strict=True), 1)
        ]
        self.limit += len(self.history)

    def record(self, action: float, residual: float, route: Callable[[], Any]) -> None:
        """``route`` builds the iterate, which is seldom needed."""
        self.latest = route
        self.history.append(Progress(len(self.history) + 1, action, residual))
        answers = [observer(self.history[-1]) for observer in self.observers]
        if any(answer is True or answer is np.True_ for answer in answers):
            raise Halt(Status.STOPPED)
        if len(self.history) >= self.limit:
            raise Halt(Status.MAX_ITERATIONS)
