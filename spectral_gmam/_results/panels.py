"""Single plots, each on given axes."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import LogLocator

from .._discretization.model import Model
from .._discretization.states import unpadded
from .._errors import ProblemError, unknown_name

_MARKERS = "os^"
_PHASE = "arg "
_GREEK = {"phi": "φ", "psi": "ψ", "rho": "ρ", "omega": "ω", "theta": "θ"}
_FLOW_COLOURS = LinearSegmentedColormap.from_list("flow", ["#8fb4d6", "#f7fbff"])


def axes_or_new(ax: Axes | None) -> Axes:
    return ax if ax is not None else plt.subplots(layout="constrained")[1]


def single_path(result: xr.Dataset) -> xr.Dataset:
    if "action_density" not in result or result.action_density.dims != ("s",):
        raise ProblemError("This picture needs one path. Select it first, as in .isel(route=0).")
    return result


def fixed_points(path: xr.Dataset) -> Iterator[xr.Dataset]:
    for number in np.flatnonzero(np.isfinite(path.fixed_point_s.values)):
        yield path.isel(fixed_point=number)


def saddle_places(path: xr.Dataset) -> list[float]:
    return [float(point.fixed_point_s) for point in fixed_points(path) if point.fixed_point_index]


def component_names(result: xr.Dataset) -> list[Any]:
    """Return the names, or [None] for a single unnamed field."""
    return [str(name) for name in result.component.values] if "component" in result.dims else [None]


def typeset(name: str | None) -> str:
    """Write a name such as "phi1" as a formula would."""
    found = re.fullmatch(r"([a-z]+)(\d*)", name or "phi")
    if not (found and found[1] in _GREEK):
        return name or ""
    return _GREEK[found[1]] + found[2].translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def chosen(result: xr.Dataset, name: str | None) -> xr.DataArray:
    """Return one component of the state, by default the first."""
    names = component_names(result)
    if name is not None and name not in names:
        raise unknown_name("component", name, filter(None, names))
    return unpadded(result.phi if names == [None] else result.phi.sel(component=name or names[0]))


def real_valued(result: xr.Dataset) -> xr.Dataset:
    """Replace each complex component by modulus and phase, or without a basis, its two parts."""
    if "phi" not in result or result.phi.dtype.kind != "c":
        return result
    spatial = "x" in result.dims
    names = [name or "φ" for name in component_names(result)]
    forms = (
        (("|{}|", np.abs), (_PHASE + "{}", np.angle))
        if spatial
        else (("Re {}", np.real), ("Im {}", np.imag))
    )
    states = {}
    for key in {"phi", "fixed_point_phi", "cycle_phi"} & set(result):
        values = (
            result[key] if "component" in result.dims else result[key].expand_dims("component", -1)
        )
        parts = [
            xr.apply_ufunc(part, values.isel(component=i, drop=True))
            for i in range(len(names))
            for _, part in forms
        ]
        states[key] = xr.concat(parts, "component").transpose(*values.dims)
    labels = [form.format(name) for name in names for form, _ in forms]
    return (
        result.drop_dims("component", errors="ignore")
        .assign(states)
        .assign_coords(component=labels)
    )


def is_timed(path: xr.Dataset) -> bool:
    """Tell whether the images are equally spaced in time, which then labels them best."""
    return (
        "time" in path
        and path.time.dims == ("s",)
        and np.allclose(path.time, path.s * path.time[-1])
        and bool(path.time[-1])
    )


def along(path: xr.Dataset) -> tuple[xr.DataArray, str]:
    """Return the coordinate of the images, with its label."""
    return (path.time, "time t") if is_timed(path) else (path.s, "distance along the path, s")


def moment(path: xr.Dataset, place: float) -> str:
    return f"t = {place * float(path.time[-1]):.3g}" if is_timed(path) else f"s = {place:.2f}"


def colours(values: xr.DataArray, name: str | None) -> dict[str, Any]:
    """Return a colour scale that is centred on zero if the values take both signs."""
    if name and name.startswith(_PHASE):
        return {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
    low, high = float(values.min()), float(values.max())
    if min(-low, high) > 0.1 * (high - low):
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def density(result: xr.Dataset, ax: Axes, style: dict[str, Any]) -> Axes:
    places, label = along(single_path(result))
    span = float(places[-1]) if is_timed(result) else 1.0
    ax.plot(places, result.action_density / span, **style)
    ax.set(xlabel=label, ylabel=f"action density dS/d{label[-1]}", xlim=(0, span))
    return ax


def field(result: xr.Dataset, ax: Axes, component: str | None) -> Axes:
    result = real_valued(single_path(result))
    values, name = chosen(result, component), component or component_names(result)[0]
    if set(values.dims) != {"s", "x"}:
        raise ProblemError("plot_field needs one spatial dimension. Use plot() for any result.")
    (places, label), scale = along(result), colours(values, name)
    # A phase jumps by 2π, and must not be blended across that.
    shading: Any = "nearest" if scale["cmap"] == "twilight" else "gouraud"
    mesh = ax.pcolormesh(
        values.x, places, values.transpose("s", "x"), rasterized=True, shading=shading, **scale
    )
    ax.figure.colorbar(mesh, ax=ax).ax.set_title(typeset(name))
    for place in saddle_places(result):
        ax.axhline(place, color="k", linestyle="--", linewidth=1)
    ax.set(xlabel="x", ylabel=label, ylim=(0, float(places[-1])))
    return ax


def curves(path: xr.Dataset, ax: Axes) -> Axes:
    """Draw every component along the path. A single one is straight in s, so it gets the time."""
    names, (places, label) = component_names(path), along(path)
    if len(names) == 1 and not is_timed(path) and np.isfinite(path.time).all():
        # The images beside a fixed point are a long wait away.
        inner = ~np.isin(path.s, path.fixed_point_s)
        steps = np.diff(path.time, prepend=0)
        times = np.cumsum(
            np.where(inner & np.roll(inner, 1), steps, np.minimum(steps, 5 * np.median(steps)))
        )
        ax.plot(times, chosen(path, None), color="C1")
        for point in fixed_points(path):
            ax.axhline(
                point.fixed_point_phi.item(),
                color="k",
                linestyle="--" if point.fixed_point_index else ":",
                linewidth=1,
            )
        ax.set(xlabel="time t, with the waits cut short", ylabel=names[0] or "φ")
        return ax
    for name in names:
        ax.plot(places, chosen(path, name), label=typeset(name))
    for place in saddle_places(path):
        ax.axvline(place, color="k", linestyle="--", linewidth=1)
    if 1 < len(names) <= 8:
        ax.legend(ncols=2, fontsize="small")
    ax.set(xlabel=label, ylabel="φ", xlim=(0, float(places[-1])))
    return ax


def plane(
    result: xr.Dataset,
    ax: Axes,
    components: Sequence[str] | None,
    problem: Any,
    style: dict[str, Any],
) -> Axes:
    result = real_valued(result)
    names = list(components or component_names(single_path(result))[:2])
    if len(names) != 2 or "x" in result.phi.dims:
        raise ProblemError(
            "plot_plane needs two components and no basis. Use plot() for any result."
        )
    ax.plot(*(chosen(result, name) for name in names), **{"linewidth": 2, "zorder": 3, **style})
    limits(result, ax, names)
    ax.set(xlabel=typeset(names[0]), ylabel=typeset(names[1]))
    if problem is not None:
        _flow(problem, ax, names)
    return ax


def limits(result: xr.Dataset, ax: Axes, names: list[str]) -> None:
    """Mark the fixed points and cycles of a result in the plane of two components."""
    for number in range(result.sizes.get("cycle", 0)):
        cycle = result.isel(cycle=number)
        ax.plot(
            *cycle.cycle_phi.sel(component=names).T,
            "k--" if cycle.cycle_index else "k",
            zorder=3.5,
            lw=1.2,
        )
    for number in range(result.sizes.get("fixed_point", 0)):
        point = result.isel(fixed_point=number)
        if np.isfinite(index := float(point.fixed_point_index)):
            style: dict[str, Any] = {
                "color": "w" if index else "k",
                "mec": "k",
                "ms": 7,
                "zorder": 4,
            }
            ax.plot(
                *point.fixed_point_phi.sel(component=names), _MARKERS[min(int(index), 2)], **style
            )


def _flow(problem: Any, ax: Axes, names: list[str]) -> None:
    """Fill the axes, a little widened, with streamlines shaded by their speed."""
    model = Model(problem).as_declared
    if sorted(model.trace.names or ()) != sorted(names) or model.full:
        raise ProblemError(
            "The flow can be drawn only for a problem with just these two components."
        )
    order = [names.index(name) for name in model.trace.names or ()]
    boxes = np.array([ax.dataLim.intervalx, ax.dataLim.intervaly])
    halves = 0.62 * np.maximum(np.ptp(boxes, axis=1), 0.6 * np.ptp(boxes, axis=1).max())
    x, y = (
        np.linspace(middle - half, middle + half, 120)
        for middle, half in zip(boxes.mean(axis=1), halves, strict=True)
    )
    points, system = np.stack(np.meshgrid(x, y), axis=-1)[..., order], model.system(())
    with np.errstate(all="ignore"):
        drift = system.modes(system.drift(system.vectors(points.reshape(-1, 2)))).reshape(
            points.shape
        )[..., order]
    speed = np.hypot(*drift.transpose(2, 0, 1))
    scale = LogNorm(*np.nanpercentile(speed, [1, 99]))
    shading = ax.pcolormesh(x, y, speed, norm=scale, cmap=_FLOW_COLOURS, zorder=0, rasterized=True)
    bar = ax.figure.colorbar(shading, ax=ax, ticks=LogLocator(subs=(1, 3)), format="%g")
    bar.minorticks_off()
    bar.ax.set_title("|drift|", fontsize="medium")
    ax.streamplot(
        x, y, drift[..., 0], drift[..., 1], color="0.45", linewidth=0.5, arrowsize=0.7, zorder=1
    )
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])


def snapshot(values: xr.DataArray, ax: Axes, scale: dict[str, Any]) -> Any:
    """Draw one state in two dimensions."""
    ax.set(
        aspect=1 if 0.2 < np.ptp(values.x.values) / np.ptp(values.y.values) < 5 else "auto",
        xlabel="x",
    )
    return ax.pcolormesh(
        values.x, values.y, values.transpose("y", "x"), rasterized=True, shading="gouraud", **scale
    )
