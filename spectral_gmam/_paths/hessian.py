"""The second variation of the action, and the Newton steps it gives.

With A = H_θθ, J = H_θφ and r = δφ̇ − Jδφ, it is ∫ r·A⁻¹r − δφ·H_φφ δφ dt plus terms in the
durations, which are eliminated element by element. On a few directions it is assembled and
factored as a band matrix. If those are all the modes, that is the step. Otherwise it joins the
relaxation's operator −∂ₜ² + L² + c, mode by mode, as a preconditioner for conjugate gradients.
"""

from __future__ import annotations

from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._discretization.system import dot
from .._symbolic.graph import Array
from .elements import Rule, by_element, summed_at_nodes
from .functional import Action
from .linearization import Linearization
from .multipliers import Multipliers

# Time can pass between elements at almost no cost. This holds it without resisting true timing.
_RETIMING, _CANCELLING = 1e-2, 0.3
# Holds conserved quantities, so that projecting them out of a step changes it little.
_PINNING = 1e3
_CACHED_FLOATS = 30_000
_CG_ITERATIONS = 400
_CG_ACCURACY = 1e-3


class Indefinite(Exception):
    """The damped second variation is not positive definite."""


class Step(NamedTuple):
    """A change of the nodes, of the logarithms of the durations, and of any multipliers."""

    nodes: Array
    stretches: Array
    decrease: float
    iterations: int = 0
    multipliers: Array | None = None


@cache
def _products(rule: Rule) -> Array:
    """Weighted products of slopes and values, as (node·node, kind·point)."""
    weights, values, slopes = rule.weights, rule.values, rule.slopes
    pairs = [(slopes, slopes), (slopes, values), (values, slopes), (values, values)]
    products = [np.einsum("q,qi,qj->ijq", weights, a, b) for a, b in pairs]
    return np.concatenate(products, axis=2).reshape((rule.degree + 1) ** 2, -1)


class Damping(NamedTuple):
    """Which quadratic model of the action to use.

    ``exact`` chooses Newton over Gauss-Newton. ``damping`` resists every change, and ``gauge``
    scales the resistance to those that only move the mesh along the path. With a
    ``restraint`` the multipliers move too, provided that all modes are assembled.
    """

    exact: bool
    damping: float
    gauge: float = 1.0
    restraint: float | None = None


