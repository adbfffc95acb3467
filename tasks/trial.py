"""Calculates one study with no server, and publishes nothing."""

import gc
from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.public_tables import PublicTables
from sojourn.tasks.validate import validate

_ROWS_WORTH_COLLECTING = 2_000_000


def try_study(
    root: Path, name: str, warn: Callable[[Sequence[str]], None]
) -> dict[str, pl.DataFrame]:
    """Each of its views, by name. Any study that it needs is taken from the warehouse if it is
    current there, and is otherwise calculated first.
    """
    public = _calculated(root, name, warn)
    if sum(map(len, public.tables.values())) >= _ROWS_WORTH_COLLECTING:
        gc.collect()  # the readers of a workspace refer to each other, and so hold its records
    return public.views()


def _calculated(root: Path, name: str, warn: Callable[[Sequence[str]], None]) -> PublicTables:
    """The workspace is freed on leaving this, before the views take their room."""
    name = name.removeprefix("studies/").removesuffix(".toml")
    workspace = ingest(root, only=name)
    for file in workspace.inputs.files.opened.values():
        file.release()
    validate(workspace, thorough=False)
    study, run = workspace.by_name[name], LocalRun(workspace)
    warnings = workspace.inputs.warnings
    warn(warnings)
    already_given = len(warnings)
    result = run.result(study)
    warn(warnings[already_given:])
    result.check(thorough=False)
    return result.public()
