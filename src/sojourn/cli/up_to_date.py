"""What `plan` and `run` say when there is nothing to do, and the quick way to see that."""

from pathlib import Path

from sojourn.cli.output import Format, say, warn
from sojourn.cli.purge_notes import note_purges
from sojourn.tasks.untouched import untouched


def say_up_to_date(version: int | None) -> None:
    """None stands for the newest version, when its number is not known."""
    name = "the newest version" if version is None else f"version {version}"
    say(f"Nothing to do: {name} is up to date.")


def answer_if_untouched(workspace: Path, form: Format, strict: bool, needs_report: bool) -> bool:
    """If neither a file nor the code has changed since the newest version, say so and return True.

    With `needs_report`, its report must be current too. This parses nothing, so it is quick. False
    means only that a full plan is needed, as it always is for CSV and JSON, which list the studies.
    """
    note_purges(workspace, None)
    newest = untouched(workspace) if form is Format.TABLE else None
    if newest is None or (needs_report and not newest.has_report):
        return False
    if strict and newest.warnings:  # the full plan refuses those that still hold
        return False
    warn(newest.warnings)
    say_up_to_date(newest.version)
    return True
