"""Refuses, by name, the keys of a product that a valuation cannot honour as it was asked to."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sojourn.engines.portfolio.shapes import clocks_carried, needing_entry, without_variance
from sojourn.model.errors import Problems
from sojourn.model.lineage import recording
from sojourn.model.product import ProductEntry
from sojourn.tasks.kinds.valuation.lots import Lot, lots
from sojourn.tasks.kinds.valuation.policy_flows import with_keys
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, checkable_bases
from sojourn.tasks.kinds.valuation.settings import Valuation

Faults = Callable[[Lot], list[str]]  # the names of the cash flows at fault


def check_flows(case: Valuation, portfolio: Portfolio) -> None:
    records, problems = portfolio.records, Problems()
    is_undated = "entry_age" not in records and "entry_date" not in records
    if not (is_undated or case.settings.standard_deviation):
        return
    with recording():
        all_lots = list(lots(case, portfolio, checkable_bases(case)))
        if is_undated and (named := _named(all_lots, _needing_entry)):
            problems.add(
                f"{records.place()}: {named} can be valued only from the date of entry. Add a "
                "column entry_date or entry_age."
            )
        if case.settings.standard_deviation:
            _check_variance(all_lots, case.places["standard_deviation"], problems)
    problems.raise_any()


def _check_variance(all_lots: Sequence[Lot], place: str, problems: Problems) -> None:
    remedy = "Turn it off, or use a simulation."
    for lot in all_lots:
        if lot.basis.depends_on_time:
            problems.add(
                f'{place}: the basis "{lot.basis.name}" depends on the time since entry or the '
                f"calendar year, so it gives no standard deviation. {remedy}"
            )
        for move in clocks_carried(lot.basis, lot.statuses.sick_states):
            problems.add(
                f"{place}: a standard deviation cannot follow keeps_duration on {move.name} "
                f"({move.place}), which is not within a spell. {remedy}"
            )
    if named := _named(all_lots, _without_variance):
        problems.add(
            f"{place}: a standard deviation cannot follow {named}. It needs the states of a spell "
            f"to pay alike, on one set of dates, amounts that change only by escalation. {remedy}"
        )


def _needing_entry(lot: Lot) -> list[str]:
    return [flow.name for flow in needing_entry(*lot.shared)]


def _without_variance(lot: Lot) -> list[str]:
    if lot.statuses.copies:
        return ["income benefit"]
    return [flow.name for flow in without_variance(*lot.shared)]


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
