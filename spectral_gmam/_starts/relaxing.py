"""The relaxation as the solvers run it: watched, and helped by Newton's matrix where it is slow."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from .._paths.elements import Path
from .._paths.factors import Indefinite
from .._paths.functional import Action
from .._paths.hessian import Damping, Hessian
from .._paths.linearization import Linearization, soft_directions
from .._paths.monitor import Monitor
from .._paths.steering import Steering
from .._relaxation import steps
from .._relaxation.polygon import Polygon
from .._routes.route import Route

Iterates = Iterator[tuple[Polygon, float]]

# A start is relaxed for this many steps, or until one gains less than this.
_ROUGH_STEPS, _ROUGH_GAIN = 30, 1e-4
# The pace of so many is not exceeded later.
_FIRST_STEPS = 6


def bare(polygon: Polygon) -> Route:
    return Route(polygon.lagrangian.system, [polygon], polygon.value)


def watched(
    iterates: Iterates, monitor: Monitor, route: Callable[[Polygon], Route] = bare
) -> Iterates:
    for polygon, residual in iterates:
        monitor.record(polygon.value, residual, partial(route, polygon))
        yield polygon, residual


def accelerated(polygon: Polygon) -> Iterates:
    return steps.accelerated(polygon, _coupled)


def roughly_relaxed(polygon: Polygon, monitor: Monitor, ceiling: float = np.inf) -> Polygon:
    """Take a few steps, and fewer if they show no sign of coming down to a ``ceiling``."""
    iterates, values = islice(watched(accelerated(polygon), monitor), _ROUGH_STEPS), []
    for polygon, residual in iterates:
        values.append(polygon.value)
        pace = (values[0] - values[-1]) / len(values) if len(values) > _FIRST_STEPS else np.inf
        if residual < _ROUGH_GAIN or values[0] - pace * _ROUGH_STEPS > ceiling:
            return polygon
    return polygon


def _coupled(polygon: Polygon, modewise: steps.Inverse) -> steps.Inverse:
    """Make R implicit on a few directions: where it cancels L, the plain step is far too short."""
    path, usual, ends = Path(polygon.images, np.diff(polygon.times)), Steering(), ((1, 1), (0, 0))
    action = Action(polygon.lagrangian, path, guess=polygon.motion.momenta)
    terms = Linearization(action, soft_directions(action, usual.rank), timed=False)
    terms.modewise = lambda forces: np.pad(
        modewise(forces[1:-1]) / polygon.lagrangian.variances, ends
    )
    try:
        hessian = Hessian(terms, Damping(False, usual.damping), None)
    except Indefinite:
        return modewise
    return lambda forces: hessian.precondition(np.pad(forces, ends))[1:-1]
