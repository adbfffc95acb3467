"""Changes to an intensity, a table, a parameter or interest, at all ages or over a range of them.

A shock turns a value x into scale · x + add, from one attained age up to, but not at, another.
`add` is in the units of x: a year for an intensity, and 0.01 for one point of interest. Rickayzen
(1997 and 2001) tests a premium in this way, by moving one intensity at a time by 10%.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import (
    Axis,
    Intensity,
    Margin,
    Parameter,
    Points,
    Span,
    constant,
)
from sojourn.model.interest import Interest
from sojourn.model.settings import Age, Settings
from sojourn.model.units import INSTANT, Array, cut

_ALL_AGES = (-inf, inf)


class AgeRange(Settings):
    from_age: Age | None = Field(None, description="The attained age at which it starts.")
    to_age: Age | None = Field(None, description="The exact age at which it stops.")

    @model_validator(mode="after")
    def _covers_any_age(self) -> Self:
        if self.to_age is not None and self.to_age <= (self.from_age or 0):
            raise ValueError("this covers no ages. Put from_age before to_age")
        return self

    @property
    def ages(self) -> tuple[float, float]:
        """From and to, in years. One that is left out is infinite."""
        return -inf if self.from_age is None else self.from_age, self.to_age or inf


def check_one_change(*changes: object) -> None:
    """Raise `ValueError` unless exactly one of a shock's scale, add and set is given."""
    if sum(change is not None for change in changes) != 1:
        raise ValueError("a shock makes one change. Give one of scale, add and set")


@dataclass(frozen=True)
class ShockedIntensity:
    """scale · base + add between two attained ages, and `base` at other ages.

    `scale` and `add` are intensities too, so that either can vary with age or duration.
    """

    base: Intensity
    scale: Intensity
    add: Intensity
    ages: tuple[float, float] = _ALL_AGES

    @property
    def _parts(self) -> tuple[Intensity, Intensity, Intensity]:
        return self.base, self.scale, self.add

    @property
    def variables(self) -> frozenset[str]:
        names = frozenset(name for part in self._parts for name in part.variables)
        return names if self.ages == _ALL_AGES else names | {"age"}

    @property
    def keys(self) -> frozenset[str]:
        return frozenset().union(*(part.keys for part in self._parts))

    def __call__(self, at: Points) -> Array:
        rate = self.base(at)
        from_age, to_age = self.ages
        inside = (at.age >= from_age) & (at.age < to_age)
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
    """x becomes scale · x + add, between two attained ages. A scale of 0 sets x to `add`."""

    scale: float
    add: float
    ages: tuple[float, float] = _ALL_AGES

    def on_intensity(self, basis: Basis, name: str) -> Basis:
        """The basis in which the transition `name` has the intensity scale · μ + add."""
        old = basis.transition(name)
        return basis.with_transition(replace(old, intensity=self._applied(old.intensity)))

    def on_table(self, basis: Basis, name: str) -> Basis:
        """The basis in which the named table is shocked, in every formula that uses it."""
        return basis.with_table_changed(name, self._applied)

    def _applied(self, intensity: Intensity) -> Intensity:
        return ShockedIntensity(intensity, constant(self.scale), constant(self.add), self.ages)

    def on_parameter(self, basis: Basis, name: str) -> Basis:
        """The basis in which the parameter `name` is shocked, in every formula that uses it.

        Over a range of ages, each such intensity takes its new value within the range, and keeps
        its old one outside.
        """
        value, key = basis.parameter(name)
        at_all_ages = basis.with_parameter(name, Parameter(self.scale * value + self.add, key))
        if self.ages == _ALL_AGES:
            return at_all_ages
        for old, new in zip(basis.transitions, at_all_ages.transitions, strict=True):
            if key in old.intensity.keys:
                spliced = ShockedIntensity(old.intensity, constant(0), new.intensity, self.ages)
                basis = basis.with_transition(replace(old, intensity=spliced))
        return basis

    def on_interest(self, interest: Interest, entry_age: float) -> Interest:
        """The interest in which each yearly effective rate i becomes scale · i + add.

        That is of the rates as given, spot or forward. A range of ages is allowed only on a flat
        rate, which becomes a curve of forward rates for a life that enters at `entry_age`.
        """
        rates = self.scale * interest.rates + self.add
        if not ((rates > -0.5) & (rates < 1)).all():
            raise InputError("this takes interest outside -50% to 100%. Write 0.01 for one point.")
        if self.ages == _ALL_AGES:
            return replace(interest, rates=rates)
        if not interest.is_flat:
            raise InputError(
                "a yield curve runs by term, so it cannot be shocked by age. Remove from_age and "
                "to_age, or put a second curve in the grid."
            )
        start, end = (age - entry_age for age in self.ages)
        terms = cut(0.0, inf, [start, end])
        inside = (terms[:-1] >= start - INSTANT) & (terms[:-1] < end - INSTANT)
        keys = interest.cell_keys * len(inside)
        return Interest(terms, np.where(inside, rates, interest.rates), keys, interest.option_keys)
