"""The files of a book in force, for the benchmarks that value it and check it.

    python benchmarks/valuation_files.py FOLDER 1000000

Each policy has its own age, anniversary and amounts, and pays monthly. One in twenty is sick. The
rates are CMIR 12's for 13 weeks, with lapses and selection by policy year and a calendar trend in
inception. Interest is a yield curve. Those additions are only illustrative. The studies are:

book               deferred periods of 4, 13, 26 and 52 weeks, with totals for 8 regions
factors            80 combinations of sex, smoking, class and deferred period
projection         the book, projected monthly for each region
stress-disability  the book, and Solvency II's disability stress, with its window on inception
stress-lapses      the book, and half as many lapses again
stress-interest    the book, and interest a point lower
stress-recovery    the book, and slower recovery for a year: a window on a rate in sickness
retail             the book, with expenses, commission, clawback and a policy fee
original-terms     the book, under a quota share and a surplus, with commission
risk-premiums      the same, at risk premiums from a table by age
deviations         the book's first twentieth, with standard deviations
delays             the same policies, with a reserve for unreported sickness
new                the book's lives as healthy entrants on the valuation date

A smaller book is the start of a larger one.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
import rate_book_files
from rate_book_files import INCEPTION, edited

from sojourn import data

SICK = 0.05
REGIONS = 8
ROWS_FOR_EACH_DEVIATION = 20
CHUNK = 100_000  # rows drawn from one seed
TREND = "1.01^(year - 2027)"
SPOT_RATES = {1: 0.031, 2: 0.032, 3: 0.0335, 5: 0.0355, 10: 0.039, 20: 0.042, 30: 0.041, 50: 0.038}

RETAIL = """\
based_on = "monthly"
policy_fee = 24

[commission]
initial = 1.5
renewal = 0.025
clawback_months = 48
clawback_on = "healthy->lapsed"

[expenses]
initial = 150
renewal = 30
claim_inception = 400
claim_renewal = 120
inflation = 0.03
of_premium = 0.02
of_benefit = 0.04
"""
TREATY = """\
based_on = "monthly"

[reinsurance]
quota_share = 0.25
retention = 15000
initial_commission = 0.5
renewal_commission = 0.05
"""
TREATIES = {
    "original-terms": TREATY,
    "risk-premiums": TREATY + 'risk_premiums = { table = "tables/risk-premiums.csv" }\n',
}
STRESSES = {
    "disability": (Path(data.__file__).parent / "stresses/sii-disability.toml").read_text(),
    "lapses": '[[shocks]]\nassumption = "healthy->lapsed"\nscale = 1.5\n',
    "interest": '[[shocks]]\nassumption = "interest"\nadd = -0.01\n',
    "recovery": '[[shocks]]\nassumption = "sick->healthy"\nscale = 0.8\nto_month = 12\n',
}


def study(policies="book", basis="select", product="monthly", extra=""):
    return f"""\
