"""Reads a study's `interest` when it is a table of rates by term."""

from math import nan
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from sojourn.model.errors import Problems, located
from sojourn.model.interest import Interest
from sojourn.model.lineage import Source
from sojourn.model.settings import check_yearly_rate, display, is_number
from sojourn.reading.axes import required_years, unit_in
from sojourn.reading.documents import Document, dotted, exact
from sojourn.reading.headings import check_heading
from sojourn.reading.inputs import Inputs
from sojourn.reading.tables import Table, TableEntry, read_table
from sojourn.reading.toml_lines import KeyPath

_TERM_HEADINGS = ("term", "maturity", "time", "year")


class CurveEntry(TableEntry):
    values: Literal["spot", "forward"] = Field(
        "spot", description="Yearly effective rates: from entry, or from the term before."
    )
    extrapolate: bool = Field(False, description="Carry the last forward rate on.")


def _rate_or_curve(value: Any) -> Any:
    if is_number(value):
        return float(check_yearly_rate(value))
    if isinstance(value, dict) or (isinstance(value, str) and any(map(str.isalpha, value))):
        return value
    raise ValueError('give a yearly rate without quotes, such as 0.06, or { table = "curve.csv" }')


# A curve's own keys are checked when it is read.
InterestSetting = Annotated[Any, PlainValidator(_rate_or_curve)]


class CurvePoint(NamedTuple):
    term: float
    rate: float
    text: str
    place: str
    key: str


class Curve(NamedTuple):
    interest: Interest
    points: list[CurvePoint]  # sorted by term, with their values still unchecked


def read_curve(document: Document, at: KeyPath, setting: Any, inputs: Inputs) -> Curve:
    data = {"table": setting} if isinstance(setting, str) else setting
    entry = document.validate(CurveEntry, data, at)
    with located(document.place(*at)):
        file = inputs.files.read(entry.table)
    table = read_table(file, entry, _TERM_HEADINGS)
    points = _points(table, entry, document.owner, dotted(at), inputs)
    # A rate at term 0 discounts nothing.
    used = [point for point in points if point.term > 0] or points
    terms = np.array([0.0, *(point.term for point in used)])
    keys: list[tuple[str, ...]] = [(point.key,) for point in used]
    if entry.values == "spot":
        keys = [before + own for before, own in zip([(), *keys], keys, strict=False)]
    options = inputs.add_table_options(document, at, entry, dotted(at))
    rates, manner = (
        np.array([point.rate for point in used]),
        (entry.values == "spot", entry.extrapolate),
    )
    return Curve(Interest(terms, rates, tuple(keys), options, file.path, *manner), points)


def _points(
    table: Table, entry: CurveEntry, owner: str, name: str, inputs: Inputs
) -> list[CurvePoint]:
    terms = next(found for each in _TERM_HEADINGS if (found := table.find(each)) is not None)
    rates = table.value_column(entry.column, {terms, *map(table.column, entry.where)})
    check_heading(table, rates, entry)
    unit = unit_in(table.header[terms]) or "year"
    problems = Problems()
    points = []
    for number, row in table.rows:
        with problems.collect(table.place(number)):
            term = required_years(row[terms], table.style(terms), unit)
            printed = table.style(rates).number(row[rates])
            source = Source(
                f"{owner}:{name} at term {exact(term)}",
                owner,
                "interest",
                table.file.path,
                table.file.sha256,
                table.location(number, rates),
                display(printed),
                exact(printed),
                f"term {term:g}",
            )
            rate = nan if printed is None else printed * entry.scale
            place = table.place(number, rates)
            points.append(CurvePoint(term, rate, row[rates], place, inputs.add(source)))
    problems.raise_any()
    return sorted(points, key=lambda point: point.term)
