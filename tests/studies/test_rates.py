import numpy as np
import pytest
from models import allen_cahn, problem, solved
from scipy.linalg import circulant
from spectral_gmam.problems import AllenCahn, BurgersHuxley, MaierStein, ReactionDiffusion, Voter

import spectral_gmam as sg


def rate(model, *ends):
    return sg.rate(model, sg.solve(model, *ends))


@pytest.mark.parametrize(("beta", "truth"), [(1, np.pi), (2, 2.06942)])
def test_maier_stein(beta, truth):
    found = rate(MaierStein(beta))
    assert float(found.prefactor) == pytest.approx(truth, rel=1e-4)
    assert float(found.action) == pytest.approx(0.5) and found.epsilon_power == 0


@pytest.mark.parametrize("length", [1, 2.5])
def test_allen_cahn_converges_as_modes_are_added(length):
    found = rate(allen_cahn(sg.Cosine(32, (0, length)), 1.0))
    truth = 2**0.75 * np.pi * np.sqrt(np.sin(length) / np.sinh(np.sqrt(2) * length))
    assert abs(found.prefactor - truth) < min(3 * found.prefactor_error, 1e-3 * truth)


def test_kramers_oscillator():
    model = problem(
        components=("x", "p"),
        R=lambda phi: (phi[1], phi[0] - phi[0] ** 3 - phi[1]),
        noise=lambda phi, eta: (0, np.sqrt(2) * eta[1]),
    )
    truth = 2 * np.pi / ((np.sqrt(5) - 1) / 2) / np.sqrt(2)
    assert float(rate(model, (-1, 0), (1, 0)).prefactor) == pytest.approx(truth, rel=1e-3)


def test_equivalent_routes_share_the_time():
    both, one = (sg.rate(MaierStein(), solved(MaierStein()), routes=n) for n in (None, 1))
    assert both.routes == 2 and float(one.prefactor) == pytest.approx(2 * float(both.prefactor))


def test_a_translation_mode_against_the_product_of_eigenvalues():
    model = BurgersHuxley(alpha=0, kappa=0.02, basis=sg.Fourier(512))
    path, basis = sg.solve(model), model.basis
    found, saddle = sg.rate(model, path), path.fixed_point_phi[1].values
    diffusion = circulant(np.fft.ifft(0.02 * (2 * np.pi * np.fft.fftfreq(512, 1 / 512)) ** 2).real)
    top, bottom = (
        np.linalg.eigvalsh(diffusion + np.diag(3 * u**2 - 1)) for u in (saddle, np.ones(512))
    )
    # The modes beyond 512 add the mean difference of the potentials over their eigenvalues.
    tail = np.mean(3 * saddle**2 - 3) * 2 / (0.02 * 4 * np.pi**2 * 256)
    ratio = np.log(np.abs(np.delete(top, 1))).sum() - np.log(bottom).sum() + tail
    orbit = np.sqrt(basis.integral(basis.dx(saddle) ** 2))
    truth = 2 * np.pi / -top[0] * np.exp(ratio / 2) * np.sqrt(np.pi) / orbit
    assert found.epsilon_power == 0.5
    assert float(found.prefactor) == pytest.approx(truth, rel=1e-3)


PLANE = problem(components=("x", "y"), R=lambda p: p - p**3)


@pytest.mark.parametrize(
    ("model", "ends", "words"),
    [
        (Voter(), (), "additive Gaussian noise"),
        (ReactionDiffusion(), (), "additive Gaussian noise"),
        (MaierStein(4), (), "caustic"),
        (AllenCahn(1.0, sg.Cosine(8) * sg.Cosine(8)), (), "two or more dimensions"),
        (AllenCahn(1.0, sg.Cosine(16, (0, np.pi))), (), "degenerate"),
        (PLANE, (-1, 0), "index 2"),
        (problem(R=lambda x: -np.sin(x)), (0, 4 * np.pi), "one at a time"),
    ],
)
def test_refusals(model, ends, words):
    with pytest.raises(sg.ProblemError, match=words):
        rate(model, *ends)


def test_the_path_of_another_problem_is_refused():
    with pytest.raises(sg.ProblemError, match="problem that it was solved for"):
        sg.rate(MaierStein(6), solved(MaierStein()))


@pytest.mark.study
def test_a_non_gradient_rate_agrees_with_sampling():
    model, epsilons = MaierStein(2), np.array([0.14, 0.11, 0.08])
    found, ratios, weights = rate(model), [], []
    for epsilon in epsilons:
        predicted = float(found.prefactor * np.exp(found.action / epsilon))
        options = {"epsilon": epsilon, "duration": 2 * predicted, "samples": 4000, "snapshots": 2}
        times = sg.simulate(model, until="plus", **options).passage_time
        # Once the start is forgotten the times are exponential: the mean is time per arrival.
        later = times[~(times < 10)] - 10
        ratios.append(float(later.fillna(2 * predicted - 10).sum() / later.count()) / predicted)
        weights.append(float(later.count()) ** 0.5 / ratios[-1])
    # The correction is of order ε, so a line through the ratios must meet 1 at ε = 0.
    (_, limit), covariance = np.polyfit(epsilons, ratios, 1, w=weights, cov="unscaled")
    assert abs(limit - 1) < 3 * covariance[1, 1] ** 0.5 < 0.2
