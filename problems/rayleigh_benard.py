"""A convection roll that noise on the temperature reverses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg

_WIDTH = 2**0.5
_ONSET = 27 * np.pi**4 / 4


@dataclass(frozen=True)
class RayleighBenard(sg.Problem):
    """Vorticity ω = Δψ and the temperature's deviation T, in a free-slip cell that holds one roll.

    ωₜ + u·∇ω = Pr(Δω + Ra·Tₓ) and Tₜ + u·∇T = ΔT + ψₓ, with u = (−ψᵧ, ψₓ). The Rayleigh number is
    ``r`` times its critical value, and the side walls are insulated.
    """

    r: float = 2.0
    prandtl: float = 1.0
    points: int = 24
    components = ("omega", "T")

    @property
    def basis(self) -> sg.Basis:  # type: ignore[override]
        return sg.Sine(self.points, (0, _WIDTH)) * sg.Sine(self.points)

    @property
    def bases(self) -> dict[str, sg.Basis]:
        return {"T": sg.Cosine(self.points, (0, _WIDTH)) * sg.Sine(self.points)}

    def L(self, phi: Any) -> Any:
        return self.prandtl * self.basis.laplacian(phi[0]), self.bases["T"].laplacian(phi[1])

    def R(self, phi: Any) -> Any:
        (omega, heat), box, insulated = phi, self.basis, self.bases["T"]
        psi = box.inverse_laplacian(omega)
        u, v = -box.dy(psi), box.dx(psi)
        buoyancy = self.prandtl * self.r * _ONSET * insulated.dx(heat)
        return (
            buoyancy - u * box.dx(omega) - v * box.dy(omega),
            v - u * insulated.dx(heat) - v * insulated.dy(heat),
        )

    def noise(self, phi: Any, eta: Any) -> Any:
        return 0, eta[1]

    def states(self) -> dict[str, Any]:
        # The steady rolls of Lorenz's three modes.
        x, y, r = np.pi * self.basis.x / _WIDTH, np.pi * self.basis.y, self.r
        size = np.sqrt(8 / 3 * (r - 1))
        omega = -4.5 * np.pi**2 * size * np.sin(x) * np.sin(y)
        roll, mixing = 2**0.5 * size * np.cos(x) * np.sin(y), (r - 1) * np.sin(2 * y)
        return {
            "clockwise": (omega, (roll - mixing) / (np.pi * r)),
            "anticlockwise": (-omega, (-roll - mixing) / (np.pi * r)),
        }
