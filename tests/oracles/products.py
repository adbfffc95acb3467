"""Values a product straight from the meanings of its keys, which it reads as a plain dict."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from oracles.cohorts import TINY, Life, Process, divided, extrapolated, formula
from oracles.ledger import WEEKS, Ledger, periods


@dataclass(frozen=True)
class Part:
    name: str
    account: str
    per_premium: bool
    value: float  # for a first year's premium of 1, if it is per premium


@dataclass
class Policy:
    keys: dict
    rates: dict
    entry_age: float
    interest: object = 0.05  # a yearly rate, or a function that gives the discount factor
    entry_duration: float = 0.0
    rate_times: tuple = ()  # policy times, besides anniversaries, at which a rate jumps
    rate_thresholds: tuple = ()
    width: float = 1 / 12
    parts: tuple = (1, 2, 3)
    process: Process = field(init=False)

    def __post_init__(self):
        key = self.keys.get
        self.term = min(key("term") or np.inf, (key("end_age") or np.inf) - self.entry_age)
        self.end = max(self.term, key("claims_end_age", 0) - self.entry_age)
        self.paying = min(self.term, key("premium_years", np.inf))
        self.deferred = key("deferred_weeks", 0) / WEEKS
        self.limit = key("benefit_years", np.inf)
        self.steps = sorted((s["after_years"], s["level"]) for s in key("benefit_steps", []))
        self.escalation = key("escalation", 0)
        payments = key("payments", "continuous")
        self.premium_timing = key("premium_payments", payments), "advance"
        self.benefit_timing = key("benefit_payments", payments), key("benefit_timing", "arrear")
        changes = [self.limit, *(after for after, _ in self.steps)]
        changes += range(1, int(self.end) + 6) if "claim_escalation" in self.keys else []
        self.process = Process(
            self.rates,
            key("benefit_states"),
            self.entry_age,
            self.deferred,
            key("link_weeks", 0) / WEEKS,
            tuple(years for years in changes if years <= self.limit and years < np.inf),
            self.rate_thresholds,
        )

    @cached_property
    def at_entry(self):
        return self.values(Life(self.keys["entry_state"], 0.0, self.entry_duration), issue=True)

    @property
    def premium_annuity(self):
        return sum(part.value for part in self.at_entry if part.name == "premium")

    @cached_property
    def gross_premium(self):
        fixed = outgo(self.at_entry, 0)
        return fixed / (fixed - outgo(self.at_entry, 1))

    @property
    def net_premium(self):
        return self.account("benefit") / self.premium_annuity

    def account(self, account, parts=None):
        """The value at the gross premium: at entry, unless other `parts` are given."""
        chosen = [part for part in parts or self.at_entry if part.account == account]
        return sum(part.value * self.gross_premium**part.per_premium for part in chosen)

    def reserves(self, life):
        """Net and gross."""
        parts = self.values(life)
        annuity = sum(part.value for part in parts if part.name == "premium")
        net = self.account("benefit", parts) - self.net_premium * annuity
        return net, outgo(parts, self.gross_premium)

    def values(self, life, issue=False):
        """The value of each part, at the life's own time."""
        runs = [list(each.parts(issue)) for each in self._ledgers(life)]
        values = extrapolated([[part[-1] for part in run] for run in runs], self.parts)
        return [Part(*part[:-1], value) for part, value in zip(runs[0], values, strict=True)]

    def _ledgers(self, life):
        dates = [*range(int(self.end) + 1), self.term, self.paying, *self.rate_times]
        for table in ("commission", "reinsurance"):
            dates.append(min(self.keys.get(table, {}).get("clawback_months", 0) / 12, self.end))
        timings = [self.premium_timing, self.benefit_timing]
        for flow in self.keys.get("cash_flows", []):
            dates += flow.get("at_years", [])
            timings.append(self.timing_of(flow))
        for payments, _ in timings:
            dates += list(periods(payments, self.end)[0])
        edges = self.process.edges(life, self.end, dates, self.width)
        histories = (self.process.follow(life, divided(edges, parts)) for parts in self.parts)
        return (Ledger(self, life, history) for history in histories)

    def timing_of(self, flow):
        is_benefit = flow.get("account", "benefit") == "benefit"
        payments, due = self.benefit_timing if is_benefit else self.premium_timing
        return flow.get("payments", payments), flow.get("timing", due)

    @cached_property
    def premium_levels(self):
        """For each policy year, as a multiple of the first."""
        years = np.arange(max(np.ceil(self.paying - TINY), 1))
        pattern = self.keys.get("premium_pattern", "1")
        if pattern == "age-costed":
            shape = np.array([self._cost_of(year) for year in years])
        else:
            shape = formula(pattern)(age=self.entry_age + years, time=years) + 0 * years
        growth = self.keys.get("premium_escalation", self.escalation)
        return shape / shape[0] * (1 + growth) ** years

    def _cost_of(self, year):
        life = Life(self.keys["entry_state"], year, self.entry_duration + year)
        costs = [ledger.cost_of(year) for ledger in self._ledgers(life)]
        return extrapolated(costs, self.parts) / (1 + self.escalation) ** year

    def discount(self, time):
        return self.interest(time) if callable(self.interest) else (1 + self.interest) ** -time


def outgo(parts, premium):
    signs = [-1 if part.account == "premium" else 1 for part in parts]
    return np.dot(signs, [part.value * premium**part.per_premium for part in parts])
