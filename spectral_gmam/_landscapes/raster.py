"""The least action so far: at the points of a grid, and roughly wherever rays have been."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

from .._discretization.space import dot
from .._symbolic.graph import Array
from .front import FINE_REGION, warped
from .rays import NUDGE, momenta, places

# Rays are given up this far from the middle of the box, in units of its half width.
FARTHEST = 12.0
_MOST_CELLS, _BATCH = 4e6, 400_000
# A point on a face belongs to both simplices, whatever the rounding.
_SLACK = 1e-7
# No front sweeps a point on the rim of the noise's domain. It may have so many times the
# highest value within.
_RIM = 2


class Raster:
    """``values`` on the grid of some increasing ``axes``. Only ``defined`` places count."""

    def __init__(self, axes: Sequence[Array], defined: Callable[[Array], Array]) -> None:
        self.axes, shape = axes, [len(axis) for axis in axes]
        self.values = np.full(shape, np.inf)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        self._wanted = defined(points).reshape(shape)
        self._inner = self._wanted.copy()
        for nudge in 2 * NUDGE * np.vstack([np.eye(len(axes)), -np.eye(len(axes))]):
            self._inner &= defined(points + nudge).reshape(shape)
        self._margin = 1 if np.array_equal(self._inner, self._wanted) else _RIM
        edge = self._inner.copy()
        edge &= ~binary_erosion(edge)
        self._edge = np.nonzero(edge)

    @property
    def highest(self) -> float:
        """An action beyond which no value is to be expected, once all are painted."""
        if not self._inner.any():
            return np.inf
        return self._margin * float(self.values.max(where=self._inner, initial=0))

    @property
    def total(self) -> float:
        """The sum of the values that fronts can sweep, which is infinite until all have been."""
        return float(self.values.sum(where=self._inner)) if self._inner.any() else np.inf

    @property
    def highest_so_far(self) -> float:
        return float(self.values.max(where=np.isfinite(self.values), initial=0))

    @property
    def highest_on_edge(self) -> float:
        return self._margin * float(self.values[self._edge].max(initial=0))

    def covers(self, rays: Array) -> Array:
        low, high = np.transpose([axis[[0, -1]] for axis in self.axes])
        return ((places(rays) >= low) & (places(rays) <= high)).all(axis=1)

    def paint(self, rays: Array, indices: Array) -> None:
        """Lower the values inside the simplices whose corners are the rays of some indices."""
        bounds = []
        for axis, values in zip(self.axes, places(rays).T, strict=True):
            below, above = axis.searchsorted(values - 1e-12), axis.searchsorted(values + 1e-12)
            # Most simplices hold no point, and are left out before they are put together.
            first, last = reduce(np.minimum, below[indices.T]), reduce(np.maximum, above[indices.T])
            indices = indices[last > first]
            bounds.append((below, above))
        simplices = rays[indices]
        low = np.transpose([below[indices].min(axis=1) for below, _ in bounds])
        extent = np.transpose([above[indices].max(axis=1) for _, above in bounds]) - low
        some = np.flatnonzero(np.isfinite(simplices).all(axis=(1, 2)))
        sides = places(simplices[some, 1:] - simplices[some, :1])
        some = some[np.abs(np.linalg.det(sides)) > 1e-12 * np.abs(sides).max(axis=2).prod(axis=1)]
        for part in np.array_split(some, 1 + extent[some].prod(axis=1).sum() // _BATCH):
            self._paint(simplices[part], low[part], extent[part])

    def _paint(self, simplices: Array, low: Array, extent: Array) -> None:
        corners, counts = places(simplices), extent.prod(axis=1)
        owner = np.repeat(np.arange(len(counts)), counts)
        rest = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
        indices, offsets = [], []
        for number, axis in enumerate(self.axes):
            rest, along = np.divmod(rest, extent[owner, number])
            indices.append(low[owner, number] + along)
            offsets.append(axis[indices[-1]] - corners[owner, 0, number])
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        shares = sum(offset[:, None] * inverse[owner, n] for n, offset in enumerate(offsets))
        shares = np.column_stack([1 - np.sum(shares, axis=1), shares])
        inside = np.flatnonzero(shares.min(axis=1) > -_SLACK)
        rays = simplices[owner[inside]]
        ways = (np.transpose(offsets)[inside] + places(rays)[:, 0])[:, None] - places(rays)
        # With half of each slope, the interpolation is exact for a quadratic.
        values = dot(shares[inside], rays[..., -1] + dot(momenta(rays), ways) / 2)
        np.minimum.at(self.values, tuple(index[inside] for index in indices), values)

    def fill(self, rays: Array, reach: float) -> None:
        """Give points that no front has swept the value that a ray within ``reach`` suggests."""
        missing = np.nonzero(np.isinf(self.values) & self._wanted)
        points = np.transpose([axis[i] for axis, i in zip(self.axes, missing, strict=True)])
        if len(points) and len(rays):
            gaps, nearest = KDTree(places(rays)).query(points)
            near = rays[nearest]
            values = near[:, -1] + dot(momenta(near), points - places(near))
            self.values[missing] = np.where(gaps < reach, values, np.inf)


class Shadows:
    """For each cell of a coarse grid, an action that suffices to reach any place in it.

    ``lowered`` counts the rays that have clearly bettered one near the box.
    """

    def __init__(self, dimensions: int, spacing: float) -> None:
        self.lowered = 0
        self._half = float(warped(np.array(FARTHEST)))
        self._count = int(min(2 * self._half / spacing, _MOST_CELLS ** (1 / dimensions)))
        self._bounds = np.full((self._count,) * dimensions, np.inf)

    def hide(self, rays: Array) -> Array:
        """Record rays, and tell which are surely dearer than others that have been there."""
        here, cell = places(rays), 2 * self._half / self._count
        cells = tuple(
            np.clip((warped(here) + self._half) // cell, 0, self._count - 1).astype(int).T
        )
        stretch = 1 + 2 * np.maximum(np.abs(here) - 1, 0)
        margin = 2 * cell * dot(np.abs(momenta(rays)), stretch)
        better = rays[:, -1] + 2 * margin < self._bounds[cells]
        self.lowered += int(np.sum(better & (np.abs(here).max(axis=1) < FINE_REGION)))
        np.minimum.at(self._bounds, cells, rays[:, -1] + margin)
        return rays[:, -1] - margin > self._bounds[cells]
