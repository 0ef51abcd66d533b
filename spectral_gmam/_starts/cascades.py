"""The cheapest order in which the bistable units of a network can switch.

Its stable states are too many for an atlas, and its orders too many to be minimized one by one. So
each switch gets an estimate that is exact for a gradient flow, and orders grow a unit at a time.
A unit that would fall back is held, until enough of its neighbours have followed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._routes.transition import Transition
from .._symbolic.graph import Array
from .forecast import Forecast
from .networks import LARGEST_NUCLEUS, Network

# An atlas finds all the fixed points of fewer components. More would take minutes.
_FEWEST, _MOST = 4, 40
# Up to here, the fronts among the other starts may be too broad to find a row's stops.
_SHORT_ROW = 12
# The work grows as the orders kept times the fourth power of the components. This much takes about
# as long as the rest of the search, and drops no order of ten components.
_WORK = 4e6
# Under weak coupling, half as many have found every known optimum.
_FEWEST_KEPT = 20
# Random stable states for each unit, which give several switches for each weight of a forecast.
_SAMPLES = 10
# A nucleus grows by one of the units that it pulls hardest.
_FOLLOWERS = 4


class _Order(NamedTuple):
    """The stable states and saddles passed, with the sums of the ``rises`` and of the ``falls``.

    From the last, some units may be ``held`` in a state that lies higher by a ``strain``.
    """

    states: tuple[Array, ...]
    rises: float = 0.0
    falls: float = 0.0
    held: Array | None = None
    strain: float = 0.0

    @property
    def cost(self) -> float:
        return self.rises + self.strain

    @property
    def last(self) -> Array:
        return self.states[-1] if self.held is None else self.held


def cheapest_order(transition: Transition) -> Array | None:
    """Return the stable states and saddles of a route, if it stops on the way."""
    system = transition.first_system
    if not _FEWEST <= system.size <= _MOST or len(transition.conserved(system, False)):
        return None
    ends = transition.states(system)
    network = Network(transition.lagrangian(system, ends), ends, transition.scale)
    if not network.size or system.size > _SHORT_ROW and network.is_uniform_row():
        return None
    rng = np.random.default_rng(0)
    samples = network.scattered(_SAMPLES * network.size, rng)
    best = _Growth(network, samples, rng).cheapest() if len(samples) else None
    return np.array(best.states) if best and len(best.states) > 3 else None


@dataclass
class _Growth:
    """``samples`` are random stable states."""

    network: Network
    samples: Array
    rng: np.random.Generator

    def cheapest(self) -> _Order | None:
        network, best = self.network, None
        # By the number of units that have switched, and by which those are.
        levels: list[dict[bytes, _Order]] = [{} for _ in range(network.size + 1)]
        levels[0][b""] = _Order((network.ends[0],))
        for level in levels[:-1]:
            at_rest = self._most_promising([o for o in level.values() if o.held is None])
            holding = self._most_promising([o for o in level.values() if o.held is not None])
            for order in self._continued(at_rest + holding) if level else ():
                switched = network.switched(np.array([order.states[-1], order.last]))
                if network.has_arrived(order.states[-1]):
                    best = order if best is None or order.rises < best.rises else best
                elif switched[1].sum() - switched[0].sum() < LARGEST_NUCLEUS:
                    rivals, key = levels[switched[1].sum()], switched.tobytes()
                    rivals[key] = min(rivals.get(key, order), order, key=lambda o: o.cost)
        return best

    def _continued(self, orders: list[_Order]) -> list[_Order]:
        """Return the orders in which one more unit has been dragged."""
        network = self.network
        stops, states = np.array([(order.states[-1], order.last) for order in orders]).swapaxes(
            0, 1
        )
        waiting = ~network.switched(states)
        pulls = np.where(waiting, network.progress(states) - network.progress(stops), -np.inf)
        # At rest, no unit is pulled, and all are tried.
        least = np.sort(pulls, axis=1)[:, -_FOLLOWERS:][:, :1]
        sources, units = np.nonzero(waiting & (pulls >= least))
        strains = np.array([order.strain for order in orders])
        found = network.switches(stops[sources], states[sources], strains[sources], units)
        longer = []
        for source, dragged, top, stop, rise, fall in zip(sources, *found, strict=True):
            order = orders[source]
            if fall > 0:
                passed = (*order.states, top, stop)
                longer.append(_Order(passed, order.rises + rise, order.falls + fall))
            elif rise > 0:
                longer.append(order._replace(held=dragged, strain=rise))
        return longer

    def _most_promising(self, orders: list[_Order]) -> list[_Order]:
        """Rank unfinished orders by what they have cost, and are forecast to cost yet.

        Falls count as rises do, since height that is gained now need not be gained later.
        """
        kept = max(_FEWEST_KEPT, int(_WORK / self.network.system.size**4))
        if len(orders) <= kept:
            return orders
        forecast, places = self._outlook
        totals = forecast.to_come(self.network.switched(np.array([o.last for o in orders])), places)
        totals += [order.cost + order.falls for order in orders]
        return [orders[index] for index in np.argsort(totals, kind="stable")[:kept]]

    @cached_property
    def _outlook(self) -> tuple[Forecast, Array]:
        """A forecast from the samples, and the orders that it favours."""
        network, stops = self.network, np.vstack([self.network.ends[:1], self.samples])
        sources, units = np.nonzero(~network.switched(stops))
        found = network.switches(stops[sources], stops[sources], np.zeros(len(units)), units)
        before = network.switched(stops)[sources]
        # The fall of an avalanche belongs to several units.
        alone = (found.falls > 0) & (network.switched(found.stops).sum(1) == before.sum(1) + 1)
        forecast = Forecast.fitted(*(a[alone] for a in (before, units, found.rises, found.falls)))
        return forecast, forecast.annealed(self.rng)
