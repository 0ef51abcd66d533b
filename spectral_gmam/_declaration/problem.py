"""The classes that users derive their models from."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._errors import ProblemError
from .domain import Basis

HOOKS = {
    "L": ["phi"],
    "R": ["phi"],
    "R_adjoint": ["phi", "theta"],
    "noise": ["phi", "eta"],
    "H": ["phi", "theta"],
    "jumps": ["phi"],
    "states": [],
}

TIMED = ("R", "noise", "H", "jumps")


def takes_time(function: Any, count: int) -> bool:
    """Tell whether a method has a parameter for the time after its first few."""
    try:
        further = list(inspect.signature(function).parameters.values())[count:]
    except ValueError:
        return False
    if not further or further[0].kind not in (
        further[0].POSITIONAL_ONLY,
        further[0].POSITIONAL_OR_KEYWORD,
    ):
        return False
    return further[0].name in ("t", "time")


class Problem:
    """The stochastic equation dφ = (Lφ + R(φ)) dt + √ε σ(φ) dW.

    A subclass holds physics only. Its dataclass fields, or plain attributes, are its parameters.
    Its methods are ordinary NumPy code on grid values. They are traced and differentiated
    exactly, or where that fails, called and differentiated by finite differences.

    ``R`` and ``noise``, like ``H`` and ``jumps``, may take the time ``t`` as a last argument.
    A method ``R_adjoint(phi, theta)`` that returns (DR)ᵀθ spares those differences.

    Attributes
    ----------
    basis : Basis
        The spatial domain. The default is a point.
    components : sequence of str, optional
        Names of several fields. Methods then receive and return the shape (components, *grid),
        or return a tuple.
    channels : int, optional
        The length of ``eta``, where it is not the number of components.
    dtype : type, optional
        With ``complex``, the fields are complex, and each part gets its own white noise.
    bases : dict, optional
        The bases of the components whose boundary conditions differ from those of ``basis``.
    period : float, optional
        The period of a dependence on ``t``. Named states then become periodic orbits.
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


def check_members(problem: Problem) -> None:
    """Check the kind of a problem, its basis and the signatures of its methods."""
    if isinstance(problem, type) and issubclass(problem, Problem):
        raise ProblemError(f"Pass an instance, {problem.__name__}(), rather than the class.")
    if not isinstance(problem, Problem):
        raise ProblemError(f"Expected an instance of a subclass of sg.Problem, not {problem!r}.")
    if not isinstance(problem.basis, Basis):
        raise ProblemError(f"basis must be a basis such as sg.Fourier(64), not {problem.basis!r}.")
    for method, kind in (("H", HamiltonianProblem), ("jumps", JumpProblem)):
        if callable(getattr(problem, method, None)) and not isinstance(problem, kind):
            raise ProblemError(f"A problem that defines {method} must subclass sg.{kind.__name__}.")
    for method, arguments in HOOKS.items():
        if callable(function := getattr(problem, method, None)):
            try:
                extra = ["t"] * (method in TIMED and takes_time(function, len(arguments)))
                inspect.signature(function).bind(*arguments, *extra)
            except ValueError:
                continue  # A compiled function may have no signature to read.
            except TypeError:
                raise ProblemError(
                    f"{type(problem).__name__}.{method} takes the wrong arguments. Write "
                    f"`def {method}({', '.join(['self', *arguments])})`"
                    + (", with a last argument `t` for the time." if method in TIMED else ".")
                ) from None
        elif method in ("L", "R", "noise", "states"):
            raise ProblemError(
                f"{type(problem).__name__}.{method} must be a method. Give the parameter or "
                "attribute of that name another."
            )
