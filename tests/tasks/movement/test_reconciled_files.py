"""The reconciliation, its warnings and refusals, and a movement in the warehouse."""

import json
from math import exp, log

import pytest

from support import planned
from support.movements import (
    END,
    RATES,
    START,
    TINY,
    by_policy,
    lines_of,
    movement,
    steps_of,
    valuation,
)

HEADER = "policy_id,birth_date,entry_date,sickness_date,benefit,premium\n"
OPENING = HEADER + (
    "same,1980-01-15,2020-06-01,,1000,100\n"
    "indexed,1980-01-15,2020-02-01,,2000,200\n"
    "raised,1980-01-15,2020-06-01,,1000,100\n"
    "falls,1980-01-15,2020-06-01,,1000,100\n"
    "mends,1980-01-15,2020-06-01,2026-01-01,1000,100\n"
    "relapses,1980-01-15,2020-06-01,2026-01-01,1000,100\n"
    "dies,1980-01-15,2020-06-01,2026-01-01,3000,300\n"
    "lapses,1980-01-15,2020-06-01,,4000,400\n"
    "ends,1962-02-01,2020-06-01,,5000,500\n"
)
CLOSING = HEADER + (
    "new,1990-01-15,2027-02-01,,7000,700\n"
    "same,1980-01-15,2020-06-01,,1000,100\n"
    "indexed,1980-01-15,2020-02-01,,2200,220\n"
    "raised,1980-01-15,2020-06-01,,1500,100\n"
    "falls,1980-01-15,2020-06-01,2027-03-01,1000,100\n"
    "mends,1980-01-15,2020-06-01,,1000,100\n"
    "relapses,1980-01-15,2020-06-01,2027-03-01,1000,100\n"
)
EXITS = "policy_id,reason,exit_date\ndies,Died,2027-01-20\nlapses,lapse,\nbrief,lapse,2027-03-01\n"


@pytest.fixture
def quarter(folder):
    folder.basis(RATES).product(escalation=0.1, deferred_weeks=4)
    valuation(valuation(folder, "open", OPENING, START), "close", CLOSING, END)
    return movement(folder, EXITS)


def test_the_lines_lead_from_one_files_totals_to_the_others(quarter):
    assert planned(quarter) == []
    views = quarter.calculate()
    assert abs(steps_of(views)["unexplained"]) < 19 * TINY  # for the 19,000 of benefit
    lines = views["file_reconciliation"]["direction", "reason", "count", "benefit", "premium"]
    assert {row[:2]: row[2:] for row in lines.rows()} == {
        ("opening", "in force"): (9, 19000, 1900),
        ("in", "new business"): (1, 7000, 700),
        ("in", "entered and left"): (1, 0, 0),
        ("out", "death"): (-1, -3000, -300),
        ("out", "expiry"): (-1, -5000, -500),
        ("out", "lapse"): (-1, -4000, -400),
        ("out", "entered and left: lapse"): (-1, 0, 0),
        ("changed", "escalation"): (0, 200, 20),
        ("changed", "healthy->sick"): (0, 0, 0),
        ("changed", "sick->healthy"): (0, 0, 0),
        ("changed", "sick->sick"): (0, 0, 0),
        ("changed", "benefit"): (0, 500, 0),
        ("closing", "in force"): (7, 14700, 1420),
    }
    assert lines_of(views)["changed", "sick->sick"] == ["relapses"]
    assert lines_of(views)["changed", "benefit"] == ["raised"]


