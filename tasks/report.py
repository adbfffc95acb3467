"""Report: a version as one HTML page, made from the warehouse alone."""

from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.report.book_changes import BookChange
from sojourn.report.drafts import replacing
from sojourn.report.html.changes import Changes, Moved
from sojourn.report.html.drawing import svg
from sojourn.report.html.kept_charts import Drawer, reusing_charts
from sojourn.report.html.page import page
from sojourn.report.stamps import FILE_NAME
from sojourn.tasks.audit.compare import movements
from sojourn.tasks.audit.input_changes import input_changes
from sojourn.tasks.audit.rate_books import book_changes
from sojourn.tasks.audit.sides import ComparedStudy, Side
from sojourn.tasks.kinds import all_views
from sojourn.warehouse.past import Version, opened

_MOVEMENTS_SHOWN = 6


def write_report(root: Path) -> str | None:
    """That of the newest version, which stands whatever happens here. Gives any warning."""
    try:
        with (
            opened(root) as version,
            reusing_charts(root, svg) as draw,
            replacing(root / FILE_NAME) as draft,
        ):
            draft.write_text(report_html(version, draw), encoding="utf-8")
    except Exception as error:
        if isinstance(error, InputError):  # as when it is open, which says what to do
            return f"{FILE_NAME} is out of date, until the next run. {error}"
        return (
            f"{FILE_NAME} is out of date, as it could not be written ({error!r}). The results are "
            "kept. For details, run `sojourn report --verbose`."
        )
    return None


def report_html(version: Version, draw: Drawer = svg) -> str:
    new = Side.main_figures(version)
    changes = Changes()
    if version.number > 1:
        changes = _changes(Side.main_figures(version.other(version.number - 1)), new)
    return page(
        version, all_views(), new.workspace.bases, new.workspace.inputs.tables, changes, draw
    )


def _changes(old: Side, new: Side) -> Changes:
    before, after = old.fingerprints, new.fingerprints
    recalculated = [name for name in after if before.get(name, after[name]) != after[name]]
    were, are = ({each.owner for each in side.sources.values()} for side in (old, new))
    kept = were & are
    edits = [each for each in input_changes(old.sources, new.sources) if each.owner in kept]
    moved, books, notes = list[Moved](), list[BookChange](), dict[str, list[str]]()
    for study in (ComparedStudy(name, old, new) for name in recalculated):
        moved += [
            Moved(each.study, each.view.name, each.total, list(each.records()))
            for each in movements(study, _MOVEMENTS_SHOWN, brief=True)
        ]
        books += book_changes(study)
        notes[study.name] = study.notes
    return Changes(
        [each._asdict() for each in edits],
        old.code != new.code,
        sorted(are - were),
        sorted(were - are),
        recalculated,
        moved,
        books,
        [f"{name}: {note}" for name, own in notes.items() for note in own],
    )
