"""A fluid on a torus, stirred at random on large scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class NavierStokes(sg.Problem):
    """ωₜ + u·∇ω = νΔω − αω on a torus of side 2π, with the noise k·exp(−k²/2k₀²) on ω.

    The drag α is stronger along x by the ``anisotropy``, or else a vortex would be round, and
    advection would leave it alone.
    """

    nu: float = 0.2
    alpha: float = 0.5
    k0: float = 1.5
    anisotropy: float = 3.0
    basis: sg.Basis = sg.Fourier(128, (0, 2 * np.pi)) * sg.Fourier(128, (0, 2 * np.pi))

    def L(self, omega: Any) -> Any:
        def drag(kx: Any, ky: Any) -> Any:
            return self.alpha * (1 + self.anisotropy * ky**2 / np.maximum(kx**2 + ky**2, 1))

        return self.nu * self.basis.laplacian(omega) - self.basis.filter(omega, drag)

    def R(self, omega: Any) -> Any:
        torus = self.basis
        psi = torus.inverse_laplacian(omega)
        return torus.dy(psi) * torus.dx(omega) - torus.dx(psi) * torus.dy(omega)

    def noise(self, omega: Any, eta: Any) -> Any:
        return self.basis.filter(eta, lambda k: k * np.exp(-((k / self.k0) ** 2) / 2))

    def states(self) -> dict[str, Any]:
        return {"still": 0}
