"""The size of the warehouse, and the time to publish, as a book of policies changes.

First one policy is changed, one inserted and one removed. Then come the months: in each the
valuation date moves on, so that every reserve changes, 0.8% of policies leave, as many join, and
0.5% have a new benefit. Publishing is timed apart from reading and calculating.

The rates are by age band, and payments are monthly. With --select, the three edits are made to the
book of valuation_files.py instead. Its ages are not dates of birth, so it has no later months.
"""

import argparse
import calendar
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import valuation_files

from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import make_plan
from sojourn.tasks.publish import publish
from sojourn.warehouse.explanations import explain
from sojourn.warehouse.queries import run_query

LEAVING, ALTERED = 0.008, 0.005  # each month
FILES = {
    "tables/rates.csv": """\
age,inception,recovery
20-29,0.005,1.4
30-39,0.008,1.05
40-49,0.012,0.75
50-59,0.017,0.55
60-64,0.023,0.45
""",
    "bases/office.toml": """\
states = ["healthy", "sick", "dead"]
inception = "sickness"

[[transitions]]
from = "healthy"
to = "sick"
table = "tables/rates.csv"
column = "inception"

[[transitions]]
from = "sick"
to = "healthy"
table = "tables/rates.csv"
column = "recovery"

[[transitions]]
from = "healthy"
to = "dead"
formula = "0.00002 * 1.1^age"

[[transitions]]
from = "sick"
to = "dead"
formula = "0.00006 * 1.1^age"
""",
    "products/income.toml": """\
entry_state = "healthy"
end_age = 65
benefit = 1000
deferred_weeks = 13
payments = 12
benefit_states = ["sick"]
premium_states = ["healthy"]
""",
}
STUDY = """\
kind = "valuation"
basis = "office"
product = "income"
interest = 0.04
valuation_date = {day}
policies = "policies/book.csv"
totals_by = ["region"]
"""


def new_policies(first, count, draw):
    benefit = draw.integers(50, 500, count) * 100
    numbers = pl.int_range(first, first + count, eager=True)
    is_sick = draw.random(count) < 0.05
    onset = pl.Series(np.datetime64("2026-12-31") - draw.integers(0, 700, count))
    return pl.DataFrame(
        {
            "policy_id": "P" + numbers.cast(pl.String).str.zfill(8),
            "birth_date": np.datetime64("1968-01-01") + draw.integers(0, 13_000, count),
            "state": np.where(is_sick, "sick", "healthy"),
            "sickness_date": onset.set(pl.Series(~is_sick), None),
            "benefit": benefit,
            "premium": (benefit * draw.uniform(0.01, 0.06, count)).round(2),
            "region": draw.choice(list("ABCDEFGH"), count),
        }
    )


def month_end(months_on):
    year, month = 2026 + (11 + months_on) // 12, (11 + months_on) % 12 + 1
    return date(year, month, calendar.monthrange(year, month)[1])


def set_month(root, months_on):
    (root / "studies/book.toml").write_text(STUDY.format(day=month_end(months_on)))


def banded_book(root, count, draw):
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    for folder in ("studies", "policies"):
        (root / folder).mkdir()
    set_month(root, 0)
    return new_policies(0, count, draw)


def select_book(root, count):
    valuation_files.write(root, count, ["book"])
    for study in (root / "studies").iterdir():
        if study.stem != "book":
            study.unlink()
    return pl.read_csv(root / "policies/book.csv")


def add_version(root, name, book):
    book.write_csv(root / "policies/book.csv")
    path = root / "sojourn.duckdb"
    before = path.stat().st_size if path.exists() else 0
    workspace = ingest(root)
    plan = make_plan(workspace, thorough=False)
    run = LocalRun(workspace)
    results = [run.result(workspace.by_name[name]) for name in plan.to_calculate]
    start, cpu = time.perf_counter(), time.process_time()
    publish(workspace, plan, results, None)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    size = path.stat().st_size
    growth = f"{size / before - 1:+7.1%}" if before else ""
    print(
        f"{name:14}{size / 1e6:9.1f} MB {growth:7} {seconds:6.1f} s ({cpu:.1f} s CPU)", flush=True
    )


def edit_rows(root, book):
    """Gives the book as it then stands."""
    count = len(book)
    book[count // 2, "benefit"] += 100
    add_version(root, "one changed", book)
    book = pl.concat([book[:10], book[-1].with_columns(policy_id=pl.lit("NEW")), book[10:]])
    add_version(root, "one inserted", book)
    book = pl.concat([book[: count // 3], book[count // 3 + 1 :]])
    add_version(root, "one removed", book)
    return book


def add_months(root, book, months, draw):
    size = issued = len(book)
    for month in range(1, months):
        book = book.filter(draw.random(len(book)) >= LEAVING)
        rise = 500 * (draw.random(len(book)) < ALTERED)
        joining = new_policies(issued, size - len(book), draw)
        book = pl.concat([book.with_columns(benefit=book["benefit"] + rise), joining])
        issued += len(joining)
        set_month(root, month)
        add_version(root, f"month {month + 1}", book)


def time_queries(root):
    last = "SELECT figure_id, policy_id FROM valuations ORDER BY policy_id DESC LIMIT 1"
    ((figure, policy),) = run_query(root, last).rows
    queries = {
        "total reserve": "SELECT sum(reserve) FROM valuations",
        "one policy": f"FROM valuations WHERE policy_id = '{policy}'",
        "one figure": f"FROM valuations WHERE figure_id = '{figure}'",
        "its lineage": f"FROM lineage WHERE figure_id = '{figure}'",
    }
    work = {name: lambda query=query: run_query(root, query) for name, query in queries.items()}
    for name, ask in {**work, "explain": lambda: explain(root, figure)}.items():
        start, cpu = time.perf_counter(), time.process_time()
        ask()
        print(
            f"{name:14}{time.perf_counter() - start:6.2f} s ({time.process_time() - cpu:.2f} s CPU)"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", type=int, nargs="?", default=1_000_000)
    parser.add_argument("months", type=int, nargs="?", default=24)
    parser.add_argument("--keep", type=Path, help="a new folder for the workspace")
    parser.add_argument("--select", action="store_true", help="the book of valuation_files.py")
    options, draw = parser.parse_args(), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as temporary:
        root = options.keep or Path(temporary)
        count = options.policies
        book = select_book(root, count) if options.select else banded_book(root, count, draw)
        add_version(root, "month 1", book)
        book = edit_rows(root, book)
        if not options.select:
            add_months(root, book, options.months, draw)
        time_queries(root)


if __name__ == "__main__":
    main()
