"""Lives that move between the rows of a model point give the steps of single policies."""

import polars as pl
import pytest

from support import planned
from support.movements import END, RATES, START, TINY, lines_of, movement, steps_of, valuation

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

# For each kind of life: its opening duration, its closing one or its reason, and its number.
HISTORIES = {
    "well": (None, None, 89),
    "falls": (None, 0.1, 5),
    "lapses": (None, "lapse", 6),
    "ill": (1.0, 1.25, 6),
    "mends": (1.0, None, 3),
    "dies": (1.0, "death", 1),
}


def row(name, years, duration, count):
    life = {"policy_id": name, "point": "A", "age": 40.0 + years, "entry_age": 30.0, "n": count}
    state = "healthy" if duration is None else "sick"
    return life | {"state": state, "duration": duration, "benefit": 1000.0, "premium": 150.0}


def quarter(folder, opening, closing, exits, valued=(), **keys):
    rates = RATES | {"sick->healthy": "0.5 + 3 * exp(-2 * duration)"}
    folder.basis(rates).basis(rates | {"sick->dead": 0.2}, "c").product()
    valued = {"counts": "n", "totals_by": ["point", "status"]} | dict(valued)
    valuation(folder, "open", opening, START, **valued)
    valuation(folder, "close", closing, END, **valued, basis="c")
    return movement(folder, exits, **keys)


def apart(folder, histories):
    """With a row for each kind of life, which keeps its id."""
    opening = [row(name, 0, old, n) for name, (old, _, n) in histories.items()]
    left = {name: new for name, (_, new, _) in histories.items() if isinstance(new, str)}
    closing = [row(k, 0.25, new, n) for k, (_, new, n) in histories.items() if k not in left]
    exits = "policy_id,reason\n" + "".join(f"{name},{why}\n" for name, why in left.items())
    return steps_of(quarter(folder, opening, closing, exits if left else None).calculate())


@pytest.mark.parametrize("recoveries", ["", "old,recovery,3\n"])
def test_a_point_whose_lives_fall_sick_and_recover(folder, recoveries):
    expected = apart(folder, HISTORIES)
    opening = [row("active", 0, None, 100), row("old", 0, 1.0, 10)]
    closing = [row("active", 0.25, None, 92), row("old", 0.25, 1.25, 6), row("new", 0.25, 0.1, 5)]
    exits = "policy_id,reason,count\nactive,lapse,6\nold,death,1\n" + recoveries
    views = quarter(folder, opening, closing, exits, model_point="point").calculate()
    assert steps_of(views) == pytest.approx(expected, abs=TINY)
    assert lines_of(views) == {
        ("out", "lapse"): ["active"],
        ("out", "death"): ["old"],
        ("changed", "healthy->sick"): ["new"],
        ("changed", "sick->healthy"): ["active"],
    }
    for step, study in (("opening", "open"), ("closing", "close")):
        reserves = dict(folder.calculate("valuations", study)["policy_id", "reserve"].rows())
        own = views["policy_movements"].filter(pl.col(step) != 0)["policy_id", step]
        assert dict(own.rows()) == reserves


@pytest.mark.parametrize("name", ["falls", "mends"])
def test_a_policy_is_followed_though_its_state_is_part_of_its_id(folder, name):
    old, new, _ = HISTORIES[name]
    expected = apart(folder, {name: (old, new, 1)})
    files = [row("a", 0, old, 1)], [row("a", 0.25, new, 1)]
    views = quarter(folder, *files, None, {"id_with": "state"}).calculate()
    assert steps_of(views) == pytest.approx(expected, abs=1e-6)
    assert [direction for direction, _ in lines_of(views)] == ["changed"]


def test_lives_that_no_row_accounts_for_are_still_warned_of(folder):
    opening = [row("active", 0, None, 100)]
    closing = [row("active", 0.25, None, 90), row("new", 0.25, 0.1, 5)]
    (warning,) = planned(quarter(folder, opening, closing, None, model_point="point"))
    assert '"active" left with no reason' in warning
    (problem,) = quarter(folder, opening, closing, None, model_point="points").problems()
    assert 'reads no column "points"' in problem
