"""A viscous fluid in one dimension, in which random stirring builds fronts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class StirredBurgers(sg.Problem):
    """uₜ + uuₓ = νuₓₓ on [0, 2π], with the noise k·exp(−k²/4)."""

    nu: float = 0.5
    basis: sg.Basis = sg.Fourier(40, (0, 2 * np.pi))

    def L(self, u: Any) -> Any:
        return self.nu * self.basis.dx(u, 2)

    def R(self, u: Any) -> Any:
        return -u * self.basis.dx(u)

    def noise(self, u: Any, eta: Any) -> Any:
        return self.basis.filter(eta, lambda k: k * np.exp(-(k**2) / 4))

    def states(self) -> dict[str, Any]:
        return {"still": 0}
