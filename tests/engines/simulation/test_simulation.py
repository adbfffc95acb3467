import math
import random
import shutil

import numpy as np
import pytest
from scipy import stats

from oracles.thinning import terminal_assets
from sojourn import InputError
from sojourn.engines.simulation import estimates, histories
from sojourn.engines.simulation.cohort import GENERATORS
from sojourn.tasks import batches
from sojourn.tasks.kinds.simulation import scenarios
from support import PROJECT

OWN = {"kind": "simulation", "policies": 200, "scenarios": 200, "seed": 1, "entry_ages": [50]}
RICH = {
    "escalation": 0.03,
    "lump_sums": [{"from": "sick", "to": "dead", "amount": 3000}],
    "expenses": {"initial": 50, "renewal": 9, "claim_inception": 300, "claim_renewal": 70}
    | {"inflation": 0.05},
}
STAGED = {
    "healthy->sick": "where(time < 2, 0.1, age / 100)",
    "healthy->lapsed": "0.2 * exp(-duration)",
    "healthy->dead": 0.01,
    "sick->healthy": "6 * exp(-sqrt(duration))",
    "sick->long": 0.7,
    "sick->dead": 0.05,
    "long->healthy": 0.3,
}


@pytest.fixture
def papers(folder):
    for name in ("bases", "products", "tables"):
        shutil.copytree(PROJECT / "data" / name, folder.root / name)
    return folder


def measures(folder, **keys):
    return folder.study(**OWN | keys).calculate("risk_measures").row(0, named=True)


def check_against_the_solver(folder, **keys):
    """With no interest, the expected assets are exactly premiums less benefits and expenses."""
    keys = {"interest": 0, "entry_ages": [50]} | keys
    values = folder.study("p", **keys).premium("p")
    for premium in (0, 1e6):  # the second isolates the premium annuity
        row = measures(folder, **keys, premium=premium, policies=10_000)
        outgo = values["benefit_value"] + values["expense_value"]
        error = row["mean_assets"] - (premium * values["premium_annuity"] - outgo)
        assert abs(error) < 4 * row["mean_assets_se"] < 0.02 * abs(row["mean_assets"])


@pytest.mark.slow
@pytest.mark.parametrize("payments", ["continuous", 1, 12, "weekly"])
@pytest.mark.parametrize(("weeks", "limit"), [(0, None), (13, 1)])
def test_means_match_the_solvers_on_a_markov_basis(standard, payments, weeks, limit):
    standard.product(payments=payments, deferred_weeks=weeks, benefit_years=limit, **RICH)
    check_against_the_solver(standard, entry_ages=[47.3])


@pytest.mark.slow
@pytest.mark.parametrize("weeks", [1, 13])
def test_means_match_the_solver_on_cmir12(papers, weeks):
    check_against_the_solver(papers.product(deferred_weeks=weeks, **RICH), basis=f"cmir12-{weeks}w")


@pytest.mark.slow
@pytest.mark.parametrize(("state", "duration"), [("healthy", 0.5), ("sick", 0.1), ("sick", 0.7)])
def test_means_match_the_solver_through_a_spell_of_two_states(folder, state, duration):
    keys = {"benefit_states": ["sick", "long"], "deferred_weeks": 26, "benefit_years": 2}
    folder.basis(STAGED).product(entry_state=state, **keys, **RICH)
    check_against_the_solver(folder, entry_duration=duration)


@pytest.mark.slow
def test_the_papers_own_thinning_gives_the_same_mean_and_spread(papers):
    reference = terminal_assets(random.Random(1), 55, 400, 40_000)
    row = measures(
        papers,
        basis="haberman",
        product="haberman",
        interest=0.107,
        premium=400,
        cash_flow_timing="mid-year",
        entry_ages=55,
        policies=100,
        scenarios=4000,
    )
    mean, spread = estimates.mean(reference), estimates.standard_deviation(reference)
    assert abs(row["mean_assets"] - mean.value) < 4 * math.hypot(mean.error, row["mean_assets_se"])
    error = math.hypot(spread.error / 10, row["sd_assets_se"])
    assert abs(row["sd_assets"] - spread.value / 10) < 4 * error


@pytest.mark.slow
def test_break_even_premiums_match_an_independent_simulation(papers):
    keys = {"basis": "haberman", "product": "haberman", "interest": 0.107, "policies": 1000}
    keys["cash_flow_timing"] = "mid-year"
    papers.study(**OWN | keys | {"scenarios": 2000, "entry_ages": [30, 40, 50, 60]})
    found = papers.calculate("risk_measures")["break_even_premium", "break_even_premium_se"].rows()
    for (premium, error), independent in zip(found, [173.3, 208.5, 275.4, 408.6], strict=True):
        assert abs(premium - independent) < 4 * math.sqrt(2) * error + 0.05


