"""How a computation ended."""

from enum import Enum


class Status(Enum):
    """The name, in lower case, goes in the result; the value is the explanation."""

    CONVERGED = "The tolerance was met."
    MAX_ITERATIONS = (
        "The iteration limit was reached. Raise max_iterations, or continue with initial=result."
    )
    UNDER_RESOLVED = "The basis is too coarse for this tolerance. Use more points, or a larger tol."
    STALLED = (
        "The action stopped improving before the tolerance was met. Try another seed, an initial "
        "path nearer the expected route, or a larger tol."
    )
    DIVERGED = (
        "The iteration was unstable, or left the problem's domain. Use a smaller step, or none."
    )
    UNREACHABLE = (
        "The noise cannot drive the system to the end state: the action grows without bound as "
        "the unforced directions are made to obey their deterministic equation. Check the end "
        "state, or force more components."
    )
    WANDERING = (
        "The flow from the start, or through the end, settles on no fixed point or limit cycle, as "
        "in chaos, on a torus or without damping. A longer wait may always be cheaper, so the "
        "action is only a rough upper bound. Give a duration."
    )
    INTERRUPTED = "The computation was interrupted. Continue with initial=result."
    STOPPED = "The callback asked to stop. Continue with initial=result."

    @property
    def label(self) -> str:
        return self.name.lower()


class Halt(Exception):
    """Unwinds a solver, whose last iterate the monitor still holds."""

    def __init__(self, status: Status) -> None:
        self.status = status
