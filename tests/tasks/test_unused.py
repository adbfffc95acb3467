"""Whatever a TOML file says either changes a figure or is named in a warning."""

import re

import pytest
from polars.testing import assert_frame_equal

from sojourn import InputError, InputWarning
from sojourn.tasks.trial import try_study
from support import planned
from support.experience import grouped

RATES = {
    "healthy->sick": "0.1 * loading",
    "sick->healthy": 2,
    "healthy->lapsed": 0.05,
    "healthy->dead": 0.01,
    "sick->dead": 0.03,
    "lapsed->dead": "after_lapse",
    "abroad->dead": "overseas",
}
PARAMETERS = {"loading": 1, "after_lapse": 0.01, "overseas": 0.02}
BARE = dict.fromkeys(["product", "interest", "entry_ages"])
SIMULATION = {"kind": "simulation", "policies": 10, "scenarios": 10, "seed": 1}
VALUATION = {"kind": "valuation", "entry_ages": None, "policies": "policies.csv"}
CONTINUANCE = BARE | {"kind": "continuance", "state": "sick", "onset_ages": [40], "years": 2}
CONTINUANCE |= {"recovery_state": "healthy", "death_state": "dead"}
CALIBRATION = BARE | {"kind": "calibration", "entry_state": "healthy", "entry_age": 30}
CALIBRATION["targets"] = [{"states": ["sick"], "ages": [40, 50], "basis": "b"}]
SELECT = BARE | {"kind": "select_rates", "entry_state": "healthy", "death_state": "dead"}
SELECT |= {"in_force_states": ["healthy", "sick"], "youngest_entry_age": 30, "ages": [40]}


@pytest.fixture
def office(folder):
    folder.write("policies.csv", "policy_id,age,state,premium\n1,40,healthy,50\n2,50,healthy,60\n")
    return folder.basis(RATES, parameters=PARAMETERS).product().study()


def tried(folder):
    warnings = []
    try_study(folder.root, "s", warnings.extend)
    return warnings


def settle(folder, path, warning):
    """Do as the warning says."""
    (name,) = re.findall(r'list ("[^"]+") in unused', warning)
    return folder.write(path, f"unused = [{name}]\n{folder.read(path)}")


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"parameters": PARAMETERS | {"smoker": 1}}, "parameters.smoker"),
        ({"definitions": {"spare": "2 * age"}}, "definitions.spare"),
        (
            {"claims": {"state": "sick", "deferred_weeks": 13, "table_durations_from": "claim"}},
            "claims.table_durations_from",
        ),
        (
            {"claims": {"state": "sick", "deferred_weeks": 13, "table_ages_at": "claim"}},
            "claims.table_ages_at",
        ),
    ],
)
def test_a_name_in_a_basis_that_nothing_uses(office, keys, place):
    office.basis(RATES, **{"parameters": PARAMETERS} | keys).product(deferred_weeks=13)
    (warning,) = planned(office)
    assert re.match(rf"bases/b.toml, line \d+, {place}: this changes nothing", warning)
    assert not planned(settle(office, "bases/b.toml", warning))


def test_a_name_is_in_use_if_any_study_or_derived_basis_has_it_in_a_formula(office):
    definitions = {"heavier": "1 + extra"}
    office.basis(RATES, parameters=PARAMETERS | {"extra": 0.5}, definitions=definitions)
    assert len(tried(office)) == 2
    office.study("other", grid={"sick->dead": [{"scale": "heavier"}]})
    assert not planned(office)
    assert not tried(office)
    office.study("other").write(
        "bases/d.toml", 'based_on = "b"\nchanges = {"sick->dead" = "extra"}'
    )
    assert ["definitions.heavier" in each for each in planned(office)] == [True]


@pytest.mark.slow
def test_a_name_that_is_meant_to_be_unused_recalculates_nothing_and_is_in_no_lineage(office):
    office.basis(RATES, parameters=PARAMETERS | {"smoker": 1}).publish()
    assert "smoker" not in office.column("SELECT name FROM lineage")
    assert settle(office, "bases/b.toml", *planned(office)).plan().to_calculate == []


