"""A bistable activator with a slow inhibitor."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class FitzHughNagumo(sg.Problem):
    """uₜ = κuₓₓ + u − u³ − v and vₜ = Dvₓₓ + δu − v: no gradient flow, for any δ > 0."""

    kappa: float = 0.01
    D: float = 0.02
    delta: float = 0.3
    basis: sg.Basis = sg.Cosine(64)
    components = ("u", "v")

    def L(self, phi: Any) -> Any:
        u, v = phi
        return self.kappa * self.basis.dx(u, 2), self.D * self.basis.dx(v, 2) - v

    def R(self, phi: Any) -> Any:
        u, v = phi
        return u - u**3 - v, self.delta * u

    def states(self) -> dict[str, Any]:
        return {"minus": (-1, -self.delta), "plus": (1, self.delta)}
