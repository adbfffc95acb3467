"""Small schemas, and ways to combine them."""

from typing import Any

Json = dict[str, Any]

NUMBER: Json = {"type": "number"}
TEXT: Json = {"type": "string", "minLength": 1}
FORMULA: Json = {"anyOf": [TEXT, NUMBER]}
# JSON has no dates and no infinity, and each reader of TOML stands something else in for them.
DATE: Json = {"not": {"type": ["number", "boolean", "array", "object"]}, "format": "date"}
INFINITY: Json = {"type": "null"}
RANGE: Json = {
    "type": "object",
    "description": "Evenly spaced numbers: { from = 20, to = 60, step = 5 }.",
    "properties": {
        "from": {**NUMBER, "description": "The first."},
        "to": {**NUMBER, "description": "The last, which is included."},
        "step": {**NUMBER, "description": "The gap.", "exclusiveMinimum": 0, "default": 1},
    },
    "required": ["from", "to"],
    "additionalProperties": False,
}


def reference(name: str) -> Json:
    return {"$ref": f"#/definitions/{name}"}


def either(*choices: Json) -> Json:
    return {"anyOf": list(choices)}


def list_of(item: Json) -> Json:
    return {"type": "array", "items": item}


def one_or_many(item: Json) -> Json:
    """As `settings.as_list` reads it."""
    return either(list_of(item), item, reference("Range"))


def having(key: str, value: str | None = None) -> Json:
    return {"required": [key]} | ({"properties": {key: {"const": value}}} if value else {})


def chosen(*branches: tuple[Json, Json]) -> Json:
    """Each schema applies where its condition holds, so that a fault is named by its key."""
    return {
        "allOf": [{"if": condition, "then": schema} for condition, schema in branches],
        # This always holds. It is where editors look for keys to offer, as they skip `then`.
        "anyOf": [*(schema for _, schema in branches), {}],
    }
