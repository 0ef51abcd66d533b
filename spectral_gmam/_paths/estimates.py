"""How much each element of a mesh adds to the error of the action."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._discretization.space import dot
from .._discretization.system import System
from .._symbolic.graph import Array
from .elements import Rule
from .functional import Action
from .linearization import Linearization

_PROBES, _PROBES_IF_LARGE = 1000, 200
# The angle, per degree of its polynomial, through which an element can follow an oscillation.
TURN = 0.7
# An oscillation that outlasts a whole turn can be pumped by a force too faint for a mesh to show.
_RESONANT = 2 * np.pi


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
    forces = action.in_frame(action.momenta, action.motion.point.force).reshape(action.shape)
    residuals = (slopes * weights) @ momenta - durations * ((values * weights) @ forces)
    residuals = lagrangian.allowed(residuals)

    # Most of a bubble's mass lies in lower degrees, which are free to cancel it.
    stiff, heavy = slopes**2 * weights, values**2 * weights / 2
    inverses = np.broadcast_to(terms.slope_slope, terms.value_value.shape)
    matrices = stiff @ inverses.reshape(count, points, -1) / durations
    matrices += durations * (heavy @ terms.value_value.reshape(count, points, -1))
    matrices = matrices.reshape(count, 2, terms.rank, terms.rank)
    scales = (
        stiff.sum(1)[:, None] / durations + durations * heavy.sum(1)[:, None] * lagrangian.rates**2
    )

    def gains(forces: Array) -> Array:
        low = terms.reduced(forces)
        found = np.abs(dot(low, np.linalg.solve(matrices, low[..., None])[..., 0]))
        if terms.directions is not None:
            high = forces - low @ terms.directions
            found += dot(high, high * lagrangian.variances / scales)
        return found.sum(axis=1) / 2

    errors = gains(residuals)
    if lagrangian.shift:
        # Of θ, the shift still lowers the cost of the part that the multipliers cannot follow.
        beyond = momenta - action.rule.series @ action.series(momenta)
        strayed = action.integrated(dot(beyond, lagrangian.shifts * beyond)) / 2
        if not lagrangian.is_diagonal:
            return errors + strayed
        # An unforced mode cannot follow a force. Its error is that force times its own residual.
        forced = gains(residuals * np.sqrt(1 - lagrangian.shifts / lagrangian.variances))
        return np.minimum(errors, forced + 2 * np.sqrt(errors * strayed)) + strayed
    if terms.timed:
        return errors
    # What the best speed at every point would save: this sees a wait that is cut short.
    energies = action.energies
    hurry = action.integrated(energies**2 / (2 * np.abs(action.kinetic - energies) + 1e-300))
    return np.maximum(errors, hurry)


def quadrature_errors(action: Action) -> Array:
    """Return by how much each element's action changes on many more points."""
    path, (count, points, _) = action.path, action.shape
    system = action.lagrangian.system
    wanted = _PROBES_IF_LARGE if system.sizes or system.trace.bundles else _PROBES
    pieces = max(2, wanted // (count * points))
    places = np.arange(count * pieces + 1) / pieces
    guess = None
    if not action.lagrangian.system.trace.quadratic:
        inner = (places[:-1, None] + action.rule.positions / pieces).ravel()
        guess = action.momenta_at(inner)
    finer = Action(
        action.lagrangian, path.remeshed(places, path.degree), action.spare, guess
    ).by_element
    return np.abs(np.nan_to_num(finer.reshape(count, -1).sum(axis=1) - action.by_element, posinf=0))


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
    return (frequencies * (qualities > _RESONANT)).max(axis=-1, initial=0), qualities.max(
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
    pieces = frequencies * path.durations / (TURN * path.degree)
    return pieces, 1 + qualities * np.clip(pieces - 2, 0, None)
