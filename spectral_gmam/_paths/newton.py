"""Damped Newton descent of the action on a fixed mesh, ending only at a minimum."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._ends.end import End, Freedom
from .._symbolic.graph import Array
from .elements import Path
from .estimates import element_errors
from .factors import Indefinite
from .following import reframed
from .functional import Action
from .hessian import Damping, Hessian, Step
from .linearization import Linearization, soft_directions
from .steering import ACCEPTED, FIRST_DAMPING, SLIGHT_DAMPING, Steering

# Once a step gains less than this share of the action, the exact matrix is the better model.
_NEAR, _IDLE = 0.02, 1e3
_RESTORING_STEPS = _CORRECTIONS = 4
# Lagging multipliers are updated at most so many times on one matrix.
_CATCHING_UP = 8
_RETREATS, _SHORTER = 3, 0.35
# The most by which one step changes the logarithm of a duration, or under a fixed total, a
# duration.
_LONGEST_STRETCH, _MOST_GROWTH, _MOST_SHRINKING = 1.5, 3, 0.75
# Shares of the path's length by which a direction of negative curvature is tried.
_ESCAPES = (0.003, 0.01, 0.03, 0.1)
_INVERSE_ITERATIONS = 6


class Aim(NamedTuple):
    """Descent stops once a step would gain less than ``tolerance``, relatively.

    There is no point in going below ``share`` of the error of the mesh. ``frozen`` keeps the
    durations, and ``timed`` their sum. A ``hasty`` descent does not check that it is at a minimum.
    """

    end: End
    timed: bool
    tolerance: float
    share: float = 0.0
    frozen: bool = False
    hasty: bool = False


@dataclass
class Iterate:
    """A path, with the ``decrease`` that a further step would bring.

    ``owed`` is what the multipliers would add to its action.
    """

    terms: Linearization
    steering: Steering
    decrease: float = np.inf
    owed: float = 0.0
    converged: bool = False

    @cached_property
    def errors(self) -> Array:
        return element_errors(self.terms)

    @property
    def action(self) -> Action:
        return self.terms.action


class _Move(NamedTuple):
    """A better path, if there is one worth having."""

    action: Action | None
    steering: Steering
    decrease: float
    owed: float = 0.0


def iterates(action: Action, steering: Steering, aim: Aim) -> Iterator[Iterate]:
    """Yield each path on the way down. The last is converged, unless no step was found."""
    steering, retreat = steering.resumed(), None
    while True:
        iterate = Iterate(_linearized(action, steering, aim), steering)
        goal = aim.tolerance * action.scale
        if aim.share:
            goal = max(goal, aim.share * min(float(iterate.errors.sum()), _NEAR * action.scale))
        better, steering, iterate.decrease, iterate.owed = _advance(
            iterate.terms, steering, aim, goal
        )
        if steering.exhausted and retreat and action.lagrangian.shift:
            # The last step met a singularity of H, where no model holds. A shorter one may not.
            (action, steering), retreat = retreat, None
            continue
        iterate.steering, iterate.converged = steering, better is None and iterate.decrease <= goal
        yield iterate
        if better is None:
            return
        retreat = action, steering.after_retreat(found=False)
        action = _sane(better)


def _sane(action: Action) -> Action:
    """Clear multipliers that have made an element's cost negative, and so worth prolonging."""
    wild = action.by_element < -_NEAR * np.maximum(action.by_element, 0).sum()
    if action.path.multipliers is None or not wild.any():
        return action
    cleared = action.at(replace(action.path, multipliers=action.multipliers * ~wild[:, None, None]))
    return cleared if cleared.value < np.inf else action


def _linearized(action: Action, steering: Steering, aim: Aim) -> Linearization:
    freedom = aim.end.freedom(action.path.nodes[-1])
    if len(freedom.slides):
        # Each costs a solve, so those that even free diffusion would gain nothing by are left out.
        reach = action.path.times[-1] * action.lagrangian.noise_scale
        gains = (freedom.slides @ action.gradient[-1]) ** 2 * reach
        freedom = freedom._replace(slides=freedom.slides[gains > aim.tolerance * action.scale / 10])
    return Linearization(
        action, soft_directions(action, steering.rank, steering.whole), aim.timed, freedom
    )


