"""The schema of each kind of file."""

from typing import Any

from sojourn.model.product import ProductEntry
from sojourn.reading.workspace.basis_file import (
    BasisEntry,
    FormulaTransition,
    GraduatedTransition,
    TableTransition,
)
from sojourn.reading.workspace.case_factors import FixedFactors
from sojourn.reading.workspace.derived_bases import DerivedBasisEntry
from sojourn.reading.workspace.grids import GROUPS
from sojourn.reading.workspace.named_tables import (
    NamedGraduationEntry,
    NamedLoadingsEntry,
    NamedTableEntry,
    TimedTableEntry,
)
from sojourn.reading.workspace.stress_file import StressEntry
from sojourn.reading.workspace.study_file import UnusedEntry
from sojourn.reading.workspace.variations import ShockEntry
from sojourn.tasks.kind import Kind
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.schemas.json_models import Definitions
from sojourn.tasks.schemas.json_shapes import (
    FORMULA,
    RANGE,
    Json,
    chosen,
    either,
    having,
    list_of,
    one_or_many,
    reference,
)

FOLDERS = {"basis": "bases", "product": "products", "study": "studies", "stress": "stresses"}


def file_schema(kind: str) -> Json:
    known = Definitions(Range=RANGE)
    body = {"basis": _basis, "product": _product, "study": _study, "stress": _stress}[kind](known)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"Sojourn {kind}"}
    return {**head, "type": "object", **body, "definitions": dict(sorted(known.items()))}


def _product(known: Definitions) -> Json:
    ends = [having("end_age"), having("term")]
    table = known.table(ProductEntry)
    whole = {
        "required": table.pop("required"),
        "if": having("cover_ends"),
        "then": either(*ends),
        "else": {"oneOf": ends},
    }
    return table | {"if": {"not": having("based_on")}, "then": whole}


def _stress(known: Definitions) -> Json:
    return known.table(StressEntry)


def _basis(known: Definitions) -> Json:
    whole, derived = known.add(BasisEntry), known.add(DerivedBasisEntry)
    known["BasisEntry"]["properties"]["transitions"]["items"] = chosen(
        (having("formula"), known.add(FormulaTransition)),
        (having("graduation"), known.add(GraduatedTransition)),
        ({"not": either(having("formula"), having("graduation"))}, known.add(TableTransition)),
    ) | {"type": "object"}
    for entry in ("BasisEntry", "DerivedBasisEntry"):
        known[entry]["properties"]["tables"]["additionalProperties"] = chosen(
            (having("graduation"), known.add(NamedGraduationEntry)),
            (having("loadings"), known.add(NamedLoadingsEntry)),
            ({"not": either(having("graduation"), having("loadings"))}, known.add(NamedTableEntry)),
        ) | {"type": "object"}
    # Any other name is that of a parameter, a table or a factor.
    known["DerivedBasisEntry"]["properties"]["changes"] |= {
        "patternProperties": {"->": _intensity(known)},
        "additionalProperties": True,
    }
    return chosen(({"not": having("based_on")}, whole), (having("based_on"), derived))


def _intensity(known: Definitions) -> Json:
    known["Intensity"] = either(FORMULA, known.add(TimedTableEntry), known.add(ShockEntry)) | {
        "description": "A number, a formula, a table or a shock."
    }
    return reference("Intensity")


def _study(known: Definitions) -> Json:
    kinds = sorted(all_kinds().items())
    known.add(ProductEntry)
    known["ProductCase"], known["ProductGrid"] = _varying(_product_keys(known))
    for name, kind in kinds:
        known[name] = _kind(known, kind)
    return {
        "properties": {"kind": {"description": "What to calculate.", "enum": list(dict(kinds))}},
        "required": ["kind"],
        **chosen(*((having("kind", name), reference(name)) for name, _ in kinds)),
    }


def _kind(known: Definitions, kind: Kind[Any, Any]) -> Json:
    table = known.table(kind.settings)
    settings, needed = table["properties"], table.pop("required", [])
    varied = {key: (f"{kind.name}/properties/{key}", each) for key, each in settings.items()}
    case, grid = _varying(varied)
    case["patternProperties"] = {"->": _intensity(known)}
    grid["patternProperties"] = {"->": one_or_many(_intensity(known))}
    if "product" in settings:
        case |= either(reference("ProductCase"))
        grid |= either(reference("ProductGrid"))
    table["properties"] = {
        "kind": {"description": "What to calculate.", "const": kind.name},
        "description": {"description": "What the study is for.", "type": "string"},
        **settings,
        **known.table(FixedFactors)["properties"],
        **known.table(UnusedEntry)["properties"],
        "grid": {"description": "Values to cross, of any key, parameter or transition.", **grid},
        "cases": {"description": "Values that move together.", **list_of(case), "minItems": 1},
    }
    return table | {"if": either(having("grid"), having("cases")), "else": {"required": needed}}


def _varying(keys: dict[str, tuple[str, Json]]) -> tuple[Json, Json]:
    """A case and a grid. Each allows other names, which may be parameters of the basis."""
    in_case, in_grid = {}, {}
    for key, (place, schema) in keys.items():
        # TOML reads `product.term = 10` as a table.
        nested = [{"type": "object"}] if key in GROUPS else []
        described = {"description": schema.get("description", "")}
        in_case[key] = described | either(reference(place), *nested)
        in_grid[key] = described | either(*one_or_many(reference(place))["anyOf"], *nested)
    return {"type": "object", "properties": in_case}, {"type": "object", "properties": in_grid}


def _product_keys(known: Definitions) -> dict[str, tuple[str, Json]]:
    """Each key, with the place of its schema, and that schema."""
    keys = known["ProductEntry"]["properties"]
    schemas = {key: (f"ProductEntry/properties/{key}", each) for key, each in keys.items()}
    for table in ("expenses", "commission"):
        for key, each in keys[table]["properties"].items():
            schemas[f"{table}.{key}"] = f"ProductEntry/properties/{table}/properties/{key}", each
    del schemas["based_on"]
    return schemas
