"""Solves handed to any executor, in an order that does not depend on how many workers it has."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any, NamedTuple

import cloudpickle
import xarray as xr

from .._discretization.model import Model
from .._errors import ProblemError
from .._routes.route import Warm
from .._status import Status
from . import running
from .options import Settings
from .solving import Job


class Task(NamedTuple):
    """The arguments of one solve. ``build`` makes the problem, which may itself fail."""

    build: Callable[[], Any]
    start: Any
    end: Any
    initial: Any
    settings: Settings
    warm: Warm | None = None


Outcome = xr.Dataset | Exception
# Yields tasks one at a time, and is sent the outcome of each.
Chain = Generator[Task, Outcome, None]


def _solved(task: Task, threads: int | None = None) -> Outcome:
    try:
        with running.numerics(threads):
            job = Job(
                Model(task.build(), task.start, task.end, duration=task.settings.duration),
                task.start,
                task.end,
                task.initial,
                task.settings,
            )
            job.guesses = [guess and guess._replace(warm=task.warm) for guess in job.guesses]
            result = job.run()
        # The encoding travels with a Dataset, and is never saved.
        result.encoding["warm"] = job.warm
        return result
    except Exception as error:
        return error


def _solved_remotely(payload: bytes) -> bytes:
    return cloudpickle.dumps(_solved(cloudpickle.loads(payload), threads=1))


def executor_of(executor: Any) -> Executor | None:
    """Accept None, a ``concurrent.futures`` executor or a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ProblemError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(2), or a "
            f"dask.distributed client, not {executor!r}."
        )
    return executor


def run(chains: Iterable[Chain], executor: Executor | None) -> None:
    """Drive chains to their ends, side by side if there is an executor."""
    pending: dict[Future[bytes], Chain] = {}

    def advance(chain: Chain, outcome: Any) -> None:
        while True:
            if isinstance(outcome, xr.Dataset) and outcome.status == Status.INTERRUPTED.label:
                raise KeyboardInterrupt
            try:
                task = chain.send(outcome)
            except StopIteration:
                return
            if executor is None:
                outcome = _solved(task)
                continue
            payload = _pickled(task)
            try:
                pending[executor.submit(_solved_remotely, payload)] = chain
                return
            except RuntimeError as error:  # The pool is broken or shut down.
                outcome = error

    try:
        for chain in chains:
            advance(chain, None)
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                try:
                    outcome = cloudpickle.loads(future.result())
                except Exception as error:
                    outcome = error
                advance(pending.pop(future), outcome)
    finally:
        for future in pending:
            future.cancel()


def _pickled(task: Task) -> bytes:
    """Unlike pickle, cloudpickle takes classes defined in a script or a notebook."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise ProblemError(
            f"The problem cannot be sent to a worker: {error}. Keep only data and functions in it, "
            "or run without an executor."
        ) from error
