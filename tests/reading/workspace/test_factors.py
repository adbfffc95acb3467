"""`[factors]`, `[tables.*]` and `by`: which rows a case takes, and what it is told if it cannot."""

import math

import pytest

from sojourn import InputError
from sojourn.reading.formats import sheets
from sojourn.tasks.ingest import ingest
from support import PROJECT, planned
from support.cases import cases
from support.manual import fenced_blocks
from support.tables import parquet, xlsx, xtbml

STANDARD = "sex,age,rate\nM,30-49,0.10\nM,50-64,0.20\nF,30-49,0.15\nF,50-64,0.25\n"
LOADINGS = "class,loading\n1,1\n2,1.5\n3,250%\n"
FACTORS = {"sex": ["M", "F"], "class": [1, 2, 3]}
TABLES = {
    "standard": {"table": "standard.csv", "by": ["sex"]},
    "loading": {"table": "loadings.csv", "column": "loading", "by": ["class"]},
}
OF_SEX = {"M": 20 * 0.10 + 15 * 0.20, "F": 20 * 0.15 + 15 * 0.25}  # hazards from 30 to 65
OF_CLASS = {1: 1.0, 2: 1.5, 3: 2.5}


def basis(folder, rate="0.1 * standard * loading", **keys):
    return folder.basis({"healthy->dead": rate}, **{"factors": FACTORS, "tables": TABLES} | keys)


@pytest.fixture
def office(folder):
    folder.write("standard.csv", STANDARD).write("loadings.csv", LOADINGS.replace("250%", "2.5"))
    return basis(folder).probabilities(grid=FACTORS, tolerance=1e-9)


def hazards(folder):
    """By variant, the integral of the one rate out of "healthy"."""
    rows = folder.calculate("transition_probabilities").filter(to_state="healthy", age=65)
    return {row["variant"]: -math.log(row["probability"]) for row in rows.iter_rows(named=True)}


def hazard(folder, **keys):
    (value,) = hazards(folder.probabilities(tolerance=1e-9, **keys)).values()
    return value


def test_each_case_of_a_grid_takes_the_rows_of_its_own_labels(office):
    assert hazards(office) == {
        f"sex={sex}, class={label}": pytest.approx(0.1 * OF_SEX[sex] * loading)
        for sex in OF_SEX
        for label, loading in OF_CLASS.items()
    }
    assert cases(office)["sex=F, class=2"].factors == {"sex": "F", "class": "2"}
    assert planned(office) == []


@pytest.mark.parametrize(
    "keys",
    [
        {"factors": {"sex": "F", "class": 2}},
        {"factors": {"sex": " f", "class": "2.0"}},
        {"factors": {"sex": "M", "class": 2}, "grid": {"sex": "F"}, "unused": ["sex"]},
        {"cases": [{"sex": "F", "factors": {"class": 2.0}}]},
    ],
    ids=["fixed", "respelt", "grid over fixed", "listed"],
)
def test_ways_to_set_a_factor(office, keys):
    assert hazard(office, **keys) == pytest.approx(0.15 * OF_SEX["F"])
    assert [case.factors for case in cases(office).values()] == [{"sex": "F", "class": "2"}]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("class,loading\n1.0,100%\n02,150%\n3,250%\n", {}),
        ("Loadings for 2027\n\nClass;Loading\n3;2,5\n2;1,5\n1;1\n\nSource: pricing\n", {}),
        ("loading,class,note\n100,1,office\n150,2,shop\n250,3,site\n", {"scale": 0.01}),
        ("Occ,loading\n1,1\n2,1.5\n3,2.5\n", {"by": {"class": "Occ"}}),
        ("plan,class,loading\nA,1,1\nA,2,1.5\nA,3,2\nB,2,9\nB,1,9\n", {"where": {"plan": "A"}}),
        ("class,loading\n1,1\n2,1.5\n3,2.5\nX,9\n", {"leave_out": {"class": "X"}}),
        ("class,k\n1,1\n2,1.5\n3,\n", {"column": None}),
        ("age,c1,c2\n20-70,1,1.5\n", {"column": "c{class}"}),
        ("class,age,loading\n2,30-39,1.5\n1,30-64,1\n2,40-64,1.5\n", {}),
        ("class,loading\n1,1\n2,1.5\n3,2.5\nX,9\n", {"where": {"class": [1, 2]}}),
        ("Class,age,loading\n1,30-64,1\n2,30-64,1.5\nX,30-64,9\n", {"where": {"class": [1, 2]}}),
    ],
    ids=[
        *("signs", "titled", "scaled", "heading", "where", "left out", "blank", "wide", "ages"),
        *("some labels", "some labels by age"),
    ],
)
def test_layouts_of_a_table_of_loadings(office, text, keys):
    entry = {key: value for key, value in (TABLES["loading"] | keys).items() if value}
    basis(office.write("loadings.csv", text), tables=TABLES | {"loading": entry})
    assert hazard(office, factors={"sex": "M", "class": 2}) == pytest.approx(0.15 * OF_SEX["M"])
    assert planned(office) == []


