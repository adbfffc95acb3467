import math

import numpy as np
import pytest
from scipy.optimize import brentq

from oracles import reviewed_portfolio as plain
from sojourn import InputError
from sojourn.engines.simulation import estimates
from sojourn.tasks import batches
from sojourn.tasks.kinds.simulation import scenarios
from support import planned

OWN = {"kind": "simulation", "policies": 200, "scenarios": 200, "seed": 1, "entry_ages": [50]}
REVIEWS = {"review_every": 3, "review_credibility": 0.5}
RATES = {"healthy->sick": 0.05, "sick->healthy": 0.5, "healthy->lapsed": 0.06}
NO_CLAIMS = {"healthy->sick": 1e-12, "sick->healthy": 1}  # some are expected, and none comes
COMMISSION = {"initial": 1.2, "renewal": 0.05, "clawback_months": 96}
RICH = {
    "deferred_weeks": 13,
    "payments": 12,
    "escalation": 0.03,
    "claim_escalation": 0.02,
    "commission": COMMISSION | {"clawback_on": "healthy->lapsed"},
    "expenses": {"initial": 50, "renewal": 9, "of_premium": 0.03, "claim_inception": 100},
}
USUAL_VIEWS = ["risk_measures", "risk_capital", "ruin_curves", "asset_quantiles", "scenario_assets"]


@pytest.fixture
def office(folder):
    return folder.basis(RATES).product()


def simulated(folder, view=None, **keys):
    views = folder.study(**OWN | keys).calculate()
    views = {name: rows.drop("figure_id") for name, rows in views.items()}
    return views[view] if view else views


def final_assets(folder, **keys):
    return simulated(folder, "scenario_assets", **keys)["terminal_assets"].to_numpy()


@pytest.mark.parametrize("timing", ["exact", "mid-year"])
def test_a_cap_of_0_is_the_guaranteed_case_to_the_last_bit(office, timing):
    keys = {"economy": "wilkie", "cash_flow_timing": timing}
    guaranteed = simulated(office.product(**RICH), **keys)
    capped = simulated(office, **keys, **REVIEWS, review_cap=0)
    assert all(capped[view].equals(guaranteed[view]) for view in USUAL_VIEWS)
    costs = capped["guarantee_costs"].select("^extra_.*$", "^guarantee_loading.*$")
    assert costs.shape == (3, 6)
    assert not costs.to_numpy().any()
    assert guaranteed["guarantee_costs"].is_empty()


def test_the_two_sides_of_the_cost_are_the_studies_with_and_without_reviews(office):
    without = simulated(office.product(**RICH), "risk_capital", premium=110)
    views = simulated(office, premium=110, **REVIEWS)
    for side, capital in (("guaranteed", without), ("reviewable", views["risk_capital"])):
        costs = views["guarantee_costs"][f"{side}_capital", f"{side}_premium", f"{side}_capital_se"]
        assert costs.rows() == capital["capital", "loaded_premium", "capital_se"].rows()


@pytest.mark.slow
def test_a_plain_simulation_gives_the_same_path_capital_and_loading(office):
    random, chances = np.random.default_rng(1), plain.yearly_chances(*RATES.values())
    expected = 200 * np.array([np.linalg.matrix_power(chances, year)[0] for year in range(16)])
    counts = [plain.head_counts(random, chances, 200, 15) for _ in range(3000)]
    paths = np.array([plain.factors(each, expected, 3, 0.8, 0.15) for each in counts])

    def critical(count, path):
        def assets(premium):
            return plain.terminal_assets(count, path, premium, 1000, 0.1, 0.05)

        return -assets(90) / 1.05**15, brentq(assets, 0, 1000)

    kept = np.array([critical(count, [1] * 15) for count in counts])
    reviewed = np.array([critical(*each) for each in zip(counts, paths, strict=True)])
    office.product(payments=1, commission={"renewal": 0.1})
    keys = {"review_credibility": 0.8, "review_cap": 0.15, "ruin_targets": 0.05, "premium": 90}
    views = simulated(office, review_every=3, scenarios=3000, **keys)

    def check(rows, name, reference):
        # Both samples are of one size, so their errors are alike.
        assert (abs(rows[name] - reference) <= 4 * math.sqrt(2) * rows[f"{name}_se"] + 1e-12).all()

    (capital, premium), (less_capital, less_premium) = np.quantile([kept, reviewed], 0.95, axis=1)
    costs = views["guarantee_costs"]
    check(costs, "guaranteed_capital", capital)
    check(costs, "reviewable_capital", less_capital)
    check(costs, "extra_capital", capital - less_capital)
    check(costs, "guarantee_loading", premium / less_premium - 1)
    assert costs["extra_capital"][0] > 10 * costs["extra_capital_se"][0]
    check(views["risk_measures"], "sd_assets", reviewed[:, 0].std() * 1.05**15)
    check(views["premium_paths"], "mean_premium", 90 * paths.mean(axis=0))
    for level in (0.05, 0.25, 0.95):
        rows = views["premium_path_quantiles"].filter(quantile=level)
        check(rows, "factor", np.quantile(paths, level, axis=0))


