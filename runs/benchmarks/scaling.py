"""How the cost grows with points, images and dimensions, and falls with warm starts and workers."""

import time
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import plain
from measuring import Row, busy_cores, in_fresh_process, seconds, side_by_side
from rivals import SPDES, plain_history
from spectral_gmam.problems import BurgersHuxley

import spectral_gmam as sg
from spectral_gmam._spectral.fftw import Planned

SQUARE_BARRIER = 0.2665211


def step_time(images: int, steps: int) -> float:
    """Return the median time of one plain relaxation step on 256 points."""
    stamps: list[float] = []
    options: dict[str, Any] = {
        "step": 5e-3,
        "images": images,
        "max_iterations": steps,
        "strict": False,
    }
    sg.solve(BurgersHuxley(), callback=lambda _: stamps.append(time.perf_counter()), **options)
    return float(np.median(np.diff(stamps)))


def transform_time(images: int, steps: int) -> float:
    """Return the time that one step spends inside FFTW, when it runs nothing else."""
    plans: list[Any] = []
    counts: list[int] = []
    execute = Planned.execute

    def noting(self: Planned, batch: tuple[int, ...], fresh: bool = False) -> np.ndarray:
        plans.append(self._plans[batch])
        return execute(self, batch, fresh)

    with mock.patch.object(Planned, "execute", noting):
        sg.solve(
            BurgersHuxley(),
            step=5e-3,
            images=images,
            max_iterations=3,
            strict=False,
            callback=lambda _: counts.append(len(plans)),
        )
    needed = plans[counts[-2] : counts[-1]]
    for plan in needed:
        plan.input_array[...] = 0
    return float(
        np.median([seconds(lambda: [plan.execute() for plan in needed]) for _ in range(steps)])
    )


def peak_bytes(images: int) -> int:
    tracemalloc.start()
    step_time(images, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def steps() -> Iterator[Row]:
    step, transforms, larger = np.median(
        [(step_time(100, 100), transform_time(100, 100), step_time(1000, 12)) for _ in range(7)],
        axis=0,
    )
    measured = f"{step / transforms:.1f}× ({1e3 * step:.2f} ms)"
    yield Row("One relaxation step at 100 × 256, over its FFTs", measured)
    memory = peak_bytes(1000) / peak_bytes(100)
    measured = f"{larger / step:.1f}× the time, {memory:.1f}× the memory"
    yield Row("Ten times the images, per step", measured)


def points() -> Iterator[Row]:
    small, large = side_by_side(
        *(lambda n=n: sg.solve(BurgersHuxley(basis=sg.Fourier(n))) for n in (256, 4096))
    )
    peak = in_fresh_process("sg.solve(BurgersHuxley(basis=sg.Fourier(4096)))")[1]
    measured = f"{large / small:.1f}× the time, {peak:.2f} GB"
    yield Row("Burgers-Huxley at 4,096 points over 256", measured)


def dimensions() -> Iterator[Row]:
    unit = plain_history(plain.burgers_huxley())[-1, 0]
    for name, size, count in (("64²", 64, 2), ("256²", 256, 2), ("32³", 32, 3)):
        elapsed, peak, action = in_fresh_process(
            f"sg.solve(AllenCahn(basis={' * '.join([f'sg.Cosine({size})'] * count)}))"
        )
        error = abs(action / SQUARE_BARRIER - 1)
        measured = f"{elapsed / unit:.2f}× the plain Burgers-Huxley ({elapsed:.1f} s), "
        measured += f"{peak:.2f} GB, {error:.0e} off"
        yield Row(f"A flat wall of Allen-Cahn on {name} points", measured)


def sweeps() -> Iterator[Row]:
    for name, (problem, _) in SPDES.items():
        alphas = problem().alpha * np.linspace(0.5, 2, 25)
        cold, warm = side_by_side(
            lambda problem=problem, alphas=alphas: [sg.solve(problem(alpha)) for alpha in alphas],
            partial(sg.sweep, problem(), alpha=alphas),
            repeats=3,
        )
        case = f"{name} over 25 values of α: a sweep against separate solves"
        yield Row(case, f"{cold / warm:.1f}× ({warm:.1f} s)")

    sweep = partial(sg.sweep, BurgersHuxley(), alpha=np.linspace(0.1, 0.5, 49))
    with ProcessPoolExecutor(1) as one, ProcessPoolExecutor(2) as two:
        for pool in (one, two):
            sweep(alpha=[0.1, 0.2], executor=pool)
        single, double = side_by_side(*(partial(sweep, executor=p) for p in (one, two)), repeats=3)
    case = "Burgers-Huxley over 49 values of α: two workers against one"
    yield Row(case, f"{single / double:.2f}×")


DROPLETS = {
    "A droplet on 128² points": "sg.solve(Nucleation(1, 0.2, (r := sg.Fourier(128, (0, 26))) * r))",
    "A droplet on 64³ points, to 1e-4": (
        "sg.solve(Nucleation(1, 0.2, (r := sg.Fourier(64, (0, 26))) * r * r), tol=1e-4)"
    ),
}
TASKS = {
    "`BurgersHuxley(kappa=0.002)`": "sg.solve(BurgersHuxley(kappa=0.002))",
    "`ReactionDiffusion(cells=25)`": "sg.solve(ReactionDiffusion(cells=25))",
    "`ReactionDiffusion(cells=100)`": "sg.solve(ReactionDiffusion(cells=100))",
    "`RayleighBenard()`": "sg.solve(RayleighBenard())",
    "The KdV wave with its prefactor": (
        "sg.instanton(m := KortewegDeVries(), lambda u: m.basis.at(u, 0), 8.39125, duration=1, "
        "prefactor=True)"
    ),
    "The vortex on 128² points": (
        "sg.instanton(m := NavierStokes(), lambda w: m.basis.at(w, pi, pi), 10, duration=1)"
    ),
    "Burgers-Huxley with its waiting time": "sg.rate(m := BurgersHuxley(), sg.solve(m))",
}


def _described(unit: float, elapsed: float, peak: float, action: float) -> str:
    relative = f"{elapsed / unit:.2f}× the plain Burgers-Huxley ({elapsed:.1f} s)"
    return f"{relative}, {peak:.2f} GB, action {action:.7g}"


def tasks() -> Iterator[Row]:
    unit = plain_history(plain.burgers_huxley())[-1, 0]
    for name, expression in TASKS.items():
        yield Row(name, _described(unit, *in_fresh_process(expression)))


def droplets() -> Iterator[Row]:
    unit = plain_history(plain.burgers_huxley())[-1, 0]
    for (name, expression), repeats in zip(DROPLETS.items(), (5, 1), strict=True):
        runs = [[in_fresh_process(expression, n) for n in (1, 2)] for _ in range(repeats)]
        one, two = np.median(runs, axis=0)
        yield Row(name, _described(unit, *one))
        yield Row("The same on two threads", f"{one[0] / two[0]:.2f}× as fast")
    smaller = next(iter(DROPLETS.values()))
    with busy_cores():
        one, two = np.median([[in_fresh_process(smaller, n) for n in (1, 2)] for _ in range(5)], 0)
    case = "The smaller droplet on two threads, while other work keeps all cores busy"
    yield Row(case, f"{one[0] / two[0]:.2f}× as fast")
