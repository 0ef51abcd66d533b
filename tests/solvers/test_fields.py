"""Complex fields, a basis for each field, and fourth derivatives between walls."""

import numpy as np
import pytest
from models import assert_action, problem, solved
from scipy import optimize, special
from scipy.integrate import quad
from spectral_gmam.problems import PhaseSlip, RayleighBenard

import spectral_gmam as sg


def declared(members, **methods):
    model = problem(**methods)
    for name, value in members.items():
        setattr(type(model), name, value)
    return model


COMPLEX, RING = {"dtype": complex}, sg.Fourier(32)
GINZBURG_LANDAU = {
    "abs": lambda a: (1 + 2j) * (0.02 * RING.dx(a, 2) - a - abs(a) ** 2 * a),
    "conj": lambda a: (1 + 2j) * (0.02 * RING.dx(a, 2) - a - a.conj() * a**2),
    "parts": lambda a: (1 + 2j) * (0.02 * RING.dx(a, 2) - a - (a.real**2 + np.imag(a) ** 2) * a),
    "fft": lambda a: (
        (1 + 2j)
        * (
            np.fft.ifft(-0.02 * (2 * np.pi * np.fft.fftfreq(32, 1 / 32)) ** 2 * np.fft.fft(a))
            - a
            - np.abs(a) ** 2 * a
        )
    ),
}


def wave(x):
    return np.exp(2j * np.pi * x) / 2


@pytest.mark.parametrize("spelling", GINZBURG_LANDAU)
def test_a_complex_field(spelling):
    path = sg.solve(declared(COMPLEX, basis=RING, R=GINZBURG_LANDAU[spelling]), 0, wave)
    assert_action(path, 0.02 * np.pi**2 + 9 / 32)
    assert path.phi[-1].values == pytest.approx(wave(RING.x))


def test_complex_results_round_trip_and_plot(tmp_path):
    import xarray as xr

    model = declared(COMPLEX, basis=RING, R=GINZBURG_LANDAU["abs"])
    path = sg.solve(model, 0, wave, checkpoint=tmp_path / "path.nc")
    assert sg.load(tmp_path / "path.nc").identical(path)
    assert xr.load_dataset(tmp_path / "path.nc").phi.dtype == float
    assert_action(sg.solve(model, initial=path), float(path.action))
    assert {"|φ|", "arg φ"} <= {ax.get_title() for ax in path.gmam.plot().axes}


def test_complex_components_with_complex_noise():
    model = declared(
        COMPLEX,
        components=("a", "b"),
        R=lambda z: (-z[0] + 1j * z[1], -z[1] + 1j * z[0]),
        noise=lambda z, eta: (1 + 1j) * eta,
    )
    assert_action(sg.solve(model, (0, 0), (1j, 2)), 2.5)
    samples = sg.simulate(model, (0, 0), epsilon=1, duration=5, samples=2000, snapshots=2)
    assert float((abs(samples.phi[:, -1]) ** 2).mean()) == pytest.approx(2, rel=0.06)


def test_a_phase_is_a_zero_mode():
    laser = declared(COMPLEX, R=lambda z: z - abs(z) ** 2 * z)
    point = sg.fixed_point(laser, 0.6 + 0.9j)
    assert (point["index"], point.zero_modes) == (0, 1)
    assert sg.solve(laser, 1, 1j).action == 0


def test_a_complex_state_needs_a_complex_problem():
    with pytest.raises(sg.ProblemError, match="dtype = complex"):
        sg.solve(problem(R=lambda x: -x), 0, 1j)


def langer_ambegaokar(length, turns):
    """Twice the energy from a wave of ψ″ + ψ − |ψ|²ψ = 0 to the saddle below it, on a ring."""
    # With ρ = |ψ|², ρ′² = 2(ρ − a)(ρ − b)(ρ − c) for a + b + c = 2, and the current is √(abc/2).

    def profile(a, gap):
        b = (2 - a - np.exp(gap)) / 2
        c = b + np.exp(gap)
        return b, c, (b - a) / (c - a), np.sqrt((c - a) / 2), np.sqrt(a * b * c / 2)

    def integral(function, a, gap):
        b, _, m, q, _ = profile(a, gap)
        density = lambda x: function(a + (b - a) * special.ellipj(q * x, m)[0] ** 2)  # noqa: E731
        return 2 * quad(density, 0, length / 2, points=[0.1, 1], limit=200, epsabs=1e-12)[0]

    def misses(unknowns):
        a, gap = np.exp(unknowns[0]), unknowns[1]
        _, _, m, q, current = profile(a, gap)
        turn = current * integral(lambda rho: 1 / rho, a, gap)
        return 2 * special.ellipk(m) / q - length, turn - 2 * np.pi * turns

    root = optimize.fsolve(misses, (np.log(0.03), np.log(16) - length / 2**0.5), xtol=1e-11)
    k = 2 * np.pi * turns / length
    return (length * (1 - k**2) ** 2 - integral(np.square, np.exp(root[0]), root[1])) / 2


@pytest.mark.study
def test_a_phase_slip_against_the_saddle_of_langer_and_ambegaokar():
    model = PhaseSlip()
    path, unit = solved(model), model.kappa**0.5
    assert_action(path, unit * langer_ambegaokar(1 / unit, 1))
    assert sg.fixed_point(model, path.fixed_point_phi[1]).zero_modes == 2