@pytest.mark.parametrize(
    ("file", "old", "new", "doubt", "words"),
    [
        ("close.csv", "same,1980-01-15", "same,1980-01-16", "birth dates", 'for "same"'),
        ("close.csv", "2020-06-01", "2019-06-01", "entry dates", 'for "same"'),
        ("exits.csv", "dies,Died,2027-01-20\n", "", "vanished claims", '"dies" vanished'),
        ("exits.csv", "lapses,lapse,", "lapses,,", "exits without a reason", '"lapses" left'),
        ("close.csv", "2027-02-01", "2026-12-30", "earlier entrants", '"new" entered before'),
        ("exits.csv", "brief", "same", "exits not used", 'has "same"'),
        ("exits.csv", "2027-03-01", "2026-12-31", "exits not used", 'has "brief"'),
        ("exits.csv", "2027-03-01", "2027-04-01", "exits not used", 'has "brief"'),
        (
            "exits.csv",
            EXITS,
            "policy_id,reason\ndies,death\nlapses,lapse\nx,lapse\n",
            "entered and left",
            'has "x"',
        ),
    ],
)
def test_a_doubt_is_warned_of_until_it_is_confirmed(quarter, file, old, new, doubt, words):
    (warning,) = planned(quarter.edit(file, old, new))
    assert warning.startswith("studies/s.toml")
    assert words in warning
    assert f'confirm = ["{doubt}"]' in warning
    assert planned(movement(quarter, quarter.read("exits.csv"), confirm=doubt)) == []


def test_a_corrected_date_is_a_change_to_the_policy_and_not_experience(quarter):
    before = by_policy(quarter.calculate())["same"]
    quarter.edit("close.csv", "same,1980", "same,1970")
    views = movement(quarter, EXITS, confirm="birth dates").calculate()
    after = by_policy(views)["same"]
    assert after["new_claims"] == before["new_claims"]
    assert after["changed_policies"] == pytest.approx(after["closing"] - before["closing"], abs=0.2)
    assert abs(after["unexplained"]) < TINY
    assert lines_of(views)["changed", "birth date"] == ["same"]


def test_reasons_may_be_codes_in_rows_that_the_closing_valuation_leaves_out(folder):
    folder.basis(RATES).product()
    valuation(folder, "open", "policy_id,age,state\na,40,healthy\nb,40,healthy\n", START, premium=1)
    rows = "policy_id,age,state,code\na,40.25,healthy,IF\nb,40.25,healthy,L\n"
    valuation(folder, "close", rows, END, premium=1)
    kept = '{ table = "close.csv", where = { code = "IF" } }'
    folder.edit("studies/close.toml", '"close.csv"', kept)
    entry = {"table": "close.csv", "leave_out": {"code": "IF"}, "columns": {"reason": "code"}}
    entry |= {"codes": {"reason": {"L": "lapse"}}, "ignore": "others"}
    assert planned(movement(folder, "", exits_entry=entry)) == []
    assert lines_of(folder.calculate()) == {("out", "lapse"): ["b"]}


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("exits.csv", "Died", "D", 'row 2, column "reason": "D" is not a reason'),
        ("exits.csv", "brief", "dies", '"dies" is also in row 2'),
        ("exits.csv", EXITS, "policy_id,reason,count\ndies,death,2\n", "fell by only 1"),
        ("studies/close.toml", "2027-03-31", "2026-03-31", "Swap them"),
        ("studies/close.toml", "kind", "grid = { tolerance = [1e-3, 1e-4] }\nkind", "has 2 cases"),
        ("studies/close.toml", "kind", 'id_with = ["state"]\nkind', "differ in id_with"),
        (
            "studies/s.toml",
            "kind",
            'death_states = ["died"]\nkind',
            'no.* state "died"|a state "died"',
        ),
        ("studies/s.toml", "kind", 'lapse_states = ["dead"]\nkind', '"lapsed", which is neither'),
        (
            "studies/s.toml",
            '"open"',
            '{ study = "open", version = 1 }',
            "nothing has been published",
        ),
    ],
)
def test_bad_input_is_refused(quarter, file, old, new, words):
    with pytest.raises(AssertionError, match=words):
        raise AssertionError("\n".join(quarter.edit(file, old, new).problems()))


def test_a_valuation_needs_a_date(folder):
    folder.basis(RATES).product()
    for name in ("open", "close"):
        valuation(folder, name, "policy_id,age,state\na,40,healthy\n", None, premium=1)
    assert "has no date" in movement(folder).problems()[0]


