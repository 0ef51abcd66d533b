"""Conversions between grid values and the flat vectors of modes that solvers use."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._spectral.grid import Grid
from .._symbolic.graph import Array, Linear
from .._symbolic.program import Tape
from .._tracing.trace import Trace


class Space:
    """All components' modes at one resolution, side by side on the last axis.

    ``rotation``, if set, holds as columns the eigenvectors of L that serve as coordinates.
    """

    def __init__(self, trace: Trace, sizes: Sequence[int], degree: int) -> None:
        self.trace, self.sizes = trace, tuple(sizes)
        self.grid = Grid(trace.axes, sizes, degree)
        self.shape = (trace.count, *self.grid.mode_shape)
        self.size = math.prod(self.shape)
        self.rotation: Array | None = None
        trailing = (slice(None),) * len(sizes)
        self._components: list[Any] = [(..., index, *trailing) for index in range(trace.count)]

    def modes(self, vectors: Array) -> Array:
        """Return vectors as (..., component, *modes)."""
        if self.rotation is not None:
            vectors = vectors @ self.rotation.T
        return vectors.reshape(vectors.shape[:-1] + self.shape)

    def vectors(self, modes: Array) -> Array:
        """Undo ``modes``."""
        flat = modes.reshape(*modes.shape[: modes.ndim - len(self.shape)], self.size)
        return flat if self.rotation is None else flat @ self.rotation

    def split(self, vectors: Array) -> list[Array]:
        """Return the modes of each component."""
        modes = self.modes(vectors)
        return [modes[index] for index in self._components]

    def join(self, parts: Sequence[Any], batch: tuple[int, ...]) -> Array:
        """Undo ``split``, broadcasting parts that are constant over the batch."""
        if len(parts) == 1 and np.shape(parts[0]) == batch + self.shape[1:]:
            return self.vectors(np.reshape(parts[0], batch + self.shape))
        modes = np.empty(batch + self.shape)
        for index, part in zip(self._components, parts, strict=True):
            modes[index] = part
        return self.vectors(modes)

    def tape(self, states: Array) -> Tape:
        """Begin an evaluation of the trace's graphs."""
        blank = Tape(self.trace.program, self.grid.operator)
        return blank.given(self.trace.slots("phi"), self.split(states))

    def linear(self, vectors: Array) -> Array:
        """Apply L, under homogeneous boundary conditions."""
        return self.join(
            self.tape(vectors).run(self.trace.slots("homogeneous")), vectors.shape[:-1]
        )

    def received(self, vectors: Array, source: "Space") -> Array:
        """Project vectors from another resolution."""
        if source.sizes == self.sizes and source.rotation is self.rotation:
            return vectors
        if not vectors.size:
            return np.zeros((0, self.size))
        pairs = zip(source.grid.lines, self.grid.lines, strict=True)
        maps = [old.transfer(new) for old, new in pairs]
        return self.vectors(self.grid.each_axis(maps, source.modes(vectors)))

    def translations(self, vector: Array) -> Array:
        """Return as rows the derivatives along each axis on which the problem can translate."""
        rows = [
            self.vectors(self.grid.operator(name)(self.modes(vector)))
            for name in self._translation_operators
        ]
        return np.reshape(rows, (len(rows), *vector.shape))

    def uniform_axes(self, states: Array, scale: float) -> Array:
        """Tell along which of those axes some states are all uniform."""
        slopes = self.translations(states)
        return np.sqrt(np.sum(slopes**2, axis=(1, 2))) * self.periods < 1e-9 * scale

    def translated(self, vectors: Array, offsets: Array) -> Array:
        """Return u(x + offset), with offsets shaped (vector, axis) over those same axes."""
        modes = self.modes(vectors)
        for name, offset in zip(self._translation_operators, offsets.T, strict=True):
            index = name.detail[0]
            shape = [-1 if axis == index else 1 for axis in range(len(self.sizes))]
            k = self.grid.lines[index].wavenumbers("periodic").reshape(shape)
            offset = offset.reshape(-1, *(1,) * len(self.shape))
            turned = self.grid.operator(name)(modes)
            modes = np.cos(k * offset) * modes + offset * np.sinc(k * offset / np.pi) * turned
        return self.vectors(modes)

    def offset(self, moving: Array, target: Array) -> Array:
        """Return the translation that brings one vector nearest to another, which is alike."""
        best = np.zeros(len(self.periods))
        for width in 0.5 * 0.1 ** np.arange(4):
            for axis, period in enumerate(self.periods):
                trials = np.tile(best, (41, 1))
                trials[:, axis] += np.linspace(-width, width, 41) * period
                gaps = np.linalg.norm(self.translated(moving[None], trials) - target, axis=1)
                # Among equals, as along an axis on which nothing varies, the middle one wins.
                best = trials[np.argmin(gaps * (1 + 1e-9 * np.abs(np.arange(-20, 21))))]
        return best

    @property
    def periods(self) -> Array:
        """The lengths of those axes."""
        return np.array([self.grid.lines[n.detail[0]].length for n in self._translation_operators])

    def invariants(self, vectors: Array) -> Array:
        """Return vectors with the phases that a translation would change taken out."""
        if not self._translation_operators:
            return vectors
        modes = self.modes(vectors)
        for name in self._translation_operators:
            axis = name.detail[0] - len(self.sizes)
            moved = np.moveaxis(modes, axis, 0)
            sizes = np.concatenate([moved[:1], np.hypot(moved[1::2], moved[2::2])])
            modes = np.moveaxis(sizes, 0, axis)
        return modes.reshape(*vectors.shape[:-1], -1)

    @cached_property
    def _translation_operators(self) -> list[Linear]:
        native = self.grid.native
        periodic = [index for index, family in enumerate(native) if family == "periodic"]
        invariant = periodic and not self.trace.varies_in_space
        return [Linear("derivative", native, (index, 1)) for index in periodic if invariant]

    @cached_property
    def mode_numbers(self) -> Array:
        """For each axis, every mode's rank by wavenumber, as (axis, component, *modes)."""
        numbers = np.indices(self.shape)[1:]
        for axis, family in enumerate(self.grid.native):
            if family == "periodic":
                numbers[axis] = (numbers[axis] + 1) // 2
        return numbers

    @cached_property
    def ranks(self) -> Array:
        """How rough each coordinate is: its mode numbers, summed over the axes."""
        ranks = self.mode_numbers.sum(axis=0).ravel()
        return ranks if self.rotation is None else ranks @ self.rotation**2

    def smooth_random(self, rng: np.random.Generator, decay: float = 2.0) -> Array:
        """Draw a unit vector whose modes fall off as a power of their rank."""
        signed = rng.choice([-1, 1], self.shape) * rng.uniform(0.6, 1, self.shape)
        vector = self.vectors(signed / (1 + self.mode_numbers.sum(axis=0)) ** decay)
        return vector / np.linalg.norm(vector)


