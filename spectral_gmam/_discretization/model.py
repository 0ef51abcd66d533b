"""A checked problem, and its ladder of resolutions."""

import math
from copy import copy
from typing import Any

import numpy as np

from .. import _memory
from .._declaration.bases import Chebyshev
from .._declaration.outline import Outline
from .._declaration.problem import Problem
from .._declaration.spelling import warn_of_misnamed_hooks
from .._errors import ProblemError
from .._spectral.samples import needed_size
from .._symbolic.graph import Array
from .._tracing.probes import Probes
from .._tracing.trace import Trace
from .checks import check_linear_part, check_well_posed
from .lagrangian import Lagrangian
from .space import Samples, Space
from .states import check_boundaries, grid_values, readable
from .surfaces import surface_through
from .system import System
from .units import units_of

Sizes = tuple[int, ...]

_GROWTH, _TRIMMED, _HARMONICS = 1.5, 0.85, 3
_FEWEST_MODES = {1: 13, 2: 7, 3: 5}
# The highest modes must be this much faster than the slow ones, or they may be the unstable ones.
_STIFFNESS_RATIO, _FLAT_GROWTH = 6, 1.2
# If some modes get no noise, steps on so many modes are dear, and a lower ratio must do at first.
_DEAR, _MODEST_RATIO = 150, 2


