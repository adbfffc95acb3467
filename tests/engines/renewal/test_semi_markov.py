import math
import shutil
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from oracles.spells import Chain, on_a_lattice
from sojourn import InputError
from sojourn.actuarial.policies import Policies
from sojourn.engines.contract import Lives
from sojourn.engines.renewal import blocks, sweeps
from sojourn.engines.resolution import Resolution
from sojourn.tasks.ingest import ingest
from support import PROJECT, WEEK

# Nine in ten spells are acute, and three in ten healthy stays are frail; neither can be seen.
HIDDEN = {"frail->acute": 0.9 * 2, "frail->chronic": 0.1 * 2, "frail->dead": 0.01}
HIDDEN |= {"fit->acute": 0.9 * 0.1, "fit->chronic": 0.1 * 0.1, "fit->dead": 0.01}
HIDDEN |= {"acute->frail": 0.3 * 30, "acute->fit": 0.7 * 30, "acute->dead": 0.02}
HIDDEN |= {"chronic->frail": 0.3 * 0.4, "chronic->fit": 0.7 * 0.4, "chronic->dead": 0.1}
SEEN = {
    "healthy->sick": "2 * frail + 0.1 * (1 - frail)",
    "healthy->dead": 0.01,
    "sick->healthy": "30 * acute + 0.4 * (1 - acute)",
    "sick->dead": "0.02 * acute + 0.1 * (1 - acute)",
}
SHARES = {
    "frail": "0.3 / (0.3 + 0.7 * exp(1.9 * duration))",
    "acute": "0.9 / (0.9 + 0.1 * exp(29.52 * duration))",
}
STAGED = {
    "healthy->short": 0.3,
    "healthy->long": 0.01,
    "short->healthy": 6,
    "short->long": 0.8,
    "long->short": 0.2,
    "long->dead": 0.1,
}
COSTS = {"renewal": 25, "claim_inception": 150, "claim_renewal": 95, "inflation": 0.04}


def hidden_chain(state="healthy", duration=0.0):
    if state == "healthy":
        share = 0.3 / (0.3 + 0.7 * math.exp(1.9 * duration))
        start, duration = {"frail": share, "fit": 1 - share}, 0.0
    else:
        share = 0.9 / (0.9 + 0.1 * math.exp(29.52 * duration))
        start = {"acute": share, "chronic": 1 - share}
    states = ["frail", "fit", "acute", "chronic", "dead"]
    return Chain(states, HIDDEN, ["acute", "chronic"], start, duration)


def staged_chain(state="healthy", duration=0.0):
    states = ["healthy", "short", "long", "dead"]
    return Chain(states, STAGED, ["short", "long"], {state: 1.0}, duration)


def expected(chain, term, weeks, limit, frequency, years=0):
    """Benefit value, expense value and premium annuity with 3% escalation and `COSTS`."""
    terms, healthy = (term, weeks * WEEK, limit, frequency), ["healthy", "frail", "fit"]
    claiming, paying, _ = chain.values(*terms, 0.03, healthy)
    costs = np.dot(chain.values(*terms, 0.04, healthy), [95, 25, 150])
    return 1000 * claiming * 1.03**years, costs * 1.04**years, paying * 1.03**years


def write(folder, model, weeks, limit, frequency, **study):
    sick = ["sick"] if model is hidden_chain else ["short", "long"]
    folder.basis(SEEN, definitions=SHARES) if model is hidden_chain else folder.basis(STAGED)
    keys = {"deferred_weeks": weeks, "benefit_years": limit, "payments": frequency}
    return folder.product(benefit_states=sick, escalation=0.03, expenses=COSTS, **keys).study(
        **study
    )


def parts(row):
    return row["benefit_value"], row["expense_value"], row["premium_annuity"]


MODELS = pytest.mark.parametrize("model", [hidden_chain, staged_chain])