BY_POLICY_YEAR = "class,policy year,loading\n1,1,0.5\n1,2,0.8\n1,3+,1\n"


@pytest.mark.parametrize(
    ("text", "lost_after", "years"),
    [
        (BY_POLICY_YEAR + "2,1,0.6\n2,2,0.9\n", "2", 0.6 + 34 * 0.9),
        (BY_POLICY_YEAR + "2,1,0.6\n2,3+,1\n", "1", 2 * 0.6 + 33),
        ("class,year,loading\n1,2027,0.5\n1,2028,1\n2,2027,0.6\n", "2027", 35 * 0.6),
        (BY_POLICY_YEAR + "2,1,0.6\n2,2+,0.9\n", None, 0.6 + 34 * 0.9),
        (BY_POLICY_YEAR + "2,1-2,0.6\n2,3+,1\n", None, 2 * 0.6 + 33),
        ("class,year,loading\n1,2027,0.5\n1,2028,1\n2,2027+,0.6\n", None, 35 * 0.6),
    ],
    ids=["last", "middle", "calendar year", "open band", "wide band", "one band of years"],
)
def test_a_row_that_one_combination_has_lost_is_warned_of(office, text, lost_after, years):
    office.write("loadings.csv", text)
    keys = {"factors": {"class": 2}, "start_date": 2027, "unused": ["start_date"]}

    def warnings(**entry):
        tables = {"loading": TABLES["loading"] | entry}
        basis(office, "0.01 * loading", factors={"class": [1, 2]}, tables=tables)
        return planned(office.probabilities(**keys))

    if lost_after:
        (warning,) = warnings()
        assert f'class=2 lacks the row after "{lost_after}" that class=1 has' in warning
    assert warnings(smooth=not lost_after) == []
    assert hazard(office, **keys) == pytest.approx(0.01 * years)


ROWS = [["class", "loading"], [1, 1], [2, 1.5], [3, 2.5]]


@pytest.mark.parametrize("kind", ["workbook", "parquet"])
def test_factors_choose_rows_in_any_kind_of_file(office, kind):
    columns = {"class": [1, 2, 3], "loading": [1.0, 1.5, 2.5]}
    office.write("loadings.csv", xlsx(ROWS) if kind == "workbook" else parquet(columns))
    assert hazard(office, factors={"sex": "M", "class": 3}) == pytest.approx(0.25 * OF_SEX["M"])


def test_a_factor_in_braces_chooses_the_file(office):
    rates = dict.fromkeys(range(30, 65), 0.01)
    office.write("M.xml", xtbml("Insured Lives Mortality", ("Males", ["Age"], rates)))
    tables = TABLES | {"standard": {"table": "{sex}.xml", "by": ["sex"]}}
    basis(office, "standard * loading", tables=tables)
    assert hazard(office, factors={"sex": "M", "class": 2}) == pytest.approx(-52.5 * math.log(0.99))
    (problem,) = office.probabilities(factors={"sex": "F", "class": 2}).problems()
    assert 'there is no file "F.xml"' in problem


@pytest.mark.parametrize(
    "text",
    [
        "sex,1,2,3\nM,1,1.5,2\nF,3,4,5\n",
        "Loadings\n\nSex,1,2,3\nM,100%,150%,200%\nF,300%,400%,500%\n",
    ],
    ids=["plain", "titled"],
)
def test_a_matrix_has_one_factor_down_and_another_across(office, text):
    matrix = {"table": "m.csv", "column": "{class}", "by": ["sex", "class"]}
    basis(office.write("m.csv", text), tables=TABLES | {"loading": matrix})
    assert hazard(office, factors={"sex": "F", "class": 2}) == pytest.approx(0.4 * OF_SEX["F"])
    assert planned(office) == []


