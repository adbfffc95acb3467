"""`sojourn explain`: a figure's working, laid out for an auditor."""

import hashlib
from pathlib import Path
from textwrap import wrap
from typing import Any, NamedTuple

from sojourn.cli.commands.explain_policy import (
    figure_of_policy,
    is_of_a_policy,
    reserve_split,
    show_months,
    split_table,
)
from sojourn.cli.output import Format, print_json, print_rows, say, table_lines
from sojourn.cli.purge_notes import note_purges
from sojourn.model.errors import InputError
from sojourn.report.workings import by_owner, filled_in, split_lines, statement
from sojourn.warehouse.explanations import Explanation, explain

_SOURCE_COLUMNS = ("owner", "name", "covers", "value", "file", "location", "sha256")
_WIDTH = 96


class FigureChoice(NamedTuple):
    """A figure's id; or else a policy's, with whatever narrows that to one figure."""

    id: str
    is_policy: bool
    study: str | None
    stress: str | None
    version: int | None


def show_explanation(workspace: Path, choice: FigureChoice, by_month: bool, form: Format) -> None:
    """Print a figure's working, its sources and its calculation; or a policy's flows by month."""
    explanation = explain(workspace, *_figure(workspace, choice))
    note_purges(workspace, explanation.version)
    if by_month:
        show_months(workspace, explanation, form)
    else:
        _show_working(workspace, explanation, form)


def _figure(workspace: Path, choice: FigureChoice) -> tuple[str, int | None]:
    if choice.is_policy:
        return figure_of_policy(workspace, choice.id, choice.study, choice.stress, choice.version)
    if choice.study or choice.stress:
        raise InputError("--study and --stress choose among a policy's figures. Add --policy.")
    return choice.id, choice.version


def _show_working(workspace: Path, explanation: Explanation, form: Format) -> None:
    """CSV has only the sources."""
    if any(source["value"] is None for source in explanation.sources):
        # Imported here, since it needs Polars and most figures do not.
        from sojourn.tasks.audit.record_cells import with_cells

        explanation = with_cells(workspace, explanation)
    working = filled_in(explanation.record["working"], explanation.values)
    if form is Format.JSON:
        head = {"figure_id": explanation.figure_id, "version": explanation.version}
        body: dict[str, Any] = {
            "working": working,
            "values": explanation.values,
            "sources": explanation.sources,
        }
        if is_of_a_policy(explanation):
            flows, remark = reserve_split(workspace, explanation)
            body |= {"cash_flows": flows, "cash_flows_remark": remark}
        print_json(head | explanation.record | body | {"parts": explanation.parts})
    elif form is Format.CSV:
        print_rows(_SOURCE_COLUMNS, [list(source.values()) for source in explanation.sources], form)
    else:
        say("\n".join(_heading(explanation)))
        _section("Working", _wrapped(working))
        if explanation.parts:
            _section("Cash flows", split_lines(explanation.parts))
        if is_of_a_policy(explanation):
            flows, remark = reserve_split(workspace, explanation)
            table = split_table(flows) if flows else []
            _section("Cash flows", [*table, *(_wrapped(remark) if remark else [])])
        _sources(workspace, explanation)
        _section("Calculation", _calculation(explanation.record))


def _wrapped(working: str) -> list[str]:
    """Prose is wrapped, and an equation stays on one line."""
    lines = []
    for line in working.split("\n"):
        lines += [line] if "=" in line else wrap(line, _WIDTH)
    return lines


def _section(title: str, lines: list[str]) -> None:
    say("\n".join(["", title, *(f"  {line}" for line in lines)]))


def _heading(explanation: Explanation) -> list[str]:
    record = explanation.record
    lines = [
        f"Figure {explanation.figure_id}: {record['view_name']} of the study {record['study']}",
        record["figure"],
    ]
    if record["versions"][-1] == record["newest_version"]:
        return [*lines, f"It is current. Its sources are those of version {explanation.version}."]
    return [
        *lines,
        f"It is superseded: the newest version is {record['newest_version']}. Its sources are "
        f"those of version {explanation.version}.",
    ]


def _sources(workspace: Path, explanation: Explanation) -> None:
    for title, by_file in by_owner(explanation.sources):
        lines = []
        for file, sources in by_file.items():
            rows = [(source["location"], statement(source)) for source in sources]
            lines += [file, *(f"  {line}" for line in table_lines(["", ""], rows, header=False))]
        _section(title, lines)
    files = sorted({(source["file"], source["sha256"]) for source in explanation.sources})
    hashes = [(sha256, file, _on_disk(workspace, file, sha256)) for file, sha256 in files]
    _section("Source files (SHA-256)", table_lines([""] * 3, hashes, header=False))


def _on_disk(workspace: Path, file: str, sha256: str) -> str:
    """A remark if the file on disk is not the stored one, whose rows and lines are those cited."""
    try:
        is_same = hashlib.sha256((workspace / file).read_bytes()).hexdigest() == sha256
    except OSError:
        return "(no longer on disk)"
    return "" if is_same else "(differs from the file now on disk)"


def _calculation(record: dict[str, Any]) -> list[str]:
    published = f"{record['published_at']:%Y-%m-%d %H:%M:%S} UTC, by {record['published_by']}"
    rows = [
        ("version", f"{record['calculated_in_version']}, published {published}"),
        ("message", record["message"] or "none"),
        ("fingerprint", record["fingerprint"]),
        ("software", ", ".join(f"{name} {number}" for name, number in record["software"].items())),
        ("code SHA-256", record["code_sha256"]),
        ("Prefect flow run", f"{record['flow_run_name']} ({record['flow_run_id']})"),
    ]
    return table_lines(["", ""], rows, header=False)
