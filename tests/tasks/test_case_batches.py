"""However a grid's cases are batched, and wherever those run, the result is the same."""

from threading import Event

import cloudpickle
import numpy as np
import polars as pl
import pytest

from sojourn import InputError
from sojourn.cli.progress_bars import Pace
from sojourn.engines.cohorts import equations
from sojourn.model.upstream import Upstream
from sojourn.model.views import Column, View
from sojourn.tasks import case_batches, progress
from sojourn.tasks.batches import on_threads
from sojourn.tasks.calculate import calculate_study
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kind import Picks
from sojourn.tasks.result_tables import table_of

GRID = {"extra": [0.01, 0.02, 0.03], "deferred_weeks": [0, 13], "end_age": [62, 65]}


def elsewhere(batches):
    """As Dask sends each batch and its result, and as the result is then kept in a file."""
    for batch in batches:
        result = cloudpickle.loads(cloudpickle.dumps(batch))()
        result = cloudpickle.loads(cloudpickle.dumps(result))
        arrays = batch.packed(result)
        yield result if arrays is None else batch.unpacked(arrays)


def calculated(folder, runner=None, stop=None):
    return calculate_study(ingest(folder.root).by_name["s"], "", Upstream(), stop, runner)


def reads(result):
    return pl.concat(each.table for each in result.lineages).sort("case_no", "key")


@pytest.mark.parametrize("runner", [None, on_threads, elsewhere])
@pytest.mark.parametrize("size", [1, 5])
def test_figures_and_lineage_are_the_same_to_the_bit(standard, monkeypatch, runner, size):
    whole = calculated(standard.study(entry_ages=[60.5, 48], grid=GRID))
    monkeypatch.setattr(case_batches, "_MOST_CASES", size)
    batched = calculated(standard, runner)
    assert (len(whole.lineages), len(batched.lineages)) == (1, {1: 12, 5: 3}[size])
    assert all(batched.tables[view].equals(table) for view, table in whole.tables.items())
    assert reads(batched).equals(reads(whole))
    assert batched.keys == whole.keys == set(reads(whole)["key"])


@pytest.mark.slow
def test_cases_that_share_their_spells_are_as_if_each_were_alone(folder, monkeypatch):
    folder.write("recovery.csv", "duration,rate\n0,3\n1,1\n2,0.5\n")
    rates = {
        "healthy->sick": "0.05 * class * where(policy_year <= 2, 0.7, 1)",
        "sick->healthy": {"table": "recovery.csv"},
        "sick->dead": "extra",
    }
    folder.basis(rates, factors={"class": [1, 2]}, parameters={"extra": 0.1})
    grid = {"class": [1, 2], "interest": [0.03, 0.04], "extra": [0.1, 0.2]}
    folder.product(payments="monthly", deferred_weeks=13)
    folder.study(interest=None, entry_ages=[58, 59, 60, 61], grid=grid)
    followed, follow = [], equations.follow
    monkeypatch.setattr(equations, "follow", lambda *given: followed.append(1) or follow(*given))
    together = calculated(folder)
    spells_together = len(followed)
    monkeypatch.setattr(case_batches, "_MOST_CASES", 1)
    alone = calculated(folder, elsewhere)
    assert len(followed) - spells_together == 4 * spells_together > 0
    assert all(alone.tables[view].equals(table) for view, table in together.tables.items())
    assert reads(alone).equals(reads(together))


@pytest.mark.parametrize("runner", [None, elsewhere])
def test_the_faults_of_all_batches_are_listed_in_order(standard, monkeypatch, runner):
    monkeypatch.setattr(case_batches, "_MOST_CASES", 1)
    standard.study(grid={"sick->dead": [-1, 0.1, -2]})
    with pytest.raises(InputError) as raised:
        calculated(standard, runner)
    first, second = raised.value.problems
    assert ("(sick->dead=-1)" in first, "(sick->dead=-2)" in second) == (True, True)


