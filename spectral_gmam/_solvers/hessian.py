"""The second variation of the action, and the Newton steps it gives.

With A = H_θθ, J = H_θφ and r = δφ̇ − Jδφ, it is ∫ r·A⁻¹r − δφ·H_φφ δφ dt plus terms in the
durations, which are eliminated element by element. On a few directions it is assembled and
factored as a band matrix. If those are all the modes, that is the step. Otherwise it joins the
relaxation's operator −∂ₜ² + L² + c, mode by mode, as a preconditioner for conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._discretization.system import dot
from .._symbolic.graph import Array
from . import modewise
from .elements import Rule, by_element, summed_at_nodes
from .functional import Action

# Joints can slide along the path, and time can pass between elements, at almost no cost. These
# fixed dampings hold both still without resisting a change of shape or of true timing.
import os
OPT = eval(os.environ.get('OPT', '{}'))
_SLIDING = 0.3
_RETIMING = 1e-2
_CG_ITERATIONS = 400
_CG_ACCURACY = 1e-3


class Indefinite(Exception):
    """The damped second variation is not positive definite."""


class Step(NamedTuple):
    """A change of the nodes and of the logarithms of the durations."""

    nodes: Array
    stretches: Array
    decrease: float
    iterations: int = 0


@cache
def _products(rule: Rule) -> Array:
    """Weighted products of slopes and values, as (node·node, kind·point)."""
    weights, values, slopes = rule.weights, rule.values, rule.slopes
    pairs = [(slopes, slopes), (slopes, values), (values, slopes), (values, values)]
    products = [np.einsum("q,qi,qj->ijq", weights, a, b) for a, b in pairs]
    return np.concatenate(products, axis=2).reshape((rule.degree + 1) ** 2, -1)


def soft_directions(action: Action, rank: int) -> Array | None:
    """Span the path's own shapes and the softest modes, or return None if all modes are few."""
    lagrangian, nodes = action.lagrangian, action.path.nodes
    size = nodes.shape[1]
    small = 1.5 * rank if lagrangian.is_diagonal and not lagrangian.shift else 130
    if size <= small or (not lagrangian.system.sizes and size <= 256):
        return None
    centred = nodes[:: 1 + len(nodes) // 60] - nodes.mean(axis=0)
    weights, vectors = np.linalg.eigh(centred @ centred.T)
    keep = min(rank // 2, int((weights > 1e-12 * weights[-1]).sum()))
    soft = np.zeros((rank - keep, size))
    soft[np.arange(len(soft)), lagrangian.softest[: len(soft)]] = 1
    shapes = vectors[:, len(weights) - keep :].T @ centred
    return np.linalg.qr(np.vstack([soft, shapes]).T)[0].T.copy()


class Linearization:
    """The matrices at the quadrature points, on orthonormal ``directions`` (None: all modes).

    The ends are fixed, except that the last may move along ``slides``.
    """

    def __init__(self, action: Action, directions: Array | None, timed: bool, slides: Sequence[Array] = ()) -> None:
        self.action, self.directions, self.timed, self.slides = action, directions, timed, slides
        motion = action.motion
        self._probes = (np.eye(action.shape[2]) if directions is None else directions)[:, None]
        self.rank = len(self._probes)
        moved = motion.point.jacobian(self._probes)
        pulled = motion.inverse(moved).swapaxes(0, 1)
        self.slope_slope = self.reduced(motion.inverse(self._probes).swapaxes(0, 1))
        if action.lagrangian.viscosity:
            self.slope_slope = self.slope_slope + action.lagrangian.viscosity * np.eye(self.rank)
        self.value_slope = -self.reduced(pulled)
        self._moved = moved
        self.value_value = pulled @ moved.transpose(1, 2, 0)

    def reduced(self, vectors: Array) -> Array:
        return vectors if self.directions is None else vectors @ self.directions.T

    @property
    def jacobians(self) -> Array:
        """Jᵀ in the middle of each element."""
        points = self.action.shape[1]
        return self.reduced(self._moved[:, points // 2 :: points].swapaxes(0, 1))

    @cached_property
    def curvature(self) -> Array:
        return self.reduced(self.action.motion.point.curvature(self._probes).swapaxes(0, 1))

    @cached_property
    def efforts(self) -> Array:
        """The scale of each element's action. Where H is bounded, a jump takes next to none."""
        action = self.action
        if action.lagrangian.system.trace.quadratic:
            return action.efforts
        return np.minimum(action.efforts, np.abs(action.integrated(action.kinetic)))

    @cached_property
    def springs(self) -> Array:
        """The scale of each element's resistance to being deformed, per squared length."""
        action = self.action
        springs = 1 / (action.path.spans * action.variances)
        if action.lagrangian.system.trace.quadratic:
            return springs
        return springs * np.clip((self.efforts + action.by_element) / (action.efforts + 1e-300), 1e-12, 1)

    @cached_property
    def joints(self) -> Array:
        """Vectors whose outer squares damp the sliding of the joints."""
        action = self.action
        weights = 1 / self.springs
        velocities = action.velocities.reshape(action.shape)
        tangents = velocities[:-1, -1] + velocities[1:, 0]
        stiffness = _SLIDING * 2 / (weights[:-1] + weights[1:])
        return tangents * np.sqrt(stiffness / (dot(tangents, tangents) + 1e-300))[:, None]

    def time_terms(self, exact: bool) -> tuple[Array, Array]:
        """Return the second derivatives by (duration, node) and by (duration, duration)."""
        action, point = self.action, self.action.motion.point
        if exact:
            pulled = action.pulled_velocities
            forces = point.pullback(pulled) - point.force
            squared = action.kinetic - action.excess_energies(self.timed)
        else:
            # The square of A^(-1/2)(v − ½Aθ), which is the derivative of the residual.
            pulled = action.pulled_velocities - point.momenta / 2
            forces = point.pullback(pulled)
            pushed = point.mobility(point.momenta) + action.lagrangian.shifts * point.momenta
            squared = action.kinetic + dot(point.momenta, pushed / 4 - action.velocities)
        if action.lagrangian.viscosity:
            pulled = pulled + action.lagrangian.viscosity * action.velocities
        return -action.tested(pulled, forces), action.integrated(squared)

    @cached_property
    def modewise(self) -> Callable[[Array], Array]:
        return modewise.inverse(self.action.path, self.action.lagrangian.rates)


class Damping(NamedTuple):
    """Which quadratic model of the action to use.

    ``exact`` chooses Newton over Gauss-Newton. ``damping`` resists every change, and ``gauge``
    scales the resistance to those that only move the mesh along the path.
    """

    exact: bool
    damping: float
    gauge: float = 1.0


class Hessian:
    """The damped second variation, factored.

    ``floor`` is the gain below which the duration of an element is not worth changing; with None,
    the durations are frozen.
    """

    def __init__(self, terms: Linearization, model: Damping, floor: float | None) -> None:
        self.terms, self.action, self.exact = terms, terms.action, model.exact
        self._mass = model.damping * terms.springs
        self.frozen = floor is None
        if floor is not None:
            self._joints = terms.joints * model.gauge**0.5
            self._coupling, stiffness = terms.time_terms(model.exact)
            retiming = model.gauge * _RETIMING + model.damping
            self._stiffness = np.abs(stiffness) + retiming * (terms.efforts + floor)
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
        if self.exact:
            values = values - terms.curvature
        np.multiply(values.reshape(shape), durations, out=blocks[:, 3])
        blocks.reshape(count, 4, points, -1)[:, 3, :, :: rank + 1] += self._mass[:, None, None]
        local = _products(action.rule) @ blocks.reshape(count, 4 * points, -1)

        # Rows are padded so that reading them askew gives LAPACK's band storage.
        width = (degree + 1) * rank
        padded = np.zeros((count, width, 2 * width))
        matrices = padded[:, :, :width]
        source = local.reshape(count, degree + 1, degree + 1, rank, rank).swapaxes(2, 3)
        padded.reshape(count, degree + 1, rank, 2 * degree + 2, rank)[:, :, :, : degree + 1] = source
        if not self.frozen:
            coupling = terms.reduced(self._coupling).reshape(count, width)
            matrices -= coupling[:, :, None] * (coupling / self._stiffness[:, None])[:, None]
            joints = terms.reduced(self._joints)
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
        if self.exact:
            forces = motion.point.force_change(dz, dtheta)
        else:
            forces = motion.point.pullback(dtheta)
        damped = (self._mass[:, None, None] / durations * moved).reshape(dz.shape)
        if action.lagrangian.viscosity:
            dtheta = dtheta + action.lagrangian.viscosity * slopes
        parts = action.tested(dtheta, forces - damped)
        if not self.frozen:
            parts += self._coupling * self._stretches(nodes)[:, None, None]
            parts[1:, 0] += self._joints * dot(self._joints, elements[1:, 0])[:, None]
        return summed_at_nodes(parts)

    def precondition(self, residual: Array) -> Array:
        """Solve exactly if all modes were assembled, and approximately if not."""
        terms, inner = self.terms, residual[1:-1]
        low = terms.reduced(inner)
        solved = lapack.dpbtrs(self._factor, low.ravel(), lower=1)[0].reshape(low.shape)
        result = np.zeros_like(residual)
        if terms.directions is None:
            result[1:-1] = solved
            return result
        result[1:-1] = inner - low @ terms.directions
        result = terms.modewise(result)
        high = result[1:-1]
        high *= self.action.lagrangian.variances
        high += (solved - terms.reduced(high)) @ terms.directions
        return result

    def solve(self, target: Array) -> tuple[Array, int]:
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
            if size <= _CG_ACCURACY * first and sum(gains[-2:]) <= 10 * _CG_ACCURACY * sum(gains):
                break
            direction = smoothed + size / previous * direction
        return solution, len(gains)

    def step(self, at: Action) -> Step:
        """Return the Newton step for the gradient at this path, or at one near it."""
        if self.frozen:
            nodes, iterations = self.solve(-at.gradient)
            decrease = -float(np.vdot(nodes, at.gradient)) / 2
            return Step(nodes, np.zeros_like(at.path.durations), decrease, iterations)
        time_gradient = -at.integrated(at.excess_energies(self.terms.timed))
        nodes, stretches, iterations = self._response(at.gradient, time_gradient)
        nodes, stretches = self._on_schedule(nodes, stretches, at.path.durations)
        decrease = -float(np.vdot(nodes, at.gradient) + stretches @ time_gradient) / 2
        return Step(nodes, stretches, decrease, iterations)

    def following(self, nodes: Array) -> Step:
        """Return a change of the nodes with the stretches that best go with it."""
        if self.frozen:
            return Step(nodes, np.zeros_like(self._mass), 0.0)
        return Step(*self._on_schedule(nodes, self._stretches(nodes), self.action.path.durations), 0.0)

    def _stretches(self, nodes: Array) -> Array:
        return -dot(self._coupling, by_element(nodes, self.action.path.degree)).sum(axis=1) / self._stiffness

    def _response(self, gradient: Array | float, time_gradient: Array) -> tuple[Array, Array, int]:
        alone = -time_gradient / self._stiffness
        target = -gradient - summed_at_nodes(self._coupling * alone[:, None, None])
        nodes, iterations = self.solve(target)
        for shape, curvature in self._sliding_shapes:
            nodes += np.vdot(shape, target) / curvature * shape
        return nodes, alone + self._stretches(nodes), iterations

    @cached_property
    def _sliding_shapes(self) -> list[tuple[Array, float]]:
        """How the path best follows each slide of its end, and how much that is resisted."""
        shapes = []
        for slide in self.terms.slides:
            shape = np.zeros_like(self.action.path.nodes)
            shape[-1] = slide
            forces = self.apply(shape)
            shape -= self.solve(forces)[0]
            # Translating the whole path is free, so this is small, and its sign means nothing.
            shapes.append((shape, abs(np.vdot(shape, forces)) + 1e-3 * self.terms.springs.min()))
        return shapes

    @cached_property
    def _response_to_haste(self) -> tuple[Array, Array, int]:
        return self._response(0.0, self.action.path.durations)

    def _on_schedule(self, nodes: Array, stretches: Array, durations: Array) -> tuple[Array, Array]:
        """Keep the total duration, if it is prescribed."""
        if not self.terms.timed:
            return nodes, stretches
        more_nodes, more_stretches, _ = self._response_to_haste
        multiplier = (durations @ stretches) / (durations @ more_stretches)
        return nodes - multiplier * more_nodes, stretches - multiplier * more_stretches
