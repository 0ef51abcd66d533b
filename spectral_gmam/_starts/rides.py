"""A first path to or from a cycle: it turns as the cycle does, while it grows or shrinks."""

import numpy as np
from scipy.special import expit

from .._ends.end import End
from .._paths.elements import Path, node_times
from .._paths.waits import step_for

_DEGREE = 6
# The blend takes this many decay times of the slower end, within these numbers of turns.
_DECAY_TIMES, _FEWEST_TURNS, _MOST_TURNS = 8, 1, 60
_STEEPNESS = 10


def blended_rides(start: End, end: End) -> Path:
    """Blend a ride on one end into a ride on the other, of which at least one is a cycle."""
    approaches = [a for a in (start.approach(leaving=True), end.approach(leaving=False)) if a]
    cycles = [cycle for cycle in (start.cycle, end.cycle) if cycle]
    period = float(np.mean([cycle.period for cycle in cycles]))
    slowest = min((approach.decay for approach in approaches), default=np.inf)
    turns = np.clip(np.round(_DECAY_TIMES / (slowest * period)), _FEWEST_TURNS, _MOST_TURNS)
    step = min((step_for(a, _DEGREE) for a in approaches if a.frequency), default=period / 4)
    breaks = np.linspace(0, turns * period, 2 + int(turns * period / step))
    times = node_times(breaks, _DEGREE)
    shares = expit(_STEEPNESS * (times / times[-1] - 0.5))
    shares = ((shares - shares[0]) / (shares[-1] - shares[0]))[:, None]
    # Whole turns bring each ride back to the state at which it is held.
    first, last = (side.ridden(times / period) for side in (start, end))
    if end.limit is None:
        last = first + (end.state - start.state)
    elif start.limit is None:
        first = last + (start.state - end.state)
    nodes = first + shares * (last - first)
    nodes[[0, -1]] = start.state, end.state
    return Path(nodes, np.diff(breaks))
