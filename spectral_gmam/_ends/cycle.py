"""An end on a periodic orbit.

Riding round it is free. So a leg is simply held at one of its states, and given turns to wait in:
as their durations are free too, the leg leaves or meets the cycle at the best phase.
"""

from __future__ import annotations

import numpy as np

from .._discretization.system import System
from .._dynamics.cycles import Cycle
from .._dynamics.flow import Limit, Orbit
from .._dynamics.limits import carried_cycle
from .._symbolic.graph import Array
from .end import Approach, End

_STATES_PER_TURN = 200


class OnCycle(End):
    """The state of a ``cycle`` at the time ``phase``."""

    cycle: Cycle

    def __init__(self, cycle: Cycle, phase: float) -> None:
        super().__init__(cycle.system, cycle(phase))
        self.cycle, self.phase = cycle, phase
        self._elsewhere: dict[tuple[int, ...], Cycle | None] = {cycle.system.sizes: cycle}

    @property
    def top(self) -> Limit:
        return self.cycle.shifted(self.phase)

    def on(self, system: System) -> OnCycle | None:
        if system.sizes == self.system.sizes:
            return self
        if system.sizes not in self._elsewhere:
            self._elsewhere[system.sizes] = carried_cycle(self.cycle, system)
        cycle = self._elsewhere[system.sizes]
        return (
            None
            if cycle is None
            else self._nearest(cycle, system.received(self.state, self.system))
        )

    def at(self, state: Array) -> OnCycle:
        return self if np.array_equal(state, self.state) else self._nearest(self.cycle, state)

    def _nearest(self, cycle: Cycle, state: Array) -> OnCycle:
        other = OnCycle(cycle, float(cycle.nearest(state)[0]))
        other._elsewhere = self._elsewhere
        return other

    def approach(self, leaving: bool) -> Approach | None:
        cycle = self.cycle
        opposed = np.abs(cycle.exponents[(cycle.exponents < 0) == leaving])
        if not len(opposed):
            return None
        # A relaxation oscillation needs elements as short as its jumps.
        drifts = self.system.drift(cycle.states)
        changes = np.linalg.norm(np.diff(drifts, axis=0), axis=1) / np.diff(cycle.times)
        sharpest = changes.max() / np.linalg.norm(drifts, axis=1).max()
        frequency = max(2 * np.pi / cycle.period, sharpest)
        return Approach(opposed.min(), frequency, lambda t: cycle(self.phase + t), cycle.period)

    def ridden(self, turns: Array) -> Array:
        return self.cycle(self.phase + turns * self.cycle.period)

    def ride(self, state: Array) -> Orbit | None:
        span = (self.at(state).phase - self.phase) % self.cycle.period
        if not 1e-6 < span / self.cycle.period < 1 - 1e-6:
            return None
        times = np.linspace(0, span, 2 + int(_STATES_PER_TURN * span / self.cycle.period))
        return Orbit(times, self.cycle(self.phase + times))
