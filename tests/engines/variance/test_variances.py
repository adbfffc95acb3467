"""Standard deviations, against closed forms, a recursion for second moments, and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from engines.variance.inputs import CMIR, OFFICE, STEADY, deviations, payments_of, written
from scipy.integrate import quad
from scipy.linalg import expm

from oracles.payments import Insured
from oracles.second_moments import by_recursion, by_simulation
from support import PRODUCT
from support.products import COMMISSION, EXPENSES, MONTH, ONE_CLOCK, PARTIAL, SELECT
from support.random_products import CASH_FLOWS

CLOSE = 2e-3


def assert_agrees(folder, rates, keys, lives, width=1 / 8, interest=0.05):
    keys = PRODUCT | keys
    expected = [by_recursion(payments_of(rates, keys, life, interest), width) for life in lives]
    found = deviations(written(folder, rates, keys), lives, interest)
    assert found == pytest.approx(expected, rel=CLOSE)


def test_an_annuity_and_an_assurance(folder):
    terms = [0.003, 0.3, 2, 8, 25]
    lump_sums = [{"from": "sick", "to": "dead", "amount": 3000}]
    folder.basis({"healthy->sick": 0.1, "sick->dead": 0.2}).product(lump_sums=lump_sums)

    def moment(power, term):
        def value(t, is_dead):
            return (1000 * (1 - 1.05**-t) / np.log(1.05) + 3000 * is_dead * 1.05**-t) ** power

        died = quad(lambda t: 0.2 * np.exp(-0.2 * t) * value(t, True), 0, term)[0]
        return died + np.exp(-0.2 * term) * value(term, False)

    expected = [np.sqrt(moment(2, term) - moment(1, term) ** 2) for term in terms]
    lives = [Insured(65 - term, 1.0, "sick", premium=0) for term in terms]
    assert deviations(folder, lives) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("onset", "recovery", "within", "term"),
    [(0.2, 1.5, 0.8, 24.1), (40, 90, 20, 7.7), (0.2, 1.5, 3000, 0.4)],
)
def test_a_markov_model_solves_the_equations_for_the_moments(folder, onset, recovery, within, term):
    """Thiele's equation, and its like for the second moment, by a matrix exponential."""
    states = ["healthy", "sick", "partial", "dead"]
    rates = {"healthy->sick": onset, "sick->healthy": recovery, "sick->dead": 0.1}
    rates |= {"sick->partial": within, "partial->sick": within / 3, "partial->healthy": 2}
    moves, sums = np.zeros((2, 4, 4))
    for move, rate in rates.items():
        moves[tuple(map(states.index, move.split("->")))] = rate
    sums[1, 2], paid, force = 5 / within, np.diag([-100, 1000, 400, 0]), np.log(1.05) * np.eye(4)
    generator, none = moves - np.diag(moves.sum(axis=1)), np.zeros((4, 4))
    system = [
        [generator, none, none],
        [paid + moves * sums, generator - force, none],
        [moves * sums**2, 2 * (paid + moves * sums), generator - 2 * force],
    ]
    _, mean, square = expm(np.block(system) * term)[:, :4].sum(axis=1).reshape(3, 4)[:, :3]
    folder.basis(rates).product(
        benefit_states=["sick", "partial"],
        benefit_levels={"partial": 0.4},
        lump_sums=[{"from": "sick", "to": "partial", "amount": 5 / within}],
    )
    found = deviations(folder, [Insured(65 - term, 0.5, state) for state in states[:3]])
    assert found == pytest.approx(np.sqrt(square - mean**2), rel=CLOSE)


def test_half_yearly_payments_after_a_short_deferred_period(folder):
    """Another recursion gave 148.47, and two million simulated lives 148.57."""
    keys, life = {"deferred_weeks": 4, "payments": 2}, Insured(60.336, 7.361, premium=30)
    found = deviations(written(folder, STEADY, PRODUCT | keys), [life], 0.04)
    expected = by_recursion(payments_of(STEADY, PRODUCT | keys, life, 0.04), 1 / 8)
    assert [found[0], expected] == pytest.approx([148.47, 148.47], rel=1e-3)


def test_continuous_payments_with_a_limit_near_the_end(folder):
    """Another recursion gave 355.00, for a benefit that is 1,000 today."""
    keys = {"deferred_weeks": 4, "benefit_years": 2, "escalation": 0.03, "benefit": 1000 / 1.03**7}
    life = Insured(62.068, 7.561, premium=40 / 1.03**7)
    found = deviations(written(folder, CMIR, PRODUCT | keys), [life], 0.0)
    assert found == pytest.approx([355.00], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("payments", "weeks", "term"),
    [
        ("continuous", 104, 3.3),
        ("weekly", 1, 0.45),
        ("monthly", 4, 0.2),
        ("quarterly", 0, 1.6),
        ("half-yearly", 26, 2.2),
        ("annual", 8, 2.7),
    ],
)
def test_each_frequency_on_an_offices_basis(folder, payments, weeks, term):
    keys = {"payments": payments, "deferred_weeks": weeks, "escalation": 0.05}
    lives = [Insured(65 - term, 0.37), Insured(65 - term, 1.81, "sick", 0.11)]
    assert_agrees(folder, OFFICE, keys | {"expenses": EXPENSES}, lives, min(term / 8, 1 / 10))


@pytest.mark.slow
def test_many_monthly_instalments(folder):
    keys = {"payments": "monthly", "deferred_weeks": 3 * MONTH, "escalation": 0.03}
    assert_agrees(folder, SELECT, keys | {"end_age": 51}, [Insured(41.5, 0.5)], 1 / 12)


