"""Turns the records of an in-force file into each policy's age, state and terms."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from math import inf
from operator import attrgetter
from typing import Any

import polars as pl

from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.lineage import recording
from sojourn.model.product import FREQUENCIES, Product
from sojourn.model.units import INSTANT, PERIODS_A_YEAR
from sojourn.reading.cells.axes import years
from sojourn.reading.cells.date_spans import years_between, years_by_months
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.numbers import EITHER_MARK
from sojourn.reading.records.distinct_rows import relabelled
from sojourn.reading.records.entry_ages import with_true_entry_ages
from sojourn.reading.records.policy_amounts import amounts
from sojourn.reading.records.policy_columns import DEFERRALS, DURATIONS, EXPENSES
from sojourn.reading.records.policy_products import PolicyProducts
from sojourn.reading.records.policy_schemas import agreement_schema, policy_schema
from sojourn.reading.records.record_file import Records
from sojourn.reading.records.record_schemas import RecordSchema, understood
from sojourn.reading.tables.column_keys import how_to_supply

_INFINITE = ("inf", "+inf", "infinity", "+infinity")
_NO_LIMIT = (*_INFINITE, "none", "unlimited", "no limit", "life")
_BY_THE_CALENDAR = (2.0, 3.0, 4.0, 6.0, 12.0)  # payments a year that fall on one day of the month
A_FEW_DAYS = 0.008  # years: a day for the last day of cover, and the rest for leap years
_NULL = pl.lit(None, pl.Float64)


@dataclass
class PolicyReader:
    """Faults are added to `problems`, each with its row. Values that they spoil are null."""

    records: Records
    products: PolicyProducts
    today: date | None
    states: Mapping[str, str]  # for each spelling in the file
    sick_states: Mapping[str, Collection[str]]  # by product, with any that it adds
    amounts_per: Callable[[Product], Mapping[str, str]]  # the period, for each column of money
    premium: float | None  # for a file that has none
    is_by_entry_age: bool = False  # whether any intensity is
    problems: Problems = field(default_factory=Problems)

    def policies(self) -> pl.DataFrame:
        """A row for each policy, with its product's terms wherever the file has none.

        Ages, `duration` in the state and time `elapsed` since entry are in years. Amounts are for a
        year and for one policy, and `credited` is the premium that reserves take credit for. The
        row stands for `count` such policies. Claims can be paid up to its `last_age`.

        `product` and `state` are Enums. A column that the file gives as it stands shares the file's
        memory, and one that is the same for every policy takes none until it is made a Series.
        """
        records, products = self.records, self.products
        frame = pl.DataFrame([records.frame["row"], records["policy_id"]])
        frame = frame.with_columns(product=products.column, age=self._age(), state=self._state())
        frame = frame.with_columns(duration=_or_null(self._duration()))
        frame = frame.with_columns(**self._amounts(), **self._terms())
        frame = frame.with_columns(**amounts(records, products, self.problems))
        frame = frame.with_columns(count=records["count"] if has_counts(records) else pl.lit(1.0))
        frame = frame.with_columns(elapsed=self._elapsed(frame))
        frame = with_true_entry_ages(frame, records, products, self.is_by_entry_age)
        frame = frame.with_columns(
            is_sick=products.holds(self._is_sick, frame["state"]),
            claims_end_age=products.each(attrgetter("claims_end_age")),
        )
        frame = frame.with_columns(end_age=self._end_age(frame))
        frame = frame.with_columns(last_age=self._last_age())
        self.check(policy_schema(records), frame)
        return frame.drop("claims_end_age")

    def _is_sick(self, product: str, state: str | None) -> Any:
        """Null if the state is not known, so that no rule takes the life to be well."""
        return None if state is None else state in self.sick_states[product]

    def check(self, schema: RecordSchema, frame: pl.DataFrame) -> None:
        """Add a problem for each row of `frame` that breaks one of the schema's rules."""
        self.problems.add(*self.records.faults(schema, frame))

    def report(
        self, bad: pl.DataFrame, names: tuple[str, ...], fault: str, is_sure: bool = False
    ) -> None:
        """Add a problem for each of the rows for which a search of the bases found nothing."""
        if len(bad):
            self.problems.add(*self.records.placed(bad, names, fault, is_sure))

    def _one_of(self, ways: Mapping[str, Callable[[pl.Series], pl.Series]]) -> pl.Series | None:
        """A number that the file may give in any of several columns, which must agree.

        `ways` converts each column to the same unit. The result is null where all are empty, and
        None if the file has none of them.
        """
        rows = self.records.frame.select("row")
        columns = {
            name: way(self.records[name]) for name, way in ways.items() if name in self.records
        }
        if len(columns) < 2:
            return next(iter(columns.values()), None)
        self.check(agreement_schema(list(columns)), rows.with_columns(**columns))
        return pl.select(pl.coalesce(*columns.values())).to_series()

    def _mapped(self, dates: pl.Series, length: Callable[[date, date], float]) -> pl.Series:
        """The `length` from each date to the valuation date, worked out once for each."""
        if self.today is None:
            raise InputError(
                f"{self.records.place(name=dates.name)}: dates need a valuation date. Add one to "
                "the study, without quotes: valuation_date = 2026-12-31."
            )
        distinct = dates.unique().drop_nulls()
        if not len(distinct):
            return dates.cast(pl.Float64)
        # A table with a place for every day is quicker to look in than one of only these days.
        days = distinct.to_physical()
        first, last = days.sort().gather([0, -1])
        lengths = pl.zeros(last - first + 1, eager=True)
        lengths.scatter(days - first, [length(day, self.today) for day in distinct.to_list()])
        return lengths.gather(dates.to_physical() - first).alias(dates.name)

    def _since(self, dates: pl.Series) -> pl.Series:
        return self._mapped(dates, years_between)

    def _elapsed(self, frame: pl.DataFrame) -> pl.Expr:
        entry_age = self._one_of(
            {
                "entry_date": lambda dates: frame["age"] - self._in_force_for(dates, frame),
                "entry_age": _unchanged,
            }
        )
        return _NULL if entry_age is None else pl.col("age") - entry_age

    def _in_force_for(self, entry_dates: pl.Series, frame: pl.DataFrame) -> pl.Series:
        """Years since entry: by calendar months, for a policy that pays on one day of the month.

        Months differ in length, so counting days could move a payment across the valuation date.
        """
        by_months, is_monthly = self._mapped(entry_dates, years_by_months), self._is_monthly(frame)
        if is_monthly.all():
            return by_months
        return by_months.zip_with(is_monthly, self._since(entry_dates))

    def _is_monthly(self, frame: pl.DataFrame) -> pl.Series:
        """Whether any of each policy's payments fall on one day of the month."""

        def is_monthly(product: str, payments: float | None) -> bool:
            return pays_by_the_calendar(self.products.by_name[product], payments)

        return self.products.holds(is_monthly, frame.select("frequency").to_series())

    def _age(self) -> pl.Series:
        if (ages := self._one_of({"birth_date": self._since, "age": _unchanged})) is None:
            raise InputError(
                f'{self.records.place(self.records.cells.header_row)}: there is no column "age" or '
                '"birth_date". ' + how_to_supply("birth_date")
            )
        return ages

    def _duration(self) -> pl.Series | None:
        """Years in the state. From a date it is counted in days, as a deferred period is."""

        def days(dates: pl.Series) -> pl.Series:
            return self._mapped(
                dates, lambda start, end: (end - start).days / PERIODS_A_YEAR["day"]
            )

        return self._one_of({"sickness_date": days, **_divided(DURATIONS)})

    def _state(self) -> pl.Series | pl.Expr:
        records, products = self.records, self.products
        with recording():
            entry_states = [product.entry_state for product in products]
            is_unclear = any(len(product.benefit_states) != 1 for product in products)
        states = pl.Enum(list(dict.fromkeys([*self.states.values(), *entry_states])))
        if "state" in records:
            known = {plain(spelling): state for spelling, state in self.states.items()}
            return self._read(
                "state",
                lambda text: known.get(plain(text)),
                states,
                "is not a state. "
                + suggest("", dict.fromkeys(self.states))
                + ' Or name it in the study: states = {{ "{cell}" = "..." }}.',
            )
        if "sickness_date" not in records or is_unclear:
            raise InputError(
                f'{records.place(records.cells.header_row)}: there is no column "state". Give its '
                'heading with columns = { state = "..." }; or, if every life is in one state, set '
                f'defaults = {{ state = "{entry_states[0]}" }}.'
            )
        is_sick = records["sickness_date"].is_not_null()
        return (
            pl.when(is_sick)
            .then(products.each(lambda product: product.benefit_states[0], states))
            .otherwise(products.each(attrgetter("entry_state"), states))
        )

    def _read(
        self, name: str, meaning: Callable[[str], object], kind: Any, fault: str
    ) -> pl.Series:
        """A column of text with few values, each of which is read once."""
        text = self.records[name]
        values = relabelled(text, meaning, kind)
        cells = pl.DataFrame({"row": self.records.frame["row"], "cell": text, "value": values})
        schema = understood(name, fault)
        if name in self.records.supplied:  # every row has the same, and the study is at fault
            for problem in schema.rows.problems(cells.head(1)):
                self.problems.add(f"{self.records.supplied[name]}: {problem}")
        else:
            self.check(schema, cells)
        return values

    def _end_age(self, frame: pl.DataFrame) -> pl.Series | pl.Expr:
        entry_age = pl.col("age") - pl.col("elapsed").fill_null(0.0)
        end_ages = self._one_of(
            {
                "end_age": _unchanged,
                "end_date": lambda dates: self._aligned(self._age_on(dates, frame), frame),
                "term": lambda terms: frame.select(entry_age + terms).to_series(),
            }
        )
        if end_ages is not None and not end_ages.has_nulls():
            return end_ages
        is_open = None if end_ages is None else end_ages.is_null()
        term, end = (self.products.each(attrgetter(k), where=is_open) for k in ("term", "end_age"))
        if self._any_has("term"):
            end = (
                pl.when(term.is_null())
                .then(end)
                .otherwise(pl.min_horizontal(entry_age + term, end))
            )
        return end if end_ages is None else pl.lit(end_ages).fill_null(end)

    def _any_has(self, key: str) -> bool:
        with recording():
            return any(getattr(product, key) is not None for product in self.products)

    def _last_age(self) -> pl.Expr:
        """The product's `claims_end_age`, if a spell has begun within the cover or still can."""
        end_age = pl.col("end_age")
        if not self._any_has("claims_end_age"):
            return end_age
        onset = pl.col("age") - pl.col("duration").fill_null(0.0) * pl.col("is_sick")
        runs_on = pl.when(onset < end_age - 2 * INSTANT).then("claims_end_age")
        return pl.max_horizontal(end_age, runs_on)

    def _age_on(self, dates: pl.Series, frame: pl.DataFrame) -> pl.Series:
        is_monthly = self._is_monthly(frame)
        by_days = self._mapped(dates, lambda end, today: years_between(today, end))
        return frame["age"] + (-self._mapped(dates, years_by_months)).zip_with(is_monthly, by_days)

    def _aligned(self, end_ages: pl.Series, frame: pl.DataFrame) -> pl.Series:
        """Ends by date, moved to any `at_years` or `claims_end_age` that they only just miss."""
        end, last = pl.col("end"), pl.col("claims_end_age")
        ends = frame.with_columns(end=end_ages)
        with recording():
            times = {time for product in self.products for time in _times_paid(product)}
        for time in times:
            is_paid = self.products.each(partial(_pays_at, time), pl.Boolean)
            due = pl.col("age") - pl.col("elapsed").fill_null(0.0) + time
            is_short = is_paid & (due - end).is_between(0, A_FEW_DAYS)
            ends = ends.with_columns(end=pl.when(is_short).then(due).otherwise(end))
        is_over = (end > last) & (end < last + A_FEW_DAYS)
        return ends.select(pl.when(is_over).then(last).otherwise(end)).to_series()

    def _or_product(self, column: pl.Series | None, read: Callable[[Product], float]) -> pl.Expr:
        """A product is read only if it is needed, so lineage cites it only then."""
        if column is None:
            return self.products.each(read)
        if not column.has_nulls():
            return pl.lit(column)
        return pl.lit(column).fill_null(self.products.each(read, where=column.is_null()))

    def _number(self, name: str) -> pl.Expr:
        return self._or_product(self._one_of({name: _unchanged}), attrgetter(name))

    def _a_year(self, column: pl.Series) -> pl.Series:
        def times(product: Product) -> float:
            return PERIODS_A_YEAR[self.amounts_per(product)[column.name]]

        scales = pl.select(self.products.each(times)).to_series()
        return column if (scales == 1).all() else column * scales

    def _amounts(self) -> dict[str, pl.Expr]:
        if ("premium" in self.records) == (self.premium is not None):
            raise InputError(
                f"{self.records.place(self.records.cells.header_row)}: premiums must come from a "
                'column "premium" or from the study, and not from both. Give its heading with '
                'columns = { premium = "..." }, or set premium = 0 in the study. To use the '
                "study's in place of the file's, list the column in ignore."
            )
        benefits, premiums, credited = (
            self._one_of({name: self._a_year})
            for name in ("benefit", "premium", "valuation_premium")
        )
        premium = self._or_product(premiums, lambda _: self.premium or 0.0)
        return {
            "benefit": self._or_product(benefits, attrgetter("benefit")),
            "premium": premium,
            "credited": premium if credited is None else pl.lit(credited).fill_null(premium),
        }

    def _terms(self) -> dict[str, pl.Expr]:
        weeks = self._one_of(_divided(DEFERRALS))
        limit = 'is not a limit. Give years, a length such as "24 months", or "inf".'
        frequency = f"is not a frequency. Give 1 to 366 a year, or one of {', '.join(FREQUENCIES)}."
        limit += ' Or set codes = {{ benefit_years = {{ "{cell}" = ... }} }}.'
        frequency += ' Or set codes = {{ payments = {{ "{cell}" = ... }} }}.'
        in_years = partial(limit_in_years, scale=self.records.entry.scale.get("benefit_years", 1.0))
        limits = self._one_of(
            {"benefit_years": lambda column: self._read(column.name, in_years, pl.Float64, limit)}
        )
        payments = self._one_of(
            {
                "payments": lambda column: self._read(
                    column.name, payments_a_year, pl.Float64, frequency
                )
            }
        )
        return {
            "deferred_weeks": self._or_product(weeks, attrgetter("deferred_weeks")),
            "benefit_years": self._or_product(limits, attrgetter("benefit_years")),
            "frequency": self._or_product(payments, attrgetter("payments")),
            "escalation": self._number("escalation"),
            **{name: self._number(f"expenses.{name}") for name in EXPENSES},
        }


