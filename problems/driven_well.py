"""A double well that is rocked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import spectral_gmam as sg


@dataclass(frozen=True)
class DrivenWell(sg.Problem):
    """ẋ = x − x³ + A·cos(2πt/period)."""

    amplitude: float = 0.3
    period: float = 2 * np.pi

    def R(self, x: Any, t: Any) -> Any:  # type: ignore[override]
        return x - x**3 + self.amplitude * np.cos(2 * np.pi * t / self.period)

    def states(self) -> dict[str, Any]:
        return {"minus": -1, "plus": 1}
