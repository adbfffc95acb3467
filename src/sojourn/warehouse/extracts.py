"""A version's views as flat tables, read in batches so that their size does not matter."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from sojourn import sql
from sojourn.model.errors import Problems, suggest
from sojourn.warehouse.connection import Connection, Records, identifier, rows, template
from sojourn.warehouse.past import Version

_BATCH_ROWS = 50_000
_WITHOUT_HISTORY = ("versions", "approvals")  # they have a `version` column of their own


class Field(NamedTuple):
    name: str
    description: str


@dataclass(frozen=True)
class Extract:
    name: str
    description: str
    fields: Sequence[Field]  # none, to keep the query's own names
    connection: Connection
    query: str
    parameters: Mapping[str, object]

    def batches(self) -> Iterator[pl.DataFrame]:
        """At least one, which may be empty. The connection can do nothing else meanwhile."""
        relation = self.connection.sql(self.query, params=self.parameters)
        reader = relation.to_arrow_reader(_BATCH_ROWS)
        names = [field.name for field in self.fields] or reader.schema.names
        is_empty = True
        for batch in reader:
            is_empty = False
            yield pl.DataFrame(pa.Table.from_batches([batch]).rename_columns(names))
        if is_empty:
            yield pl.DataFrame(reader.schema.empty_table().rename_columns(names))

    def records(self) -> Records:
        return [row for batch in self.batches() for row in batch.iter_rows(named=True)]


@dataclass(frozen=True)
class ExtractChoice:
    """Some of a version's studies; or all of them, if none is named."""

    version: Version
    studies: Sequence[str] = ()

    def check(self, views: Sequence[str]) -> None:
        problems, number, held = Problems(), self.version.number, self.version.studies
        for name in (each for each in self.studies if each not in held):
            problems.add(f'Version {number} has no study "{name}". {suggest(name, held)}')
        problems.raise_any()
        for name in views:
            columns = [field["name"] for field in self._fields.get(name, [])]
            if not columns:
                choices = dict.fromkeys([*self.result_views, *self._other_views])
                problems.add(f'There is no view "{name}". {suggest(name, choices)}')
            elif name not in (*self.result_views, *self._other_views):
                owner = " or ".join(f'"{each}"' for each in self.studies) or "any study"
                problems.add(
                    f'Version {number} has no rows of "{name}" from {owner}. '
                    f"Choose from: {', '.join(self.result_views or self._other_views)}."
                )
            elif self.studies and "study" not in columns:
                problems.add(f'The view "{name}" is not divided by study. Leave out --study.')
        problems.raise_any()

    @cached_property
    def _fields(self) -> dict[str, list[dict[str, str]]]:
        return self.version.view_fields()

    @property
    def _other_views(self) -> list[str]:
        """Those that hold no study's results."""
        fields = self._fields.items()
        return [name for name, own in fields if all(each["name"] != "variant" for each in own)]

    @cached_property
    def _held(self) -> list[tuple[str, str]]:
        found = self.version.filled_views()
        return [(study, view) for study, view in found if study in self.studies or not self.studies]

    @property
    def result_views(self) -> list[str]:
        """Those with rows: study by study, each one's main view first, but from the premiums on."""
        priced = self.studies_in("premiums")
        held = sorted(self._held, key=lambda each: each[0] not in priced)
        return list(dict.fromkeys(view for _, view in held))

    def studies_in(self, view: str) -> list[str]:
        return [study for study, own in self._held if own == view]

    def extract(self, view: str) -> Extract:
        """The view as it stood, with a column for each key of `grid` in place of that map."""
        connection, own = self.version.connection, self._fields[view]
        fields = [Field(each["name"], each["description"]) for each in own]
        names = [field.name for field in fields]
        parts = {"view": identifier(view), "version": self.version.number, "wanted": "true"}
        parameters: dict[str, object] = {}
        if self.studies and "study" in names:
            parts["wanted"] = "list_contains($studies, study)"
            parameters["studies"] = list(self.studies)
        fields = [field for field in fields if field.name != "grid"]
        lists = {each["name"] for each in own if each["type"] == "VARCHAR[]"}
        columns = [
            f"array_to_string({identifier(name)}, chr(10))" if name in lists else identifier(name)
            for name, _ in fields
        ]
        if "grid" in names:
            keys = connection.execute(template("exported_grid_keys", **parts), parameters)
            for index, (key,) in enumerate(keys.fetchall()):
                fields.append(Field(f"grid.{key}", "Its value in the grid, if that is a number."))
                columns.append(f"grid[$key_{index}] AS key_{index}")
                parameters[f"key_{index}"] = key
        schema = "main" if view in _WITHOUT_HISTORY else "history"
        query = template("exported_rows", **parts, schema=schema, columns=", ".join(columns))
        description = dict(rows(connection, "view_descriptions"))[view]
        return Extract(view, description, fields, connection, query, parameters)


def stored_lineage(version: Version) -> list[Extract]:
    """Figures, and the sources of each case. `lineage` is as large as the two multiplied."""
    parameters = {"version": version.number}
    return [
        Extract(name, "", (), version.connection, sql.text(f"queries/archived_{name}"), parameters)
        for name in ("figures", "sources")
    ]