class Samples(Space):
    """The space of the user's own basis, with its values on the user's grid."""

    def __init__(self, trace: Trace) -> None:
        super().__init__(trace, trace.basis.shape, degree=1)

    def expanded(self, values: Array, lifted: bool = True) -> Array:
        """Return the vectors of values shaped (..., component, *grid)."""
        values = values - self.trace.lift if lifted else values
        return self.vectors(self.grid.from_samples(values, self.grid.native))

    def values(self, vectors: Array, source: Space, lifted: bool = True) -> Array:
        """Return vectors of any resolution as (..., component, *grid)."""
        modes = self.modes(self.received(vectors, source))
        values = self.grid.to_samples(modes, self.grid.native)
        return values + self.trace.lift if lifted and np.any(self.trace.lift) else values

    def beyond(self, values: Array) -> Array:
        """Return the part of grid values at the Nyquist frequency, which no mode holds."""
        if "bounded" in self.grid.native:
            return 0 * values
        return values - self.values(self.expanded(values), self)

    def noise(self, states: Array, momenta: Array) -> Array:
        """Return σᵀθ as (image, component, *grid)."""
        tape = self.tape(states).given(self.trace.slots("theta"), self.split(momenta))
        shape = (len(states), *self.grid.shape)
        fields = [np.broadcast_to(field, shape) for field in tape.run(self.trace.slots("eta"))]
        return self.grid.resampled(np.stack(fields, axis=1))
