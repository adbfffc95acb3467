"""A quarter's close on one page, for a reviewer to sign: its figures, and what to weigh first."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from sojourn.report.html.numbers import fixed
from sojourn.report.html.results import Results, first
from sojourn.report.html.tables import Cell, Heading, HtmlTable
from sojourn.report.wording import arrows, counted

_HEADINGS = (Heading("figure"), Heading("amount", True), Heading("study"), Heading("figure id"))
_NOTE = "Amounts are net of reinsurance. The command sojourn explain takes each id."
_OF_WHICH = "the part of the {step} reserve for unreported sickness"
_TOTALS = ("opening", "closing")


class SignOff(NamedTuple):
    """That of one movement study, with the studies that share its closing valuation."""

    movement: str
    figures: HtmlTable
    points: list[str]  # for the reviewer to weigh


def sign_offs(studies: Sequence[Results], setting_text: Callable[[str], str]) -> Iterator[SignOff]:
    """`setting_text` gives the value of a source by its key, or empty text if there is none."""

    def setting(study: Results, key: str) -> str:
        return setting_text(f"studies/{study.study}:{key}")

    for movement in (each for each in studies if each.sizes.get("reserve_movements")):
        name = setting(movement, "closing") or setting(movement, "closing.study")
        is_earlier = bool(setting(movement, "closing.version"))
        others = [] if is_earlier else studies
        capital = [each for each in others if setting(each, "valuation") == name]
        steps = first(movement.table("reserve_movements"), "variant")
        ends = steps.filter(pl.col("step").is_in(_TOTALS))
        lines = [
            *_lines(movement, ends, "{step} reserve", "amount"),
            *_lines(movement, _held(ends), _OF_WHICH, "unreported"),
            *(line for each in capital for line in _capital(each)),
        ]
        points = [*_of_steps(steps), *_of_files(movement), *_left_out(ends, capital)]
        yield SignOff(movement.study, HtmlTable("", _HEADINGS, lines, _NOTE), points)


def _lines(study: Results, rows: pl.DataFrame, title: str, column: str) -> Iterator[list[Cell]]:
    for row in rows.iter_rows(named=True):
        texts = title.format(**row), _money(row[column]), study.study, row["figure_id"]
        yield list(map(Cell, texts))


def _money(amount: Any) -> str:
    return fixed(amount, 0 if abs(amount) >= 100 else 2)


def _held(ends: pl.DataFrame) -> pl.DataFrame:
    """Those of the two reserves that have a part for unreported sickness."""
    return ends.filter(pl.col("unreported").fill_null(0.0) != 0)


def _capital(study: Results) -> Iterator[list[Cell]]:
    total = first(study.table("capital_requirements"), "variant").filter(risk="total")
    yield from _lines(study, total, "capital", "capital")
    if study.sizes.get("risk_margins"):
        margins = first(study.table("risk_margins"), "variant")
        yield from _lines(study, margins, "risk margin, {rules}", "risk_margin")


def _of_steps(steps: pl.DataFrame) -> Iterator[str]:
    amounts = dict(steps["step", "amount"].rows())
    moved = {step: amount for step, amount in amounts.items() if step not in _TOTALS}
    unexplained = moved.pop("unexplained")
    largest = sorted(moved.items(), key=lambda pair: -abs(pair[1]))[:3]
    listed = "; ".join(f"{arrows(step)}, {_money(amount)}" for step, amount in largest)
    change = _money(amounts["closing"] - amounts["opening"])
    yield f"The reserve moved by {change}. The largest steps are: {listed}."
    yield f"The amount that no step explains is {_money(unexplained)}."
    if other := amounts["other exits"]:
        yield f"Exits for no reason, or for one that the basis lacks, come to {_money(other)}."


def _of_files(movement: Results) -> Iterator[str]:
    lines = first(movement.table("file_reconciliation"), "variant")
    rows = dict(lines.group_by("direction").agg(pl.col("policies").sum()).rows())
    yield (
        f"The opening file has {counted(rows.get('opening', 0), 'row')} in force, and the closing "
        f"file {rows.get('closing', 0):,}. The reconciliation has {rows.get('in', 0):,} in, "
        f"{rows.get('out', 0):,} out and {counted(rows.get('changed', 0), 'change')}."
    )


def _left_out(ends: pl.DataFrame, capital: Sequence[Results]) -> Iterator[str]:
    if "closing" not in _held(ends)["step"].to_list():
        yield "No reserve is held for unreported sickness."
    if not capital:
        yield "No study gives the capital for the closing valuation."
    for study in capital:
        names = dict.fromkeys(study.table("risks_left_out")["left_out"])
        yield f"The capital of {study.study} leaves out: {'; '.join(names)}."
