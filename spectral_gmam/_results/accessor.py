"""``result.gmam``: pictures and a summary that need nothing but the result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from . import summaries
from .files import File

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("gmam")
class Pictures:
    """Plots of a result, also of one loaded from a file. Matplotlib is imported on first use."""

    def __init__(self, result: xr.Dataset) -> None:
        # The pictures know the axes as x, y and z.
        names = zip(result.attrs.get("axes", "").split(), "xyz", strict=False)
        self._result = result.rename({own: usual for own, usual in names if own in result.dims})

    def plot(
        self,
        *,
        problem: Any = None,
        string: xr.Dataset | None = None,
        path: xr.Dataset | None = None,
        samples: xr.Dataset | Sequence[xr.Dataset] = (),
    ) -> Figure:
        """Draw an overview of any result, and return the figure.

        Parameters
        ----------
        problem : Problem, optional
            Puts its flow behind a path with two components.
        string : xarray.Dataset, optional
            A result of `string`, to be drawn for comparison.
        path : xarray.Dataset, optional
            A path, to be drawn on top of a landscape.
        samples : xarray.Dataset or sequence of such, optional
            Results of `simulate` with ``until``, to be drawn on top of a rate.
        """
        from . import figures

        runs = [samples] if isinstance(samples, xr.Dataset) else samples
        return figures.overview(self._result, problem, string, path, runs)

    def summary(self) -> str:
        """Return a few lines on the action, its error, the passes and the status."""
        return summaries.summary(self._result)

    def __repr__(self) -> str:
        return self.summary()

    def plot_plane(
        self,
        components: Sequence[str] | None = None,
        *,
        ax: Axes | None = None,
        problem: Any = None,
        **style: Any,
    ) -> Axes:
        """Draw a path in the plane of two components, with its fixed points.

        Circles are stable, squares are saddles, and triangles have a higher index. A cycle is
        dashed if it is unstable. ``problem`` puts the flow behind, and ``style`` goes to
        ``Axes.plot``.
        """
        from . import panels

        return panels.plane(self._result, panels.axes_or_new(ax), components, problem, style)

    def plot_field(self, component: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw a path in one dimension over x and s, with a dashed line at each saddle."""
        from . import panels

        return panels.field(self._result, panels.axes_or_new(ax), component)

    def plot_density(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the action density along s. ``style`` goes to ``Axes.plot``."""
        from . import panels

        return panels.density(self._result, panels.axes_or_new(ax), style)

    def animate(self, file: File, *, frames: int = 60, fps: int = 15) -> None:
        """Save a film of a path in space: a ``.gif``, or with ffmpeg installed, an ``.mp4``."""
        from . import figures

        figures.animate(self._result, file, frames, fps)
