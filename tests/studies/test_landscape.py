import numpy as np
import pytest
from models import problem
from scipy.integrate import quad
from scipy.special import xlogy
from spectral_gmam.problems import MaierStein

import spectral_gmam as sg


def plane(drift, **options):
    return problem(components=("x", "y"), R=lambda phi: drift(*phi), **options)


def ring(sign):
    return plane(lambda x, y: (y + sign * (1 - x**2 - y**2) * x, sign * (1 - x**2 - y**2) * y - x))


def cubic(x, y):
    slope = 2 * x + 1.5 * x**2
    return -slope - 10 * y, 10 * slope - y


def below(values, top):
    return values.where(values < top)


EXACT = {
    "linear": (
        plane(lambda x, y: (-2 * x - 10 * y, 20 * x - y)),
        0,
        1,
        lambda x, y: 2 * x**2 + y**2,
    ),
    "cubic": (plane(cubic), 0, 1, lambda x, y: below(2 * x**2 + x**3 + y**2, 32 / 27)),
    "from a cycle": (ring(1), 1, 2, lambda x, y: (x**2 + y**2 - 1) ** 2 / 2),
    "over a cycle": (ring(-1), 0, 1, lambda x, y: 0.5 - np.maximum(1 - x**2 - y**2, 0) ** 2 / 2),
    "two wells": (
        plane(lambda x, y: (x - x**3, -y)),
        *(-1, 1.5, lambda x, y: y**2 + 0.5 * (x > 0) + ((x <= 0) | (x > 1)) * (1 - x**2) ** 2 / 2),
    ),
    "multiplicative": (
        plane(
            lambda x, y: (y - (1 + x**2) * x, -x - y),
            noise=lambda phi, eta: (np.sqrt(1 + phi[0] ** 2) * eta[0], eta[1]),
        ),
        *(0, 1, lambda x, y: x**2 + y**2),
    ),
    "degenerate": (
        plane(lambda x, y: (y, -x - x**3 - y), noise=lambda phi, eta: (0, eta[1])),
        *(0, 1, lambda x, y: x**2 + x**4 / 2 + y**2),
    ),
}


def assert_landscape(found, truth, share=1e-4):
    error = abs(found.quasipotential - truth)
    assert found.quasipotential.notnull().all()
    assert error.max() < share * truth.max()
    assert error.max() <= found.quasipotential_error.max() < 30 * share * truth.max()


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.study] * (n in ("cubic", "over a cycle"))) for n in EXACT],
)
def test_exact_landscapes(name):
    model, start, half, truth = EXACT[name]
    axis = np.linspace(-half, half, 257)
    found = sg.landscape(model, (start, 0), x=axis, y=axis)
    assert_landscape(found, truth(found.x, found.y))


def test_three_components():
    model = problem(
        components=("x", "y", "z"),
        R=lambda p: (-p[0] - p[0] ** 3 - p[1], p[0] + p[0] ** 3 - p[1], -2 * p[2]),
    )
    axis = np.linspace(-1, 1, 11)
    found = sg.landscape(model, 0, x=axis, y=axis, z=axis)
    assert_landscape(found, found.x**2 + found.x**4 / 2 + found.y**2 + 2 * found.z**2)
    assert found.gmam.plot().axes[0].get_title() == "z = 0"


def test_jumps_in_one_component():
    def log_ratio(x):
        return np.log((2.9 * x + x**3) / (0.8 + 3.1 * x**2))

    model = problem(sg.JumpProblem, jumps=lambda x: [(0.8 + 3.1 * x**2, 1), (2.9 * x + x**3, -1)])
    found = sg.landscape(model, 0.5, n=[2.2, -1, 0.1, 1.3])
    barrier = quad(log_ratio, 0.5, 1)[0]
    truth = [barrier + quad(log_ratio, 1.6, 2.2)[0], np.nan, quad(log_ratio, 0.5, 0.1)[0], barrier]
    assert found.quasipotential.values == pytest.approx(truth, rel=1e-5, nan_ok=True)
    assert found.gmam.plot().axes[0].get_xlabel() == "n"


@pytest.mark.study
def test_jumps_in_two_components():
    def jumps(phi):
        a, b = phi
        return [(1, (1, 0)), (a, (-1, 1)), (2 * b, (0, -1))]

    model = problem(sg.JumpProblem, components=("a", "b"), jumps=jumps)
    found = sg.landscape(model, (1, 0.5), a=np.linspace(0.3, 2, 20), b=np.linspace(0.2, 1.5, 20))
    a, b = found.a, found.b
    assert_landscape(found, a * np.log(a) - a + 1 + b * np.log(2 * b) - b + 0.5)


def test_a_grid_that_reaches_the_rim():
    model = problem(
        sg.JumpProblem,
        components=("a", "b"),
        jumps=lambda phi: [(1, (1, 0)), (phi[0], (-1, 1)), (2 * phi[1], (0, -1))],
    )
    found = sg.landscape(model, (1, 0.5), a=np.linspace(0, 2, 21), b=np.linspace(0, 1.5, 21))
    a, b = found.a, found.b
    error = abs(found.quasipotential - (xlogy(a, a) - a + 1 + xlogy(b, 2 * b) - b + 0.5))
    assert error.notnull().all()
    assert error.max() < 3e-3
    assert error[1:, 1:].max() < 2e-4


