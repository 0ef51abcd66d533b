"""SPDEs with b = −(a + J)δU/δφ, whose action is twice the rise in U, and linear ones."""

import numpy as np
import pytest
from models import NEUMANN_BARRIER, allen_cahn, arches, assert_action, problem, solved
from scipy.integrate import quad
from spectral_gmam.problems import CahnHilliard, FitzHughNagumo, Nucleation

import spectral_gmam as sg

WALLS, RING = sg.Cosine(48), sg.Fourier(64)
PERIODIC_BARRIER = 0.37319245


def force(u, basis=WALLS, kappa=0.02):
    return kappa * basis.laplacian(u) + u - u**3


def twice_the_barrier(path, energy):
    return 2 * (energy(path.fixed_point_phi[1].values) - energy(path.phi[0].values))


def test_two_fields_that_rotate_into_each_other():
    def linear(phi):
        u, v = phi
        return 0.02 * WALLS.dx(u, 2), 0.02 * WALLS.dx(v, 2) - v

    def rest(phi):
        u, v = phi
        return u - u**3 + 0.5 * linear(phi)[1], -0.5 * force(u)

    model = problem(basis=WALLS, components=("u", "v"), L=linear, R=rest)
    assert_action(sg.solve(model, (-1, 0), (1, 0)), NEUMANN_BARRIER, last_digit=1e-8)


def test_a_linear_part_that_couples_the_fields():
    matrix = np.array([[2, 0.7], [0.7, 1]])

    def linear(phi):
        return matrix @ (0.01 * WALLS.dx(phi, 2) - phi)

    end = np.outer([1, -0.5], np.cos(np.pi * WALLS.x))
    truth = (1 + 0.01 * np.pi**2) * (2 - 0.7 + 0.25) / 2
    assert_action(sg.solve(problem(basis=WALLS, components=("u", "v"), L=linear), 0, end), truth)


@pytest.mark.parametrize("speed", [0.05, 3])
@pytest.mark.parametrize("kind", ["advection", "dispersion"])
def test_a_stiff_part_that_is_not_self_adjoint(kind, speed):
    def rest(u):
        carried = u if kind == "advection" else force(u, RING, 0.01) / 20
        return u - u**3 + speed * RING.dx(carried)

    assert_action(sg.solve(allen_cahn(RING, 0.01, R=rest)), PERIODIC_BARRIER, last_digit=1e-8)


def test_coloured_noise():
    def smoothed(u, power):
        return WALLS.filter(u, lambda k: (1 + 0.01 * k**2) ** -power)

    model = allen_cahn(
        WALLS,
        L=lambda u: smoothed(0.02 * WALLS.dx(u, 2), 1),
        R=lambda u: smoothed(u - u**3, 1),
        noise=lambda u, eta: smoothed(eta, 0.5),
    )
    assert_action(sg.solve(model), NEUMANN_BARRIER, last_digit=1e-8)


def test_conserved_noise():
    basis, path = CahnHilliard().basis, solved(CahnHilliard())
    truth = twice_the_barrier(
        path, lambda u: basis.integral(0.005 * basis.dx(u) ** 2 + (1 - u**2) ** 2 / 4)
    )
    assert_action(path, truth)
    assert abs(path.phi.mean("x")).max() < 1e-6


@pytest.mark.parametrize(
    "variance",
    [lambda u: 0.2 + np.cos(np.pi * WALLS.x / 2) ** 2, lambda u: 1.5 - u**2 / 2],
    ids=["localized", "multiplicative"],
)
def test_noise_that_varies(variance):
    model = allen_cahn(
        WALLS,
        L=lambda u: 0,
        R=lambda u: variance(u) * force(u),
        noise=lambda u, eta: np.sqrt(variance(u)) * eta,
    )
    assert_action(sg.solve(model), NEUMANN_BARRIER, last_digit=1e-8)


def test_the_voter_equation_on_a_grid_stays_where_its_noise_is_defined():
    basis, a = sg.Cosine(16), 0.99

    def drift(u):
        return (1 - u**2) * (a * u - u**3)

    model = allen_cahn(basis, 1.0, R=drift, noise=lambda u, eta: np.sqrt(1 - u**2) * eta)
    path = sg.solve(model, -(a**0.5), a**0.5)
    # Diffusion this strong keeps the field uniform.
    assert_action(path, quad(lambda u: 2 * drift(u) / (1 - u**2), 0, a**0.5)[0])
    assert abs(path.phi).max() < 1


def test_unforced_modes_obey_the_deterministic_equation():
    model = allen_cahn(WALLS, noise=lambda u, eta: WALLS.mean(eta))
    path = sg.solve(model)
    assert_action(path, 0.5)
    climb = path.phi.where(path.phi.mean("x") < -0.2, drop=True)
    assert climb.std("x").max() < 1e-5


@pytest.mark.parametrize("kappa", [0.004, pytest.param(0.001, marks=pytest.mark.study)])
@pytest.mark.parametrize(("basis", "walls"), [(sg.Cosine(128), 1), (sg.Fourier(256, (0, 2)), 2)])
def test_walls_that_cross_a_long_domain(basis, walls, kappa):
    # The saddle is flat to 1e-8 or far below, and costs what free walls do.
    path = sg.solve(allen_cahn(basis, kappa))
    assert_action(path, walls * 4 * np.sqrt(2 * kappa) / 3)
    assert path.fixed_point_index.values.tolist() == [0, 1, 0]
    assert np.abs(np.diff(path.phi, axis=0)).max() < 0.3 and (np.diff(path.time) > 0).all()


def test_one_wall_suffices_between_dirichlet_ends():
    basis = sg.Sine(128)
    path = sg.solve(allen_cahn(basis, 0.002, states=arches(basis)))
    assert_action(path, 4 * np.sqrt(0.004) / 3)