@pytest.mark.slow
def test_annual_benefits_with_monthly_premiums(folder):
    keys = {"payments": "monthly", "benefit_payments": "annual", "deferred_weeks": MONTH}
    assert_agrees(folder, STEADY, keys, [Insured(55, 3.0, "sick", 1.5, premium=30)], 1 / 12)


SPELL = {"benefit_states": ["sick", "partial"], "benefit_levels": {"partial": 0.4}}
KEYS = {
    "accrued": {"payments": "annual", "benefit_payments": 4, "benefit_timing": "accrued"},
    "advance": {"payments": 2, "benefit_timing": "advance", "benefit_years": 1, "back_pay": True},
    "commission": {"commission": COMMISSION, "premium_years": 1.5, "policy_fee": 40},
    "claim_escalation": {"escalation": 0.2, "claim_escalation": 0.5, "premium_escalation": -0.1},
    "claims_end_age": {"claims_end_age": 43.75, "payments": 4, "expenses": EXPENSES},
    "steps": {"benefit_steps": [{"after_years": 0.25, "level": 2}], "payments": 4},
    "pattern": {"premium_pattern": "where(time <= 1, 1, 9)", "payments": 1},
    "age-costed": {"premium_pattern": "age-costed", "payments": 2},
    "cash_flows": {"cash_flows": CASH_FLOWS, "benefit": 200},
    "link_weeks": {"link_weeks": 6 * MONTH, "payments": 4, "expenses": EXPENSES},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KEYS)
def test_a_products_other_keys(folder, name):
    keys = {"end_age": 43, "deferred_weeks": 3 * MONTH} | KEYS[name]
    lives = [Insured(40.75, 0.25, premium=500), Insured(41.5, 1.0, "sick", 0.75, premium=500)]
    assert_agrees(folder, SELECT, keys, lives, 1 / 6)


@pytest.mark.slow
def test_linked_lives_in_a_spell_of_several_states(folder):
    keys = SPELL | {"end_age": 43, "deferred_weeks": 6 * MONTH, "link_weeks": 6 * MONTH}
    lives = [Insured(41.5, 1.0, state, 0.25, marked=True) for state in ("healthy", "partial")]
    assert_agrees(folder, ONE_CLOCK, keys | {"payments": 4}, lives)


@pytest.mark.slow
def test_rates_that_do_not_separate_and_a_clock_on_health(folder):
    rates = SELECT | {
        "healthy->sick": "0.2 + exp(-2 * duration) * where(year < 2031, 2, 1)",
        "sick->healthy": "0.3 + 3 * exp(-2 * duration) * where(time < 1, 1.4, 1)",
    }
    lives = [Insured(63.25, 0.5, duration=0.25), Insured(63.25, 0.5, "sick", 0.1)]
    assert_agrees(folder, rates, {"deferred_weeks": 3 * MONTH, "payments": 4}, lives)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "keys", "life"),
    [
        (SELECT, {"payments": "weekly", "commission": COMMISSION}, Insured(40.3, 0.6)),
        (PARTIAL, SPELL | {"payments": 12, "link_weeks": 26}, Insured(38.1, 2.4, "partial", 0.1)),
    ],
)
def test_long_terms_agree_with_simulation(folder, rates, keys, life):
    keys = PRODUCT | keys | {"end_age": 52, "deferred_weeks": 8, "expenses": EXPENSES}
    random = np.random.default_rng(1)
    expected, error = by_simulation(payments_of(rates, keys, life), random, 40_000, 3.4)
    (found,) = deviations(written(folder, rates, keys), [life])
    assert abs(found - expected) < 3.5 * error < 0.02 * found


def test_a_step_by_attained_age_within_days_of_the_end(folder):
    rates = STEADY | {"sick->healthy": "1 + exp(-duration) * where(age < 60, 20, 5)"}
    assert_agrees(folder, rates, {"end_age": 60.04}, [Insured(59.97, 0.5)], 0.01)


def test_a_rate_that_jumps_along_a_curve(folder):
    """For this life it jumps once, as its duration reaches 1.1."""
    rates = {"healthy->sick": 0.1, "sick->dead": "where(duration < (age - 18.1) / 40, 4, 0.3)"}

    def moment(power):
        early = quad(lambda t: power * t ** (power - 1) * np.exp(-4 * t), 0, 1)[0]
        return early + quad(lambda t: power * t ** (power - 1) * np.exp(-3.7 - 0.3 * t), 1, 3.9)[0]

    found = deviations(folder.basis(rates).product(), [Insured(61.1, 1.0, "sick", 0.1)], 0.0)
    assert found == pytest.approx([1000 * np.sqrt(moment(2) - moment(1) ** 2)], rel=CLOSE)


def test_a_clawback_that_is_all_that_is_in_doubt(folder):
    keys = {"payments": 1, "deferred_weeks": 104, "commission": COMMISSION}
    assert_agrees(folder, SELECT, keys, [Insured(64.04, 2.0)], 1 / 24)


def test_a_date_that_all_but_meets_a_birthday_is_paid_once(folder):
    lives = [Insured(61.5, 1.5 + gap) for gap in np.arange(-8, 9) * 5e-10]
    found = deviations(written(folder, OFFICE, PRODUCT | {"payments": "annual"}), lives)
    expected = by_recursion(payments_of(OFFICE, PRODUCT | {"payments": "annual"}, lives[8]), 1 / 10)
    assert found == pytest.approx(np.full(len(lives), expected), rel=CLOSE)


def test_nothing_is_in_doubt_for_some_lives(folder):
    rates = {"healthy->sick": 0.1, "healthy->dead": 0.01}
    life = Insured(50, 3.0)
    lives = [replace(life, state="dead"), replace(life, state="sick"), replace(life, age=65)]
    found = deviations(folder.basis(rates).product(payments=12), lives)
    assert found == pytest.approx([0, 0, 0], abs=1e-3)
