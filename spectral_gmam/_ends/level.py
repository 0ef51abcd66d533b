"""An end that may be any state at which the observable has a given value."""

from __future__ import annotations

import numpy as np

from .._discretization.evaluation import Evaluation
from .._discretization.system import System
from .._dynamics.setting import Setting
from .._symbolic.graph import Array
from .end import End, Freedom

_NEWTON_STEPS = 30
# A state is on the level once a step is below this share of its size.
_ROUNDING = 1e-13


class Level(End):
    """The state near ``guess`` with the ``value``."""

    is_given = False

    def __init__(self, setting: Setting, system: System, guess: Array, value: float) -> None:
        self.setting, self.system, self.value = setting, system, value
        self._held = setting.held(system)
        super().__init__(system, self._projected(guess))

    def _projected(self, state: Array) -> Array:
        """Run Newton's method along the normal. The result is NaN if that fails."""
        for _ in range(_NEWTON_STEPS):
            point = self.system.at(state[None])
            normal = self._normal(point)
            step = (self.value - point.observed[0]) / (normal @ normal) * normal
            state = state + step
            if not np.linalg.norm(step) > _ROUNDING * np.linalg.norm(state):
                return state
        return (
            state
            if np.linalg.norm(step) < _ROUNDING**0.5 * np.linalg.norm(state)
            else np.nan * state
        )

    def _normal(self, point: Evaluation) -> Array:
        """Return the observable's gradient, within the directions that a path can take."""
        slope = point.evaluate("slope")[0]
        return slope - slope @ self._held.T @ self._held

    def on(self, system: System) -> Level:
        if system is self.system:
            return self
        return Level(self.setting, system, system.received(self.state, self.system), self.value)

    def at(self, state: Array) -> Level:
        return Level(self.setting, self.system, state, self.value)

    def freedom(self, state: Array) -> Freedom:
        point = self.system.at(state[None])
        return Freedom(
            normal=self._normal(point),
            bending=lambda directions: point.evaluate("bending", dphi=directions[:, None])[:, 0],
        )

    def restored(self, nodes: Array, before: Array) -> Array:
        return np.vstack([nodes[:-1], self._projected(nodes[-1])])

    def multiplier(self, momentum: Array) -> float:
        """Return dS/d(value), from θ at the end of a minimizer."""
        normal = self._normal(self.system.at(self.state[None]))
        return float(momentum @ normal / (normal @ normal))
