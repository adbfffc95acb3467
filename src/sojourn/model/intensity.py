"""Transition intensities: what they may depend on, and those given by a formula or a shock."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, Protocol, cast

import numpy as np

from sojourn.model.formula import Formula, sign_changes
from sojourn.model.lineage import note
from sojourn.model.units import Array, cut

VARIABLES = ("age", "duration", "onset_age", "time")

Axis = Literal["age", "duration", "onset_age", "entry_age"]
_ALONG = {
    "entry_age": {"age", "time"},
    "age": {"age", "time"},
    "duration": {"duration"},
    "onset_age": {"onset_age"},
}


class Points(NamedTuple):
    """Where to evaluate an intensity. The arrays broadcast to the shape of `age`."""

    age: Array
    duration: Array
    onset_age: Array  # held apart, since age - duration can round into the wrong row of a table
    entry_age: float

    @classmethod
    def at_ages(cls, age: Array, entry_age: float) -> "Points":
        return cls(age, np.zeros(()), age, entry_age)

    @classmethod
    def in_stays(cls, onset_age: Array, duration: Array, entry_age: float) -> "Points":
        return cls(onset_age + duration, duration, onset_age, entry_age)

    def variable(self, name: str) -> Array:
        value: Array = self.age - self.entry_age if name == "time" else getattr(self, name)
        return value

    def first(self, where: Array, name: str) -> float:
        """The value of a variable at the first point for which `where` is true."""
        values = np.broadcast_to(self.variable(name), self.age.shape)
        return float(values[np.broadcast_to(where, self.age.shape).astype(bool)][0])


class Span(NamedTuple):
    """The part of a life that a calculation follows."""

    entry_age: float
    end_age: float
    entry_duration: float = 0.0

    def limits(self, axis: Axis) -> tuple[float, float]:
        if axis == "duration":
            return 0.0, self.end_age - self.entry_age + self.entry_duration
        return self.entry_age - (self.entry_duration if axis == "onset_age" else 0), self.end_age


# A rate jumps or kinks where this changes sign.
Margin = Callable[[Points], Array]


class Intensity(Protocol):
    """A force of transition, per year."""

    @property
    def variables(self) -> frozenset[str]:
        """Those of `VARIABLES` that it depends on."""

    @property
    def keys(self) -> frozenset[str]:
        """Every source that it could read."""

    def __call__(self, at: Points) -> Array:
        """Its values, in any shape that broadcasts to that of `at.age`."""

    def breaks(self, axis: Axis, span: Span) -> Array:
        """The values along `axis` at which it jumps or kinks. Those in time count as ages."""

    def curves(self) -> list[Margin]:
        """Its other jumps and kinks: those that lie along no one axis."""

    def with_parameter(self, name: str, parameter: "Parameter") -> "Intensity":
        """The same, with another value for a named parameter if it uses that one."""


class Parameter(NamedTuple):
    value: float
    key: str


@dataclass(frozen=True)
class FormulaIntensity:
    formula: Formula
    parameters: Mapping[str, Parameter]  # those that the formula uses
    text_keys: frozenset[str]  # the formula and its definitions

    @cached_property
    def variables(self) -> frozenset[str]:
        return self.formula.names.intersection(VARIABLES)

    @cached_property
    def keys(self) -> frozenset[str]:
        return self.text_keys.union(parameter.key for parameter in self.parameters.values())

    def __call__(self, at: Points) -> Array:
        note(self.keys)
        return self._evaluate(self.formula, at)

    def _evaluate(self, formula: Formula, at: Points) -> Array:
        return formula(
            {
                name: at.variable(name) if name in VARIABLES else self.parameters[name].value
                for name in formula.names
            }
        )

    def breaks(self, axis: Axis, span: Span) -> Array:

        def margin_at(margin: Formula, values: Array) -> Array:
            entry_age = cast(float, values) if axis == "entry_age" else span.entry_age
            return self._evaluate(margin, Points(values, values, values, entry_age))

        edges = np.array(span.limits(axis))
        for margin in self.formula.margins:
            if (used := margin.names.intersection(VARIABLES)) and used <= _ALONG[axis]:
                edges = cut(
                    *span.limits(axis), edges, sign_changes(partial(margin_at, margin), edges)
                )
        return edges[1:-1]

    def curves(self) -> list[Margin]:
        return [
            partial(self._evaluate, margin)
            for margin in self.formula.margins
            if not any(margin.names.intersection(VARIABLES) <= axis for axis in _ALONG.values())
        ]

    def with_parameter(self, name: str, parameter: Parameter) -> "FormulaIntensity":
        if name not in self.parameters:
            return self
        return replace(self, parameters={**self.parameters, name: parameter})