def _advance(terms: Linearization, steering: Steering, aim: Aim, goal: float) -> _Move:
    """Try models until one gives a step worth taking, or shows that there is none."""
    indefinite, blocked, may_simplify = None, False, True
    while not steering.exhausted:
        try:
            hessian = Hessian(terms, steering.model, None if aim.frozen else goal)
            step = hessian.step(terms.action)
        except Indefinite as failure:
            other = steering.after_indefinite(may_simplify, terms.constrained)
            if (other.gauge, other.restraint) == (steering.gauge, steering.restraint):
                indefinite = failure
            steering, may_simplify = other, may_simplify and other.exact == steering.exact
            continue
        gain, owed = _prospects(hessian, step)
        steering = steering.after_solving(step.iterations, terms.action.shape[2])
        if owed > max(goal, gain) and not blocked:
            steering = steering.after_multipliers(owed)
        # A path that is at its minimum already has no step to search along.
        if min(gain, _IDLE * step.decrease) > goal:
            trial, steering = _searched(hessian, step, steering, aim)
            if trial is not None:
                return _Move(trial, steering, gain, owed)
            blocked = True
        elif (
            max(owed, gain) > goal and (trial := _updated(hessian, step, aim, goal)).value < np.inf
        ):
            return _Move(trial, steering, gain, owed)
        elif aim.hasty and steering.damping < 1:
            return _Move(None, steering, gain, owed)
        elif not steering.exact:
            steering, may_simplify = steering._replace(exact=True), False
        elif steering.damping > SLIGHT_DAMPING and not (indefinite or blocked):
            steering = steering._replace(damping=steering.damping * FIRST_DAMPING)
        else:
            trial = _escape(hessian, aim, goal, indefinite) if indefinite else None
            if trial is None and steering.damping > SLIGHT_DAMPING:
                return _undamped(terms, steering, aim, goal, gain)._replace(owed=owed)
            return _Move(trial, steering, gain, owed)
    return _Move(None, steering, np.inf)


def _prospects(hessian: Hessian, step: Step) -> tuple[float, float]:
    """Return by how much the path would yet change the action, and by how much the multipliers."""
    action = hessian.action
    if not action.lagrangian.shift:
        return step.decrease, 0.0
    violation = _violation(action)
    if hessian.multipliers is None or step.multipliers is None:
        return step.decrease, violation
    # Most of a step's decrease may only undo the merit's penalty, which is no part of the action.
    net = abs(step.decrease - (hessian.merit(action) - action.value))
    return net + violation / 2, hessian.multipliers.restraint * action.worth(step.multipliers).sum()


def _updated(hessian: Hessian, step: Step, aim: Aim, goal: float) -> Action:
    """Move the multipliers of a path that is at its minimum for the present ones."""
    action = hessian.action
    if hessian.multipliers:
        return _moved(action, step, 1.0, aim)
    # Lagging ones change the matrix little, and it is dear. So it serves until they catch up.
    for _ in range(_CATCHING_UP):
        action = action.at(replace(action.path, multipliers=action.series(action.motion.momenta)))
        try:
            step = hessian.step(action)
        except Indefinite:
            break
        trial = _moved(action, step, _longest(step, aim), aim)
        if not trial.value < action.value - step.decrease / 2:
            break
        action = trial
        if _violation(action) < goal / 2:
            break
    return action


def _violation(action: Action) -> float:
    return float(action.worth(action.series(action.motion.momenta) - action.multipliers).sum())


def _searched(
    hessian: Hessian, step: Step, steering: Steering, aim: Aim
) -> tuple[Action | None, Steering]:
    """Return a lower path along a step, if there is one."""
    action, merit = hessian.action, hessian.merit
    length, before = _longest(step, aim), merit(action)
    expected = step.decrease * length * (2 - length)
    trial = _corrected(hessian, _moved(action, step, length, aim), before - expected / 2, aim)
    trial = _restored(hessian, trial, before - expected / 10, aim)
    ratio = (before - merit(trial)) / expected
    steering = steering.after_step(ratio)
    if ratio > ACCEPTED:
        return trial, steering._replace(
            exact=steering.exact or steering.jolted or step.decrease < _NEAR * action.scale,
            jolted=False,
        )
    for _ in range(_RETREATS):
        length *= _SHORTER
        wanted = before - length * step.decrease / 5
        trial = _moved(action, step, length, aim)
        if hessian.multipliers:
            trial = _corrected(hessian, trial, wanted, aim)
        if merit(trial) < wanted:
            return trial, steering.after_retreat(found=True)
    return None, steering.after_retreat(found=False)


def _corrected(hessian: Hessian, trial: Action, wanted: float, aim: Aim) -> Action:
    """Return to the floor of a curved valley by further steps with the same matrix."""
    for _ in range(_CORRECTIONS if hessian.multipliers else 1):
        if not wanted < (merit := hessian.merit(trial)) < np.inf:
            break
        with suppress(Indefinite):
            correction = hessian.step(trial)
            if _longest(correction, aim) == 1:
                trial = min(trial, _moved(trial, correction, 1.0, aim), key=hessian.merit)
        if hessian.merit(trial) == merit:
            break
    return trial


