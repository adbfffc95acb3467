"""What changed since the version before, and why."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.report.html.numbers import column_format, fixed, percentage, signed, significant
from sojourn.report.html.tables import Cell, Heading, HtmlTable
from sojourn.report.wording import arrows, shortened

_INPUTS_SHOWN = 20
_VALUE_LENGTH = 200
_CAUSES = {"settings": "the study's settings or files"}  # a policy file is among them


@dataclass(frozen=True)
class Moved:
    """The figures that moved most in one view of a study, as `diff` gives them."""

    study: str
    view: str
    count: int
    figures: Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Changes:
    inputs: Sequence[Mapping[str, Any]] = ()  # the fields of an InputChange
    has_new_software: bool = False
    added: Sequence[str] = ()  # whole files, such as "studies/rates"
    removed: Sequence[str] = ()
    recalculated: Sequence[str] = ()
    moved: Sequence[Moved] = ()

    @property
    def unmoved(self) -> list[str]:
        moved = {each.study for each in self.moved}
        return [name for name in self.recalculated if name not in moved]

    def tables(self) -> Iterator[HtmlTable]:
        if self.inputs:
            yield _inputs(self.inputs)
        yield from map(_movements, self.moved)


def _inputs(changes: Sequence[Mapping[str, Any]]) -> HtmlTable:
    # A new or removed key says less than a new value does, and least of all if no one typed it.
    ordered = sorted(
        changes,
        key=lambda each: (
            None in (each["before"], each["after"]),
            each["location"].endswith(" (default)"),
        ),
    )
    rows = [
        [
            Cell(f"{each['file']}, {each['location']}"),
            Cell(", ".join(filter(None, [arrows(each["name"]), each["covers"]]))),
            *(Cell(shortened(each[side] or "—", _VALUE_LENGTH)) for side in ("before", "after")),
        ]
        for each in ordered[:_INPUTS_SHOWN]
    ]
    note = f"{len(rows)} of {len(changes):,}. sojourn diff --inputs lists them all."
    headings = [Heading(name) for name in ("where", "what", "before", "after")]
    return HtmlTable("Inputs that changed.", headings, rows, note * (len(rows) < len(changes)))


def _movements(moved: Moved) -> HtmlTable:
    rows = []
    for each in moved.figures:
        before, after = each["before"], each["after"]
        show = column_format(each["column"], [before, after])
        texts = [arrows(each["figure"]), show(before) or "—", show(after) or "—", ""]
        why = each["method"]
        if before is not None and after is not None:
            if before * after > 0:
                texts[3] = percentage((after - before) / abs(before))
            causes = sorted(each["causes"].items(), key=lambda cause: -abs(cause[1]))
            why = "; ".join(f"{_cause(name)}: {_amount(size)}" for name, size in causes)
        rows.append([Cell(text) for text in [*texts, why]])
    names = ("figure", "before", "after", "change", "due to")
    headings = [Heading(name, name in names[1:4]) for name in names]
    notes = []
    is_in_both = all(None not in (each["before"], each["after"]) for each in moved.figures)
    if moved.count > len(rows) and not is_in_both:
        notes.append(f"{len(rows)} of {moved.count:,} figures that moved, came or went.")
    elif moved.count > len(rows):
        notes.append(f"The {len(rows)} largest of {moved.count:,} movements.")
    if any(each["method"] == "not split" for each in moved.figures):
        notes.append("sojourn diff splits each among its causes, where that can be done.")
    return HtmlTable(f"{moved.study}: {moved.view}.", headings, rows, " ".join(notes))


def _cause(names: str) -> str:
    return ", ".join(_CAUSES.get(name, arrows(name)) for name in names.split(", "))


def _amount(size: float) -> str:
    return signed(fixed(size, 2) if 1 <= abs(size) < 1000 else significant(size, 3))
