"""A product's reinsurance treaty, as cash flows. docs/reinsurance.md says what its keys mean.

With a quota share q and a retention R, the office keeps min((1 − q) B, R) of a yearly benefit of B
at entry. So the reinsurer's share, which is then fixed for the whole policy, is

    s = max(q, 1 − R / B)

Every flow here is in proportion to s. What the office pays is positive, and what it receives is
negative.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sojourn.model.cash_flows import BENEFIT, PREMIUM, CashFlow, scaled
from sojourn.model.product import RISK_PREMIUMS, Commission, Reinsurance
from sojourn.model.units import Array

if TYPE_CHECKING:
    from sojourn.actuarial.products.compiler import Compiler

CEDED_PREMIUM = "ceded premium"
RECOVERY = "reinsurance recovery"
INITIAL_COMMISSION = "initial reinsurance commission"
RENEWAL_COMMISSION = "renewal reinsurance commission"
CLAWBACK = "reinsurance clawback"


def ceded_share(treaty: Reinsurance, benefit: ArrayLike) -> Array:
    """s, for each of these yearly benefits at entry. A benefit of 0 has no surplus."""
    benefit = np.asarray(benefit, dtype=np.float64)
    kept = np.ones(benefit.shape)
    np.divide(treaty.retention, benefit, out=kept, where=benefit > treaty.retention)
    return np.asarray(np.maximum(treaty.quota_share, 1 - kept))


def treaty_flows(compiler: "Compiler", share: float) -> list[CashFlow]:
    """Those of a policy of which this share is ceded."""
    if not share:
        return []
    treaty = compiler.product.reinsurance
    terms = _on_original_terms if treaty.is_on_original_terms else _at_risk_premiums
    return scaled(terms(compiler, treaty), share, account="reinsurance")


def _recoveries(benefits: Iterable[CashFlow]) -> list[CashFlow]:
    return scaled(benefits, -1.0, name=RECOVERY)


def _on_original_terms(compiler: "Compiler", treaty: Reinsurance) -> list[CashFlow]:
    """The reinsurer shares in every premium and every benefit, but not in the policy fee."""
    shared = [*compiler.gross_premiums(), *compiler.income(), *compiler.lump_sums()]
    shared += compiler.others()
    terms = Commission.model_construct(
        initial=treaty.initial_commission,
        renewal=treaty.renewal_commission,
        clawback_months=treaty.clawback_months,
        clawback_on=treaty.clawback_on,
    )
    commission = compiler.commission_on(terms, INITIAL_COMMISSION, RENEWAL_COMMISSION, CLAWBACK)
    return [
        *scaled((flow for flow in shared if flow.account == "premium"), name=CEDED_PREMIUM),
        *_recoveries(flow for flow in shared if flow.account == "benefit"),
        *scaled(commission, -1.0, per=PREMIUM),
    ]


def _at_risk_premiums(compiler: "Compiler", treaty: Reinsurance) -> list[CashFlow]:
    """The reinsurer shares only in the income benefit, at its own yearly rate for each 1 of that.

    Commission is a discount on each of those premiums, so there is none to claw back.
    """
    rate, pattern = compiler.amount(RISK_PREMIUMS, treaty.risk_premiums)
    schedule = compiler.in_cover(
        growth=compiler.product.escalation, index="benefit", pattern=pattern
    )

    def premiums(share: float, name: str, **window: float) -> list[CashFlow]:
        dates = compiler.on_premium_dates(replace(schedule, **window))  # type: ignore[arg-type]
        return scaled(dates, share * rate, name=name, per=BENEFIT)

    return [
        *premiums(1.0, CEDED_PREMIUM),
        *_recoveries(compiler.income()),
        *premiums(-treaty.initial_commission, INITIAL_COMMISSION, stop=1.0),
        *premiums(-treaty.renewal_commission, RENEWAL_COMMISSION, start=1.0),
    ]
