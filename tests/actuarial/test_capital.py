"""One claimant and one healthy life with constant rates, so that each stress has a closed form."""

import json

import numpy as np
import polars as pl
import pytest

import sojourn
from sojourn.tasks.audit.compare import STUDIES_USED
from sojourn.tasks.kinds.valuation import rows
from support import planned

FORCE = np.log(1.05)
SHOCKS = {
    "slower": ("sick->recovered", 0.5),
    "faster": ("sick->recovered", 2),
    "more": ("healthy->lapsed", 2),
    "most": ("healthy->lapsed", 3),
    "fewer": ("healthy->lapsed", 0.5),
}
RISKS = {"disability": "slower", "lapse": ["more", "most", "fewer"], "relief": "faster"}
TABLE = "risk,disability,lapse,relief\ndisability,1,0.25,0.1\nlapse,0.25,1,0\nrelief,0.1,0,1\n"
RULES = {
    "old": {"cost_of_capital": 0.06},
    "new": {"cost_of_capital": 0.0475, "taper": 0.7, "least_weight": 0.5},
}


def annuity(rate, years=5, force=FORCE):
    return -np.expm1(-(rate + force) * years) / (rate + force)


def capitals(force=FORCE):
    disability = 1000 * (annuity(0.2, 5, force) - annuity(0.4, 5, force))
    return disability, 900 * (annuity(0.1, 5, force) - annuity(0.3, 5, force))


def together(disability, lapse, correlation=0.25):
    return np.sqrt(disability**2 + lapse**2 + 2 * correlation * disability * lapse)


def valuation(folder, **keys):
    own = {"policies": "policies.csv", "stresses": list(SHOCKS), "projection": "yearly"}
    return folder.study("v", kind="valuation", entry_ages=None, **own | keys)


def capital(folder, **keys):
    own = {"kind": "capital", "valuation": "v", "risks": RISKS, "correlations": "c.csv"}
    return folder.study(
        **dict.fromkeys(["basis", "product", "interest", "entry_ages"]) | own | keys
    )


@pytest.fixture
def office(folder):
    rates = {"sick->recovered": 0.4, "healthy->lapsed": 0.1, "healthy->sick": 0, "sick->dead": 0}
    folder.basis(rates).product().write("c.csv", TABLE)
    folder.write("policies.csv", "policy_id,age,state,premium\n1,60,sick,0\n2,60,healthy,900\n")
    for name, (move, scale) in SHOCKS.items():
        folder.write(f"stresses/{name}.toml", f'[[shocks]]\nassumption = "{move}"\nscale = {scale}')
    return capital(valuation(folder))


def test_each_risk_takes_its_worst_stress_and_the_total_its_correlations(office):
    views, (disability, lapse) = office.calculate(), capitals()
    found, total = views["capital_requirements"], together(disability, lapse)
    assert found["risk"].to_list() == ["total", *RISKS]
    assert found["capital"].to_list() == pytest.approx([total, disability, lapse, 0])
    assert found["stress"].to_list() == [None, "slower", "most", None]
    step = 1e-6  # a part of the total is its slope in the risk's size
    slope = (
        together(disability * (1 + step), lapse) - together(disability * (1 - step), lapse)
    ) / 2
    parts = [total, slope / step, total - slope / step, 0]
    assert found["part_of_total"].to_list() == pytest.approx(parts)
    fall = views["capital_stresses"].filter(stress="faster")["change"].item()
    assert fall == pytest.approx(1000 * (annuity(0.8) - annuity(0.4)))
    assert views["risk_margins"].is_empty()
    assert views["capital_run_offs"].is_empty()


def test_capital_is_net_of_reinsurance(office):
    found = office.product(reinsurance={"quota_share": 0.25}).calculate("capital_requirements")
    assert found["capital"][0] == pytest.approx(0.75 * together(*capitals()))


def test_each_case_of_the_valuation_has_its_own_capital(office):
    valuation(office, interest=None, grid={"interest": [0.05, 0.01]})
    views = capital(office, run_off=[1], risk_margins=RULES).calculate()
    found = views["capital_requirements"].filter(risk="total")
    assert found["valuation_variant"].to_list() == ["interest=0.05", "interest=0.01"]
    expected = np.array([together(*capitals(np.log(each))) for each in (1.05, 1.01)])
    assert found["capital"].to_numpy() == pytest.approx(expected)
    margins = views["risk_margins"].filter(rules="old")["risk_margin"].to_numpy()
    assert margins == pytest.approx(0.06 * expected / [1.05, 1.01])


