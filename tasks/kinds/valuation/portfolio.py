"""A valuation's policies: checked, and each given its basis."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.lineage import recording
from sojourn.model.settings import display
from sojourn.model.units import INSTANT, WEEKS_A_YEAR
from sojourn.reading.cells.names import plain
from sojourn.reading.records.policy_file import PolicyReader
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import how_to_supply
from sojourn.tasks.kinds.valuation.checks import added_states, check_product, check_rows
from sojourn.tasks.kinds.valuation.dates import check_dated
from sojourn.tasks.kinds.valuation.ratings import Rating, rated
from sojourn.tasks.kinds.valuation.settings import WORKED_OUT, Valuation, periods


@dataclass(frozen=True, eq=False)
class Portfolio:
    records: Records
    frame: pl.DataFrame  # `state` is the user's, for which `own_state` may be one that is added
    ratings: Sequence[Rating] = ()  # `frame` has each policy's position among them, as `rating`
    labels: Mapping[str, pl.Series] = field(default_factory=dict)  # by factor that is a column

    def column(self, name: str) -> pl.Series:
        """One that the study names, to choose a basis or to take totals by."""
        if name not in WORKED_OUT and name not in self.records:
            raise InputError(
                f'{self.records.place()}: there is no column "{name}". {how_to_supply(name)}'
            )
        if name in WORKED_OUT:
            return self.frame[name]
        return self.labels.get(name, self.records[name])


def checkable_bases(case: Valuation) -> dict[str, Basis]:
    if name := case.settings.basis:
        return {name: case.basis}
    return {name: planned.unfitted for name, planned in case.assumptions.bases.items()}


def fitted_bases(case: Valuation, portfolio: Portfolio) -> dict[str, Basis]:
    """Those that some policy has."""
    if name := case.settings.basis:
        return {name: case.basis}
    used = portfolio.frame["basis"].unique(maintain_order=True)
    return {name: case.assumptions.bases[name].final(case.upstream) for name in used}


def portfolio_of(case: Valuation) -> Portfolio:
    return case.once(lambda: _read(case))


def _read(case: Valuation) -> Portfolio:
    settings, records, bases = case.settings, case.references.policies, checkable_bases(case)
    check_product(case, bases)
    with recording():
        check_dated(case, bases)
    added, sick = added_states(case, bases), case.product.benefit_states
    names = [*(state for basis in bases.values() for state in basis.states), *added]
    reader = PolicyReader(
        records,
        case.product,
        settings.valuation_date,
        {state: state for state in names} | settings.states,
        [*sick, *(copy for copy, state in added.items() if state in sick)],
        periods(settings, case.product),
        settings.premium,
    )
    frame = reader.policies().with_columns(own_state="state")
    if added:
        frame = frame.with_columns(pl.col("state").replace(added))
    if settings.id_with:
        parts = [
            pl.lit(Portfolio(records, frame).column(name)).cast(pl.String).fill_null("")
            for name in settings.id_with
        ]
        frame = frame.with_columns(pl.concat_str("policy_id", *parts, separator="/"))
    if frame["policy_id"].n_unique() < len(frame):
        again = frame.with_columns(first=pl.col("row").min().over("policy_id"))
        fault = '"{policy_id}" is also in row {first}. Give each policy one row, or set id_with.'
        again = again.filter(pl.col("row") != pl.col("first"), pl.col("policy_id").is_not_null())
        reader.report(again, ("policy_id",), fault, is_sure=True)
    is_sick = pl.col("state").is_in(sick)
    is_claiming = (
        pl.col("duration").fill_null(0.0) >= pl.col("deferred_weeks") / WEEKS_A_YEAR - INSTANT
    ) | pl.col("own_state").is_in(list(added))
    status = (
        pl.when(~is_sick)
        .then(pl.lit("active"))
        .when(is_claiming)
        .then(pl.lit("claiming"))
        .otherwise(pl.lit("deferred"))
    )
    frame = frame.with_columns(
        basis=_chosen_bases(case, Portfolio(records, frame), reader), status=status
    )
    ratings, positions, labels = rated(case, bases, frame, reader)
    frame = frame.with_columns(rating=positions)
    with recording():  # what only a check reads is no part of any figure's lineage
        for policies in frame.drop_nulls("rating").partition_by("rating"):
            check_rows(case, ratings[policies["rating"][0]].chosen_from(bases), policies, reader)
    reader.problems.raise_any()
    # With no date of entry, today is an anniversary, and a claim that runs on began after entry.
    has_ended = pl.col("end_age") < pl.col("age") + 2 * INSTANT
    assumed = pl.col("duration").ceil() * (has_ended & (pl.col("last_age") > pl.col("age")))
    elapsed = pl.coalesce("elapsed", assumed, 0.0).clip(0.0)
    # A life with no duration has been in its state since entry, if that can matter.
    duration = pl.col("duration").fill_null(pl.when(is_sick).then(0.0).otherwise(elapsed))
    return Portfolio(records, frame.with_columns(elapsed, duration), ratings, labels)


def _matches(value: object, wanted: list[str | float]) -> bool:
    spellings: list[object] = [plain(display(value)) if value is not None else ""]
    with suppress(ValueError):
        spellings.append(round(float(display(value).replace(",", ".")), 6))
    return any(
        (plain(each) if isinstance(each, str) else round(each, 6)) in spellings for each in wanted
    )


def _chosen_bases(
    case: Valuation, portfolio: Portfolio, reader: PolicyReader
) -> pl.Expr | pl.Series:
    if case.settings.basis:
        return pl.lit(case.settings.basis)
    names = list(dict.fromkeys(name for choice in case.settings.bases for name in choice.where))
    keys = pl.DataFrame(
        [portfolio.frame["row"], *(portfolio.column(n).alias(f"c{i}") for i, n in enumerate(names))]
    )
    values = {name: keys[f"c{i}"].unique().to_list() for i, name in enumerate(names)}

    def has(name: str, wanted: list[str | float]) -> pl.Expr:
        kept, column = (
            [each for each in values[name] if _matches(each, wanted)],
            pl.col(f"c{names.index(name)}"),
        )
        return column.is_in([each for each in kept if each is not None]).fill_null(None in kept)

    choices = (
        pl.when(
            pl.all_horizontal(pl.col("row") > 0, *(has(*each) for each in choice.where.items()))
        ).then(pl.lit(choice.basis))
        for choice in case.settings.bases
    )
    chosen = keys.select(pl.coalesce(choices)).to_series()
    shown = ", ".join(
        f'{name.replace("{", "{{").replace("}", "}}")} "{{c{i}}}"' for i, name in enumerate(names)
    )
    unmatched = keys.filter(chosen.is_null()).with_columns(
        pl.exclude("row").cast(pl.String).fill_null("")
    )
    fault = f"no basis is for {shown}. Mend the row, or add to `bases` in the study."
    is_text = (
        name not in WORKED_OUT and portfolio.column(name).dtype == pl.String for name in names
    )
    reader.report(unmatched, (), fault, is_sure=all(is_text))
    return chosen
