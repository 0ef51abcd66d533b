"""A prefactor in the limit of short steps and of many modes.

Few modes differ much from the linear problem. Those are carried as matrices. Each of the others
sits at the variance a/2|λ| that L gives it, and adds to the logarithm in first order.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model, Sizes
from .._discretization.space import dot
from .._discretization.system import System
from .._errors import ProblemError
from .._paths.functional import Action
from .._routes.route import Route
from .._symbolic.graph import Array

# Steps on each element, for an ODE and for a field.
_STEPS, _STEPS_IN_SPACE, _DOUBLINGS, _MOST_DOUBLINGS = 8, 2, 3, 7
# Each halving leaves about such a share of the error. Stiff modes keep it high for a while.
_STEP_RATIOS = (0.2, 0.6)
# Below this, a caustic touches the path.
_CAUSTIC = 5e-3
_MOST_UNKNOWNS, _MORE_MODES, _FEWEST_MODES = 700, 1.3, {1: 15, 2: 7, 3: 5}
# The matrices leave out modes that hold less than this share of the path.
_CARRIED = 1e-3
# Each shell has twice the modes on an axis. The sum converges if the last adds less than this
# share of the one before, or next to nothing.
_SHELLS, _SHRINKING, _NOTHING = {1: 4, 2: 3, 3: 2}, 0.8, 1e-7
# Between walls, a sum over modes is like an integral that stops so far short of the next.
_HALF_A_MODE = 0.5
# A trace takes this many probes over the number of modes, within these limits.
_PROBING, _PROBES = 3000, (2, 24)
_MISSED_RATIOS = (0.3, 0.6)
_SETTLED, _WORST_ERROR = 2e-3, 0.05


class Estimate(NamedTuple):
    """The logarithm of a prefactor. ``stiffness`` falls to zero as a caustic reaches the path."""

    logarithm: float
    stiffness: float = 1.0


class Gaussian(Protocol):
    def estimate(self, density: int) -> Estimate: ...


def refuse(reason: str) -> NoReturn:
    raise ProblemError(
        f"There is no prefactor here: {reason}. The action still gives the exponent."
    )


def limit(
    model: Model,
    route: Route,
    build: Callable[[Action, System], Gaussian],
    sign: int,
    cutoff: Sizes | None = None,
    terminal: Callable[[System, Array], float] | None = None,
) -> tuple[float, float]:
    """Return the logarithm of a prefactor, and its error.

    ``sign`` is 1 for a probability and −1 for a time. ``terminal`` gives what some fluctuations
    at the end add. With a ``cutoff``, modes beyond those sizes are left out.
    """
    climb: Action = route.pieces[0]
    own = climb.lagrangian.system
    system = model.system(_first_sizes(model, climb, cutoff)).moving(own.frame)
    steps, built = _STEPS_IN_SPACE if own.sizes else _STEPS, cache(build)

    @cache
    def estimate(path: Action, modes: System, doublings: int) -> Estimate:
        return built(path, modes).estimate(steps * 2**doublings)

    known = [estimate(climb, system, k).logarithm for k in range(_DOUBLINGS + bool(own.sizes))]
    if not estimate(climb, system, len(known) - 1).stiffness > _CAUSTIC:
        refuse("a caustic touches the path, as it does where a route splits in two")
    while _in_time(known)[1] > _SETTLED and len(known) < _MOST_DOUBLINGS:
        known.append(estimate(climb, system, len(known)).logarithm)
    logarithm, error = _in_time(known)

    def gain(
        before: tuple[Action, System], after: tuple[Action, System], most: int
    ) -> tuple[float, float]:
        """Extrapolate a difference, which has an error in time of its own."""
        gains: list[float] = []
        for k in range(most):
            gains.append(estimate(*after, k).logarithm - estimate(*before, k).logarithm)
            if k and abs(gains[-1] - gains[-2]) < _SETTLED:
                break
        return (4 * gains[-1] - gains[-2]) / 3, abs(gains[-1] - gains[-2]) / 6

    # Unlike the action, a prefactor is not stationary, so it feels the error of the path itself.
    before, after = route.compared
    error += abs(gain((before, system), (after, system), 2)[0])
    if own.sizes:

        def shell(inner: System, outer: System) -> float:
            return sign * _first_order(climb, inner, outer, terminal)

        # Matrices grow until first order accounts for what they gain.
        earlier, missed = np.inf, np.inf
        while abs(missed) > _SETTLED and (sizes := _grown(system, cutoff)) != system.sizes:
            wider = model.system(sizes).moving(own.frame)
            gained, doubt = gain((climb, system), (climb, wider), len(known))
            earlier, missed = missed, gained - shell(system, wider)
            system, logarithm, error = wider, logarithm + gained, error + doubt
        tail, doubt = _beyond(model, system, cutoff, shell)
        # What first order misses shrinks from one rung to the next about as it has done.
        ratio = np.clip(missed / earlier, *_MISSED_RATIOS)
        later = 0.0 if system.sizes == cutoff else missed * ratio / (1 - ratio)
        logarithm, error = logarithm + tail + later, error + doubt + abs(later) / 2
    if not error < _WORST_ERROR:
        refuse("it does not converge as steps and modes are added")
    return logarithm, error


def _in_time(known: list[float]) -> tuple[float, float]:
    """Extrapolate values whose steps halve, and return the limit with its error."""
    limits = (4 * np.array(known[1:]) - known[:-1]) / 3
    changes = np.abs(np.diff(limits)) + 1e-300
    ratio = np.clip(changes[-1] / changes[-2] if len(changes) > 1 else 0, *_STEP_RATIOS)
    return limits[-1], changes[-1] * ratio / (1 - ratio)


def _first_sizes(model: Model, climb: Action, cutoff: Sizes | None) -> Sizes:
    own, nodes = climb.lagrangian.system, climb.path.nodes
    if not own.sizes:
        return ()
    values = model.samples.values(nodes[:: 1 + len(nodes) // 20], own)
    needed = model.samples.needed(values, _CARRIED * model.rms(values - values[0]))
    sizes = np.maximum(needed, _FEWEST_MODES[len(own.sizes)]) | 1
    sizes = np.minimum(sizes, cutoff or sizes)
    if model.trace.count * np.prod(_MORE_MODES * sizes) > _MOST_UNKNOWNS:
        refuse(
            f"the path needs more than the {_MOST_UNKNOWNS} modes that can be carried as matrices"
        )
    return tuple(sizes.tolist())


def _grown(system: System, cutoff: Sizes | None) -> Sizes:
    """Return the next sizes for the matrices, or the same if there are none."""
    sizes = np.round(_MORE_MODES * np.array(system.sizes)).astype(int) | 1
    sizes = np.minimum(sizes, cutoff or sizes)
    fits = system.trace.count * sizes.prod() <= _MORE_MODES * _MOST_UNKNOWNS
    return tuple(sizes.tolist()) if fits else system.sizes


def _beyond(
    model: Model, system: System, cutoff: Sizes | None, shell: Callable[[System, System], float]
) -> tuple[float, float]:
    """Sum ever finer shells of modes, and return the limit with its error."""
    if cutoff is not None:
        return shell(system, model.system(cutoff).moving(system.frame)), 0.0
    parts: list[float] = []
    reaches = []
    for _ in range(_SHELLS[len(system.sizes)]):
        wider = model.system(tuple(2 * size + 1 for size in system.sizes)).moving(system.frame)
        parts, system = [*parts, shell(system, wider)], wider
        reaches.append(
            np.mean(
                np.array(wider.sizes) - _HALF_A_MODE * np.not_equal(wider.grid.native, "periodic")
            )
        )
    if abs(parts[-1]) < _NOTHING:
        return sum(parts), abs(parts[-1])
    ratio = parts[-1] / parts[-2]
    if not abs(ratio) < _SHRINKING:
        refuse(
            "the product over modes has no limit, as for white noise with a second-order L in two "
            "or three dimensions. Finer modes keep changing it, unless the equation has a "
            "counterterm. Smooth the noise, or give rate a `cutoff`"
        )
    # A sum over modes ends as a whole power of the highest wavenumber.
    power = max(1, round(-np.log2(abs(ratio))))
    rest = parts[-1] / ((reaches[-1] / reaches[-2]) ** power - 1)
    return sum(parts) + rest, abs(rest * (ratio * 2**power - 1)) / 4


def _first_order(
    climb: Action, inner: System, outer: System, terminal: Callable[[System, Array], float] | None
) -> float:
    """Return ½∫tr(H_φφ Σ) dt over the modes of ``outer`` that ``inner`` lacks, by random signs."""
    own, rng, total = climb.lagrangian.system, np.random.default_rng(0), 0.0
    states, momenta = (outer.received(v, own) for v in (climb.states, climb.motion.momenta))
    rates = Lagrangian(outer, states[:1]).rates
    rates = np.where(outer.eigenvalues < -rates / 2, -outer.eigenvalues, rates)
    weights, count = climb.time_weights.ravel(), int(np.clip(_PROBING / outer.size, *_PROBES))

    def fluctuations(at: Array, time: Array | None) -> Array:
        # Near modes couple most, so they go in different probes.
        apart = np.arange(outer.size) % count == np.arange(count)[:, None, None]
        white = apart * rng.choice([-1.0, 1.0], (len(at), outer.size))
        white -= outer.received(inner.received(white, outer), inner)
        variances = np.abs(outer.at(at, time).at_rest.mobility(white) * white).sum(axis=0)
        return white * np.sqrt(variances / (2 * rates))

    for part in np.array_split(np.arange(len(states)), 1 + states.size // 100_000):
        times = None if climb.times is None else climb.times[part]
        point, probes = (
            outer.at(states[part], times).with_momenta(momenta[part]),
            fluctuations(states[part], times),
        )
        total += dot(probes, point.curvature(probes)).sum(axis=0) @ weights[part] / 2
    if terminal is not None:
        total += terminal(
            outer, fluctuations(states[-1:], None if climb.times is None else climb.times[-1:])
        )
    return float(total)
