"""A result in a few lines of text."""

import numpy as np
import xarray as xr

from .provenance import recorded

_MOST_ROWS = 12


def summary(result: xr.Dataset) -> str:
    record = recorded(result)
    lines = [f"{record['problem']}: {record['kind']}"]
    if "action" in result and result.action.ndim:
        places = list(np.ndindex(result.action.shape))
        for place in places[:_MOST_ROWS]:
            one = result.isel(dict(zip(result.action.dims, place, strict=True)))
            label = ", ".join(f"{dim} = {one[dim].item()}" for dim in result.action.dims)
            lines.append(f"{label}: {_action(one)}")
        lines += [f"and {len(places) - _MOST_ROWS} more"] * (len(places) > _MOST_ROWS)
    elif "action" in result:
        lines += [_action(result), *_passes(result), *_rivals(result), *_prefactor(result)]
    return "\n  ".join(lines)


def _action(path: xr.Dataset) -> str:
    status = f", {path.status.item()}" if "status" in path else ""
    return f"action {float(path.action):.7g} ± {float(path.action_error):.0e}{status}"


def _passes(path: xr.Dataset) -> list[str]:
    found = []
    if "fixed_point_s" in path:
        saddles = path.fixed_point_s.values[path.fixed_point_index.values > 0]
        found += [f"saddle at s = {place:.3g}" for place in saddles]
    if "cycle_period" in path:
        periods = path.cycle_period.values[path.cycle_index.values > 0]
        found += [f"unstable cycle of period {period:.4g}" for period in periods]
    return ["passes: " + ", ".join(found)] * bool(found)


def _rivals(path: xr.Dataset) -> list[str]:
    if not path.get("routes_compared", 1) > 1:
        return []
    count, action = int(path.routes_compared), float(path.next_action)
    return [f"lowest of {count} routes; the next costs about {action:.3g}"]


def _prefactor(result: xr.Dataset) -> list[str]:
    if "prefactor" not in result:
        return []
    size, error, power = (
        float(result[name]) for name in ("prefactor", "prefactor_error", "epsilon_power")
    )
    return [f"prefactor ({size:.5g} ± {error:.0e})·ε^{power:g}"]
