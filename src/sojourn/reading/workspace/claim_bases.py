"""Reads the [claims] of a basis, and applies it to the rates as they were given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from pydantic import Field

from sojourn.model.basis import Basis
from sojourn.model.claims import DEFERRED_FACTOR, Claims, Remainder, TableTiming
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.factors import label_meaning
from sojourn.model.graduated import is_unfitted
from sojourn.model.settings import MAX_AGE, Name, Settings
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.reading.formats.documents import Document
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.named_tables import TableRead


class ClaimsEntry(Settings):
    state: Name = Field(description="Rates into it are claim incidence.")
    deferred_weeks: float | None = Field(
        None,
        gt=0,
        le=MAX_AGE * WEEKS_A_YEAR,
        description="The period that the claims have outlasted. Default: the factor of this name.",
    )
    total: Name | None = Field(None, description="A move out whose rate includes all the others.")
    table_ages_at: Literal["onset", "claim"] = Field(
        "onset", description="When a table of terminations takes its ages."
    )
    table_durations_from: Literal["onset", "claim"] | None = Field(
        None, description="Needed if a table of terminations starts at 0."
    )


def read_claims(document: Document, entry: ClaimsEntry, given: Basis, inputs: Inputs) -> Claims:
    labels = given.factors.get(DEFERRED_FACTOR, ())
    periods = [weeks for weeks in map(label_meaning, labels) if isinstance(weeks, float)]
    are_periods = labels and len(periods) == len(labels) and min(periods) > 0
    if entry.deferred_weeks is None and not are_periods:
        otherwise = ", or give that factor only numbers above 0" if labels else ""
        raise InputError(
            f'{document.place("claims")}: the key "deferred_weeks" is missing. Add it{otherwise}.'
        )
    with located(document.place("claims", "state")):
        given.check_state(entry.state)
    with located(document.place("claims", "total")):
        total = given.transition(entry.total) if entry.total else None
        if total and total.source != entry.state:
            raise InputError(
                f'{entry.total} does not leave "{entry.state}". Name a move that does.'
            )
    values = entry.model_dump(exclude_none=True).items()
    keys = inputs.add_all(document.source(("claims", name), value) for name, value in values)
    return Claims(
        entry.state,
        entry.deferred_weeks or periods[0],
        document.place("claims"),
        frozenset(keys),
        total.name if total else None,
        TableTiming(entry.table_ages_at, entry.table_durations_from),
        awaits_factor=entry.deferred_weeks is None,
    )


def with_named_timings(
    document: Document, claims: Claims | None, named: Mapping[str, TableRead], inputs: Inputs
) -> Claims | None:
    """With the timing of each named table that states its own."""
    stated = {name: t.entry for name, t in named.items() if t.entry and t.entry.stated_timing}
    if claims is None:
        for name, entry in stated.items():
            place = document.place("tables", name, next(iter(entry.stated_timing)))
            inputs.problems.add(f"{place}: this is for a basis with [claims]. Remove it.")
        return None
    for name, entry in stated.items():
        claims = claims.with_timing(name, entry.timing)
    return claims


def with_claims(given: Basis, claims: Claims | None) -> Basis:
    """The basis whose rates were `given` as claim incidence and terminations, timed from onset."""
    if claims is None:
        return given
    basis, problems = replace(given, claims=claims), Problems()
    for move in given.transitions:
        if claims.state in (move.source, move.target):
            with problems.collect():
                rate = claims.timed(move.intensity, move.target == claims.state, claims.timing)
                basis = basis.with_transition(replace(move, intensity=rate))
    problems.raise_any()
    exits = basis.leaving([claims.state]).transitions
    if claims.total is None or len(exits) == 1:
        return basis
    total = basis.transition(claims.total)
    others = [move for move in exits if move.name != total.name]
    rest = Remainder(
        total.intensity,
        tuple(move.intensity for move in others),
        (total.name, *(move.name for move in others)),
        any(is_unfitted(move.intensity) for move in exits),
    )
    return basis.with_transition(replace(total, intensity=rest, place=rest.place_of(total.place)))
