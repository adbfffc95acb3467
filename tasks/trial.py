"""Calculates one study with no server, and publishes nothing."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from sojourn.tasks.calculate import calculate_study
from sojourn.tasks.fingerprint import fingerprint
from sojourn.tasks.ingest import ingest
from sojourn.tasks.validate import validate


def try_study(
    root: Path, name: str, warn: Callable[[Sequence[str]], None]
) -> dict[str, pl.DataFrame]:
    name = name.removeprefix("studies/").removesuffix(".toml")
    workspace = ingest(root, only=name)
    validate(workspace, thorough=False)
    warn(workspace.inputs.warnings)
    (study,) = (each for each in workspace.studies if each.name == name)
    result = calculate_study(study, fingerprint(study, workspace.inputs))
    result.check(thorough=False)
    return result.views()
