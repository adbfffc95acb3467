"""A study's change to one intensity: a new rate, or a shock to the basis's own."""

from dataclasses import replace
from math import inf
from typing import Any, Self

from pydantic import Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.errors import located
from sojourn.model.intensity import Intensity, ShockedIntensity
from sojourn.model.settings import Age, Settings, is_number
from sojourn.reading.basis_file import Vocabulary
from sojourn.reading.documents import Document, exact
from sojourn.reading.grids import Choice


class ShockEntry(Settings):
    scale: float | None = Field(None, ge=0)
    add: float | None = None
    set: float | None = None
    from_age: Age | None = Field(None, description="The attained age at which it starts.")
    to_age: Age | None = Field(None, description="The exact age at which it stops.")

    @model_validator(mode="after")
    def _is_one_change(self) -> Self:
        if [self.scale, self.add, self.set].count(None) != 2:
            raise ValueError("a shock makes one change. Give one of scale, add and set")
        if self.to_age is not None and self.to_age <= (self.from_age or 0):
            raise ValueError("this covers no ages. Put from_age before to_age")
        return self

    @property
    def factor(self) -> float:
        return 0.0 if self.set is not None else 1.0 if self.scale is None else self.scale

    @property
    def shift(self) -> float:
        return self.set or self.add or 0.0

    def applied_to(self, base: Intensity, key: str) -> ShockedIntensity:
        start = -inf if self.from_age is None else self.from_age
        return ShockedIntensity(base, key, self.factor, self.shift, start, self.to_age or inf)


def with_intensity(
    basis: Basis, vocabulary: Vocabulary, document: Document, choice: Choice, key: str
) -> Basis:
    """Apply a grid's value for a transition: a number, a formula, or a table of shock keys."""
    place = document.place(*choice.path)
    with located(document.place(*choice.path[:-1]) if choice.path[0] == "grid" else place):
        old = basis.transition(choice.name)
    value: Any = exact(choice.value) if is_number(choice.value) else choice.value
    if isinstance(value, str):
        with located(place):
            intensity: Intensity = vocabulary.intensity(value, key)
    else:
        intensity = document.validate(ShockEntry, value, choice.path).applied_to(old.intensity, key)
    return basis.with_transition(replace(old, intensity=intensity, place=place))
