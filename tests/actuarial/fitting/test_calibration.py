import math

import pytest

from sojourn import InputError

OWN = {"kind": "calibration", "entry_state": "healthy", "entry_age": 30}
OWN |= dict.fromkeys(["product", "interest", "entry_ages"])
DEAD = {"states": ["dead"], "ages": [40, 50, 65], "basis": "true"}
INCEPTION = [{"intensity": "healthy->sick"}]


def calibration(folder, name="s", **keys):
    return folder.study(name, **OWN | {"fit": INCEPTION, "targets": [DEAD]} | keys)


@pytest.fixture
def pair(standard):
    """The basis "true" differs from "b" only in inception: 0.3, 0.05 and 0.4."""
    standard.write("true.csv", "age,inception\n30-39,0.3\n40-49,0.05\n50-64,0.4\n")
    basis = standard.read("bases/b.toml").replace("tables/rates.csv", "true.csv", 1)
    return standard.write("bases/true.toml", basis)


@pytest.mark.parametrize(
    "target", [DEAD, DEAD | {"measure": "mortality"}, DEAD | {"states": ["sick"]}]
)
def test_known_bands_are_recovered_from_another_basis(pair, target):
    views = calibration(pair, targets=[target]).calculate()
    assert views["calibrations"]["start"].to_list() == [0.1, 0.15, 0.25]
    assert views["calibrations"]["estimate"].to_list() == pytest.approx([0.3, 0.05, 0.4], rel=1e-6)
    assert views["calibration_residuals"]["met"].all()


def test_parameters_are_fitted_to_a_mortality_table(folder):
    def survivors(age):
        return math.exp(-0.0002 * (1.08**age - 1.08**30) / math.log(1.08))

    folder.write("l.csv", "age,l\n" + "".join(f"{x},{survivors(x)}\n" for x in range(30, 71)))
    folder.basis({"healthy->dead": "a * c^age"}, parameters={"a": 0.0001, "c": 1.1})
    table = {"table": "l.csv", "values": "survivors"}
    target = {"states": ["dead"], "measure": "mortality", "ages": [40, 55, 70], "table": table}
    fit = [{"parameter": "a", "lower": 0}, {"parameter": "c"}]
    views = calibration(folder, fit=fit, targets=[target]).calculate()
    assert views["calibrations"]["estimate"].to_list() == pytest.approx([0.0002, 1.08], rel=1e-6)
    force = math.log(survivors(40) / survivors(55)) / 15
    assert views["calibration_residuals"]["target"][1] == pytest.approx(force, rel=1e-9)


def test_a_semi_markov_intensity_is_scaled_to_meet_a_table_of_proportions(folder):
    """Lives leave at k / (2√z), so the share still there after z years is exp(-k√z)."""
    folder.write("t.csv", f"age,share\n34,{math.exp(-0.6 * 2)}\n39,{math.exp(-0.6 * 2 - 1.5)}\n")
    folder.basis({"healthy->dead": "0.5 / sqrt(duration)"})
    fit = [{"intensity": "healthy->dead", "bands": [30, 34, 39], "by": "scale"}]
    target = {"states": "healthy", "ages": [34, 39], "table": {"table": "t.csv"}}
    fitted = calibration(folder, fit=fit, targets=[target]).calculate("calibrations")
    assert fitted["estimate"].to_list() == pytest.approx([0.6, 1.5], rel=1e-5)


@pytest.mark.slow
def test_a_target_out_of_reach_is_reported_and_stops_other_studies(pair):
    calibration(pair, fit=[INCEPTION[0] | {"lower": 0.1, "upper": 0.2}]).study("t", basis="s")
    views = pair.calculate()
    assert views["calibrations"]["status"][0] == "at upper bound"
    assert not views["calibrations"]["targets_met"].any()
    first = views["calibration_residuals"].row(0, named=True)
    assert first["residual"] == pytest.approx(first["fitted"] / first["target"] - 1)
    assert (first["residual"] < -0.01, first["met"]) == (True, False)
    with pytest.raises(InputError, match=r"cannot all be met.*allow_unmet"):
        pair.publish()
    assert pair.edit("studies/s.toml", "kind", "allow_unmet = true\nkind").publish() == 1


