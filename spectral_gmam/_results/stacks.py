"""Several paths as one Dataset."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .layout import described


def stacked(paths: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    """Join paths along a new dimension, on the finest of their grids in s, without histories."""
    s = max((path.s.values for path in paths), key=len)
    parts = [summarized(path) for path in paths]
    if (like := next((part for part in parts if "cycle" in part.dims), None)) is not None:
        none = like[[name for name in like if "cycle" in like[name].dims]].isel(cycle=slice(0))
        parts = [part if "cycle" in part.dims else part.merge(none) for part in parts]
    parts = [
        part if part.sizes["s"] == len(s) else part.interp(s=s, method="linear") for part in parts
    ]
    whole = xr.concat(
        parts, dim, data_vars="all", coords="minimal", join="outer", combine_attrs="override"
    )
    # An outer join sorts labels, which would reorder the components.
    if "component" in whole.dims:
        whole = whole.sel(
            component=list(dict.fromkeys(n for p in parts for n in p.component.values))
        )
    return described(whole.drop_encoding())


def summarized(path: xr.Dataset) -> xr.Dataset:
    """Replace the history by its length."""
    if "iteration" not in path.dims:
        return path
    return path.drop_dims("iteration").assign(iterations=path.sizes["iteration"])


def blank(like: xr.Dataset, status: str, message: str) -> xr.Dataset:
    """Return the stand-in for a path that is missing."""
    like = summarized(like)
    missing = {name: xr.full_like(v, np.nan) for name, v in like.items() if v.dtype.kind in "fc"}
    empty = like.assign(missing).assign(
        converged=False, status=status, message=message, iterations=0
    )
    return empty.isel(fixed_point=slice(0), cycle=slice(0), missing_dims="ignore")
