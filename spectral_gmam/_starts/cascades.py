"""The cheapest order in which the bistable units of a network can switch.

Its stable states are too many for an atlas, and its orders too many to be minimized one by one. So
each switch gets an estimate that is exact for a gradient flow, and orders grow a switch at a time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._discretization.lagrangian import Lagrangian
from .._dynamics.equilibria import refine_all
from .._relaxation import strings
from .._routes.transition import Transition
from .._symbolic.graph import Array
from .forecast import Forecast

# An atlas finds all the fixed points of fewer components. More would take minutes.
_FEWEST, _MOST = 4, 40
# Up to here, the fronts among the other starts may be too broad to find a row's stops.
_SHORT_ROW = 20
# The work grows as the orders kept times the fourth power of the components. This much takes about
# as long as the rest of the search, and drops no order of eleven components.
_WORK = 8e6
# Besides those, the orders that a forecast favours. Half as many found every known optimum.
_FAVOURED = 20
# Random stable states for each unit, which give several switches for each weight of a forecast.
_SAMPLES = 10
# Shares of its whole change at which a component is tried for its threshold.
_TRIALS = np.linspace(0.04, 0.96, 13)
# Steps of the flow that bring a state within reach of Newton's method.
_SETTLING = 12
# States within this share of the scale are one.
_SAME = 1e-3
# Units that differ by less than this share change the action by less than any usual tolerance.
_ALIKE = 1e-6


class _Order(NamedTuple):
    """The stable states and saddles passed, with the sums of the ``rises`` and of the ``falls``."""

    states: tuple[Array, ...]
    rises: float = 0.0
    falls: float = 0.0

    def on(self, saddle: Array, stop: Array, rise: float, fall: float) -> "_Order":
        return _Order((*self.states, saddle, stop), self.rises + rise, self.falls + fall)


class _Switches(NamedTuple):
    """Each leads from the state numbered in ``sources`` over a saddle, by moving one unit."""

    sources: Array
    units: Array
    saddles: Array
    stops: Array
    rises: Array
    falls: Array


def cheapest_order(transition: Transition) -> Array | None:
    """Return the stable states and saddles of a route, if it stops on the way."""
    system = transition.first_system
    ends = transition.states(system)
    if not _FEWEST <= system.size <= _MOST or len(transition.conserved(system, False)):
        return None
    network = _Network(transition.lagrangian(system, ends), ends, transition.scale)
    if system.size > _SHORT_ROW and network.is_uniform_row():
        return None
    # By the number of units that have switched, and by which those are.
    levels: list[dict[bytes, _Order]] = [{} for _ in range(system.size + 1)]
    levels[0][b""], best = _Order((ends[0],)), None
    for count, level in enumerate(levels):
        orders = network.most_promising(list(level.values()))
        for longer in network.continued(orders) if orders else ():
            switched = network.switched(longer.states[-1])
            if network.has_arrived(longer.states[-1]):
                best = longer if best is None or longer.rises < best.rises else best
            elif switched.sum() > count:
                rivals, key = levels[switched.sum()], switched.tobytes()
                if longer.rises < rivals.setdefault(key, longer).rises:
                    rivals[key] = longer
    return np.array(best.states) if best and len(best.states) > 3 else None


class _Network:
    """Its units are the components that differ between the ends."""

    def __init__(self, lagrangian: Lagrangian, ends: Array, scale: float) -> None:
        self.lagrangian, self.system, self.scale = lagrangian, lagrangian.system, scale
        self.ends, modes = ends, self.system.modes(ends)
        changing = np.abs(modes[1] - modes[0]) > _SAME * scale
        self.directions = self.system.vectors(np.eye(self.system.size)[changing])
        self.first, self.last = ends @ self.directions.T
        # For each unit, the sum of the rises and falls of its switches, and their number.
        self._totals, self._counts = np.zeros((2, len(self.directions)))

    def is_uniform_row(self) -> bool:
        """Tell whether like units each touch two others at most, which leaves a front no choice."""
        (jacobian,) = self.directions @ self.system.jacobians(self.ends[:1]) @ self.directions.T
        couplings = np.abs(jacobian - np.diag(np.diag(jacobian)))
        touching = couplings > _SAME * couplings.max(initial=0)
        parts = (self.first, self.last, couplings[touching])
        alike = all(np.allclose(part, part[:1], rtol=_ALIKE, atol=0) for part in parts)
        return bool(alike and (touching.sum(axis=1) <= 2).all())

    def switched(self, states: Array) -> Array:
        """Tell which units are nearer to their last value than to their first."""
        values = states @ self.directions.T
        return np.abs(values - self.last) < np.abs(values - self.first)

    def has_arrived(self, state: Array) -> bool:
        return bool(np.linalg.norm(state - self.ends[1]) < _SAME * self.scale)

    def most_promising(self, orders: list[_Order]) -> list[_Order]:
        """Keep the unfinished orders that have cost less than is usual, or have a good forecast.

        Falls count as rises do, since height that is gained now need not be gained later. The
        forecast is far better, unless the coupling is so strong that single units fall back.
        """
        kept = int(_WORK / self.system.size**4)
        if len(orders) <= max(kept, _FAVOURED):
            return orders
        switched = self.switched(np.array([order.states[-1] for order in orders]))
        spent = np.array([order.rises + order.falls for order in orders])
        excess = spent - switched @ (self._totals / np.maximum(self._counts, 1))
        forecast, places = self._outlook
        totals = spent + forecast.to_come(switched, places)
        chosen = np.union1d(np.argsort(excess)[:kept], np.argsort(totals)[:_FAVOURED])
        return [orders[index] for index in chosen]

    @cached_property
    def _outlook(self) -> tuple[Forecast, Array]:
        """A forecast from random stable states, and the orders that it favours."""
        rng, count = np.random.default_rng(0), len(self.directions)
        chosen = rng.random((_SAMPLES * count, count)) < rng.random((_SAMPLES * count, 1))
        stops = self._settled(self.ends[0] + chosen * (self.last - self.first) @ self.directions)
        stops = np.vstack([self.ends[0], stops[np.isfinite(stops).all(axis=1)]])
        known = self._switches(stops)
        before = self.switched(stops)[known.sources]
        forecast = Forecast.fitted(before, known.units, known.rises, known.falls)
        return forecast, forecast.annealed(rng)

    def continued(self, orders: list[_Order]) -> list[_Order]:
        """Return the orders that are one switch longer."""
        switches = self._switches(np.array([order.states[-1] for order in orders]))
        np.add.at(self._totals, switches.units, switches.rises + switches.falls)
        np.add.at(self._counts, switches.units, 1)
        return [orders[source].on(*rest) for source, _, *rest in zip(*switches, strict=True)]

    def _switches(self, stops: Array) -> _Switches:
        sources, units = np.nonzero(~self.switched(stops))
        stops = stops[sources]
        changes = self.last[units] - np.vecdot(stops, self.directions[units])
        moves = changes[:, None] * self.directions[units]
        saddles = self._refined(stops + self._thresholds(stops, moves)[:, None] * moves, index=1)
        beyond, (rises, falls) = np.empty_like(stops), np.zeros((2, len(stops)))
        if (found := np.isfinite(saddles).all(axis=1)).any():
            beyond[found] = self._settled(stops[found] + moves[found])
            rises[found] = self._heights(stops[found], saddles[found])
            falls[found] = self._heights(beyond[found], saddles[found])
        good = (rises > 0) & (falls > 0)
        return _Switches(*(part[good] for part in (sources, units, saddles, beyond, rises, falls)))

    def _settled(self, states: Array) -> Array:
        return self._refined(strings.rested(self.lagrangian, states, _SETTLING), index=0)

    def _thresholds(self, stops: Array, moves: Array) -> Array:
        """Return the share of each move at which the drift first dips, or a half."""
        trials = stops + _TRIALS[:, None, None] * moves
        drifts = self.system.drift(trials.reshape(-1, self.system.size)).reshape(trials.shape)
        speeds = np.linalg.norm(drifts, axis=2)
        dips = (speeds[1:-1] < speeds[:-2]) & (speeds[1:-1] <= speeds[2:])
        return np.where(dips.any(axis=0), _TRIALS[1 + dips.argmax(axis=0)], 0.5)

    def _refined(self, guesses: Array, index: int) -> Array:
        """Return fixed points, or NaN where the determinant rules out this index."""
        states = refine_all(self.system, guesses, self.scale, np.zeros((0, self.system.size)))
        signs = np.linalg.slogdet(-np.nan_to_num(self.system.jacobians(states)))[0]
        return np.where((signs == (-1) ** index)[:, None], states, np.nan)

    def _heights(self, stops: Array, saddles: Array) -> Array:
        """Return the work against the drift on the straight way up, in the metric of the noise."""
        total = np.zeros(len(stops))
        for place, weight in zip(*leggauss(3), strict=True):
            states = stops + (1 + place) / 2 * (saddles - stops)
            total += weight * self.lagrangian.opposition(states, saddles - stops)
        return total
