import math
import shutil
import tomllib
from datetime import date

import numpy as np
import polars as pl
import pytest

from oracles.days import tallies
from sojourn import InputError
from support import PROJECT, planned, valued
from support.experience import grouped
from support.manual import fenced_blocks
from support.offices import FACTORS, as_text, level_office, on_records, retail_records

OFFICE = level_office(250, 2)
RATES = {"healthy->sick": 0.3, "healthy->lapsed": 0.08, "healthy->dead": 0.02}
RATES |= {"sick->healthy": 4, "sick->dead": 0.3}
LAPSES = {
    "event": "exit",
    "transitions": "healthy->lapsed",
    "counted": "lapsed",
    "censored": "died",
}
NAMED = {"experience": {"loadings": "g", "by": ["sex", "class"]}}


def fitting(folder, office=OFFICE, rates=RATES, **keys):
    folder.basis(rates, factors=FACTORS, unused=list(FACTORS))
    usual = {"by": ["sex", "class"], "credibility": 10}
    return on_records(folder, office, kind="loadings", **usual | keys)


def loadings(folder, column="loading"):
    rows = folder.calculate("loadings", "g")["factor", "level", column].rows()
    return {(factor, level): value for factor, level, value in rows}


@pytest.mark.slow
@pytest.mark.parametrize("credibility", [0, 10])
def test_estimates_and_errors_agree_with_statsmodels(folder, credibility):
    """Credibility is one more row for each level, with as many events as it expects."""
    import statsmodels.api as sm

    def cell(life, _, __, time, ___):
        year = "1-2" if time < 2 else "3+"
        return [
            (
                ("all", "all"),
                ("sex", life["sex"]),
                ("class", str(life["class"])),
                ("policy_year", year),
            )
        ]

    keys = {"by": ["sex", "class", "policy_year"], "bands": {"policy_year": [1, 3]}}
    views = fitting(folder, credibility=credibility, **keys, **LAPSES).calculate(study="g")
    sums, free = (
        tallies(OFFICE, "exit", lambda *_: 0.08, cell, "lapsed"),
        views["loadings"].filter(is_base=False),
    )
    assert len(free) == (9 if credibility else 6)
    design = np.array(
        [[level in own for level in free["factor", "level"].rows()] for own in sums], float
    )
    events, expected = ([own[name] for own in sums.values()] for name in ("events", "expected"))
    prior = [credibility] * len(free) * bool(credibility)
    rows = np.vstack([design, np.eye(len(free))[: len(prior)]])
    model = sm.GLM(events + prior, rows, sm.families.Poisson(), exposure=expected + prior)
    fit = model.fit(tol=1e-13)
    assert np.log(free["loading"].to_numpy()) == pytest.approx(fit.params, abs=1e-7)
    covariance = views["loading_covariances"]["covariance"].to_numpy()
    assert covariance == pytest.approx(fit.cov_params().ravel(), abs=1e-7)
    limits = free["loading_lower", "loading_upper"].to_numpy()
    assert limits == pytest.approx(np.exp(fit.conf_int()), rel=1e-6)
    deviance = (fit.resid_deviance[: len(events)] ** 2).sum()
    assert views["loading_fits"]["deviance"].item() == pytest.approx(deviance)


@pytest.mark.slow
def test_known_loadings_on_sickness_are_recovered_from_claims(folder):
    truth = {
        ("sex", "M"): 1,
        ("sex", "F"): 1.5,
        ("policy_year", "1"): 0.6,
        ("policy_year", "2+"): 1,
    }
    truth |= {("class", str(n)): loading for n, loading in enumerate([1, 1.2, 1.6, 2], 1)}

    def loading(life, time):
        year = "1" if time < 1 else "2+"
        return (
            0.8
            * truth["sex", life["sex"]]
            * truth["class", str(life["class"])]
            * truth["policy_year", year]
        )

    keys = {"by": ["sex", "class", "policy_year"], "bands": {"policy_year": [1, 2]}}
    rows = fitting(folder, level_office(20_000, 1, loading), credibility=0, **keys).calculate(
        "loadings", "g"
    )
    base = {row[0]: truth[row] for row in rows.filter(is_base=True)["factor", "level"].rows()}
    truth = {level: value / base[level[0]] for level, value in truth.items()}
    truth["all", "all"] = 0.8 * math.prod(base.values())
    for *level, estimate, error in rows["factor", "level", "loading", "standard_error"].rows():
        assert abs(math.log(estimate / truth[tuple(level)])) <= 3.5 * error < 0.15, level


