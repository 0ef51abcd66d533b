"""Routes between the orbits of a periodic drive, which take as many periods as is cheapest."""

from dataclasses import replace

import numpy as np

from .._discretization.model import Model
from .._dynamics import flow
from .._errors import ProblemError
from .._paths import mesh
from .._paths.elements import Path
from .._paths.functional import Action
from .._paths.leg import Leg
from .._routes import stages
from .._routes.route import Route
from .._routes.stages import Itinerary, cost
from .._starts.coasting import along, as_orbit
from .._status import Halt, Status
from .._symbolic.graph import Array
from .drives import RECURRING, WAITS, DrivenSearch, free_path, relaxation_rate

# Relaxation times: that a route is first given, and by which each of its waits then grows.
_FIRST_SPAN, _LONGER = 30, 3
_FEWEST_PERIODS, _MOST_PERIODS, _MOST_LENGTHENINGS = 3, 3000, 12
# A slow mechanism may take this many times the first duration.
_MOST_STRETCHED = 30
# Shares of the spread: the error of an orbit, and how near it a state must be to stand for it.
_SETTLED, _BESIDE = 1e-7, 0.1
_SAMPLES_PER_PERIOD = 64
# Each longer wait should save less than this share of what the one before did.
_BRISK = 0.2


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
    rate = min(relaxation_rate(model, values) for values in ends)
    return period * np.clip(np.ceil(_FIRST_SPAN / (rate * period)), _FEWEST_PERIODS, _MOST_PERIODS)


class PeriodicSearch(DrivenSearch):
    """Joins periodic orbits, and adds whole periods to each wait until they save nothing."""

    _saving = 0.0

    def _undriven(self) -> Action | None:
        """Take the periods that the cheapest mechanism needs, since fewer would favour others."""
        first, free = self.transition.duration or 0, self.transition.frozen().unhurried()
        held = all(end.point and end.attracts for end in free.ends)
        if (route := self._sketch(free) if held else None) is None:
            return None
        orbit = as_orbit(route)
        periods = np.ceil(np.clip(orbit.times[-1], first, _MOST_STRETCHED * first) / self._period)
        self.transition = self.transition.lasting(periods * self._period)
        self.starts = self.starts._replace(transition=self.transition)
        frozen = self.starts._replace(transition=self.transition.frozen())
        return next((stage.leg.action for (stage,) in along(frozen, route.system, orbit)), None)

    def _arrival(self, end: Array) -> Array:
        assert self.transition.duration is not None
        return free_path(self.starts, end, self.transition.duration).nodes

    def _moments(self, count: int) -> Array:
        return (self.transition.duration or 0) / 2 + self._period * (np.arange(count) / count - 0.5)

    def _timely(self, best: Itinerary) -> Itinerary:
        """Stay, since all periods are alike and the candidates have compared the phases."""
        return best

    def _patient(self, best: Itinerary) -> Itinerary:
        """Return a route whose waits are long enough."""
        best = self._advanced(stages.approached, best, self.tol)
        rate = min(relaxation_rate(self.transition.model, v) for v in self.transition.values)
        periods = int(np.ceil(_LONGER / (rate * self._period)))
        for _ in range(_MOST_LENGTHENINGS):
            before = self._saving or np.inf
            (stage,) = best
            path = _lengthened(stage.leg, self._period, periods)
            leg = replace(stage.leg, duration=float(path.times[-1]), rounds=0).with_path(path)
            longer = self._advanced(stages.approached, (replace(stage, leg=leg),), self.tol)
            # Each mesh has an error of its own, which hides so much of a saving.
            doubt = (stage.leg.error + longer[0].leg.error) / 2
            self._saving, best = max(cost(best) - cost(longer), 0), longer
            if self._saving < WAITS * self.tol * stage.leg.action.scale + doubt:
                return best
            # The rate is that of the fastest change, which in a spiral is no decay.
            periods *= 2 if self._saving > _BRISK * before else 1
        raise Halt(Status.STALLED)

    def _concluded(self, itinerary: Itinerary) -> Route:
        route = super()._concluded(itinerary)
        route.error, route.warm = route.error + self._saving / 2, None
        return route


def _lengthened(leg: Leg, period: float, periods: int) -> Path:
    """Repeat the first period, one in which the path lingers, and the last if it ends in a wait."""
    path, scale, waiting = leg.path, leg.setting.scale, leg.end.is_given
    step = period / _SAMPLES_PER_PERIOD
    times = step * np.arange(round(path.times[-1] / step) + 1)
    states = path.sample(path.places_at(times))[0]
    lag = _SAMPLES_PER_PERIOD
    gaps = np.linalg.norm(states[lag:] - states[:-lag], axis=1)
    phases, orbits = np.arange(len(gaps)) % lag, [states[:lag], states[-lag - 1 :]][: 1 + waiting]
    away = np.array([np.linalg.norm(states[:-lag] - each[phases], axis=1) for each in orbits])
    # A small nucleus lies near the start, but a path has paid to get there.
    spent = np.interp(times[:-lag], path.times, leg.action.spent)
    away[0, spent > leg.action.value / 2] = np.inf
    lingering = np.where(away.min(axis=0) > 2 * RECURRING * scale, gaps, np.inf)
    firsts = [
        *[len(gaps) - 1] * waiting,
        *[int(lingering.argmin())] * bool(lingering.min() < RECURRING * scale),
        0,
    ]
    for first in times[firsts]:
        path = mesh.repeated(path, first, period, periods)
    return path
