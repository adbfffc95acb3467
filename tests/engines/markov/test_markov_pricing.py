import math

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles.markov import present_values
from sojourn import InputError

FORMULAS = {
    "healthy->sick": "0.05 + 0.002 * age",
    "sick->healthy": "3 - 0.03 * age",
    "healthy->dead": "0.00005 * 1.09^age",
    "sick->dead": "0.02 + 0.0001 * 1.09^age",
}
FUNCTIONS = {
    "healthy->sick": lambda x: 0.05 + 0.002 * x,
    "sick->healthy": lambda x: 3 - 0.03 * x,
    "healthy->dead": lambda x: 0.00005 * 1.09**x,
    "sick->dead": lambda x: 0.02 + 0.0001 * 1.09**x,
}
EXTRAS = {
    "escalation": 0.03,
    "lump_sums": [{"from": state, "to": "dead", "amount": 5000} for state in ("healthy", "sick")],
    "expenses": {
        "initial": 200,
        "renewal": 25,
        "claim_inception": 150,
        "claim_renewal": 95,
        "inflation": 0.04,
    },
}


def flat(time):
    return 1.05**-time


def expected_values(entry, end, frequency, discount=flat, state="healthy", years=0):
    """Benefits, expenses and premium annuity of a policy with `EXTRAS`, `years` after entry."""
    level, escalating, inflating = (
        present_values(FUNCTIONS, entry + years, end, discount, frequency, growth, state)
        for growth in (0, 0.03, 0.04)
    )
    benefits = 1000 * 1.03**years * escalating["sick"] + 5000 * level["deaths"]
    costs = 25 * inflating["healthy"] + 150 * inflating["sicknesses"] + 95 * inflating["sick"]
    return benefits, 1.04**years * costs, 1.03**years * escalating["healthy"]


def test_permanent_disability_matches_the_closed_form(folder):
    row = folder.basis({"healthy->sick": 0.02, "sick->dead": 0.1}).product().study().premium()

    def annuity(rate):
        force = rate + math.log(1.05)
        return (1 - math.exp(-35 * force)) / force

    benefit = 1000 * 0.02 / 0.08 * (annuity(0.02) - annuity(0.1))
    assert row["premium_annuity"] == pytest.approx(annuity(0.02), rel=1e-12)
    assert row["net_premium"] == pytest.approx(benefit / annuity(0.02), rel=1e-12)
    assert row["gross_premium"] == row["net_premium"]


def test_term_assurance_at_a_constant_force_costs_that_force_and_holds_no_reserve(folder):
    lump = [{"from": "healthy", "to": "dead", "amount": 1e5}]
    folder.basis({"healthy->dead": 0.004}).product(benefit=0, benefit_states=[], lump_sums=lump)
    views = folder.study().calculate()
    assert views["premiums"]["net_premium"].item() == pytest.approx(400, rel=1e-12)
    assert views["reserves"]["reserve"].abs().max() < 1e-8


@pytest.mark.parametrize(
    ("payments", "frequency"),
    [("continuous", None), (1, 1), ("quarterly", 4), (12, 12), (52, 52), ("weekly", 52.18)],
)
@pytest.mark.parametrize("entry_ages", [[58, 61], [60.3, 61.9]], ids=["whole", "fractional"])
def test_every_feature_matches_an_independent_valuation(folder, payments, frequency, entry_ages):
    folder.basis(FORMULAS).product(payments=payments, **EXTRAS).study(entry_ages=entry_ages)
    for row in folder.calculate("premiums").rows(named=True):
        benefits, expenses, annuity = expected_values(row["entry_age"], 65, frequency)
        assert row["net_premium"] == pytest.approx(benefits / annuity, rel=1e-8)
        assert row["gross_premium"] == pytest.approx(
            (benefits + expenses + 200) / annuity, rel=1e-8
        )
        assert row["error_estimate"] < 1e-8


@pytest.mark.parametrize("frequency", [None, 4])
@pytest.mark.parametrize("state", ["healthy", "sick"])
def test_reserves_match_an_independent_valuation(folder, frequency, state):
    folder.basis(FORMULAS).product(payments=frequency, **EXTRAS).study(entry_ages=[50, 55])
    row = folder.calculate("reserves").filter(entry_age=55, age=59, state=state).row(0, named=True)
    benefits, expenses, annuity = expected_values(55, 65, frequency)
    net, gross = benefits / annuity, (benefits + expenses + 200) / annuity
    benefits, expenses, annuity = expected_values(55, 65, frequency, state=state, years=4)
    assert row["reserve"] == pytest.approx(benefits - net * annuity, abs=1e-6)
    assert row["gross_reserve"] == pytest.approx(benefits + expenses - gross * annuity, abs=1e-6)


