"""The two ends of a path at every resolution, and a first path between them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._discretization import checks
from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model, Sizes
from .._discretization.states import check_boundaries
from .._discretization.system import System
from .._errors import ProblemError
from .._symbolic.graph import Array
from . import flow
from .elements import Path
from .equilibria import Equilibrium, comoving, refine

# The truncation that is good enough to find a route, relative to the distance between the ends.
ROUGH = 1e-2
_FIRST_SHIFT = 0.03


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def settle(model: Model, guess: Array, spread: float, accuracy: float) -> Equilibrium | None:
    """Refine grid values into a fixed point, on as many modes as ``accuracy`` needs."""
    spread = spread or rms(guess) or 1.0
    system = model.coarsest(guess[None], 0.1 * spread)
    scale = model.distance(spread)
    checks.check_at(system, model.vectors(guess, system), "the guess at a fixed point")
    for attempt in range(3):
        state = model.vectors(guess, system)
        conserved = checks.conserved_directions(system, state, scale, noisy=False)
        found = refine(system, state, scale, conserved)
        if found is None and (attempt or system.sizes == model.full):
            rested = flow.follow(system, state, None, scale, 1e-4).states[-1]
            found = refine(system, rested, scale, conserved)
        if found is not None:
            return sharpened(model, found, spread, accuracy)
        if system.sizes == model.full:
            break
        system = model.system(model.rung(model.above(system.sizes)))
    return None


def sharpened(model: Model, point: Equilibrium, spread: float, accuracy: float) -> Equilibrium:
    """Carry a fixed point up the ladder until its top modes are below ``accuracy``."""
    if point.flat:
        return point
    system, state = point.system, point.state
    while True:
        sizes = model.outgrown(system, state, accuracy * spread)
        if sizes == system.sizes:
            sizes = tuple(map(max, sizes, model.spilled(system, state[None], accuracy * spread)))
        if sizes == system.sizes:
            return point
        finer = model.system(sizes).moving(point.system.frame)
        system, state = finer, finer.received(state, system)
        conserved, mobile = finer.received(point.conserved, point.system), finer.frame != 0
        point = refine(system, state, model.distance(spread), conserved, mobile=mobile) or point
        state = system.received(point.state, point.system)


def _settled(model: Model, guess: Array, spread: float, accuracy: float, role: str) -> Equilibrium:
    found = settle(model, guess, spread, accuracy)
    if found is None:
        raise ProblemError(
            f"No fixed point was found near {role}. Improve the guess, or to have a state used as "
            "it is, pass its values rather than its name."
        )
    return found


def read_state(model: Model, state: Any, role: str) -> Array:
    """Return the grid values of a state, refined if it is named."""
    values = model.values(state, role)
    if not isinstance(state, str):
        check_boundaries(model.trace, values, role)
        return values
    found = _settled(model, values, 0.0, 1e-9, f"the state {state!r}")
    return model.samples.values(found.state, found.system)


class Transition:
    """A start and an end.

    An end is *fixed* if it is named, or so near a fixed point that the difference is far below
    the tolerance. A fixed end is refined afresh on each resolution, so truncation costs nothing.
    """

    def __init__(
        self, model: Model, start: Any, end: Any, tol: float, duration: float | None = None
    ) -> None:
        self.model, self.tol, self.duration = model, tol, duration
        self.timed = duration is not None
        self.names = [state if isinstance(state, str) else None for state in (start, end)]
        self.named = [name is not None for name in self.names]
        self.values = np.array([model.values(start, "start"), model.values(end, "end")])
        self.given = self.values.copy()
        self._fixed: list[Equilibrium | None] = [None, None]
        self._refined: dict[tuple[int, Sizes], Equilibrium | None] = {}
        for side, state in enumerate((start, end)):
            if self.named[side]:
                self._settle(side, f"the state {state!r}")
            else:
                check_boundaries(model.trace, self.values[side], ("start", "end")[side])
        self.coincide = rms(self.values[1] - self.values[0]) <= 1e-12 * rms(self.values)
        if (
            all(self.named)
            and start != end
            and rms(np.diff(self.values, axis=0)) < 1e-6 * rms(self.given)
        ):
            raise ProblemError(
                f"The states {start!r} and {end!r} refine to the same fixed point. One of them "
                "does not exist at these parameters, or needs a closer guess in states()."
            )
        self.spread = (
            (rms(self.values) or 1.0) if self.coincide else rms(np.diff(self.values, axis=0))
        )
        self.scale = model.distance(self.spread)
        self.first_system = system = model.coarsest(self.values, ROUGH * self.spread / 3)
        ends = model.vectors(self.values, system)
        for state, role in zip(ends, ("start", "end"), strict=True):
            checks.check_at(system, state, role)
        if not (model.trace.quadratic or model.trace.rates):
            checks.check_hamiltonian(system, np.linspace(ends[0], ends[1], 8))
        for side in (0, 1):
            if not self.named[side] and not self.timed:
                self._recognize(side)

    def _settle(self, side: int, role: str) -> None:
        found = self._fixed[side] = _settled(
            self.model, self.values[side], rms(np.diff(self.values, axis=0)), ROUGH, role
        )
        self._refined[side, found.system.sizes] = found
        self.values[side] = self.model.samples.values(found.state, found.system)

    def require_fixed_ends(self) -> None:
        """Refine the ends as if they had been named."""
        for side, role in enumerate(("start", "end")):
            if self._fixed[side] is None:
                self._settle(side, role)
            self.named[side] = True

    def _recognize(self, side: int) -> None:
        near = 0.01 * min(self.tol, 1e-4) ** 0.5
        sizes = self.model.resolving(self.values[side], near * self.spread / 10)
        system = self.model.system(self.model.rung(sizes, self.first_system.sizes))
        state = self.model.vectors(self.values[side], system)
        conserved = self.conserved(system, noisy=False)
        found = refine(system, state, self.scale, conserved, radius=near * self.scale)
        if found is not None:
            self._fixed[side] = self._refined[side, system.sizes] = found

    @cached_property
    def required(self) -> Sizes:
        """The rung that an error estimate must reach to have seen all that the user gave."""
        fine = 0.03 * self.tol**0.5
        given = [self.values[side] for side in (0, 1) if self._fixed[side] is None]
        needs = [self.model.resolving(values, 0.01 * fine * self.spread) for values in given]
        return self.model.rung(self.model.resolving_coefficients(fine), *needs)

    @cached_property
    def mobile(self) -> Array:
        """The axes along which both ends are uniform, so that the frame is free to move."""
        return self.first_system.uniform_axes(self.ends(self.first_system), self.scale)

    def comoving(self, system: System, images: Array) -> System:
        """Return the frame that follows some images, if they travel much."""
        moving = comoving(system, images, self.mobile)
        drifts = [np.sum(s.drift(images) ** 2) for s in (moving, system) if moving is not system]
        return moving if drifts and drifts[0] < 0.9 * drifts[1] else system

    def conserved(self, system: System, noisy: bool) -> Array:
        """Return the linear invariants of the drift, or of drift and noise, as rows."""
        return system.received(self._invariants[noisy], self.first_system)

    @cached_property
    def _invariants(self) -> list[Array]:
        system = self.first_system
        middle = self.model.vectors(self.values.mean(axis=0), system)
        kept = checks.conserved_directions(system, middle, self.scale, noisy=False)
        return [
            kept,
            checks.conserved_directions(system, middle, self.scale, True) if len(kept) else kept,
        ]

    def confined(self, system: System, images: Array) -> Array:
        """Give images the start's values of all conserved quantities."""
        kept = self.conserved(system, noisy=True)
        return images - (images - images[0]) @ kept.T @ kept

    def check_reachable(self) -> None:
        system = self.first_system
        start, end = self.ends(system)
        gap = np.linalg.norm(self.conserved(system, noisy=True) @ (end - start))
        if gap > 1e-7 * self.scale:
            raise ProblemError(
                "The end state is unreachable: drift and noise both conserve a quantity, such as "
                f"the total mass, that differs between start and end by {gap / self.scale:.2g} of "
                "their distance. Give both states the same value of it."
            )

    def equilibrium(self, side: int, system: System) -> Equilibrium | None:
        """Return the start (0) or the end (1) on a resolution, if it is a fixed point."""
        known, key = self._fixed[side], (side, system.sizes)
        if known is not None and key not in self._refined:
            system = self.model.system(system.sizes)
            guess = system.received(known.state, known.system)
            conserved = self.conserved(system, noisy=False)
            found = self._refined[key] = refine(
                system, guess, self.scale, conserved, self.scale / 4
            )
            if found is not None and system.size > known.system.size:
                self._fixed[side] = found
        return self._refined.get(key)

    def ends(self, system: System) -> Array:
        found = [self.equilibrium(side, system) for side in (0, 1)]
        pairs = zip(found, self.values, strict=True)
        return np.array(
            [f.state if f else self.model.vectors(values, system) for f, values in pairs]
        )

    def lagrangian(
        self, system: System, images: Array, like: Lagrangian | None = None
    ) -> Lagrangian:
        """Return the cost of motion near some images, by default with a generous shift."""
        lagrangian = Lagrangian.near(system, images)
        lagrangian.conserved = self.conserved(system, noisy=True)
        if like is not None:
            return lagrangian.regularized(like.shift, like.viscosity)
        return lagrangian.regularized(
            _FIRST_SHIFT * lagrangian.noise_scale * lagrangian.needs_shift
        )

    def timed_path(self, path: Path) -> Path:
        """Fit a path into the duration, if any, spending spare time where it is slowest."""
        if self.duration is None:
            return path
        spare = self.duration - path.times[-1]
        if spare <= 0.5 * self.duration or not path.length:
            return Path(path.nodes, path.durations * self.duration / path.times[-1])
        speeds = np.linalg.norm(path.elements[:, -1] - path.elements[:, 0], axis=1) / path.durations
        waits = 2.0 ** np.arange(np.ceil(np.log2(1 + spare / path.durations.mean())))
        waits *= spare / waits.sum()
        return (
            path.waiting(waits[::-1], waits[:0])
            if speeds[0] < 3 * speeds[-1]
            else path.waiting(waits[:0], waits)
        )
