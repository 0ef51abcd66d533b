"""The Allen-Cahn equation."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class AllenCahn(sg.Problem):
    """uₜ = κΔu + u − u³: a gradient flow, so the action is twice the energy barrier."""

    kappa: float = 0.02
    basis: sg.Basis = sg.Cosine(64)

    def L(self, u: Any) -> Any:
        return self.kappa * self.basis.laplacian(u)

    def R(self, u: Any) -> Any:
        return u - u**3

    def states(self) -> dict[str, Any]:
        return {"minus": -1, "plus": 1}
