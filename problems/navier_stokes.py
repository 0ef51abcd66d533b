"""A fluid on a torus, stirred at random on large scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class NavierStokes(sg.Problem):
    """ωₜ + u·∇ω = νΔω − αω on a torus of side 2π, with the noise exp(−(kx² + (a·ky)²)/8) on ω.

    With a = 1 a vortex would be round, and advection would leave it alone.
    """

    nu: float = 0.6
    alpha: float = 0.2
    a: float = 2.5
    basis: sg.Basis = sg.Fourier(128, (0, 2 * np.pi)) * sg.Fourier(128, (0, 2 * np.pi))

    def L(self, omega: Any) -> Any:
        return self.nu * self.basis.laplacian(omega) - self.alpha * omega

    def R(self, omega: Any) -> Any:
        torus = self.basis
        psi = torus.inverse_laplacian(omega)
        return torus.dy(psi) * torus.dx(omega) - torus.dx(psi) * torus.dy(omega)

    def noise(self, omega: Any, eta: Any) -> Any:
        return self.basis.filter(eta, lambda kx, ky: np.exp(-(kx**2 + (self.a * ky) ** 2) / 8))

    def states(self) -> dict[str, Any]:
        return {"still": 0}
