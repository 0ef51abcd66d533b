"""Cycles as starts, ends and passes."""

import numpy as np
import pytest
from models import assert_action, problem
from spectral_gmam.problems import BistableVanDerPol

import spectral_gmam as sg


def rings(pull, turn=lambda r2: 1, **options):
    """ṙ = pull(r²)·r, whose quasipotential is −2∫ṙ dr uphill, however it turns."""

    def drift(phi):
        x, y = phi
        r2 = x**2 + y**2
        return pull(r2) * x + turn(r2) * y, pull(r2) * y - turn(r2) * x

    return problem(components=("x", "y"), R=drift, **options)


HOPF = rings(lambda r2: 1 - r2, states={"ring": (0.8, 0.3)})
BISTABLE = rings(lambda r2: -(1 - r2) * (4 - r2) / 4, lambda r2: 1 + r2 / 4)


def lorenz(rho):
    def drift(phi):
        x, y, z = phi
        return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z

    return problem(components=("x", "y", "z"), R=drift)


@pytest.mark.parametrize(
    ("guess", "radius", "period", "growth"),
    [((2.3, 0), 2, np.pi, -6), ((0, 1.01), 1, 1.6 * np.pi, 1.5)],
)
def test_stable_and_unstable_cycles(guess, radius, period, growth):
    cycle = sg.limit_cycle(BISTABLE, guess)
    assert np.hypot(*cycle.phi.values.T) == pytest.approx(radius, rel=1e-6)
    assert cycle.period == pytest.approx(period, rel=1e-7)
    assert sorted(np.log(abs(cycle.floquet_multipliers.values))) == pytest.approx(
        sorted([0, growth * period]), abs=1e-3
    )
    assert cycle["index"] == (growth > 0)


def test_a_cycle_of_a_field():
    basis = sg.Cosine(16)
    model = problem(
        basis=basis,
        components=("u", "v"),
        L=lambda phi: 0.1 * basis.dx(phi, 2),
        R=lambda phi: HOPF.R(phi),
    )
    cycle = sg.limit_cycle(model, (lambda x: 1 + 0.1 * np.cos(np.pi * x), 0))
    assert cycle.period == pytest.approx(2 * np.pi, rel=1e-6)
    assert cycle["index"] == 0
    assert_action(sg.solve(model, cycle, (0.5, 0)), 0.28125)


@pytest.mark.parametrize(
    "start", [(1, 0), "ring", sg.limit_cycle(HOPF, (2, 0))], ids=["state", "name", "result"]
)
@pytest.mark.parametrize("radius", [0.5, 1.5])
def test_leaving_a_cycle(start, radius):
    path = sg.solve(HOPF, start, (0, radius))
    assert_action(path, (1 - radius**2) ** 2 / 2)
    assert path.cycle_period.values == pytest.approx([2 * np.pi])


def test_riding_a_cycle_is_free():
    assert sg.solve(HOPF, (1, 0), (np.cos(0.5), np.sin(0.5))).action < 1e-12


@pytest.mark.parametrize(
    ("start", "end", "action"), [((0, 0), (2, 0), 11 / 24), ((2, 0), (0, 0), 9 / 8)]
)
def test_a_pass_that_is_a_cycle(start, end, action, tmp_path):
    path = sg.solve(BISTABLE, start, end)
    assert_action(path, action)
    assert sorted(path.cycle_index.values) == [0, 1]
    sg.save(path, tmp_path / "path.nc")
    loaded = sg.load(tmp_path / "path.nc")
    assert loaded.identical(path)
    assert len([line for line in loaded.gmam.plot_plane().lines if len(line.get_xdata()) > 1]) == 3


@pytest.mark.parametrize(
    ("rho", "local_minimum"),
    [
        (16.3, 14.5583),
        pytest.param(14.2, 18.407, marks=pytest.mark.study),
        pytest.param(15, 17.19617, marks=pytest.mark.study),
        pytest.param(20, 5.945, marks=pytest.mark.study),
    ],
)
def test_the_lorenz_system_leaves_over_the_cycle_round_its_start(rho, local_minimum):
    """Paths to the origin, or to the cycle round the end, ride along it for only some turns."""
    roll = (8 / 3 * (rho - 1)) ** 0.5
    path = sg.solve(lorenz(rho), (roll, roll, rho - 1), (-roll, -roll, rho - 1))
    assert path.action < local_minimum
    cycle = sg.limit_cycle(lorenz(rho), path.cycle_phi[0, 0])
    assert cycle["index"] == 1
    assert (cycle.phi.sel(component="x") > 0).all()
    assert_action(path, float(sg.solve(lorenz(rho), (roll, roll, rho - 1), cycle, tol=1e-7).action))


def test_the_images_over_a_cycle_cost_what_is_reported():
    path = sg.solve(BISTABLE, (0, 0), (2, 0), images=100_001)
    states = path.phi.values
    chords, drifts = (
        np.diff(states, axis=0),
        np.array(BISTABLE.R((states[1:] + states[:-1]).T / 2)).T,
    )
    lengths = np.linalg.norm(chords, axis=1) * np.linalg.norm(drifts, axis=1)
    assert np.sum(lengths - np.vecdot(chords, drifts)) == pytest.approx(11 / 24, rel=1e-4)


def collar(turning, slope, spare=0, line=None):
    """A gradient flow that also turns round its axis, with wells on that and a ring of passes."""

    def drift(phi):
        x, y, z, *rest = phi
        growth, force = slope(x**2 + y**2, z)
        turn = turning * (1 + 0.3 * (x**2 + y**2))
        return growth * x - turn * y, growth * y + turn * x, force, *(-2 * q for q in rest)

    names = ("x", "y", "z", *(f"q{i}" for i in range(spare)))
    linear = {"L": lambda phi: tuple(2 * line.dx(each, 2) for each in phi)} if line else {}
    return problem(basis=line, components=names, R=drift, **linear)


