"""A first path with the right turns: a relaxation, run backward.

Near a stable state the momentum of the cheapest path is θ = C⁻¹(φ − φ*), for the stationary
covariance C. That is also C⁻¹J⁻¹b(φ), and in this form it stays sensible far away: it vanishes at
saddles, and is exact if b = −(a + J)∇U with constant a and J. Backward in time, φ̇ = b + aθ is then
a damped flow, which leads from the end of the climb down to its start.
"""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import solve_continuous_lyapunov

from .._discretization import mobility
from .._discretization.system import System
from .._dynamics.spirals import wound
from .._ends.end import End
from .._paths.elements import Path, lobatto, node_times, rule
from .._paths.waits import DEGREE, step_for
from .._symbolic.graph import Array

# Shares of the distance between the ends: where the flow leaves a saddle, and times √tol, where it
# has arrived.
_OFF_THE_SADDLE, _ARRIVED = 1e-5, 0.1
# Where friction grows with the amplitude, the flow needs more of the noise to come down.
_GAINS = (1, 2, 4)
_LARGEST = 64
# The share of tol times the distance between the ends by which an element may miss the orbit.
_FIT, _MOST_HALVINGS = 0.01, 5


def reversed_relaxation(start: End, end: End, tol: float) -> Path | None:
    """Return a path between two ends, if the first is a focus that such a flow reaches."""
    system, approach = end.system, start.approach(leaving=True)
    if system.size > _LARGEST or not (start.attracts and approach and approach.frequency):
        return None
    jacobian, last_jacobian = system.jacobians(np.array([start.state, end.state]))
    variance = mobility.matrices(system.at(start.state[None]).at_rest)[0]
    covariance = solve_continuous_lyapunov(jacobian, -variance)
    to_momentum = np.linalg.pinv(jacobian @ covariance, rtol=1e-12)
    scale, drift = float(np.linalg.norm(end.state - start.state)), system.compiled_drift
    assert start.point is not None
    for gain in _GAINS:
        backward = -np.eye(system.size) - gain * variance @ to_momentum

        def velocity(state: Array, backward: Array = backward) -> Array:
            return backward @ drift(state)

        for first in _departures(end, backward @ last_jacobian, start.state, scale):
            if found := wound(velocity, first, start.point, _ARRIVED * tol**0.5 * scale):
                path = _fitted(found[0], found[1][::-1], step_for(approach, DEGREE), tol * scale)
                return _with_momenta(_closed(path, start, end), system, gain * to_momentum)
    return None


def _fitted(times: Array, states: Array, step: float, error: float) -> Path:
    """Put an orbit on elements of about ``step``, halving those that miss it by ``error``."""
    curve = make_interp_spline(times, states, k=min(DEGREE + 1, len(times) - 1))
    breaks, gauss = np.linspace(0, times[-1], 2 + int(times[-1] / step)), rule(DEGREE, 0)
    for _ in range(_MOST_HALVINGS):
        path = Path(curve(node_times(breaks, DEGREE)), np.diff(breaks))
        between = curve(breaks[:-1, None] + path.durations[:, None] * gauss.positions)
        rough = np.abs(gauss.values @ path.elements - between).max(axis=(1, 2)) > _FIT * error
        if not rough.any():
            break
        breaks = np.sort(np.append(breaks, (breaks[:-1] + path.durations / 2)[rough]))
    return path


def _closed(path: Path, start: End, end: End) -> Path:
    """Close the gap at each end within one element, so that the others keep their equations."""
    nodes = path.nodes.copy()
    nodes[: DEGREE + 1] += np.outer(1 - lobatto(DEGREE), start.state - nodes[0])
    nodes[-DEGREE - 1 :] += np.outer(lobatto(DEGREE), end.state - nodes[-1])
    nodes[[0, -1]] = start.state, end.state
    return Path(nodes, path.durations)


def _with_momenta(path: Path, system: System, to_momentum: Array) -> Path:
    gauss = rule(DEGREE, 0)
    drifts = system.drift((gauss.values @ path.elements).reshape(-1, system.size))
    momenta = (drifts @ to_momentum.T).reshape(-1, DEGREE, system.size)
    return Path(path.nodes, path.durations, gauss.projection @ momenta)


def _departures(end: End, jacobian: Array, start: Array, scale: float) -> list[Array]:
    """Return the states from which to follow a flow that has this Jacobian at the end."""
    if end.point is None:
        return [end.state]
    values, vectors = np.linalg.eig(jacobian)
    top = values.real.argmax()
    direction = vectors[:, top].real * np.copysign(1, vectors[:, top].real @ (start - end.state))
    offset = _OFF_THE_SADDLE * scale * direction / np.linalg.norm(direction)
    return [end.state + offset, end.state - offset] if values[top].real > 0 else []
