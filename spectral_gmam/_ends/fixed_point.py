"""An end at which the drift vanishes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._discretization.system import System
from .._dynamics.equilibria import Equilibrium
from .._dynamics.families import Family
from .._dynamics.setting import Setting
from .._dynamics.stability import ringing
from .._symbolic.graph import Array
from .end import Approach, Freedom
from .translating import Translating


class FixedPoint(Translating):
    """It is refined afresh on each resolution, so truncation costs nothing.

    A ``sliding`` one may lie anywhere among its translates or its `Family`, as a saddle may: the
    flow from it can end in a motion among those, which is free.
    """

    point: Equilibrium

    def __init__(self, setting: Setting, point: Equilibrium, sliding: bool = False) -> None:
        axes = np.full(len(point.system.periods), sliding)
        super().__init__(setting, point.system, point.state, axes)
        self.point, self._sliding = point, sliding
        self._elsewhere: dict[tuple[int, ...], FixedPoint | None] = {point.system.sizes: self}

    def on(self, system: System) -> FixedPoint | None:
        if system.sizes not in self._elsewhere:
            known = filter(None, self._elsewhere.values())
            finest = max(known, key=lambda end: end.system.size)
            point = self.setting.carried(finest.point, system)
            other = None if point is None else FixedPoint(self.setting, point, self._sliding)
            self._elsewhere[system.sizes] = other
            if other:
                other._elsewhere = self._elsewhere
        return self._elsewhere[system.sizes]

    def approach(self, leaving: bool) -> Approach | None:
        values = self.point.eigenvalues[~self.point.neutral]
        # The noise works against the stable directions on the way out, and the others on the way
        # in.
        opposed = values[(values.real < 0) == leaving]
        if not len(opposed):
            return None
        decay, frequency = ringing(opposed, self.system)
        return Approach(decay, frequency, lambda times: np.tile(self.state, (len(times), 1)))

    @cached_property
    def _family(self) -> Family | None:
        if not self._sliding or self.system.sizes:
            return None
        family = self.setting.family(self.point)
        return family if family.dimension else None

    def freedom(self, state: Array) -> Freedom:
        return Freedom(self._family.tangents(state)) if self._family else super().freedom(state)

    def restored(self, nodes: Array, before: Array) -> Array:
        if self._family is None:
            return super().restored(nodes, before)
        return np.vstack([nodes[:-1], self._family.nearest(nodes[-1])])

    def at(self, state: Array) -> FixedPoint:
        if np.array_equal(state, self.state):
            return self
        moved = Equilibrium(self.system, state, self.point.conserved)
        return FixedPoint(self.setting, moved, self._sliding)