def two_wells(r2, z):
    """U = (z² − 1)² + r⁴/4 − r²(1 − 2z²)/2, which is 1 at the summit and 3/4 on the ring."""
    return 1 - 2 * z**2 - r2, 4 * (z - z**3) - 2 * z * r2


def row_of_wells(r2, z):
    return np.cos(np.pi * z) - r2, np.pi * np.sin(np.pi * z) * (0.75 - r2 / 2)


@pytest.mark.parametrize(
    ("turning", "spare", "line"),
    [
        (10, 0, None),
        (2, 11, None),
        pytest.param(10, 11, None, marks=pytest.mark.study),
        pytest.param(10, 0, sg.Cosine(16), marks=pytest.mark.study),
    ],
)
def test_a_cycle_between_steady_states(turning, spare, line):
    ends = [(0, 0, z, *[0] * spare) for z in (-1, 1)]
    path = sg.solve(collar(turning, two_wells, spare, line), *ends)
    assert_action(path, 1.5)
    assert path.cycle_index.values.tolist() == [1]


@pytest.mark.study
@pytest.mark.parametrize("spare", [0, 11])
def test_from_one_cycle_to_the_next_without_resting(spare):
    def section(phi):
        growth, force = row_of_wells(phi[0] ** 2, phi[1])
        return growth * phi[0], force

    truth = sg.solve(problem(components=("r", "z"), R=section), (0, -1), (0, 3), tol=1e-7)
    path = sg.solve(collar(2, row_of_wells, spare), *[(0, 0, z, *[0] * spare) for z in (-1, 3)])
    assert_action(path, float(truth.action))


def fitzhugh_nagumo(phi):
    v, w = phi
    return v - v**3 / 3 - w + 0.328, 0.08 * (v + 0.7 - 0.8 * w)


def morris_lecar(phi):
    v, w = 100 * phi[0], phi[1]
    currents = 2.2 * (1 + np.tanh((v + 1.2) / 18)) * (v - 120) + 8 * w * (v + 84) + 2 * (v + 60)
    return (90 - currents) / 2000, 0.02 * (1 + np.tanh((v - 2) / 30) - 2 * w) * np.cosh(
        (v - 2) / 60
    )


def birhythmic(phi):
    x, y = phi
    return y, 0.1 * (1 - x**2 + 0.144 * x**4 - 0.005 * x**6) * y - x


@pytest.mark.parametrize(
    ("drift", "inner", "outer"),
    [
        (morris_lecar, (-0.266, 0.129), (0.3, 0.2)),
        pytest.param(fitzhugh_nagumo, (-0.97, -0.34), (2, 0), marks=pytest.mark.study),
        pytest.param(birhythmic, (2.6, 0), (4.85, 0), marks=pytest.mark.study),
    ],
)
@pytest.mark.parametrize("ends", [("inner", "outer"), ("outer", "inner")])
def test_oscillators_whose_basins_a_cycle_parts(drift, inner, outer, ends):
    model = problem(components=("x", "y"), R=drift, states={"inner": inner, "outer": outer})
    path = sg.solve(model, *ends)
    assert 1 in path.cycle_index
    assert_action(path, float(sg.solve(model, *ends, tol=1e-7, seed=1).action))


@pytest.mark.study
def test_an_oscillator_agrees_with_its_landscape():
    model = BistableVanDerPol()
    path, landscape = sg.solve(model), sg.landscape(model, x=[0], v=[0])
    assert path.action == pytest.approx(landscape.quasipotential.item(), rel=1e-3)


def test_no_cycle():
    with pytest.raises(sg.ConvergenceError, match="No cycle"):
        sg.limit_cycle(rings(lambda r2: -1), (1, 0))


def growth(square):
    return -(1 - square) * (4 - square) / 4


def bistable_field(line, diffusion, turning):
    def drift(phi):
        u, v = phi
        square = u**2 + v**2
        rate, turn = growth(square), turning(square)
        return rate * u - turn * v, rate * v + turn * u

    return problem(
        basis=line,
        components=("u", "v"),
        L=lambda phi: (diffusion * line.dx(phi[0], 2), diffusion * line.dx(phi[1], 2)),
        R=drift,
        states={"rest": (0, 0), "cycle": (2, 0)},
    )


@pytest.mark.study
@pytest.mark.parametrize(
    ("ends", "truth"), [(("rest", "cycle"), 11 / 24), (("cycle", "rest"), 9 / 8)]
)
def test_a_field_crosses_a_saddle_cycle(ends, truth):
    path = sg.solve(bistable_field(sg.Cosine(16), 2, lambda square: 3 + 0.3 * square), *ends)
    assert_action(path, truth)
    assert sorted(path.cycle_index.values) == [0, 1]


@pytest.mark.study
@pytest.mark.parametrize("line", [sg.Cosine(32), sg.Fourier(32)], ids=["walls", "ring"])
def test_a_field_begins_to_oscillate_from_a_nucleus(line):
    """The turning costs nothing, so the action is that of the amplitude alone."""
    amplitude = problem(basis=line, L=lambda u: 0.01 * line.dx(u, 2), R=lambda u: growth(u**2) * u)
    model = bistable_field(line, 0.01, lambda square: 2)
    assert_action(sg.solve(model), float(sg.solve(amplitude, 0, 2, tol=1e-6).action))
