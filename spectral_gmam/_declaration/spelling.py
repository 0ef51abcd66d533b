"""Notices a hook under a wrong name, which would otherwise be ignored."""

import difflib
import inspect
from collections.abc import Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType
from typing import Any

from .._errors import warn
from .domain import Basis
from .problem import HOOKS, Problem

_SYNONYMS = {
    "noise": ("sigma", "diffusion", "diffusivity", "forcing", "g", "noise_term", "noise_matrix"),
    "L": ("linear", "linear_part", "linear_operator", "lin", "stiff"),
    "R": ("nonlinear", "nonlinearity", "nonlinear_part", "drift", "rhs", "f", "b", "n", "reaction"),
    "basis": ("domain", "grid", "bc", "bcs", "boundary", "boundary_conditions"),
    "states": ("fixed_points", "equilibria", "stable_states"),
    "components": ("variables", "fields", "names"),
    "H": ("hamiltonian",),
    "jumps": ("reactions", "rates"),
    "channels": (),
}
# These are telling even as plain numbers. Others, such as `f` or `b`, are common parameters.
_TELLING_VALUES = ("sigma", "diffusion", "bc", "bcs", "boundary", "boundary_conditions")
_LIKENESS = 0.8


def warn_of_misnamed_hooks(problem: Problem) -> None:
    """Warn of each member that nothing uses, and that resembles a hook which is missing."""
    owners = [k for k in type(problem).__mro__[:-1] if k.__module__ != Problem.__module__]
    members: dict[str, Any] = {}
    for owner in (*reversed(owners), problem):
        members.update(getattr(owner, "__dict__", {}))
    suspects = {
        name: hook
        for name, member in members.items()
        if name[0] != "_" and (hook := _resembled(name, member, members, problem))
    }
    if not suspects:
        return
    written = [member for owner in owners for member in vars(owner).values()]
    used = {name for member in (*written, *members.values()) for name in _mentioned(member, set())}
    for name, hook in suspects.items():
        if name not in used:
            warn(f"{type(problem).__name__}.{name} is never used. {_remedy(name, hook)}")


def _remedy(name: str, hook: str) -> str:
    if name.lower().startswith(("bc", "bound")):
        return "Boundary conditions belong to the basis, as in basis = sg.Chebyshev(64, bc=...)."
    if hook in HOOKS:
        return f"Did you mean `def {hook}({', '.join(['self', *HOOKS[hook]])})`?"
    return f"Did you mean `{hook}`?"


def _resembled(name: str, member: Any, members: dict[str, Any], problem: Problem) -> str | None:
    if name in _SYNONYMS or name in HOOKS:
        return None
    lower, method = name.lower(), callable(member) or isinstance(member, staticmethod)
    for hook, synonyms in _SYNONYMS.items():
        spelled = difflib.SequenceMatcher(None, lower, hook.lower()).ratio() >= _LIKENESS
        if not (hasattr(problem, hook) or hook == "channels") or not (spelled or lower in synonyms):
            continue
        if lower in _TELLING_VALUES and hook == "basis":
            return hook
        fits = (
            isinstance(member, Basis) or spelled if hook == "basis" else method or hook not in HOOKS
        )
        if hook not in members and (fits or lower in _TELLING_VALUES):
            return hook
    return None


def _mentioned(member: Any, seen: set[int]) -> Iterator[str]:
    """Yield the attribute names and strings in a method, and in the functions that it can call."""
    if id(member) in seen:
        return
    seen.add(id(member))
    if isinstance(member, CodeType):
        yield from member.co_names
        for constant in member.co_consts:
            yield from [constant] if isinstance(constant, str) else _mentioned(constant, seen)
    elif isinstance(member, FunctionType):
        # What a dataclass writes for itself mentions every field.
        if member.__code__.co_filename == "<string>" and member.__name__.startswith("__"):
            return
        if member.__name__ == "__repr__":
            return
        reached = inspect.getclosurevars(member)
        defaults = (*(member.__defaults__ or ()), *(member.__kwdefaults__ or {}).values())
        for other in (member.__code__, *reached.nonlocals.values(), *reached.globals.values()):
            if getattr(other, "__module__", member.__module__) == member.__module__:
                yield from _mentioned(other, seen)
        for other in (*defaults, getattr(member, "__wrapped__", None)):
            yield from _mentioned(other, seen)
    elif isinstance(member, property | cached_property | partial | staticmethod | classmethod):
        for name in ("fget", "func", "__func__"):
            yield from _mentioned(getattr(member, name, None), seen)
    elif callable(member) and hasattr(member, "__wrapped__"):
        yield from _mentioned(member.__wrapped__, seen)
