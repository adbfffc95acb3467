"""A cohort's assets, year by year (Haberman, Butt and Rickayzen, equations 8 and 9).

    A_(t+1) = A_t (1 + r_t) + CF_t √(1 + r_t)

A_t is the assets after t years for each policy issued, r_t is the return in the next year, and CF_t
is that year's premiums less its benefits and expenses. A_0 is the capital less the initial expense.
The cohort is ruined if its assets are negative when the cover ends.
"""

from dataclasses import dataclass

import numpy as np

from sojourn.engines.simulation.cohort import CLAIMING, CLAIMS, LUMP_SUMS, PAYING
from sojourn.engines.simulation.economies import Economy
from sojourn.model.errors import InputError
from sojourn.model.product import Product
from sojourn.model.units import INSTANT, Array


@dataclass(frozen=True)
class Assets:
    """For each policy issued, by scenario and year's end. They are linear in premium and capital.

    So each scenario has one premium and one capital at which it is just ruined, and any that meets
    a probability of ruin is a quantile of those: no search is needed.
    """

    from_outgo: Array  # with no premium and no capital, so 0 or less
    per_premium: Array  # what a first year's premium of 1 adds
    per_capital: Array  # what a capital of 1 at entry adds

    def by_year(self, premium: float, capital: float = 0.0) -> Array:
        """A_t by scenario and year's end, for this first year's premium and capital."""
        return self.from_outgo + premium * self.per_premium + capital * self.per_capital

    def at_end(self, premiums: Array, capitals: Array) -> Array:
        """The assets when the cover ends, by scenario and by pair of premium and capital."""
        with_premiums = self.from_outgo[:, -1:] + premiums * self.per_premium[:, -1:]
        return with_premiums + capitals * self.per_capital[:, -1:]

    @property
    def critical_premiums(self) -> Array:
        """For each scenario, the premium that leaves final assets of 0, with no capital.

        Their median is the break-even premium (Haberman, Butt and Rickayzen, equation 10).
        """
        return np.asarray(-self.from_outgo[:, -1] / self.per_premium[:, -1])

    def critical_capitals(self, premium: float) -> Array:
        """For each scenario, the capital that leaves final assets of 0 at this premium."""
        return np.asarray(-self.by_year(premium)[:, -1] / self.per_capital[:, -1])


def _periods(lengths: Array, frequency: float) -> Array:
    """The mean time that an instalment covers in years of these lengths, as a share of each."""
    if frequency == np.inf:
        return np.zeros(len(lengths))
    whole = np.floor(lengths * frequency + INSTANT) / frequency
    return np.asarray((whole / frequency + (lengths - whole) ** 2) / lengths**2)


def accumulate(experience: Array, economy: Economy, product: Product, term: float) -> Assets:
    """The assets that follow from each scenario's `cohort.experience` and economy.

    Each year's cash flow falls at its middle. Instalments of premium fall half a period sooner, and
    those of benefit half a period later. A short last year earns its share of the return,
    compounded.
    """
    costs = product.expenses
    paying, claiming = experience[:, PAYING], experience[:, CLAIMING]
    claims, lumps = experience[:, CLAIMS], experience[:, LUMP_SUMS]
    lengths = np.minimum(term - np.arange(paying.shape[1]), 1.0)
    growth = (1 + economy.returns) ** lengths
    per_capital = np.cumprod(growth, axis=1)
    sooner = growth ** (_periods(lengths, float(product.payments)) / 2)
    paying, claiming = paying * sooner, claiming / sooner
    expenses = (
        costs.renewal * paying + costs.claim_renewal * claiming + costs.claim_inception * claims
    )
    outgo = product.benefit * claiming * economy.benefits + lumps + expenses * economy.expenses

    def accumulated(flows: Array) -> Array:
        return np.asarray(per_capital * np.cumsum(flows * np.sqrt(growth) / per_capital, axis=1))

    per_premium = accumulated(paying * economy.premiums)
    if (per_premium[:, -1] <= 1e-12).any():
        raise InputError(
            "in some scenarios no premium is ever paid, so none can break even. Check the "
            "product's entry_state and premium_states, or simulate more policies."
        )
    return Assets(-accumulated(outgo) - costs.initial * per_capital, per_premium, per_capital)
