import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import problem

import spectral_gmam as sg
from spectral_gmam._discretization.model import Model

KINDS = [sg.Fourier, sg.Cosine, sg.Sine, sg.Chebyshev]
SEEDS = st.integers(0, 2**32 - 1)


def assert_round_trip_and_parseval(basis, seed):
    samples = Model(problem(basis=basis)).samples
    vectors = np.random.default_rng(seed).standard_normal((3, samples.size))
    assert samples.expanded(samples.values(vectors, samples)) == pytest.approx(vectors, abs=1e-9)
    if "Chebyshev" not in repr(basis):
        squares = basis.integral(samples.values(vectors, samples) ** 2)
        assert squares.ravel() == pytest.approx(np.sum(vectors**2, axis=1), rel=1e-11)


# Above 160 points, FFTW takes over from matrix products.
@pytest.mark.parametrize("kind", KINDS)
@given(size=st.integers(4, 40) | st.integers(161, 200), length=st.floats(0.01, 100), seed=SEEDS)
def test_round_trip_on_one_axis(kind, size, length, seed):
    assert_round_trip_and_parseval(kind(size, (-1, length)), seed)


@given(kinds=st.lists(st.sampled_from(KINDS), min_size=2, max_size=3), seed=SEEDS)
def test_round_trip_on_products(kinds, seed):
    axes = [kind(5 + index, (0, 1 + index)) for index, kind in enumerate(kinds)]
    assert_round_trip_and_parseval(np.prod(axes), seed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("power", [3, 5])
@pytest.mark.parametrize("size", [12, 96])
def test_polynomials_do_not_alias(kind, power, size):
    model = Model(problem(basis=kind(size), R=lambda u: u**power))
    coarse, fine = model.system((size,)), model.system((2 * size,))
    state = np.random.default_rng(0).standard_normal(coarse.size) / size
    exact = coarse.received(fine.drift(fine.received(state, coarse)), fine)
    assert coarse.drift(state) == pytest.approx(exact, abs=1e-9 * np.abs(exact).max())