def _restored(hessian: Hessian, trial: Action, wanted: float, aim: Aim) -> Action:
    """Relax the stiff directions alone, with fresh matrices, while ``wanted`` seems in reach.

    Fast modes make valleys so narrow that every useful step leaves them.
    """
    for _ in range(_RESTORING_STEPS):
        excess = hessian.merit(trial) - wanted
        if not 0 < excess < np.inf:
            break
        try:
            freedom = aim.end.freedom(trial.path.nodes[-1])._replace(slides=Freedom().slides)
            terms = Linearization(trial, hessian.terms.directions, aim.timed, freedom)
            restraint = hessian.multipliers.restraint if hessian.multipliers else None
            step = Hessian(terms, Damping(False, 1.0, 1.0, restraint), None).step(trial)
        except Indefinite:
            break
        trial = min(
            trial, _moved(trial, step._replace(multipliers=None), 1.0, aim), key=hessian.merit
        )
        if hessian.merit(trial) - wanted > excess / 5:
            break
    return trial


def _undamped(
    terms: Linearization, steering: Steering, aim: Aim, goal: float, decrease: float
) -> _Move:
    """Ask Gauss-Newton, which needs no damping, for a gain that damping has hidden."""
    action, plain = terms.action, steering._replace(exact=False, damping=SLIGHT_DAMPING, gauge=1.0)
    try:
        hessian = Hessian(terms, plain.model, goal)
        step = hessian.step(action)
    except Indefinite:
        return _Move(None, steering, decrease if steering.damping < 1 else np.inf)
    length, wanted = _longest(step, aim), hessian.merit(action) - goal / 2
    gain = _prospects(hessian, step)[0]
    for _ in range(2 * _RETREATS):
        if 2 * length * gain <= goal:
            return _Move(None, steering, decrease)
        trial = _restored(hessian, _moved(action, step, length, aim), wanted, aim)
        if hessian.merit(trial) < wanted:
            return _Move(trial, steering.resumed(), gain)
        length *= _SHORTER
    return _Move(None, steering, np.inf)


def _escape(hessian: Hessian, aim: Aim, goal: float, failure: Indefinite) -> Action | None:
    """Leave a stationary path along a direction of negative curvature, if that pays."""
    action = hessian.action
    if failure.args:
        direction = failure.args[0]
    else:
        direction = np.random.default_rng(0).standard_normal(action.path.nodes.shape)
        for _ in range(_INVERSE_ITERATIONS):
            direction = hessian.precondition(direction / np.abs(direction).max())
    step = hessian.following(
        direction * action.path.length / np.linalg.norm(direction, axis=1).max()
    )
    wanted = min(hessian.merit(action), action.value) - goal
    best = action
    for sign in (1, -1):
        last = action
        for length in _ESCAPES:
            if length * np.abs(step.stretches).max() >= _MOST_SHRINKING:
                break
            trial = _moved(action, step, sign * length, aim)
            trial = _corrected(hessian, trial, wanted, aim) if hessian.multipliers else trial
            # A rise that matters will not turn into a fall further out.
            if not hessian.merit(trial) < hessian.merit(last) + goal:
                break
            best, last = min(best, trial, key=hessian.merit), trial
    return best if best is not action and hessian.merit(best) < wanted else None


def _longest(step: Step, aim: Aim) -> float:
    """Return the share of a step that changes no duration too much."""
    if aim.timed:
        return 1 / max(
            1, step.stretches.max() / _MOST_GROWTH, -step.stretches.min() / _MOST_SHRINKING
        )
    return 1 / max(1, np.abs(step.stretches).max() / _LONGEST_STRETCH)


def _moved(action: Action, step: Step, length: float, aim: Aim) -> Action:
    path, stretches, multipliers = action.path, length * step.stretches, action.path.multipliers
    # Only the linear change keeps a prescribed total exactly.
    durations = path.durations * (1 + stretches if aim.timed else np.exp(stretches))
    if step.multipliers is not None:
        multipliers = action.multipliers + length * step.multipliers
    change = length * step.nodes
    trials = [(path.nodes + change, path.offsets)]
    if path.offsets is not None:
        # Either is right to first order, but only this one can translate far.
        trials.append(reframed(action.lagrangian.system, path, change, aim.end.is_given))
    paths = (
        Path(aim.end.restored(nodes, path.nodes[-1]), durations, multipliers, offsets)
        for nodes, offsets in trials
    )
    return min(map(action.at, paths), key=lambda trial: trial.value)
