"""The views of policies, experience and yield curves."""

import math
from datetime import date
from zipfile import ZipFile

import duckdb
import openpyxl
import pytest

from sojourn.model.input_views import EXPERIENCE, POLICIES
from sojourn.reading.records import claim_records, policy_columns
from sojourn.tasks.audit.verify import verify
from support.experience import PERIOD, study

BOOK = """policy_id,age,state,duration,benefit,premium,Region,Surname
A,40,healthy,0,12000,300,North,Ashworth
B,50,sick,1,6000,240,South,Bellweather
C,45,healthy,0,9000,100,NORTH,Carmichael
"""
ENTRY = {"table": "book.csv", "ignore": "others"}
BY_REGION = """SELECT variant, region, sum(reserve) FROM valuations
JOIN policies USING (study, policy_id) WHERE study = 's' GROUP BY ALL ORDER BY ALL"""
TOTALS = """SELECT variant, group_value, reserve FROM valuation_totals
WHERE study = 's' AND grouped_by <> 'all' ORDER BY ALL"""


def valuation(folder, book=BOOK, name="s", **keys):
    folder.write("book.csv", book)
    own = {"kind": "valuation", "entry_ages": None, "policies": ENTRY, "totals_by": ["region"]}
    return folder.study(name, **own | keys)


def alter(folder, statement):
    path = folder.root / "sojourn.duckdb"
    path.chmod(0o644)
    with duckdb.connect(path) as connection:
        connection.execute(statement)


def types_of(folder, view):
    return {name: kind for name, kind, *_ in folder.sql(f"DESCRIBE {view}")}


def near(rows):
    return [pytest.approx(row) for row in rows]


@pytest.mark.slow
def test_reserves_grouped_by_a_policys_column_are_the_totals_in_every_case(standard):
    valuation(standard, grid={"interest": [0.03, 0.05]}).publish()
    assert standard.sql("SELECT policy_id, region, file, file_row FROM policies") == [
        ("A", "North", "book.csv", 2),
        ("B", "South", "book.csv", 3),
        ("C", "North", "book.csv", 4),
    ]
    assert len(standard.sql(TOTALS)) == 4
    assert standard.sql(BY_REGION) == near(standard.sql(TOTALS))


@pytest.mark.slow
def test_values_are_typed_and_as_they_were_understood(standard):
    book = """In force
No.;Born;Off since;Status;Cover;premium;payments;benefit_years;back_pay;expenses.renewal;SEX;sum
A;31/12/1986;;act;1,5;25;monthly;24 months;yes;;female;100
B;15/01/1976;31/12/2025;CLM;0,5;20;;none;;12,5;m;
"""
    headings = {"policy_id": "No.", "birth_date": "Born", "sickness_date": "Off since"}
    headings |= {"state": "Status", "benefit": "Cover"}
    entry = {"table": "book.csv", "columns": headings, "scale": {"benefit": 1000}}
    entry |= {"codes": {"sex": {"female": "f"}}, "defaults": {"deferred_weeks": 4}}
    standard.write("sexes.csv", "sex,loading\nM,1\nF,1.5\n")
    standard.basis(
        {"healthy->sick": "0.1 * loading", "sick->healthy": 1, "healthy->dead": 0.01},
        factors={"sex": ["M", "F"]},
        tables={"loading": {"table": "sexes.csv", "column": "loading", "by": ["sex"]}},
    )
    death = {"name": "d", "account": "benefit", "on": "healthy->dead", "amount": 1, "per": "sum"}
    standard.product(cash_flows=[death | {"default": 0}])
    keys = {"states": {"act": "healthy", "CLM": "sick"}, "amounts_per": "month", "totals_by": None}
    valuation(standard, book, policies=entry, valuation_date=date(2026, 12, 31), **keys).publish()
    expected = {
        "study": ["s", "s"],
        "policy_id": ["A", "B"],
        "birth_date": [date(1986, 12, 31), date(1976, 1, 15)],
        "state": ["healthy", "sick"],
        "sickness_date": [None, date(2025, 12, 31)],
        "benefit": [18000, 6000],
        "premium": [300, 240],
        "deferred_weeks": [4, 4],
        "benefit_years": [2, math.inf],
        "payments": [12, None],
        "expenses_renewal": [None, 12.5],
        "back_pay": [True, None],
        "sex": ["F", "M"],
        "sum": [100, None],
        "file": ["book.csv", "book.csv"],
        "file_row": [3, 4],
    }
    assert list(types_of(standard, "policies")) == list(expected)
    assert standard.sql("FROM policies") == list(zip(*expected.values(), strict=True))


