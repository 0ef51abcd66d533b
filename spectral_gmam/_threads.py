"""Shares large, independent pieces of work among threads.

Whoever is free takes the next piece, and nobody spins while waiting. So unlike those of BLAS, these
threads cost little on busy cores. The pieces do not depend on their number, nor does any result.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

# More would mostly wait for memory, and for Python's lock.
_MOST = 8
_allowed = ContextVar("threads", default=1)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(_MOST - 1, "spectral-gmam")


@contextmanager
def allowing(count: int) -> Iterator[None]:
    """Let `mapped` use up to so many threads, the caller's included."""
    token = _allowed.set(min(count, _MOST))
    try:
        yield
    finally:
        _allowed.reset(token)


def mapped(function: Callable[[Any], T], pieces: Sequence[Any]) -> list[T]:
    """Return the results in order. A call from within another stays on its thread."""
    helpers = min(_allowed.get(), len(pieces)) - 1
    if helpers < 1:
        return [function(piece) for piece in pieces]
    results: list[Any] = [None] * len(pieces)
    waiting, failed = iter(range(len(pieces))), threading.Event()

    def work() -> None:
        try:
            with allowing(1):
                while not failed.is_set() and (index := next(waiting, None)) is not None:
                    results[index] = function(pieces[index])
        except BaseException:
            failed.set()
            raise

    # NumPy keeps its handling of overflow in the context.
    futures = [_pool(os.getpid()).submit(copy_context().run, work) for _ in range(helpers)]
    try:
        work()
    finally:
        # A helper that has found no free core by now is not waited for.
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results
