"""Reserves, projections and variances under each key of a product, against closed forms."""

import re
from datetime import date
from math import exp, floor

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from sojourn import InputError
from sojourn.engines.portfolio.single_policy import SinglePolicy
from support import valued

OUTGO = ["current_claim", "later_claims", "lump_sums", "waiver", "expenses"]
OUTGO += ["commission", "reinsurance"]
NO_RECOVERY = {"healthy->sick": 0.1, "healthy->lapsed": 0.05, "sick->dead": 0.2}
HALF_A_YEAR = 26.09  # weeks
CLAWBACK = {"initial": 1.5, "clawback_months": 48, "clawback_on": "healthy->lapsed"}


def policies(**columns):
    frame = pl.DataFrame({"state": "healthy", "premium": 100} | columns)
    return frame.with_row_index("policy_id")


def parts(folder, frame, **keys):
    row = valued(folder, frame, **keys)["valuations"].row(0, named=True)
    assert row["reserve"] == pytest.approx(sum(row[name] for name in OUTGO) - row["premiums"])
    return row


def value(rate, start, end, steps=()):
    """Of a continuous payment, at 5%."""
    points = [time for time in steps if start < time < end] or None
    return quad(lambda t: rate(t) * 1.05**-t, start, end, points=points)[0]


def healthy(t):
    return exp(-0.15 * t)


def sick_for(t, years):
    """The chance of having been sick for longer than this, for a life that is healthy at 0."""
    return 2 * exp(-0.2 * t) * (exp(0.05 * max(t - years, 0)) - 1)


@pytest.mark.slow
@pytest.mark.parametrize("on_lattice", [True, False])
def test_shares_fees_steps_and_three_rates_of_growth(folder, request, on_lattice):
    if on_lattice:
        request.getfixturevalue("only_lattices")
    treaty = {"name": "treaty", "account": "reinsurance", "on": "healthy->sick", "amount": -300}
    folder.basis(NO_RECOVERY).product(
        deferred_weeks=HALF_A_YEAR,
        escalation=0.1,
        premium_escalation=0.2,
        policy_fee=12,
        back_pay=True,
        benefit_steps=[{"after_years": 1, "level": 0.6}],
        expenses={"renewal": 20, "inflation": 0.03, "of_premium": 0.04, "of_benefit": 0.05},
        commission=CLAWBACK | {"renewal": 0.025},
        cash_flows=[treaty],
    )
    row = parts(folder, policies(age=61.0, entry_age=50.3, valuation_premium=80))

    def worth(chance, growth=0.0):
        steps = [0.3, 0.5, 1.3, 1.5, 2.3, 3.3]
        return value(lambda t: chance(t) * (1 + growth) ** floor(t + 0.7), 0, 4, steps)

    def in_force(t):
        return healthy(t) + sick_for(t, 0)

    def waived(t):
        return sick_for(t, 0.5)

    def paying(growth):
        return worth(in_force, growth) - worth(waived, growth)

    claims = 1000 * worth(lambda t: waived(t) - 0.4 * sick_for(t, 1.5), 0.1)
    claims += 500 * worth(lambda t: (t > 0.5) * 0.1 * healthy(t - 0.5) * exp(-0.1), 0.1)
    expected = {
        "later_claims": claims,
        "premiums": 80 * worth(in_force, 0.2) + 12 * worth(in_force),
        "waiver": 80 * worth(waived, 0.2) + 12 * worth(waived),
        "expenses": 20 * paying(0.03) + 4 * paying(0.2) + 0.05 * claims,
        "commission": 2.5 * paying(0.2),
        "reinsurance": -30 * worth(healthy),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.05)


def test_flows_that_turn_on_the_time_since_entry(folder):
    """The file's premium is the third year's, so the first year's was 100."""
    surrender = {"name": "surrender", "on": "healthy->lapsed", "amount": "0.25 * floor(time)"}
    bonus = {"name": "bonus", "at_years": [2, 5], "amount": 0.1, "per": "benefit"}
    folder.basis(NO_RECOVERY).product(
        payments="annual",
        escalation=0.1,
        premium_pattern="age - 48",
        premium_years=4,
        commission=CLAWBACK,
        cash_flows=[surrender | {"per": "premium"}, bonus],
    )
    row = parts(folder, policies(age=60.5, entry_age=58, premium=120 * 1.21, benefit=1210))
    surrenders = value(lambda t: 1.25 * floor(t + 2.5) * healthy(t), 0, 4.5, np.arange(0.5, 5))
    expected = {
        "premiums": 130 * 1.1**3 * (healthy(0.5) + sick_for(0.5, 0)) * 1.05**-0.5,
        "commission": -150 * value(lambda t: 0.05 * healthy(t) * (1.5 - t) / 4, 0, 1.5),
        "lump_sums": surrenders + 100 * (healthy(2.5) + sick_for(2.5, 0)) * 1.05**-2.5,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("years", "last_paid"), [(0, 100), (3, 121)])
