"""Named tables, factors and dates as causes. At a constant force μ, the premium is 1000 μ."""

import json
from datetime import date
from itertools import permutations
from math import exp, log, prod

import pytest

from sojourn.tasks.audit import compare
from support.experience import grouped

pytestmark = pytest.mark.slow

DEATH = [{"from": "healthy", "to": "dead", "amount": 1000}]
FACTORS = {"sex": ["M", "F"], "class": [1, 2, 3]}
TABLES = {
    "standard": {"table": "m.csv", "column": "rate", "by": ["sex"]},
    "loading": {"table": "l.csv", "column": "loading", "by": ["class"]},
}
LIFE = {"sex": "M", "class": 3}


@pytest.fixture
def office(folder):
    folder.write("m.csv", "sex,age,rate\nM,20-64,0.01\nF,20-64,0.02\n")
    folder.write("l.csv", "class,loading\n1,1.0\n2,1.25\n3,1.5\n")
    folder.basis({"healthy->dead": "standard * loading"}, factors=FACTORS, tables=TABLES)
    folder.product(benefit=0, benefit_states=[], lump_sums=DEATH, end_age=None, term=1)
    return folder.study(factors=LIFE)


def moved(folder, column="net_premium"):
    folder.publish()
    rows = json.loads(folder.cli("diff", "1", "2", "--format", "json").stdout)
    for row in (row for row in rows if row["method"] not in ("added", "removed")):
        assert sum(row["causes"].values()) == pytest.approx(row["after"] - row["before"], abs=1e-9)
    return [row for row in rows if row["column"] == column and row["study"] == "s"]


def shapley(causes, premium, rel=1e-7):
    """`premium` takes a 0 or a 1 for each cause, for its old value or its new."""
    parts, orders = dict.fromkeys(causes, 0.0), list(permutations(causes))
    for order in orders:
        values = [premium(*(c in order[:n] for c in causes)) for n in range(len(order) + 1)]
        for cause, before, after in zip(order, values, values[1:], strict=False):
            parts[cause] += (after - before) / len(orders)
    return pytest.approx(parts, rel=rel)


def product_of(changes):
    def premium(*are_new):
        return 1000 * prod(pair[new] for pair, new in zip(changes.values(), are_new, strict=True))

    return shapley(list(changes), premium)


def test_each_table_is_a_cause_apart_from_its_formula(office):
    office.publish()
    office.edit("m.csv", "0.01", "0.012").edit("l.csv", "1.5", "2")
    (row,) = moved(office.edit("bases/b.toml", "* loading", "* loading * 1.1"))
    changes = {"tables.standard": (0.01, 0.012), "tables.loading": (1.5, 2)}
    assert row["causes"] == product_of(changes | {"healthy->dead": (1, 1.1)})


def test_a_table_is_one_cause_in_two_transitions_and_within_a_definition(office):
    rates = {"healthy->dead": "loaded", "healthy->killed": "0.02 * loading"}
    definitions = {"loaded": "standard * loading"}
    office.basis(rates, factors=FACTORS, tables=TABLES, definitions=definitions)
    sums = [*DEATH, DEATH[0] | {"to": "killed"}]
    office.product(benefit=0, benefit_states=[], lump_sums=sums, end_age=None, term=1).publish()
    (row,) = moved(office.edit("m.csv", "0.01", "0.04").edit("l.csv", "1.5", "2"))
    assert row["causes"] == product_of(
        {"tables.standard": (0.03, 0.06), "tables.loading": (1.5, 2)}
    )


def test_new_labels_lost_labels_and_the_order_of_rows_move_no_other_case(office):
    office.study(grid=FACTORS, factors=None).publish()
    office.write("l.csv", "class,loading\n4,2\n3,1.5\n1,1.0\n")
    office.edit("bases/b.toml", "[1, 2, 3]", "[4, 3, 1]")
    rows = moved(office.study(grid=FACTORS | {"class": [1, 3, 4]}))
    found = {(row["figure"].split(", ")[2], row["method"]) for row in rows}
    assert found == {("class=2", "removed"), ("class=4", "added")}


def test_only_cases_whose_own_cells_changed_move_and_none_is_recalculated(office, monkeypatch):
    office.study(grid=FACTORS).publish()
    monkeypatch.setattr(compare, "calculate_study", None)
    rows = moved(office.edit("l.csv", "1.5", "2"))
    assert [(row["figure"], row["causes"]) for row in rows] == [
        (f"net_premium, sex={sex}, class=3, entry_age=30", {"tables.loading": pytest.approx(rise)})
        for sex, rise in (("M", 5), ("F", 10))
    ]


def test_the_terminal_splits_only_what_it_shows(office, monkeypatch):
    office.study(grid=FACTORS | {"interest": [0.01, 0.02, 0.03]}, interest=None)
    office.publish()
    office.edit("m.csv", "0.02", "0.03").edit(
        "l.csv", "1.0\n2,1.25\n3,1.5", "2\n2,3\n3,4"
    ).publish()
    variants, calculate = set(), compare.calculate_study

    def watched(study, *rest):
        variants.add(study.cases[0].variant)
        return calculate(study, *rest)

    monkeypatch.setattr(compare, "calculate_study", watched)
    assert "premiums (the largest 6 of" in office.cli("diff", "1", "2").stdout
    # All nine cases of sex F have two causes, and those of class 1 move least.
    assert {variant.rpartition(",")[0] for variant in variants} == {
        "sex=F, class=2",
        "sex=F, class=3",
    }


def test_a_new_label_is_a_cause_and_the_tables_that_it_chooses_in_are_not(office):
    office.publish()
    (row,) = moved(office.study(factors={"sex": "F", "class": 2}))
    assert row["causes"] == product_of({"factors.sex": (0.01, 0.02), "factors.class": (1.5, 1.25)})