def test_columns_of_rates_may_be_headed_by_labels_that_are_numbers(office):
    office.write("m.csv", "age,1,2,3\n30-49,1,1.5,2\n50-64,1,2,3\n")
    basis(
        office, tables=TABLES | {"loading": {"table": "m.csv", "column": "{class}", "by": "class"}}
    )
    assert hazard(office, factors={"sex": "M", "class": 2}) == pytest.approx(0.3 + 0.6)
    assert planned(office) == []


def test_a_doubt_about_a_table_is_put_once_for_all_its_combinations(office):
    office.write("standard.csv", "sex,age,rate\nM,30-64,400\nF,30-64,500\n")
    (warning,) = planned(basis(office, "standard * loading / 1000"))
    assert "scale = 0.001" in warning


def test_a_label_that_every_case_overrides_is_warned_of(office):
    (warning,) = planned(office.probabilities(factors={"sex": "M"}, grid=FACTORS))
    assert "factors.sex: this changes nothing" in warning


def test_factors_choose_among_select_tables(office):
    rows = "".join(
        f"{s},{age},{k * 0.01},{k * 0.02}\n" for s, k in (("M", 1), ("F", 2)) for age in (30, 31)
    )
    office.write("standard.csv", "sex,entry age,policy year 1,policy year 2\n" + rows)
    basis(office, "standard * loading")
    assert hazard(office, factors={"sex": "F", "class": 1}) == pytest.approx(0.02 + 34 * 0.04)


def test_a_factors_column_is_never_taken_for_an_axis(folder):
    folder.write("t.csv", "end age,age,rate\n60,30,0.1\n60,50,0.1\n65,30,0.01\n65,50,0.02\n")
    table = {"table": "t.csv", "by": "end_age", "pivot_ages": False}
    folder.basis({"healthy->dead": table}, factors={"end_age": [60, 65]})
    assert hazard(folder) == pytest.approx(0.5)  # the study's own end_age chooses


def test_a_file_is_parsed_once_for_all_its_combinations(office, monkeypatch):
    parsed, delimited = [], sheets._delimited
    monkeypatch.setattr(sheets, "_delimited", lambda *a: parsed.append(a[0].path) or delimited(*a))
    cases(office)
    assert parsed.count("standard.csv") == 1


def test_a_transitions_own_table_takes_by(office):
    basis(office, TABLES["standard"] | {"scale": 0.1}, tables=None, factors={"sex": ["M", "F"]})
    office.probabilities(grid={"sex": ["M", "F"]}, tolerance=1e-9)
    assert hazards(office) == {f"sex={s}": pytest.approx(0.1 * OF_SEX[s]) for s in OF_SEX}


def test_a_factor_that_is_a_number_is_a_name_in_formulas(office):
    basis(office, "0.1 * standard * loading * class^2 / 4")
    assert hazard(office, factors={"sex": "M", "class": 3}) == pytest.approx(0.25 * 5 * 9 / 4)
    (problem,) = basis(office, "standard * loading * sex").problems()
    assert 'the label "M", which is no number' in problem


def test_a_table_may_have_the_name_of_its_factor(office):
    basis(
        office,
        "0.1 * standard * class",
        tables={"standard": TABLES["standard"], "class": TABLES["loading"]},
    )
    assert hazard(office, factors={"sex": "M", "class": 3}) == pytest.approx(0.25 * 5)


@pytest.mark.parametrize(
    ("path", "old", "new", "said"),
    [
        ("loadings.csv", "3,2.5\n", "", "loadings.csv has no row for class=3"),
        ("loadings.csv", "3,2.5\n", "3,2.5\n3.0,2\n", "row 5: this is a second row for class=3"),
        ("loadings.csv", "2.5", "", 'row 4, column "loading": this cell is empty'),
        ("loadings.csv", "2.5", "-2.5", 'row 4, column "loading": -2.5 is negative'),
        ("loadings.csv", "3,", ",", 'row 4, column "class": this cell is empty'),
        ("loadings.csv", "class", "grade", 'there is no column "class"'),
        (
            "standard.csv",
            "F,30-49,0.15\n",
            "F,30-49,0.15\nf,30-49,0.1\n",
            "row 5 (for sex=F): this repeats row 4",
        ),
        ("standard.csv", "F,50", "F*,50", '"F*" is nearly a label'),
        ("standard.csv", "F,50-64,0.25\n", "", "(for sex=F): the table covers ages 30 up to 50"),
        ("studies/s.toml", "3]", "4]", '"4" is not a label of the factor "class"'),
        ("studies/s.toml", ', "class" = [1, 2, 3]', "", '"class", which the study does not set'),
        ("studies/s.toml", '"class"', '"clas"', 'Did you mean "class"?'),
        ("studies/s.toml", "grid =", "factors = { smoker = 1 }\ngrid =", 'no factor "smoker"'),
        ("bases/b.toml", '["class"]', '["clas"]', '"clas" is not a factor. Did you mean "class"?'),
        ("bases/b.toml", '"F"]', '"F", "f"]', '"F" and "f" are the same label'),
        ("bases/b.toml", '"sex" = [', '"age" = [1], "sex" = [', '"age" is taken'),
    ],
    ids=lambda value: value[:20].strip(),
)
def test_a_fault_is_named_once_before_anything_is_calculated(office, path, old, new, said):
    (problem,) = office.edit(path, old, new).problems()
    assert said in problem


