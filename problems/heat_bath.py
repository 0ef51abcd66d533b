"""A barrier that feels its heat bath only through another mass."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class HeatBathChain(sg.Problem):
    """A mass x in the well (1 − x²)²/4, tied by a spring to a mass y with friction and noise.

    The temperature is ε, so the action is the barrier 1/4, whatever the spring and the friction.
    """

    spring: float = 1.0
    friction: float = 1.0
    components = ("x", "y", "p", "q")

    def R(self, phi: Any) -> Any:
        x, y, p, q = phi
        pull = self.spring * (y - x)
        return p, q, x - x**3 + pull, -pull - self.friction * q

    def noise(self, phi: Any, eta: Any) -> Any:
        return 0, 0, 0, (2 * self.friction) ** 0.5 * eta[3]

    def states(self) -> dict[str, Any]:
        return {"left": (-1, -1, 0, 0), "right": (1, 1, 0, 0)}
