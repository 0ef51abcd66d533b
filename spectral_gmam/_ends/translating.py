"""Ends that are patterns, and may lie anywhere along some periodic axes."""

import numpy as np

from .._discretization.system import System
from .._dynamics.setting import Setting
from .._symbolic.graph import Array
from .end import End, Freedom

# A state that a whole period's slope changes by less than this share of the scale is uniform.
_UNIFORM = 1e-4


class Translating(End):
    """An end that may slide along the ``axes`` marked among those of its system's translations."""

    def __init__(self, setting: Setting, system: System, state: Array, axes: Array) -> None:
        super().__init__(system, state)
        self.setting, self.axes = setting, axes

    def freedom(self, state: Array) -> Freedom:
        if not self.axes.any():
            return Freedom()
        slopes = self.system.translations(state)[self.axes]
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        return Freedom(
            directions[sizes * self.system.periods.max() > _UNIFORM * self.setting.scale]
        )

    def restored(self, nodes: Array, before: Array) -> Array:
        system = self.system
        if np.array_equal(nodes[-1], before):
            return nodes
        offsets = np.linalg.lstsq(system.translations(before).T, nodes[-1] - before, rcond=1e-6)[0]
        # Where the start is uniform, the whole leg moves back instead.
        uniform = system.uniform_axes(nodes[:1], self.setting.scale)
        moved = system.translated(nodes, -(offsets * uniform)[None])
        moved[0], moved[-1] = nodes[0], before
        if (offsets * ~uniform).any():
            moved[-1] = system.translated(before[None], (offsets * ~uniform)[None])[0]
        return moved
