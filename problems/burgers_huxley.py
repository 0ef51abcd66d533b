"""The Burgers-Huxley equation."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class BurgersHuxley(sg.Problem):
    """uₜ + αuuₓ = κuₓₓ + u − u³ on the periodic unit interval."""

    alpha: float = 0.25
    kappa: float = 0.01
    basis: sg.Basis = sg.Fourier(256)

    def L(self, u: Any) -> Any:
        return self.kappa * self.basis.dx(u, 2)

    def R(self, u: Any) -> Any:
        return u - u**3 - self.alpha * u * self.basis.dx(u)

    def states(self) -> dict[str, Any]:
        return {"minus": -1, "plus": 1}
