"""The mean time of a transition, prefactor included."""

from typing import Any

import numpy as np
import xarray as xr

from .._declaration.problem import Problem
from .._discretization.model import Model, Sizes
from .._errors import ConvergenceError, ProblemError
from .._fluctuations.escapes import Time, chained, check_extinction, escape
from .._fluctuations.limits import refuse
from .._paths.functional import Action
from .._paths.monitor import Monitor
from .._results import layout, provenance
from .._routes.route import Route
from .._routes.transition import Transition
from .._searches.search import Search
from .._searches.ties import TIED
from .._starts.guesses import Guess, guess_from
from .._status import Halt
from . import running
from .options import ends_of, guess_of, whole

# The prefactor is not stationary, so it needs the path far more accurately than the action does.
_PATH_TOLERANCES, _PATH_TOLERANCES_IN_SPACE = (1e-9, 1e-7), (1e-7, 1e-6)
# A hundredth of the tolerance leaves a tenth of the error of a path, within a few steps or never.
_TIGHTER, _POLISHING_STEPS = 100, 200


def rate(
    problem: Problem, path: xr.Dataset, *, routes: int | None = None, cutoff: Any = None
) -> xr.Dataset:
    """Return the mean transition time C·εᵖ·exp(V/ε) for small ε.

    This is the law of Eyring and Kramers, extended to any drift and noise. Noise is read in Itô's
    sense. A Hamiltonian is taken to be the exact symbol of the generator, as that of jumps is.
    The path may lead over several saddles, or to extinction.

    Parameters
    ----------
    problem : Problem
    path : xarray.Dataset
        What `solve` returned for this problem. It is refined further here.
    routes : int, optional
        The number of equivalent routes, which divides the time. The default adds the rates of
        the path's images under symmetries and, in a small system, of other routes of equal action.
    cutoff : int or sequence of int, optional
        Keeps only the modes of so many points along each axis. Without one, C is the limit of
        infinitely many.

    Returns
    -------
    xarray.Dataset
        ``prefactor`` C with ``prefactor_error``, ``action`` V, ``epsilon_power`` p, ``routes``
        and ``unstable_eigenvalue``. Over several saddles the time is a sum of such terms, in
        ``term_prefactor``, ``term_action`` and ``term_power``, and these are the leading one's.

    Raises
    ------
    ProblemError
        Where the law does not hold. The message says why.
    """
    routes = None if routes is None else whole("routes", routes, 1)
    with running.numerics():
        model = Model(problem, *ends_of(path))
        if model.trace.driven:
            refuse("the problem depends on t, and none is computed under a drive")
        sizes, pieces = _checked_cutoff(model, cutoff), _pieces(model, path)
        ends = np.array([pieces[0].values[0], pieces[-1].values[-1]])
        refined = [_refined(model, piece) for piece in pieces]
        _check_same(path, sum(route.action for _, route in refined))
        # The user counts whole routes, which part at the first climb.
        onward = [escape(*p, ends, sizes, None if k else routes) for k, p in enumerate(refined)]
        returns = (_refined(model, Guess(piece.values[::-1])) for piece in pieces[:-1])
        back = [escape(*pair, ends, sizes, None) for pair in returns]
    terms = chained(*([each.time for each in legs] for legs in (onward, back)))
    variables = _leading(terms) | {
        "routes": onward[0].copies,
        "unstable_eigenvalue": max(onward, key=lambda each: each.time.action).growth,
        "term_prefactor": ("term", np.exp([term.logarithm for term in terms])),
        "term_action": ("term", [term.action for term in terms]),
        "term_power": ("term", [term.power for term in terms]),
    }
    attributes = provenance.attributes(problem, "rate", {"cutoff": sizes})
    return layout.described(xr.Dataset(variables, attrs=attributes))


