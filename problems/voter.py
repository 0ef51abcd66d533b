"""The generalized voter model on two cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class Voter(sg.Problem):
    """φ̇ᵢ = (1 − φᵢ²)(aφᵢ − bφᵢ³) + D(φⱼ − φᵢ), with noise σ√(1 − φᵢ²) that dies at ±1."""

    a: float = 1 - 1e-4
    b: float = 1.0
    D: float = 0.4
    sigma: float = 1.0
    components = ("phi1", "phi2")

    def R(self, phi: Any) -> Any:
        return (1 - phi**2) * (self.a * phi - self.b * phi**3) + self.D * (phi[::-1] - phi)

    def noise(self, phi: Any, eta: Any) -> Any:
        return self.sigma * np.sqrt(1 - phi**2) * eta

    def states(self) -> dict[str, Any]:
        root = np.sqrt(self.a / self.b)
        return {"minus": (-root, -root), "plus": (root, root)}
