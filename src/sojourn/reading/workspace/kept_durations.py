"""Reads `keeps_duration` on a basis's transitions, and warns where it changes nothing."""

from collections.abc import Collection, Mapping

from pydantic import Field

from sojourn.model.basis import Basis, transition_name
from sojourn.model.graduated import is_unfitted
from sojourn.model.settings import Move
from sojourn.reading.formats.documents import Document
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.claim_bases import ClaimsEntry
from sojourn.reading.workspace.unused_names import unused_of, unused_warning

_CLOCKS = ["duration", "onset_age"]


class MoveEntry(Move):
    keeps_duration: bool = Field(False, description="The duration runs on, and does not restart.")


def read_kept(
    document: Document, listed: Mapping[int, MoveEntry], claims: ClaimsEntry | None, inputs: Inputs
) -> dict[str, str]:
    """The transitions that keep the duration, each with the source that says so."""
    kept = {}
    for index, move in listed.items():
        at = ("transitions", index, "keeps_duration")
        if move.keeps_duration and claims and claims.state == move.target:
            inputs.problems.add(
                f'{document.place(*at)}: under [claims], each move into "{move.target}" starts a '
                "new claim, with a duration of its own. Remove keeps_duration."
            )
        elif move.keeps_duration:
            name = transition_name(move.source, move.target)
            kept[name] = inputs.add(document.source(at, True, f"{name} keeps_duration"))
    return kept


def warn_of_idle_kept(
    basis: Basis,
    kept: Mapping[str, str],
    formulas: Collection[str],
    definitions: Mapping[str, str],
    inputs: Inputs,
) -> None:
    """`formulas` are those that other files give to transitions, and which may use a duration."""
    if unused_of(_CLOCKS, formulas, definitions) != _CLOCKS:
        return
    for move in (each for each in basis.transitions if each.keeps_duration):
        later = basis.leaving(basis.on_clock_of(move.target)).transitions
        if not any(way.depends_on_duration or is_unfitted(way.intensity) for way in later):
            source = inputs.sources[kept[move.name]]
            place = f"{source.file}, {source.location}"
            fault = f'no rate out of "{move.target}" depends on duration'
            inputs.warn(unused_warning(place, "keeps_duration", fault))
