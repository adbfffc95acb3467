"""Reserves of many policies, against closed forms and the engine that prices products."""

import shutil

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from sojourn import InputError
from sojourn.tasks.kinds.valuation import solving
from support import PROJECT, valued

PARTS = ["current_claim", "later_claims", "lump_sums", "waiver", "expenses", "premiums"]
EXPENSES = {"renewal": 25, "claim_inception": 200, "claim_renewal": 95, "inflation": 0.04}
CURVE = "term,rate\n0.5,0.01\n1,0.015\n3,0.03\n10,0.04\n50,0.045\n"


def varied(count, states=("healthy", "sick"), seed=0, youngest=48, **columns):
    draw = np.random.default_rng(seed)
    end_age = draw.choice([58.7, 60, 65], count)
    age = np.where(
        np.arange(count) % 4,
        draw.uniform(youngest, end_age),
        end_age - draw.uniform(0.01, 1, count),
    )
    state = np.resize(states, count)[draw.permutation(count)]
    duration = np.exp(draw.uniform(-5, 2, count)) * (state != "healthy")
    own = {
        "policy_id": np.arange(count),
        "age": age,
        "entry_age": age - duration - draw.uniform(0, 5, count),
        "state": state,
        "duration": duration,
        "benefit": draw.uniform(500, 2000, count),
        "premium": draw.uniform(20, 150, count),
        "end_age": end_age,
        "benefit_years": draw.choice([2, np.inf], count),
        "escalation": draw.choice([0, 0.05], count),
    }
    return pl.DataFrame(
        own | {name: draw.choice(values, count) for name, values in columns.items()}
    )


@pytest.fixture
def cmir(folder):
    shutil.copytree(
        PROJECT / "data/bases", folder.root / "bases", ignore=shutil.ignore_patterns("[!c]*")
    )
    shutil.copytree(PROJECT / "data/stresses", folder.root / "stresses")
    return folder.product(deferred_weeks=13, expenses=EXPENSES)


def check_against_alone(folder, policies, patch, view="valuations", **keys):
    together = valued(folder, policies, **keys)[view]
    patch.undo()
    patch.setattr(solving, "LEAST_TOLERANCE", 1)
    alone = valued(folder, policies, tolerance=1e-5, **keys)[view]
    errors = (together[[*PARTS, "reserve"]] - alone[[*PARTS, "reserve"]]).to_numpy()
    benefit = np.resize(policies["benefit"], len(together))
    assert 0 < (np.abs(errors).max(axis=1) / benefit).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("weeks", "payments"), [(1, "continuous"), (13, "monthly"), (4, "annual")])
def test_the_cmir_bases_agree_with_each_policy_alone(cmir, only_lattices, weeks, payments):
    cmir.write("curve.csv", CURVE).product(
        deferred_weeks=weeks, payments=payments, expenses=EXPENSES
    )
    policies = varied(16, seed=weeks, youngest=48 if payments == "continuous" else 57)
    keys = {"basis": f"cmir12-{weeks}w", "interest": {"table": "curve.csv"}}
    check_against_alone(cmir, policies, only_lattices, **keys)


def test_banded_tables_with_lump_sums_and_two_deferred_periods(standard, only_lattices):
    standard.product(lump_sums=[{"from": "sick", "to": "dead", "amount": 5000}], expenses=EXPENSES)
    check_against_alone(standard, varied(16, deferred_weeks=[0, 8]), only_lattices)


@pytest.mark.slow
def test_a_spell_through_two_states_with_lapses(folder, only_lattices):
    rates = {"healthy->short": 0.2, "short->healthy": 3, "short->long": "0.3 + age / 200"}
    folder.basis(rates | {"long->healthy": 0.1, "long->dead": 0.05, "healthy->lapsed": 0.06})
    folder.product(
        benefit_states=["short", "long"], deferred_weeks=26, payments=4, expenses=EXPENSES
    )
    policies = varied(12, ("healthy", "short", "long"), youngest=57)
    check_against_alone(folder, policies, only_lattices)


def test_a_table_by_onset_age_and_duration(folder, only_lattices):
    rows = [f"{age},{6 - age / 20},{1.5 - age / 100},{0.9 - age / 80}" for age in range(30, 65)]
    folder.write("recovery.csv", "\n".join(["age,0,0.25,2", *rows]))
    folder.basis(
        {"healthy->sick": 0.1, "sick->healthy": {"table": "recovery.csv"}, "sick->dead": 0.04}
    )
    check_against_alone(folder.product(deferred_weeks=13), varied(12), only_lattices)


