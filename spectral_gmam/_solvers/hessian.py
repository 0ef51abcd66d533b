"""The second variation of the action, and the Newton steps it gives.

With A = H_θθ, J = H_θφ and r = δφ̇ − Jδφ, it is ∫ r·A⁻¹r − δφ·H_φφ δφ dt plus terms in the
durations, which are eliminated element by element. On a few directions it is assembled and
factored as a band matrix. If those are all the modes, that is the step. Otherwise it joins the
relaxation's operator −∂ₜ² + L² + c, mode by mode, as a preconditioner for conjugate gradients.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack

from .._discretization.system import dot
from .._symbolic.graph import Array
from .elements import by_element, rule, summed_at_nodes
from .functional import Action

# Joints can slide along the path, and time can pass between elements, at almost no cost. These
# fixed dampings hold both still without resisting a change of shape or of true timing.
import os
OPT = eval(os.environ.get('OPT', '{}'))
_SLIDING = OPT.get('sl', 0.3)
_RETIMING = OPT.get('rt', 1e-2)
_CG_ITERATIONS = 400


class Indefinite(Exception):
    """The damped second variation is not positive definite."""


class Step(NamedTuple):
    """A change of the nodes and of the logarithms of the durations."""

    nodes: Array
    stretches: Array
    decrease: float
    iterations: int = 0


@cache
def _products(degree: int) -> Array:
    """Weighted products of slopes and values, as (node·node, kind·point)."""
    _, weights, values, slopes = rule(degree)
    pairs = [(slopes, slopes), (slopes, values), (values, slopes), (values, values)]
    products = [np.einsum("q,qi,qj->ijq", weights, a, b) for a, b in pairs]
    return np.concatenate(products, axis=2).reshape((degree + 1) ** 2, -1)


class Linearization:
    """The matrices at the quadrature points, on orthonormal ``directions`` (None: all modes)."""

    def __init__(self, action: Action, directions: Array | None, timed: bool) -> None:
        self.action, self.directions, self.timed = action, directions, timed
        motion = action.motion
        self._probes = (np.eye(action.shape[2]) if directions is None else directions)[:, None]
        self.rank = len(self._probes)
        moved = motion.point.jacobian(self._probes)
        pulled = motion.inverse(moved).swapaxes(0, 1)
        self.slope_slope = self.reduced(motion.inverse(self._probes).swapaxes(0, 1))
        self.value_slope = -self.reduced(pulled)
        self.value_value = pulled @ moved.transpose(1, 2, 0)

    def reduced(self, vectors: Array) -> Array:
        return vectors if self.directions is None else vectors @ self.directions.T

    @cached_property
    def curvature(self) -> Array:
        return self.reduced(self.action.motion.point.curvature(self._probes).swapaxes(0, 1))

    @cached_property
    def kinetic(self) -> Array:
        """v·A⁻¹v at the quadrature points."""
        return dot(self.action.velocities, self._pulled_velocities)

    @cached_property
    def _pulled_velocities(self) -> Array:
        return self.action.motion.inverse(self.action.velocities)

    @cached_property
    def joints(self) -> Array:
        """Vectors whose outer squares damp the sliding of the joints."""
        action = self.action
        weights = action.path.spans * action.variances
        velocities = action.velocities.reshape(action.shape)
        tangents = velocities[:-1, -1] + velocities[1:, 0]
        stiffness = _SLIDING * 2 / (weights[:-1] + weights[1:])
        return tangents * np.sqrt(stiffness / (dot(tangents, tangents) + 1e-300))[:, None]

    def time_terms(self, exactness: float) -> tuple[Array, Array]:
        """Return the second derivatives by (duration, node) and by (duration, duration)."""
        action, point = self.action, self.action.motion.point
        pulled = self._pulled_velocities - (1 - exactness) / 2 * point.momenta
        coupling = -action.tested(pulled, point.pullback(pulled) + -exactness * point.force)
        # Gauss-Newton: the square of A^(-1/2)(v − ½Aθ), with θ·Aθ = 2·cost for quadratic H.
        squared = self.kinetic - action.energies
        if exactness < 1:
            pushed = point.mobility(point.momenta) + action.lagrangian.shift * point.momenta
            plain = self.kinetic + dot(point.momenta, pushed / 4 - action.velocities)
            squared = exactness * squared + (1 - exactness) * plain
        return coupling, action.integrated(squared)

    @cached_property
    def time_modes(self) -> tuple[Array, Array]:
        """Eigenpairs of −∂ₜ² on the path's inner nodes, which serve every spatial mode."""
        path = self.action.path
        _, weights, values, slopes = self.action.rule
        matrices = np.zeros((2, len(path.nodes), len(path.nodes)))
        local = np.array([(slopes.T * weights) @ slopes, (values.T * weights) @ values])
        for index, duration in enumerate(path.durations):
            span = slice(index * path.degree, (index + 1) * path.degree + 1)
            matrices[:, span, span] += local * np.array([1 / duration, duration])[:, None, None]
        return eigh(*matrices[:, 1:-1, 1:-1], check_finite=False)


