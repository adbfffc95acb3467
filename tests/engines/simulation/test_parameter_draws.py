import math
import pickle

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

from sojourn import InputError
from sojourn.engines.simulation.variance_parts import split_variance
from sojourn.tasks import batches
from sojourn.tasks.kinds.simulation import scenarios
from support import planned
from support.drawn import DRAWN, graduate, with_two_fits

REVIEWS = {"review_every": 2, "review_credibility": 1}
CLAIMS, EXPOSURE = 25, 500  # so the logarithm of the rate has a variance of 1 / 25


@pytest.fixture
def one_fit(folder):
    """Each life can claim 1,000 once in ten years, at a rate that is known to within a fifth."""
    graduate(folder, "onset", f"age,exposure,events\n50-64,{EXPOSURE},{CLAIMS}\n", "exp(a)", "a")
    lump_sum = {"from": "healthy", "to": "sick", "amount": 1000}
    folder.basis({"healthy->sick": {"graduation": "onset"}})
    return folder.product(benefit=0, lump_sums=[lump_sum], end_age=60)


@pytest.fixture
def two_fits(folder):
    return with_two_fits(folder)


def simulated(folder, view=None, **keys):
    return folder.study(**DRAWN | keys).calculate(view)


def parts_of(views, outcome="terminal_assets", **keys):
    rows = views["variance_parts"].filter(outcome=outcome, **keys)
    return {row["source"]: row for row in rows.rows(named=True)}


def check(part, expected, name="variance", within=0.2):
    error = part[f"{name}_se"]
    assert abs(part[name] - expected) < 4 * error
    assert error < within * expected


def moments_of_the_chance():
    """E p and E p² for the chance p of a claim, over the lognormal rate, by Gauss's quadrature."""
    nodes, weights = hermegauss(40)
    chances = 1 - np.exp(-10 * CLAIMS / EXPOSURE * np.exp(nodes / math.sqrt(CLAIMS)))
    return (np.average(chances**power, weights=weights) for power in (1, 2))


@pytest.mark.parametrize("policies", [30, 3000])
def test_process_variance_falls_as_one_over_the_policies_and_the_rest_stays(one_fit, policies):
    """With no premium and no interest, the assets are −1,000 times a mixed binomial share."""
    views = simulated(one_fit, policies=policies, scenarios=1500, premium=0, interest=0)
    parts, (mean, square) = parts_of(views), moments_of_the_chance()
    process, parameter = 1e6 * (mean - square) / policies, 1e6 * (square - mean**2)
    assert list(parts) == ["process", "parameter", "total"]
    check(parts["process"], process)
    check(parts["parameter"], parameter)
    check(parts["parameter"], math.sqrt(parameter), "standard_deviation")
    check(parts["process"], process / (process + parameter), "share")
    measures = views["risk_measures"].row(0, named=True)
    check(measures, math.sqrt(process + parameter), "sd_assets")
    assert abs(measures["mean_assets"] + 1000 * mean) < 4 * measures["mean_assets_se"]


def test_the_economy_has_its_own_part(one_fit):
    """Only the last year's return varies, and cover has ended by then. It is 0 or 50%."""
    count, lump_sum = 1500, {"from": "healthy", "to": "sick", "amount": 1000}
    last = np.random.default_rng(1).permutation(np.arange(count) % 2 / 2)
    rows = (f"{s},{y},{r * (y == 11)}\n" for s, r in enumerate(last, 1) for y in range(1, 12))
    one_fit.write("e.csv", "scenario,year,return\n" + "".join(rows))
    one_fit.product(benefit=0, lump_sums=[lump_sum], end_age=60, claims_end_age=61)
    keys = {"economy": "file", "scenario_file": {"table": "e.csv"}, "unused": ["claims_end_age"]}
    parts = parts_of(simulated(one_fit, **keys, policies=100, scenarios=count, premium=0))
    (mean, square), growth_squared = moments_of_the_chance(), (1 + 1.5**2) / 2
    check(parts["process"], 1e6 * growth_squared * (mean - square) / 100)
    check(parts["parameter"], 1e6 * growth_squared * (square - mean**2))
    check(parts["economy"], 1e6 * 0.25**2 * mean**2)
    assert sum(part["share"] for part in parts.values()) == pytest.approx(2)


def test_a_claim_that_starts_from_a_random_index_puts_none_of_that_among_the_parameters(folder):
    """The fit is all but exact, so only inflation and the lives are left."""
    graduate(folder, "onset", "age,exposure,events\n50-64,2e9,1e8\n", "exp(a)", "a")
    folder.basis({"healthy->sick": {"graduation": "onset"}})
    folder.product(escalation=0.03, claim_escalation=0, premium_escalation=0)
    parts = parts_of(simulated(folder, economy="wilkie", policies=10_000), "critical_premium")
    assert abs(parts["parameter"]["share"]) < 4 * parts["parameter"]["share_se"] < 0.05
    assert parts["economy"]["share"] > 0.8


