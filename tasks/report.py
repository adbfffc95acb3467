"""Report: a version as one HTML page, made from the warehouse alone."""

from dataclasses import replace
from pathlib import Path

from sojourn.report.drafts import replacing
from sojourn.report.html.changes import Changes, Moved
from sojourn.report.html.page import page
from sojourn.report.stamps import FILE_NAME
from sojourn.tasks.audit.compare import Side, Tables, movements
from sojourn.tasks.audit.input_changes import input_changes
from sojourn.tasks.kinds import all_kinds, all_views
from sojourn.warehouse.past import Version, opened

_MOVEMENTS_SHOWN = 6


def write_report(root: Path) -> str | None:
    """That of the newest version, which stands whatever happens here. Gives any warning."""
    try:
        with opened(root) as version, replacing(root / FILE_NAME) as draft:
            draft.write_text(report_html(version), encoding="utf-8")
    except Exception as error:
        return (
            f"{FILE_NAME} is out of date, as it could not be written ({error!r}). The results are "
            "published. For details, run `sojourn report --verbose`."
        )
    return None


def report_html(version: Version) -> str:
    new = _main_figures(version)
    changes = Changes()
    if version.number > 1:
        changes = _changes(_main_figures(version.other(version.number - 1)), new)
    return page(version, all_views(), new.workspace.bases, new.workspace.inputs.tables, changes)


def _main_figures(version: Version) -> Side:
    def tables(study: str) -> Tables:
        stored = version.studies[study]
        views = [view for view in all_kinds()[stored.kind].views if view.name in stored.views]
        main = [view for view in views if view.summary] or views[:1]
        return {view.name: version.table(study, view.name) for view in main}

    return replace(Side.published(version), tables=tables)


def _changes(old: Side, new: Side) -> Changes:
    before, after = old.fingerprints, new.fingerprints
    recalculated = [name for name in after if before.get(name, after[name]) != after[name]]
    were, are = ({each.owner for each in side.sources.values()} for side in (old, new))
    kept = were & are
    edits = [each for each in input_changes(old.sources, new.sources) if each.owner in kept]
    return Changes(
        [each._asdict() for each in edits],
        old.code != new.code,
        sorted(are - were),
        sorted(were - are),
        recalculated,
        [
            Moved(each.study, each.view.name, each.total, list(each.records()))
            for name in recalculated
            for each in movements(old, new, name, _MOVEMENTS_SHOWN, brief=True)
        ],
    )
