"""Most probable transition paths and rates of stochastic PDEs, SDEs and jump processes."""

from ._declaration.bases import Basis, Chebyshev, Cosine, Fourier, Sine
from ._declaration.problem import HamiltonianProblem, JumpProblem, Problem
from ._errors import ConvergenceError, ProblemError
from ._results.files import load, save
from ._studies.solving import solve
from ._version import __version__
