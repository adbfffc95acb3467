import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from sojourn import InputError
from sojourn.engines.simulation.ruin import RiskClass
from sojourn.tasks.kinds import ruin

EXPONENTIAL = {"rate": 10, "distribution": "exponential", "mean": 2}
OWN = {"kind": "ruin", "classes": [EXPONENTIAL], "initial_surplus": [5, 20], "horizons": [1, 30]}
OWN |= {"ruin_probability": 0.05, "paths": 1000, "seed": 1}
OWN |= dict.fromkeys(["basis", "product", "interest", "entry_ages"])


def ruin_probability(premium, surplus, horizon):
    """The closed form for exponential claims (Asmussen), in units of mean claim and of premium."""
    beta, u, t = 10 * 2 / premium, surplus / 2, horizon * premium / 2
    root = math.sqrt(beta)

    def integrand(x):
        size = beta * math.exp(
            2 * root * t * math.cos(x) - (1 + beta) * t + u * (root * math.cos(x) - 1)
        )
        wave = math.cos(u * root * math.sin(x)) - math.cos(u * root * math.sin(x) + 2 * x)
        return size * wave / (1 + beta - 2 * root * math.cos(x))

    ever = beta * math.exp(-(1 - beta) * u) if beta < 1 else 1
    return ever - quad(integrand, 0, math.pi, limit=200)[0] / math.pi


@pytest.mark.slow
def test_premiums_match_the_closed_form_for_exponential_claims(folder):
    halves = [
        EXPONENTIAL | {"rate": 3},
        {"rate": 7, "distribution": "gamma", "mean": 2, "shape": 1},
    ]
    frame = folder.study(**OWN | {"paths": 40_000, "classes": halves}).calculate("ruin_premiums")
    assert len(frame) == 4
    for u, t, rate, error in frame[
        "initial_surplus", "horizon", "premium_rate", "standard_error"
    ].rows():
        assert (
            ruin_probability(rate + 4 * error, u, t)
            < 0.05
            < ruin_probability(rate - 4 * error, u, t)
        )
        assert error < 0.03 * rate


def test_the_papers_cases_match_an_independent_simulation(example):
    """That one had 200,000 paths; these have 40,000."""
    independent = {1: [27.51] * 3 + [23.16, 23.37, 23.37, 21.37, 22.15, 22.16]}
    independent[2] = [28.56, 28.57, 28.57, 23.58, 23.79, 23.79, 21.63, 22.41, 22.42]
    for case, rates in independent.items():
        query = f"FROM ruin_premiums WHERE study = 'yuen-case-{case}' AND paths = 40000"
        found = example.sql(f"SELECT premium_rate, standard_error {query}")
        for (rate, error), expected in zip(found, rates, strict=True):
            assert abs(rate - expected) < 4 * math.sqrt(1.2) * error + 0.005


@pytest.mark.parametrize(
    ("risk", "law"),
    [
        (RiskClass(1, "gamma", 0.25, 4), stats.gamma(4, scale=0.25)),
        (RiskClass(1, "pareto", 3, 4), stats.lomax(4, scale=3)),
        (RiskClass.lognormal(1, 1, 1), stats.lognorm(math.log(2) ** 0.5, scale=2**-0.5)),
    ],
)
def test_claim_sizes_have_their_distributions_and_moments(risk, law):
    assert stats.kstest(risk.draw(np.random.default_rng(1), 20_000), law.cdf).pvalue > 0.001
    assert [risk.moment(k) for k in (1, 2, 3)] == pytest.approx([law.moment(k) for k in (1, 2, 3)])


@pytest.mark.slow
def test_observed_claims_and_the_proportional_rule(folder):
    folder.write("c.csv", "amount\n9\n1\n2\n")
    classes = [EXPONENTIAL, {"rate": 3, "distribution": "observed", "claims": {"table": "c.csv"}}]
    folder.study(**OWN | {"classes": classes, "gammas": 0.5, "allocated_rate": 50})
    frame = folder.calculate("ruin_allocations").filter(initial_surplus=5, horizon=30)
    own = 0.5 * np.std([9, 1, 2]) + stats.moment([9, 1, 2], 3) ** (1 / 3)
    weights = np.array([2 * (0.5 + 2 ** (1 / 3)), own])
    expected = np.array([20, 12]) + 18 * weights / weights.sum()
    assert frame.filter(rule="proportional")["premium_rate"].to_list() == pytest.approx(expected)
    assert frame.filter(rule="sds")["premium_rate"].sum() == pytest.approx(50)
    before = folder.publish() and folder.plan().fingerprints
    assert folder.write("c.csv", "amount\n1\n2\n9\n").plan().fingerprints == before
    assert 'row 3, column "amount"' in folder.edit("c.csv", "2", "-2").problems()[0]


def test_a_missing_moment_is_named_and_the_premium_still_given(folder):
    heavy = {"name": "storm", "rate": 1, "distribution": "pareto", "scale": 1, "shape": 0.9}
    views = folder.study(**OWN | {"classes": [EXPONENTIAL, heavy]}).calculate()
    assert views["ruin_premiums"]["premium_rate"].min() > 20
    assert views["ruin_premiums"]["expected_claims"].null_count() == 4
    assert set(views["ruin_allocations"]["note", "premium_rate"].rows()) == {
        ("The third moment of class storm does not exist.", None)
    }


def test_results_do_not_depend_on_batches_or_on_other_horizons(folder, monkeypatch):
    usual = folder.study(**OWN).calculate("ruin_premiums").filter(horizon=1)["premium_rate"]
    monkeypatch.setattr(ruin, "_CLAIMS_A_BATCH", 1)
    alone = folder.study(**OWN | {"horizons": 1}).calculate("ruin_premiums")["premium_rate"]
    assert alone.to_list() == usual.to_list()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"paths": 50}, "Use 100 or more"),
        ({"horizons": [0]}, "after the start"),
        ({"classes": [EXPONENTIAL | {"shape": 2}]}, "exactly these keys: mean"),
        ({"classes": [EXPONENTIAL | {"distribution": "pareto", "shape": 1}]}, "has no mean"),
    ],
)
def test_bad_settings(folder, keys, message):
    assert message in folder.study(**OWN | keys).problems()[0]


def test_a_premium_below_the_expected_claims_is_pointed_out(folder):
    folder.study(**OWN | {"initial_surplus": [5, 1000], "horizons": 1})
    notes = dict(folder.calculate("ruin_allocations")["initial_surplus", "note"].rows())
    assert notes[5] is None
    assert "loading is negative" in notes[1000]


def test_claims_that_overflow_are_bad_input(folder):
    wild = {"rate": 10, "distribution": "pareto", "scale": 1, "shape": 0.005}
    with pytest.raises(InputError, match="larger shape"):
        folder.study(**OWN | {"classes": [wild]}).calculate()
