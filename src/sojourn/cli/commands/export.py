"""`sojourn export`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sojourn.cli.export_targets import check_is_no_input, check_target
from sojourn.cli.output import say
from sojourn.cli.purge_notes import note_purges
from sojourn.model.errors import InputError
from sojourn.report.drafts import replacing
from sojourn.report.flat_files import write_csv, write_parquet
from sojourn.report.quotation import long_rate_table
from sojourn.report.wording import counted
from sojourn.report.workbook.scope import every_view, named_views, rates_only
from sojourn.warehouse.connection import approved_version
from sojourn.warehouse.extracts import RATE_COLUMNS, ChosenStudies, Extract
from sojourn.warehouse.past import Version, opened
from sojourn.warehouse.seals import check_unaltered

_VIEWS_NAMED = 6
_OF_EVERY_FIGURE = {"figures", "lineage", "published_figures"}
_OF_RECORDS = {"policies", "case_policies", "experience"}


@dataclass(frozen=True)
class ExportRequest:
    """The command's options."""

    file: Path
    version: int | None  # None for the newest
    approved: bool
    views: Sequence[str]
    studies: Sequence[str]  # none, to take them all
    rates: bool
    audit: bool


def write_export(workspace: Path, request: ExportRequest) -> None:
    """Write a version in the form that the file's ending asks for.

    With no views a workbook takes every view of results, and CSV or Parquet the main one.
    """
    file, views = request.file, list(dict.fromkeys(request.views))
    ending = check_target(file, request.audit)
    _check_options(request, ending)
    with opened(workspace, request.version) as version:
        version = _newest_approved(version) if request.approved else version
        check_is_no_input(file, version)
        chosen = ChosenStudies(version, list(dict.fromkeys(request.studies)))
        _check_not_purged(chosen, views, request)
        chosen.check(views)
        if request.rates:
            _check_priced(chosen)
        if ending in (".zip", ".xlsx") or request.approved:  # these rest on the seal
            check_unaltered(version.connection, version.number, "Nothing was exported.")
        if request.audit:
            _archive(version, file)
        elif ending == ".xlsx":
            _workbook(chosen, views, request.rates, file)
        elif request.rates:
            _one_table(long_rate_table(chosen, keys_as_text=ending == ".csv"), version, file)
        else:
            _one_view(chosen, views, file)
    note_purges(workspace, version.number)


def _check_options(request: ExportRequest, ending: str) -> None:
    if request.audit and (request.views or request.studies or request.rates):
        raise InputError(
            "An audit archive holds a whole version. Leave out --view, --study and --rates."
        )
    if request.rates and request.views:
        raise InputError("--rates writes the premiums alone. Leave out either --rates or --view.")
    if request.approved and request.version is not None:
        raise InputError("--approved and --version each choose a version. Give only one.")
    if ending != ".xlsx" and len(set(request.views)) > 1:
        raise InputError(
            f"{request.file}: this can hold one view. Give one --view, or name an .xlsx file."
        )


def _check_not_purged(chosen: ChosenStudies, views: Sequence[str], request: ExportRequest) -> None:
    """An exported file goes on without any note, so it must lack no row that was asked for."""
    version, refusal = chosen.version, "So nothing was exported."
    if request.audit or _OF_RECORDS.intersection(views):
        lost = [each for each in version.removals if each.takes_read_cells]
        if lost := [each for each in lost if _rests_on(chosen, str(each.name))]:
            raise InputError(" ".join([*map(str, lost), refusal]))
    wanted = [*RATE_COLUMNS] if request.rates else views
    version.check_results_held(
        refusal if request.audit else f"{refusal} Choose what is left with --study or --view.",
        chosen.studies,
        [] if _OF_EVERY_FIGURE.intersection(wanted) else wanted,
    )


def _rests_on(chosen: ChosenStudies, path: str) -> bool:
    readers = chosen.version.studies_reading([(chosen.version.number, path)])
    return not chosen.studies or any(study in readers for study in chosen.studies)


def _newest_approved(version: Version) -> Version:
    if not (number := approved_version(version.connection)):
        raise InputError(
            f"No version is approved. Run `sojourn approve {version.number}`, or leave out "
            "--approved."
        )
    return version.other(number)


def _check_priced(chosen: ChosenStudies) -> None:
    number, priced = chosen.version.number, ChosenStudies(chosen.version).priced
    if not priced:
        raise InputError(f"Version {number} has no premiums. Leave out --rates.")
    for study in (study for study in chosen.studies if study not in priced):
        raise InputError(
            f'"{study}" has no premiums in version {number}. Leave out --rates, or choose from: '
            f"{', '.join(priced)}."
        )


def _archive(version: Version, file: Path) -> None:
    from sojourn.report.archive import write_archive
    from sojourn.tasks.audit.open_lineage import run_events
    from sojourn.tasks.report import report_html

    events = "".join(json.dumps(event) + "\n" for event in run_events(version, "sojourn"))
    with replacing(file) as draft:
        count = write_archive(version, report_html(version), events, draft)
    say(f"Wrote the audit archive of version {version.number} to {file}: {count} files.")


def _workbook(chosen: ChosenStudies, views: Sequence[str], rates: bool, file: Path) -> None:
    from sojourn.cli.progress_bars import progress_shown
    from sojourn.report.workbook.book import write_workbook

    if rates:
        scope = rates_only(chosen)
    else:
        scope = named_views(chosen, views) if views else every_view(chosen)
    with progress_shown("Writing the workbook"), replacing(file) as draft:
        count = write_workbook(chosen, scope, draft)
    say(f"Wrote version {chosen.version.number} to {file}: {count} sheets.")
    for note in scope.notes:
        say(note)


def _one_view(chosen: ChosenStudies, views: Sequence[str], file: Path) -> None:
    number = chosen.version.number
    if not (choices := views or chosen.result_views):
        raise InputError(f"Version {number} has no results. Name a view: --view intensities.")
    view, *others = choices
    _one_table(chosen.extract(view), chosen.version, file)
    if others:
        names = ", ".join(others[:_VIEWS_NAMED]) + (", ..." if len(others) > _VIEWS_NAMED else ".")
        say(f"The file holds one view, and leaves out {len(others)}. Name one with --view: {names}")


def _one_table(extract: Extract, version: Version, file: Path) -> None:
    write = write_csv if file.suffix.lower() == ".csv" else write_parquet
    with replacing(file) as draft:
        count = write(extract, draft)
    say(f"Wrote {extract.name} of version {version.number} to {file}: {counted(count, 'row')}.")