def test_a_paid_up_policy_gives_the_last_premium_that_was_due(folder, years, last_paid):
    refund = {"name": "refund", "on": "healthy->lapsed", "amount": 1, "per": "premium"}
    folder.basis(NO_RECOVERY).product(escalation=0.1, premium_years=years, cash_flows=[refund])
    row = parts(folder, policies(age=60, entry_age=52.5, premium=last_paid))
    assert row["premiums"] == 0
    assert row["lump_sums"] == pytest.approx(5 * value(healthy, 0, 5), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("entry", [{"entry_age": 50.25}, {}])
def test_a_claim_escalates_on_its_own_and_runs_past_the_cover(folder, entry):
    folder.basis({"healthy->sick": 0.1, "sick->dead": 0.2}).product(
        end_age=60,
        claims_end_age=65,
        deferred_weeks=HALF_A_YEAR,
        escalation=0.1,
        claim_escalation=0.03,
    )
    frame = policies(age=61.0, state="sick", duration=2.2, **entry)
    views = valued(folder, frame, projection="yearly")
    claim = value(lambda t: exp(-0.2 * t) * 1.03 ** floor(t + 0.7), 0, 4, np.arange(0.3, 4))
    assert views["valuations"].select("current_claim", "reserve").row(0) == pytest.approx(
        (1000 * claim, 1000 * claim), abs=0.05
    )
    alive = np.exp(-0.2 * np.arange(5))
    assert views["projections"]["claimants"].to_list() == pytest.approx(alive[1:], abs=1e-4)
    assert views["projections"]["deaths"].to_list() == pytest.approx(-np.diff(alive), abs=1e-4)


def test_only_a_claim_that_began_within_the_cover_runs_on(folder):
    folder.basis(NO_RECOVERY).product(end_age=60, claims_end_age=65)
    frame = policies(
        age=[61, 61, 50],
        state=["sick", "healthy", "healthy"],
        duration=[0.5, None, None],
        end_age=[60, 60, 66],
    )
    with pytest.raises(InputError) as raised:
        valued(folder, frame)
    late, well, outlasting = raised.value.problems
    assert re.search("row 2.* past the end of cover, at 60", late)
    assert re.search("row 3.* past the end of cover, at 60", well)
    assert re.search("row 4.* after the product's claims_end_age of 65", outlasting)


@pytest.mark.slow
def test_benefit_that_has_accrued_is_in_the_reserve_and_is_projected_when_paid(folder):
    folder.basis(NO_RECOVERY).product(payments="annual", benefit_timing="accrued")
    frame = policies(age=64.25, entry_age=60, state="sick", duration=0.1)
    views = valued(folder, frame, projection="monthly")
    paid = 1000 * (0.1 + (1 - exp(-0.15)) / 0.2)
    assert views["valuations"]["reserve"][0] == pytest.approx(paid * 1.05**-0.75, abs=0.01)
    assert views["projections"]["benefits"].to_list() == pytest.approx([0] * 8 + [paid], abs=0.01)


@pytest.mark.slow
def test_linked_claims_follow_the_stressed_basis_and_the_files_deferred_period(folder):
    """Cover ends within a deferred period, so only linked claims are paid, and all are linked."""
    folder.basis({"healthy->sick": 1, "sick->healthy": 3, "sick->dead": 0}).product(link_weeks=52)
    folder.write("stresses/x.toml", '[[shocks]]\nassumption = "healthy->sick"\nscale = 2')
    states = ["healthy (after a claim)", "sick (linked)", "healthy"]
    frame = policies(age=64.6, entry_age=60, state=states, duration=0.1, deferred_weeks=26)
    views = valued(folder, frame, stresses="x", projection="yearly")

    def sick(t, inception, at_first):
        level = inception / (inception + 3)
        return level + (at_first - level) * exp(-(inception + 3) * t)

    for view, inception in (("valuations", 1), ("stressed_valuations", 2)):
        claims = views[view]["current_claim"] + views[view]["later_claims"]
        expected = [1000 * value(lambda t: sick(t, inception, s), 0, 0.4) for s in (0, 1)]  # noqa: B023
        assert claims.to_list() == pytest.approx([*expected, 0], abs=0.05)
    assert views["valuations"]["state"].to_list() == states
    assert views["valuations"]["status"].to_list() == ["active", "claiming", "active"]
    lives = views["projected_lives"].filter(time=0).select("state", "lives").rows()
    assert lives == [("healthy", 2), ("sick", 1), ("dead", 0)]
    years_sick = quad(lambda t: sick(t, 1, 0) + sick(t, 1, 1), 0, 0.4)[0]
    assert views["projections"]["recoveries"][0] == pytest.approx(3 * years_sick, abs=1e-4)
    assert views["projections"]["new_claims"][0] == pytest.approx(0.8 - years_sick, abs=1e-4)


def test_an_age_costed_premium_follows_the_unstressed_basis(folder):
    """The cost of each year is its rate of inception, times the lump sum."""
    lump_sums = [{"from": "healthy", "to": "sick", "amount": 1000}]
    folder.basis({"healthy->sick": "where(age < 64, 0.1, 0.3)"}).product(
        benefit=0, lump_sums=lump_sums, premium_pattern="age-costed"
    )
    shock = 'assumption = "healthy->sick"\nset = 0.2'
    folder.write("stresses/x.toml", f"[[shocks]]\n{shock}")
    frame = policies(age=63.5, entry_age=61, benefit=1e-9)
    views = valued(folder, frame, stresses="x")
    assert views["valuations"]["reserve"][0] == pytest.approx(0, abs=0.01)
    expected = value(lambda t: (200 - (100 if t < 0.5 else 300)) * exp(-0.2 * t), 0, 1.5, [0.5])
    assert views["stressed_valuations"]["reserve"][0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("on_lattice", [True, False])
def test_a_spell_keeps_its_duration_into_a_partial_benefit(folder, request, on_lattice):
    if on_lattice:
        request.getfixturevalue("only_lattices")
    rates = {"healthy->sick": 0.1, "sick->partial": {"formula": "0.5", "keeps_duration": True}}
    folder.basis(rates | {"partial->dead": "where(duration < 1, 0, 0.3)"}).product(
        benefit_states=["sick", "partial"],
        benefit_levels={"partial": 0.4},
        deferred_weeks=HALF_A_YEAR,
        back_pay=True,
    )
    row = parts(folder, policies(age=62, state="sick", duration=0.2))

    def level(t):
        def surviving(moved):
            return 0.5 * exp(-0.5 * moved - 0.3 * max(t - max(moved, 0.8), 0))

        return exp(-0.5 * t) + 0.4 * quad(surviving, 0, t, points=[min(0.8, t)])[0]

    expected = 1000 * value(level, 0.3, 3, [0.8]) + 500 * level(0.3) * 1.05**-0.3
    assert row["current_claim"] == pytest.approx(expected, abs=0.1)


def test_a_duration_that_is_kept_outside_a_spell(folder):
    rates = {"healthy->retired": {"formula": "0.5", "keeps_duration": True}, "healthy->sick": 0}
    folder.basis(rates | {"retired->dead": "where(duration < 3, 0, 0.3)"})
    folder.product(premium_states=["retired"])
    frame = policies(age=[62] * 200, duration=3)
    expected = 100 * value(lambda t: 2.5 * (exp(-0.3 * t) - exp(-0.5 * t)), 0, 3)
    assert parts(folder, frame)["premiums"] == pytest.approx(expected, abs=0.05)


def test_expense_stresses_act_on_the_whole_account(folder):
    audit = {"name": "audit", "account": "expense", "while": "healthy", "amount": 7}
    folder.basis(NO_RECOVERY).product(
        expenses={"of_premium": 0.03}, commission={"renewal": 0.1}, cash_flows=[audit]
    )
    folder.write("stresses/x.toml", '[[shocks]]\nassumption = "expenses"\nscale = 1.5')
    row = valued(folder, policies(age=60, entry_age=55), stresses="x")["stressed_valuations"]
    annuity = value(healthy, 0, 5)
    assert row.select("expenses", "commission", "change").row(0) == pytest.approx(
        (15 * annuity, 10 * annuity, 5 * annuity), abs=0.01
    )


def test_a_basis_with_policy_time_is_projected(folder):
    rates = {"healthy->sick": 0, "healthy->lapsed": "where(time < 5, 0.2, 0.05)", "sick->dead": 0}
    folder.basis(rates).product(payments="annual")
    frame = policies(age=61, entry_age=[58.0, 57.5], count=[2, 1])
    views = valued(folder, frame, projection="yearly")

    def staying(t, early):
        return np.exp(-0.2 * np.minimum(t, early) - 0.05 * np.maximum(t - early, 0))

    years = np.arange(5)
    lives = views["projected_lives"].filter(state="healthy")["lives"].to_list()
    assert lives == pytest.approx(2 * staying(years, 2) + staying(years, 1.5), abs=1e-4)
    due = 200 * staying(years[:4], 2) + staying(years[:4] + 0.5, 1.5) * [100, 100, 100, 50]
    assert views["projections"]["premiums"].to_list() == pytest.approx(due, abs=0.01)


@pytest.mark.slow
def test_the_discounted_projection_is_the_reserve_on_both_paths(folder):
    """The oldest policy is past its clawback, so a lattice takes it."""
    folder.write("curve.csv", "term,rate\n0.5,0.01\n2,0.03\n10,0.04\n")
    rates = {"healthy->sick": 0.2, "sick->healthy": "1 + 2 * exp(-duration)", "sick->dead": 0.1}
    treaty = {"name": "treaty", "account": "reinsurance", "while": "healthy", "amount": 9}
    folder.basis(rates | {"healthy->lapsed": 0.1}).product(
        payments="monthly",
        deferred_weeks=13,
        escalation=0.03,
        policy_fee=12,
        commission=CLAWBACK | {"renewal": 0.05},
        cash_flows=[treaty],
    )
    frame = policies(
        age=[61.3, 62.1, 60.9],
        entry_age=[60.9, 60.5, 50.0],
        state=["healthy", "sick", "healthy"],
        duration=[None, 0.4, None],
        valuation_premium=90,
    )
    interest = {"table": "curve.csv"}
    views = valued(folder, frame, interest=interest, projection="monthly", earned_interest=0.05)
    flows, totals = views["projections"], views["valuation_totals"].row(0, named=True)
    assert flows["opening_reserve"][0] == pytest.approx(totals["reserve"], abs=0.3)
    undiscounted = valued(folder, frame.drop("valuation_premium"), interest=0)["valuations"]
    for name in ("commission", "reinsurance"):
        assert flows[name].sum() == pytest.approx(undiscounted[name].sum(), abs=0.02)
    received = (undiscounted["premiums"] - undiscounted["waiver"]).sum()
    assert flows["premiums"].sum() == pytest.approx(received, abs=0.1)


def test_policies_that_differ_only_in_amount_are_solved_once(folder, monkeypatch):
    solved, reserves = [], SinglePolicy.value
    monkeypatch.setattr(SinglePolicy, "value", lambda *a: solved.append(1) or reserves(*a))
    folder.basis(NO_RECOVERY).product(premium_years=7)
    alike = policies(age=60, entry_age=55, premium=[10, 20, 30])
    found = valued(folder, alike, tolerance=1e-6)["valuations"]
    expected = np.array([10, 20, 30]) * value(healthy, 0, 2)
    assert (found["premiums"] - found["waiver"]).to_list() == pytest.approx(expected, abs=1e-3)
    assert len(solved) == 1


def test_the_variance_has_steps_fees_and_sums_from_the_file(folder):
    death = {"name": "death", "on": "sick->dead", "amount": 1, "per": "cover"}
    folder.basis(NO_RECOVERY).product(
        benefit_steps=[{"after_years": 2, "level": 0.5}],
        expenses={"of_benefit": 0.1},
        policy_fee=30,
        cash_flows=[death],
    )
    frame = policies(age=60, state="sick", duration=1, cover=[0, 9000])
    found = valued(folder, frame, standard_deviation=True)["valuations"]["standard_deviation"]

    def moment(power, cover):
        def paid(t):
            return value(lambda s: 1100 if s < 1 else 550, 0, t, [1])

        died = quad(lambda t: 0.2 * exp(-0.2 * t) * (paid(t) + cover * 1.05**-t) ** power, 0, 5)
        return died[0] + exp(-1) * paid(5) ** power

    expected = [(moment(2, cover) - moment(1, cover) ** 2) ** 0.5 for cover in (0, 9000)]
    assert found.to_list() == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"premium_years": 0},
        {"premium_pattern": "age"},
        {"commission": {"renewal": 0.1}},
        {"cash_flows": [{"name": "bonus", "at_years": 10, "amount": 5}]},
        {"cash_flows": [{"name": "death", "on": "sick->dead", "amount": 2, "per": "benefit"}]},
    ],
)
def test_keys_that_need_the_date_of_entry_are_named(folder, keys):
    folder.basis(NO_RECOVERY).product(escalation=0.03, policy_fee=5, **keys)
    with pytest.raises(InputError, match=rf"product's {next(iter(keys))} \(.* column entry_date"):
        valued(folder, policies(age=60))


