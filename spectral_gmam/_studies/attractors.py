"""The stable fixed points of a problem."""

import numpy as np

from .._discretization.model import Model
from .._dynamics import flow
from .._dynamics.equilibria import Equilibrium
from .._dynamics.setting import ROUGH
from .._dynamics.settling import settle
from .._errors import ProblemError
from .._symbolic.graph import Array

_SAMPLES = 48
_DEFAULT_SIZE = 10.0


def stable_states(model: Model, size: float | None, seed: int) -> dict[str, Array]:
    """Return the named states that are stable, and those that a search up to ``size`` adds."""
    found: dict[str, Array] = {}

    def shape(values: Array) -> Array:
        return model.samples.invariants(model.samples.expanded(values))

    def offer(name: str, point: Equilibrium | None, spread: float) -> None:
        if point is not None and not point.index:
            values = model.samples.values(point.state, point.system)
            gaps = [np.linalg.norm(shape(values) - shape(known)) for known in found.values()]
            if min(gaps, default=np.inf) > 1e-3 * model.distance(max(spread, model.rms(values))):
                found[name] = values

    guesses = {name: model.values(name, name) for name in model.trace.problem.states()}
    spread = model.rms(
        np.array([guess - next(iter(guesses.values())) for guess in guesses.values()] or 0.0)
    )
    for name, guess in guesses.items():
        offer(name, settle(model, guess, spread, 1e-6), spread)
    if size or len(found) < 2:
        named, rng = len(found), np.random.default_rng(seed)
        for amplitude in np.geomspace(1, 0.03, _SAMPLES) * (size or _DEFAULT_SIZE):
            offer(f"state{len(found) - named + 1}", _rest(model, amplitude, rng), 0.1 * amplitude)
    if len(found) < 2:
        raise ProblemError(
            f"{'Only 1' if found else 'No'} stable state was found. Name others in states(), give "
            "`search` the size of typical states, or pass start and end."
        )
    return found


def _rest(model: Model, amplitude: float, rng: np.random.Generator) -> Equilibrium | None:
    """Follow the flow from a random smooth state."""
    system = model.system(
        model.rung(tuple(min(size, 32 // len(model.full)) for size in model.full))
    )
    scale = model.distance(amplitude)
    modes = system.modes(system.smooth_random(rng, rng.uniform(0.5, 2)))
    state = scale * system.vectors(modes * rng.uniform(0, 1.5, modes.shape))
    if model.trace.rates:
        state = model.vectors(np.abs(model.samples.values(state, system)), system)
    if not np.isfinite(system.drift(state)).all():
        return None
    rested = flow.follow(system, state, None, scale, 1e-4).states[-1]
    try:
        return settle(model, model.samples.values(rested, system), 0.0, ROUGH**3)
    except ProblemError:
        return None
