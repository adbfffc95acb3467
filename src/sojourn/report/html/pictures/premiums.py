"""Premiums, reserves and their sensitivities."""

from collections.abc import Collection, Iterator

import polars as pl

from sojourn.report.html.charts import COLOURS, NEUTRAL, Axis, Picture, Plot, Tornado
from sojourn.report.html.numbers import significant
from sojourn.report.html.pictures.lines import (
    AGE,
    ENTRY_AGE,
    MONEY,
    MONEY_A_YEAR,
    columns,
    line,
    lines,
    noted,
    some_of,
    which,
)
from sojourn.report.html.results import Results, first, groups, spread
from sojourn.report.wording import arrows

NET_PREMIUM = Axis("Net premium", MONEY_A_YEAR)
_PANELS, _SHOCK_PANELS, _KEY_PANELS, _BARS = 4, 6, 8, 12
_SAME_DURATION = 1e-8  # years
_SAME_FIGURE = 1e-9
_YEARLY_RATES = (
    *("interest", "expenses.inflation"),
    *("escalation", "premium_escalation", "claim_escalation"),
)
_UNITS = {
    "benefit": MONEY_A_YEAR,
    "benefit_years": "years",
    "claims_end_age": "years",
    "commission.clawback_months": "months",
    "deferred_weeks": "weeks",
    "end_age": "years",
    "link_weeks": "weeks",
    "payments": "a year",
    "policy_fee": MONEY_A_YEAR,
    "premium_years": "years",
    "term": "years",
}


def _swept(
    results: Results, rows: pl.DataFrame, key: str, rates: Collection[str]
) -> tuple[Axis, pl.DataFrame]:
    """The axis for a key of the grid, and the rows with three more columns.

    `x` is the key's value. `others` tells apart the values of the rest of the grid, and `label`
    names them for a reader.
    """
    if key in _YEARLY_RATES:
        axis = Axis(key, "% a year", "percent")
    elif key in rates or "->" in key:
        axis = Axis(arrows(key), "intensity a year")
    else:
        axis = Axis(key, _UNITS.get(key, "as the study sets it"))
    rest = [other for other in results.varying() if other != key]
    values = {name: grid.numbers[key] for name, grid in results.variants.items()}
    texts = {name: repr([*map(grid.texts.get, rest)]) for name, grid in results.variants.items()}
    labels = {name: results.label(name, rest) for name in results.variants}
    variant = pl.col("variant")
    return axis, rows.with_columns(
        x=variant.replace_strict(values),
        others=variant.replace_strict(texts),
        label=variant.replace_strict(labels),
    )


def _curve_label(rows: pl.DataFrame) -> str:
    return ", ".join(filter(None, [rows["label"][0], f"entry at {rows['entry_age'][0]:g}"]))


def _infinity_note(rows: pl.DataFrame, key: str) -> str:
    return f"{key} = inf is not drawn." if rows["x"].is_infinite().any() else ""


def premiums(results: Results, rates: Collection[str]) -> Iterator[Picture]:
    """The net premium against the entry age, or against a key of the grid that has more values."""
    rows, (key, count) = results.table("premiums"), results.sweep()
    if count > rows["entry_age"].n_unique():
        axis, rows = _swept(results, rows, key, rates)
        parts = groups(rows, "others", "entry_age")
        series = lines(parts, "x", "net_premium", _curve_label)
        note = noted(some_of(len(series), len(parts), "curves"), _infinity_note(rows, key))
        yield Picture(f"Net premium against {arrows(key)}", Plot(axis, NET_PREMIUM, series), note)
    elif rows["entry_age"].n_unique() > 1:
        if len(results.variants) > _PANELS * len(COLOURS) and len(results.varying()) > 2:
            yield from _by_each_key(results, rows)
        else:
            yield from _by_entry_age(results, groups(rows, "variant"))


