"""A route as a Dataset on the user's grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._discretization.model import Model
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import Equilibrium
from .._dynamics.settling import sharpened
from .._paths.monitor import Progress
from .._routes import passes
from .._routes.route import Route
from .._routes.sampling import Images, sampled
from .._routes.transition import Transition
from .._status import Status
from .._symbolic.graph import Array
from . import layout

# How near a fixed point a path must come to have passed it, relative to the scale.
_PASSING = 0.03
# A spiral slows down twice in every turn, and only the slowest places can be fixed points.
_MOST_DIPS = 100
_STATES_PER_CYCLE, _SAME_CYCLE = 201, 1e-3


def path_dataset(
    transition: Transition,
    route: Route,
    history: Sequence[Progress],
    kind: str,
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """Sample a route, as finely as the ``images`` among the settings asks."""
    images, joints = sampled(route, settings["images"], transition.timed)
    return images_dataset(transition, route, images, joints, history, kind, settings)


def images_dataset(
    transition: Transition,
    route: Route,
    images: Images,
    joints: list[int],
    history: Sequence[Progress],
    kind: str,
    settings: Mapping[str, Any],
) -> xr.Dataset:
    model, system = transition.model, route.system
    trace, samples = model.trace, model.samples
    s = np.linspace(0, 1, len(images.states))
    points = _fixed_points(transition, route, images, joints)
    places = sorted(points)
    fixed = np.zeros((len(places), trace.count, *model.full))
    phi = samples.values(images.states, system)
    for side, end in enumerate(transition.ends):
        if end.is_given:
            on_cycle = end.cycle and transition.named[side]
            phi[-side] = (transition.values if on_cycle else transition.given)[side]
    for row, place in enumerate(places):
        sharp = sharpened(model, points[place], transition.spread, transition.tol)
        state = sharp.state[None]
        if place in joints and system.travelling:
            state = sharp.system.translated(state, -images.times[place] * system.frame[None])
        fixed[row] = samples.values(state[0], sharp.system)
        named_end = place in (0, len(s) - 1) and transition.named[bool(place)]
        if place in joints or named_end:
            phi[place] = fixed[row]
    theta = samples.values(images.momenta, system, lifted=False)
    variables = {
        "phi": layout.field(trace, phi, "s"),
        "theta": layout.field(trace, theta, "s", power=-1),
        "eta": layout.noise(trace, _noise(model, route, images, theta), "s"),
        "action_density": ("s", images.density),
        "time": ("s", images.times),
        "action": route.action,
        "action_error": route.error,
        "residual": route.residual,
        "converged": route.status is Status.CONVERGED,
        "status": route.status.label,
        "message": explanation(route),
        "fixed_point_phi": layout.field(trace, fixed, "fixed_point"),
        "fixed_point_s": ("fixed_point", s[places]),
        "fixed_point_index": ("fixed_point", np.array([points[p].index for p in places], int)),
        "routes_compared": 1 + len(route.rivals),
        "next_action": min((rival.action for rival in route.rivals), default=np.nan),
        **route.findings,
        "action_history": ("iteration", np.array([step.action for step in history], float)),
        "residual_history": ("iteration", np.array([step.residual for step in history], float)),
    }
    coords = {
        "s": s,
        "fixed_point": np.arange(len(places)),
        "iteration": np.arange(1, len(history) + 1),
    }
    if route.cycles:
        variables |= cycle_variables(model, route.cycles)
        coords["cycle"] = np.arange(len(variables["cycle_period"][1]))
    if trace.axes:
        variables["suggested_points"] = ("axis", np.array(route.suggested or model.full))
        coords["axis"] = np.array(trace.axis_names)
    names = {} if trace.quadratic else {"eta": "velocity supplied by the noise"}
    return layout.dataset(trace, kind, settings, variables, coords, names)


def cycle_variables(model: Model, met: list[Cycle]) -> dict[str, Any]:
    cycles: list[Cycle] = []
    for cycle in met:
        gaps = (c.nearest(c.system.received(cycle.state, cycle.system))[1] for c in cycles)
        if min(gaps, default=np.inf) > _SAME_CYCLE * np.ptp(cycle.states):
            cycles.append(cycle)
    turn = np.linspace(0, 1, _STATES_PER_CYCLE)
    values = np.array([model.samples.values(c(c.period * turn), c.system) for c in cycles])
    return {
        "cycle_phi": layout.field(model.trace, values, "cycle", "phase"),
        "cycle_period": ("cycle", [cycle.period for cycle in cycles]),
        "cycle_index": ("cycle", [cycle.index for cycle in cycles]),
    }


def explanation(route: Route) -> str:
    if not route.suggested:
        return route.status.value
    return (
        f"{route.status.value} The action is {route.action:.7g} ± {route.error:.1g}; about "
        f"{' × '.join(map(str, route.suggested))} points should do."
    )


def _fixed_points(
    transition: Transition, route: Route, images: Images, joints: list[int]
) -> dict[int, Equilibrium]:
    """Return the fixed points on a route, by the image nearest to each."""
    system, last = route.system, len(images.states) - 1
    points = {place: point for place, point in zip(joints, route.joints, strict=True) if point}
    for side, place in enumerate((0, last)):
        if (end := transition.end(side, system).point) is not None:
            points[place] = end
    if route.error < np.inf and route.action > 0 and not transition.timed:
        climb = images.states[: min(joints, default=last) + 1]
        found = passes.passed(
            transition, system, climb, _PASSING, limit=min(len(climb), _MOST_DIPS)
        )
        points = dict(found) | points
    return points


def _noise(model: Model, route: Route, images: Images, theta: Array) -> Array:
    """Return σᵀθ, or without a σ, what the noise adds to the velocity."""
    trace, system, samples = model.trace, route.system, model.samples
    if trace.white:
        return theta.copy()
    if trace.quadratic:
        return samples.noise(
            samples.received(images.states, system),
            samples.received(images.momenta, system),
            images.times,
        )
    point = system.at(images.states, images.times)
    pushed = point.with_momenta(images.momenta).velocity - point.drift
    return samples.values(pushed, system, lifted=False)
