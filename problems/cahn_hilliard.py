"""The Cahn-Hilliard equation with conserved noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class CahnHilliard(sg.Problem):
    """uₜ = −∂ₓ²(κuₓₓ + u − u³) + √ε ∂ₓη between walls. Drift and noise both keep the mass."""

    kappa: float = 0.01
    basis: sg.Basis = sg.Cosine(64)

    def L(self, u: Any) -> Any:
        return -self.kappa * self.basis.dx(u, 4)

    def R(self, u: Any) -> Any:
        return -self.basis.dx(u - u**3, 2)

    def noise(self, u: Any, eta: Any) -> Any:
        return self.basis.dx(eta)

    def states(self) -> dict[str, Any]:
        x = self.basis.x
        wall = np.tanh((x.mean() - x) / np.sqrt(2 * self.kappa))
        return {"A": wall, "B": -wall}
