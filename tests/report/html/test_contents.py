"""What the report says, and when it is written."""

import html
import math
import re

import pytest

from sojourn.report.html.numbers import column_format, percentage
from sojourn.report.html.results import spread
from support import Folder


def text(folder, name="report.html"):
    page = re.sub(r"(?s)<(svg|style).*?</\1>", "", folder.read(name))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def changes(folder):
    assert folder.cli("report").exit_code == 0
    return text(folder).split("Contents")[0]


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    """Sickness at 0.1 a year with no way back, and no premium after it."""
    folder = Folder(tmp_path_factory.mktemp("reported"))
    folder.write("tables/rates.csv", "age,inception\n30-64,0.1\n")
    folder.basis({"healthy->sick": {"table": "tables/rates.csv", "column": "inception"}})
    folder.product(end_age=40).study(interest=0.0).publish()
    return folder


def closed_form(inception, benefit=1000):
    annuity = (1 - math.exp(-10 * inception)) / inception
    return benefit * (10 - annuity) / annuity


@pytest.mark.slow
def test_it_opens_with_what_moved_and_why(published):
    published.edit("tables/rates.csv", "0.1", "0.2").edit("products/p.toml", "1000", "1500")
    published.publish("The 2026 review")
    before, after = closed_form(0.1), closed_form(0.2, 1500)
    rates = (closed_form(0.2) - before + after - closed_form(0.1, 1500)) / 2
    found = changes(published)
    assert "What changed since version 1 The 2026 review 2 inputs changed." in found
    assert 'tables/rates.csv, row 2, column "inception" healthy → sick, age 30-64 0.1 0.2' in found
    assert f"{before:,.2f} {after:,.2f} +{after / before - 1:.2%}" in found
    assert f"healthy → sick: +{rates:,.2f}; product: +{after - before - rates:,.2f}" in found


@pytest.mark.slow
def test_causes_that_would_take_long_to_split_are_named_together(published):
    published.study("e", kind="sensitivity").publish()
    published.edit("tables/rates.csv", "0.1", "0.2").edit(
        "studies/e.toml", "0.05", "0.06"
    ).publish()
    assert re.search(
        r"e: sensitivities.*healthy → sick, interest: .*diff splits", changes(published)
    )


def test_a_missing_description_or_citation_is_left_blank(published):
    assert published.cli("report").exit_code == 0
    assert not re.search(r">none\b", published.read("report.html").split('id="provenance"')[0])


@pytest.mark.slow
def test_new_removed_and_resaved_files(published):
    published.study("t").publish()
    assert "No existing input changed. Added: studies/t." in changes(published)
    (published.root / "studies/s.toml").unlink()
    published.publish()
    assert "Removed: studies/s." in changes(published)


@pytest.mark.slow
def test_an_earlier_version_is_written_from_the_warehouse_alone(published):
    published.edit("tables/rates.csv", "0.1", "0.2").publish()
    (published.root / "tables/rates.csv").unlink()
    assert published.cli("report", "--version", "1").exit_code == 0
    assert not (published.root / "report.html").exists()
    found = text(published, "report-1.html")
    assert f"{closed_form(0.1):.2f}" in found
    assert f"{closed_form(0.2):,.2f}" not in found
    assert "Intensities by age" in found


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--version", "2"], "There is no version 2"),
        (["-o", "sojourn.duckdb"], "End its name with .html"),
        (["-o", "missing/report.html"], "cannot write here"),
    ],
)
def test_bad_options(published, monkeypatch, words, message):
    monkeypatch.chdir(published.root)
    done = published.cli("report", *words)
    assert (done.exit_code, message in done.stderr) == (2, True)


@pytest.mark.slow
def test_an_idle_run_rewrites_only_a_report_that_is_missing_or_stale(published):
    assert "Nothing to do" in published.cli("run").stdout
    assert "Not approved" in text(published)
    written = (published.root / "report.html").stat().st_mtime_ns
    published.cli("run")
    assert (published.root / "report.html").stat().st_mtime_ns == written
    published.cli("approve", "1", "--by", "Chief Actuary")
    published.cli("run")
    assert re.search(r"Approved \S+ by Chief Actuary", text(published))


def test_a_report_that_cannot_be_written_costs_no_version(standard, prefect_server):
    (standard.root / "report.html").mkdir()
    done = standard.command("run", **prefect_server)
    assert done.returncode == 0
    assert "Warning: report.html is out of date" in done.stderr
    assert "The report is" not in done.stdout
    assert standard.column("SELECT version FROM versions") == [1]


@pytest.mark.slow
def test_a_long_table_is_abridged_in_a_lineage_and_drawn_where_it_has_rates(folder):
    folder.write("tables/t.csv", "age,q\n" + "".join(f"{age},0.{age}\n" for age in range(70, 95)))
    folder.basis({"healthy->sick": {"table": "tables/t.csv", "column": "q"}})
    folder.product(end_age=90).study(entry_ages=[70]).publish()
    folder.cli("report")
    assert re.search(r"age 76 = 0.76 … 12 more cells row 21, .*?, age 89 = 0.89", text(folder))
    assert re.findall(r">(\d\d)</text>", folder.read("report.html"))[:6] == [
        str(age) for age in range(70, 96, 5)
    ]


@pytest.mark.parametrize(
    ("name", "values", "shown"),
    [
        ("net_premium", [24.6714, 1200.0], ["24.67", "1,200.00"]),
        ("net_premium", [0.024671, 0.03], ["0.02467", "0.03000"]),
        ("reserve", [401109.8, -35492.94, -1e-9], ["401,110", "−35,493", "−1.0e−09"]),
        ("rate", [0.5, 0.25, 3e-5], ["0.5000", "0.2500", "0.000030"]),
        ("events", [2940.0, None, 0.0], ["2,940", "", "0"]),
        ("capital_se", [59.123, 28.4], ["59", "28"]),
    ],
)
def test_digits(name, values, shown):
    assert list(map(column_format(name, values), values)) == shown


def test_a_small_change_is_not_shown_as_none():
    assert list(map(percentage, [0.1, -3e-6, 0.0])) == ["+10.00%", "−0.00030%", "0%"]


def test_a_summary_keeps_both_ends_and_even_steps():
    assert spread(range(20, 61), 9) == list(range(20, 61, 5))
    for count in range(1, 60):
        for most in range(2, 14):
            kept = spread(range(count), most)
            assert (kept[0], kept[-1]) == (0, count - 1)
            assert len(set(kept)) == len(kept) <= most
