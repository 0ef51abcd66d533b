"""The second derivatives of the Lagrangian along a path, from which Newton's matrix is made."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._discretization.lagrangian import DENSE
from .._discretization.space import dot
from .._ends.end import Freedom
from .._symbolic.graph import Array
from . import modewise
from .elements import lobatto, shape_functions, summed_at_nodes
from .functional import Action

# Joints can slide along the path at almost no cost. This holds them without resisting a new shape.
_SLIDING = 0.3
_HELD = Freedom()
# With noise that couples the modes, conjugate gradients do poorly, so this many are assembled.
_DENSE_IF_COUPLED = 130
# Without a basis, a path may move a small share of many components by more than a trace.
_MANY, _LOCAL, _MOVING = 20, 0.5, 3e-3


def soft_directions(action: Action, rank: int, whole: int = 0) -> Array | None:
    """Span the path's own shapes and the softest modes, or return None if all modes are few."""
    lagrangian, nodes = action.lagrangian, action.path.nodes
    size = nodes.shape[1]
    small = max(1.5 * rank, whole) if lagrangian.is_diagonal else _DENSE_IF_COUPLED
    if not (lagrangian.system.sizes or lagrangian.shift) and size > _MANY:
        ranges = np.ptp(nodes, axis=0)
        if (moving := ranges > _MOVING * ranges.max()).sum() < _LOCAL * size:
            return np.eye(size)[moving]
    if size <= (DENSE if lagrangian.shift or not lagrangian.system.sizes else small):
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

    The ends are fixed, except for the ``freedom`` of the last.
    """

    def __init__(
        self, action: Action, directions: Array | None, timed: bool, freedom: Freedom = _HELD
    ) -> None:
        self.action, self.directions, self.timed = action, directions, timed
        self.freedom = freedom
        motion = action.motion
        self._probes = (np.eye(action.shape[2]) if directions is None else directions)[:, None]
        self.rank = len(self._probes)
        moved = self._on_probes(motion.point.jacobian)
        if action.frames is not None:
            moved = moved - action.carried(self._probes)
        self.slope_slope = self.reduced(motion.inverse(self._probes).swapaxes(0, 1))
        if directions is None and not action.lagrangian.is_diagonal:
            pulled = moved.swapaxes(0, 1) @ self.slope_slope
        else:
            pulled = motion.inverse(moved).swapaxes(0, 1)
        if action.lagrangian.viscosity:
            self.slope_slope = self.slope_slope + action.lagrangian.viscosity * np.eye(self.rank)
        self.value_slope = -self.reduced(pulled)
        self._moved = moved
        self.value_value = pulled @ moved.transpose(1, 2, 0)

    def _on_probes(self, apply: Callable[[Array], Array]) -> Array:
        whole = self.directions is None
        return self.action.motion.point.columns(apply) if whole else apply(self._probes)

    @cached_property
    def slides(self) -> Array:
        """Orthonormal ways to move along the path or a symmetry, as (node, way, mode).

        They change the action little however stiff the problem is. Where a front travels, few
        fixed directions cannot span them.
        """
        path, lagrangian = self.action.path, self.action.lagrangian
        slopes = shape_functions(path.degree, lobatto(path.degree))[1] @ path.elements
        ways = np.stack([summed_at_nodes(slopes), *lagrangian.system.translations(path.nodes)], 1)
        return np.linalg.qr(lagrangian.allowed(ways).swapaxes(1, 2))[0].swapaxes(1, 2).copy()

    @property
    def free(self) -> bool:
        """Whether the last node moves within a surface."""
        return self.freedom.normal is not None

    def bent(self, directions: Array) -> Array:
        """Return the stiffness that the curvature of that surface adds at the last node."""
        normal, bending = self.freedom[1:]
        assert normal is not None and bending is not None
        return -(self.action.gradient[-1] @ normal) / (normal @ normal) * bending(directions)

    @property
    def constrained(self) -> bool:
        """Whether there are multipliers that can move with the path, which takes all modes."""
        return bool(self.action.lagrangian.shift) and self.directions is None

    def by_element(self, matrices: Array, elements: slice) -> Array:
        """Return the matrices of some elements, unless one serves all points."""
        if len(matrices) == 1:
            return matrices
        points = self.action.shape[1]
        rows = slice(elements.start * points, elements.stop * points)
        return matrices[rows].reshape(-1, points, self.rank, self.rank)

    def reduced(self, vectors: Array) -> Array:
        return vectors if self.directions is None else vectors @ self.directions.T

    @property
    def jacobians(self) -> Array:
        """Jᵀ in the middle of each element."""
        points = self.action.shape[1]
        return self.reduced(self._moved[:, points // 2 :: points].swapaxes(0, 1))

    @cached_property
    def curvature(self) -> Array:
        return self.reduced(self._on_probes(self.action.motion.point.curvature).swapaxes(0, 1))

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
        return springs * np.clip(
            (self.efforts + action.by_element) / (action.efforts + 1e-300), 1e-12, 1
        )

    @cached_property
    def joints(self) -> Array:
        """Vectors whose outer squares damp the sliding of each element's first node."""
        action = self.action
        weights = 1 / self.springs
        velocities = action.velocities.reshape(action.shape)
        tangents = velocities[:-1, -1] + velocities[1:, 0]
        stiffness = _SLIDING * 2 / (weights[:-1] + weights[1:])
        tangents *= np.sqrt(stiffness / (dot(tangents, tangents) + 1e-300))[:, None]
        return np.vstack([0 * velocities[0, :1], tangents])

    def momentum_change(self, elements: Array) -> tuple[Array, Array, Array]:
        """Return how the states, velocities and θ at the points change with the elements."""
        action = self.action
        shape = action.states.shape
        moved = (action.rule.values @ elements).reshape(shape)
        slopes = (action.rule.slopes @ elements / action.path.durations[:, None, None]).reshape(
            shape
        )
        if action.frames is not None:
            slopes += action.carried(moved)
        return moved, slopes, action.motion.inverse(slopes - action.motion.point.jacobian(moved))

    def time_terms(self, exact: bool) -> tuple[Array, Array]:
        """Return the second derivatives by (duration, node) and by (duration, duration)."""
        action, point = self.action, self.action.motion.point
        if exact:
            pulled = action.pulled_velocities
            forces = point.pullback(pulled) - point.force
            squared = action.kinetic - action.excess_energies(self.timed)
        else:
            # The residual changes by A^(-1/2)(v − ½Aθ), which vanishes on a climb. There its
            # curvature, which is positive, holds the durations, unless multipliers do.
            pulled = action.pulled_velocities - point.momenta / 2
            forces = point.pullback(pulled)
            pushed = point.mobility(point.momenta) + action.lagrangian.shifts * point.momenta
            pushed = pushed / (4 if action.lagrangian.shift else 2)
            squared = action.kinetic + dot(point.momenta, pushed - action.velocities)
        if action.lagrangian.viscosity:
            pulled = pulled + action.lagrangian.viscosity * action.velocities
        return -action.tested(pulled, forces), action.integrated(squared)

    @cached_property
    def modewise(self) -> Callable[[Array], Array]:
        return modewise.inverse(self.action.path, self.action.lagrangian.rates, self.free)
