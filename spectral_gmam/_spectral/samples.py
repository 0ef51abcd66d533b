"""Functions known only by their values on the points a user sees."""

from typing import Any

import numpy as np
from scipy import fft
from scipy.interpolate import BarycentricInterpolator, PchipInterpolator, make_interp_spline

from .._symbolic.graph import Array
from .line import Line, along
from .polynomial import PolynomialLine
from .trigonometric import CosineLine, FourierLine

_RESOLVED = 1e-7


def _tail(spectrum: Array) -> float:
    size = np.abs(spectrum).reshape(-1, spectrum.shape[-1]).max(axis=0)
    return float(size[-max(2, len(size) // 8) :].max() / (size.max() or 1))


def family_of(axis: Any, values: Array, index: int) -> str:
    """Tell whether values along a reflecting axis are a cosine or a sine series."""
    line = axis._line
    if not issubclass(line, CosineLine) or values.shape[index] == 1:
        return line.general
    values = np.moveaxis(values, index, -1)
    tails = {"even": _tail(fft.dct(values)), "odd": _tail(fft.dst(values))}
    other = "odd" if line.native == "even" else "even"
    return other if tails[other] < 0.3 * tails[line.native] else line.native


def interpolation(axis: Any, points: Array) -> Array:
    """Return the matrix from values at an axis's own points to values at ``points``."""
    if axis._main._line is not PolynomialLine:
        # Equally spaced values of a function that may obey any conditions.
        return make_interp_spline(axis._points, np.eye(axis.n), k=min(7, axis.n - 1))(points).T
    weights = (-1.0) ** np.arange(axis.n)
    weights[[0, -1]] /= 2
    return BarycentricInterpolator(axis._points, np.eye(axis.n), wi=weights)(points).T


def interpolate(axis: Any, values: Array, index: int, points: Array) -> Array:
    """Evaluate at ``points`` the function that has ``values`` on the axis's own points.

    A resolved function is summed as a series. Any other would ring, and gets a spline; if that
    overshoots too, as on a mask, it gets a monotone one.
    """
    if values.shape[index] == 1:
        return values
    moved, axis = np.moveaxis(values, index, -1), axis._main
    if axis._line is PolynomialLine:
        if _tail(fft.dct(moved, type=1)) < _RESOLVED**0.5:
            return along(interpolation(axis, points), values, index)
    else:
        line: Line = axis._line(axis, axis.n, axis.n)
        family = family_of(axis, values, index)
        modes = along(line.synthesis(family, transposed=True), moved, -1)
        if _tail(modes) < _RESOLVED:
            blocks = np.array_split(points, -(-len(points) // 512))
            parts = [modes @ line.evaluation(family, block) for block in blocks]
            return np.moveaxis(np.concatenate(parts, axis=-1), -1, index)
    periodic = axis._line is FourierLine
    return np.moveaxis(
        spline(axis._points, moved, points, axis.bounds if periodic else None), -1, index
    )


def spline(known: Array, values: Array, points: Array, period: Any = None) -> Array:
    """Interpolate along the last axis without ringing. ``period`` is a pair of bounds."""
    if period is not None:
        length = period[1] - period[0]
        known = np.concatenate([known - length, known, known + length])
        values = np.concatenate([values] * 3, axis=-1)
    smooth = make_interp_spline(known, values, k=min(7, len(known) - 1), axis=-1)(points)
    monotone = PchipInterpolator(known, values, axis=-1)(points)
    return smooth if np.abs(smooth - monotone).max() <= 0.03 * np.ptp(values) else monotone


def needed_size(axis: Any, values: Array, index: int, allowed: float) -> int:
    """Return how many points along an axis leave a root-mean-square error below ``allowed``."""
    if values.shape[index] == 1:
        return 0
    moved, axis = np.moveaxis(values, index, -1), axis._main
    if axis._line is FourierLine:
        power = 2 * np.abs(fft.rfft(moved, norm="ortho")) ** 2
    elif axis._line is PolynomialLine:
        power = fft.dct(moved, type=1) ** 2 / (2 * axis.n)
    else:
        power = (fft.dst if family_of(axis, values, index) == "odd" else fft.dct)(
            moved, norm="ortho"
        ) ** 2
    power = power.reshape(-1, power.shape[-1]).mean(axis=0) / axis.n
    count = int((np.cumsum(power[::-1]) > allowed**2).sum())
    return min(axis.n, 2 * count if axis._line is FourierLine else count + 1)
