import numpy as np
import pytest
from models import NEUMANN_BARRIER, double_well, problem, solved

import spectral_gmam as sg
from spectral_gmam import problems as p


@pytest.mark.parametrize(
    ("model", "truth", "index"),
    [
        (p.Egger(), (0.464635, 1.651013, 0.593924), 0),
        (p.Egger(), (2.799054, 1.353162, 2.381029), 1),
        (p.CharneyDeVore(), (1.638786, 1.709998, -0.953403, -0.270911, -0.507490, 0.328992), 1),
        (p.ReactionDiffusion(), (0.664582, 1.180967), 1),
        (p.ReactionDiffusion(), (1, 1), 2),
        (p.SlowFast(), (2.929064, 3.741104), 1),
        (p.Voter(), (0, 0), 2),
    ],
)
def test_fixed_points(model, truth, index):
    point = sg.fixed_point(model, np.add(truth, 0.02))
    assert point.phi.values == pytest.approx(truth, abs=2e-6)
    assert point["index"] == index == point.unstable_eigenvalues.size


def test_a_saddle_that_can_translate():
    point = sg.fixed_point(p.BurgersHuxley(), lambda x: 0.9 * np.cos(2 * np.pi * (x - 0.1)))
    assert point.unstable_eigenvalues.values == pytest.approx([0.28434], abs=2e-5)
    assert point.zero_modes == 1 and point.drift_norm < 1e-9


def test_the_states_of_allen_cahn_cahn_hilliard():
    model = p.AllenCahnCahnHilliard()
    stable, saddle = (
        sg.fixed_point(model, guess) for guess in ("A", lambda x: 0.5 * np.cos(2 * np.pi * x))
    )
    norms = [float((point.phi**2).mean()) ** 0.5 for point in (stable, saddle)]
    assert norms == pytest.approx([0.769074, 0.367430], abs=2e-6)
    assert saddle.unstable_eigenvalues.values == pytest.approx([42.04], abs=0.02)


@pytest.mark.parametrize("rolls", [1, 2, 3, 5, 8])
def test_a_pattern_gets_its_harmonics(rolls):
    basis = sg.Fourier(256, (0, 2 * np.pi * rolls))
    model = problem(
        basis=basis, L=lambda u: -u / 2 - 2 * basis.dx(u, 2) - basis.dx(u, 4), R=lambda u: -(u**3)
    )
    u = sg.fixed_point(model, np.cos).phi.values
    assert np.ptp(u) > 1 and np.abs(model.L(u) + model.R(u)).max() < 1e-6


def test_no_fixed_point():
    with pytest.raises(sg.ConvergenceError, match="No fixed point"):
        sg.fixed_point(problem(R=lambda x: 1 + x**2), 0)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (p.MaierStein(), 0.5),
        (p.AllenCahn(), NEUMANN_BARRIER),
        (p.AllenCahn(0.002), 4 * 0.004**0.5 / 3),
        (p.ReactionDiffusion(cells=1), 0.00727165708),
    ],
)
def test_the_action_of_a_string(model, truth):
    assert float(sg.string(model).action) == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        p.AllenCahnCahnHilliard(),
        p.AllenCahnCahnHilliard(mobility="laplacian"),
        p.BurgersHuxley(),
        p.ReducedAllenCahnCahnHilliard(),
        p.Egger(),
        p.CharneyDeVore(),
        p.Voter(),
        p.ReactionDiffusion(),
        pytest.param(p.SlowFast(), marks=pytest.mark.study),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_string_crosses_one_saddle_and_costs_more_than_the_minimizer(model):
    string = sg.string(model)
    assert string.fixed_point_index.values.tolist() == [0, 1, 0]
    assert string.action > solved(model).action
    assert (
        string.action_density.where(string.s > string.fixed_point_s[1], 0).max()
        < 1e-6 * string.action_density.max()
    )


@pytest.mark.study
def test_the_action_of_a_path_that_jumps_is_an_upper_bound():
    path = solved(p.SlowFast())
    assert 1 < sg.action(p.SlowFast(), path) / path.action < 1.005


def test_the_action_of_a_polygon():
    assert sg.action(p.MaierStein(), [(-1, 0), (1, 0)]) == pytest.approx(0.5, rel=1e-7)
    assert sg.action(double_well(), [0.1, 0.5, 0.5, 1]) == pytest.approx(0, abs=1e-12)
    assert sg.action(p.Voter(), [0, 1.5]) == np.inf


@pytest.mark.parametrize(
    "model",
    [p.AllenCahnCahnHilliard(), p.BurgersHuxley(), p.Egger(), p.Voter(), p.ReactionDiffusion()],
    ids=lambda model: type(model).__name__,
)
def test_an_independent_quadrature_confirms_a_result(model):
    path = solved(model)
    assert sg.action(model, path) == pytest.approx(float(path.action), rel=1e-4)


@pytest.mark.parametrize("size", [32, 48])
def test_a_slow_instability_among_slower_stable_modes(size):
    box = sg.Sine(size, (0, np.pi)) * sg.Sine(size, (0, np.pi / 1.5))

    def drift(q):
        force = q + q**3 - 4.5 * box.filter(q, lambda k: 1 / k**2)
        return -0.1 * box.filter(force, lambda k: 1 / (1 + 0.1 * k**2))

    point = sg.fixed_point(problem(basis=box, R=drift), 0)
    assert point.unstable_eigenvalues.values == pytest.approx([0.1 * (4.5 / 3.25 - 1) / 1.325])


def test_an_instability_far_above_the_modes_of_the_state():
    line = sg.Cosine(2048)
    band = lambda k: 1.0 * (abs(k / np.pi - 700) < 1.5)  # noqa: E731
    model = problem(
        basis=line, L=lambda u: 1e-6 * line.dx(u, 2) - u, R=lambda u: 7 * line.filter(u, band)
    )
    assert sg.fixed_point(model, 0)["index"] == 3


def test_an_index_too_high_to_count_is_declared_unknown():
    line = sg.Cosine(4096)
    with pytest.warns(UserWarning, match="index is unknown"):
        point = sg.fixed_point(problem(basis=line, L=lambda u: u + 1e-8 * line.dx(u, 2)), 0)
    assert np.isnan(point["index"])
