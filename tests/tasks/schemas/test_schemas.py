"""The JSON Schemas that editors use."""

import json
import tomllib

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from sojourn.cli.app import app
from sojourn.tasks.schemas.json_files import FOLDERS
from support import PROJECT

DATA = PROJECT / "data"
EXAMPLES = [(kind, path) for kind, at in FOLDERS.items() for path in DATA.rglob(f"{at}/*.toml")]


def schema(kind):
    return json.loads((PROJECT / f"schemas/{kind}.json").read_text())


def faults(kind, text):
    return [each.message for each in Draft7Validator(schema(kind)).iter_errors(tomllib.loads(text))]


def parts(value):
    """Every object within a schema, but for its conditions."""
    if isinstance(value, dict):
        yield value
        value = [each for key, each in value.items() if key != "if"]
    for each in value if isinstance(value, list) else []:
        yield from parts(each)


@pytest.mark.parametrize("kind", FOLDERS)
def test_the_committed_schemas_are_up_to_date(kind):
    printed = CliRunner().invoke(app, ["schema", kind]).stdout
    is_current = json.loads(printed) == schema(kind)
    assert is_current, "Run `make schemas`."
    Draft7Validator.check_schema(schema(kind))


@pytest.mark.parametrize("kind", FOLDERS)
def test_every_key_has_a_description_and_a_shape(kind):
    keys = [each for part in parts(schema(kind)) for each in part.get("properties", {}).items()]
    assert keys
    assert not {key for key, each in keys if not each.get("description")}
    assert not {key for key, each in keys if any("$comment" in part for part in parts(each))}


@pytest.mark.parametrize(
    ("kind", "path"), EXAMPLES, ids=[str(p.relative_to(DATA)) for _, p in EXAMPLES]
)
def test_each_example_file_is_valid_until_a_key_is_added(kind, path):
    assert faults(kind, path.read_text()) == []
    assert any("'sorce'" in each for each in faults(kind, "sorce = 1\n" + path.read_text()))


@pytest.mark.parametrize(
    ("kind", "file", "old", "new"),
    [
        ("basis", "minimal/bases/office", "column =", "colum ="),
        ("basis", "minimal/bases/office", "formula =", "formual ="),
        ("basis", "minimal/bases/office", "column =", 'values = "rate"\ncolumn ='),
        ("basis", "bases/cmir12-13w-class-3", "scale =", "scal ="),
        ("product", "minimal/products/income", "initial =", "inital ="),
        ("product", "minimal/products/income", "end_age = 65", ""),
        ("product", "minimal/products/income", '# payments = "monthly"', 'payments = "montly"'),
        ("study", "minimal/studies/rates", '"premium"', '"premiums"'),
        ("study", "minimal/studies/rates", "0.04", "4"),
        ("study", "minimal/studies/rates", "0.04", '{ tabel = "curve.csv" }'),
        ("study", "minimal/studies/rates", "step =", "by ="),
        ("study", "minimal/studies/rates", "[4, 13, 26]", '["4 weeks"]'),
        ("study", "studies/rickayzen-1997-states", "end_age =", "# end_age ="),
        ("study", "studies/synthetic-portfolio", "[policies.columns]", "[policies.colums]"),
        ("study", "studies/synthetic-portfolio", "2026-12-31", "2026"),
        ("stress", "stresses/sii-disability", "assumption =", "asumption ="),
    ],
)
def test_a_slip_is_invalid(kind, file, old, new):
    text = (DATA / f"{file}.toml").read_text()
    assert old in text
    assert faults(kind, text.replace(old, new))


def test_shorthands_that_sojourn_reads_are_valid(standard):
    standard.product(benefit_states="sick", payments="monthly", benefit_years=float("inf"))
    grid = {
        "interest": {"from": 0.03, "to": 0.04, "step": 0.01},
        "product": "p",
        "expenses": {"initial": [1]},
        "product.term": 5,
        "extra": 0.1,
        "healthy->sick": [0.1, {"scale": "age / 40"}],
    }
    standard.study(entry_ages=60, interest=None, product=None, grid=grid)
    assert len(standard.calculate("premiums")) == 4
    for kind, path in (("basis", "bases/b"), ("product", "products/p"), ("study", "studies/s")):
        assert faults(kind, standard.read(f"{path}.toml")) == []


def test_init_points_editors_to_schemas_in_the_workspace(folder):
    CliRunner().invoke(app, ["init", str(folder.root), "--minimal"])
    rules = tomllib.loads(folder.read(".taplo.toml"))["rule"]
    found = {rule["include"][0]: json.loads(folder.read(rule["schema"]["path"])) for rule in rules}
    assert found == {f"{at}/*.toml": schema(kind) for kind, at in FOLDERS.items()}
    for file in folder.root.glob("*/*.toml"):
        named = file.parent / file.read_text().split("\n")[0].removeprefix("#:schema ")
        assert json.loads(named.read_text()) == found[f"{file.parent.name}/*.toml"]


def test_the_command_renews_the_schemas_and_keeps_a_users_settings(standard):
    standard.write("schemas/basis.json", "{}").write(".taplo.toml", "# mine")
    assert "left as it is" in standard.cli("schema").stdout
    assert json.loads(standard.read("schemas/basis.json")) == schema("basis")
    assert standard.read(".taplo.toml") == "# mine"
    run = standard.cli("schema", "bases")
    assert (run.exit_code, 'Did you mean "basis"' in run.stderr) == (2, True)
