import json
import math
import subprocess
import sys

import pytest

from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import make_plan
from support import WEEK
from support.experience import grouped, study

ROWS = [(30, 1000, 80), (50, 1000, 120)]
GRADUATED = {"healthy->sick": {"graduation": "g"}, "sick->healthy": 2}


def premium(inception, recovery=2):
    """For two states and level rates."""
    total, years, force = inception + recovery, 35, math.log(1.05)
    alive, fading = ((1 - math.exp(-rate * years)) / rate for rate in (force, force + total))
    sick = inception / total * (alive - fading)
    return 1000 * sick / (alive - sick)


@pytest.fixture
def office(folder):
    return grouped(folder, ROWS, "a", {"a": 0}).basis(GRADUATED).product().study()


@pytest.mark.slow
def test_new_experience_flows_through_to_a_premium_and_its_lineage(office):
    office.probabilities("sick", entry_state="dead")
    office.edit("bases/b.toml", '"sick"]', '"sick", "dead"]').publish()
    office.edit("tables/e.csv", "120", "220")
    assert office.plan().to_calculate == ["g", "s"]
    office.publish()
    premiums = office.column("SELECT net_premium FROM history.premiums ORDER BY version")
    assert premiums == pytest.approx([premium(0.1), premium(0.15)])
    cited = office.sql(
        "SELECT l.value::DOUBLE, l.file, "
        "l.location = 'graduated parameter, figure ' || g.figure_id "
        "FROM history.premiums JOIN history.lineage AS l USING (version, figure_id) "
        "JOIN history.graduations AS g USING (version) WHERE l.name = 'a' ORDER BY version"
    )
    assert cited == [(pytest.approx(rate), "studies/g.toml", True) for rate in (0.1, 0.15)]
    assert office.column("SELECT graduation FROM intensities ORDER BY from_state") == ["g", None]
    text = office.cli("explain", office.column("SELECT figure_id FROM premiums")[0]).stdout
    for part in ("Study g", "graduated parameter", "tables/e.csv", 'row 2, column "events"'):
        assert part in text
    assert office.cli("verify", "1").exit_code == 0
    moved = json.loads(office.cli("diff", "1", "2", "--format", "json").stdout)
    causes = next(each["causes"] for each in moved if each["after"] == premiums[1])
    assert causes["healthy->sick"] == pytest.approx(premium(0.15) - premium(0.1))
    for view in (
        "graduations",
        "graduation_fits",
        "graduation_residuals",
        "graduation_covariances",
    ):
        figure = office.column(f"SELECT figure_id FROM {view}")[0]
        assert 'column "events"' in office.cli("explain", figure).stdout


def test_a_grid_and_a_shock_act_on_the_fitted_rate_but_not_on_its_parameters(office):
    office.basis(GRADUATED | {"sick->healthy": "a"}, parameters={"a": 2})
    office.study(grid={"a": [3], "healthy->sick": [{"scale": 2}]})
    assert office.premium()["net_premium"] == pytest.approx(premium(0.2, 3))
    office.study(kind="sensitivity", shocks=[{"assumption": "healthy->sick", "add": -0.05}])
    shocked = office.calculate("shocked_premiums")["net_premium"].to_list()
    assert shocked == pytest.approx([premium(0.1), premium(0.05)])


@pytest.mark.slow
def test_a_graduation_can_rest_on_another(office):
    rows = [(age, 1000, 1000 * 0.1 * math.exp(-2 * 13 * WEEK)) for age in (30, 50)]
    keys = {"deferred_weeks": 13, "exposed_while": "healthy"}
    grouped(office, rows, "a", {"a": 0}, sickness={"basis": "spells", "state": "sick"}, **keys)
    office.write("tables/r.csv", "age,exposure,events\n40,50,100\n")
    study(office, "r", experience="tables/r.csv", formula="k", start={"k": 1})
    office.basis({"sick->healthy": {"graduation": "r"}}, "spells").publish()
    assert office.column("SELECT net_premium FROM premiums") == pytest.approx([premium(0.1)])
    query = "SELECT name FROM lineage JOIN premiums USING (figure_id) WHERE location LIKE 'grad%'"
    assert sorted(office.column(query)) == ["a", "k"]


@pytest.mark.parametrize(("end_age", "count"), [(55, 0), (65, 1)])
def test_use_far_beyond_the_experience_is_warned_of(office, end_age, count):
    make_plan(workspace := ingest(office.product(end_age=end_age).root))
    assert sum("experience, 30 to 50" in each for each in workspace.inputs.warnings) == count


def test_a_circle_is_named(office):
    keys = {"deferred_weeks": 13, "exposed_while": "healthy"}
    grouped(office, ROWS, "a", {"a": 0}, sickness={"basis": "b", "state": "sick"}, **keys)
    (problem,) = office.problems()
    assert "in a circle: g -> g" in problem
    assert "a basis of their own" in problem


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("gg", {}, 'Did you mean "g"?'),
        ("s", {}, "is not a graduation"),
        ("g", {"grid": {"formula": ["a", "exp(a)"]}}, "fits 2 formulas"),
        ("g", {"deferred_weeks": 13}, "would count the deferred period twice"),
    ],
)
def test_a_basis_cannot_name_an_unsuitable_study(office, name, keys, message):
    grouped(office, ROWS, "a", {"a": 0}, **keys)
    office.basis(GRADUATED | {"healthy->sick": {"graduation": name}})
    assert message in "\n".join(office.problems())


def test_planning_fits_nothing_and_waits_for_no_large_library(office):
    script = (
        "import sys, pathlib; from sojourn.tasks import ingest, plan;"
        "print(plan.make_plan(ingest.ingest(pathlib.Path(sys.argv[1]))).to_calculate,"
        "{'scipy.optimize', 'scipy.special', 'polars'} & set(sys.modules))"
    )
    found = subprocess.run([sys.executable, "-c", script, office.root], capture_output=True)
    assert found.stdout.decode().strip() == "['g', 's'] set()"