@pytest.mark.slow
def test_a_column_that_is_not_read_is_in_no_view(standard):
    book = "policy_id,age,state,premium,Surname,Office,policy_fee\n"
    book += "A,40,healthy,3,Ashworth,Leeds,-7\nB,41,healthy,3,Bellweather,York,-7\n"
    entry = ENTRY | {"where": {"Office": "Leeds"}}
    valuation(standard, book, policies=entry, totals_by=None).publish()
    assert standard.sql("FROM policies") == [("s", "A", 40, "healthy", 3, "book.csv", 2)]
    assert standard.sql("SELECT * EXCLUDE (piece_id, row_no, file_row) FROM inputs.policies") == [
        ("A", 40, "healthy", 3)
    ]


@pytest.mark.slow
def test_ids_are_those_of_the_results(standard):
    standard.write("covers.csv", BOOK.replace("C,45", "A,45").replace("NORTH", "West"))
    valuation(standard, policies=ENTRY | {"numbered": "policy_id"})
    valuation(standard, name="t", policies=ENTRY | {"table": "covers.csv"}, id_with=["region"])
    standard.publish()
    joined = "SELECT policy_id FROM valuations JOIN policies USING (study, policy_id) ORDER BY ALL"
    assert standard.column(joined) == ["2", "3", "4", "A/North", "A/West", "B/South"]


@pytest.mark.slow
def test_each_study_of_one_file_has_its_own_rows_and_columns(standard):
    standard.product("other", deferred_weeks=4)
    choices = [{"product": "other", "where": {"Surname": "Ashworth"}}, {"product": "p"}]
    valuation(standard)
    valuation(standard, name="t", totals_by=None, product=None, products=choices).publish()
    assert standard.sql("SELECT study, region, surname, product_name FROM policies") == [
        ("s", "North", None, None),
        ("s", "South", None, None),
        ("s", "North", None, None),
        ("t", None, "Ashworth", "other"),
        ("t", None, "Bellweather", "p"),
        ("t", None, "Carmichael", "p"),
    ]


@pytest.mark.slow
def test_cases_that_read_other_columns_of_one_file_share_its_rows(standard):
    valuation(standard, totals_by=None, grid={"totals_by": [["region"], ["surname"]]}).publish()
    assert standard.sql("SELECT region, surname FROM policies WHERE policy_id = 'B'") == [
        ("South", "Bellweather")
    ]


@pytest.mark.slow
def test_a_grid_of_files_never_counts_a_reserve_twice(standard):
    later = BOOK.replace("South", "West").replace("C,45", "D,45")
    standard.write("later.csv", later)
    grid = {"policies": [ENTRY, ENTRY | {"table": "later.csv"}]}
    valuation(standard, policies=None, grid=grid).publish()
    assert standard.sql("SELECT policy_id, region, file FROM policies") == [
        ("A", "North", None),
        ("B", None, None),
        ("C", "North", "book.csv"),
        ("D", "North", "later.csv"),
    ]
    joined = "SELECT count(*) FROM valuations JOIN policies USING (study, policy_id)"
    assert standard.column(joined) == [6]
    by_case = BY_REGION.replace("policies USING (study,", "case_policies USING (study, variant,")
    assert standard.sql(by_case) == near(standard.sql(TOTALS))


@pytest.mark.slow
def test_a_users_name_never_takes_the_place_of_another(standard):
    book = "policy_id,age,state,premium,a,b,c,d,e,f,g\nA,40,healthy,3,1,2,3,4,5,6,7\n"
    labels = ["Study", "own_study", "count", "Zone", "zone", "version", 'it\'s "{x}"; --']
    entry = {"table": "book.csv", "columns": dict(zip(labels, "abcdefg", strict=True))}
    valuation(standard, book, policies=entry, totals_by=labels).publish()
    row = dict(zip(types_of(standard, "policies"), *standard.sql("FROM policies"), strict=True))
    assert row == {
        "study": "s",
        "policy_id": "A",
        "age": 40,
        "state": "healthy",
        "premium": 3,
        "own_study": "1",
        "own_own_study": "2",
        "own_count": "3",
        "zone": "4",
        "zone_2": "5",
        "own_version": "6",
        'it\'s "{x}"; --': "7",
        "file": "book.csv",
        "file_row": 2,
    }
    assert standard.cli("verify").exit_code == 0


