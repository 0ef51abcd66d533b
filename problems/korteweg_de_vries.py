"""Waves that weak forcing on the longest scale can pile into a rogue one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class KortewegDeVries(sg.Problem):
    """uₜ + uuₓ = νuₓₓ − κuₓₓₓ on [0, 2π], with noise on sin x and cos x alone.

    The defaults are those of Schorlepp, Tong, Grafke and Stadler (2023).
    """

    nu: float = 0.04
    kappa: float = 0.04
    basis: sg.Basis = sg.Fourier(256, (0, 2 * np.pi))

    def L(self, u: Any) -> Any:
        return self.nu * self.basis.dx(u, 2)

    def R(self, u: Any) -> Any:
        return -u * self.basis.dx(u) - self.kappa * self.basis.dx(u, 3)

    def noise(self, u: Any, eta: Any) -> Any:
        return self.basis.filter(eta, lambda k: np.where(np.isclose(k, 1), 1.0, 0.0))

    def states(self) -> dict[str, Any]:
        return {"calm": 0}
