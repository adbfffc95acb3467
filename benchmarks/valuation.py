"""Times `sojourn.calculate` on the book of valuation_files.py, and measures its errors.

    python benchmarks/valuation.py                          every case
    python benchmarks/valuation.py book factors --count 100000

book        at most 70 times Polars' reading of the file, in under 2 GB. The goal is 10 times
factors     at most twice the book
projection  at most 1.5 times the book
stress-*    each adds at most twice the book
retail      no target; nor for original-terms and risk-premiums, which are reinsured
deviations  no target, and a twentieth as many policies; so too for delays
linear      a tenth of the book, the book, and ten times the book, which must take under 3 GB
baseline    new policies, beside valuation_baseline.py. Sojourn must be faster; the goal is 10 times
errors      a sample of the book against valuation_check.py. It fails beyond a tolerance or estimate

Each timing is a median, from a process of its own that has first valued a small file. Errors are
shares of a year's benefit. Memory is read from Linux's /proc.
"""

import argparse
import multiprocessing
import re
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import polars as pl
import valuation_files
from valuation_files import STUDIES, policy_file_of

import sojourn

TOLERANCE = 1e-4  # Sojourn's default
WARMING_POLICIES = 2000
READINGS = 5
VARIANTS = [name for name in STUDIES if name not in ("book", "new")]
CASES = ("book", *VARIANTS, "linear", "baseline", "errors")


class Timing(NamedTuple):
    policies: int
    seconds: float
    first_seconds: float  # if far longer, the later repeats had something remembered
    reading_seconds: float
    peak_megabytes: float  # by the end of the first repeat

    def __str__(self):
        return (
            f"{self.policies:10,} policies {self.seconds:7.2f} s (first {self.first_seconds:.2f}) "
            f"{1e6 * self.seconds / self.policies:7.2f} µs each "
            f"{self.seconds / self.reading_seconds:6.1f} x reading ({self.reading_seconds:.3f} s) "
            f"{self.peak_megabytes:5.0f} MB"
        )


