"""The start and the end that a user gave, checked, and recognized for what they are."""

from __future__ import annotations

from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._discretization import checks
from .._discretization.model import Model, Sizes
from .._discretization.system import System
from .._dynamics import limits
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import refine
from .._dynamics.flow import Limit
from .._dynamics.setting import ROUGH, Setting
from .._dynamics.settling import settle_or_circle
from .._ends.cycle import OnCycle
from .._ends.end import End
from .._ends.fixed_point import FixedPoint
from .._ends.point import Point
from .._errors import ProblemError
from .._symbolic.graph import Array

ROLES = ("start", "end")
# Relative differences below which two given states are one, and two refined ones are.
_IDENTICAL, _SAME = 1e-12, 1e-6
# The action is stationary, so errors in space count as their squares. These are shares of √tol:
# for a state that is taken for a fixed point, for coefficients, and for the ends themselves.
_RECOGNIZED, _COEFFICIENTS, _ENDS = 0.01, 0.03, 3e-4
# The most, relative to the scale, by which a conserved quantity may differ between the ends.
_CONSERVED = 1e-7
# A state on a cycle returns within this share of the extent, even if the cycle is unstable.
_RETURNING = 0.2
# A path that has the time may rest at a fixed point within this share of the scale of an end.
_BESIDE = 0.35


def _settled(model: Model, guess: Array, spread: float, accuracy: float, role: str) -> Limit:
    found = settle_or_circle(model, guess, spread, accuracy)
    if found is None:
        raise ProblemError(
            f"No fixed point or cycle was found near {role}. Improve the guess, or to have a state "
            "used as it is, pass its values rather than its name."
        )
    return found


def read_state(model: Model, state: Any, role: str) -> Array:
    """Return the grid values of a state, refined if it is named."""
    values = model.values(state, role)
    if not isinstance(state, str):
        model.check_boundaries(values, role)
        return values
    found = _settled(model, values, 0.0, 1e-9, f"the state {state!r}")
    return model.samples.values(found.state, found.system)


