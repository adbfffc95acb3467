"""A profit test by brute force: a chain of short steps, with a state for each step of duration.

A life makes at most one move in a step, so the error is of first order, and is extrapolated away.
Payments are monthly, and periods are whole months. It shares no code with Sojourn.
"""

from dataclasses import dataclass, field

import numpy as np

from oracles.cohorts import formula

ACCOUNTS = ("premiums", "benefits", "expenses", "commission")
SIGNS = np.array([-1, 1, 1, 1])


@dataclass
class SteppedTest:
    """Rates are for healthy, sick, lapsed and dead lives. Interest is a yearly rate, or v(t)."""

    experience: dict
    reserving: dict
    entry_age: float
    years: int
    premium: float
    earned: object
    reserve_interest: object
    discount_rate: float
    benefit: float = 1000.0
    deferred_months: int = 3
    limit_months: float = np.inf
    escalation: float = 0.0
    initial_expense: float = 0.0
    claim_expense: float = 0.0
    initial_commission: float = 0.0
    clawback_years: float = 2.0
    is_floored: bool = True
    capital: dict = field(default_factory=dict)

    def signature(self):
        """Each column by year, with the premiums' value."""
        a, b, c = (self._run(steps) for steps in (4, 8, 16))
        return {name: (8 * c[name] - 6 * b[name] + a[name]) / 3 for name in a}

    def _step(self, rates, n, per_month):
        """The chances of each move in step n, and what is paid at its start, middle and end.

        Life 0 is healthy, and life d + 1 has been sick for d whole steps.
        """
        h, count = 1 / 12 / per_month, n + 1
        time, done = (n + 0.5) * h, np.arange(count - 1)

        def chances(state, duration, targets):
            age = self.entry_age + time
            at = {"age": age, "time": time, "duration": duration, "onset_age": age - duration}
            each = [
                formula(rates.get(f"{state}->{to}", "0"))(**at) + 0 * duration for to in targets
            ]
            total = sum(each) + 1e-300
            return [-np.expm1(-total * h) * rate / total for rate in each]

        sickens, lapses, dies = chances("healthy", 0.0, ("sick", "lapsed", "dead"))
        recovers, dies_sick = chances("sick", (done + 1) * h, ("healthy", "dead"))
        deferred, grown = self.deferred_months * per_month, (1 + self.escalation) ** int(time)
        start, middle, end = np.zeros((3, len(ACCOUNTS), count + 1))
        if n % per_month == 0:
            start[0, : deferred + 1] = self.premium * grown / 12
        unearned = max(1 - time / self.clawback_years, 0)
        middle[3, 0] = -lapses * self.initial_commission * self.premium * unearned
        if 0 < deferred < count:
            middle[2, deferred] = self.claim_expense * (
                1 - (recovers + dies_sick)[deferred - 1] / 2
            )
        if (n + 1) % per_month == 0:
            last = int(min(deferred + self.limit_months * per_month, count))
            end[1, deferred + 1 : last + 1] = self.benefit * grown / 12
        moves = 1 - sickens - lapses - dies, sickens, recovers, 1 - recovers - dies_sick
        return moves, start[:, :count], middle[:, :count], end

    def _reserves(self, per_month):
        """For each life, on each anniversary."""
        per_year, v = 12 * per_month, _discount(self.reserve_interest)
        values = np.zeros(self.years * per_year + 1)
        found = {self.years: values}
        for n in reversed(range(self.years * per_year)):
            (stays, sickens, recovers, stays_sick), start, middle, end = self._step(
                self.reserving, n, per_month
            )
            later = values + SIGNS @ end * v((n + 1) / per_year)
            values = np.append(
                stays * later[0] + sickens * later[1], recovers * later[0] + stays_sick * later[2:]
            )
            values += SIGNS @ (start * v(n / per_year) + middle * v((n + 0.5) / per_year))
            if n % per_year == 0:
                found[n // per_year] = values / v(n / per_year)
        return found

    def _run(self, per_month):
        per_year, v, w = 12 * per_month, _discount(self.earned), _discount(self.discount_rate)
        reserves, lives = self._reserves(per_month), np.ones(1)
        paid, accumulated = np.zeros((2, self.years + 1, len(ACCOUNTS)))
        paid[0] = accumulated[0] = (
            0,
            0,
            self.initial_expense,
            self.initial_commission * self.premium,
        )
        held, positive = np.zeros((2, self.years + 1))
        premium_value = 0.0
        for n in range(self.years * per_year):
            year = n // per_year
            if n % per_year == 0:
                positive[year] = lives @ np.maximum(reserves[year], 0)
                held[year] = positive[year] if self.is_floored else lives @ reserves[year]
            (stays, sickens, recovers, stays_sick), start, middle, end = self._step(
                self.experience, n, per_month
            )
            healthy, sick = lives[0], lives[1:]
            after = np.r_[stays * healthy + recovers @ sick, sickens * healthy, stays_sick * sick]
            for amounts, when in ((start @ lives, 0), (middle @ lives, 0.5), (end @ after, 1)):
                time = (n + when) / per_year
                paid[year + 1] += amounts
                accumulated[year + 1] += amounts * v(time) / v(year + 1)
                premium_value += amounts[0] * w(time)
            lives = after
        capital = self.capital.get("of_reserves", 0) * positive
        capital[:-1] += self.capital.get("of_premiums", 0) * paid[1:, 0]
        closing, years = held + capital, np.arange(self.years + 1.0)
        grown = np.append(0, closing[:-1] * v(years[:-1]) / v(years[1:]))
        profit = grown - closing - accumulated @ SIGNS
        return dict(zip(ACCOUNTS, paid.T, strict=True)) | {
            "closing_reserve": held,
            "closing_capital": capital,
            "profit": profit,
            "npv": profit @ w(years),
            "premium_value": premium_value,
        }


def _discount(interest):
    return interest if callable(interest) else lambda time: (1 + interest) ** -time
