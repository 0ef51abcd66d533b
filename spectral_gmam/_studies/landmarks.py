"""Fixed points, the orbits between them, and the action of a given path."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from .._declaration.problem import Problem
from .._discretization import checks
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.system import System
from .._dynamics.limits import MOST_FOR_CYCLES
from .._dynamics.settling import circled, settle
from .._errors import ConvergenceError, ProblemError, warn
from .._paths.elements import rule
from .._relaxation import quadrature
from .._results import layout
from .._results.paths import images_dataset
from .._routes.free import free_route
from .._routes.route import Route
from .._routes.sampling import sampled
from .._searches import heteroclinic
from .._symbolic.graph import Array
from . import running
from .options import Settings, ends_of, guess_of, transition_of

# Keeps the cost of motion defined under degenerate noise, and is too small to see otherwise.
_SHIFT = 1e-7
_CYCLE_ACCURACY, _STATES_PER_TURN = 1e-6, 201


def fixed_point(problem: Problem, guess: Any) -> xr.Dataset:
    """Refine a guess into a fixed point of the drift, stable or not, by Newton's method.

    Conserved quantities keep the values of the guess, and a pattern that can translate stays
    where the guess has it.

    Parameters
    ----------
    problem : Problem
    guess : state
        In any form that `solve` takes.

    Returns
    -------
    xarray.Dataset
        ``phi``; ``index``, the number of unstable directions or NaN if that is unknown;
        ``unstable_eigenvalues`` and
        ``unstable_frequencies``, their real and imaginary parts; ``zero_modes``; and
        ``drift_norm``. It can be passed wherever a state is wanted.

    Raises
    ------
    ConvergenceError
        If no fixed point is found.
    """
    with running.numerics():
        model = Model(problem, guess).autonomous("fixed_point")
        point = settle(model, model.values(guess, "guess"), 0.0, 1e-11)
        if point is None:
            raise ConvergenceError("No fixed point was found near the guess. Try a closer one.")
        point = point.examined(model.system(model.full))
        if not point.spectrum.complete:
            warn(
                "The index is unknown, and given as NaN: not all unstable directions of this large "
                f"system could be found. There are at least {point.index}."
            )
        unstable = point.eigenvalues[point.unstable]
        variables = {
            "phi": layout.field(model.trace, model.samples.values(point.state, point.system)),
            "index": point.index if point.spectrum.complete else np.nan,
            "zero_modes": int(point.neutral.sum()),
            "unstable_eigenvalues": ("mode", unstable.real),
            "unstable_frequencies": ("mode", unstable.imag),
            "drift_norm": np.linalg.norm(
                point.system.modes(point.system.drift(point.state)) * model.trace.units
            ),
        }
    return layout.dataset(
        model.trace, "fixed_point", {}, variables, {"mode": np.arange(len(unstable))}
    )


def limit_cycle(problem: Problem, guess: Any) -> xr.Dataset:
    """Find a periodic orbit of the drift, stable or not.

    Parameters
    ----------
    problem : Problem
    guess : state
        A state near the cycle, or in its basin. A saddle cycle needs one so near that the flow
        from it comes back after a turn. An earlier result of this function will do.

    Returns
    -------
    xarray.Dataset
        ``phi`` over ``time``, for one turn; ``period``; ``floquet_multipliers``, by falling
        modulus, of which one is 1; and ``index``, the number of those beyond the unit circle. It
        can be passed wherever a state is wanted.

    Raises
    ------
    ConvergenceError
        If no cycle is found.
    """
    with running.numerics():
        model = Model(problem, guess).autonomous("limit_cycle")
        values = model.values(guess, "guess")
        cycle = circled(model, values, model.rms(values) or 1.0, _CYCLE_ACCURACY)
        if cycle is None:
            raise ConvergenceError(
                "No cycle was found near the guess, nor where the flow leads from it. Try a state "
                f"nearer the cycle. A field's cycle must lie within {MOST_FOR_CYCLES} modes."
            )
        first = cycle.nearest(model.vectors(values, cycle.system))[0]
        times, multipliers = np.linspace(0, cycle.period, _STATES_PER_TURN), cycle.multipliers
        variables = {
            "phi": layout.field(
                model.trace, model.samples.values(cycle(first + times), cycle.system), "time"
            ),
            "period": cycle.period,
            "floquet_multipliers": (
                "mode",
                multipliers if multipliers.imag.any() else multipliers.real,
            ),
            "index": cycle.index,
        }
    return layout.dataset(model.trace, "cycle", {}, variables, {"time": times})


def string(
    problem: Problem,
    start: Any = None,
    end: Any = None,
    *,
    initial: Any = None,
    images: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Find the heteroclinic orbit between two fixed points: the flow out of the saddles between.

    The string method locates the saddles. The orbits from them are then integrated accurately.

    Parameters
    ----------
    problem, start, end, initial, images, seed
        As for `solve`. ``start`` and ``end`` are refined into fixed points.

    Returns
    -------
    xarray.Dataset
        Laid out like a result of `solve`. ``action`` is the cost of following the orbit from start
        to end, which is the least action only for a gradient flow.

    Raises
    ------
    ConvergenceError
        If no chain of saddles joins the two states.
    """
    settings = Settings(tol=1e-8, images=images, seed=seed)
    with running.numerics():
        model = Model(problem, start, end).autonomous("string")
        guess = None if initial is None else guess_of(model, initial, "initial")
        transition, guess = transition_of(model, start, end, guess, settings, refined=True)
        if any(end.cycle for end in transition.ends):
            raise ProblemError("string joins fixed points, but an end is a cycle. Use sg.solve.")
        route = free_route(transition) or heteroclinic.route(transition, guess, settings.seed)
        system = route.system
        points, joints = sampled(route, settings.images, timed=False)
        lagrangian = _nearly_exact(system, points.states)
        if not transition.coincide:
            fine, corners = sampled(route, 801, timed=False)
            route.action, route.error = quadrature.curve_action(lagrangian, fine.states, corners)
            coarse = quadrature.curve_action(lagrangian, *_states_and_joints(route, 401))[0]
            route.error += np.nan_to_num(abs(coarse - route.action)) + 1e-5 * route.action
            momenta, density = _along_flow(lagrangian, points.states, joints, route)
            points = points._replace(momenta=momenta, density=density)
        record = {"images": settings.images, "seed": settings.seed}
        return images_dataset(transition, route, points, joints, [], "string", record)


