"""Two competing gradient flows: a model of phase separation among motile bacteria."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class AllenCahnCahnHilliard(sg.Problem):
    """φₜ = P(κφₓₓ + φ − φ³)/α − φ on [0, 1], with no flux through the ends.

    With ``mobility="mean"``, P removes the spatial mean. With ``"laplacian"``, P = −∂ₓ².
    """

    alpha: float = 0.01
    kappa: float = 0.02
    mobility: str = "mean"
    basis: sg.Basis = sg.Cosine(64)

    def __post_init__(self) -> None:
        if self.mobility not in ("mean", "laplacian"):
            raise sg.ProblemError(f"mobility must be 'mean' or 'laplacian', not {self.mobility!r}.")

    def P(self, f: Any) -> Any:
        return f - self.basis.mean(f) if self.mobility == "mean" else -self.basis.dx(f, 2)

    def L(self, phi: Any) -> Any:
        return self.P(self.kappa * self.basis.dx(phi, 2)) / self.alpha - phi

    def R(self, phi: Any) -> Any:
        return self.P(phi - phi**3) / self.alpha

    def states(self) -> dict[str, Any]:
        x = self.basis.x
        wall = np.tanh(
            np.cos(np.pi * (x - x.min()) / np.ptp(x)) * np.ptp(x) / np.pi / np.sqrt(2 * self.kappa)
        )
        return {"A": wall, "B": -wall}
