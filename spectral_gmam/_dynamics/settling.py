"""From a guess on the user's grid to a fixed point on as many modes as it needs."""

import numpy as np

from .._discretization import checks
from .._discretization.invariants import conserved_directions
from .._discretization.model import Model
from .._symbolic.graph import Array
from . import flow, limits
from .cycles import Cycle
from .equilibria import Equilibrium, refine
from .flow import Limit

# A fixed point within these shares of the spread of its guess is surely the one that was meant.
_CLOSE, _CLOSE_IF_UNSTABLE = 0.25, 0.02


def settle(model: Model, guess: Array, spread: float, accuracy: float) -> Equilibrium | None:
    """Refine grid values into a fixed point, on as many modes as ``accuracy`` needs."""
    spread = spread or model.rms(guess) or 1.0
    system = model.coarsest(guess[None], 0.1 * spread)
    scale = model.distance(spread)
    checks.check_at(system, model.vectors(guess, system), "the guess at a fixed point")
    for attempt in range(3):
        state = model.vectors(guess, system)
        conserved = conserved_directions(system, state, scale, noisy=False)
        found = refine(system, state, scale, conserved)
        if found is None and (attempt or system.sizes == model.full):
            rested = flow.follow(system, state, None, scale, 1e-4).states[-1]
            found = refine(system, rested, scale, conserved)
        if found is not None:
            return sharpened(model, found, spread, accuracy)
        if system.sizes == model.full:
            break
        system = model.system(model.rung(model.above(system.sizes)))
    return None


def settle_or_circle(model: Model, guess: Array, spread: float, accuracy: float) -> Limit | None:
    """Return the fixed point of a guess, or the cycle that it lies nearer to."""
    point, spread = settle(model, guess, spread, accuracy), spread or model.rms(guess) or 1.0
    moved = (
        np.inf
        if point is None
        else model.rms(model.samples.values(point.state, point.system) - guess)
    )
    if point is not None and moved <= (_CLOSE_IF_UNSTABLE if point.index else _CLOSE) * spread:
        return point
    cycle = circled(model, guess, spread, accuracy)
    if cycle is None or point is None:
        return cycle or point
    nearer = cycle.nearest(model.vectors(guess, cycle.system))[1] < model.distance(moved)
    # An unstable cycle is the edge of a basin, in which a name is only a rough guess.
    attracted = not cycle.index and (point.index or nearer)
    return cycle if attracted and (nearer or point.index > 1) else point


def circled(model: Model, guess: Array, spread: float, accuracy: float) -> Cycle | None:
    """Return the cycle beside a guess, or else that to which the flow leads from it."""
    system, scale = model.coarsest(guess[None], 0.1 * spread), model.distance(spread)
    state = model.vectors(guess, system)
    conserved = conserved_directions(system, state, scale, noisy=False)
    found: Limit | None = limits.cycle_near(system, state, scale, conserved)
    for backward in (False, True)[: 1 if system.sizes else 2]:
        if not isinstance(found, Cycle):
            found = limits.destination(system, state, scale, conserved, (), backward)[0]
    return (
        limits.sharpened_cycle(model, found, accuracy * spread)
        if isinstance(found, Cycle)
        else None
    )


def sharpened(model: Model, point: Equilibrium, spread: float, accuracy: float) -> Equilibrium:
    """Carry a fixed point up the ladder until its top modes are below ``accuracy``."""
    if point.flat:
        return point
    system, state = point.system, point.state
    while True:
        sizes = model.outgrown(system, state, accuracy * spread)
        if sizes == system.sizes:
            sizes = tuple(map(max, sizes, model.spilled(system, state[None], accuracy * spread)))
        if sizes == system.sizes:
            return point
        finer = model.system(sizes).moving(point.system.frame)
        system, state = finer, finer.received(state, system)
        conserved, mobile = finer.received(point.conserved, point.system), finer.frame != 0
        point = refine(system, state, model.distance(spread), conserved, mobile=mobile) or point
        state = system.received(point.state, point.system)
