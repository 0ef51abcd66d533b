"""What a solver hands on to be made into a result."""

from dataclasses import dataclass, field

import numpy as np

from .._discretization.model import Sizes
from .._discretization.system import System
from .equilibria import Equilibrium
from .flow import Orbit
from .functional import Action
from .status import Status


@dataclass
class Route:
    """Legs laid end to end: minimized paths, and free orbits of the flow."""

    system: System
    legs: list[Action | Orbit]
    action: float
    error: float = np.inf
    residual: float = np.inf
    status: Status = Status.MAX_ITERATIONS
    fixed_points: list[Equilibrium] = field(default_factory=list)
    suggested: Sizes = ()
