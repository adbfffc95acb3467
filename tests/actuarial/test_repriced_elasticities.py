"""Elasticities to parameters and named tables, against closed forms and an independent solver."""

from datetime import date
from math import exp, log

import pytest

from oracles.products import Policy
from sojourn import InputError
from sojourn.actuarial import repricing
from support import WEEK, planned
from support.products import COMMISSION, EXPENSES, INTEREST, MONTH, product_keys

DELTA = log(1.05)
DEATH = [{"from": "healthy", "to": "dead", "amount": 1000}]
ALONE = {"kind": "sensitivity", "elasticities": False}
STEP = 1e-4


def assurance(folder, force, product=None, **basis):
    """Ten years of cover, for which the premium at a constant force is 1000 times that force."""
    folder.basis({"healthy->dead": force}, **basis)
    keys = {"benefit": 0, "benefit_states": [], "lump_sums": DEATH, "end_age": None, "term": 10}
    return folder.product(**keys | (product or {}))


def rows(folder, view="parameter_sensitivities", **keys):
    asked = {view.replace("sensitivities", "elasticities"): True}
    frame = folder.study(**ALONE | asked | keys).calculate(view)
    return {row["assumption"]: row for row in frame.rows(named=True)}


def elasticities(folder, view="parameter_sensitivities", **keys):
    return {name: row["elasticity"] for name, row in rows(folder, view, **keys).items()}


def slope(premium, values, name, down=-STEP, up=STEP):
    below, above = (premium(**values | {name: values[name] * exp(s)}) for s in (down, up))
    return log(above / below) / (up - down)


def stepped_premium(*pieces):
    """For a force that is level between times: each piece is its end and its force."""
    start, alive, claims, annuity = 0.0, 1.0, 0.0, 0.0
    for end, force in pieces:
        left = alive * exp(-(force + DELTA) * (end - start))
        years = (alive - left) / (force + DELTA)
        start, alive, claims, annuity = end, left, claims + force * years, annuity + years
    return claims / annuity


def test_parameters_that_enter_in_any_way(folder):
    values = {"a": 0.002, "b": -5.0, "c": 0.1, "none": 0, "spare": 3}
    assurance(folder, "a + exp(b) + c^2 + none", parameters=values, unused=["spare"])
    force = 0.002 + exp(-5) + 0.01
    expected = {"a": 0.002 / force, "b": -5 * exp(-5) / force, "c": 0.02 / force, "none": 0}
    assert elasticities(folder, tolerance=1e-7) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("years", [2, 2.3])
@pytest.mark.parametrize(("clock", "start"), [("time", 0), ("duration", 0), ("age", 30)])
def test_a_parameter_that_moves_a_jump(folder, clock, start, years):
    assurance(folder, f"where({clock} < k, 0.01, 0.05)", parameters={"k": start + years})
    expected = slope(
        lambda k: stepped_premium((k - start, 0.01), (10, 0.05)), {"k": start + years}, "k"
    )
    row = rows(folder)["k"]
    assert abs(row["elasticity"] - expected) < row["error_estimate"] + 1e-6 < 1e-4
    assert (row["kink"], row["value"]) == (0, start + years)


def test_a_year_as_a_parameter(folder):
    assurance(folder, "where(year < k, 0.01, 0.05)", parameters={"k": 2030})
    premium = lambda k: stepped_premium((k - 2027, 0.01), (10, 0.05))  # noqa: E731
    expected = slope(premium, {"k": 2030}, "k", -1e-8, 1e-8)
    assert elasticities(folder, start_date=date(2027, 1, 1)) == pytest.approx(
        {"k": expected}, abs=1e-4
    )


