"""The one place that every iteration reports to."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .status import Halt, Status


class Progress(NamedTuple):
    """What a callback receives after each iteration."""

    iteration: int
    action: float
    residual: float


class Monitor:
    """Keeps the history and the last iterate, and tells observers. One that returns True stops."""

    def __init__(self, limit: int, observers: Sequence[Callable[[Progress], Any]] = ()) -> None:
        self.limit, self.observers = limit, list(observers)
        self.history: list[Progress] = []
        self.latest: Callable[[], Any] | None = None

    def record(self, action: float, residual: float, route: Callable[[], Any]) -> None:
        """``route`` builds the iterate, which is seldom needed."""
        self.latest = route
        self.history.append(Progress(len(self.history) + 1, action, residual))
        if any([observer(self.history[-1]) for observer in self.observers]):  # noqa: C419
            raise Halt(Status.STOPPED)
        if len(self.history) >= self.limit:
            raise Halt(Status.MAX_ITERATIONS)
