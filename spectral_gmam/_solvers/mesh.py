"""Where a path needs more elements, and more time."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System, dot
from .._symbolic.graph import Array
from .elements import Path, Rule, arc_lengths, envelope, lobatto
from .equilibria import Equilibrium
from .functional import Action
from .linearization import Linearization

_PROBES, _PROBES_IN_SPACE = 1000, 200
_MOST_PIECES = 3
_MOST_PIECES_OF_A_SPIRAL = 24
_DECAY_TIMES = 3
# The angle, per degree of its polynomial, through which an element can follow an oscillation.
_TURN = 0.7


@cache
def _bubbles(rule: Rule) -> tuple[Array, Array]:
    """Values and slopes of the next two polynomials that vanish at an element's ends."""
    series = np.eye(rule.degree + 2)[:, rule.degree :]
    points = 2 * rule.positions - 1
    values = legendre.legval(points, legendre.legint(series, lbnd=-1)) / 2
    return values, legendre.legval(points, series)


def element_errors(terms: Linearization) -> Array:
    """Estimate, element by element, how much lower the action is on a perfect mesh."""
    action, lagrangian = terms.action, terms.action.lagrangian
    count, points, _ = action.shape
    values, slopes = _bubbles(action.rule)
    weights, durations = action.rule.weights, action.path.durations[:, None, None]
    momenta = action.momenta.reshape(action.shape)
    forces = action.motion.point.force.reshape(action.shape)
    residuals = (slopes * weights) @ momenta - durations * ((values * weights) @ forces)
    residuals = lagrangian.allowed(residuals)

    # Most of a bubble's mass lies in lower degrees, which are free to cancel it.
    stiff, heavy = slopes**2 * weights, values**2 * weights / 2
    if lagrangian.shift:
        inverses, squares = _with_indirect_noise(terms)
        matrices = (
            stiff.sum(1)[:, None] * inverses / durations
            + durations * heavy.sum(1)[:, None] * squares
        )
    else:
        inverses = np.broadcast_to(terms.slope_slope, terms.value_value.shape)
        matrices = stiff @ inverses.reshape(count, points, -1) / durations
        matrices += durations * (heavy @ terms.value_value.reshape(count, points, -1))
    low = terms.reduced(residuals)
    solved = np.linalg.solve(matrices.reshape(count, 2, terms.rank, terms.rank), low[..., None])
    errors = np.abs(dot(low, solved[..., 0])).sum(axis=1) / 2
    if terms.directions is not None:
        high = residuals - low @ terms.directions
        scales = stiff.sum(1)[:, None] / durations
        scales = scales + durations * heavy.sum(1)[:, None] * lagrangian.rates**2
        errors += dot(high, high * lagrangian.variances / scales).sum(axis=1) / 2
    if terms.timed:
        return errors
    # What the best speed at every point would save: this sees a wait that is cut short.
    energies = action.energies
    hurry = action.integrated(energies**2 / (2 * np.abs(action.kinetic - energies) + 1e-300))
    return np.maximum(errors, hurry)


