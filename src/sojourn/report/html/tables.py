"""The tables of a study: a few columns of its main views, and no more rows than can be read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from sojourn.model.views import View
from sojourn.report.html.lineage import Lineage, lineages
from sojourn.report.html.numbers import column_format, fixed, percentage
from sojourn.report.html.results import Results, first, groups, other_accounts, period, spread
from sojourn.report.wording import arrows, shortened
from sojourn.warehouse.extracts import RATE_COLUMNS

_ROWS, _COLUMNS = 24, 8
_PIVOTED_AGES, _PIVOTED_VARIANTS = 9, 24  # the columns and rows of a rate table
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
    "guarantee_costs": "entry_age ruin_target premium extra_capital extra_capital_se "
    "guarantee_loading guarantee_loading_se",
    "mix_factors": "mix factor level weight premium margin subsidy weighted_subsidy",
    "parameter_risks": "entry_age net_premium standard_error net_lower net_upper gross_premium "
    "gross_lower gross_upper",
    "parameter_sensitivities": "entry_age assumption value elasticity gross_elasticity",
    "profit_tests": "entry_age premium npv margin strain irr payback_years weight irr_note",
    "projections": "time new_claims claimants premiums benefits expenses interest "
    "closing_reserve profit",
    "reinsured_projections": "stress grouped_by group_value time gross_outgo ceded_outgo "
    "gross_reserve ceded_reserve net_reserve",
    "risk_capital": "entry_age ruin_target capital capital_se loaded_premium loaded_premium_se",
    "risk_measures": "entry_age break_even_premium break_even_premium_se sd_assets sd_assets_se "
    "ruin_probability ruin_probability_se",
    "shocked_premiums": "entry_age shock benefit_value premium_annuity net_premium change",
    "table_sensitivities": "entry_age assumption elasticity gross_elasticity",
    "valuation_totals": "stress grouped_by group_value policies reserve change standard_deviation",
    "variance_parts": "entry_age contract outcome source standard_deviation standard_deviation_se "
    "share floored_scenarios",
}


class Cell(NamedTuple):
    """Text that is ready to show, and any lineage that opens when it is clicked."""

    text: str
    lineage: Lineage | None = None


class Heading(NamedTuple):
    """The head of a column. Numbers stand to the right, and `meaning` shows on pointing to it."""

    text: str
    is_number: bool = False
    meaning: str = ""


@dataclass(frozen=True)
class HtmlTable:
    """A table as the page shows it, with every value already made text."""

    caption: str
    headings: Sequence[Heading]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


def words(name: str) -> str:
    """A column's name as a heading, so that "sd_assets_se" is "s.d. of assets s.e."."""
    text = name.replace("_se", " s.e.") if name.endswith("_se") else name
    text = text.replace("sd_", "s.d. of ") if name.startswith("sd_") else text
    return name.upper() if name in ("aic", "irr", "npv") else arrows(text.replace("_", " "))


def study_tables(results: Results) -> Iterator[HtmlTable]:
    """The tables of a study's main views; or, if none of those has rows, of its first that has."""
    views = [view for view in results.views.values() if results.sizes[view.name]]
    main_views = [view for view in views if view.summary or view.name in _SHOWN]
    if all(view.name.endswith("_sensitivities") for view in main_views):
        main_views = list(dict.fromkeys([*views[:1], *main_views]))  # after those to intensities
    for view in main_views:
        rows = results.table(view.name)
        if view.name == "premiums" and len(rows) > _ROWS and rows["entry_age"].n_unique() > 1:
            yield from _rate_tables(results, rows)
        elif view.name == "transition_probabilities":
            yield _states_by_age(results, view, rows)
        elif view.name == "projections":
            yield _projection(results, view, rows)
        else:
            yield _listed(results, view, rows)


def _column_names(results: Results, view: View) -> list[str]:
    if view.name not in _SHOWN:
        return list(dict.fromkeys([*view.keys, *(view.summary or view.followed)]))[:_COLUMNS]
    names = _SHOWN[view.name].split()
    if view.name in ("risk_measures", "risk_capital"):  # these are at the premium that is charged
        measures = results.table("risk_measures")
        if (measures["premium"] != measures["break_even_premium"]).any():
            names.insert(1, "premium")
    if view.name == "projections":
        after = names.index("expenses") + 1
        names[after:after] = other_accounts(results.table(view.name))
    if view.name == "shocked_premiums":
        shocked = results.table(view.name)
        if (shocked["net_premium"] != shocked["gross_premium"]).any():
            # A result from an earlier release lacks the second.
            names += [name for name in ("gross_premium", "gross_change") if name in shocked.columns]
    return names


def _repeats_grid_key(results: Results, rows: pl.DataFrame, key: str) -> bool:
    """Whether a column holds a key of the grid, or only shares its name, as `policies` can."""
    for name, value in rows["variant", key].rows():
        variant = results.variants[name]
        if variant.numbers.get(key, variant.texts.get(key, value)) != value:
            return False
    return True