def test_a_derived_basis_that_changes_a_parameter_and_replaces_its_formula(office):
    office.write("bases/d.toml", 'based_on = "b"\n[changes]\nloading = 2\n')
    assert not planned(office)
    office.write("bases/d.toml", office.read("bases/d.toml") + '"healthy->sick" = 0.3\n')
    (warning,) = planned(office)
    assert warning.startswith("bases/d.toml, line 3, changes.loading")
    assert not planned(settle(office, "bases/d.toml", warning))


def shock(assumption, **ages):
    return {"kind": "sensitivity", "shocks": [{"assumption": assumption, "scale": 2, **ages}]}


IDLE = {
    "grid.overseas": {"grid": {"overseas": [0.1, 0.2]}},
    "grid.parameters.after_lapse": {"grid": {"parameters.after_lapse": [0.1, 0.2]}},
    "grid.loading": {"grid": {"loading": [1, 2], "healthy->sick": [0.2]}},
    "grid.abroad->dead": {"grid": {"abroad->dead": [0.1, {"scale": 2}]}},
    "grid.sick->dead[2]": {"grid": {"sick->dead": [0.1, {"scale": 2, "from_age": 65}]}},
    "cases[1].sick->dead": {"cases": [{"sick->dead": {"add": 1, "to_age": 30}}]},
    "interest": {"grid": {"interest": [0.03, 0.04]}},
    "entry_ages": {"cases": [{"entry_ages": [40]}, {"entry_ages": [50]}]},
    "grid.benefit": {"kind": "sickness_tables", "interest": None, "grid": {"benefit": [1, 2]}},
    "grid.expenses.renewal": {"kind": "annuities", "grid": {"expenses.renewal": [1, 2]}},
    "grid.healthy->dead": CONTINUANCE | {"grid": {"healthy->dead": [0.1]}},
    "shocks[1]": shock("overseas"),
    "shocks[1] ": shock("sick->dead", from_age=70),
    "shocks[1]  ": shock("interest", to_age=25),
    "band_elasticities": {"kind": "sensitivity", "elasticities": False, "band_elasticities": False},
    "band_years": {"kind": "sensitivity", "elasticities": False, "band_years": 2},
    "wilkie": SIMULATION | {"economy": "fixed", "wilkie": {"QSD": 0.03}},
    "grid.interest": SIMULATION | {"economy": "wilkie", "interest": None, "grid": {"interest": 0}},
    "earned_interest": VALUATION | {"earned_interest": 0.02},
    "grid.sick->dead[1]": VALUATION | {"grid": {"sick->dead": [{"scale": 2, "to_age": 40}]}},
    "fit[1]": CALIBRATION | {"fit": [{"parameter": "overseas"}]},
    "fit[1].bands": CALIBRATION | {"fit": [{"intensity": "sick->dead", "bands": [30, 50, 60]}]},
    "entry_parameters.decay": SELECT | {"entry_density": "age", "entry_parameters": {"decay": 1}},
}


@pytest.mark.parametrize(("place", "keys"), IDLE.items(), ids=IDLE)
def test_plan_names_what_a_study_says_to_no_effect(office, place, keys):
    (warning,) = planned(office.study(**keys))
    assert re.match(rf"studies/s.toml, line \d+, {re.escape(place.strip())}: this chan", warning)
    assert not planned(settle(office, "studies/s.toml", warning))


@pytest.mark.parametrize(
    "keys",
    [
        {"grid": {"loading": [1, 2], "healthy->sick": [0.2, {"scale": 1}]}},
        {"grid": {"sick->dead": [{"scale": 1}, {"scale": 2, "from_age": 64}]}},
        {"grid": {"sick->dead": [{"scale": 2, "from_age": 65}], "end_age": [60, 70]}},
        {"cases": [{"interest": 0.03}, {"loading": 2}]},
        {"kind": "sickness_tables", "interest": None, "grid": {"after_lapse": [0.1, 0.2]}},
        SIMULATION | {"wilkie": {"QSD": 0.03}, "grid": {"economy": ["fixed", "wilkie"]}},
        SIMULATION | {"economy": "wilkie"},
        CALIBRATION | {"fit": [{"parameter": "loading"}], "grid": {"overseas": 0.1}},
        shock("loading", from_age=60),
    ],
)
def test_what_bears_on_any_one_case_is_in_use(office, keys):
    assert not planned(office.study(**keys))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sickness_tables", "annuities", "premium_methods"])
