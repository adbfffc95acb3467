"""What is expected in the period, for products whose cash flows turn on dates and durations."""

import pytest

from support.movements import END, RATES, START, movement, steps_of, valuation

TOLERANCE = 1e-4 * 4000  # the valuation's own, for the four policies together
PRODUCTS = {
    "age-costed": {"premium_pattern": "age-costed", "payments": "monthly"},
    "runs on": {"end_age": 60, "claims_end_age": 65, "claim_escalation": 0.1, "escalation": 0.03},
    "dated": {
        "premium_payments": 1,
        "benefit_payments": "quarterly",
        "premium_years": 20,
        "cash_flows": [{"name": "bonus", "at_years": [5], "amount": 500}],
    },
}


def quarter(folder, product, rates):
    """Each life stays as it is, and passes an anniversary or the end of its cover."""
    folder.basis(rates).product(**PRODUCTS[product], deferred_weeks=13)
    lives = [(40.0, 35.1, "healthy", 0), (50.0, 45.1, "sick", 1.1), (59.9, 50.3, "sick", 0.1)]
    lives.append((45.0, 25.1, "healthy", 0))
    for name, day, years in (("open", START, 0), ("close", END, 0.25)):
        rows = [
            {"policy_id": number, "age": age + years, "entry_age": entry_age, "state": state}
            | {"duration": float(duration and duration + years), "benefit": 1e3, "premium": 150.0}
            for number, (age, entry_age, state, duration) in enumerate(lives)
        ]
        valuation(folder, name, rows, day, projection="monthly" if name == "open" else None)
    return steps_of(movement(folder).calculate())


@pytest.mark.slow
@pytest.mark.parametrize("product", PRODUCTS)
def test_the_period_is_the_start_of_a_projection_of_the_whole_term(folder, product):
    steps = quarter(folder, product, RATES | {"healthy->sick": "0.2 * 1.05^(age - 40)"})
    months = folder.calculate("projections", "open")[:3]
    received = months["premiums"].sum() - months["benefits"].sum()
    assert steps["expected cash flows"] == pytest.approx(received, abs=TOLERANCE)
    assert steps["interest"] == pytest.approx(months["interest"].sum(), abs=TOLERANCE)
    assert abs(steps["unexplained"]) < TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("product", ["runs on", "dated"])
def test_with_no_sickness_or_recovery_those_steps_are_empty(folder, product):
    steps = quarter(folder, product, {"healthy->dead": 0.1, "sick->dead": 0.2})
    assert [steps["new claims"], steps["recoveries"]] == pytest.approx([0, 0], abs=TOLERANCE)