def test_where_a_rise_and_a_fall_differ_both_are_given(folder):
    assurance(folder, "where(time < k, 0.5, 1) * where(time < 2, 0.02, 0.06)", parameters={"k": 2})

    def premium(k):
        between = (2, 0.02) if k < 2 else (k, 0.03)
        return stepped_premium((min(k, 2), 0.01), between, (10, 0.06))

    row = rows(folder)["k"]
    rise, fall = slope(premium, {"k": 2}, "k", 0, 1e-7), slope(premium, {"k": 2}, "k", -1e-7, 0)
    found = row["elasticity"] + row["kink"], row["elasticity"] - row["kink"]
    assert found == pytest.approx((rise, fall), abs=1e-5)


@pytest.mark.parametrize("test", ["policy_year <= k", "k == 2"])
def test_a_premium_that_jumps_has_no_elasticity(folder, test):
    assurance(folder, f"where({test}, 0.01, 0.05)", parameters={"k": 2})
    assert elasticities(folder) == {"k": None}


@pytest.mark.parametrize("ages", [[30], [30, 31, 32]])
def test_a_parameter_that_can_only_fall(folder, ages):
    assurance(folder, 0.01)
    folder.basis({"healthy->dead": "0.01 * s", "healthy->lapsed": "1 - s"}, parameters={"s": 1})
    row = rows(folder, entry_ages=ages)["s"]
    assert (row["elasticity"], row["kink"]) == (pytest.approx(1, abs=1e-5), None)


def test_a_tolerance_that_cannot_be_met_is_refused(folder):
    assurance(folder, "m", parameters={"m": 0.01})
    with pytest.raises(InputError, match=r'parameter "m": .* 1e-10.* Set a larger tolerance'):
        rows(folder, tolerance=1e-10)


def written(folder, rates, values, tables, **keys):
    """Each name in `tables` is a table of one value, and the others are parameters."""
    for name in tables:
        folder.write(f"{name}.csv", f"age,rate\n0-99,{values[name]}\n")
    entries = {name: {"table": f"{name}.csv"} for name in tables}
    parameters = {name: value for name, value in values.items() if name not in tables}
    formulas = {move: rate.format(**{n: n for n in values}) for move, rate in rates.items()}
    return folder.basis(formulas, parameters=parameters, tables=entries, **keys)


def assert_match(folder, premiums, values):
    found = rows(folder, interest=INTEREST, entry_ages=[40])
    found |= rows(folder, "table_sensitivities", interest=INTEREST, entry_ages=[40])
    for name in values:
        below, above = (premiums(values | {name: values[name] * exp(s)}) for s in (-2e-3, 2e-3))
        expected = [log(high / low) / 4e-3 for low, high in zip(below, above, strict=True)]
        row = found[name]
        assert [row["elasticity"], row["gross_elasticity"]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recovery", "keys"),
    [
        ("1.5 / {heavy}", {"payments": 4, "expenses": EXPENSES, "commission": COMMISSION}),
        ("where(duration < {k}, 2.5, 0.6) / {heavy}", {}),
        ("(0.4 + 2 * exp(-duration / {k})) / {heavy}", {"link_weeks": 6 * MONTH}),
    ],
)
def test_they_match_the_differences_of_an_independent_solver(folder, recovery, keys):
    values, keys = {"heavy": 1.3, "k": 0.625}, product_keys({}, **keys)
    rates = {
        "healthy->sick": "0.3 * {heavy}^2 * where(time < {k}, 0.5, 1)",
        "sick->healthy": recovery,
        "healthy->lapsed": "0.12",
        "sick->dead": "0.08",
    }

    def premiums(given):
        own = {move: rate.format(**given) for move, rate in rates.items()}
        jumps = (given["k"],)
        by_duration = jumps if "duration <" in recovery else ()
        policy = Policy(keys, own, 40, INTEREST, rate_times=jumps, rate_thresholds=by_duration)
        return policy.net_premium, policy.gross_premium

    written(folder, rates, values, ["heavy"], inception="sickness")
    assert_match(folder.product(**{"end_age": None} | keys), premiums, values)


