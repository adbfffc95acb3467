"""A mix's weights, its whole signature, and its subsidies."""

import json

import numpy as np
import openpyxl
import polars as pl
import pytest

from sojourn import InputWarning
from support import planned
from support.profits import (
    CAPITAL,
    EXPERIENCE,
    PROFIT,
    PRUDENT,
    RESERVING,
    by_sex,
    loaded,
    profits,
    stepped,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")
MIX = "age,sex,policies\n30-39,M,20\n30-39,F,10\n40-49,M,40\n40-49,F,30\n"
BY_SEX = {"table": "mix.csv", "by": ["sex"]}
BOOK = {"premium": 120, "entry_ages": [32, 36, 40], "reserving": RESERVING, "capital": CAPITAL}
BOOK |= {"grid": {"sex": ["M", "F"]}, "factors": {"class": 1}}
WEIGHTS = np.array([0.1, 0.1, 0.4, 0.05, 0.05, 0.3])
NOT_A_COHORT = dict.fromkeys(("basis", "product", "interest", "entry_ages"))


@pytest.fixture
def book(folder):
    return by_sex(folder).write("mix.csv", MIX).study(**PROFIT | BOOK, mix=BY_SEX)


def mixed(folder, **keys):
    return folder.study("m", kind="business_mix", profit_test="s", **NOT_A_COHORT | keys)


def test_the_whole_mix_and_its_subsidies_meet_the_chain(book):
    assert book.calculate("profit_tests")["weight"].to_list() == pytest.approx(WEIGHTS)
    views = mixed(book).calculate(study="m")
    rates = [(loaded(EXPERIENCE, k), loaded(PRUDENT, k)) for k in (1, 1.5)]
    chains = [stepped(120, age, own) for own in rates for age in (32, 36, 40)]
    npv, value, profit = (
        np.array([c[name] for c in chains]) for name in ("npv", "premium_value", "profit")
    )
    margin, signature = WEIGHTS @ npv / (WEIGHTS @ value), WEIGHTS @ profit
    whole, near = views["mix_profits"].row(0, named=True), 1e-4 * value.max()
    assert (whole["mix"], whole["premium"]) == ("all", pytest.approx(120))
    assert whole["margin"] == pytest.approx(margin, abs=1e-4)
    assert whole["strain"] == pytest.approx(-signature[0], abs=near)
    assert signature @ (1 + whole["irr"]) ** -np.arange(5) == pytest.approx(0, abs=near)
    assert views["mix_signatures"]["profit"].to_numpy() == pytest.approx(signature, abs=near)

    subsidies = npv - margin * value
    assert views["mix_cells"]["subsidy"].to_numpy() == pytest.approx(subsidies, abs=near)
    by_level = dict(views["mix_factors"]["level", "weighted_subsidy"].rows())
    given = (WEIGHTS * subsidies).reshape(2, 3)
    expected = dict(
        zip(["32", "36", "40", "M", "F"], [*given.sum(axis=0), *given.sum(axis=1)], strict=True)
    )
    assert by_level == pytest.approx(expected, abs=near)
    assert by_level["M"] > 0 > by_level["F"]


def test_another_mix_can_be_tried_on_the_same_rates(book):
    book.write("women.csv", "sex,share\nM,0\nF,1\n")
    views = mixed(book, weights={"table": "women.csv", "by": "sex"}).calculate(study="m")
    women = book.calculate("profit_tests").filter(sex="F")
    assert views["mix_cells"]["cell", "weight"].rows() == [("sex=F", pytest.approx(1 / 3))] * 3
    assert views["mix_profits"]["npv"].item() == pytest.approx(women["npv"].mean())


def test_tables_multiply_and_any_other_key_has_a_mix_for_each_value(book):
    book.write("classes.csv", "Class,%\n1,75\n2,25\n")
    grid = {"premium": [100, 140], "class": [1, 2], "sex": ["M", "F"]}
    classes = {"table": "classes.csv", "by": "class"}
    keys = BOOK | {"grid": grid, "factors": None, "premium": None, "mix": [BY_SEX, classes]}
    tests, _ = profits(book, **keys)
    assert tests["weight"].to_list() == pytest.approx([*0.75 * WEIGHTS, *0.25 * WEIGHTS] * 2)
    wholes = mixed(book).calculate("mix_profits", "m")
    assert wholes["mix"].to_list() == ["premium=100", "premium=140"]
    assert wholes["premium"].to_list() == pytest.approx([100, 140])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("F,10", "F,-10", 'row 3, column "policies": -10 is negative'),
        ("F,10", "F,many", 'row 3, column "policies"'),
        (
            "F,30\n",
            "F,30\n50-59,F,5\n",
            'row 6, column "policies": the weight for sex=F from age 50',
        ),
        ("F,30\n", "F,30\n40-49,X,5\n", 'the rows with "X" match no case'),
        ("F,30\n", "F,30\n45-49,F,5\n", "overlap"),
        (MIX, "age,sex,n\n30-49,M,0\n30-49,F,0\n", "the weights add up to 0"),
    ],
)
def test_faulty_weights_are_refused(book, old, new, message):
    assert message in book.edit("mix.csv", old, new).problems()[0]


