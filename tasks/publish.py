"""Publish: lay out a run's inputs and results as the warehouse's rows, and add the version."""

import hashlib
import json
import platform
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import polars as pl

from sojourn.model.settings import is_number
from sojourn.model.study import Case, label
from sojourn.model.views import NARROWING, View
from sojourn.tasks.calculate import Result
from sojourn.tasks.digests import code_digest, digest
from sojourn.tasks.fingerprint import CaseIdentity
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.input_tables import InputTable, input_tables
from sojourn.tasks.kinds import all_views
from sojourn.tasks.plan import Plan
from sojourn.tasks.schemas.results import as_declared
from sojourn.tasks.trimming import copies_to_store
from sojourn.warehouse.signatures import user
from sojourn.warehouse.versions import (
    FileCopy,
    InputRows,
    NewResult,
    NewVersion,
    Reading,
    add_version,
)

_SOFTWARE = ("sojourn", "duckdb", "numba", "numpy", "pandera", "polars", "prefect", "scipy")


def publish(
    workspace: Workspace,
    plan: Plan,
    results: Sequence[Result],
    message: str | None,
    flow_run_id: str | None = None,
    flow_run_name: str | None = None,
) -> int:
    """Add a version with these results and the stored ones that are current. Give its number."""
    details = {
        "message": message,
        "started_at": workspace.started_at,
        "published_by": user(),
        "software": json.dumps(_software()),
        "code_sha256": code_digest(),
        "flow_run_id": flow_run_id,
        "flow_run_name": flow_run_name,
        "inputs_sha256": plan.inputs_digest,
        "warnings": workspace.inputs.warnings,
    }
    files = workspace.inputs.files.opened.values()
    new = NewVersion(
        details,
        {file.path: (file.sha256, file.content) for file in files},
        readings(workspace),
        plan.fingerprints,
        [_new_result(result, plan.cases[result.study.name].identities) for result in results],
        copies={
            path: FileCopy(hashlib.sha256(copy.content).hexdigest(), *copy)
            for path, copy in copies_to_store(workspace).items()
        },
        inputs=[_input_rows(table) for table in input_tables(workspace)],
    )
    return add_version(workspace.root, new, all_views())


@cache
def _software() -> dict[str, str]:
    return {name: version(name) for name in _SOFTWARE} | {"python": platform.python_version()}


def readings(workspace: Workspace) -> dict[str, Reading]:
    """What was read from each TOML file and its tables, by a hash of it all."""
    readings: dict[str, Reading] = defaultdict(lambda: defaultdict(list))
    sources = workspace.inputs.sources
    for source in sources.values():
        readings[source.owner]["sources"].append(source._asdict())
    for row in workspace.inputs.intensities:
        readings[sources[row.source_key].owner]["intensities"].append(row._asdict())
    for figure in workspace.printed:
        readings[figure.file]["printed_figures"].append(figure._asdict())
    return {digest(reading): reading for reading in readings.values()}


def _input_rows(table: InputTable) -> InputRows:
    return InputRows(
        table.view.name,
        table.study,
        table.setting,
        table.file.path,
        table.variants,
        table.digest,
        table.view.keys,
        lambda: table.stored().to_arrow(),
    )


def _new_result(result: Result, identities: Sequence[CaseIdentity]) -> NewResult:
    cases = result.study.cases
    tables = {view: as_declared(table) for view, table in result.tables.items()}
    return NewResult(
        result.fingerprint,
        result.study.name,
        result.study.kind,
        [
            _case_row(number, case, identities[number], result.reused.get(number))
            for number, case in enumerate(cases)
        ],
        pl.concat(lineage.table for lineage in result.lineages).sort("case_no", "key").to_arrow(),
        {view: table.drop(*NARROWING).to_arrow() for view, table in tables.items()},
        {view: _figures(view, table).to_arrow() for view, table in tables.items()},
    )


def _case_row(
    number: int, case: Case[Any], identity: CaseIdentity, reused_from: int | None
) -> dict[str, Any]:
    numbers = {name: float(value) for name, value in case.grid.items() if is_number(value)}
    return {
        "case_no": number,
        "variant": case.variant,
        "labels": case.labels,
        "grid_keys": list(numbers),
        "grid_numbers": list(numbers.values()),
        "factor_names": list(case.factors),
        "factor_labels": list(case.factors.values()),
        "case_fingerprint": identity.fingerprint,
        "grid_sources": identity.grid_sources,
        "reused_from_version": reused_from,
    }


def _figures(view: View, table: pl.DataFrame) -> pl.DataFrame:
    labels = [
        f"{key}=" + pl.col(key)
        if table[key].dtype == pl.String
        else pl.col(key)
        .replace_strict({value: label(key, value) for value in table[key].unique()})
        .cast(pl.String)
        for key in view.keys
    ]
    blanks = [f"{column.name}=" for column in view.columns if column.may_be_blank]
    named = pl.concat_list(labels) if labels else pl.repeat([], pl.len(), dtype=pl.List(pl.String))
    return table.select(
        "case_no",
        *NARROWING,
        view_name=pl.repeat(view.name, pl.len()),
        labels=named.list.filter(~pl.element().is_in(blanks)) if blanks else named,
    )
