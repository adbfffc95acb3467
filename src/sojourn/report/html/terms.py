"""What a study's premiums are for, as far as all its cases agree."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

from sojourn.reading.workspace.product_keys import MERGED_TABLES
from sojourn.report.html.results import Results

_ENDS = ("end_age", "term", "cover_ends")
_FIRST = ("benefit", "deferred_weeks", "benefit_years", *_ENDS, "escalation")
_UNSAID = ("based_on", "entry_state", "benefit_states", "premium_states")
_NOT_WORTH_SAYING = {("benefit_years", "inf"), ("escalation", "0")}
_AT_INTEREST = {"premiums", "profit_tests", "premium_methods", "sensitivities"}

GivenTerms = Mapping[str, Mapping[str, str]]  # by product and key: what its own file says


def terms(results: Results, setting_text: Callable[[str], str], products: GivenTerms) -> str:
    """Such as "product = income, benefit = 1000, interest = 0.06"; empty if nothing is priced.

    `setting_text` gives the value of a source by its key, or empty text if there is none.
    """
    if not results.views.keys() & {*_AT_INTEREST, "risk_measures"}:
        return ""
    varied = {key.removeprefix("product.") for key in results.grid_keys}
    if varied.intersection(_ENDS):  # each may replace another
        varied.update(_ENDS)
    values = {}
    if "product" not in varied:
        product = values["product"] = setting_text(f"studies/{results.study}:product")
        values |= {key: setting_text(f"products/{product}:{key}") for key in _FIRST}
        values |= _of_product(product, products)
    if results.views.keys() & _AT_INTEREST:
        values["interest"] = setting_text(f"studies/{results.study}:interest")
    return _in_tables(
        {
            key: value
            for key, value in values.items()
            if value and key not in _UNSAID and (key, value) not in _NOT_WORTH_SAYING
            if not _is_varied(key, varied, values)
        }
    )


def _field(key: str) -> str:
    """The first word of such as "cash_flows[2].amount" or "premium_pattern table"."""
    return re.split(r"[.\[ ]", key)[0]


def _of_product(name: str, products: GivenTerms) -> dict[str, str]:
    own = dict(products.get(name, {}))
    if "based_on" not in own:
        return own
    inherited, replaced = _of_product(own["based_on"], products), set(map(_field, own))
    if replaced & {"term", "end_age"} and own.get("cover_ends") is None:
        replaced.update(() if inherited.get("cover_ends") == "first" else _ENDS)
    replaced.difference_update(MERGED_TABLES)
    return {key: value for key, value in inherited.items() if _field(key) not in replaced} | own


def _is_varied(key: str, varied: Collection[str], values: Mapping[str, str]) -> bool:
    table, _, inner = key.partition(".")
    if name := values.get(f"{table}.name"):  # a grid calls a cash flow by its name
        key = f"{_field(key)}.{name}.{_field(inner)}"
    return key in varied or _field(key) in varied


def _in_tables(values: Mapping[str, str]) -> str:
    """As "key = value, ...", with the keys of each table together in braces."""
    tables = defaultdict(list)
    for key, value in values.items():
        table, _, inner = key.partition(".")
        tables[table].append(f"{inner} = {value}")
    return ", ".join(
        f"{table} = {values.get(table) or '{' + ', '.join(inner) + '}'}"
        for table, inner in tables.items()
    )
