"""The mean time of a transition, prefactor included."""

import math
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from scipy.linalg import solve_continuous_lyapunov

from .._declaration.problem import Problem
from .._discretization.model import Model
from .._dynamics import symmetries
from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._errors import ConvergenceError, ProblemError
from .._fluctuations.climb import Fluctuations
from .._paths.functional import Action
from .._paths.monitor import Monitor
from .._results import layout, provenance
from .._routes import passes
from .._routes.route import Route
from .._routes.search import Search
from .._routes.transition import Transition
from .._status import Halt
from . import running
from .options import ends_of, guess_of, whole

_PATH_TOLERANCES = (1e-9, 1e-7)
_STEPS_PER_ELEMENT, _STEPS_FOR_MODES = 8, 2
_FEWEST_MODES, _MOST_UNKNOWNS = 21, 600
# Relative to the unstable eigenvalue, and to 1: below these, fluctuations are not Gaussian.
_FLAT, _CAUSTIC = 1e-3, 5e-3


def rate(problem: Problem, path: xr.Dataset, *, routes: int | None = None) -> xr.Dataset:
    """Return the mean transition time C·εᵖ·exp(V/ε) for small ε.

    This is the law of Eyring and Kramers, with the correction of Bouchet and Reygner for a drift
    that is no gradient. It needs additive noise, at most one spatial dimension, and a single
    climb from a stable state to a saddle of index 1.

    Parameters
    ----------
    problem : Problem
    path : xarray.Dataset
        What `solve` returned for this problem. It is refined further here.
    routes : int, optional
        The number of equivalent routes, which divides the time. The default counts the images
        of the path under reflections, changes of sign and exchanges of components.

    Returns
    -------
    xarray.Dataset
        ``prefactor`` C with ``prefactor_error``, ``action`` V, ``epsilon_power`` p (½ if the
        saddle can translate, and otherwise 0), ``routes`` and ``unstable_eigenvalue``. In space,
        C is extrapolated to infinitely many modes.

    Raises
    ------
    ProblemError
        Where the law does not hold. The message says why.
    """
    routes = None if routes is None else whole("routes", routes, 1)
    with running.numerics():
        transition, route = _refined(Model(problem, *ends_of(path)), path)
        climb, saddle = route.pieces[0], route.joints[-1]
        assert isinstance(climb, Action) and saddle is not None
        _check_saddle(transition, saddle)
        logarithm, error, first = _extrapolated(transition, climb)
        system, outline = route.system, equalized(passes.dense(climb.path)[1], 9)[1:]
        routes = routes or len(symmetries.copies(system, transition.states(system), outline))
        prefactor = np.exp(logarithm) / routes
        if first.sliding:
            orbit = first.slope_norm * system.periods[0] / symmetries.repeats(system, outline)
            prefactor *= np.sqrt(2 * np.pi) / orbit
    variables = {
        "prefactor": prefactor,
        "prefactor_error": prefactor * error,
        "action": route.action,
        "action_error": route.error,
        "epsilon_power": 0.5 * first.sliding,
        "routes": routes,
        "unstable_eigenvalue": first.growth,
    }
    result = xr.Dataset(variables, attrs=provenance.attributes(problem, "rate", {}))
    return layout.described(result)


def _refuse(reason: str) -> NoReturn:
    raise ProblemError(
        f"The Eyring-Kramers law does not hold here: {reason}. The action still gives the exponent."
    )


