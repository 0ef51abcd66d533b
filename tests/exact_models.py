"""Random models with exact actions. Each maker returns a problem, its two ends and that action."""

import numpy as np
from models import problem
from scipy.linalg import solve_continuous_lyapunov

import spectral_gmam as sg


def names(count):
    return tuple(f"x{i}" for i in range(count))


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def tilted_well(tilt):
    """Return the minima of (x² − 1)²/4 + tilt·x, and the barrier from the first."""
    low, top, high = np.sort(np.roots([1, 0, -1, tilt]).real)
    return low, high, np.diff([(x * x - 1) ** 2 / 4 + tilt * x for x in (low, top)])[0]


def rotating_gradient(rng):
    """b = −(a + J)∇U, with a of any rank. U is a double well with springs attached."""
    size = rng.integers(2, 6)
    sigma = rng.standard_normal((size, rng.integers(1, size + 1))) * log_uniform(rng, 0.3, 1.5)
    turning = np.triu(rng.standard_normal((size, size)), 1) * log_uniform(rng, 0.3, 3)
    matrix, tilt = sigma @ sigma.T + turning - turning.T, rng.uniform(-0.15, 0.15)
    springs, slopes = log_uniform(rng, 0.5, 3, size - 1), rng.uniform(-0.7, 0.7, size - 1)

    def drift(x):
        pulls = springs * (x[1:] - slopes * x[0])
        return -matrix @ np.array([x[0] ** 3 - x[0] + tilt - slopes @ pulls, *pulls])

    low, high, barrier = tilted_well(tilt)
    model = problem(components=names(size), R=drift, noise=lambda x, eta: sigma @ eta)
    model.channels, along = sigma.shape[1], np.append(1, slopes)
    return model, low * along, high * along, 2 * barrier


def chain(rng, masses=None, friction=None):
    """The first mass is in a double well, and the last in a heat bath."""
    masses, friction = masses or rng.integers(1, 4), friction or log_uniform(rng, 0.01, 10)
    links = np.diff(np.eye(masses), axis=0)
    stiffness, tilt = log_uniform(rng, 0.5, 2) * links.T @ links, rng.uniform(-0.1, 0.1)
    first, last = np.eye(masses)[[0, -1]]

    def drift(phi):
        x, p = phi[:masses], phi[masses:]
        return *p, *(first * (x[0] - x[0] ** 3 - tilt) - stiffness @ x - friction * last * p)

    def noise(phi, eta):
        return *[0] * (2 * masses - 1), np.sqrt(2 * friction) * eta[-1]

    low, high, barrier = tilted_well(tilt)
    model = problem(components=names(2 * masses), R=drift, noise=noise)
    return model, np.repeat([low, 0], masses), np.repeat([high, 0], masses), barrier


def forced_on_one(rng):
    """A stable linear system with noise on one component, to a state that is typical of it."""
    size = rng.integers(2, 7)
    matrix, forced = rng.standard_normal((size, size)), np.eye(size)[0]
    matrix -= (np.linalg.eigvals(matrix).real.max() + log_uniform(rng, 0.02, 1)) * np.eye(size)
    covariance = solve_continuous_lyapunov(matrix, -np.diag(forced))
    draw = rng.standard_normal(size)
    model = problem(components=names(size), R=lambda x: matrix @ x, noise=lambda x, e: forced * e)
    return model, np.zeros(size), np.linalg.cholesky(covariance) @ draw, draw @ draw / 2


def balanced_network(rng):
    """Reactions in detailed balance, whose quasipotential is a relative entropy."""
    size = rng.integers(2, 5)
    rest, unit = log_uniform(rng, 0.5, 2, size), np.eye(size, dtype=int)
    sides = [(0 * unit[0], unit[0]), *zip(unit, unit[1:], strict=False)]
    sides.append((unit[rng.integers(size)] + unit[rng.integers(size)], unit[rng.integers(size)]))
    speeds = log_uniform(rng, 0.2, 5, len(sides))

    def jumps(x):
        for speed, pair in zip(speeds, sides, strict=True):
            for used, made in (pair, pair[::-1]):
                yield speed * np.prod((x / rest) ** used), made - used

    end = rest * log_uniform(rng, 0.2, 3, size)
    model = problem(sg.JumpProblem, components=names(size), jumps=jumps)
    return model, rest, end, np.sum(end * np.log(end / rest) - end + rest)


def in_other_units(model, start, end, truth, units, speed):
    """Measure each component in its own unit, and let time run ``speed`` times as fast."""
    if isinstance(model, sg.JumpProblem):

        def jumps(y):
            return [(speed * rate, units * change) for rate, change in model.jumps(y / units)]

        other = problem(sg.JumpProblem, components=model.components, jumps=jumps)
    else:
        other = problem(
            components=model.components,
            R=lambda y: speed * units * np.array(model.R(y / units)),
            noise=lambda y, eta: speed**0.5 * units * np.array(model.noise(y / units, eta)),
        )
        other.channels = getattr(model, "channels", None)
    return other, units * start, units * end, truth


MAKERS = (rotating_gradient, chain, forced_on_one, balanced_network)


def drawn(seed):
    """Return a model of each kind in turn. Every fifth is in random units."""
    rng = np.random.default_rng(seed)
    found = MAKERS[seed % len(MAKERS)](rng)
    if seed % 5:
        return found
    return in_other_units(
        *found, log_uniform(rng, 1e-8, 1e8, len(found[1])), log_uniform(rng, 1e-8, 1e8)
    )
