"""A portfolio's assets, year by year (Haberman, Butt and Rickayzen, equations 8 and 9)."""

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

    from_outgo: Array
    per_premium: Array
    per_capital: Array

    def by_year(self, premium: float, capital: float = 0.0) -> Array:
        return self.from_outgo + premium * self.per_premium + capital * self.per_capital

    def at_end(self, premiums: Array, capitals: Array) -> Array:
        """By scenario, for each pair."""
        parts = self.from_outgo[:, -1:], self.per_premium[:, -1:], self.per_capital[:, -1:]
        return parts[0] + premiums * parts[1] + capitals * parts[2]

    @property
    def critical_premiums(self) -> Array:
        return np.asarray(-self.from_outgo[:, -1] / self.per_premium[:, -1])

    def critical_capitals(self, premium: float) -> Array:
        return np.asarray(-self.by_year(premium)[:, -1] / self.per_capital[:, -1])


def _periods(lengths: Array, frequency: float) -> Array:
    """The mean time that an instalment covers in years of these lengths, as a share of each."""
    if frequency == np.inf:
        return np.zeros(len(lengths))
    whole = np.floor(lengths * frequency + INSTANT) / frequency
    return np.asarray((whole / frequency + (lengths - whole) ** 2) / lengths**2)


def accumulate(experience: Array, economy: Economy, product: Product, term: float) -> Assets:
    """Each year's cash flow falls at its middle. The initial expense falls at entry.

    Instalments of premium fall half a period sooner, and those of benefit half a period later.
    """
    costs = product.expenses
    paying, claiming, claims, lumps = (
        experience[:, k] for k in (PAYING, CLAIMING, CLAIMS, LUMP_SUMS)
    )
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
