"""A network of bistable units, whose switches are found by dragging one unit at a time."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._discretization.lagrangian import Lagrangian
from .._dynamics.equilibria import refine_all
from .._relaxation import strings
from .._symbolic.graph import Array

# A unit is dragged in so many steps, and the others follow by a few steps of the flow in each.
_DRAGS, _FOLLOWING = 13, 2
# Steps of the flow that bring most states within reach of Newton's method, and then those that
# linger where a stable state has only just vanished.
_SETTLINGS, _LINGERINGS = (12, 36), (100, 300)
# Shares of a unit's change: how far from its guess a saddle or a stable state may lie, and the
# push that starts a descent.
_SADDLE_NEAR, _STOP_NEAR, _PUSH = 0.4, 0.1, 0.08
# States within this share of the scale are one.
_SAME = 1e-3
# Euler's steps are stable on a spiral that turns through less than this as it falls by a factor e.
_SPIRAL = 0.5
# Units that differ by less than this share change the action by less than any usual tolerance.
_ALIKE = 1e-6
# A nucleus of more units is hardly pinned, and is left to the fronts.
LARGEST_NUCLEUS = 6


class Switches(NamedTuple):
    """Where some drags lead: over the ``tops`` to ``stops``, which are new if ``falls`` > 0.

    ``dragged`` are the states at which they ended.
    """

    dragged: Array
    tops: Array
    stops: Array
    rises: Array
    falls: Array


class Network:
    """Its units are the components that differ between the ``ends``."""

    def __init__(self, lagrangian: Lagrangian, ends: Array, scale: float) -> None:
        self.lagrangian, self.system, self.scale = lagrangian, lagrangian.system, scale
        self.ends, modes = ends, self.system.modes(ends)
        changing = np.abs(modes[1] - modes[0]) > _SAME * scale
        directions = self.system.vectors(np.eye(self.system.size)[changing])
        lengths = (ends[1] - ends[0]) @ directions.T
        self.changes, self._gauges = lengths[:, None] * directions, directions.T / lengths
        self.size = len(lengths)
        self._jacobians = np.nan_to_num(self.system.jacobians(ends))
        values = np.linalg.eigvals(self._jacobians)
        self._turns = bool((np.abs(values.imag) > _SPIRAL * np.abs(values.real)).any())

    def progress(self, states: Array) -> Array:
        """Return each unit's value, as 0 at the start and 1 at the end."""
        return (states - self.ends[0]) @ self._gauges

    def switched(self, states: Array) -> Array:
        return self.progress(states) > 0.5

    def has_arrived(self, state: Array) -> bool:
        return bool(self._coincide(state, self.ends[1]))

    def is_uniform_row(self) -> bool:
        """Tell whether like units each touch two others at most, which leaves a front no choice."""
        jacobian = self.changes @ self._jacobians[0].T @ self._gauges
        couplings = np.abs(jacobian - np.diag(np.diag(jacobian)))
        touching = couplings > _SAME * couplings.max(initial=0)
        parts = (np.linalg.norm(self.changes, axis=1), couplings[touching])
        alike = all(np.allclose(part, part[:1], rtol=_ALIKE, atol=0) for part in parts)
        return bool(alike and (touching.sum(axis=1) <= 2).all())

    def settled(self, states: Array, patient: bool = True) -> Array:
        """Return the stable states to which the flow leads, or NaN."""
        found, rows = np.full_like(states, np.nan), np.arange(len(states))
        for steps in _SETTLINGS + patient * _LINGERINGS:
            if not len(rows):
                break
            states = strings.rested(self.lagrangian, states, steps, self._turns)
            found[rows] = self._refined(states, 0, _STOP_NEAR)
            moving = np.isnan(found[rows, 0]) & np.isfinite(states).all(axis=1)
            rows, states = rows[moving], states[moving]
        return found

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        """Return the stable states, other than the ends, that some random ones soon settle on."""
        chosen = rng.random((count, self.size)) < rng.random((count, 1))
        stops = self.settled(self.ends[0] + chosen @ self.changes, patient=False)
        at_an_end = self._coincide(stops[:, None], self.ends).any(axis=1)
        return stops[np.isfinite(stops[:, 0]) & ~at_an_end]

    def switches(self, stops: Array, states: Array, strains: Array, units: Array) -> Switches:
        """Drag a unit from each state, which has cost its ``strains`` since its stop.

        Units that have been dragged on that way stay held. A switch costs all the rises of its
        drags, which is too much, unless it has a saddle from which the flow leads back to the stop.
        """
        held = self.switched(states) & ~self.switched(stops)
        trail, crests = self._dragged(states, held, units)
        dragged = trail[-1]
        saddles, pushes = self._refined(crests, 1, _SADDLE_NEAR), _PUSH * (dragged - stops)
        beyond = self.settled(np.where(np.isnan(saddles), dragged, saddles + pushes))
        onward = self.switched(beyond).sum(axis=1) > self.switched(stops).sum(axis=1)
        direct = onward & np.isfinite(saddles[:, 0])
        # One drag climbs straight to a saddle beside its crest. Several may have crossed a valley.
        astray = np.abs((saddles - crests) @ self._gauges).max(axis=1) > _STOP_NEAR
        doubtful = np.flatnonzero(direct & (held.any(axis=1) | astray))
        direct[doubtful] = self._lead_to((saddles - pushes)[doubtful], stops[doubtful])
        tops, rest = np.where(direct[:, None], saddles, crests), ~direct
        heights, falls = self._heights(stops, tops), np.zeros(len(stops))
        rises = np.where(direct, heights, strains)
        for low, high in pairwise(trail[:, rest]):
            rises[rest] += self._heights(low, high, nodes=1).clip(0)
        # A crest is a poor guess where held units strain it, or where the slope is nearly flat.
        several = (self.switched(beyond) & ~self.switched(stops)).sum(axis=1) > 1
        rows = np.flatnonzero(onward & (rest | several))
        for pair, top, height in self._passes(stops[rows], beyond[rows]):
            if height < rises[row := rows[pair]]:
                tops[row], heights[row], rises[row] = top, height, height
        falls[onward] = (rises - heights)[onward] + self._heights(beyond[onward], tops[onward])
        return Switches(dragged, tops, beyond, rises, np.where(rises > 0, falls, 0))

    def _passes(self, stops: Array, beyond: Array) -> Iterable[tuple[int, Array, float]]:
        """Return saddles between pairs of stable states, each after its pair and with its height.

        Any unit of a nucleus may cross first or last, so each is put halfway in either state.
        """
        new = self.switched(beyond) & ~self.switched(stops)
        pairs, units = np.nonzero(new & (new.sum(axis=1, keepdims=True) <= LARGEST_NUCLEUS))
        sides = np.vstack([stops[pairs], beyond[pairs]])
        pairs, units = np.tile(pairs, 2), np.tile(units, 2)
        gaps = 0.5 - self.progress(sides)[np.arange(len(units)), units]
        tops = self._refined(sides + gaps[:, None] * self.changes[units], 1, _SADDLE_NEAR)
        for near, far in ((stops, beyond), (beyond, stops)):
            joined = self._lead_to(tops + _PUSH * (near - far)[pairs], near[pairs])
            pairs, tops = pairs[joined], tops[joined]
        return zip(pairs, tops, self._heights(stops[pairs], tops), strict=True)

    def _lead_to(self, states: Array, stops: Array) -> Array:
        return self._coincide(self.settled(states), stops)

    def _coincide(self, states: Array, others: Array) -> Array:
        return np.linalg.norm(states - others, axis=-1) < _SAME * self.scale

    def _dragged(self, states: Array, held: Array, units: Array) -> tuple[Array, Array]:
        """Return the trails, and the crests: where the unit first moved on, or nearly did."""
        rows, targets = np.arange(len(states)), self.progress(states)
        held, first = held | (units[:, None] == np.arange(self.size)), targets[rows, units]
        trail, pushes = [states], [np.zeros(len(states))]
        for share in np.arange(1, _DRAGS + 1) / _DRAGS:
            targets[rows, units] = first + share * (1 - first)
            for _ in range(_FOLLOWING):
                placed = states + (held * (targets - self.progress(states))) @ self.changes
                states = strings.rested(self.lagrangian, placed, 1, self._turns)
            trail.append(placed)
            pushes.append((self.progress(states) - targets)[rows, units])
        way, forces = np.array(trail), np.array(pushes)
        over, falling = forces[1:] > 0, np.diff(forces, axis=0) < 0
        # At the end of the drag it counts as a peak, so that there always is one.
        peaks = np.vstack([~falling[:-1] & falling[1:], np.ones(len(rows), bool)])
        step = 1 + np.where(over.any(axis=0), over.argmax(axis=0), peaks.argmax(axis=0))
        # Half a step back is clear of both the stop and the next well, however shallow they are.
        return way, (way[step, rows] + way[step - 1, rows]) / 2

    def _refined(self, guesses: Array, index: int, near: float) -> Array:
        """Return fixed points, or NaN where they are far off or the determinant denies an index."""
        if not len(guesses):
            return guesses
        states = refine_all(self.system, guesses, self.scale, np.zeros((0, self.system.size)))
        signs = np.linalg.slogdet(-np.nan_to_num(self.system.jacobians(states)))[0]
        close = np.abs((states - guesses) @ self._gauges).max(axis=1) < near
        return np.where((close & (signs == (-1) ** index))[:, None], states, np.nan)

    def _heights(self, stops: Array, tops: Array, nodes: int = 3) -> Array:
        """Return the work against the drift on the straight way up, in the metric of the noise."""
        total = np.zeros(len(stops))
        for place, weight in zip(*leggauss(nodes), strict=True) if len(stops) else ():
            states = stops + (1 + place) / 2 * (tops - stops)
            total += weight * self.lagrangian.opposition(states, tops - stops)
        return total
