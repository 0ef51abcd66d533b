import numpy as np
import pytest
import xarray as xr
from models import allen_cahn, problem
from spectral_gmam.problems import AllenCahn, MaierStein

import spectral_gmam as sg

PLANE = sg.Cosine(12) * sg.Fourier(10, (0, 2))
DECAY = problem(basis=PLANE, L=lambda u: 0.01 * PLANE.laplacian(u), R=lambda u: -u)


def wave(x, y):
    return np.cos(np.pi * x) * np.sin(np.pi * y)


def labelled(x, y):
    return xr.DataArray(wave(x[:, None], y), {"x": x, "y": y})


@pytest.mark.parametrize(
    "state",
    [
        wave,
        wave(PLANE.x, PLANE.y).tolist(),
        wave(PLANE.x, PLANE.y).astype(np.float32),
        labelled(PLANE.x.ravel(), PLANE.y.ravel()).T,
        labelled(np.linspace(0, 1, 50), np.linspace(2, 0, 77)),
        labelled(sg.Cosine(7).x, sg.Fourier(6, (0, 2)).x).to_dataset(name="phi"),
    ],
    ids=["function", "list", "float32", "transposed", "other grid", "coarser dataset"],
)
def test_forms_of_a_field(state):
    exact = (1 + 0.02 * np.pi**2) / 2
    assert sg.action(DECAY, [0, state]) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    "start",
    [
        "minus",
        [-1, 0],
        np.float32([-1, 0]),
        {"v": 0, "u": -1},
        xr.DataArray([0, -1], {"component": ["v", "u"]}),
        sg.fixed_point(MaierStein(), (-0.9, 0.1)),
    ],
)
def test_forms_of_a_point(start):
    path = sg.solve(MaierStein(2), start)
    assert path.phi[[0, -1]].values == pytest.approx(np.array([[-1, 0], [1, 0]]), abs=1e-9)
    assert float(path.action) == pytest.approx(0.5, rel=1e-5)


def test_only_named_states_are_refined():
    path = sg.solve(MaierStein(2), (-0.9, 0.1), "plus")
    assert path.phi[0].values.tolist() == [-0.9, 0.1]


@pytest.mark.parametrize(
    ("model", "start", "words"),
    [
        (MaierStein(), (np.nan, 0), "start contains NaN"),
        (MaierStein(), (1, 2, 3), "3 values.*2 unknown"),
        (MaierStein(), (1j, 0), "complex"),
        (MaierStein(), "minsu", "Did you mean 'minus'"),
        (MaierStein(), object(), "not a state"),
        (AllenCahn(), np.zeros(63), r"shape \(63,\).*\(64,\)"),
        (AllenCahn(), lambda x: x, "violates the boundary conditions"),
        (AllenCahn(), xr.DataArray([0, 0], {"x": [0, 0.1]}), "covers"),
        (allen_cahn(sg.Sine(32)), 1, "violates the boundary conditions"),
        (allen_cahn(sg.Chebyshev(32)), 1, "violates the boundary conditions"),
        (allen_cahn(sg.Fourier(32)), lambda x: x, "not periodic"),
        (problem(R=lambda x: 1 + x**2, states={"a": 0}), "a", "No fixed point or cycle"),
        (problem(R=lambda x: -x), None, "No start was given"),
    ],
)
def test_bad_states(model, start, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(model, start, 0)
