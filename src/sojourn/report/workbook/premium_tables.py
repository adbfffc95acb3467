"""A study's premiums as a rate table: ages down, and deferred periods across."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

PremiumRecord = Mapping[str, Any]  # a row of queries/version_premiums.sql


# The axes themselves show these keys of a grid.
_ON_THE_AXES = ("deferred_weeks", "product.deferred_weeks", "entry_ages")


class PremiumRow(NamedTuple):
    """What tells one row of a rate table from the others."""

    texts: tuple[str | None, ...]  # the value of each of the table's `keys`
    entry_age: float


@dataclass(frozen=True)
class PremiumTable:
    """Rows by the grid's keys and the entry age, and columns by deferred period.

    Every premium has a cell of its own.
    """

    common: list[str]  # what all the premiums share, as "key=value"
    periods: dict[float, list[str]]  # deferred weeks, each with the values that go with it
    keys: list[str]  # the grid's other keys, which stand beside the age
    rows: dict[PremiumRow, dict[float, PremiumRecord]]


def premium_table(premiums: Sequence[PremiumRecord]) -> PremiumTable:
    """Lay a study's premiums out. Each setting goes above the table, a column, or beside a row."""
    settings = {premium["variant"]: _settings(premium) for premium in premiums}
    weeks = {premium["variant"]: premium["deferred_weeks"] for premium in premiums}
    names = dict.fromkeys(key for texts in settings.values() for key in texts)
    common, keys = [], []
    periods: dict[float, list[str]] = {period: [] for period in sorted(set(weeks.values()))}
    for name in (name for name in names if name not in _ON_THE_AXES):
        pairs = {(weeks[variant], texts.get(name)) for variant, texts in settings.items()}
        if len(values := {value for _, value in pairs}) == 1:
            common.append(f"{name}={values.pop()}")
        elif len(pairs) == len(periods):  # as when each period has its own basis
            for period, value in pairs:
                if value is not None:
                    periods[period].append(f"{name}={value}")
        else:
            keys.append(name)

    places = {variant: tuple(map(texts.get, keys)) for variant, texts in settings.items()}
    rows = _rows(premiums, places)
    if sum(map(len, rows.values())) < len(premiums):  # as when two lists of ages overlap
        keys, rows = ["variant"], _rows(premiums, {variant: (variant,) for variant in settings})
    return PremiumTable(common, periods, keys, rows)


def _settings(premium: PremiumRecord) -> dict[str, str]:
    files = {"basis": premium["basis"], "product": premium["product"]}
    pairs = [label.partition("=") for label in premium["labels"]]
    grid = {key: value for key, _, value in pairs}
    # Keys can seem the same if a state's name holds "=".
    return files | (grid if len(grid) == len(pairs) else {"variant": premium["variant"]})


def _rows(
    premiums: Sequence[PremiumRecord], places: Mapping[str, tuple[str | None, ...]]
) -> dict[PremiumRow, dict[float, PremiumRecord]]:
    """In the grid's order, and by age within that."""
    order = {place: index for index, place in enumerate(dict.fromkeys(places.values()))}
    rows: dict[PremiumRow, dict[float, PremiumRecord]] = {}
    for premium in premiums:
        row = PremiumRow(places[premium["variant"]], premium["entry_age"])
        rows.setdefault(row, {})[premium["deferred_weeks"]] = premium
    in_order = sorted(rows, key=lambda row: (order[row.texts], row.entry_age))
    return {row: rows[row] for row in in_order}
