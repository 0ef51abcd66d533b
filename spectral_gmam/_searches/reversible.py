"""Large reversible problems, on which nothing need be minimized.

No path rises by less than the quasipotential does, and the flow run backward costs just that. So
the action follows from the lowest saddle alone. Strings find it, at a small part of the cost of
Newton's steps. Any doubt, as at a flat saddle or a stop on the way, leaves it to the whole search.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._discretization.lagrangian import DENSE
from .._discretization.model import Sizes
from .._discretization.potential import Potential
from .._discretization.system import System
from .._dynamics import flow, slow_curves
from .._dynamics.equilibria import Equilibrium
from .._paths import resolution
from .._paths.monitor import Monitor
from .._paths.refinement import SPACE
from .._paths.verification import LEAST_ERROR
from .._relaxation import strings
from .._relaxation.polygon import Polygon
from .._routes.contest import HOPELESS
from .._routes.route import Route
from .._routes.transition import Transition
from .._starts import guesses, nuclei
from .._starts.guesses import Guess
from .._symbolic.graph import Array

# A gradient flow sends nothing to fine scales, so strings need fewer modes than Newton's method.
_STIFFNESS_RATIO = 3
_MOST_STAGES = 30
# A string has settled once a stage lowers it by less than this share.
_SETTLED = 0.03
# One is dropped if so many more such falls would still leave it hopeless.
_FALLS_TO_COME = 2
# How far from a string's top its saddle may lie, relative to the distances at hand.
_REACH = 0.2
# A second rise of less than this share of the first is an error of the images.
_RIPPLE = 0.01
# Actions that agree this well are those of mirror images.
_TWINS = 1e-7
# Three points integrate a quintic drift exactly. One that needs hundreds is not smooth.
_FEWEST_POINTS, _MOST_POINTS = 3, 200
# The number of states at which a path is checked for reversibility.
_LOOKS = 5


class _Doubt(Exception):
    """The problem is not as simple as it seemed."""


class _String(NamedTuple):
    """``heights`` is the quasipotential at the images, and ``fall`` what the last stage gained."""

    images: Array
    heights: Array
    fall: float = np.inf

    @property
    def cost(self) -> float:
        return float(np.maximum(np.diff(self.heights), 0).sum())

    @property
    def settled(self) -> bool:
        return self.fall <= _SETTLED * self.cost


class _Pass(NamedTuple):
    saddle: Equilibrium
    action: float
    error: float


class Reversal(NamedTuple):
    transition: Transition
    monitor: Monitor
    seed: int

    def route(self, given: Sequence[Guess | None]) -> Route | None:
        """Do as `Search.minimum` does, if the problem is large and plainly reversible."""
        transition, system = self.transition, self.transition.first_system
        stable = all(end.attracts and end.point for end in transition.ends)
        if transition.timed or not (stable and system.sizes and system.size > DENSE):
            return None
        try:
            # Between uniform states, advection does not show on the straight line itself.
            bend = guesses.BEND * transition.scale * system.smooth_random(np.random.default_rng(0))
            self._potential(system, guesses.line(transition.states(system), _LOOKS) + bend)
            rough = self._replace(transition=transition.roughened(_STIFFNESS_RATIO))
            return rough._lowest(rough._strings(given))
        except _Doubt:
            return None

    def _potential(self, system: System, states: Array) -> Potential:
        found = Potential.of(system, states, self.transition.conserved(system, noisy=True))
        if found is None:
            raise _Doubt
        return found

    def _starts(self, guess: Guess | None) -> list[Array]:
        transition, rng = self.transition, np.random.default_rng(self.seed)
        rough = guesses.polygons(transition, guess, rng)
        if guess is None:
            rough += nuclei.mechanisms(transition, rng) + nuclei.several(transition, 2)
        return [transition.first_system.received(p.images, p.lagrangian.system) for p in rough]

    def _strings(self, given: Sequence[Guess | None]) -> list[_String]:
        """Return the strings of some guesses, the lowest first. Only close ones have settled."""
        transition, system = self.transition, self.transition.first_system
        line = guesses.line(transition.states(system), _LOOKS)
        potential, lagrangian = self._potential(system, line), transition.lagrangian(system, line)
        self.monitor.undecided = not all(given)
        rough = [images for guess in given for images in self._starts(guess)]

        def measured(images: Array) -> _String:
            return _String(images, np.append(0, np.cumsum(potential.rises(images, 2))))

        def advanced(string: _String) -> _String:
            ((images, _),) = islice(strings.evolved(lagrangian, string.images), 1)
            return (after := measured(images))._replace(fall=max(string.cost - after.cost, 0))

        found = system.shared(measured, rough)
        for _ in range(_MOST_STAGES):
            found.sort(key=lambda string: string.cost)
            best = found[0]
            self.monitor.record(best.cost, best.fall / best.cost, partial(self._sketch, best))
            moving = [
                index
                for index, string in enumerate(found)
                if not string.settled
                and string.cost - _FALLS_TO_COME * string.fall < HOPELESS * best.cost
            ]
            if not moving:
                return found
            for index, string in zip(
                moving, system.shared(advanced, [found[index] for index in moving]), strict=True
            ):
                found[index] = string
        raise _Doubt

    def _sketch(self, string: _String) -> Route:
        system = self.transition.first_system
        polygon = Polygon(self.transition.lagrangian(system, string.images), string.images)
        return Route(system, [polygon], string.cost)

    def _lowest(self, found: list[_String]) -> Route:
        passes: list[tuple[_Pass, _String]] = []
        rivals: list[Route] = []
        for string in found:
            if any(self._leads_over(string, each) for each, _ in passes):
                continue
            if string.cost < HOPELESS * found[0].cost:
                top = self._top(string)
                if all(abs(top.action - each.action) > _TWINS * top.action for each, _ in passes):
                    passes.append((top, string))
            elif string.settled and all(string.cost > (1 + _SETTLED) * r.action for r in rivals):
                rivals.append(self._sketch(string))
        resolved = [(*self._resolved(top), string) for top, string in passes]
        (top, suggested, _), *others = sorted(resolved, key=lambda each: each[0].action)
        route = self._over(top, suggested)
        route.rivals = [replace(self._sketch(s), action=p.action) for p, _, s in others] + rivals
        self.monitor.undecided = False
        self.monitor.record(route.action, route.residual, lambda: route)
        return route

    def _leads_over(self, string: _String, known: _Pass) -> bool:
        shapes = known.saddle.system.invariants(np.vstack([string.images, known.saddle.state]))
        gaps = np.linalg.norm(shapes[:-1] - shapes[-1], axis=1)
        close = abs(string.cost - known.action) < _SETTLED * known.action
        return bool(close and gaps[string.heights.argmax()] < _REACH * gaps[0])

    def _top(self, string: _String) -> _Pass:
        top = int(string.heights.argmax())
        if string.cost > (1 + _RIPPLE) * string.heights[top]:
            raise _Doubt
        system = self.transition.first_system
        saddle = self.transition.fixed_point(system, string.images[top], _REACH)
        if saddle is None or saddle.index != 1 or slow_curves.is_flat(saddle):
            raise _Doubt
        return self._pass(saddle)

    def _pass(self, saddle: Equilibrium | None) -> _Pass:
        """Integrate the rise from the start, on ever more points."""
        if saddle is None:
            raise _Doubt
        states = np.array([self.transition.end(0, saddle.system).state, saddle.state])
        potential, before, points = self._potential(saddle.system, states), np.inf, _FEWEST_POINTS
        while points < _MOST_POINTS:
            (rise,) = potential.rises(states, points)
            if abs(rise - before) < LEAST_ERROR * self.transition.tol * rise / 10:
                return _Pass(saddle, float(rise), abs(rise - before))
            before, points = rise, 2 * points - 2
        raise _Doubt

    def _resolved(self, own: _Pass) -> tuple[_Pass, Sizes]:
        """Climb the ladder until a rung changes little. Suggest sizes if there is none such."""
        transition, model = self.transition, self.transition.model
        while True:
            system, tol = own.saddle.system, transition.tol
            finer = model.system(model.beside(system.sizes))
            other = self._pass(transition.carried(own.saddle, finer))
            change = abs(other.action - own.action)
            unseen = resolution.unseen_axes(
                transition, system, own.saddle.state[None], transition.required, tol
            )
            enough = resolution.BEYOND * change <= SPACE * tol * own.action and not unseen.any()
            if enough or system.sizes == model.full:
                error = own.error + resolution.BEYOND * change
                # The path may stay on the coarser modes, since its errors count only squared.
                action = own.action if system.sizes == model.full else other.action
                wanted = resolution.suggestion(model, system, True, change / own.action, tol)
                return _Pass(own.saddle, action, error), () if enough else wanted
            sizes = model.rung(model.above(system.sizes))
            same = sizes == finer.sizes
            own = other if same else self._pass(transition.carried(own.saddle, model.system(sizes)))

    def _over(self, top: _Pass, suggested: Sizes) -> Route:
        """Return the flow from a saddle to both ends, with its first half run backward."""
        transition, system = self.transition, top.saddle.system
        back, onward = (
            flow.descent(
                top.saddle, transition.end(side, system).goal, transition.scale, flow.PRECISE
            )
            for side in (0, 1)
        )
        if back is None or onward is None or top.saddle.index != 1:
            raise _Doubt
        climb = back.reversed()
        potential = self._potential(system, climb.states[:: 1 + len(climb.states) // _LOOKS])
        climb = climb._replace(momenta=potential.gradient(climb.states))
        budget = transition.tol * top.action
        error = max(top.error, LEAST_ERROR * budget)
        route = Route(system, [climb, onward], top.action, [top.saddle], error, residual=0.0)
        route.conclude(transition, budget, suggested)
        return route
