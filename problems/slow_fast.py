"""Two slow variables, each driven by the square of a fast one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class SlowFast(sg.HamiltonianProblem):
    """Ẋᵢ = Yᵢ² − βᵢXᵢ − D(Xᵢ − Xⱼ), where Yᵢ is a fast process with decay rate (Xᵢ − 5)² + 1.

    H is defined only for θᵢ < γ(Xᵢ)²/(2σ²).
    """

    beta1: float = 0.6
    beta2: float = 0.3
    D: float = 1.0
    sigma: float = 10**0.5
    components = ("X1", "X2")

    def H(self, phi: Any, theta: Any) -> Any:
        gamma = (phi - 5) ** 2 + 1
        fast = (gamma - np.sqrt(gamma**2 - 2 * self.sigma**2 * theta)) / 2
        slow = -np.array([self.beta1, self.beta2]) * phi + self.D * (phi[::-1] - phi)
        return sum(fast + slow * theta)

    def states(self) -> dict[str, Any]:
        return {"low": (0.5, 0.6), "high": (5.8, 6.1)}
