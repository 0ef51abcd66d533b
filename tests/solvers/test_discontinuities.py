"""Drifts and noises that jump, whose action is that of ever steeper ramps."""

import numpy as np
import pytest
from models import assert_action, problem

import spectral_gmam as sg

XY = ("x", "y")


def cubic(x):
    return x - x**3


CASES = {
    "relay": (problem(R=lambda x: np.sign(x) - x), -1, 1, 1),
    "uneven relay": (problem(R=lambda x: np.where(x > 0.2, 2, -1) - x), -1, 2, 1.44),
    "branch": (problem(R=lambda x: 1 - x if x > 0 else -2 - 2 * x), -1, 1, 2),
    "step on the way up": (problem(R=lambda x: -x - np.heaviside(x - 0.4, 0)), 0, 1, 2.2),
    "dry friction": (problem(R=lambda x: -np.sign(x) - x), 0, 1, 3),
    "staircase": (problem(R=lambda x: -x - np.floor(x)), 0.0, 2.5, 6.25 + 4),
    "two masks": (problem(R=lambda x: -x - ((x > 0.3) & (x < 0.6))), 0, 1, 1.6),
    "noise": (
        problem(R=lambda x: -x, noise=lambda x, e: np.where(x < 0.5, e, 2 * e)),
        0,
        1,
        7 / 16,
    ),
    "plane": (
        problem(components=XY, R=lambda p: (np.sign(p[0]) - p[0], -p[1])),
        (-1, 0),
        (1, 0),
        1,
    ),
    "slanted": (
        problem(components=XY, R=lambda p: np.sign(p[0] + p[1]) * np.ones(2) - p),
        *((-1, -1), (1, 1), 2),
    ),
    "a kink only": (
        problem(R=lambda x: np.where(x > -0.5, cubic(x), -0.75 * (x + 1))),
        -1,
        1,
        13 / 32,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_action_across_a_jump(name):
    model, start, end, truth = CASES[name]
    assert_action(sg.solve(model, start, end), truth)
