"""The cheapest order in which the bistable units of a network can switch.

Its stable states are too many for an atlas, and its orders too many to be minimized one by one. So
each switch gets an estimate that is exact for a gradient flow, and orders grow a switch at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._discretization.lagrangian import Lagrangian
from .._dynamics.equilibria import refine_all
from .._relaxation import strings
from .._routes.transition import Transition
from .._symbolic.graph import Array

# An atlas finds all the fixed points of fewer components. With more, too few orders could be kept.
_FEWEST, _MOST = 4, 20
# The work grows as the orders kept times the fourth power of the components. This much takes about
# as long as the rest of the search, and drops no order of eleven components.
_WORK = 8e6
# Shares of its whole change at which a component is tried for its threshold.
_TRIALS = np.linspace(0.04, 0.96, 13)
# Steps of the flow that bring a state within reach of Newton's method.
_SETTLING = 12
# States within this share of the scale are one.
_SAME = 1e-3


class _Order(NamedTuple):
    """The stable states and saddles passed, with the sums of the ``rises`` and of the ``falls``."""

    states: tuple[Array, ...]
    rises: float = 0.0
    falls: float = 0.0

    def on(self, saddle: Array, stop: Array, rise: float, fall: float) -> "_Order":
        return _Order((*self.states, saddle, stop), self.rises + rise, self.falls + fall)


def cheapest_order(transition: Transition) -> Array | None:
    """Return the stable states and saddles of a route, if it stops on the way."""
    system = transition.first_system
    kept, ends = int(_WORK / system.size**4), transition.states(system)
    if not _FEWEST <= system.size <= _MOST or len(transition.conserved(system, False)):
        return None
    network = _Network(transition.lagrangian(system, ends), ends, transition.scale)
    # By the number of components that have switched, and by which those are.
    levels: list[dict[bytes, _Order]] = [{} for _ in range(system.size + 1)]
    levels[0][b""], best = _Order((ends[0],)), None
    for count, level in enumerate(levels):
        orders = sorted(level.values(), key=network.excess)[:kept]
        for longer in network.continued(orders) if orders else ():
            switched = network.switched(longer.states[-1])
            if network.has_arrived(longer.states[-1]):
                best = longer if best is None or longer.rises < best.rises else best
            elif switched.sum() > count:
                rival = levels[switched.sum()].setdefault(switched.tobytes(), longer)
                if longer.rises < rival.rises:
                    levels[switched.sum()][switched.tobytes()] = longer
    return np.array(best.states) if best and len(best.states) > 3 else None


class _Network:
    def __init__(self, lagrangian: Lagrangian, ends: Array, scale: float) -> None:
        self.lagrangian, self.system, self.scale = lagrangian, lagrangian.system, scale
        self.first, self.last = self.system.modes(ends)
        self.changing = np.abs(self.last - self.first) > _SAME * scale
        self.units = self.system.vectors(np.eye(self.system.size))
        # For each component, the sum of the rises and falls of its switches, and their number.
        self._totals, self._counts = np.zeros((2, self.system.size))

    def excess(self, order: _Order) -> float:
        """Rank an unfinished order by how much more its switches have cost than is usual for them.

        Falls count as rises do, since height that is gained now need not be gained later.
        """
        usual = self._totals / np.maximum(self._counts, 1)
        return order.rises + order.falls - usual @ self.switched(order.states[-1])

    def switched(self, states: Array) -> Array:
        """Tell which components are nearer to their last value than to their first."""
        values = self.system.modes(states)
        return (np.abs(values - self.last) < np.abs(values - self.first)) & self.changing

    def has_arrived(self, state: Array) -> bool:
        return bool(np.linalg.norm(self.system.modes(state) - self.last) < _SAME * self.scale)

    def continued(self, orders: list[_Order]) -> list[_Order]:
        """Return the orders that are one switch longer."""
        stops = np.array([order.states[-1] for order in orders])
        sources, components = np.nonzero(~self.switched(stops) & self.changing)
        stops = stops[sources]
        changes = (self.last - self.system.modes(stops))[np.arange(len(stops)), components]
        moves = changes[:, None] * self.units[components]
        saddles = self._refined(stops + self._thresholds(stops, moves)[:, None] * moves, index=1)
        found = np.isfinite(saddles).all(axis=1)
        if not found.any():
            return []
        sources, stops, saddles = sources[found], stops[found], saddles[found]
        beyond = strings.rested(self.lagrangian, stops + moves[found], _SETTLING)
        beyond = self._refined(beyond, index=0)
        rises, falls = self._heights(stops, saddles), self._heights(beyond, saddles)
        good = np.flatnonzero((rises > 0) & (falls > 0))
        np.add.at(self._totals, components[found][good], (rises + falls)[good])
        np.add.at(self._counts, components[found][good], 1)
        return [orders[sources[k]].on(saddles[k], beyond[k], rises[k], falls[k]) for k in good]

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
