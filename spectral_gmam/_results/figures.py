"""Whole figures, one for each kind of result."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import animation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ProblemError
from . import landscapes, panels
from .files import File, check_writable, write_atomically
from .provenance import recorded

_SNAPSHOTS = 7
_MOST_SAMPLES = 20
# The range of V/ε over which a waiting time is drawn.
_EXPONENTS = (2, 12)
_STRING_STYLE: dict[str, Any] = {
    "color": "k",
    "linestyle": "--",
    "linewidth": 1.2,
    "zorder": 3.5,
    "label": "string",
}


def overview(
    result: xr.Dataset,
    problem: Any,
    string: xr.Dataset | None,
    path: xr.Dataset | None,
    samples: Sequence[xr.Dataset],
) -> Figure:
    title, kind = (recorded(result)[key] for key in ("problem", "kind"))
    result = panels.real_valued(result)
    if kind == "landscape":
        figure, (ax,) = _row(1)
        landscapes.draw(result, ax, path)
    elif kind == "rate":
        figure, (ax,) = _row(1)
        _waiting_times(result, ax, samples)
    elif "phi" not in result:
        raise ProblemError("There is nothing to draw: this result holds no states.")
    elif kind == "cycle" and _in_plane(result):
        figure, (ax,) = _row(1)
        panels.plane(result, ax, panels.component_names(result), problem, {"color": "k"})
        title += f": period {float(result.period):.6g}"
    elif "s" not in result.dims:
        figure = _states(result)
    elif "route" in result.dims:
        figure = _routes(result, problem)
    elif result.action.ndim:
        figure = _sweep(result)
    else:
        figure = _snapshots(result) if "y" in result.dims else _path(result, problem, string)
        verdict = (
            f"± {float(result.action_error):.0e}"
            if result.converged
            else f"({result.status.item()})"
        )
        title += f": action {float(result.action):.7g} {verdict}"
    figure.suptitle(title)
    return figure


def _row(count: int) -> tuple[Figure, Any]:
    figure, axes = plt.subplots(
        1, count, figsize=(1 + 4.4 * count, 4), layout="constrained", squeeze=False
    )
    return figure, axes[0]


def _in_plane(result: xr.Dataset) -> bool:
    return "x" not in result.dims and len(panels.component_names(result)) == 2


def _path(path: xr.Dataset, problem: Any, string: xr.Dataset | None) -> Figure:
    names = panels.component_names(path) if "x" in path.dims else [None]
    figure, axes = _row(len(names) + 1)
    label = "string" if recorded(path)["kind"] == "string" else "minimizer"
    if "x" in path.dims:
        for name, ax in zip(names, axes, strict=False):
            panels.field(path, ax, name)
    elif _in_plane(path):
        if string is not None:
            panels.plane(string, axes[0], None, None, _STRING_STYLE)
        panels.plane(path, axes[0], None, problem, {"color": "C1", "label": label})
    else:
        panels.curves(path, axes[0])
    panels.density(path, axes[-1], {"color": "C1", "label": label})
    if string is not None:
        panels.density(string, axes[-1], _STRING_STYLE).legend()
    return figure


def _section(result: xr.Dataset, name: str | None) -> xr.DataArray:
    """Return a component, in three dimensions on the plane where it varies most."""
    values = panels.chosen(result, name)
    if "z" not in values.dims:
        return values
    flattest = min("zyx", key=lambda axis: float(values.std(axis).mean()))
    middle = values.isel({flattest: values.sizes[flattest] // 2}, drop=True)
    kept = [axis for axis in "xyz" if axis != flattest]
    renamed = middle.rename({old: new for old, new in zip(kept, "xy", strict=True) if old != new})
    return renamed.assign_attrs(axes=kept)


def _snapshots(path: xr.Dataset) -> Figure:
    names, saddles = panels.component_names(path), panels.saddle_places(path)
    places = np.linspace(0, 1, _SNAPSHOTS)
    if saddles and 0 < saddles[0] < 1:
        places = np.interp(places, [0, 0.5, 1], [0, saddles[0], 1])
    figure = plt.figure(figsize=(13, 2.4 + 2.1 * len(names)), layout="constrained")
    grid = figure.add_gridspec(len(names) + 1, _SNAPSHOTS)
    for row, name in enumerate(names):
        values, axes = (
            _section(path, name),
            [figure.add_subplot(grid[row, i]) for i in range(_SNAPSHOTS)],
        )
        labels = values.attrs.get("axes", "xy")
        for ax, place in zip(axes, places, strict=True):
            mesh = panels.snapshot(
                values.sel(s=place, method="nearest"), ax, panels.colours(values, name)
            )
            ax.set(
                title=panels.moment(path, place)
                + " (saddle)" * bool(np.isclose(place, saddles).any()),
                xlabel=labels[0],
            )
            ax.tick_params(labelleft=ax is axes[0])
        axes[0].set_ylabel(labels[1])
        figure.colorbar(mesh, ax=axes, label=panels.typeset(name), shrink=0.8, pad=0.01, aspect=12)
    panels.density(path, figure.add_subplot(grid[-1, :]), {"color": "C1"})
    return figure


def _routes(routes: xr.Dataset, problem: Any) -> Figure:
    figure, axes = _row(1 + _in_plane(routes))
    count = routes.sizes["route"]
    for index in range(count):
        route = routes.isel(route=index)
        label = f"{route.start.item()} → {route.end.item()}: {float(route.action):.6g}"
        style = {"color": f"C{index}", "label": label, "linestyle": ("-", "--")[index % 2]}
        panels.density(route, axes[-1], style)
        if _in_plane(routes):
            panels.plane(route, axes[0], None, problem if index == count - 1 else None, style)
    axes[-1].legend(fontsize="small")
    return figure


def _sweep(sweep: xr.Dataset) -> Figure:
    if sweep.action.ndim > 2:
        raise ProblemError(
            "Select values for all but one or two parameters, with .sel, to draw them."
        )
    figure, (ax,) = _row(1)
    action = sweep.action.where(sweep.converged)
    action = action.sortby("value") if "value" in action.dims else action
    action.plot.line(ax=ax, x=action.dims[-1], marker="o", markersize=4)
    return figure


def _waiting_times(law: xr.Dataset, ax: Axes, samples: Sequence[xr.Dataset]) -> None:
    action, inverses = (
        float(law.action),
        [1 / recorded(run)["settings"]["epsilon"] for run in samples],
    )
    span = (0.8 * min(inverses), 1.2 * max(inverses)) if inverses else np.divide(_EXPONENTS, action)
    inverse = xr.DataArray(np.linspace(span[0], span[1]), dims="inverse")
    names = (
        ("term_prefactor", "term_power", "term_action")
        if "term" in law.dims
        else ("prefactor", "epsilon_power", "action")
    )
    size, power, exponent = (law[name] for name in names)
    times = size * inverse**-power * np.exp(exponent * inverse)
    factor = f"·ε^{float(law.epsilon_power):g}" * bool(law.epsilon_power)
    label = f"{float(law.prefactor):.4g}{factor}·exp({action:.4g}/ε)" + " + …" * (size.size > 1)
    ax.semilogy(inverse, times.sum(set(times.dims) - {"inverse"}), color="C1", label=label)
    for number, run in enumerate(samples):
        if "passage_time" not in run:
            raise ProblemError("samples must come from sg.simulate with `until`.")
        # Waiting times are exponential, so their mean is the time watched per arrival.
        count = max(1, int(run.passage_time.count()))
        mean = float(run.passage_time.fillna(run.time[-1]).sum()) / count
        style: dict[str, Any] = {"fmt": "o", "color": "C0", "label": None if number else "sampled"}
        ax.errorbar(inverses[number], mean, mean / count**0.5, **style)
    ax.set(xlabel="1/ε", ylabel="mean waiting time")
    ax.legend()


def _states(result: xr.Dataset) -> Figure:
    """Draw a fixed point, or sample paths."""
    names = panels.component_names(result)
    if "x" not in result.dims and "time" not in result.dims:
        figure, (ax,) = _row(1)
        ax.bar([name or "φ" for name in names], np.atleast_1d(result.phi))
        return figure
    figure, axes = _row(min(len(names), 4))
    for name, ax in zip(names, axes, strict=False):
        values = _section(result, name).rename(name or "φ").assign_attrs(long_name=name or "φ")
        if "x" in values.dims:
            last = {"time": -1} if "y" in values.dims else {}
            values.isel({"sample": 0, **last}, missing_dims="ignore").transpose(..., "x").plot(
                ax=ax
            )
        else:
            few = values.isel(sample=slice(_MOST_SAMPLES), missing_dims="ignore")
            few.plot.line(ax=ax, x="time", add_legend=False, linewidth=0.7)
    return figure


def animate(path: xr.Dataset, file: File, frames: int, fps: int) -> None:
    target = check_writable(file)
    if "x" not in panels.single_path(path).dims:
        raise ProblemError("Only a path in space can be animated. Use plot() for this one.")
    writer = {".gif": "pillow", ".mp4": "ffmpeg"}.get(target.suffix.lower())
    if writer is None or not animation.writers.is_available(writer):
        raise ProblemError(f"Cannot write {target.name}. Name a .gif, or install ffmpeg for .mp4.")
    path = panels.real_valued(path)
    fields = {name: _section(path, name) for name in panels.component_names(path)}
    figure, axes = _row(len(fields))

    def draw(place: float) -> list[Any]:
        for ax, (name, values) in zip(axes, fields.items(), strict=True):
            ax.clear()
            state, scale = values.sel(s=place, method="nearest"), panels.colours(values, name)
            if "y" in state.dims:
                panels.snapshot(state, ax, scale)
            else:
                margin = 0.05 * (scale["vmax"] - scale["vmin"])
                ax.plot(state.x, state)
                ax.set(xlabel="x", ylim=(scale["vmin"] - margin, scale["vmax"] + margin))
            ax.set_title(f"{name or 'φ'} at s = {place:.2f}")
        return []

    film = animation.FuncAnimation(figure, draw, np.linspace(0, 1, frames))
    try:
        write_atomically(target, lambda temporary: film.save(temporary, writer, fps, dpi=80))
    finally:
        plt.close(figure)
