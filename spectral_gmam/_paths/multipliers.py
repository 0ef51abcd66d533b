"""What makes degenerate noise exact: an augmented Lagrangian.

A singular covariance a is replaced by A = a + Δ, which lets the path move where it must not. So H
gains ½Δ|θ − θ̄|² rather than ½Δ|θ|², and the action is maximized over the multipliers θ̄, which are
polynomials one degree below the path. At that maximum θ − θ̄ has no part of such degree. The true
equations then hold in Galerkin's sense, and Δ, which stays large, only penalizes their residual.

Each step of θ̄ is held back by ½ρΔ|δθ̄|². That ``restraint`` ρ plays the part for the multipliers
that damping plays for the path, and leaves no bias.
"""

import numpy as np

from .._symbolic.graph import Array
from .functional import Action
from .linearization import Linearization


class Multipliers:
    """The second derivatives by θ̄, inverted element by element, at the path of ``terms``."""

    def __init__(self, terms: Linearization, restraint: float) -> None:
        self.terms, self.action, self.restraint = terms, terms.action, restraint
        action, rank, degree = terms.action, terms.rank, terms.action.path.degree
        self.shifts = np.broadcast_to(action.lagrangian.shifts, rank)
        rule, inverses = action.rule, terms.slope_slope
        if len(inverses) == 1:
            # With one covariance throughout, the polynomials do not couple.
            overlaps = inverses[None]
        else:
            products = np.einsum("q,qi,qj->ijq", rule.weights, rule.series, rule.series)
            blocks = products.reshape(degree**2, -1) @ inverses.reshape(*action.shape[:2], -1)
            blocks = blocks.reshape(-1, degree, degree, rank, rank).swapaxes(2, 3)
            overlaps = blocks.reshape(-1, 1, degree * rank, degree * rank)
        own = np.resize((1 + restraint) / self.shifts, overlaps.shape[-1])
        # As a product of factors, the inverse stays positive however small the restraint.
        self._root = np.linalg.inv(np.linalg.cholesky(np.diag(own) - overlaps))

    def rooted(
        self, loads: Array, elements: slice = slice(None), transposed: bool = False
    ) -> Array:
        """Apply a factor of the inverse to an array shaped (element, polynomial, mode, ...)."""
        root = self._root[elements if len(self._root) > 1 else slice(None)]
        flat = loads.reshape(len(loads), -1, root.shape[-1], int(np.prod(loads.shape[3:])))
        return ((root.swapaxes(-1, -2) if transposed else root) @ flat).reshape(loads.shape)

    def yielded(self, loads: Array) -> Array:
        """Return Δ·δθ̄ for changes of θ − θ̄."""
        return self.rooted(self.rooted(loads), transposed=True)

    def shortfall(self, at: Action) -> Array:
        """Return the slope of the action by Δ·θ̄ at a nearby path, per unit time."""
        moved = at.multipliers - self.action.multipliers
        return at.series(at.motion.momenta) - at.multipliers - self.restraint * moved

    def merit(self, at: Action) -> float:
        """Return the action at a nearby path, maximized over the restrained multipliers."""
        if at.value == np.inf:
            return np.inf
        shortfall, moved = self.shortfall(at), at.multipliers - self.action.multipliers
        gains = shortfall * self.yielded(shortfall) - self.restraint * self.shifts * moved**2
        return at.value + float(at.path.durations @ gains.sum(axis=(1, 2))) / 2

    def responses(self, elements: slice) -> Array:
        """Return how θ changes with the nodes, as (element, polynomial, mode, node·mode)."""
        rule, terms, rank = self.action.rule, self.terms, self.terms.rank
        durations = self.action.path.durations[elements, None, None]
        tests = rule.series.T[:, None, :] * rule.weights
        slopes, values = (
            (tests * s.T).reshape(-1, tests.shape[2]) for s in (rule.slopes, rule.values)
        )
        inverses = terms.by_element(terms.slope_slope, elements)
        if len(terms.slope_slope) == 1:
            slopes = slopes.sum(axis=1, keepdims=True)
        pulled = terms.by_element(terms.value_slope, elements).swapaxes(-1, -2)
        found = values @ pulled.reshape(*pulled.shape[:2], -1)
        found += slopes @ inverses.reshape(-1, slopes.shape[1], rank**2) / durations
        shape = (len(durations), rule.degree, rule.degree + 1, rank, rank)
        return found.reshape(shape).swapaxes(2, 3).reshape(*shape[:2], rank, -1)
