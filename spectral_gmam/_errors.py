"""The exceptions users can catch, and warnings."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class ProblemError(ValueError):
    """A declaration, state or option is wrong. The message names the cause and the remedy."""


class ConvergenceError(RuntimeError):
    """A computation fell short of its tolerance.

    Attributes
    ----------
    result : xarray.Dataset or None
        The last iterate, with its ``status``.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ProblemError:
    """Return the error for a misspelt name, with the nearest valid one."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = ", ".join(map(repr, known)) or "none are declared"
    return ProblemError(f"Unknown {kind} {name!r}.{hint} Choices: {choices}.")


def warn(message: str) -> None:
    """Issue a UserWarning from the user's line that called into this package."""
    frame: Any = sys._getframe()
    level, package = 1, os.path.dirname(__file__)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
