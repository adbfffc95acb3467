"""Times experience by factor and loadings on the example's retail basis, for files of three sizes.

    python benchmarks/experience.py [policies ...]

Five years of records are followed by age, policy year and calendar year, in 64 combinations of
factors. Each size runs in a process of its own, so that its peak memory is its own. The last
column is the CPU time for each policy beyond the size before, which is level if time is linear.
"""

import resource
import shutil
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

import sojourn

EXAMPLE = Path(__file__).parents[1] / "data"
SIZES = (250_000, 500_000, 1_000_000)
FIRST_DAY, LAST_DAY = np.datetime64("2022-01-01"), np.datetime64("2026-12-31")


def write(root, count):
    """The events follow no basis: only their number matters here."""
    for folder in ("bases", "studies", "tables"):
        shutil.copytree(EXAMPLE / folder, root / folder)
    random = np.random.default_rng(1)
    start = np.datetime64("2016-01-01") + random.integers(0, 3650, count)
    seen = np.maximum(start, FIRST_DAY)
    end = seen + random.exponential(12 * 365, count).astype(int)
    policies = pl.DataFrame(
        {
            "policy_id": np.arange(count),
            "birth_date": start - random.integers(20 * 365, 53 * 365, count),
            "start_date": start,
            "end_date": np.where(end <= LAST_DAY, end, np.datetime64("NaT")),
            "end_reason": np.where(end <= LAST_DAY, "lapsed", ""),
            "sex": random.choice(["M", "F"], count),
            "smoker": random.choice(["no", "yes"], count),
            "class": random.integers(1, 5, count),
            "deferred_weeks": random.choice([4, 13, 26, 52], count),
            "benefit": random.integers(50, 500, count) * 100,
        }
    )
    policies.write_csv(root / "tables/synthetic-lives.csv")
    onset = seen + random.exponential(60 * 365, count).astype(int)
    over = onset + 7 * policies["deferred_weeks"].to_numpy() + random.integers(1, 300, count)
    claims = {"onset_date": onset, "end_date": over, "end_reason": "recovered"}
    claims["cause"] = random.choice(["cancer", "mental", "other"], count)
    claims = pl.DataFrame({"policy_id": np.arange(count), **claims})
    claims.filter(over < np.minimum(end, LAST_DAY)).write_csv(root / "tables/synthetic-claims.csv")


def measured(root, study):
    warnings.simplefilter("ignore", sojourn.InputWarning)
    start, clock = time.process_time(), time.perf_counter()
    sojourn.calculate(root, study)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return time.process_time() - start, time.perf_counter() - clock, peak


def main():
    print(f"{'study':22}{'policies':>10}{'CPU s':>8}{'clock s':>9}{'GB':>6}{'µs each':>9}")
    before = {}
    for count in sorted(set(map(int, sys.argv[1:]))) or SIZES:
        with (
            tempfile.TemporaryDirectory() as temporary,
            ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
        ):
            pool.submit(write, Path(temporary), count).result()
            for study in ("synthetic-experience", "synthetic-loadings"):
                cpu, clock, peak = pool.submit(measured, temporary, study).result()
                line = f"{study:22}{count:10,}{cpu:8.1f}{clock:9.1f}{peak:6.2f}"
                if study in before:
                    fewer, less = before[study]
                    line += f"{1e6 * (cpu - less) / (count - fewer):9.1f}"
                before[study] = count, cpu
                print(line, flush=True)


if __name__ == "__main__":
    main()
