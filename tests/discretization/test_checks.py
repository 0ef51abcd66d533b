import numpy as np
import pytest
from models import allen_cahn, double_well, problem
from spectral_gmam.problems import AllenCahn, CahnHilliard

import spectral_gmam as sg

RING, WALLS = sg.Fourier(32), sg.Chebyshev(24)


def hamiltonian(function):
    return problem(sg.HamiltonianProblem, H=function)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (allen_cahn(RING, L=lambda u: u - u**3), r"L is not linear.* by \d.*into R"),
        (allen_cahn(RING, L=lambda u: u + 1), "L is not linear"),
        (allen_cahn(RING, L=RING.dx), r"not self-adjoint.* by \d.*Move the first derivative"),
        (allen_cahn(WALLS, L=lambda u: (1 + WALLS.x) * WALLS.dx(u, 2)), r"dx\(k \* dx\(u\)\)"),
        (problem(components=("x", "y"), L=lambda p: (p[1], -p[0])), "symmetric part"),
        (allen_cahn(RING, -0.01), "ill-posed. Check the sign"),
        (problem(drift=lambda x: -x), "has no drift"),
        (double_well(noise=lambda x: 2), r"def noise\(self, phi, eta\)"),
        (problem(R=lambda x: np.exp(1000 * x)), "R is not finite at end: it overflows"),
        (double_well(noise=lambda x, eta: np.sqrt(x) * eta), "noise is not finite at start"),
        (hamiltonian(lambda x, p: -x * p - p**2), "not convex"),
        (hamiltonian(lambda x, p: -x * p + p**2 + 1), "must vanish at theta = 0"),
        (problem(sg.JumpProblem, jumps=lambda x: [(1, 1), (x, -1)]), "negative rate -1 at start"),
    ],
)
def test_a_wrong_model_is_refused_before_any_iteration(model, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(model, -1, 1, callback=lambda step: pytest.fail("an iteration ran"))


def test_a_state_that_has_vanished_past_a_fold():
    with pytest.raises(sg.ProblemError, match="'left' and 'right' refine to the same"):
        sg.solve(double_well(R=lambda x: x - x**3 + 0.5))


def test_another_mass_is_unreachable():
    with pytest.raises(sg.ProblemError, match="unreachable.*conserve"):
        sg.solve(CahnHilliard(), -1, 1)


def test_sizes_beyond_the_memory_limit_are_refused(monkeypatch):
    with pytest.raises(sg.ProblemError, match="memory limit of 8 GB"):
        sg.solve(AllenCahn(basis=np.prod([sg.Cosine(10_000)] * 3)))
    monkeypatch.setenv("SPECTRAL_GMAM_MEMORY_GB", "0.01")
    with pytest.raises(sg.ProblemError, match="fewer images"):
        sg.solve(AllenCahn(), images=10**5)
