"""The quick answer of `plan` and `run` when no file has been touched."""

from pathlib import Path

from sojourn.cli.output import Format, say, warn
from sojourn.tasks.untouched import untouched


def answer_if_idle(workspace: Path, form: Format, needs_report: bool) -> bool:
    found = untouched(workspace) if form is Format.TABLE else None
    if found is None or (needs_report and not found.has_report):
        return False
    warn(found.warnings)
    say(f"Nothing to do: version {found.version} is up to date.")
    return True
