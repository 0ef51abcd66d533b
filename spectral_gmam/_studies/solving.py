"""The most probable path between two states."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from .._declaration.problem import Problem
from .._discretization.jumps import jumps_along
from .._discretization.model import Model
from .._errors import ConvergenceError, ProblemError
from .._paths.monitor import Monitor, Progress
from .._results import provenance
from .._results.files import File
from .._results.paths import path_dataset
from .._routes.contest import COMPARISONS
from .._routes.free import free_route
from .._routes.route import Route, Warm
from .._routes.sampling import sampled
from .._searches.doubling import Relaxation
from .._searches.drives import DrivenSearch
from .._searches.periods import PeriodicSearch
from .._searches.reversible import Reversal
from .._searches.search import Search
from .._starts.guesses import Guess, guess_from, line
from .._status import Halt, Status
from .._symbolic.graph import Node
from .._symbolic.switches import ramps
from . import running, smoothing
from .checkpoint import Checkpoint, fingerprint, same_fingerprint
from .options import Settings, chosen_ends, guess_of, posed, transition_of

# The states along a route at which the methods are called, to be compared with their graphs.
_LOOKS, _LOOKS_IN_SPACE = 65, 7
_ITERATION_LIMITS = {"auto": 3000, "relaxation": 200_000, "original": 200_000}
# Where no route is lowest, descent would go on for ever.
_ROUGH_ITERATIONS = 300


def solve(
    problem: Problem,
    start: Any = None,
    end: Any = None,
    *,
    initial: Any = None,
    tol: float = 1e-5,
    method: str = "auto",
    images: int | None = None,
    step: float | None = None,
    max_iterations: int | None = None,
    duration: float | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], Any] | None = None,
    checkpoint: File | None = None,
    seed: int = 0,
    strict: bool = True,
) -> xr.Dataset:
    """Find a path from ``start`` to ``end`` that minimizes the action S = ½∫|η|² dt.

    Rival routes are compared, unless ``initial`` chooses one. `explore` looks further.

    Parameters
    ----------
    problem : Problem
    start, end : state, optional
        A number, one per component, grid values, a function of the coordinates, a DataArray, a
        result of `fixed_point`, or a name from ``problem.states()``. Only names are refined into
        fixed points. The default is the first two names.
    initial : Dataset or sequence of states, optional
        An earlier result at any resolution, or states from start to end.
    tol : float
        The relative error wanted in the action.
    method : {"auto", "relaxation", "original"}
        ``"auto"`` relaxes briefly and finishes with Newton's method. The other two keep to
        equally spaced images; ``"original"`` is for problems without a basis.
    images : int, optional
        The number of images in the result, and the number that the other two methods begin with.
    step : float, optional
        Runs the plain relaxation, or the original descent, with this fixed step.
    max_iterations : int, optional
    duration : float, optional
        Minimizes over paths that take exactly this long. A problem that depends on ``t`` needs
        one, unless it has a ``period``.
    progress : bool, optional
        Shows a progress bar. The default does so on a terminal and in a notebook.
    callback : callable, optional
        Receives an object with ``iteration``, ``action`` and ``residual`` after each iteration,
        and stops the solve by returning True.
    checkpoint : str or path, optional
        A file that keeps the latest path. The same call resumes from it.
    seed : int
        Chooses how the starting path breaks symmetry.
    strict : bool
        If False, a path that has not converged is returned with its ``status``.

    Returns
    -------
    xarray.Dataset
        ``phi``, ``theta``, ``eta``, ``action_density`` and ``time`` along ``s``; ``action``,
        ``action_error``, ``residual``, ``converged`` and ``status``; the fixed points passed; and
        the history over ``iteration``.

    Raises
    ------
    ProblemError
        If the declaration, a state or an option is wrong.
    ConvergenceError
        If ``tol`` was not met, or on Ctrl-C. Its ``result`` is the last path.
    """
    settings = Settings(tol, method, images, step, max_iterations, duration, seed)
    with running.numerics():
        job = Job(
            Model(problem, start, end, duration=settings.duration), start, end, initial, settings
        )
        return completed(job, progress, callback, checkpoint, strict)


def completed(
    job: "Job", progress: bool | None, callback: Any, checkpoint: File | None, strict: bool
) -> xr.Dataset:
    """Run a job under the options of `solve` that do not decide its result."""
    if callback is not None and not callable(callback):
        raise ProblemError(f"callback must be a function of one argument, not {callback!r}.")
    problem = job.transition.model.trace.problem
    with ExitStack() as stack:
        if checkpoint is not None:
            job.keep_in(checkpoint)
        if strict or checkpoint is not None:
            stack.enter_context(running.termination_as_interrupt())
        bar = stack.enter_context(running.progress_bar(progress, desc=type(problem).__name__))
        job.monitor.observers += filter(
            None, [None if bar is None else running.showing(bar), callback]
        )
        result = job.run()
    if strict and not result.converged:
        raise ConvergenceError(f"{result.status.item()}: {result.message.item()}", result)
    return result


class Job:
    """One solve, from checked arguments to a Dataset, whatever its status."""

    kind = "path"

    def __init__(
        self, model: Model, start: Any, end: Any, initial: Any, settings: Settings
    ) -> None:
        if settings.method == "original" and model.full:
            raise ProblemError(
                "method='original' is for problems without a basis: its explicit terms are too "
                "stiff in space. Use method='relaxation' or 'auto'."
            )
        if settings.method != "auto" and model.trace.driven:
            raise ProblemError("A problem that depends on t needs method='auto' and no step.")
        self.settings, self._searching = settings, initial is None
        guess = None if initial is None else guess_of(model, initial, "initial")
        self.guesses = [self._read(model, start, end, guess)]
        self.record: dict[str, Any] = asdict(settings)
        self.monitor = Monitor(settings.max_iterations or _ITERATION_LIMITS[settings.method])
        self.checkpoint: Checkpoint | None = None
        self.warm: Warm | None = None
        self._finished: xr.Dataset | None = None

    def _read(self, model: Model, start: Any, end: Any, guess: Guess | None) -> Guess | None:
        """Pose the transition, and return the guess as it runs from start to end."""
        self._ends = chosen_ends(model, start, end, guess)
        self.transition, guess = transition_of(
            model, self._ends[0], self._ends[1], guess, self.settings
        )
        self.transition.check_reachable()
        return guess

    def keep_in(self, file: File) -> None:
        """Write checkpoints to a file, and go on from the one that it holds."""
        model = self.transition.model
        identity = self.record["fingerprint"] = fingerprint(model, self.transition.given)
        decisive: dict[str, Any] = {
            key: self.record[key] for key in ("duration", "value") if key in self.record
        }
        expected = provenance.attributes(model.trace.problem, self.kind, decisive)
        checkpoint = self.checkpoint = Checkpoint(file, expected)
        self.monitor.observers.append(lambda _: checkpoint.write_if_due(self._latest))
        if (earlier := checkpoint.earlier) is None:
            return
        before = provenance.recorded(earlier)["settings"]
        checkpoint.require(same_fingerprint(before.get("fingerprint", []), identity))
        if earlier.converged and all(
            before.get(key) == self.record[key] for key in self.record.keys() - {"fingerprint"}
        ):
            self._finished = earlier
        self.monitor.resume(earlier.action_history.values, earlier.residual_history.values)
        # Until the rival starts had been compared, the stored path may not be the winner.
        rivals = self.guesses if before["undecided"] else []
        self.guesses = [guess_of(model, earlier, "checkpoint"), *rivals]

    def run(self) -> xr.Dataset:
        if self._finished is not None:
            return self._finished
        try:
            route = self._route()
            result, self.warm = self._dataset(route), route.warm
        except (Halt, KeyboardInterrupt) as stop:
            if self.monitor.latest is None:
                raise
            result = self._latest(stop.status if isinstance(stop, Halt) else Status.INTERRUPTED)
        if self.checkpoint is not None:
            self.checkpoint.write(result)
        return result

    def _route(self) -> Route:
        """Solve, and solve again if the route shows the graphs to be wrong or to jump."""
        model, system = self.transition.model, self.transition.first_system
        if self._searching and self.transition.wanders:
            return self._bound()
        ranges = jumps_along(system, line(self.transition.states(system), _LOOKS))
        while not ranges:
            halt = None
            try:
                route = self._minimum(self.guesses)
            except Halt as stop:
                if stop.status is not Status.STALLED or self.monitor.latest is None:
                    raise
                route, halt = self.monitor.latest(), stop
            states = sampled(
                route, _LOOKS_IN_SPACE if model.full else _LOOKS, self.transition.timed
            )[0].states
            if not model.confirm(model.samples.values(states[1:-1], route.system)):
                self._pose(model, self.settings.tol)
            elif not (ranges := jumps_along(route.system, states)):
                if halt is not None:
                    raise halt
                return route

        def solved(widths: dict[Node, float], last: Route | None) -> Route:
            tol = self.settings.tol / smoothing.AMPLIFICATION
            self._pose(model.with_trace(model.trace.rewritten(ramps(widths))), tol)
            return self._minimum(self.guesses if last is None else [guess_from(model, last)])

        return smoothing.extrapolated(ranges, self.settings.tol, solved)

    def _bound(self) -> Route:
        """Return some route where none is lowest, unless it is free."""
        self._pose(self.transition.model, max(self.settings.tol, COMPARISONS[0]))
        self.monitor.limit = min(self.monitor.limit, len(self.monitor.history) + _ROUGH_ITERATIONS)
        try:
            route = self._minimum([Guess(self.transition.values)])
        except Halt as stop:
            if stop.status in (Status.STALLED, Status.MAX_ITERATIONS):
                raise Halt(Status.WANDERING) from None
            raise
        return replace(route, status=Status.WANDERING, error=np.inf) if route.action else route

    def _pose(self, model: Model, tol: float) -> None:
        self.transition = posed(model, self._ends[0], self._ends[1], tol, self.settings.duration)

    def _minimum(self, guesses: list[Guess | None]) -> Route:
        transition, settings, monitor = self.transition, self.settings, self.monitor
        if (route := free_route(transition)) is not None:
            return route
        if settings.method == "auto":
            if route := Reversal(transition, monitor, settings.seed).route(guesses):
                return route
            kind = DrivenSearch if settings.duration else PeriodicSearch
            search = kind if transition.model.trace.driven else Search
            return search(transition, monitor, settings.seed, transition.tol).minimum(guesses)
        relaxation = Relaxation(transition, monitor, settings.method, settings.step, settings.seed)
        return relaxation.finish(guesses[0], settings.images)

    def _latest(self, status: Status = Status.INTERRUPTED) -> xr.Dataset:
        assert self.monitor.latest is not None
        route = self.monitor.latest()
        route.status = status
        route.residual = self.monitor.history[-1].residual if self.monitor.history else np.inf
        return self._dataset(route)

    def _dataset(self, route: Route) -> xr.Dataset:
        record = self.record | {"undecided": self.monitor.undecided}
        return path_dataset(self.transition, route, self.monitor.history, self.kind, record)
