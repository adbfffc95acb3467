"""Applies one case's grid values to the basis that a study names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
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
from sojourn.reading.workspace.replacements import Change, Replacements, within_total
from sojourn.reading.workspace.table_changes import read_new_table, with_new_table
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


def changed_table(key: str, basis: Basis) -> str | None:
    """The named table that a key of a grid or of `[changes]` is for, if any."""
    name = key.removeprefix("tables.")
    return name if name in basis.tables else None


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
        self.check_set_once(changes, "parameters.", "tables.")
        # Tables come first, then intensities, so that a new formula takes all the other changes.
        tables = {name: each for each in changes if (name := changed_table(each.name, basis))}
        for name, each in tables.items():
            basis = self._with_table(basis, vocabulary.on(basis), name, each)
        if moves := [each for each in changes if "->" in each.name]:
            basis = self._with_rates(basis, vocabulary.on(basis), moves)
        for each in (each for each in changes if each not in (*moves, *tables.values())):
            if not (is_number(each.value) and abs(each.value) < 1e308):
                raise InputError(
                    f"{self.document.place(*each.path)}: {display(each.value)} is not a finite "
                    "number. Give one, without quotes."
                )
            parameter = Parameter(float(each.value), self.key(each))
            basis = basis.with_parameter(each.name.removeprefix("parameters."), parameter)
        # Any factors that are set already choose in the new tables too.
        return basis.with_factors({}) if moves or tables else basis

    def _with_table(self, basis: Basis, names: Vocabulary, name: str, choice: Choice) -> Basis:
        """It is a number, a formula, the keys of a table, or those of a shock."""
        value, place = as_formula(choice.value), self.document.place(*choice.path)
        if isinstance(value, dict) and "loadings" in value:
            raise InputError(
                f"{place}: only a basis's own [tables] can name loadings. Name them there, and use "
                "them here in a formula."
            )
        if isinstance(value, dict) and {"table", "graduation"} & value.keys():
            new = read_new_table(self.document, choice.path, name, value, names, self.library)
            return with_new_table(basis, name, new)
        if isinstance(value, str):
            with located(place):
                formula = names.intensity(value, self.key(choice))
            return basis.with_table_changed(name, lambda _: formula)
        shock = self.document.validate(ShockEntry, choice.value, choice.path)
        if shock.within_total:
            raise InputError(f"{place}: a table is always changed as written. Remove within_total.")
        return basis.with_table_changed(name, self._shock(shock, names, choice))

    def _shock(self, shock: ShockEntry, vocabulary: Vocabulary, choice: Choice) -> Change:
        with located(self.document.place(*choice.path)):
            text = shock.scale or ("1" if shock.set is None else "0")
            scale = vocabulary.intensity(text, self.key(choice))
        add = constant(shock.set or shock.add or 0.0)
        return partial(ShockedIntensity, scale=scale, add=add, ages=shock.ages)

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
        shocked = self._shock(shock, vocabulary, choice)
        if not shock.within_total:
            return basis.with_transition(replace(move, intensity=shocked(move.intensity)))
        if not (basis.claims and basis.claims.total and basis.claims.state == move.source):
            raise InputError(
                f'{move.place}: no [claims] total leaves "{move.source}". Remove within_total.'
            )
        return within_total(basis.with_transition(move), move.name, shocked)

    def check_set_once(self, choices: Sequence[Choice], *prefixes: str) -> None:
        names = [reduce(str.removeprefix, prefixes, c.name).replace(" ", "") for c in choices]
        for each, name in zip(choices, names, strict=True):
            if names.count(name) > 1:
                raise InputError(
                    f'{self.place_of_name(each)}: "{name}" is set twice, under two spellings. '
                    "Keep one."
                )
