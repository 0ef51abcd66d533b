"""Equations that depend on the time."""

import math

import numpy as np
import pytest
from models import assert_action, double_well, half_droplet, problem, solved
from scipy.integrate import quad
from spectral_gmam.problems import DrivenWell

import spectral_gmam as sg


@pytest.mark.parametrize(
    ("drift", "force"),
    [
        (lambda x, t: np.sin(3 * t) - x, lambda t: np.sin(3 * t)),
        (lambda x, t=0: math.sin(3 * t) - x, lambda t: np.sin(3 * t)),
        (lambda x, t: (t if t < 1 else 1) - x, lambda t: min(t, 1)),
    ],
    ids=["numpy", "default", "branch"],
)
def test_a_forced_linear_system(drift, force):
    free = quad(lambda t: np.exp(t - 2) * force(t), 0, 2, points=[1])[0]
    model, truth = problem(R=drift), (1.5 - free) ** 2 / -np.expm1(-4)
    path = sg.solve(model, 0, 1.5, duration=2)
    assert_action(path, truth)
    assert sg.action(model, path) == pytest.approx(truth, rel=1e-4)
    assert_action(sg.instanton(model, lambda x: x, 1.5, start=0, duration=2), truth)
    flow = sg.simulate(model, 0, epsilon=0, duration=2, snapshots=2)
    assert flow.phi[0, -1] == pytest.approx(free, abs=1e-3)


def test_noise_that_grows_in_a_field():
    line = sg.Sine(16, (0, np.pi))
    model = problem(basis=line, L=lambda u: line.dx(u, 2), noise=lambda u, eta, t: (1 + t) * eta)
    variance = quad(lambda t: np.exp(2 * t - 2) * (1 + t) ** 2, 0, 1)[0]
    assert_action(sg.solve(model, 0, np.sin, duration=1), np.pi / 4 / variance)


def test_jumps_at_a_rate_that_changes():
    model = problem(sg.JumpProblem, jumps=lambda x, t: [(1 + t, 1)])
    assert_action(sg.solve(model, 0, 6, duration=2), 6 * np.log(6 / 4) - 6 + 4)


def test_a_time_that_is_never_used_changes_nothing():
    assert_action(sg.solve(double_well(R=lambda x, t: x - x**3)), 0.5)


def test_a_rocked_well():
    assert_action(solved(DrivenWell()), 0.229850, last_digit=1e-6)


@pytest.mark.parametrize("period", [1, 20])
def test_a_weak_drive_lowers_the_barrier_in_first_order(period):
    # Along the climb x = −(1 + e^2t)^(−1/2), the drive does the work 2A·∫ẋ cos(ωt + phase) dt.
    def speed(t):
        return np.exp(2 * t) * (1 + np.exp(2 * t)) ** -1.5

    parts = [quad(speed, -20, 30, weight=w, wvar=2 * np.pi / period)[0] for w in ("cos", "sin")]
    amplitude = 1e-3
    path = sg.solve(DrivenWell(amplitude, period), tol=1e-7)
    assert path.action == pytest.approx(
        0.5 - 2 * amplitude * np.hypot(*parts), abs=3 * amplitude**2
    )


def test_a_sweep_over_the_drive():
    swept = sg.sweep(DrivenWell(), amplitude=[0.2, 0.3])
    assert swept.converged.all()
    assert swept.action[-1] == pytest.approx(0.229850, abs=2e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sg.string(DrivenWell()), "depends on t, so string"),
        (lambda: sg.fixed_point(DrivenWell(), 1), "depends on t"),
        (lambda: sg.rate(DrivenWell(), solved(DrivenWell())), "under a drive"),
        (lambda: sg.solve(problem(R=lambda x, t: t - x), 0, 1), "Give a duration"),
        (lambda: sg.solve(DrivenWell(), -1, 0.3), "not beside a stable periodic orbit"),
        (lambda: sg.solve(DrivenWell(amplitude=3)), "one periodic orbit"),
        (lambda: sg.solve(problem(L=lambda x, t: -x), 0, 1), "wrong arguments"),
    ],
)
def test_what_has_no_meaning_with_time_says_so(call, words):
    with pytest.raises(sg.ProblemError, match=words):
        call()


class Swung(sg.Problem):
    period = 2 * np.pi

    def R(self, x, t):
        return np.cos(2 * t) + 0.1 * np.cos(t) - x


def test_an_instanton_arrives_at_the_best_phase():
    phases = np.exp(1j * np.linspace(0, 2 * np.pi, 100_001))
    orbit = (phases**2 / (1 + 2j) + 0.1 * phases / (1 + 1j)).real
    above, within = (sg.instanton(Swung(), lambda x: x, value, start=0) for value in (2, 0.3))
    assert_action(above, (2 - orbit.max()) ** 2)
    assert within.action == 0 and within.phi[-1] == pytest.approx(0.3)
    with pytest.raises(sg.ProblemError, match="Fix the phase"):
        sg.instanton(Swung(), lambda x: x, 2, start=0, prefactor=True)


@pytest.mark.parametrize("duration", [pytest.param(None, marks=pytest.mark.study), 50])
def test_a_value_beyond_a_driven_barrier_is_reached_after_a_wait_on_top(duration):
    path = sg.instanton(DrivenWell(), lambda x: x, 0.7, start=-1, duration=duration)
    assert_action(path, 0.229850, last_digit=2e-6)


class Chirped(sg.Problem):
    """The drive swells and fades, and is strongest at t = ``peak``."""

    def __init__(self, peak):
        self.peak = peak

    def R(self, x, t):
        return x - x**3 + 0.3 * np.cos(t - self.peak + 1) * np.exp(-(((t - self.peak) / 30) ** 2))


def test_the_switch_finds_the_best_swing_of_a_long_drive():
    early, late = (sg.solve(Chirped(peak), -1, 1, duration=T) for peak, T in ((25, 106), (69, 150)))
    assert float(late.action) == pytest.approx(float(early.action), rel=1e-4)


@pytest.mark.study
def test_a_driven_field_nucleates_at_a_wall():
    line = sg.Cosine(48, (0, 20))

    class Tilted(sg.Problem):
        basis, period = line, 5.0

        def L(self, u):
            return line.dx(u, 2)

        def R(self, u, t):
            return u - u**3 + 0.2 + 1e-7 * np.cos(2 * np.pi * t / 5)

        def states(self):
            return {"low": -1, "high": 1}

    assert_action(sg.solve(Tilted()), half_droplet(0.2))


@pytest.mark.parametrize("speed", [1, 20])
def test_a_double_well_that_turns(speed):
    class Turning(sg.Problem):
        dtype, period = complex, 2 * np.pi / speed

        def R(self, z, t):
            turn = np.exp(1j * speed * t)
            still = z / turn
            return turn * (still.real - still.real**3 - 1j * still.imag) + 1j * speed * z

    assert_action(sg.solve(Turning(), 1, -1), 0.5)
