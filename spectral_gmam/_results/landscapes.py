"""Pictures of the quasipotential."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._errors import ProblemError
from . import panels

_BANDS = 14
# Walls rise steeply, so the colours end at this many times the highest pass, if there is one.
_ABOVE_THE_PASSES = 3


def draw(landscape: xr.Dataset, ax: Axes, path: xr.Dataset | None) -> None:
    """Draw a curve or contours. Of three axes, the last is cut where the start is nearest."""
    values = landscape.quasipotential.squeeze()
    if values.ndim == 3:
        cut = values.dims[-1]
        values = values.isel({cut: int(np.nanargmin(values.min(values.dims[:2])))})
        ax.set_title(f"{cut} = {float(values[cut]):.3g}")
    names = [str(name) for name in values.dims]
    if not names:
        raise ProblemError("A landscape of one point has no picture.")
    if len(names) == 1:
        ax.plot(values[names[0]], values, color="k")
        ax.set(xlabel=names[0], ylabel="quasipotential V")
        if landscape.fixed_point_phi.size == landscape.sizes["fixed_point"]:
            for place, action, index in zip(
                landscape.fixed_point_phi.values.ravel(),
                landscape.fixed_point_action.values,
                landscape.fixed_point_index.values,
                strict=True,
            ):
                ax.plot(place, action, "s" if index else "o", color="w" if index else "k", mec="k")
        return
    passes = [
        float(v) for name in ("fixed_point", "cycle") for v in landscape.get(f"{name}_action", [])
    ]
    top = min(float(values.max()), _ABOVE_THE_PASSES * max(passes) or np.inf)
    grid = (values[names[0]], values[names[1]], values.T)
    levels = MaxNLocator(_BANDS).tick_values(0, top)
    extend = "max" if values.max() > levels[-1] else "neither"
    bands = ax.contourf(*grid[:2], grid[2].clip(0), levels, cmap="Blues", extend=extend)
    ax.contour(*grid, levels[1:], colors="w", linewidths=0.4)
    ax.figure.colorbar(bands, ax=ax, label="quasipotential V")
    box = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    panels.limits(landscape, ax, names)
    if path is not None:
        panels.plane(path, ax, names, None, {"color": "C1", "linewidth": 1.2})
    ax.set(xlabel=panels.typeset(names[0]), ylabel=panels.typeset(names[1]), **box)
