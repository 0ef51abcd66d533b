"""Models as people type them, against plain calls of the same code and against exact actions."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.fft
from models import NEUMANN_BARRIER, allen_cahn, assert_action, double_well, problem
from scipy import integrate, interpolate, ndimage, optimize, sparse, special

import spectral_gmam as sg
from spectral_gmam._discretization.model import Model

KNOTS = np.linspace(-4, 4, 41)
SPLINE = interpolate.CubicSpline(KNOTS, KNOTS - KNOTS**3)
MATRIX = np.array([[-2, 1, 0], [0.5, -1, 0.3], [0, 2, -3]])
RING, TORUS, WALLS = sg.Fourier(16), sg.Fourier(8) * sg.Fourier(10), sg.Cosine(16)
K = 2 * np.pi * np.fft.rfftfreq(16, 1 / 16)
XYZ = ("x", "y", "z")


def filled(x):
    out = np.zeros(3)
    for i in range(3):
        out[i] = math.sin(x[i]) - x[i - 1] ** 2
        out[i] += max(x[i], 0.1)
    return out / 2


def filled_matrix(x):
    jacobian = np.eye(3)
    jacobian[0, 1], jacobian[2] = x[2], x
    return -jacobian @ x


def masked(x):
    out = -x
    out[x > 0.2] = x[x > 0.2] ** 2
    out[x < -0.5] *= 3
    return out


def aliased(x):
    other = x
    other *= 2
    return x + other**2


def viewed(phi):
    out = np.empty_like(phi)
    first, second = out
    first[:], second[:] = phi[1], -phi[0] * phi[1]
    return out


def branches(x):
    if x[0] < -9:
        raise ValueError("outside")
    if x[0] > 0.3 and x[1] < 0.6:
        return [x[1], x[2] ** 2, 1]
    return np.array([min(x), -x[1], x[0] if x[2] > 0 else 2 * x[0]])


def inner_points(u):
    out = np.zeros_like(u)
    out[1:-1] = u[2:] - 2 * u[1:-1] + u[:-2]
    return out + np.diff(np.pad(u**2, 1, mode="edge"), 2)


def implicit(x):
    return np.array([optimize.brentq(lambda y, c=c: y + y**3 - c, -9, 9, xtol=1e-15) for c in x])


VECTORS = {
    "filled": filled,
    "filled matrix": filled_matrix,
    "masked": masked,
    "aliased": aliased,
    "branches": branches,
    "added masks": lambda x: ((x > 0) + (x > 0.4)) * x**2,
    "one added mask": lambda x: [((x[0] > 0) + (x[1] > 0)) * x[2], x[0], x[1]],
    "where": lambda x: np.where(x > 0, np.sqrt(x), np.clip(x, -0.5, np.inf)),
    "select": lambda x: np.select([x < 0, x < 0.5], [x**2, -x], 2 * x),
    "piecewise": lambda x: np.piecewise(x, [x < 0], [np.sin, lambda y: y**2]),
    "interp": lambda x: np.interp(x, KNOTS, KNOTS**2),
    "remainder": lambda x: x % 0.7 + x // 2,
    "sparse": lambda x: sparse.csr_array(MATRIX) @ x**2 + sparse.csr_matrix(MATRIX).dot(x),
    "products": lambda x: np.cross(x, MATRIX @ x) + np.outer(x, x) @ x + x.dot(x) * x,
    "einsum": lambda x: np.einsum("ij,j,i->i", MATRIX, x, x) + np.einsum("ij,j", MATRIX, x),
    "kuramoto": lambda x: np.sin(x[None] - x[:, None]).sum(axis=1) + np.exp(1j * x).mean().imag,
    "reductions": lambda x: x * x.max() + np.prod(x) + x.std() + np.cumsum(x) + np.sum([x[0], 1]),
    "splines": lambda x: SPLINE(x) + SPLINE(x[0], 1) + np.poly1d([1, 2, 3])(x),
    "special": lambda x: special.j0(x) + special.jv(2, x) + np.sinc(x) + math.erf(x[0]),
    "converted": lambda x: np.asarray(x, dtype=float)[::-1] * np.array([x[0], 1.0, x[1]]),
}
FIELDS = {
    "roll": (RING, lambda u: np.roll(u, 1) * u - np.roll(u, -2)),
    "mean": (RING, lambda u: u * u.mean() + np.sum(u**2) / len(u) + np.var(u)),
    "rfft": (RING, lambda u: u * np.fft.irfft(1j * K * np.fft.rfft(u), u.size)),
    "scipy fft": (RING, lambda u: scipy.fft.ifft(abs(scipy.fft.fft(u, norm="ortho")) ** 2).real),
    "fft2": (TORUS, lambda u: np.fft.irfft2(np.fft.rfft2(u) * np.arange(6)) * u.T.T),
    "fftn": (TORUS, lambda u: np.fft.ifftn(np.fft.fftn(u**2)).real - u.mean(axis=0)),
    "slices": (WALLS, inner_points),
    "gradient": (WALLS, lambda u: np.gradient(u, WALLS.x) * np.trapezoid(u, WALLS.x)),
    "convolution": (RING, lambda u: np.convolve(u**2, [1, 2, 1], "same") + ndimage.laplace(u)),
    "running integral": (WALLS, lambda u: integrate.cumulative_trapezoid(u**2, initial=0)),
    "spline and operators": (RING, lambda u: RING.dx(SPLINE(u) ** 2 * RING.dx(u))),
    "aliased": (RING, aliased),
    "one point": (sg.Chebyshev(12), lambda u: u[5] * u),
}
PAIRS = {
    "rolled": lambda p: np.roll(p, 1, axis=-1) * p[::-1],
    "column": lambda p: np.array([[1], [2]]) * p**2 - p.mean(axis=1, keepdims=True),
    "views": viewed,
    "norm": lambda p: p * np.linalg.norm(p),
    "where": lambda p: np.where(p > 0, p**2, RING.dx(p)),
}
CALLED = {
    "root finding": implicit,
    "floats": lambda x: [float(a) * float(b) for a, b in zip(x, x[::-1], strict=True)],
    "linear solve": lambda x: np.linalg.solve(np.eye(3) * 9 + np.outer(x, x), x),
}


def assert_recorded(drift, basis=None, components=None):
    """Compare the recorded drift and its derivatives with plain calls, away from the probes."""
    model = Model(problem(basis=basis, components=components, R=drift))
    system, rng = model.system(model.full), np.random.default_rng(5)

    def called(vector):
        values = model.samples.values(vector, system).copy()
        result = np.array(drift(values if components else values[0]), float)
        return model.vectors(result.reshape(values.shape), system)

    for _ in range(4):
        z, theta, dz = (system.smooth_random(rng, 4) for _ in range(3))
        with np.errstate(all="ignore"):
            point, ahead, behind = (
                system.at(z[None] + h * dz).with_momenta(theta[None]) for h in (0, 1e-4, -1e-4)
            )
            size = np.abs(point.drift).max() + 1
            assert point.drift[0] == pytest.approx(called(z), abs=1e-10 * size)
            slope = (called(z + 1e-6 * dz) - called(z - 1e-6 * dz)) / 2e-6
            assert point.jacobian(dz[None])[0] == pytest.approx(slope, abs=1e-6 * size)
            assert point.force[0] @ dz == pytest.approx(theta @ slope, abs=1e-6 * size)
            bend = (ahead.force - behind.force) / 2e-4
            assert point.curvature(dz[None]) == pytest.approx(bend, abs=1e-3 * size)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", VECTORS)
def test_numpy_on_a_vector_is_traced(name):
    assert_recorded(VECTORS[name], components=XYZ)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", FIELDS)
def test_numpy_on_a_field_is_traced(name):
    assert_recorded(FIELDS[name][1], FIELDS[name][0])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", PAIRS)
def test_several_fields_have_the_shape_of_components_by_grid(name):
    assert_recorded(PAIRS[name], RING, ("u", "v"))


@pytest.mark.parametrize("name", CALLED)
def test_what_cannot_be_traced_is_differenced(name):
    with pytest.warns(UserWarning, match="R cannot be traced throughout"):
        assert_recorded(CALLED[name], components=XYZ)


def opaque(function):
    """Hide a function from every kind of stand-in."""

    def hidden(*args):
        return function(*(np.frombuffer(memoryview(a).tobytes()).reshape(a.shape) for a in args))

    return hidden


def maier_stein(phi):
    u, v = phi
    return u - u**3 - 10 * u * v**2, -(1 + u**2) * v


BLACK_BOXES = {
    "drift": (problem(components=("u", "v"), R=opaque(maier_stein)), (-1, 0), (1, 0), 0.340041403),
    "small units": (
        problem(R=opaque(lambda x: float(x - 1e14 * x**3)), noise=lambda x, eta: 1e-7 * eta),
        *(-1e-7, 1e-7, 0.5),
    ),
    "noise": (
        problem(R=lambda x: -x, noise=opaque(lambda x, eta: math.sqrt(1 + 0.3 * x**2) * eta)),
        *(0, 2, np.log(2.2) / 0.3),
    ),
    "jumps": (
        problem(sg.JumpProblem, jumps=opaque(lambda x: [(1, 1), (float(x) ** 2, -1)])),
        *(1, 2, 4 * np.log(2) - 2),
    ),
    "hamiltonian": (
        problem(sg.HamiltonianProblem, H=opaque(lambda x, p: float(p * (x - x**3) + p**2 / 2))),
        *(-1, 1, 0.5),
    ),
    "field": (
        allen_cahn(sg.Cosine(32), R=opaque(lambda u: u.reshape(32) - u**3)),
        *(-1, 1, NEUMANN_BARRIER),
    ),
}


@pytest.mark.parametrize("name", BLACK_BOXES)
def test_a_black_box_is_solved_within_its_error_bar_and_said_so_once(name):
    model, start, end, truth = BLACK_BOXES[name]
    with pytest.warns(UserWarning, match="finite differences") as caught:
        assert_action(sg.solve(model, start, end), truth, last_digit=1e-8)
        sg.fixed_point(model, start)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_model_that_fills_arrays_in_its_helpers():
    @dataclass
    class Lattice(sg.Problem):
        sites: int = 6

        def __post_init__(self):
            self.components, self.table = tuple("abcdef"), SPLINE

        def coupling(self, x):
            out = np.empty(self.sites)
            for i in range(self.sites):
                out[i] = x[i - 1] + x[(i + 1) % self.sites] - 2 * x[i]
            return out

        def R(self, x):
            return self.table(x) + 3 * self.coupling(x)

    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_action(sg.solve(Lattice(), -1, 1), 3)


def test_a_laplacian_by_the_users_own_transform():
    basis, k = sg.Fourier(64), 2 * np.pi * np.fft.fftfreq(64, 1 / 64)
    model = allen_cahn(basis, L=lambda u: np.fft.ifft(-0.01 * k**2 * np.fft.fft(u)))
    assert_action(sg.solve(model), 0.37319245, last_digit=1e-8)


def test_a_method_bound_to_a_coarse_grid_is_under_resolved():
    path = sg.solve(allen_cahn(sg.Cosine(6), R=lambda u: SPLINE(u)), strict=False)
    assert path.status == "under_resolved"
    assert abs(path.action - NEUMANN_BARRIER) < 3 * path.action_error


def test_a_departure_from_the_trace_that_only_the_path_meets():
    def drift(phi):
        pull = kept = -phi
        pull *= 1 + (abs(phi[0] - 15) < 0.3) * 5 * (0.09 - (phi[0] - 15) ** 2) ** 2
        return kept

    def uphill(x):
        return -2 * drift(np.array([x, 0.0]))[0]

    truth = integrate.quad(uphill, 0, 32, points=[14.7, 15.3])[0]
    path = sg.solve(problem(components=("x", "y"), R=drift), 0, (32, 0), tol=1e-6)
    assert_action(path, truth, 1e-6)


@pytest.mark.parametrize("total", [np.sum, lambda squares: 2 * squares.mean()])
@pytest.mark.parametrize("roll", [lambda p: p, lambda p: np.roll(p, 16, axis=1)])
def test_a_sum_over_several_fields_keeps_its_old_meaning_with_a_warning(total, roll):
    model = problem(basis=RING, components=("u", "v"), R=lambda p: -roll(p) * total(p**2))
    with pytest.warns(UserWarning, match=r"axis=0.*axis=tuple"):
        assert sg.action(model, [0, (0.6, 0.8)]) == pytest.approx(0.5)


def test_a_coefficient_for_each_field_still_works_without_an_axis_for_the_grid():
    model = problem(basis=RING, components=("u", "v"), R=lambda p: -np.array([1, 2]) * p)
    assert_action(sg.solve(model, 0, 1), 3)


@pytest.mark.parametrize(
    "size", [np.linalg.norm, lambda v: np.hypot(*v), lambda v: (v @ v) ** 0.75]
)
def test_a_norm_at_the_origin(size):
    truth = 1 + 2 * integrate.quad(lambda r: r * size(np.array([r, 0])), 0, 1)[0]
    model = problem(components=("u", "v"), R=lambda v: -v - size(v) * v)
    assert_action(sg.solve(model, 0, (0.6, 0.8)), truth)


@pytest.mark.parametrize("function", [np.tanh, np.arctan, np.arcsinh])
def test_saturating_functions_on_large_arrays(function):
    system = Model(problem(R=function)).system(())
    z = np.linspace(-1, 1, 20_000)[:, None]
    slope = (function(z + 1e-6) - function(z - 1e-6)) / 2e-6
    assert system.at(z).with_momenta(1 + 0 * z).force == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize("channels", [1, 3])
def test_a_rectangular_noise_matrix(channels):
    sigma = np.array([[1, 0, 1], [0.5, 1, 0]])[:, :channels]
    model = problem(components=("x", "y"), R=lambda p: -p, noise=lambda p, eta: sigma @ eta)
    model.channels, end = channels, sigma[:, 0]
    path = sg.solve(model, 0, end)
    assert_action(path, end @ np.linalg.pinv(sigma @ sigma.T) @ end)
    assert path.eta.sizes == {"s": 201, "channel": channels}
    samples = sg.simulate(model, 0, epsilon=2, duration=5, samples=4000, snapshots=2)
    assert np.cov(samples.phi[:, -1].T) == pytest.approx(sigma @ sigma.T, abs=0.12)


def test_a_parameter_called_channels_is_left_alone():
    model = double_well(noise=lambda x, eta: eta / np.sqrt(model.channels))
    model.channels = 100
    assert_action(sg.solve(model), 50)