@MODELS
@pytest.mark.parametrize(
    ("weeks", "limit", "frequency"),
    [
        (0, math.inf, None),
        (1, math.inf, None),
        (13, 2, None),
        (0, 1, 4),
        (26, 1.5, 1),
        (4, math.inf, 12),
        (13, 1, 52),
        (13, 1, 52.18),
    ],
)
def test_premiums_match_closed_forms_within_their_estimated_error(
    folder, model, weeks, limit, frequency
):
    write(folder, model, weeks, limit, frequency, entry_ages=[60, 62, 61.3])
    for row in folder.calculate("premiums").rows(named=True):
        benefit, costs, annuity = expected(model(), 65 - row["entry_age"], weeks, limit, frequency)
        within = row["error_estimate"] + 1e-9  # the reference has an error of its own
        assert within < 1e-4
        assert row["net_premium"] == pytest.approx(benefit / annuity, rel=within)
        assert row["gross_premium"] == pytest.approx((benefit + costs) / annuity, rel=within)


@MODELS
@pytest.mark.parametrize("frequency", [None, 12])
def test_reserves_match_closed_forms_in_every_state_and_duration(folder, model, frequency):
    write(folder, model, 13, 2, frequency, entry_ages=[55, 58], reserve_durations=[0.1, 1, 2.5])
    reserves = folder.calculate("reserves").filter(pl.col("state") != "dead", entry_age=58, age=61)
    assert len(reserves) == 11
    for row in reserves.rows(named=True):
        values = expected(model(row["state"], row["duration"]), 4, 13, 2, frequency, years=3)
        assert parts(row) == pytest.approx(values, rel=1e-5)
        reserve = values[0] - row["net_premium"] * values[2]
        assert row["reserve"] == pytest.approx(reserve, abs=row["absolute_error"] + 1e-7)


def test_a_policy_can_start_part_way_through_a_spell(folder):
    write(folder, hidden_chain, 13, 2, None, entry_ages=[60], entry_duration=0.1)
    views = folder.edit("products/p.toml", '"healthy"', '"sick"').calculate()
    values = expected(hidden_chain("sick", 0.1), 5, 13, 2, None)
    assert parts(views["premiums"].row(0, named=True)) == pytest.approx(values, rel=1e-5)
    unbroken = views["reserves"].filter(pl.col("duration") > pl.col("age") - 60)
    assert unbroken["duration"].to_list() == pytest.approx([0.1 + k for k in range(6)])
    assert unbroken["reserve"][0] == 0


@pytest.mark.parametrize(("state", "duration"), [("healthy", 0), ("healthy", 0.7), ("sick", 0.05)])
@pytest.mark.parametrize("step", [1, 0.25, 2])
def test_probabilities_match_closed_forms(folder, state, duration, step):
    folder.basis(SEEN, definitions=SHARES)
    folder.probabilities(entry_state=state, entry_duration=duration, entry_ages=[57.5], step=step)
    phases = {"healthy": ["frail", "fit"], "sick": ["acute", "chronic"], "dead": ["dead"]}
    for row in folder.calculate("transition_probabilities").rows(named=True):
        chance = hidden_chain(state, duration).chance_of(row["age"] - 57.5, phases[row["to_state"]])
        assert row["probability"] == pytest.approx(chance, abs=1e-7)


def test_a_duration_dependent_state_may_begin_a_spell_of_several(folder):
    hidden = {"healthy->acute": 0.27, "healthy->chronic": 0.03, "acute->healthy": 30.0}
    hidden |= {
        "acute->long": 0.02,
        "chronic->healthy": 0.4,
        "chronic->long": 0.1,
        "long->dead": 0.1,
    }
    seen = {"healthy->sick": 0.3, "sick->healthy": SEEN["sick->healthy"], "long->dead": 0.1}
    folder.basis(seen | {"sick->long": SEEN["sick->dead"]}, definitions=SHARES)
    folder.product(benefit_states=["sick", "long"], deferred_weeks=26).study(entry_ages=[55])
    sick = ["acute", "chronic", "long"]
    chain = Chain(["healthy", *sick, "dead"], hidden, sick, {"healthy": 1})
    claiming, paying, _ = chain.values(10, 26 * WEEK, math.inf, None, 0, ["healthy"])
    assert folder.premium()["net_premium"] == pytest.approx(1000 * claiming / paying, rel=1e-5)