@pytest.mark.slow
def test_stresses_with_windows_agree_with_each_policy_alone(cmir, only_lattices):
    shock = 'assumption = ["healthy->sick", "sick->dead"]\nscale = 3\nfrom_month = 2\nto_month = 7'
    cmir.write("stresses/wave.toml", f"[[shocks]]\n{shock}")
    keys = {"basis": "cmir12-13w", "stresses": ["sii-disability", "wave"]}
    check_against_alone(cmir, varied(8), only_lattices, "stressed_valuations", **keys)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "duration"), [("healthy", 0), ("sick", 0.1), ("sick", 1.5)])
def test_a_reserve_is_what_the_premium_kind_gives(cmir, only_lattices, state, duration):
    terms = {"deferred_weeks": 13, "benefit_years": 5, "escalation": 0.03, "expenses": EXPENSES}
    cmir.product(entry_state=state, payments=12, **terms)
    priced = cmir.study(
        basis="cmir12-13w", entry_ages=[52.3], entry_duration=duration, tolerance=1e-6
    ).premium()
    policy = {"policy_id": "a", "age": 52.3, "state": state, "duration": duration, "premium": 40}
    found = valued(cmir, pl.DataFrame(policy), basis="cmir12-13w")["valuations"].row(0, named=True)
    outgo = priced["benefit_value"] + priced["expense_value"]
    assert found["reserve"] == pytest.approx(outgo - 40 * priced["premium_annuity"], abs=0.1)
    assert found["status"] == {0: "active", 0.1: "deferred", 1.5: "claiming"}[duration]


@pytest.mark.slow
def test_later_reserves_are_those_of_the_premium_kind(standard):
    standard.product(deferred_weeks=13, payments=12, escalation=0.03, benefit_years=2)
    priced = standard.study(entry_ages=[46.5]).calculate()
    grown = 1.03 ** (pl.col("age") - 46.5).round()
    policies = priced["reserves"].with_row_index("policy_id")
    policies = policies.select(
        "policy_id",
        "age",
        "state",
        "duration",
        benefit=1000 * grown,
        premium=priced["premiums"]["net_premium"][0] * grown,
    )
    errors = valued(standard, policies)["valuations"]["reserve"] - priced["reserves"]["reserve"]
    assert (errors / policies["benefit"]).abs().max() < 1e-4


@pytest.mark.parametrize("on_lattice", [True, False])
def test_closed_forms_with_a_mid_year_anniversary_and_a_window(folder, request, on_lattice):
    if on_lattice:
        request.getfixturevalue("only_lattices")
    folder.basis({"healthy->sick": 0.1, "sick->dead": 0.2}).product(
        escalation=0.1, deferred_weeks=26.09
    )
    folder.write("stresses/x.toml", '[[shocks]]\nassumption = "sick->dead"\nset = 1\nto_month = 18')
    policy = {
        "policy_id": 1,
        "age": 60.2,
        "entry_age": 50.5,
        "state": "sick",
        "duration": 0.2,
        "premium": 70,
    }
    found = valued(folder, pl.DataFrame(policy), stresses=["x"])

    def annuity(start, hazard):
        def paid(t):
            return np.exp(-hazard(t)) * 1.05**-t * 1.1 ** np.floor(t + 0.7)

        return quad(paid, start, 4.8, points=[0.3, 1.3, 1.5, 2.3, 3.3, 4.3])[0]

    hazards = {
        "valuations": lambda t: 0.2 * t,
        "stressed_valuations": lambda t: 0.2 * t + 0.8 * min(t, 1.5),
    }
    for view, hazard in hazards.items():
        claim, in_force = annuity(0.3, hazard), annuity(0, hazard)
        expected = [1000 * claim, 0, 0, 70 * claim, 0, 70 * in_force]
        assert found[view][PARTS].row(0) == pytest.approx(expected, abs=0.02)


