"""Ends that are no fixed points, in flows that circle."""

from dataclasses import dataclass

import numpy as np
import pytest
from models import NEUMANN_BARRIER, assert_action, problem
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov
from scipy.optimize import minimize_scalar

import spectral_gmam as sg

XY, SLOW = ("x", "y"), pytest.mark.study


def least_over_durations(matrix, variances, start, end, longest):
    covariance = solve_continuous_lyapunov(matrix, -np.diag(variances))

    def action(duration):
        flow = expm(matrix * duration)
        gap = end - flow @ start
        return gap @ np.linalg.solve(covariance - flow @ covariance @ flow.T, gap) / 2

    times = np.arange(0.1, longest, 0.2)
    costs = np.array([action(time) for time in times])
    dips = 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] < costs[2:]))
    return min(minimize_scalar(action, tuple(times[k - 1 : k + 2]), tol=1e-12).fun for k in dips)


@pytest.mark.parametrize(
    ("decay", "variances", "start", "end"),
    [
        (0.02, (1, 1), (0.5, 0), (1, 0)),
        (0.05, (1, 1), (1, 0), (0, 0.3)),
        (0.05, (0, 1), (0.3, 0), (0, 1)),
        (-0.02, (1, 1), (1, 0), (0, 0.3)),
        pytest.param(0.002, (1, 1), (0.5, 0), (1, 0), marks=SLOW),
    ],
    ids=["outward", "inward", "degenerate", "unstable", "fifty turns"],
)
def test_the_best_number_of_turns(decay, variances, start, end):
    matrix = np.array([[-decay, 1], [-1, -decay]])
    model = problem(components=XY, R=lambda p: matrix @ p, noise=lambda p, eta: variances * eta)
    truth = least_over_durations(matrix, variances, start, end, 2 / abs(decay))
    assert_action(sg.solve(model, start, end), truth)


def kramers(friction):
    return problem(
        components=("x", "p"),
        R=lambda phi: (phi[1], phi[0] - phi[0] ** 3 - friction * phi[1]),
        noise=lambda phi, eta: (0, np.sqrt(2 * friction) * eta[1]),
    )


@SLOW
def test_an_end_on_the_way_down_costs_next_to_nothing_beyond_the_barrier():
    # Only the phase must be met, at a cost that goes as the square of the friction.
    assert 0.25 < sg.solve(kramers(0.05), (-1, 0), (1.2, 0)).action < 0.25 * (1 + 0.05**2)


def two_rings(phi):
    x, y, u, v = phi
    first, second = 1 - x**2 - y**2, 1 - u**2 - v**2
    return first * x - y, first * y + x, second * u - 2**0.5 * v, second * v + 2**0.5 * u


def lorenz(phi):
    x, y, z = phi
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


@SLOW
@pytest.mark.parametrize(
    ("drift", "start", "end"),
    [
        (two_rings, (1, 0, 1, 0), (0.5, 0, 1, 0)),
        (lorenz, (1, 1, 20), (0, 0, 60)),
        (lambda p: (p[0] * (1 - p[1]), p[1] * (p[0] - 1)), (1, 1), (2, 1)),
    ],
    ids=["torus", "chaos", "centre"],
)
def test_a_flow_that_never_settles_has_no_lowest_route(drift, start, end):
    model = problem(components=tuple("abcd"[: len(start)]), R=drift)
    path = sg.solve(model, start, end, strict=False)
    assert path.status == "wandering" and not path.converged
    assert sg.solve(model, start, end, duration=1).converged


@pytest.mark.parametrize(
    ("matrix", "start", "end"),
    [
        (
            block_diag([[-0.1, 1], [-1, -0.1]], [[-0.1, 2.7], [-2.7, -0.1]]),
            (0.5, 0, 0.8, 0),
            (1, 0, 0, -1),
        ),
        (block_diag([[-0.02, 1], [-1, -0.02]], -1), (0.3, 0, 2), (1, 0, 0.1)),
    ],
    ids=["two frequencies", "a fast fall first"],
)
def test_the_best_time_when_no_turn_returns_to_the_start(matrix, start, end):
    model = problem(components=tuple("abcd"[: len(start)]), R=lambda p: matrix @ p)
    truth = least_over_durations(matrix, np.ones(len(start)), start, end, 150)
    assert_action(sg.solve(model, start, end), truth)


def test_a_given_duration_keeps_the_turns_of_a_cycle():
    model = problem(components=XY, R=lambda p: p * (1 - p @ p) + np.array([p[1], -p[0]]))
    end = 1.5 * np.cos(40), -1.5 * np.sin(40)
    assert_action(sg.solve(model, (1, 0), end, duration=40), 1.25**2 / 2)


def test_a_long_duration_has_room_for_both_spirals():
    assert_action(sg.solve(kramers(0.2), (-1, 0), (1, 0), duration=300, tol=1e-4), 0.25, 1e-4)


@SLOW
def test_a_damped_wave_in_a_long_duration_switches_by_one_wall():
    line = sg.Cosine(32)
    model = problem(
        basis=line,
        components=("u", "p"),
        R=lambda phi: (phi[1], 0.02 * line.dx(phi[0], 2) + phi[0] - phi[0] ** 3 - phi[1] / 2),
        noise=lambda phi, eta: (0, eta[1]),
    )
    # The wall creeps, so the duration still costs a little. Two walls cost nearly twice as much.
    path = sg.solve(model, (-1, 0), (1, 0), duration=150, tol=1e-3)
    assert 1 < path.action / (NEUMANN_BARRIER / 2) < 1.02


@SLOW
def test_a_sweep_finds_the_turns_afresh_at_each_point():
    @dataclass(frozen=True)
    class Spiral(sg.Problem):
        decay: float = 0.1
        components = XY

        def R(self, p):
            return p[1] - self.decay * p[0], -p[0] - self.decay * p[1]

    swept = sg.sweep(Spiral(), start=(0.5, 0), end=(1, 0), decay=[0.1, 0.05, 0.02, 0.01])
    for decay in swept.decay.values:
        matrix = np.array([[-decay, 1], [-1, -decay]])
        truth = least_over_durations(matrix, (1, 1), (0.5, 0), (1, 0), 2 / decay)
        assert_action(swept.sel(decay=decay), truth)