def test_two_durations_at_once_are_refused_only_where_both_matter(folder):
    folder.basis(STAGED | {"long->dead": "0.1 + 0 * duration"})
    folder.product(benefit_states=["short", "long"]).study(entry_ages=[55])
    claiming, paying, _ = staged_chain().values(10, 0, math.inf, None, 0, ["healthy"])
    assert folder.premium()["net_premium"] == pytest.approx(1000 * claiming / paying, rel=1e-5)
    (problem,) = folder.product(benefit_states=["short", "long"], deferred_weeks=4).problems()
    assert "long->dead depends on the duration in long" in problem


@pytest.mark.parametrize("payments", ["continuous", 1, 12])
@pytest.mark.parametrize("interest", [0.05, "curve.csv"])
def test_the_engines_agree_on_rates_that_ignore_duration(standard, payments, interest):
    lump = [{"from": "sick", "to": "dead", "amount": 9000}]
    standard.product(payments=payments, escalation=0.02, expenses=COSTS, lump_sums=lump)
    standard.write("curve.csv", "term,rate\n2.5,0.01\n10,0.03\n40,0.04\n")
    standard.edit(
        "bases/b.toml", 'formula = "mortality"', 'formula = "mortality * min(time / 3, 1)"'
    )
    grid = {"sick->dead": [{"scale": 1}, {"scale": "1 + 0 * duration"}]}
    standard.study(entry_ages=[45.5], interest=interest, grid=grid, tolerance=1e-6)
    views = standard.calculate()
    markov, renewal = views["premiums"]["gross_premium"]
    assert renewal == pytest.approx(markov, rel=1e-6)
    markov, renewal = views["reserves"].filter(duration=0).partition_by("variant")
    np.testing.assert_allclose(renewal["gross_reserve"], markov["gross_reserve"], atol=1e-3)


def test_fast_round_trips_do_not_spoil_the_solution(folder):
    folder.basis({"healthy->sick": 40, "sick->healthy": "60 + 0 * duration"}).product()
    force = math.log(1.05)
    certain, fading = ((1 - math.exp(-5 * rate)) / rate for rate in (force, force + 100))
    value = folder.study(entry_ages=[60]).premium()["benefit_value"]
    assert value == pytest.approx(400 * (certain - fading), rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "hazard"),
    [
        ("0.5 / sqrt(duration)", lambda z: z**0.5),
        ("0.3 * duration^-0.7", lambda z: z**0.3),
        ("4 * duration^3", lambda z: z**4),
        ("where(duration < 0.5, 0.2, 500)", lambda z: 0.2 * min(z, 0.5) + 500 * max(z - 0.5, 0)),
        ("where(age + duration < 61.3, 1, 0.2)", lambda z: 0.2 * z + 0.8 * min(z, 0.65)),
    ],
)
def test_awkward_hazards_are_solved_within_their_estimate(folder, formula, hazard):

    folder.basis({"sick->dead": formula}).product(entry_state="sick", premium_states=["sick"])
    row = folder.study(entry_ages=[60], tolerance=0.01 if "-0.7" in formula else 1e-4).premium()
    annuity, _ = quad(
        lambda z: math.exp(-hazard(z)) * 1.05**-z, 0, 5, points=[0.5, 0.52, 0.65], epsabs=1e-12
    )
    assert row["premium_annuity"] == pytest.approx(annuity, rel=row["error_estimate"])


TABLE = [[9.0, 3.0, 0.8, 0.2], [7.0, 2.0, 0.5, 0.1]]


