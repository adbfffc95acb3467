import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.integrate import quad

from sojourn import InputError, InputWarning
from support import PROJECT, WEEK
from support.experience import grouped

SAMPLES = PROJECT.parent / "shared/samples"
FORCE, DEFERRED, TERM = math.log(1.05), 13 * WEEK, 35
CLAIMS = {"state": "sick", "deferred_weeks": 13}
ONE_CLAIM = {"healthy->sick": 0.02, "healthy->dead": 0.01, "sick->ended": 0.8}


def annuity(force, years):
    return (1 - math.exp(-force * max(years, 0))) / force


def one_claim(incidence=0.02, termination=0.8):
    """The benefit and premium annuities, by inception and annuity, if no life claims twice."""
    leaving = FORCE + incidence + 0.01

    def over_onsets(value):
        def weighted(t):
            return incidence * math.exp(-leaving * t) * value(TERM - t)

        return quad(weighted, 0, TERM, points=[TERM - DEFERRED])[0]

    claiming = over_onsets(lambda left: annuity(FORCE + termination, left - DEFERRED))
    waiting = over_onsets(lambda left: annuity(FORCE, min(left, DEFERRED)))
    return math.exp(-FORCE * DEFERRED) * claiming, annuity(leaving, TERM) + waiting


def premium(*rates):
    benefits, premiums = one_claim(*rates)
    return 1000 * benefits / premiums


@pytest.fixture
def claims(folder):
    return folder.basis(ONE_CLAIM, claims=CLAIMS).product(deferred_weeks=13).study(tolerance=1e-7)


def test_the_deferred_period_counts_once_and_premiums_are_due_within_it(claims):
    views = claims.calculate()
    found = views["premiums"].select("benefit_value", "premium_annuity").row(0)
    assert found == pytest.approx(np.multiply(one_claim(), [1000, 1]), rel=1e-7)
    reserve = views["reserves"].filter(state="sick", age=40, duration=1)["reserve"].item()
    assert reserve == pytest.approx(1000 * annuity(FORCE + 0.8, 25), rel=1e-7)


@pytest.mark.parametrize(
    ("first", "keys"), [("3 months", {}), ("0", {"table_durations_from": "claim"})]
)
def test_a_table_of_terminations_starts_with_the_claim(claims, first, keys):
    claims.write("t.csv", f"age,duration,rate\n20-70,{first},0.8\n20-70,2,0.1\n")
    table = {"table": "t.csv"}
    claims.basis(ONE_CLAIM | {"sick->ended": table}, claims=CLAIMS | keys)
    reserve = claims.calculate("reserves").filter(state="sick", age=40, duration=1)["reserve"]
    early = 1 + DEFERRED * bool(keys)
    later = math.exp(-(FORCE + 0.8) * early) * annuity(FORCE + 0.1, 25 - early)
    assert reserve.item() == pytest.approx(1000 * (annuity(FORCE + 0.8, early) + later))


def test_incidence_by_age_at_claim_is_moved_back_to_onset(claims):
    claims.write("t.csv", "age,rate\n30-49,0.02\n50-64,0.05\n")
    keys = CLAIMS | {"table_ages_at": "claim"}
    claims.basis(ONE_CLAIM | {"healthy->sick": {"table": "t.csv"}}, claims=keys)
    claims.probabilities(entry_ages=[30])
    healthy = claims.calculate("transition_probabilities").filter(age=60, to_state="healthy")
    hazard = 0.3 + 0.02 * (20 - DEFERRED) + 0.05 * (10 + DEFERRED)
    assert healthy["probability"].item() == pytest.approx(math.exp(-hazard), abs=1e-6)


def test_total_terminations_include_the_deaths(claims):
    keys = CLAIMS | {"total": "sick->ended"}
    claims.basis(ONE_CLAIM | {"sick->dead": 0.3}, claims=keys)
    assert claims.premium()["net_premium"] == pytest.approx(premium(), rel=1e-7)
    claims.basis(ONE_CLAIM | {"sick->dead": 0.9}, claims=keys)
    assert "less sick->dead: the intensity of sick->ended is negative" in claims.problems()[0]


