"""Reads a study's `interest` when it is a table of rates by term."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from sojourn.model.curve_quotes import gives_spot_rates, yearly_rates
from sojourn.model.errors import located
from sojourn.model.interest import Interest
from sojourn.model.lineage import Source
from sojourn.model.settings import check_yearly_rate, display, is_number
from sojourn.model.units import Array
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.curves.curve_cells import CurveCell, CurveCells, curve_cells
from sojourn.reading.curves.curve_entry import CurveEntry
from sojourn.reading.curves.curve_tables import CurveTable, find_curve_table
from sojourn.reading.curves.curve_words import curve_in_words
from sojourn.reading.curves.quote_doubts import quote_doubts
from sojourn.reading.curves.terms import HIGHEST_RATE, LONGEST_TERM, are_increasing
from sojourn.reading.formats.documents import Document, dotted, exact
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.sheets import keeping_sheets
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.typo_warnings import odd_values

if TYPE_CHECKING:
    import polars as pl

_CREDIBLE = 0.2  # a year; a higher rate is more likely to be per cent
_HIGHEST_PER_CENT = 25  # a higher number is more likely to be a placeholder


def _rate_or_curve(value: Any) -> Any:
    if is_number(value):
        return float(check_yearly_rate(value))
    if isinstance(value, dict) or (isinstance(value, str) and any(map(str.isalpha, value))):
        return value
    raise ValueError('give a yearly rate without quotes, such as 0.06, or { table = "curve.csv" }')


# A curve's own keys are checked when it is read.
InterestSetting = Annotated[Any, PlainValidator(_rate_or_curve)]


class CurvePoint(NamedTuple):
    """A term in years, and what is quoted for it after any scale: NaN if the text is no number."""

    term: float
    rate: float
    text: str
    place: str
    fault: str  # why it cannot be used, if it cannot
    source: Source
    row: int


@dataclass(frozen=True)
class Curve:
    """A yield curve, and the cells that it was read from."""

    interest: Interest
    # In order of term. They stop short of a faulty cell, which matters only to a study that reaches
    # it; unless the fault leaves no curve at all, for `validate` to report.
    points: list[CurvePoint]
    reading: str  # how it was understood, with a worked cell; empty if there is no curve
    warnings: list[str]
    unit_is_stated: bool  # of its terms, by the file or the entry
    file: InputFile
    entry: CurveEntry

    @cached_property
    def columns(self) -> "dict[str, pl.Series]":
        """Those of the view `yield_curves`. Every case of a grid asks for them."""
        from sojourn.reading.curves.shown_curves import curve_columns  # it imports Polars

        cells = [(each.row, each.term, each.rate, each.source.location) for each in self.points]
        return curve_columns(cells, self.entry, self.interest)


def read_curve(document: Document, at: KeyPath, setting: Any, inputs: Inputs) -> Curve:
    """Read the curve that `setting` gives, as a path or as keys, and add its sources."""
    data = {"table": setting} if isinstance(setting, str) else setting
    entry = document.validate(CurveEntry, data, at)
    file = inputs.file(entry.table, document.place(*at))
    curve = curve_in(file, entry, document.owner, dotted(at))
    inputs.add_all(point.source for point in curve.points)
    inputs.warn(*curve.warnings)
    options = inputs.add_table_options(document, at, entry, dotted(at))
    if curve.reading:
        inputs.say_back(document, entry, dotted(at), curve.reading)
    if curve.interest.fault and entry.extrapolate:
        # The same cells without the faulty one would serve any term, so they are another input.
        ending = document.source((*at, "extrapolate"), "stopped by a faulty cell")
        options |= {inputs.add(ending._replace(key=f"{ending.key} stopped"))}
    return replace(curve, interest=replace(curve.interest, option_keys=options))


def curve_in(file: InputFile, entry: CurveEntry, owner: str = "", name: str = "") -> Curve:
    """The curve that an entry describes. Its cells' sources are called `name`, of `owner`."""
    with keeping_sheets():
        layout = find_curve_table(file, entry)
    picked = curve_cells(layout, entry)
    warnings = [*layout.table.warnings, *filter(None, [layout.doubt]), *picked.warnings]
    warnings += quote_doubts(layout, picked, entry)
    cells = _without_idle(picked.cells, entry)
    points = _with_faults(
        [_point(layout, picked, cell, entry, owner, name) for cell in cells], entry
    )
    if usable := _usable(points, entry):
        rates = _yearly_rates(usable, entry)
        if np.isnan(rates).any():  # a par yield that no rate can meet
            index = len(usable) - int(np.isnan(rates).sum())
            fault = (
                f"no forward rate gives this par yield, {points[index].text}, after those before"
            )
            points[index] = points[index]._replace(fault=f"{fault} it. Check it.")
            usable = _usable(points, entry)
    if not usable:
        return Curve(Interest.flat(0.0), points, "", warnings, picked.unit_is_stated, file, entry)
    faulty = points[len(usable) :]
    interest = _interest(usable, entry, file.path)
    if faulty:
        fault = f"{faulty[0].place}: {faulty[0].fault}"
        interest = replace(interest, fault=fault, extrapolates=False)
    warnings += _typo_warnings(usable, entry)
    reading = curve_in_words(layout, replace(picked, cells=cells[: len(usable)]), entry, interest)
    return Curve(interest, usable, reading, warnings, picked.unit_is_stated, file, entry)