def test_flows_per_premium_follow_the_premium_in_force(folder):
    """With no claims, each review aims at 1 − 0.25, and the cap lets it fall by a tenth."""
    refund = {"name": "refund", "account": "benefit", "at_years": [4, 10], "per": "premium"}
    folder.basis(NO_CLAIMS).product(
        end_age=60,
        payments=1,
        premium_years=9,
        premium_escalation=0.02,
        policy_fee=7,
        commission={"initial": 0.8, "renewal": 0.05},
        expenses={"of_premium": 0.03, "renewal": 4},
        cash_flows=[refund | {"amount": 0.5}],
    )
    keys = {"review_first": 2, "review_every": 2, "review_credibility": 0.25, "review_cap": 0.1}
    views = simulated(folder, **keys, premium=100, scenarios=2)
    factors = np.array([1, 1, 0.9, 0.9, 0.81, 0.81, 0.75, 0.75, 0.75])
    premiums, growth = 100 * 1.02 ** np.arange(9) * factors, 1.05 ** np.arange(10, 0, -1)
    kept = premiums * (0.97 - 0.05 * (np.arange(9) > 0)) + 7
    # The refund after four years is paid before that day's review, and the last has none after it.
    refunds = 50 * (0.9 * 1.05**6 + 0.75)
    expected = kept @ growth[:9] - 4 * growth.sum() - 80 * growth[0] - refunds
    assert views["scenario_assets"]["terminal_assets"].to_numpy() == pytest.approx(expected)
    path = views["premium_paths"]
    assert path["mean_premium"].to_numpy() == pytest.approx(premiums)
    assert path["capped_share"].to_list() == [None, None, 1, None, 1, None, 0, None, 0]


def test_a_clawback_stays_a_multiple_of_the_first_premium(office):
    def clawed_back(**keys):
        whole = final_assets(office.product(commission=RICH["commission"]), premium=100, **keys)
        none = {"initial": 1.2, "renewal": 0.05}
        return whole - final_assets(office.product(commission=none), premium=100, **keys)

    assert clawed_back(review_every=1, review_credibility=1) == pytest.approx(clawed_back())


def test_a_review_knows_nothing_of_what_comes_after_it(office):
    """Both portfolios meet the same rates, and so have the same lives, for six years."""

    def factors(later):
        office.basis({"healthy->sick": f"where(time < 6, 0.05, {later})"}).product(payments=12)
        views = simulated(office, **REVIEWS, policies=1, scenarios=2000)
        return views["premium_paths"]["mean_factor"].to_list()

    usual, worse = factors(0.05), factors(0.5)
    assert usual[:9] == pytest.approx(worse[:9], rel=1e-6)
    assert usual[9] != pytest.approx(worse[9], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "product",
    [
        RICH,
        {"payments": "weekly", "deferred_weeks": 26, "back_pay": True, "link_weeks": 26},
        {"payments": 4, "benefit_timing": "accrued", "end_age": 60, "claims_end_age": 63},
        {"payments": 1, "benefit_timing": "advance", "entry_state": "sick"},
        {"benefit": 0, "lump_sums": [{"from": "healthy", "to": "sick", "amount": 500}]},
    ],
)
def test_claims_are_as_expected_on_average_whatever_the_benefits(office, product):
    keys = {"review_every": 1, "review_credibility": 1, "policies": 5000, "entry_ages": 52.3}
    path = simulated(office.product(**product), "premium_paths", **keys)[1:]
    errors = path["mean_actual_to_expected_se"]
    assert (abs(path["mean_actual_to_expected"] - 1) <= 4 * errors + 1e-4).all()
    assert errors.max() < 0.01


