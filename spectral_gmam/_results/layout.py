"""The dimensions, coordinates and descriptions that all results share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._declaration.domain import AXIS_NAMES
from .._symbolic.graph import Array
from .._tracing.trace import Trace
from . import provenance

LONG_NAMES = {
    "s": "path parameter s",
    "component": "component",
    "channel": "channel of the noise",
    "iteration": "iteration",
    "fixed_point": "fixed point, in the order passed",
    "phi": "state φ",
    "theta": "conjugate momentum θ",
    "eta": "optimal noise η",
    "action_density": "action density dS/ds",
    "time": "time",
    "action": "action",
    "action_error": "estimated absolute error of the action",
    "residual": "relative gain of one more step",
    "converged": "whether the tolerance was met",
    "status": "how the computation ended",
    "message": "the status explained",
    "suggested_points": "points per axis that should meet the tolerance",
    "axis": "spatial axis",
    "action_history": "action",
    "residual_history": "relative gain of one more step",
    "fixed_point_phi": "state at the fixed point",
    "fixed_point_s": "path parameter at the fixed point",
    "fixed_point_index": "number of unstable directions",
    "fixed_point_action": "least action to the fixed point",
    "cycle_action": "least action to the cycle",
    "quasipotential_error": "estimated absolute error of the quasipotential",
    "value": "value of the observable",
    "multiplier": "multiplier dS/d(value)",
    "typical_value": "value of the observable without noise",
    "tail": "side of the typical value",
    "term_prefactor": "prefactor of a term of the mean time",
    "term_action": "action of a term of the mean time",
    "term_power": "power of ε in a term of the mean time",
    "routes_compared": "number of distinct routes compared",
    "next_action": "rough action of the next lowest route",
    "cycle": "cycle, in the order met",
    "cycle_phi": "states over one turn of the cycle",
    "cycle_period": "period of the cycle",
    "cycle_index": "number of unstable directions of the cycle",
    "floquet_multipliers": "Floquet multipliers",
    "index": "number of unstable directions",
    "zero_modes": "number of neutral directions",
    "mode": "unstable direction",
    "unstable_eigenvalues": "real part of the unstable eigenvalues",
    "unstable_frequencies": "imaginary part of the unstable eigenvalues",
    "drift_norm": "L² norm of the drift",
    "iterations": "number of iterations",
    "tried": "starts compared: 1 afresh, 2 from before, 4 from after",
    "route": "route, lowest action first",
    "start": "state at which the route starts",
    "end": "state at which the route ends",
    "times_found": "number of attempts that found the route",
    "failed_attempts": "number of attempts that did not converge",
    "caveat": "what the search does not show",
    "state": "stable state",
    "target": "stable state to be reached",
    "state_phi": "stable state φ",
    "quasipotential": "least action found from state to target",
    "stability": "exponent W in the weight exp(−W/ε) of a state",
    "sample": "sample",
    "passage_time": "time of first arrival",
    "prefactor": "prefactor C",
    "prefactor_error": "estimated absolute error of the prefactor",
    "epsilon_power": "power p of ε in the prefactor",
    "routes": "number of equivalent routes",
    "unstable_eigenvalue": "unstable eigenvalue of the saddle",
    **{name: name for name in AXIS_NAMES},
}


def plain(trace: Trace, values: Array) -> Array:
    """Return one state's values as a user would write them."""
    values = trace.declared_fields(values * trace.units)
    return values if trace.names else values[0]


def field(
    trace: Trace, values: Array, *leading: str, power: int = 1
) -> tuple[tuple[str, ...], Array]:
    """Return values shaped (*leading, component, *grid) as a variable of a Dataset.

    They have the units of the state to this ``power``.
    """
    space = AXIS_NAMES[: len(trace.axes)]
    values = values * trace.units**power if (trace.units != 1).any() else values
    values = trace.declared_fields(values)
    if trace.names:
        return (*leading, "component", *space), values
    return (*leading, *space), values.squeeze(len(leading))


def noise(trace: Trace, values: Array, *leading: str) -> tuple[tuple[str, ...], Array]:
    """Return values of η likewise, along ``channel`` if the problem declares those."""
    if trace.channels:
        return (*leading, "channel", *AXIS_NAMES[: len(trace.axes)]), trace.declared_fields(values)
    return field(trace, values, *leading, power=not trace.quadratic)


def dataset(
    trace: Trace,
    kind: str,
    settings: Mapping[str, Any],
    variables: Mapping[str, Any],
    coords: Mapping[str, Any],
    long_names: Mapping[str, str] = {},
) -> xr.Dataset:
    """Assemble a result, adding the problem's coordinates and provenance."""
    coords = dict(coords) | {
        n: axis._points for n, axis in zip(AXIS_NAMES, trace.axes, strict=False)
    }
    if trace.names:
        coords["component"] = np.array(trace.names)
    result = xr.Dataset(variables, coords, provenance.attributes(trace.problem, kind, settings))
    if renamed := {a: b for a, b in zip(AXIS_NAMES, trace.axis_names, strict=False) if a != b}:
        result = result.rename(renamed).assign_attrs(axes=" ".join(trace.axis_names))
    return described(result, long_names)


def described(result: xr.Dataset, long_names: Mapping[str, str] = {}) -> xr.Dataset:
    """Give every variable its ``long_name``."""
    known = {**LONG_NAMES, **long_names}
    for name, variable in result.variables.items():
        variable.attrs.setdefault("long_name", known.get(str(name), str(name)))
    return result
