"""The original geometric minimum action method, of Heymann and Vanden-Eijnden.

Its descent direction λ²φ″ − λH_θφ φ′ + H_θθ H_φ + λλ′φ′ is evaluated at the images themselves and
needs second derivatives of H. It shares neither with the relaxation, which it serves to check.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_banded

from .._discretization.space import dot
from .._dynamics.polylines import equalized
from .polygon import Polygon
from .steps import normal_part


def descent(polygon: Polygon, step: float | None) -> Iterator[tuple[Polygon, float]]:
    """Yield iterates with their predicted relative gains. The term in φ″ is implicit."""
    lagrangian, guess, least = polygon.lagrangian, None, np.inf
    size = step or 1 / lagrangian.rates.max() ** 2
    while polygon.value < np.inf:
        tangents = (polygon.chords[:-1] + polygon.chords[1:]) / 2
        motion, speeds = lagrangian.geometric(polygon.images[1:-1], tangents, guess)
        point, guess, squares = motion.point, motion.momenta, speeds**2
        direction = squares[:, None] * np.diff(polygon.chords, axis=0) + point.mobility(point.force)
        # The reparametrization undoes any motion along the path, so λλ′φ′ is left out.
        direction = normal_part(direction - speeds[:, None] * point.jacobian(tangents), tangents)
        if not np.isfinite(direction).all():
            return
        bands = np.array([-np.roll(squares, 1), 1 / size + 2 * squares, -np.roll(squares, -1)])
        move = lagrangian.allowed(solve_banded((1, 1), bands, direction))
        gain = np.abs(dot(move, motion.inverse(direction))) @ np.diff(polygon.times)[1:]
        residual = max(1, 1 / (size * lagrangian.rates.min() ** 2)) * gain / (2 * polygon.scale)
        yield polygon, residual
        images = polygon.images.copy()
        images[1:-1] += move
        moved = Polygon(lagrangian, equalized(images), polygon)
        if step is None and (residual > 10 * least or moved.value > 1.01 * polygon.value):
            size, least = size / 2, np.inf
        else:
            polygon, least = moved, min(least, residual)
