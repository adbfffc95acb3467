"""Profit-tests a rate book, and solves it for a margin, against pricing it in the same run.

The book is that of `rate_book_files`, with commission and expenses. Reserves are floored, on a
basis with margins and at a lower rate of interest, and capital is held. Times are of all of
`sojourn.calculate`, warm. By default it takes 240 of the book's cases; `--whole` takes all 1,920.
"""

import sys
import tempfile
import time
from pathlib import Path

import rate_book_files
from rate_book_files import edited

import sojourn

COSTS = """
[commission]
initial = 0.6
renewal = 0.025
clawback_months = 48
clawback_on = "healthy->lapsed"

[expenses]
initial = 10
renewal = 2
claim_inception = 20
inflation = 0.03
"""
PRUDENT = """\
based_on = "office"

[changes]
"healthy->sick" = { scale = 1.15 }
"sick->healthy" = { scale = 0.9 }
"healthy->lapsed" = { scale = 0.75 }
"""
PROFIT = """\
discount_rate = 0.08
reserving = { basis = "prudent", interest = 0.03 }
capital = { of_premiums = 0.15, of_reserves = 0.04 }
"""
BY = '["sex", "smoker", "class", "deferred_weeks", "end_age", "benefit_years", "escalation"]'
STUDIES = {
    "given": f'premium = {{ table = "tables/rates.csv", by = {BY} }}\n',
    "margin": "target_margin = 0.05\nround_to = 0.12\n",
    "unisex": 'target_margin = 0.05\none_rate_across = "sex"\n'
    'mix = { table = "tables/mix.csv", by = "sex" }\n',
}
TITLES = {
    "given": "Testing a table of rates (target: 5 times)",
    "margin": "Solving for a margin (target: 10 times)",
    "unisex": "The same, with one rate for both sexes",
}


def write(root, is_whole):
    rate_book_files.write(root)
    book = (root / "studies/book.toml").read_text()
    if not is_whole:
        book = edited(edited(book, "[60, 65, 68, 70]", "[65]"), "[0, 0.03]", "[0.03]")
    files = {
        "products/monthly.toml": (root / "products/monthly.toml").read_text() + COSTS,
        "bases/prudent.toml": PRUDENT,
        "tables/mix.csv": "sex,policies\nM,3\nF,2\n",
        "studies/book.toml": book,
    }
    for name, keys in STUDIES.items():
        study = edited(book, '"premium"', '"profit_test"')
        files[f"studies/{name}.toml"] = edited(study, "reserves = false\n", PROFIT + keys)
    for name, text in files.items():
        (root / name).write_text(text)


def timed(root, study):
    start = time.perf_counter()
    views = sojourn.calculate(root, study)
    return time.perf_counter() - start, views


def main():
    with tempfile.TemporaryDirectory() as temporary:
        write(small := Path(temporary, "small"), False)
        warm = (small / "studies/margin.toml").read_text()
        (small / "studies/margin.toml").write_text(edited(warm, "[1, 4, 13, 26, 52]", "[13]"))
        timed(small, "margin")
        write(root := Path(temporary, "book"), "--whole" in sys.argv)
        pricing, views = timed(root, "book")
        rates = views["premiums"].rename({"entry_age": "age"}).fill_null(float("inf"))
        by = [name.strip('[]" ') for name in BY.split(",")]
        rates.select("age", *by, premium=rates["gross_premium"] * 1.2).write_csv(
            root / "tables/rates.csv"
        )
        print(f"{f'Pricing {len(rates):,} rates':46}{pricing:7.1f} s", flush=True)
        for study, title in TITLES.items():
            seconds, views = timed(root, study)
            worst = views["profit_tests"]["error_estimate"].max()
            print(f"{title:46}{seconds:7.1f} s {seconds / pricing:5.1f} x, errors to {worst:.0e}")


if __name__ == "__main__":
    main()
