"""The most probable way for an observable to reach an extreme value."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from .._declaration.problem import Problem
from .._discretization import checks
from .._discretization.model import Model
from .._dynamics import flow
from .._dynamics.setting import ROUGH
from .._dynamics.settling import settle_or_circle
from .._ends.level import Level
from .._errors import ProblemError
from .._fluctuations import tails
from .._fluctuations.limits import refuse
from .._paths.leg import Leg
from .._results import layout, stacks
from .._routes.route import Route
from .._routes.transition import Transition, read_state
from .._searches import levels, periods
from .._searches.phases import DrivenLevelSearch, PhaseSearch
from .._starts.guesses import Guess
from .._starts.level_sets import first_end
from .._status import Status
from .._symbolic.graph import Array
from . import running
from .options import Settings
from .solving import Job, completed

_RUNNING = ("initial", "progress", "callback", "checkpoint", "strict")
# A value within this share of the typical one is typical.
_TYPICAL = 1e-9
_FREE_STATES = 201


def instanton(
    problem: Problem,
    observable: Callable[[Any], Any],
    value: Any,
    *,
    start: Any = None,
    duration: float | None = None,
    prefactor: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Find the path of least action on which ``observable(phi)`` ends at ``value``.

    The probability of a value at least so extreme is C·εᵖ·exp(−action/ε), for small ε.

    Parameters
    ----------
    problem : Problem
    observable : callable
        Written as ``R`` is, and returns one number.
    value : float or sequence of float
        Several are followed by continuation, and give the result a dimension ``value``.
    start : state, optional
        The default is the first named state.
    duration : float, optional
        The time at which the value is reached. Without one, the event is one of the stationary
        state round ``start``, which is refined into a stable state or cycle. Under a periodic
        drive, the value is then reached at the phase at which that is likeliest.
    prefactor : bool
        Also computes C and p.
    **options
        Those of `solve`. With several values, each has a checkpoint of its own, numbered.

    Returns
    -------
    xarray.Dataset
        Laid out as a result of `solve`, with ``multiplier`` = dS/d(value), the ``typical_value``
        and the ``tail``, "upper" or "lower". With ``prefactor``, also ``prefactor`` C,
        ``prefactor_error`` and ``epsilon_power`` p.

    Raises
    ------
    ProblemError
        If the value cannot be reached, or the prefactor does not exist. The message says why.
    ConvergenceError
        If ``tol`` was not met. Its ``result`` is the last path.
    """
    initial, progress, callback, checkpoint, strict = (options.pop(name, None) for name in _RUNNING)
    settings, values = Settings.of(options | {"duration": duration}), _checked(observable, value)
    if settings.method != "auto":
        raise ProblemError("instanton needs method='auto' and no step: the others hold both ends.")
    with running.numerics():
        model = Model(problem, start, duration=settings.duration, observable=observable)
        if prefactor and model.trace.driven and duration is None and model.trace.period:
            refuse("none is computed for the best phase of a drive. Fix the phase by a duration")
        event, found = _Event(model, start, settings.duration), {}
        earlier: dict[bool, list[Leg]] = {True: [], False: []}
        for index in np.argsort(np.abs(values - event.typical_value)):
            level = float(values[index])
            job = _LevelJob(
                event, level, initial, settings, earlier[level > event.typical_value], prefactor
            )
            file = checkpoint and np.ndim(value) and Path(checkpoint).with_suffix(f".{index}.nc")
            found[index] = completed(
                job, progress, callback, file or checkpoint, strict is not False
            )
    if not np.ndim(value):
        return found[0]
    paths = [found[index].reset_coords("value", drop=True) for index in range(len(values))]
    return layout.described(stacks.stacked(paths, "value").assign_coords(value=values))


def _checked(observable: Any, value: Any) -> Array:
    if not callable(observable):
        raise ProblemError(f"observable must be a function of the state, not {observable!r:.60}.")
    values = np.atleast_1d(value)
    if not (
        values.ndim == 1
        and values.size
        and values.dtype.kind in "iuf"
        and np.isfinite(values).all()
    ):
        raise ProblemError(f"value must be a finite number or a list of such, not {value!r:.60}.")
    if len(set(values)) < len(values):
        raise ProblemError("value holds a number twice. Give each once.")
    return values.astype(float)


