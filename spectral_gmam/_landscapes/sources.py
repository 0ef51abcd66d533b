"""The first front round a fixed point or a cycle, on the manifold by which rays leave it."""

from itertools import product

import numpy as np
from scipy.linalg import expm, null_space, schur

from .._discretization import mobility
from .._discretization.system import System
from .._dynamics.cycles import Cycle
from .._dynamics.flow import Limit
from .._symbolic.graph import Array
from .rays import Rays

# Beyond this condition number, the noise does not reach some direction.
_SINGULAR = 1e10
_PHASES, _SWEEPS = 256, 3
# A front has its full radius on this share of a cycle, and elsewhere no more action than there.
_SOFT = 0.25


def first_front(limit: Limit, rays: Rays, radius: float) -> tuple[Array, Array, Array] | None:
    """Return rays on a limit and up to ``radius`` away from it, with the simplices that join them.

    There are none if the limit has a neutral direction, or one that nothing leaves by.
    """
    found = _round_cycle(limit, rays) if isinstance(limit, Cycle) else _round_point(limit, rays)
    if found is None:
        return None
    centres, offsets, momenta, simplices = found
    shrink = radius / np.linalg.norm(offsets @ rays.inverse, axis=1, keepdims=True)
    if isinstance(limit, Cycle):
        # Where the noise hardly moves a state off its cycle, so wide a front would be no true one.
        actions = np.abs(shrink**2 * np.vecdot(offsets, momenta)[:, None]) + 1e-300
        shrink *= (
            np.minimum(1, np.quantile(actions.reshape(_PHASES, -1).max(axis=1), _SOFT) / actions)
            ** 0.5
        )
    offsets, momenta = shrink * offsets, shrink * momenta
    inner = rays.through(centres, 0 * momenta, np.zeros(len(centres)))
    outer = rays.through(centres + offsets, momenta, np.vecdot(offsets, momenta) / 2)
    return inner, outer, simplices


def _hamiltonian_matrices(system: System, states: Array) -> Array:
    jacobians = system.jacobians(states)
    variances = np.broadcast_to(mobility.matrices(system.at(states).at_rest), jacobians.shape)
    return np.block([[jacobians, variances], [0 * jacobians, -jacobians.mT]])


def _round_point(point: Limit, rays: Rays) -> tuple[Array, Array, Array, Array] | None:
    size = point.system.size
    (matrix,) = _hamiltonian_matrices(point.system, point.state[None])
    if not np.isfinite(matrix).all():
        return None
    _, vectors, count = schur(matrix, sort="rhp")
    if count != size or np.linalg.cond(vectors[:size, :size]) > _SINGULAR:
        return None
    hessian = vectors[size:, :size] @ np.linalg.inv(vectors[:size, :size])
    offsets = np.vstack([rays.frame, -rays.frame])
    faces = np.arange(size) + size * np.array(list(product((0, 1), repeat=size)))
    return np.tile(point.state, (2 * size, 1)), offsets, offsets @ hessian.T, faces


def _round_cycle(cycle: Cycle, rays: Rays) -> tuple[Array, Array, Array, Array] | None:
    size = cycle.system.size
    if len(cycle.exponents) != size - 1:
        return None
    # The cycle's own mesh is fine where it changes fast.
    counted = np.linspace(0, len(cycle.times) - 1, _PHASES + 1)
    times = np.interp(counted, np.arange(len(cycle.times)), cycle.times)
    states = cycle(times[:-1])
    planes = _leaving_planes(cycle, times)
    if np.linalg.cond(planes[:, :size]).max() > _SINGULAR:
        return None
    normals = _normals(cycle.system.drift(states))
    normals = np.concatenate([normals, -normals], axis=1)
    momenta = normals @ (planes[:, size:] @ np.linalg.pinv(planes[:, :size])).mT
    ring = normals.shape[1]
    here = np.arange(_PHASES * ring).reshape(_PHASES, ring)
    later, beside = np.roll(here, -1, axis=0), np.roll(here, -1, axis=1)
    across = np.roll(later, -1, axis=1)
    faces = [[here, later]] if size == 2 else [[here, later, beside], [later, beside, across]]
    simplices = np.concatenate([np.stack(face, axis=-1).reshape(-1, size) for face in faces])
    return states.repeat(ring, 0), normals.reshape(-1, size), momenta.reshape(-1, size), simplices


def _leaving_planes(cycle: Cycle, times: Array) -> Array:
    """Return at each time a basis of the growing solutions across a cycle, as columns (δφ, θ)."""
    system, size = cycle.system, cycle.system.size
    middles = cycle((times[1:] + times[:-1]) / 2)
    steps = expm(_hamiltonian_matrices(system, middles) * np.diff(times)[:, None, None])
    along = system.drift(cycle(times[1:]))
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = np.eye(size) - along[:, :, None] * along[:, None]
    steps = np.block([[across, 0 * across], [0 * across, across]]) @ steps
    whole = np.eye(2 * size)
    for step in steps:
        whole = step @ whole
        whole /= np.abs(whole).max()
    values, vectors = np.linalg.eig(whole)
    largest = vectors[:, np.argsort(-np.abs(values))[: size - 1]]
    # The product keeps only the fastest growth to full precision. Sweeps recover the others.
    planes = [largest.real + largest.imag]
    for step in np.tile(steps, (_SWEEPS, 1, 1)):
        planes.append(np.linalg.qr(step @ planes[-1])[0])
    return np.array(planes[-len(times) : -1])


def _normals(tangents: Array) -> Array:
    """Return unit normals that turn little and close up, as (place, normal, coordinate)."""
    tangents = tangents / np.linalg.norm(tangents, axis=1, keepdims=True)
    if tangents.shape[1] == 2:
        return (tangents[:, ::-1] * [1, -1])[:, None]
    carried = [null_space(tangents[:1])[:, 0]]
    for tangent in np.roll(tangents, -1, axis=0):
        normal = carried[-1] - (carried[-1] @ tangent) * tangent
        carried.append(normal / np.linalg.norm(normal))
    first = np.array(carried[:-1])
    second = np.cross(tangents, first)
    twist = np.arctan2(carried[-1] @ second[0], carried[-1] @ first[0])
    angles = (-twist * np.arange(len(first)) / len(first))[:, None]
    first = np.cos(angles) * first + np.sin(angles) * second
    return np.stack([first, np.cross(tangents, first)], axis=1)
