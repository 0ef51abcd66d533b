"""The classes that users derive their models from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .bases import Basis


class Problem:
    """The stochastic equation dφ = (Lφ + R(φ)) dt + √ε σ(φ) dW.

    A subclass holds physics only. Its dataclass fields, or plain attributes, are its parameters.
    Its methods are written as if for grid values, with arithmetic, NumPy ufuncs and the
    operators of ``basis``; they are traced once and differentiated exactly.

    An ``R`` that cannot be traced needs a method ``R_adjoint(phi, theta)`` that returns
    (DR)ᵀθ. Both then receive plain arrays.

    Attributes
    ----------
    basis : Basis
        The spatial domain. The default is a point.
    components : sequence of str, optional
        Names of several fields. Methods then receive something that unpacks into one field for
        each name, and return a tuple.
    """

    basis: Basis = Basis()
    components: Sequence[str] | None = None

    def L(self, phi: Any) -> Any:
        """Return the linear, self-adjoint, stiff part of the drift. The default is 0."""
        return 0

    def R(self, phi: Any) -> Any:
        """Return the rest of the drift. The default is 0."""
        return 0

    def noise(self, phi: Any, eta: Any) -> Any:
        """Return σ(φ)η, for white noise η shaped like φ. The default is η."""
        return eta

    def states(self) -> Mapping[str, Any]:
        """Return named guesses at fixed points, which are refined when used."""
        return {}


class HamiltonianProblem(Problem):
    """A process given by its large-deviation Hamiltonian. ``L`` and ``R`` add to its drift."""

    def H(self, phi: Any, theta: Any) -> Any:
        """Return H(φ, θ), convex in θ and zero at θ = 0; on a basis, its density."""
        raise NotImplementedError


class JumpProblem(Problem):
    """A Markov jump process: φ moves by ε·change at the rate rate(φ)/ε."""

    def jumps(self, phi: Any) -> Iterable[tuple[Any, Any]]:
        """Return pairs (rate, change). A change has one number per component, or is a dict."""
        raise NotImplementedError
