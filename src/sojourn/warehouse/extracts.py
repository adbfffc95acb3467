"""A version's views as flat tables, read in batches so that their size does not matter."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from sojourn import sql
from sojourn.model.errors import Problems, suggest
from sojourn.model.input_views import CASE_POLICIES
from sojourn.warehouse.connection import Connection, Records, identifier, rows, template
from sojourn.warehouse.past import Version

_BATCH_ROWS = 50_000
_WITHOUT_HISTORY = ("versions", "approvals")  # they have a `version` column of their own
# The maps of a result view, and what the column that stands for each of their keys holds.
# For each view of premiums: its columns of the net premium, if it has one, and of the gross.
RATE_COLUMNS = {"premiums": ("net_premium", "gross_premium"), "profit_tests": (None, "premium")}
_MAPS = {
    "grid": "Its value in the grid, if that is a number.",
    "factors": "The life's label for this rating factor.",
}


class ExtractColumn(NamedTuple):
    """A column's heading, and what it means."""

    name: str
    description: str


@dataclass(frozen=True)
class Extract:
    """A flat table to export. Its query is run each time that its rows are asked for."""

    name: str
    description: str
    fields: Sequence[ExtractColumn]  # none, to keep the query's own names
    connection: Connection
    query: str
    parameters: Mapping[str, object]

    def batches(self) -> Iterator[pl.DataFrame]:
        """The rows, in at least one batch, which may be empty.

        The connection can do nothing else until the last has been read.
        """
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
        """All the rows at once, so only for a small table."""
        return [row for batch in self.batches() for row in batch.iter_rows(named=True)]


@dataclass(frozen=True)
class ChosenStudies:
    """The studies of a version that are to be exported: those named, or else all of them."""

    version: Version
    studies: Sequence[str] = ()

    def check(self, views: Sequence[str]) -> None:
        """Raise `InputError` for each study or view that the version cannot supply."""
        problems, number, held = Problems(), self.version.number, self.version.studies
        for name in (study for study in self.studies if study not in held):
            problems.add(f'Version {number} has no study "{name}". {suggest(name, held)}')
        problems.raise_any()
        for name in views:
            columns = [field["name"] for field in self._fields.get(name, [])]
            if not columns:
                choices = dict.fromkeys([*self.result_views, *self._other_views])
                problems.add(f'There is no view "{name}". {suggest(name, choices)}')
            elif name not in (*self.result_views, *self._other_views):
                owner = " or ".join(f'"{study}"' for study in self.studies) or "any study"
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
        """The views that hold no study's results, such as `files`."""
        return [
            view
            for view, fields in self._fields.items()
            if view == CASE_POLICIES or all(field["name"] != "variant" for field in fields)
        ]

    @cached_property
    def _filled(self) -> list[tuple[str, str]]:
        """Each chosen study, with each view that holds rows of it."""
        pairs = self.version.filled_views()
        return [(study, view) for study, view in pairs if study in self.studies or not self.studies]

    @property
    def result_views(self) -> list[str]:
        """The views that hold the studies' results, in the order in which to export them.

        Studies that have premiums come before the others, and each study's main view first.
        """
        priced = self.priced
        views = [view for study, view in self._filled if study in priced]
        views += [view for study, view in self._filled if study not in priced]
        return list(dict.fromkeys(views))

    @property
    def priced(self) -> dict[str, str]:
        """Each chosen study that has premiums, with the view that holds them."""
        return {study: view for study, view in self._filled if view in RATE_COLUMNS}

    def extract(self, view: str) -> Extract:
        """The view as it stood, with a column for each key of its maps in their place."""
        connection, stored_fields = self.version.connection, self._fields[view]
        fields = [ExtractColumn(field["name"], field["description"]) for field in stored_fields]
        names = [field.name for field in fields]
        parts = {"view": identifier(view), "version": self.version.number, "wanted": "true"}
        parameters: dict[str, object] = {}
        if self.studies and "study" in names:
            parts["wanted"] = "list_contains($studies, study)"
            parameters["studies"] = list(self.studies)
        fields = [field for field in fields if field.name not in _MAPS]
        lists = {field["name"] for field in stored_fields if field["type"] == "VARCHAR[]"}
        columns = [
            f"array_to_string({identifier(name)}, chr(10))" if name in lists else identifier(name)
            for name, _ in fields
        ]
        of_studies = dict(parameters)
        for name in (name for name in _MAPS if name in names):
            keys = connection.execute(template("exported_map_keys", **parts, map=name), of_studies)
            for index, (key,) in enumerate(keys.fetchall()):
                fields.append(ExtractColumn(f"{name}.{key}", _MAPS[name]))
                columns.append(f"{name}[${name}_{index}] AS {name}_{index}")
                parameters[f"{name}_{index}"] = key
        schema = "main" if view in _WITHOUT_HISTORY else "history"
        form = "exported_purges" if view == "purges" else "exported_rows"
        query = template(form, **parts, schema=schema, columns=", ".join(columns))
        description = dict(rows(connection, "view_descriptions"))[view]
        return Extract(view, description, fields, connection, query, parameters)


def stored_lineage(version: Version) -> list[Extract]:
    """Two tables for an archive: the figures, and the sources of each case.

    They stand in for the view `lineage`, which joins them and so is far larger.
    """
    parameters = {"version": version.number}
    return [
        Extract(name, "", (), version.connection, sql.text(f"queries/archived_{name}"), parameters)
        for name in ("figures", "sources")
    ]