@pytest.mark.slow
def test_wilkie_returns_match_an_independent_simulation(papers):
    keys = {"basis": "haberman", "product": "haberman", "economy": "wilkie-returns"}
    row = measures(papers, **keys, entry_ages=30, policies=1, scenarios=8000)
    assert row["mean_return"] == pytest.approx(
        0.1066, abs=4 * math.sqrt(2) * row["mean_return_se"] + 5e-5
    )


@pytest.mark.parametrize(
    ("asset", "expected"),
    [
        ("shares", math.exp(0.063) * (1 + 0.0375 * math.exp(1.8 * 0.047)) - 1),
        ("consols", 0.047 + 0.0305),
        ("index_linked", 1.04 * math.exp(0.047) - 1),
    ],
)
def test_wilkie_without_noise_is_a_fixed_economy(standard, asset, expected):
    standard.product(**RICH)
    calm = dict.fromkeys(["QSD", "YSD", "DSD", "CSD", "RSD"], 0)
    row = measures(standard, economy="wilkie", wilkie=calm, asset_mix={asset: 1})
    assert row["mean_return"] == pytest.approx(expected)
    assert row["sd_assets"] == pytest.approx(measures(standard, interest=expected)["sd_assets"])


def test_separate_inflation_series_add_risk(papers):
    keys = {"basis": "haberman", "product": "haberman", "economy": "wilkie", "entry_ages": 30}
    linkings = [{}, {"expenses": "b"}, {"benefits": "a", "expenses": "b"}]
    spreads = [measures(papers, **keys, inflation_series=each)["sd_assets"] for each in linkings]
    assert spreads == sorted(set(spreads))


@pytest.mark.slow
def test_a_scenario_file_follows_equations_8_and_9(folder):
    rows = "2,2,0.2,0\n1,1,0.1,0.5\n1,2,-0.1,0\n2,1,0,0\n"
    folder.write("e.csv", "scenario,year,return,escalation\n" + rows).basis({"healthy->sick": 0})
    folder.product(end_age=52, expenses={"initial": 150})
    keys = {"economy": "file", "scenario_file": {"table": "e.csv"}, "scenarios": 2, "premium": 100}
    views = folder.study(**OWN | keys, cash_flow_timing="mid-year").calculate()
    first = -150 * 1.1 + 100 * 1.1**0.5
    expected = [first * 0.9 + 150 * 0.9**0.5, -50 * 1.2 + 100 * 1.2**0.5]
    assert views["scenario_assets"]["terminal_assets"].to_list() == pytest.approx(expected)
    assert views["risk_measures"]["ruin_probability", "any_time_ruin_probability"].row(0) == (0, 1)
    folder.publish()
    assert "4 values" in folder.column("SELECT value FROM lineage WHERE file = 'e.csv'")
    assert folder.edit("e.csv", "0.2", "0.3").plan().to_calculate == ["s"]
    for old, new, message in (("2,2,", "2,3,", "row 2.*year 2 of"), ("0.3", "30", "3000% a year")):
        with pytest.raises(InputError, match=message):
            folder.write(
                "e.csv",
                ("scenario,year,return,escalation\n" + rows.replace("0.2", "0.3")).replace(
                    old, new
                ),
            ).calculate()


def test_the_risk_measures_do_what_they_claim(standard):
    views = standard.study(**OWN, economy="wilkie").calculate()
    final = views["scenario_assets"]["terminal_assets"].to_numpy()
    row, target = (
        views["risk_measures"].row(0, named=True),
        views["risk_capital"].row(1, named=True),
    )
    assert row["ruin_probability"] == 0.5
    assert row["mean_shortfall"] == pytest.approx(-final[final < 0].mean())
    assert (
        measures(standard, economy="wilkie", premium=target["loaded_premium"])["ruin_probability"]
        == 0.05
    )
    assert views["asset_quantiles"].filter(year=15, quantile=0.25)[
        "assets"
    ].item() == pytest.approx(np.quantile(final, 0.25))
    for curve in views["ruin_curves"].partition_by("against"):
        assert curve["ruin_probability"].is_sorted(descending=True)
        assert curve["ruin_probability"][-1] <= 0.01
    fixed = standard.study(**OWN).calculate()
    capital = fixed["risk_capital"].filter(ruin_target=0.05)["capital"].item()
    assert (fixed["scenario_assets"]["terminal_assets"] + capital * 1.05**15 < 0).mean() == 0.05


