"""Damped Newton descent of the action on a fixed mesh, ending only at a minimum."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._symbolic.graph import Array
from .elements import Path
from .mesh import element_errors
from .functional import Action
from .hessian import Hessian, Indefinite, Linearization, Step

_LEAST_DAMPING = 1e-7
_MOST_DAMPING = 1e12
_LONGEST_STRETCH = 1.5
_SLOW_CG = 40
from .hessian import OPT
DEBUG = OPT.get("d",0)>1


class Outcome(NamedTuple):
    """``decrease`` is what a further Newton step would gain."""

    terms: Linearization
    errors: Array
    decrease: float
    converged: bool

    @property
    def action(self) -> Action:
        return self.terms.action


class Newton:
    """Keeps the damping and the size of the dense block from one mesh to the next."""

    def __init__(
        self, timed: bool, rng: np.random.Generator, report: Callable[[Action, float], None]
    ) -> None:
        self.timed, self.rng, self.report = timed, rng, report
        self.damping, self.exactness, self.rank = 1e-2, 0.0, 16

    def minimize(self, action: Action, tolerance: float, iterations: int, share: float = 0.0) -> Outcome:
        """Descend until a step would gain less than ``tolerance``, relatively."""
        for remaining in range(iterations, -1, -1):
            goal = tolerance * action.scale
            terms = Linearization(action, self._directions(action), self.timed)
            errors = element_errors(terms)
            goal = max(goal, share * min(float(errors.sum()), 0.1 * action.scale))
            better, decrease = self._advance(terms, goal)
            self.report(action, decrease / action.scale)
            if better is None or not remaining:
                break
            action = better
        return Outcome(terms, errors, decrease, better is None and decrease <= goal)

    def _advance(self, terms: Linearization, goal: float) -> tuple[Action | None, float]:
        """Return a lower path, if there is one worth having, and the gain expected."""
        action = terms.action
        rejected, indefinite = False, None
        while self.damping < _MOST_DAMPING:
            try:
                hessian = Hessian(terms, self.exactness, self.damping, goal)
                step = hessian.step(action)
            except Indefinite as failure:
                indefinite = failure
                if self.exactness and self.damping > 1e-3 and not rejected:
                    self.exactness, rejected = 0.0, True
                else:
                    self.damping = max(8 * self.damping, 1e-5)
                continue
            if step.iterations > _SLOW_CG:
                self.rank = min(self.rank + self.rank // 2, 128)
            if step.decrease <= goal:
                if not self.exactness:
                    self.exactness, rejected = 1.0, True
                    continue
                if self.damping > 1e-4 and not indefinite and rejected != "step":
                    self.damping = max(self.damping / 100, _LEAST_DAMPING)
                    continue
                return self._escape(hessian, goal, indefinite), step.decrease
            trial = self._search(hessian, step)
            if trial is not None:
                return trial, step.decrease
            rejected = "step"
            self.damping = max(8 * self.damping, 1e-4)
        self.damping = 1.0
        return None, np.inf

    def _search(self, hessian: Hessian, step: Step) -> Action | None:
        action = hessian.action
        length = min(1.0, _LONGEST_STRETCH / (np.abs(step.stretches).max() + 1e-300))
        expected = step.decrease * length * (2 - length)
        trial = _moved(action, step, length)
        if action.value - trial.value < 0.5 * expected and trial.value < np.inf:
            # In a curved valley a second step with the same matrix returns to the floor.
            with suppress(Indefinite):
                correction = hessian.step(trial)
                if np.abs(correction.stretches).max() < _LONGEST_STRETCH:
                    trial = min(trial, _moved(trial, correction, 1.0), key=lambda a: a.value)
        ratio = (action.value - trial.value) / expected
        if DEBUG: print(f"   S={action.value:.9f} dec={step.decrease:.1e} ratio={ratio:.2f} len={length:.2f} ex={self.exactness} damp={self.damping:.0e} cg={step.iterations} T={action.path.times[-1]:.3g} maxs={np.abs(step.stretches).max():.2f}@{np.abs(step.stretches).argmax()} dx={np.linalg.norm(step.nodes,axis=1).max():.1e}@{np.linalg.norm(step.nodes,axis=1).argmax()/action.path.degree}")
        if ratio > 0.02:
            factor = 0.2 if ratio > 0.7 else 1 if ratio > 0.3 else 3
            self.damping = max(factor * self.damping, _LEAST_DAMPING)
            if step.decrease < 0.02 * action.scale:
                self.exactness = 1.0
            return trial
        for _ in range(3):
            length *= 0.35
            trial = _moved(action, step, length)
            if action.value - trial.value > 0.2 * length * step.decrease:
                self.damping = max(4 * self.damping, 1e-4)
                return trial
        return None

    def _escape(self, hessian: Hessian, goal: float, failure: Indefinite | None) -> Action | None:
        """Leave a stationary path along a direction of negative curvature, if that pays."""
        action = hessian.action
        direction = self.rng.standard_normal(action.path.nodes.shape)
        direction[0] = direction[-1] = 0
        if failure is None:
            return None
        if failure.args:
            direction = failure.args[0]
        else:
            for _ in range(6):
                direction = hessian.precondition(direction / np.abs(direction).max())
        direction *= action.path.length / np.linalg.norm(direction, axis=1).max()
        stretches = hessian.following(direction)
        step = Step(direction, stretches, 0.0)
        trials = (
            _moved(action, step, sign * length)
            for length in (0.1, 0.03, 0.01, 0.003)
            for sign in (1, -1)
            if length * np.abs(stretches).max() < _LONGEST_STRETCH
        )
        best = min(trials, key=lambda trial: trial.value, default=action)
        return best if best.value < action.value - goal else None

    def _directions(self, action: Action) -> Array | None:
        """Span the path's own shapes, where its soft directions lie, and the slowest modes."""
        lagrangian, nodes = action.lagrangian, action.path.nodes
        size = nodes.shape[1]
        small = 1.5 * self.rank if lagrangian.is_diagonal and not lagrangian.shift else 130
        if size <= small or (not lagrangian.system.sizes and size <= 256):
            return None
        centred = nodes - nodes.mean(axis=0)
        weights, vectors = np.linalg.eigh(centred @ centred.T)
        keep = min(self.rank // 2, int((weights > 1e-12 * weights[-1]).sum()))
        slow = np.zeros((self.rank - keep, size))
        slow[np.arange(len(slow)), np.argsort(lagrangian.rates)[: len(slow)]] = 1
        shapes = vectors[:, len(weights) - keep :].T @ centred
        return np.linalg.qr(np.vstack([slow, shapes]).T)[0].T.copy()


def _moved(action: Action, step: Step, length: float) -> Action:
    path = action.path
    moved = Path(path.nodes + length * step.nodes, path.durations * np.exp(length * step.stretches))
    return Action(action.lagrangian, moved, action.motion.momenta)
