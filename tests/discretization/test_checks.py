import numpy as np
import pytest
from models import allen_cahn, double_well, problem
from spectral_gmam.problems import AllenCahn, CahnHilliard

import spectral_gmam as sg
from spectral_gmam import _memory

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


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: allen_cahn(sg.Chebyshev(10**5)), "at most 8,192 points"),
        (lambda: double_well(components=list(map(str, range(10**6)))), "at most 5,000 components"),
    ],
)
def test_sizes_beyond_reach_are_refused_at_once(build, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(build())


def test_the_limit_of_the_address_space_is_respected(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**9, resource.RLIM_INFINITY))
    with pytest.raises(sg.ProblemError, match="ulimit -v"):
        sg.solve(AllenCahn(), images=10**6)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job", "slurm/memory.max"),
        ("4:memory:/slurm/job", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_control_group_above_the_process_is_respected(
    tmp_path, monkeypatch, line, file
):
    (tmp_path / "cgroup").write_text(line)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000000\n")
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    with pytest.raises(sg.ProblemError, match="limit of 1 GB.*cgroup"):
        sg.solve(AllenCahn(), images=10**6)
