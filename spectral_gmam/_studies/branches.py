"""Which solves a sweep still owes, so that each point ends on the lowest branch seen."""

from collections.abc import Container
from enum import IntFlag
from itertools import pairwise

import numpy as np
import xarray as xr

# Every so many points the search starts afresh, to notice a branch that has become lower.
_STRIDE = 8


class Tried(IntFlag):
    """The starts that can no longer lower a point: its own, and its neighbours' present paths."""

    AFRESH = 1
    FORWARD = 2
    BACKWARD = 4

    @property
    def step(self) -> int:
        return {Tried.FORWARD: 1, Tried.BACKWARD: -1}.get(self, 0)

    @property
    def opposite(self) -> "Tried":
        return Tried.FORWARD if self is Tried.BACKWARD else Tried.BACKWARD


WAYS = (Tried.FORWARD, Tried.BACKWARD)


class Ledger:
    """The best path at each point of a line, and the starts that it has been compared with.

    That is all the state of a sweep, and every entry leaves it consistent. So a sweep can be
    stopped after any solve, and go on from what was saved.
    """

    def __init__(self, count: int, tol: float) -> None:
        self.count, self.tol = count, tol
        self.paths: dict[int, xr.Dataset] = {}
        self.tried = np.zeros(count, int)
        anchors = np.linspace(0, count - 1, -(-(count - 1) // _STRIDE) + 1).round()
        self.anchors = [int(anchor) for anchor in anchors]
        self.segments = [range(a, b + 1) for a, b in pairwise(self.anchors)]

    def converged(self, point: int) -> bool:
        return point in self.paths and bool(self.paths[point].converged)

    def owes(self, point: int, way: Tried) -> bool:
        if self.tried[point] & way:
            return False
        if way is Tried.AFRESH:
            return point in self.anchors or not self.converged(point)
        return self.converged(point - way.step)

    def enter(self, point: int, way: Tried, path: xr.Dataset) -> None:
        """Record the outcome of a solve from one start."""
        tried, held = self.tried.copy(), self.paths.get(point)
        tried[point] |= way
        replaces = held is None or self._lower(path, held)
        for onward in WAYS:
            if replaces and 0 <= point + onward.step < self.count:
                tried[point + onward.step] &= ~onward
        # The way back along one branch leads to where it came from.
        if way.step and path.converged and (replaces or not self._lower(held, path)):
            tried[point - way.step] |= way.opposite
        self.paths, self.tried = self.paths | {point: path} if replaces else self.paths, tried

    def _lower(self, first: xr.Dataset | None, second: xr.Dataset) -> bool:
        if first is None or not first.converged:
            return False
        return not second.converged or bool(first.action < second.action * (1 - self.tol))

    def provisional(self, barren: Container[int]) -> set[int]:
        """Return the converged points that a solve which is still owed could lower.

        No path is to be expected at the ``barren`` points.
        """
        found: set[int] = set()
        for segment in self.segments:
            for way in WAYS:
                line = segment[:: way.step]
                for index, point in enumerate(line):
                    owed = self.owes(point, way if index else Tried.AFRESH)
                    if owed and point not in barren:
                        found.update(line[index:-1], [point])
        return {point for point in found if self.converged(point)}
