"""What the rest of a cascade will cost, from a model that is fitted to some of its switches.

A switch depends on the other units mostly through one sum of them, which tilts its double well.
Such a model is cheap enough for whole orders to be annealed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._symbolic.graph import Array

# Orders that are annealed side by side, and the times that each unit is put in a new place.
_ORDERS, _SWEEPS = 48, 100
# Temperatures, relative to what the order of its neighbours means to a unit.
_HOT, _COLD = 0.3, 1e-4


class Forecast(NamedTuple):
    """The rise plus the fall of each unit is mean + weights·s + curvature·(tilts·s)².

    Here s marks the units that have switched before it.
    """

    means: Array
    weights: Array
    curvatures: Array
    tilts: Array

    @classmethod
    def fitted(cls, switched: Array, units: Array, rises: Array, falls: Array) -> Forecast:
        """Take a row for each known switch: its s, its unit, and its two heights."""
        rows = []
        for own in units == np.arange(switched.shape[1])[:, None]:
            before = switched[own]
            tilts = _regressed(before, (rises - falls)[own])[1:]
            features = np.column_stack([before, (before @ tilts) ** 2])
            mean, *weights, curvature = _regressed(features, (rises + falls)[own])
            rows.append((mean, weights, curvature, tilts))
        return cls(*map(np.array, zip(*rows, strict=True)))

    def to_come(self, switched: Array, places: Array) -> Array:
        """Return for each s the least that is left, if the rest keep to one of some orders."""
        found = []
        for earlier in places[:, :, None] > places[:, None]:
            linear, tilt = (
                switched @ (terms * ~earlier).T + np.vecdot(terms, earlier)
                for terms in (self.weights, self.tilts)
            )
            found.append(np.vecdot(self.means + linear + self.curvatures * tilt**2, ~switched))
        return np.min(found, axis=0)

    def annealed(self, rng: np.random.Generator) -> Array:
        """Return cheap orders, as the place of each unit in each."""
        count = len(self.means)
        places = rng.permuted(np.tile(np.arange(count), (_ORDERS, 1)), axis=1)
        sums = np.vecdot(self.tilts, places[:, :, None] > places[:, None])
        scale = np.mean(np.abs(self.curvatures) * np.vecdot(self.tilts, self.tilts))
        for temperature in scale * np.geomspace(_HOT, _COLD, _SWEEPS):
            for unit, luck in enumerate(temperature * rng.gumbel(size=(count, _ORDERS, count))):
                places, sums = self._replaced(places, sums, unit, luck)
        return np.unique(places, axis=0)

    def _replaced(self, places: Array, sums: Array, unit: int, luck: Array) -> tuple[Array, Array]:
        """Take a unit out of each order, and put it in where that is cheapest, but for ``luck``.

        ``sums`` holds tilts·s for every unit, and is kept up to date.
        """
        felt, later = self.tilts[:, unit], places > places[:, [unit]]
        places, sums = places - later, sums - later * felt
        places[:, unit] = -1
        # The unit itself comes first, and has no effect on its own cost.
        order, rows = np.argsort(places, axis=1), np.arange(len(places))
        spared = self.weights[:, unit] + self.curvatures * felt * (2 * sums + felt)
        passed = np.cumsum((self.weights[unit] - spared)[rows[:, None], order], axis=1)
        tilts = np.cumsum(self.tilts[unit][order], axis=1)
        best = np.argmin(passed + self.curvatures[unit] * tilts**2 - luck, axis=1)
        later = places >= best[:, None]
        places, sums = places + later, sums + later * felt
        places[:, unit], sums[:, unit] = best, tilts[rows, best]
        return places, sums


def _regressed(features: Array, values: Array) -> Array:
    """Return a constant and the weights. What the rows leave open goes into the constant."""
    middle, usual = (part.sum(axis=0) / max(len(values), 1) for part in (features, values))
    weights = np.linalg.lstsq(features - middle, values - usual)[0]
    return np.append(usual - middle @ weights, weights)