def test_the_solvency_ii_stresses_mean_what_they_say(cmir):
    """Against bases that are written out by hand, for a life that starts at time 0."""
    cmir.basis(
        {
            "healthy->sick": 0.1,
            "sick->healthy": "where(duration < 0.25, 12, 2)",
            "healthy->dead": 0.01,
            "sick->dead": 0.05,
        }
    )
    fast, slow = -12 * np.log(1.2 * np.exp(-1)), -12 * np.log(1 - 0.8 * (1 - np.exp(-2 / 12)))
    by_hand = {
        "healthy->sick": ["where(time < 1, 0.135, 0.125)"],
        "sick->healthy": [f"where(duration < 0.25, {fast}, {slow})"],
    }
    priced = cmir.study(entry_ages=[55], grid=by_hand, tolerance=1e-6).premium()
    policies = pl.DataFrame(
        {
            "policy_id": [1, 2],
            "age": 55,
            "state": ["healthy", "sick"],
            "duration": [0, 1],
            "premium": [900, 0],
        }
    )
    names = ["sii-disability", "sii-mortality", "sii-longevity", "sii-expenses"]
    found = valued(cmir, policies, stresses=names)
    under = dict(zip(names, found["stressed_valuations"].partition_by("stress"), strict=True))
    expected = priced["benefit_value"] + priced["expense_value"] - 900 * priced["premium_annuity"]
    assert under["sii-disability"]["reserve"][0] == pytest.approx(expected, abs=0.1)
    # Deaths cost the office its premiums, and spare it the claim.
    assert under["sii-mortality"]["change"].sign().to_list() == [1, 0]
    assert under["sii-longevity"]["change"].sign().to_list() == [0, 1]
    dearer = {name: 0.05 if name == "inflation" else 1.1 * each for name, each in EXPENSES.items()}
    cmir.product(deferred_weeks=13, expenses=dearer)
    assert under["sii-expenses"]["reserve"].to_list() == pytest.approx(
        valued(cmir, policies)["valuations"]["reserve"].to_list(), abs=0.01
    )


def test_lapses_by_policy_year_use_the_time_since_entry(folder):
    folder.basis({"healthy->sick": 0, "healthy->lapsed": "where(time < 5, 0.2, 0.05)"}).product()
    policy = {"policy_id": 1, "age": 55, "entry_age": 52, "state": "healthy", "premium": 1}
    found = valued(folder, pl.DataFrame(policy), interest=0)["valuations"]
    expected = (1 - np.exp(-0.4)) / 0.2 + np.exp(-0.4) * (1 - np.exp(-0.4)) / 0.05
    assert found["premiums"][0] == pytest.approx(expected, rel=1e-8)


def test_projected_numbers_follow_the_closed_form(folder):
    folder.basis(
        {"healthy->sick": 0.3, "sick->healthy": 2, "healthy->dead": 0.02, "sick->dead": 0.02}
    )
    policy = {"policy_id": [1, 2], "age": [55.4, 61], "state": "healthy", "premium": 100}
    found = valued(folder.product(deferred_weeks=13.045), pl.DataFrame(policy), projection="yearly")

    def sick(t):
        return 0.3 / 2.3 * (1 - np.exp(-2.3 * t)) * np.exp(-0.02 * t)

    def healthy(t):
        return (np.exp(-0.02 * t) - sick(t)) * (t > 0)

    def claims(t):
        return 0.3 * healthy(t - 0.25) * np.exp(-2.02 * 0.25)

    def claiming(t):
        return quad(lambda s: claims(s) * np.exp(-2.02 * (t - s)), 0.25, max(t, 0.25))[0]

    def yearly(rate):
        spans = [
            [(year, min(year + 1, term)) for term in (9.6, 4) if year < term] for year in range(10)
        ]
        return [sum(quad(rate, *each, points=[0.25])[0] for each in own) for own in spans]

    flows = found["projections"]
    for column, rate, size in [
        ("new_claims", claims, 1),
        ("deaths", lambda t: 0.02 * np.exp(-0.02 * t), 1),
        ("recoveries", lambda t: 2 * claiming(t), 1),
        ("benefits", lambda t: 1000 * claiming(t), 1000),
        ("premiums", lambda t: 100 * (np.exp(-0.02 * t) - claiming(t)), 100),
    ]:
        assert flows[column].to_list() == pytest.approx(yearly(rate), abs=2e-4 * size), column
    lives = found["projected_lives"].pivot("state", index="time", values="lives")
    in_term = np.array([2] * 5 + [1] * 5 + [0])
    assert lives["sick"].to_numpy() == pytest.approx(in_term * sick(np.arange(11)), abs=2e-4)
    assert lives.drop("time").sum_horizontal().to_numpy() == pytest.approx(in_term, abs=1e-6)
    assert flows["claimants"][5] == pytest.approx(claiming(6), abs=2e-4)


def test_discounted_monthly_flows_equal_the_reserve(cmir):
    policies = varied(20).with_columns(valuation_premium=0.8 * pl.col("premium"))
    found = valued(
        cmir, policies.drop("valuation_premium"), basis="cmir12-13w", projection="monthly"
    )
    flows, reserve = found["projections"], found["valuations"]["reserve"].sum()
    outgo = (flows["benefits"] + flows["expenses"] - flows["premiums"]).to_numpy()
    allowed = 1e-4 * policies["benefit"].sum()
    assert outgo @ 1.05 ** (1 / 24 - flows["time"].to_numpy()) == pytest.approx(
        reserve, abs=allowed
    )
    assert flows["opening_reserve"][0] == pytest.approx(reserve, abs=allowed)
    assert flows["profit"].abs().max() < 1e-6

    # The premium that reserves ignore, and interest above the valuation rate, emerge as profit.
    net = valued(cmir, policies, basis="cmir12-13w", projection="monthly", earned_interest=0.07)
    times, opening = flows["time"].to_numpy(), net["valuations"]["reserve"].sum()
    expected = opening - outgo @ 1.07 ** (1 / 24 - times)
    assert net["projections"]["profit"].to_numpy() @ 1.07**-times == pytest.approx(
        expected, abs=allowed
    )
    assert expected > 100 * allowed


