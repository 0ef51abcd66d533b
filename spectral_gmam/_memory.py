"""Refuses work that would not fit in memory, before any of it is allocated."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from ._errors import ProblemError

_VARIABLE = "SPECTRAL_GMAM_MEMORY_GB"
_DEFAULT_GB = 8.0
# Less than this always fits, and asking the system would take longer than the work.
_TRIFLE = 2e7
_CGROUPS, _PROCESS = Path("/sys/fs/cgroup"), Path("/proc/self")


@cache
def _cgroup_limit(root: Path, process: Path) -> float:
    """Return the lowest limit of this process's control groups and of those above them."""
    found = [float("inf")]
    with suppress(OSError):
        for line in (process / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top, name = (root / "memory", "limit_in_bytes") if controllers else (root, "max")
            for group in (Path(path), *Path(path).parents):
                with suppress(OSError, ValueError):
                    found.append(
                        float((top / group.relative_to("/") / f"memory.{name}").read_text())
                    )
    return min(found)


def _chosen_limit() -> tuple[float, str]:
    """Return the bytes allowed, and how to allow more."""
    try:
        gigabytes = float(os.environ.get(_VARIABLE, _DEFAULT_GB))
    except ValueError:
        raise ProblemError(f"{_VARIABLE} must be a number of gigabytes.") from None
    return 1e9 * gigabytes, f"the environment variable {_VARIABLE}"


def _system_limits() -> Iterator[tuple[float, str]]:
    with suppress(ImportError, OSError):
        import resource  # Windows has none.

        mapped = resident = 0
        with suppress(OSError):
            pages = (_PROCESS / "statm").read_text().split()
            mapped, resident = (int(count) * resource.getpagesize() for count in pages[:2])
        for kind, flag in ((resource.RLIMIT_AS, "v"), (resource.RLIMIT_DATA, "d")):
            if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield allowed - (mapped if flag == "v" else resident), f"`ulimit -{flag}`"
        yield (
            _cgroup_limit(_CGROUPS, _PROCESS) - resident,
            "the job's or container's memory (cgroup)",
        )


def require(floats: float, purpose: str, remedy: str) -> None:
    """Raise unless this many floats fit."""
    limit, source = min([_chosen_limit(), *(_system_limits() if 8 * floats > _TRIFLE else ())])
    if 8 * floats > limit:
        raise ProblemError(
            f"{purpose} would need about {8e-9 * floats:.3g} GB, above the memory limit of "
            f"{max(limit, 0) / 1e9:.3g} GB. {remedy}, or raise {source}."
        )
