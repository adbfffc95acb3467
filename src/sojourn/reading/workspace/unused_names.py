"""Warns of what a basis names and nothing uses: a parameter, a definition, a key of `[claims]`."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.parts import tables_within
from sojourn.model.settings import Names
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.files import WorkspaceFiles
from sojourn.reading.inputs import Inputs

Unused = Annotated[Names, Field(description="Names that are meant to change nothing.")]
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def unused_warning(place: str, name: str, fault: str, file: str = "the file") -> str:
    """`name` is what the `unused` of `file` must list, to settle it."""
    return (
        f"{place}: this changes nothing, since {fault}. Mend or remove it; or, if that is meant, "
        f'list "{name}" in unused = [...] at the top of {file}.'
    )


def add_unused(document: Document, names: list[str], inputs: Inputs) -> None:
    """Add the source of a basis's `unused`, which settles warnings and changes no figure."""
    if names:
        inputs.add(document.source(("unused",), names), descriptive=True)


@dataclass(frozen=True)
class ChangeFormulas:
    """The formulas that grids, run-ins, stresses and derived bases give to transitions or tables.

    They are sought in every file, so that one study read alone gets the same warnings as in a plan.
    """

    files: WorkspaceFiles

    @cached_property
    def formulas(self) -> list[str]:
        formulas: list[str] = []
        for data in self._files("bases", "studies"):
            changes = [data.get(key) for key in ("changes", "grid", "cases")]
            formulas += [*_formulas(data), *_formulas(changes, self.names)]
        for data in self._files("stresses"):
            formulas += _formulas(data, {"formula"})
        return formulas

    @cached_property
    def names(self) -> set[str]:
        """Those that any basis gives to a table or to a factor."""
        groups = (data.get(key) for data in self._files("bases") for key in ("tables", "factors"))
        return {name for group in groups if isinstance(group, dict) for name in group}

    @cached_property
    def factors_of_amounts(self) -> set[str]:
        """Those that a product's table is `by`, in its own file or in a study's grid."""
        return set(_factors_by(list(self._files("products", "studies"))))

    def _files(self, *folders: str) -> Iterator[dict[str, Any]]:
        for path in (path for folder in folders for path in self.files.named(folder).values()):
            with suppress(InputError):  # reported when that file is read
                yield Document(self.files.read(path)).data


def _formulas(value: object, keys: Collection[str] = (), is_rate: bool = False) -> Iterator[str]:
    """Those that are given to transitions, or to any of `keys`."""
    if isinstance(value, str) and is_rate:
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _formulas(item, keys, is_rate)
    elif isinstance(value, dict):
        for key, item in value.items():
            is_named = "->" in key or key.removeprefix("tables.") in keys
            yield from _formulas(item, keys, is_named or (is_rate and key == "scale"))


def _factors_by(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        by = value.get("by") if "table" in value else None
        names = by if isinstance(by, list | dict) else [by]
        yield from (name for name in names if isinstance(name, str))
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from _factors_by(item)


def unused_of(
    names: Collection[str], formulas: Collection[str], definitions: Mapping[str, str]
) -> list[str]:
    """Those of `names` that no formula uses, either itself or through a definition."""
    used, waiting = set[str](), list(formulas)
    while waiting:
        new = set(_NAME.findall(waiting.pop())) - used
        used |= new
        waiting += [definitions[name] for name in new if name in definitions]
    return [name for name in names if name not in used]


def idle_timing_keys(basis: Basis) -> Iterator[tuple[str, str]]:
    """Each key of `[claims]` that is for tables, if there are none for it to act on; and why."""
    if basis.claims is None:
        return
    state, timing = basis.claims.state, basis.claims.timing
    tables = [
        (move, table) for move in basis.transitions for table in tables_within(move.intensity)
    ]
    has_incidence = any(move.target == state for move, _ in tables)
    has_durations = any(move.source == state and t.clock == "duration" for move, t in tables)
    if timing.durations_from == "claim" and not has_durations:
        yield "table_durations_from", "it is for tables, and a formula's duration runs from onset"
    if timing.ages_at == "claim" and not (has_incidence or has_durations):
        yield "table_ages_at", "it is for tables of incidence, or of terminations by duration"
