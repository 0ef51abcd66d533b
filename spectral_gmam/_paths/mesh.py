"""Making and mending the elements of a path."""

from dataclasses import replace

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._dynamics.polylines import arc_lengths, envelope
from .._symbolic.graph import Array
from .elements import Path, lobatto
from .functional import Action

_MOST_PIECES, _SLIVER = 3, 0.2
_MOST_PIECES_OF_A_SPIRAL = 24
# Waiting at the start is the rule, so the end must be this many times slower to be chosen.
_PREFER_TO_LEAD = 3


def refined(path: Path, errors: Array, goal: float, ringing: Array, merge: bool) -> Path:
    """Split the elements that keep the total error above ``goal``, and ``merge`` idle pairs.

    ``ringing`` is the first result of ``resonances``.
    """
    order, count = 2 * path.degree, len(errors)
    allowed = goal / (count + 4)
    excess = np.maximum(errors / allowed, 1e-300)
    pieces = np.minimum(np.ceil(excess ** (1 / order)), _MOST_PIECES).astype(int)
    ringing = np.broadcast_to(ringing, count)
    pieces = np.where(pieces > 1, np.clip(ringing, pieces, _MOST_PIECES_OF_A_SPIRAL), 1).astype(int)
    lengths = np.diff(arc_lengths(path.nodes)[:: path.degree]) + 1e-300
    short = lengths < 0.1 * np.exp(envelope(np.log(lengths), np.log(4)))
    collapsed = short & (path.durations < 0.03 * path.spans)
    breaks, index = [0.0], 0
    while index < count:
        pair = slice(index, index + 2)
        inner = merge and 0 < index < count - 2
        growth = (path.durations[pair].sum() / path.durations[pair]) ** (order + 1)
        if merge and index < count - 1 and collapsed[index]:
            # A collapsed element joins the next.
            index += 1
        elif inner and (excess[pair] * growth).max() < 0.1 and ringing[pair].sum() < 1.5:
            breaks.append(index + 2)
            index += 2
        else:
            breaks.extend(index + np.arange(1, pieces[index] + 1) / pieces[index])
            index += 1
    return path.remeshed(np.array(breaks), path.degree)


def fitted(images: Array, times: Array, degree: int, density: float = 1.0) -> Path:
    """Fit a first mesh to images, with more elements where the path turns or changes speed."""
    lengths = arc_lengths(images)
    chords = np.diff(images, axis=0)
    sizes = np.maximum(np.diff(lengths), 1e-12 * lengths[-1] + 1e-300)
    tangents = chords / sizes[:, None]
    turns = np.linalg.norm(np.diff(tangents, axis=0), axis=1)
    changes = np.minimum(np.abs(np.diff(np.log(sizes / np.diff(times)))), 2)
    bends = np.pad(turns / 2 + changes / 3, 1, mode="edge")
    need = np.concatenate([[0], np.cumsum(2 * sizes / sizes.sum() + (bends[1:] + bends[:-1]) / 2)])
    count = int(np.clip(np.ceil(density * need[-1]), 3, max(3, len(images) // 2)))
    breaks = np.interp(np.linspace(0, need[-1], count + 1), need, times)
    return Path.through(images, times, breaks, degree)


def cut(path: Path, first: float, last: float) -> Path:
    """Return the part of a path between two places, counted in elements."""
    last = max(last, first + 0.5)
    return path.remeshed(np.linspace(first, last, max(2, round(last - first)) + 1), path.degree)


def lasting(path: Path, duration: float) -> Path:
    """Fit a path into a duration, spending any time to spare at the end where it is slowest."""
    spare = duration - path.times[-1]
    if spare <= duration / 2 or not path.length:
        return replace(path, durations=path.durations * duration / path.times[-1])
    speeds = np.linalg.norm(path.elements[:, -1] - path.elements[:, 0], axis=1) / path.durations
    waits = 2.0 ** np.arange(np.ceil(np.log2(1 + spare / path.durations.mean())))
    leading = bool(speeds[0] < _PREFER_TO_LEAD * speeds[-1])
    return path.waiting((waits[::-1] if leading else waits) * spare / waits.sum(), leading)


def inside(lagrangian: Lagrangian, path: Path) -> Path:
    """Replace by straight lines the elements that leave the domain of H."""
    nodes, degree = path.nodes.copy(), path.degree
    outside = ~np.isfinite(lagrangian.system.at(nodes).at_rest.energy)
    for joint in degree * np.flatnonzero(outside[::degree]):
        valid = np.flatnonzero(~outside)
        nodes[joint] = nodes[valid[np.abs(valid - joint).argmin()]]
    for index in np.flatnonzero(
        ~np.isfinite(Action(lagrangian, replace(path, nodes=nodes)).by_element)
    ):
        span = nodes[index * degree : (index + 1) * degree + 1]
        span[:] = span[0] + np.outer(lobatto(degree), span[-1] - span[0])
    return replace(path, nodes=nodes)


def repeated(path: Path, first: float, span: float, count: int) -> Path:
    """Insert ``count`` copies of the part of a path that begins at a time and nearly closes."""
    counted = np.arange(len(path.times))
    marks = np.interp([first, first + span], path.times, counted)
    # A sliver of an element would be lost in rounding.
    kept = counted[
        (np.abs(counted[:, None] - marks).min(axis=1) > _SLIVER) | (counted % counted[-1] == 0)
    ]
    breaks = np.unique(np.append(kept, marks).round(9))
    path, (begin, end) = (
        path.remeshed(breaks, path.degree),
        np.abs(breaks[:, None] - marks).argmin(axis=0),
    )
    order = np.concatenate(
        [np.arange(end), np.tile(np.arange(begin, end), count), np.arange(end, len(breaks) - 1)]
    )
    nodes = np.vstack([path.elements[order, :-1].reshape(-1, path.nodes.shape[1]), path.nodes[-1:]])
    return Path(
        nodes, path.durations[order], None if path.multipliers is None else path.multipliers[order]
    )
