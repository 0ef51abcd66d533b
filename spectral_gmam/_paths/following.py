"""A frame that follows a travelling pattern, in which few elements resolve its path.

The path is φ(t) = ψ(t) translated by X(t), with both ψ and X polynomials on each element. Every X
describes the same paths, so it is chosen to make ψ change least. A front that travels far would
otherwise make every mode oscillate, and bend the valley along which Newton's method must go.
"""

from dataclasses import replace

import numpy as np

from .._discretization.space import dot
from .._discretization.system import System
from .._symbolic.graph import Array
from .elements import Path, shape_functions
from .functional import Action

# A frame is changed if the squared speed of the slopes falls below this share in the new one.
_CALMER = 0.7
# A pattern with less than this share of the path's largest squared slope has no place to speak of.
_FAINT = 1e-6


def _shares(system: System, states: Array, changes: Array, axes: Array) -> tuple[Array, Array]:
    """Return the translations that best make some changes of states, and what they leave."""
    slopes = system.translations(states) * axes[:, None, None]
    # Fine scales need the elements, so they decide.
    weighed = (slopes * (1 + system.ranks)).swapaxes(0, 1)
    normal = weighed @ slopes.transpose(1, 2, 0)
    floor = _FAINT * normal.max() + 1e-300
    shares = np.linalg.solve(normal + floor * np.eye(len(axes)), weighed @ changes[..., None])
    return shares[..., 0], changes - (shares.swapaxes(1, 2) @ slopes.swapaxes(0, 1))[:, 0]


def followed(action: Action, axes: Array) -> Path:
    """Return a path in the frame that follows it along some axes, if that gains much."""
    path, system, rule = action.path, action.lagrangian.system, action.rule
    slopes = (rule.slopes @ path.elements).reshape(action.states.shape)
    shares, rest = _shares(system, action.states, slopes, axes)
    before, after = (dot(v, v * (1 + system.ranks)).sum() for v in (slopes, rest))
    if not after < _CALMER * before:
        return path
    # The polynomials that begin at zero and have those slopes.
    basis = shape_functions(path.degree, rule.positions)[1][:, 1:]
    roots = rule.weights[:, None] ** 0.5
    rises = np.linalg.pinv(basis * roots) @ (roots * shares.reshape(*action.shape[:2], -1))
    rises[1:] += np.cumsum(rises[:-1, -1], axis=0)[:, None]
    moves = np.vstack([0 * axes, *rises]) - rises[-1, -1]
    offsets = moves if path.offsets is None else path.offsets + moves
    nodes = system.translated(path.nodes, -moves)
    nodes[[0, -1]] = path.nodes[[0, -1]]
    return replace(path, nodes=nodes, offsets=offsets)


def reframed(system: System, path: Path, change: Array, sliding: bool) -> tuple[Array, Array]:
    """Return the nodes and offsets after a change, with the frame doing what translates.

    Only a ``sliding`` end may lie elsewhere for it.
    """
    assert path.offsets is not None
    shares, rest = _shares(system, path.nodes, change, np.ptp(path.offsets, axis=0) > 0)
    shares[0], rest[-1] = shares[1], 0 if sliding else change[-1]
    shares[-1] *= sliding
    return path.nodes + rest, path.offsets + shares
