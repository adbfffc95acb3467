"""Standard errors of premiums, against closed forms and against fitting afresh."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

import sojourn
from sojourn.model.fitted_parameters import FittedParameters
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.report import report_html
from sojourn.warehouse.past import opened
from support import WEEK, planned
from support.experience import as_csv, study

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

BOTH = {"healthy->sick": {"graduation": "g"}, "sick->healthy": {"graduation": "r"}}
FORCE = math.log(1.05)


def fit(folder, name, exposure, events, formula="exp(a)", start=None, **keys):
    """Experience at ages 30 and 65, in equal halves. The log of the rate has variance 1/events."""
    rows = [(age, exposure / 2, events / 2) for age in (30, 65)]
    return fit_to(folder, name, rows, formula, start or {"a": 0}, **keys)


def fit_to(folder, name, rows, formula, start, **keys):
    folder.write(f"tables/{name}.csv", as_csv("age,exposure,events", rows))
    keys = {"experience": f"tables/{name}.csv", "formula": formula, "start": start} | keys
    return study(folder, name, **keys)


def risk(folder, **keys):
    return folder.study(kind="parameter_risk", **keys)


def first(folder):
    return folder.calculate("parameter_risks").row(0, named=True)


@pytest.fixture
def office(folder):
    """Inception is 0.1, from 400 events; and recovery is 2, from 100."""
    fit(fit(folder, "g", 4000, 400), "r", 50, 100)
    return risk(folder.basis(BOTH).product())


def annuities(inception, recovery, years=35):
    """While healthy and while sick, for two states and level rates."""
    total = inception + recovery
    alive, fading = ((1 - np.exp(-rate * years)) / rate for rate in (FORCE, FORCE + total))
    sick = inception / total * (alive - fading)
    return alive - sick, sick


def premium(inception, recovery, years=35):
    healthy, sick = annuities(inception, recovery, years)
    return 1000 * sick / healthy


def slope(function, step=1e-5):
    """By the logarithm of its argument, at 1."""
    return (function(math.exp(step)) - function(math.exp(-step))) / (2 * step)


def parts(priced):
    """The standard errors from the office's two fits, given a premium for a scale on each."""
    return [abs(slope(lambda k: priced(k, 1))) / 20, abs(slope(lambda k: priced(1, k))) / 10]


def test_errors_limits_parts_and_gradients_have_their_closed_forms(office):
    office.product(expenses={"initial": 300, "of_premium": 0.1})
    views = risk(office, entry_ages=[30, 62.5], confidence=0.9).calculate()
    for row in views["parameter_risks"].rows(named=True):
        years = 65 - row["entry_age"]

        def net(a, b, years=years):
            return premium(0.1 * a, 2 * b, years)

        def gross(a, b, years=years):
            return (net(a, b) + 300 / annuities(0.1 * a, 2 * b, years)[0]) / 0.9

        split = views["parameter_risk_parts"].filter(entry_age=row["entry_age"])
        for name, prefix, priced in (("net", "", net), ("gross", "gross_", gross)):
            error = math.hypot(*parts(priced))
            assert row[f"{name}_premium"] == pytest.approx(priced(1, 1))
            assert abs(row[f"{prefix}standard_error"] - error) <= row["error_estimate"] + 1e-8
            limits = norm.interval(0.9, priced(1, 1), error)
            assert (row[f"{name}_lower"], row[f"{name}_upper"]) == pytest.approx(limits)
            assert split[f"{prefix}standard_error"].to_list() == pytest.approx(parts(priced))
            assert split[f"{prefix}share"].sum() == pytest.approx(1)
        gradients = views["parameter_gradients"].filter(entry_age=row["entry_age"])["gradient"]
        assert gradients.to_list() == pytest.approx([20 * parts(net)[0], -10 * parts(net)[1]])
        assert row["error_estimate"] < 1e-4 * row["standard_error"]
        assert (row["fits"], row["certain"], row["drawn_sd"]) == ("g, r", "none", None)