def _states_and_joints(route: Route, count: int) -> tuple[Array, list[int]]:
    images, joints = sampled(route, count, timed=False)
    return images.states, joints


def _along_flow(
    lagrangian: Lagrangian, states: Array, joints: list[int], route: Route
) -> tuple[Array, Array]:
    """Return θ* and the action density, with tangents taken from the drift itself."""
    chords, drifts = np.gradient(states, 1 / (len(states) - 1), axis=0), route.system.drift(states)
    sizes = np.linalg.norm(drifts, axis=1) + 1e-300
    factors = np.sign(np.vecdot(chords, drifts)) * np.linalg.norm(chords, axis=1) / sizes
    momenta, density = quadrature.costs(lagrangian, states, drifts * factors[:, None])
    momenta[[0, *joints, -1]], density[[0, *joints, -1]] = 0, 0
    return momenta, np.maximum(density, 0)


def _nearly_exact(system: System, images: Array) -> Lagrangian:
    lagrangian = Lagrangian.near(system, images)
    return lagrangian.regularized(_SHIFT * lagrangian.noise_scale * lagrangian.needs_shift)


def _timed_action(lagrangian: Lagrangian, images: Array, path: Any) -> float:
    times = np.asarray(getattr(path, "time", []), float)
    if times.shape != images.shape[:1] or not (np.diff(times) > 0).all():
        raise ProblemError(
            "The problem depends on t, so the path needs times. Pass a result of sg.solve, or a "
            "DataArray with an increasing coordinate `time`."
        )
    curve, gauss = CubicSpline(times, images), rule(1)
    moments = (times[:-1, None] + np.outer(np.diff(times), gauss.positions)).ravel()
    costs = lagrangian.motion(curve(moments), curve(moments, 1), None, moments).cost
    return float(np.nan_to_num(costs @ np.outer(np.diff(times), gauss.weights).ravel(), nan=np.inf))


def action(problem: Problem, path: Any) -> float:
    """Return the geometric action of a curve: its cost when travelled at the best speed.

    If the problem depends on ``t``, the curve is travelled at its own times instead.

    Parameters
    ----------
    problem : Problem
    path : Dataset, DataArray or sequence of states
        States are joined by straight lines. A result of `solve` or `string` is known to be smooth
        between its fixed points, and is joined by splines.

    Returns
    -------
    float
        Infinite if the curve leaves the region where the problem is defined. A motion that the
        noise cannot produce costs some ten million times an ordinary one.
    """
    with running.numerics():
        model = Model(problem, *ends_of(path))
        values = guess_of(model, path, "path").values
        for end, role in zip(values[[0, -1]], ("The first state", "The last state"), strict=True):
            model.check_boundaries(end, role)
        accuracy = 1e-9 * model.rms(values - values[0])
        sizes = model.rung(model.resolving(values, accuracy), model.resolving_coefficients(1e-9))
        # The drift has finer scales than the states, and they count.
        system = model.system(model.rung(model.above(model.above(sizes))))
        images = model.vectors(values, system)
        checks.check_at(system, images[0], "the first state")
        lagrangian = _nearly_exact(system, images)
        if model.trace.driven:
            return _timed_action(lagrangian, images, path)
        joinings: list[list[int] | None] = [None]
        if isinstance(path, xr.Dataset) and "fixed_point_s" in path:
            places = path.fixed_point_s.values
            places = places[np.isfinite(places)]
            joinings = [[int(np.abs(path.s.values - s).argmin()) for s in places]]
            if not model.trace.quadratic:
                # Where the path jumps, a spline rings into directions that H forbids.
                joinings.append(None)
        return min(quadrature.curve_action(lagrangian, images, each)[0] for each in joinings)
