"""Turns the records of an in-force file into each policy's age, state and terms."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from math import inf

import polars as pl

from sojourn.model.errors import InputError, Problems, nearest, suggest
from sojourn.model.product import FREQUENCIES, Product
from sojourn.model.units import INSTANT, PERIODS_A_YEAR
from sojourn.reading.axes import years
from sojourn.reading.names import plain
from sojourn.reading.numbers import NumberStyle
from sojourn.reading.policy_columns import EXPENSES, FIXED_KEYS, POLICY_COLUMNS
from sojourn.reading.record_cells import squeezed
from sojourn.reading.records import Records

ONSETS = ("sickness_date", "duration")

_NO_LIMIT = ("inf", "infinity", "none", "unlimited", "no limit", "life")
_POINT = NumberStyle(frozenset(["."]))
_AGE, _DURATION, _ELAPSED = pl.col("age"), pl.col("duration"), pl.col("elapsed")


def years_between(start: date, end: date) -> float:
    """Whole years at each anniversary of `start`, and in between, in proportion to the days."""

    def anniversary(year: int) -> date:
        with suppress(ValueError):
            return start.replace(year=year)
        return date(year, 3, 1)  # of a 29 February

    year = min(end.year, date.max.year - 1)
    year -= anniversary(year) > end
    last, following = anniversary(year), anniversary(year + 1)
    return year - start.year + (end - last) / (following - last)


def unread_headings(records: Records) -> list[str]:
    """Warnings of columns that look as if they were meant to be read."""
    unread = {each.name: squeezed(each.name) for each in POLICY_COLUMNS if each.name not in records}
    found = []
    for position, heading in enumerate(records.cells.header):
        own, place = squeezed(heading), records.cells.place(column=position)
        if position in records.positions.values():
            continue
        if own in map(squeezed, FIXED_KEYS):
            raise InputError(
                f"{place}: this cannot differ between policies. Use a study for each product."
            )
        likely = [name for name, short in unread.items() if len(short) > 5 and own[:5] == short[:5]]
        if name := nearest(heading, likely):
            found.append(
                f'{place}: this is not read. If it means {name}, add columns = {{ "{name}" = '
                f'"{heading}" }}. If not, rename it.'
            )
    return found


@dataclass
class PolicyReader:
    """Faults are added to `problems`, each with its row. Values that they spoil are null."""

    records: Records
    product: Product
    today: date | None
    states: Mapping[str, str]  # for each spelling in the file
    amounts_per: str
    premium: float | None  # for a file that has none
    problems: Problems = field(default_factory=Problems)

    def policies(self) -> pl.DataFrame:
        records = self.records
        frame = pl.DataFrame([records.frame["row"], records["policy_id"]])
        frame = frame.with_columns(age=self._age(), state=self._state(), duration=self._duration())
        entry_age = self._one_of(
            {"entry_age": lambda x: x, "entry_date": lambda x: frame["age"] - self._since(x)}
        )
        frame = frame.with_columns(elapsed=frame["age"] - entry_age)
        frame = frame.with_columns(end_age=self._end_age(frame), **self._amounts(), **self._terms())
        self._check(frame)
        return frame

    def report(self, bad: pl.DataFrame, names: tuple[str, ...], fault: str) -> None:
        """At the first of these columns that the file has.

        A row with a bad cell has been reported already, and what follows from it would mislead.
        """
        bad = bad.filter(~pl.col("row").is_in(self.records.spoilt.implode()))
        column = next(
            (self.records.positions[name] for name in names if name in self.records), None
        )
        self.problems.add(*self.records.cells.faults(bad, column, fault))

    def _one_of(self, ways: Mapping[str, Callable[[pl.Series], pl.Series]]) -> pl.Series:
        """A number that the file may give in any of several columns, but only once in a row."""
        rows = self.records.frame.select("row")
        given = {
            name: way(self.records[name]) for name, way in ways.items() if name in self.records
        }
        if len(given) > 1:
            values = [pl.lit(each) for each in given.values()]
            apart = pl.max_horizontal(values) - pl.min_horizontal(values) > 0.01
            fault = f"{' and '.join(given)} disagree. Leave one empty, or rename its column."
            self.report(rows.filter(apart), tuple(given), fault)
        blank = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True)
        return pl.select(pl.coalesce(*given.values(), blank)).to_series()

    def _mapped(self, dates: pl.Series, length: Callable[[date, date], float]) -> pl.Series:
        if self.today is None:
            raise InputError(
                f"{self.records.place(name=dates.name)}: dates need a valuation date. Add one to "
                "the study, without quotes: valuation_date = 2026-12-31."
            )
        lengths = {each: length(each, self.today) for each in dates.unique().drop_nulls()}
        return (
            dates.replace_strict(lengths, default=None, return_dtype=pl.Float64)
            if lengths
            else dates.cast(pl.Float64)
        )

    def _since(self, dates: pl.Series) -> pl.Series:
        return self._mapped(dates, years_between)

    def _age(self) -> pl.Series:
        if "age" not in self.records and "birth_date" not in self.records:
            raise InputError(
                f'{self.records.place(self.records.cells.header_row)}: there is no column "age" or '
                '"birth_date". Give its heading with columns = { birth_date = "..." }.'
            )
        return self._one_of({"birth_date": self._since, "age": lambda x: x})

    def _duration(self) -> pl.Series:
        """In days, as a deferred period is."""

        def days(dates: pl.Series) -> pl.Series:
            return self._mapped(
                dates, lambda start, end: (end - start).days / PERIODS_A_YEAR["day"]
            )

        return self._one_of({"sickness_date": days, "duration": lambda x: x})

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
                f'{records.place(records.cells.header_row)}: there is no column "state". Add one, '
                'or give its heading with columns = { state = "..." }.'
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
        meanings = {each: meaning(each) for each in text.unique().drop_nulls()}
        found = (
            text.replace_strict(meanings, default=None, return_dtype=kind)
            if meanings
            else text.cast(kind)
        )
        cells = pl.DataFrame({"row": self.records.frame["row"], "cell": text})
        self.report(
            cells.filter(found.is_null() & text.is_not_null()), (name,), '"{cell}" ' + fault
        )
        return found

    def _end_age(self, frame: pl.DataFrame) -> pl.Series:
        entry_age = frame["age"] - frame["elapsed"].fill_null(0.0)
        own = self._one_of(
            {
                "end_age": lambda x: x,
                "end_date": lambda x: self._age_on(x, frame["age"]),
                "term": lambda x: entry_age + x,
            }
        )
        if not own.has_nulls():
            return own
        product = self.product
        return own.fill_null(
            entry_age + (product.term or 0.0) if product.end_age is None else product.end_age
        )

    def _age_on(self, dates: pl.Series, age: pl.Series) -> pl.Series:
        return age + self._mapped(dates, lambda end, today: years_between(today, end))

    def _or_product(self, own: pl.Series, default: Callable[[], float]) -> pl.Series:
        """The product is read only if it is needed, so lineage cites it only then."""
        return own.fill_null(default()) if own.has_nulls() else own

    def _number(self, name: str, default: Callable[[], float], scale: float = 1.0) -> pl.Series:
        return self._or_product(self._one_of({name: lambda x: x * scale}), default)

    def _amounts(self) -> dict[str, pl.Series]:
        if ("premium" in self.records) == (self.premium is not None):
            raise InputError(
                f"{self.records.place(self.records.cells.header_row)}: premiums must come from a "
                'column "premium" or from the study, and not from both. Give its heading with '
                'columns = { premium = "..." }, or set premium = 0 in the study.'
            )
        a_year = PERIODS_A_YEAR[self.amounts_per]
        premium = self._number("premium", lambda: self.premium or 0.0, a_year)
        return {
            "benefit": self._number("benefit", lambda: self.product.benefit, a_year),
            "premium": premium,
            "credited": self._one_of({"valuation_premium": lambda x: x * a_year}).fill_null(
                premium
            ),
        }

    def _terms(self) -> dict[str, pl.Series]:
        product = self.product
        weeks = self._one_of({"deferred_weeks": lambda x: x, "deferred_days": lambda x: x / 7})
        limit = 'is not a limit. Give years, a length such as "24 months", or "inf".'
        frequency = f"is not a frequency. Give 1 to 366 a year, or one of {', '.join(FREQUENCIES)}."
        limits = self._one_of(
            {"benefit_years": lambda x: self._read(x.name, _limit, pl.Float64, limit)}
        )
        payments = self._one_of(
            {"payments": lambda x: self._read(x.name, _frequency, pl.Float64, frequency)}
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

    def _check(self, frame: pl.DataFrame) -> None:
        is_sick = pl.col("state").is_in(self.product.benefit_states)
        ages, entries = ("birth_date", "age"), ("entry_date", "entry_age")
        slack = 0.006  # two days: durations and ages count leap years differently
        rules: list[tuple[pl.Expr, tuple[str, ...], str]] = [
            (_AGE.is_null(), ages, "this has no value. Give it one."),
            (_AGE < 0, ages, "this is after the valuation date. Check both."),
            (
                pl.col("end_age") + INSTANT < _AGE,
                ages,
                "age {age:.6g} is past the end of cover, at {end_age:.6g}. Remove the policy, or "
                "mend its end.",
            ),
            (
                pl.col("end_age") > 150,
                ("end_date", "term"),
                "cover ends at age {end_age:.4g}. Give an end by 150.",
            ),
            (_ELAPSED < -INSTANT, entries, "entry is after the valuation date. Check both."),
            (_ELAPSED > _AGE, entries, "entry is before birth. Check both dates."),
            (_DURATION < 0, ONSETS, "this is after the valuation date. Check both."),
            (
                _DURATION > _AGE,
                ONSETS,
                "{duration:.4g} years is longer than the life, aged {age:.4g}. Give years.",
            ),
            (
                is_sick & (_ELAPSED + slack < _DURATION),
                ONSETS,
                "the sickness began {duration:.4g} years ago, before entry {elapsed:.4g} years "
                "ago. Check both.",
            ),
        ]
        if "state" in self.records:
            rules.append(
                (
                    pl.lit(self.records["state"].is_null()),
                    ("state",),
                    "this has no value. Give it one.",
                )
            )
        if "sickness_date" in self.records:
            is_dated = pl.lit(self.records["sickness_date"].is_not_null())
            rules.append(
                (
                    is_dated & ~is_sick,
                    ONSETS,
                    "the life is {state}, yet has a date of falling sick. Empty it, or mend the "
                    "state.",
                )
            )
        if any(name in self.records for name in entries):
            rules.append(
                (
                    _ELAPSED.is_null() & _AGE.is_not_null(),
                    entries,
                    "this has no value. Give it one.",
                )
            )
        for is_bad, names, fault in rules:
            self.report(frame.filter(is_bad), names, fault)


def _limit(text: str) -> float | None:
    with suppress(InputError):
        return (
            inf
            if plain(text) in _NO_LIMIT
            else years(text.replace(",", "."), _POINT, "year") or None
        )
    return None


def _frequency(text: str) -> float | None:
    with suppress(ValueError):
        times = float(text.replace(",", "."))
        return times if 1 <= times <= 366 or times == inf else None
    return FREQUENCIES.get(plain(text))
