"""A stress's change to the benefits that are in payment on the valuation date.

If they rise by a share r, each flow that follows the benefit gains r times the part of its value
that the present spell earns. A later claim is paid at the policy's own level.
"""

from dataclasses import replace
from math import inf

import numpy as np

from sojourn.actuarial.products.compiler import EXPENSE_OF_BENEFIT
from sojourn.actuarial.products.treaty import RECOVERY
from sojourn.engines.portfolio.parts import LATER_CLAIMS, part_of
from sojourn.model.cash_flows import CashFlow, States
from sojourn.model.formula import Formula, FormulaStep
from sojourn.model.stresses import RateChange
from sojourn.model.units import Array
from sojourn.tasks.kinds.valuation.lots import Lot


def claim_rises(lot: Lot) -> Array | None:
    """By flow and policy: the share by which the present spell's part rises. None if none does."""
    if not (lot.stress and lot.stress.revision):
        return None
    is_revised = [_follows_benefit(flow, lot.shared.spell) for flow in lot.shared.flows]
    is_claiming = (lot.frame["status"] == "claiming").to_numpy()
    return lot.stress.revision * np.outer(is_revised, is_claiming)


def _follows_benefit(flow: CashFlow, spell: States) -> bool:
    """Whether it is a benefit that counts in `current_claim`, or a share of one."""
    if (flow.account, flow.name) in (("reinsurance", RECOVERY), ("expense", EXPENSE_OF_BENEFIT)):
        flow = replace(flow, account="benefit")
    return part_of(flow, spell) == LATER_CLAIMS


def with_no_later_spell(lot: Lot) -> Lot:
    """For a projection of present spells, which the engines otherwise add to the later ones."""
    assert lot.stress is not None
    never = RateChange(Formula((FormulaStep("number"),)), None, (-inf, inf), lot.stress.place)
    sick = set(lot.product.benefit_states)
    onsets = (
        (move.name, never)
        for move in lot.basis.transitions
        if move.target in sick and move.source not in sick and not move.keeps_duration
    )
    return replace(lot, stress=replace(lot.stress, rates=(*lot.stress.rates, *onsets)))
