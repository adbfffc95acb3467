"""Public tables as their publishers save them. The expected values are those in their README."""

import json
import re
import shutil
import xml.etree.ElementTree as ET

import pytest

from sojourn import InputError
from sojourn.cli.commands.inspect import show_inspection
from sojourn.cli.output import Format
from support import PROJECT
from support.tables import FirstTable, force, read

SAMPLES = PROJECT.parent / "shared" / "samples"
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public samples are absent")

GLTD = {"part": [1, 4], "skip_before": "3 months", "central_ages": True}
Q = {"values": "probability"}
ONS = {"sheet": "2018-2020", "column": "qx", **Q}
IDI = {"IDI_OCCUPATION_CLASS": 1, "GENDER": "M", "ELIMINATION_PERIOD": 90}

CIDA_INCIDENCE = {(20, 0): force(0.00187), (40, 0): force(0.00221), (65, 0): force(0.02061)}
CIDA = {(40, 0.25): force(0.19083, 12), (40, 1.99): force(0.01337, 12), (40, 2): force(0.11996)}
GLTD_RATES = {(42, 1.99): force(0.0126, 12), (42, 2): force(0.1092)}
AM80 = {(40, 0): force(0.000855), (40, 1): force(0.001168), (30, 10): force(0.001141)}
CIA = {(40, 0): force(0.00048), (20, 20): force(0.00137)}


def sample(folder, name, **options):
    return read(folder, (SAMPLES / name).read_bytes(), name, **options)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("cida85-incidence.xml", {}, CIDA_INCIDENCE),
        ("cida85-termination.xml", {}, CIDA),
        ("gltd87-termination.xml", GLTD, GLTD_RATES | {(40, 2): force(0.1092)}),
        (
            "gltd87-termination.xml",
            {"part": 1, "column": "Month 3", "scale": 0.001, "central_ages": False},
            {(42, 0): force(0.003327)},
        ),
        ("am80.xml", {}, AM80),
        ("am80.xml", {"part": 2}, {(40, 0): force(0.001141)}),
        ("soa-export.csv", {}, CIA),
        ("rp2014.csv", {"column": "Total Males Employee", **Q}, {(40, 0): force(0.000628)}),
        ("rp2014.csv", {"column": "Total Males Disabled Retiree", **Q}, {(40, 0): force(0.010997)}),
        ("rp2014.csv", {"column": "Males", **Q}, {(0, 0): force(0.007071)}),
        ("idi2013-incidence.csv", {"where": IDI | {"TYPE": "Acc"}}, {(40, 0): 0.57}),
        (
            "idi2013-incidence.csv",
            {"where": IDI, "sum_over": "TYPE", "scale": 0.001},
            {(40, 0): 0.00057 + 0.0016},
        ),
        ("ons-life-tables.xlsx", ONS | {"part": 1}, {(40, 0): force(0.001606)}),
        ("ons-life-tables.xlsx", ONS | {"part": 2}, {(40, 0): force(0.000924)}),
    ],
)
def test_each_sample_gives_its_published_values(folder, name, options, expected):
    found = sample(folder, name, **options)
    assert found.rates(expected) == pytest.approx(expected, rel=1e-12)
    assert found.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "value", "location"),
    [
        ("soa-export.csv", {}, "0.00048", "table 1, row 65, column B (age 40, duration 1)"),
        ("soa-export.csv", {}, "0.00137", "table 2, row 145, column B (age 40)"),
        ("rp2014.csv", {"column": "Males", **Q}, "0.007071", 'row 5, column "Males"'),
        (
            "ons-life-tables.xlsx",
            ONS | {"part": 2},
            "0.000924",
            'sheet "2018-2020", row 47, column "qx" [J]',
        ),
    ],
)
def test_the_warehouse_names_the_true_cell(folder, name, options, value, location):
    sample(folder, name, **options)
    age = 0 if name == "rp2014.csv" else 40
    folder.probabilities(entry_state="a", entry_ages=[age], end_age=age + 1)
    if value == "0.00137":
        folder.probabilities(entry_state="a", entry_ages=[20], end_age=41)
    folder.publish()
    for view in ("intensities", "lineage"):
        assert location in folder.column(f"SELECT location FROM {view} WHERE value = '{value}'")


