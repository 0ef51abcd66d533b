"""Paths on which a pattern travels far, and is followed by a frame."""

import numpy as np
import pytest
from models import assert_action, problem, solved
from spectral_gmam.problems import BurgersHuxley

import spectral_gmam as sg

RING = sg.Fourier(64)


def carried(speed):
    return problem(
        basis=RING,
        L=lambda u: 0.01 * RING.dx(u, 2),
        R=lambda u: u - u**3 - speed * RING.dx(u),
    )


def test_a_wave_that_rides_many_laps_to_a_point_costs_what_it_does_at_rest():
    window = np.exp(4 * np.cos(2 * np.pi * RING.x))
    window /= window.mean()

    def peak(speed):
        return sg.instanton(
            carried(speed), lambda u: RING.mean(u * window), -0.2, start=-1, duration=3, images=101
        )

    still, moving = peak(0), peak(2)
    assert_action(moving, float(still.action))
    lags = np.outer(2 * (3 - moving.time.values), 2j * np.pi * np.arange(33))
    for name in ("phi", "theta"):
        back = np.fft.irfft(np.fft.rfft(moving[name].values) * np.exp(-lags))
        assert np.abs(back - still[name].values).max() < 0.02 * np.ptp(still[name].values)


def test_the_path_is_reported_in_the_users_frame():
    model, path = BurgersHuxley(), solved(BurgersHuxley())
    u, time, basis = path.phi.values, path.time.values, model.basis
    drifts = np.array([model.L(state) + model.R(state) for state in u])
    misfit = np.gradient(u, time, axis=0) - drifts - path.theta.values
    assert basis.shape == u.shape[1:]
    assert np.abs(misfit[5:90]).max() < 0.02 * np.abs(path.theta.values).max()


@pytest.mark.study
def test_a_sharp_front_that_crosses_most_of_the_ring():
    assert_action(sg.solve(BurgersHuxley(kappa=0.002)), 0.244358, last_digit=1e-6)
