"""Conversions between grid values and the flat vectors of modes that solvers use."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _threads
from .._spectral.grid import Grid
from .._symbolic.bundles import BundledTape
from .._symbolic.graph import Array, Linear
from .._symbolic.program import Tape
from .._tracing.probes import spread_shares
from .._tracing.trace import Trace

# Half a megabyte is long beside Python's overhead, and a few such arrays fit a core's cache.
_BLOCK_FLOATS, _CACHE_LINE = 65_000, 8


def dot(a: Array, b: Array) -> Array:
    """Return the inner product over the last axis."""
    if a.shape[-1] == 2 and a.size > 600:
        # NumPy's loop costs far more for each row than these two products do.
        return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]
    return np.vecdot(a, b)


class _Generator(NamedTuple):
    """The ``motion`` of modes under a symmetry, which turns each at the rate ``wavenumbers``."""

    motion: Callable[[Array], Array]
    wavenumbers: Array | float
    period: float
    axis: int | None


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
        self._floats = math.prod(self.grid.shape) * trace.count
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

    def split(self, vectors: Array) -> Any:
        """Return the modes of each component."""
        modes = self.modes(vectors)
        if self.sizes:
            return [modes[index] for index in self._components]
        parts = modes.transpose(-1, *range(modes.ndim - 1))
        # Each is used many times, and would otherwise be read one number to a cache line.
        return parts.copy() if self.size > _CACHE_LINE else parts

    def join(self, parts: Any, batch: tuple[int, ...]) -> Array:
        """Undo ``split``, broadcasting parts that are constant over the batch."""
        if len(parts) == 1 and np.shape(parts[0]) == batch + self.shape[1:]:
            return self.vectors(np.reshape(parts[0], batch + self.shape))
        modes = np.empty(batch + self.shape)
        if isinstance(parts, Array):
            modes[...] = parts.transpose(*range(1, parts.ndim), 0)
        else:
            for index, part in zip(self._components, parts, strict=True):
                modes[index] = part
        return self.vectors(modes)

    def blocks(self, count: int, each: int = 1) -> list[slice]:
        """Cut so many rows, of ``each`` states, into blocks whose values stay in the cache."""
        if (number := min(count, count * each * self._floats // _BLOCK_FLOATS)) < 2:
            return [slice(None)]
        return [slice(k * count // number, (k + 1) * count // number) for k in range(number)]

    def shared(self, function: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
        """Map work on this space over threads, if its graphs allow that."""
        if self.trace.program.calls_back:
            return [function(piece) for piece in pieces]
        return _threads.mapped(function, pieces)

    def tape(self, states: Array, times: Array | float | None = None) -> Tape | BundledTape:
        """Begin an evaluation of the trace's graphs. Without ``times``, typical ones are taken."""
        bundles = self.trace.bundles
        plain = Tape((bundles or self.trace).program, self.grid.operator)
        blank = BundledTape(bundles, plain) if bundles else plain
        if self.trace.driven:
            times = (
                self.trace.probes.horizon * spread_shares(len(states)) if times is None else times
            )
            blank = blank.given(self.trace.slots("time"), [np.atleast_1d(times)])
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
        return self.vectors(self.grid.received(source.modes(vectors), source.grid))

    def translations(self, vector: Array) -> Array:
        """Return as rows the motions under the problem's continuous symmetries.

        Those are the translations along periodic axes, and last, any turn of the phase.
        """
        rows = [self.vectors(each.motion(self.modes(vector))) for each in self._generators]
        return np.reshape(rows, (len(rows), *vector.shape))

    def uniform_axes(self, states: Array, scale: float) -> Array:
        """Tell along which of those axes some states are all uniform."""
        slopes = self.translations(states)
        return np.sqrt(np.sum(slopes**2, axis=(1, 2))) * self.periods < 1e-9 * scale

    def translated(self, vectors: Array, offsets: Array) -> Array:
        """Return u(x + offset), with offsets shaped (vector, axis) over those same axes."""
        return self._moved(vectors, offsets, self._generators)

    def shifted(self, vectors: Array, offsets: Array) -> Array:
        """Translate along all periodic axes, whether or not that is a symmetry."""
        return self._moved(vectors, offsets, self._shifts)

    def _moved(self, vectors: Array, offsets: Array, generators: list[_Generator]) -> Array:
        modes = self.modes(vectors)
        for (motion, k, *_), offset in zip(generators, offsets.T, strict=True):
            offset = offset.reshape(-1, *(1,) * len(self.shape))
            modes = np.cos(k * offset) * modes + offset * np.sinc(k * offset / np.pi) * motion(
                modes
            )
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
        return np.array([each.period for each in self._generators])

    @property
    def symmetry_axes(self) -> list[int | None]:
        """The axis of each of those symmetries, or None for the phase."""
        return [
            each.axis if each.axis is None else each.axis + len(self.sizes)
            for each in self._generators
        ]

    def invariants(self, vectors: Array) -> Array:
        """Return vectors with the phases that a translation would change taken out."""
        if not self._generators:
            return vectors
        modes, turning = self.modes(vectors), self._generators[-1].axis is None
        modes = self.trace.declared_fields(modes) if turning else modes
        for axis in [each.axis for each in self._generators if each.axis is not None]:
            moved = np.moveaxis(modes, axis, 0)
            cosines, sines = moved[1::2], moved[2::2]
            # The waves that run either way are distinct in a complex field.
            waves = (
                [(cosines + s * sines) / 2**0.5 for s in (1j, -1j)]
                if turning
                else [np.hypot(cosines, sines)]
            )
            modes = np.moveaxis(np.concatenate([moved[:1], *waves]), 0, axis)
        return (np.abs(modes) if turning else modes).reshape(*vectors.shape[:-1], -1)

    @cached_property
    def _shifts(self) -> list[_Generator]:
        grid, found = self.grid, []
        for index, line in enumerate(grid.lines):
            if line.native == "periodic":
                motion = grid.operator(Linear("derivative", grid.native, (index, 1)))
                k = line.wavenumbers("periodic").reshape(-1, *(1,) * (len(self.sizes) - 1 - index))
                found.append(_Generator(motion, k, line.length, index - len(self.sizes)))
        return found

    @cached_property
    def _generators(self) -> list[_Generator]:
        periodic = "periodic" in self.grid.native
        found = self._shifts.copy() if periodic and not self.trace.varies_in_space else []
        if self.trace.turns_freely:
            trace = self.trace
            found.append(
                _Generator(
                    lambda m: trace.real_fields(1j * trace.declared_fields(m)), 1.0, 2 * np.pi, None
                )
            )
        return found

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
        return self.vectors(self.grid.state_modes(values))

    def values(self, vectors: Array, source: Space, lifted: bool = True) -> Array:
        """Return vectors of any resolution as (..., component, *grid)."""

        def fill(rows: Any) -> None:
            modes = self.modes(self.received(vectors[rows], source))
            np.add(
                self.grid.state_samples(modes), self.trace.lift if lifted else 0, out=values[rows]
            )

        values = np.empty((*vectors.shape[:-1], self.trace.count, *self.sizes))
        self.shared(fill, self.blocks(len(vectors)) if vectors.ndim > 1 else [...])
        return values

    def needed(self, values: Array, error: float) -> tuple[int, ...]:
        """Return the sizes that leave the modes of some states this root-mean-square error."""
        modes, sizes = self.modes(self.expanded(values)), []
        for axis, size in enumerate(self.sizes, -len(self.sizes)):
            power = np.moveaxis(modes**2, axis, 0).reshape(modes.shape[axis], -1).sum(axis=1)
            tails = (
                np.cumsum(power[::-1]) * self.size / modes.size / self.shape[0] / self.grid.volume
            )
            sizes.append(size - int((tails <= error**2).sum()))
        return tuple(sizes)

    def beyond(self, values: Array) -> Array:
        """Return the part of grid values at the Nyquist frequency, which no mode holds."""
        if any(line.general == "free" for line in self.grid.lines):
            return 0 * values
        return values - self.values(self.expanded(values), self)

    def noise(self, states: Array, momenta: Array, times: Array) -> Array:
        """Return σᵀθ as (image, component, *grid)."""
        tape = self.tape(states, times).given(self.trace.slots("theta"), self.split(momenta))
        shape = (len(states), *self.grid.shape)
        fields = [np.broadcast_to(field, shape) for field in tape.run(self.trace.slots("eta"))]
        return self.grid.resampled(np.stack(fields, axis=1))
