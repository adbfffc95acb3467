"""Many entry ages are priced at once, and each gets the figures of an independent method."""

from datetime import date
from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad

from oracles.instalments import MonthlyCover, Rates
from oracles.ledger import WEEKS
from oracles.products import Policy
from sojourn.engines import solver
from sojourn.engines.cohorts import equations, levels
from support import planned
from support.products import (
    EXPENSES,
    INTEREST,
    MONTH,
    ONE_CLOCK,
    SELECT,
    assert_premiums_match,
    assert_reserves_match,
    priced,
    product_keys,
    write_basis,
)
from support.random_products import random_product

AGES = [38, 39, 41]
CURVE = "term,rate\n1,0.02\n2,0.05\n10,0.05\n"


@pytest.fixture
def together(monkeypatch):
    """Fails the test if any entry age is sent to be solved on its own calendar."""
    monkeypatch.setattr(solver, "present_values", lambda *_: pytest.fail("solved alone"))


@pytest.fixture
def followed(monkeypatch):
    """The states of each block whose stays are followed, each time that they are."""
    blocks, follow = [], equations.follow

    def counted(block, *others):
        blocks.append(block.names)
        return follow(block, *others)

    monkeypatch.setattr(equations, "follow", counted)
    return blocks


@pytest.mark.parametrize("interest", [0.05, {"table": "curve.csv"}])
def test_a_trend_and_lapses_by_policy_year_meet_a_closed_form(folder, together, interest):
    """No life recovers. Sickness and lapse are level within each policy year."""
    rates = {
        "healthy->sick": "0.1 * 1.2^floor(year - 2027)",
        "healthy->lapsed": "0.3 / policy_year",
    }
    folder.write("curve.csv", CURVE).basis(rates | {"sick->dead": 0.5}, inception="sickness")
    folder.product(end_age=None, term=4, payments="monthly", deferred_weeks=3 * MONTH)
    folder.study(entry_ages=AGES, interest=interest, start_date=date(2027, 1, 1))

    def discount(time):
        if interest == 0.05 or time >= 2:
            return 1.05**-time
        return 1.02 ** -min(time, 1) * (1.05**2 / 1.02) ** -max(time - 1, 0)

    healthy, sick = [1.0], [0.0]
    for month in range(48):
        inception = 0.1 * 1.2 ** (month // 12)
        leaving = inception + 0.3 / (month // 12 + 1)
        new = inception * (exp(-leaving / 12) - exp(-0.5 / 12)) / (0.5 - leaving)
        sick.append(sick[-1] * exp(-0.5 / 12) + healthy[-1] * new)
        healthy.append(healthy[-1] * exp(-leaving / 12))
    claiming = np.array([0, 0, 0, *sick[:-3]]) * exp(-0.5 / 4)
    factors = np.array([discount(month / 12) for month in range(49)])
    paying = np.add(healthy, sick) - claiming
    expected = 1000 * (factors * claiming)[1:].sum() / (factors * paying)[:-1].sum()
    assert folder.calculate("premiums")["net_premium"].to_list() == pytest.approx([expected] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "keys"),
    [
        (SELECT, {"term": None, "end_age": 42.5, "payments": "monthly", "escalation": 0.07}),
        (SELECT, {"payments": "quarterly", "claims_end_age": 45, "claim_escalation": 0.15}),
        (ONE_CLOCK, {"payments": "quarterly", "benefit_years": 1, "expenses": EXPENSES}),
        (SELECT | {"sick->healthy": "(1 + exp(-duration)) * 1.2^time"}, {"back_pay": True}),
    ],
    ids=["to one age", "claims run on", "two benefit states", "recovery by policy time"],
)
def test_each_age_has_the_independent_solvers_figures(folder, together, rates, keys):
    keys = product_keys(rates, **keys)
    views = priced(folder, rates, keys, entry_ages=AGES)
    for age in AGES[1:]:
        policy = Policy(keys, rates, age, INTEREST)
        assert_premiums_match(views, policy)
        assert_reserves_match(views, policy, ("healthy", 1, 0), ("sick", 1, 0), ("sick", 1, 1))


@pytest.mark.slow
def test_a_life_passes_to_a_twin_once_its_claim_can_no_longer_be_linked(folder, together):
    keys = product_keys(SELECT, term=4, link_weeks=6 * MONTH, payments="quarterly")
    views = priced(folder, SELECT, keys, entry_ages=AGES)
    policy, after = Policy(keys, SELECT, 39, INTEREST), "healthy (after a claim)"
    assert_premiums_match(views, policy)
    assert_reserves_match(views, policy, (after, 1, 0), (after, 1, 1), ("sick (linked)", 3, 0))


def test_a_sum_that_falls_due_on_an_anniversary_has_the_new_years_size(folder, together):
    """A life that falls sick on one anniversary ends a year's deferment on the next."""
    rates = {"healthy->sick": "0.1", "sick->dead": "0.5"}
    keys = {"deferred_weeks": WEEKS, "expenses": {"claim_inception": 100, "inflation": 0.2}}
    reserves = priced(folder, rates, product_keys(rates, **keys), entry_ages=AGES)["reserves"]
    found = reserves.filter(entry_age=38, state="sick", duration=0)["expense_value"]
    expected = [100 * 1.2**year * exp(-0.5 - log(1 + INTEREST)) for year in (1, 2, 3)]
    assert found.to_list() == pytest.approx([*expected, 0])


@pytest.mark.slow
def test_the_estimate_covers_the_error_of_one_years_cover_with_quick_recoveries(folder, together):
    """The first month then counts for much, and most of its sicknesses end within it."""
    rates = {"healthy->sick": 0.8, "sick->healthy": "50 * exp(-5 * sqrt(duration))"}
    folder.basis(rates, inception="sickness")
    folder.product(end_age=None, term=1, payments="monthly", deferred_weeks=4)
    found = folder.study(reserves=False, tolerance=4e-5).premium()
    given = Rates(lambda *_: 0.8, lambda *_: 0, lambda _, z: 50 * np.exp(-5 * z**0.5), lambda *_: 0)
    cover = MonthlyCover(30, 1, 4 / WEEKS, np.inf)
    coarse, fine = (np.divide(*cover.annuities(given, steps, 0, 0.05)) for steps in (40, 80))
    exact = 1000 * (fine + (fine - coarse) / 3)
    assert found["net_premium"] == pytest.approx(exact, rel=found["error_estimate"])


def benefit_values(folder, rates):
    """Of 1 a year while sick, for five years with no interest, at entry ages 40 to 46."""
    folder.basis(rates, inception="sickness").product(end_age=None, term=5, benefit=1)
    folder.study(entry_ages={"from": 40, "to": 46}, interest=0, reserves=False)
    return folder.calculate("premiums")["benefit_value"].to_list()


def test_a_waiting_period_for_one_of_the_middle_ages_is_found(folder, together):
    rates = {"healthy->sick": "0.2 * (time > where(age - time == 43, 0.49, 0))"}
    covered = 5 - np.array([0, 0, 0, 0.49, 0, 0, 0])
    expected = covered - (1 - np.exp(-0.2 * covered)) / 0.2
    assert benefit_values(folder, rates) == pytest.approx(expected, rel=1e-5)


def stays_that_change(change):
    """The same value, if lives fall sick at 0.2 and die at 3 from the duration `change(onset)`."""

    def from_onset(time):
        before = min(change(time), 5 - time)
        return 0.2 * exp(-0.2 * time) * (before + (1 - exp(-3 * (5 - time - before))) / 3)

    return quad(from_onset, 0, 5, limit=200, epsabs=1e-9)[0]


def test_a_step_in_duration_that_goes_by_entry_age_is_found(folder, together):
    rates = {"healthy->sick": 0.2, "sick->dead": "3 * (duration > (age - time - 39) * 0.13)"}
    expected = [stays_that_change(lambda _, n=n: 0.13 * n) for n in range(1, 8)]
    assert benefit_values(folder, rates) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_jump_on_a_curve_that_only_the_oldest_meet_sends_each_age_alone(folder, monkeypatch):
    monkeypatch.setattr(levels, "present_values", lambda *_: pytest.fail("solved together"))
    rates = {"healthy->sick": 0.2, "sick->dead": "3 * (onset_age + 2 * duration > 53)"}
    expected = [stays_that_change(lambda t, x=x: (53 - x - t) / 2) for x in range(40, 47)]
    assert benefit_values(folder, rates) == pytest.approx(expected, rel=1e-4)


def assert_agree(views, exact):
    premiums, reserves = views["premiums"], views["reserves"]
    assert premiums["error_estimate"].max() <= 1e-4
    for figure in ("net_premium", "gross_premium"):
        expected = exact["premiums"][figure].to_numpy()
        assert premiums[figure].to_numpy() == pytest.approx(expected, rel=1e-4)
    parts = reserves["gross_premium"] * reserves["premium_annuity"] + reserves["benefit_value"]
    differences = (reserves["gross_reserve"] - exact["reserves"]["gross_reserve"]).abs()
    assert (differences / (parts + 1000)).max() < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*this changes nothing")
@pytest.mark.parametrize("seed", range(8))
def test_random_products_agree_with_each_age_solved_alone(folder, monkeypatch, seed):
    rates, keys, age = random_product(np.random.default_rng(seed))
    study = {"entry_ages": [age - 3, age - 1, age], "interest": {"table": "curve.csv"}}
    views = priced(folder.write("curve.csv", CURVE), rates, keys, **study)
    monkeypatch.setattr(solver, "suits_cohorts", lambda *_: False)
    assert_agree(views, priced(folder, rates, keys, **study, tolerance=1e-5))


@pytest.mark.slow
def test_ages_that_cannot_be_refined_further_are_solved_alone(folder, monkeypatch):
    """Some need a third level for their last year, and are denied it."""
    keys = product_keys(SELECT, term=None, end_age=42, payments="monthly", link_weeks=26)
    expected = priced(folder, SELECT, keys, entry_ages=AGES)
    alone, solve = [], solver.present_values
    monkeypatch.setattr(solver, "present_values", lambda *each: alone.append(1) or solve(*each))
    monkeypatch.setattr(levels, "LEVELS", 2)
    assert_agree(priced(folder, SELECT, keys, entry_ages=AGES), expected)
    assert alone


def test_policies_that_are_split_to_save_memory_get_the_same_figures(folder, monkeypatch, followed):
    rates = SELECT | {"sick->healthy": "1.5 * 1.1^time"}
    keys = product_keys(rates, term=None, end_age=44)
    whole = priced(folder, rates, keys, entry_ages=AGES)["reserves"]["reserve"].to_numpy()
    at_once = len(followed)
    monkeypatch.setattr(equations, "_ENTRIES_AT_ONCE", 100)
    split = priced(folder, rates, keys, entry_ages=AGES)["reserves"]["reserve"].to_numpy()
    assert split == pytest.approx(whole, rel=1e-6, abs=1e-6)
    assert len(followed) > 2 * at_once


class TestCasesThatDifferOnlyInTheHealthyStateOrTheInterest:
    @pytest.fixture
    def grid(self, folder):
        folder.write("t.csv", "age,death\n30-39,0.05\n40-49,0.08\n50-59,0.2\n")
        rates = {move: {"formula": rate} for move, rate in SELECT.items()}
        folder.basis(rates | {"sick->dead": {"table": "t.csv"}}, inception="sickness")
        folder.product(**product_keys(SELECT, payments="monthly") | {"end_age": None})
        changes = {"healthy->lapsed": ["0.1 / policy_year", "0.2"], "interest": [0.05, 0.06]}
        return folder.study(entry_ages=AGES, reserves=False, interest=None, grid=changes)

    def test_follow_their_spells_once_and_get_their_own_figures(self, grid, followed):
        premiums = grid.calculate("premiums")
        for_four = len(followed)
        last = {"healthy->lapsed": ["0.2"]}
        grid.study(entry_ages=AGES, reserves=False, interest=0.06, grid=last)
        alone = grid.calculate("premiums")
        assert premiums["net_premium"].tail(3).to_list() == alone["net_premium"].to_list()
        assert premiums["net_premium"].n_unique() == 12
        assert len(followed) == 2 * for_four

    def test_each_cite_the_cells_that_the_spells_read(self, grid):
        grid.publish(thorough=True)
        cited = grid.sql(
            "SELECT value, count(DISTINCT premiums.variant) FROM lineage "
            "JOIN premiums USING (figure_id) WHERE file = 't.csv' GROUP BY ALL ORDER BY ALL"
        )
        assert cited == [("0.05", 4), ("0.08", 4)]


def test_without_reserves_the_premiums_are_the_same(folder):
    keys = product_keys(SELECT, payments="monthly")
    views = priced(folder, SELECT, keys, entry_ages=AGES, reserves=False)
    assert views["reserves"].is_empty()
    assert_premiums_match(views, Policy(keys, SELECT, 41, INTEREST))


def test_durations_for_reserves_that_are_turned_off_are_warned_of(folder):
    write_basis(folder, SELECT).product().study(reserves=False, reserve_durations=[1])
    assert [each for each in planned(folder) if "reserve_durations" in each and "off" in each]


@pytest.mark.parametrize("gap", [-1.5e-9, 1.5e-9])
def test_a_step_a_hair_from_the_deferred_periods_end_starts_each_claim_once(folder, together, gap):
    def expenses(step):
        rates = SELECT | {"sick->healthy": f"where(duration < {step!r}, 4, 0.3)"}
        keys = product_keys(rates, payments="monthly", expenses={"claim_inception": 100})
        return priced(folder, rates, keys, reserves=False)["premiums"]["expense_value"].item()

    assert expenses(0.25 + gap) == pytest.approx(expenses(0.25), rel=1e-5)
