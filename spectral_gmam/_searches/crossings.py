"""Routes over a saddle cycle that no rival has come near: it is sought on the edge of a basin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._dynamics import edges, limits
from .._dynamics.cycles import Cycle
from .._ends.cycle import OnCycle
from .._ends.end import End
from .._routes import passes
from .._routes.lingering import turns_round
from .._routes.stages import Itinerary, Stage
from .._routes.transition import Transition
from .._starts.detours import summits
from .chains import Climber

# With so many tolerances still to pay, a path is surely not yet over its pass, or wastes them.
_UNPAID = 3


def is_doubtful(stage: Stage) -> bool:
    """Tell whether a finished stage crosses a summit, or pays on after it has left its basin."""
    transition, leg, system = stage.transition, stage.leg, stage.leg.system
    home, goal = leg.start.limit, (stage.goal.on(system) or stage.goal).limit
    if not (home and goal and may_cross(transition, (stage.origin, stage.goal))):
        return False
    if not stage.crossing and summits(stage):
        return True
    if not turns_round(leg.path.nodes):
        return False
    spent = leg.action.spent
    place = np.interp((1 - _UNPAID * transition.tol) * spent[-1], spent, np.arange(len(spent)))
    state, kept = leg.action.states_at(np.array([place]))[0], transition.conserved(system, False)
    return limits.destination(system, state, transition.scale, kept, [home, goal])[0] is goal


def may_cross(transition: Transition, ends: Sequence[End]) -> bool:
    """Tell whether a cycle can be the pass between two ends, and can be computed."""
    small = 1 < transition.first_system.size <= limits.MOST_FOR_CYCLES
    return small and not transition.timed and all(end.attracts for end in ends)


def over_a_cycle(known: Stage, climb: Climber) -> Stage | None:
    """Return the stage over a cycle on the edge that another first crosses, if there is one."""
    transition, system = known.transition, known.transition.first_system
    start, goal = known.origin.on(system), known.goal.on(system)
    if not (start and goal and start.limit and goal.limit):
        return None
    way = system.received(known.outline, known.leg.system)
    top = edges.pass_along(start.limit, way, transition.scale, [start.limit, goal.limit], [])
    if not isinstance(top, Cycle):
        return None
    end = OnCycle(top, float(top.nearest(start.state)[0]))
    crossing = passes.crossing(transition, end, goal, precise=False)
    stage = climb(start, end, None) if crossing else None
    return stage and replace(stage, goal=known.goal, crossing=crossing, lead=known.lead)


def from_pass_to_pass(chain: Itinerary, climb: Climber) -> Iterator[Itinerary]:
    """Yield the routes that leave out one stable state of a chain, by staying high."""
    for index in range(len(chain) - 1):
        first, second = chain[index : index + 2]
        hint = (
            np.vstack([first.crossing.descent.states, second.outline]) if first.crossing else None
        )
        if first.crossing and (stage := climb(first.leg.end, second.leg.end, hint)):
            first = replace(first, goal=first.leg.end, crossing=None)
            second = replace(stage, goal=second.goal, crossing=second.crossing)
            yield (*chain[:index], first, second, *chain[index + 2 :])
