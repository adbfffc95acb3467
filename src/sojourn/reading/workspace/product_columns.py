"""Columns of an in-force file that give a policy its own value of one of the product's keys.

The policies of one product that agree in all of these have one `ProductVariant` of it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.model.product import Product, ProductEntry
from sojourn.model.product_stand_in import with_keys
from sojourn.reading.cells.names import plain
from sojourn.reading.formats.documents import exact
from sojourn.reading.records.distinct_rows import as_labels, distinct_rows
from sojourn.reading.records.policy_columns import PRODUCT_COLUMNS
from sojourn.reading.records.policy_file import payments_a_year
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import toml_key
from sojourn.reading.tables.unread_columns import quoted_name
from sojourn.reading.workspace.product_checks import contradictions
from sojourn.reading.workspace.product_keys import ProductKeys, Written

_TRUTHS = dict.fromkeys(("true", "yes", "y", "t", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "f", "0"), False)
# Each gives None for text that it does not know, which is then refused as the product's would be.
_MEANINGS: dict[str, Callable[[str], object]] = {
    "premium_payments": payments_a_year,
    "benefit_payments": payments_a_year,
    "benefit_timing": lambda text: plain(text).replace("arrears", "arrear"),
    "back_pay": lambda text: _TRUTHS.get(plain(text)),
}
_NEEDING_ENTRY = ("premium_years", "commission.renewal", "commission.clawback_months")
_ENOUGH = limits.PRODUCTS.most + 1  # values of a column, to show that there are too many
_FAULTS = {"which": pl.UInt32, "fault": pl.String}
_TOO_MANY = f"The file would have over {limits.PRODUCTS}."


def with_own_keys(product: Product, keys: Mapping[str, Any]) -> Product:
    """A stand-in with other values for some dotted keys. Lineage cites only what it passes on."""
    changes: dict[str, Any] = {}
    for key, value in keys.items():
        name, _, inner = key.partition(".")
        if inner:
            table = changes[name] if name in changes else getattr(product, name)
            changes[name] = table.model_copy(update={inner: value})
        else:
            changes[name] = value
    return with_keys(product, **changes) if changes else product


class ProductVariant(NamedTuple):
    product: str
    keys: Mapping[str, Any]  # by their dotted names

    @property
    def name(self) -> str:
        changes = (f"{key}={exact(value)}".replace("'", "") for key, value in self.keys.items())
        return f"{self.product} ({', '.join(changes)})" if self.keys else self.product


@dataclass
class OwnKeys:
    """Which variant each policy has."""

    variants: list[ProductVariant] = field(default_factory=list)
    names: pl.Series | None = None  # each policy's, as an Enum; None if there is only one
    columns: list[str] = field(default_factory=list)  # those that are used
    faults: list[str] = field(default_factory=list)
    spoilt: list[pl.Series] = field(default_factory=list)  # the rows that have those
    warnings: list[str] = field(default_factory=list)


def own_keys(
    records: Records,
    names: Sequence[str],
    products: Mapping[str, ProductKeys],
    chosen: pl.Series | None,
) -> OwnKeys:
    """From the columns `names`. `chosen` has each policy's product, unless there is only one."""
    own, rows, refused = OwnKeys(), records.frame["row"], set[tuple[str, str, object]]()
    choice = [] if chosen is None else [chosen]

    def product_at(position: int) -> str:
        return next(iter(products)) if chosen is None else str(chosen[position])

    for name in names:
        cells = records.frame[name]
        if cells.null_count() == len(cells):
            continue
        distinct = distinct_rows([cells, *choice], len(rows))
        values = [(product_at(at), cells[at]) for at in distinct.firsts[:_ENOUGH].tolist()]
        faults = [
            (which, fault)
            for which, (product, cell) in enumerate(values)
            for fault in _faults(products[product], name, cell)
        ]
        if not _is_confirmed(records, name) and (
            doubt := _doubt(records, name, len(values), [fault for _, fault in faults])
        ):
            own.warnings.append(_passed_over(records, name, doubt))
            continue
        own.columns.append(name)
        own.warnings += records.unconfirmed(name, f"this is taken as each policy's own {name}.")
        refused.update((name, *values[which]) for which, _ in faults)
        bad = distinct.rows_of(pl.DataFrame(faults, _FAULTS, orient="row"), rows)
        own.spoilt.append(bad["row"])
        own.faults += _placed(records, name, bad)
    distinct = distinct_rows([*choice, *records.frame.select(own.columns)], len(rows))
    if own.columns and len(distinct.firsts) > limits.PRODUCTS.most:
        if doubtful := [name for name in own.columns if not _is_confirmed(records, name)]:
            own = own_keys(records, [n for n in names if n not in doubtful], products, chosen)
            own.warnings += [_passed_over(records, name, _TOO_MANY) for name in doubtful]
            return own
        raise limits.PRODUCTS.exceeded(f"{records.place()}, {' and '.join(own.columns)}")
    variants = []
    for at in distinct.firsts.tolist():
        product, cells_at = product_at(at), {name: records.frame[name][at] for name in own.columns}
        keys = {
            name: own_value(name, cell)
            for name, cell in cells_at.items()
            if cell is not None and (name, product, cell) not in refused
        }
        variants.append(ProductVariant(product, keys))
    own.variants = list({variant.name: variant for variant in variants}.values())
    if len(own.variants) > 1:
        own.names = distinct.spread(as_labels([variant.name for variant in variants]))
    return own


