"""Reads the two valuations and the exits, and warns of what is odd in how their policies match."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import Once, recording
from sojourn.model.study import Case
from sojourn.reading.records.exit_records import exit_columns
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kinds.movement.settings import MovementSettings
from sojourn.tasks.kinds.movement.valuations import PeriodEnd, period_end

if TYPE_CHECKING:
    from sojourn.reading.records.record_file import Records
    from sojourn.tasks.kinds.movement.matching import MatchedFiles


@dataclass(frozen=True, eq=False)
class MovementReferences:
    opening: PeriodEnd
    closing: PeriodEnd
    exits: "Records | None"
    death_states: list[str]
    lapse_states: list[str]
    model_point: list[str]  # the columns that name one, if lives can move between rows
    place: str
    owner: str  # of the sources in its own file
    _once: Once = field(default_factory=Once)

    def matched(self) -> "MatchedFiles":
        from sojourn.tasks.kinds.movement.matching import match_files

        return self._once(lambda: match_files(self))


ReserveMovement = Case[MovementSettings, MovementReferences]


def _model_point(id_with: list[str]) -> list[str]:
    """Where the state is part of an id, the rest of that id."""
    others = [name for name in id_with if name not in ("state", "status")]
    return ["policy_id", *others] if others != id_with else []


def references(settings: MovementSettings, reader: ReferenceReader) -> MovementReferences:
    from sojourn.tasks.kinds.movement.doubts import matching_warnings

    problems, ends = Problems(), []
    for setting in ("opening", "closing"):
        with problems.collect():
            ends.append(period_end(getattr(settings, setting), setting, reader))
    problems.raise_any()
    if len(ends) < 2:
        raise InputError  # the faults of a valuation have been reported already
    opening, closing = ends
    if closing.day < opening.day:
        raise InputError(
            f"{reader.place('closing')}: {closing.name} is at {closing.day}, before "
            f"{opening.name} at {opening.day}. Swap them, or mend a valuation_date."
        )
    own, exits = opening.case.settings, None
    if own.id_with != closing.case.settings.id_with:
        raise InputError(
            f"{reader.place('closing')}: the two valuations differ in id_with, so no policy would "
            "match. Give both the same."
        )
    for end, setting in zip(ends, ("opening", "closing"), strict=True):
        if end.case.references.policies.entry.numbered:
            raise InputError(
                f"{reader.place(setting)}: {end.name} numbers its policies by row, so they cannot "
                "be matched with another file's. Give the file a column policy_id."
            )
    if settings.exits is not None:
        exits = reader.records(settings.exits, "exits", exit_columns(own.id_with))
    read = MovementReferences(
        opening,
        closing,
        exits,
        settings.death_states or own.death_states or ["dead"],
        settings.lapse_states or own.lapse_states or ["lapsed"],
        _model_point(own.id_with) if settings.model_point is None else settings.model_point,
        reader.document.place(),
        reader.document.owner,
    )
    # Here, so that the warnings hold for as long as the result is used. `check` reports faults.
    with suppress(InputError), recording():
        reader.warn(*matching_warnings(read, settings.confirm))
    return read
