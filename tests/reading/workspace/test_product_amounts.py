"""Formulas and tables in a product."""

import pytest

from support.product_files import (
    RATES,
    annuity,
    endowment,
    on_lapse,
    part,
    sources_of,
    warnings_of,
)

TABLE = {"table": "tables/t.csv"}
BY_YEAR = "policy year,value\n1,0\n2,500\n3,2000\n"
THREE_YEARS = 0.05 * (500 * annuity(1, 2) + 2000 * annuity(2, 3))


@pytest.fixture
def office(folder):
    return folder.basis(RATES).study().write("tables/t.csv", BY_YEAR)


def short(office, **keys):
    return office.product(end_age=None, term=3, **keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (BY_YEAR, {}),
        ("duration,value\n0,0\n1,500\n2+,2000\n", {}),
        ("time,value (£000)\n0,0\n1,0.5\n2,2\n", {"scale": 1000}),
        ("age,value\n30,0\n31,500\n32,2000\n", {}),
        ("age,qx\n30,0\n31,500\n32,2000\n", {}),
        ("entry age,Year 1,Year 2,Year 3\n30,0,500,2000\n31,0,600,2400\n", {}),
        ("policy month,value\n1-12,0\n13-24,500\n25-36,2000\n", {}),
    ],
)
def test_a_table_gives_amounts_as_they_are_printed(office, text, keys):
    short(office, cash_flows=[on_lapse(TABLE | keys)]).write("tables/t.csv", text)
    assert warnings_of(office) == []
    assert part(office) == pytest.approx([THREE_YEARS], rel=1e-4)


def test_floor_steps_a_formula_each_month_of_a_long_policy(office):
    office.product(end_age=80, cash_flows=[on_lapse("floor(12 * time)")]).study(entry_ages=30.1)
    months = [(month, month / 12, min((month + 1) / 12, 49.9)) for month in range(599)]
    expected = 0.05 * sum(month * annuity(start, end) for month, start, end in months)
    assert part(office) == pytest.approx([expected], rel=1e-6)


def test_floor_counts_each_weekly_instalment(office):
    flow = {"name": "x", "while": "healthy", "amount": "floor(52.18 * time)"}
    flow |= {"payments": "weekly", "timing": "advance"}
    short(office, cash_flows=[flow]).study(entry_ages=30.1)
    weeks = [(week, week / 52.18) for week in range(157)]
    expected = sum(week * min(1 / 52.18, 3 - time) * endowment(time) for week, time in weeks)
    assert part(office, "x") == pytest.approx([expected], rel=1e-6)


def test_age_less_time_is_exactly_the_age_at_entry(office):
    short(office, cash_flows=[on_lapse("age - time >= 30.1")]).study(entry_ages=30.1)
    assert part(office) == pytest.approx([0.05 * annuity(0, 3)], rel=1e-6)


def test_a_pattern_needs_no_scale(office):
    office.write("tables/t.csv", "age,premium per 1000\n30,4\n31,5\n32,8\n")
    short(office, premium_pattern=TABLE)
    expected = annuity(0, 1) + 1.25 * annuity(1, 2) + 2 * annuity(2, 3)
    assert warnings_of(office) == []
    assert office.premium()["premium_annuity"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "policy year,value\n1,5\n2,10\n3,20\n4,40\n",
        "time,value\n0,3\n1,5\n2,10\n3,20\n",
        "age,value\n30,3\n31,5\n32,10\n33,20\n",
    ],
)
@pytest.mark.slow
def test_a_sum_on_a_date_takes_the_row_for_that_date_and_cites_it(office, text):
    bonus = {"name": "bonus", "at_years": [2, 3], "while": "healthy", "amount": TABLE}
    short(office, cash_flows=[bonus]).write("tables/t.csv", text)
    assert part(office, "bonus") == pytest.approx([10 * endowment(2) + 20 * endowment(3)], rel=1e-4)
    office.publish()
    cells = "SELECT value FROM lineage JOIN premiums USING (figure_id) WHERE file LIKE '%.csv'"
    assert sorted(office.column(cells)) == ["10", "20"]


def test_a_sum_just_after_a_table_that_counts_from_0_is_refused(office):
    bonus = {"name": "bonus", "at_years": [3], "while": "healthy", "amount": TABLE}
    short(office, cash_flows=[bonus]).write("tables/t.csv", "time,value\n0,3\n1,5\n2,10\n")
    (problem,) = office.problems()
    assert "later amounts are needed" in problem


