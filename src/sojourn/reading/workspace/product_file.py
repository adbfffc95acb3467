"""Reads products/*.toml, with the source and the place of each value."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sojourn.model.errors import InputError, Problems
from sojourn.model.formula_parser import canonical
from sojourn.model.lineage import Origins
from sojourn.model.product import Product, ProductEntry
from sojourn.model.schedules import UsersAmount
from sojourn.reading.formats.documents import Document, leaves
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.product_amounts import AmountReader, amount_paths
from sojourn.reading.workspace.product_checks import contradictions
from sojourn.reading.workspace.product_keys import ENDS, ProductKeys, Written

# The terms of a plain policy. Lineage cites their defaults, and any other key only if it is given.
PLAIN_KEYS = (
    *("entry_state", "end_age", "term", "benefit", "benefit_states"),
    *("premium_states", "deferred_weeks", "benefit_years", "payments", "escalation", "lump_sums"),
    *("expenses.initial", "expenses.renewal", "expenses.inflation"),
    *("expenses.claim_inception", "expenses.claim_renewal"),
)
_PLAIN_FIELDS = {key.split(".")[0] for key in PLAIN_KEYS}


@dataclass(frozen=True)
class ProductFile:
    keys: ProductKeys
    product: Product
    origins: Origins  # but for the cells of its tables, which note their own use
    places: Mapping[str, str]  # by key; or by path, as "cash_flows.0.on", for a part that is given


@dataclass(frozen=True)
class ProductReader:
    inputs: Inputs
    amounts: AmountReader

    def read(self, document: Document, find: Callable[[str, str], ProductFile]) -> ProductFile:
        """`find` takes the name of another product, and the place that names it."""
        name = document.data.get("based_on")
        if name is None:
            keys = ProductKeys.of(document)
        elif name and isinstance(name, str):
            keys = self._based_on(find(name, document.place("based_on")).keys, document)
        else:
            raise InputError(f"{document.place('based_on')}: give one product's name, in quotes.")
        return self.completed(keys, document.validate(ProductEntry, keys.data))

    def _based_on(self, parent: ProductKeys, document: Document) -> ProductKeys:
        own = document.data
        keys = parent.inherited(self.inputs.add(document.source(("based_on",), own["based_on"])))
        for key, value in own.items():
            keys = keys.with_value((key,), value, Written(document, (key,)))
        rule = parent.data.get("cover_ends")
        for given, other in ENDS:
            if given in own and not own.keys() & {other, "cover_ends"} and rule != "first":
                source = self.inputs.add(document.source((given,), own[given]))
                cause = Written(document, (given,), source)
                keys = keys.without(other, cause).without("cover_ends", cause)
        return keys

    def completed(
        self,
        keys: ProductKeys,
        entry: ProductEntry,
        before: ProductFile | None = None,
        changed: Collection[str] = ProductEntry.model_fields,
    ) -> ProductFile:
        """`entry` is the keys, validated. It differs from `before` only in the fields `changed`."""
        problems = Problems()
        problems.add(*(f"{keys.place(*at)}: {fault}" for at, fault in contradictions(entry)))
        origins = dict[str, tuple[str, ...]](before.origins if before else {"amounts": ()})
        places = dict(before.places) if before else {}
        source_at: dict[KeyPath, str] = {}
        given = amount_paths(entry)
        for name, value in entry.model_dump(by_alias=True, include=set(changed)).items():
            cited, places[name] = [], keys.place(name)
            is_cited = name in _PLAIN_FIELDS or name in keys.data or (name,) in keys.written
            for path, leaf in _parts(value, (name,), given.values()) if is_cited else ():
                written = keys.find(*path)
                if written.source or written.document.has(written.path) or _is_plain(path):
                    places[_joined(path)] = written.place
                    places[_joined(path[:2])] = keys.place(*path[:2])
                    source_at[path] = self._source(written, leaf, path in given.values())
                    cited += [*written.links, source_at[path]]
            origins[name] = tuple(dict.fromkeys(filter(None, cited)))
        amounts = dict[str, UsersAmount]()
        for name, path in given.items():
            with problems.collect():
                if before and path[0] not in changed:
                    amount = before.product.amounts.get(name)
                else:
                    amount = self.amounts.read(entry, path, keys.find(*path), source_at[path])
                amounts |= {name: amount} if amount else {}
        problems.raise_any()
        product = Product.model_construct(entry.model_fields_set, **dict(entry), amounts=amounts)
        return ProductFile(keys, product, origins, places)

    def for_factors(self, file: ProductFile, factors: Callable[[], Declared]) -> ProductFile:
        """With its tables that have `by`, which wait for the labels that a study's bases give."""
        product, problems = file.product, Problems()
        paths = amount_paths(product)
        if not (waiting := [name for name in paths if name not in product.amounts]):
            return file
        amounts, declared = dict[str, Any](product.amounts), factors()
        for name in waiting:
            with problems.collect():
                written = file.keys.find(*paths[name])
                amounts[name] = self.amounts.read(product, paths[name], written, factors=declared)
        problems.raise_any()
        return replace(file, product=product.model_copy(update={"amounts": amounts}))

    def _source(self, written: Written, value: Any, is_amount: bool) -> str:
        """Its key. That is empty for a table, whose keys and cells are sources of their own."""
        if written.source or (is_amount and isinstance(value, dict)):
            return written.source
        meaning = None
        if is_amount:
            value, meaning = " ".join(value.split()), _meaning(value)
        return self.inputs.add(written.document.source(written.path, value, meaning=meaning))


def _meaning(formula: str) -> str:
    try:
        return canonical(formula)
    except InputError:  # reported when it is read
        return formula


def _parts(value: Any, path: KeyPath, whole: Collection[KeyPath]) -> Iterator[tuple[KeyPath, Any]]:
    """As `leaves`, but a table at one of the paths `whole` is one value."""
    if path in whole:
        yield path, value
    elif any(at[: len(path)] == path for at in whole):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _parts(inner, (*path, key), whole)
    else:
        yield from leaves(value, path)


def _joined(path: KeyPath) -> str:
    return ".".join(map(str, path))


def _is_plain(path: KeyPath) -> bool:
    return _joined(path) in PLAIN_KEYS
