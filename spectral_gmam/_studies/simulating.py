"""Sample paths of the stochastic equation itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import exprel

from .. import _memory
from .._declaration.problem import Problem
from .._discretization import checks
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics import flow
from .._errors import ConvergenceError, ProblemError
from .._results import layout
from .._routes.transition import read_state
from .._symbolic.graph import Array
from . import running
from .options import positive, whole

_STEP_TIMES_RATE, _FEWEST_STEPS = 0.08, 200
# How near to ``until`` counts as there, relative to its distance from the start.
_ARRIVAL = 0.2


def simulate(
    problem: Problem,
    start: Any = None,
    *,
    epsilon: float,
    duration: float,
    samples: int = 1,
    seed: int = 0,
    until: Any = None,
    step: float | None = None,
    snapshots: int = 201,
    progress: bool | None = None,
) -> xr.Dataset:
    """Integrate dφ = (Lφ + R) dt + √ε σ dW in Itô's sense, all samples in one batch.

    L is integrated exactly, with its share of the noise, and R to second order. A jump process
    without a basis takes Poisson numbers of jumps in each step.

    Parameters
    ----------
    problem : Problem
    start : state, optional
        The default is the first named state.
    epsilon : float
        The strength of the noise. With 0 the flow is deterministic.
    duration : float
    samples : int
    seed : int
    until : state, optional
        A sample stops on coming within a fifth of the distance from ``start`` to this state.
    step : float, optional
        The longest time step. The default follows the fastest rate of R where the samples go.
    snapshots : int
        The number of equally spaced times at which the states are kept.
    progress : bool, optional

    Returns
    -------
    xarray.Dataset
        ``phi`` over ``(sample, time, …)``. With ``until``, also ``passage_time``, which is NaN for
        a sample that has not arrived.

    Raises
    ------
    ConvergenceError
        If steps keep leaving the region where the problem is finite.
    """
    epsilon = 0.0 if np.ndim(epsilon) == 0 and epsilon == 0 else positive("epsilon", epsilon)
    duration, samples = positive("duration", duration), whole("samples", samples, 1)
    snapshots, rng = whole("snapshots", snapshots, 2), np.random.default_rng(whole("seed", seed, 0))
    with running.numerics():
        model = Model(problem, start, until, duration=duration)
        trace = model.trace
        if not (trace.quadratic or (trace.rates and not trace.axes)):
            raise ProblemError(
                "simulate needs a Problem, or a JumpProblem without a basis: a Hamiltonian alone "
                "does not define the process."
            )
        floats = samples * (3 * snapshots + 40) * trace.count * math.prod(model.full)
        _memory.require(floats, "Keeping these samples", "Use fewer samples or snapshots")
        if start is None and not (start := next(iter(problem.states()), None)):
            raise ProblemError("No start was given. Pass one, or name one in states().")
        system = model.system(model.full)
        given = [(start, "start"), *([] if until is None else [(until, "until")])]
        ends = np.array(
            [model.vectors(read_state(model.frozen(0.0), *pair), system) for pair in given]
        )
        checks.check_at(system, ends[0], "start")
        longest = (
            _longest_step(system, ends, epsilon, duration)
            if step is None
            else positive("step", step)
        )
        substeps = max(1, math.ceil(duration / (snapshots - 1) / longest - 1e-9))
        step = duration / (snapshots - 1) / substeps
        advance = (_diffusing if trace.quadratic else _jumping)(system, step, epsilon, rng)
        with running.progress_bar(progress, total=snapshots - 1) as bar:
            kept, arrivals = _run(advance, ends, samples, snapshots, substeps, step, bar)
        variables: dict[str, Any] = {
            "phi": layout.field(trace, model.samples.values(kept, system), "sample", "time")
        }
    if until is not None:
        variables["passage_time"] = ("sample", arrivals * step)
    coords = {"sample": np.arange(samples), "time": np.linspace(0, duration, snapshots)}
    return layout.dataset(
        trace, "samples", {"epsilon": epsilon, "step": step, "seed": seed}, variables, coords
    )


def _run(
    advance: Callable[[Array, float], Array],
    ends: Array,
    samples: int,
    snapshots: int,
    substeps: int,
    step: float,
    bar: Any,
) -> tuple[Array, Array]:
    """Return the snapshots, and the number of steps after which each sample arrived."""
    kept = np.tile(ends[0], (samples, snapshots, 1))
    arrivals, active = np.full(samples, np.nan), np.arange(samples)
    states, previous = kept[:, 0].copy(), kept[:, 0].copy()
    near, taken, undone = _ARRIVAL**2 * np.sum((ends[-1] - ends[0]) ** 2), 0, 0
    for snapshot in range(1, snapshots):
        for substep in range(1, substeps + 1):
            moved = advance(states, step * ((snapshot - 1) * substeps + substep - 1))
            if (lost := ~np.isfinite(dot(moved, moved))).any():
                # The step before this one left the domain, so it is drawn again.
                moved[lost], states[lost] = previous[lost], previous[lost]
                undone += lost.sum()
            previous, states, taken = states, moved, taken + len(active)
            if undone > 10 + 0.05 * taken:
                raise ConvergenceError(
                    "The samples keep leaving the region where the problem is finite. Use a "
                    "smaller step or epsilon."
                )
            gaps = states - ends[-1]
            if near and (there := dot(gaps, gaps) < near).any():
                arrivals[active[there]] = (snapshot - 1) * substeps + substep
                kept[active[there], snapshot:] = states[there, None]
                active, states, previous = active[~there], states[~there], previous[~there]
                if not len(active):
                    return kept, arrivals
        kept[active, snapshot] = states
        if bar is not None:
            bar.update()
    return kept, arrivals


def _longest_step(system: System, ends: Array, epsilon: float, duration: float) -> float:
    """Resolve R and the noise along the flow from the start, between the ends, and around both."""
    scale = float(np.linalg.norm(ends)) or 1.0
    orbit = flow.follow(system, ends[0], None, scale, 1e-3)
    visited = orbit.states[: np.searchsorted(orbit.times, duration) + 1]
    states = np.vstack(
        [
            np.linspace(ends[0], ends[-1], 5),
            visited[np.linspace(0, len(visited) - 1, 5).astype(int)],
        ]
    )
    lagrangian = Lagrangian.near(system, states, noisy=False)
    directions = np.array([system.smooth_random(np.random.default_rng(k)) for k in range(10)])
    offsets = _reach(system, states, directions * (-1) ** np.arange(10)[:, None], epsilon, duration)
    fastest = _FEWEST_STEPS * _STEP_TIMES_RATE / duration
    for state in np.vstack([states, states + offsets]):
        rates = Lagrangian(system, state[None]).remainder_rates
        # Where L is the stronger, it keeps the explicit part stable.
        exposed = np.where(rates > np.abs(system.eigenvalues), rates / 10, 0)
        fastest = max(fastest, rates[lagrangian.smoothest].max(), exposed.max())
    if system.trace.driven:
        fastest = max(fastest, flow.pace_of_drive(system, ends[0], duration))
    if epsilon and not system.trace.additive:
        # Such noise is integrated to first order only, so it needs the shorter step.
        here, there = (
            dot(directions, system.at(z).at_rest.mobility(directions))
            for z in (states, states + offsets)
        )
        changes = epsilon * np.abs(there - here) / dot(offsets, offsets)
        fastest = max(fastest, 4 * np.nan_to_num(changes, posinf=0).max())
    return _STEP_TIMES_RATE / fastest


def _reach(
    system: System, states: Array, directions: Array, epsilon: float, duration: float
) -> Array:
    """Return how far the noise carries each state along a direction before the drift holds it."""
    point = system.at(states).at_rest
    variances = epsilon * np.nan_to_num(dot(directions, point.mobility(directions)))
    offsets = 2 * np.sqrt(np.abs(variances) * duration)[:, None] * directions
    for _ in range(60):
        work = -dot(system.drift(states + offsets) - point.drift, offsets)
        offsets[~(work <= 4 * variances)] *= 0.7
    return offsets


def _diffusing(
    system: System, step: float, epsilon: float, rng: np.random.Generator
) -> Callable[[Array, float], Array]:
    """Return one step of the exponential Runge-Kutta scheme of Cox and Matthews."""
    z = system.eigenvalues * step
    first = step * exprel(z)
    second = step * np.where(np.abs(z) > 1e-5, (exprel(z) - 1) / z, 0.5)
    spread = np.sqrt(epsilon * step * exprel(2 * z))
    grid, trace = system.grid, system.trace

    def advance(states: Array, time: float) -> Array:
        point = system.at(states, time)
        if trace.white:
            kicks = rng.standard_normal(states.shape)
        else:
            white = (
                rng.standard_normal((len(trace.deta), len(states), *grid.shape)) / grid.weights**0.5
            )
            kicks = point.at_rest.kicked(white)
        change = first * point.drift + spread * kicks
        predicted = states + change
        return predicted + second * (
            system.drift(predicted, time + step) - point.drift - system.eigenvalues * change
        )

    return advance


def _jumping(
    system: System, step: float, epsilon: float, rng: np.random.Generator
) -> Callable[[Array, float], Array]:
    """Return one leap, with the rates taken half a step ahead along the mean motion."""
    changes = np.array(system.trace.changes)

    def rates(states: Array, time: float) -> Array:
        found = system.at(states, time).at_rest.run("rates")
        return np.stack([np.broadcast_to(rate, len(states)) for rate in found], axis=1)

    def advance(states: Array, time: float) -> Array:
        middle = states + step / 2 * system.drift(states, time)
        expected = step * np.maximum(np.nan_to_num(rates(middle, time + step / 2)), 0)
        counts = epsilon * rng.poisson(expected / epsilon) if epsilon else expected
        moved = (
            states
            + system.vectors(counts @ changes)
            + step * system.at(middle, time + step / 2).declared_drift
        )
        return np.where(
            (rates(moved, time + step) > -1e-9 * expected.max() / step).all(axis=1)[:, None],
            moved,
            states,
        )

    return advance
