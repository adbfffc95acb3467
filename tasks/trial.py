"""Calculates one study with no server, and publishes nothing."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.validate import validate


def try_study(
    root: Path, name: str, warn: Callable[[Sequence[str]], None]
) -> dict[str, pl.DataFrame]:
    """Each of its views, by name. Any study that it needs is taken from the warehouse if it is
    current there, and is otherwise calculated first.
    """
    name = name.removeprefix("studies/").removesuffix(".toml")
    workspace = ingest(root, only=name)
    validate(workspace, thorough=False)
    study, run = workspace.by_name[name], LocalRun(workspace)
    warnings = workspace.inputs.warnings
    warn(warnings)
    already_given = len(warnings)
    result = run.result(study)
    warn(warnings[already_given:])
    result.check(thorough=False)
    return result.views()