def test_lapses_alone_do_not_move_the_premium(folder):
    """Every life in force is paid, so the benefits are always as expected for those lives."""
    folder.basis({"sick->lapsed": 0.2}).product(entry_state="sick", premium_states=["sick"])
    rows = simulated(folder, "premium_path_quantiles", **REVIEWS, policies=10)
    assert rows["factor"].to_numpy() == pytest.approx(1, abs=1e-4)


def test_inflation_moves_the_premium_but_not_the_review(office):
    office.product(**RICH)
    fixed, random = (
        simulated(office, "premium_paths", **REVIEWS, premium=100, economy=economy)
        for economy in ("fixed", "wilkie")
    )
    assert fixed["mean_factor"].equals(random["mean_factor"])
    assert random["mean_premium_se"][-1] > 2 * fixed["mean_premium_se"][-1]


@pytest.mark.parametrize("most", [None, 0.6])
def test_credibility_grows_with_the_square_root_of_the_expected_claims(folder, most):
    folder.basis({"healthy->sick": 0.05}).product(deferred_weeks=26.09)
    keys = {"review_every": 3, "review_full_credibility": 70, "review_credibility": most}
    weights = simulated(folder, "premium_paths", **keys)["credibility"].drop_nulls()
    claims = 200 * (1 - np.exp(-0.05 * (np.array([3, 6, 9, 12]) - 0.5)))
    assert weights.to_numpy() == pytest.approx(np.minimum(np.sqrt(claims / 70), most or 1), 1e-4)


def test_a_review_before_any_claim_could_be_paid_changes_nothing(office):
    path = simulated(
        office.product(deferred_weeks=110), "premium_paths", review_every=1, review_credibility=0.5
    )
    assert path["mean_factor"][:3].to_list() == [1, 1, 1]
    assert path["mean_actual_to_expected"].is_null()[:4].to_list() == [True, True, True, False]


def test_an_entrant_who_meets_no_review_has_a_guarantee_that_costs_nothing(office):
    costs = simulated(office, "guarantee_costs", **REVIEWS, entry_ages=[50, 62])
    assert (costs["extra_capital"] == 0).to_list() == [False] * 3 + [True] * 3
    assert planned(office) == []


@pytest.mark.slow
@pytest.mark.parametrize("cap", [0.01, None])
def test_the_costs_errors_match_their_spread_between_seeds(office, cap):
    keys = {"premium": 90, "policies": 50, "ruin_targets": 0.05, "quantiles": [], "review_cap": cap}
    keys["seed"] = None
    costs = simulated(office, "guarantee_costs", **REVIEWS, **keys, grid={"seed": list(range(60))})
    for name in ("extra_capital", "extra_premium", "guarantee_loading"):
        assert costs[f"{name}_se"].mean() == pytest.approx(costs[name].std(), rel=0.3), name


def test_the_bootstrap_gives_the_error_of_a_mean():
    sample = np.random.default_rng(1).exponential(size=500)
    error = estimates.resampled(np.mean, sample, np.random.default_rng(2)).error
    assert error == pytest.approx(sample.std() / math.sqrt(500), rel=4 / math.sqrt(2 * 200))


def test_reviews_do_not_depend_on_the_batches_or_on_other_scenarios(office, monkeypatch):
    keys = REVIEWS | {"economy": "wilkie", "premium": 100}
    usual = final_assets(office.product(**RICH), **keys).tolist()
    assert final_assets(office, **keys, scenarios=20).tolist() == usual[:20]
    monkeypatch.setattr(scenarios, "LIVES_A_BATCH", 2000)
    monkeypatch.setattr(scenarios, "_AMOUNTS_AT_ONCE", 20_000)
    assert final_assets(office, **keys).tolist() == usual


