"""Bundles must give what the graphs give one number at a time."""

import numpy as np
import pytest
from models import problem

import spectral_gmam as sg
from spectral_gmam._discretization.model import Model

CELLS = 14
NAMES, UNIT = [f"x{i}" for i in range(CELLS)], np.eye(CELLS)


def guarded(x):
    return np.array([np.where(y > 1, 2 * np.sqrt(y - 1) + x[0], 0.5) - y for y in x])


MODELS = {
    "ring": {"R": lambda x: x * (np.roll(x, 1) - np.roll(x, -2)) - x**3 + 8},
    "mean field": {"R": lambda x: np.tanh(sum(x) / CELLS) - x + 0.1 * sum(x)},
    "a root where it exists": {"R": guarded},
    "sums of tests": {"R": lambda x: 1.0 * (x > 1) + 1.0 * (np.roll(x, 1) > 1.2) - x},
    "unlike equations": {
        "R": lambda x: [1.0, np.sin(x[0]), *(y**-i + i for i, y in enumerate(x[2:]))]
    },
    "driven": {"R": lambda x, t: np.cos(t) * x - x**2 + t},
    "multiplicative": {"R": lambda x: -x, "noise": lambda x, eta: np.sqrt(x) * eta},
    "jumps": {
        "jumps": lambda x: [(1 + y * x[i - 1], UNIT[i] - 2 * UNIT[i - 2]) for i, y in enumerate(x)]
    },
}


@pytest.mark.parametrize("name", MODELS)
@np.errstate(invalid="ignore")
def test_h_and_its_derivatives_agree(name):
    kind = sg.JumpProblem if name == "jumps" else sg.Problem
    rng = np.random.default_rng(0)
    states, momenta = rng.uniform(0.5, 1.5, (5, CELLS)), rng.uniform(-0.3, 0.3, (5, CELLS))
    directions, found = rng.standard_normal((3, 1, CELLS)), []
    for bundled in (True, False):
        system = Model(problem(kind, components=NAMES, **MODELS[name]), 1, 2, duration=1).system(())
        assert system.trace.bundles is not None
        if not bundled:
            system.trace.bundles = None
        point = system.at(states, np.linspace(0, 1, 5)).with_momenta(momenta)
        maps = (point.jacobian, point.mobility, point.curvature, point.pullback)
        found.append(
            [
                point.force_change(directions, 2 * directions),
                *(apply(vectors) for apply in maps for vectors in (directions, momenta)),
                *(point.energy, point.velocity, point.drift, point.force),
            ]
        )
    for together, apart in zip(*found, strict=True):
        assert together == pytest.approx(apart, rel=1e-12, abs=1e-12)
