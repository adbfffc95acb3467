"""The example's disability stress, on its rates of recovery, against a weekly recursion."""

import numpy as np
import polars as pl
import pytest

from support import PROJECT, WEEK, valued

AGE, WEEKS, DEFERRED_WEEKS, PARTS_A_WEEK = 45, 1044, 13, 4
RECOVERY = "(0.1 + 16 / (1 + 4 * duration)^2 + 8 * exp(-6 * duration)) * 0.985^(onset_age - 40)"


def recovery(onset_age, duration, periods_a_year):
    """Article 156 acts on the chance of recovery within one period, if that is given."""
    rate = 0.1 + 16 / (1 + 4 * duration) ** 2 + 8 * np.exp(-6 * duration)
    rate *= 0.985 ** (onset_age - 40)
    if not periods_a_year:
        return rate
    stays = np.exp(-rate / periods_a_year)
    return -periods_a_year * np.log(np.where(stays > 0.5, 1 - 0.8 * (1 - stays), 1.2 * stays))


def cost_of_claims(periods_a_year=None):
    """Of 1,000 a year at 5%. Each week's sicknesses start at its middle."""
    times, step = (np.arange(WEEKS) + 0.5) * WEEK, WEEK / PARTS_A_WEEK
    onset_rates = 0.15 * (np.where(times < 1, 1.35, 1.25) if periods_a_year else np.ones(WEEKS))
    healthy, returns, cost = 1.0, np.zeros(WEEKS + 1), 0.0
    for week, (time, onset_rate) in enumerate(zip(times, onset_rates, strict=True)):
        parts = np.arange((WEEKS - week) * PARTS_A_WEEK - PARTS_A_WEEK // 2)
        durations = (parts + 0.5) * step
        recovers = recovery(AGE + time, durations, periods_a_year)
        ending = recovers + 0.03
        years_sick = -np.diff(np.exp(-np.cumsum(ending * step)), prepend=1.0) / ending
        back = np.bincount((parts + PARTS_A_WEEK // 2) // PARTS_A_WEEK, years_sick * recovers)
        leaving = (onset_rate + 0.06) * WEEK
        mean = (healthy + returns[week] / 2) / (1 + (leaving - onset_rate * WEEK * back[0]) / 2)
        onsets = onset_rate * WEEK * mean
        is_paid = parts >= DEFERRED_WEEKS * PARTS_A_WEEK
        cost += 1000 * onsets * (years_sick * is_paid) @ 1.05 ** -(time + durations)
        returns[week:WEEKS] += onsets * back
        healthy += returns[week] - leaving * mean
    return cost


@pytest.mark.slow
@pytest.mark.parametrize(("period", "a_year", "multiple"), [("month", 12, 2.7), ("year", 1, 1.6)])
def test_it_multiplies_the_cost_of_claims_as_the_manual_says(folder, period, a_year, multiple):
    assert RECOVERY in (PROJECT / "data/bases/synthetic-retail.toml").read_text()
    rates = {"healthy->sick": 0.15, "healthy->lapsed": 0.06}
    folder.basis(rates | {"sick->healthy": RECOVERY, "sick->dead": 0.03}, inception="sickness")
    folder.product(deferred_weeks=DEFERRED_WEEKS)
    stress = (PROJECT / "data/stresses/sii-disability.toml").read_text()
    folder.write("stresses/d.toml", stress.replace('"month"', f'"{period}"'))
    policy = {"policy_id": 1, "age": AGE, "end_age": AGE + WEEKS * WEEK, "state": "healthy"}
    views = valued(folder, pl.DataFrame(policy | {"premium": 0}), stresses="d")
    costs = [views[name]["reserve"].item() for name in ("valuations", "stressed_valuations")]
    assert costs == pytest.approx([cost_of_claims(), cost_of_claims(a_year)], rel=1e-3)
    assert costs[1] / costs[0] == pytest.approx(multiple, rel=0.1)  # the manual's is a book's
