"""Periodic orbits of the drift, and their stability."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_bvp
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import expm
from scipy.spatial import KDTree

from .._discretization.space import dot
from .._discretization.system import System
from .._symbolic.graph import Array
from .polylines import arc_lengths
from .stability import orthonormal

# The residual of the collocation. The states themselves are a hundred times more accurate.
_RESIDUAL = 1e-6
# A loop that needs more nodes than give so many entries is taken for no cycle.
_FIRST_NODES, _MOST_NODES, _MOST_ENTRIES = 60, (500, 20_000), 1e6
# An orbit closes if its gap is below this share of its extent.
_GAP = 0.3
# A loop that shrinks below this share of its guess has collapsed on a fixed point.
_COLLAPSED = 1e-2
# A multiplier whose logarithm is below this is neutral.
_NEUTRAL = 1e-4
_SAMPLES, _LONGEST_LOOP = 400, 2000


class Cycle:
    """The orbit through ``states`` at ``times``, from 0 to its period."""

    def __init__(self, system: System, times: Array, states: Array, conserved: Array) -> None:
        self.system, self.times, self.states, self.conserved = system, times, states, conserved
        self.period = float(times[-1])
        self._curve = CubicHermiteSpline(times, states, system.drift(states))

    def __call__(self, times: Array | float) -> Array:
        return self._curve(np.mod(times, self.period))

    @property
    def state(self) -> Array:
        return self.states[0]

    @cached_property
    def _samples(self) -> tuple[Array, KDTree]:
        lengths = arc_lengths(self.states)
        times = np.interp(
            np.linspace(0, lengths[-1], _SAMPLES, endpoint=False), lengths, self.times
        )
        return times, KDTree(self(times))

    def nearest(self, states: Array) -> tuple[Array, Array]:
        """Return when the cycle comes nearest to each state, and how near."""
        known, tree = self._samples
        times = known[tree.query(states)[1]]
        for _ in range(4):
            slopes = self._curve(np.mod(times, self.period), 1)
            shifts = dot(states - self(times), slopes) / dot(slopes, slopes)
            times = times + np.clip(shifts, -self.period / _FIRST_NODES, self.period / _FIRST_NODES)
        return np.mod(times, self.period), np.linalg.norm(states - self(times), axis=-1)

    def shifted(self, time: float) -> Cycle:
        """Return the same cycle, beginning so much later."""
        times = np.sort(np.mod(self.times[:-1] - time, self.period))
        inner = times[(times > 1e-9 * self.period) & (times < (1 - 1e-9) * self.period)]
        times = np.concatenate([[0], inner, [self.period]])
        return Cycle(self.system, times, self(times + time), self.conserved)

    @cached_property
    def _floquet(self) -> tuple[Array, Array]:
        """Multiply up the monodromy, by a scheme of order 4 that stiffness cannot upset."""
        steps, root = np.diff(self.times), 3**0.5 / 6
        early, late = (
            self.system.jacobians(self(self.times[:-1] + share * steps)) * steps[:, None, None]
            for share in (0.5 - root, 0.5 + root)
        )
        mean, change = (early + late) / 4, root * (late - early)
        monodromy = np.eye(self.system.size)
        for factor in expm(mean + change) @ expm(mean - change):
            monodromy = factor @ monodromy
        values, vectors = np.linalg.eig(monodromy)
        order = np.argsort(-np.abs(values), kind="stable")
        return values[order], vectors[:, order]

    @property
    def multipliers(self) -> Array:
        """By falling modulus. One is 1, for the motion along the cycle."""
        return self._floquet[0]

    @cached_property
    def exponents(self) -> Array:
        """The rates of growth across the cycle, without the neutral ones."""
        logarithms = np.log(np.abs(self.multipliers) + 1e-16)
        across = np.delete(logarithms, np.abs(self.multipliers - 1).argmin())
        return across[np.abs(across) > _NEUTRAL] / self.period

    @property
    def isolated(self) -> bool:
        """Whether only symmetries and conserved quantities make others beside it."""
        explained = 1 + len(self.conserved) + len(self.system.periods)
        return len(self.exponents) + explained >= self.system.size

    @property
    def index(self) -> int:
        return int((self.exponents > 0).sum())

    @property
    def exit_direction(self) -> Array:
        """The most unstable direction at the first state, less what only shifts the phase."""
        vector, along = self._floquet[1][:, 0].real, self.system.drift(self.state)
        vector = vector - along * (vector @ along) / (along @ along)
        return vector / np.linalg.norm(vector)


def refined_cycle(system: System, times: Array, states: Array, conserved: Array) -> Cycle | None:
    """Solve for the cycle near a loop by collocation. Its first state stays abreast of the loop's.

    Each conserved quantity and each translation is held by one equation, and an artificial drift
    along it, which comes out as zero, keeps the unknowns as many.
    """
    extent = float(np.linalg.norm(np.ptp(states, axis=0)))
    origin, period = states[0], times[-1] - times[0]
    shares = (times - times[0]) / period
    along = shares + arc_lengths(states) / arc_lengths(states)[-1]
    mesh = np.interp(
        np.linspace(0, 2, max(_FIRST_NODES, min(len(times), 5 * _FIRST_NODES))), along, shares
    )
    closed = states - np.outer(shares, states[-1] - origin) - origin
    guess = np.array([np.interp(mesh, shares, column) for column in closed.T]) / extent
    velocity = system.drift(origin) / np.linalg.norm(system.drift(origin))
    slides = system.translations(origin) * system.periods[:, None] / extent
    slides = orthonormal(slides - np.outer(slides @ velocity, velocity), _COLLAPSED)
    held = np.vstack([conserved, slides])
    pace = period / extent

    def field(mesh: Array, y: Array, p: Array) -> Array:
        return (p[0] * pace * system.drift(origin + extent * y.T) + p[1:] @ held).T

    def slopes(mesh: Array, y: Array, p: Array) -> tuple[Array, Array]:
        at = origin + extent * y.T
        by_p = np.concatenate(
            [pace * system.drift(at).T[:, None], np.tile(held.T[..., None], len(at))], 1
        )
        return p[0] * period * system.jacobians(at).transpose(1, 2, 0), by_p

    def ends(first: Array, last: Array, p: Array) -> Array:
        return np.concatenate([last - first, [velocity @ first], held @ first])

    most = int(np.clip(_MOST_ENTRIES / system.size**2, *_MOST_NODES))
    options = {"p": np.append(1, np.zeros(len(held))), "fun_jac": slopes, "max_nodes": most}
    # A rough solve first: a poor guess would otherwise be refined for long before it is given up.
    found = solve_bvp(
        field, ends, mesh, guess, tol=1e-2, **options | {"max_nodes": min(most, 8 * len(mesh))}
    )
    if not (found.success and found.p[0] > 0 and np.ptp(found.y, axis=1).max() > _COLLAPSED):
        return None
    found = solve_bvp(field, ends, found.x, found.y, tol=_RESIDUAL, **options | {"p": found.p})
    if not found.success or np.abs(found.p[1:]).max(initial=0) > _NEUTRAL:
        return None
    cycle = Cycle(system, found.x * found.p[0] * period, origin + extent * found.y.T, conserved)
    return cycle if np.ptp(found.y, axis=1).max() > _COLLAPSED else None


class Loop(NamedTuple):
    """A curve up to a return, where its ``gap`` is relative to its extent."""

    times: Array
    states: Array
    gap: float


def loop_from(times: Array, states: Array) -> Loop | None:
    """Return a curve up to its first return."""
    heights = (states - states[0]) @ (states[min(1, len(states) - 1)] - states[0])
    before = 1 + np.flatnonzero((heights[1:-1] < 0) & (heights[2:] >= 0))
    if not len(before):
        return None
    shares = heights[before] / (heights[before] - heights[before + 1])
    lasts = states[before] + shares[:, None] * (states[before + 1] - states[before])
    ranges = np.maximum.accumulate(states) - np.minimum.accumulate(states)
    gaps = np.linalg.norm(lasts - states[0], axis=1) / np.linalg.norm(ranges[before], axis=1)
    if not gaps.min() <= _GAP:
        return None
    # A cycle of two loops nearly closes after one, but one that is merely left does no better
    # later.
    first = int(np.argmax(gaps <= (_GAP if gaps.min() > 1e-3 else 1e-2)))
    count = before[first] + 1
    time = times[count - 1] + shares[first] * (times[count] - times[count - 1])
    return Loop(
        np.append(times[:count], time), np.vstack([states[:count], lasts[first]]), gaps[first]
    )


def loops_along(times: Array, states: Array, tries: int) -> list[Loop]:
    """Return in order the loops that begin at some places, evenly spaced along a curve."""
    lengths = arc_lengths(states)
    firsts = np.searchsorted(lengths, np.linspace(0, lengths[-1], tries, endpoint=False))
    parts = (slice(first, first + _LONGEST_LOOP) for first in np.unique(firsts))
    return list(filter(None, (loop_from(times[part], states[part]) for part in parts)))