def test_a_new_label_and_an_edit_to_its_row(office):
    office.publish()
    (row,) = moved(office.study(factors=LIFE | {"class": 2}).edit("l.csv", "1.25", "1.4"))
    loadings = [[1.5, 1.5], [1.25, 1.4]]
    causes = ["factors.class", "tables.loading"]
    assert row["causes"] == shapley(causes, lambda label, table: 10 * loadings[label][table])


def test_a_label_that_the_old_version_lacks_waits_for_its_row(office):
    office.publish()
    office.edit("bases/b.toml", "[1, 2, 3]", "[1, 2, 3, 4]").edit("l.csv", "1.5", "1.6\n4,2")
    (row,) = moved(office.study(factors=LIFE | {"class": 4}))
    assert row["causes"] == pytest.approx({"tables.loading": 1, "factors.class": 4})


def test_a_label_that_the_product_gives_goes_with_the_product(office):
    office.write("l.csv", "term,loading\n1,1.5\n2,2\n").write("m.csv", "age,rate\n20-64,0.01\n")
    tables = {"standard": {"table": "m.csv"}, "loading": TABLES["loading"] | {"by": ["term"]}}
    office.basis({"healthy->dead": "standard * loading"}, factors={"term": [1, 2]}, tables=tables)
    office.study().publish()
    (row,) = moved(office.edit("products/p.toml", "term = 1", "term = 2").edit("m.csv", "01", "02"))
    assert row["causes"] == product_of({"tables.standard": (0.01, 0.02), "product": (1.5, 2)})


def test_a_transition_s_own_table_is_that_transition(office):
    office.basis({"healthy->dead": TABLES["standard"]}, factors={"sex": ["M", "F"]})
    office.study(grid={"sex": ["M", "F"]}).publish()
    (row,) = moved(office.edit("m.csv", "0.02", "0.03"))
    assert row["causes"] == pytest.approx({"healthy->dead": 10})


def test_a_graduation_that_is_used_as_a_table(office):
    grouped(office, [("30-64", 1000, 10)], "a", {"a": 0})
    tables = TABLES | {"standard": {"graduation": "g"}}
    office.basis({"healthy->dead": "standard * loading"}, factors=FACTORS, tables=tables)
    office.publish()
    (row,) = moved(office.edit("tables/e.csv", "1000,10", "1000,15").edit("l.csv", "1.5", "2"))
    changes = {"tables.standard": (0.01, 0.015), "tables.loading": (1.5, 2)}
    assert row["causes"] == product_of(changes)


@pytest.fixture
def improving(office):
    office.write("i.csv", "age,i\n20-64,0.02\n")
    tables = TABLES | {"better": {"table": "i.csv", "base_year": 2026}}
    formula = "standard * loading * better * 1.1^floor(year - 2027)"
    office.basis({"healthy->dead": formula}, factors=FACTORS, tables=tables)
    office.study(factors=LIFE, start_date=date(2027, 1, 1)).publish()
    office.study(factors=LIFE, start_date=date(2030, 1, 1))
    return office.edit("i.csv", "0.02", "0.05")


def test_a_date_and_an_improvement_scale(improving):
    def premium(is_later, is_faster):
        return 15 * 1.1 ** (3 * is_later) * (0.95 if is_faster else 0.98) ** (1 + 3 * is_later)

    (row,) = moved(improving)
    assert row["causes"] == shapley(["start_date", "tables.better"], premium)


def test_a_product_s_amounts_take_the_date_too(office):
    flow = {"name": "death", "on": "healthy->dead", "amount": "1000 * floor(year - 2026)"}
    office.product(benefit=0, benefit_states=[], cash_flows=[flow], end_age=None, term=1)
    office.study(factors=LIFE, start_date=date(2027, 1, 1)).publish()
    office.study(factors=LIFE, start_date=date(2028, 1, 1))
    (row,) = moved(office.edit("l.csv", "1.5", "2"))
    assert row["causes"] == product_of({"start_date": (0.01, 0.02), "tables.loading": (1.5, 2)})


def test_tables_in_a_valuation_whose_policies_give_the_factors(office):
    header = "policy_id,age,state,duration,benefit,premium,sex,class\n"
    office.write("p.csv", header + "A,40,healthy,0,1,0,M,3\nB,40,healthy,0,1,0,F,1\n")
    office.product(benefit=0, benefit_states=[], lump_sums=DEATH, end_age=41)
    office.study(kind="valuation", entry_ages=None, policies="p.csv").publish()

    def reserve(new_standard, new_loading):
        force = (0.01, 0.03)[new_standard] * (1.5, 2)[new_loading]
        return 1000 * force * (1 - exp(-force) / 1.05) / (force + log(1.05))

    rows = moved(office.edit("m.csv", "0.01", "0.03").edit("l.csv", "1.5", "2"), "reserve")
    (row,) = (row for row in rows if "policy_id" in row["figure"])
    assert row["causes"] == shapley(["tables.standard", "tables.loading"], reserve, rel=1e-4)


def test_verify_and_openlineage_go_through_factors_tables_and_dates(improving):
    improving.publish()
    for name in ("m.csv", "l.csv", "i.csv"):
        (improving.root / name).unlink()
    for version in ("1", "2"):
        verified = improving.cli("verify", version)
        assert (verified.exit_code, "identical" in verified.stdout) == (0, True)
    events = [json.loads(line) for line in improving.cli("lineage").stdout.splitlines()]
    event = next(each for each in events if each["job"]["name"] == "recalculate.s")
    assert {"m.csv", "l.csv", "i.csv"} <= {each["name"] for each in event["inputs"]}
