"""Rating factors, such as sex and class, and the intensities that differ by them.

A factor has labels, and a life has one of them: its level. Labels are held as text.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sojourn.model.errors import InputError, suggest
from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span, constant
from sojourn.model.settings import display
from sojourn.model.units import Array

Labels = tuple[str, ...]

_NUMBER = re.compile(r"[-+]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(e[-+]?[0-9]{1,2})?")


def label_meaning(value: object) -> str | float:
    """What is the same however a label is spelt: its number, or its words in lower case."""
    words = " ".join(display(value).replace("_", " ").split()).casefold()
    return float(words) if _NUMBER.fullmatch(words) else words.removesuffix(".")


def as_text(factors: Mapping[str, Iterable[object]]) -> dict[str, Labels]:
    """Each factor's labels as a basis holds them."""
    return {name: tuple(map(display, labels)) for name, labels in factors.items()}


def find_label(labels: Sequence[str], value: object) -> str | None:
    """The one of `labels` that `value` is, if any."""
    if (text := display(value)) in labels:
        return text
    meaning = label_meaning(value)
    return next((label for label in labels if label_meaning(label) == meaning), None)


def declared_label(factor: str, labels: Sequence[str], value: object) -> str:
    """As `find_label`, for a value that must be among them."""
    if (label := find_label(labels, value)) is None:
        remedy = suggest(display(value) if len(labels) > 10 else "", labels)
        raise InputError(
            f'"{display(value)}" is not a label of the factor "{factor}". {remedy} Or add it to '
            "the basis's [factors]."
        )
    return label


def combination(by: Iterable[str], labels: Iterable[str]) -> str:
    """As messages and lineage name it, and as a case's variant does: "sex=M, class=3"."""
    return ", ".join(f"{factor}={label}" for factor, label in zip(by, labels, strict=True))


def unset(place: str, factors: Sequence[str]) -> InputError:
    """The error for rates that are needed while factors that choose them have no level."""
    names = " and ".join(f'"{factor}"' for factor in factors)
    return InputError(
        f"{place}: the rates depend on {names}, which the study does not set. Give each a key of "
        f"its [grid], or add factors = {{ {factors[0]} = ... }} to it."
    )


@dataclass(frozen=True)
class ByFactors:
    """An intensity for each combination of some factors' labels. It has no values until chosen."""

    by: tuple[str, ...]
    choices: Mapping[Labels, Intensity]
    place: str  # where the user wrote it
    source: str = ""  # the file in which a combination is looked for
    # Why each of these combinations cannot be used, if there is more to say than that it is absent.
    faults: Mapping[Labels, tuple[str, ...]] = field(default_factory=dict)

    def chosen(self, levels: Mapping[str, str]) -> Intensity:
        """The choice for these levels; or, until they set every factor, the choices still open."""
        labels = tuple(levels[factor] for factor in self.by if factor in levels)
        if len(labels) == len(self.by) and labels in self.choices:
            return self.choices[labels]
        if not labels:
            return self
        is_set = [factor in levels for factor in self.by]

        def fits(key: Labels) -> bool:
            return tuple(label for label, given in zip(key, is_set, strict=True) if given) == labels

        choices = {key: choice for key, choice in self.choices.items() if fits(key)}
        if len(choices) == len(self.choices):
            return self
        if choices:
            return replace(self, choices=choices)
        if faults := [fault for key, own in self.faults.items() if fits(key) for fault in own]:
            raise InputError(*faults)
        wanted = combination((factor for factor in self.by if factor in levels), labels)
        raise InputError(
            f"{self.place}: {self.source} has no row for {wanted}. Add it there, or leave out the "
            "lives that have it."
        )

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(choice.variables for choice in self.choices.values()))

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset().union(*(choice.keys for choice in self.choices.values()))

    def __call__(self, at: Points) -> Array:
        raise unset(self.place, self.by)

    def breaks(self, axis: Axis, span: Span) -> Array:
        return span.within(axis, *(choice.breaks(axis, span) for choice in self.choices.values()))

    def curves(self) -> list[Margin]:
        return [curve for choice in self.choices.values() for curve in choice.curves()]

    def with_parameter(self, name: str, parameter: Parameter) -> "ByFactors":
        choices = {key: each.with_parameter(name, parameter) for key, each in self.choices.items()}
        return self if choices == self.choices else replace(self, choices=choices)


def as_numbers(factor: str, labels: Sequence[str]) -> ByFactors:
    """A factor as a formula takes it: the number that is its label."""
    numbers = {label: label_meaning(label) for label in labels}
    if words := [label for label, number in numbers.items() if isinstance(number, str)]:
        raise InputError(
            f'the factor "{factor}" has the label "{words[0]}", which is no number, so a formula '
            f'cannot use it. Use a table with by = ["{factor}"].'
        )
    choices: dict[Labels, Intensity]
    choices = {(label,): constant(float(number)) for label, number in numbers.items()}
    return ByFactors((factor,), choices, f'the factor "{factor}"')
