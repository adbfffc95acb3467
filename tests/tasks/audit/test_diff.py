"""The analysis of change, against premiums worked out one workspace at a time."""

import csv
import json
from itertools import permutations
from math import fsum

import pytest

from sojourn.tasks import digests
from sojourn.tasks.kinds import premium
from support import RATES, Folder

EDITS = {
    "healthy->sick": ("tables/rates.csv", "0.15", "0.19"),
    "sick->healthy": ("tables/rates.csv", "1.5,", "1.2,"),
    "interest": ("studies/s.toml", "0.05", "0.03"),
    "product": ("products/p.toml", "1000", "1500"),
}


def diff(folder, *words):
    run = folder.cli(*words or ("diff", "1", "2"), "--format", "json")
    assert run.exit_code == 0, run.output
    rows = json.loads(run.stdout)
    for row in rows:
        if row["causes"]:
            size = abs(row["before"]) + abs(row["after"]) + fsum(map(abs, row["causes"].values()))
            total = fsum(row["causes"].values())
            assert total == pytest.approx(row["after"] - row["before"], rel=0, abs=1e-14 * size)
    return rows


def net(rows, study="s"):
    return next(r for r in rows if (r["study"], r["column"]) == (study, "net_premium"))


def changed(folder, *causes):
    for cause in causes:
        folder.edit(*EDITS[cause])
    return folder


@pytest.mark.slow
def test_each_part_is_the_mean_over_every_order_of_making_the_edits(published, tmp_path_factory):
    impact = diff(changed(published, *EDITS), "plan", "--impact")
    assert published.column("SELECT max(version) FROM versions") == [1]
    published.publish()
    rows = diff(published)
    assert impact == rows

    premiums, expected = {}, dict.fromkeys(EDITS, 0.0)
    for order in permutations(EDITS):
        made = [frozenset(order[:n]) for n in range(5)]
        for some in set(made) - set(premiums):
            other = changed(Folder(tmp_path_factory.mktemp("mixed")).standard(), *some)
            premiums[some] = other.premium()["net_premium"]
        for cause, before, after in zip(order, made, made[1:], strict=False):
            expected[cause] += (premiums[after] - premiums[before]) / 24
    assert net(rows)["causes"] == pytest.approx(expected, rel=1e-11)
    assert net(rows)["method"] == "Shapley"
    assert {row["column"] for row in rows} >= {"gross_premium", "reserve"}
    backward = net(diff(published, "diff", "2", "1"))["causes"]
    assert backward == pytest.approx({name: -part for name, part in expected.items()}, rel=1e-11)


@pytest.mark.slow
def test_inputs_are_shown_old_beside_new(published):
    changed(published, "healthy->sick").edit("bases/b.toml", "1.09^", "1.1^").publish()
    lines = [" ".join(line.split()) for line in published.cli("diff", "1", "2").stdout.splitlines()]
    assert 'tables/rates.csv, row 3, column "inception" healthy->sick, age 40-49 0.15 0.19' in lines
    listed = json.loads(published.cli("diff", "1", "2", "--inputs", "--format", "json").stdout)
    assert {(row["before"], row["after"]) for row in listed} == {
        ("0.15", "0.19"),
        ("0.00005 * 1.09^age", "0.00005 * 1.1^age"),
    }
    first = next(
        csv.DictReader(published.cli("diff", "1", "2", "--format", "csv").stdout.split("\n"))
    )
    assert {"healthy->sick", "healthy->dead", "sick->dead"} < set(first)


@pytest.mark.slow
def test_a_figure_that_a_cell_cannot_reach_is_not_listed(standard):
    standard.study(entry_ages=[30, 50]).publish()
    changed(standard, "healthy->sick").publish()
    rows = diff(standard)
    assert all(list(row["causes"]) == ["healthy->sick"] for row in rows)
    assert not [row for row in rows if "entry_age=50" in row["figure"]]
    assert diff(standard, "diff", "2", "2") == []


