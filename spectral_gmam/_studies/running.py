"""The conditions under which every computation runs, all restored afterwards."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import _threads
from .._errors import ProblemError
from .._paths.monitor import Progress

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _pools() -> ThreadpoolController:
    # Once it has freed a block this large, glibc reuses smaller ones instead of returning them to
    # the system, whose page faults would take a third of the time of a solve.
    np.empty(3_500_000)
    return ThreadpoolController()


@contextmanager
def numerics(threads: int | None = None) -> Iterator[None]:
    """Use one BLAS thread, and let trial steps overflow in silence.

    The matrices are too small for a second thread to help, and on busy cores it does great harm.
    Large evaluations get as many ``threads`` as BLAS would have had, unless a number is given.
    """
    # The limit is shared by the whole process, so only the last thread to leave restores it.
    with _lock:
        _limits.append(_limits[0] if _limits else _pools().limit(limits=1))
        blas = _limits[0].get_original_num_threads().get("blas")
    try:
        with np.errstate(all="ignore"), _threads.allowing(threads or blas or 1):
            yield
    except MemoryError as error:
        raise ProblemError(
            "The computation ran out of memory. Use fewer points, components or images, or a "
            "larger tol."
        ) from error
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, unless the program has a handler of its own."""

    def interrupt(*_: object) -> NoReturn:
        raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def progress_bar(wanted: bool | None, **options: Any) -> Iterator[Any]:
    """Yield a tqdm bar, or None. By default there is one on a terminal and in a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wanted is None else wanted):
        yield None
        return
    from tqdm import tqdm

    with tqdm(leave=bool(wanted), **options) as bar:
        yield bar


def showing(bar: Any) -> Callable[[Progress], None]:
    """Return the observer that puts the action and residual on a bar."""

    def show(step: Progress) -> None:
        bar.set_postfix_str(
            f"action={step.action:.7g}, residual={step.residual:.1e}", refresh=False
        )
        bar.update()

    return show