def _leading(terms: list[Time]) -> dict[str, Any]:
    top = max(terms, key=lambda term: term.action)
    tied = [t for t in terms if top.action - t.action <= TIED * (t.action_error + top.action_error)]
    power = min(term.power for term in tied)
    tied = [term for term in tied if term.power == power]
    prefactors = np.exp([term.logarithm for term in tied])
    return {
        "prefactor": prefactors.sum(),
        "prefactor_error": prefactors @ [term.error for term in tied],
        "action": top.action,
        "action_error": top.action_error,
        "epsilon_power": power,
    }


def _checked_cutoff(model: Model, cutoff: Any) -> Sizes | None:
    if cutoff is None:
        return None
    sizes = list(cutoff) if np.iterable(cutoff) else [cutoff] * len(model.full)
    if not model.full or len(sizes) != len(model.full):
        raise ProblemError("cutoff needs a basis, and one number of points or one for each axis.")
    return tuple(whole("cutoff", size, 4) for size in sizes)


def _pieces(model: Model, path: Any) -> list[Guess]:
    """Cut a path at each stable state that it passes."""
    if not isinstance(path, xr.Dataset) or "action" not in path or path.action.ndim:
        raise ProblemError("path must be one result of sg.solve, or one route of sg.explore.")
    record = provenance.recorded(path)
    if (
        record["kind"] in ("string", "instanton")
        or record["settings"].get("duration")
        or not path.converged
    ):
        raise ProblemError("path must be a converged minimizer from sg.solve, without a duration.")
    if np.isfinite(path.get("cycle_period", np.nan)).any():
        refuse("the route begins on, ends on or crosses a cycle, for which none is computed")
    known = np.isfinite(path.fixed_point_s.values)
    places, indices = path.fixed_point_s.values[known], path.fixed_point_index.values[known]
    if max(indices, default=0) > 1:
        refuse(f"the path crosses a point of index {max(indices):g}, not a saddle of index 1")
    if len(places) < 2 or places[0] > 0 or indices[0] or places[-1] < 1:
        refuse(
            "the path must lead from one stable state to another, or to extinction, but the fixed "
            f"points on it have the indices {[int(index) for index in indices]}"
        )
    values, times, _ = guess_of(model, path, "path")
    stops = [int(np.abs(path.s.values - s).argmin()) for s in {*places[indices == 0], 1.0}]
    spans = [slice(a, b + 1) for a, b in zip(sorted(stops), sorted(stops)[1:], strict=False)]
    return [
        Guess(values[span], None if times is None else times[span] - times[span][0])
        for span in spans
    ]


def _refined(model: Model, guess: Guess) -> tuple[Transition, Route]:
    """Solve for one piece again, to a tight tolerance."""
    start, end = (layout.plain(model.trace, values) for values in guess.values[[0, -1]])
    for tol in _PATH_TOLERANCES_IN_SPACE if model.full else _PATH_TOLERANCES:
        transition = Transition(model, start, end, tol, refined=True)
        check_extinction(transition)
        try:
            route = Search(transition, Monitor(1000), 0, tol).minimum([guess])
            return transition, _polished(transition, route)
        except Halt as halt:
            status = halt.status
    raise ConvergenceError(f"The path could not be refined. {status.value}")


def _polished(transition: Transition, route: Route) -> Route:
    """Solve a small system once more, far more tightly, and keep both climbs to be compared.

    A slow start can cost next to nothing and still weigh in the prefactor, as near an edge.
    """
    model, climb = transition.model, route.pieces[0]
    if model.full or not isinstance(climb, Action) or climb.lagrangian.shift:
        return route
    search = Search(transition, Monitor(_POLISHING_STEPS), 0, transition.tol / _TIGHTER)
    try:
        better = search.minimum([guess_from(model, route)])
    except Halt:
        return route
    better.compared = climb, better.pieces[0]
    return better


def _check_same(path: xr.Dataset, action: float) -> None:
    if abs(action - path.action) > 10 * path.action_error + 1e-4 * action:
        raise ProblemError(
            f"path has the action {float(path.action):.6g}, but refines to {action:.6g} for "
            "this problem. Pass the problem that it was solved for."
        )
