"""The default solve against other ways to the same answer."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import plain
import ritz
from measuring import Row, seconds, side_by_side
from spectral_gmam.problems import AllenCahnCahnHilliard, BurgersHuxley, Egger, MaierStein

import spectral_gmam as sg

SPDES = {
    "Burgers-Huxley": (BurgersHuxley, plain.burgers_huxley),
    "Allen-Cahn/Cahn-Hilliard": (AllenCahnCahnHilliard, plain.allen_cahn_cahn_hilliard),
}
LBFGS_SECONDS = 60


def plain_history(equation: plain.Equation) -> np.ndarray:
    """Return rows (time, action). Measuring the action is not charged to the scheme."""
    history, spent, began = [], 0.0, time.perf_counter()
    for count, path in enumerate(plain.four_step_scheme(equation), 1):
        if count % 20 == 0:
            spent += time.perf_counter() - began
            history.append((spent, plain.midpoint_action(equation, path)[0]))
            began = time.perf_counter()
    return np.array(history)


def spdes(output: Path) -> Iterator[Row]:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, (name, (problem, equation)) in zip(axes, SPDES.items(), strict=True):
        truth = float(sg.solve(problem(), tol=1e-9).action)

        def solve(tol: float, problem: type = problem) -> float:
            return float(sg.solve(problem(), tol=tol).action)

        ours, histories = [], []
        for _ in range(3):
            histories.append(plain_history(equation()))
            ours += [seconds(partial(solve, 1e-5)) for _ in range(3)]
        theirs, off = np.median([h[-1, 0] for h in histories]), histories[0][-1, 1] / truth - 1
        ratio, error = theirs / np.median(ours), abs(solve(1e-5) / truth - 1)
        measured = f"{ratio:.1f}× ({np.median(ours):.2f} s, {error:.0e} off; "
        measured += f"plain: {theirs:.1f} s, {off:.1%} off)"
        yield Row(f"{name} to 1e-5, against the plain scheme", measured)

        tolerances = 10.0 ** -np.arange(2, 8)
        times = side_by_side(*(partial(solve, tol) for tol in tolerances), repeats=3)
        lbfgs = plain.lbfgs_history(equation(), truth * (1 + 1e-3), LBFGS_SECONDS)
        ratio, off = lbfgs[-1, 0] / times[1], lbfgs[-1, 1] / truth - 1
        measured = f"{'over ' * int(off > 1e-3)}{ratio:.0f}× ({times[1]:.2f} s; "
        measured += f"L-BFGS-B: {lbfgs[-1, 0]:.0f} s, {off:.2%} off)"
        yield Row(f"{name} to 1e-3, against L-BFGS-B", measured)

        ax.loglog(
            times,
            [abs(solve(tol) / truth - 1) for tol in tolerances],
            "o",
            color="C1",
            label="sg.solve, tol from 1e-2 to 1e-7",
        )
        ax.loglog(
            histories[0][:, 0],
            np.abs(histories[0][:, 1] / truth - 1),
            label="plain four-step scheme",
        )
        ax.loglog(
            lbfgs[:, 0],
            np.abs(np.minimum.accumulate(lbfgs[:, 1]) / truth - 1),
            color="k",
            linestyle="--",
            label="SciPy L-BFGS-B",
        )
        ax.set(title=name, xlabel="seconds", xlim=(0.02, None), ylim=(1e-11, 100))
    axes[0].set_ylabel("relative error of the action")
    axes[1].legend(loc="lower right", fontsize="small")
    figure.savefig(output / "error_against_time.png", dpi=110)


def pyritz() -> Iterator[Row]:
    """PyRitz is told the lowest degree that will do, and the action at which it may stop.

    Both begin on the straight line, and neither looks for other routes.
    """
    cases = [
        ("Maier-Stein to the saddle at 1e-9", MaierStein, ritz.maier_stein, "minus", (0, 0), 1e-9),
        ("Egger, zonal to saddle at 1e-6", Egger, ritz.egger, "zonal", (2.8, 1.35, 2.4), 1e-6),
    ]
    for case, problem, drift, name, guess, tol in cases:
        start, saddle = (sg.fixed_point(problem(), state).phi.values for state in (name, guess))
        truth = float(sg.solve(problem(), start, saddle, tol=1e-11).action)
        goal = truth * (1 + tol)
        degree = next(
            n for n in range(8, 100, 2) if ritz.minimum(drift, start, saddle, n, goal) <= goal
        )

        def solve(
            problem: type = problem, ends: tuple = (start, saddle), tol: float = tol
        ) -> float:
            return float(sg.solve(problem(), *ends, initial=list(ends), tol=tol).action)

        ours, theirs = side_by_side(
            solve, partial(ritz.minimum, drift, start, saddle, degree, goal), repeats=15
        )
        measured = (
            f"{theirs / ours:.1f}× ({1e3 * ours:.0f} ms; degree {degree}: {1e3 * theirs:.0f} ms)"
        )
        yield Row(f"{case}, against PyRitz", f"{measured}; {abs(solve() / truth - 1):.0e} off")
