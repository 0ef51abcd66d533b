"""Linear quantities that do not change."""

import numpy as np
from scipy.linalg import null_space

from .._symbolic.graph import Array
from .system import System

_CANDIDATES = 64
# States are drawn within this share of the scale, and this many more than there are unknowns.
_NEARBY, _SURPLUS = 0.05, 8
_ROUNDING = 1e-12
# A direction counts as reached once this share of a drift lies along it.
_REACHED = 1e-10


def _changes(system: System, states: Array, noisy: bool, rng: np.random.Generator) -> Array:
    """Return as rows the drift at some states, and if ``noisy``, kicks of the noise there."""
    point = system.at(states).at_rest
    blocks = [point.velocity]
    if noisy:
        blocks.append(point.mobility(rng.standard_normal(states.shape)))
    blocks = [block[np.isfinite(block).all(axis=1)] for block in blocks]
    return np.vstack([block / (np.abs(block).max(initial=0) or 1) for block in blocks])


def conserved_directions(system: System, state: Array, scale: float, noisy: bool) -> Array:
    """Return as orthonormal rows the linear quantities that the drift, and noise if so, keep."""
    rng = np.random.default_rng(0)
    whole = system.rotation is not None or not system.sizes
    candidates = np.argsort(system.ranks, kind="stable")[: None if whole else _CANDIDATES]
    offsets = rng.standard_normal((len(candidates) + _SURPLUS, system.size)) / system.size**0.5
    rows = _changes(system, state + _NEARBY * scale * offsets, noisy, rng)[:, candidates]
    if len(rows) < len(candidates):
        return np.zeros((0, system.size))
    _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
    kept = np.zeros((int((sizes < _ROUNDING).sum()), system.size))
    kept[:, candidates] = vectors[sizes < _ROUNDING]
    return kept


def unreached_directions(system: System, ends: Array) -> Array:
    """Return as orthonormal rows the directions in which no path between two states can move.

    They are normal to the least flat subspace through both that drift and noise do not leave, as
    when all share a symmetry.
    """
    rng, chord = np.random.default_rng(0), ends[1] - ends[0]
    scale = float(np.linalg.norm(chord)) or 1.0
    span = chord[None] / scale
    while len(span) < system.size:
        count = 2 * len(span) + _SURPLUS
        offsets = rng.standard_normal((count, len(span))) @ span / len(span) ** 0.5
        states = ends[0] + rng.random((count, 1)) * chord + _NEARBY * scale * offsets
        rows = np.vstack([span, _changes(system, states, True, rng)])
        _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
        if (sizes > _REACHED).sum() <= len(span):
            return null_space(span).T if len(rows) > 2 * len(span) else span[:0]
        span = vectors[sizes > _REACHED]
    return span[:0]
