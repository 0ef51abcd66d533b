"""Timing that stands up to a noisy machine."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Row(NamedTuple):
    """One line of the report."""

    case: str
    measured: str


def seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def side_by_side(*functions: Callable[[], Any], repeats: int = 7) -> list[float]:
    """Return median times. Taking turns exposes all functions to the same slow spells."""
    return list(
        np.median([[seconds(function) for function in functions] for _ in range(repeats)], axis=0)
    )


@contextmanager
def busy_cores() -> Iterator[None]:
    """Keep one idle loop running for each core."""
    loop = [sys.executable, "-c", "while True: pass"]
    processes = [subprocess.Popen(loop) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def in_fresh_process(expression: str, threads: int = 1) -> tuple[float, float, float]:
    """Return the seconds, the peak memory in GB and the action of a solve, by itself."""
    script = f"""
import resource, sys, time, pyfftw
from math import pi
import spectral_gmam as sg
from spectral_gmam.problems import *
began = time.perf_counter()
action = float({expression}.action)
elapsed = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
if sys.platform == "linux":  # There, ru_maxrss can be the parent's.
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
print(elapsed, peak, action)"""
    limits = dict.fromkeys(THREAD_LIMITS, str(threads))
    output = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | limits,
    )
    elapsed, peak, action = map(float, output.stdout.split())
    return elapsed, peak, action