@pytest.mark.slow
def test_many_causes_are_taken_in_a_stated_order(folder):
    exits = [f"healthy->out{n}" for n in range(7)]

    def publish(rate):
        folder.basis({"healthy->sick": 0, **dict.fromkeys(exits, rate)})
        lump_sums = [{"from": "healthy", "to": f"out{n}", "amount": 10**n} for n in range(7)]
        folder.product(lump_sums=lump_sums).study().publish()

    publish(0.01)
    publish(0.03)
    row = net(diff(folder))
    assert row["method"] == "in order: " + ", ".join(exits)
    # With constant forces, the premium is the sum of each force times its lump sum.
    assert row["causes"] == pytest.approx({name: 0.02 * 10**n for n, name in enumerate(exits)})


@pytest.mark.slow
def test_a_change_that_needs_another_first_waits_for_it(published):
    published.write("tables/rates.csv", RATES + "65-69,0.3,0.8,1\n").product(end_age=70).publish()
    rows = diff(published)
    assert net(rows)["method"] == "in order: healthy->sick, sick->healthy, product"
    assert net(rows)["causes"]["product"] == pytest.approx(net(rows)["after"] - net(rows)["before"])
    assert {row["method"] for row in rows if "age=68" in row["figure"]} == {"added"}


@pytest.mark.slow
def test_new_states_studies_and_cases(standard):
    standard.probabilities("gone").publish()
    (standard.root / "studies/gone.toml").unlink()
    standard.edit("bases/b.toml", '"dead"]', '"dead", "lapsed"]').study("new")
    lapse = '[[transitions]]\nfrom = "healthy"\nto = "lapsed"\nformula = 0.05\n'
    changed(standard.write("bases/b.toml", standard.read("bases/b.toml") + lapse), "interest")
    standard.publish()
    rows = diff(standard)
    assert set(net(rows)["causes"]) == {"healthy->lapsed", "interest"}
    assert {(r["study"], r["method"]) for r in rows if r["study"] != "s"} == {
        ("gone", "removed"),
        ("new", "added"),
    }
    lines = [" ".join(line.split()) for line in standard.cli("diff", "1", "2").stdout.splitlines()]
    assert "new: premiums. Added." in lines
    assert [line for line in lines if line.startswith("studies/new")] == ["studies/new added"]


@pytest.mark.slow
@pytest.mark.parametrize("causes", [[], ["product"]])
def test_what_the_inputs_do_not_explain_is_put_down_to_the_software(standard, monkeypatch, causes):
    """The earlier release made every premium 1 too high."""
    true = standard.premium()["net_premium"]
    with monkeypatch.context() as earlier:
        sound = premium.Pricing.net_premium.fget
        earlier.setattr(premium.Pricing, "net_premium", property(lambda self: sound(self) + 1))
        earlier.setattr(digests, "_NUMERICAL_LIBRARIES", ())
        digests.code_digest.cache_clear()
        standard.publish()
    digests.code_digest.cache_clear()
    changed(standard, *causes).publish()
    expected = {"software": -1} | dict.fromkeys(causes, true / 2)
    assert net(diff(standard))["causes"] == pytest.approx(expected)
    run = standard.cli("verify", "1")
    assert run.exit_code == 1
    assert "other software" in run.stderr
    assert "intact" in run.stdout


def test_a_fitted_basis_passes_a_change_on_to_the_intensity_that_was_fitted(example, folder):
    for file in example.root.glob("*/*"):
        if file.parent.name in ("bases", "products", "tables") or "1997-" in file.name:
            folder.write(file.relative_to(example.root), file.read_bytes())
    for unwanted in ("studies/rickayzen-1997-sensitivity", "bases/synthetic-retail-loaded"):
        (folder.root / f"{unwanted}.toml").unlink()
    folder.publish()
    folder.edit("tables/rickayzen-1997.csv", "0.1108", "0.12").publish()
    rows = [row for row in diff(folder) if row["column"] == "net_premium"]
    (fitted,) = folder.column("SELECT DISTINCT assumption FROM calibrations")
    assert {cause for row in rows for cause in row["causes"]} == {fitted, "short_sick->dead"}


@pytest.mark.parametrize(
    "words",
    [
        ("diff", "1", "3"),
        ("diff", "0", "1"),
        ("diff", "1", "1", "--study", "t"),
        ("diff", "1", "1", "--study", "s", "--inputs"),
    ],
)
def test_an_unknown_version_or_study_is_bad_input(published, words):
    assert published.cli(*words).exit_code == 2