@pytest.mark.parametrize(
    "content",
    [
        "age,0,3 months,0.5,2 years\n55-59,9,3,0.8,0.2\n60-64,7,2,0.5,0.1\n",
        "age,duration (months),rate\n"
        + "".join(
            f"{age},{months},{rate}\n"
            for age, row in zip((55, 60), TABLE, strict=True)
            for months, rate in zip((0, 3, 6, 24), row, strict=True)
        ),
    ],
    ids=["wide", "long"],
)
def test_tables_by_onset_age_and_duration_match_a_lattice(folder, content):
    folder.write("t.csv", content).write("m.csv", "age,rate\n55-61,0.05\n62-64,0.4\n")
    rates = {"sick->healthy": {"table": "t.csv"}, "sick->dead": {"table": "m.csv"}}
    folder.basis({"healthy->sick": "age / 100"} | rates).product(deferred_weeks=52.18 / 4)
    row = folder.study(entry_ages=[57]).premium()

    def recovery(onset, duration):
        return np.array(TABLE)[(onset >= 60) * 1, np.searchsorted([0.25, 0.5, 2], duration)]

    def mortality(onset, duration):
        return np.where(onset + duration < 62, 0.05, 0.4)

    coarse, fine = (
        on_a_lattice(lambda age: age / 100, recovery, mortality, 57, 65, 0.25, steps)
        for steps in (120, 240)
    )
    found = row["benefit_value"] / 1000, row["premium_annuity"]
    assert found == pytest.approx((4 * fine - coarse) / 3, rel=5e-6)


@pytest.mark.parametrize(
    ("formula", "recovery"),
    [
        ("max(0.1, 6 - duration * age / 8)", lambda y, z: np.maximum(0.1, 6 - z * (y + z) / 8)),
        ("where(time - duration < 2.5, 3, 1)", lambda y, z: np.where(y < 62.5, 3.0, 1.0)),
    ],
)
def test_kinks_and_jumps_along_no_axis_match_a_lattice(folder, formula, recovery):
    folder.basis({"healthy->sick": 0.3, "sick->healthy": formula, "sick->dead": 0.05})
    row = folder.product(deferred_weeks=52.18 / 4).study(entry_ages=[60]).premium()
    coarse, fine = (
        on_a_lattice(lambda _: 0.3, recovery, lambda *_: 0.05, 60, 65, 0.25, steps)
        for steps in (200, 400)
    )
    found = row["benefit_value"] / 1000, row["premium_annuity"]
    assert found == pytest.approx((4 * fine - coarse) / 3, rel=row["error_estimate"])


def test_a_blank_in_a_triangle_is_a_fault_only_if_it_is_needed(folder):
    folder.write("t.csv", "age,0,1,2\n62,1,1,1\n63,1,1,\n64,1,,\n")
    folder.basis({"healthy->sick": 0.1, "sick->healthy": {"table": "t.csv"}}).product()
    from_table = folder.study(entry_ages=[62]).premium()["net_premium"]
    exact = folder.study(entry_ages=[62], grid={"sick->healthy": [1]}).premium()["net_premium"]
    assert from_table == pytest.approx(exact, rel=1e-6)
    folder.edit("t.csv", "63,1,1,", "63,1,,").study(entry_ages=[62])
    assert "age 63, duration 1 has no value" in folder.problems()[0]


@pytest.fixture
def cmir(folder):
    shutil.copytree(PROJECT / "data/bases", folder.root / "bases")
    return folder.product()


@pytest.mark.parametrize(
    ("weeks", "age", "benefit", "annuity", "premium"),
    [
        (1, 30, 0.289325, 14.242715, 20.3139),
        (1, 50, 0.455956, 9.108783, 50.0567),
        (13, 30, 0.103647, 14.516383, 7.1400),
        (13, 60, 0.087153, 4.148893, 21.0063),
        (26, 40, 0.107026, 12.709891, 8.4206),
    ],
)
def test_cmir12_matches_an_independent_solver(cmir, weeks, age, benefit, annuity, premium):
    """That solver is good to 1e-5."""
    cmir.product(deferred_weeks=weeks).study(
        basis=f"cmir12-{weeks}w", interest=0.06, entry_ages=age
    )
    row = cmir.premium()
    found = row["benefit_value"] / 1000, row["premium_annuity"], row["net_premium"]
    assert found == pytest.approx((benefit, annuity, premium), rel=1e-5)


