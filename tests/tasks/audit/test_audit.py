"""Verifying, restoring, approving and looking back."""

import json
import shutil
from contextlib import contextmanager

import duckdb
import pytest
from openlineage.client import event_v2 as events
from openlineage.client.facet_v2 import dataset_version_dataset, parent_run, schema_dataset
from openlineage.client.serde import Serde

from sojourn import sql
from sojourn.warehouse import pieces, public_views, seals
from support import Folder


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """Two versions, with a simulation, of which the first is approved."""
    folder = Folder(tmp_path_factory.mktemp("audited")).standard()
    folder.study("risk", kind="simulation", policies=50, scenarios=20, seed=1, economy="wilkie")
    folder.write("tables/rates.csv", folder.read("tables/rates.csv").encode("utf-16"))
    folder.publish("one")
    folder.originals = {
        p.relative_to(folder.root): p.read_bytes() for p in folder.root.glob("[!.]*/*")
    }
    folder.edit("studies/s.toml", "0.05", "0.04").publish("two")
    assert folder.cli("approve", "1", "--by", "Chief Actuary", "-m", "Minute 12").exit_code == 0
    return folder


@pytest.fixture
def alone(audited, folder):
    """The warehouse, moved to a folder that holds nothing else."""
    shutil.copyfile(audited.root / "sojourn.duckdb", folder.root / "sojourn.duckdb")
    return folder


@contextmanager
def tampering(folder):
    (folder.root / "sojourn.duckdb").chmod(0o644)
    with duckdb.connect(folder.root / "sojourn.duckdb") as connection:
        yield connection


@pytest.mark.slow
@pytest.mark.parametrize("version", [["1"], ["2"], []])
def test_each_version_verifies_from_the_warehouse_alone(alone, version):
    run = alone.cli("verify", *version, "--format", "json")
    assert run.exit_code == 0, run.output
    found = {row["subject"]: row["status"] for row in json.loads(run.stdout)}
    assert found == {"seals": "intact", "risk": "identical", "s": "identical"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ("UPDATE results.premiums SET net_premium = nextafter(net_premium, 0)", "results of s"),
        ("UPDATE results.scenario_assets SET terminal_assets = 0 WHERE scenario = 3", "of risk"),
        ("DELETE FROM results.reserves WHERE age = 40", "results of s"),
        ("INSERT INTO results.premiums FROM results.premiums", "results of s"),
        ("DELETE FROM store.reads WHERE key LIKE '%extra'", "results of"),
        ("UPDATE store.file_pieces SET content = content || '#'::BLOB", "stored file bases/b.toml"),
        ("DELETE FROM store.file_parts WHERE bytes < 120", "stored file studies/s.toml"),
        ("UPDATE store.file_parts SET bytes = bytes + 1", "stored file bases/b.toml"),
        ("UPDATE store.result_pieces SET figure_offset = figure_offset + 1", "results of s"),
        ("UPDATE store.figure_rows SET followed_to_age = 41", "results of s"),
        ("UPDATE store.intensities SET intensity = 0.2 WHERE intensity = 0.25", "from bases/b"),
        ("UPDATE store.sources SET value = '2' WHERE value = '0.25'", "from bases/b"),
        ("UPDATE store.versions SET message = 'three' WHERE version = 1", "Version 1: its record"),
        ("DELETE FROM store.versions WHERE version = 1", "Version 1: its record"),
        ("DELETE FROM store.versions WHERE version = 2", "newest version has been removed"),
        ("UPDATE store.version_results SET result_id = 2 WHERE result_id = 3", "Version 2"),
        ("UPDATE store.approvals SET version = 2", "approvals"),
        ("DELETE FROM store.approvals", "approvals"),
        ("DELETE FROM store.seals", "altered"),
        (
            "CREATE OR REPLACE VIEW approved.premiums AS SELECT * EXCLUDE (version) "
            "FROM history.premiums WHERE version = 2",
            "approved.premiums",
        ),
        (
            "CREATE OR REPLACE VIEW premiums AS SELECT * EXCLUDE (version) "
            "REPLACE (2 * net_premium AS net_premium) FROM history.premiums WHERE version = 2",
            "main.premiums",
        ),
        ("CREATE OR REPLACE VIEW lineage AS FROM history.lineage LIMIT 1", "main.lineage"),
        ("CREATE OR REPLACE VIEW history.lineage AS FROM store.sources", "history.lineage"),
    ],
)
def test_an_alteration_is_found_and_named(alone, edit, named):
    with tampering(alone) as connection:
        connection.execute(edit)
    run = alone.cli("verify")
    assert run.exit_code == 1
    assert named in run.stdout


