"""`sojourn run`."""

import gc
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import partial
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

from sojourn.cli.book_summaries import say_book, say_grid_notes
from sojourn.cli.commands.plan import print_steps
from sojourn.cli.flow_display import flow_shown
from sojourn.cli.output import Format, command, say, say_indented, table_lines, warn
from sojourn.cli.up_to_date import say_up_to_date
from sojourn.model.errors import AuditError, InputError
from sojourn.report import stamps
from sojourn.report.wording import shortened
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.plan import Plan, Step, make_plan
from sojourn.warehouse.connection import FILE_NAME
from sojourn.warehouse.past import opened
from sojourn.warehouse.queries import printed_statuses, summarise
from sojourn.warehouse.waiting import is_waiting

if TYPE_CHECKING:
    from sojourn.flows.notes import Outcome

_ROWS_SHOWN = 6
_STUDIES_SHOWN = 8  # of more, only the premiums are printed
_VARIANT_LENGTH = 56

# Given --verbose, this shows the progress of the flow, and lets the user stop it.
Display = Callable[[bool], AbstractContextManager[None]]


def run_workspace(
    workspace: Path,
    message: str | None,
    form: Format,
    verbose: bool,
    dask: str | None,
    strict: bool,
    shown: Display = flow_shown,
) -> None:
    """Publish a version if anything is out of date, or else renew a stale report; and say so."""
    # Planning first spares the start of a server if the input is bad or there is nothing to do.
    ingested = ingest(workspace)
    plan = make_plan(ingested, thorough=False)
    warn(ingested.inputs.warnings, strict)
    kinds = {study.name: study.kind for study in ingested.studies}
    already_warned, has_printed = ingested.inputs.warnings, bool(ingested.printed)
    del ingested  # the flow reads the files again, and a large portfolio should be held only once
    gc.collect()
    version, steps, warnings = None, plan.steps, list[str]()
    if not plan.is_current:
        outcome = _launch(workspace, plan, message, verbose, dask, strict, shown)
        version, steps, warnings = outcome.version, outcome.steps, outcome.warnings
    elif plan.newest_version and not stamps.has_current_report(workspace):
        warnings = _rewrite_report(workspace)
    if strict and warnings:  # only the report can have failed, and the version stands without it
        raise RuntimeError(" ".join(warnings))
    warn([warning for warning in warnings if warning not in already_warned])
    if form is not Format.TABLE:
        print_steps(steps, form)
    elif version is None:
        # If the plan was not current, the flow found that it had become so, as after another run.
        say_up_to_date(plan.newest_version if plan.is_current else None)
    else:
        _summarise(workspace, version, steps, kinds, has_printed)


def _launch(
    workspace: Path,
    plan: Plan,
    message: str | None,
    verbose: bool,
    dask: str | None,
    strict: bool,
    shown: Display,
) -> "Outcome":
    """Run the flow, once any other run in this workspace has finished."""
    from filelock import Timeout

    from sojourn.flows.launch import launch
    from sojourn.warehouse.publishing import check_no_writer, workspace_lock

    check_no_writer(workspace)
    lock = workspace_lock(workspace)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("Waiting for another run in this workspace to finish.", aside=True)
        lock.acquire()
    try:
        say(
            f"Calculating {len(plan.to_calculate)} of {len(plan.fingerprints)} studies.", aside=True
        )
        for study, cases in plan.cases.items():
            if cases.stored:
                say(f"  {study}: {cases}; the others are reused.", aside=True)
        with shown(verbose):
            tell = partial(say, aside=True)
            return launch(workspace.resolve(), message, verbose, dask, strict, tell)
    finally:
        lock.release()


def _rewrite_report(workspace: Path) -> list[str]:
    """Returns a warning if it could not be written."""
    from sojourn.tasks.report import write_report

    say(f"Writing {workspace / stamps.FILE_NAME}.", aside=True)
    warning = write_report(workspace)
    return [warning] if warning else []