def test_a_weight_for_a_level_that_the_grid_lacks_is_refused(book):
    book.study(**PROFIT | BOOK | {"grid": {"sex": ["M"]}}, mix=BY_SEX)
    assert "for sex=F from age 30 until 40 matches no case" in book.problems()[0]
    book.edit("mix.csv", "F,10", "F,0").edit("mix.csv", "F,30", "F,0")
    assert book.calculate("profit_tests")["weight"].sum() == pytest.approx(1)


def test_two_tables_by_age_are_refused(book):
    book.write("ages.csv", "age,n\n30-39,1\n40-49,2\n")
    assert "count it twice" in book.study(**PROFIT | BOOK, mix=[BY_SEX, "ages.csv"]).problems()[0]


@pytest.mark.parametrize("row", ["", "30-39,F,\n"])
def test_a_cell_without_a_weight_is_named(book, row):
    (warning,) = planned(book.edit("mix.csv", "30-39,F,10\n", row))
    assert "mix.csv has no weight for sex=F at age 32, 36" in warning


def test_a_mix_needs_weights(book):
    assert "has no mix" in mixed(book.study(**PROFIT | BOOK)).problems()[0]


def test_a_pooled_rate_is_audited_and_follows_each_of_its_inputs(book):
    pooled = {"premium": None, "target_margin": 0.1, "one_rate_across": "sex", "mix": BY_SEX}
    mixed(book.study(**PROFIT | BOOK | pooled)).publish(thorough=True)
    men = (
        "SELECT figure_id, premium FROM profit_tests WHERE factors['sex'] = 'M' AND entry_age = 40"
    )
    ((figure, before),) = book.sql(men)
    cited = set(book.sql(f"SELECT file, location FROM lineage WHERE figure_id = '{figure}'"))
    assert {
        ("sexes.csv", 'row 3, column "loading"'),
        ("mix.csv", 'row 5, column "policies"'),
    } < cited
    assert "bases/prudent.toml" in {file for file, _ in cited}
    for view in ("profit_tests", "profit_signatures", "mix_profits", "mix_signatures", "mix_cells"):
        working = book.cli("explain", book.column(f"SELECT figure_id FROM {view}")[0])
        assert (working.exit_code, "mix.csv" in working.stdout) == (0, True)

    # Men's rates rise with women's sickness, and with their number.
    for edit in (("sexes.csv", "F,1.5", "F,1.8"), ("mix.csv", "F,30", "F,60")):
        book.edit(*edit).publish()
        ((_, after),) = book.sql(men)
        assert after > 1.02 * before
        assert book.column("SELECT margin FROM mix_profits") == [pytest.approx(0.1)]
        before = after
    assert "mix.csv" in book.cli("diff", "2", "3").stdout
    assert book.cli("verify").exit_code == 0


