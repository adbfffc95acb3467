"""The further columns of an in-force file that a product's cash flows are `per`."""

from collections.abc import Mapping

import polars as pl

from sojourn.model.cash_flows import BENEFIT, PREMIUM
from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import recording
from sojourn.model.product import CashFlowEntry, Product
from sojourn.reading.cells.names import squeezed
from sojourn.reading.records.policy_columns import POLICY_COLUMNS, money_column
from sojourn.reading.records.policy_products import PolicyProducts
from sojourn.reading.records.policy_schemas import amount_schema
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import toml_key

PER = "per "  # starts the name of each in a frame of policies


def entries_by_column(product: Product) -> dict[str, list[CashFlowEntry]]:
    by_column: dict[str, list[CashFlowEntry]] = {}
    for entry in product.cash_flows:
        if entry.per not in (1, BENEFIT, PREMIUM):
            by_column.setdefault(str(entry.per), []).append(entry)
    return by_column


def amount_columns(product: Product, place: str) -> list[RecordColumn]:
    """`place` is where the study names the product."""
    names = (name for column in POLICY_COLUMNS for name in (column.name, *column.also))
    taken = {"row", "basis", "status", *map(squeezed, names)}
    for name, (entry, *_) in entries_by_column(product).items():
        if squeezed(name) in taken:
            raise InputError(
                f'{place}: its cash flow "{entry.name}" is per "{name}", which has a meaning of '
                'its own in a policy file. Write per = "amount", say, and give the column\'s '
                'heading with columns = { amount = "..." }.'
            )
    return [money_column(name) for name in entries_by_column(product)]


def yearly_columns(product: Product) -> list[str]:
    """Those that are an amount a year, and not a sum."""
    entries = entries_by_column(product).items()
    return [name for name, own in entries if any(e.states and not e.at_years for e in own)]


def amounts(
    records: Records, products: PolicyProducts, problems: Problems
) -> Mapping[str, pl.Expr]:
    """Each such column, with the product's `default` wherever the file has none.

    It is 0 for a policy whose own product has no use for it.
    """
    with recording():
        names = dict.fromkeys(name for product in products for name in entries_by_column(product))
    return {PER + name: _amount(records, products, name, problems) for name in names}


def _amount(records: Records, products: PolicyProducts, name: str, problems: Problems) -> pl.Expr:
    def default(product: Product) -> float | None:
        entries = entries_by_column(product).get(name, [])
        stated = (entry.default for entry in entries if entry.default is not None)
        return next(stated, None) if entries else 0.0

    values = products.each(default)
    if name in records:
        is_used = products.each(lambda product: name in entries_by_column(product), pl.Boolean)
        values = pl.when(is_used).then(pl.lit(records[name]).fill_null(values)).otherwise(0.0)
    with recording():
        lacking = next((product for product in products if default(product) is None), None)
        if lacking is None:
            return values
        needed = f'the cash flow "{entries_by_column(lacking)[name][0].name}" is per "{name}"'
    if name in records:
        frame = records.frame.select("row", amount=values)
        problems.add(*records.faults(amount_schema(name, needed), frame))
    else:
        problems.add(
            f"{records.place(records.cells.header_row)}: {needed}, but there is no such "
            f'column. Give its heading with columns = {{ {toml_key(name)} = "..." }}, or give '
            "the cash flow a default."
        )
    return values
