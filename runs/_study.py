"""The flags and the output folder that all run scripts share."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import spectral_gmam as sg

FORWARD: dict[str, Any] = {"color": "C1"}
BACKWARD: dict[str, Any] = {"color": "C0"}
STRING: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 1.2, "zorder": 3.5}


class Study:
    """Reads one flag for each of a problem's parameters, and one for each of ``extra``."""

    def __init__(self, description: str | None, default: Any, **extra: Any) -> None:
        parser = argparse.ArgumentParser(description=description)
        names = [field.name for field in dataclasses.fields(default) if field.name != "basis"]
        flags = {name: getattr(default, name) for name in names} | extra
        has_basis = "basis" in default.__dataclass_fields__
        if has_basis:
            flags["points"] = default.basis.shape[0]
        for name, value in ({"tol": 1e-5, "output": Path("output")} | flags).items():
            parser.add_argument(
                f"--{name}", type=type(value), default=value, help=f"default: {value}"
            )
        self.options = options = parser.parse_args()
        changes = {name: getattr(options, name) for name in names}
        if has_basis:
            changes["basis"] = resized(default.basis, options.points)
        self.problem = dataclasses.replace(default, **changes)
        self.name = Path(sys.argv[0]).stem
        options.output.mkdir(parents=True, exist_ok=True)
        plt.switch_backend("agg")

    def solve(self, *ends: Any, label: str = "", **options: Any) -> xr.Dataset:
        """Solve, print the action and save the path."""
        return self.report(sg.solve(self.problem, *ends, tol=self.options.tol, **options), label)

    def report(self, path: xr.Dataset, label: str = "") -> xr.Dataset:
        title = f"{self.name} {label}".strip()
        print(f"{title}: action {float(path.action):.7g} ± {float(path.action_error):.0e}")
        return self.keep(path, label)

    def both_ways(self) -> tuple[xr.Dataset, xr.Dataset]:
        first, second = self.problem.states()
        return self.solve(first, second), self.solve(second, first, label="backward")

    def keep(self, result: xr.Dataset, label: str) -> xr.Dataset:
        sg.save(result, self._file(label, "nc"))
        return result

    def draw(self, figure: Figure, label: str = "") -> None:
        figure.savefig(self._file(label, "png"), dpi=100)
        print(f"  wrote {self._file(label, 'png')}")
        plt.close(figure)

    def compare(self, *components: str) -> None:
        """Draw the minimizers of both directions beside the string, with their action densities."""
        (figure, (plane, density)), names = panels(2), list(self.problem.states())
        strings = [sg.string(self.problem, *ends) for ends in (names, names[::-1])]
        strings[0].gmam.plot_plane(components, ax=plane, label="string", **STRING)
        rows = zip(
            self.both_ways(), strings, (names, names[::-1]), (FORWARD, BACKWARD), strict=True
        )
        for path, string, ends, style in rows:
            label, flow = " → ".join(ends), None if components or style is FORWARD else self.problem
            path.gmam.plot_plane(components, ax=plane, problem=flow, label=label, **style)
            path.gmam.plot_density(ax=density, label=label, **style)
            string.gmam.plot_density(ax=density, label=f"{label}, string", **STRING | style)
        plane.legend(loc="upper left", fontsize="small")
        density.legend(loc="upper right", fontsize="small")
        self.draw(figure)

    def _file(self, label: str, suffix: str) -> Path:
        return self.options.output / f"{self.name}{label and '_'}{label}.{suffix}"


def resized(basis: sg.Basis, points: int) -> sg.Basis:
    """Return a built-in problem's basis, whose axes are alike, in another size."""
    return np.prod([dataclasses.replace(axis, n=points) for axis in basis._axes])


def panels(columns: int, rows: int = 1) -> tuple[Figure, Any]:
    return plt.subplots(rows, columns, figsize=(4.9 * columns, 3.8 * rows), layout="constrained")
