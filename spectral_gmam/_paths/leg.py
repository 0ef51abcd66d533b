"""One path between two ends, as the record that each stage of its refinement hands on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from .. import _memory
from .._discretization.lagrangian import DENSE, Lagrangian
from .._discretization.model import Sizes
from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics.setting import Setting
from .._ends.end import End
from .._status import Halt, Status
from . import following, mesh, newton
from .elements import Path
from .functional import SPARE_POINTS, Action
from .steering import Steering

# Receives each iterate, with the relative gain expected of one more step.
Report = Callable[["Leg", float], None]

_STEPS_PER_ROUND = 30
# Arrays the size of the path's values that a step holds at once.
_ARRAYS = 25
# A path that has needed more spare points than this would only use free durations to slip between
# them again, as it can at a singularity.
_SLIPPERY = 30
# Descent is asked for less than this share of the error once three finer meshes have not helped.
# That error is then one of timing, which only free durations can mend.
_MISTIMED = 1e-4
# The share of the action that the first viscosity may cost.
_FIRST_FRICTION = 0.03
# Estimates overstate the error of a field's unforced modes, until a second solve says otherwise.
_SLAVED = 0.05


class EndLost(Exception):
    """An end of ``leg`` does not exist on the finer ``system``."""

    def __init__(self, leg: Leg, system: System) -> None:
        self.leg, self.system = leg, system


@dataclass(frozen=True)
class Leg:
    """``action`` holds the path, and ``last`` what Newton's method last found out about it.

    ``error`` is estimated on the mesh alone, for the tolerance ``reached``. A second solve has
    shown that such estimates need the factor ``calibration``, and the action the ``correction``.
    """

    setting: Setting
    start: End
    end: End
    duration: float | None
    action: Action
    steering: Steering = field(default_factory=Steering)
    last: newton.Iterate | None = None
    error: float = np.inf
    reached: float = np.inf
    calibration: float = 1.0
    correction: float = 0.0
    rounds: int = 0

    @classmethod
    def along(
        cls,
        setting: Setting,
        start: End,
        end: End,
        duration: float | None,
        lagrangian: Lagrangian,
        path: Path,
    ) -> Leg:
        """Begin on a path that already joins the two ends."""
        path = path if duration is None else mesh.lasting(path, duration)
        action, trace = _finite(lagrangian, path, SPARE_POINTS), setting.model.trace
        if not (trace.quadratic or trace.rates or lagrangian.viscosity):
            # The median is that of the ordinary motion, whatever jumps there are.
            speed = np.median(np.sqrt(dot(action.velocities, action.velocities)))
            viscosity = _FIRST_FRICTION * action.scale / (speed * path.length + 1e-300)
            action = _finite(
                lagrangian.regularized(lagrangian.shift, viscosity), action.path, action.spare
            )
        slaved = bool(lagrangian.shift and lagrangian.system.sizes)
        return cls(setting, start, end, duration, action, calibration=_SLAVED if slaved else 1.0)

    @property
    def system(self) -> System:
        return self.action.lagrangian.system

    @property
    def path(self) -> Path:
        return self.action.path

    @property
    def cost(self) -> float:
        return self.start.cost + self.action.corrected + self.correction + self.end.cost

    def with_path(
        self, path: Path, lagrangian: Lagrangian | None = None, spare: int | None = None
    ) -> Leg:
        action = _finite(lagrangian or self.action.lagrangian, path, spare or self.action.spare)
        return replace(self, action=action, last=None, reached=np.inf)

    def between(self, start: End, end: End, path: Path) -> Leg:
        """Bend a path to other ends, on the resolution and in the frame of the second."""
        lagrangian, path = self.action.lagrangian, path.with_ends(start.state, end.state)
        if end.system is not self.system:
            lagrangian = self.setting.lagrangian(end.system, path.nodes, lagrangian)
        return replace(self, start=start, end=end).with_path(path, lagrangian)

    def on(self, sizes: Sizes) -> Leg:
        """Move to another resolution."""
        old = self.system
        system = self.setting.model.system(sizes).moving(old.frame)
        start, end = self.start.on(system), self.end.on(system)
        if start is None or end is None:
            raise EndLost(self, system)
        system = end.system if end.system.travelling else system
        path = self.path.mapped(lambda vectors: system.received(vectors, old))
        path = path.with_ends(start.state, end.state)
        lagrangian = self.setting.lagrangian(system, path.nodes, self.action.lagrangian)
        steering = self.steering.with_new_modes()
        return replace(self, start=start, end=end, steering=steering).with_path(path, lagrangian)

    def followed(self) -> Leg:
        """Move to a frame that follows the path, along the axes on which its start is uniform."""
        lagrangian = self.action.lagrangian
        # Multipliers, a viscosity and the waits on a cycle all belong to the frame that they have.
        tied = lagrangian.shift or lagrangian.viscosity or self.start.cycle or self.end.cycle
        if tied or not len(self.system.periods):
            return self
        axes = self.system.uniform_axes(self.path.nodes[:1], self.setting.scale)
        path = following.followed(self.action, axes) if axes.any() else self.path
        return self if path is self.path else self.with_path(path)

    def minimized(
        self, report: Report, tolerance: float, share: float = 0.0, frozen: bool = False
    ) -> Leg:
        """Take one round of Newton's steps. The arguments are those of `newton.Aim`."""
        hasty = frozen or (self.action.spare > _SLIPPERY and not 0 < share < _MISTIMED)
        # Multipliers that lag behind the path would be exploited by moving the joints.
        lagging = self.action.lagrangian.shift and self.system.size > DENSE
        # Under a drive, a change of one duration would shift all later times.
        held = hasty or self.system.trace.driven or bool(lagging and self.duration)
        aim = newton.Aim(self.end, self.duration is not None, tolerance, share, held, hasty)
        leg = self
        for last in islice(newton.iterates(self.action, self.steering, aim), _STEPS_PER_ROUND + 1):
            leg = replace(self, action=last.action, steering=last.steering, last=last)
            report(leg, last.decrease / last.action.scale)
        return replace(leg, end=self.end.at(leg.path.nodes[-1]))


def _finite(lagrangian: Lagrangian, path: Path, spare: int) -> Action:
    """Return the action of a path, with the elements that overshoot the domain of H straight."""
    system, points = lagrangian.system, len(path.durations) * (path.degree + spare)
    floats = _ARRAYS * points * system.grid.weights.size * system.trace.count
    _memory.require(floats, "Resolving this path", "Use a larger tol or fewer points")
    action = Action(lagrangian, path, spare)
    if action.value == np.inf:
        action = Action(lagrangian, mesh.inside(lagrangian, path), spare)
    if action.value == np.inf:
        raise Halt(Status.STALLED)
    return action
