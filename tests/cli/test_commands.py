import csv
import io
import json
import re

import pytest
from typer.testing import CliRunner

from sojourn.cli.app import app


def test_init_never_overwrites(tmp_path):
    assert CliRunner().invoke(app, ["init", str(tmp_path)]).exit_code == 0
    mine = tmp_path / "studies/rickayzen-1997.toml"
    mine.write_text("mine")
    (tmp_path / "bases/rickayzen-1997.toml").unlink()
    result = CliRunner().invoke(app, ["init", str(tmp_path)])
    assert result.exit_code == 2
    assert "nothing was copied" in result.stderr
    assert mine.read_text() == "mine"
    assert not (tmp_path / "bases/rickayzen-1997.toml").exists()


@pytest.mark.slow
def test_plan_says_why_and_writes_nothing(standard):
    before = set(standard.root.rglob("*"))
    assert "s: calculate\n  new study" in standard.cli("plan").stdout
    assert set(standard.root.rglob("*")) == before
    standard.publish()
    assert "version 1 is up to date" in standard.cli("plan").stdout
    standard.edit("studies/s.toml", "0.05", "0.04")
    assert json.loads(standard.cli("plan", "--format", "json").stdout) == [
        {
            "study": "s",
            "action": "calculate",
            "reasons": ["studies/s.toml, line 4, interest: 0.05 -> 0.04"],
        }
    ]


def test_try_prints_each_format_and_publishes_nothing(standard):
    before = set(standard.root.rglob("*"))
    premium = standard.premium()["net_premium"]
    assert f"{premium:.7g}" in standard.cli("try", "s").stdout
    as_json = json.loads(standard.cli("try", "s", "--format", "json").stdout)
    assert as_json["premiums"][0]["net_premium"] == premium
    (row,) = csv.DictReader(io.StringIO(standard.cli("try", "s", "--format", "csv").stdout))
    assert float(row["net_premium"]) == premium
    reserves = standard.cli("try", "s", "--view", "reserves", "--format", "csv").stdout
    assert len(reserves.splitlines()) == 1 + 36 * 3
    assert 'Did you mean "reserves"' in standard.cli("try", "s", "--view", "reserve").stderr
    assert set(standard.root.rglob("*")) == before


def test_sql_formats(example):
    query = "SELECT 0.1::DOUBLE + 0.2 AS a, '=1+1' AS a, '-2' AS c, 'inf'::DOUBLE AS d, NULL AS e"
    as_csv = example.cli("sql", query, "--format", "csv").stdout
    assert as_csv == "a,a,c,d,e\n0.30000000000000004,'=1+1,-2,inf,\n"
    assert json.loads(example.cli("sql", query, "--format", "json").stdout) == [
        {"a": 0.1 + 0.2, "a_1": "=1+1", "c": "-2", "d": None, "e": None}
    ]
    assert example.cli("sql", "SELECT '[red]' || chr(27) AS a").stdout.endswith("[red]\\x1b\n")
    assert example.cli("sql", "SELECT now()").exit_code == 0


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("DELETE FROM store.versions", "read-only"),
        ("SELECT 1; DROP VIEW premiums", "read-only"),
        ("COPY (SELECT 1) TO '{root}/out.csv'", "only reads"),
        ("SELECT premium FROM premiums", "net_premium"),
        ("SELEC 1", "syntax error"),
        (" ", "empty"),
    ],
)
def test_sql_refuses_changes_and_explains_mistakes(example, query, message):
    result = example.cli("sql", query.format(root=example.root))
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [(["sql", "SELECT 1"], "Run `sojourn run` first"), (["plan"], "not a workspace")],
)
def test_an_empty_folder(folder, words, message):
    result = folder.cli(*words)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.slow
def test_a_failure_shows_a_traceback_only_if_asked(standard):
    standard.write("sojourn.duckdb", "not a database" * 1000)
    calm, verbose = standard.command("plan"), standard.command("plan", "--verbose")
    assert (calm.returncode, verbose.returncode) == (1, 1)
    assert "sojourn.duckdb" in calm.stderr
    assert "Traceback" not in calm.stderr
    assert "Traceback" in verbose.stderr


@pytest.mark.parametrize(
    ("error", "message"),
    [(RecursionError, "Failed: RecursionError\n"), (MemoryError, "Out of memory. Use fewer")],
)
def test_a_failure_with_no_message_is_named(standard, monkeypatch, error, message):
    def failing(workspace):
        raise error

    monkeypatch.setattr("sojourn.cli.commands.plan.ingest", failing)
    assert message in standard.cli("plan").stderr


def test_explain_shows_working_then_sources_then_the_run(example):
    query = "SELECT figure_id FROM premiums WHERE study = 'rickayzen-1997' AND grid.lapse = 0"
    text = example.cli("explain", *example.column(query)).stdout
    value, annuity, premium = map(float, re.search(r"= (\S+) / (\S+) = (\S+)\n", text).groups())
    assert value / annuity == pytest.approx(premium, rel=1e-8)
    assert round(premium, 2) == 24.67
    ((run_id, table_hash),) = example.sql(
        "SELECT flow_run_id, sha256 FROM versions, files WHERE file = 'tables/rickayzen-1997.csv'"
    )
    parts = [
        "net premium",
        "Product rickayzen-annual",
        "lapse = 0",
        "Basis rickayzen-1997",
        "Rickayzen (1997)",
        'row 3, column "mu12"  superhealthy->healthy, age 35-39 = 0.0045',
        table_hash,
        "numpy",
        run_id,
    ]
    assert sorted(parts, key=text.index) == parts


def test_every_view_of_the_example_can_be_explained(example):
    for (figure,) in example.sql("SELECT max(figure_id) FROM figures GROUP BY study, view_name"):
        found = json.loads(example.cli("explain", figure, "--format", "json").stdout)
        assert "=" in found["working"]
        assert found["sources"]


@pytest.mark.slow
def test_an_old_figure_keeps_its_meaning(published):
    (figure,) = published.column("SELECT figure_id FROM premiums")
    published.edit("tables/rates.csv", "0.15", "0.99").publish()
    text = published.cli("explain", figure).stdout
    assert "superseded" in text
    assert "healthy->sick, age 40-49 = 0.15" in text
    assert "tables/rates.csv  (differs from the file now on disk)" in text
    assert "does not hold" in published.cli("explain", figure, "--version", "2").stderr
    assert published.cli("explain", "nonsense").exit_code == 2