def test_a_cases_weight_is_not_reused_when_the_grid_changes(book):
    book.edit("mix.csv", MIX, "sex,n\nM,1\nF,3\n")
    cases = [{"sex": "M", "entry_ages": [40]}, {"sex": "F", "entry_ages": [40]}]
    book.study(
        **PROFIT | BOOK | {"grid": None, "entry_ages": None}, cases=cases, mix=BY_SEX
    ).publish()
    assert book.column("SELECT weight FROM profit_tests ORDER BY 1") == [0.25, 0.75]
    book.edit("mix.csv", "F,3", "F,1").publish()
    assert book.column("SELECT weight FROM profit_tests") == [0.5, 0.5]


def test_an_edited_rate_recalculates_only_its_cases_and_is_exported(book):
    book.write("rates.csv", "sex,age,premium\nM,30-39,80\nM,40,100\nF,30-39,90\nF,40,150\n")
    book.study(**PROFIT | BOOK | {"premium": {"table": "rates.csv", "by": "sex"}}).publish()
    assert str(book.edit("rates.csv", "150", "155").plan().cases["s"]) == "1 of 2 cases"
    book.publish()
    rates = """SELECT location FROM lineage JOIN profit_tests USING (figure_id)
        WHERE file = 'rates.csv' AND premium = 155"""
    assert book.column(rates) == ['row 5, column "premium"']
    for ending in ("csv", "xlsx"):
        assert book.cli("export", str(book.root / f"out.{ending}"), "--rates").exit_code == 0
    exported = pl.read_csv(book.root / "out.csv")
    assert exported["gross_premium"].to_list() == [80, 80, 100, 90, 90, 155]
    assert exported["net_premium"].null_count() == 6
    sheet = openpyxl.load_workbook(book.root / "out.xlsx")["Rates s"]
    assert [row[-1] for row in sheet.iter_rows(min_row=6, values_only=True)] == [
        80,
        80,
        100,
        90,
        90,
        155,
    ]


def test_the_report_draws_signatures_margins_and_subsidies(book):
    mixed(book).publish()
    assert book.cli("report").exit_code == 0
    page = book.read("report.html")
    for title in (
        "Profit signature",
        "Margin by age at entry and sex",
        "Which levels subsidise which",
    ):
        assert title in page
    assert f"{book.column('SELECT margin FROM mix_profits')[0]:.2%}".replace("-", "−") in page


def test_a_change_of_reserving_basis_is_a_cause_of_its_own(folder):
    """At the earned rate the NPV owes nothing to the reserves, so all its change is the other's."""
    by_sex(folder).study(**PROFIT | BOOK | {"discount_rate": 0.06}).publish()
    folder.edit("bases/prudent.toml", "0.18", "0.25").edit("bases/b.toml", "0.02", "0.1").publish()
    moved = json.loads(folder.cli("diff", "1", "2", "--format", "json").stdout)
    npvs = [each for each in moved if each["column"] == "npv"]
    assert len(npvs) == 6
    for each in npvs:
        expected = {"healthy->dead": each["after"] - each["before"], "reserving": 0}
        assert each["causes"] == pytest.approx(expected, abs=1e-6)


def test_a_single_ages_weight_is_not_spread_into_a_gap(book):
    book.write("mix.csv", "age,sex,n\n32,M,1\n40,M,2\n32,F,3\n40,F,4\n")
    with pytest.warns(InputWarning, match="no weight for sex=M at age 36"):
        weights = book.calculate("profit_tests")["weight"]
    assert weights.to_list() == pytest.approx([0.1, 0, 0.2, 0.3, 0, 0.4])


def test_each_combination_of_two_tables_needs_a_case(book):
    book.write("classes.csv", "class,n\n1,7\n2,3\n")
    cases = [{"sex": "M", "class": 1}, {"class": 1, "sex": "F"}, {"sex": "M", "class": 2}]
    keys = {"grid": None, "factors": None, "mix": [BY_SEX, {"table": "classes.csv", "by": "class"}]}
    book.study(**PROFIT | BOOK | keys, cases=cases)
    assert "for sex=F for class=2 from age 30 until 40 matches no case" in book.problems()[0]