def seconds_for(work, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return seconds


def peak_megabytes():
    """Of this process alone. `ru_maxrss` would start from the peak of its parent."""
    kibibytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return int(kibibytes) * 1024 / 1e6


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_sojourn(root, small_root, study, repeats):
    sojourn.calculate(small_root, study)  # compiles, or loads, the kernels
    seconds = seconds_for(lambda: sojourn.calculate(root, study), 1)
    peak = peak_megabytes()
    seconds += seconds_for(lambda: sojourn.calculate(root, study), repeats - 1)
    path = root / f"policies/{policy_file_of(study)}.csv"
    policies = len(pl.read_csv(path))
    reading = statistics.median(seconds_for(lambda: pl.read_csv(path), READINGS))
    return Timing(policies, statistics.median(seconds), seconds[0], reading, peak)


def time_baseline(root, small_root, repeats):
    """Seconds from the file to a frame of reserves, and for the kernel alone; and the frame."""
    import valuation_baseline as baseline  # not above, where it would add to Sojourn's memory

    path = root / "policies/new.csv"
    baseline.value(small_root / "policies/new.csv")
    whole = seconds_for(lambda: baseline.value(path), repeats)
    arguments = baseline.prepared(pl.read_csv(path))
    kernel = seconds_for(lambda: baseline.reserves(*arguments), repeats)
    return statistics.median(whole), statistics.median(kernel), baseline.value(path)


def reserves_of(root, study):
    return sojourn.calculate(root, study)["valuations"].select(
        "policy_id", "reserve", "absolute_error"
    )


def errors_of(reserves, solved):
    """The sample, with each policy's `error` in money."""
    both = solved.join(reserves, "policy_id", suffix="_valued", validate="1:1")
    assert len(both) == len(solved), "some policies have no reserve"
    return both.with_columns(error=(pl.col("reserve_valued") - pl.col("reserve")).abs())


def describe(errors):
    shares = errors["error"] / errors["benefit"]
    return (
        f"worst error {shares.max():.1e}, mean {shares.mean():.1e}; in all "
        f"{errors['error'].sum() / errors['benefits'].sum():.4%} of the benefits' value"
    )


def describe_solver(solved):
    own_error = (solved["own_error"] / solved["benefit"]).max()
    return f"{len(solved)} policies, on which the solver's own error is at most {own_error:.1e}"


def compare_with_baseline(root, small_root, options):
    import valuation_check

    ours = in_own_process(time_sojourn, root, small_root, "new", options.repeats)
    whole, kernel, theirs = in_own_process(time_baseline, root, small_root, options.repeats)
    # The rows are drawn at random, so the first are a fair sample.
    solved = valuation_check.solved(pl.read_csv(root / "policies/new.csv").head(options.sample))
    our_reserves = in_own_process(reserves_of, root, "new")
    each = 1e6 / ours.policies
    print(f"{'new':17} {ours}")
    print(f"  Errors are for {describe_solver(solved)}.")
    print(f"  Sojourn  {each * ours.seconds:6.2f} µs: {describe(errors_of(our_reserves, solved))}")
    print(f"  Baseline {each * whole:6.2f} µs: {describe(errors_of(theirs, solved))}")
    print(f"  The baseline's kernel alone takes {each * kernel:.2f} µs.")
    print(
        f"  Sojourn is {whole / ours.seconds:.2f} times as fast as the baseline, and "
        f"{kernel / ours.seconds:.2f} times as fast as its kernel."
    )


def check_errors(root, sample):
    """Whether each reserve of a hard sample is within the tolerance, and within its estimate."""
    import valuation_check

    policies = pl.read_csv(root / "policies/book.csv")
    reserves = in_own_process(reserves_of, root, "book")
    size = max(sample // 8, 1)  # for each of six kinds, and twice that for the largest estimates
    doubtful = policies.join(reserves, "policy_id").top_k(
        2 * size, by=pl.col("absolute_error") / pl.col("benefit")
    )
    chosen = pl.concat([valuation_check.varied_sample(policies, size), doubtful[policies.columns]])
    solved = valuation_check.solved(chosen.unique("policy_id", maintain_order=True))
    errors = errors_of(reserves, solved)
    beyond_doubt = pl.col("error") - pl.col("own_error")
    is_within = (beyond_doubt <= pl.col("absolute_error")) & pl.col("error").is_finite()
    understated = errors.filter(~is_within.fill_null(False))
    too_large = errors.filter(beyond_doubt > TOLERANCE * pl.col("benefit"))
    print(f"{'errors':17} {describe_solver(solved)}")
    print(f"  Sojourn: {describe(errors)}")
    print(f"  Beyond the tolerance: {len(too_large)}. Beyond their estimates: {len(understated)}.")
    failures = pl.concat([too_large, understated]).unique("policy_id", maintain_order=True)
    if len(failures):
        print(failures.write_csv(), end="")
    return failures.is_empty()


def time_variants(root, small_root, cases, repeats):
    book = in_own_process(time_sojourn, root, small_root, "book", repeats)
    print(f"{'book':17} {book}")
    for study in (name for name in VARIANTS if name in cases):
        timing = in_own_process(time_sojourn, root, small_root, study, repeats)
        ratio = (timing.seconds / timing.policies) / (book.seconds / book.policies)
        extra = f"adds {ratio - 1:.2f}" if study.startswith("stress") else f"{ratio:.2f}"
        print(f"{study:17} {timing}  {extra} x book")


def time_sizes(root, small_root, options):
    timings = []
    for count in (max(options.count // 10, 1), options.count, 10 * options.count):
        valuation_files.write(root, count, ["book"])
        timings.append(in_own_process(time_sojourn, root, small_root, "book", options.repeats))
        growth = f"  {timings[-1].seconds / timings[-2].seconds:.1f} x last" if timings[1:] else ""
        print(f"{'linear':17} {timings[-1]}{growth}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="case", help=", ".join(CASES))
    parser.add_argument("--count", type=int, default=1_000_000, help="policies in the book")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--sample", type=int, default=48, help="policies to solve independently")
    options = parser.parse_args()
    cases = options.cases or CASES
    if unknown := set(cases) - set(CASES):
        parser.error(f"no case {', '.join(sorted(unknown))}. Choose from {', '.join(CASES)}.")
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as temporary:
        root, small_root = Path(temporary, "book"), Path(temporary, "small")
        valuation_files.write(root, options.count)
        valuation_files.write(small_root, min(WARMING_POLICIES, max(options.count // 10, 1)))
        if set(cases) & {"book", *VARIANTS}:
            time_variants(root, small_root, cases, options.repeats)
        if "linear" in cases:
            time_sizes(Path(temporary, "linear"), small_root, options)
        if "baseline" in cases:
            compare_with_baseline(root, small_root, options)
        if "errors" in cases and not check_errors(root, options.sample):
            sys.exit("The check failed.")


if __name__ == "__main__":
    main()