def _by_each_key(results: Results, rows: pl.DataFrame) -> Iterator[Picture]:
    """A picture for each key, or keys that move together, with the rest as in the first case."""
    panels = list(dict.fromkeys(tuple(results.along(key)) for key in results.varying()))
    for variants in panels[:_KEY_PANELS]:
        keys, drawn = results.varying(variants), spread(variants, len(COLOURS))
        series = [
            line(
                results.label(name, keys),
                rows.filter(variant=name),
                "entry_age",
                "net_premium",
                colour,
            )
            for name, colour in zip(drawn, COLOURS, strict=False)
        ]
        held = results.label(variants[0], [key for key in results.varying() if key not in keys])
        yield Picture(
            f"Net premium by age at entry and {', '.join(map(arrows, keys))}",
            Plot(ENTRY_AGE, NET_PREMIUM, series),
            noted(
                f"For {held}." if held else "",
                some_of(len(series), len(variants), "curves"),
                some_of(_KEY_PANELS, len(panels), "keys"),
            ),
        )


def _by_entry_age(results: Results, parts: list[pl.DataFrame]) -> Iterator[Picture]:
    """A curve for each variant. Too many for one picture are split by the grid's last key."""
    keys = results.varying()
    split = keys[-1:] if len(parts) > len(COLOURS) and len(keys) > 1 else []
    rest = [key for key in keys if key not in split]
    panels: dict[str, list[pl.DataFrame]] = {}
    for rows in parts:
        panels.setdefault(results.label(rows["variant"][0], split), []).append(rows)
    titles = spread(list(panels), _PANELS)
    for title in titles:
        series = lines(
            panels[title],
            "entry_age",
            "net_premium",
            lambda part: results.label(part["variant"][0], rest),
        )
        yield Picture(
            ": ".join(filter(None, ["Net premium by age at entry", title])),
            Plot(ENTRY_AGE, NET_PREMIUM, series),
            noted(
                some_of(len(series), len(panels[title]), "curves"),
                some_of(len(titles), len(panels), f"values of {arrows(keys[-1])}") if split else "",
            ),
        )


def split(results: Results) -> Iterator[Picture]:
    """What each cash flow adds to the gross premium, at the first case's first and last age."""
    rows = first(results.table("premium_parts"), "variant").filter(pl.col("part_of_premium") != 0)
    for of_age in spread(groups(rows, "entry_age"), 2):
        largest = of_age.sort(pl.col("part_of_premium").abs(), descending=True, maintain_order=True)
        named = largest.select("cash_flow", "part_of_premium").rows()
        if len(named) > _BARS:
            rest = named[_BARS - 1 :]
            named[_BARS - 1 :] = [(f"{len(rest)} others", sum(part for _, part in rest))]
        if len(named) > 1:
            total = significant(float(of_age["part_of_premium"].sum()))
            yield Picture(
                "What the gross premium pays for",
                Tornado(Axis("Part", MONEY_A_YEAR), [(arrows(name), x) for name, x in named]),
                noted(which(results, of_age), f"The parts add up to the premium, {total}."),
            )


def reserves(results: Results) -> Iterator[Picture]:
    """The net premium reserve by age, for a life that stays in the state in which it entered."""
    rows = results.first_case("reserves")
    entry = rows.filter(pl.col("age") == pl.col("entry_age"))
    if len(entry):  # the life that enters is the one that will pay, and whose reserve is nil
        entry = entry.sort(pl.col("premium_annuity") == 0, pl.col("reserve").abs())
        state, duration = entry["state"][0], entry["duration"][0]
        rows = rows.filter(pl.col("state") == state)
        stay = f"At anniversaries, for a life that has been {state} since entry."
        if (rows["duration"] > 0).any():
            since_entry = duration + pl.col("age") - pl.col("entry_age")
            rows = rows.filter((pl.col("duration") - since_entry).abs() < _SAME_DURATION)
        else:
            stay = "At anniversaries."
        parts = groups(rows, "entry_age")
        series = lines(
            parts, "age", "reserve", lambda part: f"entry at {part['entry_age'][0]:g}", most=5
        )
        plot = Plot(AGE, Axis("Net premium reserve", MONEY), series, [0])
        drawn = some_of(len(series), len(parts), "entry ages")
        note = noted(stay, which(results, rows.drop("entry_age")), drawn)
        yield Picture(f"Reserve while {state}", plot, note)