def test_draws_give_the_spread_of_the_closed_form_over_the_parameters(office):
    row = first(risk(office, draws=400, seed=1))
    many = np.random.default_rng(2).standard_normal((2, 1_000_000))
    exact = premium(0.1 * np.exp(many[0] / 20), 2 * np.exp(many[1] / 10))
    assert row["draws_used"] == 400
    assert abs(row["drawn_sd"] - exact.std()) < 4 * row["drawn_sd_se"]
    assert row["drawn_sd_se"] == pytest.approx(exact.std() / math.sqrt(800), rel=0.35)
    assert abs(row["drawn_mean"] - exact.mean()) < 4 * exact.std() / 20
    for name, chance in (("drawn_lower", 0.025), ("drawn_upper", 0.975)):
        assert abs((exact < row[name]).mean() - chance) < 4 * math.sqrt(0.025 * 0.975 / 400)
    assert row["gross_drawn_upper"] == pytest.approx(row["drawn_upper"])


def test_draws_depend_on_the_seed_and_not_on_the_other_ages(office):
    alone = first(risk(office, draws=40, seed=1))["drawn_sd"]
    among = first(risk(office, draws=40, seed=1, entry_ages=[30, 40, 50.5]))["drawn_sd"]
    assert among == pytest.approx(alone)
    assert first(risk(office, draws=40, seed=2))["drawn_sd"] != pytest.approx(alone)


