import numpy as np
import pytest
from models import problem

import spectral_gmam as sg
from spectral_gmam._discretization.model import Model


@pytest.mark.parametrize("size", [32, 256])
@pytest.mark.parametrize(
    ("kind", "phase"), [(sg.Fourier, 0.3), (sg.Cosine, 0), (sg.Sine, np.pi / 2)]
)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_trigonometric_derivatives(kind, phase, order, size):
    basis = kind(size, (0, 2 * np.pi))
    exact = 3**order * np.cos(3 * basis.x + phase + order * np.pi / 2)
    assert basis.dx(np.cos(3 * basis.x + phase), order) == pytest.approx(exact, abs=1e-6)


def test_chebyshev_derivative_and_integral():
    basis = sg.Chebyshev(24, (1, 3))
    assert basis.dx(np.exp(basis.x)) == pytest.approx(np.exp(basis.x), rel=1e-9)
    assert basis.integral(np.exp(basis.x)) == pytest.approx(np.exp(3) - np.exp(1), rel=1e-13)


@pytest.mark.parametrize(("kind", "wave"), [(sg.Cosine, np.cos), (sg.Sine, np.sin)])
def test_odd_derivatives_flip_the_series(kind, wave):
    basis = kind(32, (0, np.pi))
    u = wave(basis.x)
    exact = 1 - 2 * u**2
    assert basis.dx(u * basis.dx(u)) == pytest.approx(exact, abs=1e-11)
    model = Model(problem(basis=basis, R=lambda u: u * basis.dx(u * basis.dx(u))))
    system = model.system(basis.shape)
    drift = model.samples.values(system.drift(model.vectors(u[None], system)), system)
    assert drift[0] == pytest.approx(u * exact, abs=1e-11)


def test_operators_on_a_product():
    basis = sg.Fourier(16, (0, 2 * np.pi)) * sg.Cosine(12, (0, np.pi)) * sg.Chebyshev(8)
    u = np.sin(basis.x) * np.cos(2 * basis.y) * basis.z**3
    assert basis.shape == u.shape == (16, 12, 8)
    assert basis.dz(u, 3) == pytest.approx(
        6 * np.sin(basis.x) * np.cos(2 * basis.y) + 0 * u, abs=1e-9
    )
    assert basis.laplacian(u) == pytest.approx(basis.dz(u, 2) - 5 * u, abs=1e-9)
    assert basis.mean(u**2) == pytest.approx(1 / 28)


def test_filter_scales_each_wavenumber():
    basis = sg.Fourier(32, (0, 2 * np.pi))
    filtered = basis.filter(1 + np.sin(3 * basis.x), lambda k: 1 / (1 + k**2))
    assert filtered == pytest.approx(1 + np.sin(3 * basis.x) / 10)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sg.Fourier(2), "from 4"),
        (lambda: sg.Fourier(8.5), "whole number"),
        (lambda: sg.Cosine(8, (1, 0)), "left < right"),
        (lambda: sg.Chebyshev(8, bc="neuman"), "Did you mean 'neumann'"),
        (lambda: sg.Chebyshev(8, bc=("robin", 0, 0, 1)), "Cannot read"),
        (lambda: sg.Fourier(8).dy(np.ones(8)), "no y axis"),
        (lambda: sg.Fourier(8).dx(np.ones(9)), "grid's shape"),
        (lambda: sg.Fourier(8).dx(np.ones(8), 0.5), "Use filter"),
        (lambda: np.prod([sg.Fourier(8)] * 4), "at most three"),
    ],
)
def test_bad_bases(build, words):
    with pytest.raises(sg.ProblemError, match=words):
        build()