class Model:
    """Builds the systems of one problem as they are needed.

    The ladder descends from the user's basis in equal ratios. One rung above it serves only to
    estimate the error of that basis. ``states`` tell where the problem will be used, and
    ``duration`` for how long.
    """

    def __init__(
        self, problem: Problem, *states: Any, duration: float | None = None, observable: Any = None
    ) -> None:
        outline = Outline(problem)
        basis, points, count = outline.basis, math.prod(outline.basis.shape), outline.count
        dense = sum(axis.n**2 for axis in basis._axes if isinstance(axis, Chebyshev))
        _memory.require(
            40 * points * count + 20 * (dense + count**2),
            f"A problem with {count:,} component(s) on {points:,} point(s)",
            "Use fewer of them",
        )
        warn_of_misnamed_hooks(problem)
        self.full: Sizes = problem.basis.shape
        probes = Probes.blind(basis, outline.lift, count, duration or outline.period or 1.0)
        values = readable(outline, states)
        self._declared = Trace(
            problem, probes.around(values) if len(values) else probes, observable
        )
        check_linear_part(self._declared)
        self._adopt(self._declared)
        check_well_posed(self.samples)
        if count > 1 and len(values):
            self._find_units(values)

    def _adopt(self, trace: Trace) -> None:
        self.trace, self.samples = trace, Samples(trace)
        self._systems: dict[Sizes, System] = {}

    def _find_units(self, values: Array) -> None:
        system = self.system(self.rung())
        states = self.vectors(np.vstack([values[:2], values[:2].mean(axis=0)[None]]), system)
        # The two parts of a complex field turn into one another.
        units = (
            units_of(system, states)
            .reshape(-1, self.trace.parts)
            .max(axis=1)
            .repeat(self.trace.parts)
        )
        if np.ptp(units):
            self._adopt(self._declared.in_units(units))

    def with_trace(self, trace: Trace) -> "Model":
        other = copy(self)
        other._adopt(trace)
        return other

    def restrained(self, values: Array, spread: float) -> "Model":
        """Return the equation with a pull towards any surface that holds a state's paths."""
        if self.full or (system := self.system(())).surface:
            return self
        surface = surface_through(system, self.vectors(values, system), self.distance(spread))
        if surface is None:
            return self
        other = self.with_trace(self.trace.with_drift(surface.pull(self.trace.phi)))
        other.system(()).surface = surface
        return other

    def frozen(self, time: float) -> "Model":
        """Return the equation as it is at one time."""
        if not self.trace.driven:
            return self
        other = self.with_trace(self.trace.frozen(time))
        if not self.full:
            other.system(()).surface = self.system(()).surface
        return other

    def autonomous(self, function: str) -> "Model":
        """Return this model, unless it depends on the time, which some function cannot take."""
        if self.trace.driven:
            raise ProblemError(
                f"{type(self.trace.problem).__name__} depends on t, so {function} has no meaning "
                "for it. Use sg.solve, sg.instanton or sg.simulate, or fix t as a parameter."
            )
        return self

    @property
    def as_declared(self) -> "Model":
        """The same problem in the user's units."""
        return self if self.trace is self._declared else self.with_trace(self._declared)

    def confirm(self, values: Array) -> bool:
        """Check the trace near some states. If it fails, trace anew with them, and return False.

        Systems and vectors from before that belong to the old trace.
        """
        trace, units = self._declared, self.trace.units
        probes = trace.probes.near(values * units)
        holds = trace.holds_at(probes)
        if holds and not trace.findings:
            return True
        other = Trace(trace.problem, trace.probes.joined(probes), trace.observable)
        if holds and other.findings == trace.findings:
            return True
        self._declared = other
        self._adopt(other.in_units(units.ravel()) if (units != 1).any() else other)
        return False

    def system(self, sizes: Sizes) -> System:
        if sizes not in self._systems:
            self._systems[sizes] = System(self.trace, sizes)
        return self._systems[sizes]

    def values(self, state: Any, role: str) -> Array:
        """Read a state. Like all grid values that solvers see, it is in the problem's own units."""
        return grid_values(self._declared, state, role) / self.trace.units

    def check_boundaries(self, values: Array, role: str) -> None:
        check_boundaries(self._declared, values * self.trace.units, role)

    def vectors(self, values: Array, space: Space) -> Array:
        """Project grid values on a resolution."""
        return space.received(self.samples.expanded(values), self.samples)

    def rms(self, values: Array) -> float:
        """Return the root mean square of grid values."""
        return float(np.sqrt(np.mean(values**2)))

    def distance(self, rms: float) -> float:
        """Return the L² norm of a state with this root mean square."""
        return rms * (self.trace.basis._volume * self.trace.count) ** 0.5

    def rung(self, *wanted: Sizes) -> Sizes:
        """Return the lowest sizes on the ladder that reach all those wanted, or the full ones."""
        sizes = []
        for axis, size in enumerate(self.full):
            least = max([_FEWEST_MODES[len(self.full)], *(each[axis] for each in wanted)])
            exact = float(size)
            while round(exact / _GROWTH) >= least:
                exact /= _GROWTH
            sizes.append(round(exact))
        return tuple(sizes)

    def above(self, sizes: Sizes) -> Sizes:
        """Return the next rung along every axis."""
        higher = self.rung(tuple(size + 1 for size in sizes))
        return tuple(h if h > s else round(_GROWTH * s) for h, s in zip(higher, sizes, strict=True))

    def beside(self, sizes: Sizes) -> Sizes:
        """Return the sizes against which some are checked: the next rung, wherever there is one.

        A method that exists only on the user's grid knows no modes beyond it. The error of that
        grid is then judged by leaving its highest out.
        """
        above = self.above(sizes)
        if not self.trace.on_grid:
            return above
        pairs = zip(above, self.full, strict=True)
        return tuple(a if a <= full else min(full - 2, round(_TRIMMED * full)) for a, full in pairs)

    def resolving(self, values: Array, error: float) -> Sizes:
        """Return the rung on which grid values are within this root-mean-square error."""
        axes = self.trace.axes
        if self.trace.mixed and values.ndim > len(axes):
            return self.rung(self.samples.needed(values, error))
        return self.rung(
            tuple(needed_size(a, values, i, error) for i, a in enumerate(axes, -len(axes)))
        )

    def outgrown(self, system: System, vectors: Array, error: float) -> Sizes:
        """Return the sizes, one rung up along axes whose top modes exceed ``error``."""
        if system.sizes == self.full or np.greater(system.sizes, self.full).any():
            return system.sizes
        return self.rung(tuple(np.add(system.sizes, self.tails(system, vectors) > error)))

    def tails(self, system: System, vectors: Array) -> Array:
        """Return the root mean square of the top modes along each axis."""
        power = np.mean(system.modes(np.atleast_2d(vectors)) ** 2, axis=0)
        tops = [power[numbers > 0.85 * numbers.max() - 1].sum() for numbers in system.mode_numbers]
        return np.sqrt(tops) / self.distance(1)

    def spilled(self, system: System, states: Array, error: float) -> Sizes:
        """Return the rung that holds the response to what the drift puts beyond a system.

        A pattern's harmonics can lie far apart, so that empty top modes prove nothing.
        """
        wider = self.system(self.rung(tuple(_HARMONICS * size for size in system.sizes)))
        if np.less_equal(wider.sizes, system.sizes).all():
            return self.rung()
        states = wider.received(states, system)
        drift = wider.drift(states)
        drift = drift - wider.received(system.received(drift, wider), system)
        response = drift / Lagrangian(wider, states[[len(states) // 2]]).rates
        return self.resolving(self.samples.values(response, wider, lifted=False), error)

    def resolving_coefficients(self, accuracy: float) -> Sizes:
        """Return the rung that resolves the problem's variable coefficients."""
        profiles = self.trace.profiles
        return self.rung(*(self.resolving(p, accuracy * np.mean(p**2) ** 0.5) for p in profiles))

    def coarsest(self, states: Array, error: float, ratio: float = _STIFFNESS_RATIO) -> System:
        """Return the smallest system that resolves some grid values and has stiff top modes."""
        sizes = self.rung(self.resolving(states, error), self.resolving_coefficients(0.05))
        while True:
            system = self.system(sizes)
            if sizes == self.full:
                return system
            soft = _soft_axes(Lagrangian(system, self.vectors(states, system)), ratio)
            higher = self.rung(tuple(size + grow for size, grow in zip(sizes, soft, strict=True)))
            if higher == sizes:
                return system
            sizes = higher


def _soft_axes(lagrangian: Lagrangian, wanted: float) -> list[bool]:
    """Tell along which axes the highest modes are not yet so many times as fast as the lowest."""
    system, rates = lagrangian.system, lagrangian.rates
    if system.rotation is not None:
        rates = system.rotation**2 @ rates
    rates, numbers = rates.reshape(system.trace.count, -1), system.mode_numbers[:, 0]
    numbers = numbers.reshape(len(numbers), -1)
    slow = rates[:, numbers.sum(axis=0) <= 1].max(axis=1)
    # Without L, advection is fast for some modes only.
    pick = np.min if system.eigenvalues.any() else np.max
    soft = []
    if system.size * _GROWTH ** len(system.sizes) > _DEAR and not lagrangian.variances.all():
        wanted = min(wanted, _MODEST_RATIO)
    for along in numbers:
        growths = pick(rates[:, along == along.max()], axis=1) / slow
        # A component whose rate does not grow at all, as in a wave equation, follows the others.
        growing = growths[growths > _FLAT_GROWTH]
        soft.append(not len(growing) or np.exp(np.log(growing).mean()) < wanted)
    return soft
