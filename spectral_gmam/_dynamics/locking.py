"""In older SciPy, LSODA keeps its state globally, so threads must take turns with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

_LOCK = RLock()


@contextmanager
def in_turn() -> Iterator[None]:
    """Decorate a function that integrates, from its first step to its last."""
    with _LOCK:
        yield
