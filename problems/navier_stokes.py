"""A fluid on a torus, stirred at random on large scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class NavierStokes(sg.Problem):
    """ωₜ + u·∇ω = νΔω on a torus of side 2π, with noise on the waves (0, 1) and (2, 0) alone.

    Waves of one length would make a steady flow, which advection leaves alone.
    """

    nu: float = 0.3
    basis: sg.Basis = sg.Fourier(128, (0, 2 * np.pi)) * sg.Fourier(128, (0, 2 * np.pi))

    def L(self, omega: Any) -> Any:
        return self.nu * self.basis.laplacian(omega)

    def R(self, omega: Any) -> Any:
        torus = self.basis
        psi = torus.inverse_laplacian(omega)
        return torus.dy(psi) * torus.dx(omega) - torus.dx(psi) * torus.dy(omega)

    def noise(self, omega: Any, eta: Any) -> Any:
        def stirred(kx: Any, ky: Any) -> Any:
            return 1.0 * np.isclose(kx**2 / 4 + ky**2, 1)

        return self.basis.filter(eta, stirred)

    def states(self) -> dict[str, Any]:
        return {"still": 0}
