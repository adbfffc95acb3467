"""`sojourn export`."""

import json
from collections.abc import Sequence
from pathlib import Path

from sojourn.cli.export_targets import check_is_no_input, check_target
from sojourn.cli.output import say
from sojourn.model.errors import InputError
from sojourn.report.drafts import replacing
from sojourn.report.flat_files import write_csv, write_parquet
from sojourn.report.wording import counted
from sojourn.warehouse.extracts import ChosenStudies
from sojourn.warehouse.past import Version, opened
from sojourn.warehouse.seals import check_unaltered

_VIEWS_NAMED = 6


def write_export(
    workspace: Path,
    file: Path,
    number: int | None,
    views: Sequence[str],
    studies: Sequence[str],
    audit: bool,
) -> None:
    """Write version `number`, or the newest, in the form that the file's ending asks for.

    With no `studies` it takes them all. With no `views` a workbook takes every view of results, and
    CSV or Parquet the main one.
    """
    views, studies = list(dict.fromkeys(views)), list(dict.fromkeys(studies))
    ending = check_target(file, audit)
    if audit and (views or studies):
        raise InputError("An audit archive holds a whole version. Leave out --view and --study.")
    if ending != ".xlsx" and len(views) > 1:
        raise InputError(f"{file}: this can hold one view. Give one --view, or name an .xlsx file.")
    with opened(workspace, number) as version:
        check_is_no_input(file, version)
        chosen = ChosenStudies(version, studies)
        chosen.check(views)
        if ending in (".zip", ".xlsx"):  # these state the seal
            check_unaltered(version.connection, version.number, "Nothing was exported.")
        if audit:
            _archive(version, file)
        elif ending == ".xlsx":
            _workbook(chosen, views, file)
        else:
            _one_view(chosen, views, file)


def _archive(version: Version, file: Path) -> None:
    from sojourn.report.archive import write_archive
    from sojourn.tasks.audit.open_lineage import run_events
    from sojourn.tasks.report import report_html

    events = "".join(json.dumps(event) + "\n" for event in run_events(version, "sojourn"))
    with replacing(file) as draft:
        count = write_archive(version, report_html(version), events, draft)
    say(f"Wrote the audit archive of version {version.number} to {file}: {count} files.")


def _workbook(chosen: ChosenStudies, views: Sequence[str], file: Path) -> None:
    from sojourn.cli.progress_bars import progress_shown
    from sojourn.report.workbook.book import write_workbook

    if not views:
        views = chosen.result_views
        if chosen.extract("published_figures").records():
            views.append("published_figures")
        if not chosen.studies:
            views.append("intensities")
    with progress_shown("Writing the workbook"), replacing(file) as draft:
        count = write_workbook(chosen, views, draft)
    say(f"Wrote version {chosen.version.number} to {file}: {count} sheets.")


def _one_view(chosen: ChosenStudies, views: Sequence[str], file: Path) -> None:
    number = chosen.version.number
    if not (choices := views or chosen.result_views):
        raise InputError(f"Version {number} has no results. Name a view: --view intensities.")
    view, *others = choices
    write = write_csv if file.suffix.lower() == ".csv" else write_parquet
    with replacing(file) as draft:
        count = write(chosen.extract(view), draft)
    say(f"Wrote {view} of version {number} to {file}: {counted(count, 'row')}.")
    if others:
        names = ", ".join(others[:_VIEWS_NAMED]) + (", ..." if len(others) > _VIEWS_NAMED else ".")
        say(f"The file holds one view, and leaves out {len(others)}. Name one with --view: {names}")