@pytest.mark.slow
def test_a_name_that_is_a_label_and_also_a_number_is_text(standard):
    book = "policy_id,age,state,premium,size\nA,40,healthy,3,500\n"
    death = {"name": "d", "account": "benefit", "on": "healthy->dead", "amount": 1, "per": "size"}
    standard.product("assured", cash_flows=[death])
    valuation(standard, book, product="assured", totals_by=None).publish()
    assert standard.column("SELECT size FROM policies") == [500]
    valuation(standard, book, name="t", totals_by=["Size"]).publish()
    assert standard.column("SELECT size FROM policies") == ["500", "500"]


@pytest.mark.slow
def test_each_version_keeps_its_own_rows(standard):
    valuation(standard).publish()
    assert standard.sql("FROM approved.policies") == []
    assert standard.cli("approve", "1", "--by", "A. N. Actuary").exit_code == 0
    standard.edit("book.csv", "A,40", "Z,30,healthy,0,1,1,East,Zed\nA,41").publish()
    ages = "SELECT age, file_row FROM {} WHERE policy_id = 'A'"
    assert standard.sql(ages.format("history.policies")) == [(40, 2), (41, 3)]
    assert standard.sql(ages.format("policies")) == [(41, 3)]
    assert standard.sql(ages.format("approved.policies")) == [(40, 2)]
    earlier = standard.cli("sql", ages.format("policies"), "--version", "1", "--format", "csv")
    assert earlier.stdout.split() == ["age,file_row", "40.0,2"]


@pytest.mark.slow
def test_grouped_experience_has_a_row_for_each_cell(folder):
    table = "Age,Office,Exposure (months),Events\n35-39,a,600,5\n30-34,a,1200,3\n35-39,b,240,1\n"
    entry = {"table": "e.csv", "ages": "last birthday", "ignore": "others"}
    study(folder.write("e.csv", table), experience=entry, formula="a", start={"a": 1}).publish()
    columns = "study, age_from, age_to, duration_from, exposure, events, rows_added, file, file_row"
    assert folder.sql(f"SELECT {columns} FROM experience") == [
        ("g", 35, 40, None, 70, 6, 2, "e.csv", 2),
        ("g", 30, 35, None, 100, 3, 1, "e.csv", 3),
    ]


@pytest.mark.slow
def test_claims_join_to_their_policies_and_keep_the_rows_of_their_own_version(folder):
    policies = "policy_id,birth_date,start_date,end_date,class\n"
    policies += "P2,1960-03-01,2013-01-01,9999-12-31,1.0\nP1,1970-03-01,2014-01-01,,1\n" * 2
    first, second = "P2,2016-05-01,2017-01-31,recovered\n", "P1,2017-01-01,,\n"
    header, short = (
        "policy_id,onset_date,end_date,end_reason\n",
        "P1,2015-01-01,2015-01-02,recovered\n",
    )
    folder.write("p.csv", policies).write("c.csv", header + first + second + first + short)
    folder.basis({"healthy->sick": 0.1, "sick->healthy": 1})
    keys = {"event": "termination", "counted": "recovered", "period": PERIOD, "deferred_weeks": 1}
    keys |= {"basis": "b", "transitions": "sick->healthy", "by": ["class"]}
    study(folder, kind="actual_expected", policies="p.csv", claims="c.csv", **keys).publish()
    query = """SELECT e.file_row, onset_date, e.end_date, end_reason, p.file_row, p.end_date, class
    FROM experience AS e JOIN policies AS p USING (study, policy_id) ORDER BY ALL"""
    assert folder.sql(query) == [
        (2, date(2016, 5, 1), date(2017, 1, 31), "recovered", 2, None, "1.0"),
        (3, date(2017, 1, 1), None, None, 3, None, "1.0"),
    ]
    folder.write("c.csv", header + second + first + first + short)
    folder.edit("studies/g.toml", "kind", 'description = "Sorted again"\nkind').publish()
    assert folder.column("SELECT calculated_in_version FROM studies") == [1]
    assert folder.sql("SELECT policy_id, file_row FROM experience") == [("P1", 2), ("P2", 3)]


