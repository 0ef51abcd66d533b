"""The quasipotential over a grid."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter

from .. import _memory
from .._declaration.problem import Problem
from .._discretization.model import Model
from .._dynamics.cycles import Cycle
from .._dynamics.flow import Limit
from .._dynamics.settling import settle_or_circle
from .._errors import ConvergenceError, ProblemError
from .._landscapes.marching import March
from .._landscapes.rays import Rays
from .._landscapes.sources import first_front
from .._results import layout
from .._results.paths import cycle_variables
from .._symbolic.graph import Array
from . import running

# The longest edge of a front in each dimension, relative to half the width of the box.
_SPACINGS = {1: 0.004, 2: 0.05, 3: 0.1}
# The error is measured against a front that is this much coarser.
_COARSER = 2
# It is refined until that error is this share of the range, or it has taken a few seconds' work.
_ACCURATE, _AFFORDABLE = 5e-5, 4e5
# An axis is given at least this share of the widest, since paths need room to reach it.
_NARROWEST = 0.2


def landscape(problem: Problem, start: Any = None, **axes: Any) -> xr.Dataset:
    """Find the least action from a stable state or cycle to every point of a grid.

    Paths may leave the grid, and may pass through other basins.

    Parameters
    ----------
    problem : Problem
        An ODE or a jump process, with one to three components.
    start : state, optional
        It is refined into a stable fixed point or cycle. The default is the first named state.
    **axes : array_like
        The values of each component, by its name. A single unnamed one may be called anything.

    Returns
    -------
    xarray.Dataset
        ``quasipotential`` and ``quasipotential_error`` over the axes, NaN where no path leads.
        The fixed points that were met are in ``fixed_point_phi``, ``fixed_point_index`` and
        ``fixed_point_action``, and the cycles likewise.

    Raises
    ------
    ConvergenceError
        If the rays do not settle, as in a chaotic flow.
    """
    with running.numerics():
        model = Model(problem, start).autonomous("a landscape")
        given = _checked_axes(model, axes)
        ordered = [np.unique(v) / u for v, u in zip(given.values(), _units(model), strict=True)]
        origin = _origin(model, start, ordered)
        rays, scaled = _boxed(model, origin, ordered)
        if first_front(origin, rays, 1.0) is None:
            raise ProblemError(
                "The start has a neutral direction, as of a conserved quantity, or one that the "
                "noise never reaches. Leave that component out, or use sg.solve for single states."
            )
        march, change = _marched(rays, scaled, origin)
        values = march.raster.values
        # Two fronts can agree at a point by chance, but not at all its neighbours.
        errors = maximum_filter(np.where(np.isfinite(change), change, 0), 5)
        errors = np.where(np.isfinite(change), errors, np.inf)
        picked = np.ix_(*(np.unique(v, return_inverse=True)[1] for v in given.values()))
        variables = _limits(model, march) | {
            name: (tuple(given), np.where(np.isfinite(values), field, np.nan)[picked])
            for name, field in (("quasipotential", values), ("quasipotential_error", errors))
        }
    names = {"quasipotential": "least action V from the start"}
    return layout.dataset(model.trace, "landscape", {}, variables, given, names)


def _marched(rays: Rays, axes: list[Array], origin: Limit) -> tuple[March, Array]:
    """Return the finest of some marches, and by how much its values differ from the last's."""

    def finer(rough: March) -> tuple[March, Array]:
        march = March(rays, axes, rough.spacing / _COARSER, [s.limit for s in rough.sources])
        return march, np.abs(march.run() - rough.raster.values)

    march = March(rays, axes, _COARSER * _SPACINGS[len(axes)], [origin])
    march.stations.look_for_fixed_points()
    march.run()
    march, change = finer(march)
    with suppress(ConvergenceError):
        while march.work < _AFFORDABLE:
            if (
                change.max(where=np.isfinite(change), initial=0)
                <= _ACCURATE * march.raster.highest_so_far
            ):
                break
            march, change = finer(march)
    return march, change


def _units(model: Model) -> Array:
    return np.broadcast_to(model.trace.units.ravel(), model.trace.count)


def _checked_axes(model: Model, axes: Mapping[str, Any]) -> dict[str, Array]:
    if model.full or model.trace.parts > 1 or model.trace.count > len(_SPACINGS):
        raise ProblemError(
            "A landscape needs one to three real components and no basis. Use sg.solve for the "
            "action to single states."
        )
    names = list(model.trace.names or list(axes)[:1] or ["x"])
    if set(axes) != set(names):
        raise ProblemError(
            f"A landscape needs one axis for each component, {names}, but got {list(axes)}. Write "
            f"{names[0]}=np.linspace(low, high, count)."
        )
    found = {name: np.atleast_1d(axes[name]) for name in names}
    for name, values in found.items():
        numbers = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
        if not (numbers and np.isfinite(values).all()):
            raise ProblemError(f"The axis {name} must be a list of finite numbers.")
    _memory.require(12 * math.prod(map(len, found.values())), "This grid", "Use fewer points")
    return {name: values.astype(float) for name, values in found.items()}


def _origin(model: Model, start: Any, axes: list[Array]) -> Limit:
    if start is None and not (start := next(iter(model.trace.problem.states()), None)):
        raise ProblemError("No start was given. Pass a stable state, or name one in states().")
    spread = model.rms(np.array([np.ptp(axis) for axis in axes])) / 2
    found = settle_or_circle(model, model.values(start, "start"), spread, 1e-9)
    if found is None or found.index:
        raise ProblemError(
            "The start is not near a stable state or cycle. Give one; sg.fixed_point and "
            "sg.limit_cycle find them."
        )
    return found


def _boxed(model: Model, origin: Limit, axes: list[Array]) -> tuple[Rays, list[Array]]:
    """Return rays and axes in coordinates in which the grid and the start span −1 to 1."""
    system = origin.system
    own = model.samples.values(getattr(origin, "states", origin.state[None]), system).T
    low, high = (
        np.array([pick(np.append(axis, values)) for axis, values in zip(axes, own, strict=True)])
        for pick in (np.min, np.max)
    )
    middle, half = (low + high) / 2, (high - low) / 2
    half = np.where(half > _NARROWEST**3 * half.max(), half, _NARROWEST * half.max() or 1)
    rays = Rays(system, model.vectors(middle, system), model.vectors(np.diag(half), system))
    return rays, [(axis - m) / h for axis, m, h in zip(axes, middle, half, strict=True)]


def _limits(model: Model, march: March) -> dict[str, Any]:
    met = sorted((s for s in march.sources if s.action < np.inf), key=lambda s: s.action)
    points = [source for source in met if not isinstance(source.limit, Cycle)]
    states = [model.samples.values(source.limit.state, source.limit.system) for source in points]
    variables: dict[str, Any] = {
        "fixed_point_phi": layout.field(
            model.trace, np.reshape(states, (-1, model.trace.count)), "fixed_point"
        ),
        "fixed_point_index": ("fixed_point", np.array([s.limit.index for s in points], int)),
        "fixed_point_action": ("fixed_point", np.array([s.action for s in points])),
    }
    if cycles := [source.limit for source in met if isinstance(source.limit, Cycle)]:
        actions = [source.action for source in met if source not in points]
        variables |= cycle_variables(model, cycles) | {"cycle_action": ("cycle", actions)}
    return variables
