"""The commands. Each imports what it needs only when it runs, so that quick ones start quickly."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli.output import Format, say
from sojourn.model.errors import InputError

_PROBLEMS_SHOWN = 200

app = typer.Typer(
    help="Price and value income protection insurance with multi-state models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Workspace = Annotated[
    Path, typer.Option("--workspace", "-w", metavar="DIR", help="The workspace folder.")
]
AsFormat = Annotated[Format, typer.Option("--format", help="How to print the result.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show logs and tracebacks.")]


@contextmanager
def _calmly(verbose: bool) -> Iterator[None]:
    """Turn an error into a message and an exit code: 2 for bad input, 1 for anything else."""
    try:
        yield
    except InputError as error:
        count = len(error.problems)
        shown = error.problems if verbose else error.problems[:_PROBLEMS_SHOWN]
        lines = shown if count == 1 else [f"{count} problems:", *(f"- {p}" for p in shown)]
        say("\n".join(lines), aside=True)
        if len(shown) < count:
            say(f"... and {count - len(shown)} more; --verbose lists them all.", aside=True)
        raise typer.Exit(2) from None
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("Interrupted.", aside=True)
        raise typer.Exit(1) from None
    except Exception as error:
        if verbose:
            raise
        say(f"Failed: {error or type(error).__name__}\nAdd --verbose for details.", aside=True)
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


@app.command(epilog="Example: sojourn init pricing")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")],
    verbose: Verbose = False,
) -> None:
    """Copy the example workspace. No file is overwritten."""
    with _calmly(verbose):
        from sojourn.cli.initialising import initialise

        initialise(folder)


@app.command(epilog="Example: sojourn plan -w pricing")
def plan(
    workspace: Workspace = Path(), form: AsFormat = Format.TABLE, verbose: Verbose = False
) -> None:
    """Say what is out of date, and why."""
    with _calmly(verbose):
        from sojourn.cli.planning import show_plan

        show_plan(workspace, form)


@app.command(epilog='Example: sojourn run -w pricing --message "2026 review"')
def run(
    workspace: Workspace = Path(),
    message: Annotated[
        str | None, typer.Option("--message", "-m", help="Why: kept with the version.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask scheduler.")
    ] = None,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Recalculate what is out of date, and publish a new version."""
    with _calmly(verbose):
        from sojourn.cli.running import run_workspace

        run_workspace(workspace, message, form, verbose, dask)


@app.command("try", epilog="Example: sojourn try rickayzen-1997 -w pricing --view reserves")
def try_(
    study: Annotated[str, typer.Argument(help="The name of a file in studies/.")],
    workspace: Workspace = Path(),
    view: Annotated[str | None, typer.Option(help="Print only this view, in full.")] = None,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Calculate and print one study, with no server and nothing published."""
    with _calmly(verbose):
        from sojourn.cli.trying import show_trial

        show_trial(workspace, study, view, form)


@app.command(epilog='Example: sojourn sql "SELECT study, variant, net_premium FROM premiums"')
def sql(
    query: Annotated[str, typer.Argument(help="DuckDB SQL, or - to read it from standard input.")],
    workspace: Workspace = Path(),
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Query the warehouse, read-only."""
    with _calmly(verbose):
        from sojourn.cli.output import print_rows
        from sojourn.warehouse.queries import run_query

        print_rows(*run_query(workspace, sys.stdin.read() if query == "-" else query), form)


@app.command(epilog="Example: sojourn explain 3fa9c2d41b7e-1")
def explain(
    figure_id: Annotated[str, typer.Argument(help="From the figure_id column of any view.")],
    workspace: Workspace = Path(),
    version: Annotated[int | None, typer.Option(help="Cite this version's files.")] = None,
    form: AsFormat = Format.TABLE,
    verbose: Verbose = False,
) -> None:
    """Show a figure's working and its sources."""
    with _calmly(verbose):
        from sojourn.cli.explaining import show_explanation

        show_explanation(workspace, figure_id, version, form)


def main() -> None:
    # The matrices are tiny, so OpenBLAS's own threads only take cores from the studies.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="sojourn")