def test_a_plateau_in_a_flow_that_is_no_gradient():
    def rest(phi):
        u, v = phi
        return u - u**3 + 0.5 * (0.004 * WALLS.dx(v, 2) - v), -v - 0.5 * force(u, kappa=0.004)

    model = problem(basis=WALLS, components=("u", "v"), L=lambda p: 0.004 * WALLS.dx(p, 2), R=rest)
    assert_action(sg.solve(model, (-1, 0), (1, 0)), 4 * np.sqrt(0.008) / 3)


@pytest.mark.parametrize("centre", [1, 15, 22])
def test_a_droplet_forms_at_a_defect_wherever_that_is(centre):
    basis = sg.Fourier(256, (0, 30))
    field = 0.2 + 0.1 * np.exp(-(((basis.x - centre + 15) % 30 - 15) ** 2))
    path = sg.solve(allen_cahn(basis, 1.0, R=lambda u: u - u**3 + field))

    def energy(u):
        return basis.integral(basis.dx(u) ** 2 / 2 + (1 - u**2) ** 2 / 4 - field * u)

    assert_action(path, twice_the_barrier(path, energy))
    assert float(path.fixed_point_phi[1].idxmax()) == pytest.approx(centre, abs=0.1)


def swift_hohenberg(basis, r, rest, **states):
    def linear(u):
        return (r - 1) * u - 2 * basis.dx(u, 2) - basis.dx(u, 4)

    return problem(basis=basis, L=linear, R=rest, states=states)


def test_between_patterns_that_can_translate():
    basis = sg.Fourier(128, (0, 10 * np.pi))
    states = {"six": np.cos(1.2 * basis.x), "five": np.cos(basis.x), "shifted": np.sin(basis.x)}
    model = swift_hohenberg(basis, 0.5, lambda u: -(u**3), **states)
    path = sg.solve(model, "six", "shifted")
    truth = twice_the_barrier(path, lambda u: basis.integral(u**4 / 4 - u * model.L(u) / 2))
    assert_action(path, truth)
    assert np.abs(np.diff(path.phi, axis=0)).max() < 0.3
    assert sg.solve(model, "five", "shifted").action == 0


@pytest.mark.study
def test_a_wave_equation_with_noise_on_the_velocity():
    basis = sg.Cosine(48, (0, 8))
    model = problem(
        basis=basis,
        components=("u", "p"),
        R=lambda phi: (phi[1], basis.dx(phi[0], 2) - np.sin(phi[0]) + 0.5 - phi[1]),
        noise=lambda phi, eta: (0, np.sqrt(2) * eta[1]),
        states={"here": (0.5, 0), "next": (6.8, 0)},
    )
    path = sg.solve(model)

    def energy(phi):
        return basis.integral(basis.dx(phi[0]) ** 2 / 2 - np.cos(phi[0]) - phi[0] / 2)

    assert_action(path, twice_the_barrier(path, energy) / 2)


def test_a_uniform_transition_on_a_short_ring():
    assert_action(sg.solve(allen_cahn(sg.Fourier(32, (0, np.pi)), 1.0), 1, 0), np.pi / 2)


@pytest.mark.parametrize(
    ("bc", "boundary_energy"),
    [
        ((("dirichlet", 0.3), "neumann"), lambda u: 0),
        ((("robin", 2, -1, 0.2), ("neumann", 0.5)), lambda u: u[0] ** 2 - 0.2 * u[0] - 0.5 * u[-1]),
    ],
    ids=["values", "robin"],
)
def test_boundary_conditions_with_values(bc, boundary_energy):
    basis = sg.Chebyshev(48, bc=bc)

    def energy(u):
        bulk = basis.integral(0.01 * basis.dx(u) ** 2 + (1 - u**2) ** 2 / 4)
        return bulk + 0.02 * boundary_energy(u)

    path = sg.solve(allen_cahn(basis))
    assert_action(path, twice_the_barrier(path, energy))


def test_variable_diffusion_and_a_nonlocal_kernel():
    diffusion = 0.03 + 0.01 * np.cos(np.pi * WALLS.x)
    kernel = -0.1 * np.outer(np.cos(np.pi * WALLS.x), np.cos(np.pi * WALLS.x)) / 48

    def energy(u):
        return (
            WALLS.integral(diffusion * WALLS.dx(u) ** 2 - u * (kernel @ u) + (1 - u**2) ** 2 / 2)
            / 2
        )

    path = sg.solve(allen_cahn(WALLS, L=lambda u: WALLS.dx(diffusion * WALLS.dx(u)) + kernel @ u))
    assert_action(path, twice_the_barrier(path, energy))


def test_finite_time_in_space():
    model, decay = allen_cahn(WALLS, R=lambda u: -u), 1 + 0.02 * np.pi**2
    path = sg.solve(model, 0, np.cos(np.pi * WALLS.x), duration=0.5)
    assert_action(path, decay / 2 / -np.expm1(-decay))


def test_fitzhugh_nagumo_beats_its_string_and_matches_an_independent_quadrature():
    path = solved(FitzHughNagumo())
    assert sg.action(FitzHughNagumo(), path) == pytest.approx(float(path.action), rel=1e-3)
    assert path.action < sg.string(FitzHughNagumo()).action


@pytest.mark.study
def test_a_droplet_in_two_dimensions():
    model = Nucleation()
    basis, path = model.basis, sg.solve(model)

    def energy(u):
        return basis.integral(
            (1 - u**2) ** 2 / 4 - model.h * u - model.kappa * u * basis.laplacian(u) / 2
        )

    assert_action(path, twice_the_barrier(path, energy))