def quadrature_errors(action: Action) -> Array:
    """Return by how much each element's action changes on many more points."""
    path, (count, points, _) = action.path, action.shape
    wanted = _PROBES_IN_SPACE if action.lagrangian.system.sizes else _PROBES
    pieces = max(2, wanted // (count * points))
    places = np.arange(count * pieces + 1) / pieces
    guess = None
    if not action.lagrangian.system.trace.quadratic:
        inner = (places[:-1, None] + action.rule.positions / pieces).ravel()
        guess = action.momenta_at(inner)
    finer = Action(action.lagrangian, path.remeshed(places, path.degree), guess).by_element
    return np.abs(np.nan_to_num(finer.reshape(count, -1).sum(axis=1) - action.by_element, posinf=0))


def _with_indirect_noise(terms: Linearization) -> tuple[Array, Array]:
    """Return A⁻¹ and JᵀA⁻¹J by element, with A widened by the noise that the drift passes on.

    An unforced direction can follow a bubble in a forced one, though it cannot move alone.
    """
    action = terms.action
    middles = slice(action.shape[1] // 2, None, action.shape[1])
    jacobians = terms.jacobians.swapaxes(1, 2)
    direct = np.linalg.inv(
        terms.slope_slope if len(terms.slope_slope) == 1 else terms.slope_slope[middles]
    )
    carried = jacobians * (action.path.durations / (2 * action.path.degree))[:, None, None]
    carried /= np.maximum(1, np.linalg.norm(carried, axis=2, keepdims=True))
    covariances = direct
    for _ in range(2):
        covariances = direct + carried @ covariances @ carried.swapaxes(1, 2)
    inverses = np.linalg.inv(covariances)
    squares = jacobians.swapaxes(1, 2) @ inverses @ jacobians
    return inverses.reshape(len(squares), 1, -1), squares.reshape(len(squares), 1, -1)


def _ringing(eigenvalues: Array, system: System) -> tuple[Array, Array]:
    """Return the highest frequency of a weakly damped oscillation, and the best quality factor.

    Modes that die much sooner than the slow ones follow those, and never ring. Short waves could,
    but a smooth path hardly excites them.
    """
    decays, sizes = np.abs(eigenvalues.real), np.abs(eigenvalues)
    slow = min(eigenvalues.shape[-1] - 1, 2 * system.trace.count)
    kept = decays <= 3 * np.sort(decays)[..., slow, None]
    if system.sizes:
        kept &= sizes <= 2 * np.sort(sizes)[..., slow, None]
    eigenvalues = eigenvalues * kept
    frequencies = np.abs(eigenvalues.imag)
    qualities = frequencies / (np.abs(eigenvalues.real) + 0.02 * frequencies + 1e-300)
    return (frequencies * (qualities > 3)).max(axis=-1, initial=0), qualities.max(
        axis=-1, initial=0
    )


def resonances(terms: Linearization) -> tuple[Array, Array]:
    """Return how many pieces each element needs to ring freely, and how that swells its error.

    A long element cannot oscillate, so nothing on it shows how much an oscillation would save.
    """
    path = terms.action.path
    frequencies, qualities = _ringing(
        np.linalg.eigvals(terms.jacobians), terms.action.lagrangian.system
    )
    pieces = frequencies * path.durations / (_TURN * path.degree)
    return pieces, 1 + qualities * np.clip(pieces - 2, 0, None)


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


def with_waits(
    path: Path, first: Equilibrium | None, last: Equilibrium | None, least: int = 0
) -> Path:
    """Add a long wait at each end that is a focus, and ``least`` elements at any fixed end.

    The cheap way out of a focus winds many times. Given the time, one Newton step finds that
    spiral, since near the focus the problem is linear; without it, turns are added one by one.
    """
    waits = []
    for end, duration in zip((first, last), path.durations[[0, -1]], strict=True):
        count, frequency = least if end else 0, 0.0
        if end and len(values := end.eigenvalues[~end.neutral]):
            decay = np.abs(values.real).min()
            frequency = float(_ringing(values[np.abs(values.real) < 2 * decay], end.system)[0])
        if frequency:
            duration = _TURN * path.degree / frequency
            count = max(count, min(int(_DECAY_TIMES / decay / duration), 200))
        waits.append(np.full(count, duration))
    return path.waiting(*waits)


def inside(lagrangian: Lagrangian, path: Path) -> Path:
    """Replace by straight lines the elements that leave the domain of H."""
    nodes, degree = path.nodes.copy(), path.degree
    outside = ~np.isfinite(lagrangian.system.at(nodes).at_rest.energy)
    for joint in degree * np.flatnonzero(outside[::degree]):
        valid = np.flatnonzero(~outside)
        nodes[joint] = nodes[valid[np.abs(valid - joint).argmin()]]
    for index in np.flatnonzero(
        ~np.isfinite(Action(lagrangian, Path(nodes, path.durations)).by_element)
    ):
        span = nodes[index * degree : (index + 1) * degree + 1]
        span[:] = span[0] + np.outer(lobatto(degree), span[-1] - span[0])
    return Path(nodes, path.durations)