def test_only_commission_and_reinsurance_may_be_negative(office):
    office.edit("tables/t.csv", "500", "-500").edit("tables/t.csv", "2000", "-2000")
    short(office, cash_flows=[on_lapse(TABLE, account="reinsurance")])
    assert part(office) == pytest.approx([-THREE_YEARS], rel=1e-4)
    first, _ = short(office, cash_flows=[on_lapse(TABLE)]).problems()
    assert first.startswith('tables/t.csv, row 3, column "value": -500 is negative. These amounts')


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cash_flows": [on_lapse("2 * duration")]}, "amount: a product's formula is in age, time"),
        ({"premium_pattern": "onset_age"}, 'cannot use "onset_age"'),
        ({"premium_pattern": "age costed"}, 'Did you mean "age-costed"?'),
        ({"premium_pattern": "age_costed"}, 'Did you mean "age-costed"?'),
        ({"premium_pattern": "1.04^tme"}, 'unknown name "tme". Did you mean "time"?'),
        ({"premium_pattern": "tables/t.csv"}, 'Write { table = "tables/t.csv" }'),
        ({"premium_pattern": 1.04}, "premium_pattern: this is no pattern"),
        ({"premium_pattern": "time"}, "premium_pattern: this is 0 for entry at 30"),
        ({"cash_flows": [on_lapse("2 - time")]}, "cash_flows[1].amount: this is -0.0"),
        ({"cash_flows": [on_lapse(True)]}, "cash_flows[1].amount: this is no amount"),
        ({"cash_flows": [on_lapse(TABLE | {"values": "probability"})]}, 'unknown key "values"'),
        ({"cash_flows": [on_lapse(TABLE | {"per": "month"})]}, 'unknown key "per"'),
        ({"cash_flows": [on_lapse({"table": "none.csv"})]}, "cash_flows[1].amount.table: "),
        ({"amounts": {"premium_pattern": 1}}, 'unknown key "amounts"'),
    ],
)
def test_a_bad_amount_is_refused_at_its_key(office, keys, words):
    (problem,) = short(office, **keys).problems()
    assert problem.startswith("products/p.toml, line ")
    assert words in problem


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("policy year,value\n1,4\n2,5\n", "ends 2 years after entry, but later amounts are needed"),
        ("age,value\n30,4\n31,5\n", "covers ages 30 up to 32, but ages from 32 on are needed"),
        ("policy year,value\n1,4\n2,\n3,5\n", 'row 3, column "value": this cell is empty'),
        ("claim duration,value\n0,4\n1+,5\n", "runs by the duration of a stay"),
    ],
)
@pytest.mark.parametrize("keys", [{"premium_pattern": TABLE}, {"cash_flows": [on_lapse(TABLE)]}])
def test_a_table_must_give_every_amount_that_is_needed(office, text, words, keys):
    (problem,) = short(office, **keys).write("tables/t.csv", text).problems()
    assert problem.startswith("tables/t.csv")
    assert words in problem


def test_a_heading_that_suggests_other_units_is_questioned(office):
    care = {"name": "care", "while": "sick", "amount": TABLE}
    short(office, cash_flows=[care]).write("tables/t.csv", "age,monthly cost\n30-39,900\n")
    (warning,) = warnings_of(office)
    assert "Set scale = 12" in warning
    (problem,) = office.write("tables/t.csv", "age,cost (£000)\n30-39,9\n").problems()
    assert "Set scale = 1000" in problem
    (problem,) = office.write("tables/t.csv", "age,cost (%)\n30-39,9\n").problems()
    assert "Set scale = 0.01" in problem


@pytest.mark.slow
def test_a_table_is_stored_verified_compared_and_restored(office, tmp_path_factory):
    short(office, cash_flows=[on_lapse(TABLE)]).publish(thorough=True)
    assert ("tables/t.csv", 'row 4, column "value"') in sources_of(office)
    office.write("tables/t.csv", "Policy year;Value\n3;2000\n2;500\n1;0\n")
    assert not office.plan().to_calculate

    office.edit("tables/t.csv", "2000", "3000").publish()
    printed = office.cli("diff", "1", "2", "--format", "json").stdout
    assert '"product"' in printed
    assert '"settings"' not in printed
    assert office.cli("verify", "1").exit_code == 0
    restored = tmp_path_factory.mktemp("restored") / "files"
    assert office.cli("restore", "1", str(restored)).exit_code == 0
    assert (restored / "tables/t.csv").read_text() == BY_YEAR