@pytest.mark.parametrize("has_economy", [False, True])
def test_the_parts_are_unbiased_and_their_errors_match_their_spread(has_economy):
    def split(random):
        own, twin, drawn, economy = random.standard_normal((4, 200))
        economy = 2 * economy * has_economy
        moved_on = twin + 3 * drawn + np.roll(economy, -1) if has_economy else None
        return split_variance(own + 3 * drawn + economy, twin + 3 * drawn + economy, moved_on)

    splits = [split(random) for random in np.random.default_rng(1).spawn(1000)]
    expected = {"process": 1, "parameter": 9, "economy": 4, "total": 10 + 4 * has_economy}
    for source in splits[0]:
        values, errors = np.transpose([each[source].variance for each in splits])
        assert abs(values.mean() - expected[source]) < 4 * values.std() / math.sqrt(1000)
        assert errors.mean() == pytest.approx(values.std(), rel=0.1)
        shares, errors = np.transpose([each[source].share for each in splits])
        assert errors.mean() == pytest.approx(shares.std(), rel=0.1)


def premiums_at(folder, values):
    """The solver's gross premium, on a basis that is written out with these parameters."""
    rates = {"healthy->sick": "exp(a + b * (age - 55))", "sick->healthy": "exp(c + d * duration)"}
    folder.basis(rates | {"healthy->dead": 0.01}, "written", parameters=dict.fromkeys("abcd", 0))
    cases = [dict(zip("abcd", map(float, each), strict=True)) for each in values]
    folder.study("p", basis="written", entry_ages=50, cases=cases, reserves=False)
    return folder.calculate("premiums", "p")["gross_premium"].to_numpy()


def fits_of(folder):
    estimates, covariance = np.empty(4), np.zeros((4, 4))
    for study, own in (("onset", slice(2)), ("recovery", slice(2, 4))):
        views = folder.calculate(study=study)
        estimates[own] = views["graduations"]["estimate"]
        covariance[own, own] = views["graduation_covariances"]["covariance"].reshape((2, 2))
    return estimates, covariance


@pytest.mark.slow
def test_a_large_portfolio_has_the_spread_of_the_solvers_premium(two_fits):
    estimates, covariance = fits_of(two_fits)
    steps = np.linalg.cholesky(covariance).T
    up, down = premiums_at(two_fits, [*(estimates + steps), *(estimates - steps)]).reshape(2, 4)
    views = simulated(two_fits, policies=10_000, scenarios=600)
    part = parts_of(views, "critical_premium")["parameter"]
    check(part, np.linalg.norm(up - down) / 2, "standard_deviation", within=0.04)

    drawn = views["scenario_parameters"]["value"].to_numpy().reshape(-1, 4)
    shocks = np.linalg.solve(steps.T, (drawn - estimates).T)
    assert np.abs(shocks.mean(axis=1)).max() < 4 / math.sqrt(600)
    assert np.abs(np.cov(shocks) - np.eye(4)).max() < 4 * math.sqrt(2 / 600)


@pytest.mark.slow
@pytest.mark.parametrize("product", [{}, {"link_weeks": 26, "payments": 12}])
def test_each_scenario_has_the_solvers_premium_at_its_own_parameters(two_fits, product):
    two_fits.product(deferred_weeks=13, end_age=58, **product)
    views = simulated(two_fits, policies=200_000, scenarios=12)
    solved = premiums_at(two_fits, views["scenario_parameters"]["value"].to_numpy().reshape(-1, 4))
    process = parts_of(views, "critical_premium")["process"]["standard_deviation"]
    gaps = views["scenario_assets"]["critical_premium"].to_numpy() - solved
    assert np.abs(gaps).max() < 4 * process < solved.std()


def test_reviews_take_away_parameter_risk_that_size_cannot(one_fit):
    """A large portfolio's A / E after five years is that of its own rate, in closed form."""
    keys = {"review_every": 5, "review_credibility": 1, "policies": 5000, "scenarios": 600}
    one_fit.product(benefit=1000, end_age=60, premium_states=["healthy", "sick"])
    views = simulated(one_fit, **keys, premium=200, interest=0)
    nodes, weights = hermegauss(40)

    def paid(rate, years):
        return 1000 * (years - (1 - np.exp(-rate * years)) / rate)

    rates = 0.05 * np.exp(nodes / math.sqrt(CLAIMS))
    for contract, factor in (("guaranteed", 1), ("reviewable", paid(rates, 5) / paid(0.05, 5))):
        assets = 1000 * (1 + factor) - paid(rates, 10)
        part = parts_of(views, contract=contract)["parameter"]
        check(part, np.cov(assets, aweights=weights, ddof=0))


