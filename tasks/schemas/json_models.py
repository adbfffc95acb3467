"""The schemas of the Pydantic models, with the shorthands that their validators allow."""

from collections.abc import Callable
from math import isfinite
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema

from sojourn.model.product import FREQUENCIES
from sojourn.model.settings import as_formula, as_list
from sojourn.reading.curves.curve_entry import CurveEntry
from sojourn.reading.experience.experience_entry import ExperienceEntry
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.records.record_entries import RecordsEntry
from sojourn.reading.records.samples import SampleEntry
from sojourn.reading.tables.table import TableEntry
from sojourn.reading.workspace.factor_entries import FactorAmountEntry, as_columns
from sojourn.tasks.kinds.capital.settings import DRIVERS
from sojourn.tasks.schemas.json_shapes import (
    DATE,
    FORMULA,
    INFINITY,
    NUMBER,
    RANGE,
    TEXT,
    Json,
    either,
    list_of,
    one_or_many,
    reference,
)

# The models leave these keys loose, or convert them. By model and key, or by key for any model.
_Shape = Callable[["Definitions"], Json]
_RATE = {**NUMBER, "exclusiveMinimum": -0.5, "exclusiveMaximum": 1}
_LABEL = either(TEXT, NUMBER, INFINITY, {"type": "boolean"})
_RUN_OFF = either({"enum": list(DRIVERS)}, list_of({**NUMBER, "minimum": 0}))
_SHAPES: dict[str, _Shape] = {
    "interest": lambda known: either(_RATE, TEXT, known.add(CurveEntry)),
    "discount_rate": lambda known: either(_RATE, TEXT, known.add(CurveEntry)),
    "ProfitSettings.premium": lambda known: either(NUMBER, TEXT, known.add(FactorAmountEntry)),
    "ProfitSettings.mix": lambda known: _cell_tables(known),
    "MixSettings.weights": lambda known: _cell_tables(known),
    "correlations": lambda known: either(TEXT, known.add(TableEntry)),
    "run_off": lambda known: either(_RUN_OFF, {"type": "object", "additionalProperties": _RUN_OFF}),
    "experience": lambda known: either(TEXT, known.add(ExperienceEntry)),
    "claims": lambda known: either(TEXT, known.add(RecordsEntry)),
    "policies": lambda known: either(TEXT, known.add(RecordsEntry)),
    "reporting_delays": lambda known: either(TEXT, known.add(RecordsEntry)),
    "exits": lambda known: either(TEXT, known.add(RecordsEntry)),
    "entry_density": lambda known: either(FORMULA, known.add(RateTableEntry)),
    "shifted_densities": lambda known: list_of(either(FORMULA, known.add(RateTableEntry))),
    "FixedFactors.factors": lambda known: {"type": "object", "additionalProperties": _LABEL},
    "factors": lambda known: {"type": "object", "additionalProperties": one_or_many(_LABEL)},
    "scenario_file": lambda known: known.add(SampleEntry),
    "ClassEntry.claims": lambda known: known.add(SampleEntry),
    "TargetEntry.table": lambda known: known.add(RateTableEntry),
    "ProductEntry.premium_pattern": lambda known: either(TEXT, known.add(FactorAmountEntry)),
    "CashFlowEntry.amount": lambda known: either(FORMULA, known.add(FactorAmountEntry)),
    "Reinsurance.risk_premiums": lambda known: either(FORMULA, known.add(FactorAmountEntry)),
}
_FREQUENCY = either({"enum": list(FREQUENCIES)}, {**NUMBER, "minimum": 1}, INFINITY)
_CONVERTED: dict[str, Json] = {
    **dict.fromkeys(("payments", "premium_payments", "benefit_payments"), _FREQUENCY),
    "benefit_years": either({**NUMBER, "exclusiveMinimum": 0}, INFINITY),
    "retention": either({**NUMBER, "minimum": 0}, INFINITY),
}
_LOOSE = {"$comment": "Checked when it is read."}