def _times_paid(product: Product) -> list[float]:
    return [time for entry in product.cash_flows for time in entry.at_years]


def _pays_at(time: float, product: Product) -> bool:
    return time in _times_paid(product)


def frequencies_in_use(product: Product, payments: float | None) -> list[float | None]:
    """Those of the product's instalments, for a policy that has these `payments`."""
    others = [entry.payments for entry in product.cash_flows if entry.payments]
    return [product.premium_payments or payments, product.benefit_payments or payments, *others]


def has_entry(records: Records) -> bool:
    """Whether the file says when each policy's cover began."""
    return "entry_age" in records or "entry_date" in records


def pays_by_the_calendar(product: Product, payments: float | None) -> bool:
    """Whether any instalments fall on one day of the month, so that time in force counts months."""
    in_use = frequencies_in_use(product, payments)
    return payments is not None and any(each in _BY_THE_CALENDAR for each in in_use)


def has_counts(records: Records) -> bool:
    """Whether rows stand for numbers of policies. A study may use the name for a label instead."""
    return "count" in records and records.frame["count"].dtype.is_numeric()


def _unchanged(column: pl.Series) -> pl.Series:
    return column


def _or_null(column: pl.Series | None) -> pl.Expr:
    return _NULL if column is None else pl.lit(column)


def _divided(divisors: Mapping[str, float]) -> dict[str, Callable[[pl.Series], pl.Series]]:
    def divided(column: pl.Series) -> pl.Series:
        return column if divisors[column.name] == 1 else column / divisors[column.name]

    return dict.fromkeys(divisors, divided)


def limit_in_years(text: str, scale: float) -> float | None:
    """The most years of benefit for one claim; None unless the text is a length above 0.

    `scale` is the years in each unit of a bare number.
    """
    if plain(text) in _NO_LIMIT:
        return inf
    if scale != 1 and (bare := EITHER_MARK.label(text)) is not None:
        return bare * scale if 0 < bare < inf else None
    return years(text, EITHER_MARK, "year") or None


def payments_a_year(text: str) -> float | None:
    """Payments a year, which are infinite if they are continuous; None if it is no frequency."""
    if plain(text) in _INFINITE:
        return inf
    # This column alone allows underscores and other scripts' digits, as release 0.1.0 does.
    digits = re.sub(r"\d", lambda digit: str(int(digit[0])), text.replace("_", ""))
    if (times := EITHER_MARK.label(digits)) is not None:
        return times if 1 <= times <= 366 or times == inf else None
    return FREQUENCIES.get(plain(text))