def test_a_lacking_combination_is_named_whole_and_stops_only_the_lives_that_have_it(office):
    office.write("loadings.csv", "sex,class,loading\nM,1,1\nM,2,2\nF,1,3\n")
    basis(office, tables=TABLES | {"loading": TABLES["loading"] | {"by": ["sex", "class"]}})
    assert hazard(office, factors={"sex": "M", "class": 2}) == pytest.approx(1)
    (problem,) = office.probabilities(factors={"sex": "F", "class": 2}).problems()
    assert "loadings.csv has no row for sex=F, class=2" in problem


def test_a_factor_is_not_needed_where_a_study_cannot_reach_it(office):
    rates = {"new->healthy": "standard * loading", "healthy->dead": "0.1 * standard"}
    office.basis(rates, factors=FACTORS, tables=TABLES)
    assert hazard(office, factors={"sex": "M"}) == pytest.approx(0.5)


def test_what_is_not_used_is_warned_of(office):
    office.write("standard.csv", STANDARD + "U,30-64,0.1\n")
    basis(office, "standard", factors=FACTORS | {"smoker": ["Y", "N"]})
    rows, table, factor = planned(office.probabilities(factors={"sex": "M"}))
    assert 'row 6, column "sex": the rows with "U" are left out' in rows
    assert "tables.loading: this changes nothing" in table
    assert "factors.smoker: this changes nothing" in factor
    office.write("standard.csv", STANDARD)
    basis(office, "standard", factors=FACTORS | {"smoker": ["Y"]}, unused=["smoker", "loading"])
    assert planned(office) == []


def meanings(folder):
    sources = ingest(folder.root).inputs.sources
    return {
        variant: {key: sources[key].meaning for key in case.basis.keys | case.keys}
        for variant, case in cases(folder).items()
    }


def test_an_edit_changes_the_sources_of_only_the_cases_that_chose_the_cell(office):
    before = meanings(office)
    office.write("loadings.csv", "class,loading\n4,9\n3,2.6\n2,1.5\n1,1\n")
    after = meanings(office.edit("bases/b.toml", "[1, 2, 3]", "[4, 1, 2, 3]"))
    changed = [variant for variant in before if before[variant] != after[variant]]
    assert changed == ["sex=M, class=3", "sex=F, class=3"]


@pytest.mark.slow
def test_a_premium_cites_the_cells_that_its_factors_chose_and_no_others(office):
    rates = {"healthy->sick": "standard * loading", "sick->healthy": 2}
    office.basis(rates, factors=FACTORS, tables=TABLES).product()
    office.study(grid=FACTORS, entry_ages=[30, 55]).publish(thorough=True)
    chosen = "FROM premiums WHERE variant = 'sex=F, class=2' AND entry_age = "

    def cells(age):
        query = "SELECT DISTINCT file, value FROM lineage WHERE file LIKE '%.csv' AND figure_id IN "
        return sorted(office.sql(f"{query} (SELECT figure_id {chosen} {age})"))

    assert cells(55) == [("loadings.csv", "1.5"), ("standard.csv", "0.25")]
    assert cells(30) == [
        ("loadings.csv", "1.5"),
        ("standard.csv", "0.15"),
        ("standard.csv", "0.25"),
    ]
    text = office.cli("explain", *office.column(f"SELECT figure_id {chosen} 55")).stdout
    assert "tables.loading" in text
    assert "class=2" in text
    assert "class=3" not in text
    listed = "SELECT to_state, covers, intensity FROM intensities WHERE table_name = 'loading'"
    assert office.sql(listed) == [("sick", f"class={k}", value) for k, value in OF_CLASS.items()]