@pytest.mark.slow
def test_claims_whose_recoveries_are_a_total_less_deaths(folder):
    values, keys = {"ends": 1.2, "deaths": 0.3, "k": 2.0}, product_keys({})
    given = {
        "healthy->sick": "0.1 * {k}",
        "sick->healthy": "{ends}",
        "sick->dead": "{deaths} * {k}",
    }

    def premiums(v):
        deaths, after = v["deaths"] * v["k"], " * (duration > 0.25)"
        rates = {"healthy->sick": 0.1 * v["k"], "sick->dead": f"{deaths}{after}"}
        rates["sick->healthy"] = f"{v['ends'] - deaths}{after}"
        policy = Policy(keys, rates, 40, INTEREST)
        return policy.net_premium, policy.gross_premium

    claims = {"state": "sick", "deferred_weeks": 0.25 / WEEK, "total": "sick->healthy"}
    written(folder, given, values, ["ends", "deaths"], claims=claims)
    assert_match(folder.product(**{"end_age": None} | keys), premiums, values)


SELECT = {
    "healthy->sick": "0.3 * {heavy} * where(time < 1, 0.6, 1)",
    "sick->healthy": "(0.4 + 2 * exp(-duration / {k})) / {heavy}",
    "healthy->lapsed": "where(time < 2, 0.15, 0.08)",
    "sick->dead": "0.08",
}
SELECT_VALUES = {"heavy": 1.3, "k": 0.625}
SELECT_STUDY = {"interest": INTEREST, "entry_ages": [38, 39, 40]}


@pytest.fixture
def monthly(folder, monkeypatch):
    """Entry ages that share no calendar. The engine that takes one at a time is put out of use."""
    monkeypatch.setattr(repricing, "levels_on_one_calendar", None)
    keys = product_keys({}, payments=12, expenses=EXPENSES)
    written(folder, SELECT, SELECT_VALUES, ["heavy"], inception="sickness")
    return folder.product(**{"end_age": None} | keys), keys


@pytest.mark.slow
def test_entry_ages_with_their_own_calendars_are_repriced_together(monthly):
    folder, keys = monthly

    def premium(**given):
        own = {move: rate.format(**given) for move, rate in SELECT.items()}
        return Policy(keys, own, 40, INTEREST, rate_times=(1, 2)).gross_premium

    found = rows(folder, **SELECT_STUDY) | rows(folder, "table_sensitivities", **SELECT_STUDY)
    for name, row in found.items():
        expected = slope(premium, SELECT_VALUES, name, -2e-3, 2e-3)
        assert row["entry_age"] == 40
        assert row["gross_elasticity"] == pytest.approx(expected, abs=1e-4)
    assert found.keys() == SELECT_VALUES.keys()


@pytest.mark.slow
def test_a_jump_just_after_an_anniversary_costs_no_accuracy(folder):
    """It cuts short the first piece of a stay, in which recovery is steep."""
    rates = {"healthy->sick": "where(time < k, 0.2, 0.3)"}
    rates["sick->healthy"] = "50 * exp(-5 * sqrt(duration))"
    folder.basis(rates, parameters={"k": 2}, inception="sickness")
    folder.product(payments=12, deferred_weeks=13, end_age=45)
    shocks = [{"assumption": "k", "add": 1e-4}]
    folder.study(**ALONE, **SELECT_STUDY, shocks=shocks, tolerance=0.01)
    premiums = folder.calculate("shocked_premiums")
    assert premiums["error_estimate"].max() < 3 * premiums["error_estimate"].min()
    assert (premiums.filter(assumption="k")["change"] < 0).all()  # the lower rate lasts longer


