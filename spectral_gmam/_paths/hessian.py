"""The second variation of the action, and the Newton steps it gives.

With A = H_θθ, J = H_θφ and r = δφ̇ − Jδφ, it is ∫ r·A⁻¹r − δφ·H_φφ δφ dt plus terms in the
durations, which are eliminated element by element. On a few directions it is assembled and
factored. If those are all the modes, that is the step. Otherwise it joins the
relaxation's operator −∂ₜ² + L² + c, mode by mode, as a preconditioner for conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from .._discretization.space import dot
from .._symbolic.graph import Array
from .elements import Rule, by_element, summed_at_nodes
from .factors import Indefinite, factored
from .functional import Action
from .linearization import Linearization
from .multipliers import Multipliers

# Time can pass between elements at almost no cost. This holds it without resisting true timing.
_RETIMING, _CANCELLING = 1e-2, 0.3
# Holds conserved quantities, so that projecting them out of a step changes it little.
_PINNING = 1e3
_CG_ITERATIONS = 400
_CG_ACCURACY = 1e-3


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
    ``restraint`` the multipliers move too, provided that all modes are assembled. If they are
    not, ``sliding`` assembles each node's slides too.
    """

    exact: bool
    damping: float
    gauge: float = 1.0
    restraint: float | None = None
    sliding: bool = False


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
        shape = self.action.shape[0], self.action.path.degree
        self._assembled_inverse = factored(self._assemble, *shape, terms.rank, terms.free)
        sliding = model.sliding and terms.directions is not None
        self._inverse_on_slides = self._on_slides(terms.slides) if sliding else None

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

    def _at_the_surface(self, block: Array) -> Array:
        """Return what its surface adds to the block of a free last node."""
        terms = self.terms
        assert terms.freedom.normal is not None
        normal = terms.reduced(terms.freedom.normal / np.linalg.norm(terms.freedom.normal))
        # Steps stay within the surface, so holding them to it changes none, but keeps the matrix
        # positive where the action is not convex in the level.
        added = _PINNING * np.median(np.diag(block)) * np.outer(normal, normal)
        if self.exact:
            directions = np.eye(terms.rank) if terms.directions is None else terms.directions
            added += terms.reduced(terms.bent(directions))
        return added

    def _assemble(self, elements: slice, matrices: Array) -> None:
        """Write the matrices of some elements, on the directions that are assembled."""
        terms, action = self.terms, self.action
        count, points = len(matrices), action.shape[1]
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
        matrices.reshape(source.shape)[...] = source
        if self.multipliers:
            responses = self.multipliers.rooted(self.multipliers.responses(elements), elements)
            flat = responses.reshape(count, -1, nodes * rank)
            flat *= durations[..., 0] ** 0.5
            matrices += flat.swapaxes(1, 2) @ flat
        if not self.frozen:
            coupling = terms.reduced(self._coupling[elements]).reshape(count, -1)
            scaled = coupling / self._stiffness[elements, None]
            matrices -= coupling[:, :, None] * scaled[:, None]
            joints = terms.reduced(self._joints[elements])
            matrices[:, :rank, :rank] += joints[:, :, None] * joints[:, None]
        if terms.free and elements.stop == action.shape[0]:
            matrices[-1, -rank:, -rank:] += self._at_the_surface(matrices[-1, -rank:, -rank:])

    def _on_slides(self, slides: Array) -> Callable[[Array], Array]:
        """Return the inverse on directions of each node's own, as (node, direction, mode)."""
        count, degree, rank = self.action.shape[0], self.action.path.degree, slides.shape[1]
        local = by_element(slides.reshape(len(slides), -1), degree)
        local = local.reshape(count, degree + 1, rank, -1)
        whole = np.empty((count, degree + 1, rank, degree + 1, rank))
        for node, index in np.ndindex(degree + 1, rank):
            probe = np.zeros_like(local[:, :, 0])
            probe[:, node] = local[:, node, index]
            whole[:, node, index] = dot(local, self._by_element(probe)[:, :, None])
        flat = whole.reshape(count, (degree + 1) * rank, -1)
        solve = factored(lambda some, out: np.copyto(out, flat[some]), count, degree, rank, False)
        inner = slides[1:-1]
        return lambda forces: (solve(dot(inner, forces[:, None]))[:, None] @ inner)[:, 0]

    def apply(self, nodes: Array) -> Array:
        """Multiply by the second variation, without forming it."""
        return summed_at_nodes(self._by_element(self._elements(nodes)))

    def _by_element(self, elements: Array) -> Array:
        action, motion = self.action, self.action.motion
        dz, slopes, dtheta = self.terms.momentum_change(elements)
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
            parts += self._coupling * self._stretches(elements)[:, None, None]
            parts[:, 0] += self._joints * dot(self._joints, elements[:, 0])[:, None]
        if self.terms.free and self.exact:
            parts[-1, -1] += self.terms.bent(elements[-1, -1:])[0]
        return parts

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
        solved = self._assembled_inverse(low)
        result = np.zeros_like(residual)
        if terms.directions is None:
            result[moving] = allowed(solved)
            return result
        result[moving] = inner - low @ terms.directions
        result = terms.modewise(result)
        high = result[moving]
        high *= self.action.lagrangian.variances
        high += (solved - terms.reduced(high)) @ terms.directions
        if self._inverse_on_slides:
            result[1:-1] += self._inverse_on_slides(allowed(residual[1:-1]))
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
        loads = shortfall + self.action.series(self.terms.momentum_change(self._elements(nodes))[2])
        offsets = self.multipliers.yielded(loads + self._slowing * stretches[:, None, None])
        return Step(nodes, stretches, decrease, iterations, offsets / self.multipliers.shifts)

    def following(self, nodes: Array) -> Step:
        """Return a change of the nodes with the stretches that best go with it."""
        if self.frozen:
            return Step(nodes, np.zeros_like(self._mass), 0.0)
        return Step(
            *self._on_schedule(
                nodes, self._stretches(self._elements(nodes)), self.action.path.durations
            ),
            0.0,
        )

    def _elements(self, nodes: Array) -> Array:
        return by_element(nodes, self.action.path.degree)

    def _stretches(self, elements: Array) -> Array:
        return -dot(self._coupling, elements).sum(axis=1) / self._stiffness

    def _response(self, gradient: Array | float, time_gradient: Array) -> tuple[Array, Array, int]:
        alone = -time_gradient / self._stiffness
        target = -gradient - summed_at_nodes(self._coupling * alone[:, None, None])
        nodes, iterations = self.solve(target)
        for shape, curvature in self._sliding_shapes:
            nodes += np.vdot(shape, target) / curvature * shape
        return nodes, alone + self._stretches(self._elements(nodes)), iterations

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
