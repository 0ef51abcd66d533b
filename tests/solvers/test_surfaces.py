"""Paths that keep to a sphere, and fixed points that are not isolated."""

import numpy as np
import pytest
from models import assert_action, problem
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import spectral_gmam as sg

UP, DOWN, XYZ = (0, 0, 1), (0, 0, -1), ("x", "y", "z")
UNIAXIAL, BIAXIAL, DAMPING = np.array([0, 0, 1]), np.array([-0.5, 0, 1]), 0.5
# The action of a Landau-Lifshitz spin, for each unit by which its energy rises.
PER_ENERGY = 2 * DAMPING / (1 + DAMPING**2)


def torque(m, field):
    return -np.cross(m, field) - DAMPING * np.cross(m, np.cross(m, field))


def spin(anisotropy, **members):
    return problem(components=XYZ, R=lambda m: torque(m, anisotropy * m), noise=torque, **members)


@pytest.mark.parametrize("anisotropy", [UNIAXIAL, BIAXIAL], ids=["ring of saddles", "two saddles"])
def test_a_spin_reverses_on_its_sphere(anisotropy):
    path = sg.solve(spin(anisotropy, states={"up": UP, "down": (0.1, 0, -0.9)}))
    assert_action(path, PER_ENERGY / 2)
    assert np.linalg.norm(path.phi, axis=1) == pytest.approx(1, abs=1e-3)


def test_a_sphere_that_is_invariant_only_by_itself_and_repels():
    def tangential(m, vector):
        return vector - m * (m @ vector)

    slopes = np.array([-1.5, -1.2, -0.2])
    model = problem(components=XYZ, R=lambda m: tangential(m, slopes * m), noise=tangential)
    assert_action(sg.solve(model, UP, DOWN), slopes[2] - slopes[1])


def test_an_end_of_another_length_is_refused():
    with pytest.raises(sg.ProblemError, match="length of a spin"):
        sg.solve(spin(BIAXIAL), UP, (0.6, 0, 0.7))


@pytest.mark.study
def test_an_instanton_on_a_sphere():
    assert_action(sg.instanton(spin(UNIAXIAL), lambda m: m[2], 0.8, start=UP), PER_ENERGY * 0.18)


@pytest.mark.study
def test_two_coupled_spins():
    def drift(phi):
        pairs = (phi[:3], phi[3:]), (phi[3:], phi[:3])
        return np.concatenate([torque(m, BIAXIAL * m + 2 * other) for m, other in pairs])

    def noise(phi, eta):
        return np.concatenate([torque(phi[:3], eta[:3]), torque(phi[3:], eta[3:])])

    model = problem(components=tuple("abcdef"), R=drift, noise=noise)
    assert_action(sg.solve(model, UP + UP, DOWN + DOWN), PER_ENERGY)


def pull(square):
    return (square - 1) * (square - 4) * (square - 9) / 30


RINGS = problem(components=("x", "y"), R=lambda p: -p * pull(p @ p))


def test_sliding_along_a_ring_of_fixed_points_is_free():
    path = sg.solve(RINGS, (1, 0), (-1, 0))
    assert path.action == 0 and np.linalg.norm(path.phi, axis=1) == pytest.approx(1, abs=0.03)


@pytest.mark.study
def test_from_one_ring_to_another():
    assert_action(sg.solve(RINGS, (1, 0), (0, 3)), 2 * quad(lambda r: r * pull(r**2), 1, 2)[0])


@pytest.mark.study
def test_a_cluster_that_can_turn_inverts_over_a_straight_row():
    def energy(r):
        return r**-12 - 2 * r**-6

    def drift(phi):
        places = phi.reshape(3, 2)
        gaps = [[places[i] - places[j] for j in range(3) if j != i] for i in range(3)]
        return np.concatenate(
            [sum(12 * d * ((d @ d) ** -7 - (d @ d) ** -4) for d in g) for g in gaps]
        )

    triangle = np.array([[-0.5, 0], [0.5, 0], [0, 0.75**0.5]]) - [0, 0.75**0.5 / 3]
    row = minimize_scalar(lambda r: 2 * energy(r) + energy(2 * r), (0.9, 1, 1.1), tol=1e-12).fun
    model = problem(components=tuple("abcdef"), R=drift)
    assert_action(sg.solve(model, triangle.ravel(), (triangle * [1, -1]).ravel()), 2 * (row + 3))