def test_the_product_keys_that_a_kind_is_said_to_ignore_do_change_nothing(office, kind):
    keys = {"kind": kind, "interest": None if kind == "sickness_tables" else 0.05}
    changes = {"expenses.initial": 9, "expenses.renewal": 9, "expenses.claim_inception": 9}
    changes |= {"expenses.claim_renewal": 9, "expenses.inflation": 0.1}
    if kind == "sickness_tables":
        changes |= {"benefit": 5, "benefit_years": 1, "payments": 1, "escalation": 0.1}
        changes |= {"lump_sums": [{"from": "healthy", "to": "dead", "amount": 5}]}
    before = office.product(deferred_weeks=4).study(**keys).calculate()
    assert len(planned(office.study(**keys, cases=[changes]))) == len(changes)
    after = office.study(**keys, cases=[changes], unused=list(changes)).calculate()
    for view, table in before.items():
        figures = table.drop("figure_id", "variant")
        assert_frame_equal(after[view][figures.columns], figures, rel_tol=1e-4, abs_tol=1e-4)


def test_a_grids_parameter_reaches_a_run_in(office):
    keys = {"basis": "b", "transitions": ["healthy->sick"], "deferred_weeks": 13}
    keys |= {
        "exposed_while": "healthy",
        "run_in": {"sick->healthy": "where(duration < 0.3, slower, 1)"},
    }
    office.write("e.csv", "age,exposure,events\n40,1000,60\n")

    def ratios(slower, grid):
        office.basis(RATES, parameters=PARAMETERS | {"slower": slower})
        office.study(**BARE | keys, kind="actual_expected", experience="e.csv", grid=grid)
        assert not tried(office)
        return office.calculate("actual_expected")["ratio"].to_list()

    assert ratios(1, {"slower": [0.5]}) == ratios(0.5, {}) != ratios(1, {})


def test_a_graduations_spare_parameter(folder):
    grouped(
        folder,
        [(40, 100, 8)],
        "a * d",
        {"a": 1},
        parameters={"k": 1, "spare": 2},
        definitions={"d": "k"},
    )
    (warning,) = planned(folder)
    assert "parameters.spare: this changes nothing" in warning


@pytest.mark.parametrize(
    ("shocks", "fault"),
    [
        ('{assumption = "lapsed->dead", scale = 2}', "no payment depends on the move"),
        ('{assumption = "sick->dead", scale = 2, from_month = 300}', "all cover has ended"),
        ('{assumption = "expenses", scale = 2}', "no future expenses"),
        ('{assumption = "sick->dead", scale = 2, from_month = 299}', None),
        ('{assumption = ["lapsed->dead", "healthy->dead"], scale = 2}', None),
    ],
)
def test_a_stress_that_touches_nothing(office, shocks, fault):
    office.write("stresses/x.toml", f"shocks = [{shocks}]").study(**VALUATION, stresses=["x"])
    warnings = planned(office)
    assert [fault in each for each in warnings] == ([True] if fault else [])
    for warning in warnings:
        assert not planned(settle(office, "studies/s.toml", warning))


@pytest.mark.parametrize(
    "grid",
    [
        {"expenses.inflation": [0.02, 0.04], "loading": [1, 2]},
        {"benefit_years": [40, 50]},
        {"entry_duration": [0, 1]},
    ],
    ids=str,
)
def test_a_result_shows_what_the_files_cannot(office, grid):
    office.study(kind="annuities" if "benefit_years" in grid else "premium", grid=grid)
    if "entry_duration" in grid:
        office.probabilities(grid=grid)
    assert not planned(office)
    (warning,) = tried(office)
    assert f'"{next(iter(grid))}": this changes nothing' in warning
    assert not tried(settle(office, "studies/s.toml", warning))


@pytest.mark.slow
def test_a_product_key_that_the_policy_file_overrides_is_never_read(office):
    office.write("policies.csv", "policy_id,age,state,premium,benefit\n1,40,healthy,50,900\n")
    office.study(**VALUATION, grid={"benefit": [2000], "loading": [2]})
    assert ['"benefit": this changes nothing' in each for each in tried(office)] == [True]


def test_what_the_files_show_is_not_said_twice(office):
    assert len(tried(office.study(grid={"overseas": [0.1, 0.2]}))) == 1


