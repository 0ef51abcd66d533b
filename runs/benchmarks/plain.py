"""What one would write by hand: the paper's two SPDEs on plain NumPy and SciPy.

Nothing here uses spectral_gmam. Both baselines work on 100 images at the paper's resolution.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, optimize

Array = np.ndarray
IMAGES = 100
ALONG = np.linspace(0, 1, IMAGES)[:, None]


@dataclass
class Equation:
    """The drift Lφ + R(φ), with L's spectrum under a transform, and a step that is stable."""

    spectrum: Array
    to_modes: Callable[[Array], Array]
    to_grid: Callable[[Array], Array]
    rest: Callable[[Array], Array]
    pullback: Callable[[Array, Array], Array]
    first_path: Array
    step: float
    steps: int

    def linear(self, phi: Array) -> Array:
        return self.to_grid(self.spectrum * self.to_modes(phi))


def burgers_huxley() -> Equation:
    x, k = np.linspace(0, 1, 256, endpoint=False), 2 * np.pi * fft.rfftfreq(256, 1 / 256)

    def slope(u: Array) -> Array:
        return fft.irfft(fft.rfft(u) * (1j * k))

    return Equation(
        spectrum=-0.01 * k * k,
        to_modes=fft.rfft,
        to_grid=fft.irfft,
        rest=lambda u: u * (1 - u * u - slope(u) / 4),
        pullback=lambda u, theta: theta - u * (3 * u * theta - slope(theta) / 4),
        first_path=(2 * ALONG - 1) - np.sin(np.pi * ALONG) * np.cos(2 * np.pi * x) / 2,
        step=5e-3,
        steps=2000,
    )


def allen_cahn_cahn_hilliard() -> Equation:
    x, k = np.linspace(0, 1, 129)[1::2], np.pi * np.arange(64)

    def centred(f: Array) -> Array:
        return f - f.mean(axis=-1, keepdims=True)

    def rest(u: Array) -> Array:
        return 100 * centred(u * (1 - u * u))

    spectrum, wall = -1 - 2 * k * k, np.tanh(4 * np.cos(np.pi * x))
    for _ in range(500):
        wall = fft.idct(fft.dct(wall + rest(wall) / 1000) / (1 - spectrum / 1000))
    detour = 0.6 * np.sin(np.pi * ALONG) * np.sin(np.pi * x) ** 2
    return Equation(
        spectrum=spectrum,
        to_modes=fft.dct,
        to_grid=fft.idct,
        rest=rest,
        pullback=lambda u, theta: (100 - 300 * u * u) * centred(theta),
        first_path=(1 - 2 * ALONG) * wall + detour,
        step=1e-5,
        steps=8000,
    )


def rms(rows: Array) -> Array:
    return np.sqrt(np.mean(rows * rows, axis=1, keepdims=True))


def respaced(path: Array) -> Array:
    reach = np.append(0, np.cumsum(rms(path[1:] - path[:-1])))
    fraction, index = np.modf(np.interp(ALONG * reach[-1], reach, range(IMAGES)))
    below = index[:, 0].astype(int)
    return path[below] + fraction * (path[np.minimum(below + 1, IMAGES - 1)] - path[below])


def four_step_scheme(equation: Equation) -> Iterator[Array]:
    """Yield the iterates of the relaxation as the paper prints it."""
    h, path = equation.step, respaced(equation.first_path)
    squared = np.maximum(equation.spectrum**2, 1e-200)
    keep, weight = np.exp(-h * squared), -np.expm1(-h * squared) / squared
    for _ in range(equation.steps):
        stiff, mild = equation.linear(path), equation.rest(path)
        heading = np.gradient(path, axis=0)
        pace = rms(stiff + mild) / rms(heading)
        split = pace * heading - mild
        explicit = pace * np.gradient(split, axis=0) + equation.pullback(path, split - stiff)
        explicit[1:-1] -= pace[1:-1] ** 2 * (path[2:] - 2 * path[1:-1] + path[:-2])
        source = equation.to_modes(explicit) - equation.spectrum * equation.to_modes(mild)
        ahead = equation.to_grid(keep * equation.to_modes(path) + weight * source)
        ahead[0], ahead[-1] = path[0], path[-1]
        tension = np.pad(h * pace[1:-1, 0] ** 2, 1)
        matrix = np.stack([-np.roll(tension, 1), 1 + 2 * tension, -np.roll(tension, -1)])
        path = respaced(linalg.solve_banded((1, 1), matrix, ahead, check_finite=False))
        yield path


def midpoint_action(
    equation: Equation, path: Array, spring: float = 0.0
) -> tuple[float, float, Array]:
    """Return the action, a penalty on uneven spacing, and the gradient of their sum."""
    chords, middles = path[1:] - path[:-1], (path[1:] + path[:-1]) / 2
    drift = equation.linear(middles) + equation.rest(middles)
    lengths, speeds = rms(chords), rms(drift)
    theta = speeds / lengths * chords - drift
    force = lengths / speeds * (equation.linear(theta) + equation.pullback(middles, theta)) / 2
    strain = lengths - lengths.mean()
    pull = theta + spring * strain * chords / lengths
    gradient = (pull[:-1] - pull[1:] - force[:-1] - force[1:]) / path.shape[1]
    return np.mean(theta * chords, axis=1).sum(), spring * np.sum(strain**2) / 2, gradient


def lbfgs_history(equation: Equation, goal: float, seconds: float) -> Array:
    """Run SciPy's L-BFGS-B until the action is below ``goal``. Return rows (time, action)."""
    path, history, began = respaced(equation.first_path), [], time.perf_counter()

    def objective(inner: Array) -> tuple[float, Array]:
        path[1:-1] = inner.reshape(IMAGES - 2, -1)
        action, penalty, gradient = midpoint_action(equation, path, spring=IMAGES)
        history.append((time.perf_counter() - began, action))
        return action + penalty, gradient.ravel()

    def watch(intermediate_result: optimize.OptimizeResult) -> None:
        if history[-1][0] > seconds or history[-1][1] < goal:
            raise StopIteration

    limits = {"maxiter": 10**7, "maxfun": 10**7, "ftol": 0, "gtol": 0}
    optimize.minimize(
        objective, path[1:-1].flatten(), jac=True, method="L-BFGS-B", callback=watch, options=limits
    )
    return np.array(history)