class _Event:
    """The grid values of the ``start``, and of the ``typical`` state that it comes to unforced.

    If ``periodic``, the start is on a driven orbit, and the ``duration`` only a first one.
    """

    def __init__(self, model: Model, start: Any, duration: float | None) -> None:
        if start is None and not (start := next(iter(model.trace.problem.states()), None)):
            raise ProblemError("No start was given. Pass start=, or name one in states().")
        self.start = read_state(model.frozen(0.0), start, "start")
        model = self.model = model.restrained(self.start, model.rms(self.start) or 1.0)
        system = model.system(
            model.rung(model.resolving(self.start, ROUGH**3 * model.rms(self.start)))
        )
        checks.check_at(system, model.vectors(self.start, system), "start")
        self.duration, self.periodic = duration, duration is None and model.trace.driven
        if self.periodic:
            self.free = self._driven()
        else:
            self.free = self._stationary() if duration is None else self._followed(duration)
        self.typical = model.samples.values(self.free.states[-1], self.system)
        self._seen = self.system.at(self.free.states).observed
        self.typical_value = float(self._seen[1:].mean() if self.periodic else self._seen[-1])

    def unforced(self, value: float) -> flow.Orbit | None:
        """Return the free way to a value, if there is one."""
        if abs(value - self.typical_value) <= _TYPICAL * abs(value) and not self.periodic:
            return self.free
        crossings = np.flatnonzero((self._seen[1:] - value) * (self._seen[:-1] - value) <= 0)
        if not (self.periodic and len(crossings)):
            return None
        times, last = self.free.times, crossings[0] + 1
        orbit = CubicSpline(times, self.free.states)

        def gap(time: float) -> float:
            return float(self.system.at(orbit([time])).observed[0]) - value

        times = np.linspace(0, brentq(gap, times[last - 1], times[last]), _FREE_STATES)
        return flow.Orbit(times, orbit(times))

    def _driven(self) -> flow.Orbit:
        model = self.model
        if model.trace.period is None:
            raise ProblemError(
                "The problem depends on t, so it has no stationary state. Give a duration, or for "
                "a periodic drive, declare its `period`."
            )
        size = model.rms(self.start) or 1.0
        self.start = periods.forced_orbit(model, self.start, size, True, "start")
        self.duration = periods.first_duration(model, self.start[None])
        return self._followed(model.trace.period)

    def _stationary(self) -> flow.Orbit:
        found = settle_or_circle(self.model, self.start, 0.0, 1e-9)
        if found is None or found.index:
            raise ProblemError(
                "Without a duration, start must be near a stable state or cycle. Give one, or a "
                "duration."
            )
        self.system, self.start = found.system, self.model.samples.values(found.state, found.system)
        return flow.Orbit(np.zeros(2), np.array([found.state] * 2))

    def _followed(self, duration: float) -> flow.Orbit:
        model, size = self.model, self.model.rms(self.start) or 1.0
        self.system, times = (
            model.coarsest(self.start[None], ROUGH**3 * size),
            np.linspace(0, duration, _FREE_STATES),
        )
        while True:
            state, error = model.vectors(self.start, self.system), 1e-10 * model.distance(size)
            states = flow.trajectory(self.system, state, times, error)
            if not np.isfinite(states).all():
                raise ProblemError(
                    "Without noise, the solution blows up within the duration. Shorten it."
                )
            if (sizes := model.outgrown(self.system, states, ROUGH**3 * size)) == self.system.sizes:
                return flow.Orbit(times, states)
            self.system = model.system(sizes)


class _LevelJob(Job):
    kind = "instanton"

    def __init__(
        self,
        event: _Event,
        value: float,
        initial: Any,
        settings: Settings,
        earlier: list[Leg],
        prefactor: bool,
    ) -> None:
        self.event, self.value, self.earlier, self.prefactor = event, value, earlier, prefactor
        self.free, self.duration = event.unforced(value), event.duration
        self.is_typical = self.free is not None
        super().__init__(event.model, None, None, initial, settings)
        self.record |= {"value": value, "prefactor": prefactor}

    def _read(self, model: Model, start: Any, end: Any, guess: Guess | None) -> Guess | None:
        event = self.event
        self._end = (
            event.typical
            if self.is_typical
            else first_end(model, event.typical, self.value, self.settings.seed)
        )
        self._pose(model, self.settings.tol)
        return guess

    def _pose(self, model: Model, tol: float) -> None:
        start, end = (layout.plain(model.trace, values) for values in (self.event.start, self._end))
        transition = self.transition = Transition(model, start, end, tol, self.duration)
        transition.widen(model.rms(self._end - self.event.typical))
        system = transition.first_system
        level = transition.ends[1] = Level(
            transition, system, model.vectors(self._end, system), self.value
        )
        if not (self.is_typical or np.isfinite(level.state).all()):
            raise ProblemError(
                f"The observable has no slope where it is {self.value:g}, as x**3 has none at 0. "
                "Use one with the same level set that has a slope there."
            )

    def _minimum(self, guesses: list[Guess | None]) -> Route:
        if self.free is not None:
            found = {"multiplier": 0.0} | (tails.TYPICAL if self.prefactor else {})
            return Route(
                self.event.system,
                [self.free],
                0.0,
                [],
                0.0,
                0.0,
                Status.CONVERGED,
                findings=found,
            )
        if guess := next(filter(None, guesses), None):
            # An earlier path knows better than a straight line where on the level to end.
            self._end = guess.values[-1]
            if self.event.periodic and guess.times is not None:
                self.duration = float(guess.times[-1])
            self._pose(self.transition.model, self.transition.tol)
        transition = self.transition
        driven = PhaseSearch if self.event.periodic else DrivenLevelSearch
        search = (driven if transition.model.trace.driven else levels.LevelSearch)(
            transition, self.monitor, self.settings.seed, transition.tol, earlier=self.earlier
        )
        return search.minimum(guesses)

    def _route(self) -> Route:
        route = super()._route()
        if route.status is Status.CONVERGED and self.prefactor and not self.is_typical:
            route.findings |= tails.prefactor(self.transition, route)
        return route

    def _dataset(self, route: Route) -> xr.Dataset:
        typical = self.event.typical_value
        route.findings = {"multiplier": np.nan} | route.findings
        route.findings |= {
            "typical_value": typical,
            "tail": "lower" if self.value < typical else "upper",
        }
        return layout.described(super()._dataset(route).assign_coords(value=self.value))
