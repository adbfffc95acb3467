"""One policy's reserve by cash flow and by month, against closed forms.

No life recovers, so with forces σ of sickness, μ of death and λ of lapse, a healthy life is

    healthy with the chance exp(−(σ + μ + λ) t), and
    sick with the chance σ / (σ + λ) exp(−μ t) (1 − exp(−(σ + λ) t)).
"""

import csv
import io
import json
import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad

from sojourn.warehouse.connection import FILE_NAME, attached
from support import Folder, toml

pytestmark = pytest.mark.slow

SICKNESS, DEATH, LAPSE, INTEREST = 0.1, 0.02, 0.08, 0.04
BENEFIT, PREMIUM, FEE, RENEWAL, SUM_ASSURED = 1200, 300, 24, 36, 5000
INITIAL, LATER, CLAWBACK_YEARS = 0.9, 0.05, 3
MONTHS = 48
ELAPSED = 1 + 0.4 / 12  # so that payments fall 0.6 of the way through each month
TERM = 5 - ELAPSED
DUE = (np.arange(MONTHS) + 0.6) / 12
ENDS = np.arange(1, MONTHS + 1) / 12
OWN_FLOW = "=1+1"
POLICIES = f"""\
policy_id,plan,age,entry_age,state,benefit,premium,valuation_premium,count,sum_assured
one,full,{55 + ELAPSED},55,healthy,{BENEFIT},{PREMIUM},{PREMIUM},1,{SUM_ASSURED}
many,full,{55 + ELAPSED},55,healthy,{BENEFIT},{PREMIUM},200,2.5,{SUM_ASSURED}
sick,full,{55 + ELAPSED},55,sick,{BENEFIT},{PREMIUM},{PREMIUM},1,0
plain,plain,{55 + ELAPSED},55,healthy,{BENEFIT},{PREMIUM},{PREMIUM},1,0
ended,plain,60,55,healthy,{BENEFIT},{PREMIUM},{PREMIUM},1,0
"""
VALUATION = {
    "kind": "valuation",
    "entry_ages": None,
    "interest": INTEREST,
    "valuation_date": date(2026, 12, 31),
}


def healthy(t, death=DEATH):
    return np.exp(-(SICKNESS + death + LAPSE) * t)


def sick(t, death=DEATH):
    leaving = SICKNESS + LAPSE
    return SICKNESS / leaving * np.exp(-death * t) * (1 - np.exp(-leaving * t))


def discount(t, interest=INTEREST):
    return (1 + interest) ** -t


def by_month(rate):
    return np.array([quad(rate, end - 1 / 12, min(end, TERM))[0] for end in ENDS])


def expected(weight=np.ones_like, premium=PREMIUM, death=DEATH):
    """Each flow in each month for a healthy life, times `weight` at the time of payment."""
    well, ill = healthy(DUE, death) * weight(DUE) / 12, sick(DUE, death) * weight(DUE) / 12
    in_advance = np.arange(MONTHS) < MONTHS - 1

    def unearned(t):
        return max(1 - (ELAPSED + t) / CLAWBACK_YEARS, 0) * healthy(t, death) * weight(t)

    return {
        "premium": -premium * (well + ill) * in_advance,
        "waiver": (premium + FEE) * ill * in_advance,
        "policy fee": -FEE * (well + ill) * in_advance,
        "income benefit": BENEFIT * ill,
        OWN_FLOW: SUM_ASSURED * death * by_month(lambda t: healthy(t, death) * weight(t)),
        "renewal expense": RENEWAL * well * in_advance,
        "renewal commission": LATER * PREMIUM * well * in_advance,
        "clawback": -INITIAL * PREMIUM * LAPSE * by_month(unearned),
    }


def reserve_by_flow(count=1, interest=INTEREST, **terms):
    flows = expected(lambda t: discount(t, interest), **terms)
    return pytest.approx({name: count * each.sum() for name, each in flows.items()}, abs=0.01)


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("policies"))
    rates = {"healthy->sick": SICKNESS, "healthy->lapsed": LAPSE}
    folder.basis(rates | {"healthy->dead": DEATH, "sick->dead": DEATH})
    folder.product("plain", end_age=60, payments=12)
    folder.product(
        "full",
        end_age=60,
        payments=12,
        policy_fee=FEE,
        expenses={"renewal": RENEWAL},
        commission={
            "initial": INITIAL,
            "renewal": LATER,
            "clawback_months": 12 * CLAWBACK_YEARS,
            "clawback_on": "healthy->lapsed",
        },
        cash_flows=[{"name": OWN_FLOW, "on": "healthy->dead", "amount": 1, "per": "sum_assured"}],
    )
    shock = '[[shocks]]\nassumption = ["healthy->dead", "sick->dead"]\nscale = 3\n'
    folder.write("stresses/deaths.toml", "only_if_reserve_rises = true\n" + shock)
    folder.write("policies.csv", POLICIES)
    products = [{"product": name, "where": {"plan": name}} for name in ("full", "plain")]
    keys = VALUATION | {"policies": "policies.csv", "product": None, "products": products}
    folder.study(**keys, stresses=["deaths"])
    folder.study("grid", **keys | {"interest": None}, grid={"interest": [0.01, 0.07]})
    folder.study("rates", product="plain", entry_ages=[55])
    folder.publish()
    return folder


