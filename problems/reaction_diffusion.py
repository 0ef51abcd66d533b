"""Schlögl's bistable reactions in a row of cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class ReactionDiffusion(sg.JumpProblem):
    """Births at λ₀ + λ₂ρ², deaths at λ₁ρ + λ₃ρ³, and hops to each neighbour at Dρ."""

    D: float = 0.1
    cells: int = 2
    lambda0: float = 0.8
    lambda1: float = 2.9
    lambda2: float = 3.1
    lambda3: float = 1.0

    @property
    def components(self) -> list[str]:  # type: ignore[override]
        return [f"rho{cell + 1}" for cell in range(self.cells)]

    def jumps(self, phi: Any) -> Any:
        unit = np.eye(self.cells)
        for cell, rho in enumerate(phi):
            yield self.lambda0 + self.lambda2 * rho**2, unit[cell]
            yield self.lambda1 * rho + self.lambda3 * rho**3, -unit[cell]
            for neighbour in (cell - 1, cell + 1):
                if 0 <= neighbour < self.cells:
                    yield self.D * rho, unit[neighbour] - unit[cell]

    def states(self) -> dict[str, Any]:
        return {"low": 0.4, "high": 1.8}
