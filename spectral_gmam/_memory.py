"""Refuses work that would not fit in memory, before any of it is allocated."""

import os

from ._errors import ProblemError

_VARIABLE = "SPECTRAL_GMAM_MEMORY_GB"
_DEFAULT_GB = 8.0


def limit() -> float:
    """Return the memory limit in bytes."""
    try:
        return 1e9 * float(os.environ.get(_VARIABLE, _DEFAULT_GB))
    except ValueError:
        raise ProblemError(f"{_VARIABLE} must be a number of gigabytes.") from None


def require(floats: float, purpose: str, remedy: str) -> None:
    """Raise unless this many floats fit."""
    if 8 * floats > limit():
        raise ProblemError(
            f"{purpose} would need about {8e-9 * floats:.3g} GB, above the memory limit of "
            f"{limit() / 1e9:g} GB. {remedy}, or raise the environment variable {_VARIABLE}."
        )
