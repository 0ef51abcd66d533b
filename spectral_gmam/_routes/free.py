"""Routes that cost nothing."""

import numpy as np

from .._dynamics import flow
from .._status import Status
from .route import Route
from .transition import Transition

# A translate of the start within this share of the scale is the end.
_NEAR = 1e-3


def free_route(transition: Transition) -> Route | None:
    """Return the route on which nothing moves, a pattern only translates, or the flow does all."""
    system, orbit = transition.first_system, None
    start = transition.end(0, system)
    if transition.coincide and (start.point is not None or not transition.timed):
        orbit = flow.Orbit(np.array([0, transition.duration or 0]), np.array([start.state] * 2))
    elif transition.timed:
        return None
    elif start.attracts:
        assert start.point is not None
        states, near = transition.states(system), _NEAR * transition.scale
        slide = (
            flow.sliding(system, states[0], states[1], near)
            if len(start.point.translations)
            else None
        )
        orbit = None if slide is None else flow.Orbit(np.arange(len(slide), dtype=float), slide)
    else:
        # A start that is no fixed point may lie in another basin on too few modes.
        system = transition.model.system(transition.model.rung(system.sizes, transition.required))
        start, goal = (transition.end(side, system) for side in (0, 1))
        if goal.attracts and start.point is not None:
            orbit = flow.descent(
                start.point, goal.point or goal.state, transition.scale, flow.PRECISE
            )
        elif goal.attracts:
            orbit = flow.follow(
                system, start.state, goal.point or goal.state, transition.scale, flow.PRECISE
            )
            orbit = orbit if np.array_equal(orbit.states[-1], goal.state) else None
    return orbit and Route(system, [orbit], 0.0, [], 0.0, 0.0, Status.CONVERGED)
