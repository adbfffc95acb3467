import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles.markov import transition_matrix
from sojourn import InputError


def probability(frame, age, state):
    return frame.filter(pl.col("age") == age, pl.col("to_state") == state)["probability"].item()


def matrix(folder, states, start, end):
    folder.probabilities(entry_ages=[start], end_age=end, grid={"entry_state": states})
    frame = folder.calculate("transition_probabilities").filter(pl.col("age") == pl.max("age"))
    return frame["probability"].to_numpy().reshape(len(states), len(states))


def test_two_states_with_recovery_match_the_closed_form(folder):
    folder.basis({"healthy->sick": 0.3, "sick->healthy": 1.2})
    frame = folder.probabilities(entry_ages=[30.25], end_age=33.1).calculate()
    frame = frame["transition_probabilities"]
    assert frame["age"].unique().sort().to_list() == [30.25, 31.25, 32.25, 33.1]
    for age in (30.25, 31.25, 33.1):
        expected = 0.2 * (1 - math.exp(-1.5 * (age - 30.25)))
        assert probability(frame, age, "sick") == pytest.approx(expected, abs=1e-14)


def test_repeated_eigenvalues(folder):
    """A chain of equal rates has no basis of eigenvectors. Its solution is Poisson."""
    folder.basis({"healthy->a": 0.5, "a->b": 0.5, "b->c": 0.5}).probabilities(end_age=36)
    frame = folder.calculate("transition_probabilities")
    assert probability(frame, 36, "b") == pytest.approx(3**2 / 2 * math.exp(-3), abs=1e-14)


def test_bands_are_exact_at_fractional_ages(folder):
    folder.write("t.csv", "age,rate\n30-34,0.1\n35-39,0.3\n")
    folder.basis({"healthy->dead": {"table": "t.csv"}})
    folder.probabilities(entry_ages=[33.4], end_age=36.9, step=0.5)
    frame = folder.calculate("transition_probabilities")
    expected = math.exp(-0.1 * 1.6 - 0.3 * 0.4)
    assert probability(frame, 35.4, "healthy") == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("formula", "hazard"),
    [
        ("0.0005 + 0.00007 * 1.1^age", 0.0005 * 35 + 0.00007 * (1.1**65 - 1.1**30) / math.log(1.1)),
        ("where(age < 41.3, 0.01, 0.05)", 0.113 + 0.05 * 23.7),
        ("0.01 * abs(age - 50.37)/10", 0.0005 * (20.37**2 + 14.63**2)),
        ("0.01 * sqrt(time)", 0.01 * 35**1.5 / 1.5),
        ("0.01 / sqrt(time)", 0.02 * 35**0.5),
        ("exp(-((age - 40.3) / 0.1)^2)", 0.1 * math.sqrt(math.pi)),
    ],
)
def test_smooth_and_kinked_rates_match_their_integrals(folder, formula, hazard):
    folder.basis({"healthy->dead": formula}).probabilities()
    frame = folder.calculate("transition_probabilities")
    assert probability(frame, 65, "healthy") == pytest.approx(math.exp(-hazard), abs=1e-8)


@pytest.mark.slow
def test_stiff_smooth_rates_match_a_runge_kutta_solution(folder):
    states = ["healthy", "sick", "dead"]
    folder.basis(
        {
            "healthy->sick": "0.02 * exp(age / 15)",
            "sick->healthy": "90 - age",
            "sick->dead": "0.001 * 1.1^age",
        }
    )
    rates = {
        "healthy->sick": lambda x: 0.02 * math.exp(x / 15),
        "sick->healthy": lambda x: 90 - x,
        "sick->dead": lambda x: 0.001 * 1.1**x,
    }
    expected = transition_matrix(states, rates, 40.5, 65)
    np.testing.assert_allclose(matrix(folder, states, 40.5, 65), expected, rtol=0, atol=1e-8)


RATE = st.tuples(st.floats(0, 3), st.floats(-0.05, 0.05))
MOVES = [f"{a}->{b}" for a in "abcd" for b in "abcd" if a != b]


@pytest.mark.slow
@settings(max_examples=20)
@given(st.dictionaries(st.sampled_from(MOVES), RATE, min_size=1), st.floats(30.1, 39.9))
def test_rows_sum_to_one_and_obey_chapman_kolmogorov(folder, rates, middle):
    states = list("abcd")
    formulas = {name: f"{a} * exp({b} * (age - 30))" for name, (a, b) in rates.items()}
    folder.basis(formulas, states=states)
    whole = matrix(folder, states, 30, 40)
    np.testing.assert_allclose(whole.sum(axis=1), 1, rtol=0, atol=1e-11)
    parts = matrix(folder, states, 30, middle) @ matrix(folder, states, middle, 40)
    np.testing.assert_allclose(parts, whole, rtol=0, atol=1e-9)


def test_a_negative_rate_between_the_samples_is_still_caught(folder):
    folder.basis({"healthy->dead": "where(40.01 < age < 40.02, -1, 0.01)"}).probabilities()
    with pytest.raises(InputError, match=r"bases/b.toml.*negative \(-1\) at age 40.01"):
        folder.calculate()
