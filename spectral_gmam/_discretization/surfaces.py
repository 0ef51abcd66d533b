"""Curved surfaces that neither drift nor noise leaves, such as the sphere of a spin.

Each fixed point on one has neighbours off it, which Newton's method would as soon find, and which
no path reaches. A pull towards the surface removes those, and changes nothing on it.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853
from scipy.linalg import null_space, qr

from .._symbolic.graph import Array, Expression, Node
from . import mobility
from .system import System

# The fit takes time as the sixth power of the components.
_MOST_COMPONENTS = 36
# Shares of the largest variance, singular value or coefficient, below which one counts as zero.
_SILENT, _ROUNDING = 1e-12, 1e-8
# The surface is sampled over this share of the scale, with orbits of this accuracy.
_REACH, _ACCURACY, _SURPLUS = 0.3, 1e-11, 8
# The pull is this many times the fastest rate, which may be one of leaving the surface.
_PULL = 3
# Orbits that need more steps have met an edge of the noise, which no quadric has.
_MOST_STEPS, _NEWTON_STEPS = 60, 40


class Surface(NamedTuple):
    """Where w·Qw = 0 for w = (1, components) and each of the symmetric ``forms`` Q.

    Their gradients have about unit length, and the pull has a ``rate``.
    """

    forms: Array
    rate: float

    def distances(self, components: Array) -> Array:
        padded = _padded(components)
        return np.einsum("...i,kij,...j->...k", padded, self.forms, padded)

    def nearest(self, components: Array) -> Array:
        """Move states, as (..., component), onto the surface."""
        for _ in range(_NEWTON_STEPS):
            gaps = self.distances(components)
            if not (np.abs(gaps).max(axis=-1) > _ACCURACY * np.abs(components).max(axis=-1)).any():
                break
            inverse = np.linalg.pinv(np.nan_to_num(_gradients(self.forms, components)))
            components = components - (inverse @ gaps[..., None])[..., 0]
        return components

    def pull(self, components: list[Node]) -> list[Expression]:
        """Return the drift towards the surface."""
        padded: list[Expression] = [1.0, *components]
        drift: list[Expression] = [0.0] * len(components)
        for form in self.forms.tolist():
            halves = [sum((q * w for q, w in zip(r, padded, strict=True) if q), 0.0) for r in form]
            gap = sum((half * w for half, w in zip(halves, padded, strict=True)), 0.0)
            drift = [d - 2 * self.rate * gap * h for d, h in zip(drift, halves[1:], strict=True)]
        return drift


def surface_through(system: System, state: Array, scale: float) -> Surface | None:
    """Return the intersection of quadrics that the noise explores from a state, if any."""
    trace = system.trace
    if system.sizes or not (trace.quadratic and 1 < system.size <= _MOST_COMPONENTS):
        return None
    if trace.additive or (states := _explored(system, state, scale)) is None:
        return None
    point = system.at(states).at_rest
    variances, drift = mobility.matrices(point), point.drift[:, None]
    motions = np.hstack([m / (np.abs(m).max() or 1) for m in (variances, drift)])
    if not np.isfinite(motions).all():
        return None
    origin = system.modes(state)
    forms = _kept((system.modes(states) - origin) / scale, system.modes(motions))
    rank = np.linalg.matrix_rank(variances, rtol=_ROUNDING, hermitian=True).max()
    # Only if the noise spans the surface do the samples pin it down. A flat one needs no pull.
    if len(forms) + rank != system.size or not forms[:, 1:, 1:].any():
        return None
    shift = np.block([[1, 0 * origin], [-origin[:, None] / scale, np.eye(system.size) / scale]])
    rate = np.abs(np.linalg.eigvals(np.nan_to_num(system.jacobians(states)))).max()
    return Surface(scale * shift.T @ forms @ shift, _PULL * float(rate))


def _explored(system: System, state: Array, scale: float) -> Array | None:
    """Follow the noise in random directions, if those that it leaves out turn on the way."""
    here = np.nan_to_num(mobility.matrices(system.at(state[None]).at_rest))
    variances, directions = np.linalg.eigh(here[0])
    if not (silent := directions[:, variances < _SILENT * variances[-1]]).size:
        return None
    shape = (2 * system.size + _SURPLUS, system.size)
    momenta = np.random.default_rng(0).standard_normal(shape) * _REACH * scale / variances[-1]
    momenta /= system.size**0.5

    def velocity(_: float, flat: Array) -> Array:
        kicks = system.at(flat.reshape(shape)).at_rest.mobility(momenta)
        # Bounded speeds keep the orbits finite, and on the same curves.
        sizes = np.linalg.norm(kicks, axis=1, keepdims=True)
        return np.nan_to_num(kicks / np.hypot(1, sizes / scale)).ravel()

    first = np.tile(state, shape[0])
    later = velocity(0, first + _REACH * velocity(0, first)).reshape(shape)
    if not np.abs(later @ silent).max() > _ROUNDING * np.abs(later).max():
        return None
    orbits = DOP853(velocity, 0, first, 1, rtol=_ACCURACY, atol=_ACCURACY * scale)
    for _ in range(_MOST_STEPS):
        if orbits.step() or orbits.status != "running":
            break
    return orbits.y.reshape(shape) if orbits.status == "finished" else None


def _kept(states: Array, motions: Array) -> Array:
    """Return the forms that vanish at 0, have a slope there, and that no motion changes.

    ``motions`` are (state, motion, component).
    """
    size = states.shape[1]
    first, second = (indices[1:] for indices in np.triu_indices(size + 1))
    products = _padded(states)[:, None, :, None] * np.insert(motions, 0, 0, axis=2)[:, :, None]
    rows = (products + products.swapaxes(2, 3))[:, :, first, second].reshape(-1, len(first))
    found = null_space(qr(rows, mode="r")[0][: rows.shape[1]], _ROUNDING).T
    mixing, slopes, _ = np.linalg.svd(found[:, :size])
    found = mixing.T[: np.count_nonzero(slopes > _ROUNDING**0.5)] @ found
    if len(found):
        # Elimination separates them, as into one form for each spin.
        found = np.linalg.solve(found[:, qr(found, pivoting=True)[2][: len(found)]], found)
    forms = np.zeros((len(found), size + 1, size + 1))
    forms[:, first, second] = found * (np.abs(found) > _ROUNDING)
    forms += forms.swapaxes(1, 2)
    return forms / np.linalg.norm(2 * forms[:, 0], axis=1)[:, None, None]


def _padded(components: Array) -> Array:
    return np.insert(components, 0, 1, axis=-1)


def _gradients(forms: Array, components: Array) -> Array:
    return 2 * np.einsum("kij,...j->...ki", forms[:, 1:], _padded(components))
