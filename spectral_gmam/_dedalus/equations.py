"""Sorts the scalar equations of an IVP by what each one is for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._declaration.bases import Chebyshev
from .expressions import ZERO, Term, Translator, constant
from .fields import Unknown, axis_of, components, refuse

Equation = tuple[Term, Term, str]


@dataclass
class Equations:
    """By the number of an unknown: ∂ₜu as its two sides, or what an auxiliary one stands for.

    ``solenoidal`` are the components of a velocity without divergence, in the order of the axes.
    """

    unknowns: list[Unknown]
    evolutions: dict[int, tuple[Term, Term]] = field(default_factory=dict)
    definitions: dict[int, Term] = field(default_factory=dict)
    boundaries: list[Equation] = field(default_factory=list)
    solenoidal: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, ivp: Any) -> "Equations":
        found, others = cls(_unknowns(ivp)), []
        translate = Translator(ivp, found.unknowns)
        for equation in ivp.equations:
            text = f"{equation['LHS']} = {equation['RHS']}"
            _check_supported(equation, translate, text)
            sides = np.broadcast_arrays(
                *(np.asarray(translate(equation[s]), object) for s in "MLF")
            )
            for mass, left, right in zip(*(side.ravel() for side in sides), strict=True):
                if mass.is_zero:
                    others.append((left, right, text))
                else:
                    found._add_evolution(mass, left, right, text)
        constraints = [equation for equation in others if not found._placed(*equation)]
        found._eliminate_pressure(constraints)
        for index in found._undetermined:
            name = found.unknowns[index].name
            refuse(f"the variable {name!r}, which has no equation for its time derivative")
        return found

    @property
    def _undetermined(self) -> set[int]:
        return set(range(len(self.unknowns))) - {*self.evolutions, *self.definitions}

    def _add_evolution(self, mass: Term, left: Term, right: Term, text: str) -> None:
        factor, core = mass.factored()
        if core.kind != "unknown" or core.detail in self.evolutions:
            refuse(
                f"the time derivative in {text}",
                "Give each field one equation in a number times dt(field)",
            )
        self.evolutions[core.detail] = (constant(-1 / factor) * left, constant(1 / factor) * right)

    def _placed(self, left: Term, right: Term, text: str) -> bool:
        """Take a boundary condition, or the definition of a field such as ux − dx(u) = 0."""
        parts = [(*term.factored(), term) for term in left.summands()]
        if parts and all(core.kind == "trace" for _, core, _ in parts):
            self.boundaries.append((left, right, text))
            return True
        bare = [p for p in parts if p[1].kind == "unknown" and p[1].detail in self._undetermined]
        if not bare:
            return False
        factor, core, defined = bare[0]
        rest = sum((term for *_, term in parts if term is not defined), ZERO)
        value = (right + constant(-1) * rest).substituted(self.definitions)
        if core.detail in value.unknowns():
            return False
        self._define(core.detail, constant(1 / factor) * value)
        return True

    def _define(self, index: int, value: Term) -> None:
        new = {index: value}
        self.definitions = {k: term.substituted(new) for k, term in self.definitions.items()} | new

    def _slopes(self, terms: list[Term]) -> list[int]:
        """Return the unknowns in c·∂ₓu, c·∂ᵧv, …, if that is what some terms are."""
        pairs = [term.factored() for term in terms]
        pairs.sort(key=lambda pair: pair[1].detail if pair[1].kind == "derivative" else -1)
        valid = len(pairs) == self.unknowns[0].field.dist.dim and all(
            core.kind == "derivative"
            and core.detail == axis
            and core.args[0].kind == "unknown"
            and np.isclose(factor, pairs[0][0], rtol=1e-12, atol=0)
            for axis, (factor, core) in enumerate(pairs)
        )
        return [core.args[0].detail for _, core in pairs] if valid else []

    def _eliminate_pressure(self, constraints: list[Equation]) -> None:
        """Read div(u) = 0, and a gauge for the pressure whose gradient enforces it."""
        pressures = self._undetermined
        for left, right, text in constraints:
            left = left.substituted(self.definitions)
            if left.holds("mean") and left.unknowns() and left.unknowns() <= pressures:
                continue
            velocity = self._slopes(list(left.summands())) if right.is_zero else []
            if (
                self.solenoidal
                or len(pressures) != 1
                or not velocity
                or set(velocity) - set(self.evolutions)
            ):
                refuse(
                    f"the constraint {text}",
                    "Use only boundary conditions, div(u) = 0 and definitions as ux - dx(u) = 0",
                )
            bases = self.unknowns[0].field.domain.full_bases
            if any(isinstance(axis_of(basis), Chebyshev) for basis in bases):
                refuse(
                    f"incompressible flow between walls, as in {text}",
                    "For free-slip walls, write it for the vorticity, with inverse_laplacian",
                )
            self.solenoidal = velocity
        if self.solenoidal:
            (pressure,) = pressures
            self._check_gradient(pressure)
            self._define(pressure, ZERO)

    def _check_gradient(self, pressure: int) -> None:
        terms = {
            row: [
                t
                for side in sides
                for t in side.substituted(self.definitions).summands()
                if pressure in t.unknowns()
            ]
            for row, sides in self.evolutions.items()
        }
        gradient = [terms[row] for row in self.solenoidal]
        aligned = all(
            len(own) == 1 and own[0].factored()[1].detail == axis
            for axis, own in enumerate(gradient)
        )
        if not (aligned and self._slopes(sum(terms.values(), []))):
            name = self.unknowns[pressure].name
            refuse(f"the variable {name!r}, unless it enters only as the gradient of a pressure")


def _unknowns(ivp: Any) -> list[Unknown]:
    """Return the components of the variables that fill the domain. The others are taus."""
    for variable in ivp.variables:
        for basis in variable.domain.bases:
            axis_of(basis)
    filling = [variable for variable in ivp.variables if None not in variable.domain.full_bases]
    if not filling:
        refuse("a problem in which no variable has a basis along every coordinate")
    return [part for variable in filling for part in components(variable)]


def _check_supported(equation: Any, translate: Translator, text: str) -> None:
    if equation["condition"] != "True":
        refuse(f"the conditional equation {text}")
    in_bulk = None not in equation["domain"].full_bases
    for side in "MF" if in_bulk else "MLF":
        for variable in translate.taus_in(equation[side]):
            refuse(
                f"the variable {variable.name!r}, which is neither a field on the whole domain "
                f"nor a tau, in {text}"
            )
