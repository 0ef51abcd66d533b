"""Nucleation of a droplet in two dimensions."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class Nucleation(sg.Problem):
    """uₜ = κΔu + u − u³ + h on a periodic square: Allen-Cahn, with a field h that favours u > 0."""

    kappa: float = 0.002
    h: float = 0.15
    basis: sg.Basis = sg.Fourier(64) * sg.Fourier(64)

    def L(self, u: Any) -> Any:
        return self.kappa * self.basis.laplacian(u)

    def R(self, u: Any) -> Any:
        return u - u**3 + self.h

    def states(self) -> dict[str, Any]:
        return {"minus": -1, "plus": 1}
