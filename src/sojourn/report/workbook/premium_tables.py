"""A study's premiums as a rate table: ages down, and deferred periods across."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Premium = Mapping[str, Any]  # a row of queries/version_premiums.sql
Row = tuple[tuple[str | None, ...], float]  # the text of each of `keys`, and the entry age

# The axes themselves show these keys of a grid.
_ON_THE_AXES = ("deferred_weeks", "product.deferred_weeks", "entry_ages")


@dataclass(frozen=True)
class PremiumTable:
    """Every premium has a cell of its own."""

    common: list[str]  # what all the premiums share, as "key=value"
    periods: dict[float, list[str]]  # deferred weeks, each with the values that go with it
    keys: list[str]  # the grid's other keys, which stand beside the age
    rows: dict[Row, dict[float, Premium]]


def premium_table(premiums: Sequence[Premium]) -> PremiumTable:
    settings = {each["variant"]: _settings(each) for each in premiums}
    weeks = {each["variant"]: each["deferred_weeks"] for each in premiums}
    names = dict.fromkeys(key for each in settings.values() for key in each)
    common, keys = [], []
    periods: dict[float, list[str]] = {each: [] for each in sorted(set(weeks.values()))}
    for name in (each for each in names if each not in _ON_THE_AXES):
        pairs = {(weeks[variant], own.get(name)) for variant, own in settings.items()}
        if len(values := {value for _, value in pairs}) == 1:
            common.append(f"{name}={values.pop()}")
        elif len(pairs) == len(periods):  # as when each period has its own basis
            for period, value in pairs:
                periods[period] += [] if value is None else [f"{name}={value}"]
        else:
            keys.append(name)

    places = {variant: tuple(map(own.get, keys)) for variant, own in settings.items()}
    rows = _rows(premiums, places)
    if sum(map(len, rows.values())) < len(premiums):  # as when two lists of ages overlap
        keys, rows = ["variant"], _rows(premiums, {variant: (variant,) for variant in settings})
    return PremiumTable(common, periods, keys, rows)


def _settings(premium: Premium) -> dict[str, str]:
    found = {"basis": premium["basis"], "product": premium["product"]}
    pairs = [label.partition("=") for label in premium["labels"]]
    own = {key: value for key, _, value in pairs}
    # Keys can seem the same if a state's name holds "=".
    return found | (own if len(own) == len(pairs) else {"variant": premium["variant"]})


def _rows(
    premiums: Sequence[Premium], places: Mapping[str, tuple[str | None, ...]]
) -> dict[Row, dict[float, Premium]]:
    """In the grid's order, and by age within that."""
    order = {place: index for index, place in enumerate(dict.fromkeys(places.values()))}
    rows: dict[Row, dict[float, Premium]] = {}
    for each in premiums:
        row = places[each["variant"]], each["entry_age"]
        rows.setdefault(row, {})[each["deferred_weeks"]] = each
    return dict(sorted(rows.items(), key=lambda item: (order[item[0][0]], item[0][1])))
