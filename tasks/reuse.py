"""Takes from the warehouse the cases of a study that an edit has left as they were."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import polars as pl

from sojourn.model.errors import AuditError, InputError
from sojourn.model.study import Study
from sojourn.tasks.case_results import READ_TYPES, CaseReads, CaseResults
from sojourn.tasks.fingerprint import CaseIdentity, moved_keys
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.schemas.results import result_types
from sojourn.warehouse.connection import FILE_NAME, Connection
from sojourn.warehouse.stored_cases import (
    StoredCase,
    case_reads,
    case_rows,
    find_cases,
    reading_cases,
)


def take_stored_cases(
    workspace: Workspace, study: Study, identities: Sequence[CaseIdentity]
) -> list[CaseResults]:
    """Those of its cases that are stored, from each result that holds some.

    A result that does not match its seal is never copied. That gives a warning.
    """
    from sojourn.warehouse.seals import is_result_intact  # not above: it imports Arrow

    taken, fault = [], ""
    try:
        with reading_cases(workspace.root) as connection:
            found = find_cases(connection, [each.fingerprint for each in identities])
            by_result: dict[int, dict[int, StoredCase]] = defaultdict(dict)
            for number, identity in enumerate(identities):
                if stored := found.get(identity.fingerprint):
                    by_result[stored.result_id][number] = stored
            for result_id, cases in by_result.items():
                if is_result_intact(connection, result_id):
                    taken.append(_renumbered(connection, study, result_id, cases, identities))
                else:
                    fault = "some of its stored cases have been altered"
    except (InputError, OSError):  # calculating needs no warehouse, and publishing will say why
        return []
    except AuditError as error:
        fault = str(error)
    if fault:
        workspace.inputs.warn(
            f'{FILE_NAME}, study "{study.name}": {fault}, so they were calculated afresh. '
            "Run `sojourn verify`."
        )
    return taken


def _renumbered(
    connection: Connection,
    study: Study,
    result_id: int,
    cases: Mapping[int, StoredCase],
    identities: Sequence[CaseIdentity],
) -> CaseResults:
    """`cases` are by their new numbers."""
    numbers = {stored.case_no: number for number, stored in cases.items()}
    new_number = pl.col("case_no").replace_strict(numbers, return_dtype=pl.Int64)
    tables = {
        view.name: case_rows(connection, result_id, list(numbers), view)
        .with_columns(new_number)
        .cast(pl.Schema(result_types(view)))
        for view in all_kinds()[study.kind].views
    }
    reads = case_reads(connection, result_id, list(numbers))
    reads = reads.with_columns(new_number).cast(pl.Schema(READ_TYPES))
    is_own = reads["key"].str.starts_with(f"studies/{study.name}:")
    moves = [
        (number, old, new)
        for number, keys in reads.filter(is_own).group_by("case_no").agg("key").iter_rows()
        if cases[number].grid_sources != identities[number].grid_sources
        for old, new in moved_keys(
            keys, cases[number].grid_sources, identities[number].grid_sources
        ).items()
    ]
    if moves:
        moved = pl.DataFrame(moves, ["case_no", "key", "moved"], orient="row")
        reads = reads.join(moved, on=["case_no", "key"], how="left")
        reads = reads.with_columns(key=pl.coalesce("moved", "key")).drop("moved")
    versions = {number: stored.calculated_in_version for number, stored in cases.items()}
    return CaseResults(tables, CaseReads(reads), calculated_in=versions)
