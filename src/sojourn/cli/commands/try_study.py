"""`sojourn try`."""

from functools import partial
from pathlib import Path

import polars as pl

from sojourn.cli.output import Format, as_records, print_json, print_rows, say, warn
from sojourn.cli.progress_bars import progress_shown
from sojourn.model.errors import InputError, suggest
from sojourn.tasks.kinds import all_views
from sojourn.tasks.trial import try_study

_MAIN_ROWS = 100
_OTHER_ROWS = 10


def show_trial(workspace: Path, study: str, view: str | None, form: Format, strict: bool) -> None:
    """Calculate one study, and print one view or the head of each. CSV holds only one view."""
    with progress_shown("Calculating"):
        views = try_study(workspace, study, partial(warn, strict=strict))
    if view is not None and view not in views:
        raise InputError(f'The study "{study}" has no view "{view}". {suggest(view, views)}')
    if view is None and form is Format.JSON:
        print_json({name: as_records(frame.columns, frame.rows()) for name, frame in views.items()})
    elif form is not Format.TABLE:
        frame = views[view or next(iter(views))]
        print_rows(frame.columns, frame.rows(), form)
    elif view is not None:
        _show(view, views[view], len(views[view]))
    else:
        for index, (name, frame) in enumerate(views.items()):
            if len(frame) or not index:
                _show(name, frame, _OTHER_ROWS if index else _MAIN_ROWS)


def _show(name: str, frame: pl.DataFrame, limit: int) -> None:
    # Nothing is published, so ids name nothing; and the variant shows the grid's values.
    view = next(definition for definition in all_views() if definition.name == name)
    columns = [
        column.name
        for column in frame.select("variant", *(column.name for column in view.columns))
        if (column.cast(pl.String).fill_null("") != "").any()
    ]
    say(name)
    print_rows(columns, frame.select(columns).head(limit).rows(), Format.TABLE)
    if len(frame) > limit:
        say(f"... {len(frame) - limit:,} more rows: add --view {name}")
    say()
