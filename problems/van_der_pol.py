"""An oscillator that can be knocked off its cycle."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class BistableVanDerPol(sg.Problem):
    """ẍ + (1 − ax² + bx⁴)γẋ + x = 0, with noise on both x and v = ẋ.

    Rest and a stable cycle coexist for a² > 8b, with an unstable cycle between them.
    """

    gamma: float = 0.4
    a: float = 3.0
    b: float = 0.8
    components = ("x", "v")

    def R(self, phi: Any) -> Any:
        x, v = phi
        return v, -x - self.gamma * (1 - self.a * x**2 + self.b * x**4) * v

    def states(self) -> dict[str, Any]:
        return {"oscillating": ((1.6 * self.a / self.b) ** 0.5, 0), "resting": (0, 0)}