def explained(folder, *words):
    run = folder.cli("explain", *words, "--format", "json")
    assert run.exit_code == 0, run.stderr
    return json.loads(run.stdout)


def split(folder, *words):
    figure = explained(folder, *words)
    flows = {each["cash_flow"]: each["present_value"] for each in figure["cash_flows"]}
    assert sum(flows.values()) == pytest.approx(figure["values"]["reserve"], abs=1e-8)
    return flows


def months(folder, *words):
    """The columns of the CSV, as a spreadsheet would read them."""
    run = folder.cli("explain", *words, "--cash-flows", "--format", "csv")
    assert run.exit_code == 0, run.stderr
    columns = zip(*csv.reader(io.StringIO(run.stdout)), strict=True)
    return {name: np.array(cells, str if name == "date" else float) for name, *cells in columns}


def block(columns, prefix):
    return {n.removeprefix(prefix): each for n, each in columns.items() if n.startswith(prefix)}


def policy(name, *words):
    return "--policy", name, "--study", "s", *words


def test_a_reserve_is_split_among_the_products_named_flows(published_once):
    assert split(published_once, *policy("one")) == reserve_by_flow()
    text = published_once.cli("explain", *policy("one")).stdout
    rows = [line.split() for line in text.split("Cash flows\n")[1].split("\n\n")[0].splitlines()]
    total = sum(each.sum() for each in expected(discount).values())
    assert (rows[-1][0], float(rows[-1][1])) == ("reserve", pytest.approx(total, abs=0.01))
    assert ["clawback", "commission"] in [row[:2] for row in rows]


def test_a_model_point_has_all_its_policies_and_their_valuation_premium(published_once):
    assert split(published_once, *policy("many")) == reserve_by_flow(2.5, premium=200)


def test_each_policy_has_the_flows_of_its_own_product(published_once):
    assert list(split(published_once, *policy("plain"))) == ["premium", "waiver", "income benefit"]


def test_a_stress_that_must_raise_the_reserve_applies_only_where_it_does(published_once):
    assert split(published_once, *policy("one", "--stress", "deaths")) == reserve_by_flow(
        death=3 * DEATH
    )
    claimant = policy("sick", "--stress", "deaths")
    annuity = (np.exp(-DEATH * DUE) * discount(DUE)).sum() / 12
    assert split(published_once, *claimant)["income benefit"] == pytest.approx(BENEFIT * annuity)
    assert "with no stress" in explained(published_once, *claimant)["cash_flows_remark"]
    chances = months(published_once, *claimant)["chance: sick"]
    np.testing.assert_allclose(chances[:-1], np.exp(-DEATH * ENDS[:-1]), atol=1e-6)


def test_a_policy_with_several_figures_lists_them_and_each_has_its_own_case(published_once):
    run = published_once.cli("explain", "--policy", "one", "--study", "grid")
    figures = "SELECT figure_id, grid['interest'] FROM valuations WHERE study = 'grid'"
    assert run.exit_code == 2
    assert "has 2 figures" in run.stderr
    for figure, interest in published_once.sql(f"{figures} AND policy_id = 'one'"):
        assert figure in run.stderr
        assert split(published_once, figure) == reserve_by_flow(interest=interest)


def test_each_month_has_its_chances_its_events_and_each_flow_as_paid(published_once):
    columns = months(published_once, *policy("one"))
    assert columns["date"][[0, 1, 13]].tolist() == ["2027-01-31", "2027-02-28", "2028-02-29"]
    np.testing.assert_allclose(columns["time"], ENDS)
    closed_forms = {
        "chance: healthy": healthy(ENDS) * (ENDS < TERM),
        "chance: sick": sick(ENDS) * (ENDS < TERM),
        "new_claims": SICKNESS * by_month(healthy),
        "recoveries": 0 * ENDS,
        "lapses": LAPSE * by_month(healthy),
        "deaths": DEATH * by_month(lambda t: healthy(t) + sick(t)),
    }
    for name, values in closed_forms.items():
        np.testing.assert_allclose(columns[name], values, atol=1e-5, err_msg=name)
    paid, flows = block(columns, "paid: "), expected()
    assert list(paid) == list(flows) == list(block(columns, "discount: "))
    for name, values in flows.items():
        np.testing.assert_allclose(paid[name], values, atol=1e-5 * BENEFIT, err_msg=name)
    np.testing.assert_allclose(columns["net_outgo"], sum(flows.values()), atol=1e-5 * BENEFIT)


def test_an_instalment_is_discounted_from_its_own_date(published_once):
    columns = months(published_once, *policy("one"))
    np.testing.assert_allclose(columns["month_end_discount"], discount(ENDS))
    np.testing.assert_allclose(columns["discount: income benefit"], discount(DUE), rtol=1e-5)
    np.testing.assert_allclose(columns["discount: premium"][:-1], discount(DUE[:-1]), rtol=1e-5)
    spread = expected(discount)[OWN_FLOW] / expected()[OWN_FLOW]
    np.testing.assert_allclose(columns[f"discount: {OWN_FLOW}"], spread, rtol=1e-5)


