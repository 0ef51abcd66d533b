"""States at which the observable has a given value."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from .._discretization.invariants import conserved_directions
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.system import System
from .._dynamics.setting import ROUGH
from .._errors import ProblemError
from .._symbolic.graph import Array

# States on the level are sought along so many random directions, and within these multiples of
# the size of the typical state.
_DIRECTIONS, _DIRECTIONS_IN_SPACE = 24, 2
_DISTANCES = np.geomspace(1e-6, 1e6, 121)


def states_on(
    system: System, typical: Array, value: float, rng: np.random.Generator
) -> list[Array]:
    """Return states with the value, along several directions from the typical state."""
    lagrangian, found = Lagrangian(system, typical[None]), []
    for direction in _directions(lagrangian, rng):
        if (state := crossing(system, typical, direction, value)) is not None:
            found.append(state)
    return found


def _directions(lagrangian: Lagrangian, rng: np.random.Generator) -> Iterator[Array]:
    """Yield first the way in which a linear problem would respond, and then random ones."""
    system = lagrangian.system
    point = system.at(lagrangian.sample).at_rest
    normal, scale = point.evaluate("slope"), float(np.linalg.norm(point.states)) or 1.0
    kept = conserved_directions(system, point.states[0], scale, noisy=True)
    response = point.mobility(normal)[0] / (
        lagrangian.rates + np.sort(lagrangian.rates)[min(system.size - 1, 2)]
    )
    randoms = [
        system.smooth_random(rng) * (system.sizes != () or rng.standard_normal(system.size))
        for _ in range(_DIRECTIONS_IN_SPACE if system.sizes else _DIRECTIONS)
    ]
    for direction in (
        response,
        normal[0] / lagrangian.rates,
        *randoms[: len(randoms) * (system.size > 1) or 1],
    ):
        direction = direction - direction @ kept.T @ kept
        if 0 < (size := np.linalg.norm(direction)) < np.inf:
            yield from (direction / size, -direction / size)


def crossing(system: System, origin: Array, direction: Array, value: float) -> Array | None:
    def states(distances: Array | float) -> Array:
        return system.on_surface(origin + np.outer(distances, direction))

    def gaps(distances: Array | float) -> Array:
        return system.at(states(distances)).observed - value

    distances = np.append(0, _DISTANCES * (np.linalg.norm(origin) or 1))
    seen = gaps(distances)
    crossed = np.flatnonzero(seen[1:] * seen[0] <= 0)
    if not len(crossed) or not np.isfinite(seen[: crossed[0] + 1]).all():
        return None
    bracket = distances[crossed[0] : crossed[0] + 2]
    (state,) = states(brentq(lambda d: gaps(d)[0], *bracket, rtol=1e-10, xtol=1e-300))
    on_it = abs(system.at(state[None]).observed[0] - value) <= 1e-6 * abs(seen[0])
    return state if on_it and np.isfinite(system.at(state[None]).at_rest.energy).all() else None


def first_end(model: Model, typical: Array, value: float, seed: int) -> Array:
    """Return the grid values of some state with the value, which gives the problem its scale."""
    system = model.coarsest(typical[None], ROUGH * (model.rms(typical) or 1))
    for each in (system, model.system(model.full)):
        state = model.vectors(typical, each)
        if found := states_on(each, state, value, np.random.default_rng(seed)):
            near = min(np.linalg.norm(other - state) for other in found)
            return model.samples.values(
                next(z for z in found if np.linalg.norm(z - state) < 30 * near + 1e-300), each
            )
    usual = system.at(model.vectors(typical, system)[None]).observed[0]
    raise ProblemError(
        f"No state was found at which the observable is {value:g}, inside the region where the "
        f"problem is defined. Its typical value is {usual:g}. Choose a value that it can take."
    )
