import math

import numpy as np
import pytest
from models import NEUMANN_BARRIER, allen_cahn, assert_action, problem

import spectral_gmam as sg

LINE = sg.Cosine(32)
TABLE = np.linspace(-2, 2, 40001)
ENTRIES = TABLE - TABLE**3


@pytest.mark.parametrize(
    ("drift", "words"),
    [
        (
            lambda u: math.sin(u),
            r"R raises TypeError in line \d+ of test_tracing.py.*shape \(32,\)",
        ),
        (lambda u: u if u > 0 else -u, "raises ValueError.*ambiguous"),
        (lambda u: u[1:], r"shape \(31,\), where the grid has the shape \(32,\)"),
        (lambda u: u + np.random.default_rng().random(), "neither draw random numbers"),
        (lambda u: "u", "returns a str"),
        (lambda u: 1j * u, "complex"),
        (lambda u: None, "return statement"),
        (lambda u: (u, u), r"2 value\(s\).*for 1 field"),
        (lambda u: np.ones(7) * u, r"shapes \(7,\) \(32,\)"),
        (lambda u: np.nan * u, "NaN"),
        (lambda u: sg.Cosine(16).dx(u), "another basis"),
    ],
)
def test_an_unsupported_drift_is_named(drift, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(allen_cahn(LINE, R=drift))


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (lambda u, eta: eta**2, "not linear in eta"),
        (lambda u, eta: eta + 1, "not linear in eta"),
        (lambda u, eta: u, "without eta"),
        (lambda u, eta: np.random.default_rng().random() * eta, "random numbers"),
        (lambda u, eta: 0 * eta, "unreachable|noise vanishes"),
    ],
)
def test_an_unsupported_noise_is_named(noise, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(allen_cahn(LINE, noise=noise))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sg.Problem, "Pass an instance"),
        (problem(components="uv"), "distinct names"),
        (problem(H=lambda x, p: p**2), "must subclass sg.HamiltonianProblem"),
        (problem(sg.HamiltonianProblem), "H is missing"),
        (problem(sg.HamiltonianProblem, H=lambda x, p: np.sort(p)), "H raises AxisError"),
        (problem(R=lambda x: (x[0], x[1])), "IndexError.*a number.*declare `components`"),
        (problem(sg.JumpProblem, jumps=lambda x: [x, x]), r"pairs \(rate, change\)"),
        (problem(sg.JumpProblem, jumps=lambda x: [(x, (1, 1))]), "one number for each"),
    ],
)
def test_a_wrong_declaration_is_named(model, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(model, 0, 1)


def look_up(u):
    return np.interp(u, TABLE, ENTRIES)


@pytest.mark.study
def test_a_table_look_up_with_its_own_adjoint():
    model = allen_cahn(LINE, R=look_up, R_adjoint=lambda u, theta: (1 - 3 * u**2) * theta)
    assert float(sg.solve(model).action) == pytest.approx(NEUMANN_BARRIER, rel=1e-5)


def test_a_wrong_adjoint_is_caught():
    model = allen_cahn(LINE, R=look_up, R_adjoint=lambda u, theta: (1 - 2 * u**2) * theta)
    with pytest.raises(sg.ProblemError, match="R_adjoint differs from finite differences"):
        sg.solve(model)


def test_components_take_matrix_products_and_updates_in_place():
    def drift(phi):
        pull = np.array([[-2, -10], [20, -1]]) @ phi
        pull += 0 * np.sin(phi)
        return pull

    assert_action(sg.solve(problem(components=("x", "y"), R=drift), 0, (1, 1)), 3)
