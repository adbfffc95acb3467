"""Applies one case's grid values to the basis that a study names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from pydantic import Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, located
from sojourn.model.intensity import Intensity, Parameter, constant
from sojourn.model.settings import Formula, as_formula, display, is_number
from sojourn.model.shocks import AgeRange, ShockedIntensity, check_one_change
from sojourn.reading.formats.documents import Document
from sojourn.reading.rates.transition_tables import TransitionTable
from sojourn.reading.workspace.grids import Choice
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.replacements import Replacements, within_total
from sojourn.reading.workspace.vocabulary import Vocabulary


class ShockEntry(AgeRange):
    scale: Formula | None = Field(None, description="A number, or a formula.")
    add: float | None = Field(None, description="Add this.")
    set: float | None = Field(None, description="Replace it with this.")
    within_total: bool = Field(
        False, description="Act on the rate as written, before a [claims] total is shared out."
    )

    @model_validator(mode="after")
    def _is_one_change(self) -> Self:
        check_one_change(self.scale, self.add, self.set)
        return self


@dataclass(frozen=True)
class Variations:
    document: Document
    library: Library

    def key(self, choice: Choice) -> str:
        """Add the source for a grid's value."""
        source = self.document.source(choice.path, choice.value)
        location = self.document.location(choice.path)
        return self.library.inputs.add(source._replace(name=choice.name, location=location))

    def place_of_name(self, choice: Choice) -> str:
        return self.document.place(*(choice.path[:-1] if choice.path[0] == "grid" else choice.path))

    def of_basis(self, basis: Basis, vocabulary: Vocabulary, changes: Sequence[Choice]) -> Basis:
        self.check_set_once(changes, "parameters.")
        # Intensities come first, so that a new formula takes the grid's parameters.
        moves = [each for each in changes if "->" in each.name]
        basis = self._with_rates(basis, vocabulary.on(basis), moves)
        for each in (each for each in changes if "->" not in each.name):
            if not (is_number(each.value) and abs(each.value) < 1e308):
                raise InputError(
                    f"{self.document.place(*each.path)}: {display(each.value)} is not a finite "
                    "number. Give one, without quotes."
                )
            parameter = Parameter(float(each.value), self.key(each))
            basis = basis.with_parameter(each.name.removeprefix("parameters."), parameter)
        return (
            basis.with_factors({}) if moves else basis
        )  # those already set choose in any new table

    def _with_rates(self, basis: Basis, vocabulary: Vocabulary, changes: Sequence[Choice]) -> Basis:
        """Each is a number, a formula, the keys of a table, or those of a shock."""
        replacements, shocks = Replacements(self.document, self.library), []
        rates: dict[str, Intensity | TransitionTable] = {}
        places = {}
        for each in changes:
            with located(self.place_of_name(each)):
                old = basis.transition(each.name)
            value = as_formula(each.value)
            places[old.name] = self.document.place(*each.path)
            if isinstance(value, dict) and "table" in value:
                rates[old.name] = replacements.table(
                    basis, old, each.path, value, vocabulary.factors
                )
            elif isinstance(value, str):
                with located(places[old.name]):
                    rates[old.name] = vocabulary.intensity(value, self.key(each))
            else:
                shocks.append(each)
        basis = replacements.applied(basis, rates, places)
        for each in shocks:
            basis = self._shocked(basis, vocabulary, each)
        return basis

    def _shocked(self, basis: Basis, vocabulary: Vocabulary, choice: Choice) -> Basis:
        shock = self.document.validate(ShockEntry, choice.value, choice.path)
        move = replace(basis.transition(choice.name), place=self.document.place(*choice.path))
        with located(move.place):
            text = shock.scale or ("1" if shock.set is None else "0")
            scale = vocabulary.intensity(text, self.key(choice))
        add = constant(shock.set or shock.add or 0.0)
        shocked = partial(ShockedIntensity, scale=scale, add=add, ages=shock.ages)
        if not shock.within_total:
            return basis.with_transition(replace(move, intensity=shocked(move.intensity)))
        if not (basis.claims and basis.claims.total and basis.claims.state == move.source):
            raise InputError(
                f'{move.place}: no [claims] total leaves "{move.source}". Remove within_total.'
            )
        return within_total(basis.with_transition(move), move.name, shocked)

    def check_set_once(self, choices: Sequence[Choice], prefix: str) -> None:
        names = [each.name.removeprefix(prefix).replace(" ", "") for each in choices]
        for each, name in zip(choices, names, strict=True):
            if names.count(name) > 1:
                raise InputError(
                    f'{self.place_of_name(each)}: "{name}" is set twice, under two spellings. '
                    "Keep one."
                )