def test_a_term_runs_from_each_entry(folder):
    folder.basis(FORMULAS).product(end_age=None, term=7.5, **EXTRAS).study(entry_ages=[30, 40])
    for row in folder.calculate("premiums").rows(named=True):
        benefits, _, annuity = expected_values(row["entry_age"], row["entry_age"] + 7.5, None)
        assert row["net_premium"] == pytest.approx(benefits / annuity, rel=1e-8)


def test_premiums_are_not_waived_in_a_premium_state(folder):
    folder.basis({"healthy->sick": 0.1, "sick->healthy": 1})
    row = folder.product(premium_states=["healthy", "sick"], payments=1).study().premium()
    assert row["premium_annuity"] == pytest.approx(sum(1.05**-k for k in range(35)), rel=1e-12)


def spot_discount(time):
    """Spot rates of 2% to 1 year, 3% to 3 years and 5% to 10, with level forward rates between."""
    logs = {0: 0, 1: math.log(1.02), 3: 3 * math.log(1.03), 10: 10 * math.log(1.05)}
    start, end = next(pair for pair in [(0, 1), (1, 3), (3, 10)] if time <= pair[1] or pair[0] == 3)
    return math.exp(-logs[start] - (logs[end] - logs[start]) * (time - start) / (end - start))


@pytest.mark.parametrize("frequency", [None, 12])
def test_a_yield_curve_runs_from_each_entry(folder, frequency):
    folder.write("curve.csv", "term,spot\n1,0.02\n3,0.03\n10,0.05\n")
    folder.basis(FORMULAS).product(payments=frequency, **EXTRAS)
    folder.study(interest={"table": "curve.csv", "extrapolate": True}, entry_ages=[52, 57])
    for row in folder.calculate("premiums").rows(named=True):
        benefits, _, annuity = expected_values(row["entry_age"], 65, frequency, spot_discount)
        assert row["benefit_value"] == pytest.approx(benefits, rel=1e-8)
        assert row["premium_annuity"] == pytest.approx(annuity, rel=1e-8)


def test_forward_rates_apply_from_the_term_before(folder):
    folder.write("curve.csv", "term,rate\n1,2%\n3,6%\n").basis({"healthy->sick": 0})
    folder.product(payments=1, end_age=33).study(
        interest={"table": "curve.csv", "values": "forward"}
    )
    expected = 1 + 1 / 1.02 + 1 / 1.02 / 1.06
    assert folder.premium()["premium_annuity"] == pytest.approx(expected, rel=1e-13)


def test_rates_by_time_since_entry_restart_for_each_entry_age(folder):
    folder.basis({"healthy->sick": "where(time < 2, 0, 0.02)"}).product()
    frame = folder.study(interest=0, entry_ages=[30, 50]).calculate("premiums")
    expected = [2 + (1 - math.exp(-0.02 * years)) / 0.02 for years in (33, 13)]
    assert frame["premium_annuity"].to_list() == pytest.approx(expected, rel=1e-12)


@settings(max_examples=25)
@given(
    rates=st.tuples(*[st.floats(0.001, 2)] * 3),
    entry=st.floats(20, 64),
    interest=st.floats(-0.02, 0.15),
    payments=st.sampled_from(["continuous", 1, 12]),
)
def test_reserves_are_zero_at_entry_and_at_the_end(folder, rates, entry, interest, payments):
    folder.basis(dict(zip(["healthy->sick", "sick->healthy", "sick->dead"], rates, strict=True)))
    folder.product(payments=payments, **EXTRAS | {"lump_sums": None})
    reserves = folder.study(entry_ages=[entry], interest=interest).calculate("reserves")
    is_entry = (pl.col("age") == pl.min("age")) & (pl.col("state") == "healthy")
    ends = reserves.filter(is_entry | (pl.col("age") == 65))
    assert len(ends) == 4
    assert ends["reserve"].abs().max() < 1e-9
    assert ends["gross_reserve"].abs().max() < 1e-9


def test_a_life_that_never_pays_has_no_premium(folder):
    folder.basis({"healthy->sick": 0.1, "sick->dead": 0.1}).product(entry_state="sick").study()
    with pytest.raises(InputError, match=r"studies/s.toml: .* never pays a premium"):
        folder.calculate()
