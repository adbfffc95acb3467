"""Cases are matched across a change of grid values. At a constant force μ, a premium is 1000 μ."""

import csv
import json
import lzma
import shutil
from itertools import permutations, product

import numpy as np
import pytest

from sojourn.cli.commands import run
from sojourn.tasks.audit.matching import Grid, GridPoint, match
from sojourn.tasks.plan import Step
from sojourn.tasks.report import report_html
from sojourn.warehouse.past import opened
from support import PROJECT
from support.experience import study

DEATH = [{"from": "healthy", "to": "dead", "amount": 1000}]
FACTORS = {"sex": ["M", "F"], "class": [1, 2, 3]}


def listed(*variants, **given):
    return Grid([GridPoint.of(v, filter(None, v.split(", ")), {}) for v in variants], given.get)


def crossed(**axes):
    return listed(*(", ".join(map("{}={}".format, axes, each)) for each in product(*axes.values())))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (crossed(i=[4], s="MF"), crossed(i=[3], s="FM"), {f"i=3, s={s}": "i=4" for s in "MF"}),
        (crossed(i=[3, 4]), crossed(i=[5, 3]), {"i=5": "i=4", "i=3": ""}),
        (crossed(i=[4], b=[1]), crossed(i=[3], b=[2]), {"i=3, b=2": "i=4, b=1"}),
        (crossed(i=[4], b=[1]), crossed(b=[1], i=[4]), {"b=1, i=4": ""}),
        (listed("", i="4"), crossed(i=[3, 4]), {"i=4": ""}),
        (crossed(i=[3, 4]), listed("", i="3"), {"": ""}),
        (listed("", i="4"), crossed(i=[3]), {"i=3": "i=4"}),
        (listed(""), crossed(i=[3]), {"i=3": "i=(not in the grid)"}),
        (crossed(i=[4]), crossed(i=[3, 4]), {"i=4": ""}),
        (
            listed("a=1, b=1", "a=2, b=2"),
            listed("a=1, b=3", "a=2, b=4"),
            {"a=1, b=3": "b=1", "a=2, b=4": "b=2"},
        ),
    ],
)
def test_cases_are_matched_where_there_is_one_way(old, new, expected):
    matching = match(old, new)
    assert {variant: matching.was(variant) for variant in matching.earlier} == expected
    assert not matching.doubt
    assert match(new, old).earlier == {was: now for now, was in matching.earlier.items()}


@pytest.mark.parametrize(
    ("old", "new", "matched", "reason"),
    [
        (crossed(i=[3, 4]), crossed(i=[5, 6]), 0, "i lost 3, 4 and gained 5, 6."),
        (crossed(i=[4], s="MF"), crossed(i=[3, 5], s="MF"), 0, "i lost 4 and gained 3, 5."),
        (crossed(s="MF", c=[1]), crossed(s="M", c=[1, 2]), 1, "s lost F; c gained 2."),
        (
            listed("a=1, b=1", "a=2, b=2"),
            listed("a=1, b=2", "a=2, b=1"),
            0,
            "the values are combined in other ways.",
        ),
    ],
)
def test_otherwise_the_reason_is_given(old, new, matched, reason):
    matching = match(old, new)
    assert len(matching.earlier) == matched
    assert reason in matching.doubt


def test_a_new_level_of_a_factor_is_not_a_lost_one_repriced():
    def book(interest, *classes):
        points = [
            GridPoint.of(f"{interest} {c}", [f"i={interest}", f"factors.class={c}"], {"class": c})
            for c in classes
        ]
        return Grid(points, {}.get)

    matching = match(book(4, "1", "2"), book(3, "1", "4"))
    assert matching.earlier == {"3 1": "4 1"}
    assert "different levels of a factor: class lost 2 and gained 4. Their" in matching.doubt


@pytest.fixture
def office(folder):
    folder.write("m.csv", "sex,age,rate\nM,20-64,0.01\nF,20-64,0.02\n")
    tables = {"standard": {"table": "m.csv", "column": "rate", "by": ["sex"]}}
    rates = {"healthy->dead": "standard * class + extra"}
    folder.basis(rates, factors=FACTORS, tables=tables, parameters={"extra": 0})
    return folder.product(benefit=0, benefit_states=[], lump_sums=DEATH, end_age=None, term=1)