@pytest.mark.slow
def test_a_band_with_no_effect_keeps_its_value_and_one_may_reach_zero(pair):
    pair.edit("true.csv", "0.05", "0")
    fit = [{"intensity": "healthy->sick", "bands": [30, 40, 50, 60]}]
    targets = [DEAD | {"ages": [35, 40, 50]}]
    fitted = calibration(pair, fit=fit, targets=targets).calculate("calibrations")
    assert fitted["status"][2] == "no effect"
    assert fitted["estimate"].to_list() == pytest.approx([0.3, 0, 0.25], abs=1e-4)


@pytest.mark.slow
def test_other_studies_use_the_fit_and_are_traced_through_it(pair):
    calibration(pair, "fit").study(basis="fit", entry_ages=[55], grid={"extra": [0.02, 0.5]})
    pair.study("direct", basis="true", entry_ages=[55], grid={"extra": [0.02, 0.5]}).publish()
    query = "SELECT net_premium FROM premiums WHERE study = "
    assert pair.column(query + "'s'") == pytest.approx(pair.column(query + "'direct'"), rel=1e-6)
    assert pair.premium()["net_premium"] == pair.column(query + "'s'")[0]
    figure = pair.column("SELECT figure_id FROM premiums WHERE study = 's'")[0]
    text = pair.cli("explain", figure).stdout
    for part in ("Study fit", "targets[1].ages", "Basis true", "age 30-39 = 0.3"):
        assert part in text
    query = f"SELECT value::DOUBLE FROM lineage WHERE figure_id = '{figure}' AND location LIKE "
    assert sorted(pair.column(query + "'fitted%'")) == pytest.approx([0.05, 0.3, 0.4], rel=1e-6)
    assert pair.edit("true.csv", "0.3", "0.2").plan().to_calculate == ["direct", "fit", "s"]
    assert "0.3 -> 0.2" in pair.plan().steps[-1].reasons[0]


def test_a_shock_acts_on_the_fitted_value_of_a_parameter(folder):
    for name, rate in (("b", 0.1), ("true", 0.03)):
        folder.basis({"healthy->sick": "k", "sick->dead": 0.2}, name, parameters={"k": rate})
    calibration(folder, "fit", fit=[{"parameter": "k"}]).product()
    calibration(folder, "refit", basis="fit", fit=[{"parameter": "k"}])
    assert folder.calculate("calibrations", "refit")["start"].item() == pytest.approx(0.03)
    folder.study(kind="sensitivity", basis="refit", shocks=[{"assumption": "k", "scale": 2}])
    doubled = folder.study("t", grid={"k": [0.06]}).premium("t")["net_premium"]
    assert folder.calculate("shocked_premiums")["net_premium"][1] == pytest.approx(doubled)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"basis": "s"}, "in a circle: s -> s"),
        ({"targets": [DEAD | {"basis": "other"}]}, "in a circle: other -> s -> other"),
        ({"fit": [{"parameter": "xtra"}]}, 'Did you mean "extra"'),
        ({"fit": [{"intensity": "sick->dead"}]}, "no table .* Add their edges"),
        ({"fit": INCEPTION * 2}, "fitted twice"),
        ({"fit": [INCEPTION[0] | {"lower": -1}]}, "a negative rate"),
        ({"targets": [DEAD | {"ages": [65]}]}, "3 unknowns cannot be settled by 1"),
        ({"targets": [DEAD | {"ages": [30, 40]}]}, "age 30 is not after entry"),
        ({"targets": [DEAD | {"states": ["ded"]}]}, 'Did you mean "dead"'),
        ({"grid": {"extra": [0.1, 0.2]}}, 'the study "s" fits 2 bases'),
    ],
)
def test_bad_calibrations_are_refused_and_nothing_is_published(pair, keys, message):
    calibration(pair, "other", basis="s")
    with pytest.raises(InputError, match=message):
        calibration(pair, **keys).publish()
    assert not (pair.root / "sojourn.duckdb").exists()


def test_lives_that_cannot_die_may_not_dilute_a_mortality_target(folder):
    for name in ("b", "true"):
        folder.basis({"healthy->dead": "m", "healthy->lapsed": 0.1}, name, parameters={"m": 0.1})
    calibration(folder, fit=[{"parameter": "m"}], targets=[DEAD | {"measure": "mortality"}])
    assert 'lives in "lapsed" never die' in folder.problems()[0]