@pytest.mark.slow
def test_a_figure_names_the_valuations_case_only_if_there_are_several(office):
    query = "SELECT figure_id FROM capital_requirements WHERE risk = 'lapse' ORDER BY capital"
    office.publish()
    assert office.cli("explain", office.column(query)[0]).output.splitlines()[1] == "risk=lapse"
    valuation(office, interest=None, grid={"interest": [0.05, 0.01]}).publish()
    shown = office.cli("explain", office.column(query)[0]).output
    assert shown.splitlines()[1] == "valuation_variant=interest=0.05, risk=lapse"


def test_one_risk_needs_no_correlations_and_may_need_no_capital(office):
    keys = {"correlations": None, "run_off": "expenses", "risk_margins": RULES}
    views = capital(office, risks={"relief": "faster"}, **keys).calculate()
    assert views["capital_requirements"]["capital"].to_list() == [0, 0]
    assert views["risk_margins"]["risk_margin"].to_list() == [0, 0]


@pytest.mark.parametrize(("interest", "rate"), [(None, 1.05), (0.02, 1.02)])
def test_the_risk_margin_of_a_listed_run_off(office, interest, rate):
    capital(
        valuation(office, projection=None),
        run_off=[1, 0.5, 0.25],
        risk_margins=RULES,
        interest=interest,
    )
    old = 0.06 * (1 / rate + 0.5 / rate**2 + 0.25 / rate**3)
    new = 0.0475 * (1 / rate + 0.7 * 0.5 / rate**2 + 0.5 * 0.25 / rate**3)
    expected = together(*capitals()) * np.array([old, new])
    assert office.calculate("risk_margins")["risk_margin"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("projection", ["yearly", "monthly"])
def test_each_risk_runs_off_in_its_own_way_and_they_are_combined_afresh(office, projection):
    run_off = {"disability": "benefits", "lapse": "premiums", "relief": [1]}
    capital(valuation(office, projection=projection), run_off=run_off, risk_margins=RULES)
    views, years = office.calculate(), np.arange(5)
    held = [
        today * np.exp(-rate * years) * annuity(rate, 5 - years) / annuity(rate)
        for today, rate in zip(capitals(), (0.4, 0.1), strict=True)
    ]
    for risk, expected in zip(
        ["disability", "lapse", "total"], [*held, together(*held)], strict=True
    ):
        found = views["capital_run_offs"].filter(risk=risk)["capital"].to_numpy()
        assert found == pytest.approx(expected, rel=1e-4)
    margin = 0.06 * np.sum(together(*held) / 1.05 ** (years + 1))
    assert views["risk_margins"]["risk_margin"][0] == pytest.approx(margin, rel=1e-4)


def test_capital_runs_off_with_the_reserve_only_if_that_is_positive(office):
    with pytest.raises(sojourn.InputError, match=r"s\.toml, line \d.*the reserve is -\d.*another"):
        capital(office, run_off="reserve").calculate()
    found = office.edit("policies.csv", "900", "0").calculate("capital_run_offs")
    years = np.arange(5)
    expected = np.exp(-0.4 * years) * annuity(0.4, 5 - years) / annuity(0.4)
    assert found.filter(risk="total")["share"].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_a_run_off_longer_than_the_curve_is_refused(office):
    office.write("curve.csv", "term,spot rate\n1,0.02\n2,0.02\n")
    capital(office, run_off=[1] * 4, risk_margins=RULES, interest={"table": "curve.csv"})
    with pytest.raises(sojourn.InputError, match="the yield curve ends at 2 years"):
        office.calculate()


def test_what_is_left_out_is_listed(office):
    capital(office, risks={"Disability": "slower", "lapse": ["more", "most"]}, unused=["relief"])
    assert planned(office) == []
    assert set(office.calculate("risks_left_out")["left_out"]) == {
        *("mortality", "longevity", "expense", "revision", "catastrophe", "relief"),
        *("the stress faster", "the stress fewer"),
        *("market", "counterparty default", "operational", "loss absorption"),
        "unreported sickness",
    }


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"risks": {"disability": "slower", "lapse": "most"}}, '"relief" is not among'),
        ({"interest": 0.02}, "asks for none"),
        ({"run_off": [1], "risk_margins": {"a": RULES["old"] | {"least_weight": 0.5}}}, "no taper"),
    ],
)
def test_what_changes_nothing_is_warned_of(office, keys, fault):
    (warning,) = planned(capital(office, **keys))
    assert warning.startswith("studies/s.toml, line")
    assert fault in warning


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"risks": RISKS | {"lapse": "mots"}}, 'no stress "mots". Add it to the stresses in'),
        ({"risks": RISKS | {"lapse": []}}, "lapse"),
        ({"risks": {}}, "risks"),
        ({"risks": {"Total": "slower"}}, "cannot be the name"),
        ({"risks": RISKS | {"Lapse": "more"}}, "could not tell this from"),
        ({"valuation": "w"}, '"w"'),
        ({"correlations": None}, "several risks need correlations"),
        ({"correlations": {"table": "c.csv", "column": "lapse"}}, "every column is read"),
        ({"risk_margins": RULES}, "how the capital runs off"),
        ({"run_off": "claims"}, "one of benefits, premiums"),
        ({"run_off": [100, 50]}, "Start it with 1"),
        ({"run_off": [1, -0.5]}, "0 or more"),
        ({"run_off": {"lapse": [1], "disability": [1]}}, '"relief" has no run-off'),
        ({"run_off": dict.fromkeys([*RISKS, "laps"], "benefits")}, 'no risk "laps"'),
        ({"run_off": [1], "risk_margins": {"a": {"cost_of_capital": 6}}}, "0.06 for 6%"),
    ],
)
def test_bad_settings_are_refused(office, keys, fault):
    (problem,) = capital(office, **keys).problems()
    assert problem.startswith("studies/s.toml, line")
    assert fault in problem


