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


def test_the_saddle_cycle_of_the_lorenz_system(tmp_path):
    roll = (8 / 3 * 14) ** 0.5
    path = sg.solve(lorenz(15), (roll, roll, 14), (-roll, -roll, 14))
    # The saddle at the origin costs 17.1987.
    assert 17.195 < path.action < 17.19618
    cycle = sg.limit_cycle(lorenz(15), path.cycle_phi[0, 0])
    assert cycle["index"] == 1
    assert np.log(cycle.floquet_multipliers[0]) > 0


@pytest.mark.study
def test_an_oscillator_agrees_with_its_landscape():
    model = BistableVanDerPol()
    path, landscape = sg.solve(model), sg.landscape(model, x=[0], v=[0])
    assert path.action == pytest.approx(landscape.quasipotential.item(), rel=1e-3)


def test_no_cycle():
    with pytest.raises(sg.ConvergenceError, match="No cycle"):
        sg.limit_cycle(rings(lambda r2: -1), (1, 0))


@pytest.mark.study
@pytest.mark.parametrize(
    ("ends", "truth"), [(("rest", "cycle"), 11 / 24), (("cycle", "rest"), 9 / 8)]
)
def test_a_field_crosses_a_saddle_cycle(ends, truth):
    line = sg.Cosine(16)

    def drift(phi):
        u, v = phi
        square = u**2 + v**2
        growth, turning = -(1 - square) * (4 - square) / 4, 3 + 0.3 * square
        return growth * u - turning * v, growth * v + turning * u

    model = problem(
        basis=line,
        components=("u", "v"),
        L=lambda phi: (2 * line.dx(phi[0], 2), 2 * line.dx(phi[1], 2)),
        R=drift,
        states={"rest": (0, 0), "cycle": (2, 0)},
    )
    path = sg.solve(model, *ends)
    assert_action(path, truth)
    assert sorted(path.cycle_index.values) == [0, 1]