@pytest.mark.parametrize("weeks", [1, 4, 13, 26])
def test_the_error_estimate_covers_the_error_at_every_age(cmir, weeks):
    grid = {"benefit_years": [2, math.inf], "tolerance": [1e-4, 1e-8]}
    ages = {"from": 20, "to": 64}
    cmir.product(deferred_weeks=weeks).study(basis=f"cmir12-{weeks}w", entry_ages=ages, grid=grid)
    usual, tight = cmir.calculate("premiums").partition_by("tolerance")
    error = (usual["net_premium"] / tight["net_premium"] - 1).abs()
    assert tight["error_estimate"].max() <= 1e-8
    assert usual["error_estimate"].max() <= 1e-4
    assert (error <= usual["error_estimate"]).all()
    assert error.max() > usual["error_estimate"].max() / 1000


@pytest.mark.parametrize("order", [1, 2, 3])
def test_halving_the_steps_converges_at_twice_the_number_of_gauss_points(
    folder, monkeypatch, order
):
    rates = {"healthy->sick": 0.4, "sick->healthy": 0.9}
    folder.basis(rates).product().study()
    (case,) = ingest(folder.root).studies[0].cases
    policy = Policies(case.basis, case.product, case.interest, np.array([61.0]))
    contract = policy.contract(policy.compiler.income())
    life = Lives(np.zeros(1, dtype=np.int64), np.array([61.0]), np.zeros(1))
    layout = blocks.lay_out(case.basis, contract, life)
    certain, fading = ((1 - math.exp(-4 * k)) / k for k in (math.log(1.05), math.log(1.05) + 1.3))
    exact = 1000 * 0.4 / 1.3 * (certain - fading)
    errors = []
    for step in (0.5, 0.25, 0.125):
        resolution = Resolution(order, step, step, growth=9, hazard=9, first_piece=step)
        monkeypatch.setattr(Resolution, "at", lambda _, resolution=resolution: resolution)
        (value,) = sweeps.present_values(layout, contract, life, 0)[0] * case.product.benefit
        errors.append(abs(value - exact))
    for coarse, fine in pairwise(errors):
        assert math.log2(coarse / fine) == pytest.approx(2 * order, abs=0.3)


def test_a_tolerance_that_cannot_be_met_gives_no_number(cmir, monkeypatch):
    monkeypatch.setattr(sweeps, "_MAX_POINTS", 100_000)
    cmir.product(deferred_weeks=1).study(basis="cmir12-1w", tolerance=1e-10)
    with pytest.raises(InputError, match=r"cannot be solved to a tolerance of 1e-10.*larger"):
        cmir.calculate()


def test_a_deferred_period_that_outlasts_the_cover_costs_nothing(cmir):
    row = cmir.product(deferred_weeks=104).study(basis="cmir12-26w", entry_ages=[64]).premium()
    assert row["net_premium"] == 0


@settings(max_examples=15)
@given(
    rates=st.tuples(st.floats(0.01, 2), st.floats(0, 50), st.floats(0, 5)),
    entry=st.floats(50, 64.5),
    state=st.sampled_from(["healthy", "sick"]),
)
def test_no_life_is_lost(folder, rates, entry, state):
    recovery = f"{rates[1]} * exp(-{rates[2]} * sqrt(duration)) * onset_age / 50"
    folder.basis({"healthy->sick": rates[0], "sick->healthy": recovery, "sick->dead": 0.1})
    frame = folder.probabilities(entry_ages=[entry], entry_state=state).calculate()
    totals = frame["transition_probabilities"].group_by("age").agg(pl.sum("probability"))
    np.testing.assert_allclose(totals["probability"], 1, rtol=0, atol=1e-9)