def test_a_projected_run_off_needs_a_projection(office):
    (problem,) = capital(valuation(office, projection=None), run_off="benefits").problems()
    assert 'Add projection = "yearly" to studies/v.toml' in problem


@pytest.mark.slow
def test_diff_tells_the_margins_own_interest_from_a_change_to_the_valuation(office):
    keys = {"run_off": [1], "risk_margins": RULES}
    capital(office, **keys).publish()
    capital(office.product(benefit=2000), interest=0.02, **keys).publish()
    moved = json.loads(office.cli("diff", "1", "2", "--study", "s", "--format", "json").stdout)
    causes = {each["figure"].split(",")[0]: set(each["causes"]) for each in moved}
    assert (causes["capital"], causes["risk_margin"]) == (
        {STUDIES_USED},
        {STUDIES_USED, "interest"},
    )


@pytest.mark.slow
def test_a_new_correlation_values_nothing_again_and_is_audited(office, monkeypatch):
    capital(office, run_off="benefits", risk_margins=RULES).publish(thorough=True)
    office.write("c.csv", "risk,lapse,disability\nrelief,0,0.1\ndisability,0.25,\n")
    assert not office.plan().to_calculate  # the same matrix
    with monkeypatch.context() as patch:
        patch.setattr(rows, "valuation_rows", None)
        office.edit("c.csv", "0.25", "0.5").publish()
    ((figure, total),) = office.sql(
        "SELECT figure_id, capital FROM capital_requirements WHERE risk = 'total'"
    )
    assert total == pytest.approx(together(*capitals(), 0.5))
    explained = office.cli("explain", figure).output
    for cited in ('row 3, column "lapse"', "stresses/most.toml", "policies.csv", f"{total:.9g}"):
        assert cited in explained
    assert "cost_of_capital" not in explained
    (margin, _) = office.column("SELECT figure_id FROM risk_margins")
    for cited in ("old.cost_of_capital", "run_off", "c.csv"):
        assert cited in office.cli("explain", margin).output
    moved = office.cli("diff", "1", "2").output
    assert "disability and lapse" in moved
    assert "risk_margin" in moved
    assert office.cli("verify").exit_code == 0
    assert office.cli("export", str(office.root / "out.csv"), "--study", "s").exit_code == 0
    exported = pl.read_csv(office.root / "out.csv", comment_prefix="#")
    assert exported["capital"][0] == pytest.approx(total)
    assert office.cli("report", "-o", str(office.root / "r.html")).exit_code == 0
    for words in ("Capital for each risk", "Run-off of the capital", "It leaves out: mortality"):
        assert words in office.read("r.html")