def _summarise(
    workspace: Path,
    version: int,
    steps: list[Step],
    kinds: dict[str, str],
    has_printed: bool = True,
) -> None:
    """Print the first figures of each changed study, what was done, and what to try next."""
    due = (step.study for step in steps if step.action in ("calculate", "reuse"))
    new = changed = [study for study in due if study in kinds]
    if len(new) > _STUDIES_SHOWN:
        new = [study for study in new if kinds[study] == "premium"] or new[:_STUDIES_SHOWN]
    figure_ids = []
    for study in new:
        figure_ids += _show_study(workspace, study, kinds[study])
    if version > 1:
        _show_changes(workspace, version, {study: kinds[study] for study in changed})
    if is_waiting(workspace):
        say(f"\nCalculated version {version}.")
    else:
        say(f"\nPublished version {version} to {workspace / FILE_NAME}.")
    if stamps.has_current_report(workspace):
        say(f"The report is {workspace / stamps.FILE_NAME}.")
    for action, title in (("calculate", "Calculated"), ("reuse", "Reused"), ("remove", "Removed")):
        if names := [step.study for step in steps if step.action == action]:
            line = f"{title}: {', '.join(names)}."
            say(fill(line, 100, subsequent_indent="  ", break_on_hyphens=False))
    hints = [f'sql "{query}"' for query in _first_query(workspace, [*new, *kinds], kinds)]
    hints += [f"explain {figure_id}" for figure_id in figure_ids[:1]]
    if has_printed and (statuses := printed_statuses(workspace)):
        counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
        say(f"Figures printed in the papers: {counts}.")
        hints.append(
            'sql "SELECT source, figure, printed, calculated, status FROM published_figures"'
        )
    if hints:
        say("\nNext:")
        say_indented(command(hint, workspace) for hint in hints)


def _first_query(workspace: Path, studies: list[str], kinds: dict[str, str]) -> Iterator[str]:
    """One that has rows: of the premiums if there are any, or else of the first study's figures."""
    if "premium" in kinds.values():
        yield "SELECT study, variant, entry_age, net_premium FROM premiums"
        return
    for study in studies:
        for view in sorted(all_kinds()[kinds[study]].views, key=lambda view: not view.summary):
            if summarise(workspace, view, study, 1)[1]:
                columns = ", ".join(["study", "variant", *view.summary]) if view.summary else "*"
                yield f"SELECT {columns} FROM {view.name}"
                return


def _show_changes(workspace: Path, version: int, kinds: dict[str, str]) -> None:
    """For these studies, print any change of a grid's values, and how each rate book moved."""
    from sojourn.tasks.audit.rate_books import book_changes, has_rates
    from sojourn.tasks.audit.sides import ComparedStudy, Side

    changes = []
    try:
        with opened(workspace, version) as latest:
            old, new = Side.main_figures(latest.other(version - 1)), Side.main_figures(latest)
            for name in filter(old.fingerprints.__contains__, kinds):
                study = ComparedStudy(name, old, new)
                is_priced = any(map(has_rates, all_kinds()[kinds[name]].views))
                books = list(book_changes(study)) if is_priced else []
                changes.append((name, study.matching.notes, books))
    except (AuditError, InputError) as error:  # the new version stands without this
        warn([f"Version {version} could not be compared with the one before: {error}"])
    if any(notes or books for _, notes, books in changes):
        more = command(f"diff {version - 1} {version}", workspace)
        say(f"\nSince version {version - 1} (for each factor and cause: {more})")
    for name, notes, books in changes:
        say_grid_notes(name, notes)
        for book in books:
            say_book(book, is_brief=True)


def _show_study(workspace: Path, study: str, kind: str) -> list[str]:
    """Print the head of each of the study's summarised views, and give those figures' ids."""
    figure_ids = []
    for view in all_kinds()[kind].views:
        if not view.summary:
            continue
        (columns, rows), total = summarise(workspace, view, study, _ROWS_SHOWN)
        if not total:
            continue
        records = [dict(zip(columns, row, strict=True)) for row in rows]
        figure_ids += [record["figure_id"] for record in records]
        # A variant is empty in a study with no grid.
        columns = [name for name in columns if any(record[name] != "" for record in records)]
        brief = [[_brief(column, record[column]) for column in columns] for record in records]
        say(f"\n{study}: {view.name}" + (f" ({len(rows)} of {total})" if total > len(rows) else ""))
        say_indented(table_lines(columns, brief))
    return figure_ids


def _brief(column: str, value: object) -> object:
    if column == "variant":
        return shortened(str(value), _VARIANT_LENGTH)
    is_money = column.endswith("_premium") and isinstance(value, float) and value >= 1
    return Decimal(f"{value:.2f}") if is_money else value