def test_every_cell_of_an_xml_file_is_on_the_line_that_is_named(folder):
    name = "cida85-termination.xml"
    lines = (SAMPLES / name).read_text("utf-8-sig").split("\n")
    cells = [each for each in sample(folder, name).inputs.sources.values() if each.file == name]
    assert len(cells) == len(list(ET.parse(SAMPLES / name).iter("Y")))
    for cell in cells:
        line, age = re.fullmatch(r"table \d, line (\d+) \(.*, age (\d+)\)", cell.location).groups()
        element = ET.fromstring(lines[int(line) - 1])
        assert (element.get("t"), float(element.text or 0)) == (age, float(cell.value or 0))


def test_a_termination_table_starts_after_its_elimination_period(folder):
    found = sample(folder, "cida85-termination.xml")
    assert (found.table.clock, found.table.clock_starts[0]) == ("duration", 0.25)
    with pytest.raises(InputError, match=r"starts at duration 0\.25"):
        found.rate(40, 0.2)


@pytest.mark.parametrize(("part", "months"), [(1, 3), (2, 6), (3, 12)])
def test_the_incidence_row_of_the_gltd_is_never_a_probability(folder, part, months):
    name = "gltd87-termination.xml"
    for options in ({}, {"scale": 0.001}, {"values": "intensity"}, {"skip_before": "1 month"}):
        with pytest.raises(InputError, match=f'incidence per 1,000.*before = "{months} months"'):
            sample(folder, name, part=[part, 4], **options)
    found = sample(folder, name, part=[part, 4], skip_before=f"{months} months")
    assert found.table.clock_starts[0] == months / 12


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gltd87-termination.xml", {}, r"part = \[1, 4\] or part = \[2, 4\] or part = \[3, 4\]"),
        ("ons-life-tables.xlsx", ONS, "part = 1 at A6 .*Males.*part = 2 at H6 .*Females"),
        ("ons-life-tables.xlsx", {"column": "qx"}, "several sheets"),
        ("idi2013-incidence.csv", {"where": IDI, "column": "INCIDENCES"}, "repeats row.*sum_over"),
    ],
)
def test_a_choice_is_never_made_silently(folder, name, options, message):
    with pytest.raises(InputError, match=message):
        sample(folder, name, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cida85-incidence.xml", CIDA_INCIDENCE),
        ("cida85-termination.xml", CIDA),
        ("gltd87-termination.xml", GLTD_RATES),
        ("am80.xml", AM80),
        ("soa-export.csv", CIA),
        ("rp2014.csv", {(40, 0): force(0.000628)}),
        ("idi2013-incidence.csv", {(40, 0): 0.00057 + 0.0016}),
        ("ons-life-tables.xlsx", {(40, 0): force(0.001606)}),
    ],
)
def test_the_entry_that_inspect_prints_works_when_pasted(folder, capsys, name, expected):
    shutil.copyfile(SAMPLES / name, folder.root / name)
    states = 'states = ["healthy", "sick", "dead"]\n'
    show_inspection(folder.root / name, folder.root, None, Format.TABLE)
    shown = capsys.readouterr().out
    assert "Warning" not in shown
    entry = shown[shown.index("# Paste") :].replace('PERIOD = "7"', 'PERIOD = "90"')
    found = FirstTable(folder.write("bases/b.toml", states + entry))
    assert found.rates(expected) == pytest.approx(expected, rel=1e-12)
    show_inspection(folder.root / name, folder.root, None, Format.JSON)
    for each in json.loads(capsys.readouterr().out)["entries"]:
        assert FirstTable(folder.write("bases/b.toml", states + each["entry"])).warnings == []


def test_inspect_shows_the_columns_of_a_file_with_no_rates(folder, capsys):
    show_inspection(SAMPLES / "claims-extract.csv", folder.root, None, Format.TABLE)
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("15 row(s)", "INCURRED_DT", "no basis entry"))
