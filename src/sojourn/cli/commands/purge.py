"""`sojourn purge`: show what would be removed, ask, and remove it."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sojourn.cli.output import say, say_indented
from sojourn.flows.run_texts import erase_run_texts, has_run_texts
from sojourn.model.errors import InputError
from sojourn.report.stamps import FILE_NAME, has_current_report
from sojourn.system.held_files import remove
from sojourn.tasks.audit.purge_leftovers import leftovers
from sojourn.tasks.audit.purge_plan import PurgeRequest, plan_purge
from sojourn.tasks.audit.purge_remarks import purge_remarks
from sojourn.tasks.report import write_report
from sojourn.warehouse.past import opened
from sojourn.warehouse.publishing import check_no_writer, workspace_lock
from sojourn.warehouse.purges import name_removed, name_versions
from sojourn.warehouse.purging import Purge, apply_purge, check_purgeable


def purge_workspace(
    workspace: Path, request: PurgeRequest, message: str | None, dry_run: bool, yes: bool
) -> None:
    with opened(workspace) as newest:
        plan = plan_purge(newest, request)
        check_purgeable(newest.connection, plan.purge)
        remarks = purge_remarks(newest, request, plan)
        was_purged = bool(newest.purge_count)
    purge = plan.purge
    lines = [*_warehouse_lines(purge), *_other_lines(workspace, purge, was_purged)]
    say("This would remove, for good:" if lines else "There is nothing to purge.")
    if lines:
        say_indented(lines)
    for remark in remarks:
        say(f"\n{remark}")
    if not lines:
        return
    if dry_run:
        say("\nNothing was removed, since this is a dry run.")
    elif yes or _is_confirmed():
        number = _carry_out(workspace, purge, message, was_purged)
        done = f"It is recorded as purge {number}." if number else "The warehouse is unchanged."
        say(f"\nRemoved. {done} Backups and exports are yours to delete.")
    else:
        say("Nothing was removed.")


def _is_confirmed() -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            "Nothing was removed, since there is no terminal at which to ask. Add --yes to remove "
            "it, or --dry-run only to see it."
        )
    say('\nThis cannot be undone. Type "yes" to go on:', aside=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _carry_out(workspace: Path, purge: Purge, message: str | None, was_purged: bool) -> int | None:
    """The warehouse comes after the leftovers, so that a purge which is cut short can be repeated.

    Only the report comes later, and its stamp shows if it is out of date.
    """
    with workspace_lock(workspace):
        check_no_writer(workspace)
        with opened(workspace) as newest:
            purge.check_is_current(newest.connection)
        for leftover in leftovers(workspace, purge):
            remove(leftover.path)
        if _reaches_run_texts(workspace, purge):
            erase_run_texts(workspace)
        number = apply_purge(workspace, purge, message) if purge else None
        for leftover in leftovers(workspace, purge):  # publishing may have set a log aside
            remove(leftover.path)
        if _reaches_report(workspace, purge, was_purged) and write_report(workspace):
            remove(workspace / FILE_NAME)
            say(f"{FILE_NAME} was deleted, as it could not be written again.", aside=True)
    return number


def _reaches_run_texts(workspace: Path, purge: Purge) -> bool:
    return bool(purge.files or purge.warnings) and has_run_texts(workspace)


def _reaches_report(workspace: Path, purge: Purge, was_purged: bool) -> bool:
    if not (workspace / FILE_NAME).exists():
        return False
    return bool(purge) or (was_purged and not has_current_report(workspace))


def _warehouse_lines(purge: Purge) -> Iterator[str]:
    versions: dict[str, list[int]] = defaultdict(list)
    for file in purge.files:
        what = name_removed(file.what, file.file, file.removed)
        what += ", with any titles, notes and unread sheets" * (file.what != "file")
        what += ", and all its rows in the views of inputs" * file.was_read
        versions[what].append(file.version)
    for result in purge.results:
        versions[name_removed("results", result.study, result.views)] += result.versions
    if purge.warnings:
        versions[name_removed("warnings", None, [])] += purge.warnings
    for what, numbers in versions.items():
        yield f"{name_versions(numbers)}: {what}"


def _other_lines(workspace: Path, purge: Purge, was_purged: bool) -> Iterator[str]:
    for path, description in leftovers(workspace, purge):
        yield f"{path}: {description}"
    if _reaches_run_texts(workspace, purge):
        yield "Prefect's logs and notes of earlier runs, which may quote cells"
    if _reaches_report(workspace, purge, was_purged):
        yield f"whatever of that is in {FILE_NAME}, which is written again"
