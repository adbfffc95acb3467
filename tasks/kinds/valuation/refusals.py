"""Refuses, by name, the keys of a product that need dates of entry which the file lacks."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from sojourn.engines.portfolio.parts import CREDITED
from sojourn.model.cash_flows import BENEFIT, PREMIUM, AtTimes
from sojourn.model.errors import InputError
from sojourn.model.lineage import recording
from sojourn.model.product import ProductEntry
from sojourn.model.product_stand_in import with_keys
from sojourn.model.schedules import Index, UsersAmount
from sojourn.reading.records.policy_file import has_entry
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_flows import CEDED
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, checkable_bases
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.sorting import sorted_lots

_INDEX_OF: dict[str, Index] = {BENEFIT: "benefit", PREMIUM: "premium", CREDITED: "premium"}


def check_flows(case: Valuation, portfolio: Portfolio) -> None:
    records = portfolio.records
    if has_entry(records):
        return
    with recording():
        for each in sorted_lots(case, portfolio, checkable_bases(case)):
            lot = each.filled(portfolio.frame)
            if names := _needing_entry(lot):
                raise InputError(
                    f"{records.place()}: {_named(lot, names)} can be valued only from the date of "
                    "entry. Add a column entry_date or entry_age."
                )


def _needing_entry(lot: Lot) -> list[str]:
    """The flows whose values turn on the years since entry, and not just on the anniversary."""
    names = []
    for flow in lot.shared.flows:
        schedule, pattern = flow.by_policy_time, flow.by_policy_time.pattern
        if isinstance(pattern, UsersAmount) and "time" not in pattern.values.variables:
            schedule = replace(schedule, pattern=None)
        # It may stay a multiple of an amount at entry, which has escalated since.
        per = flow.per.removeprefix(CEDED)
        is_fixed = per in _INDEX_OF and not (schedule.index or flow.by_onset.index)
        has_grown_apart = is_fixed and lot.book.growth[_INDEX_OF[per]].any()
        if per != flow.per and 0 < lot.product.reinsurance.retention < inf:
            has_grown_apart |= lot.book.growth["benefit"].any()  # a surplus is of that at entry
        if isinstance(flow.trigger, AtTimes) or not schedule.is_ageless or has_grown_apart:
            names.append(flow.name)
    return names


def _named(lot: Lot, names: Sequence[str]) -> str:
    """The cash flows at fault, and the keys behind them."""
    flows, keys = (
        ", ".join(f'"{name}"' for name in dict.fromkeys(names)),
        ", ".join(_keys_at_fault(lot)),
    )
    return f"the product's {keys} (in {flows})" if keys else f"the product's {flows}"


def _keys_at_fault(lot: Lot) -> list[str]:
    """Each that brings a fault, as the keys are put back one by one on a product without them."""
    fields = ProductEntry.model_fields.items()
    defaults = {key: field.default for key, field in fields if not field.is_required()}
    unset = {key: value for key, value in defaults.items() if getattr(lot.product, key) != value}

    def is_faulty(left_out: Sequence[str]) -> bool:
        product = with_keys(lot.product, **{key: unset[key] for key in left_out})
        return bool(_needing_entry(replace(lot, product=product)))

    keys, at_fault = list(unset), list[str]()
    for index, key in enumerate([] if is_faulty(keys) else keys):
        if is_faulty([*at_fault, *keys[index + 1 :]]):
            at_fault.append(key)
    return at_fault
