"""The Charney-DeVore model of atmospheric blocking."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class CharneyDeVore(sg.Problem):
    """Six modes of barotropic flow over topography in a channel, with noise √(2ε)."""

    b: float = 0.5
    C: float = 0.1
    beta: float = 1.25
    gamma: float = 1.0
    x1_star: float = 4.5
    x4_star: float = -1.8
    components = ("x1", "x2", "x3", "x4", "x5", "x6")

    def R(self, phi: Any) -> Any:
        x1, x2, x3, x4, x5, x6 = phi
        b, damping, m, unit = self.b, self.C, np.array([1, 2]), np.sqrt(2) / np.pi
        alpha = 8 * unit * m**2 / (4 * m**2 - 1) * (b**2 + m**2 - 1) / (b**2 + m**2)
        beta = self.beta * b**2 / (b**2 + m**2)
        drag = self.gamma * unit * b * 4 * m / (4 * m**2 - 1)
        lift = drag * m**2 / (b**2 + m**2)
        delta = 64 * unit / 15 * (b**2 - m**2 + 1) / (b**2 + m**2)
        first, second = alpha * x1 - beta
        return (
            drag[0] * x3 - damping * (x1 - self.x1_star),
            -first * x3 - damping * x2 - delta[0] * x4 * x6,
            first * x2 - lift[0] * x1 - damping * x3 + delta[0] * x4 * x5,
            drag[1] * x6 - damping * (x4 - self.x4_star) + 16 * unit / 5 * (x2 * x6 - x3 * x5),
            -second * x6 - damping * x5 - delta[1] * x3 * x4,
            second * x5 - lift[1] * x4 - damping * x6 + delta[1] * x2 * x4,
        )

    def noise(self, phi: Any, eta: Any) -> Any:
        return np.sqrt(2) * eta

    def states(self) -> dict[str, Any]:
        return {
            "blocked": (0.7, -0.8, -1.3, -0.1, 0.3, 0.3),
            "zonal": (4.3, 0.9, -0.1, -1.5, -0.6, 0.1),
        }

    def stream_function(self, phi: Any, x: Any, y: Any) -> Any:
        """Return ψ for one state, on [0, 2π] × [0, πb]."""
        psi = 0
        for m, (zonal, cosine, sine) in enumerate(np.reshape(phi, (2, 3)), start=1):
            wave = np.sqrt(2) * (cosine * np.cos(x) + sine * np.sin(x))
            psi += zonal * np.cos(m * y / self.b) + wave * np.sin(m * y / self.b)
        return np.sqrt(2) * self.b * psi
