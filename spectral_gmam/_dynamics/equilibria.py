"""Fixed points of the drift, and their stability."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lstsq
from scipy.sparse.linalg import LinearOperator, gmres

from .._discretization.evaluation import Evaluation
from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._symbolic.graph import Array
from .stability import Spectrum, columns, orthonormal, spectrum, unit_rows

_DENSE, _MOST_ASSEMBLED = 200, 900
_NEWTON_STEPS, _ROUGH_STEPS = 60, 25
# Shares of the scale, for the steps of many states at once.
_LONGEST_STEP, _ROUGH_ACCURACY = 0.25, 1e-6
_NO_AXES = np.zeros(0, bool)


class Equilibrium:
    """A fixed point of one system, whose drift keeps the rows of ``conserved``.

    A ``flat`` one is the summit of a plateau. Its one unstable rate may be lost in rounding.
    """

    def __init__(self, system: System, state: Array, conserved: Array, flat: bool = False) -> None:
        self.system, self.state, self.conserved, self.flat = system, state, conserved, flat

    @cached_property
    def translations(self) -> Array:
        """Orthonormal zero modes along periodic axes, as rows."""
        longest = self.system.periods.max(initial=1e-300)
        floor = 1e-6 * np.linalg.norm(self.state) / longest
        return orthonormal(self.system.translations(self.state), floor)

    @cached_property
    def spectrum(self) -> Spectrum:
        return spectrum(self.system.at(self.state[None]).at_rest)

    def examined(self, system: System) -> Equilibrium:
        """Return the same state on more modes, with a thorough search for its instabilities."""
        state, conserved = (system.received(v, self.system) for v in (self.state, self.conserved))
        other = Equilibrium(system.moving(self.system.frame), state, conserved, self.flat)
        other.spectrum = spectrum(other.system.at(state[None]).at_rest, thorough=True)
        return other

    @property
    def eigenvalues(self) -> Array:
        """Those of the Jacobian, by falling real part. A large system gives its slow ones."""
        return self.spectrum.values

    @cached_property
    def neutral(self) -> Array:
        """Which eigenvalues are zero modes."""
        values, vectors = self.spectrum[:2]
        sizes = np.abs(values)
        typical = np.sort(sizes)[min(len(sizes) - 1, 4 * self.system.trace.count)]
        translating = np.linalg.norm(self.translations @ vectors, axis=0) > 0.999
        return (np.abs(values.real) <= 1e-9 * typical) | (translating & (sizes < 1e-2 * typical))

    @property
    def unstable(self) -> Array:
        return (self.eigenvalues.real > 0) & ~self.neutral

    @property
    def index(self) -> int:
        return 1 if self.flat else int(self.unstable.sum())

    @property
    def exit_direction(self) -> Array:
        """The most unstable eigenvector."""
        vector = self.spectrum.vectors[:, np.argmax(self.unstable)].real
        return vector / np.linalg.norm(vector)

    def unstable_direction(self, rng: np.random.Generator) -> Array:
        """Return a mixture of the unstable eigenvectors, led by the strongest."""
        vectors = self.spectrum.vectors[:, self.unstable]
        weights = rng.choice([-1, 1], self.index) * 0.5 ** np.arange(self.index)
        return (vectors.real + vectors.imag) @ weights


def comoving(system: System, states: Array, mobile: Array) -> System:
    """Return the frame, free along the ``mobile`` axes, in which some states change least."""
    if not mobile.any():
        return system
    slopes = system.translations(states)[mobile].reshape(mobile.sum(), -1)
    floor = 1e-12 * np.sum(states**2) / system.periods.max() ** 2 + 1e-300
    frame = system.frame.copy()
    frame[mobile] -= np.linalg.solve(
        slopes @ slopes.T + floor * np.eye(len(slopes)), slopes @ system.drift(states).ravel()
    )
    return system.moving(frame)


def refine(
    system: System,
    guess: Array,
    scale: float,
    conserved: Array,
    radius: float = np.inf,
    mobile: Array = _NO_AXES,
) -> Equilibrium | None:
    """Run Newton's method, and give up if it strays further than ``radius``.

    Steps are orthogonal to the rows of ``conserved`` and to translations, so they neither change
    a conserved quantity nor drift along a zero mode. ``scale`` is a typical distance. Along the
    ``mobile`` axes the state may travel, and is then fixed in the frame of the system returned.
    """

    def at(state: Array) -> Evaluation:
        return comoving(system, state[None], mobile).at(state[None]).at_rest

    point, previous = at(guess), np.inf
    for _ in range(_NEWTON_STEPS):
        drift, found = point.drift[0], Equilibrium(point.system, point.states[0], conserved)
        if not drift.any():
            return found
        if not np.isfinite(drift).all():
            return None
        try:
            step, rates = _newton_step(point, drift, conserved, found.translations)
        except (np.linalg.LinAlgError, ValueError):
            return None
        size, merit = float(np.linalg.norm(step)), np.linalg.norm(drift / rates)
        reference = scale + float(np.linalg.norm(found.state))
        # Rounding errors set a floor, which is high where the Jacobian is nearly singular.
        stalled = size > 0.5 * previous and merit < 1e-13 * reference
        if stalled or (size < 1e-9 * reference and merit < 1e-7 * reference):
            state = found.state if stalled else found.state + step
            still = (
                point.system is system
                or np.linalg.norm(system.drift(state) / rates) < 1e-9 * reference
            )
            return Equilibrium(system if still else at(state).system, state, conserved)
        previous, length = size, min(1.0, 0.5 * reference / (size + 1e-300))
        for _ in range(8):
            point = at(found.state + length * step)
            # A small rise is allowed, since the way to a flat saddle is a curved valley.
            if np.linalg.norm(point.drift[0] / rates) < max(float(merit), 1e-4 * reference):
                break
            length *= 0.4
        else:
            return None
        if np.linalg.norm(point.states[0] - guess) > radius:
            return None
    return None


def refine_all(system: System, guesses: Array, scale: float, conserved: Array) -> Array:
    """Run Newton's method roughly from many states of a small system. Failures give NaN."""
    found, rows, states = np.full_like(guesses, np.nan), np.arange(len(guesses)), guesses
    for _ in range(_ROUGH_STEPS):
        jacobians, drifts = system.jacobians(states), system.drift(states)
        size = np.abs(jacobians).max(axis=(1, 2), keepdims=True)
        jacobians = jacobians + size * (conserved.T @ conserved + 1e-13 * np.eye(system.size))
        alive = np.isfinite(size.ravel() + drifts.sum(axis=1)) & (size.ravel() > 0)
        steps = -np.linalg.solve(jacobians[alive], drifts[alive, :, None])[..., 0]
        lengths = np.linalg.norm(steps, axis=1) / scale
        states = states[alive] + steps / np.maximum(1, lengths / _LONGEST_STEP)[:, None]
        done = lengths < _ROUGH_ACCURACY
        found[rows[alive][done]] = states[done]
        rows, states = rows[alive][~done], states[~done]
        if not len(rows):
            break
    return found


