"""Chooses each policy's product as its file is read, and warns of what that product then lacks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from sojourn.model.errors import InputError
from sojourn.reading.records.policy_choices import Where, chosen
from sojourn.reading.records.policy_warnings import entry_warnings, frequency_warnings
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import how_to_supply
from sojourn.reading.workspace.product_columns import OwnKeys, own_keys, with_own_keys
from sojourn.reading.workspace.references import NamedProduct


def products_chosen(
    records: Records,
    choices: Sequence[tuple[str, Where]],
    key_columns: Sequence[str],
    products: Mapping[str, NamedProduct],
) -> OwnKeys:
    """A policy that matches nothing is at fault, and has the first so that its row can be read.

    Only the file's own cells can choose, since a policy's other terms come from its product.
    """
    keys = {name: each.keys for name, each in products.items()}
    if not choices:
        return own_keys(records, key_columns, keys, None)
    names = dict.fromkeys(name for _, where in choices for name in where)
    for name in (name for name in names if name not in records):
        raise InputError(f'{records.place()}: there is no column "{name}". {how_to_supply(name)}')
    columns = {name: [records.frame[name]] for name in names}
    taken, unmatched = chosen(choices, columns, records.frame["row"])
    own = own_keys(records, key_columns, keys, taken.fill_null(choices[0][0]))
    own.spoilt.append(unmatched["row"])
    if any(records.frame[name].dtype.is_numeric() for name in names):
        unmatched = unmatched.filter(~pl.col("row").is_in(records.spoilt.implode()))
    fault = "no product is for {values}. Mend the row, or add to `products` in the study."
    own.faults += records.cells.faults(unmatched, None, fault)
    return own


def product_warnings(
    records: Records, own: OwnKeys, products: Mapping[str, NamedProduct]
) -> Iterator[str]:
    """Each product is judged by its own policies."""
    in_use = {v.name: with_own_keys(products[v.product].product, v.keys) for v in own.variants}
    if "entry_age" not in records and "entry_date" not in records:
        for name, product in in_use.items():
            frame = records.frame if own.names is None else records.frame.filter(own.names == name)
            yield from entry_warnings(replace(records, frame=frame), product)
    yield from frequency_warnings(records, in_use.values())