@pytest.mark.slow
def test_a_curve_has_its_quotes_and_the_rates_that_follow(standard):
    standard.write("spot.csv", "term,rate\n0,1\n1,2\n40,4\n")
    standard.write("forward.csv", "term,rate\n10,0.02\n40,0.04\n")
    spot = {"table": "spot.csv", "scale": 0.01, "compounding": "continuous"}
    grid = {"interest": [spot, 0.03, {"table": "forward.csv", "values": "forward"}]}
    standard.study(interest=None, grid=grid | {"deferred_weeks": [0, 4]}).publish()
    v40 = 1.02**-10 * 1.04**-30
    columns = "term, rate, spot_rate, forward_rate, discount_factor"
    assert standard.sql(f"SELECT {columns} FROM yield_curves") == near(
        [
            (0, 0.01, None, None, 1),
            (1, 0.02, math.expm1(0.02), math.expm1(0.02), math.exp(-0.02)),
            (40, 0.04, math.expm1(0.04), math.expm1(1.58 / 39), math.exp(-1.6)),
            (10, 0.02, 0.02, 0.02, 1.02**-10),
            (40, 0.04, v40 ** (-1 / 40) - 1, 0.04, v40),
        ]
    )
    assert standard.sql(
        """SELECT quoted_as, compounding, file, file_row, count(*) FROM yield_curves AS c
        JOIN premiums AS p ON c.study = p.study AND list_contains(variants, variant)
        WHERE term = 40 GROUP BY ALL ORDER BY ALL"""
    ) == [("forward", "yearly", "forward.csv", 3, 2), ("spot", "continuous", "spot.csv", 4, 2)]


def test_every_column_that_can_be_read_is_described():
    of_valuations = (*policy_columns.POLICY_COLUMNS, *policy_columns.PRODUCT_COLUMNS)
    for view, columns in (
        (POLICIES, (*of_valuations, *claim_records.POLICY_COLUMNS, claim_records.END_REASON)),
        (EXPERIENCE, (*claim_records.CLAIM_COLUMNS, claim_records.ENTRY_DATE)),
    ):
        assert {column.name.replace(".", "_") for column in columns} <= view.by_name.keys()


@pytest.mark.slow
def test_the_views_are_there_with_nothing_to_show_and_every_column_has_a_comment(standard):
    standard.publish()
    assert (
        standard.sql("SELECT policy_id FROM policies UNION SELECT claim_id FROM experience") == []
    )
    assert standard.sql("SELECT term FROM approved.yield_curves") == []
    valuation(standard).publish()
    comments = standard.sql(
        """SELECT schema_name, table_name, count(*) - count(comment) FROM duckdb_columns()
        WHERE table_name IN ('policies', 'case_policies', 'experience', 'yield_curves')
            AND schema_name <> 'inputs' GROUP BY ALL"""
    )
    assert [lacking for *_, lacking in comments] == [0] * 12


@pytest.mark.slow
def test_policies_are_exported_only_if_they_are_named(standard, tmp_path):
    valuation(
        standard,
        totals_by=None,
        bases=[{"basis": "b", "where": {"region": "none"}}, {"basis": "b"}],
        basis=None,
    ).publish()
    assert standard.cli("export", str(tmp_path / "all.xlsx")).exit_code == 0
    sheets = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert "South" not in {cell for sheet in sheets for row in sheet.values for cell in row}
    assert standard.cli("export", str(tmp_path / "audit.zip"), "--audit").exit_code == 0
    with ZipFile(tmp_path / "audit.zip") as archive:
        holders = [name for name in archive.namelist() if b"South" in archive.read(name)]
    assert holders == ["inputs/book.csv"]
    for view in ("policies", "case_policies"):
        assert standard.cli("export", str(tmp_path / f"{view}.csv"), "--view", view).exit_code == 0
        assert "South" in (tmp_path / f"{view}.csv").read_text()


@pytest.mark.slow
def test_verify_finds_an_altered_row_and_an_altered_view(standard):
    valuation(standard).publish()
    assert standard.cli("verify").exit_code == 0
    alter(standard, "UPDATE inputs.policies SET \"label region\" = 'West' WHERE policy_id = 'B'")
    findings = [each.detail for each in verify(standard.root, None).findings]
    assert "Version 1: the rows read from book.csv have been altered." in findings
    assert (
        "policies differs from book.csv: label region in row 3 is West, and not South." in findings
    )
    alter(standard, "CREATE OR REPLACE VIEW policies AS SELECT 'A' AS policy_id")
    findings = [each.detail for each in verify(standard.root, None).findings]
    assert "The view main.policies has been altered." in findings


@pytest.mark.slow
def test_an_inserted_row_stores_few_others_again(standard):
    lines = [f"P{number},40,healthy,0,100,3,North,Name\n" for number in range(20_000)]
    header = BOOK.splitlines(keepends=True)[0]
    valuation(standard, header + "".join(lines)).publish()
    valuation(standard, header + "New,41,healthy,0,100,3,East,Name\n" + "".join(lines)).publish()
    assert standard.column("SELECT count(*) FROM inputs.policies")[0] < 25_000
    last = "SELECT version, file_row FROM history.policies WHERE policy_id = 'P19999'"
    assert standard.sql(last) == [(1, 20_001), (2, 20_002)]
