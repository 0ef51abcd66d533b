"""A user's function of the wavenumber, as factors on real modes."""

import inspect
from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._symbolic.graph import Array
from .line import Line

_ROUNDING = 1e-12


def _takes_each_axis(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0.0)
    except TypeError:
        return True
    except ValueError:
        pass  # A compiled function has no signature, and is taken for one of |k|.
    return False


@np.errstate(all="ignore")
def filter_parts(
    function: Callable[..., Any], lines: Sequence[Line], family: tuple[str, ...]
) -> dict[tuple[int, ...], Array]:
    """Return factors on the modes, by the axes along which they are then to be differentiated.

    A real mode holds both signs of a periodic wavenumber. So a part such as kx·ky, which is odd
    along two axes, is no factor alone.
    """
    ks = np.meshgrid(
        *(line.wavenumbers(f) for line, f in zip(lines, family, strict=True)), indexing="ij"
    )
    if not _takes_each_axis(function):
        return {(): _checked(function(np.sqrt(sum(k**2 for k in ks))))}
    rings = [index for index, name in enumerate(family) if name == "periodic"]
    signs = list(product(*((1, -1) if index in rings else (1,) for index in range(len(ks)))))
    try:
        values = {each: function(*(s * k for s, k in zip(each, ks, strict=True))) for each in signs}
    except TypeError as error:
        raise ProblemError(
            f"The function given to filter must take |k|, or {len(ks)} wavenumbers: {error}."
        ) from error
    for each in signs:
        opposite = tuple(-s if index in rings else s for index, s in enumerate(each))
        gap = np.abs(_checked(values[each]) - values[opposite]).max()
        if gap > _ROUNDING * np.abs(values[each]).max():
            raise ProblemError(
                "The function given to filter must be the same at k and at −k. Use np.abs, or dx "
                "for a factor i·k."
            )
    parts: dict[tuple[int, ...], Any] = {(): sum(values.values()) / len(signs)}
    for i, j in combinations(rings, 2):
        odd = sum(each[i] * each[j] * value for each, value in values.items()) / len(signs)
        if np.any(odd):
            parts[i, j] = -odd / np.where(ks[i] * ks[j] == 0, np.inf, ks[i] * ks[j])
    return parts


def _checked(factors: Any) -> Array:
    if np.iscomplexobj(factors) or not np.isfinite(factors).all():
        raise ProblemError(
            "The function given to filter must be real and finite at every wavenumber, 0 "
            "included. Use inverse_laplacian for 1/k², np.where(k > 0, ..., 0) for another "
            "division, and dx for i·k."
        )
    return np.asarray(factors)
