"""The tables of a study: a few columns of its main views, and no more rows than can be read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from sojourn.model.views import View
from sojourn.report.html.lineage import Lineage, lineages
from sojourn.report.html.numbers import column_format, fixed, percentage
from sojourn.report.html.results import Results, first, groups, period, spread
from sojourn.report.wording import arrows, shortened

_ROWS, _COLUMNS, _PIVOTED_AGES, _PIVOTED_VARIANTS = 24, 8, 9, 24
_TEXT_LENGTH = 90
_AGES_LISTED = 8
_ROUNDING = 1e-12  # of a period's reserves and flows: a smaller profit is none

# The columns shown, if they are not a view's keys and summary. Of a study's other views, only one
# with a summary is shown; failing any, the first.
_SHOWN = {
    "actual_expected": "events expected ratio ratio_lower ratio_upper chi_square_p signs_p runs_p",
    "annuities": "entry_age alive healthy deferred claiming",
    "claim_intensities": "onset_age sickness_intensity continuance claim_intensity",
    "claim_inception_rates": "entry_age age type_a type_b",
    "graduation_fits": "events deviance aic degrees_of_freedom chi_square_p signs_p runs_p",
    "projections": "time new_claims claimants premiums benefits expenses interest "
    "closing_reserve profit",
    "risk_capital": "entry_age ruin_target capital capital_se loaded_premium loaded_premium_se",
    "risk_measures": "entry_age break_even_premium break_even_premium_se sd_assets sd_assets_se "
    "ruin_probability ruin_probability_se",
    "shocked_premiums": "entry_age shock benefit_value premium_annuity net_premium change",
    "valuation_totals": "stress grouped_by group_value policies reserve change standard_deviation",
}


class Cell(NamedTuple):
    text: str
    lineage: Lineage | None = None


class Heading(NamedTuple):
    text: str
    is_number: bool = False
    meaning: str = ""


@dataclass(frozen=True)
class HtmlTable:
    caption: str
    headings: Sequence[Heading]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


def words(name: str) -> str:
    text = name.replace("_se", " s.e.") if name.endswith("_se") else name
    text = text.replace("sd_", "s.d. of ") if name.startswith("sd_") else text
    return "AIC" if name == "aic" else arrows(text.replace("_", " "))


def study_tables(results: Results) -> Iterator[HtmlTable]:
    views = [view for view in results.views.values() if results.sizes[view.name]]
    for view in [each for each in views if each.summary or each.name in _SHOWN] or views[:1]:
        rows = results.table(view.name)
        if view.name == "premiums" and len(rows) > _ROWS and rows["entry_age"].n_unique() > 1:
            yield from _rate_tables(results, rows)
        elif view.name == "transition_probabilities":
            yield _states_by_age(results, view, rows)
        elif view.name == "projections":
            yield _projection(results, view, rows)
        else:
            yield _listed(results, view, rows)


def _names(results: Results, view: View) -> list[str]:
    if view.name not in _SHOWN:
        return list(dict.fromkeys([*view.keys, *(view.summary or view.followed)]))[:_COLUMNS]
    names = _SHOWN[view.name].split()
    if view.name in ("risk_measures", "risk_capital"):  # these are at the premium that is charged
        measures = results.table("risk_measures")
        if (measures["premium"] != measures["break_even_premium"]).any():
            names.insert(1, "premium")
    return names


def _repeats(results: Results, rows: pl.DataFrame, key: str) -> bool:
    """Whether a column holds a key of the grid, or only shares its name, as `policies` can."""
    settings = ((results.variants[each], value) for each, value in rows["variant", key].rows())
    return all(own.numbers.get(key, own.texts.get(key, value)) == value for own, value in settings)


def _listed(results: Results, view: View, rows: pl.DataFrame) -> HtmlTable:
    names, shown = _names(results, view), _chosen(view, rows)
    variants = list(dict.fromkeys(shown["variant"]))
    repeated = [key for key in results.grid_keys if key in names and _repeats(results, shown, key)]
    varying = [key for key in results.varying(variants) if key not in repeated]
    headings, columns = _grid_columns(results, shown["variant"].to_list(), varying)
    opens = lineages(results, view.name, shown) if view.name == "premiums" else {}
    described = {column.name: column for column in view.columns}
    for column in (described[name] for name in names):
        values = shown[column.name].to_list()
        if all(each is None for each in values):
            continue
        show = _key if column.key else column_format(column.name, values)
        if (view.name, column.name) == ("shocked_premiums", "change"):
            show = percentage
        behind = opens if column.name.endswith("_premium") else {}
        is_number = column.type in ("DOUBLE", "BIGINT")
        headings.append(Heading(words(column.name), is_number, column.description))
        columns.append(
            [Cell(show(v), behind.get(i)) for v, i in zip(values, shown["figure_id"], strict=True)]
        )
    fixed_keys = [k for k in results.variants[variants[0]].texts if k not in [*varying, *repeated]]
    case = results.label(variants[0], fixed_keys)
    note = f"For {case}. " * bool(case) + _blanks(results, variants, varying)
    note += _extent(len(shown), len(rows), view.name)
    return HtmlTable(view.description, headings, list(zip(*columns, strict=True)), note)


def _projection(results: Results, view: View, rows: pl.DataFrame) -> HtmlTable:
    size = pl.sum_horizontal(pl.col("opening_reserve", "premiums", "benefits", "expenses").abs())
    profit = pl.when(pl.col("profit").abs() > _ROUNDING * size).then("profit").otherwise(0.0)
    table = _listed(results, view, rows.with_columns(profit))
    periods = " or one ".join(dict.fromkeys(map(period, groups(rows, "variant"))))
    return replace(table, note=f"Each row is one {periods}, to that time in years. {table.note}")


def _key(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else arrows(str(value))


def _chosen(view: View, rows: pl.DataFrame) -> pl.DataFrame:
    """All, if they are few. Otherwise those of one case, at even steps of age or time."""
    if rows["variant"].is_unique().all():
        return rows[spread(range(len(rows)), _ROWS)]
    for column in ("variant", "entry_age"):
        if len(rows) > _ROWS and column in rows.columns and not rows[column].is_unique().all():
            rows = first(rows, column)
    if view.name == "valuation_totals" and len(rows) > _ROWS:
        is_whole = pl.col("grouped_by") == "all"
        rows = rows.filter(is_whole | (pl.col("stress") == "none"))
        groups_in = pl.len().over("grouped_by")  # a long list would crowd out the short ones
        return rows.sort(~is_whole, groups_in, maintain_order=True).head(_ROWS)
    for along in ("age", "time", "entry_age"):
        if along in view.keys and len(rows) > _ROWS:
            rows = rows.filter(pl.col(along).is_in(spread(sorted(set(rows[along])), _ROWS // 2)))
    return rows.head(_ROWS)


def _extent(shown: int, total: int, view: str) -> str:
    return f"{shown:,} of {total:,} rows. The view {view} has them all." if shown < total else ""


def _blanks(results: Results, variants: list[str], keys: list[str]) -> str:
    has_blank = any(key not in results.variants[each].texts for each in variants for key in keys)
    return "A blank key is as the files give it. " * has_blank


def _grid_columns(
    results: Results, variants: list[str], keys: list[str]
) -> tuple[list[Heading], list[list[Cell]]]:
    settings = [results.variants[each] for each in variants]
    headings = [Heading(arrows(key), all(key in s.numbers for s in settings)) for key in keys]
    return headings, [
        [Cell(shortened(each.texts.get(key, ""), _TEXT_LENGTH)) for each in settings]
        for key in keys
    ]


def _states_by_age(results: Results, view: View, rows: pl.DataFrame) -> HtmlTable:
    own = first(rows, "variant", "entry_age")
    ages = spread(sorted(set(own["age"])), _AGES_LISTED)
    chances = {(s, age): p for s, age, p in own.select("to_state", "age", "probability").rows()}
    states = list(dict.fromkeys(own["to_state"]))
    return HtmlTable(
        view.description,
        [Heading("state"), *(Heading(f"age {age:g}", True) for age in ages)],
        [[Cell(s), *(Cell(fixed(chances[s, age], 5)) for age in ages)] for s in states],
        f"For {results.case(own)}. {_extent(len(ages) * len(states), len(rows), view.name)}",
    )


def _rate_tables(results: Results, rows: pl.DataFrame) -> Iterator[HtmlTable]:
    """A row for each variant, and a column for each of some entry ages."""
    ages = spread(sorted(set(rows["entry_age"])), _PIVOTED_AGES)
    variants = spread(list(results.variants), _PIVOTED_VARIANTS)
    shown = rows.filter(pl.col("entry_age").is_in(ages), pl.col("variant").is_in(variants))
    opens = lineages(results, "premiums", shown)
    has_expenses = (rows["net_premium"] != rows["gross_premium"]).any()
    for measure in ["net_premium", "gross_premium"][: 1 + has_expenses]:
        show = column_format(measure, shown[measure].to_list())
        found = shown.select("variant", "entry_age", measure, "figure_id").rows()
        cells = {(v, age): Cell(show(value), opens[figure]) for v, age, value, figure in found}
        headings, columns = _grid_columns(results, variants, results.grid_keys)
        headings += [Heading(f"age {age:g}", True) for age in ages]
        columns += [[cells.get((each, age), Cell("")) for each in variants] for age in ages]
        caption = f"Yearly {words(measure)}s by age at entry."
        note = _blanks(results, variants, results.grid_keys)
        note += _extent(len(shown), len(rows), "premiums")
        yield HtmlTable(caption, headings, list(zip(*columns, strict=True)), note)
