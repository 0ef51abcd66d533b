"""The stable states and passes near the way, and the free descents that link them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._dynamics import edges, flow, limits
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import Equilibrium, refine, refine_all
from .._dynamics.flow import Limit, Orbit
from .._dynamics.polylines import equalized
from .._ends.end import End
from .._routes.transition import Transition
from .._symbolic.graph import Array

# In more dimensions, scattered guesses find few of the fixed points.
LARGEST = 12
_GUESSES = 256
# Shares of the scale: how far beyond the ends fixed points are sought, and the distance within
# which two are one.
_MARGIN, _SAME = 0.8, 1e-3
_MOST_PASSES = 60


class Link(NamedTuple):
    """The flow leads from a pass to an attractor along ``orbit``."""

    top: Limit
    bottom: Limit
    orbit: Orbit


class Atlas:
    """Grows as it is asked: the passes of an attractor are completed when it is first left."""

    def __init__(self, transition: Transition) -> None:
        self.transition, self.system = transition, transition.first_system
        self._conserved = transition.conserved(self.system, noisy=False)
        self.attractors: list[Limit] = [e.limit for e in transition.ends if e.limit and e.attracts]
        self.passes: list[Limit] = []
        self.links: list[Link] = []
        self._tracked: list[Limit] = []
        if not self.system.sizes:
            self.survey(transition.states(self.system), transition.scale)

    def survey(self, way: Array, reach: float) -> None:
        """Add the fixed points that lie within about ``reach`` of a way."""
        points = _fixed_points(self.transition, way, reach)
        points = [p for p in points if not (self._known(p) or self._is_a_pass(p))]
        self.attractors += [point for point in points if not point.index]
        for point in [point for point in points if point.index == 1][:_MOST_PASSES]:
            self._add_pass(point)

    def _is_a_pass(self, point: Equilibrium) -> bool:
        family, near = self.transition.family(point), _SAME * self.transition.scale
        return any(family.holds(known.state, near) for known in self.passes)

    def _known(self, point: Equilibrium) -> Limit | None:
        """Return the attractor that stands for a fixed point, if there is one."""
        family, near = self.transition.family(point), _SAME * self.transition.scale
        return next((known for known in self.attractors if family.holds(known.state, near)), None)

    def follow(self, state: Array) -> tuple[Limit | None, Orbit]:
        """Return the attractor to which the flow leads from a state, and the way there."""
        scale = self.transition.scale
        found, orbit = limits.destination(
            self.system, state, scale, self._conserved, self.attractors
        )
        if found is None or found in self.attractors:
            return found, orbit
        if isinstance(found, Equilibrium) and (known := self._known(found)):
            return known, orbit
        self.attractors.append(found)
        return found, orbit

    def _add_pass(self, top: Limit) -> None:
        self.passes.append(top)
        self.links += [Link(top, bottom, orbit) for bottom, orbit in self._below(top)]

    def _below(self, top: Limit) -> list[tuple[Limit, Orbit]]:
        """Return one way down from a pass to each attractor that it leads to."""
        found: list[tuple[Limit, Orbit]] = []
        for way in flow.departures(top, top.state, self.transition.scale, flow.SKETCHY):
            bottom, orbit = self.follow(way.states[-1])
            if bottom is not None and not any(bottom is known for known, _ in found):
                found.append((bottom, orbit))
            if len(found) > 1:
                break
        return found

    def descents(self, end: End) -> list[tuple[Limit, Orbit]]:
        """Return the attractors to which the flow leads from an end, with the ways there."""
        if end.top is None:
            bottom, orbit = self.follow(end.state)
            return [] if bottom is None else [(bottom, orbit)]
        known = [(link.bottom, link.orbit) for link in self.links if link.top is end.limit]
        return known or self._below(end.top)

    def has_cycles(self) -> bool:
        """Tell whether the flow leads from the start to a cycle, or one bounds the basin there."""
        origin, goal = self.transition.ends
        homes = [origin.limit] if origin.attracts else [b for b, _ in self.descents(origin)]
        tops = [link.top for home in homes if home for link in self.exits(home, goal)]
        return any(isinstance(limit, Cycle) for limit in (*homes, *tops))

    def exits(self, home: Limit, goal: End) -> list[Link]:
        """Return the links that come down to an attractor."""
        # Round a node a pass is seldom a cycle, and looking for one takes many orbits.
        # In a plane, an orbit from a saddle to a focus would have to cross it.
        turning = isinstance(home, Cycle) or (self.system.size > 2 and home.eigenvalues.imag.any())
        if home not in self._tracked and (turning or not any(k.bottom is home for k in self.links)):
            self._tracked.append(home)
            first = home(home.nearest(goal.state)[0]) if isinstance(home, Cycle) else home.state
            way, scale = np.array([first, goal.state]), self.transition.scale
            top = edges.pass_along(home, way, scale, self.attractors, self.passes)
            if top is not None:
                self._add_pass(top)
        return [link for link in self.links if link.bottom is home]


def _fixed_points(transition: Transition, way: Array, scale: float) -> list[Equilibrium]:
    """Run Newton's method from many states at once, and return its ends, the nearest first."""
    system, ends = transition.first_system, way[[0, -1]]
    shares = np.random.default_rng(0).random((_GUESSES, system.size + 1))
    offsets = (
        _MARGIN * scale * (2 * shares[:, 1:] - 1) * np.linspace(0.2, 1, _GUESSES)[:, None] ** 0.5
    )
    states = equalized(way, _GUESSES)[(shares[:, 0] * _GUESSES).astype(int)] + offsets
    kept = transition.conserved(system, noisy=False)
    states = states - (states - ends[0]) @ kept.T @ kept
    states = refine_all(system, states, scale, kept)
    states = states[np.isfinite(states).all(axis=1)]
    detours = np.linalg.norm(states[:, None] - ends, axis=2).sum(axis=1)
    states = states[np.argsort(detours)][: np.count_nonzero(detours < (2 + 4 * _MARGIN) * scale)]
    found: list[Equilibrium] = []
    while len(states):
        point = refine(system, states[0], scale, kept, _SAME * scale)
        if point is not None and np.isfinite(system.at(point.state[None]).at_rest.energy).all():
            # One point stands for a whole ring of them.
            ring = point.neutral.sum() > len(kept)
            if not (ring and any(np.allclose(point.eigenvalues, p.eigenvalues) for p in found)):
                found.append(point)
        states = states[np.linalg.norm(states - states[0], axis=1) > _SAME * scale]
    return found