def test_correlated_parameters_against_a_fit_and_a_solver_of_the_tests_own(folder):
    """The cubic in age is badly conditioned. The test fits it in centred ages."""
    ages = np.arange(28.0, 68.0, 2)
    events = np.random.default_rng(0).poisson(2000 * np.exp(-4 + 0.04 * ages))
    rows = [(age, 2000, count) for age, count in zip(ages, events, strict=True)]
    cubic = "exp(a + b * age + c * age^2 + d * age^3)"
    fit_to(folder, "g", rows, cubic, dict.fromkeys("abcd", 0))
    risk(folder.basis(BOTH | {"sick->healthy": 2}).product())
    design, estimates = np.vander((ages - 47) / 20, 4), np.array([0, 0, 0.8, -2])
    for _ in range(30):
        expected = 2000 * np.exp(design @ estimates)
        covariance = np.linalg.inv(design.T * expected @ design)
        estimates = estimates + covariance @ design.T @ (events - expected)

    def priced(values):
        def change(age, now):
            rate, discount = math.exp(np.polyval(values, (age - 47) / 20)), 1.05 ** (30 - age)
            return [rate * (1 - now[0]) - 2 * now[0], discount * now[0], discount * (1 - now[0])]

        _, sick, healthy = solve_ivp(change, (30, 65), [0, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
        return 1000 * sick / healthy

    gradient = np.array([priced(estimates + h) - priced(estimates - h) for h in np.eye(4) / 1e3])
    row = first(folder)
    error = 500 * math.sqrt(gradient @ covariance @ gradient)
    assert row["standard_error"] == pytest.approx(error, rel=1e-4)
    assert row["certain"] == "sick->healthy"


def test_one_fit_on_two_transitions_moves_both_together(office):
    rates = {"healthy->sick": "level", "sick->healthy": "20 * level"}
    views = office.basis(rates, tables={"level": {"graduation": "g"}}).calculate()
    error = abs(slope(lambda k: premium(0.1 * k, 2 * k))) / 20
    assert views["parameter_risks"]["standard_error"][0] == pytest.approx(error, rel=1e-5)
    assert views["parameter_risk_parts"]["transitions"].to_list() == [", ".join(rates)]


def test_factors_derived_bases_and_shocks_act_on_the_moving_rate(office):
    office.write("tables/l.csv", "class,loading\n1,1\n2,1.5\n")
    loading = {"table": "tables/l.csv", "column": "loading", "by": ["class"]}
    tables = {"level": {"graduation": "g"}, "loading": loading}
    rates = BOTH | {"healthy->sick": "level^2 * 10 * loading"}
    office.basis(rates, tables=tables, factors={"class": [1, 2]})
    office.write("bases/d.toml", 'based_on = "b"\n[changes]\n"sick->healthy" = { add = 0.5 }\n')
    risk(office, basis="d", grid={"class": [1, 2], "healthy->sick": [{"scale": 2}]})
    rows = office.calculate("parameter_risks")
    expected = [
        math.hypot(*parts(lambda a, b, load=load: premium(0.2 * load * a**2, 2 * b + 0.5)))
        for load in (1, 1.5)
    ]
    assert rows["standard_error"].to_list() == pytest.approx(expected)
    assert rows["certain"].to_list() == ["tables.loading"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("basis", "product"),
    [
        ({"claims": {"state": "sick", "deferred_weeks": 13, "total": "sick->healthy"}}, {}),
        ({}, {"payments": "monthly", "term": 4, "end_age": None}),
    ],
    ids=["claims", "monthly"],
)
def test_the_error_is_that_of_pricing_again_on_other_experience(folder, basis, product):
    """With a rate by policy year, and terminations by duration."""
    rates = {
        "healthy->sick": "level * where(policy_year <= 2, 0.6, 1)",
        "sick->healthy": {"graduation": "r"},
        "sick->dead": 0.2,
    }
    folder.basis(rates, tables={"level": {"graduation": "g"}}, **basis)
    folder.product(deferred_weeks=13, **product)

    def refitted(a, b):
        fit(folder, "g", 4000, 400 * a, **({"deferred_weeks": 13} if basis else {}))
        rows = [(age, 1, 25, 50 * b) for age in (55, 65)]
        folder.write("tables/r.csv", as_csv("onset_age,duration (years),exposure,events", rows))
        keys = {"formula": "exp(a) * 2 / (1 + duration)", "start": {"a": 0}}
        return study(folder, "r", experience="tables/r.csv", **keys)

    folder.study(entry_ages=[60, 61], reserves=False, tolerance=1e-6)
    scales = [
        (math.exp(0.002), 1),
        (math.exp(-0.002), 1),
        (1, math.exp(0.002)),
        (1, math.exp(-0.002)),
    ]
    a, b, c, d = (refitted(*k).calculate("premiums")["net_premium"].to_numpy() for k in scales)
    errors = risk(refitted(1, 1), entry_ages=[60, 61]).calculate("parameter_risks")
    expected = np.hypot((a - b) / 20, (c - d) / 10) / 0.004
    assert errors["standard_error"].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_a_factor_chooses_its_own_graduation(office):
    fit(fit(office, "g-M", 4000, 400), "g-F", 1000, 200)
    rates = {"healthy->sick": {"graduation": "g-{sex}", "by": ["sex"]}, "sick->healthy": 2}
    office.basis(rates, factors={"sex": ["M", "F"]})
    rows = risk(office, grid={"sex": ["M", "F"]}).calculate("parameter_risks")
    male, female = slope(lambda k: premium(0.1 * k, 2)), slope(lambda k: premium(0.2 * k, 2))
    assert rows["standard_error"].to_list() == pytest.approx([male / 20, female / math.sqrt(200)])
    assert rows["fits"].to_list() == ["g-M", "g-F"]


@pytest.mark.slow
def test_an_age_costed_pattern_is_held_as_in_a_sensitivity_study(office):
    office.product(premium_pattern="age-costed").study(kind="sensitivity", entry_ages=[60])
    elasticities = dict(office.calculate("sensitivities")["assumption", "elasticity"].rows())
    row = first(risk(office, entry_ages=[60]))
    relative = math.hypot(elasticities["healthy->sick"] / 20, elasticities["sick->healthy"] / 10)
    assert row["standard_error"] / row["net_premium"] == pytest.approx(relative, rel=1e-3)


@pytest.fixture
def derived(office):
    """Inception is derived from 400 claims of 13 weeks, through the graduated recoveries."""
    office.basis({"sick->healthy": {"graduation": "r"}}, "spells")
    keys = {"deferred_weeks": 13, "exposed_while": "healthy"}
    exposure = 4000 * math.exp(2 * 13 * WEEK)
    return fit(office, "g", exposure, 400, sickness={"basis": "spells", "state": "sick"}, **keys)


@pytest.mark.parametrize("is_priced_on_both", [True, False])
def test_a_fit_moves_with_the_fit_that_it_was_made_with(derived, is_priced_on_both):
    def priced(a, b):
        inception = 0.1 * a * math.exp(2 * (b - 1) * 13 * WEEK)
        return premium(inception, 2 * b if is_priced_on_both else 2)

    if not is_priced_on_both:
        derived.basis(BOTH | {"sick->healthy": 2})
    split = derived.calculate("parameter_risk_parts").sort("fit")
    assert split["standard_error"].to_list() == pytest.approx(parts(priced), rel=1e-5)
    assert split["transitions"][1] == ("sick->healthy" if is_priced_on_both else "none")
    assert derived.calculate("graduation_links", "g")["slope"][0] == pytest.approx(2 * 13 * WEEK)


def test_a_kind_can_list_draw_and_place_the_parameters(derived):
    workspace = ingest(derived.root)
    priced = workspace.by_name["s"]
    fitted = FittedParameters(priced.cases[0].completed(LocalRun(workspace).upstream(priced)).basis)
    assert [(each.name, each.parameters) for each in fitted.fits] == [("r", ("a",)), ("g", ("a",))]
    link = 2 * 13 * WEEK
    covariance = np.array([[1, link], [link, link**2 + 1 / 4]]) / 100
    assert fitted.covariance == pytest.approx(covariance)
    values = fitted.draw(np.random.default_rng(0), 200_000)
    assert np.cov(values.T) == pytest.approx(covariance, rel=0.02)
    assert values.mean(axis=0) == pytest.approx(np.log([2, 0.1]), abs=1e-3)
    assert (fitted.draw(np.random.default_rng(0), 3) == values[:3]).all()


ROUGH = [(30, 1000, 70), (40, 1000, 130), (50, 1000, 130), (65, 1000, 70)]  # chi-square 36, on 3


@pytest.mark.parametrize(("dispersion", "factor"), [(16, 16), ("estimated", 12)])
def test_dispersion_multiplies_the_covariance(office, dispersion, factor):
    fit_to(office, "g", ROUGH, "exp(a)", {"a": 0}, dispersion=dispersion)
    views = office.calculate(study="g")
    assert views["graduation_fits"]["dispersion"][0] == pytest.approx(factor)
    assert views["graduations"]["standard_error"][0] == pytest.approx(math.sqrt(factor) / 20)
    assert views["graduation_residuals"]["fitted_rate_se"][0] ** 2 == pytest.approx(factor / 4e4)
    poisson, _ = parts(lambda a, b: premium(0.1 * a, 2 * b))
    split = risk(office, confirm="far_from_linear").calculate("parameter_risk_parts")
    assert split["standard_error"][0] == pytest.approx(math.sqrt(factor) * poisson)


def test_an_estimated_dispersion_is_at_least_1_and_needs_enough_events(office):
    fit(office, "g", 4000, 400, dispersion="estimated")
    assert office.calculate("graduation_fits", "g")["dispersion"][0] == 1
    with pytest.raises(sojourn.InputError, match=r"dispersion: .* too few events"):
        fit(office, "g", 40, 4, dispersion="estimated").calculate(study="g")


@pytest.mark.parametrize("value", [0.5, "pearson", True])
def test_any_other_dispersion_is_refused(office, value):
    (problem,) = fit(office, "g", 4000, 400, dispersion=value).problems()
    assert 'dispersion: give a number of 1 or more, or "estimated"' in problem


FLAGGED = {
    "over_dispersed": lambda f: fit_to(f, "g", ROUGH, "exp(a)", {"a": 0}),
    "shares_experience": lambda f: fit(f, "r", 4000, 400),
    "far_from_linear": lambda f: fit(f, "g", 80, 8),
    "near_bound": lambda f: f.basis(
        BOTH | {"healthy->sick": "level - 0.095"}, tables={"level": {"graduation": "g"}}
    ),
    "unmoved": lambda f: f.basis(
        {"healthy->sick": "max(level, 0.5)", "sick->healthy": 2},
        tables={"level": {"graduation": "g"}},
    ),
}


@pytest.mark.parametrize("flag", FLAGGED)
def test_doubtful_limits_are_warned_of_until_confirmed(office, flag):
    with pytest.warns(sojourn.InputWarning, match=f"studies/s.toml: .* The column {flag} of"):
        FLAGGED[flag](office).calculate()
    views = risk(office, confirm=[flag]).calculate()
    assert any(flag in table.columns and table[flag][0] for table in views.values())


@pytest.mark.slow
def test_such_a_warning_stands_for_as_long_as_the_result(office):
    FLAGGED["near_bound"](office).publish()
    assert ["near_bound" in warning for warning in planned(office)] == [True]
    assert office.cli("plan", "--strict").exit_code == 2


def test_draws_that_make_a_rate_negative_are_left_out_only_where_they_do(office):
    rates = BOTH | {"healthy->sick": "level - where(age < 40, 0.095, 0)"}
    office.basis(rates, tables={"level": {"graduation": "g"}})
    risk(office, draws=200, entry_ages=[30, 50], confirm="near_bound")
    rows = office.calculate("parameter_risks")
    chance = norm.cdf(20 * math.log(0.95))
    assert abs(200 - rows["draws_used"][0] - 200 * chance) < 4 * math.sqrt(200 * chance)
    assert (rows["draws_used"][1], rows["near_bound"].to_list()) == (200, [True, False])


def test_a_lower_limit_stops_at_0_and_mostly_useless_draws_are_refused(office):
    rates = BOTH | {"healthy->sick": "0.001 - abs(level - 0.1005)"}
    office.basis(rates, tables={"level": {"graduation": "g"}})
    assert first(risk(office, confirm="near_bound"))["net_lower"] == 0
    with pytest.raises(sojourn.InputError, match=r"only \d+ of 40 draws .* or remove draws"):
        risk(office, draws=40).calculate()


def test_a_singular_covariance_is_refused(office):
    rows = [(age, 1000, 100) for age in (30, 45, 65)]
    fit_to(office, "g", rows, "exp(a + b * (1 + age / 1e8))", {"a": -2, "b": 0})
    with pytest.raises(sojourn.InputError, match=r'"g" has a covariance that is singular.*Measure'):
        office.calculate()


def test_a_calibration_is_held_and_warned_of(office):
    office.write("tables/t.csv", "age,share\n60,0.04\n")
    unknowns = [{"intensity": "sick->healthy", "by": "scale", "bands": [30, 65]}]
    targets = [{"states": ["sick"], "ages": [60], "table": {"table": "tables/t.csv"}}]
    keys = {"entry_state": "healthy", "entry_age": 30, "fit": unknowns, "targets": targets}
    study(office, "fit", "calibration", basis="b", **keys)
    office.write("bases/d.toml", 'based_on = "fit"\n')
    assert "basis: this basis is calibrated" in planned(risk(office, basis="d"))[0]
    row = first(risk(office, basis="d", confirm="calibrated"))
    error = math.hypot(*parts(lambda a, b: premium(0.1 * a, 2.4 * b)))
    assert (row["standard_error"], row["certain"]) == (pytest.approx(error), "calibrated values")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": dict.fromkeys(BOTH, (1,))}, 'basis: no rate of "b" that these premiums use'),
        ({"draws": 39}, "draws: 39 draws are too few for limits at 95%. Use 40 or more."),
        ({"confidence": 95}, "Write 0.95 for 95%"),
        ({"confirm": ["near bound"]}, "near_bound"),
    ],
)
def test_bad_input_is_refused(office, keys, message):
    assert message in "\n".join(risk(office, **keys).problems())