def _newton_step(
    point: Evaluation, drift: Array, conserved: Array, slides: Array
) -> tuple[Array, Array]:
    """Return the step, and the rates by which residuals are weighed."""
    size, fixed = len(drift), np.vstack([conserved, slides])
    if size <= _DENSE:
        matrix = columns(point, np.eye(size))
        matrix = matrix - slides.T @ (slides @ matrix)
        rates = np.linalg.norm(matrix, axis=1)
        rates = np.maximum(
            rates, 1e-3 * np.sort(rates)[min(size - 1, 4 * point.system.trace.count)]
        )
        rates[rates == 0] = 1
        target = np.concatenate([(slides @ drift @ slides - drift) / rates, np.zeros(len(fixed))])
        stacked = np.vstack([matrix / rates[:, None], fixed])
        return lstsq(stacked, target, cond=1e-11, lapack_driver="gelsy")[0], rates

    rates = Lagrangian(point.system, point.states).rates
    pinning = np.sort(rates)[4]
    rates, count = np.maximum(rates, 1e-3 * pinning), 0
    while True:
        step, solved = _iterative_step(point, drift, fixed, rates, pinning, count)
        # Where advection outweighs damping, the diagonal is no guide, and more must be assembled.
        if solved or count >= min(size, _MOST_ASSEMBLED):
            return step - (fixed @ step) @ fixed, rates
        count = 3 * count or _DENSE // 2


def _iterative_step(
    point: Evaluation, drift: Array, fixed: Array, rates: Array, pinning: float, count: int
) -> tuple[Array, bool]:
    """Run GMRES, preconditioned by the matrix on ``count`` modes and by the rates on the rest.

    Giving the ``fixed`` directions the rate ``pinning`` makes the matrix regular.
    """
    # The slowest modes need not be the ones that matter, as when a mobility damps short waves.
    orders = [np.argsort(key, kind="stable") for key in (rates, point.system.ranks)]
    chosen = np.union1d(*(order[:count] for order in orders))
    block = columns(point, unit_rows(chosen, len(drift)))[chosen] if count else np.zeros((0, 0))
    block = block - pinning * fixed[:, chosen].T @ fixed[:, chosen]
    inverse = np.linalg.inv(block - 1e-11 * np.diag(rates[chosen])) * rates[chosen]

    def precondition(v: Array) -> Array:
        u = -v
        u[chosen] = inverse @ v[chosen]
        return u

    def apply(v: Array) -> Array:
        u = precondition(v)
        return (point.jacobian(u[None])[0] - pinning * (fixed @ u) @ fixed) / rates

    operator = LinearOperator((len(drift),) * 2, apply, dtype=float)
    solution, failure = gmres(operator, -drift / rates, rtol=1e-6, restart=60, maxiter=1)
    return precondition(solution), not failure