@pytest.mark.slow
def test_commission_is_published_and_explained(folder):
    folder.basis(NO_RECOVERY).product(commission=CLAWBACK | {"renewal": 0.1})
    valued(folder, policies(age=60, entry_age=57), projection="yearly")
    folder.publish(thorough=True)
    ((figure, commission),) = folder.sql("SELECT figure_id, commission FROM valuations")
    clawback = 150 * value(lambda t: 0.05 * healthy(t) * (1 - t) / 4, 0, 1)
    assert commission == pytest.approx(10 * value(healthy, 0, 5) - clawback, abs=0.01)
    explained = folder.cli("explain", figure).output
    assert f"{commission:.3f}"[:-1] in explained
    assert "commission.renewal" in explained


def test_a_premium_pattern_that_is_one_year_short_is_refused(folder):
    folder.write("pattern.csv", "policy year,factor\n1,1\n2,1.1\n3,1.2\n")
    folder.basis(NO_RECOVERY).product(premium_pattern={"table": "pattern.csv"})
    assert parts(folder, policies(age=63, entry_age=62))["premiums"] > 0
    with pytest.raises(InputError, match=r'policy "0".*pattern\.csv'):
        parts(folder, policies(age=63, entry_age=61))


def test_an_age_costed_policy_is_valued_in_a_last_year_that_costs_nothing(folder):
    folder.basis(NO_RECOVERY).product(premium_pattern="age-costed", deferred_weeks=60)
    row = parts(folder, policies(age=64.5, entry_age=62, premium=0))
    assert (row["premiums"], row["reserve"]) == (0, 0)


