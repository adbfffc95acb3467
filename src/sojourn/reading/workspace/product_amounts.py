"""Reads the amounts of a product that are formulas or tables."""

import re
from dataclasses import dataclass, field

from sojourn.model.errors import InputError, located, nearest
from sojourn.model.formula_parser import parse_formula
from sojourn.model.intensity import VARIABLES, FormulaIntensity, Intensity
from sojourn.model.product import AGE_COSTED, SIGNED_ACCOUNTS, CashFlowEntry, ProductEntry
from sojourn.model.rate_table import RateTable
from sojourn.model.schedules import UsersAmount
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.amount_tables import Use, read_amount_table
from sojourn.reading.rates.rate_entry import AmountTableEntry, SignedAmountTableEntry
from sojourn.reading.rates.rate_tables import RateTables
from sojourn.reading.workspace.product_keys import Written

_OF_A_STAY = re.compile(r"\b(duration|onset_age)\b")
_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|xlsx?|xlsm|ods|parquet|xml)", re.IGNORECASE)


def amount_paths(entry: ProductEntry) -> dict[str, KeyPath]:
    """The path of each formula and table, by its key in `Product.amounts`."""
    paths: dict[str, KeyPath] = {}
    if entry.premium_pattern not in (None, AGE_COSTED):
        paths["premium_pattern"] = ("premium_pattern",)
    for position, flow in enumerate(entry.cash_flows):
        if isinstance(flow.amount, str | dict):
            paths[f"cash_flows.{position}"] = ("cash_flows", position, "amount")
    return paths


@dataclass(frozen=True)
class AmountReader:
    """Reads each table once, however many products and cases take it."""

    rate_tables: RateTables
    _tables: dict[tuple[object, ...], RateTable] = field(default_factory=dict)

    def read(self, entry: ProductEntry, path: KeyPath, written: Written, key: str) -> UsersAmount:
        """The one at one of the `amount_paths`. `key` is its source, if it is a formula."""
        flow = entry.cash_flows[int(path[1])] if path[1:] else None
        value = flow.amount if flow else entry.premium_pattern
        is_signed = flow is not None and flow.account in SIGNED_ACCOUNTS
        values: Intensity
        if isinstance(value, str):
            with located(written.place):
                values = _formula(value, key, is_pattern=flow is None)
        else:
            values = self._table(value, written, flow, is_signed)
        return UsersAmount(values, written.place, is_signed)

    def _table(
        self, keys: object, written: Written, flow: CashFlowEntry | None, is_signed: bool
    ) -> RateTable:
        document, at = written.document, written.path
        use: Use = "other" if flow is None or flow.on else "on dates" if flow.at_years else "yearly"
        identity = document.owner, at, is_signed, use
        if identity not in self._tables:
            model = SignedAmountTableEntry if is_signed else AmountTableEntry
            entry = document.validate(model, keys, at)
            if flow is None:  # only a pattern's ratios count, so its scale is never in doubt
                entry = entry.model_copy(update={"scale": entry.scale})
            self._tables[identity] = read_amount_table(self.rate_tables, document, at, entry, use)
        return self._tables[identity]


def _formula(text: str, key: str, is_pattern: bool) -> FormulaIntensity:
    if clock := _OF_A_STAY.search(text):
        raise InputError(
            f'a product\'s formula is in age, time and year only, and cannot use "{clock[1]}". '
            "For the years since entry, write time. For the length of a claim, use benefit_steps "
            "or claim_escalation."
        )
    try:
        parse_formula(text, ["age", "time"])
    except InputError:
        if is_pattern and nearest(text, [AGE_COSTED]):
            raise InputError(f'"{text}" is no formula. Did you mean "{AGE_COSTED}"?') from None
        if _FILE_NAME.fullmatch(text):
            raise InputError(f'"{text}" is no formula. Write {{ table = "{text}" }}.') from None
        raise
    # With all the clocks, `age - time` is exactly the age at entry.
    return FormulaIntensity(parse_formula(text, VARIABLES), {}, frozenset([key]))
