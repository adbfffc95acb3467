"""`sojourn inspect`: what a file holds, and the entry that reads it."""

import json
import math
import re
import textwrap
from dataclasses import asdict, replace
from pathlib import Path

from sojourn.cli.output import Format, print_json, print_rows, say, table_lines
from sojourn.model.errors import InputError
from sojourn.model.settings import display
from sojourn.reading.formats.files import WorkspaceFiles
from sojourn.reading.inspection.describe_file import FileDescription, describe_file
from sojourn.reading.inspection.proposals import Proposal
from sojourn.reading.rates.in_words import in_words
from sojourn.reading.rates.incidence_tables import incidence_weeks
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.rate_tables import NamedTable, rate_table
from sojourn.tasks.schemas.curves import curve_problems
from sojourn.tasks.schemas.inputs import rate_table_problems

_COLUMNS = ("rates", "ages", "durations", "values", "cells", "lowest", "highest")
_PROBLEMS_SHOWN = 10
_WIDTH = 98


def show_inspection(file: Path, workspace: Path, sheet: str | None, form: Format) -> None:
    """Print what a file holds. Then raise `InputError` if it has rates, but none can be read."""
    files = WorkspaceFiles(workspace)
    path = _path_from(workspace, file)
    description = describe_file(files.read(path), sheet)
    proposals = [_checked(proposal) for proposal in description.proposals]
    remarks = list(description.remarks)
    if Path(path).is_absolute() and proposals:
        remarks.append(
            "The file is outside the workspace. Copy it in, so that the two move together."
        )
    description = replace(description, proposals=proposals, remarks=remarks)
    if form is Format.JSON:
        print_json(_as_json(description))
    elif form is Format.CSV:
        rows = [
            (
                *_summary(proposal),
                _entry(proposal),
                "\n".join(proposal.warnings),
                "\n".join(proposal.problems),
                _words(proposal),
            )
            for proposal in proposals
        ]
        print_rows((*_COLUMNS, "entry", "warnings", "problems", "reading"), rows, form)
    else:
        say("\n".join(_report(description)))
    if proposals and not any(proposal.is_readable for proposal in proposals):
        raise InputError(*_problems(description))


def _path_from(workspace: Path, file: Path) -> str:
    """The file's path as an entry must give it: from the workspace, or absolute if outside it.

    The user may have named the file from the current folder, or from the workspace.
    """
    if (
        not file.is_absolute()
        and (not file.exists() or workspace == Path())
        and ".." not in file.parts
    ):
        return file.as_posix()
    whole, root = file.parent.resolve() / file.name, workspace.resolve()
    return (whole.relative_to(root) if whole.is_relative_to(root) else whole).as_posix()


def _checked(proposal: Proposal) -> Proposal:
    """The proposal, with the faults that `sojourn plan` would find in its rates."""
    problems = list(proposal.problems)
    if proposal.points:
        problems = curve_problems(proposal.points, thorough=False)
    elif proposal.rates and not (problems := rate_table_problems(proposal.rates, thorough=False)):
        named = NamedTable("", proposal.name, proposal.rates, frozenset())
        try:
            rate_table(named, [named])
        except InputError as error:
            problems = list(error.problems)
    if proposal.rates and not problems and _is_mostly_faults(proposal.rates):
        problems = list(proposal.rates.faults.values())
    return replace(proposal, problems=tuple(problems))


def _is_mostly_faults(rates: RateCells) -> bool:
    """A placeholder that is no number may fill half of a triangle, and is no sign of misreading."""
    numbers = [cell for cell in rates.cells if math.isfinite(cell.number)]
    return 2 * sum(cell in rates.faults for cell in numbers) >= len(numbers)


def _words(proposal: Proposal) -> str:
    if not proposal.is_readable:
        return ""
    return in_words(proposal.rates) if proposal.rates else proposal.reading


def _faults(proposal: Proposal) -> list[str]:
    return list(proposal.rates.faults.values()) if proposal.rates else []


def _problems(description: FileDescription) -> list[str]:
    problems = (problem for proposal in description.proposals for problem in proposal.problems)
    return list(dict.fromkeys(problems))


