"""The relaxation of the simplified geometric minimum action method, on equally spaced images.

The descent direction μ⁻¹θ̃′ + (DR)ᵀθ − LR − L²φ is evaluated on a staggered grid, where it is
exactly minus the gradient of the midpoint action. A step multiplies it by (1/g − μ⁻²∂ₛ²)⁻¹,
with g = (1 − exp(−L²h))/L² the ETD factor. In this incremental form the step vanishes with the
gradient, so the converged path does not depend on h.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from .._discretization.lagrangian import Lagrangian
from .._discretization.legendre import Motion
from .._discretization.system import dot
from .._symbolic.graph import Array
from .elements import Path, envelope
from .functional import Action
from .hessian import Damping, Hessian, Indefinite
from .linearization import Linearization, soft_directions

_COUPLED_RANK = 16
_MEMORY = 12
_CYCLE = 60


class Polygon:
    """Images joined by straight segments, with the midpoint rule for their geometric action."""

    motion: Motion

    def __init__(
        self, lagrangian: Lagrangian, images: Array, near: "Polygon | None" = None
    ) -> None:
        self.lagrangian, self.images = lagrangian, images
        self.chords = images[1:] - images[:-1]
        middles = self.chords * 0.5
        middles += images[:-1]
        guess = near.motion.momenta if near else None
        self.motion, speeds = lagrangian.geometric(middles, self.chords, guess)
        self.speeds = np.maximum(speeds, 1e-12 * speeds.max() + 1e-150)
        total = float(np.vdot(self.motion.momenta, self.chords))
        self.value = total if np.isfinite(total + self.speeds[0]) else np.inf

    @cached_property
    def lengths(self) -> Array:
        return np.sqrt(dot(self.chords, self.chords))

    @cached_property
    def scale(self) -> float:
        """What errors are relative to: the action, unless that vanishes."""
        effort = float(self.speeds @ self.lengths**2) / self.lagrangian.noise_scale
        return max(self.value, 1e-6 * effort, 1e-300)

    @cached_property
    def gradient(self) -> Array:
        """The derivative of the action by the inner images."""
        momenta, pushes = (
            self.motion.momenta,
            self.motion.point.force * (0.5 / self.speeds[:, None]),
        )
        gradient = momenta[:-1] - momenta[1:]
        gradient -= pushes[:-1]
        gradient -= pushes[1:]
        return gradient

    @cached_property
    def times(self) -> Array:
        """When each image is passed. A segment across a fixed point gets a finite time."""
        steps = np.exp(-envelope(np.log(self.speeds), np.log(4)))
        return np.concatenate([[0.0], np.cumsum(np.minimum(steps, 1e4 * np.median(steps)))])


def equalized(images: Array, number: int | None = None) -> Array:
    """Return ``number`` images equally spaced along a polygon."""
    chords = images[1:] - images[:-1]
    lengths = np.concatenate([[0.0], np.cumsum(np.sqrt(dot(chords, chords)))])
    targets = np.arange(number or len(images)) * (lengths[-1] / ((number or len(images)) - 1))
    places = np.interp(targets, lengths, np.arange(len(images)))
    left = np.minimum(places.astype(int), len(images) - 2)
    spaced = chords[left]
    spaced *= (places - left)[:, None]
    spaced += images[left]
    spaced[0], spaced[-1] = images[0], images[-1]
    return spaced


def normal_part(vectors: Array, tangents: Array) -> Array:
    along = tangents * (dot(vectors, tangents) / dot(tangents, tangents))[:, None]
    return np.subtract(vectors, along, out=along)


def etd_factors(eigenvalues: Array, step: float | Array) -> Array:
    """Return g = (1 − exp(−L²h))/L², which is h on the kernel of L."""
    return step * exprel(-(eigenvalues**2) * step)


def implicit_step(polygon: Polygon, factors: Array, lumped: bool) -> Callable[[Array], Array]:
    """Factor μ(1/g − μ⁻²∂ₛ²) for all modes in one LAPACK call, and return its inverse.

    Unless ``lumped``, 1/g is averaged over each segment, as in the midpoint action itself.
    """
    speeds = polygon.speeds
    inner, couplings = speeds[:-1] + speeds[1:], np.append(-speeds[1:-1], 0)
    if lumped:
        diagonal = np.multiply.outer(1 / factors, 2 / inner) + inner
        off = np.tile(couplings, len(factors))
    else:
        steps = np.diff(polygon.times) / 4
        diagonal = np.multiply.outer(1 / factors, 1.05 * (steps[:-1] + steps[1:])) + inner
        off = (np.multiply.outer(1 / factors, np.append(steps[1:-1], 0)) + couplings).ravel()
    d, e, _ = lapack.dpttrf(diagonal.ravel(), off[:-1], overwrite_d=1, overwrite_e=1)
    variances, allowed = polygon.lagrangian.variances, polygon.lagrangian.allowed

    def solve(forces: Array) -> Array:
        solved = lapack.dpttrs(d, e, allowed(forces).T.flatten(), overwrite_b=1)[0]
        return allowed(np.multiply(solved.reshape(diagonal.shape).T, variances, order="C"))

    return solve


def plain(polygon: Polygon, step: float) -> Iterator[tuple[Polygon, float]]:
    """Yield the iterates of the fixed-step scheme, each with its predicted relative gain."""
    lagrangian = polygon.lagrangian
    factors = etd_factors(lagrangian.system.eigenvalues, step)
    # A short step gains little however far the path is from converged, so scale that out.
    shortness = max(1.0, 1 / (step * lagrangian.rates.min() ** 2))
    solve, factored = implicit_step(polygon, factors, lumped=True), polygon.speeds
    while polygon.value < np.inf:
        # The converged path does not depend on this matrix, so it may lag a little.
        if np.abs(polygon.speeds / factored - 1).max() > 0.1:
            solve, factored = implicit_step(polygon, factors, lumped=True), polygon.speeds
        # Forces along the path would fight the reparametrization, at a balance that h sets.
        normal = normal_part(polygon.gradient, polygon.chords[:-1] + polygon.chords[1:])
        move = solve(normal)
        yield polygon, shortness * float(np.vdot(move, normal)) / (2 * polygon.scale)
        images = polygon.images.copy()
        images[1:-1] -= move
        polygon = Polygon(lagrangian, equalized(images), polygon)


def accelerated(polygon: Polygon) -> Iterator[tuple[Polygon, float]]:
    """Yield iterates of L-BFGS with the relaxation step as its preconditioner.

    The step size is that at which the explicit part R is stable, mode by mode. A soft penalty
    stands in for reparametrization, which would spoil the secant pairs.
    """
    lagrangian = polygon.lagrangian
    rates = np.maximum(lagrangian.remainder_rates, 0.1 * lagrangian.rates.min())
    factors = etd_factors(lagrangian.system.eigenvalues, 1 / rates**2)
    for cycle in count():
        before, precondition = polygon, implicit_step(polygon, factors, lumped=False)
        if cycle:
            precondition = _coupled(polygon, precondition)
        for polygon, residual in _cycle(before, precondition):
            yield polygon, residual
        if np.ptp(polygon.lengths) > 0.5 * polygon.lengths.mean():
            spaced = Polygon(lagrangian, equalized(polygon.images), polygon)
            polygon = spaced if spaced.value < np.inf else polygon
        if polygon is before and cycle:
            return


def _coupled(polygon: Polygon, modewise: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Make R implicit on a few directions: where it cancels L, the plain step is far too short."""
    action = Action(
        polygon.lagrangian, Path(polygon.images, np.diff(polygon.times)), polygon.motion.momenta
    )
    terms = Linearization(action, soft_directions(action, _COUPLED_RANK), timed=False)
    terms.modewise = lambda forces: np.pad(
        modewise(forces[1:-1]) / polygon.lagrangian.variances, ((1, 1), (0, 0))
    )
    try:
        hessian = Hessian(terms, Damping(False, 1e-2), None)
    except Indefinite:
        return modewise
    return lambda forces: hessian.precondition(np.pad(forces, ((1, 1), (0, 0))))[1:-1]