def diff(folder, *words):
    result = folder.cli(*words or ("diff", "1", "2"), "--format", "json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def net(rows):
    return [row for row in rows if row["column"] == "net_premium"]


def words(text):
    return " ".join(text.split())


def report(folder):
    with opened(folder.root) as version:
        return report_html(version)


def said_by_run(folder, capsys):
    capsys.readouterr()
    run._summarise(folder.root, 2, [Step("s", "calculate", [])], {"s": "premium"})
    return words(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "values", "cause"),
    [
        ("interest", (0.05, 0.03), "interest"),
        ("benefit", (1000, 1500), "product"),
        ("extra", (0.02, 0.05), "sick->dead"),
        ("healthy->sick", ({"scale": 1}, {"scale": 1.2}), "healthy->sick"),
    ],
)
def test_the_changed_value_is_the_one_cause(standard, key, values, cause):
    premiums, interest = [], None if key == "interest" else 0.05
    for value in values:
        premiums.append(
            standard.study(grid={key: [value]}, reserves=False, interest=interest).premium()[
                "net_premium"
            ]
        )
        standard.publish()
    (row,) = net(diff(standard))
    assert [row["before"], row["after"]] == premiums
    assert (row["causes"], row["method"]) == ({cause: premiums[1] - premiums[0]}, "one cause")
    assert list(row["grid_changes"]) == [key]


@pytest.mark.slow
def test_it_shares_the_movement_with_other_causes(office):
    office.study(factors={"sex": "M"}, grid={"class": [1]}).publish()
    office.study(factors={"sex": "M"}, grid={"class": [3]}).edit("m.csv", "0.01", "0.02")
    impact = diff(office, "plan", "--impact")
    office.publish()
    assert diff(office) == impact
    (row,) = net(impact)
    assert row["figure"] == "net_premium, class=3, entry_age=30 (was class=1)"
    assert row["grid_changes"] == {"class": ["1", "3"]}
    assert row["causes"] == pytest.approx({"tables.standard": 20, "factors.class": 30})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "values"),
    [("interest", [0.03, 0.05]), ("benefit", [1000, 5]), ("extra", [0.02, 1]), ("term", [5])],
)
def test_a_key_that_joins_the_grid_keeps_its_case(published, key, values):
    published.study(grid={key: values}).publish()
    methods = [row["method"] for row in net(diff(published))]
    assert methods == (["one cause"] if key == "term" else ["added"])


@pytest.mark.slow
def test_a_rate_book_is_summarised_wherever_versions_are_compared(office, capsys):
    office.study(grid={"extra": [0]} | FACTORS, entry_ages=[30, 40], reserves=False).publish()
    office.study(grid={"extra": [0.006]} | FACTORS, entry_ages=[30, 40], reserves=False)
    impact = diff(office, "plan", "--summary")
    office.publish()
    assert diff(office, "diff", "1", "2", "--summary") == impact
    rows = {(row["by"], row["level"]): row for row in impact}
    rises = {"M": [0.6, 0.3, 0.2], "F": [0.3, 0.15, 0.1]}  # 6, on 10, 20, 30 and on 20, 40, 60
    expected = {("sex", sex): own for sex, own in rises.items()}
    expected |= {("class", str(n + 1)): [own[n] for own in rises.values()] for n in range(3)}
    whole = [("entry_age", "30"), ("entry_age", "40"), ("all cells", "")]
    expected |= dict.fromkeys(whole, rises["M"] + rises["F"])
    assert list(rows) == list(expected)
    for name, own in expected.items():
        changes = [rows[name][f"{each}_change"] for each in ("mean", "least", "greatest")]
        assert changes == pytest.approx([sum(own) / len(own), min(own), max(own)])
    text = office.cli("diff", "1", "2", "--summary", "--format", "csv").stdout
    assert [row["by"] for row in csv.DictReader(text.splitlines())] == [by for by, _ in expected]

    matched = "s: Matched 6 cases across a change of extra from 0 to 0.006."
    table, page = words(office.cli("diff", "1", "2").stdout), report(office)
    for text in (table, page, said_by_run(office, capsys)):
        assert matched in text
        assert "+27.50%" in text
        assert "There is no mix of business, so every cell has the same weight." in text
    assert "sex M 6 20.00 26.00 +36.67% +20.00% +60.00%" in table
    assert "+36.67%" in page
    flat = office.cli("diff", "1", "2", "--format", "csv")
    assert matched in flat.stderr
    first = next(csv.DictReader(flat.stdout.splitlines()))
    assert first["figure"].endswith("(was extra=0)")
    assert float(first["healthy->dead"]) == pytest.approx(6)
    assert office.cli("diff", "1", "2", "--summary", "--inputs").exit_code == 2


def profit_test(folder, shares, extra, **keys):
    """A margin of 0 at the earned rate needs the equivalence premium."""
    folder.write("mix.csv", "sex,share\nM,{}\nF,{}\n".format(*shares))
    keys |= {"discount_rate": 0.05, "target_margin": 0, "factors": {"class": 1}}
    keys |= {"mix": {"table": "mix.csv", "by": ["sex"]}}
    folder.study(kind="profit_test", grid={"extra": [extra], "sex": ["M", "F"]}, **keys).publish()


