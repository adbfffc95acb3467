"""The commands. Each imports what it needs only when it runs, so that quick ones start quickly."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli.delays import NotYetPublished, caught_up
from sojourn.cli.output import Format, say, use_utf_8
from sojourn.collector import collect_less_often
from sojourn.model.errors import AuditError, InputError, StrictError

_PROBLEMS_SHOWN = 200

app = typer.Typer(
    help="Price and value income protection insurance with multi-state models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

WorkspaceOption = Annotated[
    Path, typer.Option("--workspace", "-w", metavar="DIR", help="The workspace folder.")
]
AsFormat = Annotated[Format, typer.Option("--format", help="How to print the result.")]
OnlySummary = Annotated[
    bool, typer.Option("--summary", help="Show only how premiums move by factor, age and mix.")
]
OnlyStudy = Annotated[
    str | None, typer.Option(metavar="NAME", help="Show all the movements of this study alone.")
]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run batches on this Dask scheduler.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Treat warnings as errors.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show logs and tracebacks.")]


@contextmanager
def _errors_reported(verbose: bool) -> Iterator[None]:
    """Turn an error into a message and an exit code: 2 for bad input, 3 for a delay, or else 1."""
    try:
        yield
    except InputError as error:
        count = len(error.problems)
        shown = error.problems if verbose else error.problems[:_PROBLEMS_SHOWN]
        bullets = [f"- {problem}" for problem in shown]
        say("\n".join(shown if count == 1 else [f"{count} problems:", *bullets]), aside=True)
        if len(shown) < count:
            say(f"... and {count - len(shown)} more; --verbose lists them all.", aside=True)
        if isinstance(error, StrictError):
            say("Stopped, since --strict makes each warning an error.", aside=True)
        raise typer.Exit(2) from None
    except NotYetPublished as error:
        say(str(error), aside=True)
        raise typer.Exit(3) from None
    except AuditError as error:
        say(str(error), aside=True)
        raise typer.Exit(1) from None
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("Interrupted.", aside=True)
        raise typer.Exit(1) from None
    except MemoryError:
        say("Out of memory. Use fewer states, ages, scenarios or cases in one study.", aside=True)
        raise typer.Exit(1) from None
    except Exception as error:
        if verbose:
            raise
        say(f"Failed: {str(error) or type(error).__name__}\nAdd --verbose for details.", aside=True)
        raise typer.Exit(1) from None


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"sojourn {version('sojourn')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the release.")
    ] = False,
) -> None:
    pass


@app.command(epilog="Example: sojourn init pricing --minimal")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")],
    minimal: Annotated[
        bool, typer.Option("--minimal", help="Copy a small, commented one to start your own from.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Copy the example workspace. No file is overwritten."""
    with _errors_reported(verbose):
        from sojourn.cli.commands.init import initialise

        initialise(folder, minimal)


@app.command(epilog="Example: sojourn schema -w pricing")
def schema(
    kind: Annotated[
        str | None, typer.Argument(help="Only print that of a basis, product, study or stress.")
    ] = None,
    workspace: WorkspaceOption = Path(),
    verbose: Verbose = False,
) -> None:
    """Write the JSON Schemas with which an editor completes and checks the files."""
    with _errors_reported(verbose):
        from sojourn.cli.commands.schema import print_schema, refresh_schemas

        if kind is None:
            refresh_schemas(workspace)
        else:
            print_schema(kind)


