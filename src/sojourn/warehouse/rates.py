"""A version's premiums, each beside the keys of its case."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sojourn.warehouse.connection import Records, template
from sojourn.warehouse.extracts import RATE_COLUMNS, Extract, ExtractColumn
from sojourn.warehouse.past import Version

BEFORE_KEYS = ("version", "study", "figure_id")
AFTER_KEYS = ("entry_age", "net_premium", "gross_premium")


class KeyColumn(NamedTuple):
    """A column with a value for each case, or None where a case has no such key."""

    heading: str
    is_text: bool
    values: Sequence[str | float | None]


def rates(
    version: Version,
    views: Collection[str],
    cases: Records,
    keys: Sequence[KeyColumn],
    ages_as_text: bool,
) -> Extract:
    """From these views, the premiums of some of `Version.cases`: in that order, and then by age."""
    parameters: dict[str, object] = {
        "studies": [case["study"] for case in cases],
        "variants": [case["variant"] for case in cases],
    }
    parameters |= {f"key_{index}": list(key.values) for index, key in enumerate(keys)}
    branches = (
        template("exported_rates_branch", view=view, net=net or "NULL::DOUBLE", gross=gross)
        for view, (net, gross) in RATE_COLUMNS.items()
        if view in views
    )
    query = template(
        "exported_rates",
        premiums=" UNION ALL ".join(branches),
        version=version.number,
        key_lists="".join(
            f", unnest($key_{index}::{'VARCHAR' if key.is_text else 'DOUBLE'}[]) AS key_{index}"
            for index, key in enumerate(keys)
        ),
        keys="".join(f", c.key_{index}" for index in range(len(keys))),
        entry_age="printf('%.15g', p.entry_age)" if ages_as_text else "p.entry_age",
    )
    names = (*BEFORE_KEYS, *(key.heading for key in keys), *AFTER_KEYS)
    fields = [ExtractColumn(name, "") for name in names]
    return Extract("the rates", "", fields, version.connection, query, parameters)
