"""An independent solver for any policy of the book in valuation_files.py, healthy or sick.

It shares no code with Sojourn, and its rates are typed out in rate_book_check.py, not read from
the book's files. With t the time from the valuation date, the chance of being healthy is

    h(t) = h0(t) - integral to t of h(s) [exits(s) + inception(s) (1 - R(s, t - s))] ds

where R(s, z) is the chance that a sickness from time s has ended in recovery by the duration z.
h0 is 1 for a healthy life, and for a sick one the chance of having recovered from its present
spell. Those in claim, or within the deferred period, are the like integral of the chance S(s, z)
of being sick still, over those durations.

Steps end on the policy's own payment dates, and are shorter near today. Within one, onsets are
linear in time and have the rates of the middle age, and durations are integrated exactly along a
cubic spline. The error falls as the square of the step, so two steps are extrapolated.

Run alone, it is compared with Sojourn at a tolerance of 1e-6.
"""

import argparse
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import valuation_files
from rate_book_check import WEEKS, rates_of
from scipy.interpolate import CubicHermiteSpline

import sojourn

TODAY = 2026 + (11 + 30 / 31) / 12  # the start of 31 December
TREND = 1.01
UNLOADED = {"sex": "M", "smoker": "N", "class": 1, "deferred_weeks": 13}
SAME_TIME = 1e-9  # years
NEAR_TODAY = np.linspace(0, 1, 16) ** 3 / 4  # most who have just fallen sick recover in days
DURATIONS = np.r_[np.linspace(0, 1, 121) ** 3, np.linspace(1, 5, 101), np.linspace(5, 50, 721)]
SPLINE_ERROR = 2e-7  # of a year's benefit: above any change seen with three times the durations

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Reserve(NamedTuple):
    """In money."""

    reserve: float
    benefits: float  # their present value
    own_error: float  # the change in `reserve` when the steps are twice as long, and the splines'


def discount(times):
    """Forward rates are level between the curve's terms."""
    terms, spots = np.array([(0, 0), *valuation_files.SPOT_RATES.items()]).T
    return np.exp(-np.interp(times, terms, terms * np.log1p(spots)))


def trend(times):
    return TREND ** (TODAY + times - 2027)


def spell(rates, onset_age, start, end):
    """Splines in duration, for a life sick at `start`: S, and 1 - R."""
    inner = np.union1d(rates.kinks, DURATIONS)
    edges = np.r_[start, inner[(inner > start + SAME_TIME) & (inner < end)], end + 0.01]
    widths = np.diff(edges)

    def leaving(durations):
        return rates.recovery(onset_age, durations) + rates.death_in_sickness(onset_age, durations)

    nodes = edges[:-1, None] + widths[:, None] * NODES
    recovery = rates.recovery(onset_age, nodes)
    hazards = (recovery + rates.death_in_sickness(onset_age, nodes)) @ WEIGHTS * widths
    still_sick = np.exp(-np.r_[0, np.cumsum(hazards)])
    sick = CubicHermiteSpline(edges, still_sick, -still_sick * leaving(edges))
    recovered = np.r_[0, np.cumsum((sick(nodes) * recovery) @ WEIGHTS * widths)]
    slopes = -still_sick * rates.recovery(onset_age, edges)
    return sick, CubicHermiteSpline(edges, 1 - recovered, slopes)


def over_step(chance, since_start, width, shortest=0.0, longest=np.inf):
    """The integral of `chance` for onsets at a rate of 1 at a step's start, and at its end.

    It counts only the durations between those given, at each time `since_start`.
    """
    once, twice = chance.antiderivative(), chance.antiderivative(2)
    since_end = since_start - width
    durations = np.clip([since_end, since_start], shortest, longest)
    integrals = once(durations)
    (whole,) = np.diff(integrals, axis=0)
    (moment,) = np.diff((durations - since_end) * integrals - twice(durations), axis=0)
    return np.array([moment / width, whole - moment / width])


