"""Values varied policies on the CMIR 12 bases, against Polars reading their file.

The target for a million is 100 times the reading, in under 2 GB. The goal is 10 times.
"""

import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import sojourn
from sojourn import data

SICK = 0.05
WEEKS = (1, 4, 13, 26)
STUDY = """
kind = "valuation"
product = "income-protection"
interest = 0.04
policies = "policies.csv"
""" + "".join(f'[[bases]]\nbasis = "cmir12-{w}w"\nwhere.deferred_weeks = {w}\n' for w in WEEKS)


def policies(count):
    """Each has its own age, anniversary, duration and amounts."""
    draw = np.random.default_rng(1)
    end_age = draw.choice([55, 60, 65], count)
    age = draw.uniform(21, end_age)
    elapsed = draw.uniform(0, np.minimum(age - 20, 20))
    is_sick = draw.random(count) < SICK
    benefit = draw.integers(50, 500, count) * 100
    return pl.DataFrame(
        {
            "policy_id": [f"P{n:07}" for n in range(count)],
            "age": age.round(4),
            "entry_age": (age - elapsed).round(4),
            "state": np.where(is_sick, "sick", "healthy"),
            "duration": (is_sick * elapsed * draw.random(count) ** 3).round(4),
            "benefit": benefit,
            "premium": (benefit * draw.uniform(0.01, 0.06, count)).round(2),
            "deferred_weeks": draw.choice(WEEKS, count),
            "end_age": end_age,
            "benefit_years": draw.choice([2, 5, np.inf], count),
            "escalation": draw.choice([0, 0.03, 0.05], count),
        }
    )


def workspace(root, frame, **keys):
    shutil.copytree(data.__path__[0], root, dirs_exist_ok=True)
    extra = "".join(f"{key} = {value}\n" for key, value in keys.items())
    (root / "studies/book.toml").write_text(extra + STUDY)
    frame.write_csv(root / "policies.csv")


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def measure(root):
    """In a process of its own, so that the peak of memory is the valuation's."""
    sojourn.calculate(root / "small", "book")  # compiles, or loads, the kernels
    readings, valuings = [], []
    for _ in range(3):
        readings += [timed(lambda: pl.read_csv(root / "policies.csv"))[0] for _ in range(5)]
        valuings.append(timed(lambda: len(sojourn.calculate(root, "book")["valuations"]))[0])
    reading, valuing = statistics.median(readings), statistics.median(valuings)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{valuing:5.2f} s, against {reading:.3f} s: {valuing / reading:4.0f} x, {peak:.0f} MB")


def largest_error(root, frame):
    """Against the engine that prices products, which a file of one policy goes to."""
    workspace(root, frame)
    found = sojourn.calculate(root, "book")["valuations"]
    sick, healthy = (np.flatnonzero(frame["state"] == state) for state in ("sick", "healthy"))
    worst = (found["absolute_error"] / found["benefit"]).arg_sort(descending=True)[:20].to_list()
    errors = []
    for row in [*sick[:50], *healthy[:50], *worst]:
        workspace(root, frame[int(row)], tolerance=1e-6)
        alone = sojourn.calculate(root, "book")["valuations"]["reserve"][0]
        errors.append(abs(found["reserve"][int(row)] - alone) / frame["benefit"][int(row)])
    return max(errors)


def main():
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        workspace(root / "small", policies(5000))
        for count in (100_000, 300_000, 1_000_000):
            workspace(root, policies(count))
            print(f"{count:9,} policies: ", end="", flush=True)
            subprocess.run([sys.executable, __file__, root], check=True)
        workspace(root, policies(100_000).with_columns(payments=12))
        print("  100,000, monthly: ", end="", flush=True)
        subprocess.run([sys.executable, __file__, root], check=True)
        error = largest_error(root, policies(100_000))
        print(f"Largest error among 120 of them: {error:.1e} of a year's benefit")


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if sys.argv[1:] else main()
