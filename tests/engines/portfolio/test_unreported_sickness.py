"""The reserve for unreported sickness, against closed forms and a simulation of reporting."""

from datetime import date
from math import exp

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy.integrate import quad

from oracles import reporting
from sojourn import InputError, InputWarning
from sojourn.engines.portfolio import ladder
from sojourn.tasks.kinds.valuation import exposure
from support import PROJECT, planned, valued
from support.claims import (
    BENEFIT,
    DEFERRED,
    END,
    INCIDENCE,
    LAPSE,
    PREMIUM,
    active_reserve,
    annuity,
    claims_basis,
    lives,
    sick_reserve,
    write_stress,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

DELAYS = "delay_months,reported\n3,0.4\n18,1\n"
PARTS = ("sick_lives", "arrears", "as_sick", "as_active", "unreported_reserve")


def with_delays(folder, file, delays=DELAYS, **keys):
    return valued(folder.write("delays.csv", delays), file, reporting_delays="delays.csv", **keys)


def over_onsets(value, window=1.5, incidence=INCIDENCE):
    def at(ago):
        unreported = np.interp(ago, [0, 0.25, 1.5], [1, 0.6, 0])
        return incidence * exp((incidence + LAPSE) * ago) * unreported * value(ago)

    return quad(at, 0, window, points=[each for each in (0.25, DEFERRED) if each < window])[0]


def expected(window=1.5, incidence=INCIDENCE, end=END, term=10):
    """Each of `PARTS`. `incidence` and `end` are the rates from today on."""

    def lasts(ago):
        return exp(-END * max(ago - DEFERRED, 0))

    sick = over_onsets(lasts, window)
    arrears = over_onsets(lambda ago: (BENEFIT + PREMIUM) * annuity(END, ago - DEFERRED), window)
    as_sick = over_onsets(lambda ago: lasts(ago) * sick_reserve(ago, term, end), window)
    as_active = sick * active_reserve(term, incidence, end)
    return np.array([sick, arrears, as_sick, as_active, arrears + as_sick - as_active]) / (1 + sick)


def test_a_basis_of_claim_incidence_has_its_closed_form(folder):
    file = lives(
        age=[55, 55, 55, 64.8, 55],
        entry_age=[45, 54.3, 55, 45, 45],
        state=["healthy"] * 4 + ["sick"],
        duration=[0, None, None, None, 2],
    )
    plain = valued(claims_basis(folder), file, projection="yearly", standard_deviation=True)
    views = with_delays(folder, file, projection="yearly", standard_deviation=True)
    wanted = np.array([expected(), expected(0.7), np.zeros(5), expected(term=0.2)])
    assert views["unreported_reserves"][PARTS].to_numpy() == pytest.approx(wanted, rel=1e-3)
    for name in ("valuations", "valuation_totals", "projections"):
        assert views[name].drop("figure_id").equals(plain[name].drop("figure_id"))
    total = plain["valuations"]["reserve"].sum() + wanted[:, -1].sum()
    assert views["unreported_totals"]["total_reserve"][0] == pytest.approx(total, abs=0.02)


def test_stresses_groups_model_points_and_reinsurance(folder):
    claims_basis(folder, reinsurance={"quota_share": 0.3}).write("delays.csv", DELAYS)
    write_stress(folder, "worse", {"healthy->sick": 2, "sick->dead": 0.5})
    write_stress(folder, "falls", {"sick->dead": 2}, "only_if_reserve_rises = true\n")
    folder.write("policies.csv", lives(entry_age=[45, 54.3], n=[2, 5], team=["a", "b"]).write_csv())
    views = folder.study(
        kind="valuation",
        entry_ages=None,
        policies={"table": "policies.csv", "columns": {"count": "n"}},
        reporting_delays="delays.csv",
        stresses=["worse", "falls"],
        totals_by=["team"],
    ).calculate()
    base = np.array([2 * expected()[-1], 5 * expected(0.7)[-1]])
    worse = np.array([n * expected(w, 2 * INCIDENCE, END / 2)[-1] for n, w in [(2, 1.5), (5, 0.7)]])
    for stress, gross in {"none": base, "worse": worse, "falls": base}.items():
        totals = views["unreported_totals"].filter(stress=stress, grouped_by="team")
        amounts = totals["gross_unreported", "ceded_unreported", "unreported_reserve", "change"]
        wanted = np.column_stack([gross, 0.3 * gross, 0.7 * gross, 0.7 * (gross - base)])
        assert amounts.to_numpy() == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("most_kept", [0, 10**6])
def test_delays_need_no_further_solution_and_change_no_other_view(folder, monkeypatch, most_kept):
    """The stress raises one policy's reserve, and not the other's."""
    monkeypatch.setattr("sojourn.tasks.kinds.valuation.batching._MOST_KEPT", most_kept)
    solutions, value = [], ladder.value
    monkeypatch.setattr(ladder, "value", lambda *given: solutions.append(1) or value(*given))
    write_stress(claims_basis(folder), "up", {"healthy->lapsed": 2}, "only_if_reserve_rises=true\n")
    file = lives(premium=[0.0, 10 * PREMIUM], team=["a", "b"])
    keys = {"stresses": ["up"], "projection": "yearly", "totals_by": ["team"]}
    plain, needed = valued(folder, file, **keys), len(solutions)
    views = with_delays(folder, file, **keys)
    assert len(solutions) == 2 * needed
    for name in ("stressed_valuations", "group_projections", "projected_lives"):
        assert_frame_equal(views[name], plain[name].with_columns(views[name]["figure_id"]))
    for name in ("stressed_valuations", "unreported_reserves"):
        assert (views[name].filter(stress="up")["change"] != 0).to_list() == [False, True]


@pytest.mark.slow
def test_policies_that_are_valued_one_by_one_have_it_too(folder):
    views = with_delays(claims_basis(folder), lives(), tolerance=1e-7, projection="yearly")
    assert views["unreported_reserves"][PARTS].row(0) == pytest.approx(expected(), rel=1e-3)
    assert views["projections"]["opening_reserve"][0] == pytest.approx(active_reserve(10))


@pytest.mark.slow
def test_pooling_the_onsets_changes_little_even_where_recovery_is_stressed(folder, monkeypatch):
    recovery = "0.1 + 16 / (1 + 4 * duration)^2 + 8 * exp(-6 * duration)"
    folder.basis({"healthy->sick": 0.2, "sick->healthy": recovery}, inception="sickness")
    folder.product(deferred_weeks=13, payments="monthly", benefit_timing="accrued")
    folder.write("stresses/d.toml", (PROJECT / "data/stresses/sii-disability.toml").read_text())
    file = lives(age=[30.3, 45.6, 62.1], entry_age=[25, 45, 40], deferred_weeks=[52, 13, 4])

    def reserves():
        views = with_delays(folder, file, stresses=["d"])
        return views["unreported_reserves"]["unreported_reserve"].to_list()

    pooled = reserves()
    monkeypatch.setattr(exposure, "_ENDING", 100.0)
    assert pooled != (unpooled := reserves())
    assert pooled == pytest.approx(unpooled, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("now", "timing", "is_level_in_claim"),
    [(2.1, "arrear", False), (0.6, "advance", False), (1.4, "accrued", True)],
)
def test_a_simulated_office_needs_just_the_two_reserves(folder, now, timing, is_level_in_claim):
    """Its rates are high, so that counting a life twice would show."""
    means = reporting.simulated(np.random.default_rng(1), 500_000, now, timing, is_level_in_claim)
    folder.basis(reporting.RATES).product(
        end_age=44,
        deferred_weeks=8,
        payments="quarterly",
        benefit_timing=timing,
        escalation=0.2,
        claim_escalation=0.0 if is_level_in_claim else None,
        expenses={"claim_inception": reporting.CLAIM_EXPENSE},
    )
    level = reporting.GROWTH ** int(now)
    amounts = {"benefit": reporting.BENEFIT * level, "premium": reporting.PREMIUM * level}
    rows = (f"{a},{b}\n" for a, b in zip(reporting.DELAYS, reporting.REPORTED, strict=True))
    file, delays = lives(age=40 + now, entry_age=40, **amounts), "delay_years,reported\n"
    totals = with_delays(folder, file, delays + "".join(rows))["unreported_totals"]
    for name, (mean, error) in means.items():
        assert totals[name][0] == pytest.approx(mean, abs=4 * error), name
    assert abs(totals["as_active"][0]) > 8 * means["total_reserve"][1]


def test_a_spell_of_two_states_owes_each_ones_benefit_and_its_lump_sums(folder):
    rates = {"healthy->sick": 0.2, "healthy->lapsed": LAPSE, "sick->partial": 3, "partial->dead": 1}
    moves = [("healthy", "sick", 10), ("sick", "partial", 200), ("partial", "dead", 5000)]
    folder.basis(rates).product(
        benefit_states=["sick", "partial"],
        benefit_levels={"partial": 0.4},
        lump_sums=[{"from": a, "to": b, "amount": amount} for a, b, amount in moves],
    )
    row = with_delays(folder, lives(premium=0.0))["unreported_reserves"].row(0, named=True)

    def owed(ago):
        total, partial = annuity(3, ago), 1.5 * (annuity(1, ago) - annuity(3, ago))
        return 10 + 200 * 3 * total + BENEFIT * (total + 0.4 * partial)

    sick = over_onsets(lambda ago: 1.5 * exp(-ago) - 0.5 * exp(-3 * ago), incidence=0.2)
    assert row["sick_lives"] == pytest.approx(sick / (1 + sick), rel=1e-3)
    assert row["arrears"] == pytest.approx(over_onsets(owed, incidence=0.2) / (1 + sick), rel=1e-3)


def test_a_relapse_has_no_deferred_period_and_begins_after_the_recovery(folder):
    folder.basis({"healthy->sick": 0.3, "sick->healthy": 2}, inception="sickness")
    folder.product(deferred_weeks=26, link_weeks=26)
    file = lives(state="healthy (after a claim)", duration=0.2)
    arrears = with_delays(folder, file)["unreported_reserves"]["arrears"][0]

    def onsets(ago):
        healthy = (2 + 0.3 * exp(-2.3 * (0.2 - ago))) / 2.3
        return 0.3 * healthy * (1 - 1.6 * ago)

    in_file = (2 + 0.3 * exp(-0.46)) / 2.3 + quad(lambda z: onsets(z) * exp(-2 * z), 0, 0.2)[0]
    owed = quad(lambda z: onsets(z) * (BENEFIT + PREMIUM) * annuity(2, z), 0, 0.2)[0]
    assert arrears == pytest.approx(owed / in_file, rel=1e-3)


def test_sickness_began_at_the_rates_of_the_time(folder):
    rates = {"healthy->sick": "0.001 * 2^(year - 2030) * 1.5^(age - 55) * time", "sick->dead": 1e-9}
    folder.basis(rates).product()
    views = with_delays(folder, lives(), valuation_date=date(2030, 1, 1))

    def rate(ago):
        return 0.001 * 3**-ago * (10 - ago)

    def at(ago):
        unreported = np.interp(ago, [0, 0.25, 1.5], [1, 0.6, 0])
        return rate(ago) * exp(quad(rate, 0, ago)[0]) * unreported

    sick = quad(at, 0, 1.5, points=[0.25])[0]
    assert views["unreported_totals"]["sick_lives"][0] == pytest.approx(sick / (1 + sick), rel=1e-3)


def test_with_no_dates_of_entry_every_policy_is_fully_exposed(folder):
    with pytest.warns(InputWarning, match="in force for the longest reporting delay"):
        views = with_delays(claims_basis(folder), lives().drop("entry_age"))
    assert views["unreported_reserves"][PARTS].row(0) == pytest.approx(expected(), rel=1e-3)


def test_a_file_with_no_active_life_has_none(folder):
    with pytest.warns(InputWarning, match="no life is active"):
        views = with_delays(claims_basis(folder), lives(state="sick", duration=2.0))
    assert views["unreported_totals"]["unreported_reserve"].to_list() == [0]


@pytest.mark.parametrize(
    ("delays", "share"),
    [
        ("Delay (days),Reported\n547.89,100%\n91.315,40%\n0,0%\n900,100%\n", 1),
        ("deferred_weeks,delay_months,reported\n26,3,0.4\n26,18,1\n,1,1\n", 1),
        ("deferred_weeks,delay_months,reported\n,3,0.4\n,18,1\n4,1,1\n", 1),
        ("delay_weeks,reported\n0,1\n", 0),
    ],
)
def test_ways_to_write_the_delays(folder, delays, share):
    reserves = with_delays(claims_basis(folder), lives(), delays)["unreported_reserves"]
    assert reserves["unreported_reserve"][0] == pytest.approx(share * expected()[-1], rel=1e-3)


@pytest.mark.parametrize(
    ("delays", "words"),
    [
        ("delay,reported\n3,1\n", "exactly one column must give the time since onset"),
        ("delay_weeks,reported\n3,40\n9,100\n", 'row 2, column "reported".*scale'),
        ("delay_weeks,reported\n3,0.7\n9,0.3\n", "row 3.*a running total"),
        ("delay_weeks,reported\n3,0.7\n9,0.98\n", "row 3.*never reported"),
        ("delay_weeks,reported\n3,0.7\n3,1\n", "row 3.*row 2 has this delay too"),
        ("delay_years,reported\n4,0.7\n13,1\n", "row 3.*Check the unit"),
        ("delay_weeks,reported\n-3,0.7\n9,1\n", 'row 2, column "delay_weeks"'),
        ("deferred_weeks,delay_weeks,reported\n13,9,1\n", "no delays for .* 26 weeks.*row 2"),
    ],
)
def test_bad_delays_are_refused(folder, delays, words):
    with pytest.raises(InputError, match=words):
        with_delays(claims_basis(folder), lives(), delays)


def test_a_plan_refuses_rates_that_do_not_reach_back(folder):
    folder.standard().write("delays.csv", DELAYS)
    folder.write("policies.csv", lives(age=[40, 30.5], entry_age=25).write_csv())
    keys = {"policies": "policies.csv", "reporting_delays": "delays.csv"}
    with pytest.raises(InputError, match=r"reporting_delays.*1.5 years before.*rates.csv"):
        planned(folder.study(kind="valuation", entry_ages=None, **keys))


@pytest.mark.slow
def test_only_the_unreported_reserve_cites_the_delays(folder):
    write_stress(folder, "worse", {"sick->dead": 0.5})
    with_delays(claims_basis(folder), lives(), stresses=["worse"])
    folder.publish(thorough=True)
    query = "SELECT figure_id FROM {}"
    for figure in folder.column(query.format("unreported_reserves")):
        shown = folder.cli("explain", figure).output
        assert "delays.csv" in shown
        assert "healthy->sick" in shown.replace("→", "->")
    assert "delays.csv" not in folder.cli("explain", "--policy", "0").output
    folder.edit("delays.csv", "0.4", "0.5").publish()
    assert "unreported_reserve" in folder.cli("diff", "1", "2").output
    assert folder.cli("verify").exit_code == 0


def test_capital_includes_it(folder):
    shocks = {
        "slower": 'assumption = "sick->dead"\nscale = 0.5',
        "mass": 'assumption = "healthy->lapsed"\nat_once = 0.4',
        "revised": 'assumption = "benefits_in_payment"\nscale = 1.04',
    }
    for name, shock in shocks.items():
        folder.write(f"stresses/{name}.toml", f"[[shocks]]\n{shock}")
    file = lives(age=[55], entry_age=[45], state=["healthy"], duration=[0])
    with_delays(claims_basis(folder), file, stresses=list(shocks), unused=["revised"])
    risks = f"risks = {{ any = {list(shocks)} }}"
    folder.write("studies/c.toml", f'kind = "capital"\nvaluation = "s"\n{risks}')
    views, base, reserve = folder.calculate(study="c"), expected(), active_reserve(10)
    slower = active_reserve(10, INCIDENCE, END / 2) - reserve + (expected(end=END / 2) - base)[-1]
    # Those who are already sick do not lapse, and their claims are not yet in payment.
    changes = [slower, -0.4 * (reserve - base[PARTS.index("as_active")]), 0]
    assert views["capital_stresses"]["change"].to_list() == pytest.approx(changes, rel=1e-4)
    assert views["capital_requirements"]["capital"][0] == pytest.approx(max(changes), rel=1e-4)
    assert "unreported sickness" not in views["risks_left_out"]["left_out"]


def test_each_policy_has_its_own_basis_product_and_delays(folder):
    claims_basis(folder).basis(
        {"healthy->sick": 0.3, "sick->healthy": 2}, "c", inception="sickness"
    )
    folder.product("q", deferred_weeks=4, premium_pattern="age-costed", back_pay=True)
    shipped = (PROJECT / "data/tables/synthetic-delays.csv").read_text()
    keys = {
        "basis": None,
        "bases": [{"basis": "c", "where": {"plan": "Q"}}, {"basis": "b"}],
        "product": None,
        "products": [{"product": "q", "where": {"plan": "Q"}}, {"product": "p"}],
    }
    file = lives(
        plan=["P", "Q", "Q", "P", "Q"],
        age=[55, 60.2, 50.7, 55, 55],
        state=["healthy"] * 3 + ["sick"] * 2,
        duration=[None, None, None, 0.3, 0.01],
    )
    together = with_delays(folder, file, shipped, chance_paid=0.5, **keys)
    assert together["notified_claims"]["policy_id"].to_list() == ["3"]
    for row in range(2):
        alone = with_delays(folder, file[row], shipped, **keys)["unreported_reserves"]
        assert together["unreported_reserves"][PARTS].row(row) == pytest.approx(alone[PARTS].row(0))