def test_cases_that_differ_in_their_reviews_share_their_lives(office, monkeypatch):
    ran, original = [], batches.Batch.__call__
    monkeypatch.setattr(batches.Batch, "__call__", lambda batch: ran.append(1) or original(batch))
    simulated(office, review_credibility=0.5, grid={"review_every": [1, 5], "review_cap": [0.1, 1]})
    assert len(ran) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"review_credibility": None}, "review_every: a review needs a weight.*Set review_cred"),
        ({"review_cap": 20}, "review_cap: 20 is not between 0 and 1. Write a fraction"),
        ({"review_credibility": -0.1}, "review_credibility: -0.1 is not between 0 and 1"),
        ({"review_full_credibility": 0.9}, "too few claims.*put a weight in review_credibility"),
        ({"review_every": 2.5}, "review_every: .*whole number"),
        ({"review_first": 0}, "review_first: "),
    ],
)
def test_bad_terms_are_refused_at_their_place(office, keys, message):
    with pytest.raises(InputError, match=f"studies/s.toml, line .*{message}"):
        simulated(office, **REVIEWS | keys)


def test_reviews_that_cannot_work_are_refused(folder):
    with pytest.raises(InputError, match=r"no benefit is expected.*remove review_every"):
        simulated(folder.basis(RATES).product(benefit=0), **REVIEWS)
    folder.basis(NO_CLAIMS).product(commission={"initial": 2})
    with pytest.raises(InputError, match=r"in 200 of 200 scenarios: once reviewed.*review_cap"):
        simulated(folder, review_every=1, review_credibility=1)
    folder.basis({"healthy->sick": 0.1, "sick->long": 1, "long->healthy": "exp(-duration)"})
    folder.product(benefit_states=["sick", "long"], deferred_weeks=4).study(**OWN | REVIEWS)
    assert "review_every: reviews compare claims with those expected" in folder.problems()[0]


@pytest.mark.parametrize(
    ("product", "keys", "fault"),
    [
        ({}, {"review_cap": 0.1}, "without review_every"),
        ({"premium_years": 0}, REVIEWS, "the last premium is paid before the first review"),
        ({}, REVIEWS | {"review_first": 15}, "the last premium is paid before the first review"),
        ({}, REVIEWS | {"review_credibility": 0, "review_cap": 0.1}, "review_credibility = 0"),
    ],
)
def test_terms_that_change_nothing_are_warned_of(office, product, keys, fault):
    warnings = planned(office.product(**product).study(**OWN | keys))
    assert warnings
    assert all(fault in warning for warning in warnings)


def test_a_quota_share_on_original_terms_follows_the_reviews(office):
    """The reinsurer takes 40% of every flow, so the office keeps 60% of each scenario."""
    terms = {"payments": 12, "commission": RICH["commission"]}
    treaty = {"quota_share": 0.4, "initial_commission": 1.2, "renewal_commission": 0.05}
    treaty |= {"clawback_months": 96, "clawback_on": "healthy->lapsed"}
    gross = final_assets(office.product(**terms), **REVIEWS, premium=100)
    net = final_assets(office.product(**terms, reinsurance=treaty), **REVIEWS, premium=100)
    assert net == pytest.approx(0.6 * gross)


def test_risk_premiums_are_not_reviewed_and_a_review_sees_claims_before_recoveries(office):
    def ceded(**keys):
        gross = final_assets(office.product(), premium=100, **keys)
        treaty = {"quota_share": 0.4, "risk_premiums": 0.09}
        return gross - final_assets(office.product(reinsurance=treaty), premium=100, **keys)

    assert ceded(**REVIEWS) == pytest.approx(ceded())


def test_a_treaty_that_leaves_the_office_no_premium_is_refused_by_name(office):
    with pytest.raises(InputError, match=r"no premium can break even.*ceded premium"):
        simulated(office.product(reinsurance={"quota_share": 1}), **REVIEWS)