def _cycle(
    polygon: Polygon, precondition: Callable[[Array], Array]
) -> Iterator[tuple[Polygon, float]]:
    lagrangian = polygon.lagrangian
    springs = (polygon.speeds + polygon.speeds.mean()) / lagrangian.noise_scale

    def strains(trial: Polygon) -> Array:
        return trial.lengths - (springs @ trial.lengths) / springs.sum()

    def objective(trial: Polygon) -> float:
        return trial.value + float(springs @ strains(trial) ** 2) / 2

    def slope(trial: Polygon) -> Array:
        tension = trial.chords * (springs * strains(trial) / (trial.lengths + 1e-300))[:, None]
        return trial.gradient + tension[:-1] - tension[1:]

    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    value, gradient, scaling = objective(polygon), slope(polygon), 1.0
    for _ in range(_CYCLE):
        direction, weights = -gradient, []
        for s, y, inverse in reversed(pairs):
            weights.append(inverse * np.vdot(s, direction))
            direction -= weights[-1] * y
        direction = scaling * precondition(direction)
        for (s, y, inverse), weight in zip(pairs, reversed(weights), strict=True):
            direction += (weight - inverse * np.vdot(y, direction)) * s
        descent = float(np.vdot(direction, gradient))
        yield polygon, -descent / (2 * polygon.scale)
        reach = np.sqrt(dot(direction, direction).max()) / polygon.lengths.sum()
        length = min(1.0, 0.1 / (reach + 1e-300))
        for _ in range(12):
            images = polygon.images.copy()
            images[1:-1] += length * direction
            trial = Polygon(lagrangian, images, polygon)
            lower = objective(trial)
            if lower < value + 1e-4 * length * descent:
                break
            length *= 0.3
        else:
            return
        change = slope(trial) - gradient
        curvature = length * float(np.vdot(direction, change))
        if curvature > 0:
            pairs.append((length * direction, change, 1 / curvature))
            scaling = curvature / float(np.vdot(change, precondition(change)))
        polygon, value, gradient = trial, lower, gradient + change