class Transition(Setting):
    """Two ``ends``, with the ``given`` values from which they were made.

    An end is a fixed point if it is named, if all are to be ``refined``, or if it is so near one
    that the difference is far below the tolerance.
    """

    def __init__(
        self,
        model: Model,
        start: Any,
        end: Any,
        tol: float,
        duration: float | None = None,
        refined: bool = False,
    ) -> None:
        self.tol, self.duration = tol, duration
        self.room: float | None = None
        self.names = [state if isinstance(state, str) else None for state in (start, end)]
        self.named = [refined or name is not None for name in self.names]
        self.given = np.array([model.values(start, "start"), model.values(end, "end")])
        extent = model.rms(self.given[1] - self.given[0]) or model.rms(self.given) or 1.0
        model = model.restrained(self.given[0], extent)
        values, points = self._refined(model)
        gap = model.rms(values[1] - values[0])
        self.coincide = gap <= _IDENTICAL * model.rms(values)
        cycles = any(isinstance(point, Cycle) for point in points)
        if (
            not cycles
            and None not in self.names
            and start != end
            and gap < _SAME * model.rms(self.given)
        ):
            raise ProblemError(
                f"The states {start!r} and {end!r} refine to the same fixed point. One of them "
                "does not exist at these parameters, or needs a closer guess in states()."
            )
        super().__init__(model, values, (model.rms(values) or 1.0) if self.coincide else gap)
        self._check()
        self.ends = [self._end(side, point) for side, point in enumerate(points)]

    def _refined(self, model: Model) -> tuple[Array, list[Limit | None]]:
        values, points = self.given.copy(), []
        for side, name in enumerate(self.names):
            point = None
            if self.named[side]:
                role = ROLES[side] if name is None else f"the state {name!r}"
                point = _settled(model, values[side], model.rms(values[1] - values[0]), ROUGH, role)
                values[side] = model.samples.values(point.state, point.system)
            else:
                model.check_boundaries(values[side], ROLES[side])
            points.append(point)
        return values, points

    def _check(self) -> None:
        system, trace = self.first_system, self.model.trace
        states = self.model.vectors(self.values, system)
        for state, role in zip(states, ROLES, strict=True):
            checks.check_at(system, state, role)
        if not (trace.quadratic or trace.rates):
            checks.check_hamiltonian(system, np.linspace(states[0], states[1], 8))

    def _end(self, side: int, point: Limit | None) -> End:
        # In a given time, the least distance from a fixed point matters, unless it is not left.
        if (
            point is None
            and (self.duration is None or self.coincide)
            and not self.model.trace.driven
        ):
            near = _RECOGNIZED * min(self.tol, 1e-4) ** 0.5
            sizes = self.model.resolving(self.values[side], near * self.spread / 10)
            system = self.model.system(self.model.rung(sizes, self.first_system.sizes))
            state, conserved = (
                self.model.vectors(self.values[side], system),
                self.conserved(system, False),
            )
            point = refine(system, state, self.scale, conserved, radius=near * self.scale)
            if point is None and not self.timed:
                cycle = limits.cycle_near(system, state, self.scale, conserved, _RETURNING)
                point = cycle if cycle and cycle.nearest(state)[1] < near * self.scale else None
        if isinstance(point, Cycle):
            state = self.model.vectors(self.values[side], point.system)
            return OnCycle(point, float(point.nearest(state)[0]))
        if point is None:
            return Point(self.model, self.values[side], self.first_system)
        return FixedPoint(self, point)

    def widen(self, spread: float) -> None:
        """Take differences of at least this size for typical, as where the ends may coincide."""
        if spread > self.spread or self.coincide and spread:
            Setting.__init__(self, self.model, self.values, spread)
        self.coincide = False

    def between(self, start: End, end: End) -> Transition:
        """Return a part of this transition, between two ends on one resolution."""
        part, states = copy(self), np.array([start.state, end.state])
        values = self.model.samples.values(states, start.system)
        Setting.__init__(
            part, self.model, values, self.model.rms(np.diff(values, axis=0)) or self.spread
        )
        part.ends = [start, end]
        return part

    def roughened(self, ratio: float) -> Transition:
        """Return the same transition, to be begun on modes whose rates span a smaller ratio."""
        rough = copy(self)
        rough.first_system = self.model.coarsest(self.values, ROUGH * self.spread / 3, ratio)
        return rough

    def coarsened(self) -> Transition:
        """Return the same transition, with both ends on the first resolution."""
        other = copy(self)
        other.ends = [self.end(side, self.first_system) for side in (0, 1)]
        return other

    def lasting(self, duration: float | None) -> Transition:
        other = copy(self)
        other.duration = duration
        return other

    def ending(self, end: End) -> Transition:
        other = copy(self)
        other.ends = [self.ends[0], end]
        return other

    def frozen(self) -> Transition:
        """Return the same transition without its drive, which is held as it is halfway."""
        other = copy(self)
        Setting.__init__(
            other, self.model.frozen((self.duration or 0) / 2), self.values, self.spread
        )
        other.ends = [Point(other.model, values, other.first_system) for values in self.values]
        return other

    def unhurried(self) -> Transition:
        """Return the same transition with no duration, between any fixed points near its ends."""
        other, system = self.lasting(None), self.first_system
        points = (self.fixed_point(system, state, _BESIDE) for state in self.states(system))
        other.ends = [other._end(side, point) for side, point in enumerate(points)]
        return other

    @property
    def timed(self) -> bool:
        return self.duration is not None

    def end(self, side: int, system: System) -> End:
        """Return the start (0) or the end (1) on a resolution."""
        return self.ends[side].on(system) or Point(self.model, self.values[side], system)

    def states(self, system: System) -> Array:
        return np.array([self.end(side, system).state for side in (0, 1)])

    @cached_property
    def required(self) -> Sizes:
        """The rung that an error estimate must reach to have seen all that the user gave."""
        model, root = self.model, self.tol**0.5
        given = [v for v, end in zip(self.values, self.ends, strict=True) if end.limit is None]
        needs = [model.resolving(values, _ENDS * root * self.spread) for values in given]
        return model.rung(model.resolving_coefficients(_COEFFICIENTS * root), *needs)

    @cached_property
    def unrepresented(self) -> float:
        """What it would cost to reach the part of the end that lies beyond all modes."""
        model = self.model
        lost = model.samples.beyond(self.values[1])
        if self.ends[1].limit is not None or model.rms(lost) < _SAME * self.spread:
            return 0.0
        system = model.system(model.full)
        lagrangian, roughest = self.lagrangian(system, self.states(system)), system.ranks.argmax()
        stiffness = lagrangian.rates[roughest] / lagrangian.variances[roughest]
        return float(stiffness * model.distance(model.rms(lost)) ** 2)

    @property
    def wanders(self) -> bool:
        """Whether the flow from the start, or that through the end, goes on without settling.

        There is then no best moment to leave it, or to join it.
        """
        system, (start, end) = self.first_system, self.ends
        if self.timed or system.size > limits.MOST_FOR_CYCLES:
            return False
        if any(each.cycle and not each.cycle.isolated for each in self.ends):
            return True
        known = [e.limit for e in self.ends if e.limit and e.attracts and e.system is system]
        wandering = partial(
            limits.wandering, system, self.scale, self.conserved(system, False), known
        )
        if isinstance(start, Point) and wandering(start.state) is not None:
            return True
        states = wandering(end.state) if isinstance(end, Point) else None
        if states is None:
            return False
        gap = np.linalg.norm(states - system.invariants(end.state), axis=1).min()
        return bool(gap < _RETURNING * np.linalg.norm(states.std(axis=0)))

    def check_reachable(self) -> None:
        system = self.first_system
        start, end = self.states(system)
        gap = np.linalg.norm(self.conserved(system, noisy=True) @ (end - start))
        gap += np.linalg.norm(system.on_surface(end) - end)
        if gap > _CONSERVED * self.scale:
            raise ProblemError(
                "The end state is unreachable: drift and noise both conserve a quantity, such as "
                "the total mass or the length of a spin, that differs between start and end by "
                f"{gap / self.scale:.2g} of their distance. Give both states the same value of it."
            )