@app.command(epilog="Example: sojourn plan -w pricing")
def plan(
    workspace: WorkspaceOption = Path(),
    impact: Annotated[
        bool, typer.Option("--impact", help="Calculate, and show what would move and why.")
    ] = False,
    study: OnlyStudy = None,
    summary: OnlySummary = False,
    strict: Strict = False,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Say what is out of date, and why. Nothing is published."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.up_to_date import answer_if_untouched

        if impact or study or summary:
            from sojourn.cli.commands.diff import DiffRequest, show_impact
            from sojourn.cli.purge_notes import note_purges

            note_purges(workspace, None)
            show_impact(workspace, DiffRequest(study, summary, form), strict)
        elif not answer_if_untouched(workspace, form, strict, needs_report=False):
            from sojourn.cli.commands.plan import show_plan

            show_plan(workspace, form, strict)


@app.command(epilog='Example: sojourn run -w pricing --message "2026 review"')
def run(
    workspace: WorkspaceOption = Path(),
    message: Annotated[
        str | None, typer.Option("--message", "-m", help="Why: kept with the version.")
    ] = None,
    dask: Dask = None,
    strict: Strict = False,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Recalculate what is out of date, and publish a new version."""
    with _errors_reported(verbose), caught_up(workspace, publishes=True):
        from sojourn.cli.handover import run_by_standby

        if not (verbose or dask) and run_by_standby(workspace, message, form, strict):
            return
        from sojourn.cli.up_to_date import answer_if_untouched

        if not answer_if_untouched(workspace, form, strict, needs_report=True):
            from sojourn.cli.commands.run import run_workspace

            run_workspace(workspace, message, form, verbose, dask, strict)


@app.command("try", epilog="Example: sojourn try rickayzen-1997 -w pricing --view reserves")
def try_(
    study: Annotated[str, typer.Argument(help="The name of a file in studies/.")],
    workspace: WorkspaceOption = Path(),
    view: Annotated[str | None, typer.Option(help="Print only this view, in full.")] = None,
    strict: Strict = False,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Calculate and print one study, with no server and nothing published."""
    with _errors_reported(verbose):
        from sojourn.cli.commands.try_study import show_trial

        show_trial(workspace, study, view, form, strict)


@app.command(epilog='Example: sojourn sql "SELECT study, variant, net_premium FROM premiums"')
def sql(
    query: Annotated[str, typer.Argument(help="DuckDB SQL, or - to read it from standard input.")],
    workspace: WorkspaceOption = Path(),
    version: Annotated[int | None, typer.Option(help="Query this earlier version.")] = None,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Query the warehouse, read-only."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.sql import show_query

        show_query(workspace, sys.stdin.read() if query == "-" else query, version, form)


@app.command(epilog="Example: sojourn explain 3fa9c2d41b7e-1")
def explain(
    figure_id: Annotated[
        str, typer.Argument(help="From the figure_id column of any view; or see --policy.")
    ],
    workspace: WorkspaceOption = Path(),
    policy: Annotated[
        bool, typer.Option("--policy", help="The id is a policy's: explain its reserve.")
    ] = False,
    study: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --policy: in this valuation.")
    ] = None,
    stress: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --policy: under this stress.")
    ] = None,
    cash_flows: Annotated[
        bool, typer.Option("--cash-flows", help="Print the policy's expected cash flows by month.")
    ] = False,
    version: Annotated[int | None, typer.Option(help="Cite this version's files.")] = None,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Show a figure's working and its sources."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.explain import FigureChoice, show_explanation

        choice = FigureChoice(figure_id, policy, study, stress, version)
        show_explanation(workspace, choice, cash_flows, form)


@app.command(epilog="Example: sojourn export rates.xlsx --study cmir12-rates --view premiums")
def export(
    file: Annotated[
        Path, typer.Argument(help="Ending in .xlsx, .csv or .parquet; or .zip, with --audit.")
    ],
    workspace: WorkspaceOption = Path(),
    version: Annotated[int | None, typer.Option(help="Default: the newest.")] = None,
    view: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only this view; repeat it for more. Default: all the results in a workbook, and "
            "the main view in CSV or Parquet.",
        ),
    ] = None,
    study: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this study; repeat it for more.")
    ] = None,
    rates: Annotated[
        bool,
        typer.Option(
            "--rates", help="Only the premiums, by factor and entry age, for a quotation system."
        ),
    ] = False,
    approved: Annotated[
        bool, typer.Option("--approved", help="Take the newest approved version.")
    ] = False,
    audit: Annotated[
        bool, typer.Option("--audit", help="Archive the inputs, results, lineage and report.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Write a version's results as a workbook, CSV or Parquet, or as an archive for an auditor."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.export import ExportRequest, write_export

        request = ExportRequest(file, version, approved, view or [], study or [], rates, audit)
        write_export(workspace, request)


@app.command(epilog="Example: sojourn inspect tables/am80.xml")
def inspect(
    file: Annotated[Path, typer.Argument(help="A table of rates, in any format.")],
    workspace: WorkspaceOption = Path(),
    sheet: Annotated[str | None, typer.Option(help="Of a workbook.")] = None,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Show what a file holds, and the basis entry that reads it."""
    with _errors_reported(verbose):
        from sojourn.cli.commands.inspect import show_inspection

        show_inspection(file, workspace, sheet, form)


@app.command(epilog="Example: sojourn diff 1 2 --study cmir12-rates")
def diff(
    first: Annotated[int, typer.Argument(metavar="A", help="The version to start from.")],
    second: Annotated[int, typer.Argument(metavar="B", help="The version to compare with it.")],
    workspace: WorkspaceOption = Path(),
    study: OnlyStudy = None,
    inputs: Annotated[
        bool, typer.Option("--inputs", help="List every changed input, and calculate nothing.")
    ] = False,
    summary: OnlySummary = False,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Show what moved between two versions, and split each movement among its causes."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.diff import DiffRequest, show_diff
        from sojourn.cli.purge_notes import note_purges

        note_purges(workspace, first, second)
        show_diff(workspace, first, second, inputs, DiffRequest(study, summary, form))


@app.command(epilog="Example: sojourn verify 3")
def verify(
    version: Annotated[
        int | None, typer.Argument(help="Default: the newest, and the seals of all the others.")
    ] = None,
    workspace: WorkspaceOption = Path(),
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Recalculate a version from the warehouse alone, and check that nothing has been altered."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.audit import show_verification

        show_verification(workspace, version, form)


@app.command(epilog="Example: sojourn restore 3 as-at-year-end")
def restore(
    version: Annotated[int, typer.Argument(help="The version whose files are wanted.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
    workspace: WorkspaceOption = Path(),
    verbose: Verbose = False,
) -> None:
    """Write a version's input files back, byte for byte. No file is overwritten."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.audit import restore_files

        restore_files(workspace, version, folder)


@app.command(epilog='Example: sojourn approve 3 --by "Chief Actuary" --message "Board minute 12"')
def approve(
    version: Annotated[int, typer.Argument(help="The version to sign off.")],
    workspace: WorkspaceOption = Path(),
    by: Annotated[str | None, typer.Option(help="Who. Default: your user name.")] = None,
    message: Annotated[str | None, typer.Option("--message", "-m", help="Why.")] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take an approval back.")] = False,
    verbose: Verbose = False,
) -> None:
    """Sign a version off. The `approved` schema shows the newest approved version."""
    with _errors_reported(verbose), caught_up(workspace, publishes=True):
        from sojourn.cli.commands.audit import record_approval

        record_approval(workspace, version, by, message, withdraw)


@app.command(epilog="Example: sojourn purge --records --before 13 --dry-run")
def purge(
    workspace: WorkspaceOption = Path(),
    unread_columns: Annotated[
        bool, typer.Option("--unread-columns", help="Remove each column that no study read.")
    ] = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="Remove this column of records; repeat it for more."),
    ] = None,
    records: Annotated[
        bool, typer.Option("--records", help="Remove files of records, and results by policy.")
    ] = False,
    results: Annotated[
        bool, typer.Option("--results", help="Remove results, but never the newest version's.")
    ] = False,
    file: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Only this file of records; repeat it for more."),
    ] = None,
    study: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="With --results: only this study; repeat it for more."),
    ] = None,
    before: Annotated[
        int | None, typer.Option(metavar="VERSION", help="Only from the versions before this.")
    ] = None,
    version: Annotated[
        list[int] | None, typer.Option(help="Only from this version; repeat it for more.")
    ] = None,
    include_approved: Annotated[
        bool, typer.Option("--include-approved", help="Do not spare approved versions.")
    ] = False,
    message: Annotated[str | None, typer.Option("--message", "-m", help="Why.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    verbose: Verbose = False,
) -> None:
    """Remove stored records, columns or old results for good, and say so in the history."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.purge import purge_workspace
        from sojourn.tasks.audit.purge_plan import PurgeRequest

        request = PurgeRequest(
            records=records,
            columns=column or [],
            unread_columns=unread_columns,
            results=results,
            files=file or [],
            studies=study or [],
            before=before,
            versions=version or [],
            include_approved=include_approved,
        )
        purge_workspace(workspace, request, message, dry_run, yes)


@app.command(epilog="Example: sojourn lineage 3 > events.jsonl")
def lineage(
    version: Annotated[int | None, typer.Argument(help="Default: every version.")] = None,
    workspace: WorkspaceOption = Path(),
    namespace: Annotated[
        str, typer.Option(help="Names this workspace in a catalogue.")
    ] = "sojourn",
    verbose: Verbose = False,
) -> None:
    """Print OpenLineage run events, one JSON object a line."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.audit import print_events

        print_events(workspace, version, namespace)


@app.command(epilog='Example: sojourn serve --cron "0 6 * * 1-5" --timezone Europe/London')
def serve(
    workspace: WorkspaceOption = Path(),
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Between checks. Default: 60.")
    ] = None,
    cron: Annotated[str | None, typer.Option(help="A cron schedule, in place of --every.")] = None,
    timezone: Annotated[str, typer.Option(help="Of the cron schedule.")] = "UTC",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On 127.0.0.1. With 0, any that is free.")
    ] = 4200,
    settle: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, max=3600, help="How long files must stay unchanged."
        ),
    ] = 5,
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Give the server a password, or another.")
    ] = False,
    dask: Dask = None,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Run Prefect's server and its UI, and recalculate on a schedule until stopped."""
    with _errors_reported(verbose):
        from sojourn.cli.commands.serve import serve_workspace
        from sojourn.flows.schedule import RunSchedule

        schedule = RunSchedule(every, cron, timezone, settle, dask, strict)
        serve_workspace(workspace, schedule, port, verbose, new_password)


@app.command(epilog="Example: sojourn report --version 3 --output year-end.html")
def report(
    workspace: WorkspaceOption = Path(),
    version: Annotated[int | None, typer.Option(help="Default: the newest.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: report.html in DIR."),
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Write a version's report: one HTML file that needs no network."""
    with _errors_reported(verbose), caught_up(workspace):
        from sojourn.cli.commands.report import show_report

        show_report(workspace, version, output)


def main() -> None:
    """The `sojourn` command."""
    # The matrices are tiny, so OpenBLAS's own threads only take cores from the studies.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_less_often()
    use_utf_8()
    # On Windows, Typer would otherwise expand any %name%, $name or * in a query or a message.
    app(prog_name="sojourn", windows_expand_args=False)
