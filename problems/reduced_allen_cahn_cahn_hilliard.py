"""The Allen-Cahn/Cahn-Hilliard system on two cells."""

from dataclasses import dataclass
from typing import Any

import spectral_gmam as sg


@dataclass(frozen=True)
class ReducedAllenCahnCahnHilliard(sg.Problem):
    """φ̇ = Q(φ − φ³)/α − φ with Q = ((1, −1), (−1, 1)). It is bistable for α < 2."""

    alpha: float = 0.01
    components = ("phi1", "phi2")

    def R(self, phi: Any) -> Any:
        first, second = phi - phi**3
        exchange = (first - second) / self.alpha
        return exchange - phi[0], -exchange - phi[1]

    def states(self) -> dict[str, Any]:
        return {"A": (-1, 1), "B": (1, -1)}