def test_one_loading_is_the_credibility_weighted_ratio(folder):
    keys = {"kind": "loadings", "basis": "b", "transitions": "healthy->dead", "credibility": 30}
    grouped(folder.basis(RATES), [(40, 400, 16), (50, 100, 4)], None, None, **keys)
    row = folder.calculate("loadings", "g").row(0, named=True)
    assert (row["credibility"], row["loading"]) == pytest.approx((0.25, 0.25 * 2 + 0.75))


def test_each_loading_is_what_its_working_says(folder):
    rows = fitting(folder, by=["sex", ["class", "deferred_weeks"]]).calculate("loadings", "g")
    ratios = (rows["events"] + 10) / (rows["expected_with_others"] + 10)
    assert len(rows) == 1 + 2 + 12
    assert rows["loading"].to_list() == pytest.approx(ratios.to_list())


def derived(folder, tables=NAMED, move="healthy->sick", name="loaded"):
    keys = {"based_on": "b", "tables": tables, "changes": {move: {"scale": "experience"}}}
    return folder._keys(f"bases/{name}.toml", keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "move"),
    [
        ({"by": ["sex", "class", "age"], "bands": {"age": [40]}}, "healthy->sick"),
        (
            LAPSES
            | {"by": ["sex", ["class", "policy_year"], "calendar_year"]}
            | {"bands": {"policy_year": [1, 2], "calendar_year": [2022, 2025]}},
            "healthy->lapsed",
        ),
        (
            {"event": "termination", "counted": "recovered", "censored": "died"}
            | {"transitions": "sick->healthy", "by": ["sex", "class", "duration", "age"]}
            | {"duration_weeks": [0, 20], "bands": {"age": [40]}},
            "sick->healthy",
        ),
    ],
    ids=["claims", "lapses", "recoveries"],
)
def test_a_basis_that_names_full_loadings_expects_the_events_of_each_level(folder, keys, move):
    derived(fitting(folder, level_office(600, 3), credibility=1e-5, **keys), move=move)
    on_records(folder, level_office(600, 3), "check", basis="loaded", **keys)
    assert planned(folder) == []
    ratios = folder.calculate("actual_expected_factors", "check")["ratio"].to_list()
    assert ratios == pytest.approx([1] * len(ratios), abs=1e-4)


def test_premiums_take_each_lifes_loadings_in_a_basis_a_derived_one_and_a_further_one(folder):
    fitted = loadings(derived(fitting(folder)))
    rate = 0.3 * fitted["all", "all"] * fitted["sex", "F"] * fitted["class", "3"]
    folder.product(deferred_weeks=13).basis(RATES | {"healthy->sick": rate}, "plain")
    expected = folder.study(basis="plain").premium()["net_premium"]
    factors = {"class": [3, 1], "sex": ["f", "m"]}
    folder.basis(
        RATES | {"healthy->sick": "0.3 * experience"}, "own", factors=factors, tables=NAMED
    )
    folder._keys("bases/further.toml", {"based_on": "loaded", "changes": {"class": 3}})
    for basis in ("loaded", "own", "further"):
        folder.study(basis=basis, factors={"sex": "F", "class": 3})
        assert folder.premium()["net_premium"] == pytest.approx(expected, rel=1e-6)


def test_loadings_by_policy_year_and_calendar_year_step_on_those_clocks(folder):
    keys = {"by": ["policy_year", "calendar_year"]}
    keys["bands"] = {"policy_year": [1, 3], "calendar_year": [2022, 2025]}
    fitted = loadings(fitting(folder, **keys, **LAPSES))
    derived(folder, {"experience": {"loadings": "g"}}, "healthy->lapsed")
    steps = "0.08 * {} * where(time < 2, {}, {}) * where(year < 2025, {}, {})"
    folder.basis(RATES | {"healthy->lapsed": steps.format(*fitted.values())}, "plain")
    assert "has no date" in folder.probabilities(basis="loaded").problems()[0]
    one, other = (
        folder.probabilities(basis=basis, start_date=date(2024, 7, 1), end_age=34)
        .calculate("transition_probabilities")["probability"]
        .to_list()
        for basis in ("loaded", "plain")
    )
    assert one == pytest.approx(other, abs=1e-6)


