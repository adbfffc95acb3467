"""Times a movement with three changed assumptions, beside one valuation of the same book.

    python benchmarks/movement.py
    python benchmarks/movement.py --count 100000

The opening book is that of valuation_files.py. A quarter later some policies have lapsed, died,
fallen sick, recovered or expired, some are new, and the inception rates, the recovery rates and the
yield curve have changed. The movement must take at most 10 times one valuation, in under 3 GB.

Nothing is stored, so the movement's time includes reading and valuing both files. Each timing is
from a process of its own that has first calculated a small book. Memory is Linux's peak resident.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import valuation_files

import sojourn

MOST_VALUATIONS, MOST_MEGABYTES = 10, 3000
WARMING_POLICIES = 300
QUARTER = 0.25
CHANGED_BASIS = """\
based_on = "select"

[changes]
"healthy->sick" = { scale = 1.1 }
"sick->healthy" = { scale = 0.95 }
"""
MOVEMENT = """\
kind = "movement"
opening = "book"
closing = "closing"
exits = "policies/exits.csv"
"""


def a_quarter_later(rows, draw):
    """The rows of those still in force, with some entrants; and the exits."""
    age, sick, luck = pl.col("age"), pl.col("state") == "sick", pl.Series(draw.random(len(rows)))
    years = (age - pl.col("entry_age")).round(6)
    rise = (1 + pl.col("escalation")) ** ((years + QUARTER).floor() - years.floor())
    moves = pl.when(sick).then(luck > 0.8).otherwise(luck > 0.99)
    onset = pl.Series(draw.uniform(0.001, QUARTER, len(rows)))
    later = rows.with_columns(
        (pl.col("benefit", "premium") * rise).round(2),
        age=(age + QUARTER).round(4),
        state=pl.when(sick ^ moves).then(pl.lit("sick")).otherwise(pl.lit("healthy")),
        duration=pl.when(~(sick ^ moves))
        .then(0.0)
        .when(sick)
        .then(pl.col("duration") + QUARTER)
        .otherwise(onset)
        .round(4),
        reason=pl.when(age + QUARTER >= pl.col("end_age"))
        .then(pl.lit("expiry"))
        .when(luck < 0.001)
        .then(pl.lit("death"))
        .when((luck < 0.02) & ~sick)
        .then(pl.lit("lapse")),
    )
    entrants = rows.head(len(rows) // 40).with_columns(
        policy_id="N" + pl.col("policy_id"),
        entry_age=(age - 0.1).round(4),
        state=pl.lit("healthy"),
        duration=0.0,
    )
    kept = later.filter(pl.col("reason").is_null()).drop("reason")
    exits = later.drop_nulls("reason").select("policy_id", "reason")
    return pl.concat([kept, entrants], how="vertical_relaxed"), exits


def write(root, count):
    valuation_files.write(root, count, ["book"])
    curve = (f"{term},{rate + 0.002}\n" for term, rate in valuation_files.SPOT_RATES.items())
    closing = valuation_files.study("closing", basis="changed").replace("curve.csv", "later.csv")
    files = {
        "bases/changed.toml": CHANGED_BASIS,
        "tables/later.csv": "term,rate\n" + "".join(curve),
        "studies/closing.toml": closing.replace("2026-12-31", "2027-03-31"),
        "studies/movement.toml": MOVEMENT,
    }
    for name, text in files.items():
        (root / name).write_text(text)
    draw = np.random.default_rng(1)
    parts = [a_quarter_later(rows, draw) for rows in valuation_files.chunks_of("book", count)]
    for name, frames in zip(("closing", "exits"), zip(*parts, strict=True), strict=True):
        pl.concat(frames).write_csv(root / f"policies/{name}.csv")


def timed(small, root, study):
    sojourn.calculate(small, study)
    started, used = time.perf_counter(), time.process_time()
    views = sojourn.calculate(root, study)
    seconds = time.perf_counter() - started, time.process_time() - used
    steps = views["reserve_movements"]["step", "amount"].rows() if study == "movement" else []
    return *seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, steps


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=1_000_000, help="of policies")
    count, used = parser.parse_args().count, {}
    spawning = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawning, max_tasks_per_child=1) as pool,
    ):
        small, root = Path(folder, "small"), Path(folder, "book")
        pool.submit(write, small, WARMING_POLICIES).result()
        pool.submit(write, root, count).result()
        for study in ("book", "movement"):
            seconds, used[study], megabytes, steps = pool.submit(timed, small, root, study).result()
            print(f"{study:9} {seconds:7.1f} s, {used[study]:7.1f} s of CPU, {megabytes:5.0f} MB")
    for step, amount in steps:
        print(f"  {step:20}{amount:20,.0f}")
    times = used["movement"] / used["book"]
    print(f"{count:,} policies: the movement takes {times:.1f} times one valuation's CPU time")
    if times > MOST_VALUATIONS or megabytes > MOST_MEGABYTES:
        sys.exit("The target is missed.")


if __name__ == "__main__":
    main()
