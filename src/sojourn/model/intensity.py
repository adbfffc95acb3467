"""Transition intensities: what they may depend on, and those given by a formula.

The intensity from state j to state k is the limit, as h falls to 0, of the chance that a life in j
is in k after h years, divided by h (Haberman, Butt and Rickayzen, equation 2). It is a rate a year,
and may depend on these, all in years:

    age         attained
    duration    since the life entered its present state
    onset_age   age − duration
    time        age − the age at entry

One that depends on the calendar year has the year of entry as a parameter: see `calendar_time`.

Engines integrate with rules that need a smooth rate, so an intensity also says where it is not.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, Protocol, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from sojourn.model.calendar_time import ENTRY_YEAR, undated
from sojourn.model.errors import InputError
from sojourn.model.formula import Formula, FormulaStep, sign_changes, whole_crossings
from sojourn.model.lineage import note
from sojourn.model.sharp_points import sharp_points
from sojourn.model.units import Array, Mask, cut

VARIABLES = ("age", "duration", "onset_age", "time")

Axis = Literal["age", "duration", "onset_age", "entry_age"]
# What the parser makes of `time - duration` and `age - time`, and the variables that each involves.
# Worked out by subtraction, a life that is exactly on a boundary would fall on either side of it.
DERIVED = {"onset time": {"onset_age", "time"}, "entry age": {"time"}}
_SOON = np.array(0.01)  # the duration at which a formula is searched along another axis
CLOCKS = frozenset([*VARIABLES, *DERIVED])  # any other name in a formula is a parameter
# For each axis, the clocks that a life's place along it determines, given its age at entry.
_ALONG = {
    "age": {"age", "time", "entry age"},
    "entry_age": {"age", "time", "entry age"},
    "duration": {"duration", "entry age"},
    "onset_age": {"onset_age", "onset time", "entry age"},
}


class Points(NamedTuple):
    """Where to evaluate an intensity. The arrays broadcast to the shape of `age`."""

    age: Array
    duration: Array
    onset_age: Array  # held apart, since age - duration can round into the wrong row of a table
    entry_age: float
    # The years from entry to the date that the basis has. Lives that entered at different times can
    # then share a basis that is dated today.
    dated_after: Array | float = 0.0

    @classmethod
    def at_ages(cls, age: Array, entry_age: float) -> "Points":
        """Points at duration 0, for an intensity that does not depend on duration."""
        return cls(age, np.zeros(()), age, entry_age)

    @classmethod
    def in_stays(cls, onset_age: Array, duration: Array, entry_age: float) -> "Points":
        """Points that are `duration` years into stays that began at `onset_age`."""
        return cls(onset_age + duration, duration, onset_age, entry_age)

    def variable(self, name: str) -> Array:
        """The values, in years, of one of `VARIABLES` or `DERIVED`."""
        match name:
            case "time":
                return self.age - self.entry_age
            case "onset time":
                return np.round(self.onset_age - self.entry_age, 11)
            case "entry age":
                return np.round(np.asarray(self.entry_age), 11)
        value: Array = getattr(self, name)
        return value

    def where(self, is_wanted: Mask) -> "Points":
        """Some of the points, in a row."""
        age, duration, onset_age, entry_age, dated_after = (
            np.broadcast_to(each, self.age.shape)[is_wanted] if np.ndim(each) else each
            for each in self
        )
        ages = np.broadcast_to(age, int(np.count_nonzero(is_wanted)))
        clocks = np.asarray(duration), np.asarray(onset_age)
        return Points(ages, *clocks, cast(float, entry_age), dated_after)

    def from_date(self) -> "Points":
        """The same points, for lives that entered on the date that the basis has."""
        dated_age = cast(float, self.entry_age + self.dated_after)
        return self._replace(entry_age=dated_age, dated_after=0.0)

    def first(self, where: Array | Mask, name: str) -> float:
        """The value of a variable at the first point for which `where` is true."""
        values = np.broadcast_to(self.variable(name), self.age.shape)
        return float(values[np.broadcast_to(where, self.age.shape).astype(bool)][0])


class Span(NamedTuple):
    """The part of a life that a calculation follows."""

    entry_age: float
    end_age: float
    entry_duration: float = 0.0  # years already spent in the entry state

    def limits(self, axis: Axis) -> tuple[float, float]:
        """The least and the greatest value along `axis` that the life can have, in years."""
        if axis == "duration":
            return 0.0, self.end_age - self.entry_age + self.entry_duration
        if axis == "onset_age":
            return self.entry_age - self.entry_duration, self.end_age
        return self.entry_age, self.end_age

    def within(self, axis: Axis, *breaks: ArrayLike) -> Array:
        """Those of `breaks` that lie strictly inside it: sorted, and once each."""
        return cut(*self.limits(axis), *breaks)[1:-1]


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
    """A number that a basis names, for its formulas to use."""

    value: float
    key: str  # its source, for lineage


def uses_year(intensity: Intensity) -> bool:
    """Whether it depends on the calendar year: that is, whether a date would be among its keys."""
    if "time" not in intensity.variables:
        return False
    return ENTRY_YEAR in intensity.with_parameter(ENTRY_YEAR, Parameter(2000.0, ENTRY_YEAR)).keys


@dataclass(frozen=True)
class FormulaIntensity:
    """A yearly intensity that is a formula in `VARIABLES` and named parameters."""

    formula: Formula
    parameters: Mapping[str, Parameter]  # those that the formula uses
    text_keys: frozenset[str]  # the formula and its definitions

    def __post_init__(self) -> None:
        if any(map(self._is_curved, self.formula.floored)):
            raise InputError(
                "floor() mixes two clocks here, so its steps cannot be found. Give each floor() "
                "only age and time, or only duration, or only onset_age."
            )

    @cached_property
    def variables(self) -> frozenset[str]:
        used = (DERIVED.get(name, [name]) for name in self.formula.names & CLOCKS)
        return frozenset().union(*used, *(part.variables for part in self._parts))

    @cached_property
    def keys(self) -> frozenset[str]:
        return self._own_keys.union(*(part.keys for part in self._parts))

    @cached_property
    def _own_keys(self) -> frozenset[str]:
        return self.text_keys.union(parameter.key for parameter in self.parameters.values())

    @property
    def _parts(self) -> Iterable[Intensity]:
        """Any tables that it names: see `TableFormula`."""
        return ()

    def __call__(self, at: Points) -> Array:
        note(self._own_keys)
        return self._evaluate(self.formula, at)

    def _evaluate(self, formula: Formula, at: Points) -> Array:
        if ENTRY_YEAR in formula.names and ENTRY_YEAR not in self.parameters:
            raise undated()
        return formula({name: self._value(name, at) for name in formula.names})

    def _value(self, name: str, at: Points) -> Array | float:
        if name in CLOCKS:
            return at.variable(name)
        value = self.parameters[name].value
        return value - at.dated_after if name == ENTRY_YEAR else value

    def _probe(self, formula: Formula, at: Points) -> Array:
        """The value of a part of the formula, in a search for where it is not smooth."""
        return self._evaluate(formula, at)

    def _clocks(self, formula: Formula) -> frozenset[str]:
        """Those along which a part of the formula varies."""
        return formula.names & CLOCKS

    def _is_curved(self, margin: Formula) -> bool:
        """Whether it varies along more than one axis."""
        return not any(self._clocks(margin) <= clocks for clocks in _ALONG.values())

    def breaks(self, axis: Axis, span: Span) -> Array:
        """Where the formula changes branch along `axis`, and points that resolve sharp peaks."""
        if (axis, span) not in self._known_breaks:
            self._known_breaks[axis, span] = self._find_breaks(axis, span)
        return self._known_breaks[axis, span]

    @cached_property
    def _known_breaks(self) -> dict[tuple[Axis, Span], Array]:
        """The search is slow, and the cases of a grid share most of their formulas."""
        return {}

    def _find_breaks(self, axis: Axis, span: Span) -> Array:
        return self._search(axis, span, np.empty(0))

    def _search(self, axis: Axis, span: Span, jumps: Array) -> Array:
        """`breaks`, less any `jumps` that are known. The search looks at each of those."""
        if self._clocks(self.formula).isdisjoint(_ALONG[axis]):
            return np.empty(0)

        def along(formula: Formula, values: Array) -> Array:
            entry = span.entry_age
            at = {
                "duration": Points(entry + values, values, np.array(entry), entry),
                "entry_age": Points(values, _SOON, values, cast(float, values)),
            }.get(axis, Points(values, _SOON, values, entry))
            return np.broadcast_to(self._probe(formula, at), values.shape)

        start, end = span.limits(axis)
        edges = np.array([start, end])
        curved_margins = []  # those that also depend on another axis
        for margin, is_floor in self.formula.switches:
            clocks = self._clocks(margin)
            if clocks and clocks <= _ALONG[axis]:
                find = whole_crossings if is_floor else sign_changes
                found = find(partial(along, margin), cut(start, end, edges, jumps))
                edges = cut(start, end, edges, found)
            elif clocks & _ALONG[axis] and not is_floor:
                curved_margins.append(margin)
        if axis != "entry_age":
            # Kinks that lie along a curve are found stay by stay, and are not sharp points.
            kinks = cut(start, end, edges, jumps)
            crossings = [sign_changes(partial(along, margin), kinks) for margin in curved_margins]
            kinks = cut(start, end, kinks, *crossings)
            sharp = sharp_points(partial(along, self.formula), kinks, axis == "duration")
            edges = cut(start, end, edges, sharp)
        return edges[1:-1]

    def curves(self) -> list[Margin]:
        return [
            partial(self._probe, each) for each in filter(self._is_curved, self.formula.margins)
        ]

    def with_parameter(self, name: str, parameter: Parameter) -> Self:
        if name not in self.formula.names:
            return self
        return replace(self, parameters={**self.parameters, name: parameter})


def constant(value: float) -> FormulaIntensity:
    """An intensity that has this value everywhere, and no source."""
    return FormulaIntensity(
        Formula((FormulaStep("number", literal=float(value)),)), {}, frozenset()
    )