def test_a_valuation_gives_each_policy_its_own_loadings(folder):
    fitted = loadings(derived(fitting(folder)))
    lives = {"policy_id": [1, 2], "age": [40, 50], "sex": ["M", "F"], "class": [4, 1]}
    policies = pl.DataFrame(lives).with_columns(state=pl.lit("healthy"), premium=50)
    folder.product(deferred_weeks=13)
    reserves = valued(folder, policies, basis="loaded", tolerance=1e-6)["valuations"]["reserve"]
    for index, life in enumerate(policies.iter_rows(named=True)):
        rate = (
            0.3
            * fitted["all", "all"]
            * fitted["sex", life["sex"]]
            * fitted["class", str(life["class"])]
        )
        folder.basis(RATES | {"healthy->sick": rate}, "plain")
        plain = valued(folder, policies.drop("sex", "class"), basis="plain", tolerance=1e-6)
        assert reserves[index] == pytest.approx(plain["valuations"]["reserve"][index], rel=1e-5)


def test_parameter_risk_takes_the_errors_of_the_loadings(folder):
    """A lump sum on death within a year, whose premium is the rate itself."""
    keys = {"kind": "loadings", "basis": "b", "transitions": "healthy->dead", "credibility": 30}
    grouped(folder.basis({"healthy->dead": 0.02}), [(40, 500, 20)], None, None, **keys)
    derived(folder, {"experience": {"loadings": "g"}}, "healthy->dead")
    flow = {"name": "death", "account": "benefit", "on": "healthy->dead", "amount": 1000}
    folder.product(benefit=0, benefit_states=["dead"], cash_flows=[flow])
    row = folder.study(kind="parameter_risk", basis="loaded").calculate("parameter_risks")
    assert row["net_premium"].item() == pytest.approx(25, rel=1e-4)
    assert row["standard_error"].item() == pytest.approx(25 / math.sqrt(20 + 30), rel=1e-3)
    grouped(folder, [(40, 300, 9)], None, None, name="again", **keys | {"basis": "loaded"})
    keys = {"based_on": "loaded", "tables": {"more": {"loadings": "again"}}}
    folder._keys("bases/twice.toml", keys | {"changes": {"healthy->dead": {"scale": "more"}}})
    with pytest.raises(InputError, match="how their errors move together is unknown"):
        folder.study(kind="parameter_risk", basis="twice").calculate()


def test_a_level_with_no_exposure_has_a_loading_of_1_and_is_flagged(folder):
    policies = [life | {"class": min(life["class"], 3)} for life in OFFICE[0]]
    with pytest.warns(match="a level has no exposure"):
        assert loadings(fitting(folder, (policies, OFFICE[1])))["class", "4"] == pytest.approx(1)
    with pytest.raises(InputError, match='"class: 4" has no events'):
        loadings(fitting(folder, (policies, OFFICE[1]), credibility=0))


def test_loadings_that_stand_in_for_each_other_need_credibility(folder):
    with pytest.raises(InputError, match="cannot tell these loadings apart"):
        loadings(fitting(folder, by=["sex", ["sex", "smoker"]], credibility=0))


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ({"by": "cause"}, {}, '"cause" is known only once there is an event'),
        ({"by": "policy_year"}, {}, 'loadings by "policy_year" need bands'),
        ({"credibility": None}, {}, '"credibility" is missing'),
        ({"by": [["benefit", "sex"]]}, {}, "over the limit of 150 loadings"),
        ({}, {"by": ["sex"]}, 'Set by = ["sex", "class"]'),
        ({}, {"by": ["region"]}, '"region" is not a factor'),
        ({"basis": "loaded"}, {}, "in a circle"),
        ({"grid": {"credibility": [1, 2]}}, {}, "fits 2 sets of loadings"),
    ],
)
def test_what_cannot_be_loaded_is_refused(folder, keys, table, message):
    derived(fitting(folder, **keys), {"experience": NAMED["experience"] | table})
    assert message in "\n".join(folder.problems())