def test_a_batch_with_a_fault_is_not_kept(standard, monkeypatch):
    monkeypatch.setattr(case_batches, "_MOST_CASES", 1)
    kept = []

    def runner(batches):
        for batch in batches:
            yield (result := batch())
            kept.append(batch.packed(result) is not None)

    with pytest.raises(InputError):
        calculated(standard.study(grid={"sick->dead": [-1, 0.1]}), runner)
    assert kept == [False, True]


def test_no_batch_has_the_key_of_one_with_other_inputs(standard, monkeypatch):
    monkeypatch.setattr(case_batches, "_MOST_CASES", 1)
    keys = []

    def runner(batches):
        keys.extend(batch.key for batch in batches)
        return on_threads(batches)

    study = ingest(standard.study(grid={"extra": [0.1, 0.2]}).root).by_name["s"]
    for fingerprint in ("one", "another", "one"):
        calculate_study(study, fingerprint, Upstream(), runner=runner)
    assert len(set(keys)) == 4
    assert keys[:2] == keys[4:]


def test_the_cases_of_a_simulation_take_turns_and_share_their_lives(standard, monkeypatch):
    monkeypatch.setattr(case_batches, "_MOST_CASES", 1)
    names = []

    def runner(batches):
        names.extend(batch.name for batch in batches)
        return on_threads(batches)

    keys = {"kind": "simulation", "entry_ages": [60], "policies": 10, "scenarios": 20, "seed": 1}
    calculated(standard.study(**keys, grid={"premium": [100, 200]}), runner)
    assert names == ["10 lives from 60, scenarios 1-20"]


def test_progress_counts_each_case_and_a_stop_ends_a_batch(standard, monkeypatch):
    monkeypatch.setattr(case_batches, "_MOST_CASES", 6)
    stop, seen = Event(), []

    def listen(work, done, total, unit):
        seen.append((done, total))
        if done == 8:
            stop.set()

    with progress.watching(listen), pytest.raises(InterruptedError):
        calculated(standard.study(entry_ages=[60], grid=GRID), stop=stop)
    assert seen == [(done, 12) for done in range(9)]


def test_the_time_left_forgets_the_batches_that_were_already_finished():
    pace = Pace()
    assert pace.time_left(0, 0, 1000) == pace.time_left(0.1, 500, 1000) == ""
    said = [pace.time_left(0.1 + second, 500 + 2 * second, 1000) for second in range(1, 251)]
    assert (said[9], said[239], said[-1]) == ("about 4 min left", "about 10 s left", "")


VIEW = View("v", "", (Column("x", ""), Column("name", "", "VARCHAR")), "")


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (np.array([1.5, 2]), np.array([3.5]), [1.5, 2, 3.5]),
        (np.array([1, 2]), np.array([3.5]), [1, 2, 3.5]),
        (1, 2.5, [1, 1, 2.5]),
        (None, np.float64(2.5), [None, None, 2.5]),
        (np.ma.masked_equal([1.0, 2.0], 1), np.ma.masked_equal([3.0], 1), [None, 2, 3]),
        ([1.0, None], 3, [1, None, 3]),
    ],
)
def test_each_case_may_give_a_column_in_a_form_of_its_own(first, second, expected):
    pieces = [
        {"case_no": 0, "x": first, "name": Picks(["a", "b"], np.array([1, 0]))},
        {"case_no": 1, "x": second, "name": Picks(["c", "d"], np.array([-1]))},
    ]
    table = table_of(VIEW, pieces)
    assert table["case_no", "x", "name"].rows() == list(
        zip([0, 0, 1], expected, "bad", strict=True)
    )


def test_columns_of_different_lengths_are_refused_though_their_totals_agree():
    pieces = [{"x": np.ones(n), "name": Picks(["a"], np.zeros(3 - n, int))} for n in (1, 2)]
    with pytest.raises(ValueError, match="differ in length"):
        table_of(VIEW, pieces)
