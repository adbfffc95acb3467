"""A workspace with two valuations, "open" and "close", and the movement "s" between them."""

from datetime import date

import polars as pl
import pytest

START, END = date(2026, 12, 31), date(2027, 3, 31)
RATES = {
    "healthy->sick": 0.2,
    "healthy->lapsed": 0.1,
    "healthy->dead": 0.01,
    "sick->healthy": 1.5,
    "sick->dead": 0.05,
}
TINY = 1e-4 * 1000  # a valuation's tolerance, for one policy with a benefit of 1000
EXPERIENCE = ("new claims", "recoveries", "deaths", "lapses", "expiries")


def valuation(folder, name, policies, day, counts=None, **keys):
    """`counts` is the heading of a column that makes each row a model point."""
    text = policies if isinstance(policies, str) else pl.DataFrame(policies).write_csv()
    own = {"kind": "valuation", "entry_ages": None, "policies": f"{name}.csv"}
    if counts:
        own["policies"] = {"table": own["policies"], "columns": {"count": counts}}
    return folder.write(f"{name}.csv", text).study(name, **own, valuation_date=day, **keys)


def movement(folder, exits=None, **keys):
    if exits is not None:
        folder.write("exits.csv", exits)
        keys = {"exits": keys.pop("exits_entry", "exits.csv"), **keys}
    unset = dict.fromkeys(["basis", "product", "interest", "entry_ages"])
    return folder.study(
        **unset | {"kind": "movement", "opening": "open", "closing": "close"} | keys
    )


def steps_of(views):
    """The whole book's, once it is seen that every view adds up and that they agree."""
    whole = dict(views["reserve_movements"]["step", "amount"].rows())
    assert len(whole) == len(views["reserve_movements"])
    *before, closing = whole.values()
    near = {"abs": 1e-12 * max(map(abs, whole.values())) + 1e-9, "rel": 1e-12}
    assert sum(before) == pytest.approx(closing, **near)
    policies = views["policy_movements"].select(pl.col(pl.Float64))
    assert policies.drop("closing").sum_horizontal().to_list() == pytest.approx(
        policies["closing"].to_list(), **near
    )
    for step, amount in whole.items():
        own = views["policy_assumption_changes"].filter(step=step)["amount"]
        assert policies.get_column(step.replace(" ", "_"), default=own).sum() == pytest.approx(
            amount, **near
        )
    for group in views["group_movements"].partition_by("grouped_by", "group_value"):
        assert group["amount"][:-1].sum() == pytest.approx(group["amount"][-1], **near)
    lines = views["file_reconciliation"]["count", "benefit", "premium"]
    assert lines[:-1].sum().row(0) == pytest.approx(lines.row(-1), rel=1e-12, abs=1e-9)
    return whole


def by_policy(views):
    return {row["policy_id"]: row for row in views["policy_movements"].rows(named=True)}


def lines_of(views):
    """The ids behind each line of the reconciliation."""
    lines = views["reconciled_policies"].group_by("direction", "reason").agg("policy_id")
    return {(direction, reason): sorted(ids) for direction, reason, ids in lines.rows()}