def _refined(model: Model, path: Any) -> tuple[Transition, Route]:
    """Check that the path is a single climb, and solve for it again to a tight tolerance."""
    if not model.trace.additive:
        _refuse("it needs additive Gaussian noise, not jumps, a general H or state-dependent noise")
    if len(model.full) > 1:
        _refuse("in two or more dimensions the product over modes diverges without renormalization")
    if not isinstance(path, xr.Dataset) or "action" not in path or path.action.ndim:
        raise ProblemError("path must be one result of sg.solve, or one route of sg.explore.")
    record = provenance.recorded(path)
    if record["kind"] == "string" or record["settings"].get("duration") or not path.converged:
        raise ProblemError("path must be a converged minimizer from sg.solve, without a duration.")
    indices = [int(index) for index in path.fixed_point_index.values if np.isfinite(index)]
    if max(indices, default=0) > 1:
        _refuse(f"the path crosses a point of index {max(indices)}, not a saddle of index 1")
    if (
        indices != [0, 1, 0]
        or np.nanmax(path.fixed_point_s) < 1
        or np.nanmin(path.fixed_point_s) > 0
    ):
        _refuse(
            "the path must lead from one stable state over one saddle to another, but the fixed "
            f"points on it have the indices {indices}. Study several climbs one at a time"
        )
    guess = guess_of(model, path, "path")
    start, end = (layout.plain(model.trace, values) for values in guess.values[[0, -1]])
    for tol in _PATH_TOLERANCES:
        transition = Transition(model, start, end, tol, refined=True)
        try:
            route = Search(transition, Monitor(1000), 0, tol).minimum([guess])
            break
        except Halt as halt:
            if tol == _PATH_TOLERANCES[-1]:
                raise ConvergenceError(
                    f"The path could not be refined. {halt.status.value}"
                ) from None
    if abs(route.action - path.action) > 10 * path.action_error + 1e-4 * route.action:
        raise ProblemError(
            f"path has the action {float(path.action):.6g}, but refines to {route.action:.6g} for "
            "this problem. Pass the problem that it was solved for."
        )
    if not route.joints:
        _refuse("the flow from the saddle does not lead straight to the end state")
    return transition, route


def _check_saddle(transition: Transition, saddle: Equilibrium) -> None:
    start = transition.end(0, saddle.system).point
    assert start is not None
    if start.neutral.sum() > len(start.conserved):
        _refuse("the starting state has a zero mode")
    rates = np.abs(saddle.eigenvalues.real[~saddle.neutral])
    slowest = np.abs(start.eigenvalues.real[~start.neutral]).min()
    extra = saddle.neutral.sum() > len(saddle.conserved) + len(saddle.translations)
    if extra or rates.min() < _FLAT * slowest:
        _refuse(
            f"the saddle is degenerate, with a rate of {0 if extra else rates.min():.1g} against "
            f"{slowest:.2g} at the start, so fluctuations about it are not Gaussian"
        )


def _extrapolated(transition: Transition, climb: Action) -> tuple[float, float, Fluctuations]:
    """Return log C, its error, and the fluctuations on the fewest modes."""
    model, own = transition.model, climb.lagrangian.system
    least = max((*own.sizes, _FEWEST_MODES))
    ladder = [(int(least * factor) | 1,) for factor in (1, 1.4, 2, 2.8)] if own.sizes else [()]
    if own.sizes and math.prod(ladder[-1]) * model.trace.count > _MOST_UNKNOWNS:
        raise ProblemError(
            f"The prefactor is limited to paths that {_MOST_UNKNOWNS // 3} modes resolve."
        )
    systems = [model.system(sizes).moving(own.frame) for sizes in ladder]
    rungs = [
        Fluctuations(climb, system, transition.conserved(system, noisy=True)) for system in systems
    ]
    first = rungs[0]
    spread = np.linalg.eigvalsh(solve_continuous_lyapunov(first.start_jacobian, -first.covariance))
    if not own.sizes and spread[0] < 1e-10 * spread[-1]:
        _refuse("the noise does not reach every direction about the starting state")
    coarse, *finer = (first.prefactor(_STEPS_PER_ELEMENT * factor) for factor in (1, 2, 4))
    if not finer[-1].stiffness > _CAUSTIC:
        _refuse("a caustic touches the path, as it does where a route splits in two")
    limits = [
        b.logarithm + (b.logarithm - a.logarithm) / 3
        for a, b in zip((coarse, *finer), finer, strict=False)
    ]
    logarithm, error = limits[-1], abs(limits[1] - limits[0]) + transition.tol**0.5
    if own.sizes:
        changes = np.array([rung.prefactor(_STEPS_FOR_MODES).logarithm for rung in rungs])
        changes, inverses = changes - changes[0], 1 / np.ravel(ladder)
        # The error of those few steps is measured on one rung, and goes as the tail does.
        doubled = [rung.prefactor(2 * _STEPS_FOR_MODES).logarithm for rung in rungs[:2]]
        missed = 4 / 3 * (doubled[1] - doubled[0] - changes[1]) / (1 - inverses[1] / inverses[0])
        logarithm, error = logarithm + missed, error + abs(missed) / 4
        cubic, quadratic = (np.polyfit(inverses[k:], changes[k:], 3 - k)[-1] for k in (0, 1))
        logarithm, error = logarithm + cubic, error + abs(cubic - quadratic)
    if not error < 0.05:
        _refuse("the prefactor does not converge as steps and modes are added")
    return logarithm, error, first
