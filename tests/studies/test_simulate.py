import json

import numpy as np
import pytest
from models import allen_cahn, double_well, problem
from scipy.integrate import cumulative_trapezoid, trapezoid
from spectral_gmam.problems import CahnHilliard, MaierStein, SlowFast

import spectral_gmam as sg


def test_without_noise_the_scheme_has_order_two():
    model, steps = problem(L=lambda x: -3 * x, R=lambda x: 4 * x - x**3), [0.02, 0.01, 0.005]
    truth = (1 + 99 * np.exp(-2)) ** -0.5
    ends = [
        sg.simulate(model, 0.1, epsilon=0, duration=1, step=h, snapshots=2).phi[0, -1]
        for h in steps
    ]
    assert np.polyfit(np.log(steps), np.log(np.abs(np.subtract(ends, truth))), 1)[
        0
    ] == pytest.approx(2, abs=0.1)


def test_the_default_step_suits_where_the_samples_go():
    # The drift has no slope at either start.
    last = sg.simulate(double_well(), 3**-0.5, epsilon=0, duration=300, snapshots=101).phi[0, 1]
    assert last == pytest.approx((1 + 2 * np.exp(-6)) ** -0.5, abs=1e-4)
    soft = sg.simulate(
        problem(R=lambda x: -(x**3)), 0, epsilon=1, duration=5, samples=4000, snapshots=2
    )
    assert json.loads(soft.provenance)["settings"]["step"] > 1e-3
    assert float((soft.phi[:, -1] ** 4).mean()) == pytest.approx(0.5, rel=4 * 2 / 4000**0.5)


def test_every_mode_of_a_stiff_equation_has_its_variance():
    basis = sg.Cosine(16)
    model = allen_cahn(basis, 1.0, R=lambda u: -u)
    last = sg.simulate(model, 0, epsilon=0.3, duration=5, samples=4000, snapshots=2).phi[:, -1]
    for k in (0, 1, 12):
        mode = np.cos(np.pi * k * basis.x) * (2 if k else 1) ** 0.5
        variance = float((last * mode).mean("x").var())
        assert variance == pytest.approx(0.15 / (1 + (np.pi * k) ** 2), rel=4 * (2 / 4000) ** 0.5)


def test_multiplicative_noise_is_itos():
    model = problem(R=lambda x: -x, noise=lambda x, eta: x * eta)
    last = sg.simulate(
        model, 1, epsilon=0.5, duration=1, samples=20000, step=0.005, snapshots=2
    ).phi[:, -1]
    assert abs(last.mean() - np.exp(-1)) < 4 * last.std() / 20000**0.5


def test_conserved_noise_keeps_the_mass():
    samples = sg.simulate(CahnHilliard(), epsilon=0.01, duration=0.01, samples=2, snapshots=3)
    assert abs(samples.phi.mean("x")).max() < 1e-9 < samples.phi.std("sample").max()


def test_a_birth_death_process_is_poissonian():
    model = problem(sg.JumpProblem, jumps=lambda x: [(1, 1), (x, -1)])
    last = sg.simulate(model, 1, epsilon=0.05, duration=6, samples=4000, snapshots=2).phi[:, -1]
    assert [last.mean(), last.var() / 0.05] == pytest.approx([1, 1], rel=4 * (2 / 4000) ** 0.5)


def test_the_mean_passage_time_against_its_integral():
    x = np.linspace(-3, 0.6, 4001)
    weights = np.exp(-((1 - x**2) ** 2) / 2 / 0.3)
    truth = (
        2
        / 0.3
        * trapezoid((cumulative_trapezoid(weights, x, initial=0) / weights)[x >= -1], x[x >= -1])
    )
    samples = sg.simulate(
        double_well(), epsilon=0.3, duration=800, samples=4000, until="right", snapshots=2
    )
    assert float(samples.passage_time.mean(skipna=False)) == pytest.approx(truth, rel=4 / 4000**0.5)


def test_the_seed_decides_the_samples():
    first, same, other = (
        sg.simulate(MaierStein(), epsilon=0.1, duration=1, seed=s) for s in (1, 1, 2)
    )
    assert first.identical(same) and not first.phi.equals(other.phi)


def test_refusals():
    with pytest.raises(sg.ProblemError, match="does not define the process"):
        sg.simulate(SlowFast(), epsilon=0.1, duration=1)
    with pytest.raises(sg.ProblemError, match="memory limit"):
        sg.simulate(MaierStein(), epsilon=0.1, duration=1, samples=10**9)
    with pytest.raises(sg.ConvergenceError, match="smaller step"):
        sg.simulate(double_well(), 5, epsilon=0.1, duration=200, step=1)
