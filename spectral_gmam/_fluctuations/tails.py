"""The prefactor of the probability that an observable exceeds a value."""

from fractions import Fraction
from math import gcd, lcm
from typing import Any

import numpy as np

from .._discretization.space import dot
from .._discretization.system import System
from .._paths.functional import Action
from .._routes import passes
from .._routes.route import Route
from .._routes.transition import Transition
from .._searches.ties import LevelTies
from .._symbolic.graph import Array
from .climb import Orbit
from .copies import equals
from .limits import Estimate, limit, refuse
from .riccati import Riccati

# Half of all outcomes lie beyond the typical value.
TYPICAL = {"prefactor": 0.5, "prefactor_error": 0.0, "epsilon_power": 0.0}
# Jumps move an observable on a lattice if their sizes have ratios with denominators up to this.
_DENOMINATOR, _COMMENSURATE = 50, 1e-6
# The multiplier is off by such a share of the root of the action's error: with regular noise, and
# with degenerate noise, where θ is settled only as far as the action needs.
_FIRST_ORDER = (0.1, 0.5)


class _Tail(Riccati):
    """The density at the end of the path, summed over the states beyond the level."""

    def __init__(
        self, climb: Action, system: System, conserved: Array, multiplier: float, timed: bool
    ) -> None:
        super().__init__(climb, system, conserved)
        self.multiplier = multiplier
        self.spread = 0 * self.identity if timed else self.stationary(np.zeros((0, system.size)))

    def estimate(self, density: int) -> Estimate:
        spread, total = self.forward(self.spread, self.between(self.breaks(density, 0)))
        point = self.system.at(self.ends[1:])
        normal = self.basis @ point.evaluate("slope")[0]
        bending = self.reduced(
            point.evaluate("bending", dphi=np.eye(self.system.size)[:, None])[:, 0]
        )
        curved = self.identity - self.multiplier * bending @ spread
        bordered = np.block([[curved, normal[:, None]], [normal @ spread, 0]])
        total += np.linalg.slogdet(bordered)[1] + np.log(2 * np.pi * self.multiplier**2)
        along = self.identity - np.outer(normal, normal @ spread) / (normal @ spread @ normal)
        softest = np.abs(np.linalg.eigvals(self.identity - along @ (self.identity - curved))).min()
        return Estimate(-total / 2, softest)


def prefactor(transition: Transition, route: Route) -> dict[str, Any]:
    """Return the variables C, its error and p, for the probability C·εᵖ·exp(−S/ε)."""
    found = [_alone(transition, route)]
    start = transition.end(0, route.system).state
    routes, counts = equals(LevelTies, transition, route, np.array([start, start]))
    found += [_alone(transition, other) for other in routes[1:]]
    total, error = np.dot(counts, found)
    return {"prefactor": total, "prefactor_error": error, "epsilon_power": 0.5}


def _alone(transition: Transition, route: Route) -> tuple[float, float]:
    """Return C for one route by itself, and its error."""
    climb, multiplier, system = route.pieces[0], route.findings["multiplier"], route.system
    _check(transition, route)

    def build(climb: Action, each: System) -> _Tail:
        conserved = transition.conserved(each, noisy=True)
        return _Tail(climb, each, conserved, multiplier, transition.timed)

    def terminal(each: System, probes: Array) -> float:
        point = each.at(each.received(climb.path.nodes[-1:], system))
        return multiplier / 2 * float(dot(probes, point.evaluate("bending", dphi=probes)).sum())

    logarithm, error = limit(transition.model, route, build, 1, None, terminal)
    found = np.exp(logarithm) * _lattice_factor(climb, multiplier)
    error += _FIRST_ORDER[bool(climb.lagrangian.shift)] * (route.error / route.action) ** 0.5
    return found, found * error


def _check(transition: Transition, route: Route) -> None:
    start, climb = transition.ends[0], route.pieces[0]
    if not isinstance(climb, Action) or start.cycle is not None:
        refuse("the stationary state is a cycle, for which none is computed")
    if not transition.timed:
        if start.point is None or start.point.neutral.sum() > len(start.point.conserved):
            refuse("the stationary state has a zero mode")
        states = passes.dense(climb.path)[1]
        if any(passes.passed(transition, route.system, states, _COMMENSURATE**0.25)):
            refuse("the path passes another fixed point, whose own basin then counts")
    orbits = (Orbit.of(route.system, z, climb.path.length) for z in climb.path.nodes[[0, -1]])
    if len(next(orbits).symmetries) < len(next(orbits).symmetries):
        refuse(
            "a translation or a turn of the phase makes a family of instantons. Fix the place, "
            "with an observable such as basis.at"
        )


def _lattice_factor(climb: Action, multiplier: float) -> float:
    """Return how much more a sum over a lattice of values holds than the integral does."""
    system = climb.lagrangian.system
    if not system.trace.rates or system.sizes:
        return 1.0
    point = system.at(climb.path.nodes[-1:])
    normal = point.evaluate("slope")[0]
    steps = np.abs(system.vectors(np.array(system.trace.changes)) @ normal)
    steps = steps[steps > _COMMENSURATE * steps.max()]
    ratios = [Fraction(float(step / steps.max())).limit_denominator(_DENOMINATOR) for step in steps]
    flat = (
        system.size == 1 or not point.evaluate("bending", dphi=np.eye(system.size)[:, None]).any()
    )
    if not (flat and np.allclose(np.array(ratios, float), steps / steps.max(), atol=_COMMENSURATE)):
        return 1.0
    spacing = gcd(*(r.numerator for r in ratios)) / lcm(*(r.denominator for r in ratios))
    decay = abs(multiplier) * spacing * steps.max()
    return float(decay / -np.expm1(-decay))
