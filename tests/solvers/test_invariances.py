import numpy as np
import pytest
from models import NEUMANN_BARRIER, allen_cahn, assert_action, problem, solved
from spectral_gmam.problems import Egger, MaierStein, ReactionDiffusion

import spectral_gmam as sg

TRUTH, DRIFT = 0.340041403, MaierStein().R


@pytest.mark.parametrize("matrix", [[[2, 1], [-0.5, 0.3]], [[0, 100], [0.1, 0]]])
def test_a_linear_change_of_coordinates(matrix):
    matrix = np.array(matrix)
    model = problem(
        components=("a", "b"),
        R=lambda y: matrix @ np.array(DRIFT(np.linalg.inv(matrix) @ y)),
        noise=lambda y, eta: matrix @ eta,
    )
    assert_action(sg.solve(model, matrix @ [-1, 0], matrix @ [1, 0]), TRUTH, last_digit=1e-9)


@pytest.mark.parametrize(
    ("size", "speed", "sigma"),
    [(1, 1, 3), *(np.where(np.arange(3) == i, x, 1.0) for i in range(3) for x in (1e-6, 1e6))],
)
def test_scales_of_state_time_and_noise(size, speed, sigma):
    factor, basis = size**2 * speed / sigma**2, sg.Cosine(32)
    point = problem(
        components=("u", "v"),
        R=lambda phi: size * speed * np.array(DRIFT(phi / size)),
        noise=lambda phi, eta: sigma * eta,
    )
    assert_action(sg.solve(point, (-size, 0), (size, 0)), factor * TRUTH, last_digit=1e-9 * factor)
    field = allen_cahn(
        basis,
        0.02 * speed,
        R=lambda u: speed * (u - u**3 / size**2),
        noise=lambda u, eta: sigma * eta,
        states={"minus": -0.9 * size, "plus": 0.9 * size},
    )
    assert_action(sg.solve(field), factor * NEUMANN_BARRIER, last_digit=1e-8 * factor)


@pytest.mark.parametrize(("size", "speed"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
def test_scales_of_a_jump_process(size, speed):
    def jumps(rho):
        return [(size * speed * r, c) for r, c in ReactionDiffusion(cells=1).jumps([rho / size])]

    model = problem(sg.JumpProblem, jumps=jumps, states={"low": 0.4 * size, "high": 1.8 * size})
    assert_action(sg.solve(model), 0.00727165708 * size, last_digit=1e-11 * size)


@pytest.mark.parametrize("unit", [100, 1e4])
def test_mixed_units_at_a_loose_tolerance(unit):
    units = np.array([1, unit])
    model = problem(
        components=("u", "v"),
        R=lambda phi: units * np.array(DRIFT(phi / units)),
        noise=lambda phi, eta: units * eta,
    )
    assert_action(sg.solve(model, (-1, 0), (1, 0), tol=1e-2), TRUTH, 1e-2)


def test_a_domain_of_another_length():
    path = sg.solve(allen_cahn(sg.Cosine(32, (5e3, 6e3)), 0.02e6))
    assert_action(path, 1e3 * NEUMANN_BARRIER, last_digit=1e-5)


def test_the_same_call_gives_the_same_numbers_and_the_seed_does_not_matter():
    assert sg.solve(Egger()).identical(solved(Egger()))
    assert float(sg.solve(Egger(), seed=7).action) == pytest.approx(3.57288, rel=1e-5)


def test_repeated_and_reversed_initial_states():
    states = [(1, 0), (1, 0), (0, -0.3), (0, -0.3), (-1, 0)]
    path = sg.solve(MaierStein(), "minus", "plus", initial=states)
    assert_action(path, TRUTH, last_digit=1e-9)
    assert path.phi.sel(component="v").min() < -0.2
