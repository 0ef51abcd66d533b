"""The images of a route, at equal steps of its length or of its time."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics.flow import Orbit
from .._dynamics.polylines import arc_lengths
from .._paths.functional import Action
from .._relaxation.polygon import Polygon
from .._symbolic.graph import Array
from .route import Piece, Route

_INTERVALS, _PER_PIECE = 200, 8
_TURN_PER_INTERVAL = 0.08
_SAMPLES_PER_ELEMENT = 16


class Images(NamedTuple):
    """Points at equal steps of a parameter in [0, 1]. ``density`` is the action per unit of it."""

    states: Array
    momenta: Array
    density: Array
    times: Array


def sampled(route: Route, count: int | None, timed: bool) -> tuple[Images, list[int]]:
    """Return the images of a route, and which of them are its joints.

    They are equally spaced in time if ``timed``, and otherwise in arc length within each piece.
    States and lengths are those seen from the user's frame.
    """
    system = route.system
    outlines = [_outline(piece, system) for piece in route.pieces]
    if count and count <= len(outlines):
        # Some pieces get no image of their own.
        whole, joints = sampled(route, None, timed)
        step = (len(whole.times) - 1) / (count - 1)
        rows = np.round(step * np.arange(count)).astype(int)
        return Images(*(values[rows] for values in whole)), [round(j / step) for j in joints]
    intervals = count - 1 if count else _enough_intervals(outlines, system)
    reach = np.cumsum([0.0, *(outline.lengths[-1] + 1e-300 for outline in outlines)])
    spare = intervals - len(outlines)
    ends = np.round(spare * reach / reach[-1]).astype(int) + np.arange(len(reach))
    whole = Images(*np.zeros((2, intervals + 1, route.system.size)), *np.zeros((2, intervals + 1)))
    for piece, outline, first, last in zip(route.pieces, outlines, ends, ends[1:], strict=False):
        fractions = np.linspace(0, 1, last - first + 1)
        if isinstance(piece, Action):
            part = _on_elements(piece, outline, fractions, timed)
        else:
            part = _on_spline(piece, outline, fractions)
        span = slice(first, last + 1)
        own = system if isinstance(piece, Orbit) else piece.lagrangian.system
        whole.states[span], whole.momenta[span] = (system.received(v, own) for v in part[:2])
        whole.density[span] = part.density * intervals / (last - first)
        whole.times[span] = whole.times[first] + part.times
    if system.travelling:
        offsets = -np.outer(whole.times, system.frame)
        states, momenta = (system.translated(v, offsets) for v in whole[:2])
        whole = whole._replace(states=states, momenta=momenta)
    return whole, list(ends[1:-1])


class _Outline(NamedTuple):
    states: Array
    times: Array
    lengths: Array


def _outline(piece: Piece, system: System) -> _Outline:
    if isinstance(piece, Action):
        path = piece.path
        places = np.arange(len(path.durations) * _SAMPLES_PER_ELEMENT + 1) / _SAMPLES_PER_ELEMENT
        states = system.received(piece.states_at(places), piece.lagrangian.system)
        times = np.interp(places, np.arange(len(path.times)), path.times)
    else:
        states, times = piece.images if isinstance(piece, Polygon) else piece.states, piece.times
    if not system.travelling:
        return _Outline(states, times, arc_lengths(states))
    chords = (
        np.diff(states, axis=0)
        - system.carried(states[1:] + states[:-1]) * np.diff(times)[:, None] / 2
    )
    return _Outline(states, times, np.append(0, np.cumsum(np.sqrt(dot(chords, chords)))))


def _enough_intervals(outlines: list[_Outline], system: System) -> int:
    """Double the usual number until a spiral looks round. Doubling keeps results aligned."""
    chords = np.vstack([np.diff(outline.states, axis=0) for outline in outlines])
    sizes = np.sqrt(dot(chords, chords)) + 1e-300
    turns = np.linalg.norm(np.diff(chords / sizes[:, None], axis=0), axis=1)
    # Tight turns that take up no length, as at the heart of a spiral, do not count.
    total = np.minimum(turns, 0.5 * _INTERVALS * sizes[1:] / sizes.sum()).sum()
    laps = np.abs(system.frame / system.periods).sum() * sum(o.times[-1] for o in outlines)
    wanted = (total + 2 * np.pi * laps) / (_TURN_PER_INTERVAL * _INTERVALS)
    wanted = np.clip(wanted, 1, max(1, min(32, 3e4 / math.prod(system.trace.basis.shape))))
    doublings = np.ceil(np.log2(max(wanted, _PER_PIECE * len(outlines) / _INTERVALS)))
    return _INTERVALS * 2 ** int(doublings)


def _on_elements(action: Action, outline: _Outline, fractions: Array, timed: bool) -> Images:
    path, lengths = action.path, outline.lengths
    counted = np.arange(len(path.times))
    if timed:
        places = np.interp(fractions * path.times[-1], path.times, counted)
    else:
        places = np.interp(fractions * lengths[-1], lengths, np.arange(len(lengths)))
        places /= _SAMPLES_PER_ELEMENT
        places[[0, -1]] = 0, counted[-1]
    states, velocities, momenta = action.sample(places)
    states[[0, -1]] = path.nodes[[0, -1]]
    power = dot(momenta, velocities)
    if action.times is not None:
        density = (
            path.series_at(
                action.rule.projection @ action.costs.reshape(*action.shape[:2], 1), places
            )[:, 0]
            * path.times[-1]
        )
    elif timed:
        density = (power - action.mean_energy) * path.times[-1]
    else:
        system = action.lagrangian.system
        velocities = velocities - system.carried(states) if system.travelling else velocities
        density = power * lengths[-1] / (np.sqrt(dot(velocities, velocities)) + 1e-300)
    return Images(states, momenta, np.maximum(density, 0), np.interp(places, counted, path.times))


def _splined(knots: Array, rows: Array, places: Array, derivative: int = 0) -> Array:
    """Interpolate rows. If they are long, it is quicker to interpolate their weights."""
    if rows.shape[1] > len(rows):
        return CubicSpline(knots, np.eye(len(rows)))(places, derivative) @ rows
    return CubicSpline(knots, rows)(places, derivative)


def _on_spline(piece: Polygon | Orbit, outline: _Outline, fractions: Array) -> Images:
    points, lengths = outline.states, outline.lengths
    along = lengths / (lengths[-1] or 1)
    distinct = np.diff(along, append=np.inf) > 1e-9
    states, tangents = np.zeros((2, len(fractions), points.shape[1]))
    if lengths[-1]:
        states, tangents = (
            _splined(along[distinct], points[distinct], fractions, order) for order in (0, 1)
        )
        times = PchipInterpolator(along[distinct], outline.times[distinct])(fractions)
    else:
        states, times = states + points[0], fractions * outline.times[-1]
    states[[0, -1]] = points[[0, -1]]
    steps = np.flatnonzero(np.diff(outline.times[:-1]) > 0) + 1
    if (
        isinstance(piece, Orbit)
        and len(steps) > 3
        and np.ptp(np.log(np.diff(outline.times[steps]))) < 12
    ):
        # An integrator's steps are smooth in time; those to fixed points or on plateaus are not.
        known, inner = (
            outline.times[steps],
            (times > outline.times[1]) & (times < outline.times[-2]),
        )
        states[inner] = _splined(known, points[steps], times[inner])
    momenta = np.zeros_like(states)
    if isinstance(piece, Polygon):
        momenta = _splined((along[1:] + along[:-1]) / 2, piece.motion.momenta, fractions)
    elif piece.momenta is not None:
        momenta = _splined(along[distinct], piece.momenta[distinct], fractions)
    return Images(states, momenta, np.maximum(dot(momenta, tangents), 0), times)
