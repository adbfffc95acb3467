"""Which cells, formulas and settings differ between two readings of a workspace."""

from collections.abc import Mapping
from typing import NamedTuple

from sojourn.model.lineage import Source


class InputChange(NamedTuple):
    owner: str
    name: str
    covers: str
    file: str
    location: str  # in the later file, unless it was removed
    before: str | None
    after: str | None


def input_changes(old: Mapping[str, Source], new: Mapping[str, Source]) -> list[InputChange]:
    changes = []
    for key, source in ({**new, **old} | {**new}).items():
        before, after = old.get(key), new.get(key)
        if not (before and after and before.meaning == after.meaning):
            values = [each.value if each else None for each in (before, after)]
            if values[0] == values[1]:  # a whole column, a band's width, or the sixteenth digit
                values[1] = f"{values[1]}, changed"
            changes.append(
                InputChange(
                    source.owner, source.name, source.covers, source.file, source.location, *values
                )
            )
    return sorted(changes, key=lambda change: change.owner)
