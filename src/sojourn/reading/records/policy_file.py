"""Turns the records of an in-force file into each policy's age, state and terms."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from math import inf

import polars as pl

from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.product import FREQUENCIES, Product
from sojourn.model.units import INSTANT, PERIODS_A_YEAR
from sojourn.reading.cells.axes import years
from sojourn.reading.cells.date_spans import years_between, years_by_months
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.numbers import EITHER_MARK
from sojourn.reading.records.policy_amounts import amounts
from sojourn.reading.records.policy_columns import DEFERRALS, DURATIONS, EXPENSES
from sojourn.reading.records.policy_rules import row_rules
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import how_to_supply

_INFINITE = ("inf", "+inf", "infinity", "+infinity")
_NO_LIMIT = (*_INFINITE, "none", "unlimited", "no limit", "life")
_BY_THE_CALENDAR = (2.0, 3.0, 4.0, 6.0, 12.0)  # payments a year that fall on one day of the month
A_FEW_DAYS = 0.008  # years: a day for the last day of cover, and the rest for leap years


@dataclass
class PolicyReader:
    """Faults are added to `problems`, each with its row. Values that they spoil are null."""

    records: Records
    product: Product
    today: date | None
    states: Mapping[str, str]  # for each spelling in the file
    sick_states: Collection[str]  # with any that the product adds
    amounts_per: Mapping[str, str]  # the period, for each column of money
    premium: float | None  # for a file that has none
    problems: Problems = field(default_factory=Problems)

    def policies(self) -> pl.DataFrame:
        """A row for each policy, with the product's terms wherever the file has none.

        Ages, `duration` in the state and time `elapsed` since entry are in years. Amounts are for a
        year and for one policy, and `credited` is the premium that reserves take credit for. The
        row stands for `count` such policies. Claims can be paid up to its `last_age`.
        """
        records = self.records
        frame = pl.DataFrame([records.frame["row"], records["policy_id"]])
        frame = frame.with_columns(age=self._age(), state=self._state(), duration=self._duration())
        frame = frame.with_columns(**self._amounts(), **self._terms())
        frame = frame.with_columns(**amounts(records, self.product, self.problems))
        frame = frame.with_columns(count=records["count"] if has_counts(records) else pl.lit(1.0))
        entry_age = self._one_of(
            {
                "entry_date": lambda dates: frame["age"] - self._in_force_for(dates, frame),
                "entry_age": _unchanged,
            }
        )
        frame = frame.with_columns(elapsed=frame["age"] - entry_age)
        frame = frame.with_columns(end_age=self._end_age(frame))
        frame = frame.with_columns(last_age=self._last_age())
        for is_bad, names, fault in row_rules(records, self.product, self.sick_states):
            self.report(frame.filter(is_bad), names, fault)
        return frame

    def report(
        self, bad: pl.DataFrame, names: tuple[str, ...], fault: str, is_sure: bool = False
    ) -> None:
        """Add a problem for each row of `bad`, at the first of the columns `names` in the file.

        Unless the fault `is_sure`, a row with a bad cell is passed over: the fault may only follow
        from that cell, which is reported already.
        """
        if not is_sure:
            bad = bad.filter(~pl.col("row").is_in(self.records.spoilt.implode()))
        positions = self.records.positions
        column = next((positions[name] for name in names if name in positions), None)
        self.problems.add(*self.records.cells.faults(bad, column, fault))

    def _one_of(self, ways: Mapping[str, Callable[[pl.Series], pl.Series]]) -> pl.Series:
        """A number that the file may give in any of several columns, which must agree.

        `ways` converts each column to the same unit. The result is null where all are empty.
        """
        rows = self.records.frame.select("row")
        columns = {
            name: way(self.records[name]) for name, way in ways.items() if name in self.records
        }
        if len(columns) > 1:
            values = [pl.lit(column) for column in columns.values()]
            apart = pl.max_horizontal(values) - pl.min_horizontal(values) > 0.01
            fault = (
                f"{' and '.join(columns)} disagree. Leave one empty, or list its column in ignore."
            )
            self.report(rows.filter(apart), tuple(columns), fault)
        blank = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True)
        return pl.select(pl.coalesce(*columns.values(), blank)).to_series()

    def _mapped(self, dates: pl.Series, length: Callable[[date, date], float]) -> pl.Series:
        """The `length` from each date to the valuation date, worked out once for each."""
        if self.today is None:
            raise InputError(
                f"{self.records.place(name=dates.name)}: dates need a valuation date. Add one to "
                "the study, without quotes: valuation_date = 2026-12-31."
            )
        lengths = {day: length(day, self.today) for day in dates.unique().drop_nulls()}
        return (
            dates.replace_strict(lengths, default=None, return_dtype=pl.Float64)
            if lengths
            else dates.cast(pl.Float64)
        )

    def _since(self, dates: pl.Series) -> pl.Series:
        return self._mapped(dates, years_between)

    def _in_force_for(self, entry_dates: pl.Series, frame: pl.DataFrame) -> pl.Series:
        """Years since entry: by calendar months, for a policy that pays on one day of the month.

        Months differ in length, so counting days could move a payment across the valuation date.
        """
        return self._mapped(entry_dates, years_by_months).zip_with(
            self._is_monthly(frame), self._since(entry_dates)
        )

    def _is_monthly(self, frame: pl.DataFrame) -> pl.Series:
        """Whether any of each policy's payments fall on one day of the month."""
        by_the_calendar = [
            payments
            for payments in frame["frequency"].unique().drop_nulls()
            if any(each in _BY_THE_CALENDAR for each in frequencies_in_use(self.product, payments))
        ]
        return frame["frequency"].is_in(by_the_calendar).fill_null(False)

    def _age(self) -> pl.Series:
        if "age" not in self.records and "birth_date" not in self.records:
            raise InputError(
                f'{self.records.place(self.records.cells.header_row)}: there is no column "age" or '
                '"birth_date". ' + how_to_supply("birth_date")
            )
        return self._one_of({"birth_date": self._since, "age": _unchanged})

    def _duration(self) -> pl.Series:
        """Years in the state. From a date it is counted in days, as a deferred period is."""

        def days(dates: pl.Series) -> pl.Series:
            return self._mapped(
                dates, lambda start, end: (end - start).days / PERIODS_A_YEAR["day"]
            )

        return self._one_of({"sickness_date": days, **_divided(DURATIONS)})

    def _state(self) -> pl.Series | pl.Expr:
        records, product = self.records, self.product
        if "state" in records:
            known = {plain(spelling): state for spelling, state in self.states.items()}
            return self._read(
                "state",
                lambda text: known.get(plain(text)),
                pl.String,
                "is not a state. "
                + suggest("", dict.fromkeys(self.states))
                + ' Or name it in the study: states = {{ "{cell}" = "..." }}.',
            )
        if "sickness_date" not in records or len(product.benefit_states) != 1:
            raise InputError(
                f'{records.place(records.cells.header_row)}: there is no column "state". Give its '
                'heading with columns = { state = "..." }; or, if every life is in one state, set '
                f'defaults = {{ state = "{product.entry_state}" }}.'
            )
        is_sick = records["sickness_date"].is_not_null()
        return (
            pl.when(is_sick)
            .then(pl.lit(product.benefit_states[0]))
            .otherwise(pl.lit(product.entry_state))
        )

    def _read(
        self, name: str, meaning: Callable[[str], object], kind: type[pl.DataType], fault: str
    ) -> pl.Series:
        """A column of text with few values, each of which is read once."""
        text = self.records[name]
        meanings = {cell: meaning(cell) for cell in text.unique().drop_nulls()}
        values = (
            text.replace_strict(meanings, default=None, return_dtype=kind)
            if meanings
            else text.cast(kind)
        )
        cells = pl.DataFrame({"row": self.records.frame["row"], "cell": text})
        unread = cells.filter(values.is_null() & text.is_not_null())
        if name in self.records.supplied and len(unread):
            cell = unread["cell"][0]
            self.problems.add(f'{self.records.supplied[name]}: "{cell}" {fault.format(cell=cell)}')
        else:
            self.report(unread, (name,), '"{cell}" ' + fault, is_sure=True)
        return values

    def _end_age(self, frame: pl.DataFrame) -> pl.Series:
        entry_age = frame["age"] - frame["elapsed"].fill_null(0.0)
        end_ages = self._one_of(
            {
                "end_age": _unchanged,
                "end_date": lambda dates: self._aligned(self._age_on(dates, frame), entry_age),
                "term": lambda terms: entry_age + terms,
            }
        )
        if not end_ages.has_nulls():
            return end_ages
        product = self.product
        if product.term is None:
            return end_ages.fill_null(product.end_age)
        return end_ages.fill_null((entry_age + product.term).clip(None, product.end_age))

    def _last_age(self) -> pl.Expr:
        """The product's `claims_end_age`, if a spell has begun within the cover or still can."""
        end_age, is_sick = pl.col("end_age"), pl.col("state").is_in(list(self.sick_states))
        if self.product.claims_end_age is None:
            return end_age
        onset = pl.col("age") - pl.col("duration").fill_null(0.0) * is_sick
        runs_on = pl.when(onset < end_age - 2 * INSTANT).then(self.product.claims_end_age)
        return pl.max_horizontal(end_age, runs_on)

    def _age_on(self, dates: pl.Series, frame: pl.DataFrame) -> pl.Series:
        is_monthly = self._is_monthly(frame)
        by_days = self._mapped(dates, lambda end, today: years_between(today, end))
        return frame["age"] + (-self._mapped(dates, years_by_months)).zip_with(is_monthly, by_days)

    def _aligned(self, end_ages: pl.Series, entry_age: pl.Series) -> pl.Series:
        """Ends by date, moved to any `at_years` or `claims_end_age` that they only just miss."""
        for time in {time for entry in self.product.cash_flows for time in entry.at_years}:
            is_short = (entry_age + time - end_ages).is_between(0, A_FEW_DAYS).fill_null(False)
            end_ages = (entry_age + time).zip_with(is_short, end_ages)
        if (last := self.product.claims_end_age) is None:
            return end_ages
        is_near = (end_ages < last + A_FEW_DAYS).fill_null(False)
        return end_ages.clip(None, last).zip_with(is_near, end_ages)

    def _or_product(self, column: pl.Series, default: Callable[[], float]) -> pl.Series:
        """The product is read only if it is needed, so lineage cites it only then."""
        return column.fill_null(default()) if column.has_nulls() else column

    def _number(self, name: str, default: Callable[[], float], scale: float = 1.0) -> pl.Series:
        return self._or_product(self._one_of({name: lambda column: column * scale}), default)

    def _amounts(self) -> dict[str, pl.Series]:
        if ("premium" in self.records) == (self.premium is not None):
            raise InputError(
                f"{self.records.place(self.records.cells.header_row)}: premiums must come from a "
                'column "premium" or from the study, and not from both. Give its heading with '
                'columns = { premium = "..." }, or set premium = 0 in the study. To use the '
                "study's in place of the file's, list the column in ignore."
            )
        a_year = {name: PERIODS_A_YEAR[period] for name, period in self.amounts_per.items()}
        premium = self._number("premium", lambda: self.premium or 0.0, a_year["premium"])
        credited = self._one_of({"valuation_premium": lambda column: column * a_year[column.name]})
        return {
            "benefit": self._number("benefit", lambda: self.product.benefit, a_year["benefit"]),
            "premium": premium,
            "credited": credited.fill_null(premium),
        }

    def _terms(self) -> dict[str, pl.Series]:
        product = self.product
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
            "deferred_weeks": self._or_product(weeks, lambda: product.deferred_weeks),
            "benefit_years": self._or_product(limits, lambda: product.benefit_years),
            "frequency": self._or_product(payments, lambda: product.payments),
            "escalation": self._number("escalation", lambda: product.escalation),
            **{name: self._expense(name) for name in EXPENSES},
        }

    def _expense(self, name: str) -> pl.Series:
        return self._number(f"expenses.{name}", lambda: getattr(self.product.expenses, name))


def frequencies_in_use(product: Product, payments: float | None) -> list[float | None]:
    """Those of the product's instalments, for a policy that has these `payments`."""
    others = [entry.payments for entry in product.cash_flows if entry.payments]
    return [product.premium_payments or payments, product.benefit_payments or payments, *others]


def has_counts(records: Records) -> bool:
    """Whether rows stand for numbers of policies. A study may use the name for a label instead."""
    return "count" in records and records.frame["count"].dtype.is_numeric()


def _unchanged(column: pl.Series) -> pl.Series:
    return column


def _divided(divisors: Mapping[str, float]) -> dict[str, Callable[[pl.Series], pl.Series]]:
    return dict.fromkeys(divisors, lambda column: column / divisors[column.name])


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