@pytest.mark.slow
def test_a_results_warning_lasts_as_long_as_the_result_is_used(office):
    idle = {"grid": {"expenses.inflation": [0.02, 0.04]}}
    office.study(**idle).publish()
    (warning,) = planned(office)
    office.study("other").publish()
    assert planned(office) == [warning]
    assert office.cli("run", "--strict").exit_code == 2
    settle(office, "studies/s.toml", warning).publish()
    assert office.cli("plan", "--strict").exit_code == 0
    assert planned(office.study(**idle)) == [warning]


@pytest.mark.parametrize(
    ("path", "content", "is_stray"),
    [
        ("studies/t.toml.txt", "", True),
        ("studies/t.tom", 'kind = "premium"', True),
        ("bases/c", 'based_on = "b"', True),
        ("products/q.yaml", "benefit: 1", True),
        ("studies/2026/t.toml", "", True),
        ("studies/_2026/t.toml", "", False),
        ("studies/README.md", "# Our studies\n\nSee the manual.", False),
        ("studies/s.toml.bak", 'kind = "premium"', False),
        ("bases/tables/q.csv", "age,q\n30,0.1", False),
    ],
)
def test_a_file_that_seems_meant_to_be_read(office, path, content, is_stray):
    named = "/".join(path.split("/")[:2])
    warnings = planned(office.write(path, content))
    assert [each.startswith(f"{named}: ") for each in warnings] == [True] * is_stray
    if is_stray:
        (office.root / named).rename(office.root / named.replace("/", "/_"))
        assert not planned(office)


def test_such_a_file_is_seen_to_come_and_go_when_nothing_else_has_changed(office):
    office.write("studies/t.txt", 'kind = "premium"').publish()
    (office.root / "studies/t.txt").rename(office.root / "studies/u.txt")
    assert re.findall(r"studies/\w.txt", office.cli("plan").stderr) == ["studies/u.txt"]
    assert office.cli("plan", "--strict").exit_code == 2
    (office.root / "studies/u.txt").unlink()
    assert office.cli("plan", "--strict").exit_code == 0


def end_ages(folder):
    return folder.calculate("premiums")["end_age"].to_list()


@pytest.mark.filterwarnings("error")
def test_a_term_in_the_grid_overrides_the_end_age_only_with_a_warning(office):
    office.study(entry_ages=[35, 62], grid={"term": [5]})
    with pytest.warns(InputWarning, match=r"grid.term: this overrides end_age = 65 \(products/p"):
        assert end_ages(office) == [40, 67]
    for rule, expected in (("term", [40, 67]), ("first", [40, 65])):
        office.study(entry_ages=[35, 62], grid={"term": [5], "cover_ends": rule})
        assert end_ages(office) == expected
    office.product(cover_ends="first").study(entry_ages=[35, 62], grid={"term": [5]})
    assert end_ages(office) == [40, 65]
    office.product(end_age=None, term=5).study(grid={"end_age": [60]})
    assert "this overrides term = 5" in planned(office)[0]


@pytest.mark.parametrize("keys", [{}, {"kind": "annuities"}])
def test_cover_that_ends_first_is_priced_as_each_end_alone(office, keys):
    def figures(ages, **product):
        views = office.product(**product).study(entry_ages=ages, **keys).calculate()
        return next(iter(views.values())).drop("figure_id").rows()

    both = figures([35, 62], term=5, cover_ends="first")
    assert both == figures([35], term=5, end_age=None) + figures([62])


@pytest.mark.slow
def test_so_it_is_valued(office):
    rows = "1,40,38,healthy,50,{}\n2,63,62,healthy,60,{}\n"
    header = "policy_id,age,entry_age,state,premium,end_age\n"
    office.study(**VALUATION).write("policies.csv", header + rows.format(43, 65))
    expected = office.calculate("valuations")["reserve"].to_list()
    office.product(term=5, cover_ends="first").write("policies.csv", header + rows.format("", ""))
    assert office.calculate("valuations")["reserve"].to_list() == expected


def test_cover_ends_must_name_an_end_that_is_given(office):
    with pytest.raises(InputError, match="cover_ends names term, which is missing"):
        office.product(cover_ends="term").calculate()
