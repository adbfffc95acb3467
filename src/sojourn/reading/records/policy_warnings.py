"""What is assumed of an in-force file that says too little, where that changes a reserve."""

from collections.abc import Iterable
from math import inf

import polars as pl

from sojourn.model.product import RISK_PREMIUMS, Product
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS
from sojourn.reading.records.policy_file import (
    frequencies_in_use,
    has_counts,
    has_entry,
    payments_a_year,
)
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.unread_columns import quoted_name


def count_warnings(records: Records) -> list[str]:
    """A heading cannot show whether a model point's amounts are each policy's, or their total."""
    if has_counts(records):
        if not (records.frame["count"] != 1).any():
            return []
        meaning = (
            "each row is taken to stand for this many policies, and each of those to have the "
            "row's whole benefit and premium."
        )
        return records.unconfirmed("count", meaning)
    if "count" not in records.positions:
        return []
    heading = quoted_name(records.cells, records.positions["count"])
    return [
        f"{records.place(name='count')}: the study uses this as a label, so each row is one "
        'policy. To keep "count" for a number of policies, call the label something else in the '
        f"study, with columns = {{ label = {heading} }}."
    ]


def frequency_warnings(records: Records, products: Iterable[Product]) -> list[str]:
    is_used = (None in (each.premium_payments, each.benefit_payments) for each in products)
    if "payments" not in records or any(is_used):
        return []
    return [
        f"{records.place(name='payments')}: this changes nothing, since the product's "
        "premium_payments and benefit_payments come before it. Remove one of those, or list the "
        "column in ignore."
    ]


def entry_warnings(records: Records, product: Product) -> list[str]:
    """With no date of entry, terms start today, and so does the policy year."""
    if has_entry(records):
        return []
    opening = f"{records.place()}: no column says when cover began, so"
    remedy = 'Give the heading of an entry_date or an entry_age: columns = { entry_date = "..." }'
    warnings = []
    if _any_term_is_used(records, product):
        warning = (
            f"{opening} each whole term is taken to start today. {remedy}; or give an end_age."
        )
        warnings += records.doubts("terms start today", warning)
    if timed := _timed_by_entry(records, product):
        warning = (
            f"{opening} today is taken as every policy's anniversary. That sets the dates of its "
            f"{' and '.join(timed)}. {remedy}."
        )
        warnings += records.doubts("anniversary today", warning)
    return warnings


def _any_term_is_used(records: Records, product: Product) -> bool:
    ends = [pl.col(name).is_null() for name in ("end_age", "end_date") if name in records]
    has_term = _or_product(records, "term", product.term).is_not_null()
    return _in_any_row(records, pl.all_horizontal(has_term, *ends))


def _timed_by_entry(records: Records, product: Product) -> list[str]:
    """What the policies have that rises, or falls due, at set times after entry."""
    expenses = {
        name: _or_product(records, f"expenses.{name}", getattr(product.expenses, name)) != 0
        for name in (*EXPENSE_AMOUNTS, "inflation")
    }
    is_inflated = expenses.pop("inflation") & pl.any_horizontal(*expenses.values())
    frequencies = records.frame["payments"].unique() if "payments" in records else [None]
    is_timed = {
        "escalation": _in_any_row(
            records, _or_product(records, "escalation", product.escalation) != 0
        )
        or bool(product.premium_escalation),
        "expense inflation": _in_any_row(records, is_inflated),
        "risk premiums": product.reinsurance.can_cede and RISK_PREMIUMS in product.amounts,
        "payments": any(
            frequency != inf
            for text in frequencies
            for frequency in frequencies_in_use(
                product, product.payments if text is None else payments_a_year(text)
            )
        ),
    }
    return [name for name in is_timed if is_timed[name]]


def _or_product(records: Records, name: str, default: float | None) -> pl.Expr:
    stated = pl.lit(default, pl.Float64)
    return pl.col(name).fill_null(stated) if name in records else stated


def _in_any_row(records: Records, condition: pl.Expr) -> bool:
    return bool(records.frame.select(condition.any()).item())