class Hessian:
    """The damped second variation, factored.

    ``floor`` is the gain below which the duration of an element is not worth changing; with None,
    the durations are frozen.
    """

    def __init__(self, terms: Linearization, model: Damping, floor: float | None) -> None:
        self.terms, self.action, self.exact = terms, terms.action, model.exact
        self._mass = model.damping * terms.springs
        self.frozen = floor is None
        self.multipliers = None
        if model.restraint and terms.constrained:
            try:
                self.multipliers = Multipliers(terms, model.restraint)
            except np.linalg.LinAlgError:
                raise Indefinite from None
        if floor is not None:
            self._joints = terms.joints * model.gauge**0.5
            self._coupling, stiffness = terms.time_terms(model.exact)
            retiming = model.gauge * _RETIMING + model.damping
            self._stiffness = np.abs(stiffness) + retiming * (terms.efforts + floor) + floor
            if self.multipliers:
                forces, time_forces = self._through_multipliers(self._slowing)
                # A wait must not be prolonged for the sake of errors in the terms that cancel.
                time_forces += _CANCELLING * self.action.worth(self.action.multipliers)
                self._coupling, self._stiffness = (
                    self._coupling + forces,
                    self._stiffness + time_forces,
                )
        self._factor = self._factored()

    @cached_property
    def _slowing(self) -> Array:
        """How θ's polynomials change with the logarithm of their element's duration."""
        return -self.action.series(self.action.pulled_velocities)

    def _through_multipliers(self, loads: Array) -> tuple[Array, Array]:
        """Return the forces on nodes and durations, as the multipliers yield to loads."""
        assert self.multipliers is not None
        action, offsets = self.action, self.multipliers.yielded(loads)
        momenta = action.motion.inverse((action.rule.series @ offsets).reshape(action.states.shape))
        on_time = action.path.durations * np.sum(self._slowing * offsets, axis=(1, 2))
        return action.tested(momenta, action.motion.point.pullback(momenta)), on_time

    def merit(self, at: Action) -> float:
        """Return what the steps lower, at this path or at one near it."""
        return self.multipliers.merit(at) if self.multipliers else at.value

    def _factored(self) -> Array:
        count, degree, rank = self.action.shape[0], self.action.path.degree, self.terms.rank
        width = (degree + 1) * rank
        # A few elements at a time, so that the intermediate arrays stay in the cache.
        batch = max(1, _CACHED_FLOATS // width**2)
        band = np.empty((count, width - rank, width))
        # Rows are padded so that reading them askew gives LAPACK's band storage.
        padded = np.zeros((min(batch, count), width, 2 * width))
        strides = (padded.strides[0], padded.strides[1] + padded.itemsize, padded.itemsize)
        askew: Array = np.ndarray((len(padded), width, width), float, padded, strides=strides)
        carried = np.zeros(1)
        for first in range(0, count, batch):
            size = min(batch, count - first)
            self._assemble(slice(first, first + size), padded[:size])
            if first + size == count and not self.terms.free:
                padded[size - 1, :, width - rank : width] = 0
            band[first : first + size] = askew[:size, :-rank]
            band[first + 1 : first + size, :rank] += askew[: size - 1, -rank:]
            band[first, :rank] += carried
            carried = askew[size - 1, -rank:].copy()
        if not self.frozen:
            joints = self.terms.reduced(self._joints)
            shifted = np.concatenate([joints, 0 * joints], axis=1)[
                :, np.arange(rank)[:, None] + np.arange(rank)
            ]
            band[1:, :rank, :rank] += joints[:, :, None] * shifted
        rows = band.reshape(-1, width)[rank:]
        if self.terms.free:
            rows = np.vstack([rows, self._at_the_surface(carried)])
        factor, info = lapack.dpbtrf(rows.T, lower=1, overwrite_ab=1)
        if info or not np.isfinite(factor[0]).all():
            raise Indefinite
        return factor

    def _at_the_surface(self, rows: Array) -> Array:
        """Add to the band's rows for a free last node what its surface does."""
        terms, rank = self.terms, self.terms.rank
        assert terms.freedom.normal is not None
        normal = terms.reduced(terms.freedom.normal / np.linalg.norm(terms.freedom.normal))
        # Steps stay within the surface, so holding them to it changes none, but keeps the matrix
        # positive where the action is not convex in the level.
        block = _PINNING * np.median(rows[:, 0]) * np.outer(normal, normal)
        if self.exact:
            block += terms.reduced(
                terms.bent(np.eye(rank) if terms.directions is None else terms.directions)
            )
        above, beside = np.triu_indices(rank)
        rows[above, beside - above] += block[above, beside]
        return rows

    def _assemble(self, elements: slice, padded: Array) -> None:
        """Write the matrices of some elements into the left half of ``padded``."""
        terms, action = self.terms, self.action
        count, points = len(padded), action.shape[1]
        rank, nodes = terms.rank, action.path.degree + 1
        part = partial(terms.by_element, elements=elements)
        durations = action.path.durations[elements, None, None, None]
        blocks = np.empty((count, 4, points, rank, rank))
        blocks[:, 0] = part(terms.slope_slope) / durations
        blocks[:, 2] = part(terms.value_slope)
        blocks[:, 1] = blocks[:, 2].swapaxes(-1, -2)
        values = (
            part(terms.value_value) - part(terms.curvature)
            if self.exact
            else part(terms.value_value)
        )
        np.multiply(values, durations, out=blocks[:, 3])
        blocks.reshape(count, 4, points, -1)[:, 3, :, :: rank + 1] += self._mass[
            elements, None, None
        ]
        if len(kept := terms.reduced(action.lagrangian.conserved)):
            blocks[:, 3] += _PINNING * np.abs(blocks[:, 0]).max() * (kept.T @ kept)
        local = _products(action.rule) @ blocks.reshape(count, 4 * points, -1)
        source = local.reshape(count, nodes, nodes, rank, rank).swapaxes(2, 3)
        padded.reshape(count, nodes, rank, 2 * nodes, rank)[:, :, :, :nodes] = source
        if self.multipliers:
            responses = self.multipliers.rooted(self.multipliers.responses(elements), elements)
            flat = (responses * durations**0.5).reshape(count, -1, nodes * rank)
            padded[:, :, : nodes * rank] += flat.swapaxes(1, 2) @ flat
        if not self.frozen:
            coupling = terms.reduced(self._coupling[elements]).reshape(count, -1)
            scaled = coupling / self._stiffness[elements, None]
            padded[:, :, : nodes * rank] -= coupling[:, :, None] * scaled[:, None]

    def apply(self, nodes: Array) -> Array:
        """Multiply by the second variation, without forming it."""
        action, motion, degree = self.action, self.action.motion, self.action.path.degree
        dz, slopes, dtheta = self.terms.momentum_change(nodes)
        if self.exact:
            forces = motion.point.force_change(dz, dtheta)
        else:
            forces = motion.point.pullback(dtheta)
        damped = np.repeat(self._mass / action.path.durations, action.shape[1])[:, None] * dz
        viscous = action.lagrangian.viscosity
        parts = action.tested(dtheta + viscous * slopes if viscous else dtheta, forces - damped)
        if self.multipliers:
            parts += self._through_multipliers(action.series(dtheta))[0]
        if not self.frozen:
            parts += self._coupling * self._stretches(nodes)[:, None, None]
            parts[1:, 0] += self._joints * dot(self._joints, nodes[degree:-1:degree])[:, None]
        if self.terms.free and self.exact:
            parts[-1, -1] += self.terms.bent(nodes[-1:])[0]
        return summed_at_nodes(parts)

    def precondition(self, residual: Array) -> Array:
        """Solve exactly if all modes were assembled, and approximately if not."""
        if (normal := self.terms.freedom.normal) is None:
            return self._inverse(residual)
        # The surface bears the force along its normal, which would only add rounding errors.
        residual = residual.copy()
        residual[-1] -= (residual[-1] @ normal) / (normal @ normal) * normal
        result, rising = self._inverse(residual), self._rising
        return result - (result[-1] @ normal) / (rising[-1] @ normal) * rising

    @cached_property
    def _rising(self) -> Array:
        """The response to a force along the normal of a free end."""
        force = np.zeros_like(self.action.path.nodes)
        force[-1] = self.terms.freedom.normal
        return self._inverse(force)

    def _inverse(self, residual: Array) -> Array:
        terms, allowed = self.terms, self.action.lagrangian.allowed
        moving = slice(1, None if terms.free else -1)
        inner = allowed(residual[moving])
        low = terms.reduced(inner)
        solved = lapack.dpbtrs(self._factor, low.ravel(), lower=1)[0].reshape(low.shape)
        result = np.zeros_like(residual)
        if terms.directions is None:
            result[moving] = allowed(solved)
            return result
        result[moving] = inner - low @ terms.directions
        result = terms.modewise(result)
        high = result[moving]
        high *= self.action.lagrangian.variances
        high += (solved - terms.reduced(high)) @ terms.directions
        return allowed(result)

    def solve(self, target: Array, limit: int = _CG_ITERATIONS) -> tuple[Array, int]:
        """Return the solution and the number of conjugate-gradient iterations it took."""
        direction = self.precondition(target)
        if self.terms.directions is None:
            return direction, 0
        solution, residual = np.zeros_like(target), target.copy()
        size = first = float(np.vdot(residual, direction))
        gains: list[float] = []
        while size > 0 and len(gains) < limit:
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
        gradient, time_gradient = at.gradient, np.zeros_like(at.path.durations)
        if not self.frozen:
            time_gradient = -at.integrated(at.excess_energies(self.terms.timed))
        if self.multipliers:
            shortfall = self.multipliers.shortfall(at)
            forces, time_forces = self._through_multipliers(shortfall)
            gradient, time_gradient = (
                gradient + summed_at_nodes(forces),
                time_gradient + time_forces,
            )
        if self.frozen:
            (nodes, iterations), stretches = self.solve(-gradient), 0 * time_gradient
        else:
            nodes, stretches, iterations = self._response(gradient, time_gradient)
            nodes, stretches = self._on_schedule(nodes, stretches, at.path.durations)
        decrease = -float(np.vdot(nodes, gradient) + stretches @ time_gradient) / 2
        if not self.multipliers:
            return Step(nodes, stretches, decrease, iterations)
        loads = shortfall + self.action.series(self.terms.momentum_change(nodes)[2])
        offsets = self.multipliers.yielded(loads + self._slowing * stretches[:, None, None])
        return Step(nodes, stretches, decrease, iterations, offsets / self.multipliers.shifts)

    def following(self, nodes: Array) -> Step:
        """Return a change of the nodes with the stretches that best go with it."""
        if self.frozen:
            return Step(nodes, np.zeros_like(self._mass), 0.0)
        return Step(
            *self._on_schedule(nodes, self._stretches(nodes), self.action.path.durations), 0.0
        )

    def _stretches(self, nodes: Array) -> Array:
        return (
            -dot(self._coupling, by_element(nodes, self.action.path.degree)).sum(axis=1)
            / self._stiffness
        )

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
        for slide in self.terms.freedom.slides:
            shape = np.zeros_like(self.action.path.nodes)
            shape[-1] = slide
            forces = self.apply(shape)
            shape -= self.solve(forces, _CG_ITERATIONS // 10)[0]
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
