"""Reads the [claims] of a basis, and applies it to the rates as they were given."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import Claims, Remainder
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.graduated import Unfitted
from sojourn.model.intensity import Intensity
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import MAX_AGE, Name, Settings
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.reading.formats.documents import Document
from sojourn.reading.inputs import Inputs


class ClaimsEntry(Settings):
    state: Name = Field(description="Rates into it are claim incidence.")
    deferred_weeks: float = Field(
        gt=0, le=MAX_AGE * WEEKS_A_YEAR, description="The period that the claims have outlasted."
    )
    total: Name | None = Field(None, description="A move out whose rate includes all the others.")
    table_ages_at: Literal["onset", "claim"] = Field(
        "onset", description="When a table of terminations takes its ages."
    )
    table_durations_from: Literal["onset", "claim"] | None = Field(
        None, description="Needed if a table of terminations starts at 0."
    )


@dataclass(frozen=True)
class ClaimRules:
    entry: ClaimsEntry
    claims: Claims

    def applied_to(self, given: Basis) -> Basis:
        basis, problems = replace(given, claims=self.claims), Problems()
        for each in given.transitions:
            if self.claims.state in (each.source, each.target):
                with problems.collect():
                    basis = basis.with_transition(replace(each, intensity=self._from_onset(each)))
        problems.raise_any()
        return self._with_total_shared(given, basis) if self.entry.total else basis

    def _from_onset(self, transition: Transition) -> Intensity:
        table, deferred = transition.intensity, self.claims.deferred
        if not isinstance(table, RateTable):
            return table
        is_incidence = transition.target == self.claims.state
        is_by_duration = not is_incidence and table.clock == "duration"
        if is_by_duration and self.entry.table_durations_from == "claim":
            table = replace(table, clock_starts=table.clock_starts + deferred)
        elif is_by_duration and not self.entry.table_durations_from and not table.clock_starts[0]:
            raise InputError(
                f"{table.place}: its durations start at 0, which could be onset or the start of "
                f'the claim. Set table_durations_from = "onset" or "claim" at {self.claims.place}.'
            )
        if self.entry.table_ages_at == "claim" and (is_incidence or is_by_duration):
            if table.attained or (is_incidence and table.clock):
                raise InputError(
                    f"{table.place}: this has more than one kind of age, so it cannot be moved "
                    "from the age at claim. Give it by onset, and remove table_ages_at."
                )
            # The last edge stays: an onset just before it could claim only after it.
            edges = np.append(table.age_edges[:-1] - deferred, table.age_edges[-1])
            table = replace(table, age_edges=edges, knots=table.knots - deferred)
        return table

    def _with_total_shared(self, given: Basis, basis: Basis) -> Basis:
        total, exits = basis.transition(self.entry.total or ""), [self.claims.state]
        others = [each for each in basis.leaving(exits).transitions if each.name != total.name]
        if not others:
            return basis
        rest: Intensity = Remainder(total.intensity, tuple(each.intensity for each in others))
        if any(isinstance(each.intensity, Unfitted) for each in given.leaving(exits).transitions):
            rest = Unfitted(rest.variables, rest.keys, watch=rest)
        place = f"{total.place}, less {' and '.join(each.name for each in others)}"
        return basis.with_transition(replace(total, intensity=rest, place=place))


def read_claims(document: Document, entry: ClaimsEntry, given: Basis, inputs: Inputs) -> ClaimRules:
    with located(document.place("claims", "state")):
        given.check_state(entry.state)
    with located(document.place("claims", "total")):
        if entry.total and given.transition(entry.total).source != entry.state:
            raise InputError(
                f'{entry.total} does not leave "{entry.state}". Name a move that does.'
            )
    values = entry.model_dump(exclude_none=True).items()
    keys = inputs.add_all(document.source(("claims", name), value) for name, value in values)
    place = document.place("claims")
    return ClaimRules(entry, Claims(entry.state, entry.deferred_weeks, place, frozenset(keys)))