def methods(results: Results) -> Iterator[Picture]:
    """The exact net premium against those of the two traditional methods, by entry age."""
    names = {
        "exact_premium": "exact",
        "inception_annuity_premium": "inception and annuity",
        "manchester_unity_premium": "Manchester Unity",
    }
    for rows in spread(groups(results.table("premium_methods"), "variant"), 2):
        plot = Plot(ENTRY_AGE, NET_PREMIUM, columns(rows, "entry_age", names))
        yield Picture("Net premium by each method", plot, which(results, rows.drop("entry_age")))


def tornado(results: Results) -> Iterator[Picture]:
    """The largest elasticities of each premium, for the first and last case."""
    for rows in spread(groups(results.table("sensitivities"), "variant", "entry_age"), 2):
        yield from _largest(results, rows, "elasticity", "net")
        if _differ(rows, "elasticity", "gross_elasticity"):
            yield from _largest(results, rows, "gross_elasticity", "gross")


def _differ(rows: pl.DataFrame, net: str, gross: str) -> bool:
    """A result from an earlier release may lack the gross column."""
    return gross in rows.columns and ((rows[net] - rows[gross]).abs() > _SAME_FIGURE).any()


def _largest(results: Results, rows: pl.DataFrame, column: str, premium: str) -> Iterator[Picture]:
    largest = rows.drop_nulls(column).sort(pl.col(column).abs(), descending=True)
    elasticities = largest.select("assumption", column).rows()[:_BARS]
    if bars := [(arrows(name), round(value, 9)) for name, value in elasticities]:
        yield Picture(
            f"Elasticities of the {premium} premium",
            Tornado(Axis("Premium's change", "% for each 1% rise"), bars),
            noted(
                which(results, rows),
                "A rise is in proportion: from 5% to 5.05%, say.",
                some_of(len(bars), len(largest), "assumptions"),
            ),
        )


def shocks(results: Results, rates: Collection[str]) -> Iterator[Picture]:
    """For each assumption, the premium with and without its shocks."""
    rows, (key, count) = results.table("shocked_premiums"), results.sweep()
    if count > 1:
        axis, rows = _swept(results, rows, key, rates)
        rows = first(rows, "others", "entry_age")
        x, y, note = (
            "x",
            "net_premium",
            noted(f"For {_curve_label(rows)}.", _infinity_note(rows, key)),
        )
        height = NET_PREMIUM
    else:
        rows = first(rows, "variant")
        axis, x, y, note = ENTRY_AGE, "entry_age", "change", which(results, rows.drop("entry_age"))
        height = Axis("Change in net premium", "%", "percent")
    unshocked = rows.filter(pl.col("shock") == "none")
    shocked = groups(rows.filter(pl.col("shock") != "none"), "assumption")
    note = noted(note, some_of(_SHOCK_PANELS, len(shocked), "assumptions"))
    for of_assumption in shocked[:_SHOCK_PANELS]:
        parts = groups(of_assumption, "shock")
        series = [line("no shock", unshocked, x, y, NEUTRAL)] + [
            line(arrows(part["shock"][0]), part, x, y, colour, "dashed")
            for part, colour in zip(spread(parts, len(COLOURS)), COLOURS, strict=False)
        ]
        yield Picture(
            f"Shocks to {arrows(of_assumption['assumption'][0])}",
            Plot(axis, height, series),
            noted(note, some_of(len(series) - 1, len(parts), "shocks")),
        )