def at_corners():
    """Lives for which two lattices agree by chance, or a coarse one misses most."""
    day = 1 / 365.26
    rows = [
        (53.604, 1.396, 0.0, 3.978, 1),
        (58.605, 1.395, 0.0, 2.863, 2),
        (55.186, 9.814, 8 * day, 1.975, 1),
        (51.0, 7.7, 0.0, 2.997, 12),
        (54.917, 0.083, 0.0, 2.981, 1),
        (58.675, 0.025, 9 * day, 0.806, 1),
        (52.737, 12.263, 4.025, 6.648, 1),
        (59.0, 1.0, None, 0.0, 1),
        (62.276, 2.724, None, 0.0, 1),
        (51.997, 13.003, None, 2.984, 1),
    ]
    frame = pl.DataFrame(rows, ["age", "left", "duration", "since", "payments"], orient="row")
    return frame.with_row_index("policy_id").with_columns(
        state=pl.when(pl.col("duration").is_null())
        .then(pl.lit("healthy"))
        .otherwise(pl.lit("sick")),
        entry_age=pl.col("age") - pl.col("since"),
        end_age=pl.col("age") + pl.col("left"),
        benefit=1000,
        premium=110,
    )


@pytest.mark.slow
def test_awkward_policies_keep_half_the_tolerance_in_hand(cmir, monkeypatch):
    cmir.product(deferred_weeks=1, escalation=0.05)
    together = valued(cmir, at_corners(), basis="cmir12-1w")["valuations"]["reserve"]
    alone = valued(cmir, at_corners(), basis="cmir12-1w", tolerance=2e-6)["valuations"]["reserve"]
    assert 0 < (together - alone).abs().max() / 1000 < 5e-5


def test_a_life_that_recovers_as_a_window_opens(cmir, only_lattices):
    shock = 'assumption = "healthy->sick"\nscale = 3\nfrom_month = 2\nto_month = 7'
    cmir.write("stresses/wave.toml", f"[[shocks]]\n{shock}")
    cmir.product(deferred_weeks=1, expenses=EXPENSES)
    policy = {"policy_id": 1, "age": 62.196, "state": "sick", "duration": 0.008, "premium": 50}
    keys = {"basis": "cmir12-1w", "stresses": ["wave"]}
    policies = pl.DataFrame(policy | {"benefit": 1000})
    check_against_alone(cmir, policies, only_lattices, "stressed_valuations", **keys)


def test_a_healthy_life_pays_all_of_a_premium_that_is_due_today(cmir, only_lattices):
    policy = {"policy_id": 1, "age": 59, "end_age": 60, "state": "healthy", "premium": 1000}
    cmir.product(deferred_weeks=1, payments=1)
    found = valued(cmir, pl.DataFrame(policy), basis="cmir12-1w", tolerance=0.01)["valuations"]
    assert found["premiums"][0] - found["waiver"][0] == pytest.approx(1000, abs=0.1)


def test_a_probability_that_rounds_to_one_can_be_stressed(cmir):
    """Under Article 156, persistency that is at most 50% a month rises by a fifth."""
    cmir.basis({"healthy->sick": 0, "sick->healthy": 600}).product()
    policy = pl.DataFrame({"policy_id": 1, "age": 60, "state": "sick", "premium": 0})
    found = valued(cmir, policy, interest=0, stresses="sii-disability", tolerance=1e-8)
    expected = 1000 / (600 - 12 * np.log(1.2))
    assert found["stressed_valuations"]["reserve"][0] == pytest.approx(expected, rel=1e-5)

    shock = 'assumption = "sick->healthy"\nprobability_per = "year"\nscale = 1.5'
    cmir.write("stresses/x.toml", f"[[shocks]]\n{shock}")
    with pytest.raises(InputError, match=r"x\.toml, line 1.* probability above 1"):
        valued(cmir, policy, stresses="x")


def test_lives_that_have_left_stay_in_the_projected_numbers(standard):
    policy = {"policy_id": [1, 2], "age": [62.0, 63.5], "state": "dead", "premium": 0}
    lives = valued(standard, pl.DataFrame(policy), projection="yearly")["projected_lives"]
    assert lives.filter(state="dead")["lives"].to_list() == [2, 2, 1, 1]
