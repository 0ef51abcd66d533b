from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from spectral_gmam.problems import MaierStein, ReducedAllenCahnCahnHilliard

import spectral_gmam as sg
from spectral_gmam._studies import workers


@dataclass(frozen=True)
class Well(sg.Problem):
    depth: float = 1.0
    sigma: float = 1.0

    def R(self, x):
        return np.sqrt(self.depth) ** 2 * (x - x**3)

    def noise(self, x, eta):
        return self.sigma * eta

    def states(self):
        return {"left": -1, "right": 1}


class Ring(sg.Problem):
    """Two passes round a hill, of which the tilt decides the lower."""

    tilt = 0.0
    components = ("x", "y")

    def R(self, phi):
        x, y = phi
        radial = 4 * (1 - x**2 - y**2)
        return radial * x, radial * y - y - self.tilt

    def states(self):
        return {"left": (-1, 0), "right": (1, 0)}


def test_two_parameters():
    sweep = sg.sweep(Well(), depth=[1, 2, 3], sigma=np.array([0.5, 2]), images=21)
    assert sweep.action.dims == ("depth", "sigma") and sweep.phi.shape == (3, 2, 21)
    assert sweep.action.values == pytest.approx((sweep.depth / sweep.sigma**2 / 2).values, rel=1e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_the_maier_stein_bifurcation(order):
    sweep = sg.sweep(MaierStein(), beta=np.arange(3.55, 4.5, 0.1)[::order], tol=1e-7)
    assert ((sweep.action < 0.5 - 1e-6) == (sweep.beta > 4)).all() and sweep.converged.all()


@pytest.mark.parametrize("order", [1, -1])
def test_the_switch_of_the_reduced_model(order):
    alphas = np.arange(1.085, 1.18, 0.01)[::order]
    sweep = sg.sweep(ReducedAllenCahnCahnHilliard(), alpha=alphas, tol=1e-7)
    straight = (2 - sweep.alpha) ** 2 / (2 * sweep.alpha)
    assert ((sweep.action < straight * (1 - 1e-6)) == (sweep.alpha < 1.1315)).all()


def test_a_branch_is_left_once_another_is_lower():
    sweep = sg.sweep(Ring(), tilt=np.linspace(-0.22, 0.22, 12))
    assert (sweep.phi.sel(component="y").mean("s") * sweep.tilt < 0).all()
    assert sweep.action.values == pytest.approx(sweep.action.values[::-1], rel=2e-5)


class Derived(sg.Problem):
    def __init__(self, length=0.2):
        self.length, self.basis = length, sg.Cosine(8, (0, length))

    def L(self, u):
        return self.basis.dx(u, 2)

    def R(self, u):
        return u - u**3


def test_what_init_derives_follows_the_parameter():
    sweep = sg.sweep(Derived(), -1, 1, length=[0.2, 0.5])
    assert sweep.action.values == pytest.approx([0.1, 0.25], rel=1e-5)
    assert sg.action(Derived(0.5), sweep.sel(length=0.5)) == pytest.approx(0.25, rel=1e-5)


def test_parameters_that_cannot_be_varied_are_refused():
    class Forgetful(Derived):
        def __init__(self, half=0.1):
            super().__init__(2 * half)

    class Frozen(Derived):
        __init__ = object.__init__
        length = 0.2
        basis = sg.Cosine(8, (0, length))

    for model, words in ((Forgetful(), "Make it a dataclass"), (Frozen(), "changes nothing")):
        with pytest.raises(sg.ProblemError, match=words):
            sg.sweep(model, -1, 1, length=[0.2, 0.5])
    with pytest.raises(sg.ProblemError, match="duration cannot be swept"):
        sg.sweep(Well(), duration=[1, 2])


def test_a_point_that_fails_loses_nothing_else(tmp_path):
    sweep = sg.sweep(Well(), depth=[1, -1, 2])
    assert sweep.status.values.tolist() == ["converged", "failed", "converged"]
    assert "NaN" in sweep.message.sel(depth=-1).item()
    assert sweep.action.values == pytest.approx([0.5, np.nan, 1], rel=1e-5, nan_ok=True)
    sg.save(sweep, tmp_path / "sweep.nc")
    assert sg.load(tmp_path / "sweep.nc").identical(sweep)


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    options, calls, solved = (
        {"depth": range(1, 11), "checkpoint": tmp_path / "s.nc"},
        [],
        workers._solved,
    )

    def interrupting(task):
        calls.append(task.build().depth)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return solved(task)

    monkeypatch.setattr(workers, "_solved", interrupting)
    with pytest.raises(KeyboardInterrupt):
        sg.sweep(Well(), **options)
    assert (sg.load(tmp_path / "s.nc").status == "pending").sum() == 4
    sweep = sg.sweep(Well(), **options)
    assert sweep.action.values == pytest.approx(np.arange(1, 11) / 2, rel=1e-5)
    assert calls.count(2) == 1
    with pytest.raises(sg.ProblemError, match="another problem"):
        sg.sweep(Well(sigma=2), **options)


TILTS = np.linspace(-0.22, 0.22, 8)


@pytest.mark.study
@pytest.mark.parametrize("accident", [KeyboardInterrupt, BrokenExecutor])
def test_a_sweep_stopped_at_every_solve_in_turn_ends_on_the_lowest_branch(
    tmp_path, monkeypatch, accident
):
    known, solved, calls, stop = {}, workers._solved, [], None

    def remembered(task):
        calls.append(task)
        if stop is not None and len(calls) > stop:
            if accident is KeyboardInterrupt:
                raise accident
            return accident()
        side = None if task.initial is None else bool(task.initial.phi[:, 1].mean() > 0)
        key = (task.build().tilt, side)
        known[key] = known.get(key) or solved(task)
        return known[key]

    monkeypatch.setattr(workers, "_solved", remembered)
    lowest = sg.sweep(Ring(), tilt=TILTS, images=21).action.values
    assert lowest == pytest.approx(lowest[::-1], rel=2e-5)
    for moment in range(1, len(calls)):
        options = {"tilt": TILTS, "images": 21, "checkpoint": tmp_path / f"{moment}.nc"}
        calls.clear()
        stop = moment
        with suppress(KeyboardInterrupt):
            sg.sweep(Ring(), **options)
        kept, stop = sg.load(options["checkpoint"]), None
        trusted = kept.converged.values
        assert kept.action.values[trusted] == pytest.approx(lowest[trusted], rel=2e-5)
        resumed = sg.sweep(Ring(), **options)
        assert resumed.converged.all() and resumed.action.values == pytest.approx(lowest, rel=2e-5)


def test_an_edit_that_vanishes_at_the_defaults_is_another_problem(tmp_path):
    def well(sign):
        return type("Well", (Well,), {"R": lambda self, x: x - x**3 + sign * (self.depth - 1)})()

    options = {"depth": [1, 1.1], "checkpoint": tmp_path / "s.nc"}
    sg.sweep(well(1), **options)
    with pytest.raises(sg.ProblemError, match="another problem"):
        sg.sweep(well(-1), **options)


@pytest.mark.parametrize(
    "grid",
    [{"depth": range(10**9)}, {"depth": count()}, {"depth": range(1000), "sigma": range(1000)}],
)
def test_an_endless_sweep_is_refused_at_once(grid):
    with pytest.raises(sg.ProblemError, match="at most 100,000 points"):
        sg.sweep(Well(), **grid)
