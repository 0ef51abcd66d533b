"""The stable states of a problem, and the competing routes between them."""

from dataclasses import asdict, replace
from itertools import permutations
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall
from scipy.spatial.distance import cdist

from .._declaration.problem import Problem
from .._discretization.model import Model
from .._dynamics.polylines import equalized
from .._errors import ConvergenceError
from .._results import layout, provenance, stacks
from .._starts import guesses
from .._symbolic.graph import Array
from . import running, workers
from .attractors import stable_states
from .options import Settings, guess_of, positive, transition_of, whole
from .workers import Chain, Outcome, Task

_CAVEAT = "These are the lowest routes found. A search proves no global minimum."
_BENDS = (0.25, 0.5)


def explore(
    problem: Problem,
    start: Any = None,
    end: Any = None,
    *,
    attempts: int = 8,
    search: float | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve from varied starting paths, and rank the distinct routes by action.

    A search proves no global minimum: more attempts may find a lower route, or another state.

    Parameters
    ----------
    problem : Problem
    start, end : state, optional
        One transition to study. The default is all those between the stable states.
    attempts : int
        The number of starting paths for each transition, besides that of `solve`.
    search : float, optional
        Looks for more stable states by following the flow from random states of up to this
        size. If ``states()`` names fewer than two, that is done anyway, with sizes up to 10.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        The result does not depend on its number of workers.
    progress : bool, optional
    **options
        ``tol``, ``method``, ``images``, ``step``, ``max_iterations``, ``duration`` and ``seed``,
        as for `solve`.

    Returns
    -------
    xarray.Dataset
        The variables of `solve` along ``route``, lowest first, with each route's ``start``,
        ``end`` and ``times_found``. Routes that differ by a translation count as one. The states
        are in ``state_phi``. ``quasipotential`` is the matrix V(i, j), and ``stability`` is W
        with a state's weight proportional to exp(−W/ε).

    Raises
    ------
    ConvergenceError
        If no attempt converges.
    """
    settings, pool = Settings.of(options), workers.executor_of(executor)
    attempts = whole("attempts", attempts, 0)
    with running.numerics():
        model = Model(problem, start, end).autonomous("explore")
        if start is None and end is None:
            states = stable_states(model, search and positive("search", search), settings.seed)
            pairs = list(permutations(states, 2))
        else:
            given = transition_of(model, start, end, None, settings)[0]
            names = [name or role for name, role in zip(given.names, ("start", "end"), strict=True)]
            states, pairs = dict(zip(names, given.values, strict=True)), [(names[0], names[1])]
        named = problem.states()
        ends = {
            name: name if name in named else layout.plain(model.trace, v)
            for name, v in states.items()
        }
        tasks = [
            (pair, task)
            for pair in pairs
            for task in _tasks(model, ends[pair[0]], ends[pair[1]], attempts, settings)
        ]
    outcomes: dict[int, Outcome] = {}
    with running.progress_bar(progress, total=len(tasks)) as bar:

        def attempt(index: int) -> Chain:
            outcomes[index] = yield tasks[index][1]
            if bar is not None:
                bar.update()

        workers.run(map(attempt, range(len(tasks))), pool)
    found = [
        outcome.assign(start=pair[0], end=pair[1])
        for index, (pair, _) in enumerate(tasks)
        if isinstance(outcome := outcomes[index], xr.Dataset) and outcome.converged
    ]
    if not found:
        first = outcomes[0]
        if isinstance(first, Exception):
            raise first
        raise ConvergenceError(f"No attempt converged. The first: {first.message.item()}", first)
    with running.numerics():
        routes = stacks.stacked(_distinct(model, found, settings.tol), "route")
    routes = routes.assign(_network(model, routes, states)).assign(
        failed_attempts=len(tasks) - len(found), caveat=_CAVEAT
    )
    routes = routes.assign_coords(
        route=np.arange(routes.sizes["route"]), state=list(states), target=list(states)
    )
    routes.attrs = provenance.attributes(
        problem, "routes", asdict(settings) | {"attempts": attempts}
    )
    return layout.described(routes)


def _tasks(model: Model, start: Any, end: Any, attempts: int, settings: Settings) -> list[Task]:
    problem, rng = model.trace.problem, np.random.default_rng(settings.seed + 1)
    transition = transition_of(model, start, end, None, settings)[0]
    system = transition.first_system
    line = guesses.line(transition.states(system), 9)
    tasks = [Task(lambda: problem, start, end, None, settings)]
    for index in range(0 if transition.coincide else attempts):
        if index % 2 == 0:
            direction = rng.random(system.size) * guesses.smooth_direction(
                system, line[4], rng, 4 if index < 4 else 2
            )
        bend = (-1) ** index * _BENDS[index // 2 % len(_BENDS)]
        images = guesses.bent(transition, system, line, direction, bend).images
        initial = [
            layout.plain(model.trace, values) for values in model.samples.values(images, system)
        ]
        tasks.append(
            Task(
                lambda: problem, start, end, initial, replace(settings, seed=settings.seed + index)
            )
        )
    return tasks


def _distinct(model: Model, paths: list[xr.Dataset], tol: float) -> list[xr.Dataset]:
    kept: list[tuple[xr.Dataset, Array]] = []
    counts: list[int] = []
    for path in sorted(paths, key=lambda path: float(path.action)):
        shape = model.samples.invariants(
            model.samples.expanded(guess_of(model, path, "path").values)
        )
        for index, (other, known) in enumerate(kept):
            same_ends = path.start == other.start and path.end == other.end
            if (
                same_ends
                and path.action <= other.action * (1 + 10 * tol)
                and _coincide(shape, known)
            ):
                counts[index] += 1
                break
        else:
            kept.append((path, shape))
            counts.append(1)
    return [path.assign(times_found=count) for (path, _), count in zip(kept, counts, strict=True)]


def _coincide(first: Array, second: Array) -> bool:
    """Tell whether two curves stay close, however their images are spaced."""
    size = np.linalg.norm(first - first[0], axis=1).max()
    if not size:
        return True
    gaps = [
        cdist(equalized(a, 50), equalized(b, 4 * len(b))).min(axis=1).max()
        for a, b in ((first, second), (second, first))
    ]
    return bool(max(gaps) < 0.02 * size)


def _network(model: Model, routes: xr.Dataset, states: dict[str, Array]) -> dict[str, Any]:
    names = list(states)
    direct = np.full((len(names),) * 2, np.inf)
    rows, columns = ([names.index(name) for name in routes[end].values] for end in ("start", "end"))
    np.minimum.at(direct, (rows, columns), routes.action.values)
    barriers = floyd_warshall(csgraph_from_dense(direct, null_value=np.inf))
    stability = _stability(barriers) if np.isfinite(barriers).all() else np.full(len(names), np.nan)
    return {
        "state_phi": layout.field(model.trace, np.array(list(states.values())), "state"),
        "quasipotential": (("state", "target"), np.where(np.isfinite(barriers), barriers, np.nan)),
        "stability": ("state", stability),
    }


def _stability(barriers: Array) -> Array:
    """Return the exponents of the stationary law of a chain with rates exp(−V/ε).

    States are removed one by one, as in the algorithm of Grassmann, Taksar and Heyman, with sums
    as minima and products as sums. That equals Freidlin and Wentzell's minimum over trees.
    """
    costs, weights = barriers.copy(), np.zeros(len(barriers))
    for k in range(len(costs) - 1, 0, -1):
        costs[:k, k] -= costs[k, :k].min()
        costs[:k, :k] = np.minimum(costs[:k, :k], costs[:k, k, None] + costs[k, :k])
    for k in range(1, len(costs)):
        weights[k] = (weights[:k] + costs[:k, k]).min()
    return weights - weights.min()