kind = "valuation"
basis = "{basis}"
product = "{product}"
interest = {{ table = "tables/curve.csv" }}
valuation_date = 2026-12-31
policies = "policies/{policies}.csv"
totals_by = ["region"]
{extra}
"""


STUDIES = {
    "book": study(),
    "factors": study("factors", basis="office"),
    "projection": study(extra='projection = "monthly"'),
    **{f"stress-{name}": study(extra=f'stresses = ["{name}"]') for name in STRESSES},
    "retail": study(product="retail"),
    **{name: study(product=name) for name in TREATIES},
    "deviations": study("deviations", extra="standard_deviation = true"),
    "delays": study("deviations", extra='reporting_delays = "tables/delays.csv"'),
    "new": study("new"),
}
POLICY_FILES = ("book", "factors", "deviations", "new")


def chunk_of_policies(number):
    draw = np.random.default_rng([1, number])

    def one_of(*choices):
        return pl.Series(choices).gather(draw.integers(len(choices), size=CHUNK))

    end_age = one_of(55, 60, 65)
    age = draw.uniform(21, end_age.to_numpy() - 0.001)  # so that it is not rounded to the end
    elapsed = draw.uniform(0, np.minimum(age - 20, 20))
    is_sick = draw.random(CHUNK) < SICK
    benefit = draw.integers(50, 500, CHUNK) * 100
    age, entry_age = age.round(4), (age - elapsed).round(4)
    # Rounded down, so that no sickness starts before entry.
    duration = np.floor(1e4 * is_sick * (age - entry_age) * draw.random(CHUNK) ** 3) / 1e4
    rows = pl.int_range(number * CHUNK, (number + 1) * CHUNK, eager=True)
    return pl.DataFrame(
        {
            "policy_id": "P" + rows.cast(pl.String).str.zfill(7),
            "age": age,
            "entry_age": entry_age,
            "state": pl.Series(["healthy", "sick"]).gather(is_sick.astype(int)),
            "duration": duration,
            "benefit": benefit,
            "premium": (benefit * draw.uniform(0.01, 0.06, CHUNK)).round(2),
            "deferred_weeks": one_of(4, 13, 26, 52),
            "end_age": end_age,
            "benefit_years": one_of(2.0, 5.0, np.inf),
            "escalation": one_of(0.0, 0.03, 0.05),
            "region": one_of(*(f"R{n + 1}" for n in range(REGIONS))),
            "sex": one_of("M", "F"),
            "smoker": one_of("N", "S"),
            "class": one_of(1, 2, 3, 4),
            "rated_weeks": one_of(1, 4, 13, 26, 52),
        }
    )


def chunks_of(name, count):
    """The rows of one of the `POLICY_FILES`, for a book of `count` policies."""
    if name == "deviations":
        count = max(count // ROWS_FOR_EACH_DEVIATION, 1)
    for start in range(0, count, CHUNK):
        rows = chunk_of_policies(start // CHUNK).head(count - start)
        if name == "factors":
            yield rows.with_columns(deferred_weeks="rated_weeks").drop("rated_weeks")
            continue
        if name == "new":
            rows = rows.with_columns(entry_age="age", state=pl.lit("healthy"), duration=0.0)
        yield rows.drop("sex", "smoker", "class", "rated_weeks")


def write(root, count, policy_files=POLICY_FILES):
    """Write the workspace into the folder `root`, with only the studies of these policy files."""
    root = Path(root)
    rate_book_files.write(root)
    for name in ("bases/level", "studies/yardstick", "studies/monthly", "studies/book"):
        (root / f"{name}.toml").unlink()
    curve = "".join(f"{term},{rate}\n" for term, rate in SPOT_RATES.items())
    files = {"products/retail.toml": RETAIL, "tables/curve.csv": "term,rate\n" + curve}
    files |= {f"products/{name}.toml": text for name, text in TREATIES.items()}
    rates = "".join(f"{age},{0.004 * 1.06 ** (age - 20):.5f}\n" for age in range(18, 65))
    files["tables/risk-premiums.csv"] = "age,rate\n" + rates
    delays = Path(data.__file__).parent / "tables/synthetic-delays.csv"
    files["tables/delays.csv"] = delays.read_text()
    for name in ("bases/select.toml", "bases/office.toml"):
        files[name] = edited((root / name).read_text(), INCEPTION, f"{TREND} * {INCEPTION}")
    files |= {f"stresses/{name}.toml": text for name, text in STRESSES.items()}
    files |= {
        f"studies/{name}.toml": text
        for name, text in STUDIES.items()
        if policy_file_of(name) in policy_files
    }
    for folder in ("stresses", "policies"):
        (root / folder).mkdir(exist_ok=True)
    for name, text in files.items():
        (root / name).write_text(text)
    for name in policy_files:
        with (root / f"policies/{name}.csv").open("wb") as file:
            for number, rows in enumerate(chunks_of(name, count)):
                rows.write_csv(file, include_header=number == 0)


def policy_file_of(study_name):
    name = "deviations" if study_name == "delays" else study_name
    return name if name in POLICY_FILES else "book"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("count", type=int, nargs="?", default=1_000_000, help="of policies")
    parser.add_argument("--files", nargs="+", choices=POLICY_FILES, default=POLICY_FILES)
    options = parser.parse_args()
    if options.folder:  # `make benchmark` runs every script with no arguments
        write(options.folder, options.count, options.files)
    else:
        parser.print_usage()


if __name__ == "__main__":
    main()