@pytest.mark.parametrize(
    ("entry", "end", "years_left"),
    [
        ("2023-02-28", "2028-02-28", 1 + 59 / 365),  # a leap year makes this seem short of five
        ("2024-07-01", "2029-06-30", 2.5),  # the last day of cover
        ("2024-07-01", "2029-06-01", None),
    ],
)
def test_a_maturity_value_is_paid_when_cover_ends_by_date(folder, entry, end, years_left):
    maturity = {"name": "maturity", "at_years": 5, "amount": 100}
    folder.basis({"healthy->sick": 0, "healthy->dead": 0.15}).product(cash_flows=[maturity])
    frame = policies(birth_date="1981-11-02", entry_date=entry, end_date=end)
    row = parts(folder, frame, valuation_date=date(2026, 12, 31))
    expected = 100 * healthy(years_left) * 1.05**-years_left if years_left else 0
    assert row["lump_sums"] == pytest.approx(expected, rel=1e-3)


def test_cover_can_end_on_the_birthday_at_which_claims_do(folder):
    folder.basis(NO_RECOVERY).product(claims_end_age=65)
    births = [date(1963, month, 15) for month in range(1, 13)]
    frame = policies(birth_date=births, end_date=[day.replace(year=2028) for day in births])
    rows = valued(folder, frame, valuation_date=date(2026, 12, 31))["valuations"]
    assert rows["end_age"].to_list() == pytest.approx([65] * 12, abs=0.003)


def test_a_single_premium_is_not_monthly_because_the_benefit_is(folder):
    refund = {"name": "refund", "on": "healthy->lapsed", "amount": 1, "per": "premium"}
    folder.basis(NO_RECOVERY).product(premium_years=0, cash_flows=[refund])
    row = parts(folder, policies(age=61, entry_age=60, benefit=50), amounts_per="month")
    assert row["lump_sums"] == pytest.approx(100 * 0.05 * value(healthy, 0, 4), rel=1e-3)
