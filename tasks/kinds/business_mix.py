"""A profit test added up over a mix of business, and which cells subsidise which."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from pydantic import Field

from sojourn.actuarial.profit.measures import measures, relative_noise
from sojourn.model.errors import InputError
from sojourn.model.lineage import note
from sojourn.model.settings import Name, Settings, display
from sojourn.model.study import Case
from sojourn.model.views import Column, View
from sojourn.reading.workspace.cell_tables import CellTable, coordinates
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kind import Kind, Rows, ratio
from sojourn.tasks.kinds.shared.mixes import (
    CaseShare,
    MixTables,
    declared_by,
    entry_ages,
    mix_keys,
    read_mix,
    shares,
    spanned,
)
from sojourn.tasks.kinds.shared.policies import ENTRY_AGE
from sojourn.tasks.kinds.shared.profit_views import (
    MEASURES,
    MEASURES_WORKING,
    PROFIT_SIGNATURES,
    PROFIT_TESTS,
    YEAR,
    YEARLY,
    YEARLY_WORKING,
    measure_columns,
)

if TYPE_CHECKING:
    import polars as pl

MIX = Column("mix", 'The grid\'s values that the mix does not span, or "all".', "VARCHAR", key=True)
_PREMIUM = Column("premium", "The mean of the first year's gross premium.", minimum=0)
_OF_A_PART = (
    Column("weight", "Its share of the mix's policies.", minimum=0),
    _PREMIUM,
    Column("npv", "The mean NPV of its policies."),
    Column("premium_value", "The mean value of their premiums."),
    Column("margin", "Its own margin.", nullable=True),
    Column("mix_margin", "The whole mix's.", nullable=True),
    Column("subsidy", "What each of its policies earns above the mix's margin: < 0 if subsidised."),
    Column("weighted_subsidy", "That times its weight. These add up to 0 over the mix."),
)
_SUBSIDY = (
    "margin  = NPV / value of premiums = {npv} / {premium_value} = {margin}\n"
    "subsidy = NPV - the mix's margin * value of premiums\n"
    "        = {npv} - {mix_margin} * {premium_value} = {subsidy}\n"
    "For each policy of the whole mix, that is {weight} * {subsidy} = {weighted_subsidy}."
)

MIX_PROFITS = View(
    "mix_profits",
    "What a mix of business is expected to earn, for each policy issued.",
    (MIX, _PREMIUM, *MEASURES),
    working=MEASURES_WORKING + "Each amount is a weighted mean over the cells of the mix {mix}.",
    summary=("mix", "premium", "npv", "margin", "strain", "irr", "payback_years"),
)
MIX_SIGNATURES = View(
    "mix_signatures",
    "A mix's expected profit in each year and its parts, for each policy issued.",
    (MIX, YEAR, *YEARLY),
    working=YEARLY_WORKING + "That is the weighted mean for year {year}, in the mix {mix}.",
    measures=("profit", "closing_reserve"),
)
MIX_CELLS = View(
    "mix_cells",
    "Each cell of a mix that has some weight, and the subsidy that it gives or takes.",
    (
        MIX,
        Column("cell", "The profit test's variant.", "VARCHAR", key=True),
        ENTRY_AGE,
        *_OF_A_PART,
    ),
    working=_SUBSIDY,
    measures=("margin", "subsidy"),
)
MIX_FACTORS = View(
    "mix_factors",
    "The same for each entry age, and for each level of each factor that the mix spans.",
    (
        MIX,
        Column("factor", "Its name, or entry_age.", "VARCHAR", key=True),
        Column("level", "Its label.", "VARCHAR", key=True),
        *_OF_A_PART,
    ),
    working=_SUBSIDY,
    measures=("margin", "subsidy"),
)


class MixSettings(Settings):
    profit_test: Name = Field(description="A study of that kind.")
    weights: MixTables = Field([], description="Tables of them. By default, that study's own mix.")


@dataclass(frozen=True)
class MixReferences:
    cases: Sequence[Case[Any, Any]]  # of the profit test
    tables: Sequence[Sequence[CellTable]]  # these two are for each of those
    shares: Sequence[CaseShare]


def references(settings: MixSettings, reader: ReferenceReader) -> MixReferences:
    study = reader.study(settings.profit_test, "profit_test", kinds=["profit_test"])
    cases = cast(Sequence[Case[Any, Any]], study.cases)
    if settings.weights:
        named = ((case.references.reserving.basis, case.assumptions.basis) for case in cases)
        bases = [basis for pair in named for basis in pair if basis]
        declared = declared_by(bases, (case.grid for case in cases))
        tables = read_mix(reader, settings.weights, "weights", declared)
        return MixReferences(cases, [tables] * len(cases), shares(cases, tables, reader.warn))
    if not all(case.references.mix for case in cases):
        raise InputError(
            f'{reader.place("profit_test")}: the study "{settings.profit_test}" has no mix. Give '
            'it one, or give this study weights = { table = "tables/mix.csv" }.'
        )
    own = [case.references for case in cases]
    return MixReferences(cases, [each.mix for each in own], [each.share for each in own])


def calculate(case: Case[MixSettings, MixReferences]) -> Iterator[Rows]:
    import polars as pl

    result, given = case.upstream[case.settings.profit_test], case.references
    if case.settings.weights:
        note(mix_keys(given.tables[0]))
    keys, tests = ["variant", "entry_age"], result.table(PROFIT_TESTS).drop("mix", "weight")
    cells = _weights(given).join(tests, on=keys, maintain_order="left")
    years = cells.select(*keys, "mix", "weight").join(
        result.table(PROFIT_SIGNATURES), on=keys, maintain_order="left_right"
    )
    tolerance = max(each.settings.tolerance for each in given.cases)
    labels = {each.variant: coordinates(each.grid, each.factors) for each in given.cases}
    tables = {each.variant: own for each, own in zip(given.cases, given.tables, strict=True)}
    for (mix,), own in cells.group_by("mix", maintain_order=True):
        signature = _signature(years.filter(pl.col("mix") == mix))
        yield MIX_SIGNATURES, {"mix": mix, **signature}
        whole = _whole(own, signature, tolerance)
        yield MIX_PROFITS, {"mix": mix, **whole}
        margin = None if np.ma.is_masked(whole["margin"]) else float(whole["margin"][0])
        named = {"mix": mix, "cell": own["variant"], "entry_age": own["entry_age"]}
        yield MIX_CELLS, named | _with_subsidy(own, margin)
        levels = {"entry_age": list(map(display, own["entry_age"]))}
        for factor in spanned(tables[own["variant"][0]]):
            levels[factor] = [labels[variant][factor] for variant in own["variant"]]
        for factor, by_cell in levels.items():
            means = _means(own.with_columns(level=pl.Series(by_cell)), factor == "entry_age")
            named = {"mix": mix, "factor": factor, "level": means["level"]}
            yield MIX_FACTORS, named | _with_subsidy(means, margin)


def _weights(given: MixReferences) -> "pl.DataFrame":
    """A row for each cell that has some weight."""
    import polars as pl

    counts = [len(share.weights) for share in given.shares]
    by_case = {
        "variant": [case.variant for case in given.cases],
        "mix": [s.mix for s in given.shares],
    }
    cells = pl.DataFrame(by_case)[np.arange(len(counts)).repeat(counts)].with_columns(
        entry_age=np.concatenate([entry_ages(case) for case in given.cases]),
        weight=np.concatenate([share.weights for share in given.shares]),
    )
    return cells.filter(pl.col("weight") > 0)


def _signature(years: "pl.DataFrame") -> dict[str, Any]:
    """Summed by NumPy, whose order of adding is the same in every run."""
    year, weight = years["year"].to_numpy(), years["weight"].to_numpy()
    sums = {each.name: np.bincount(year, weight * years[each.name].to_numpy()) for each in YEARLY}
    return {"year": np.arange(year.max() + 1), **sums}


def _whole(cells: "pl.DataFrame", signature: dict[str, Any], tolerance: float) -> dict[str, Any]:
    weight = cells["weight"].to_numpy()
    premium, value, ceded_npv = (
        np.sum(weight * cells[name].to_numpy(), keepdims=True)
        for name in ("premium", "premium_value", "ceded_npv")
    )
    error = cells["error_estimate"].to_numpy().max(keepdims=True)
    found = measures(
        signature["profit"][None],
        signature["discounted_profit"][None],
        relative_noise(error, tolerance) * value,
    )
    return {
        "premium": premium,
        **measure_columns(found, ceded_npv, value),
        "error_estimate": error,
    }


def _means(cells: "pl.DataFrame", is_by_age: bool) -> "pl.DataFrame":
    """For each `level`: its weight, and the means of its cells."""
    import polars as pl

    cells = cells.sort("entry_age", maintain_order=True) if is_by_age else cells
    levels = cells["level"].unique(maintain_order=True)
    level = cells["level"].cast(pl.Enum(levels)).to_physical().to_numpy().astype(np.int64)
    weight = cells["weight"].to_numpy()
    total = np.bincount(level, weight)
    names = "premium", "npv", "premium_value"
    means = {name: np.bincount(level, weight * cells[name].to_numpy()) / total for name in names}
    return pl.DataFrame({"level": levels, "weight": total, **means})


def _with_subsidy(parts: "pl.DataFrame", mix_margin: float | None) -> dict[str, Any]:
    columns = {
        name: parts[name].to_numpy() for name in ("weight", "premium", "npv", "premium_value")
    }
    subsidy = columns["npv"] - (mix_margin or 0.0) * columns["premium_value"]
    return columns | {
        "margin": ratio(columns["npv"], columns["premium_value"]),
        "mix_margin": mix_margin,
        "subsidy": subsidy,
        "weighted_subsidy": columns["weight"] * subsidy,
    }


KIND = Kind(
    "business_mix",
    MixSettings,
    (MIX_PROFITS, MIX_SIGNATURES, MIX_CELLS, MIX_FACTORS),
    lambda case: None,  # its weights are checked as they are read
    calculate,
    references=references,
    rows=lambda case: sum(len(share.weights) for share in case.references.shares),
    fewer_rows="Give the profit test fewer entry_ages or cases.",
)
