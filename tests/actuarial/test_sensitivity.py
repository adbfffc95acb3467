import math
import shutil

import polars as pl
import pytest

from sojourn import InputError
from support import PROJECT

STEP = 1e-3
RICH = {"escalation": 0.03, "lump_sums": [{"from": "sick", "to": "dead", "amount": 4000}]}
STAGED = {
    "healthy->sick": "age / 200",
    "sick->healthy": 5,
    "sick->long": 0.6,
    "sick->dead": 0.02,
    "long->dead": "0.002 * age",
}


def differences(folder, study, limits):
    """Elasticities from central differences of whole pricings, for each assumption and ages."""
    scale = [math.exp(-STEP), math.exp(STEP)]
    shocks = [{"assumption": name, "scale": scale, **ages} for name, ages in limits]
    folder.study(**study | {"shocks": shocks, "elasticities": False, "tolerance": 1e-6})
    frame = folder.calculate("shocked_premiums").filter(pl.col("shock") != "none")
    logs = frame["net_premium"].log().to_numpy().reshape(-1, len(limits), 2)
    return (logs[..., 1] - logs[..., 0]) / (2 * STEP)


def check_against_differences(folder, **keys):
    study = {"kind": "sensitivity", "entry_ages": [47, 58]} | keys
    views = folder.study(**study).calculate()
    totals = views["sensitivities"]
    names = totals["assumption"].unique(maintain_order=True)
    expected = differences(folder, study, [(name, {}) for name in names])
    assert totals["elasticity"].to_list() == pytest.approx(expected.ravel(), abs=1e-5)
    assert abs(expected).max() > 0.5

    bands = views["band_sensitivities"].filter(entry_age=58)
    rows = bands["assumption", "age_from", "age_to"].rows()
    limits = [(name, {"from_age": start, "to_age": end}) for name, start, end in rows]
    expected = differences(folder, study | {"entry_ages": [58]}, limits)
    assert bands["elasticity"].to_list() == pytest.approx(expected.ravel(), abs=1e-5)


@pytest.mark.parametrize("payments", ["continuous", 1, 52])
def test_markov_elasticities_match_finite_differences(standard, payments):
    check_against_differences(standard.product(payments=payments, **RICH))


@pytest.mark.parametrize("name", ["rickayzen-1997", "rickayzen-2001"])
def test_elasticities_on_constant_bands_match_finite_differences(folder, name):
    shutil.copytree(PROJECT / "data", folder.root, dirs_exist_ok=True)
    product = "rickayzen-annual" if "1997" in name else "rickayzen-weekly"
    check_against_differences(folder, basis=name, product=product, entry_ages=[30, 58])


@pytest.mark.parametrize("values", ["spot", "forward"])
@pytest.mark.parametrize("weeks", [0, 4])
def test_elasticities_with_a_yield_curve_match_finite_differences(standard, values, weeks):
    standard.write("c.csv", "term,rate\n2,0.01\n6.5,0.04\n30,0.05\n").product(deferred_weeks=weeks)
    check_against_differences(standard, interest={"table": "c.csv", "values": values})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weeks", "keys"), [(1, {}), (13, {"benefit_years": 2, **RICH}), (26, {"payments": 4})]
)
def test_semi_markov_elasticities_match_finite_differences(folder, weeks, keys):
    shutil.copytree(PROJECT / "data/bases", folder.root / "bases")
    folder.product(deferred_weeks=weeks, **keys)
    check_against_differences(folder, basis=f"cmir12-{weeks}w", entry_ages=[54, 58])


@pytest.mark.slow
def test_elasticities_within_a_spell_of_two_states_match_finite_differences(folder):
    lump = [{"from": "sick", "to": "long", "amount": 500}]
    folder.basis(STAGED).product(benefit_states=["sick", "long"], deferred_weeks=13, lump_sums=lump)
    check_against_differences(folder)


