"""Reads the amounts of a product that are formulas or tables."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sojourn.model.anniversaries import YearlyRenewable
from sojourn.model.errors import InputError, located, nearest, suggest
from sojourn.model.factors import ByFactors, Labels
from sojourn.model.formula_parser import parse_formula
from sojourn.model.intensity import VARIABLES, FormulaIntensity, Intensity
from sojourn.model.product import (
    AGE_COSTED,
    ORIGINAL_TERMS,
    RISK_PREMIUMS,
    SIGNED_ACCOUNTS,
    ProductEntry,
)
from sojourn.model.schedules import UsersAmount
from sojourn.reading.formats.documents import dotted
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.amount_tables import Use, amount_table, doubts
from sojourn.reading.rates.rate_tables import RateTables
from sojourn.reading.rates.table_sets import TableSet
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.factor_entries import FactorAmountEntry, SignedAmountEntry
from sojourn.reading.workspace.factor_tables import FactorTables
from sojourn.reading.workspace.product_keys import Written

_OF_A_STAY = re.compile(r"\b(duration|onset_age)\b")
_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|xlsx?|xlsm|ods|parquet|xml)", re.IGNORECASE)


def amount_paths(entry: ProductEntry) -> dict[str, KeyPath]:
    """The path of each formula and table, by its key in `Product.amounts`."""
    paths: dict[str, KeyPath] = {}
    if entry.premium_pattern not in (None, AGE_COSTED):
        paths["premium_pattern"] = ("premium_pattern",)
    treaty = entry.reinsurance
    if isinstance(treaty.risk_premiums, str | dict) and not treaty.is_on_original_terms:
        paths[RISK_PREMIUMS] = ("reinsurance", RISK_PREMIUMS)
    for position, flow in enumerate(entry.cash_flows):
        if isinstance(flow.amount, str | dict):
            paths[f"cash_flows.{position}"] = ("cash_flows", position, "amount")
    return paths


class _Given(NamedTuple):
    """A formula or a table as it was written, and what it is for."""

    value: Any
    use: Use
    is_signed: bool = False
    word: str = ""  # that its key takes instead


def _given(entry: ProductEntry, path: KeyPath) -> _Given:
    if path[0] == "premium_pattern":
        return _Given(entry.premium_pattern, "other", word=AGE_COSTED)
    if path[0] == "reinsurance":
        return _Given(entry.reinsurance.risk_premiums, "risk premiums", word=ORIGINAL_TERMS)
    flow = entry.cash_flows[int(path[1])]
    use: Use = "other" if flow.on else "on dates" if flow.at_years else "yearly"
    return _Given(flow.amount, use, flow.account in SIGNED_ACCOUNTS)


@dataclass(frozen=True)
class AmountReader:
    """Reads each table once, however many products and cases take it."""

    rate_tables: RateTables
    _tables: dict[tuple[object, ...], Intensity] = field(default_factory=dict)

    def read(
        self,
        entry: ProductEntry,
        path: KeyPath,
        written: Written,
        key: str = "",
        factors: Declared | None = None,
    ) -> UsersAmount | None:
        """The one at one of the `amount_paths`. `key` is its source, if it is a formula.

        Only a basis knows the `factors`. Without them, a table that has `by` gives None.
        """
        given = _given(entry, path)
        values: Intensity | None
        if isinstance(given.value, str):
            with located(written.place):
                values = _formula(given.value, key, given.word)
        elif (values := self._table(given, written, factors)) is None:
            return None
        if given.use == "risk premiums":
            values = YearlyRenewable(values)
        return UsersAmount(values, written.place, given.is_signed)

    def _table(self, given: _Given, written: Written, factors: Declared | None) -> Intensity | None:
        document, at = written.document, written.path
        model = SignedAmountEntry if given.is_signed else FactorAmountEntry
        entry = document.validate(model, given.value, at)
        if entry.by and factors is None:
            return None
        declared = factors or {}
        labels = (tuple(declared.get(name, ())) for name in entry.by)
        identity = document.owner, at, given.is_signed, given.use, *labels
        if identity not in self._tables:
            if given.word == AGE_COSTED:  # only its ratios count, so its scale is never in doubt
                entry = entry.model_copy(update={"scale": entry.scale})
            self._tables[identity] = self._read_table(entry, written, given.use, declared)
        return self._tables[identity]

    def _read_table(
        self, entry: FactorAmountEntry, written: Written, use: Use, factors: Declared
    ) -> Intensity:
        (document, at, *_), inputs = written, self.rate_tables.inputs
        if entry.by:
            _check_by(entry, written, factors)
            reader = FactorTables(
                self.rate_tables, document, at, dotted(at), factors, entry.by, are_rates=False
            )
            cells = reader.read(entry.model_copy(update={"by": {}}))
        else:
            named = self.rate_tables.read(document, at, entry, dotted(at), are_rates=False)
            cells = TableSet({(): named})
        tables: dict[Labels, Intensity] = {
            labels: amount_table(inputs, document, at, named, use)
            for labels, named in cells.tables.items()
        }
        if not entry.is_scaled:  # one key settles every combination
            each = (doubts(named.printed, use) for named in cells.tables.values())
            inputs.warn(*next(filter(None, each), ()))
        if not entry.by:
            return tables[()]
        return ByFactors(cells.by, tables, cells.place, cells.source, cells.faults)


def _check_by(entry: FactorAmountEntry, written: Written, factors: Declared) -> None:
    if problems := [
        f'{written.within("by").place}: "{name}" is not a factor of the basis that this product '
        f"is used with. {suggest(name, factors) + ' Or list' if factors else 'List'} its labels "
        "under the basis's [factors]."
        for name in entry.by
        if name not in factors
    ]:
        raise InputError(*problems)


def _formula(text: str, key: str, word: str) -> FormulaIntensity:
    if clock := _OF_A_STAY.search(text):
        raise InputError(
            f'a product\'s formula is in age, time and year only, and cannot use "{clock[1]}". '
            "For the years since entry, write time. For the length of a claim, use benefit_steps "
            "or claim_escalation."
        )
    try:
        parse_formula(text, ["age", "time"])
    except InputError:
        if word and nearest(text, [word]):
            raise InputError(f'"{text}" is no formula. Did you mean "{word}"?') from None
        if _FILE_NAME.fullmatch(text):
            raise InputError(f'"{text}" is no formula. Write {{ table = "{text}" }}.') from None
        raise
    # With all the clocks, `age - time` is exactly the age at entry.
    return FormulaIntensity(parse_formula(text, VARIABLES), {}, frozenset([key]))