class Hessian:
    """The damped second variation, factored.

    ``exactness`` runs from 0, for Gauss-Newton, to 1. ``floor`` is the gain below which the
    duration of an element is not worth changing.
    """

    def __init__(self, terms: Linearization, exactness: float, damping: float, floor: float) -> None:
        self.terms, self.action, self.exactness = terms, terms.action, exactness
        action = self.action
        self._mass = damping * (1 / action.path.spans + OPT.get("m", 0) * action.lagrangian.slow_rate + OPT.get("m2", 0) * action.path.durations * action.lagrangian.slow_rate**2) / action.variances
        if not terms.timed:
            self._coupling, stiffness = terms.time_terms(exactness)
            self._stiffness = np.abs(stiffness) + (_RETIMING + damping) * (action.efforts + floor)
            self._stiffness += floor
        self._factor = self._factored()

    def _factored(self) -> Array:
        terms, action = self.terms, self.action
        count, points, _ = action.shape
        degree, rank = action.path.degree, terms.rank
        durations = action.path.durations[:, None, None, None]
        shape = (count, points, rank, rank)
        blocks = np.empty((count, 4, points, rank, rank))
        shared = len(terms.slope_slope) == 1
        blocks[:, 0] = (terms.slope_slope if shared else terms.slope_slope.reshape(shape)) / durations
        blocks[:, 2] = terms.value_slope.reshape(shape)
        blocks[:, 1] = blocks[:, 2].swapaxes(-1, -2)
        values = terms.value_value
        if self.exactness:
            values = values - self.exactness * terms.curvature
        np.multiply(values.reshape(shape), durations, out=blocks[:, 3])
        blocks.reshape(count, 4, points, -1)[:, 3, :, :: rank + 1] += self._mass[:, None, None]
        local = _products(degree) @ blocks.reshape(count, 4 * points, -1)

        # Rows are padded so that reading them askew gives LAPACK's band storage.
        width = (degree + 1) * rank
        padded = np.zeros((count, width, 2 * width))
        matrices = padded[:, :, :width]
        source = local.reshape(count, degree + 1, degree + 1, rank, rank).swapaxes(2, 3)
        padded.reshape(count, degree + 1, rank, 2 * degree + 2, rank)[:, :, :, : degree + 1] = source
        if not terms.timed:
            coupling = terms.reduced(self._coupling).reshape(count, width)
            matrices -= coupling[:, :, None] * (coupling / self._stiffness[:, None])[:, None]
            joints = terms.reduced(terms.joints)
            matrices[1:, :rank, :rank] += joints[:, :, None] * joints[:, None]
        matrices[-1, :, -rank:] = 0
        strides = (padded.strides[0], padded.strides[1] + padded.itemsize, padded.itemsize)
        askew = np.ndarray((count, width, width), float, padded, strides=strides)
        band = askew[:, :-rank].copy()
        band[1:, :rank] += askew[:-1, -rank:]
        factor, info = lapack.dpbtrf(band.reshape(-1, width)[rank:].T, lower=1, overwrite_ab=1)
        if info or not np.isfinite(factor[0]).all():
            raise Indefinite
        return factor

    def apply(self, nodes: Array) -> Array:
        """Multiply by the second variation, without forming it."""
        action, terms, motion = self.action, self.terms, self.action.motion
        degree, durations = action.path.degree, action.path.durations[:, None, None]
        elements = by_element(nodes, degree)
        moved = action.rule.values @ elements
        dz = moved.reshape(action.states.shape)
        slopes = (action.rule.slopes @ elements / durations).reshape(dz.shape)
        dtheta = motion.inverse(slopes - motion.point.jacobian(dz))
        if self.exactness:
            forces = motion.point.force_change(self.exactness * dz, dtheta)
        else:
            forces = motion.point.pullback(dtheta)
        damped = (self._mass[:, None, None] / durations * moved).reshape(dz.shape)
        parts = action.tested(dtheta, forces - damped)
        if not terms.timed:
            stretches = self._coupled(elements) / self._stiffness
            parts -= self._coupling * stretches[:, None, None]
            parts[1:, 0] += terms.joints * dot(terms.joints, elements[1:, 0])[:, None]
        result = summed_at_nodes(parts)
        result[0] = result[-1] = 0
        return result

    def _coupled(self, elements: Array) -> Array:
        return dot(self._coupling, elements).sum(axis=1)

    def precondition(self, residual: Array) -> Array:
        """Solve exactly if all modes were assembled, and approximately if not."""
        terms, inner = self.terms, residual[1:-1]
        low = terms.reduced(inner)
        solved = lapack.dpbtrs(self._factor, low.ravel(), lower=1)[0].reshape(low.shape)
        result = np.zeros_like(residual)
        if terms.directions is None:
            result[1:-1] = solved
            return result
        vectors = terms.time_modes[1]
        high = vectors @ (self._spectrum * (vectors.T @ (inner - low @ terms.directions)))
        result[1:-1] = high + (solved - terms.reduced(high)) @ terms.directions
        return result

    @cached_property
    def _spectrum(self) -> Array:
        lagrangian = self.action.lagrangian
        frequencies = np.abs(self.terms.time_modes[0])[:, None]
        return lagrangian.variances / (frequencies + lagrangian.rates**2)

    def solve(self, target: Array, accuracy: float) -> tuple[Array, int]:
        """Return the solution and the number of conjugate-gradient iterations it took."""
        direction = self.precondition(target)
        if self.terms.directions is None:
            return direction, 0
        solution, residual = np.zeros_like(target), target.copy()
        size = first = float(np.vdot(residual, direction))
        gains: list[float] = []
        while size > 0 and len(gains) < _CG_ITERATIONS:
            image = self.apply(direction)
            curvature = float(np.vdot(direction, image))
            if not curvature > 0:
                raise Indefinite(direction)
            solution += size / curvature * direction
            residual -= size / curvature * image
            gains.append(size**2 / curvature)
            smoothed = self.precondition(residual)
            size, previous = float(np.vdot(residual, smoothed)), size
            if size <= accuracy * first and sum(gains[-2:]) <= 10 * accuracy * sum(gains):
                break
            direction = smoothed + size / previous * direction
        return solution, len(gains)

    def step(self, at: Action) -> Step:
        """Return the Newton step for the gradient at this path, or at one near it."""
        if self.terms.timed:
            nodes, iterations = self.solve(-at.gradient, 1e-3)
            decrease = -float(np.vdot(nodes, at.gradient)) / 2
            return Step(nodes, np.zeros_like(at.path.durations), decrease, iterations)
        alone = -at.time_gradient / self._stiffness
        target = -at.gradient - summed_at_nodes(self._coupling * alone[:, None, None])
        target[0] = target[-1] = 0
        nodes, iterations = self.solve(target, 1e-3)
        stretches = alone + self.following(nodes)
        decrease = -float(np.vdot(nodes, at.gradient) + stretches @ at.time_gradient) / 2
        return Step(nodes, stretches, decrease, iterations)

    def following(self, nodes: Array) -> Array:
        """Return the stretches that best go with a change of the nodes."""
        if self.terms.timed:
            return np.zeros_like(self._mass)
        return -self._coupled(by_element(nodes, self.action.path.degree)) / self._stiffness
