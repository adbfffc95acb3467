"""`sojourn schema`, and the files with which an editor completes a workspace's TOML offline."""

import json
from pathlib import Path

from sojourn.cli.output import say
from sojourn.model.errors import InputError, suggest
from sojourn.report.drafts import replacing
from sojourn.tasks.schemas.json_files import FOLDERS, file_schema

_SETTINGS = ".taplo.toml"
_HEAD = "# Points editors to the schemas. After upgrading Sojourn, run `sojourn schema`.\n"
_RULE = '\n[[rule]]\ninclude = ["{folder}/*.toml"]\nschema.path = "./schemas/{kind}.json"\n'


def schema_text(kind: str) -> str:
    """The JSON Schema of a basis, product, study or stress, as its file holds it."""
    return json.dumps(file_schema(kind), indent=2, allow_nan=False) + "\n"


def editor_files() -> dict[str, bytes]:
    """The schemas, and the settings that point an editor to them, by path in a workspace."""
    rules = "".join(_RULE.format(folder=folder, kind=kind) for kind, folder in FOLDERS.items())
    schemas = {f"schemas/{kind}.json": schema_text(kind).encode() for kind in FOLDERS}
    return {_SETTINGS: (_HEAD + rules).encode(), **schemas}


def print_schema(kind: str) -> None:
    """Print the JSON Schema of one kind of file, and write nothing."""
    if kind not in FOLDERS:
        raise InputError(f'"{kind}" is not a kind of file. {suggest(kind, FOLDERS)}')
    print(schema_text(kind), end="", flush=True)


def refresh_schemas(workspace: Path) -> None:
    """Write the schemas afresh. Editor settings that the user has changed are left alone."""
    from sojourn.tasks.ingest import check_is_workspace

    check_is_workspace(workspace)
    files, folder = editor_files(), workspace / "schemas"
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, where a folder is needed. Rename it.")
    folder.mkdir(exist_ok=True)
    settings = workspace / _SETTINGS
    if settings.exists() and settings.read_bytes() != files.pop(_SETTINGS):
        say(f"{settings} has settings of your own, and is left as it is.")
    for name, content in files.items():
        with replacing(workspace / name) as draft:
            draft.write_bytes(content)
    say(f"Wrote the schemas to {folder}.")