def _without_idle(cells: list[CurveCell], entry: CurveEntry) -> list[CurveCell]:
    """Less a word at term 0, which discounts nothing, and the blanks that end a short column."""
    last = max((index for index, cell in enumerate(cells) if cell.text), default=len(cells))
    return [cell for cell in cells[: last + 1] if cell.term or is_number_like(cell.text)] or cells


def _point(
    layout: CurveTable,
    picked: CurveCells,
    cell: CurveCell,
    entry: CurveEntry,
    owner: str,
    name: str,
) -> CurvePoint:
    table = layout.table
    with located(table.place(cell.row)):
        printed = picked.style.number(cell.text)
    source = Source(
        f"{owner}:{name} at term {exact(cell.term)}",
        owner,
        "interest",
        table.file.path,
        table.file.sha256,
        table.location(cell.row, cell.column),
        display(printed),
        exact(printed),
        f"term {cell.term:g}",
    )
    rate = nan if printed is None else printed * entry.scale
    place = table.place(cell.row, cell.column)
    return CurvePoint(cell.term, rate, cell.text, place, "", source, cell.row)


def _with_faults(points: list[CurvePoint], entry: CurveEntry) -> list[CurvePoint]:
    import polars as pl

    from sojourn.reading.cells.row_rules import first_faults
    from sojourn.reading.curves.quote_rules import QUOTE_TYPES, quote_rules

    frame = pl.DataFrame([(each.rate, each.text) for each in points], QUOTE_TYPES, orient="row")
    faults = first_faults(frame, quote_rules(entry.values))
    return [point._replace(fault=faults.get(index, "")) for index, point in enumerate(points)]


def _usable(points: list[CurvePoint], entry: CurveEntry) -> list[CurvePoint]:
    """Those before the first faulty one. None, if they cannot be trusted to make a curve."""
    terms = [point.term for point in points]
    count = next((index for index, point in enumerate(points) if point.fault), len(points))
    if not are_increasing(terms) or terms[-1] > LONGEST_TERM or not any(terms[:count]):
        return []
    # Rates in per cent may start low. Then they climb past the limit, where a placeholder leaps.
    high = [abs(point.rate) for point in points[count:] if point.fault]
    high = [rate for rate in high if rate >= HIGHEST_RATE]
    if high and not entry.is_scaled and "%" not in points[0].text:
        climbs = high[0] < 10 * max(abs(point.rate) for point in points[:count])
        if climbs or len({rate for rate in high if rate < _HIGHEST_PER_CENT}) > 1:
            return []
    return points[:count]


def _yearly_rates(points: list[CurvePoint], entry: CurveEntry) -> Array:
    terms, quoted = np.array([point[:2] for point in points]).T
    return yearly_rates(terms, quoted, entry.values, entry.compounding)


def _interest(points: list[CurvePoint], entry: CurveEntry, place: str) -> Interest:
    # A rate at term 0 discounts nothing, but an instantaneous one leads up to the next.
    leading = [point for point in points if point.term or entry.values == "instantaneous forward"]
    keys: list[tuple[str, ...]] = [(point.source.key,) for point in leading]
    if entry.values != "forward":
        # The forward rate up to a term depends on what is quoted for the term before it too.
        keys = [before + at_term for before, at_term in zip([(), *keys], keys, strict=False)]
    terms = np.array([0.0, *(point.term for point in points if point.term)])
    return Interest(
        terms,
        _yearly_rates(points, entry),
        tuple(keys[len(keys) + 1 - len(terms) :]),
        place=place,
        are_spot=gives_spot_rates(entry.values),
        extrapolates=entry.extrapolate,
    )


def _typo_warnings(points: list[CurvePoint], entry: CurveEntry) -> list[str]:
    # A curve may well pass close to 0, where ratios mean nothing.
    rates = [point.rate for point in points]
    warnings = [
        f"{points[index].place}: {points[index].text} {how}. Check its decimal point, or set "
        "smooth = false to confirm."
        for index, how in (odd_values(rates) if entry.smooth else ())
        if max(abs(rates[index] - near) for near in rates[max(index - 1, 0) : index + 2]) > 0.01
    ]
    high = [point for point in points if abs(point.rate) > _CREDIBLE and "%" not in point.text]
    if high and not warnings and not entry.is_scaled and entry.values != "discount factor":
        doubt = (
            f"{high[0].place}: {high[0].text} means {high[0].rate:.0%} a year. Set scale = 0.01 if "
            "the curve is per cent, or 1 to confirm."
        )
        warnings.append(Doubt(doubt, "scale", 0.01))
    return warnings
