"""The same problem with other parameters."""

import copy
import inspect
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any

from .._declaration.problem import Problem
from .._errors import ProblemError
from .._results import provenance


def varied(problem: Problem, changes: dict[str, Any]) -> Problem:
    """Return a problem with other parameters, and with all that it derives from them made anew."""
    if is_dataclass(problem):
        declared = {field.name for field in fields(problem) if field.init}
        other = replace(problem, **{name: changes[name] for name in declared & changes.keys()})  # type: ignore[type-var]
        for name, value in vars(problem).items():
            if name not in vars(other) and not _is_cached(problem, name):
                object.__setattr__(other, name, value)
        return _assigned(other, {name: changes[name] for name in changes.keys() - declared})
    if type(problem).__init__ is object.__init__:
        return _assigned(_copied(problem), changes)
    try:
        faithful = provenance.attributes(_rebuilt(problem, {}), "", {}) == provenance.attributes(
            problem, "", {}
        )
    except AttributeError:
        faithful = False
    if not faithful:
        raise ProblemError(
            f"{type(problem).__name__} cannot be made again from its attributes, so its parameters "
            "cannot be varied. Make it a dataclass, or keep each argument of __init__ in an "
            "attribute of the same name."
        )
    return _rebuilt(problem, changes)


def _is_cached(problem: Problem, name: str) -> bool:
    return isinstance(getattr(type(problem), name, None), cached_property)


def _copied(problem: Problem) -> Problem:
    other = copy.copy(problem)
    for name in vars(problem):
        if _is_cached(problem, name):
            del vars(other)[name]
    return other


def _assigned(problem: Any, changes: dict[str, Any]) -> Problem:
    for name, value in changes.items():
        object.__setattr__(problem, name, value)
    return problem


def _rebuilt(problem: Problem, changes: dict[str, Any]) -> Problem:
    """Run ``__init__`` again, with the attributes of its arguments' names."""
    other = _assigned(_copied(problem), changes)
    arguments = {name: getattr(other, name) for name in inspect.signature(type(problem)).parameters}
    type(problem).__init__(other, **arguments)
    return _assigned(other, {name: changes[name] for name in changes.keys() - arguments.keys()})
