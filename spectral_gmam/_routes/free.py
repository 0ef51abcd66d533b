"""Routes that cost nothing."""

import numpy as np

from .._dynamics import flow
from .._status import Status
from .route import Route
from .transition import Transition

# A translate of the start within this share of the scale is the end.
_NEAR, _ON_IT = 1e-3, 1e-5


def free_route(transition: Transition) -> Route | None:
    """Return the route on which nothing moves, a fixed point only slides, or the flow does all."""
    system, orbit = transition.first_system, None
    start = transition.end(0, system)
    if transition.coincide and (start.point is not None or not transition.timed):
        orbit = flow.Orbit(np.array([0, transition.duration or 0]), np.array([start.state] * 2))
    elif transition.timed:
        return None
    elif (
        start.cycle is not None
        and start.cycle.nearest(last := transition.end(1, start.system).state)[1]
        < _ON_IT * transition.scale
    ):
        system, orbit = (
            start.system,
            start.ride(last) or flow.Orbit(np.zeros(2), np.array([last] * 2)),
        )
    elif start.attracts:
        states, near = transition.states(system), _NEAR * transition.scale
        patterned = start.point is not None and len(start.point.translations)
        slide = flow.sliding(system, states[0], states[1], near) if patterned else None
        if start.point is not None and not patterned:
            slide = transition.family(start.point).slide(
                states[0], states[1], _ON_IT * transition.scale
            )
        orbit = None if slide is None else flow.Orbit(np.arange(len(slide), dtype=float), slide)
    else:
        # A start that is no fixed point may lie in another basin on too few modes.
        system = transition.model.system(transition.model.rung(system.sizes, transition.required))
        start, goal = (transition.end(side, system) for side in (0, 1))
        if goal.attracts and start.top is not None:
            orbit = flow.descent(start.top, goal.goal, transition.scale, flow.PRECISE)
        elif goal.attracts:
            orbit = flow.follow(system, start.state, goal.goal, transition.scale, flow.PRECISE)
            orbit = orbit if flow.arrived(orbit, goal.goal) else None
        if orbit and (ride := goal.at(orbit.states[-1]).ride(goal.state)):
            orbit = orbit.followed_by(ride)
    cycles = [end.cycle for end in transition.ends if end.cycle]
    return orbit and Route(system, [orbit], 0.0, [], 0.0, 0.0, Status.CONVERGED, cycles=cycles)
