"""A drift that jumps, as the limit of ever steeper ramps.

Descent cannot feel a jump, whose derivative is zero wherever it is looked at. A ramp changes the
action by a power series in its width, which is extrapolated to zero.
"""

from collections.abc import Callable, Mapping

import numpy as np

from .._routes.route import Route
from .._status import Status
from .._symbolic.graph import Node

# The first width, relative to the range of what a switch looks at, and its fall from one to the
# next.
_FIRST_WIDTH, _NARROWER, _MOST_RAMPS = 0.04, 3, 9
# Extrapolation from three widths amplifies their errors this many times.
AMPLIFICATION = 3


def extrapolated(
    ranges: Mapping[Node, float],
    tol: float,
    solved: Callable[[dict[Node, float], Route | None], Route],
) -> Route:
    """Return the route of the narrowest ramps, with the action and error of the limit."""
    widths = _FIRST_WIDTH / _NARROWER ** np.arange(_MOST_RAMPS)
    actions, limits, route = [], [np.inf], None
    for count, width in enumerate(widths, 1):
        route = solved({node: width * size for node, size in ranges.items()}, route)
        if route.status is not Status.CONVERGED:
            return route
        actions.append(route.action)
        used = min(count, 3)
        limits.append(
            np.polyfit(widths[count - used : count] / width, actions[-used:], used - 1)[-1]
        )
        error = abs(limits[-1] - limits[-2]) + AMPLIFICATION * route.error
        if count > 2 and error <= max(tol * limits[-1], 2 * AMPLIFICATION * route.error):
            break
    else:
        assert route is not None
        route.status = Status.STALLED
    route.action, route.error, route.warm = max(limits[-1], 0.0), error, None
    return route