def chances(policy, dates, splits):
    """Of paying premiums, and of being in claim, on each of the `dates`. The first is today."""
    rates = rates_of(policy if "sex" in policy else UNLOADED)
    age, elapsed = policy["age"], policy["age"] - policy["entry_age"]
    deferred = policy["deferred_weeks"] / WEEKS
    limit = deferred + policy["benefit_years"]
    edges = np.union1d(dates, np.minimum(NEAR_TODAY, dates[-1]))
    times = np.interp(np.arange((len(edges) - 1) * splits + 1) / splits, range(len(edges)), edges)
    on_date = np.searchsorted(edges, dates) * splits

    healthy, waiting, claiming = np.ones_like(times), np.zeros_like(dates), np.zeros_like(dates)
    if policy["state"] == "sick":
        duration = policy["duration"]
        sick, away = spell(rates, age - duration, duration, duration + dates[-1])
        healthy -= away(duration + times)
        reached = duration + dates
        waiting += sick(reached) * (reached < deferred)
        claiming += sick(reached) * ((reached >= deferred) & (reached < limit))

    for step, (start, end) in enumerate(pairwise(times)):
        width, middle, ends = end - start, (start + end) / 2, np.array([start, end])
        policy_year = int(elapsed + middle) + 1
        inception = rates.inception(age + ends, policy_year) * trend(ends)
        exits = rates.exits(age + ends, policy_year) * width / 2
        sick, away = spell(rates, age + middle, 0.0, dates[-1] - start)
        lost = inception[:, None] * over_step(away, times[step + 1 :] - start, width)
        lost += exits[:, None]
        healthy[step + 1 :] -= healthy[step] * lost[0]
        healthy[step + 1] /= 1 + lost[1, 0]
        healthy[step + 2 :] -= healthy[step + 1] * lost[1, 1:]
        onsets, later = inception * healthy[step : step + 2], on_date > step
        waiting[later] += onsets @ over_step(sick, dates[later] - start, width, 0.0, deferred)
        claiming[later] += onsets @ over_step(sick, dates[later] - start, width, deferred, limit)
    return healthy[on_date] + waiting, claiming


def present_values(policy, splits):
    """The reserve, and the value of the benefits, with so many steps in a month."""
    elapsed, term = policy["age"] - policy["entry_age"], policy["end_age"] - policy["entry_age"]
    # Each month of the policy, from the one that is running. The last may be short.
    months = np.arange(int(12 * (elapsed + SAME_TIME)), np.ceil(12 * (term - SAME_TIME)))
    starts, ends = months / 12 - elapsed, np.minimum((months + 1) / 12, term) - elapsed
    sizes = (ends - starts) * (1 + policy["escalation"]) ** (months // 12 - months[0] // 12)
    dates = np.r_[0, ends]
    paying, claiming = discount(dates) * chances(policy, dates, splits)
    benefits = policy["benefit"] * sizes @ claiming[1:]
    premiums = policy["premium"] * (sizes * (starts > -SAME_TIME)) @ paying[:-1]
    return np.array([benefits - premiums, benefits])


def independent(policy):
    """The `Reserve` of a row of a policy file, given as a dictionary."""
    coarse, middle, fine = (present_values(policy, splits) for splits in (1, 2, 4))
    rougher, best = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    return Reserve(*best, own_error=abs(best - rougher)[0] + SPLINE_ERROR * policy["benefit"])


def solved(policies):
    """The policies, with the `Reserve` of each."""
    reserves = [independent(policy) for policy in policies.iter_rows(named=True)]
    return policies.hstack(pl.DataFrame(reserves))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--size", type=int, default=2, help="policies of each kind")
    parser.add_argument("--study", choices=("book", "factors", "new"), default="book")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        valuation_files.write(root, 10_000, [options.study])
        path = Path(root, f"policies/{options.study}.csv")
        policies = varied_sample(pl.read_csv(path), options.size)
        policies.write_csv(path)
        study = valuation_files.STUDIES[options.study] + "tolerance = 1e-6\n"
        Path(root, f"studies/{options.study}.toml").write_text(study)
        valuations = sojourn.calculate(root, options.study)["valuations"]
    print("policy, state, years left | Sojourn, independent | error, its estimate, solver's own")
    for policy in solved(policies).iter_rows(named=True):
        ours = valuations.filter(policy_id=policy["policy_id"]).row(0, named=True)
        errors = ours["reserve"] - policy["reserve"], ours["absolute_error"], policy["own_error"]
        print(
            f"{policy['policy_id']} {policy['state']:7} {policy['end_age'] - policy['age']:5.2f} |",
            f"{ours['reserve']:12.4f} {policy['reserve']:12.4f} |",
            *(f"{abs(error) / policy['benefit']:.1e}" for error in errors),
        )


def varied_sample(policies, size):
    """The first few policies of each kind that an engine may find hard, and of the ordinary."""
    is_sick, years_left = pl.col("state") == "sick", pl.col("end_age") - pl.col("age")
    is_deferred = pl.col("duration") * WEEKS < pl.col("deferred_weeks")
    kinds = (
        ~is_sick,
        is_sick & is_deferred,
        is_sick & ~is_deferred,
        ~is_sick & (years_left < 1),
        is_sick & (years_left < 1),
        pl.col("age") - pl.col("entry_age") < 1,
    )
    sample = pl.concat(policies.filter(kind).head(size) for kind in kinds)
    return sample.unique("policy_id", maintain_order=True)


if __name__ == "__main__":
    main()
