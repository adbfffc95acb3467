"""Each limit refuses at once, and hostile files do no harm."""

import re
import struct
import time

import pyarrow as pa
import pytest

from sojourn import InputError
from sojourn.model import limits
from sojourn.model.formula_parser import parse_formula
from sojourn.reading.formats.files import InputFile
from sojourn.reading.tables.header_rows import Sought
from sojourn.reading.tables.search import read_table
from sojourn.reading.tables.table import TableEntry
from support import PROJECT
from support.tables import SELECT, parquet, read, repacked, xls, xlsx

BOOK = xlsx([("age", "rate"), ("30+", 0.1)])
SHEET, STRINGS = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"
LAUGHS = (
    '<!DOCTYPE x [<!ENTITY a0 "ha">'
    + "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(9))
    + "]>"
)


@pytest.fixture(autouse=True)
def _at_once():
    start = time.process_time()
    yield
    assert time.process_time() - start < 20


def test_the_manual_states_every_limit():
    manual = (PROJECT / "docs/limits.md").read_text()
    for limit in (each for each in vars(limits).values() if isinstance(each, limits.Limit)):
        assert re.search(rf"\| {limit.noun} \| {limit.most:,} \|", manual, re.IGNORECASE), limit


@pytest.mark.parametrize(
    ("path", "limit"),
    [("tables/rates.csv", limits.FILE_BYTES), ("bases/b.toml", limits.TOML_BYTES)],
)
def test_a_large_file_is_refused_unread(standard, path, limit):
    with (standard.root / path).open("r+b") as file:
        file.truncate(limit.most + 1)
    assert f"limit of {limit}" in standard.problems()[0]


