"""What each key of a product pays on a history from `cohorts`."""

import numpy as np

from oracles.cohorts import TINY, Lives, formula

WEEKS = 52.18
TIMES_A_YEAR = {"continuous": np.inf, "annual": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
TIMES_A_YEAR["weekly"] = WEEKS


def whole(years):
    return np.floor(years + TINY / 10)


def periods(payments, end):
    """The start and the end of each. There are none if payment is continuous."""
    frequency = TIMES_A_YEAR.get(payments, payments)
    count = 0 if frequency == np.inf else np.ceil(end * frequency - 1e-7)
    return np.arange(count) / frequency, np.minimum(np.arange(1, count + 1) / frequency, end)


class Ledger:
    """What one history pays.

    A rule gives the yearly amount for each row and state from: the policy time that sets its level,
    the times at which the spell and its claim begin, and the years since the latter.
    """

    def __init__(self, policy, life, history):
        self.policy, self.life, self.history = policy, life, history
        self.key = policy.keys.get
        self.states = policy.process.states
        self.sick = policy.process.is_sick
        self.in_force = self.key("premium_states") + self.key("benefit_states")
        self.shares = np.array([self.key("benefit_levels", {}).get(s, 1) for s in self.states])

    def parts(self, issue):
        """The name, the account, whether it is per premium, and the value of each."""
        direct = list(self.direct_parts(issue))
        yield from direct
        if treaty := self.key("reinsurance"):
            benefit = self.key("benefit")
            kept = min(
                benefit * (1 - treaty.get("quota_share", 0)), treaty.get("retention", np.inf)
            )
            terms = self.risk_premiums if "risk_premiums" in treaty else self.original_terms
            for name, per_premium, value in terms(treaty, direct, issue):
                yield name, "reinsurance", per_premium, (benefit - kept) / benefit * value

    def original_terms(self, treaty, direct, issue):
        """For a policy that is wholly ceded."""
        for name, account, per_premium, value in direct:
            if account == "premium" and name != "policy fee":
                yield "ceded premium", per_premium, value
            elif account == "benefit":
                yield "reinsurance recovery", per_premium, -value
        initial = treaty.get("initial_commission", 0)
        yield "initial reinsurance commission", True, -initial * issue
        later = self.with_premiums(lambda time: self.level(time) * (whole(time) >= 1))
        yield "renewal reinsurance commission", True, -treaty.get("renewal_commission", 0) * later
        yield "reinsurance clawback", True, initial * self.unearned(treaty)

    def risk_premiums(self, treaty, _direct, _issue):
        policy, rate = self.policy, formula(treaty["risk_premiums"])

        def in_years(first, last):
            def size(time):
                year = whole(time)
                benefit = self.key("benefit") * (1 + policy.escalation) ** year
                is_due = (year >= first) & (year <= last)
                return is_due * benefit * rate(age=policy.entry_age + year, time=year)

            return self.annuity(self.paying(size), policy.premium_timing, policy.term)

        first, later = in_years(0, 0), in_years(1, np.inf)
        yield "ceded premium", False, first + later
        yield "reinsurance recovery", False, -self.income() - self.back_pay()
        yield "initial reinsurance commission", False, -treaty.get("initial_commission", 0) * first
        yield "renewal reinsurance commission", False, -treaty.get("renewal_commission", 0) * later

    def level(self, time):
        return self.policy.premium_levels.take(whole(time).astype(int), mode="clip")

    def unearned(self, terms):
        """The value of what comes back, of an initial commission of 1."""
        if not (months := terms.get("clawback_months")):
            return 0.0
        return self.on_moves(terms["clawback_on"], lambda t: np.maximum(1 - 12 * t / months, 0))

    def direct_parts(self, issue):
        policy, expense = self.policy, lambda name: self.key("expenses", {}).get(name, 0)
        commission = self.key("commission", {})
        initial = commission.get("initial", 0)

        def inflated(time):
            return (1 + expense("inflation")) ** whole(time)

        premiums = self.with_premiums(self.level)
        income, back_pay = self.income(), self.back_pay()
        yield "premium", "premium", True, premiums
        fees = self.key("policy_fee", 0) * self.with_premiums(np.ones_like)
        yield "policy fee", "premium", False, fees
        yield "income benefit", "benefit", False, income
        yield "back pay", "benefit", False, back_pay
        for move, value in self.lump_sums(policy.term).items():
            yield f"lump sum on {move}", "benefit", False, value
        yield "initial expense", "expense", False, expense("initial") * issue
        renewals = self.annuity(self.paying(inflated), policy.premium_timing, policy.term)
        yield "renewal expense", "expense", False, expense("renewal") * renewals
        claims = self.on_claims(lambda time: np.outer(inflated(time), self.sick), policy.term)
        yield "claim inception expense", "expense", False, expense("claim_inception") * claims
        claiming = self.claiming(lambda time, *_: np.outer(inflated(time), self.sick), policy.term)
        yield "claim renewal expense", "expense", False, expense("claim_renewal") * claiming
        yield "expense of premium", "expense", True, expense("of_premium") * premiums
        yield "expense of benefit", "expense", False, expense("of_benefit") * (income + back_pay)
        yield "initial commission", "commission", True, initial * issue
        later = self.with_premiums(lambda time: self.level(time) * (whole(time) >= 1))
        yield "renewal commission", "commission", True, commission.get("renewal", 0) * later
        if commission.get("clawback_months"):
            yield "clawback", "commission", True, -initial * self.unearned(commission)
        units = {1: 1, "premium": 1, "benefit": self.key("benefit")}
        for flow in self.key("cash_flows", []):
            per = flow.get("per", 1)
            size = units.get(per, flow.get("default"))
            account = flow.get("account", "benefit")
            yield flow["name"], account, per == "premium", size * self.other(flow)

    def cost_of(self, year):
        """The premium for one policy year that meets its claims."""
        policy, until = self.policy, min(year + 1, self.policy.term)
        claims = self.income(until) + self.back_pay(until) + sum(self.lump_sums(until).values())
        return claims / self.annuity(self.paying(np.ones_like), policy.premium_timing, until)

    def paying(self, size):
        always = np.isin(self.states, self.key("premium_states"))

        def rule(time, _onset, _start, claim):
            return size(time)[:, None] * (always | np.outer(claim < 0, self.sick))

        return rule

    def with_premiums(self, size):
        if self.policy.paying == 0:
            return size(np.zeros(1))[0] * (self.life.time == 0 and self.life.state in self.in_force)
        return self.annuity(self.paying(size), self.policy.premium_timing, self.policy.paying)

    def income(self, onsets_until=None):
        def size(time, start, claim):
            growth = (1 + self.policy.escalation) ** whole(time)
            if (rate := self.key("claim_escalation")) is not None:
                growth = (1 + self.policy.escalation) ** whole(start) * (1 + rate) ** whole(claim)
            step = np.ones_like(claim)
            for after, level in self.policy.steps:
                step[claim > after] = level
            return np.outer(growth * step, self.shares * self.sick)

        return self.key("benefit") * self.claiming(size, onsets_until or self.policy.term)

    def back_pay(self, onsets_until=None):
        def size(time):
            return np.outer((1 + self.policy.escalation) ** whole(time), self.shares * self.sick)

        owed = self.key("back_pay", False) * self.policy.deferred * self.key("benefit")
        return owed * self.on_claims(size, onsets_until or self.policy.term, linked=False)

    def lump_sums(self, until):
        amounts = {f"{s['from']}->{s['to']}": s["amount"] for s in self.key("lump_sums", [])}
        return {move: amounts[move] * self.on_moves(move, lambda t: t < until) for move in amounts}

    def other(self, flow):
        def size(time):
            return formula(flow["amount"])(age=self.policy.entry_age + time, time=time) + 0 * time

        if "on" in flow:
            return self.on_moves(flow["on"], size)
        chosen = np.isin(self.states, flow.get("while", self.in_force))
        if "at_years" not in flow:
            timing = self.policy.timing_of(flow)
            return self.annuity(lambda t, *_: np.outer(size(t), chosen), timing, self.policy.term)
        lives, value = self.history.census, 0.0
        for time in np.array(flow["at_years"], float):
            if time <= self.policy.term + TINY and (time > self.life.time or time == 0):
                chance = (lives.weight[abs(lives.time - time) < TINY] @ chosen).sum()
                value += size(time) * chance * self.discount(time)
        return value

    def discount(self, time):
        return self.policy.discount(time) / self.policy.discount(self.life.time)

    def on_moves(self, names, size):
        lives = self.history.moves
        made = lives.weight @ np.isin(list(self.policy.rates), names)
        made *= lives.time < self.policy.term
        return made @ (size(lives.time) * self.discount(lives.time))

    def on_claims(self, size, onsets_until, linked=True):
        lives = self.history.claims
        counts = (lives.onset < onsets_until) & (linked | ~lives.marked)
        return (lives.weight * size(lives.time)).sum(1) @ (counts * self.discount(lives.time))

    def claiming(self, size, onsets_until):
        def rule(time, onset, start, claim):
            paid = (claim > 0) & (claim < self.policy.limit) & (onset < onsets_until)
            return size(time, start, claim) * paid[:, None]

        return self.annuity(rule, self.policy.benefit_timing, self.policy.end)

    def annuity(self, rule, timing, end):
        (starts, ends), due = periods(timing[0], end), timing[1]
        if len(starts) and due != "accrued":
            return self._instalments(rule, starts, ends, due == "advance")
        lives = self.history.exposure
        earned = (lives.weight * self._amounts(rule, lives, lives.time)).sum(1) * (lives.time < end)
        if not len(starts):
            return earned @ self.discount(lives.time)
        paid_on = ends.take(np.searchsorted(ends, lives.time), mode="clip")
        return earned @ self.discount(paid_on) + self._owed(rule, starts, ends)

    def _instalments(self, rule, starts, ends, in_advance):
        lives, dates = self.history.census, starts if in_advance else ends
        period = np.minimum(np.searchsorted(dates, lives.time - TINY), len(dates) - 1)
        due = abs(dates[period] - lives.time) < TINY
        due &= in_advance | (lives.time > self.life.time + TINY)
        amounts = self._amounts(rule, lives, starts[period], TINY if in_advance else -TINY)
        paid = (lives.weight * amounts).sum(1) * due * (ends - starts)[period]
        return paid @ self.discount(lives.time)

    def _owed(self, rule, starts, ends):
        """What the life has earned in its present stay since the last date, and is yet to get."""
        life, count = self.life, 10_000
        period = np.searchsorted(starts, life.time + TINY) - 1
        onset = life.time - life.duration
        since = max(starts[period], onset)
        if life.time > ends[period] - TINY or life.time < since + TINY:
            return 0.0
        times = since + (life.time - since) * (np.arange(count) + 0.5) / count
        past = Lives(times, np.full(count, onset), np.full(count, life.marked), None)
        rate = self._amounts(rule, past, times)[:, self.states.index(life.state)].mean()
        return rate * (life.time - since) * self.discount(ends[period])

    def _amounts(self, rule, lives, level_time, nudge=0.0):
        start = lives.onset + self.policy.deferred * ~lives.marked
        return rule(level_time, lives.onset, start, lives.time + nudge - start)
