"""Egger's model of weather regimes."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class Egger(sg.Problem):
    """A wave (a, b) on a zonal wind U, over a mountain of height ``H``."""

    H: float = 12.0
    beta: float = 1.25
    gamma: float = 2.0
    k: float = 2.0
    U0: float = 10.5
    components = ("a", "b", "U")

    def R(self, phi: Any) -> Any:
        a, b, wind = phi
        rotation = self.k * (wind - self.beta / self.k**2)
        return (
            rotation * b - self.gamma * a,
            -rotation * a + wind * self.H / self.k - self.gamma * b,
            -b * self.H * self.k / 2 - self.gamma * (wind - self.U0),
        )

    def states(self) -> dict[str, Any]:
        return {"blocked": (0.5, 1.7, 0.6), "zonal": (3, 0.4, 8)}
