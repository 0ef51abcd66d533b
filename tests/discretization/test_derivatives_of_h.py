"""The derived operators against the adjoint identity, and against differences of H itself."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import problem
from spectral_gmam.problems import CharneyDeVore, ReactionDiffusion, SlowFast, Voter

import spectral_gmam as sg
from spectral_gmam._discretization.lagrangian import Lagrangian
from spectral_gmam._discretization.model import Model

BASES = {
    "fourier": sg.Fourier(16),
    "planned": sg.Fourier(128),
    "cosine": sg.Cosine(12),
    "planned sine": sg.Sine(100),
    "robin": sg.Chebyshev(12, bc=(("robin", 1, -2, 0.5), ("dirichlet", 1))),
    "product": sg.Fourier(8) * sg.Chebyshev(7, bc="neumann"),
}
OTHERS = {
    "six modes": CharneyDeVore(),
    "multiplicative": Voter(),
    "jumps": ReactionDiffusion(cells=3),
    "hamiltonian": SlowFast(),
}


def everything_at_once(basis):
    def rest(phi):
        u, v = phi
        return np.sin(v) * basis.dx(u) - basis.mean(u * v), basis.dx(
            u * basis.dx(v)
        ) + basis.x * u**3

    def noise(phi, eta):
        return np.cosh(phi[1]) * eta[0] + basis.dx(eta[1]), basis.filter(
            eta[1], lambda k: 1 / (1 + k)
        )

    return problem(basis=basis, components=("u", "v"), L=basis.laplacian, R=rest, noise=noise)


@cache
def system_of(name):
    model = Model(OTHERS.get(name) or everything_at_once(BASES[name]))
    return model.system(model.full)


def random_vectors(name, seed):
    rng, system = np.random.default_rng(seed), system_of(name)
    z, theta, a, b = (0.1 * system.smooth_random(rng, 3)[None] for _ in range(4))
    return system, z + 0.5 * (name in OTHERS), theta, a, b


@pytest.mark.parametrize("name", [*BASES, *OTHERS])
@given(seed=st.integers(0, 2**32 - 1))
def test_adjoint_identities(name, seed):
    system, z, theta, a, b = random_vectors(name, seed)
    point = system.at(z).with_momenta(theta)
    for forward, backward in (
        (point.jacobian, point.pullback),
        (point.mobility, point.mobility),
        (point.curvature, point.curvature),
    ):
        assert np.vdot(b, forward(a)) == pytest.approx(np.vdot(a, backward(b)), rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("name", [*BASES, *OTHERS])
def test_derivatives_match_differences(name):
    system, z, theta, a, b = random_vectors(name, 0)
    point, ahead, behind = (
        system.at(z + h * a).with_momenta(theta + h * b) for h in (0, 1e-5, -1e-5)
    )
    for quantity, change in (
        ("energy", np.vecdot(point.force, a) + np.vecdot(point.velocity, b)),
        ("velocity", point.jacobian(a) + point.mobility(b)),
        ("force", point.force_change(a, b)),
    ):
        difference = (getattr(ahead, quantity) - getattr(behind, quantity)) / 2e-5
        assert change == pytest.approx(difference, abs=1e-6 * np.abs(change).max())


def test_momenta_of_a_birth_death_process_hold_at_its_fixed_point():
    system = Model(problem(sg.JumpProblem, jumps=lambda x: [(1, 1), (x, -1)])).system(())
    states = np.array([[1.0], [1 + 1e-7], [1.5], [40.0]])
    with np.errstate(all="ignore"):
        motion, speeds = Lagrangian(system, states).geometric(states, np.ones_like(states))
    assert motion.momenta == pytest.approx(np.log(states), abs=1e-9)
    assert speeds == pytest.approx(states[:, 0] - 1, abs=1e-7)