@pytest.mark.slow
def test_an_earlier_version_gives_the_same_steps_and_is_audited(quarter):
    quarter.basis(RATES | {"healthy->sick": 0.3}, "c").edit("studies/close.toml", '"b"', '"c"')
    quarter.publish()
    expected = dict(quarter.sql("SELECT step, amount FROM reserve_movements"))
    # The next close writes over the opening valuation's study, its file and its basis.
    valuation(quarter, "open", CLOSING, END).basis(RATES | {"healthy->sick": 0.3})
    movement(quarter, EXITS, opening={"study": "open", "version": 1}, closing="open").publish()
    steps = dict(quarter.sql("SELECT step, amount FROM reserve_movements"))
    assert steps == pytest.approx(expected | {"software": 0}, abs=1e-7)
    assert quarter.cli("verify").exit_code == 0
    (figure,) = quarter.column("SELECT figure_id FROM reserve_movements WHERE step = 'lapses'")
    explained = quarter.cli("explain", figure).output
    for source in ("open.csv of version 1", "bases/b.toml of version 1", "exits.csv"):
        assert source in explained
    movement(
        quarter,
        EXITS,
        **{
            end: {"study": name, "version": 1}
            for end, name in (("opening", "open"), ("closing", "close"))
        },
    )
    assert steps_of(quarter.calculate()) == pytest.approx(steps, abs=1e-7)
    assert "There is no version 9" in quarter.edit("studies/s.toml", "= 1", "= 9").problems()[0]


@pytest.mark.slow
def test_a_movement_is_compared_exported_and_drawn(quarter, tmp_path):
    quarter.publish()
    quarter.edit("exits.csv", "lapses,lapse", "lapses,death").publish()
    moved = json.loads(quarter.cli("diff", "1", "2", "--study", "s", "--format", "json").stdout)
    changes = {
        e["figure"]: e["after"] - e["before"] for e in moved if e["view"] == "reserve_movements"
    }
    assert changes.keys() == {"amount, step=deaths", "amount, step=lapses"}
    assert sum(changes.values()) == pytest.approx(0, abs=1e-9)
    assert quarter.cli("export", str(tmp_path / "all.xlsx")).exit_code == 0
    assert quarter.cli("report", "--output", str(tmp_path / "r.html")).exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "Why the reserve moved" in page
    assert "expected cash flows</text>" in page
    assert "No reserve is held for unreported sickness." in page


def test_policies_are_matched_with_the_columns_that_tell_rows_apart(folder):
    folder.basis(RATES).product()
    header, keys = "policy_id,cover,age,state\n", {"premium": 1, "id_with": "cover"}
    valuation(folder, "open", header + "a,1,40,healthy\na,2,40,healthy\n", START, **keys)
    valuation(folder, "close", header + "a,2,40.25,healthy\n", END, **keys)
    views = movement(folder, "policy_id,cover,reason\na,1,lapse\n").calculate()
    assert lines_of(views) == {("out", "lapse"): ["a/1"]}


def test_a_state_that_only_sick_lives_reach_is_a_recovery(folder):
    folder.basis({"healthy->dead": 0.01, "sick->recovered": 2}).product()
    header = "policy_id,age,state\n"
    valuation(folder, "open", header + "a,40,sick\nb,40,sick\n", START, premium=0)
    valuation(folder, "close", header + "a,40.25,recovered\nb,40.25,sick\n", END, premium=0)
    views = movement(folder).calculate()
    reserve = 1000 / (2 + log(1.05))
    assert steps_of(views)["recoveries"] == pytest.approx((1 - 2 * exp(-0.5)) * reserve, abs=0.2)
    assert lines_of(views) == {("out", "recovery"): ["a"]}
    (problem,) = movement(folder, "policy_id,reason\na,death\n").problems()
    assert '"a" left by death here, but by recovery' in problem
