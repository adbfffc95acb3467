"""The cases of the study "s", by variant, as they are read."""

from sojourn.tasks.ingest import ingest


def cases(folder):
    workspace = ingest(folder.root)
    workspace.problems.raise_any()
    return {case.variant: case for case in workspace.by_name["s"].cases}