@pytest.mark.slow
def test_recalculation_finds_a_result_whose_seals_were_forged_too(alone):
    honest = alone.column("SELECT seal FROM versions")
    with tampering(alone) as connection:
        connection.execute("UPDATE results.premiums SET net_premium = net_premium * 1.000001")
        connection.execute("DELETE FROM store.seals; DELETE FROM store.approvals")
        ids = [
            each for (each,) in connection.sql("SELECT piece_id FROM results.premiums").fetchall()
        ]
        forged = pieces.stored_hashes(connection, pieces.tables_of("results", "premiums"), ids)
        for piece in forged.items():
            connection.execute(
                "UPDATE store.result_pieces SET sha256 = $2 WHERE piece_id = $1", piece
            )
        for version in (1, 2):
            seals.seal_version(connection, version)
        public_views.create_approved_views(connection)
    run = alone.cli("verify", "1")
    assert run.exit_code == 1
    assert "intact" in run.stdout
    assert "premiums.net_premium in 1 of 1 rows" in run.stdout
    assert set(alone.column("SELECT seal FROM versions")).isdisjoint(honest)


def test_an_altered_version_can_be_neither_approved_nor_restored(alone):
    with tampering(alone) as connection:
        connection.execute("UPDATE store.file_pieces SET content = content || '#'::BLOB")
    assert alone.cli("approve", "2").exit_code == 1
    assert alone.cli("restore", "2", str(alone.root / "back")).exit_code == 1
    assert alone.column("SELECT version FROM approvals") == [1]
    assert not (alone.root / "back").exists()


def test_restoring_gives_the_same_bytes_and_overwrites_nothing(audited, alone):
    back = alone.root / "back"
    assert alone.cli("restore", "1", str(back)).exit_code == 0
    assert {p.relative_to(back): p.read_bytes() for p in back.glob("*/*")} == audited.originals
    assert alone.cli("restore", "2", str(back)).exit_code == 2
    assert "0.05" in (back / "studies/s.toml").read_text()


@pytest.mark.slow
def test_a_table_outside_the_workspace_verifies_and_is_restored_inside(tmp_path):
    folder = Folder(tmp_path / "office").standard()
    (folder.root / "tables/rates.csv").rename(tmp_path / "rates.csv")
    folder.edit("bases/b.toml", "tables/", "../").edit("bases/b.toml", "tables/", f"{tmp_path}/")
    folder.publish()
    (tmp_path / "rates.csv").unlink()
    assert folder.cli("verify").exit_code == 0
    assert "lay outside" in folder.cli("restore", "1", str(tmp_path / "back")).stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["back", "office"]
    assert len(list((tmp_path / "back/outside").rglob("rates.csv"))) == 2


@pytest.mark.slow
def test_approved_views_show_the_newest_approved_version(published):
    def shown():
        return published.sql("SELECT figure_id, net_premium FROM approved.premiums")

    def of(version):
        return published.sql(
            f"SELECT figure_id, net_premium FROM history.premiums WHERE version = {version}"
        )

    assert shown() == []
    published.cli("approve", "1", "--by", "O'Brien; --", "--message", "Board")
    published.product(benefit=2000).publish()
    assert shown() == of(1) != of(2)
    published.cli("approve", "2")
    published.cli("approve", "1")
    assert shown() == of(2)
    assert "show version 1" in published.cli("approve", "2", "--withdraw").stdout
    assert published.cli("approve", "2", "--withdraw").exit_code == 2
    assert shown() == of(1)
    assert published.column("SELECT version FROM approved.versions") == [1]
    signed = published.sql("SELECT version, approved, approved_by, message FROM approvals")
    assert signed[0] == (1, True, "O'Brien; --", "Board")
    assert [row[:2] for row in signed[1:]] == [(2, True), (1, True), (2, False)]
    assert published.cli("approve", "3").exit_code == 2
    assert published.cli("verify").exit_code == 0
    assert published.plan().is_current