@pytest.mark.slow
def test_standard_errors_match_the_spread_between_seeds(standard):
    views = standard.study(
        **OWN | {"premium": 195, "policies": 50}, grid={"seed": list(range(120))}
    ).calculate()
    columns = {
        "risk_measures": [
            "break_even_premium",
            "mean_assets",
            "sd_assets",
            "ruin_probability",
            "mean_shortfall",
        ],
        "risk_capital": ["capital", "loaded_premium", "risk_loading"],
    }
    for view, names in columns.items():
        frame = views[view].filter(ruin_target=0.05) if view == "risk_capital" else views[view]
        for name in names:
            assert frame[f"{name}_se"].mean() == pytest.approx(frame[name].std(), rel=0.3), name


def test_the_draws_are_exponential_and_uniform():
    exponentials, uniforms = np.empty(200_000), np.empty(200_000)
    histories.draw(
        np.random.SeedSequence(1).generate_state(4 * GENERATORS, np.uint64),
        200_000,
        exponentials,
        uniforms,
    )
    assert stats.kstest(exponentials, "expon").pvalue > 0.001
    assert stats.kstest(uniforms, "uniform").pvalue > 0.001
    assert abs(np.corrcoef(exponentials, uniforms)[0, 1]) < 4 / math.sqrt(200_000)


def test_results_do_not_depend_on_batches_threads_or_other_scenarios(standard, monkeypatch):
    def critical(**keys):
        standard.study(**OWN | keys, economy="wilkie")
        return standard.calculate("scenario_assets")["critical_premium"].to_list()

    usual = critical()
    assert critical(seed=2) != usual
    assert critical(scenarios=20) == usual[:20]
    monkeypatch.setattr(scenarios, "LIVES_A_BATCH", 2000)
    for cores in (1, 5):
        monkeypatch.setattr(batches.os, "cpu_count", lambda cores=cores: cores)
        assert critical() == usual


def test_economies_share_their_lives(standard, monkeypatch):
    ran, original = [], batches.Batch.__call__
    monkeypatch.setattr(batches.Batch, "__call__", lambda batch: ran.append(1) or original(batch))
    standard.study(**OWN, grid={"economy": ["fixed", "wilkie-returns", "wilkie"]}).calculate()
    assert len(ran) == 1


@pytest.mark.parametrize(("payments", "term"), [(1, 10), (4, 10), (1, 2.5)])
def test_instalments_earn_interest_from_their_own_dates(folder, payments, term):
    """Against a direct sum over the dates, for a life that is sick with a known chance."""
    folder.basis({"healthy->sick": 0.5, "sick->healthy": 2})
    folder.product(payments=payments, term=term, end_age=None)
    dates = np.append(np.arange(0, term, 1 / payments), term)
    sick, growth = 0.2 * (1 - np.exp(-2.5 * dates)), 1.1 ** (term - dates)
    premiums = 300 * (np.diff(dates) * ((1 - sick) * growth)[:-1]).sum()
    benefits = 1000 * (np.diff(dates) * (sick * growth)[1:]).sum()
    row = measures(folder, interest=0.1, premium=300, policies=5000)
    assert abs(row["mean_assets"] - (premiums - benefits)) < 4 * row["mean_assets_se"]
    assert row["mean_assets_se"] < benefits / 200


@pytest.mark.parametrize("recovery", ["0.1", "where(age < 50.51, 0, 2) + 0 * duration"])
def test_a_large_jump_within_a_month_is_not_smoothed_away(folder, recovery):
    rates = {"healthy->sick": "where(time < 0.02, 5, 0.01)", "sick->healthy": recovery}
    check_against_the_solver(folder.basis(rates).product(end_age=50.6))


def test_wilkie_settings_are_not_ignored_for_want_of_an_economy(standard):
    with pytest.raises(InputError, match='asset_mix: to use this, set economy = "wilkie"'):
        measures(standard, asset_mix={"shares": 1})


@pytest.mark.parametrize(("policies", "remedy"), [(1e3, "Write 1000,"), ([10, 20], r"\[grid\]")])
def test_a_count_that_is_written_otherwise_gets_its_remedy(standard, policies, remedy):
    with pytest.raises(InputError, match=remedy):
        measures(standard, policies=policies)
