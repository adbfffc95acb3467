"""Prices an office's ordinary cases, each against a yardstick in the same run.

`rate_book_files` describes the yardstick, the monthly case and the book of 1,920 cases. Times are
of all of `sojourn.calculate`, warm, at the default tolerance. The book is also published by
`sojourn run`, in a new process, which includes starting Prefect and writing the report.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rate_book_files
from rate_book_files import INCEPTION, RECOVERY, edited

import sojourn

CASES = 1920
CURVE = "term,rate\n" + "".join(f"{term},{0.045 - 0.02 * 0.9**term}\n" for term in range(1, 61))
TREND = "1.01^(year - 2027) * "
DATED = "start_date = 2027-01-01\ninterest = 0.04"
LINKED = 'deferred_weeks = 13\nlink_weeks = 26\nbenefit_timing = "accrued"'
# Each is the monthly case, with these edits to its basis, its product and its study.
VARIANTS = {
    "without reserves": {"studies": ("interest", "reserves = false\ninterest")},
    "for a term of 10 years": {"products": ("end_age = 65", "term = 10")},
    "for a term of 20 years": {"products": ("end_age = 65", "term = 20")},
    "on a yield curve": {"studies": ("0.04", '{ table = "tables/curve.csv" }')},
    "with a trend in inception": {
        "bases": (INCEPTION, TREND + INCEPTION),
        "studies": ("interest = 0.04", DATED),
    },
    "with a trend in recovery": {
        "bases": (RECOVERY, TREND + RECOVERY),
        "studies": ("interest = 0.04", DATED),
    },
    "with linked claims": {"products": ("deferred_weeks = 13", LINKED)},
}


def write(root, edits):
    rate_book_files.write(root)
    (root / "tables/curve.csv").write_text(CURVE)
    for folder, (old, new) in edits.items():
        path = root / folder / ("select.toml" if folder == "bases" else "monthly.toml")
        path.write_text(edited(path.read_text(), old, new))


def timed(root, study):
    start = time.perf_counter()
    sojourn.calculate(root, study)
    return time.perf_counter() - start


def beside_yardstick(root, study, rounds):
    """The median times of a study and of the yardstick, which take turns."""
    pairs = [(timed(root, study), timed(root, "yardstick")) for _ in range(rounds + 1)]
    return [statistics.median(times) for times in zip(*pairs[1:], strict=True)]


def in_new_process(*arguments):
    """Its wall time, and the peak memory in MB of it or of its largest child."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{arguments} failed"
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, megabytes


def main():
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary, "book")
        write(root, {})
        monthly, yardstick = beside_yardstick(root, "monthly", 50)
        print(f"{'The yardstick':32}{yardstick * 1000:8.1f} ms")
        print(
            f"{'Monthly, by policy year':32}{monthly * 1000:8.1f} ms {monthly / yardstick:6.1f} x"
        )
        for name, edits in VARIANTS.items():
            write(variant := Path(temporary, name), edits)
            ours, theirs = beside_yardstick(variant, "monthly", 9)
            print(f"  {name:30}{ours * 1000:8.1f} ms {ours / theirs:6.1f} x", flush=True)
        print("The target for the monthly case is 20 times, and the goal is 1.")

        for study in ("yardstick", "monthly"):
            (root / f"studies/{study}.toml").unlink()
        calculate = "import sojourn, sys; sojourn.calculate(sys.argv[1], 'book')"
        ways = {"calculate": ("-c", calculate, root), "run": ("-m", "sojourn", "run", "-w", root)}
        for name, arguments in ways.items():
            seconds, megabytes = in_new_process(*arguments)
            ratio = seconds / CASES / yardstick
            print(
                f"The book, by {name:10}{seconds:6.1f} s: {ratio:.2f} x a case, {megabytes:.0f} MB"
            )
        print("The target for the book is 5 times for each case, in under 1,500 MB.")


if __name__ == "__main__":
    main()
