"""Keys of a product that contradict each other, whatever its basis and its study."""

from collections.abc import Iterator
from itertools import pairwise

from sojourn.model.cash_flows import BENEFIT, PREMIUM
from sojourn.model.errors import suggest
from sojourn.model.product import (
    SIGNED_ACCOUNTS,
    CashFlowEntry,
    Commission,
    ProductEntry,
    Reinsurance,
)
from sojourn.reading.formats.toml_lines import KeyPath

Faults = Iterator[tuple[KeyPath, str]]


def contradictions(product: ProductEntry) -> Faults:
    """The path of each key that is at fault, and the fault with its remedy."""
    yield from _of_benefit(product)
    yield from _of_clawback("commission", product.commission)
    yield from _of_treaty(product.reinsurance)
    for position, flow in enumerate(product.cash_flows):
        earlier = product.cash_flows[:position]
        for path, fault in (*_of_occasion(flow), *_of_amount(flow), *_clashes(flow, earlier)):
            yield ("cash_flows", position, *path), fault


def _of_benefit(product: ProductEntry) -> Faults:
    for state in product.benefit_levels:
        if state not in product.benefit_states:
            remedy = suggest(state, product.benefit_states)
            yield ("benefit_levels", state), f'"{state}" is not in benefit_states. {remedy}'
    for position, (before, step) in enumerate(pairwise(product.benefit_steps), 1):
        if step.after_years <= before.after_years:
            fault = (
                f"a step after {step.after_years:g} years follows one after "
                f"{before.after_years:g}. Give each its own after_years, in ascending order."
            )
            yield ("benefit_steps", position), fault


def _of_clawback(table: str, terms: Commission | Reinsurance) -> Faults:
    if terms.clawback_months and not terms.clawback_on:
        fault = (
            "nothing says when commission comes back. Add a move such as "
            'clawback_on = "healthy->lapsed", or set clawback_months = 0.'
        )
        yield (table, "clawback_months"), fault
    if terms.clawback_on and "clawback_months" not in terms.model_fields_set:
        fault = "nothing says how long commission takes to earn. Add clawback_months."
        yield (table, "clawback_on"), fault


def _of_treaty(treaty: Reinsurance) -> Faults:
    if treaty.model_fields_set and not treaty.model_fields_set & {"quota_share", "retention"}:
        yield ("reinsurance",), "nothing says how much is ceded. Add quota_share or retention."
    if treaty.is_on_original_terms:
        yield from _of_clawback("reinsurance", treaty)
    elif treaty.clawback_months:
        fault = (
            "at risk premiums, commission is earned with each premium, so none is clawed back. "
            "Remove this, or set it to 0."
        )
        yield ("reinsurance", "clawback_months"), fault


def _of_occasion(flow: CashFlowEntry) -> Faults:
    if not (flow.on or flow.states or flow.at_years):
        yield (), f'nothing says when "{flow.name}" is paid. Give on, while or at_years.'
    elif flow.on and (flow.states or flow.at_years):
        other = "while" if flow.states else "at_years"
        yield ("on",), f"this has {other} too. Keep one, or make two cash flows of it."
    elif flow.on or flow.at_years:
        for key in ("payments", "timing"):
            if getattr(flow, key) is not None:
                yield (key,), f"{key} is for a yearly rate, given by while alone. Remove it."


def _of_amount(flow: CashFlowEntry) -> Faults:
    if isinstance(flow.amount, float) and flow.amount < 0 and flow.account not in SIGNED_ACCOUNTS:
        fault = (
            f"an amount of the {flow.account} account must be 0 or more. The account says which "
            f"way it goes; only {' and '.join(SIGNED_ACCOUNTS)} may be negative."
        )
        yield ("amount",), fault
    if flow.per != (meant := str(flow.per).strip().lower()) and meant in (BENEFIT, PREMIUM):
        yield ("per",), f'this would be a column of a policy file. Write "{meant}".'
    if flow.default is not None and flow.per in (1, BENEFIT, PREMIUM):
        fault = "this is for a column of a policy file. Name one with per, or remove default."
        yield ("default",), fault


def _clashes(flow: CashFlowEntry, earlier: list[CashFlowEntry]) -> Faults:
    if any(other.name.casefold() == flow.name.casefold() for other in earlier):
        yield ("name",), f'two cash flows are named "{flow.name}". Rename one.'
    defaults = {other.default for other in earlier if other.per == flow.per} - {None}
    if flow.default is not None and defaults - {flow.default}:
        yield ("default",), f'another cash flow gives "{flow.per}" another default. Give it once.'
