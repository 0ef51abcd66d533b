"""Routes under a drive, which has better and worse moments for switching."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.system import System
from .._dynamics import flow
from .._paths.elements import Path, node_times
from .._paths.functional import Action
from .._routes import stages
from .._routes.contest import COMPARISONS
from .._routes.stages import Itinerary, cost
from .._starts.guesses import BEND, smooth_direction
from .._starts.selection import Starts
from .._symbolic.graph import Array
from .search import Search

# A first mesh has an element for each of this many relaxation times, or radians of the drive.
_ELEMENT, _FEWEST_ELEMENTS, _MOST_ELEMENTS, _SLIVER = 1.5, 6, 400, 0.1
_MOMENTS, _MOMENTS_IN_SPACE = 6, 3
# The relaxation times that a first switch takes.
_SWITCH = 1.0
# Shares of the tolerance, for what longer waits may yet save, and of the scale, for a wait.
WAITS, RECURRING = 0.1, 0.1
# Delays are tried so many to an element, for the part of a path above this share of its peak cost.
_LAGS, _ACTIVE, _MOST_MOVES = 4, 1e-3, 4
# The share of the drive's help that a delay by the whole duration is charged.
_NEARER = 0.1
# A path is on top of its barrier once it has spent this share of its action.
_CLIMBED = 0.98


def free_path(starts: Starts, start: Array, duration: float) -> Path:
    """Return the flow from a state on a first mesh. Where it escapes, the path stays put."""
    system, degree = starts.transition.first_system, starts.degree
    pace = relaxation_rate(starts.transition.model, starts.transition.values[0])
    if system.trace.driven:
        pace = max(pace, flow.pace_of_drive(system, starts.transition.states(system)[0], duration))
    count = int(np.clip(duration * pace / _ELEMENT, _FEWEST_ELEMENTS, _MOST_ELEMENTS))
    breaks = np.linspace(0, duration, count + 1)
    scale = starts.transition.scale
    nodes = flow.trajectory(system, start, node_times(breaks, degree), flow.PRECISE * scale)
    bounded = np.linalg.norm(nodes - start, axis=1).max() < 100 * scale
    return Path(nodes if bounded else np.tile(start, (len(nodes), 1)), np.diff(breaks))


def relaxation_rate(model: Model, values: Array) -> float:
    system = model.system(model.rung())
    return float(Lagrangian(system, np.tile(model.vectors(values, system), (5, 1))).rates.min())


class DrivenSearch(Search):
    """Compares switches at several moments."""

    def _candidates(self) -> list[Itinerary]:
        """Return the route of the frozen equation, and lines that switch at several moments."""
        frozen = self._frozen()
        return frozen if frozen and self.transition.model.full else frozen + self._blended()

    def _frozen(self) -> list[Itinerary]:
        """Let a search without the drive find the mechanism, such as a nucleus or a spiral."""
        if self.transition.first_system.size == 1 or (action := self._undriven()) is None:
            return []
        transition = self.transition
        own, old = action.path, action.lagrangian.system
        system = transition.model.system(old.sizes).moving(old.frame)
        lags, helps = _helps(action, system, len(self._grid.durations) * _LAGS)
        # Among equal swings, the nearest leaves the most room for the rest of the route.
        best = np.argmax(helps - _NEARER * np.ptp(helps) * np.abs(lags) / own.times[-1])
        worthwhile = helps[best] - np.interp(0, lags, helps) > self.tol * action.scale
        routes: list[Itinerary] = []
        for lag in [0, *[lags[best]] * bool(worthwhile)]:
            breaks = _merged(self._grid.times, own.times + lag)
            times = node_times(breaks, own.degree) - lag
            nodes = action.states_at(own.places_at(times))
            path = Path(system.received(nodes, old), np.diff(breaks)).with_ends(
                *transition.states(system)
            )
            if allowed := self.starts.allowed(system, path):
                routes.append((self.starts.stage(*allowed),))
        return routes

    def _undriven(self) -> Action | None:
        frozen = self.transition.frozen()
        # If only the drive holds the start in place, the frozen equation is no guide.
        route = self._sketch(frozen) if frozen.unhurried().ends[0].point else None
        return route.pieces[0] if route else None

    def _blended(self) -> list[Itinerary]:
        transition, system = self.transition, self.transition.first_system
        assert transition.duration is not None
        start, end = transition.states(system)
        leaving, arriving = self._grid, self._arrival(end)
        times = node_times(leaving.times, leaving.degree)[:, None]
        width = min(
            _SWITCH / relaxation_rate(transition.model, transition.values[0]), times[-1, 0] / 6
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
        return super()._finished(self._patient(self._timely(best)))

    def _timely(self, best: Itinerary) -> Itinerary:
        """Move the climb to where the drive helps it most, as H along it tells in first order."""
        best = self._advanced(stages.approached, best, COMPARISONS[-1])
        for _ in range(_MOST_MOVES):
            action = best[0].leg.action
            lag, gain = _best_lag(action, len(self._grid.durations) * _LAGS)
            if not gain > self.tol * action.scale:
                break
            best = self._retimed(best, self._times - lag)
            if cost(best) > action.value - gain / 2:
                break
        return best

    def _patient(self, best: Itinerary) -> Itinerary:
        """Climb whole periods sooner and wait on top of the barrier, while that pays."""
        best = self._advanced(stages.approached, best, self.tol)
        period, before = self._period, np.inf
        while period and before - cost(best) > WAITS * self.tol * best[0].leg.action.scale:
            action, path, before = best[0].leg.action, best[0].leg.path, cost(best)
            spent = action.spent
            place = np.interp([_CLIMBED * spent[-1]], spent, range(len(spent)))
            top = np.interp(place[0], range(len(spent)), path.times)
            descent = np.linalg.norm(path.sample(place)[0] - path.nodes[-1])
            if top > period and descent > RECURRING * self.transition.scale:
                times = self._times
                best = self._retimed(
                    best, np.where(times < top, np.minimum(times + period, top), times)
                )
        return best

    @cached_property
    def _grid(self) -> Path:
        """A mesh that resolves the drive throughout."""
        transition = self.transition
        start = transition.states(transition.first_system)[0]
        return free_path(self.starts, start, transition.duration or 0)

    @property
    def _times(self) -> Array:
        return node_times(self._grid.times, self._grid.degree)

    def _retimed(self, best: Itinerary, times: Array) -> Itinerary:
        """Return the lower of a route and of one that begins from its states at other times."""
        leg = best[0].leg
        nodes = leg.path.sample(leg.path.places_at(times))[0]
        path = Path(nodes, self._grid.durations).with_ends(*leg.path.nodes[[0, -1]])
        other = (replace(best[0], leg=replace(leg, rounds=0).with_path(path)),)
        return self._lowest([best, other], self.tol, [])


def _merged(breaks: Array, more: Array) -> Array:
    """Add breaks between some evenly spaced ones, unless they would leave a sliver."""
    shares = more / breaks[1]
    inner = (np.abs(shares - shares.round()) > _SLIVER) & (more > 0) & (more < breaks[-1])
    return np.union1d(breaks, more[inner])


def _helps(action: Action, system: System, count: int) -> tuple[Array, Array]:
    """Return delays of a path, and by how much the drive would lower its action in first order."""
    path, active = action.path, action.costs >= _ACTIVE * action.costs.max()
    times = path.times[:-1, None] + np.outer(path.durations, action.rule.positions)
    times, weights = times.ravel()[active], action.time_weights.ravel()[active]
    states, momenta = (
        system.received(v[active], action.lagrangian.system)
        for v in (action.states, action.motion.momenta)
    )
    middle = np.average(times, weights=weights * action.costs[active] + 1e-300)
    lags = np.linspace(0, path.times[-1], count) - middle

    def help_at(lag: float) -> float:
        point = system.at(states, np.clip(times + lag, 0, path.times[-1]))
        return float(weights @ np.nan_to_num(point.with_momenta(momenta).energy))

    return lags, np.array([help_at(lag) for lag in lags])


def _best_lag(action: Action, count: int) -> tuple[float, float]:
    """Return the delay to the most helpful swing but a path's own, and what that would gain."""
    lags, helps = _helps(action, action.lagrangian.system, count)
    peaks = 1 + np.flatnonzero((helps[1:-1] > helps[:-2]) & (helps[1:-1] >= helps[2:]))
    own, *others = peaks[np.argsort(np.abs(lags[peaks]))].tolist() or [0]
    if not others:
        return 0.0, 0.0
    # A parabola through three lags gives the height between them.
    left, top, right = (helps[np.array([own, *others]) + k] for k in (-1, 0, 1))
    heights = top + (right - left) ** 2 / (8 * (2 * top - left - right))
    best = int(heights[1:].argmax())
    return float(lags[others[best]] - lags[own]), float(heights[1 + best] - heights[0])