@pytest.mark.slow
def test_graduated_incidence_and_total_terminations_can_be_priced(claims):
    grouped(claims, [(40, 100, 80)], "a", {"a": 1}, name="ends")
    claims.write("tables/ends.csv", claims.read("tables/e.csv"))
    claims.edit("studies/ends.toml", "e.csv", "ends.csv")
    grouped(claims, [(40, 1000, 20)], "a", {"a": 1}, deferred_weeks=13)
    rates = {"healthy->sick": {"graduation": "g"}, "sick->ended": {"graduation": "ends"}}
    claims.basis(ONE_CLAIM | rates | {"sick->dead": 0.3}, claims=CLAIMS | {"total": "sick->ended"})
    claims.publish()
    assert claims.column("SELECT net_premium FROM premiums") == pytest.approx([premium()])
    cited = claims.column("SELECT name FROM lineage JOIN premiums USING (figure_id)")
    assert "claims.deferred_weeks" in cited


def test_no_shock_or_grid_reaches_back_into_the_deferred_period(claims):
    claims.study(grid={"sick->ended": [0.5, {"add": -0.3}, {"set": 0.5}]})
    found = claims.calculate("premiums")["net_premium"].to_list()
    assert found == pytest.approx([premium(0.02, 0.5)] * 3, rel=1e-4)


