"""A study's premiums as a rate table: blocks with ages down, and deferred periods across."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from sojourn.report.case_keys import GRID, CaseKey, CaseValues, KeyValue, headings

INDEX_HEADINGS = ("sheet", "first_row", "last_row", "youngest", "oldest")

# The axes themselves show these keys of a grid.
_ON_THE_AXES = ("deferred_weeks", "product.deferred_weeks", "entry_ages")

Combination = tuple[KeyValue | None, ...]  # the value of each of a table's `keys`
Block = dict[float, dict[float, list[float]]]  # by entry age and deferred weeks: the `measures`


@dataclass(frozen=True)
class PremiumTable:
    """A block for each combination of factors and other keys, in the grid's order.

    Every premium has a cell of its own.
    """

    measures: list[str]  # "Gross", after any "Net"
    common: list[str]  # what all the premiums share, as "key=value"
    periods: dict[float, list[str]]  # deferred weeks, each with the values that go with it
    keys: list[str]  # the factors and the grid's other keys, which stand beside the age
    blocks: dict[Combination, Block]


def premium_table(
    premiums: pl.DataFrame, cases: Mapping[str, CaseValues], columns: tuple[str | None, str]
) -> PremiumTable:
    """Lay a study's premiums out. Each setting goes above the table, a column, or beside a row.

    `cases` has the keys of each variant, and `columns` are as in `RATE_COLUMNS`.
    """
    measures = {name: own for name, own in zip(("Net", "Gross"), columns, strict=True) if own}
    settings, weeks = {}, {}
    firsts = premiums.unique("variant", maintain_order=True)
    for variant, basis, product, period in firsts[
        "variant", "basis", "product", "deferred_weeks"
    ].rows():
        files = {
            CaseKey(GRID, "basis"): KeyValue(basis),
            CaseKey(GRID, "product"): KeyValue(product),
        }
        settings[variant], weeks[variant] = files | cases[variant], period
    common, keys = [], {}
    periods: dict[float, list[str]] = {period: [] for period in sorted(set(weeks.values()))}
    for key, heading in headings(settings.values(), ("entry_age", *INDEX_HEADINGS)).items():
        if key.name in _ON_THE_AXES:
            continue
        pairs = {(weeks[variant], values.get(key)) for variant, values in settings.items()}
        if len({value for _, value in pairs}) == 1:
            common += [f"{heading}={value.text}" for _, value in list(pairs)[:1] if value]
        elif len(pairs) == len(periods):  # as when each period has its own basis
            for period, value in pairs:
                if value is not None:
                    periods[period].append(f"{heading}={value.text}")
        else:
            keys[key] = heading

    rates = premiums.select("variant", "entry_age", "deferred_weeks", **measures).sort("entry_age")
    places = {variant: tuple(map(values.get, keys)) for variant, values in settings.items()}
    blocks = _blocks(rates, places)
    if sum(len(row) for block in blocks.values() for row in block.values()) == len(premiums):
        return PremiumTable(list(measures), common, periods, list(keys.values()), blocks)
    # Some would share a cell, as when two lists of ages overlap.
    blocks = _blocks(rates, {variant: (KeyValue(variant),) for variant in settings})
    return PremiumTable(list(measures), common, periods, ["variant"], blocks)


def _blocks(by_age: pl.DataFrame, places: Mapping[str, Combination]) -> dict[Combination, Block]:
    blocks: dict[Combination, Block] = {place: {} for place in places.values()}
    for variant, age, weeks, *measures in by_age.iter_rows():
        blocks[places[variant]].setdefault(age, {})[weeks] = measures
    return blocks
