"""What a product pays to a life in force, straight from its keys, for the oracles of variance.

Times are from entry, and values are at the valuation date. A life's clock starts as it enters or
leaves a spell. It is *marked* between spells if the last was a paid claim, and in a spell if that
is linked to one.
"""

from dataclasses import dataclass

import numpy as np

from oracles.cohorts import TINY, formula
from oracles.ledger import WEEKS, periods, whole


@dataclass(frozen=True)
class Insured:
    age: float
    elapsed: float
    state: str = "healthy"
    duration: float = 0.0
    premium: float = 100.0  # at entry
    marked: bool = False

    @property
    def entry_age(self):
        return self.age - self.elapsed


class Payments:
    def __init__(self, keys, rates, life, interest, year=2030.0, costs_by_year=(1.0,)):
        self.keys, self.key, self.life, self.year = keys, keys.get, life, year
        self.rates = {tuple(move.split("->")): formula(rate) for move, rate in rates.items()}
        self.states = list(dict.fromkeys(state for move in self.rates for state in move))
        self.sick = np.isin(self.states, keys["benefit_states"])
        self.well = np.isin(self.states, keys["premium_states"])
        self.cover = min(self.key("term") or np.inf, self.key("end_age", np.inf) - life.entry_age)
        self.end = max(self.cover, self.key("claims_end_age", 0) - life.entry_age)
        self.deferred = self.key("deferred_weeks", 0) / WEEKS
        self.link = self.key("link_weeks", 0) / WEEKS if self.deferred else 0.0
        self.limit = self.key("benefit_years", np.inf)
        self.steps = sorted((s["after_years"], s["level"]) for s in self.key("benefit_steps", []))
        self.shares = self.sick * [self.key("benefit_levels", {}).get(s, 1) for s in self.states]
        self.curve = interest if callable(interest) else lambda term: (1 + interest) ** -term
        self.costs_by_year = np.array(costs_by_year)
        self.paying = min(self.cover, self.key("premium_years", np.inf))
        self.dates = [*range(int(self.end) + 1), self.cover, self.paying, self.end]
        self.annuities = list(self._annuities())

    def rate(self, move, time, onset):
        entry_age, year = self.life.entry_age, self.year + time - self.life.elapsed
        clocks = {"age": entry_age + time, "time": time, "year": year, "duration": time - onset}
        return self.rates[move](onset_age=entry_age + onset, **clocks) + 0 * time

    @property
    def thresholds(self):
        """The durations at which anything changes."""
        changes = [0, self.limit, *(after for after, _ in self.steps)]
        changes += range(1, int(self.end) + 9) if "claim_escalation" in self.keys else []
        starts = [self.deferred, 0] if self.link else [self.deferred]
        found = {start + each for start in starts for each in changes if each <= self.limit}
        return np.array(sorted((found | {self.link, np.inf}) - {0}))

    def discount(self, time):
        return self.curve(np.maximum(time - self.life.elapsed, 0))

    def expense(self, name):
        return self.key("expenses", {}).get(name, 0)

    def inflated(self, time):
        return (1 + self.expense("inflation")) ** whole(time)

    def escalated(self, time):
        return (1 + self.key("escalation", 0)) ** whole(time)

    def claim_start(self, onset, marked):
        return onset + self.deferred * ~marked

    def between(self, start, end, onset, marked):
        """By life and state: what is paid over times in which no threshold is passed."""
        claim = (start + end) / 2 - self.claim_start(onset, marked)
        return sum(
            (up_to(end) - up_to(start))[:, None] * rule(onset, marked, claim)
            for up_to, rule in self.annuities
        )

    def on_claiming(self, time, onset, marked):
        """By life and state, as a claim starts."""
        owed = self.key("back_pay", False) * self.deferred * self.key("benefit") * ~marked
        owed = np.outer(owed * self.escalated(time), self.shares) * (1 + self.expense("of_benefit"))
        cost = np.outer(self.expense("claim_inception") * self.inflated(time), self.sick)
        is_paid = (onset < self.cover) & (time < self.end - TINY)
        return (owed + cost) * (is_paid * self.discount(time))[:, None]

    def on_move(self, move, time):
        name, total = "->".join(move), 0 * time
        for each in self.key("lump_sums", []):
            total = total + each["amount"] * ((each["from"], each["to"]) == move)
        terms = self.key("commission", {})
        if name == terms.get("clawback_on"):
            unearned = np.maximum(1 - 12 * time / terms["clawback_months"], 0)
            total = total - terms["initial"] * self.life.premium * unearned
        for flow in self.key("cash_flows", []):
            if name in np.atleast_1d(flow.get("on", "")):
                total = total + self._size(flow, time)
        return total * (time < self.cover) * self.discount(time)

    def _size(self, flow, time):
        units = {1: 1, "premium": self.life.premium, "benefit": self.key("benefit")}
        unit = units.get(flow.get("per", 1), flow.get("default"))
        amount = formula(flow["amount"])(age=self.life.entry_age + time, time=time) + 0 * time
        return amount * unit * (-1 if flow.get("account") == "premium" else 1)

    def _premium(self, time):
        years, pattern = whole(time), self.key("premium_pattern", "1")
        if pattern == "age-costed":
            shape = self.costs_by_year.take(years.astype(int), mode="clip")
        else:
            at = formula(pattern)
            shape = at(age=self.life.entry_age + years, time=years)
            shape = shape / at(age=self.life.entry_age, time=0)
        growth = self.key("premium_escalation", self.key("escalation", 0))
        kept = 1 - self.expense("of_premium")
        kept = kept - self.key("commission", {}).get("renewal", 0) * (years >= 1)
        return self.life.premium * shape * (1 + growth) ** years * kept + self.key("policy_fee", 0)

    def _annuities(self):
        """Each is its running value, and a rule for the multiple that a life in each state gets."""
        payments = self.key("payments", "continuous")
        premiums = self.key("premium_payments", payments), "advance"
        benefits = self.key("benefit_payments", payments), self.key("benefit_timing", "arrear")
        in_claim = self.key("claim_escalation")

        def paying(_onset, _marked, claim):
            return self.well | np.outer(claim < 0, self.sick)

        def claiming(onset, _marked, claim):
            return np.outer((claim > 0) & (claim < self.limit) & (onset < self.cover), self.sick)

        def income(onset, marked, claim):
            level = np.full(len(claim), self.key("benefit") * (1.0 + self.expense("of_benefit")))
            if in_claim is not None:
                level *= self.escalated(self.claim_start(onset, marked))
                level *= (1 + in_claim) ** whole(claim)
            step = np.ones(len(claim))
            for after, share in self.steps:
                step[claim > after] = share
            return claiming(onset, marked, claim) * np.outer(level * step, self.shares)

        yield self._running(lambda t: -self._premium(t), premiums, self.paying), paying
        growth = self.escalated if in_claim is None else np.ones_like
        yield self._running(growth, benefits, self.end), income
        if cost := self.expense("renewal"):
            yield self._running(lambda t: cost * self.inflated(t), premiums, self.cover), paying
        if own := self.expense("claim_renewal"):
            yield self._running(lambda t: own * self.inflated(t), benefits, self.end), claiming
        for flow in self.key("cash_flows", []):
            if "on" not in flow:
                usual = benefits if flow.get("account", "benefit") == "benefit" else premiums
                yield self._other(flow, usual)

    def _other(self, flow, usual):
        states = np.isin(self.states, flow["while"]) if "while" in flow else self.well | self.sick
        if "at_years" in flow:
            times = np.array([t for t in flow["at_years"] if t < self.cover + TINY], float)
            return self._on_dates(times, self._size(flow, times), TINY), lambda *_: states
        timing = flow.get("payments", usual[0]), flow.get("timing", usual[1])
        return self._running(lambda t: self._size(flow, t), timing, self.cover), lambda *_: states

    def _on_dates(self, dates, amounts, nudge):
        self.dates += list(dates)
        sums = np.append(0, np.cumsum(amounts * self.discount(dates)))
        return lambda time: sums[dates.searchsorted(time + nudge)]

    def _running(self, size, timing, end):
        (starts, ends), due = periods(timing[0], end), timing[1]
        if len(starts) and due != "accrued":
            dates, nudge = (starts, -TINY) if due == "advance" else (ends, TINY)
            return self._on_dates(dates, size(starts) * (ends - starts), nudge)
        edges = np.unique([*np.arange(0, end, 1 / 240), *starts, end])
        middles = (edges[:-1] + edges[1:]) / 2
        paid_on = ends[ends.searchsorted(middles)] if len(starts) else middles
        sums = np.append(0, np.cumsum(np.diff(edges) * size(middles) * self.discount(paid_on)))
        return lambda time: np.interp(time, edges, sums)

    def after(self, move, time, onset, marked):
        """Whether the move restarts the clock; the mark after it; and whether it starts a claim."""
        source, target = (self.sick[self.states.index(state)] for state in move)
        if source == target:
            return False, marked, np.zeros_like(marked)
        if source:
            is_marked = (time > self.claim_start(onset, marked)) & bool(self.link)
            return True, is_marked, np.zeros_like(marked)
        is_linked = marked & (time - onset < self.link)
        return True, is_linked, is_linked | (not self.deferred)