def _cell_tables(known: "Definitions") -> Json:
    table = either(TEXT, known.add(FactorAmountEntry))
    return either(table, list_of(table))


def _in_order(schema: Json, key: str) -> Json:
    return schema | ({key: sorted(schema[key], key=repr)} if key in schema else {})


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: core_schema.NullableSchema) -> Json:
        return self.generate_inner(schema["schema"])  # TOML has no null

    # Python caches equal types, so the order of their choices depends on the order of imports.
    def union_schema(self, schema: core_schema.UnionSchema) -> Json:
        return _in_order(super().union_schema(schema), "anyOf")

    def literal_schema(self, schema: core_schema.LiteralSchema) -> Json:
        return _in_order(super().literal_schema(schema), "enum")

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> Json:
        default = schema.get("default")
        is_plain = isinstance(default, int | float) and isfinite(default)
        is_shown = is_plain or (isinstance(default, str | list) and default)
        return self.generate_inner(schema["schema"]) | ({"default": default} if is_shown else {})

    def date_schema(self, schema: core_schema.DateSchema) -> Json:
        return dict(DATE)

    def any_schema(self, schema: core_schema.AnySchema) -> Json:
        return dict(_LOOSE)

    def function_plain_schema(self, schema: core_schema.PlainValidatorFunctionSchema) -> Json:
        return dict(_LOOSE)

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> Json:
        inner, function = self.generate_inner(schema["schema"]), schema["function"]["function"]
        if function is as_formula:
            return either(inner, NUMBER)
        if function is as_columns:
            return either(inner, TEXT, list_of(TEXT))
        if function is as_list:
            is_text = inner["items"].get("type") == "string"
            return either(inner, inner["items"], *([] if is_text else [RANGE]))
        return inner


class Definitions(dict[str, Json]):
    """The `definitions` of one schema."""

    def add(self, model: type[BaseModel]) -> Json:
        """Give a reference to it."""
        name = model.__name__
        if name not in self:
            self[name] = self.table(model)
        return reference(name)

    def table(self, model: type[BaseModel]) -> Json:
        """The model's own schema, with the models within it written out in place."""
        schema = model.model_json_schema(schema_generator=_Generator)
        table: Json = self._written_out(schema, schema.pop("$defs", {}))
        return table

    def _written_out(self, part: Any, inner: dict[str, Json]) -> Any:
        if isinstance(part, list):
            return [self._written_out(each, inner) for each in part]
        if not isinstance(part, dict):
            return part
        if part == RANGE:
            return reference("Range")
        if "$ref" in part:
            beside = {key: each for key, each in part.items() if key != "$ref"}
            return self._written_out(inner[part["$ref"].rpartition("/")[2]] | beside, inner)
        # Pydantic keeps its own name for a bound that JSON Schema lacks, as on a date.
        schema = {k: self._written_out(v, inner) for k, v in part.items() if k not in ("ge", "le")}
        if isinstance(schema.get("title"), str):
            model = schema.pop("title")
            keys = schema["properties"].items()
            schema["properties"] = {key: self._key(model, key, each) for key, each in keys}
        return schema

    def _key(self, model: str, key: str, schema: Json) -> Json:
        described = {name: schema[name] for name in ("description",) if name in schema}
        if model in ("ProductEntry", "CashFlowEntry", "Reinsurance") and key in _CONVERTED:
            return described | _CONVERTED[key]
        shape = _SHAPES.get(f"{model}.{key}", _SHAPES.get(key))
        return described | shape(self) if shape and _is_loose(schema) else schema


def _is_loose(schema: Any) -> bool:
    if isinstance(schema, list):
        return any(map(_is_loose, schema))
    if not isinstance(schema, dict) or "properties" in schema:
        return False
    return "$comment" in schema or any(map(_is_loose, schema.values()))
