"""Applies one case's grid values to the product that a study names."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sojourn.model.errors import InputError, suggest
from sojourn.model.product import CashFlowEntry, Commission, Expenses, ProductEntry, Reinsurance
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.workspace.grids import Choice
from sojourn.reading.workspace.product_file import PLAIN_KEYS, ProductFile
from sojourn.reading.workspace.product_keys import ENDS, MERGED_TABLES, ProductKeys, Written
from sojourn.reading.workspace.variations import Variations

PRODUCT_KEYS = (
    *ProductEntry.model_fields,
    *(f"expenses.{name}" for name in Expenses.model_fields),
    *(f"commission.{name}" for name in Commission.model_fields),
    *(f"reinsurance.{name}" for name in Reinsurance.model_fields),
)
# These go on to name a state; or a cash flow, and then its key.
_BY_NAME = ("benefit_levels.", "cash_flows.")
_FLOW_KEYS = [field.alias or name for name, field in CashFlowEntry.model_fields.items()]
_LISTS_OF_TABLES = ("lump_sums", "benefit_steps", "cash_flows")


def is_product_key(name: str, settings: Collection[str], parameters: Collection[str]) -> bool:
    """Whether a grid's key is for the product, in a kind of study with these settings.

    One of the basis's `parameters` keeps its name, unless that is a plain policy's key.
    """
    key = name.removeprefix("product.")
    if "product" not in settings or (name in parameters and name not in PLAIN_KEYS):
        return False
    return key in PRODUCT_KEYS or key.startswith(_BY_NAME)


def varied_product(
    file: ProductFile, changes: Sequence[Choice], variations: Variations
) -> ProductFile:
    """The product as one case has it."""
    if not changes:
        return _with_one_rule(file)
    variations.check_set_once(changes, "product.")
    document, keys = variations.document, file.keys
    places: dict[KeyPath, str] = {}
    for each in sorted(changes, key=lambda each: _key(each).count(".")):  # a whole, then its parts
        path = _path(each, keys, variations.place_of_name(each))
        keys = keys.with_value(path, each.value, Written(document, each.path, variations.key(each)))
        places = {path: document.place(*each.path)} | places
    changed = {str(path[0]) for path in places}
    for given, other in ENDS:
        if (given,) in places and (other,) not in places and "cover_ends" not in keys.data:
            if other in keys.data:
                choice = next(each for each in changes if _key(each) == given)
                variations.library.inputs.warn(
                    f"{variations.place_of_name(choice)}: this overrides {other} = "
                    f"{keys.data[other]:g} ({file.places[other]}), so cover may run past it. "
                    'Beside this, set cover_ends = "first" for whichever ends first, or else '
                    f'"{given}".'
                )
            keys = keys.without(other, keys.find(given))
            changed.add(other)
    places[()] = document.place(*changes[0].path[:1])
    entry = document.validate(ProductEntry, keys.data, places=places)
    return _with_one_rule(variations.library.products.completed(keys, entry, file, changed))


def _key(choice: Choice) -> str:
    return choice.name.removeprefix("product.")


def _path(choice: Choice, keys: ProductKeys, place: str) -> KeyPath:
    """Where a grid's key lies among the product's."""
    field, _, inner = _key(choice).partition(".")
    if field == "based_on":
        raise InputError(
            f"{place}: a grid cannot change what a product is based on. Give each its own file, "
            "and vary product."
        )
    if field in _LISTS_OF_TABLES and not inner and isinstance(choice.value, dict):
        raise InputError(
            f"{place}: each value of {field} is a whole list. In a grid, write "
            f"{field} = [[{{ ... }}], [{{ ... }}, {{ ... }}]]; in a case, [{{ ... }}]."
        )
    if field in MERGED_TABLES and not inner and not isinstance(choice.value, dict):
        raise InputError(f'{place}: {field} has several keys. Name one, as "{field}.KEY".')
    if field != "cash_flows" or not inner:
        return (field, inner) if inner else (field,)
    name, _, key = inner.rpartition(".")
    flows = keys.data.get(field, [])
    names = [f.get("name") for f in flows if isinstance(f, dict)] if isinstance(flows, list) else []
    if key not in _FLOW_KEYS:
        raise InputError(
            f'{place}: write "cash_flows.NAME.KEY", where "{key}" is a key of the cash flow. '
            + suggest(key, _FLOW_KEYS)
        )
    if name not in names or len(names) < len(flows):
        known = [each for each in names if isinstance(each, str)]
        raise InputError(f'{place}: the product has no cash flow "{name}". {suggest(name, known)}')
    return field, names.index(name), key


def _with_one_rule(file: ProductFile) -> ProductFile:
    """Cover then ends at the first of whatever ends are left, and lineage cites the choice."""
    product, origins = file.product, file.origins
    if product.cover_ends is None:
        return file
    cited = {key: (*origins[key], *origins["cover_ends"]) for key in ("term", "end_age")}
    set_aside = {"term": {"end_age": None}, "end_age": {"term": None}, "first": {}}
    product = product.model_copy(update=set_aside[product.cover_ends])
    return replace(file, product=product, origins={**origins, **cited})