def _many_shared(book):
    rows = "".join(f'<row r="{n}"><c t="s"><v>0</v></c></row>' for n in range(3, 40_000)).encode()
    book = repacked(book, STRINGS, lambda xml: xml.replace(b"age", b"a" * 30_000))
    return repacked(book, SHEET, lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>"))


HOSTILE = {
    "rows": (lambda: "age,r\n" + "1\n" * (limits.ROWS.most + 1), "10,000,000 rows"),
    "columns": (lambda: "age" + ",r" * 20_000 + "\n30\n", "16,384 columns"),
    "tables": (lambda: "age,r\n30,1\n" * 1001, "1,000 tables"),
    "rates": (
        lambda: "age," + ",".join(f"{n}d" for n in range(1001)) + ("\n30" + ",1" * 1001) * 1000,
        "1,000,000 rates",
    ),
    "sparse rates": (
        lambda: "age,duration,r\n" + "".join(f"{n / 100},{n / 100},1\n" for n in range(1100)),
        "1,000,000 rates",
    ),
    "long cell": (lambda: "age,r\n30," + "1" * 100_000 + "x\n", "not a finite number"),
    "long line": (lambda: "age r\n30 " + "1 " * 200_000 + "\n", "columns"),
    "parquet rows": (lambda: parquet({"age": pa.nulls(limits.ROWS.most + 1)}), "10,000,000 rows"),
    "entities": (lambda: LAUGHS + SELECT.replace("Made up", "&a9;"), "DOCTYPE"),
    "deep xml": (lambda: "<XTbML>" + "<Axis>" * 100_000, "nested too deeply"),
    "entities in a workbook": (
        lambda: repacked(
            BOOK, STRINGS, lambda xml: xml.replace(b"<sst", LAUGHS.encode() + b"<sst")
        ),
        "DOCTYPE",
    ),
    "zip bomb": (lambda: repacked(BOOK, SHEET, lambda xml: xml + b" " * 60_000_000), "200 times"),
    "far cell": (
        lambda: xlsx([("age", "r")], lambda _, sheet: sheet.write(1_048_575, 16_383, 1)),
        "100,000,000 cells",
    ),
    "one long string in every cell": (lambda: _many_shared(BOOK), "once unpacked"),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_file_is_refused(folder, name):
    content, message = HOSTILE[name]
    with pytest.raises(InputError, match=message):
        read(folder, content())


def test_an_external_entity_is_never_opened(folder):
    folder.write("private.txt", "0.5")
    entity = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(folder.root / "private.txt").as_uri()}">]>'
    with pytest.raises(InputError, match="DOCTYPE"):
        read(folder, entity + SELECT.replace("0.01<", "&e;<"))


def test_a_zip_that_understates_its_size_is_not_unpacked(folder):
    content = bytearray(repacked(BOOK, SHEET, lambda xml: xml + b" " * 60_000_000))
    entry = content.rindex(SHEET.encode()) - 46
    struct.pack_into("<I", content, entry + 24, 1000)
    with pytest.raises(InputError, match="unreadable workbook"):
        read(folder, bytes(content))


def test_counts_that_a_workbook_declares_reserve_no_memory(folder):
    book = repacked(
        BOOK, STRINGS, lambda xml: xml.replace(b'Count="3"', b'Count="999999999999999"')
    )
    book = repacked(book, SHEET, lambda xml: xml.replace(b'"A1:B2"', b'"A1:XFD1048576"'))
    assert read(folder, book).rate(30) == 0.1


def test_an_old_workbook_with_a_cell_far_outside_it_ends_no_process(folder):
    content = xls([("age", "r"), ("30+", 1 / 3)])
    number = struct.pack("<HHHH", 0x0203, 14, 1, 1)
    assert number in content
    with pytest.raises(InputError, match="unreadable workbook"):
        read(folder, content.replace(number, struct.pack("<HHHH", 0x0203, 14, 65535, 65535)))


def test_a_long_table_is_read_whole():
    rows = "".join(f"P{n},{20 + n % 40},healthy\n" for n in range(200_000))
    file = InputFile("t.csv", f"policy_id,age,state\n{rows}".encode())
    table = read_table(file, TableEntry(table="t.csv"), Sought(["policy id"]))
    assert (len(table.rows), table.rows[-1]) == (200_000, (200_001, ["P199999", "59", "healthy"]))


@pytest.mark.parametrize(
    ("text", "definitions", "limit"),
    [
        ("1+" * 6000 + "1", {}, limits.FORMULA_LENGTH),
        ("(" * 300 + "1" + ")" * 300, {}, limits.FORMULA_DEPTH),
        ("1+" * 300 + "1", {}, limits.FORMULA_DEPTH),
        ("d0", {f"d{n}": f"d{n + 1} + 1" for n in range(2000)}, limits.FORMULA_DEPTH),
        (
            "+".join(f"d{n}" for n in range(10)),
            {f"d{n}": f"max({','.join(f'{n}.{k}1' for k in range(400))})" for n in range(10)},
            limits.FORMULA_STEPS,
        ),
    ],
    ids=["length", "brackets", "terms", "definitions", "operations"],
)
def test_limits_on_formulas(text, definitions, limit):
    with pytest.raises(InputError, match=f"limit of {limit}"):
        parse_formula(text, ["age"], definitions)


def test_a_formula_just_within_the_limit_on_depth_is_read():
    assert parse_formula("abs(" * 190 + "-2" + ")" * 190, [])({}) == 2


RANGE = {"from": 1, "to": 9000}
RUIN = dict.fromkeys(["basis", "product", "interest", "entry_ages"]) | {
    "kind": "ruin",
    "classes": [{"rate": 1e9, "distribution": "exponential", "mean": 1}],
    "initial_surplus": 1,
    "horizons": 10,
    "ruin_probability": 0.1,
    "paths": 1000,
    "seed": 1,
}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"benefit": RANGE, "extra": RANGE}}, str(limits.CASES)),
        ({"entry_ages": {"from": 0, "to": 1, "step": 1e-9}}, "over 10,000 values"),
        ({"entry_ages": {"from": 0, "to": 10**400}}, "a range holds only numbers"),
        (
            {"kind": "simulation", "policies": 10**9, "scenarios": 1000, "seed": 1},
            str(limits.LIVES),
        ),
        ({"kind": "simulation", "policies": 1, "scenarios": 10**7, "seed": 1}, "1000000"),
        (RUIN, str(limits.CLAIMS)),
    ],
)
def test_limits_on_studies(standard, keys, message):
    assert message in standard.study(**keys).problems()[0]


def test_the_limit_on_states(standard):
    standard.basis({"healthy->sick": 1}, states=["healthy", "sick", *map(str, range(199))])
    assert "at most 200" in standard.problems()[0]


@pytest.mark.slow
def test_a_users_text_stays_text_in_sql(folder):
    attack = 'x\'); DROP TABLE store.sources; -- "{0}" $1 ?'
    stem = "it's; DROP VIEW premiums --"
    book = xlsx([("age", attack, "kind"), ("30+", 0.1, attack)])
    table = {"table": f"{stem}.xlsx", "column": attack, "where": {"kind": attack}}
    folder.write(f"{stem}.xlsx", book)
    folder.basis({f"healthy->{attack}": table}, name=stem, source=attack)
    folder.product(benefit_states=[attack])
    folder.study(stem, basis=stem, description=attack, grid={f"healthy->{attack}": [{"scale": 1}]})
    folder.publish(attack)
    assert folder.sql("SELECT basis, to_state, file_column FROM intensities") == [
        (stem, attack, attack)
    ]
    assert folder.column("SELECT message FROM versions") == [attack]
    assert folder.column("SELECT study FROM premiums") == [stem]
    assert attack in folder.column("SELECT value FROM lineage")
    figure = folder.column("SELECT figure_id FROM premiums")[0]
    assert attack in folder.cli("explain", figure).stdout
    assert folder.cli("explain", attack).exit_code == 2
