"""From a guess on the user's grid to a fixed point on as many modes as it needs."""

from .._discretization import checks
from .._discretization.invariants import conserved_directions
from .._discretization.model import Model
from .._symbolic.graph import Array
from . import flow
from .equilibria import Equilibrium, refine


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
