"""One transition over a grid of parameters."""

import dataclasses
import numbers
from dataclasses import asdict
from enum import IntFlag
from functools import partial
from itertools import cycle, pairwise, permutations
from typing import Any

import numpy as np
import xarray as xr

from .._declaration.problem import Problem, declared
from .._discretization.model import Model
from .._errors import ProblemError, unknown_name
from .._results import layout, provenance, stacks
from .._results.files import File
from . import running, workers
from .checkpoint import Checkpoint, fingerprint
from .options import Settings, chosen_ends
from .parameters import varied
from .workers import Chain, Outcome, Task

Point = tuple[int, ...]

# Every so many points the search starts afresh, to notice a branch that has become lower.
_STRIDE = 8


class Tried(IntFlag):
    """The starts from which a point has been solved."""

    AFRESH = 1
    FORWARD = 2
    BACKWARD = 4


def sweep(
    problem: Problem,
    start: Any = None,
    end: Any = None,
    *,
    executor: Any = None,
    checkpoint: File | None = None,
    progress: bool | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """Solve for every combination of some parameters' values.

    Each path starts from its neighbour's. Every eighth is also found afresh, and wherever the two
    disagree both branches are followed, and the lower is kept.

    Parameters
    ----------
    problem, start, end
        As for `solve`. Named states are refined anew at each point.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        The result does not depend on its number of workers.
    checkpoint : str or path, optional
        A file that keeps the points done so far. The same call resumes from it.
    progress : bool, optional
    **parameters
        A list of values for each parameter to vary, and any of the options ``tol``, ``method``,
        ``images``, ``step``, ``max_iterations``, ``duration`` and ``seed`` of `solve`.

    Returns
    -------
    xarray.Dataset
        The variables of `solve`, with one more dimension for each parameter and ``iterations``
        in place of the history. A point that raised an error has the status ``"failed"``, the
        error as its ``message``, and NaN for its numbers.
    """
    declared(problem)
    grid, settings = _split(problem, parameters)
    pool = workers.executor_of(executor)
    job = _Sweep(problem, start, end, grid, settings)
    job.check_effects()
    with (
        running.termination_as_interrupt(),
        running.progress_bar(progress, total=len(job.order)) as job.bar,
    ):
        if checkpoint is not None:
            job.keep_in(checkpoint)
        try:
            job.run(pool)
        finally:
            if job.checkpoint is not None and job.paths:
                job.checkpoint.write(job.dataset())
    if not job.paths:
        raise job.errors[job.order[0]]
    return job.dataset()


def _split(problem: Problem, keywords: dict[str, Any]) -> tuple[dict[str, list[Any]], Settings]:
    known, options = (
        provenance.parameters(problem),
        {field.name for field in dataclasses.fields(Settings)},
    )
    grid, given = {}, {}
    for name, values in keywords.items():
        several = np.iterable(values) and not isinstance(values, str)
        if name in options and several and name not in known:
            raise ProblemError(f"The option {name} cannot be swept. Call sg.solve for each value.")
        if name in options and not several:
            given[name] = values
        elif name not in known:
            raise unknown_name("parameter or option", name, [*known, *sorted(options)])
        else:
            grid[name] = _values(name, values if several else [values])
    if not grid:
        raise ProblemError(f"Give values to sweep over, for one or more of {list(known)}.")
    return grid, Settings(**given)


def _values(name: str, given: Any) -> list[Any]:
    values = [
        value.item() if hasattr(value, "item") and np.size(value) == 1 else value for value in given
    ]
    if not values or not all(isinstance(value, numbers.Real | str) for value in values):
        raise ProblemError(
            f"{name} needs a list of numbers or strings. To vary anything else, such as a basis, "
            "make it a property that depends on a number."
        )
    if len(set(values)) < len(values):
        raise ProblemError(f"{name} has a repeated value. Give each once.")
    if name in layout.LONG_NAMES:
        raise ProblemError(
            f"A result has a variable called {name!r} already. Rename the parameter."
        )
    return values


def _snake(shape: tuple[int, ...]) -> list[Point]:
    """Order the points of a grid so that each is next to the one before."""
    if not shape:
        return [()]
    rest = _snake(shape[1:])
    return [(i, *point) for i in range(shape[0]) for point in rest[:: (-1) ** i]]


class _Sweep:
    def __init__(
        self, problem: Problem, start: Any, end: Any, grid: dict[str, list[Any]], settings: Settings
    ) -> None:
        self.problem, self.ends, self.grid, self.settings = problem, (start, end), grid, settings
        self.shape = tuple(map(len, grid.values()))
        self.order = _snake(self.shape)
        self.paths: dict[Point, xr.Dataset] = {}
        self.errors: dict[Point, Exception] = {}
        self.tried = np.zeros(self.shape, int)
        self.record = asdict(settings) | {"grid": grid}
        self.checkpoint: Checkpoint | None = None
        self.bar: Any = None

    def _fingerprint(self, problem: Problem) -> list[float]:
        with running.numerics():
            model = Model(problem)
            ends = [model.values(end, "An end") for end in chosen_ends(model, *self.ends, None)]
            return fingerprint(model, np.array(ends))

    def check_effects(self) -> None:
        """Refuse a plain attribute that was only read when the class was made."""
        for name, values in self.grid.items():
            if name in getattr(self.problem, "__dataclass_fields__", ()) or len(values) == 1:
                continue
            varied(self.problem, {})
            try:
                first, last = (
                    self._fingerprint(varied(self.problem, {name: values[i]})) for i in (0, -1)
                )
            except Exception:
                continue  # The sweep itself marks the points that fail.
            if first == last:
                raise ProblemError(
                    f"Changing {name} changes nothing in the equations. Whatever is derived from "
                    "it must be computed in a method or a property, not in the body of the class."
                )

    def keep_in(self, file: File) -> None:
        identity = self._fingerprint(self.problem)
        self.checkpoint = Checkpoint(
            file, provenance.attributes(self.problem, "sweep", self.record), identity
        )
        self.record["fingerprint"] = identity
        if (earlier := self.checkpoint.earlier) is None:
            return
        for point in self.order:
            path = earlier.isel(dict(zip(self.grid, point, strict=True)), drop=True)
            if np.isfinite(path.action):
                self.tried[point] = path.tried
                self._keep(
                    point, path.drop_vars("tried").dropna("fixed_point", subset=["fixed_point_s"])
                )

    def run(self, pool: Any) -> None:
        count = len(self.order)
        anchors = np.linspace(0, count - 1, -(-(count - 1) // _STRIDE) + 1).round().astype(int)
        workers.run([self._afresh(self.order[a]) for a in anchors], pool)
        segments = [self.order[a : b + 1] for a, b in pairwise(anchors)]
        # Segments are followed forward, then backward where that led to a higher path.
        due = {(index, Tried.FORWARD) for index in range(len(segments))}
        done: set[tuple[int, Tried]] = set()
        for way, back in cycle(permutations((Tried.FORWARD, Tried.BACKWARD))):
            if not due - done:
                return
            sign = 1 if way is Tried.FORWARD else -1
            indices = sorted(index for index, wanted in due - done if wanted is way)
            done |= {(index, way) for index in indices}
            # Segments share their ends, so those change only once all have been followed.
            arrivals: dict[Point, Outcome | None] = {}
            workers.run([self._follow(segments[i][::sign], way, arrivals) for i in indices], pool)
            for index in indices:
                last, beyond = segments[index][::sign][-1], index + sign
                if last not in arrivals:
                    continue
                if self._lower(self.paths.get(last), arrivals[last]):
                    due.add((index, back))
                    continue
                if self._lower(arrivals[last], self.paths.get(last)) and 0 <= beyond < len(
                    segments
                ):
                    due.add((beyond, way))
                    done.discard((beyond, way))
                    self.tried[tuple(np.transpose(segments[beyond]))] &= ~way
                self._offer(last, arrivals[last])
                self.tried[last] |= way

    def _task(self, point: Point, source: xr.Dataset | None) -> Task:
        changes = {
            name: values[i] for (name, values), i in zip(self.grid.items(), point, strict=True)
        }
        task = Task(partial(varied, self.problem, changes), *self.ends, None, self.settings)
        if source is None:
            return task
        return task._replace(initial=source[["phi", "time"]], warm=source.encoding.get("warm"))

    def _afresh(self, point: Point) -> Chain:
        if not self.tried[point] & Tried.AFRESH:
            outcome = yield self._task(point, None)
            self.tried[point] |= Tried.AFRESH
            self._offer(point, outcome)

    def _follow(
        self, points: list[Point], way: Tried, arrivals: dict[Point, Outcome | None]
    ) -> Chain:
        """Carry the path at the first point to the last."""
        for before, point in pairwise(points):
            source = self.paths.get(before)
            if self.tried[point] & way:
                continue
            usable = source is not None and source.converged
            outcome = (yield self._task(point, source)) if usable else None
            if point == points[-1]:
                arrivals[point] = outcome
                return
            self.tried[point] |= way
            self._offer(point, outcome)
            if point not in self.paths or not self.paths[point].converged:
                yield from self._afresh(point)

    def _lower(self, first: Outcome | None, second: Outcome | None) -> bool:
        """Tell whether the first is a converged path, and the second none or clearly higher."""
        if not (isinstance(first, xr.Dataset) and first.converged):
            return False
        if not (isinstance(second, xr.Dataset) and second.converged):
            return True
        return bool(first.action < second.action * (1 - self.settings.tol))

    def _offer(self, point: Point, outcome: Outcome | None) -> None:
        if isinstance(outcome, Exception):
            self.errors[point] = outcome
        elif outcome is not None and (
            point not in self.paths or self._lower(outcome, self.paths[point])
        ):
            self._keep(point, outcome)
            if self.checkpoint is not None:
                self.checkpoint.write_if_due(self.dataset)

    def _keep(self, point: Point, path: xr.Dataset) -> None:
        if self.bar is not None and point not in self.paths:
            self.bar.update()
        self.paths[point] = stacks.summarized(path)

    def dataset(self) -> xr.Dataset:
        like = self.paths[min(self.paths)]
        rows = []
        for point in np.ndindex(self.shape):
            if point in self.paths:
                rows.append(self.paths[point])
            elif error := self.errors.get(point):
                rows.append(stacks.blank(like, "failed", f"{type(error).__name__}: {error}"))
            else:
                rows.append(stacks.blank(like, "pending", "The sweep has not come here yet."))
        flat, names = stacks.stacked(rows, "point"), tuple(self.grid)
        variables = {
            name: ((*names, *v.dims[1:]), v.values.reshape(self.shape + v.shape[1:]), v.attrs)
            for name, v in flat.items()
        }
        attributes = provenance.attributes(self.problem, "sweep", self.record)
        whole = xr.Dataset(
            variables | {"tried": (names, self.tried.copy())},
            {**flat.coords, **self.grid},
            attributes,
        )
        return layout.described(whole)
