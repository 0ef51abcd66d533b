"""One transition over a grid of parameters."""

import dataclasses
import math
import numbers
from collections.abc import Sized
from dataclasses import asdict
from functools import partial
from itertools import cycle, islice
from typing import Any

import numpy as np
import xarray as xr

from .. import _memory
from .._declaration.outline import Outline
from .._declaration.problem import Problem
from .._discretization.model import Model
from .._errors import ProblemError, unknown_name
from .._results import layout, provenance, stacks
from .._results.files import File
from .._status import Status
from . import running, workers
from .branches import WAYS, Ledger, Tried
from .checkpoint import Checkpoint, fingerprint, same_fingerprint
from .options import Settings, chosen_ends
from .parameters import varied
from .workers import Chain, Outcome, Task

Point = tuple[int, ...]

# At the best of speeds, this many solves take hours.
_MOST_POINTS = 100_000
_PROVISIONAL = (
    "The path has converged, but a lower branch may still reach this point, since a solve nearby "
    "was lost or has not run. Run the sweep again with its checkpoint."
)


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
        error as its ``message``, and NaN for its numbers. One that a lost solve might have
        lowered is ``"provisional"``.
    """
    grid, settings = _split(Outline(problem), parameters)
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
            if job.checkpoint is not None and job.ledger.paths:
                job.checkpoint.write(job.dataset())
    if not job.ledger.paths:
        raise job.errors[0, Tried.AFRESH]
    return job.dataset()


def _split(outline: Outline, keywords: dict[str, Any]) -> tuple[dict[str, list[Any]], Settings]:
    known, options = (
        provenance.parameters(outline.problem),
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
    settings = Settings(**given)
    _require_few(points := math.prod(map(len, grid.values())))
    floats = 8 * points * (settings.images or 201) * outline.count * math.prod(outline.basis.shape)
    _memory.require(floats, f"The paths at {points:,} points", "Use fewer points or images")
    return grid, settings


def _require_few(points: int) -> None:
    if points > _MOST_POINTS:
        raise ProblemError(f"A sweep takes at most {_MOST_POINTS:,} points. Use fewer values.")


def _values(name: str, given: Any) -> list[Any]:
    given = given if isinstance(given, Sized) else list(islice(given, _MOST_POINTS + 1))
    _require_few(len(given))
    values = [
        value.item() if hasattr(value, "item") and np.size(value) == 1 else value for value in given
    ]
    if not values or not all(isinstance(value, numbers.Real | str) for value in values):
        raise ProblemError(
            f"{name} needs a list of real numbers or strings. To vary anything else, such as a "
            "basis or a complex number, make it a property that depends on a real one."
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
    """Points are numbered along ``order``, which snakes through the grid."""

    def __init__(
        self, problem: Problem, start: Any, end: Any, grid: dict[str, list[Any]], settings: Settings
    ) -> None:
        self.problem, self.ends, self.grid, self.settings = problem, (start, end), grid, settings
        self.shape = tuple(map(len, grid.values()))
        self.order = _snake(self.shape)
        self.ledger = Ledger(len(self.order), settings.tol)
        # A solve that raised an error is not repeated now, but is when the sweep resumes.
        self.errors: dict[tuple[int, Tried], Exception] = {}
        self.record: dict[str, Any] = asdict(settings) | {"grid": grid}
        self.checkpoint: Checkpoint | None = None
        self.bar: Any = None
        self._unverified: dict[int, xr.Dataset] = {}

    def _fingerprint(self, problem: Problem) -> list[float]:
        with running.numerics():
            model = Model(problem, *self.ends, duration=self.settings.duration)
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
        """Write checkpoints to a file, and take over the paths in it that are this problem's."""
        expected = provenance.attributes(self.problem, "sweep", self.record)
        self.checkpoint = Checkpoint(file, expected)
        self.record["fingerprints"] = {}
        if (earlier := self.checkpoint.earlier) is None:
            return
        stored = provenance.recorded(earlier)["settings"].get("fingerprints", {})
        for point, place in enumerate(self.order):
            path = earlier.isel(dict(zip(self.grid, place, strict=True)), drop=True)
            if not np.isfinite(path.action):
                continue
            tried, path = int(path.tried), path.drop_vars("tried")
            path = path.dropna("fixed_point", subset=["fixed_point_s"])
            if path.status == "provisional":
                path = _with_status(path, Status.CONVERGED.label, Status.CONVERGED.value)
            if str(point) not in stored:
                # Release 1 kept no fingerprint for each point, so its paths are only good starts.
                self._unverified[point] = path
                continue
            self.checkpoint.require(same_fingerprint(stored[str(point)], self._identify(point)))
            self.ledger.paths[point], self.ledger.tried[point] = path, tried
        if self.bar is not None:
            self.bar.update(len(self.ledger.paths))

    def _identify(self, point: int) -> list[float]:
        known = self.record["fingerprints"]
        if str(point) not in known:
            known[str(point)] = self._fingerprint(self._task(point, None).build())
        return known[str(point)]

    def run(self, pool: Any) -> None:
        workers.run([self._verified(*pair) for pair in self._unverified.items()], pool)
        workers.run([self._afresh(anchor) for anchor in self.ledger.anchors], pool)
        for way in cycle(WAYS):
            if not any(self._due(p, w) for p in range(len(self.order)) for w in Tried):
                return
            # Segments share their ends, so those change only once all have been followed.
            arrivals: dict[int, Outcome] = {}
            lines = [segment[:: way.step] for segment in self.ledger.segments]
            workers.run([self._follow(line, way, arrivals) for line in lines], pool)
            for point in sorted(arrivals)[:: -way.step]:
                self._enter(point, way, arrivals[point])

    def _due(self, point: int, way: Tried) -> bool:
        return self.ledger.owes(point, way) and (point, way) not in self.errors

    def _task(self, point: int, source: xr.Dataset | None) -> Task:
        pairs = zip(self.grid.items(), self.order[point], strict=True)
        changes = {name: values[index] for (name, values), index in pairs}
        task = Task(partial(varied, self.problem, changes), *self.ends, None, self.settings)
        if source is None:
            return task
        return task._replace(initial=source[["phi", "time"]], warm=source.encoding.get("warm"))

    def _verified(self, point: int, path: xr.Dataset) -> Chain:
        self._enter(point, Tried(0), (yield self._task(point, path)))

    def _afresh(self, point: int) -> Chain:
        if self._due(point, Tried.AFRESH):
            self._enter(point, Tried.AFRESH, (yield self._task(point, None)))

    def _follow(self, line: range, way: Tried, arrivals: dict[int, Outcome]) -> Chain:
        """Carry the path at each point to the next, wherever that is owed."""
        for point in line[1:]:
            if self._due(point, way):
                outcome = yield self._task(point, self.ledger.paths[point - way.step])
                if point == line[-1]:
                    arrivals[point] = outcome
                else:
                    self._enter(point, way, outcome)
            if point != line[-1]:
                yield from self._afresh(point)

    def _enter(self, point: int, way: Tried, outcome: Outcome) -> None:
        if isinstance(outcome, Exception):
            self.errors[point, way] = outcome
            return
        if self.bar is not None and point not in self.ledger.paths:
            self.bar.update()
        self.ledger.enter(point, way, stacks.summarized(outcome))
        if self.checkpoint is not None:
            self.checkpoint.write_if_due(self.dataset)

    def _row(self, point: int, provisional: set[int]) -> xr.Dataset:
        paths = self.ledger.paths
        if point in provisional:
            return _with_status(paths[point], "provisional", _PROVISIONAL)
        if point in paths:
            return paths[point]
        like = paths[min(paths)]
        for way in Tried:
            if error := self.errors.get((point, way)):
                return stacks.blank(like, "failed", f"{type(error).__name__}: {error}")
        return stacks.blank(like, "pending", "The sweep has not come here yet.")

    def dataset(self) -> xr.Dataset:
        for point in self.ledger.paths if self.checkpoint is not None else ():
            self._identify(point)
        points = sorted(range(len(self.order)), key=self.order.__getitem__)
        # A problem that is at fault stays so, whereas a lost worker says nothing about it.
        faulty = {
            point for (point, _), error in self.errors.items() if isinstance(error, ValueError)
        }
        provisional = self.ledger.provisional(faulty - self.ledger.paths.keys())
        rows = [self._row(point, provisional) for point in points]
        flat, names = stacks.stacked(rows, "point"), tuple(self.grid)
        variables = {
            name: ((*names, *v.dims[1:]), v.values.reshape(self.shape + v.shape[1:]), v.attrs)
            for name, v in flat.items()
        }
        attributes = provenance.attributes(self.problem, "sweep", self.record)
        whole = xr.Dataset(
            variables | {"tried": (names, self.ledger.tried[points].reshape(self.shape))},
            {**flat.coords, **self.grid},
            attributes,
        )
        return layout.described(whole)


def _with_status(path: xr.Dataset, status: str, message: str) -> xr.Dataset:
    return path.assign(converged=status == Status.CONVERGED.label, status=status, message=message)
