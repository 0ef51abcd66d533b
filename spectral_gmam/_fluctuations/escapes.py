"""The mean time in which a stable state is left over one pass, and chains of such escapes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from .._discretization import mobility
from .._discretization.model import Sizes
from .._discretization.system import System
from .._dynamics.equilibria import Equilibrium
from .._paths.functional import Action
from .._routes.route import Route
from .._routes.transition import Transition
from .._searches.ties import Ties
from .._symbolic.graph import Array
from .climb import Climb
from .copies import equals
from .limits import limit, refuse

# Relative to the slowest rate at the start: below this, fluctuations are not Gaussian.
_FLAT = 1e-3
# The noise counts as absent in a direction below this share of its strongest.
_SILENT = 1e-8
# The momentum at which H changes sign is sought among these, at two shares of the scale from an
# edge.
_MOMENTA, _BESIDE_THE_EDGE = np.geomspace(1e-6, 1e6, 600), (1e-5, 1e-9)


class Time(NamedTuple):
    """The time C·εᵖ·exp(V/ε), with the errors of log C and of V."""

    logarithm: float = 0.0
    power: float = 0.0
    action: float = 0.0
    error: float = 0.0
    action_error: float = 0.0

    def times(self, other: "Time", exponent: int = 1) -> "Time":
        signs = (exponent,) * 3 + (1, 1)
        return Time(*(a + sign * b for a, b, sign in zip(self, other, signs, strict=True)))


class Escape(NamedTuple):
    """The time to leave by any of some ``copies`` of a climb, and the unstable rate at its end."""

    time: Time
    copies: int
    growth: float


def escape(
    transition: Transition, route: Route, ends: Array, cutoff: Sizes | None, copies: int | None
) -> Escape:
    """Return the time to cross a single pass, by a route or by any that costs as much.

    Those are ``copies`` in number. By default they are sought, under the symmetries that keep the
    grid values ``ends`` too.
    """
    time, growth = _alone(transition, route, cutoff)
    times, counts = [time], [copies or 1]
    if copies is None:
        kept = transition.model.vectors(ends, route.system)
        routes, counts = equals(Ties, transition, route, kept)
        times += [_alone(transition, other, cutoff)[0] for other in routes[1:]]
    logarithms = np.log(counts) - [each.logarithm for each in times]
    error = float(softmax(logarithms) @ [each.error for each in times])
    return Escape(time._replace(logarithm=-logsumexp(logarithms), error=error), sum(counts), growth)


def _alone(transition: Transition, route: Route, cutoff: Sizes | None) -> tuple[Time, float]:
    """Return the time of one route by itself, and the unstable rate at its end."""
    climb, system, model = route.pieces[0], route.system, transition.model
    top = route.joints[-1] if route.joints else transition.end(1, system).point
    if route.cycles:
        refuse("the route begins on, ends on or crosses a cycle, for which none is computed")
    if not isinstance(climb, Action) or top is None or not top.index or len(route.pieces) > 2:
        refuse("the path crosses no single saddle, but a plateau on which it is flat, or none")
    extinction = not route.joints and _is_silent(top)
    if not (route.joints or extinction):
        refuse("the path ends on a saddle. End it at the stable state beyond")
    _check_ends(transition, top, extinction)

    def build(climb: Action, each: System) -> Climb:
        return Climb(climb, each, transition.conserved(each, noisy=True), extinction)

    own = build(
        climb, system if system.size <= 200 else model.system(model.rung()).moving(system.frame)
    )
    spread = np.linalg.eigvalsh(own.spread)
    if not system.sizes and not own.at_start.symmetries and spread[0] < 1e-10 * spread[-1]:
        refuse("the noise does not reach every direction about the starting state")
    logarithm, error = limit(model, route, build, -1, cutoff)
    time = Time(logarithm, own.power, route.action, error + transition.tol**0.5, route.error)
    return time, own.growth


def check_extinction(transition: Transition) -> None:
    """Refuse an edge that takes an infinite momentum to reach, as when deaths take two."""
    top, start = transition.ends[1].point, transition.ends[0].state
    if top is None or top.index != 1 or top.system.sizes or not _is_silent(top):
        return
    inward = top.exit_direction * np.sign(top.exit_direction @ (start - top.state))
    normal, roots = _unstable_normal(top), []
    momenta = -np.outer(_MOMENTA / transition.scale, normal * np.sign(normal @ inward))
    for share in _BESIDE_THE_EDGE:
        states = np.tile(top.state + share * transition.scale * inward, (len(momenta), 1))
        roots.append(np.argmax(top.system.at(states).with_momenta(momenta).energy > 0))
    if roots[1] > roots[0] + 1 or not roots[1]:
        refuse("at extinction no loss is linear in the count, so the momentum has no limit")


def _unstable_normal(point: Equilibrium) -> Array:
    values, vectors = np.linalg.eig(point.system.jacobians(point.state[None])[0].T)
    return vectors[:, values.real.argmax()].real


def _is_silent(point: Equilibrium) -> bool:
    """Tell whether no noise leads away from a fixed point, as after an extinction."""
    normal = _unstable_normal(point)
    nearby = point.state + 1e-2 * np.outer([0, 1, -1], point.exit_direction) * (
        np.linalg.norm(point.state) or 1
    )
    variances = np.abs(
        np.nan_to_num(mobility.matrices(point.system.at(nearby).at_rest) @ normal @ normal)
    )
    return bool(variances[0] < _SILENT * variances.max())


def _check_ends(transition: Transition, top: Equilibrium, extinction: bool) -> None:
    start = transition.end(0, top.system).point
    assert start is not None
    if top.index != 1:
        refuse(f"the path meets a point of index {top.index}, not a saddle of index 1")
    if extinction and top.system.sizes:
        refuse("a field that dies out has no Gaussian fluctuations near its end")
    if start.neutral.sum() > len(start.conserved) + len(start.translations):
        refuse("the starting state has a zero mode that no symmetry explains")
    rates = np.abs(top.eigenvalues.real[~top.neutral])
    slowest = np.abs(start.eigenvalues.real[~start.neutral]).min()
    extra = top.neutral.sum() > len(top.conserved) + len(top.translations)
    if extra or rates.min() < _FLAT * slowest:
        refuse(
            f"the saddle is degenerate, with a rate of {0 if extra else rates.min():.1g} against "
            f"{slowest:.2g} at the start, so fluctuations about it are not Gaussian"
        )


def chained(onward: Sequence[Time], back: Sequence[Time]) -> list[Time]:
    """Return the terms of the mean time along a chain of states, from its first to its last.

    ``onward`` are the times to leave each state for the next, and ``back`` those to return from
    each but the first and the last. Each step is taken again as often as the chain falls back.
    """
    terms: list[Time] = []
    latest: list[Time] = []
    for index, time in enumerate(onward):
        returns = [term.times(time).times(back[index - 1], -1) for term in latest]
        latest = [time, *returns]
        terms += latest
    return terms
