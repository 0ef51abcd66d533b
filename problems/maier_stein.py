"""The Maier-Stein model."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class MaierStein(sg.Problem):
    """u̇ = u − u³ − βuv², v̇ = −(1 + u²)v. It is a gradient flow only at β = 1."""

    beta: float = 10.0
    components = ("u", "v")

    def R(self, phi: Any) -> Any:
        u, v = phi
        return u - u**3 - self.beta * u * v**2, -(1 + u**2) * v

    def states(self) -> dict[str, Any]:
        return {"minus": (-1, 0), "plus": (1, 0)}
