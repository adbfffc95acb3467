"""A study's change to one intensity: a new rate, or a shock to the basis's own."""

from dataclasses import replace
from math import inf
from typing import Self

from pydantic import Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.errors import located
from sojourn.model.intensity import Intensity, ShockedIntensity
from sojourn.model.settings import Age, Formula, Settings, as_formula
from sojourn.reading.basis_file import Vocabulary
from sojourn.reading.documents import Document
from sojourn.reading.grids import Choice


class ShockEntry(Settings):
    scale: Formula | None = Field(None, description="A number, or a formula.")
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

    def applied_to(self, base: Intensity, vocabulary: Vocabulary, key: str) -> ShockedIntensity:
        scale = vocabulary.intensity(self.scale or ("1" if self.set is None else "0"), key)
        start = -inf if self.from_age is None else self.from_age
        return ShockedIntensity(base, scale, self.set or self.add or 0.0, start, self.to_age or inf)


def with_intensity(
    basis: Basis, vocabulary: Vocabulary, document: Document, choice: Choice, key: str
) -> Basis:
    """Apply a grid's value for a transition: a number, a formula, or a table of shock keys."""
    place = document.place(*choice.path)
    with located(document.place(*choice.path[:-1]) if choice.path[0] == "grid" else place):
        old = basis.transition(choice.name)
    text = as_formula(choice.value)
    shock = None if isinstance(text, str) else document.validate(ShockEntry, text, choice.path)
    with located(place):
        new = (
            shock.applied_to(old.intensity, vocabulary, key)
            if shock
            else vocabulary.intensity(text, key)
        )
    return basis.with_transition(replace(old, intensity=new, place=place))
