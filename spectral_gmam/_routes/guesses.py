"""First guesses at a path: the user's, a bent line, or a front."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.system import System
from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._dynamics.setting import ROUGH
from .._errors import ProblemError
from .._relaxation import strings
from .._relaxation.polygon import Polygon
from .._spectral.grid import Grid
from .._symbolic.graph import Array, Linear
from .route import Route, Warm
from .sampling import sampled
from .transition import Transition

IMAGES = 33
_FEW, _LARGE, _MOST_DIAGONALIZED = 8, 4, 1000
# Sideways pushes, relative to the distance between the ends.
_BEND, _NUDGE = 0.25, 0.02


class Guess(NamedTuple):
    """Grid values from start to end, with their times if they come from an earlier result."""

    values: Array
    times: Array | None = None
    warm: Warm | None = None


def guess_from(model: Model, route: Route) -> Guess:
    """Return a route as the guess for a like problem."""
    images = sampled(route, None, timed=False)[0]
    return Guess(model.samples.values(images.states, route.system), images.times, route.warm)


def line(states: Array, count: int) -> Array:
    """Return images on the straight line from the first of some states to the last."""
    return np.linspace(states[0], states[-1], count)


def polygons(
    transition: Transition,
    guess: Guess | None,
    rng: np.random.Generator,
    count: int = IMAGES,
    system: System | None = None,
) -> list[Polygon]:
    """Return the straight line bent to either side, or the user's path nudged to one."""
    model, system = transition.model, system or transition.first_system
    if guess is None:
        images = line(transition.states(system), count)
    else:
        sizes = model.resolving(guess.values, ROUGH * transition.spread)
        system = model.system(model.rung(sizes, system.sizes))
        images = equalized(model.vectors(guess.values, system), count)
    direction = smooth_direction(system, images[len(images) // 2], rng, 4)
    if guess is not None:
        # A given path that already leaves the straight line has chosen its side.
        offsets = images - line(images, count)
        straight = np.linalg.norm(offsets, axis=1).max() < _NUDGE * transition.scale
        return [bent(transition, system, images, direction, _BEND if straight else _NUDGE)]
    first, mirrored = (
        bent(transition, system, images, sign * direction, _BEND) for sign in (1, -1)
    )
    symmetric = abs(first.value - mirrored.value) < 1e-9 * first.scale
    found = [first] if symmetric else [first, mirrored]
    # A flat wall across one axis is a route of its own, beside that from a corner or a droplet.
    numbers, axes = system.mode_numbers, model.trace.axes
    for index in {axes.index(axis) for axis in axes if len(axes) > 1}:
        flat = system.modes(direction) * np.where(numbers.sum(axis=0) > numbers[index], 0.01, 1)
        found.append(bent(transition, system, images, system.vectors(flat), _BEND))
    directions = [direction]
    if model.trace.varies_in_space and system.sizes and system.size <= _MOST_DIAGONALIZED:
        directions.append(_weak_spot(system, images[0], images[-1]))
        found.append(bent(transition, system, images, directions[-1], _BEND))
        directions.append(-directions[-1])
    fronts = [
        _front(transition, first.lagrangian, each, count, each is direction) for each in directions
    ]
    return [*filter(None, fronts), *found]


def _weak_spot(system: System, start: Array, end: Array) -> Array:
    """Return a bump, towards the end, where the start is least stable: at a defect, say."""
    (jacobian,) = system.jacobians((0.9 * start + 0.1 * end)[None])
    softest = np.linalg.eigh(np.nan_to_num(jacobian + jacobian.T))[1][:, -1]
    return softest * np.copysign(1, softest @ (end - start))


def _front(
    transition: Transition, lagrangian: Lagrangian, direction: Array, count: int, tilted: bool
) -> Polygon | None:
    """In a large system, return a path on which places switch one after another.

    A bent line switches everywhere at once, and would relax into many nuclei. A system is large
    if many modes are unstable halfway, and their number tells how many fronts would fit. The front
    begins where ``direction`` is lowest, or if ``tilted``, at a wall.
    """
    system, ends = lagrangian.system, transition.states(lagrangian.system)
    conserved = transition.conserved(system, noisy=True)
    if system.size <= _FEW or len(conserved):
        return None
    halfway = [Equilibrium(system, state, conserved) for state in line(ends, 6)[2:4]]
    fronts = max(point.index for point in halfway) ** (1 / max(1, len(system.sizes)))
    if fronts < _LARGE:
        return None
    grid, synthesis = system.grid, Linear("synthesis", system.grid.native)
    order, change = grid.operator(synthesis)(system.modes(np.array([direction, ends[1] - ends[0]])))
    if system.sizes:
        order = np.broadcast_to(order[0] + tilted * _ramp(grid, order[0]), order.shape)
    ranks = np.searchsorted(np.sort(order, axis=None), order) / order.size
    places = np.linspace(-2 / fronts, 1 + 2 / fronts, max(count, int(4 * fronts)))
    switched = change * expit(2 * fronts * np.subtract.outer(places, ranks))
    images = ends[0] + system.vectors(grid.operator(synthesis.adjoint)(switched))
    images[[0, -1]] = ends
    polygon = Polygon(lagrangian, strings.settled(lagrangian, equalized(images), stages=3))
    return polygon if polygon.value < np.inf else None


def _ramp(grid: Grid, values: Array) -> Array:
    """Return a slope that outweighs some values along every axis with walls, leaning as they do."""
    ramp = np.zeros_like(values)
    for axis, along in enumerate(grid.lines, 1):
        if along.native != "periodic":
            x = np.linspace(-1, 1, along.m).reshape(-1, *(1,) * (values.ndim - axis))
            ramp += np.copysign(2 * np.ptp(values), np.sum(x * values)) * x
    return ramp


def smooth_direction(system: System, state: Array, rng: np.random.Generator, decay: float) -> Array:
    """Draw a direction that is mostly smooth or, without a basis to say so, mostly soft."""
    direction = system.smooth_random(rng, decay)
    if system.sizes or system.size <= _FEW:
        return direction
    jacobian = np.nan_to_num(system.jacobians(state[None])[0])
    return np.linalg.eigh(-jacobian - jacobian.T)[1] @ (
        direction / np.arange(1, system.size + 1) ** decay
    )


def bent(
    transition: Transition, system: System, images: Array, direction: Array, amplitude: float
) -> Polygon:
    """Push the middle of a path sideways, as far as the problem stays defined there.

    A symmetric path can be stationary without being a minimum, and no descent leaves it.
    """
    images = images + line(transition.states(system) - images[[0, -1]], len(images))
    images = transition.confined(system, images)
    chord = images[-1] - images[0]
    chord /= np.linalg.norm(chord) or 1
    # What is left of a mode that mostly lies along the chord would drown the next one.
    direction = direction * (1 - chord**2) ** 4 if system.sizes else direction
    for row in [*transition.held(system), chord]:
        direction = direction - (direction @ row) * row
    size = np.linalg.norm(direction)
    push = amplitude * transition.scale / size * direction if size > 1e-8 else 0 * direction
    bump = np.outer(np.sin(np.linspace(0, np.pi, len(images))) ** 1.5, push)
    bump[[0, -1]] = 0
    lagrangian = transition.lagrangian(transition.comoving(system, images + bump), images)
    for shrink in (1, 0.3, 0.1, 0.01, 0):
        polygon = Polygon(lagrangian, equalized(images + shrink * bump))
        if polygon.value < np.inf:
            return polygon
    raise ProblemError(
        "The drift, noise or Hamiltonian is not finite somewhere on the starting path. Pass "
        "initial=[start, ..., end] with states that avoid that region, and check for overflow "
        "and negative rates."
    )
