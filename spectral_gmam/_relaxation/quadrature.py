"""The geometric action of a given curve."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline
from scipy.spatial import KDTree

from .._discretization.lagrangian import Lagrangian
from .._dynamics.polylines import arc_lengths
from .._symbolic.graph import Array

_ACCURACY = 1e-8
_GAUSS_POINTS = 4
_JUMP = 1e7
_MOST_HALVINGS = 12
_MOST_VALUES = 2e6


def costs(lagrangian: Lagrangian, states: Array, tangents: Array) -> tuple[Array, Array]:
    """Return θ* and the action per unit of the parameter, which is infinite where none moves."""
    size = max(
        1, int(_MOST_VALUES / lagrangian.system.grid.weights.size / lagrangian.system.trace.count)
    )
    blocks = [slice(first, first + size) for first in range(0, len(states), size)]
    found = [lagrangian.geometric(states[b], tangents[b], jump=_JUMP) for b in blocks]
    momenta = np.vstack([motion.momenta for motion, _ in found])
    # At the best speed this is ⟨θ, tangent⟩, and where the speed is capped, an upper bound.
    values = np.concatenate([motion.cost / (speeds + 1e-300) for motion, speeds in found])
    if 0 < (failed := np.isnan(values)).mean() < 0.5:
        # θ* is hard to find where it touches the edge of H's domain, but it is continuous there.
        inside = np.isfinite(lagrangian.system.at(states[failed]).at_rest.energy)
        lost = np.flatnonzero(failed)[inside]
        nearest = np.flatnonzero(~failed)[KDTree(states[~failed]).query(states[lost])[1]]
        momenta[lost], values[lost] = momenta[nearest], values[nearest]
    return momenta, np.nan_to_num(values, nan=np.inf, posinf=np.inf)


def curve_action(
    lagrangian: Lagrangian, images: Array, corners: Sequence[int] | None
) -> tuple[float, float]:
    """Return the action and its quadrature error.

    The curve is a spline between the images numbered in ``corners``, or with None, a polygon.
    """
    ends = sorted({0, *(corners or ()), len(images) - 1})
    total = np.zeros(2)
    for first, last in zip(ends, ends[1:], strict=False):
        lengths = arc_lengths(images[first : last + 1])
        distinct = np.diff(lengths, prepend=-np.inf) > 1e-12 * lengths[-1]
        if (count := int(distinct.sum())) > 1:
            degree = 1 if corners is None else 5 if count > 5 else 1
            curve = make_interp_spline(
                lengths[distinct], images[first : last + 1][distinct], k=degree
            )
            total += _adaptive(lagrangian, curve, lengths[distinct])
    return float(total[0]), float(total[1])


def _adaptive(lagrangian: Lagrangian, curve: PPoly, breaks: Array) -> tuple[float, float]:
    """Halve intervals until each agrees with its halves, all intervals in one batch."""
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)

    def integrals(lefts: Array, widths: Array) -> Array:
        places = (lefts[:, None] + widths[:, None] * (nodes + 1) / 2).ravel()
        values = costs(lagrangian, curve(places), curve(places, 1))[1]
        return values.reshape(len(lefts), -1) @ weights * widths / 2

    lefts, widths = breaks[:-1], np.diff(breaks)
    wholes, total, error = integrals(lefts, widths), 0.0, 0.0
    allowed = _ACCURACY * wholes.sum() / len(wholes) ** 0.5
    for remaining in range(_MOST_HALVINGS, -1, -1):
        lefts, widths = np.stack([lefts, lefts + widths / 2]), np.stack([widths, widths]) / 2
        halves = integrals(lefts.ravel(), widths.ravel()).reshape(2, -1)
        if not np.isfinite(halves.sum()):
            return np.inf, 0.0
        gaps = np.abs(halves.sum(axis=0) - wholes)
        # Rounding errors on a free descent would otherwise be halved for ever.
        open_ = (gaps > allowed) & (remaining > 0) & (len(gaps) < 8 * len(breaks) + 200)
        total, error = total + halves[:, ~open_].sum(), error + gaps[~open_].sum()
        if not open_.any():
            break
        lefts, widths, wholes = (array[:, open_].ravel() for array in (lefts, widths, halves))
    return total, error