@pytest.mark.parametrize("words", [["one"], ["many"], ["sick"], ["many", "--stress", "deaths"]])
def test_a_sumproduct_of_the_flows_and_their_factors_is_the_stored_reserve(published_once, words):
    columns = months(published_once, *policy(*words))
    paid, factors = (np.array([*block(columns, p).values()]) for p in ("paid: ", "discount: "))
    reserve = explained(published_once, *policy(*words))["values"]["reserve"]
    assert (paid * factors).sum() == pytest.approx(reserve, abs=1e-9 * BENEFIT)
    np.testing.assert_allclose((paid * factors).sum(axis=0), columns["present_value"])


def test_premium_that_the_reserve_takes_no_credit_for_is_given_back(published_once):
    columns, flows = months(published_once, *policy("many")), expected()
    np.testing.assert_allclose(columns["chance: sick"][:-1], sick(ENDS[:-1]), atol=1e-5)
    np.testing.assert_allclose(columns["lapses"], 2.5 * LAPSE * by_month(healthy), atol=1e-5)
    np.testing.assert_allclose(columns["paid: premium"], 2.5 * flows["premium"], atol=0.01)
    margin = 2.5 * (PREMIUM - 200) / 12 * healthy(DUE[:-1])
    np.testing.assert_allclose(columns["paid: premium not credited"][:-1], margin, atol=0.01)


def test_no_heading_starts_with_the_users_text(published_once):
    assert not [name for name in months(published_once, *policy("one")) if not name[0].isalpha()]


def test_a_policy_whose_cover_ends_today_has_no_flows(published_once):
    assert "There are none" in published_once.cli("explain", *policy("ended")).stdout
    assert len(months(published_once, *policy("ended"))["month"]) == 0


def test_the_stored_files_are_used_and_not_those_on_disk(published):
    published.edit("products/full.toml", f"policy_fee = {FEE}", "policy_fee = 99")
    (published.root / "policies.csv").unlink()
    assert split(published, *policy("one")) == reserve_by_flow()


def altered(folder, statement):
    with attached(folder.root / FILE_NAME, "READ_WRITE") as connection:
        connection.execute(statement)
    return folder


def test_a_reserve_that_does_not_match_is_not_split_and_the_rest_is_shown(published):
    altered(published, "UPDATE results.valuations SET reserve = reserve + 0.01")
    text = " ".join(published.cli("explain", *policy("one")).stdout.split())
    assert "They are not shown. The stored files now give a reserve of" in text
    assert "present value of outgo" not in text
    assert "Source files" in text
    run = published.cli("explain", *policy("one"), "--cash-flows")
    assert "Warning: The stored files now give" in run.stderr
    assert "paid: premium" in run.stdout


def test_files_that_cannot_be_replayed_are_named_and_the_rest_is_shown(published):
    altered(published, "DELETE FROM store.version_files WHERE file = 'bases/b.toml'")
    text = " ".join(published.cli("explain", *policy("one")).stdout.split())
    assert "cannot be valued again from the files of version 1" in text
    assert "Source files" in text
    assert published.cli("explain", *policy("one"), "--cash-flows").exit_code == 1


def test_a_wrong_request_says_how_to_mend_it(published_once):
    (premium,) = published_once.column("SELECT figure_id FROM premiums")
    for words, message in {
        ("--policy", "nobody"): 'has no policy "nobody"',
        policy("one", "--stress", "flood"): 'under the stress "flood"',
        (premium, "--cash-flows"): "is a row of premiums",
        (premium, "--study", "s"): "Add --policy",
    }.items():
        run = published_once.cli("explain", *words)
        assert run.exit_code == 2
        assert message in run.stderr


def test_a_total_is_explained_without_numba(published_once):
    figure = published_once.column("SELECT figure_id FROM valuation_totals")[0]
    line = "-X", "importtime", "-m", "sojourn", "explain", figure, "-w", published_once.root
    run = subprocess.run([sys.executable, *line], capture_output=True, text=True, check=True)
    assert "Working" in run.stdout
    assert "numba" not in run.stderr


def test_a_yield_curve_discounts_the_months_of_a_study_with_no_date(published):
    published.write("curve.csv", "term,rate\n1,0.02\n4,0.06\n")
    curve = {"table": "curve.csv", "values": "forward"}
    published.edit("studies/s.toml", "interest = 0.04", f"interest = {toml(curve)}")
    published.edit("studies/s.toml", "valuation_date = 2026-12-31\n", "").publish()
    columns = months(published, *policy("one"))
    assert "date" not in columns
    for name, t in {"month_end_discount": ENDS, "discount: income benefit": DUE}.items():
        on_curve = discount(np.minimum(t, 1), 0.02) * discount(np.maximum(t - 1, 0), 0.06)
        np.testing.assert_allclose(columns[name], on_curve, rtol=1e-5)
