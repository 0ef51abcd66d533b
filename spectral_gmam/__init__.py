"""Most probable transition paths and rates of stochastic PDEs, SDEs and jump processes."""

import importlib as _importlib
from typing import Any as _Any

from ._declaration.bases import Chebyshev, Cosine, Fourier, Sine
from ._declaration.domain import Basis
from ._declaration.problem import HamiltonianProblem, JumpProblem, Problem
from ._dedalus.problem import from_dedalus
from ._errors import ConvergenceError, ProblemError
from ._results import accessor as _accessor  # noqa: F401  Registers Dataset.gmam.
from ._results.files import load, save
from ._studies.exploring import explore
from ._studies.instantons import instanton
from ._studies.landmarks import action, fixed_point, limit_cycle, string
from ._studies.landscapes import landscape
from ._studies.rates import rate
from ._studies.simulating import simulate
from ._studies.solving import solve
from ._studies.sweeping import sweep
from ._version import __version__ as __version__

__all__ = [
    "Basis",
    "Chebyshev",
    "ConvergenceError",
    "Cosine",
    "Fourier",
    "HamiltonianProblem",
    "JumpProblem",
    "Problem",
    "ProblemError",
    "Sine",
    "action",
    "explore",
    "fixed_point",
    "from_dedalus",
    "instanton",
    "landscape",
    "limit_cycle",
    "load",
    "rate",
    "save",
    "simulate",
    "solve",
    "string",
    "sweep",
]


def __getattr__(name: str) -> _Any:
    # The built-in problems import this package, so they can only be loaded after it.
    if name == "problems":
        return _importlib.import_module(f"{__name__}.problems")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
