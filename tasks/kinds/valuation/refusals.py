"""Refuses, by name, the keys of a product that a valuation cannot honour as it was asked to."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sojourn.engines.portfolio.parts import CREDITED
from sojourn.model.basis import Transition
from sojourn.model.cash_flows import BENEFIT, PREMIUM, AtTimes, CashFlow
from sojourn.model.errors import Problems
from sojourn.model.lineage import recording
from sojourn.model.product import ProductEntry
from sojourn.model.schedules import Index, UsersAmount
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_flows import with_keys
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, checkable_bases
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.sorting import sorted_lots

Faults = Callable[[Lot], list[str]]  # the names of the cash flows at fault

_INDEX_OF: dict[str, Index] = {BENEFIT: "benefit", PREMIUM: "premium", CREDITED: "premium"}


def check_flows(case: Valuation, portfolio: Portfolio) -> None:
    records, problems = portfolio.records, Problems()
    is_undated = "entry_age" not in records and "entry_date" not in records
    if not (is_undated or case.settings.standard_deviation):
        return
    with recording():
        lots = sorted_lots(case, portfolio, checkable_bases(case))
        all_lots = [lot.filled(portfolio.frame) for lot in lots]
        if is_undated and (named := _named(all_lots, _needing_entry)):
            problems.add(
                f"{records.place()}: {named} can be valued only from the date of entry. Add a "
                "column entry_date or entry_age."
            )
        if case.settings.standard_deviation:
            _check_variance(all_lots, case.places["standard_deviation"], problems)
    problems.raise_any()


def _check_variance(all_lots: Sequence[Lot], place: str, problems: Problems) -> None:
    from sojourn.engines.variance import obstacles

    def flows_at_fault(lot: Lot) -> list[str]:
        return [each.name for each in obstacles(lot.shared) if isinstance(each, CashFlow)]

    remedy = "Turn it off, or use a simulation."
    for move in (each for lot in all_lots for each in obstacles(lot.shared)):
        if isinstance(move, Transition):
            problems.add(
                f"{place}: a standard deviation cannot follow {move.given_name} ({move.place}). "
                f"{remedy}"
            )
    if named := _named(all_lots, flows_at_fault):
        problems.add(f"{place}: a standard deviation cannot follow {named}. {remedy}")


def _needing_entry(lot: Lot) -> list[str]:
    """The flows whose values turn on the years since entry, and not just on the anniversary."""
    names = []
    for flow in lot.shared.flows:
        schedule, pattern = flow.by_policy_time, flow.by_policy_time.pattern
        if isinstance(pattern, UsersAmount) and "time" not in pattern.values.variables:
            schedule = replace(schedule, pattern=None)
        # It may stay a multiple of an amount at entry, which has escalated since.
        is_fixed = flow.per in _INDEX_OF and not (schedule.index or flow.by_onset.index)
        has_grown_apart = is_fixed and lot.book.growth[_INDEX_OF[flow.per]].any()
        if isinstance(flow.trigger, AtTimes) or not schedule.is_ageless or has_grown_apart:
            names.append(flow.name)
    return names


def _named(all_lots: Sequence[Lot], faults: Faults) -> str:
    """The cash flows at fault in the first lot that has any, and the keys behind them."""
    for lot in all_lots:
        if names := faults(lot):
            flows = ", ".join(f'"{name}"' for name in dict.fromkeys(names))
            keys = ", ".join(_keys_at_fault(lot, faults))
            return f"the product's {keys} (in {flows})" if keys else f"the product's {flows}"
    return ""


def _keys_at_fault(lot: Lot, faults: Faults) -> list[str]:
    """Each that brings a fault, as the keys are put back one by one on a product without them."""
    fields = ProductEntry.model_fields.items()
    defaults = {key: field.default for key, field in fields if not field.is_required()}
    unset = {key: value for key, value in defaults.items() if getattr(lot.product, key) != value}

    def is_faulty(left_out: Sequence[str]) -> bool:
        product = with_keys(lot.product, **{key: unset[key] for key in left_out})
        return bool(faults(replace(lot, product=product)))

    keys, at_fault = list(unset), list[str]()
    for index, key in enumerate([] if is_faulty(keys) else keys):
        if is_faulty([*at_fault, *keys[index + 1 :]]):
            at_fault.append(key)
    return at_fault
