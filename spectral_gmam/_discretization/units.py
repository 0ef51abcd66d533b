"""A unit for each component, so that no solver sees the user's."""

import numpy as np

from .._symbolic.graph import Array
from .system import System

# Solvers cope with components that differ by less than this, so those stay as they are.
_ALIKE = 4
_PROBES = 3
# A long chain passes the noise on one link a round. Further rounds would only inflate its loops.
_SPARE_ROUNDS = 1


def units_of(system: System, states: Array) -> Array:
    """Return powers of 2 that follow how far the noise moves each component near some states.

    A change of the user's units changes them alike, so the dimensionless problem stays the same.
    """
    count = system.trace.count
    point = system.at(states).at_rest
    smooth = np.random.default_rng(0).uniform(0.5, 1, (_PROBES, *system.shape[1:]))
    smooth = smooth * (system.mode_numbers.sum(axis=0)[0] <= 2)
    probes = np.einsum("cd,p...->cpd...", np.eye(count), smooth)
    directions = system.vectors(probes).reshape(count * _PROBES, 1, system.size)

    def strengths(responses: Array) -> Array:
        """Return how strongly each column's component drives each row's."""
        modes = np.abs(np.nan_to_num(system.modes(responses), posinf=0, neginf=0))
        return modes.reshape(count, -1, count, smooth[0].size).max(axis=(1, 3)).T

    couplings = strengths(point.jacobian(directions))
    sizes = np.sqrt(np.diag(strengths(point.mobility(directions))))
    # A component keeps what it receives for as long as its own rate, or its exchanges, allow.
    rates = np.sqrt(couplings * couplings.T).max(axis=1)
    slowest = rates[rates > 0].min(initial=np.inf)
    rates = np.where(rates > 0, rates, slowest if slowest < np.inf else 1.0)
    spare = _SPARE_ROUNDS
    for _ in range(count):
        if (spare := spare - sizes.all()) < 0:
            break
        sizes = np.maximum(sizes, (couplings * sizes).max(axis=1) / rates)
    # What the noise never reaches has only its own values to go by.
    values = np.abs(system.modes(states)).reshape(len(states), count, -1).max(axis=(0, 2))
    known = (sizes > 0) & (values > 0)
    if known.any():
        sizes = np.where(sizes > 0, sizes, values * np.median(sizes[known] / values[known]))
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
    if sizes.max() < _ALIKE * sizes.min():
        return np.ones(count)
    return 2.0 ** np.round(np.log2(sizes / np.median(sizes)))
