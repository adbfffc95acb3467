"""`sojourn report`."""

from pathlib import Path

from sojourn.cli.output import say
from sojourn.cli.progress_bars import progress_shown
from sojourn.model.errors import InputError
from sojourn.report.drafts import replacing
from sojourn.report.stamps import FILE_NAME
from sojourn.tasks.report import report_html
from sojourn.warehouse.past import opened


def show_report(workspace: Path, number: int | None, output: Path | None) -> None:
    """Write the report of version `number`, or of the newest, and say where it is.

    By default an earlier version's is report-N.html, so that it does not replace the newest's.
    """
    with opened(workspace, number) as version:
        version.check_results_held(
            "So its report would be partial. `sojourn export` and `sojourn sql` give the rest."
        )
        is_newest = version.number == version.other(None).number
        path = output or workspace / (FILE_NAME if is_newest else f"report-{version.number}.html")
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--output {path}: the report is HTML. End its name with .html.")
        with progress_shown("Writing the report"), replacing(path) as draft:
            draft.write_text(report_html(version), encoding="utf-8")
    say(f"Wrote the report of version {version.number} to {path}.")