def _summary(proposal: Proposal) -> tuple[object, ...]:
    """A value for each of `_COLUMNS`."""
    ages = durations = ""
    numbers = [point.rate for point in proposal.points]
    values = str(proposal.keys.get("values", "spot" if proposal.points else ""))
    if proposal.points:
        durations = f"term {proposal.points[0].term:.4g} to {proposal.points[-1].term:.4g}"
    elif rates := proposal.rates:
        cells = rates.cells
        numbers = [cell.number * rates.entry.scale for cell in cells if cell not in rates.faults]
        youngest, oldest = min(cell.age_from for cell in cells), max(cell.age_to for cell in cells)
        ages = f"{youngest:g} " + ("on" if oldest == math.inf else f"up to {oldest:g}")
        if rates.clock:
            starts = [cell.clock_from for cell in cells]
            is_ultimate = cells[-1].is_attained and not cells[0].is_attained
            last = f"ultimate from {max(starts):.4g}" if is_ultimate else f"{max(starts):.4g}"
            durations = f"{rates.clock} {min(starts):.4g} to {last}"
    numbers = [number for number in numbers if math.isfinite(number)]
    extremes = min(numbers, default=None), max(numbers, default=None)
    return proposal.name, ages, durations, values, len(numbers), *extremes


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
        )
    if isinstance(value, list):
        return _toml(value[0]) if len(value) == 1 else "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub(r"[\x7f-\xa0]", lambda match: f"\\u{ord(match.group()):04x}", quoted)
    return display(value)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _comment(text: str) -> list[str]:
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(shown, _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _entry(proposal: Proposal) -> str:
    """TOML, with a comment above each key that is a guess."""
    if not proposal.is_readable:
        return ""
    checks = {key: _comment(f"Check {key}: {why}") for key, why in proposal.doubts.items()}
    if proposal.points:
        comments = [line for lines in checks.values() for line in lines]
        return "\n".join([*comments, f"interest = {_toml(proposal.keys)}"])
    if proposal.rates and proposal.rates.entry.is_improvement:
        lines = ["[tables.improvement]", '# Use it in a formula, as in "standard * improvement".']
    else:
        lines = _transition_lines(proposal)
    for key, value in proposal.keys.items():
        lines += [*checks.get(key, []), f"{key} = {_toml(value)}"]
    return "\n".join(lines)


def _transition_lines(proposal: Proposal) -> list[str]:
    source, target = _likely_states(proposal)
    lines = ["[[transitions]]", "# Check from and to: name your own states."]
    if "termination" in proposal.subject.casefold():
        lines += _comment("These rates may be for recovery and death together.")
    if proposal.rates and (weeks := incidence_weeks(proposal.rates)):
        lines += _comment(
            "These are claims that outlast a deferred period. So that it does not count twice, "
            f'add [claims] with state = "{target}" and deferred_weeks = {weeks:.0f} to the basis.'
        )
    return [*lines, f'from = "{source}"', f'to = "{target}"']


def _likely_states(proposal: Proposal) -> tuple[str, str]:
    """A guess at the states from and to, from the words of the table's name and subject."""
    caption = proposal.rates.table.caption if proposal.rates else ""
    words = f"{proposal.name} {proposal.subject} {caption}".casefold()
    if re.search("laps|surrender|withdraw|persisten", words):
        return "healthy", "lapsed"
    if re.search("terminat|recover", words):
        return "sick", "healthy"
    if re.search("inciden|incept", words):
        return "healthy", "sick"
    is_sick = "disabled" in words or (proposal.rates and proposal.rates.clock == "duration")
    return "sick" if is_sick else "healthy", "dead"


def _as_json(description: FileDescription) -> dict[str, object]:
    entries = [
        dict(zip(_COLUMNS, _summary(proposal), strict=True))
        | {"keys": proposal.keys, "check": proposal.doubts, "entry": _entry(proposal)}
        | {"warnings": proposal.warnings, "problems": proposal.problems}
        | {"reading": _words(proposal), "unusable_cells": _faults(proposal)}
        for proposal in description.proposals
    ]
    about = {"file": description.path, "format": description.format, "title": description.title}
    sheets = {"sheet": description.sheet, "sheets": description.sheets}
    tables = [asdict(table) for table in description.tables]
    return about | sheets | {"tables": tables, "entries": entries, "remarks": description.remarks}


def _report(description: FileDescription) -> list[str]:
    lines = [f"{description.path}: {description.format}", *filter(None, [description.title])]
    if len(description.sheets) > 1:
        lines += textwrap.wrap(
            f"Sheets: {', '.join(description.sheets)}", _WIDTH, subsequent_indent="  "
        )
        lines.append(f'This is sheet "{description.sheet}". Choose another with --sheet.')
    for table in description.tables:
        lines += ["", f"Table {table.part}: {table.extent}"]
        columns = "" if description.title else "Columns: " + ", ".join(table.columns)
        for text in (table.title, columns):
            lines += textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")
    readable = [proposal for proposal in description.proposals if proposal.is_readable]
    if readable:
        lines += ["", *table_lines(_COLUMNS, [_summary(proposal) for proposal in readable])]
        lines.append("")
        for proposal in readable:
            reading = f"{proposal.name}: {_words(proposal)}"
            lines += textwrap.wrap(reading, _WIDTH, subsequent_indent="  ")
        problems = _problems(description)
        warnings = dict.fromkeys(warning for proposal in readable for warning in proposal.warnings)
        notes = [f"Warning: {warning}" for warning in warnings]
        faults = [fault for proposal in readable for fault in _faults(proposal)]
        notes += [f"Stops a study that reaches it: {fault}" for fault in faults[:_PROBLEMS_SHOWN]]
        notes += [f"Cannot be used: {problem}" for problem in problems[:_PROBLEMS_SHOWN]]
        if len(problems) > _PROBLEMS_SHOWN:
            notes.append(f"... and {len(problems) - _PROBLEMS_SHOWN} more problems.")
        if notes:
            lines += ["", *notes]
    if description.remarks:
        lines += ["", *description.remarks]
    if readable:
        first, *others = readable
        advice = f"# Paste this into a {'study' if first.points else 'basis'}."
        if others:
            advice += " --format json gives the entry for each of the others."
        lines += ["", advice, _entry(first)]
    return lines