@pytest.mark.slow
def test_without_bands_the_elasticities_to_transitions_are_the_same(monthly):
    folder, _ = monthly
    folder.write("curve.csv", "term,spot rate\n1,0.02\n3,0.04\n30,0.05\n")
    keys = SELECT_STUDY | {"kind": "sensitivity", "interest": {"table": "curve.csv"}}
    keys |= {"gross_elasticities": True, "table_elasticities": False}
    by_band, whole = (
        folder.study(**keys, parameter_elasticities=False, band_elasticities=bands).calculate()
        for bands in (True, False)
    )
    assert whole["band_sensitivities"].is_empty()
    a, b = (each["sensitivities"].sort("entry_age", "assumption") for each in (by_band, whole))
    assert a["entry_age", "assumption"].equals(b["entry_age", "assumption"])
    for column in ("elasticity", "benefit_elasticity", "annuity_elasticity", "gross_elasticity"):
        assert b[column].to_list() == pytest.approx(a[column].to_list(), abs=1e-4)


@pytest.fixture
def office(folder):
    folder.write("m.csv", "age,rate\n20-34,0.01\n35-37,0.03\n38-64,0.04\n")
    folder.write("l.csv", "class,loading\n1,1.0\n3,1.5\n")
    tables = {"standard": {"table": "m.csv"}}
    tables["loading"] = {"table": "l.csv", "column": "loading", "by": ["class"]}
    keys = {"tables": tables, "factors": {"class": [1, 3]}, "parameters": {"extra": 0.005}}
    assurance(folder, "loading^2 * standard + extra", **keys)
    return folder.study(kind="sensitivity", factors={"class": 3})


def office_premium(standard=1.0, loading=1.5, extra=0.005, bands=(1, 1, 1)):
    pieces = zip((5, 8, 10), (0.01, 0.03, 0.04), bands, strict=True)
    return 1000 * stepped_premium(
        *((end, k * (loading**2 * standard * rate + extra)) for end, rate, k in pieces)
    )


def test_a_basis_with_named_tables_has_them_all_by_default(office):
    views, values = office.calculate(), {"standard": 1.0, "loading": 1.5, "extra": 0.005}
    found = views["table_sensitivities"]["assumption", "elasticity"].rows()
    found += views["parameter_sensitivities"]["assumption", "elasticity"].rows()
    expected = {name: slope(office_premium, values, name) for name in values}
    assert dict(found) == pytest.approx(expected, abs=1e-6)
    assert views["sensitivities"]["assumption"].to_list() == ["healthy->dead", "interest"]


def test_any_other_basis_has_them_only_if_it_asks(standard):
    assert standard.study(kind="sensitivity").calculate("parameter_sensitivities").is_empty()


@pytest.mark.parametrize("clock", ["time", "age - 30", "year - 2027"])
def test_by_default_a_parameter_that_places_a_jump_is_left_out(office, clock):
    force = f"standard + extra * ({clock} < k) + 0 * year"
    tables = {"standard": {"table": "m.csv"}}
    assurance(office, force, tables=tables, parameters={"extra": 0.005, "k": 2.5})
    keys = {"kind": "sensitivity", "start_date": 2027}
    for asked, expected in ((None, ["extra"]), (True, ["extra", "k"])):
        views = office.study(**keys, parameter_elasticities=asked).calculate()
        assert views["parameter_sensitivities"]["assumption"].to_list() == expected


def test_some_can_be_had_alone(office):
    office.study(
        **ALONE, table_elasticities="loading", gross_elasticities=False, factors={"class": 1}
    )
    views = office.calculate()
    assert [name for name, table in views.items() if len(table)] == ["table_sensitivities"]
    assert views["table_sensitivities"]["assumption", "gross_elasticity"].rows() == [
        ("loading", None)
    ]
    assert planned(office) == []


