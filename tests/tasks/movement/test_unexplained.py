"""The expected claims come from the rates, so `unexplained` is a check that can fail."""

from datetime import date
from math import exp

import polars as pl
import pytest

from sojourn.model.interest import Interest
from sojourn.tasks.kinds.movement.period import Period
from sojourn.tasks.kinds.movement.valuations import PeriodEnd
from support.movements import (
    END,
    EXPERIENCE,
    RATES,
    START,
    TINY,
    by_policy,
    lines_of,
    movement,
    steps_of,
    valuation,
)

SELECT = RATES | {
    "healthy->sick": "0.2 * 1.03^floor(age - 40) * (1 - 0.5 * exp(-time))",
    "sick->healthy": "0.3 + 20 * exp(-12 * duration) + 2 * exp(-duration)",
}
TWO_STAGES = {
    **SELECT,
    "sick->partial": {"formula": "1.5", "keeps_duration": True},
    "partial->sick": {"formula": "0.4", "keeps_duration": True},
    "partial->healthy": "2 * exp(-duration)",
}
LEVELS = {"benefit_states": ["sick", "partial"], "benefit_levels": {"partial": 0.5}}
MONTHLY = {"payments": "monthly", "deferred_weeks": 4, "escalation": 0.05}
ACCRUED = {"benefit_timing": "accrued", "expenses": {"claim_renewal": 200, "inflation": 0.1}}


def unchanged_lives(folder, end=END, years=0.25, **keys):
    lives = [(40.9, 0.95, "healthy", 0), (50.0, 5.4, "sick", 0.02), (59.9, 9.3, "sick", 1.9)]
    for name, day, later in (("open", START, 0), ("close", end, years)):
        rows = [
            {"policy_id": str(number), "age": age + later, "entry_age": age - elapsed}
            | {"state": state, "duration": duration + later, "benefit": 1e3, "premium": 150.0}
            for number, (age, elapsed, state, duration) in enumerate(lives)
        ]
        valuation(folder, name, rows, day, **keys)
    return movement(folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "product", "years"),
    [
        (SELECT, MONTHLY | {"benefit_years": 2, "back_pay": True}, 0.25),
        (SELECT, MONTHLY | {"link_weeks": 8}, 0.25),
        (SELECT, MONTHLY | ACCRUED | {"claim_escalation": 0.1, "payments": 1}, 0.25),
        (SELECT, MONTHLY | {"end_age": 60, "claims_end_age": 62}, 1),
        (TWO_STAGES, MONTHLY | LEVELS, 0.25),
        (TWO_STAGES, MONTHLY | LEVELS | ACCRUED, 3),
    ],
    ids=["limit", "linked", "accrued", "runs on", "two states", "three years"],
)
def test_the_rates_and_the_valuations_agree_on_the_closing_reserve(folder, rates, product, years):
    folder.basis(rates).product(**product)
    end = END if years < 1 else date(START.year + years, 12, 31)
    views = unchanged_lives(folder, end, years).calculate()
    steps_of(views)
    assert views["policy_movements"]["unexplained"].abs().max() < 2 * TINY * max(years, 1)


@pytest.mark.slow
def test_an_age_costed_premium_rises_only_on_an_anniversary_whatever_the_curve(folder):
    folder.basis(RATES | {"healthy->sick": "0.2 * 1.03^(age - 40)"})
    folder.product(premium_pattern="age-costed", payments="monthly")
    folder.write("curve.csv", "term,rate\n0.1,0.01\n1,0.06\n60,0.04\n")
    views = unchanged_lives(folder, interest={"table": "curve.csv"}).calculate()
    # One policy has passed an anniversary, and its file lacks the rise.
    assert lines_of(views) == {("changed", "escalation"): ["0"], ("changed", "premium"): ["0"]}
    # Each valuation costs the present policy year on its own curve, which is no experience.
    assert views["policy_movements"]["unexplained"].abs().max() > 2 * TINY


def test_an_opening_reserve_that_its_basis_does_not_give_is_unexplained(folder, monkeypatch):
    folder.basis(RATES).product()
    sound, valued = steps_of(unchanged_lives(folder).calculate()), PeriodEnd.valued

    def overstated(end, upstream):
        case, reserves = valued(end, upstream)
        return case, reserves.with_columns(pl.col("reserve") + 10 * (end.study == "open"))

    monkeypatch.setattr(PeriodEnd, "valued", overstated)
    steps = steps_of(folder.calculate())
    assert steps["unexplained"] == pytest.approx(-30 * 1.05**0.25, abs=TINY)
    for step in EXPERIENCE:
        assert steps[step] == pytest.approx(sound[step], abs=TINY)


def test_forward_rates_that_do_not_follow_from_the_opening_curve_are_unexplained(
    folder, monkeypatch
):
    folder.basis(RATES).product()
    monkeypatch.setattr(Period, "rolled", lambda *_: Interest.flat(0.04))
    steps = steps_of(unchanged_lives(folder).calculate())
    assert steps["unexplained"] < -20 * TINY


def test_what_has_accrued_to_a_claim_that_ends_is_a_cash_flow(folder):
    """Each row has the chance of its outcome, so there is no surprise in all."""
    folder.basis({"healthy->dead": 0.01, "sick->recovered": 2})
    folder.product(payments=1, benefit_timing="accrued")
    stays = exp(-0.5)
    for name, day, years, ended in (("open", START, 0, "sick"), ("close", END, 0.25, "recovered")):
        life = {"age": 40.5 + years, "entry_age": 30.0, "duration": 3 + years, "premium": 0.0}
        rows = [
            life | {"policy_id": "stays", "state": "sick", "n": stays},
            life | {"policy_id": "ends", "state": ended, "n": 1 - stays},
        ]
        valuation(folder, name, rows, day, counts="n")
    views = movement(folder).calculate()
    # Half a year had accrued, and a claim that ends at the time t adds t to that.
    owed = 1000 * (0.5 * (1 - stays) + (1 - stays) / 2 - 0.25 * stays)
    steps = steps_of(views)
    assert steps["expected cash flows"] == pytest.approx(-owed, abs=TINY)
    assert [steps["recoveries"], steps["unexplained"]] == pytest.approx([0, 0], abs=TINY)
    assert by_policy(views)["stays"]["recoveries"] > 100