def coupled(first, second):
    """A gradient flow, so that the action is twice the energy of the end."""
    return declared(
        {"bases": {"v": second}},
        basis=first,
        components=("u", "v"),
        L=lambda p: (0.02 * first.dx(p[0], 2) - p[0], 0.02 * second.dx(p[1], 2) - p[1]),
        R=lambda p: (-p[0] * p[1] ** 2, -p[1] * p[0] ** 2),
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (sg.Sine(32), sg.Cosine(32)),
        (sg.Sine(32), sg.Cosine(20)),
        (sg.Chebyshev(24), sg.Chebyshev(24, bc="neumann")),
        (sg.Chebyshev(28), sg.Cosine(28)),
        (sg.Sine(40), sg.Chebyshev(40, bc="neumann")),
        (sg.Sine(12) * sg.Fourier(8), sg.Cosine(12) * sg.Fourier(8)),
    ],
)
def test_two_kinds_of_wall(first, second):
    end = (lambda x, *y: np.sin(np.pi * x), lambda x, *y: np.cos(np.pi * x))
    assert_action(sg.solve(coupled(first, second), (0, 0), end), 0.02 * np.pi**2 + 9 / 8)


def test_a_coupling_that_breaks_the_symmetry_converges_or_says_so():
    def model(first, second):
        return declared(
            {"bases": {"v": second}},
            basis=first,
            components=("u", "v"),
            L=lambda p: (0.1 * first.dx(p[0], 2), 0.1 * second.dx(p[1], 2)),
            R=lambda p: (p[1], -p[1]),
        )

    end = (lambda x: np.sin(np.pi * x), 1)
    exact = sg.solve(model(sg.Chebyshev(32), sg.Chebyshev(32, bc="neumann")), (0, 0), end)
    series = sg.solve(model(sg.Sine(32), sg.Cosine(32)), (0, 0), end, strict=False)
    assert series.status in ("converged", "under_resolved")
    assert abs(series.action - exact.action) < 3 * series.action_error + exact.action_error


def test_mismatches_name_the_field():
    with pytest.raises(sg.ProblemError, match="field 'v'.*not on the domain"):
        sg.solve(coupled(sg.Sine(16), sg.Cosine(16, (0, 2))), 0, 0)
    with pytest.raises(sg.ProblemError, match="field 'v' of end violates"):
        sg.solve(coupled(sg.Sine(32), sg.Cosine(32)), 0, (0, lambda x: x))


@pytest.mark.parametrize(
    ("basis", "psi"),
    [
        (sg.Fourier(16), lambda x: np.sin(2 * np.pi * x)),
        (sg.Sine(16), lambda x: np.sin(np.pi * x)),
        (sg.Cosine(16), lambda x: np.cos(3 * np.pi * x)),
        (sg.Chebyshev(16, bc=(("dirichlet", 1), ("neumann", 3))), lambda x: 1 + x**3),
    ],
)
def test_the_inverse_laplacian_and_values_at_a_point(basis, psi):
    assert basis.inverse_laplacian(basis.laplacian(psi(basis.x))) == pytest.approx(
        psi(basis.x), abs=1e-10
    )
    assert basis.at(psi(basis.x), 0.3) == pytest.approx(psi(0.3))


def test_a_nonlocal_drift():
    line = sg.Chebyshev(24)
    model = problem(
        basis=line, L=lambda u: line.dx(u, 2), R=lambda u: 30 * line.inverse_laplacian(u)
    )
    assert_action(sg.solve(model, 0, lambda x: np.sin(np.pi * x)), (np.pi**2 + 30 / np.pi**2) / 2)


def test_a_filter_of_each_wavenumber():
    torus = sg.Fourier(8, (0, 2 * np.pi)) * sg.Fourier(8, (0, 2 * np.pi))
    u = np.cos(torus.x - 2 * torus.y)
    assert torus.filter(u, lambda kx, ky: kx**2 + 3 * kx * ky) == pytest.approx(-5 * u)
    with pytest.raises(sg.ProblemError, match="same at k and at −k"):
        torus.filter(u, lambda kx, ky: kx)


def test_a_clamped_beam():
    line = sg.Chebyshev(24, bc="clamped")
    model = problem(basis=line, L=lambda u: -line.dx(u, 4))
    assert_action(sg.solve(model, 0, lambda x: x**2 * (1 - x) ** 2), 4 / 5)


def test_cahn_hilliard_between_walls_as_on_cosines():
    def action(line):
        model = problem(
            basis=line,
            L=lambda u: -0.02 * line.dx(u, 4),
            R=lambda u: line.dx(u**3 + u, 2),
            noise=lambda u, eta: line.dx(eta),
        )
        return sg.solve(model, 0, lambda x: np.cos(np.pi * x))

    for line in (sg.Chebyshev(32, bc="no_flux"), sg.Cosine(32)):
        assert_action(action(line), 0.01 * np.pi**2 + 3 / 16 + 1 / 2)


@pytest.mark.study
def test_a_roll_reverses_alike_at_two_resolutions():
    coarse, fine = (sg.solve(RayleighBenard(points=n)) for n in (16, 24))
    assert coarse.action == pytest.approx(float(fine.action), rel=1e-5)
    assert fine.fixed_point_index.values.tolist() == [0, 1, 0]


@pytest.mark.study
def test_near_onset_a_roll_obeys_its_amplitude_equation():
    def ratio(excess):
        # For T = A·cos·sin: Ȧ = σA(1 − A²/A₀²) with σ = k²(r − 1)/2, and A takes half the noise.
        growth, square = 1.5 * np.pi**2 * excess / 2, 16 / 3 * excess / np.pi**2
        variance = (1 / 2) ** 2 * 4 / 2**0.5
        action = sg.solve(RayleighBenard(r=1 + excess, points=12), tol=1e-4).action
        return float(action) / (growth * square / (2 * variance))

    assert 2 * ratio(0.02) - ratio(0.04) == pytest.approx(1, abs=5e-3)