def _listed(results: Results, view: View, rows: pl.DataFrame) -> HtmlTable:
    """A row for each figure: the keys of the grid that vary, and then the view's columns."""
    names, shown = _column_names(results, view), _rows_shown(view, rows)
    variants = list(dict.fromkeys(shown["variant"]))
    repeated = [
        key for key in results.grid_keys if key in names and _repeats_grid_key(results, shown, key)
    ]
    varying = [key for key in results.varying(variants) if key not in repeated]
    headings, columns = _grid_columns(results, shown["variant"].to_list(), varying)
    lineage_of = lineages(results, view.name, shown) if view.name in RATE_COLUMNS else {}
    described = {column.name: column for column in view.columns}
    for column in (described[name] for name in names):
        values = shown[column.name].to_list()
        if all(value is None for value in values):
            continue
        show = _key if column.key else column_format(column.name, values)
        if view.name == "shocked_premiums" and column.name.endswith("change"):
            show = percentage
        clickable = lineage_of if column.name.endswith("premium") else {}
        is_number = column.type in ("DOUBLE", "BIGINT")
        headings.append(Heading(words(column.name), is_number, column.description))
        columns.append(
            [
                Cell(show(value), clickable.get(figure_id))
                for value, figure_id in zip(values, shown["figure_id"], strict=True)
            ]
        )
    fixed_keys = [
        key for key in results.variants[variants[0]].texts if key not in [*varying, *repeated]
    ]
    case = results.label(variants[0], fixed_keys)
    note = f"For {case}. " if case else ""
    note += _blanks_note(results, variants, varying)
    note += _rows_note(len(shown), len(rows), view.name)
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


def _rows_shown(view: View, rows: pl.DataFrame) -> pl.DataFrame:
    """All, if they are few. Otherwise those of one case, at even steps of age or time."""
    if rows["variant"].is_unique().all():
        return rows[spread(range(len(rows)), _ROWS)]
    for column in ("variant", "entry_age"):
        if len(rows) > _ROWS and column in rows.columns and not rows[column].is_unique().all():
            rows = first(rows, column)
    if view.name in ("valuation_totals", "reinsured_totals") and len(rows) > _ROWS:
        is_whole = pl.col("grouped_by") == "all"
        rows = rows.filter(is_whole | (pl.col("stress") == "none"))
        groups_in = pl.len().over("grouped_by")  # a long list would crowd out the short ones
        return rows.sort(~is_whole, groups_in, maintain_order=True).head(_ROWS)
    for along in ("age", "time", "entry_age"):
        if along in view.keys and len(rows) > _ROWS:
            rows = rows.filter(pl.col(along).is_in(spread(sorted(set(rows[along])), _ROWS // 2)))
    return rows.head(_ROWS)


def _rows_note(shown: int, total: int, view: str) -> str:
    return f"{shown:,} of {total:,} rows. The view {view} has them all." if shown < total else ""


def _blanks_note(results: Results, variants: list[str], keys: list[str]) -> str:
    has_blank = any(key not in results.variants[name].texts for name in variants for key in keys)
    return "A blank key is as the files give it. " if has_blank else ""


def _grid_columns(
    results: Results, variants: list[str], keys: list[str]
) -> tuple[list[Heading], list[list[Cell]]]:
    """A heading and a column for each of some keys of the grid, with a cell for each variant."""
    grids = [results.variants[name] for name in variants]
    headings = [Heading(arrows(key), all(key in grid.numbers for grid in grids)) for key in keys]
    columns = [
        [Cell(shortened(grid.texts.get(key, ""), _TEXT_LENGTH)) for grid in grids] for key in keys
    ]
    return headings, columns


def _states_by_age(results: Results, view: View, rows: pl.DataFrame) -> HtmlTable:
    first_case = first(rows, "variant", "entry_age")
    ages = spread(sorted(set(first_case["age"])), _AGES_LISTED)
    chances = {
        (state, age): chance
        for state, age, chance in first_case.select("to_state", "age", "probability").rows()
    }
    states = list(dict.fromkeys(first_case["to_state"]))
    extent = _rows_note(len(ages) * len(states), len(rows), view.name)
    return HtmlTable(
        view.description,
        [Heading("state"), *(Heading(f"age {age:g}", True) for age in ages)],
        [[Cell(state), *(Cell(fixed(chances[state, age], 5)) for age in ages)] for state in states],
        f"For {results.case(first_case)}. {extent}",
    )


def _rate_tables(results: Results, rows: pl.DataFrame) -> Iterator[HtmlTable]:
    """A row for each variant, and a column for each of some entry ages."""
    ages = spread(sorted(set(rows["entry_age"])), _PIVOTED_AGES)
    variants, choice = list(results.variants), ""
    if len(variants) > _PIVOTED_VARIANTS and len(keys := results.varying()) > 1:
        changed = list(dict.fromkeys(name for key in keys for name in results.along(key)))
        if len(changed) < len(variants):
            variants, choice = changed, "The first case, and then one change to it at a time. "
    variants = spread(variants, _PIVOTED_VARIANTS)
    shown = rows.filter(pl.col("entry_age").is_in(ages), pl.col("variant").is_in(variants))
    lineage_of = lineages(results, "premiums", shown)
    has_expenses = (rows["net_premium"] != rows["gross_premium"]).any()
    for measure in ["net_premium", "gross_premium"] if has_expenses else ["net_premium"]:
        show = column_format(measure, shown[measure].to_list())
        premiums = shown.select("variant", "entry_age", measure, "figure_id").rows()
        cells = {
            (variant, age): Cell(show(value), lineage_of[figure])
            for variant, age, value, figure in premiums
        }
        headings, columns = _grid_columns(results, variants, results.grid_keys)
        headings += [Heading(f"age {age:g}", True) for age in ages]
        columns += [[cells.get((variant, age), Cell("")) for variant in variants] for age in ages]
        caption = f"Yearly {words(measure)}s by age at entry."
        note = choice + _blanks_note(results, variants, results.grid_keys)
        note += _rows_note(len(shown), len(rows), "premiums")
        yield HtmlTable(caption, headings, list(zip(*columns, strict=True)), note)