def test_an_absent_study_is_a_fault_only_once_its_basis_is_used(folder):
    derived(fitting(folder), {"experience": NAMED["experience"] | {"loadings": "absent"}})
    folder._keys("bases/further.toml", {"based_on": "loaded", "changes": {"class": 3}})
    assert planned(folder) == []
    folder.probabilities(basis="further", factors={"sex": "F"})
    (problem,) = folder.problems()
    assert problem.startswith("bases/loaded.toml")
    assert 'there is no study "absent"' in problem


def test_loadings_on_another_transition_are_warned_of(folder):
    derived(fitting(folder), move="sick->healthy")
    life = {"basis": "loaded", "factors": {"sex": "F", "class": 3}}
    (warning,) = planned(folder.probabilities(**life))
    assert "for healthy->sick, but they are applied to sick->healthy" in warning
    meant = {"experience": NAMED["experience"] | {"also_for": ["sick->healthy"]}}
    assert planned(derived(folder, meant, move="sick->healthy")) == []
    (warning,) = planned(folder.probabilities(**life, grid={"sick->dead": ["0.3 * experience"]}))
    assert "applied to sick->dead" in warning


def test_a_label_that_the_study_never_saw_is_refused(folder):
    fitting(folder, by="smoker")
    tables = {"experience": {"loadings": "g", "by": "smoker"}}
    factors = {"smoker": ["no", "yes", "former"]}
    folder.basis(RATES | {"healthy->sick": "experience"}, "own", factors=factors, tables=tables)
    folder.probabilities(basis="own")
    assert '"g" has no loading for smoker=former' in folder.problems()[0]
    folder.basis(RATES | {"healthy->sick": {"graduation": "g"}}, "own")
    assert 'Name it under [tables], with loadings = "g"' in folder.problems()[0]


@pytest.mark.slow
def test_a_new_claim_reaches_a_premium_with_its_lineage(folder):
    derived(fitting(folder)).product(deferred_weeks=13)
    on_records(folder, OFFICE, "ae", by=["sex", "cause"], amounts="benefit")
    folder.study(basis="loaded", factors={"sex": "F", "class": 3}).publish(thorough=True)
    folder.write("c.csv", as_text(OFFICE[1][5:])).publish()
    for view, words in {
        "premiums": "credibility",
        "loadings": "(events + k)",
        "actual_expected_factors": "by amounts",
    }.items():
        figure = folder.column(f"SELECT figure_id FROM {view}")[0]
        said = folder.cli("explain", figure).output
        assert all(text in said for text in (words, "c.csv", "p.csv", "bases/b.toml")), said
    assert "experience" in folder.cli("diff", "1", "2").output
    assert folder.cli("verify").exit_code == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("error::sojourn.InputWarning")
def test_the_examples_records_are_those_simulated_and_its_loaded_basis_fits_them(folder):
    for name, rows in zip(("lives", "claims"), retail_records(), strict=True):
        text = (PROJECT / f"data/tables/synthetic-{name}.csv").read_text()
        assert text.split("\n", 1)[1] == as_text(rows)
    for name in ("bases", "studies", "tables"):
        shutil.copytree(PROJECT / "data" / name, folder.root / name)
    fitted = folder.calculate("loading_fits", "synthetic-loadings")["fitted"].item()
    folder.edit("studies/synthetic-experience.toml", "synthetic-retail", "synthetic-retail-loaded")
    expected = folder.calculate("actual_expected", "synthetic-experience")["expected"].item()
    assert expected == pytest.approx(fitted, rel=1e-4)


def test_the_manuals_files_are_the_examples():
    titled = [block for block in fenced_blocks(PROJECT / "docs/experience.md") if block[1]]
    assert len(titled) == 3
    for _, file, text in titled:
        shipped = tomllib.loads((PROJECT / "data" / file).read_text())
        assert tomllib.loads(text).items() <= shipped.items()