def test_plan_says_back_each_table_once(office):
    assert {table.name: table.words for table in office.plan().tables} == {
        "tables.standard": "By sex, in 2 combination(s). For sex=M: Yearly intensities, by "
        'attained age. A life aged 30 to 49 has 0.1, from row 2, column "rate".',
        "tables.loading": "By class, in 3 combination(s). For class=1: Factors, the same at all "
        'ages. A life has 1, from row 2, column "loading".',
    }


def test_cases_share_the_transitions_that_their_factors_leave_alike(office):
    rates = {
        "healthy->sick": "standard * loading",
        "sick->dead": TABLES["standard"],
        "sick->healthy": 1,
    }
    by_variant = cases(office.basis(rates, factors=FACTORS, tables=TABLES))

    def alike(one, other):
        moves = (by_variant[variant].basis.transitions for variant in (one, other))
        return {a.name for a, b in zip(*moves, strict=True) if a == b}

    assert alike("sex=M, class=1", "sex=M, class=2") == {"sick->dead", "sick->healthy"}
    assert alike("sex=M, class=1", "sex=F, class=1") == {"sick->healthy"}


def test_a_basis_takes_its_factors_a_few_at_a_time_and_each_only_once(office):
    whole = ingest(office.root).bases["b"].basis
    women = whole.with_factors({"sex": "f"})
    assert women.open_factors == ("class",)
    assert women.with_factors({"class": 2.0}) == whole.with_factors({"class": "2", "sex": "F"})
    with pytest.raises(InputError, match="already for sex=F"):
        women.with_factors({"sex": "M"})


@pytest.mark.slow
def test_the_manuals_example_is_priced_with_no_warning(folder):
    for _, file, text in fenced_blocks(PROJECT / "docs/factors.md"):
        if file:
            folder.write(file, text)
    assert planned(folder.product("income")) == []
    selected = "where(time < 1, 0.7, where(time < 2, 0.9, 1)) * where(age < 45, 0.14, 0.2)"
    folder.basis({"healthy->sick": f"1.3 * {selected}", "sick->healthy": 4})
    expected = folder.product(deferred_weeks=26).study(interest=0.04).premium()["net_premium"]
    assert folder.calculate("premiums", "book")["net_premium"][-1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "column", "label"),
    [
        ("smoker,loading\nnon-smoker,1\nsmoker,13\n", None, "smoker"),
        ("Loadings\n\nSmoker,Note,Loading\nSmoker,a,13\nNon-smoker,b,1\n", "loading", "smoker"),
        ("smoker,loading\nnon-smoker,1\ntotal,13\n", None, "total"),
        ("smoker,13,26\nsmoker,1,2\nnon-smoker,13,3\n", "13", "non-smoker"),
    ],
    ids=["like its heading", "and first", "like a total", "a cell like its heading"],
)
def test_a_row_with_a_label_is_neither_a_header_nor_a_total(folder, table, column, label):
    keys = {"table": "t.csv", "by": ["smoker"]} | ({"column": column} if column else {})
    factors = {"smoker": ["smoker", "non-smoker", "total"]}
    basis(folder.write("t.csv", table), "0.001 * load", factors=factors, tables={"load": keys})
    assert hazard(folder, factors={"smoker": label}) == pytest.approx(0.013 * 35)


def test_a_loading_that_is_written_as_an_extra_is_questioned(office):
    (warning,) = planned(office.write("loadings.csv", "class,loading\n1,0%\n2,+50%\n3,+90%\n"))
    assert 'row 3, column "loading": "+50%" is read as 0.5, and not 1.5' in warning
    assert planned(office.edit("bases/b.toml", '"column"', 'values = "factor", "column"')) == []


def test_years_may_have_their_thousands_separated(folder):
    folder.write("t.csv", 'year,factor\n"2,026",1\n"2,027",2\n')
    basis(folder, "0.01 * trend", factors=None, tables={"trend": {"table": "t.csv"}})
    assert hazard(folder, start_date=2026.5) == pytest.approx(0.005 + 34.5 * 0.02)
    (problem,) = folder.edit("t.csv", '"2,026",1', '"2,026",').problems()
    assert '"factor": year 2026 has no value' in problem
