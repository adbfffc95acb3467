"""What a kind of study does with the keys of a product that it does not price in full.

A kind that takes all its amounts from the compiled cash flows honours any key. Any other kind lists
the keys that it knows and refuses the rest, so that a key added later is never ignored.
"""

from collections.abc import Collection, Iterator
from typing import Any

from sojourn.actuarial.products.compiler import Compiler
from sojourn.model.cash_flows import PREMIUM, CashFlow
from sojourn.model.errors import Problems
from sojourn.model.product import CashFlowEntry, Product, ProductEntry, end_age
from sojourn.model.study import Case
from sojourn.model.unused import Idle
from sojourn.reading.workspace.product_variations import is_product_key

# Those that say who is covered, and when a claim starts.
COVER_KEYS = (
    *("based_on", "entry_state", "end_age", "term", "cover_ends"),
    *("benefit_states", "premium_states", "deferred_weeks"),
)
# Those that set the gross premium apart from the net.
COST_KEYS = ("expenses", "commission", "policy_fee")
_NO_COSTS = "this kind of study has no expenses, commission or fees"


def refuse_other_keys(case: Case[Any], known: Collection[str], remedy: str) -> None:
    """Raise a problem for each key of the product that is neither `known` nor at its default."""
    problems = Problems()
    for key in ProductEntry.model_fields:
        if key not in known and _is_given(case.product, key):
            problems.add(
                f"{case.places[f'product.{key}']}: {case.places['study']} is a kind of study that "
                f"cannot allow for {key}. {remedy}"
            )
    problems.raise_any()


def _is_given(product: Product, key: str) -> bool:
    """A treaty that is switched off may keep the terms that it inherits."""
    if key == "reinsurance":
        return product.reinsurance.can_cede
    return bool(getattr(product, key) != ProductEntry.model_fields[key].default)


def idle_keys(case: Case[Any], keys: Collection[str], fault: str) -> Iterator[Idle]:
    """Each key of the grid that is one of these keys of the product, or a part of one."""
    for name in case.grid:
        key = name.removeprefix("product.")
        is_listed = any(f"{key}.".startswith(f"{each}.") for each in keys)
        if is_listed and is_product_key(name, ["product"], case.basis.parameters):
            yield Idle(key, fault)


def flows_of(case: Case[Any]) -> list[CashFlow]:
    """The product's cash flows, for telling what sorts it has. Claims are not linked."""
    cover_end = end_age(case.product, min(case.settings.entry_ages))
    return Compiler.unlinked(case.product, case.basis, cover_end).all_flows()


def is_cost(entry: CashFlowEntry) -> bool:
    """Whether it is in neither the benefit value nor the premium annuity. A fee is one."""
    return entry.account != "benefit" and (entry.account, entry.per) != ("premium", PREMIUM)


def idle_costs(case: Case[Any], fault: str = _NO_COSTS) -> Iterator[Idle]:
    """For figures that are net of costs. A benefit per premium makes those depend on them all."""
    if not case.grid or any(flow.is_benefit_per_premium for flow in flows_of(case)):
        return
    others = [f"cash_flows.{entry.name}" for entry in case.product.cash_flows if is_cost(entry)]
    yield from idle_keys(case, [*COST_KEYS, "reinsurance", *others], fault)