@pytest.mark.slow
@pytest.mark.parametrize("view", ["premiums", "main.PREMIUMS", "lineage", "files", "studies"])
def test_a_query_can_look_back(alone, view):
    def answer(query, *options):
        return json.loads(
            alone.cli("sql", f"{query} ORDER BY ALL", "--format", "json", *options).stdout
        )

    then = answer(
        f"SELECT * EXCLUDE (version) FROM history.{view.split('.')[-1]} WHERE version = 1"
    )
    assert answer(f"FROM {view}", "--version", "1") == then != answer(f"FROM {view}")
    assert answer("SELECT version FROM versions", "--version", "1") == [{"version": 1}]
    assert alone.cli("sql", "FROM premiums", "--version", "9").exit_code == 2
    assert alone.cli("sql", f'FROM "Sojourn".{view}', "--version", "1").exit_code == 2


def test_the_example_queries_trace_lineage_both_ways(example):
    sources, fed, history = (
        example.sql(sql.text(f"examples/{name}"))
        for name in ("sources_of_a_figure", "figures_fed_by_a_cell", "history_of_a_premium")
    )
    assert ("0.2346", "tables/rickayzen-1997.csv", 'row 2, column "mu23"') in [
        r[3:6] for r in sources
    ]
    ((*_, premium, figure_id),) = history
    assert round(premium, 2) == 24.67
    assert figure_id in [row[3] for row in fed]
    assert all(row[0].startswith("rickayzen-1997") for row in fed)
    # The cell is for ages 30 to 34.
    reserves = [row[2] for row in fed if row[:2] == ("rickayzen-1997", "reserves")]
    assert any("age=34," in figure for figure in reserves)


def test_events_are_what_the_openlineage_client_makes_of_them(alone):
    def dataset(kind, given):
        facets = {
            "version": dataset_version_dataset.DatasetVersionDatasetFacet(
                given["facets"]["version"]["datasetVersion"], producer=producer
            )
        }
        if schema := given["facets"].get("schema"):
            fields = [schema_dataset.SchemaDatasetFacetFields(**each) for each in schema["fields"]]
            facets["schema"] = schema_dataset.SchemaDatasetFacet(fields, producer=producer)
        return kind(given["namespace"], given["name"], facets=facets)

    def filled(value):
        if isinstance(value, dict):
            return {key: filled(each) for key, each in value.items() if each not in ({}, [])}
        return list(map(filled, value)) if isinstance(value, list) else value

    found = [json.loads(line) for line in alone.cli("lineage").stdout.splitlines()]
    for given in found:
        producer, facets = given["producer"], {}
        if parent := given["run"].get("facets", {}).get("parent"):
            ends = parent_run.Run(**parent["run"]), parent_run.Job(**parent["job"])
            facets["parent"] = parent_run.ParentRunFacet(*ends, producer=producer)
        made = events.RunEvent(
            eventType=events.RunState(given["eventType"]),
            eventTime=given["eventTime"],
            producer=producer,
            run=events.Run(given["run"]["runId"], facets),
            job=events.Job(**given["job"]),
            inputs=[dataset(events.InputDataset, each) for each in given["inputs"]],
            outputs=[dataset(events.OutputDataset, each) for each in given["outputs"]],
        )
        assert filled(Serde.to_dict(made)) == given
    ended = [each for each in found if each["eventType"] == "COMPLETE"]
    assert [each["job"]["name"].removeprefix("recalculate") for each in ended] == [
        ".risk",
        ".s",
        "",
        ".s",
        "",
    ]
    assert len({each["run"]["runId"] for each in found}) == len(ended) == len(found) / 2
    read = [each["name"] for each in ended[3]["inputs"]]
    assert read == ["bases/b.toml", "products/p.toml", "studies/s.toml", "tables/rates.csv"]


@pytest.mark.slow
def test_many_figures_are_sealed_as_a_few_are(published, monkeypatch):
    published.study(entry_ages=[35, 40]).publish()
    monkeypatch.setattr(seals, "_MANY_ROWS", 0)
    published.study(entry_ages=[45]).publish()
    assert published.cli("verify").exit_code == 0
    monkeypatch.undo()
    assert published.cli("verify").exit_code == 0