def test_the_bands_of_a_formula_are_the_rows_of_its_table(office):
    views = office.calculate()
    bands = views["band_sensitivities"]
    assert bands["age_from", "age_to"].rows() == [(20, 35), (35, 38), (38, 65)]
    values = {"a": 1, "b": 1, "c": 1}
    expected = [slope(lambda a, b, c: office_premium(bands=(a, b, c)), values, n) for n in values]
    assert bands["elasticity"].to_list() == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_bands_of_a_formula_are_the_cells_of_its_table_by_duration(folder):
    folder.write("t.csv", "age,0,0.25,2\n55-59,8.1,2.2,0.3\n60-64,6.4,1.5,0.6\n")
    folder.write("l.csv", "age,rate\n50-57,1.1\n58-70,0.9\n")
    tables = {"loading": {"table": "l.csv"}, "recovery": {"table": "t.csv"}}
    tables["recovery"] |= {"clock": "duration", "age_at": "start"}
    folder.basis({"healthy->sick": 0.3, "sick->healthy": "loading * recovery"}, tables=tables)
    views = folder.product(deferred_weeks=4).study(kind="sensitivity", entry_ages=[57]).calculate()
    cells = views["band_sensitivities"].filter(assumption="sick->healthy")
    expected = [(age, duration) for age in (55, 60) for duration in (0, 0.25, 2)]
    assert cells["age_from", "duration_from"].rows() == expected
    whole = views["table_sensitivities"]["elasticity"].to_list()
    assert whole == pytest.approx([cells["elasticity"].sum()] * 2, abs=1e-4)


@pytest.mark.parametrize(
    ("shock", "expected"),
    [
        ({"assumption": "loading", "scale": 1.2}, {"loading": 1.8}),
        ({"assumption": "tables.loading", "set": 1.1}, {"loading": 1.1}),
        ({"assumption": "standard", "scale": 2, "from_age": 38}, {"bands": (1, 1, 0.185 / 0.095)}),
    ],
)
def test_a_shock_can_name_a_table(office, shock, expected):
    office.study(**ALONE, shocks=[shock], factors={"class": 3})
    premiums = office.calculate("shocked_premiums")["net_premium"].to_list()
    assert premiums == pytest.approx([office_premium(), office_premium(**expected)], rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table_elasticities": ["loadng"]}, 'table_elasticities.*Did you mean "loading"'),
        ({"parameter_elasticities": "extr"}, 'parameter_elasticities.*Did you mean "extra"'),
        ({"shocks": [{"assumption": "standrd", "scale": 2}]}, 'Did you mean "standard"'),
        ({"shocks": [{"assumption": "standard", "add": -1}]}, "negative"),
    ],
)
def test_a_wrong_name_is_refused_in_the_plan(office, keys, message):
    with pytest.raises(InputError, match=message):
        office.study(kind="sensitivity", factors={"class": 3}, **keys).plan()


def test_asking_for_what_no_rate_uses_is_warned_of(folder):
    assurance(folder, "m", parameters={"m": 0.01, "spare": 1}, unused=["spare"])
    keys = {"parameter_elasticities": ["m", "spare"], "table_elasticities": True}
    tables, parameter = sorted(planned(folder.study(**ALONE, **keys)), key=lambda w: "spare" in w)
    assert 'no rate that this study takes uses "spare"' in parameter
    assert "any of the basis's tables" in tables
    assert planned(folder.study(**ALONE, **keys, unused=["spare", "table_elasticities"])) == []


@pytest.mark.slow
def test_they_have_a_working_a_lineage_and_a_place_in_the_report(office):
    office.publish(thorough=True)
    (figure,) = office.column(
        "SELECT figure_id FROM table_sensitivities WHERE assumption = 'loading'"
    )
    assert "Here x multiplies the table loading" in office.cli("explain", figure).stdout
    cells = f"SELECT value FROM lineage WHERE figure_id = '{figure}' AND file = 'l.csv'"
    assert office.column(cells) == ["1.5"]
    page = office.root / "report.html"
    assert office.cli("report", "--output", str(page)).exit_code == 0
    for subject in ("each intensity at all ages", "each named table", "each parameter"):
        assert f"The elasticities of the premiums to {subject}" in page.read_text()
