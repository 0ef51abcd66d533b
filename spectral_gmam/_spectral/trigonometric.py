"""Fourier, cosine and sine modes on equally spaced points."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from .._symbolic.graph import Array
from .fftw import Planned
from .line import Line, Map, resized

# Up to this many points a matrix product beats an FFT and its packing.
_DENSE_POINTS = 160


class _Trigonometric(Line):
    _offset: float

    def __init__(self, axis: Any, n: int, m: int) -> None:
        super().__init__(axis, n, m)
        self.points = self.left + (np.arange(m) + self._offset) * self.length / m
        self.weights = np.full(m, self.length / m)

    @staticmethod
    def quadrature_size(n: int, degree: int) -> int:
        exact = -(-n * (degree + 1) // 2)
        return exact if exact <= _DENSE_POINTS or degree == 1 else next_fast_len(exact, real=True)

    def _amplitudes(self, family: str) -> Array:
        return np.sqrt(np.where(self.wavenumbers(family) == 0, 1, 2) / self.length)

    def synthesis(self, family: str, transposed: bool) -> Map:
        if self.m <= _DENSE_POINTS:
            return super().synthesis(family, transposed)
        return self._fast_analysis(family) if transposed else self._fast_synthesis(family)

    def derivative(self, family: str, order: int, transposed: bool) -> Map:
        source, target = family, self.differentiated(family, order)
        if transposed:
            source, target = target, source
        sign = (-1) ** (order // 2) * (-1 if transposed and order % 2 else 1)
        factors = sign * self.wavenumbers(source) ** order
        action = self._turn(source, factors) if order % 2 else partial(np.multiply, factors)
        return action(np.eye(len(factors))) if self.m <= _DENSE_POINTS else action

    def transfer(self, finer_or_coarser: Line, family: str) -> Map:
        return partial(resized, size=len(finer_or_coarser.wavenumbers(family)))

    @abstractmethod
    def _turn(self, family: str, factors: Array) -> Any:
        """Return the map that scales each mode and advances its phase by a quarter turn."""

    @abstractmethod
    def _fast_synthesis(self, family: str) -> Map: ...

    @abstractmethod
    def _fast_analysis(self, family: str) -> Map: ...


class FourierLine(_Trigonometric):
    """Modes 1, cos, −sin, cos, −sin, …: the layout of a real FFT. Nyquist's is left out."""

    native = general = "periodic"
    _offset = 0.0

    def wavenumbers(self, family: str) -> Array:
        return (np.arange(1, self.n + self.n % 2) // 2) * (2 * np.pi / self.length)

    def evaluation(self, family: str, points: Array) -> Array:
        phases = np.outer(self.wavenumbers(family), points - self.left)
        phases[2::2] += np.pi / 2
        return self._amplitudes(family)[:, None] * np.cos(phases)

    def _turn(self, family: str, factors: Array) -> Any:
        rotation = 1j * factors[1::2]

        def turn(modes: Array) -> Array:
            modes = np.ascontiguousarray(modes)
            turned = np.empty(modes.shape)
            turned[..., 0] = 0
            np.multiply(modes[..., 1:].view(complex), rotation, out=turned[..., 1:].view(complex))
            return turned

        return turn

    def _fast_synthesis(self, family: str) -> Map:
        plan = Planned("FFTW_BACKWARD", (self.m // 2 + 1, complex), (self.m, float))
        amplitudes = self._amplitudes(family)
        count = len(amplitudes)

        def synthesize(modes: Array) -> Array:
            packed = plan.input(modes.shape[:-1]).view(float)
            np.multiply(modes, amplitudes[-1] / 2, out=packed[..., 1 : count + 1])
            packed[..., 0] = modes[..., 0] * amplitudes[0]
            packed[..., 1] = 0
            packed[..., count + 1 :] = 0
            return plan.execute(modes.shape[:-1], fresh=True)

        return synthesize

    def _fast_analysis(self, family: str) -> Map:
        plan = Planned("FFTW_FORWARD", (self.m, float), (self.m // 2 + 1, complex))
        scales = self._amplitudes(family) * self.weights[0]

        def analyze(values: Array) -> Array:
            plan.input(values.shape[:-1])[...] = values
            packed = plan.execute(values.shape[:-1]).view(float)
            modes = packed[..., 1 : len(scales) + 1] * scales[-1]
            modes[..., 0] = packed[..., 0] * scales[0]
            return modes

        return analyze


class CosineLine(_Trigonometric):
    """Cosines ("even") and sines ("odd") on the midpoints of equal cells."""

    native = general = "even"
    _offset = 0.5

    @classmethod
    def differentiated(cls, family: str, order: int) -> str:
        return {"even": "odd", "odd": "even"}[family] if order % 2 else family

    def wavenumbers(self, family: str) -> Array:
        return np.arange(int(family == "odd"), self.n) * (np.pi / self.length)

    def evaluation(self, family: str, points: Array) -> Array:
        phases = np.outer(self.wavenumbers(family), points - self.left)
        return self._amplitudes(family)[:, None] * (np.sin if family == "odd" else np.cos)(phases)

    def _turn(self, family: str, factors: Array) -> Any:
        if family == "even":
            return lambda modes: modes[..., 1:] * -factors[1:]
        return lambda modes: np.concatenate([0 * modes[..., :1], modes * factors], axis=-1)

    def _real_plan(self, family: str, kind: str) -> Planned:
        name = "FFTW_RODFT" if family == "odd" else "FFTW_REDFT"
        return Planned(name + kind, (self.m, float), (self.m, float))

    def _fast_synthesis(self, family: str) -> Map:
        plan = self._real_plan(family, "01")
        scales = self._amplitudes(family) * np.where(self.wavenumbers(family) == 0, 1, 0.5)

        def synthesize(modes: Array) -> Array:
            packed = plan.input(modes.shape[:-1])
            np.multiply(modes, scales, out=packed[..., : len(scales)])
            packed[..., len(scales) :] = 0
            return plan.execute(modes.shape[:-1], fresh=True)

        return synthesize

    def _fast_analysis(self, family: str) -> Map:
        plan = self._real_plan(family, "10")
        scales = self._amplitudes(family) * self.weights[0] / 2

        def analyze(values: Array) -> Array:
            plan.input(values.shape[:-1])[...] = values
            return plan.execute(values.shape[:-1])[..., : len(scales)] * scales

        return analyze


class SineLine(CosineLine):
    """The same two families, with states in the sines."""

    native = "odd"