def own_value(name: str, cell: Any) -> Any:
    """A cell of the column `name`, as the product's key would be written."""
    meant = _MEANINGS[name](cell) if name in _MEANINGS else None
    return cell if meant is None else meant


def _faults(keys: ProductKeys, name: str, cell: object) -> list[str]:
    """Those that the product's file would have with this value, without their places."""
    if cell is None:
        return []
    document = keys.find().document
    changed = keys.with_value(tuple(name.split(".")), own_value(name, cell), Written(document, ()))
    try:
        entry = document.validate(ProductEntry, changed.data, places={(): ""})
    except InputError as error:
        return [problem.removeprefix(": ") for problem in error.problems]
    return [fault for _, fault in contradictions(entry)]


def _placed(records: Records, name: str, bad: pl.DataFrame) -> list[str]:
    if name in records.supplied:
        return [f"{records.supplied[name]}: {fault}" for fault in bad["fault"].unique().sort()]
    return records.cells.faults(bad, records.positions[name], "{fault}")


def _is_confirmed(records: Records, name: str) -> bool:
    entry = records.entry
    return name in {*entry.columns, *entry.defaults, *entry.codes, *entry.scale}


def _doubt(records: Records, name: str, count: int, faults: Sequence[str]) -> str:
    """Why a column that is known only by its heading would be refused, if it would."""
    if count >= _ENOUGH:
        return _TOO_MANY
    if faults:
        return "Not every cell would do for that."
    if name in _NEEDING_ENTRY and "entry_date" not in records and "entry_age" not in records:
        return "That needs a column entry_date or entry_age."
    return ""


def _passed_over(records: Records, name: str, doubt: str) -> str:
    key, heading = toml_key(name), quoted_name(records.cells, records.positions[name])
    return (
        f"{records.place(name=name)}: this is not read as {name}. {doubt} If it does mean that, "
        f'set columns = {{ {key} = {heading} }}. If not, add {key} = "" to columns, and list it in '
        "ignore."
    )


def label_warnings(records: Records, labels: Sequence[str]) -> Iterator[str]:
    """For each of a study's `labels` that has the name of a product's key."""
    for name in (each.name for each in PRODUCT_COLUMNS if each.name in labels):
        if name in records.positions:
            heading = quoted_name(records.cells, records.positions[name])
            yield (
                f"{records.place(name=name)}: the study uses this as a label, so every policy has "
                f"its product's {name}. Call the label something else in the study, with columns "
                f"= {{ label = {heading} }}; and add {toml_key(name)} = {heading} if it is both."
            )