@pytest.mark.slow
def test_draws_do_not_depend_on_batches_threads_ages_or_other_scenarios(two_fits, monkeypatch):
    two_fits.product(end_age=55, escalation=0.03, claim_escalation=0.01)
    keys = REVIEWS | {"economy": "wilkie", "scenarios": 30, "policies": 300}

    def critical(**more):
        rows = simulated(two_fits, "scenario_assets", **keys | more).filter(entry_age=50)
        return rows["critical_premium"].to_list()

    usual, parts = critical(), simulated(two_fits, "variance_parts", **keys)
    assert critical(parameter_risk=False) != usual
    assert critical(scenarios=7, entry_ages=[48, 50]) == usual[:7]
    monkeypatch.setattr(scenarios, "LIVES_A_BATCH", 10_000)
    monkeypatch.setattr(scenarios, "_AMOUNTS_AT_ONCE", 5000)
    monkeypatch.setattr(batches.os, "cpu_count", lambda: 5)
    original = batches.Batch.__call__  # each is sent as it would be to another machine
    monkeypatch.setattr(
        batches.Batch, "__call__", lambda b: original(pickle.loads(pickle.dumps(b)))
    )
    assert critical() == usual
    assert simulated(two_fits, "variance_parts", **keys).equals(parts)


def test_cases_share_their_lives_only_if_their_rates_are_the_same(one_fit, monkeypatch):
    ran, original = [], batches.Batch.__call__
    monkeypatch.setattr(batches.Batch, "__call__", lambda batch: ran.append(1) or original(batch))
    grid = {"review_cap": [0.1, 0.2], "economy": ["fixed", "wilkie"]}
    simulated(one_fit, **REVIEWS, grid=grid | {"healthy->sick": [{"scale": 1}, {"scale": 2}]})
    assert len(ran) == 2


def test_a_study_prints_no_view_that_it_has_not_asked_for(standard):
    printed = standard.study(**DRAWN | {"parameter_risk": False}).cli("try", "s").output
    assert "scenario_assets" in printed
    assert "variance_parts" not in printed


def test_a_basis_with_no_graduation_is_refused(standard):
    (problem,) = standard.study(**DRAWN).problems()
    assert "parameter_risk: no rate that these lives meet" in problem
    assert "or remove parameter_risk" in problem


def test_a_draw_that_makes_a_rate_negative_is_refused_or_else_floored_and_counted(one_fit):
    graduate(one_fit, "onset", "age,exposure,events\n55,40,2\n", "a", "a", start=0.1)
    views = simulated(one_fit, negative_draws="zero", premium=0)
    is_negative = (views["scenario_parameters"]["value"] < 0).to_numpy()
    assert set(views["variance_parts"]["floored_scenarios"]) == {is_negative.sum()} != {0}
    assert not views["scenario_assets"]["terminal_assets"].to_numpy()[is_negative].any()
    message = rf'scenario {is_negative.argmax() + 1} that.*bases/b.toml.*negative_draws = "zero"'
    with pytest.raises(InputError, match=message):
        simulated(one_fit, premium=0)


def test_a_rule_for_negative_draws_with_no_draws_is_warned_of(standard):
    standard.study(**DRAWN | {"parameter_risk": False, "negative_draws": "zero"})
    (warning,) = planned(standard)
    assert "negative_draws: this changes nothing, since without parameter_risk" in warning


@pytest.mark.slow
def test_the_figures_are_traced_explained_compared_and_verified(two_fits):
    two_fits.study(**DRAWN | REVIEWS | {"scenarios": 20, "review_cap": 0.1}).publish()
    views = ["guarantee_costs", "premium_paths", "premium_path_quantiles", "variance_parts"]
    for view in (*views, "scenario_parameters"):
        figure = two_fits.column(f"SELECT figure_id FROM {view}")[0]
        explained = two_fits.cli("explain", figure)
        assert explained.exit_code == 0, explained.output
        assert "tables/recovery.csv" in explained.output
    two_fits.edit("studies/s.toml", "review_cap = 0.1", "review_cap = 0.05").publish()
    compared = two_fits.cli("diff", "1", "2").output
    assert "review_cap" in compared
    assert "guarantee_costs" in compared
    assert two_fits.cli("verify").exit_code == 0


def test_the_second_portfolios_count_towards_the_limit_on_lives(one_fit):
    large = DRAWN | {"policies": 60_000_000, "scenarios": 1000}
    assert planned(one_fit.study(**large | {"parameter_risk": False})) == []
    assert "simulated lives" in one_fit.study(**large).problems()[0]


def test_an_age_costed_pattern_stays_at_the_estimates(two_fits):
    two_fits.product(end_age=54, premium_pattern="age-costed")
    keys = REVIEWS | {"review_cap": 0, "premium": 100, "scenarios": 5}
    drawn, certain = (
        simulated(two_fits, "premium_paths", **keys, parameter_risk=each)["mean_premium"]
        for each in (True, False)
    )
    assert drawn.equals(certain)
