"""Checks of a declaration, made before any iteration."""

import numpy as np

from .._errors import ProblemError
from .._symbolic.graph import Array
from .._tracing.trace import Trace
from . import mobility
from .evaluation import Evaluation
from .space import Space, dot
from .system import System

_CHECKED_MODES = {1: 14, 2: 6, 3: 4}
_ADJOINT_TOLERANCE = 1e-3


def check_linear_part(trace: Trace) -> None:
    """Check that L is linear and self-adjoint under the boundary conditions."""
    if all(output == 0 for output in trace.homogeneous):
        return
    sizes = [min(axis.n, _CHECKED_MODES[len(trace.axes)]) for axis in trace.axes]
    # Ample quadrature, so that an asymmetry belongs to L and not to the grid.
    space = Space(trace, sizes, degree=9 if len(sizes) == 1 else 5)
    name = f"{type(trace.problem).__name__}.L"
    identity = np.eye(space.size)
    weights = np.random.default_rng(0).standard_normal((2, space.size))
    images = space.linear(np.vstack([identity, weights]))
    matrix, combined = images[:-2], images[-2:]
    size = np.linalg.norm(combined) + np.linalg.norm(matrix) or 1
    defect = np.linalg.norm(combined - weights @ matrix) / size
    if not defect <= 1e-9:
        raise ProblemError(
            f"{name} is not linear: L(au + bv) differs from aL(u) + bL(v) by {defect:.2g}, "
            "relatively. Move nonlinear and constant terms into R."
        )
    asymmetry = np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) or 1)
    if asymmetry > 1e-7:
        remedy = "Move the first derivative, or any other odd one, into R"
        if not trace.axes:
            remedy = "Keep the symmetric part of the matrix in L and move the rest into R"
        elif trace.count > 1:
            remedy += ", and unsymmetric couplings too"
        raise ProblemError(
            f"{name} is not self-adjoint on {trace.basis!r}: ⟨u, Lv⟩ and ⟨Lu, v⟩ differ by "
            f"{asymmetry:.2g}, relatively. {remedy}. Write variable diffusion as dx(k * dx(u)); "
            "on Chebyshev, fourth derivatives need two conditions at each end, as in bc='clamped'."
            if trace.axes
            else f"{name} is not self-adjoint, by {asymmetry:.2g} relatively. {remedy}."
        )


def check_well_posed(samples: Space) -> None:
    """Refuse an L under which ever finer modes grow ever faster."""
    numbers = samples.mode_numbers.sum(axis=0)
    for component in range(samples.trace.count if samples.sizes else 0):
        probes = np.zeros((2, *samples.shape))
        for probe, rank in zip(probes, (numbers.max() // 2, numbers.max()), strict=True):
            probe[component].flat[np.argmax(numbers[component] == rank)] = 1
        vectors = samples.vectors(probes)
        middle, finest = dot(vectors, samples.linear(vectors))
        if finest > 3 * middle > 0 and samples.sizes[0] > 8:
            raise ProblemError(
                f"{type(samples.trace.problem).__name__}.L makes the finest modes grow, at the "
                f"rate {finest:.2g}, so the equation is ill-posed. Check the sign of the highest "
                "derivative: +uₓₓ and −uₓₓₓₓ damp. If a term of R does the damping, move it to L."
            )


def check_at(system: System, state: Array, role: str) -> None:
    """Check that the drift, noise or Hamiltonian is sound at a state."""
    trace, point = system.trace, system.at(state[None]).at_rest
    name = type(trace.problem).__name__
    if trace.rates and (lowest := np.min(point.lowest_rate)) < 0:
        raise ProblemError(
            f"{name}.jumps gives the negative rate {lowest:.3g} at {role}. Rates must not be "
            "negative: write a loss as a positive rate with a negative change."
        )
    if not np.isfinite(point.evaluate("drift")).all():
        raise ProblemError(
            f"{name}.R is not finite at {role}: it overflows or is NaN there. Check the "
            "parameters, or rescale the variables."
        )
    if not (np.isfinite(point.velocity).all() and np.isfinite(point.energy).all()):
        part = "R or noise" if trace.quadratic else "jumps" if trace.rates else "H"
        raise ProblemError(
            f"{name}.{part} is not finite at {role}. Choose a state inside the region where it "
            "is defined."
        )
    if hasattr(trace.problem, "R_adjoint"):
        _check_adjoint(system, state)


def _check_adjoint(system: System, state: Array) -> None:
    """Compare ⟨θ, DR v⟩ from differences with ⟨(DR)ᵀθ, v⟩."""
    rng = np.random.default_rng(0)
    offsets, dz, theta = np.array([[system.smooth_random(rng) for _ in range(4)] for _ in range(3)])
    point = system.at(state + 1e-2 * (np.linalg.norm(state) or 1) * offsets).at_rest
    linear = dot(theta, system.linear(dz))
    forward, backward = dot(theta, point.jacobian(dz)), dot(dz, point.pullback(theta))
    mismatch = np.linalg.norm(forward - backward) / (np.linalg.norm(forward - linear) or 1)
    if not mismatch <= _ADJOINT_TOLERANCE:
        raise ProblemError(
            f"R_adjoint differs from finite differences of R by {mismatch:.1e}, relatively. "
            "It must return (DR)ᵀθ in the L² product: f′(φ)·θ for a pointwise R = f(φ)."
        )


def check_hamiltonian(system: System, states: Array) -> None:
    """Check H(φ, 0) = 0 and convexity, for momenta up to those that reverse the drift."""
    name = f"{type(system.trace.problem).__name__}.H"
    point = system.at(states).at_rest
    point = system.at(states[np.isfinite(point.energy)]).at_rest
    drift = point.velocity
    variances = np.abs(dot(drift, point.mobility(drift)))
    reversing = (
        -2 * drift * (dot(drift, drift) / np.where(variances > 0, variances, np.inf))[:, None]
    )
    typical = np.abs(dot(reversing, drift)).max()
    if np.abs(point.energy).max() > 1e-9 * typical:
        raise ProblemError(
            f"{name} must vanish at theta = 0, but reaches {np.abs(point.energy).max():.3g} "
            "there. Subtract H(phi, 0)."
        )
    for fraction in (0, 0.1, 0.25, 0.5, 1):
        lowest = _lowest_curvature(point.with_momenta(fraction * reversing))
        if lowest < -1e-8:
            raise ProblemError(
                f"{name} is not convex in theta between the two states: its second derivative has "
                f"an eigenvalue of {lowest:.2g} times the largest. Check the noise term's sign."
            )


def _lowest_curvature(point: Evaluation) -> float:
    matrices = mobility.matrices(point)
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(point.energy)]
    values = np.linalg.eigvalsh(matrices)
    return float(np.min(values[:, :1] / (np.abs(values).max(1, keepdims=True) + 1e-300), initial=0))
