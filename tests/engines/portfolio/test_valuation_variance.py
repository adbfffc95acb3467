"""Standard deviations of present values, against closed forms, equations and simulation."""

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad, solve_ivp

from support import valued


@pytest.mark.parametrize("term", [0.3, 2, 8, 25])
def test_the_variance_of_an_annuity_and_an_assurance(folder, term):
    """The present value is a - b v^T, so its variance is b² (²A - A²), for an endowment."""
    lump_sums = [{"from": "sick", "to": "dead", "amount": 3000}]
    folder.basis({"healthy->sick": 0.1, "sick->dead": 0.2}).product(lump_sums=lump_sums)
    policy = {"policy_id": 1, "age": 65 - term, "state": "sick", "premium": 0}
    found = valued(folder, pl.DataFrame(policy), standard_deviation=True)["valuations"]

    def moment(power):
        def value(t, is_dead):
            return (1000 * (1 - 1.05**-t) / np.log(1.05) + 3000 * is_dead * 1.05**-t) ** power

        died = quad(lambda t: 0.2 * np.exp(-0.2 * t) * value(t, True), 0, term)[0]
        return died + np.exp(-0.2 * term) * value(term, False)

    assert found["standard_deviation"][0] == pytest.approx(
        np.sqrt(moment(2) - moment(1) ** 2), rel=2e-3
    )


def test_reserves_and_their_variance_solve_the_equations_for_the_moments(folder):
    """Thiele's equation for a Markov model, and its like for the second moment."""
    rates = {"healthy->sick": 0.2, "sick->healthy": 1.5, "healthy->dead": 0.01, "sick->dead": 0.1}
    folder.basis(rates).product(lump_sums=[{"from": "sick", "to": "dead", "amount": 2000}])
    force = np.log(1.05)

    def backward(_, moments):
        well, ill, well_2, ill_2 = moments
        return [
            -100 - (force + 0.21) * well + 0.2 * ill,
            1000 - (force + 1.6) * ill + 1.5 * well + 0.1 * 2000,
            -200 * well - (2 * force + 0.21) * well_2 + 0.2 * ill_2,
            2000 * ill - (2 * force + 1.6) * ill_2 + 1.5 * well_2 + 0.1 * 2000**2,
        ]

    terms = np.array([0.4, 2.3, 7.7, 24.1])
    solved = solve_ivp(backward, (0, 25), [0] * 4, t_eval=terms, rtol=1e-10, atol=1e-8)
    mean, square = solved.y.reshape(2, 8)
    policies = pl.DataFrame(
        {"age": np.tile(65 - terms, 2), "state": ["healthy"] * 4 + ["sick"] * 4}
    )
    policies = policies.with_row_index("policy_id")
    found = valued(folder, policies, premium=100, standard_deviation=True)["valuations"]
    assert found["reserve"].to_numpy() == pytest.approx(mean, abs=0.1)
    assert found["standard_deviation"].to_numpy() == pytest.approx(
        np.sqrt(square - mean**2), rel=0.01
    )


def simulated_values(draw, count, age, is_sick, duration, frequency):
    """A plain simulation, a stay at a time, with Weibull recovery and payments on a fine grid."""
    often, term, deferred = frequency or 365, 65 - age, 0.25
    dates = np.arange(round(term * often) + 1) / often
    size = 1.03 ** np.floor(dates[:-1] + 1e-9) / often
    premiums = np.append(0, np.cumsum(80 * size * 1.05 ** -dates[:-1]))
    benefits = np.append(0, np.cumsum(1000 * size * 1.05 ** -dates[1:]))

    def before(t):
        return premiums[np.minimum(np.ceil(t * often), len(size)).astype(int)]

    def by(t):
        return benefits[np.minimum(np.floor(t * often), len(size)).astype(int)]

    values, now = np.zeros(count), np.zeros(count)
    while (now < term).any():
        death = draw.exponential(1 / (0.1 if is_sick else 0.01), count)
        if is_sick:
            move = (np.sqrt(duration) + draw.exponential(1 / 3, count)) ** 2 - duration
        else:
            move = draw.exponential(1 / 0.3, count)
        end, due = now + np.minimum(move, death), now + deferred - duration
        paid = np.clip(due, now, end) if is_sick else end
        values -= before(paid) - before(now)
        if is_sick:
            values += by(np.clip(due + 2, paid, end)) - by(paid)
            values += 200 * 1.05**-due * ((due > now) & (due < np.minimum(end, term)))
        now, is_sick, duration = np.where(death < move, term + 1, end), not is_sick, 0
    return values


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [None, 12, 1])
def test_standard_deviations_agree_with_simulation(folder, frequency):
    folder.basis(
        {
            "healthy->sick": 0.3,
            "sick->healthy": "1.5 / sqrt(duration)",
            "healthy->dead": 0.01,
            "sick->dead": 0.1,
        }
    )
    terms = {
        "deferred_weeks": 13.045,
        "benefit_years": 2,
        "escalation": 0.03,
        "expenses": {"claim_inception": 200},
    }
    lives = [(45, False, 0), (62, False, 0), (55, True, 0.1), (58, True, 1)]
    policies = pl.DataFrame(
        [
            (n, age, "sick" if is_sick else "healthy", duration, 80)
            for n, (age, is_sick, duration) in enumerate(lives)
        ],
        ["policy_id", "age", "state", "duration", "premium"],
        orient="row",
    )
    found = valued(folder.product(payments=frequency, **terms), policies, standard_deviation=True)
    draw, count = np.random.default_rng(1), 200_000
    values = np.array([simulated_values(draw, count, *life, frequency) for life in lives])
    calculated = [
        *found["valuations"]["standard_deviation"],
        found["valuation_totals"]["standard_deviation"][0],
    ]
    for sample, own in zip([*values, values.sum(axis=0)], calculated, strict=True):
        error = np.std((sample - sample.mean()) ** 2) / np.sqrt(count) / (2 * sample.std())
        assert abs(own - sample.std()) < 4 * error + 0.005 * own
    assert (
        np.abs(values.mean(axis=1) - found["valuations"]["reserve"].to_numpy())
        < 4 * values.std(axis=1) / np.sqrt(count) + 0.5
    ).all()
