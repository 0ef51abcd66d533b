"""A supercurrent on a ring, which decays by slips of its phase."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class PhaseSlip(sg.Problem):
    """The Ginzburg-Landau equation ψₜ = κψₓₓ + ψ − |ψ|²ψ, from one winding number to the next."""

    kappa: float = 0.0015
    winding: int = 1
    basis: sg.Basis = sg.Fourier(128)
    dtype = complex

    def L(self, psi: Any) -> Any:
        return self.kappa * self.basis.dx(psi, 2)

    def R(self, psi: Any) -> Any:
        return psi - abs(psi) ** 2 * psi

    def states(self) -> dict[str, Any]:
        def wave(turns: int) -> Any:
            k = 2 * np.pi * turns
            return np.sqrt(1 - self.kappa * k**2) * np.exp(1j * k * self.basis.x)

        return {"wound": wave(self.winding), "unwound": wave(self.winding - 1)}