def toggle(phi):
    x, y = phi
    return [(3 / (1 + y**2), (1, 0)), (x, (-1, 0)), (3 / (1 + x**2), (0, 1)), (y, (0, -1))]


def epidemic(phi):
    x, y = phi
    return [(0.5, (1, 0)), (0.5 * x, (-1, 0)), (4 * x * y, (-1, 1)), (1.5 * y, (0, -1))]


def jumping(jumps):
    return problem(sg.JumpProblem, components=("x", "y"), jumps=jumps)


def selkov(x, y):
    return 0.06 * y + x**2 * y - x, 0.55 - 0.06 * y - x**2 * y


def predation(x, y):
    """It has a pole at x = −1, to which rays can go."""
    return x * (1 - x / 3.3) - x * y / (1 + x), y * (x / (1 + x) - 0.4)


def two_cycles(x, y):
    return y, x - x**3 + 0.4 * (0.8 - (x**2 - 1) ** 2 - 2 * y**2) * y


@pytest.mark.study
@pytest.mark.parametrize(
    ("model", "start", "box", "ends"),
    [
        (jumping(toggle), (2.6, 0.38), (0, 4, 0, 4), [(1, 3), (3, 1)]),
        (jumping(epidemic), (0.375, 0.21), (0, 1.2, 0, 0.6), [(0.3, 0.45), (0.75, 0.06)]),
        (plane(selkov, noise=lambda p, e: (0, e[1])), (1.5, 0.6), (0.2, 2.2, 0.2, 3), [(1.2, 1.6)]),
        (plane(predation), (2, 1), (0.1, 3.1, 0.1, 3.1), [(1.6, 2.8), (1, 1.3)]),
        (plane(two_cycles), (1.38, 0), (-1.6, 1.6, -1, 1), [(-0.8, 0.2), (0.8, 0.9)]),
    ],
)
def test_rays_agree_with_minimized_paths(model, start, box, ends):
    found = sg.landscape(model, start, x=np.linspace(*box[:2], 41), y=np.linspace(*box[2:], 41))
    assert np.isfinite(found.quasipotential_error).all()
    origin = found.cycle_phi[0, 0] if "cycle_phi" in found else found.fixed_point_phi[0]
    for x, y in ends:
        value = found.quasipotential.sel(x=x, y=y, method="nearest")
        action = sg.solve(model, origin.values, (float(value.x), float(value.y))).action
        assert abs(value - action) < 1e-4 * found.quasipotential.max()


@pytest.mark.study
def test_a_path_that_swings_past_a_saddle_behind_its_start():
    model = plane(
        lambda x, y: (y, 0.05 - 1.5 * x * (x**2 - 0.5) * (x**2 - 1.5) - 0.3 * y * (1 + x / 2))
    )
    found = sg.landscape(model, (0, 0), x=[-0.8, 0.48], y=[0.5])
    path = sg.solve(model, found.fixed_point_phi[0].values, (0.48, 0.5))
    assert path.action == pytest.approx(found.quasipotential[1, 0].item(), rel=5e-4)
    assert path.phi.sel(component="x").min() < -1


def test_past_a_caustic_with_a_path_on_top(tmp_path):
    model = MaierStein()
    found = sg.landscape(model, u=np.linspace(-1.2, 1.2, 25), v=np.linspace(-0.6, 0.6, 13))
    for end in [(-0.3, 0), (0.4, 0.3), (1, 0)]:
        path = sg.solve(model, "minus", end)
        value = found.quasipotential.sel(u=end[0], v=end[1], method="nearest")
        assert value == pytest.approx(float(path.action), rel=2e-4)
    assert found.fixed_point_index.values.tolist() in ([0, 1, 0], [0, 0, 1])
    sg.save(found, tmp_path / "landscape.nc")
    assert sg.load(tmp_path / "landscape.nc").gmam.plot(path=path).axes[0].get_xlabel() == "u"


@pytest.mark.parametrize(
    ("model", "start", "axes", "message"),
    [
        (MaierStein(), None, {"u": [0]}, "one axis for each"),
        (MaierStein(), None, {"u": [0], "v": [np.nan]}, "finite numbers"),
        (MaierStein(), (0, 0), {"u": [0], "v": [1]}, "not near a stable"),
        (sg.problems.BurgersHuxley(), None, {"u": [0]}, "no basis"),
        (
            plane(lambda x, y: (-x, -y), noise=lambda p, e: (e[0], 0)),
            0,
            {"x": [1], "y": [1]},
            "never",
        ),
    ],
)
def test_refusals(model, start, axes, message):
    with pytest.raises(sg.ProblemError, match=message):
        sg.landscape(model, start, **axes)
