"""Damped Newton descent of the action on a fixed mesh, ending only at a minimum."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._symbolic.graph import Array
from .elements import Path
from .functional import Action
from .hessian import Damping, Hessian, Indefinite, Step
from .linearization import Linearization, soft_directions
from .mesh import element_errors

_LEAST_DAMPING = 1e-7
_SLIGHT_DAMPING = 1e-4
_MOST_DAMPING = 1e8
_RESTORING_STEPS = 4
_LONGEST_STRETCH = 1.5
_SLOW_CG = 40


@dataclass
class Outcome:
    """``decrease`` is what a further Newton step would gain."""

    terms: Linearization
    decrease: float = np.inf
    converged: bool = False

    @cached_property
    def errors(self) -> Array:
        return element_errors(self.terms)

    @property
    def action(self) -> Action:
        return self.terms.action


class Newton:
    """Keeps the damping and the size of the dense block from one mesh to the next.

    ``sliding`` marks the axes along which the end of the path may translate.
    """

    def __init__(
        self,
        timed: bool,
        sliding: Array,
        rng: np.random.Generator,
        report: Callable[[Action, float], None],
    ) -> None:
        self.timed, self.sliding, self.rng, self.report = timed, sliding, rng, report
        self.exact, self.damping, self.gauge, self.rank = False, 1e-2, 1.0, 16

    def minimize(
        self,
        action: Action,
        tolerance: float,
        iterations: int,
        share: float = 0.0,
        frozen: bool = False,
    ) -> Outcome:
        """Descend until a step would gain less than ``tolerance``, relatively.

        There is no point in going below ``share`` of the error of the mesh. ``frozen`` keeps the
        durations as they are.
        """
        self.damping = min(self.damping, 1e-2)
        for remaining in range(iterations, -1, -1):
            terms = Linearization(
                action,
                soft_directions(action, self.rank),
                self.timed,
                self._slides(action, tolerance),
            )
            outcome, goal = Outcome(terms), tolerance * action.scale
            if share:
                goal = max(goal, share * min(float(outcome.errors.sum()), 0.02 * action.scale))
            better, decrease = self._advance(terms, goal, frozen)
            self.report(action, decrease / action.scale)
            if better is None or not remaining:
                break
            action = better
        outcome.decrease, outcome.converged = decrease, better is None and decrease <= goal
        return outcome

    def _advance(
        self, terms: Linearization, goal: float, frozen: bool
    ) -> tuple[Action | None, float]:
        """Return a lower path, if there is one worth having, and the gain expected."""
        indefinite, blocked, may_simplify = None, False, True
        while self.damping < _MOST_DAMPING:
            try:
                hessian = Hessian(
                    terms, Damping(self.exact, self.damping, self.gauge), None if frozen else goal
                )
                step = hessian.step(terms.action)
            except Indefinite as failure:
                if self.gauge < 1:
                    self.gauge = min(1.0, 10 * self.gauge)
                    continue
                indefinite = failure
                if self.exact and self.damping > 1e-3 and may_simplify:
                    self.exact, may_simplify = False, False
                else:
                    self.damping = max(8 * self.damping, 1e-5)
                continue
            if step.iterations > _SLOW_CG:
                self.rank = min(self.rank + self.rank // 2, 128)
            if step.decrease > goal:
                if (trial := self._search(hessian, step)) is not None:
                    return trial, step.decrease
                blocked, self.damping = True, max(8 * self.damping, 1e-4)
            elif frozen and self.damping < 1:
                return None, step.decrease
            elif not self.exact:
                self.exact, may_simplify = True, False
            elif self.damping > _SLIGHT_DAMPING and not (indefinite or blocked):
                self.damping /= 100
            else:
                trial = self._escape(hessian, goal, indefinite) if indefinite else None
                if trial is None and self.damping > _SLIGHT_DAMPING:
                    return self._undamped(terms, goal, step.decrease)
                return trial, step.decrease
        return None, np.inf

    def _search(self, hessian: Hessian, step: Step) -> Action | None:
        action = hessian.action
        length = self._longest(step)
        expected = step.decrease * length * (2 - length)
        trial = self._moved(action, step, length)
        if action.value - trial.value < 0.5 * expected and trial.value < np.inf:
            # In a curved valley a second step with the same matrix returns to the floor.
            with suppress(Indefinite):
                correction = hessian.step(trial)
                if self._longest(correction) == 1:
                    trial = min(trial, self._moved(trial, correction, 1.0), key=lambda a: a.value)
            trial = self._restored(trial, action.value - 0.1 * expected, hessian.terms.directions)
        ratio = (action.value - trial.value) / expected
        # A step that gains far more than expected was held back, and not by the damping.
        if ratio > 1.4 and self.damping < 1e-2:
            self.gauge = max(0.2 * self.gauge, 1e-4)
        elif ratio < 0.5:
            self.gauge = min(1.0, 5 * self.gauge)
        if ratio > 0.02:
            factor = 0.2 if ratio > 0.7 else 1 if ratio > 0.3 else 3
            self.damping = max(factor * self.damping, _LEAST_DAMPING)
            if step.decrease < 0.02 * action.scale:
                self.exact = True
            return trial
        for _ in range(3):
            length *= 0.35
            trial = self._moved(action, step, length)
            if action.value - trial.value > 0.2 * length * step.decrease:
                self.damping = max(4 * self.damping, 1e-4)
                return trial
        return None

    def _restored(self, trial: Action, wanted: float, directions: Array | None) -> Action:
        """Relax the stiff directions alone, with fresh matrices, while ``wanted`` seems in reach.

        Fast modes and unforced ones make valleys so narrow that every useful step leaves them.
        """
        for _ in range(_RESTORING_STEPS):
            excess = trial.value - wanted
            if not 0 < excess < np.inf:
                break
            try:
                terms = Linearization(trial, directions, self.timed)
                step = Hessian(terms, Damping(False, 1.0), None).step(trial)
            except Indefinite:
                break
            trial = min(trial, self._moved(trial, step, 1.0), key=lambda a: a.value)
            if trial.value - wanted > 0.2 * excess:
                break
        return trial

    def _undamped(
        self, terms: Linearization, goal: float, decrease: float
    ) -> tuple[Action | None, float]:
        """Ask Gauss-Newton, which needs no damping, for a gain that damping has hidden."""
        action = terms.action
        try:
            step = Hessian(terms, Damping(False, _SLIGHT_DAMPING), goal).step(action)
        except Indefinite:
            return None, decrease if self.damping < 1 else np.inf
        length, wanted = self._longest(step), action.value - goal / 2
        while 2 * length * step.decrease > goal and length > 1e-3:
            trial = self._restored(self._moved(action, step, length), wanted, terms.directions)
            if trial.value < wanted:
                self.damping = min(self.damping, 1e-2)
                return trial, step.decrease
            length *= 0.3
        return None, decrease if length > 1e-3 else np.inf

    def _escape(self, hessian: Hessian, goal: float, failure: Indefinite) -> Action | None:
        """Leave a stationary path along a direction of negative curvature, if that pays."""
        action = hessian.action
        if failure.args:
            direction = failure.args[0]
        else:
            direction = self.rng.standard_normal(action.path.nodes.shape)
            for _ in range(6):
                direction = hessian.precondition(direction / np.abs(direction).max())
        step = hessian.following(
            direction * action.path.length / np.linalg.norm(direction, axis=1).max()
        )
        trials = (
            self._moved(action, step, sign * length)
            for length in (0.1, 0.03, 0.01, 0.003)
            for sign in (1, -1)
            if length * np.abs(step.stretches).max() < 0.8
        )
        best = min(trials, key=lambda trial: trial.value, default=action)
        return best if best.value < action.value - goal else None

    def _longest(self, step: Step) -> float:
        """Return the share of a step that changes no duration too much."""
        if self.timed:
            return 1 / max(1, step.stretches.max() / 3, -step.stretches.min() / 0.75)
        return 1 / max(1, np.abs(step.stretches).max() / _LONGEST_STRETCH)

    def _moved(self, action: Action, step: Step, length: float) -> Action:
        path, stretches = action.path, length * step.stretches
        # Only the linear change keeps a prescribed total exactly.
        durations = path.durations * (1 + stretches if self.timed else np.exp(stretches))
        nodes, system = path.nodes + length * step.nodes, action.lagrangian.system
        if step.nodes[-1].any():
            slopes = system.translations(path.nodes[-1])
            offsets = np.linalg.lstsq(slopes.T, length * step.nodes[-1], rcond=1e-6)[0]
            # The end has slid. Where the start is uniform, the whole path moves back instead.
            uniform = system.uniform_axes(path.nodes[:1], path.length)
            nodes = system.translated(nodes, -(offsets * uniform)[None])
            nodes[[0, -1]] = path.nodes[[0, -1]]
            if (offsets * ~uniform).any():
                nodes[-1] = system.translated(nodes[-1:], (offsets * ~uniform)[None])[0]
        return Action(action.lagrangian, Path(nodes, durations), action.motion.momenta)

    def _slides(self, action: Action, tolerance: float) -> list[Array]:
        """Return the directions in which the end may translate."""
        if not self.sliding.any():
            return []
        system, path = action.lagrangian.system, action.path
        slopes = system.translations(path.nodes[-1])[self.sliding]
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        # Each costs a solve, so those that even free diffusion would gain nothing by are left out.
        gains = (
            (directions @ action.gradient[-1]) ** 2 * path.times[-1] * action.lagrangian.noise_scale
        )
        return list(
            directions[
                (sizes * system.periods.max() > 1e-4 * path.length)
                & (gains > 0.1 * tolerance * action.scale)
            ]
        )
