"""Changes to an intensity, a parameter or interest, at all ages or over a range of them."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.formula import Formula, Operation
from sojourn.model.intensity import (
    Axis,
    FormulaIntensity,
    Intensity,
    Margin,
    Parameter,
    Points,
    Span,
)
from sojourn.model.interest import Interest
from sojourn.model.settings import Age, Settings
from sojourn.model.units import Array, cut


class AgeRange(Settings):
    from_age: Age | None = Field(None, description="The attained age at which it starts.")
    to_age: Age | None = Field(None, description="The exact age at which it stops.")

    @model_validator(mode="after")
    def _covers_some(self) -> Self:
        if self.to_age is not None and self.to_age <= (self.from_age or 0):
            raise ValueError("this covers no ages. Put from_age before to_age")
        return self

    @property
    def ages(self) -> tuple[float, float]:
        return -inf if self.from_age is None else self.from_age, self.to_age or inf


def check_one_change(*changes: object) -> None:
    if sum(change is not None for change in changes) != 1:
        raise ValueError("a shock makes one change. Give one of scale, add and set")


def constant(value: float) -> FormulaIntensity:
    return FormulaIntensity(Formula((Operation("number", literal=float(value)),)), {}, frozenset())


@dataclass(frozen=True)
class ShockedIntensity:
    """`scale` times another intensity, plus `add`, between two attained ages."""

    base: Intensity
    scale: Intensity
    add: Intensity
    ages: tuple[float, float] = (-inf, inf)

    @property
    def _parts(self) -> tuple[Intensity, Intensity, Intensity]:
        return self.base, self.scale, self.add

    @property
    def variables(self) -> frozenset[str]:
        own = frozenset([] if self.ages == (-inf, inf) else ["age"])
        return own.union(*(part.variables for part in self._parts))

    @property
    def keys(self) -> frozenset[str]:
        return frozenset().union(*(part.keys for part in self._parts))

    def __call__(self, at: Points) -> Array:
        rate = self.base(at)
        inside = (at.age >= self.ages[0]) & (at.age < self.ages[1])
        with np.errstate(all="ignore"):
            return np.where(inside, self.scale(at) * rate + self.add(at), rate)

    def breaks(self, axis: Axis, span: Span) -> Array:
        parts = (part.breaks(axis, span) for part in self._parts)
        return span.within(axis, self.ages if axis == "age" else [], *parts)

    def curves(self) -> list[Margin]:
        return [curve for part in self._parts for curve in part.curves()]

    def with_parameter(self, name: str, parameter: Parameter) -> "ShockedIntensity":
        base, scale, add = (part.with_parameter(name, parameter) for part in self._parts)
        return ShockedIntensity(base, scale, add, self.ages)


class Shock(NamedTuple):
    """x becomes scale · x + add."""

    scale: float
    add: float
    ages: tuple[float, float] = (-inf, inf)

    def on_intensity(self, basis: Basis, name: str) -> Basis:
        old = basis.transition(name)
        new = ShockedIntensity(old.intensity, constant(self.scale), constant(self.add), self.ages)
        return basis.with_transition(replace(old, intensity=new))

    def on_parameter(self, basis: Basis, name: str) -> Basis:
        value, key = basis.parameter(name)
        moved = basis.with_parameter(name, Parameter(self.scale * value + self.add, key))
        if self.ages == (-inf, inf):
            return moved
        for old, new in zip(basis.transitions, moved.transitions, strict=True):
            if key in old.intensity.keys:
                spliced = ShockedIntensity(old.intensity, constant(0), new.intensity, self.ages)
                basis = basis.with_transition(replace(old, intensity=spliced))
        return basis

    def on_interest(self, interest: Interest, entry_age: float) -> Interest:
        """Of the rates as given. Over a range of ages, only for a flat rate."""
        rates = self.scale * interest.rates + self.add
        if not ((rates > -0.5) & (rates < 1)).all():
            raise InputError("this takes interest outside -50% to 100%. Write 0.01 for one point.")
        if self.ages == (-inf, inf):
            return replace(interest, rates=rates)
        if not interest.is_flat:
            raise InputError(
                "a yield curve runs by term, so it cannot be shocked by age. Remove from_age and "
                "to_age, or put a second curve in the grid."
            )
        start, end = (age - entry_age for age in self.ages)
        terms = cut(0.0, inf, [start, end])
        inside = (terms[:-1] >= start - 1e-9) & (terms[:-1] < end - 1e-9)
        keys = interest.cell_keys * len(inside)
        return Interest(terms, np.where(inside, rates, interest.rates), keys, interest.option_keys)
