"""The fixed points and cycles at which fronts end and begin, and the action of reaching each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._discretization.space import dot
from .._dynamics import limits
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import refine, refine_all
from .._dynamics.flow import Limit
from .._symbolic.graph import Array
from .front import FINE_REGION, Front
from .rays import Rays, momenta, places

# Rays that pass a saddle misjudge its action by their squared distance, and must come nearer.
_AT_A_SADDLE = 1 / 3
# A ray is calm, and may be near a limit, if its momentum is this small a share of the usual.
_CALM = 0.02
_GUESSES, _CANDIDATES = 256, 4


@dataclass(eq=False)
class Source:
    """A limit, with the least action at which it has been reached."""

    limit: Limit
    action: float = np.inf
    swept: bool = False


class Stations:
    """The first of the ``sources`` is the start. Rays end within ``radius`` of the others.

    ``landing`` gathers the rays that have come to the rim of the noise's domain.
    """

    def __init__(
        self, dynamics: Rays, known: Sequence[Limit], spacing: float, radius: float
    ) -> None:
        self.dynamics, self.spacing, self.radius = dynamics, spacing, radius
        self.sources = [Source(limit) for limit in known]
        self.sources[0].action = 0.0
        self.landing: list[Array] = []
        self._scale, self._steepest = float(np.linalg.norm(dynamics.frame, axis=1).max()), 0.0

    def look_for_fixed_points(self) -> None:
        """Add those in and near the box. A front can pass one between two looks."""
        dynamics, conserved = self.dynamics, self.sources[0].limit.conserved
        guesses = np.random.default_rng(0).uniform(-1, 1, (_GUESSES, len(dynamics.frame)))
        states = dynamics.origin + FINE_REGION * guesses @ dynamics.frame
        found = refine_all(dynamics.system, states, self._scale, conserved)
        found = (found - dynamics.origin) @ dynamics.inverse
        found = found[np.abs(found).max(axis=1) < 2 * FINE_REGION]
        for place in found[np.unique((found / self.radius).round(), True, axis=0)[1]]:
            state = dynamics.origin + place @ dynamics.frame
            self._add(
                refine(dynamics.system, state, self._scale, conserved, self.radius * self._scale)
            )

    def slide_along_the_rim(self) -> bool:
        """Let the flow take the cheapest ray on the rim to a fixed point there."""
        waiting = [source for source in self.sources if source.action == np.inf]
        if not (waiting and self.landing):
            return False
        rays, self.landing = np.vstack(self.landing), []
        ray = self.dynamics.landed(rays[[rays[:, -1].argmin()]])
        orbit = limits.first_steps(
            self.dynamics.system, self.dynamics.states(ray)[0], self._scale, backward=False
        )
        for source in waiting:
            if limits.distance(source.limit, orbit.states).min() < self.spacing * self._scale:
                source.action = float(ray[0, -1])
        return True

    def offsets(self, rays: Array, limit: Limit) -> Array:
        """Return the ways to rays from the nearest states of a limit."""
        states = self.dynamics.states(rays)
        nearest = limit(limit.nearest(states)[0]) if isinstance(limit, Cycle) else limit.state
        return (states - nearest) @ self.dynamics.inverse

    def reached(self, rays: Array, other: Source) -> Array:
        """Tell which rays have reached another source, and lower its action by theirs."""
        arrived = np.linalg.norm(momenta(rays), axis=1) < 10 * _CALM * self._steepest
        if not (isinstance(other.limit, Cycle) and self._steepest):
            arrived[:] = True
        if not arrived.any():
            return arrived
        offsets = self.offsets(rays[arrived], other.limit)
        gaps, slopes = np.linalg.norm(offsets, axis=1), momenta(rays[arrived])
        saddle = 0 < other.limit.index < other.limit.system.size - isinstance(other.limit, Cycle)
        near = gaps < self.radius * (_AT_A_SADDLE if saddle else 1)
        # The rest of the way is free, or else a quadratic climb. For a ray that is not so near,
        # that is a guess, to be made on the safe side in case no other comes nearer.
        rest = ~near * gaps * np.linalg.norm(slopes, axis=1) - dot(slopes, offsets) / 2
        actions = rays[arrived, -1] + rest * bool(other.limit.index)
        if not other.swept:
            other.action = float(np.min(actions[gaps < 2 * self.radius], initial=other.action))
        arrived[arrived] = near
        return arrived

    def look_near(self, front: Front, source: Source, cycles: bool) -> bool:
        """Add the limits near which rays linger. Tell whether a cycle was looked for in vain."""
        slopes, system = np.linalg.norm(momenta(front.rays), axis=1), self.dynamics.system
        inside = np.abs(places(front.rays)).max(axis=1) < 1
        self._steepest = max(self._steepest, np.median(slopes[inside]) if inside.any() else 0)
        calm = front.rays[np.argsort(slopes)[: np.count_nonzero(slopes <= _CALM * self._steepest)]]
        for known in self.sources:
            if len(calm):
                gaps = np.linalg.norm(self.offsets(calm, known.limit), axis=1)
                calm = calm[gaps > (3 if known is source else 1) * self.spacing]
        if not len(calm):
            return False
        states, conserved = self.dynamics.states(calm), source.limit.conserved
        ways = np.linalg.pinv(system.jacobians(states)) @ system.drift(states)[..., None]
        lengths = np.linalg.norm(ways[..., 0] @ self.dynamics.inverse, axis=1)
        nearest = np.argsort(lengths)[:_CANDIDATES]
        for state in states[nearest[lengths[nearest] < self.spacing]]:
            self._add(refine(system, state, self._scale, conserved, 2 * self.spacing * self._scale))
        return (
            cycles
            and system.size > 1
            and not self._add(limits.cycle_near(system, states[0], self._scale, conserved))
        )

    def _add(self, limit: Limit | None) -> bool:
        if limit is None:
            return False
        gaps = [limits.distance(known.limit, limit.state) for known in self.sources]
        fresh = min(gaps) > self.radius * self._scale / 10
        self.sources += [Source(limit)] * bool(fresh)
        return bool(fresh)
