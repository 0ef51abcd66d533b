"""Routes under a drive, which has better and worse moments for switching."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._dynamics import flow
from .._errors import ProblemError
from .._paths import mesh
from .._paths.elements import Path, node_times
from .._paths.leg import Leg
from .._status import Halt, Status
from .._symbolic.graph import Array
from . import stages
from .guesses import BEND, smooth_direction
from .route import Route
from .search import Search
from .stages import Itinerary, Stalled, cost
from .starts import Starts

# A first mesh has an element for each of this many relaxation times, or radians of the drive.
_ELEMENT, _FEWEST_ELEMENTS, _MOST_ELEMENTS = 1.5, 6, 400
_MOMENTS, _MOMENTS_IN_SPACE = 6, 3
# Relaxation times: that a first switch takes, that a periodic route is first given, and by which
# each of its waits then grows.
_SWITCH, _FIRST_SPAN, _LONGER = 1.0, 30, 3
_FEWEST_PERIODS, _MOST_PERIODS, _MOST_LENGTHENINGS = 3, 3000, 12
# Shares of the spread: the error of an orbit, and how near it a state must be to stand for it.
_SETTLED, _BESIDE = 1e-7, 0.1
# Shares of the tolerance, for what longer waits may yet save, and of the scale, for a wait.
_WAITS, _RECURRING = 0.1, 0.1
_SAMPLES_PER_PERIOD = 64


def free_path(starts: Starts, start: Array, duration: float) -> Path:
    """Return the flow from a state on a first mesh. Where it escapes, the path stays put."""
    system, degree = starts.transition.first_system, starts.degree
    pace = _relaxation_rate(starts.transition.model, starts.transition.values[0])
    if system.trace.driven:
        pace = max(pace, flow.pace_of_drive(system, starts.transition.states(system)[0], duration))
    count = int(np.clip(duration * pace / _ELEMENT, _FEWEST_ELEMENTS, _MOST_ELEMENTS))
    breaks = np.linspace(0, duration, count + 1)
    scale = starts.transition.scale
    nodes = flow.trajectory(system, start, node_times(breaks, degree), flow.PRECISE * scale)
    bounded = np.linalg.norm(nodes - start, axis=1).max() < 100 * scale
    return Path(nodes if bounded else np.tile(start, (len(nodes), 1)), np.diff(breaks))


def _relaxation_rate(model: Model, values: Array) -> float:
    system = model.system(model.rung())
    return float(Lagrangian(system, np.tile(model.vectors(values, system), (5, 1))).rates.min())


def forced_orbit(model: Model, guess: Array, spread: float, named: bool, role: str) -> Array:
    """Return the values at t = 0 of the periodic orbit on which the flow from a guess settles."""
    period, scale = model.trace.period, model.distance(spread)
    assert period is not None
    system, times = (
        model.coarsest(guess[None], 1e-3 * spread),
        np.linspace(0, period, _SAMPLES_PER_PERIOD),
    )
    state, before = model.vectors(guess, system), np.inf
    for _ in range(_MOST_PERIODS):
        orbit = flow.trajectory(system, state, times, _SETTLED * scale / 100)
        gap, state = float(np.linalg.norm(orbit[-1] - state)), orbit[-1]
        if not gap < 100 * scale:
            break
        if (sizes := model.outgrown(system, orbit, 10 * _SETTLED * spread)) != system.sizes:
            state, system = model.system(sizes).received(state, system), model.system(sizes)
        elif gap < _SETTLED * scale * max(1 - gap / before, 1e-2):
            nearest = np.linalg.norm(orbit - model.vectors(guess, system), axis=1).min()
            if not named and nearest > _BESIDE * scale:
                raise ProblemError(
                    f"{role} is not beside a stable periodic orbit. Give a duration, or name it in "
                    "states() to have the orbit that it leads to."
                )
            return model.samples.values(state, system)
        before = gap + 1e-300
    raise ProblemError(
        f"The flow from {role} does not settle on an orbit of period {period:g}. Check `period`; a "
        "response that repeats only after several drives needs that multiple."
    )


def first_duration(model: Model, ends: Array) -> float:
    """Return the whole periods that a route between two orbits is first given."""
    period = model.trace.period
    assert period is not None
    rate = min(_relaxation_rate(model, values) for values in ends)
    return period * np.clip(np.ceil(_FIRST_SPAN / (rate * period)), _FEWEST_PERIODS, _MOST_PERIODS)


class DrivenSearch(Search):
    """Compares switches at several moments."""

    def _candidates(self) -> list[Itinerary]:
        transition, system = self.transition, self.transition.first_system
        assert transition.duration is not None
        start, end = transition.states(system)
        leaving, arriving = free_path(self.starts, start, transition.duration), self._arrival(end)
        times = node_times(leaving.times, leaving.degree)[:, None]
        width = min(
            _SWITCH / _relaxation_rate(transition.model, transition.values[0]), times[-1, 0] / 6
        )
        push = (
            BEND
            * transition.scale
            * (system.size > 1)
            * smooth_direction(system, (start + end) / 2, self.starts.rng, 4)
        )
        found: list[Itinerary] = []
        for number, moment in enumerate(
            self._moments(_MOMENTS_IN_SPACE if system.sizes else _MOMENTS)
        ):
            shares = expit((times - moment) / width)
            shares = (shares - shares[0]) / (shares[-1] - shares[0])
            nodes = leaving.nodes + shares * (
                arriving - leaving.nodes + (-1) ** number * 4 * (1 - shares) * push
            )
            if allowed := self.starts.allowed(
                system, replace(leaving, nodes=nodes).with_ends(start, end)
            ):
                found.append((self.starts.stage(*allowed),))
        return found

    def _arrival(self, end: Array) -> Array:
        """Return where a path is once it has switched."""
        return end

    def _moments(self, count: int) -> Array:
        return np.linspace(0, self.transition.duration or 0, count + 1)[1:]

    @property
    def _period(self) -> float:
        return self.transition.model.trace.period or 0.0

    def _finished(self, best: Itinerary) -> Itinerary:
        return super()._finished(self._patient(best))

    def _patient(self, best: Itinerary) -> Itinerary:
        """Climb whole periods sooner and wait on top of the barrier, while that pays."""
        best, period = self._advanced(stages.approached, best, self.tol), self._period
        while period and (leg := best[0].leg).path.times[-1] > 2 * period:
            moment, gap = _lingering(leg, period)
            if not (gap < np.inf and moment > period):
                break
            path = mesh.repeated(leg.path, moment, period, 1)
            path = mesh.cut(
                path, np.interp(period, path.times, range(len(path.times))), len(path.durations)
            )
            leg = replace(leg, rounds=0).with_path(path.with_ends(*leg.path.nodes[[0, -1]]))
            try:
                sooner = self._advanced(stages.approached, (replace(best[0], leg=leg),), self.tol)
            except Stalled:
                break
            if not cost(sooner) < cost(best) - _WAITS * self.tol * leg.action.scale:
                break
            best = sooner
        return best


class PeriodicSearch(DrivenSearch):
    """Joins periodic orbits, and adds whole periods to each wait until they save nothing."""

    _saving = 0.0

    def _arrival(self, end: Array) -> Array:
        assert self.transition.duration is not None
        return free_path(self.starts, end, self.transition.duration).nodes

    def _moments(self, count: int) -> Array:
        return (self.transition.duration or 0) / 2 + self._period * (np.arange(count) / count - 0.5)

    def _patient(self, best: Itinerary) -> Itinerary:
        """Return a route whose waits are long enough."""
        best = self._advanced(stages.approached, best, self.tol)
        rate = min(_relaxation_rate(self.transition.model, v) for v in self.transition.values)
        periods = int(np.ceil(_LONGER / (rate * self._period)))
        for _ in range(_MOST_LENGTHENINGS):
            (stage,) = best
            path = _lengthened(stage.leg, self._period, periods)
            leg = replace(stage.leg, duration=float(path.times[-1]), rounds=0).with_path(path)
            longer = self._advanced(stages.approached, (replace(stage, leg=leg),), self.tol)
            # Each mesh has an error of its own, which hides so much of a saving.
            doubt = (stage.leg.error + longer[0].leg.error) / 2
            self._saving, best = max(cost(best) - cost(longer), 0), longer
            if self._saving < _WAITS * self.tol * stage.leg.action.scale + doubt:
                return best
        raise Halt(Status.STALLED)

    def _concluded(self, itinerary: Itinerary) -> Route:
        route = super()._concluded(itinerary)
        route.error, route.warm = route.error + self._saving / 2, None
        return route


def _lingering(leg: Leg, period: float) -> tuple[float, float]:
    """Return when a path most nearly repeats away from its ends, and its gap as a share then."""
    path, scale = leg.path, leg.setting.scale
    step, counted = period / _SAMPLES_PER_PERIOD, np.arange(len(path.times))
    times = step * np.arange(round(path.times[-1] / step) + 1)
    states = path.sample(np.interp(times, path.times, counted))[0]
    lag = _SAMPLES_PER_PERIOD
    gaps = np.linalg.norm(states[lag:] - states[:-lag], axis=1)
    phases = np.arange(len(gaps)) % lag
    orbits = [states[:lag], states[-lag - 1 :]][: 1 + leg.end.is_given]
    away = np.min([np.linalg.norm(states[:-lag] - each[phases], axis=1) for each in orbits], axis=0)
    gaps = np.where(away > 2 * _RECURRING * scale, gaps, np.inf)
    return float(times[gaps.argmin()]), float(gaps.min() / scale)


def _lengthened(leg: Leg, period: float, periods: int) -> Path:
    """Repeat the first period, one in which the path lingers, and the last if it ends in a wait."""
    path, (moment, gap) = leg.path, _lingering(leg, period)
    last = [path.times[-1] - period] * leg.end.is_given
    for first in [*last, *[moment] * (gap < _RECURRING), 0]:
        path = mesh.repeated(path, first, period, periods)
    return path
