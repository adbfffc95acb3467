"""`sojourn diff` and `sojourn plan --impact`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
from sojourn.tasks.audit.compare import NOTHING, Movements, Side, movements
from sojourn.tasks.audit.input_changes import InputChange, input_changes
from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import make_plan
from sojourn.warehouse.past import opened

_INPUTS_SHOWN = 30
_FIGURES_SHOWN = 6
_CSV_COLUMNS = ("study", "view", "figure", "before", "after", "method", "before_id", "after_id")


def show_diff(
    workspace: Path, first: int, second: int, study: str | None, inputs: bool, form: Format
) -> None:
    """Print how figures moved between two versions; or, with `inputs`, only which inputs did."""
    if inputs and study is not None:
        raise InputError("--inputs lists the inputs of every study. Leave out --study.")
    with opened(workspace, first) as version:
        old, new = Side.published(version), Side.published(version.other(second))
        if inputs:
            print_rows(InputChange._fields, input_changes(old.sources, new.sources), form)
        else:
            _show(old, new, f"From version {first} to version {second}", study, form)


def show_impact(workspace: Path, study: str | None, form: Format, strict: bool) -> None:
    """Calculate what is out of date, and print how figures would move. Nothing is published."""
    ingested = ingest(workspace)
    plan = make_plan(ingested, thorough=False)
    warnings = ingested.inputs.warnings
    warn(warnings, strict)
    already_given = len(warnings)
    new = Side.planned(ingested, plan)
    if plan.newest_version is None:
        _show(NOTHING, new, "Nothing has been published yet", study, form)
    else:
        with opened(workspace, plan.newest_version) as version:
            title = f"From version {version.number} to the files as they are now"
            _show(Side.published(version), new, title, study, form)
    warn(warnings[already_given:], strict)
    if form is Format.TABLE and not plan.is_current:
        say(f"\nNothing was published. To publish this: {command('run', workspace)}")


def _show(old: Side, new: Side, title: str, study: str | None, form: Format) -> None:
    known = sorted({*old.fingerprints, *new.fingerprints})
    if study is not None and study not in known:
        raise InputError(f'There is no study "{study}". {suggest(study, known)}')
    limit = _FIGURES_SHOWN if form is Format.TABLE and not study else None
    with progress_shown("Splitting the movements"):
        moved_views = list(movements(old, new, study, limit))
    if form is Format.JSON:
        print_json([record for moved in moved_views for record in moved.records()])
    elif form is Format.CSV:
        _print_flat([record for moved in moved_views for record in moved.records()])
    else:
        say(f"{title}.")
        if old.sources:
            _show_inputs(old, new)
        for moved in moved_views:
            _show_movements(moved)
        if not moved_views:
            say("\nNo figure has moved.")
        elif any(len(moved.figures) < moved.total for moved in moved_views):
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
    for change in input_changes(old.sources, new.sources):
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
