"""What a leg needs to know of its ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._discretization.system import System
from .._dynamics.cycles import Cycle
from .._dynamics.equilibria import Equilibrium
from .._dynamics.flow import Goal, Limit, Orbit
from .._symbolic.graph import Array


class Freedom(NamedTuple):
    """How the last state of a leg may move: along a few ``slides``, or within a surface.

    A surface has a ``normal``, which changes along a direction as ``bending`` says.
    """

    slides: Array = np.zeros((0, 0))
    normal: Array | None = None
    bending: Callable[[Array], Array] | None = None


class Approach(NamedTuple):
    """How a leg nears an end that it takes for ever to reach.

    The distance falls at the rate ``decay``, and turns at up to ``frequency``, which is 0 if it
    hardly turns. ``resting`` gives the states at times from the end, for a path that stays on it,
    and repeats after ``period`` if that is not 0.
    """

    decay: float
    frequency: float
    resting: Callable[[Array], Array]
    period: float = 0.0


class End:
    """A ``state`` of a ``system``, at which a leg is held. Subclasses allow more, or cost more.

    ``cost`` is what the end adds to the action of its leg, with an ``error``. ``beyond`` are the
    orbits on which that is spent, and ``point`` or ``cycle`` is what the end stands for.
    """

    cost = error = 0.0
    is_given = True
    beyond: tuple[Orbit, ...] = ()
    point: Equilibrium | None = None
    cycle: Cycle | None = None

    def __init__(self, system: System, state: Array) -> None:
        self.system, self.state = system, state

    @property
    def attracts(self) -> bool:
        """Whether the flow leads here from all sides, so that a route ends in a free descent."""
        return self.limit is not None and not self.limit.index

    @property
    def limit(self) -> Limit | None:
        return self.cycle or self.point

    @property
    def goal(self) -> Goal:
        """This end as something that the flow can reach."""
        return self.limit or self.state

    @property
    def top(self) -> Limit | None:
        """This end as something that the flow can leave, from ``state``."""
        return self.point

    def on(self, system: System) -> End | None:
        """Return the same end on another resolution, or None if it is not there."""
        return End(system, system.received(self.state, self.system))

    def approach(self, leaving: bool) -> Approach | None:
        """Return how a leg leaves or reaches this end, unless it does so in a finite time."""
        return None

    def freedom(self, state: Array) -> Freedom:
        """Return how the last state of a leg may move from where it is."""
        return Freedom()

    def restored(self, nodes: Array, before: Array) -> Array:
        """Return a leg whose last state, which has moved freely from ``before``, is allowed."""
        return nodes

    def at(self, state: Array) -> End:
        """Return this end once a leg has moved it to an allowed state."""
        return self

    def ridden(self, turns: Array) -> Array:
        """Return the states of a path that stays on this end for so many of its turns."""
        return np.tile(self.state, (len(turns), 1))

    def ride(self, state: Array) -> Orbit | None:
        """Return the free way to another state of this end, unless it is the same."""
        return None