@pytest.mark.slow
def test_each_cell_of_a_table_by_duration_has_its_own_elasticity(folder):
    table = "age,0,0.25,2\n50-54,9.5,9.6,9.7\n55-59,8.1,2.2,0.3\n60-64,6.4,1.5,0.6\n"
    folder.write("t.csv", table).basis({"healthy->sick": 0.3, "sick->healthy": {"table": "t.csv"}})
    folder.product(deferred_weeks=4).study(kind="sensitivity", entry_ages=[57])
    folder.study("p", entry_ages=[57], tolerance=1e-7).publish()
    cells = folder.sql(
        "SELECT i.value, b.elasticity FROM band_sensitivities AS b JOIN intensities AS i "
        "USING (age_from, duration_from) WHERE assumption = 'sick->healthy'"
    )
    assert len(cells) == 6
    for value, elasticity in cells:
        up, down = (
            folder.write(
                "t.csv", table.replace(f",{value}", f",{float(value) * math.exp(step)}")
            ).premium("p")["net_premium"]
            for step in (STEP, -STEP)
        )
        assert elasticity == pytest.approx(math.log(up / down) / (2 * STEP), abs=1e-5)


def test_term_assurance_has_unit_elasticity_to_mortality_and_none_to_anything_else(folder):
    lump = [{"from": "healthy", "to": "dead", "amount": 1}]
    folder.basis({"healthy->dead": 0.01, "healthy->lapsed": 0.1, "lapsed->dead": 0.3})
    folder.product(benefit=0, benefit_states=[], lump_sums=lump).study(kind="sensitivity")
    found = dict(folder.calculate("sensitivities")["assumption", "elasticity"].rows())
    expected = {"healthy->dead": 1, "healthy->lapsed": 0, "lapsed->dead": 0, "interest": 0}
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("shock", "path", "old", "new"),
    [
        ({"assumption": "extra", "scale": 2}, "bases/b.toml", "0.02", "0.04"),
        ({"assumption": "interest", "add": 0.01}, "studies/s.toml", "0.05", "0.06"),
        (
            {"assumption": "sick->healthy", "set": 3, "from_age": 40, "to_age": 50},
            "tables/rates.csv",
            "1.5",
            "3",
        ),
        (
            {"assumption": "parameters.extra", "add": 0.1, "from_age": 45.5},
            "bases/b.toml",
            "+ extra",
            "+ extra + 0.1 * (age > 45.5)",
        ),
        (
            {"assumption": "interest", "set": 0.01, "from_age": 40},
            "studies/s.toml",
            "0.05",
            '{ table = "c.csv", values = "forward" }',
        ),
    ],
)
def test_a_shock_equals_the_edit_that_it_stands_for(standard, shock, path, old, new):
    base = standard.write("c.csv", "term,rate\n10,0.05\n35,0.01\n").premium()
    standard.study("t", kind="sensitivity", entry_ages=[30, 35], shocks=[shock])
    frame = standard.calculate("shocked_premiums", "t").filter(entry_age=30)
    unshocked, shocked = frame.rows(named=True)
    edited = standard.edit(path, old, new).premium()
    for column in ("benefit_value", "premium_annuity", "net_premium"):
        assert unshocked[column] == pytest.approx(base[column], rel=1e-9)
        assert shocked[column] == pytest.approx(edited[column], rel=1e-9)
    assert shocked["change"] == pytest.approx(edited["net_premium"] / base["net_premium"] - 1)


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"assumption": "sick->dead", "add": -1}, r"shocks \(sick->dead add -1\).* negative"),
        ({"assumption": "extra", "set": -1, "from_age": 60}, "negative .* at age 60"),
        ({"assumption": "intrest", "scale": 2}, 'unknown assumption.*Did you mean "interest"'),
        ({"assumption": "sick->ded", "scale": 2}, 'Did you mean "sick->dead"'),
        ({"assumption": "interest", "add": 1}, "0.01 for one point"),
        ({"assumption": "extra", "scale": 2, "add": 1}, "one of scale, add and set"),
        ({"assumption": "extra", "scale": [2, 2]}, "listed twice"),
    ],
)
def test_a_bad_shock_is_refused_and_nothing_is_published(standard, shock, message):
    with pytest.raises(InputError, match=message):
        standard.study("t", kind="sensitivity", shocks=[shock]).publish()
    assert not (standard.root / "sojourn.duckdb").exists()