@pytest.mark.parametrize("keys", [{"seed": 3}, {"reserves": True}, {"reserve_durations": [1]}])
def test_a_key_that_does_nothing_is_warned_of(office, keys):
    assert [next(iter(keys)) in each for each in planned(risk(office, **keys))] == [True]
    assert planned(risk(office, reserves=False)) == []


@pytest.mark.slow
def test_each_figure_is_explained_compared_verified_exported_and_drawn(derived, tmp_path_factory):
    risk(derived, draws=40, entry_ages=[30, 40]).publish(thorough=True)
    for view in ("parameter_risks", "parameter_risk_parts", "parameter_gradients"):
        text = derived.cli("explain", derived.column(f"SELECT figure_id FROM {view}")[0]).stdout
        assert "tables/g.csv" in text
        assert "tables/r.csv" in text
    derived.write("studies/g.toml", derived.read("studies/g.toml") + "dispersion = 4\n").publish()
    moved = json.loads(derived.cli("diff", "1", "2", "--study", "s", "--format", "json").stdout)
    assert {cause for each in moved for cause in each["causes"]} == {"healthy->sick"}
    assert "net_premium" not in {each["column"] for each in moved}
    part = next(each for each in moved if each["view"] == "parameter_risk_parts")
    assert part["after"] == pytest.approx(2 * part["before"])
    assert derived.cli("verify").exit_code == 0
    assert derived.cli("export", str(tmp_path_factory.mktemp("out") / "all.xlsx")).exit_code == 0
    with opened(derived.root) as version:
        page = report_html(version)
    for words in ("Premiums and their limits", "limits of the draws", "Where the error comes from"):
        assert words in page