def test_elasticities_agree_with_differences_of_the_closed_form(claims):
    claims.write("t.csv", "age,duration,rate\n20-70,3 months,0.8\n20-70,2,0.8\n")
    claims.basis(ONE_CLAIM | {"sick->ended": {"table": "t.csv"}}, claims=CLAIMS)
    found = dict(
        claims.study(kind="sensitivity")
        .calculate("sensitivities")["assumption", "elasticity"]
        .rows()
    )
    up, down = math.exp(1e-4), math.exp(-1e-4)
    expected = {
        "healthy->sick": math.log(premium(0.02 * up) / premium(0.02 * down)) / 2e-4,
        "sick->ended": math.log(premium(0.02, 0.8 * up) / premium(0.02, 0.8 * down)) / 2e-4,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_simulated_policies_break_even_at_the_closed_form(claims):
    claims.study(kind="simulation", policies=2000, scenarios=100, seed=1, premium=premium())
    found = claims.calculate("risk_measures").row(0, named=True)
    assert abs(found["mean_assets"]) < 3.5 * found["mean_assets_se"] < 0.02 * premium() * 100


def test_views_of_sickness_leave_out_what_the_basis_cannot_know(claims):
    claims.study(kind="sickness_tables", interest=None)
    assert claims.calculate("sickness_rates")["from_week"].min() == 13
    keys = {"state": "sick", "recovery_state": "healthy", "death_state": "dead", "onset_ages": 40}
    keys |= dict.fromkeys(["product", "interest", "entry_ages"])
    claims.study(kind="continuance", deferred_weeks=13, **keys)
    found = claims.calculate("claim_intensities")["sickness_intensity", "claim_intensity"]
    assert found.row(0) == (None, 0.02)
    assert "outlast 13 weeks" in claims.study(kind="continuance", **keys).problems()[0]


@pytest.mark.parametrize("kind", ["premium", "annuities", "sensitivity", "simulation"])
def test_another_deferred_period_is_refused(claims, kind):
    keys = {"policies": 10, "scenarios": 10, "seed": 1} if kind == "simulation" else {}
    claims.study(kind=kind, grid={"deferred_weeks": [0, 13, 26]}, **keys)
    found = (
        re.search(r"period is (\d+) weeks, but .* after 13", each) for each in claims.problems()
    )
    assert [each[1] for each in found] == ["0", "26"]


@pytest.mark.parametrize(
    ("first", "message"), [("0", "Set table_durations_from"), ("6 months", "starts 26.09 weeks")]
)
def test_a_table_that_does_not_start_with_the_claim_is_refused(claims, first, message):
    claims.write("t.csv", f"age,duration,rate\n20-70,{first},0.8\n20-70,2,0.1\n")
    with pytest.raises(InputError, match=message):
        claims.basis(ONE_CLAIM | {"sick->ended": {"table": "t.csv"}}, claims=CLAIMS).premium()


def test_a_life_within_the_deferred_period_cannot_be_followed(claims):
    claims.probabilities(entry_state="sick", entry_duration=0.1)
    assert "cannot tell whether" in claims.problems()[0]


def cida_forces():
    """Incidence by age; and termination by age at onset and month since, straight from the XML."""
    incidence = ElementTree.parse(SAMPLES / "cida85-incidence.xml").iter("Y")
    by_age = {int(y.get("t")): -math.log1p(-float(y.text)) for y in incidence}
    by_month = np.zeros((66, 80 * 12))
    tables = ElementTree.parse(SAMPLES / "cida85-termination.xml").iter("Values")
    for table, months in zip(tables, (1, 12), strict=True):
        for axis in table:
            end = int(axis.get("t")) * months
            for y in (y for y in axis.iter("Y") if y.text):
                by_month[int(y.get("t")), end - months : end] = -math.log1p(-float(y.text)) / months
    return by_age, by_month * 12


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the shared samples are absent")
@pytest.mark.parametrize("entry_age", [30, 50])
def test_the_1985_cida_tables_agree_with_an_inception_and_annuity_sum(claims, entry_age):
    incidence, termination = cida_forces()
    steps = 240
    benefits, premiums, active = 0.0, 0.0, 1.0
    for age in range(entry_age, 65):
        # A claim's annuity, up to the end of each month. The first rate covers the hours from
        # week 13 to month 4 too.
        edges = np.append(DEFERRED, np.arange(4, 12 * (65 - age) + 2) / 12)
        forces = FORCE + termination[age, 3 : len(edges) + 2]
        running = np.exp(-FORCE * DEFERRED - np.append(0, np.cumsum(forces * np.diff(edges))))
        paid = np.append(0, np.cumsum(-np.diff(running) / forces))
        leaving = FORCE + incidence[age] + 0.01
        for t in (np.arange(steps) + 0.5) / steps:
            left, exposed = 65 - age - t, active * math.exp(-leaving * t) / steps
            premiums += exposed * (1 + incidence[age] * annuity(FORCE, min(left, DEFERRED)))
            if (month := edges.searchsorted(left) - 1) >= 0:
                rest = running[month] * annuity(forces[month], left - edges[month])
                benefits += exposed * incidence[age] * (paid[month] + rest)
        active *= math.exp(-leaving)

    files = {"healthy->sick": "cida85-incidence.xml", "sick->ended": "cida85-termination.xml"}
    for name in files.values():
        claims.write(name, (SAMPLES / name).read_bytes())
    claims.basis(ONE_CLAIM | {move: {"table": name} for move, name in files.items()}, claims=CLAIMS)
    found = claims.study(entry_ages=entry_age, tolerance=1e-6).premium()
    assert found["benefit_value"] == pytest.approx(1000 * benefits, rel=1e-5)
    assert found["premium_annuity"] == pytest.approx(premiums, rel=1e-5)


INCIDENCE = "age,elimination_period,incidence\n20-69,90,0.01\n20-69,30,0.02\n"


@pytest.mark.parametrize(
    ("days", "keys", "message"),
    [(90, {}, "13 weeks.*counts the deferred period twice"), (30, {"claims": CLAIMS}, "says 13")],
)
def test_a_table_of_incidence_for_another_basis_is_warned_of(claims, days, keys, message):
    table = {"table": "i.csv", "where": {"elimination_period": days}}
    claims.write("i.csv", INCIDENCE).basis(ONE_CLAIM | {"healthy->sick": table}, **keys)
    with pytest.warns(InputWarning, match=message):
        claims.premium()


@pytest.mark.parametrize("keys", [{}, {"basis": None, "bases": [{"basis": "b"}]}])
def test_so_it_is_where_only_the_policies_have_a_deferred_period(claims, keys):
    table = {"table": "i.csv", "where": {"elimination_period": 90}}
    claims.write("i.csv", INCIDENCE).basis(ONE_CLAIM | {"healthy->sick": table}).product()
    claims.write("f.csv", "policy_id,age,state,premium,deferred_weeks\n1,40,healthy,9,13\n")
    claims.study(kind="valuation", entry_ages=None, policies="f.csv", **keys)
    with pytest.warns(InputWarning, match="counts the deferred period twice"):
        claims.calculate()


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the shared samples are absent")
def test_published_incidence_is_not_silently_taken_for_sickness_inception(claims):
    claims.write("i.xml", (SAMPLES / "cida85-incidence.xml").read_bytes())
    with pytest.warns(InputWarning, match="counts the deferred period twice"):
        claims.basis(ONE_CLAIM | {"healthy->sick": {"table": "i.xml"}}).premium()
    assert "deferred_weeks = 13" in claims.cli("inspect", str(claims.root / "i.xml")).stdout
