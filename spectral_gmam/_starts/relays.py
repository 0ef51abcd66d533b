"""Routes that stop at one stable state after another, as a front does on a lattice that pins it.

From each stop, the route climbs to a pass and descends for free. Solved apart, such hops are short,
move few components, and are often one another's translates.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from .._dynamics.polylines import equalized
from .._ends.end import End
from .._ends.fixed_point import FixedPoint
from .._errors import ProblemError
from .._paths.functional import Action
from .._paths.leg import Leg
from .._paths.monitor import Monitor
from .._paths.verification import Verified, inherited
from .._relaxation import strings
from .._relaxation.polygon import IMAGES, Polygon
from .._routes import passes
from .._routes.contest import HOPELESS
from .._routes.stages import Itinerary, Stage, Stalled, cost
from .._routes.transition import Transition
from .._symbolic.graph import Array
from .guesses import Guess
from .relaxing import bare

# With fewer, one path costs no more than its hops.
_FEWEST_STOPS = 3
# Steps of the flow that bring most images near their stops, even where the pinning is weak.
_SETTLING = 60
# Shares of a hop's length: how near a path must come to a stop, within what two states are one, how
# much a translate of another hop may differ, and how far from a stop the flow counts as linear.
_PASSED, _SAME, _ALIKE, _LINEAR = 0.5, 0.05, 0.1, 0.1
# The share of the tolerance that cutting a corner may save.
_CORNER = 0.1
# A climb is tried after so many waits, each longer by this share of the slowest decay time.
_LAGS, _LAG = 60, 0.15


class _Stop(NamedTuple):
    end: End
    image: int


@dataclass(eq=False)
class _Pattern:
    """A finished hop, which differs by at most ``mismatch`` from the one that had the ``check``."""

    stage: Stage
    check: Verified
    mismatch: float = 0.0


@dataclass
class Relay:
    """``solve`` finishes a part of the transition from a guess."""

    transition: Transition
    monitor: Monitor
    solve: Callable[[Transition, Guess, Monitor], Itinerary]
    patterns: list[_Pattern] = field(default_factory=list)

    def __call__(self, polygon: Polygon) -> Itinerary | None:
        """Return the finished hops between the stops of a rough path, if they make a minimum."""
        stops, images = self._stops(polygon), polygon.images
        if len(stops) < _FEWEST_STOPS + 2:
            return None
        ahead = np.append(np.cumsum(polygon.motion.cost[::-1] / polygon.speeds[::-1])[::-1], 0)
        done: Itinerary = ()
        for here, there in pairwise(stops):
            part = self.transition.between(here.end, there.end)
            way = np.vstack([here.end.state, images[here.image + 1 : there.image], there.end.state])
            monitor = _Forwarding(self.monitor, cost(done) + ahead[there.image], polygon)
            try:
                hop = self._hop(part, way, monitor)
            except (Stalled, ProblemError):
                return None
            if done and _gain_by_cutting(done[-1], hop[0]) > _CORNER * part.tol * cost(hop):
                return None
            done += hop
        return done if cost(done) < HOPELESS * polygon.value else None

    def _stops(self, polygon: Polygon) -> list[_Stop]:
        """Return in order the stable states that a path comes near, its ends included."""
        transition, system, images = self.transition, polygon.lagrangian.system, polygon.images
        origin, goal = transition.ends
        # No hop is much shorter than the change of a typical component.
        ends, near = [origin, goal], _SAME * transition.spread

        def is_new(state: Array) -> bool:
            return (
                np.linalg.norm(np.array([end.state for end in ends]) - state, axis=1).min() > near
            )

        for state in filter(is_new, strings.rested(polygon.lagrangian, images, _SETTLING)):
            point = transition.fixed_point(system, state, _PASSED)
            if point and is_new(point.state) and not point.index:
                family = transition.family(point)
                if not any(family.holds(end.state, near) for end in ends):
                    ends.insert(-1, FixedPoint(transition, point))
        stops = [_Stop(origin, 0)]
        for end, following in pairwise(ends[1:]):
            gaps = np.linalg.norm(images - end.state, axis=1)
            close = gaps.min() < _PASSED * np.linalg.norm(following.state - end.state)
            if close and gaps.argmin() > stops[-1].image:
                stops.append(_Stop(end, int(gaps.argmin())))
        return [*stops, _Stop(goal, len(images) - 1)]

    def _hop(self, part: Transition, way: Array, monitor: Monitor) -> Itinerary:
        way = equalized(way, IMAGES)
        for pattern in reversed(self.patterns):
            move, mismatch = _matched(pattern.stage, part)
            if pattern.mismatch + mismatch < _ALIKE and (
                copy := _copied(pattern, move, part, way, monitor, self.transition)
            ):
                # The next hop is most like this one.
                self.patterns.remove(pattern)
                self.patterns.append(_Pattern(copy, pattern.check, pattern.mismatch + mismatch))
                return (copy,)
        values = part.model.samples.values(way, part.first_system)
        found = self.solve(part, Guess(values), monitor)
        self.patterns += [_Pattern(s, s.checked) for s in found if s.checked and s.crossing]
        return found


def _matched(stage: Stage, part: Transition) -> tuple[Callable[[Array], Array], float]:
    """Return the shift or reflection of the components that makes a hop most like another.

    With it comes the difference that is left, relative to the length of the hop.
    """
    system = part.first_system
    wanted = system.modes(part.ends[1].state - part.ends[0].state)
    change = system.modes(stage.goal.state - stage.origin.state)
    spectra = np.fft.rfft([wanted, change, change[::-1]])
    overlaps = np.fft.irfft(spectra[0] * spectra[1:].conj(), system.size)
    reflected, shift = divmod(int(overlaps.argmax()), system.size)
    order = np.roll(np.arange(system.size)[:: -1 if reflected else 1], shift)
    mismatch = float(np.linalg.norm(change[order] - wanted)) / part.scale
    return lambda vectors: system.vectors(system.modes(vectors)[..., order]), mismatch


class _Forwarding(Monitor):
    """Reports the iterations of a hop as those of the whole route, which a polygon stands for."""

    def __init__(self, parent: Monitor, elsewhere: float, whole: Polygon) -> None:
        super().__init__(parent.limit)
        self._parent, self._elsewhere, self._whole = parent, elsewhere, whole

    def record(self, action: float, residual: float, route: Callable[[], Any]) -> None:
        self._parent.record(self._elsewhere + action, residual, partial(bare, self._whole))


def _copied(
    pattern: _Pattern,
    move: Callable[[Array], Array],
    part: Transition,
    way: Array,
    monitor: Monitor,
    whole: Transition,
) -> Stage | None:
    """Return a hop that is minimized on the mesh of a like one, unless it proves to differ."""
    (start, goal), old = part.ends, pattern.stage.leg
    path = old.path.mapped(move)
    path = replace(path, nodes=path.nodes + (start.state - path.nodes[0]))
    saddle = part.fixed_point(old.system, path.nodes[-1], _ALIKE)
    if saddle is None or _crosses_another(way, saddle.state, part):
        return None
    if not (crossing := passes.crossing(part, FixedPoint(part, saddle), goal, precise=True)):
        return None
    path = path.with_ends(start.state, crossing.end.state)
    lagrangian = whole.lagrangian(old.system, path.nodes, old.action.lagrangian)
    action = Action(lagrangian, path, old.action.spare, move(old.action.motion.momenta))
    if action.value == np.inf:
        return None
    checked = inherited(
        Leg(part, start, crossing.end, None, action, old.steering._replace(exact=True)),
        pattern.check,
        part.tol,
        lambda leg, residual: monitor.record(leg.cost, residual, lambda: None),
    )
    return checked and Stage(part, checked.leg, goal, crossing, checked=checked)


def _crosses_another(way: Array, saddle: Array, part: Transition) -> bool:
    """Tell whether a hop has a pass of its own, as when either of two cells can lead."""
    inner, system = way[1:-1], part.first_system
    # The flow slows down at the stops too, in proportion to the distance from them.
    clearances = np.linalg.norm(inner[:, None] - way[[0, -1]], axis=2).min(axis=1)
    slowest = np.argmin(np.linalg.norm(system.drift(inner), axis=1) / clearances)
    own = part.fixed_point(system, inner[slowest], _PASSED)
    return bool(own and np.linalg.norm(own.state - saddle) > _SAME * part.scale and own.index)


def _gain_by_cutting(arriving: Stage, leaving: Stage) -> float:
    """Return the most that a route saves, to first order, by climbing before it has come to rest.

    The rest of the descent is then a displacement of the climb, which θ gives a price.
    """
    stop, leg = leaving.origin, leaving.leg
    if arriving.crossing is None or stop.point is None:
        return np.inf
    reach = _LINEAR * np.linalg.norm(leg.end.state - stop.state)
    places, states = passes.dense(leg.path)
    first = np.argmax(np.linalg.norm(states - stop.state, axis=1) > reach)
    (price,) = leg.action.momenta_at(places[[first]])
    offsets = arriving.crossing.descent.states[::-1] - stop.state
    offset = offsets[np.argmax(np.linalg.norm(offsets, axis=1) > reach)]
    decay = -stop.point.eigenvalues[~stop.point.neutral].real.max()
    later = expm(leg.system.jacobians(stop.state[None])[0] * _LAG / decay)
    gains = []
    for _ in range(_LAGS):
        gains.append(price @ offset)
        offset = later @ offset
    return float(max(gains))
