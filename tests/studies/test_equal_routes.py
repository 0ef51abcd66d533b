"""A prefactor counts every route of the least action."""

import math

import numpy as np
import pytest
from models import problem
from scipy.linalg import circulant

import spectral_gmam as sg
from spectral_gmam._dynamics.automorphisms import automorphisms

TURN = np.array([[np.cos(0.4), -np.sin(0.4)], [np.sin(0.4), np.cos(0.4)]])
# Eyring and Kramers's time over either saddle of `two_passes`.
ONE_PASS = 2 * np.pi / 0.3 * np.sqrt(0.7)


def two_passes(x, y):
    return np.array([x * (1 - x**2 - y**2), y * (0.7 - x**2 - y**2)])


def assert_prefactor(found, truth):
    assert abs(found.prefactor - truth) < min(3 * found.prefactor_error, 1e-3 * truth)


def rate(model, *ends):
    return sg.rate(model, sg.solve(model, *ends))


@pytest.mark.parametrize(("turn", "centre"), [(TURN, 0), (np.eye(2), 2)], ids=["turned", "shifted"])
def test_a_mirror_in_other_coordinates(turn, centre):
    model = problem(components=("x", "y"), R=lambda p: turn @ two_passes(*(turn.T @ (p - centre))))
    found = rate(model, centre - turn[:, 0], centre + turn[:, 0])
    assert found.routes == 2
    assert_prefactor(found, ONE_PASS / 2)


def test_two_passes_of_one_height_and_different_widths():
    def drift(phi):
        x, y, z = phi
        along, across = two_passes(x, y)
        return along, across - z**2 * np.exp(y) / 2, -z * np.exp(y)

    found = rate(problem(components=("x", "y", "z"), R=drift), (-1, 0, 0), (1, 0, 0))
    assert_prefactor(found, ONE_PASS / (2 * np.cosh(np.sqrt(0.7) / 2)))


def test_a_ring_of_cells_switches_from_any_of_them_in_either_sense():
    coupling = 0.6 * circulant([-2, 1, 0, 0, 1])
    model = problem(components=tuple("abcde"), R=lambda x: x - x**3 + coupling @ x)
    path = sg.solve(model, -np.ones(5), np.ones(5))
    bottom, top = (
        np.linalg.eigvalsh(np.diag(3 * x**2 - 1) - coupling)
        for x in path.fixed_point_phi.values[:2]
    )
    one = 2 * np.pi / -top[0] * np.sqrt(-top.prod() / bottom.prod())
    assert_prefactor(sg.rate(model, path), one / 10)


def test_a_nucleus_at_each_repeat_of_a_coefficient():
    ring = sg.Fourier(96, (0, 24))
    model = problem(
        basis=ring,
        L=lambda u: ring.dx(u, 2),
        R=lambda u: u - u**3 + 0.25 + 0.1 * np.cos(np.pi * ring.x / 4),
        states={"low": -1, "high": 1},
    )
    assert rate(model).routes == 3


@pytest.mark.parametrize(
    ("size", "observable", "copies"),
    [
        (2, lambda p: (p[0] + 2 * p[1] - 3) ** 2 / 5, 2),
        (2, lambda p: ((p[0] - 1 + 1j * (p[1] - 1)) ** 3).real, np.sqrt(3)),
        (5, lambda p: np.max(p) - 1, 5),
    ],
    ids=["square", "threefold", "maximum"],
)
def test_instantons_in_several_directions(size, observable, copies):
    """Each lies at a distance of 1. ``copies`` includes the curvature of the level."""
    model = problem(components=tuple("abcde"[:size]), R=lambda p: 1 - p)
    path = sg.instanton(model, observable, 1, start=np.ones(size), prefactor=True)
    assert_prefactor(path, copies / np.sqrt(4 * np.pi))


def test_two_points_on_a_ring_are_mirror_images():
    ring, modes = sg.Fourier(32, (0, 2 * np.pi)), np.arange(-15, 16)
    model = problem(
        basis=ring,
        R=lambda u: -u,
        noise=lambda u, eta: ring.filter(eta, lambda k: np.exp(-(k**2) / 16)),
    )
    path = sg.instanton(
        model, lambda u: ring.at(u, 0.3) ** 4 + ring.at(u, 2.9) ** 4, 1, start=0, prefactor=True
    )
    variance = np.exp(-(modes**2) / 8).sum() / (4 * np.pi)
    assert_prefactor(path, 4 * np.sqrt(variance / (2 * np.pi)))


def ring_links(size):
    return circulant(np.isin(np.arange(size), (1, size - 1)))


@pytest.mark.parametrize(
    ("links", "order"),
    [
        (ring_links(7), 14),
        (np.roll(np.eye(6), 1, 0), 6),
        (np.ones((5, 5)), math.factorial(5)),
        (np.kron(ring_links(5), np.eye(5)) + np.kron(np.eye(5), ring_links(5)), 200),
        (np.random.default_rng(0).random((6, 6)), 1),
    ],
    ids=["ring", "one way", "complete", "torus", "random"],
)
def test_the_orders_found_generate_the_whole_group(links, order):
    generators, group = list(automorphisms(1.0 * links[None])), [tuple(range(len(links)))]
    for member in group:
        group += {tuple(np.take(member, each)) for each in generators} - set(group)
    assert len(group) == order