@pytest.mark.slow
def test_a_profit_test_is_summarised_over_its_mix(office):
    profit_test(study(office, "whole", "business_mix", profit_test="s"), (0.8, 0.2), 0)
    profit_test(office, (0.5, 0.5), 0.003)
    rows = diff(office, "diff", "1", "2", "--summary")
    (mix,) = (row for row in rows if (row["by"], row["column"]) == ("mix", "premium"))
    expected = {"before": 12, "after": 18, "due_to_rates": 3 / 12, "due_to_mix": 3 / 12}
    assert {name: mix[name] for name in expected} == pytest.approx(expected)
    assert "due to mix" in report(office)
    rows = diff(office, "diff", "1", "2", "--study", "whole")
    assert {"added", "removed"}.isdisjoint(row["method"] for row in rows)
    whole = next(r for r in rows if (r["view"], r["column"]) == ("mix_profits", "premium"))
    assert (whole["before"], whole["after"]) == pytest.approx((12, 18))


@pytest.mark.slow
@pytest.mark.parametrize("was_pooled", [True, False])
def test_a_shared_rate_is_split_by_changing_every_case_that_shares_it(office, was_pooled):
    def premium(case, female, extra, is_pooled):
        forces = np.array([0.01, female]) + extra
        values = np.array([0.8, 0.2]) * -np.expm1(-forces - np.log(1.05)) / (forces + np.log(1.05))
        return 1000 * (values @ forces / values.sum() if is_pooled else forces[case])

    profit_test(office, (0.8, 0.2), 0, one_rate_across=["sex"] if was_pooled else None)
    profit_test(office.edit("m.csv", "0.02", "0.03"), (0.8, 0.2), 0.001, one_rate_across=["sex"])
    changes = {"tables.standard": (0.02, 0.03), "healthy->dead": (0, 0.001)}
    changes["settings"] = was_pooled, True
    rows = [row for row in diff(office) if row["column"] == "premium"]
    assert len(rows) == 2
    for case, row in enumerate(rows):
        expected = dict.fromkeys(changes, 0.0)
        for order in permutations(changes):
            made = [[pair[c in order[:n]] for c, pair in changes.items()] for n in range(4)]
            for cause, step in zip(order, np.diff([premium(case, *m) for m in made]), strict=True):
                expected[cause] += step / 6
        assert {"settings": 0} | row["causes"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_doubt_is_stated_wherever_versions_are_compared(standard, capsys):
    standard.study(grid={"interest": [0.03, 0.04]}, reserves=False).publish()
    standard.study(grid={"interest": [0.05, 0.06]}, reserves=False).publish()
    doubt = (
        "Could not match 2 earlier cases with 2 later cases, since it is not clear which became "
        "which: interest lost 0.03, 0.04 and gained 0.05, 0.06."
    )
    rows = net(diff(standard))
    assert [row["method"] for row in rows] == ["added", "added", "removed", "removed"]
    texts = [words(standard.cli("diff", "1", "2").stdout), report(standard)]
    texts += [standard.cli("diff", "1", "2", "--format", "csv").stderr]
    texts += [said_by_run(standard, capsys), *(row["note"] for row in rows)]
    assert all(doubt in text for text in texts)


@pytest.mark.slow
def test_a_warehouse_of_the_first_release_is_matched_and_summarised(folder):
    release = PROJECT / "tests/released/0.1.0"
    folder.write("sojourn.duckdb", lzma.decompress((release / "example.duckdb.xz").read_bytes()))
    shutil.copytree(release / "example", folder.root, dirs_exist_ok=True)
    name = "rickayzen-1997"
    for file in [*folder.root.glob("studies/*"), *folder.root.glob("published/*")]:
        if file != folder.root / f"studies/{name}.toml":
            file.unlink()
    folder.edit(f"studies/{name}.toml", "[grid]", "[grid]\ninterest = [0.03]")
    impact = net(diff(folder, "plan", "--study", name))
    folder.publish()
    assert net(diff(folder, "diff", "1", "2", "--study", name)) == impact
    stored = f"SELECT net_premium FROM history.premiums WHERE study = '{name}' AND version = "
    before, after = (folder.column(stored + version) for version in "12")
    assert [(row["before"], row["after"]) for row in impact] == list(
        zip(before, after, strict=True)
    )
    for row in impact:
        assert row["causes"]["interest"] == pytest.approx(row["after"] - row["before"], rel=1e-3)
    whole = diff(folder, "diff", "1", "2", "--study", name, "--summary")[-1]
    rises = [new / old - 1 for old, new in zip(before, after, strict=True)]
    assert whole["mean_change"] == pytest.approx(sum(rises) / len(rises))
    assert "across a change of interest from 0.06 to 0.03" in report(folder)


@pytest.mark.parametrize("grid", [{"benefit": [1000, 2000]}, {"policy_fee": [0, 10]}])
def test_an_inherited_or_default_value_that_moves_into_the_grid_is_matched(folder, grid):
    folder.standard().write("products/q.toml", 'based_on = "p"\ndeferred_weeks = 4\n')
    folder.study(product="q", reserves=False).publish()
    folder.study(product="q", reserves=False, grid=grid).publish()
    assert [row["before"] for row in net(diff(folder))] == [None]
