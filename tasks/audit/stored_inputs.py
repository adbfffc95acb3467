"""Compares a version's records and curves with those that its stored files give."""

from collections.abc import Iterator

import polars as pl

from sojourn.tasks.ingest import Workspace
from sojourn.tasks.input_tables import tables_of_study
from sojourn.warehouse.past import Version
from sojourn.warehouse.stored_inputs import stored_inputs

_RELATIVE = 1e-9  # processors may round a curve's rates differently


def input_differences(
    version: Version, workspace: Workspace, study: str, is_same_software: bool
) -> Iterator[str]:
    """A sentence for each of the study's inputs that differs. The study must pass its checks."""
    held = [
        each for each in stored_inputs(version.connection, version.number) if each.study == study
    ]
    tables = tables_of_study(workspace, workspace.by_name[study]) if held else []
    given = {(each.view.name, each.setting, *each.variants): each for each in tables}
    for stored in held:
        table = given.get((stored.view, stored.setting, *stored.variants))
        if table is None or table.file.path != stored.file:
            yield f"{stored.view} has rows of {stored.file}, which the study does not give."
        elif how := _difference(stored.table(version.connection), table.stored(), is_same_software):
            yield f"{stored.view} differs from {stored.file}: {how}."


def _difference(old: pl.DataFrame, new: pl.DataFrame, is_same_software: bool) -> str:
    """Other software may show other columns, so only those that both have are then compared."""
    if len(old) != len(new):
        return f"it has {len(old):,} rows, and the file gives {len(new):,}"
    filled = [{each.name for each in frame if each.count()} for frame in (old, new)]
    if is_same_software and (lone := filled[0] ^ filled[1]):
        return f"only one of them has {min(lone)}"
    for name in sorted(filled[0] & filled[1]):
        is_same = old[name].eq_missing(new[name])
        if new[name].dtype.is_float() and not is_same.all():
            is_same |= old[name].is_close(new[name], rel_tol=_RELATIVE).fill_null(False)
        if not is_same.all():
            at = (~is_same).arg_true()[0]
            return (
                f"{name} in row {new['file_row'][at]} is {old[name][at]}, and not {new[name][at]}"
            )
    return ""
