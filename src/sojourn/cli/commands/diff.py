"""`sojourn diff` and `sojourn plan --impact`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sojourn.cli.book_summaries import say_book, say_grid_notes
from sojourn.cli.output import (
    Format,
    command,
    print_json,
    print_rows,
    say,
    say_indented,
    table_lines,
    warn,
)
from sojourn.cli.progress_bars import progress_shown
from sojourn.model.errors import InputError, suggest
from sojourn.report.book_changes import BookChange
from sojourn.tasks.audit.compare import Movements, movements
from sojourn.tasks.audit.input_changes import InputChange
from sojourn.tasks.audit.rate_books import book_changes
from sojourn.tasks.audit.record_changes import changes_by_row
from sojourn.tasks.audit.sides import NOTHING, Side, compared_studies
from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import make_plan
from sojourn.warehouse.past import opened

_INPUTS_SHOWN = 30
_RECORDS_SHOWN = 5  # of those changed, added and removed in one file
_FIGURES_SHOWN = 6
_CSV_COLUMNS = ("study", "view", "figure", "before", "after", "method", "before_id", "after_id")


class DiffRequest(NamedTuple):
    """What to show of a comparison."""

    study: str | None
    is_summary: bool  # only the summaries of rate books, which take no recalculation
    form: Format


class _StudyChanges(NamedTuple):
    name: str
    notes: list[str]
    books: list[BookChange]
    views: list[Movements]


def show_diff(workspace: Path, first: int, second: int, inputs: bool, wanted: DiffRequest) -> None:
    """Print how figures moved between two versions; or, with `inputs`, only which inputs did."""
    if inputs and wanted.study is not None:
        raise InputError("--inputs lists the inputs of every study. Leave out --study.")
    if inputs and wanted.is_summary:
        raise InputError("--inputs lists inputs, and --summary figures. Leave out one of them.")
    with opened(workspace, first) as version:
        old, new = Side.published(version), Side.published(version.other(second))
        if inputs:
            print_rows(InputChange._fields, changes_by_row(old, new), wanted.form)
        else:
            _show(old, new, f"From version {first} to version {second}", wanted)


def show_impact(workspace: Path, wanted: DiffRequest, strict: bool) -> None:
    """Calculate what is out of date, and print how figures would move. Nothing is published."""
    ingested = ingest(workspace)
    plan = make_plan(ingested, thorough=False)
    warnings = ingested.inputs.warnings
    warn(warnings, strict)
    already_given = len(warnings)
    new = Side.planned(ingested, plan)
    if plan.newest_version is None:
        _show(NOTHING, new, "Nothing has been published yet", wanted)
    else:
        with opened(workspace, plan.newest_version) as version:
            title = f"From version {version.number} to the files as they are now"
            _show(Side.published(version), new, title, wanted)
    warn(warnings[already_given:], strict)
    if wanted.form is Format.TABLE and not plan.is_current:
        say(f"\nNothing was published. To publish this: {command('run', workspace)}")


def _show(old: Side, new: Side, title: str, wanted: DiffRequest) -> None:
    studies = _changes(old, new, wanted)
    if wanted.form is Format.TABLE:
        say(f"{title}.")
        if old.sources and not wanted.is_summary:
            _show_inputs(old, new)
        _show_studies(studies, wanted.is_summary, is_whole=not (old.purged or new.purged))
        return
    for study in studies:
        for note in study.notes:
            say(f"{study.name}: {note}", aside=True)
    records = [record for study in studies for moved in study.views for record in moved.records()]
    if wanted.is_summary:
        rows = [row for study in studies for book in study.books for row in book.flat_rows()]
        print_rows(BookChange.FIELDS, rows, wanted.form)
    elif wanted.form is Format.JSON:
        print_json(records)
    else:
        _print_flat(records)


def _changes(old: Side, new: Side, wanted: DiffRequest) -> list[_StudyChanges]:
    only, is_summary, form = wanted
    known = sorted({*old.fingerprints, *new.fingerprints})
    if only is not None and only not in known:
        raise InputError(f'There is no study "{only}". {suggest(only, known)}')
    limit = _FIGURES_SHOWN if form is Format.TABLE and not only else None
    with progress_shown("Splitting the movements"):
        return [
            _StudyChanges(
                study.name,
                study.notes,
                list(book_changes(study, is_summary)) if is_summary or form is Format.TABLE else [],
                [] if is_summary else list(movements(study, limit)),
            )
            for study in compared_studies(old, new, only)
        ]


def _show_studies(studies: list[_StudyChanges], is_summary: bool, is_whole: bool) -> None:
    for study in studies:
        say_grid_notes(study.name, study.notes)
        for book in study.books:
            say_book(book)
        for moved in study.views:
            _show_movements(moved)
    if not any(study.books or study.views for study in studies):
        figure = "figure" if is_whole else "figure that is still stored"
        say(f"\nNo {'premium that both have' if is_summary else figure} has moved.")
    elif any(len(moved.figures) < moved.total for study in studies for moved in study.views):
        say("\nFor every figure, add --study NAME or --format csv.")


def _print_flat(records: list[dict[str, Any]]) -> None:
    """As CSV, with a column for each cause."""
    causes = list(dict.fromkeys(name for record in records for name in record["causes"]))
    rows = [
        [*map(record.get, _CSV_COLUMNS), *map(record["causes"].get, causes)] for record in records
    ]
    print_rows([*_CSV_COLUMNS, *causes], rows, Format.CSV)


def _input_rows(old: Side, new: Side) -> Iterator[tuple[str | None, ...]]:
    """A basis, product or study that only one side has takes one row, after all the edits."""
    before, after = ({source.owner for source in side.sources.values()} for side in (old, new))
    for change in changes_by_row(old, new, _RECORDS_SHOWN):
        if change.owner in before and change.owner in after:
            what = ", ".join(filter(None, [change.name, change.covers]))
            yield f"{change.file}, {change.location}", what, change.before, change.after
    for owner in sorted(before ^ after):
        yield owner, "added" if owner in after else "removed", None, None


def _show_inputs(old: Side, new: Side) -> None:
    if old.code != new.code:
        say("\nThe software has changed.")
    rows = list(dict.fromkeys(_input_rows(old, new)))  # several studies may read one cell
    if not rows:
        say("\nNo input has changed.")
        return
    say("\nInputs")
    say_indented(table_lines(["where", "what", "before", "after"], rows[:_INPUTS_SHOWN]))
    if len(rows) > _INPUTS_SHOWN:
        say(f"  ... and {len(rows) - _INPUTS_SHOWN} more; `sojourn diff --inputs` lists them all")


def _show_movements(moved: Movements) -> None:
    """Print a view's movements in its own order."""
    total, causes, records = moved.total, moved.causes, list(moved.records())
    names = [name for name in causes.columns if any(name in record["causes"] for record in records)]
    rows = [
        [record["figure"], record["before"], record["after"], *map(record["causes"].get, names)]
        for record in records
    ]
    count = f" (the largest {len(rows)} of {total:,})" if total > len(rows) else ""
    methods = "; ".join(dict.fromkeys(record["method"] for record in records))
    say(f"\n{moved.study}: {moved.view.name}{count}. {methods[0].upper()}{methods[1:]}.")
    say_indented(table_lines(["figure", "before", "after", *names], rows))
