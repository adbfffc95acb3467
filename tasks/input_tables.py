"""Gathers the records and curves that each study read, as tables for the views of inputs."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from sojourn.model.input_views import InputView, stored_names
from sojourn.model.lineage import recording
from sojourn.model.study import Study
from sojourn.reading.formats.files import InputFile
from sojourn.reading.workspace.shown_inputs import ShownColumns, ShownInput
from sojourn.tasks.digests import code_digest, digest
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.schemas.input_tables import check_input_table
from sojourn.tasks.schemas.results import as_declared


@dataclass(eq=False)
class InputTable:
    """The rows that some cases of a study read from one file, with every column that any read."""

    study: str
    view: InputView
    setting: str
    file: InputFile
    variants: list[str]
    columns: dict[str, pl.Series]

    def takes(self, shown: ShownInput, columns: ShownColumns) -> bool:
        """Whether another case read the same rows, by the same key."""
        if (shown.view, shown.setting) != (self.view, self.setting):
            return False
        return all(columns[key].equals(self.columns[key]) for key in ("file_row", *self.view.keys))

    @property
    def digest(self) -> str:
        """Changes whenever the rows do. It is far quicker than their seal, and no part of it."""
        hashes = {
            name: hashlib.sha256(values.hash().to_numpy().data).hexdigest()
            for name, values in self.columns.items()
        }
        labels = [
            values.dtype.categories.to_list()
            for values in self.columns.values()
            if isinstance(values.dtype, pl.Enum)
        ]
        return digest([self.file.sha256, list(hashes.items()), labels, code_digest()])

    def stored(self) -> pl.DataFrame:
        """As the warehouse is to hold it, once Pandera has checked it."""
        own = [name for name in self.columns if name not in ("file_row", *self.view.by_name)]
        names = stored_names(own)
        frame = pl.DataFrame({names.get(name, name): each for name, each in self.columns.items()})
        frame = as_declared(frame)
        check_input_table(self.study, self.view, frame)
        return frame


def input_tables(workspace: Workspace) -> Iterator[InputTable]:
    """The workspace must have passed its checks."""
    for study in workspace.studies:
        yield from tables_of_study(workspace, study)


def tables_of_study(workspace: Workspace, study: Study) -> list[InputTable]:
    """Where cases take one cell in different ways, as bases may spell a label, the first wins."""
    tables: list[InputTable] = []
    for case in study.cases:
        for shown in workspace.shown.get((study.name, case.variant), ()):
            with recording():  # no figure depends on this
                columns = shown.columns(case)
            table = next((each for each in tables if each.takes(shown, columns)), None)
            if table is None:
                table = InputTable(study.name, shown.view, shown.setting, shown.file, [], {})
                tables.append(table)
            if table.variants[-1:] != [case.variant]:
                table.variants.append(case.variant)
            for name, values in columns.items():
                table.columns.setdefault(name, values)
    return tables
