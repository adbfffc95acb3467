"""A book that follows its basis, drawn life by life with nothing from the package."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from support.movements import EXPERIENCE, START, movement, steps_of, valuation

END = date(2027, 5, 20)
DAYS_A_YEAR, DEFERRED, LINK = 365.26, 28, 182  # the last two in days
RATES = {
    "healthy->sick": "0.3 * 1.02^(age - 40)",
    "healthy->lapsed": "0.1 + 0.3 * exp(-time)",
    "healthy->dead": "0.04",
    "sick->healthy": "0.5 + 5 * exp(-4 * duration)",
    "sick->dead": "0.15",
}
TOLERANCE = 1e-3  # at less, many lives just after a claim would go one by one to the solver
FASTEST = 6.0  # no state is left at a greater rate
PRODUCT = {
    "deferred_weeks": 4,
    "link_weeks": 26,
    "payments": "monthly",
    "escalation": 0.05,
    "expenses": {"renewal": 30, "claim_inception": 100},
}


def history(row, draw):
    """By thinning. Times are days from the opening date. Gives the closing row, or a reason."""
    born, entered = ((row[name] - START).days for name in ("birth_date", "entry_date"))
    ends = row["birth_date"].replace(year=row["birth_date"].year + 65)
    state, is_marked, since, now = row["state"], False, -(row["duration_days"] or 0), 0.0
    while (now := now + draw.exponential(DAYS_A_YEAR / FASTEST)) < (min(END, ends) - START).days:
        age, time, duration = ((now - then) / DAYS_A_YEAR for then in (born, entered, since))
        rates = {"healthy": 0.5 + 5 * np.exp(-4 * duration), "death": 0.15}
        if state == "healthy":
            rates = {"sick": 0.3 * 1.02 ** (age - 40), "death": 0.04}
            rates["lapse"] = 0.1 + 0.3 * np.exp(-time)
        event = [*rates, None][np.cumsum([*rates.values()]).searchsorted(draw.uniform(0, FASTEST))]
        if event in ("death", "lapse"):
            return event
        if event == "sick":
            state, is_marked, since = event, is_marked and now - since < LINK, now
        elif event == "healthy":
            state, is_marked, since = event, is_marked or now - since > DEFERRED, now
    if ends <= END:
        return "expiry"
    rise = 1.05 ** (START < row["entry_date"].replace(year=2027) <= END)
    mark = (" (linked)" if state == "sick" else " (after a claim)") * bool(is_marked)
    return row | {
        "state": state + mark,
        "duration_days": (END - START).days - since if mark or state == "sick" else None,
        "benefit": row["benefit"] * rise,
        "premium": row["premium"] * rise,
    }


def simulated(folder, size, seed):
    draw = np.random.default_rng(seed)
    opening = []
    for number in range(size):
        born = date(int(draw.integers(1962, 1995)), int(draw.integers(1, 13)), 10)
        entered = START - timedelta(days := int(draw.integers(30, 1000)))
        is_sick = draw.random() < 0.3
        row = {"policy_id": f"P{number}", "birth_date": born, "entry_date": entered}
        row |= {"state": "sick" if is_sick else "healthy", "benefit": 1000.0, "premium": 60.0}
        opening.append(row | {"duration_days": days * draw.random() ** 2 if is_sick else None})
    outcomes = [history(row, draw) for row in opening]
    left = zip(opening, outcomes, strict=True)
    exits = [(row["policy_id"], why) for row, why in left if isinstance(why, str)]
    folder.basis(RATES).product(**PRODUCT)
    valuation(folder, "open", pl.DataFrame(opening).write_csv(), START, tolerance=TOLERANCE)
    closing = pl.DataFrame([row for row in outcomes if isinstance(row, dict)])
    valuation(folder, "close", closing.write_csv(), END, tolerance=TOLERANCE)
    exits = pl.DataFrame(exits, ["policy_id", "reason"], orient="row")
    return movement(folder, exits.write_csv()).calculate()


@pytest.mark.slow
def test_each_step_of_experience_has_a_mean_of_zero_and_nothing_is_unexplained(folder):
    views = simulated(folder, 5000, seed=0)
    steps, policies = steps_of(views), views["policy_movements"]
    for step in EXPERIENCE:
        amounts = policies[step.replace(" ", "_")].to_numpy()
        assert abs(amounts.sum()) <= 3.5 * np.sqrt((amounts**2).sum()), step
    assert steps["other exits"] == steps["changed policies"] == 0
    assert policies["unexplained"].abs().max() < TOLERANCE * 1000  # of a year's benefit
