"""Times every elasticity, by band, against one pricing. The target is 5 times at most."""

import statistics
import tempfile
import time
from pathlib import Path

import sojourn
from sojourn.cli.commands.init import initialise

ROUNDS = 30
TARGET = 5
CASES = [
    ("rickayzen-1997", "rickayzen-annual", "[30]"),
    ("rickayzen-2001", "rickayzen-weekly", "[30]"),
    ("falk", "from-the-first-day", "[30]"),
    ("cmir12-13w", "no-expenses", "[30]"),
    ("cmir12-13w", "no-expenses", "{ from = 25, to = 64 }"),
]


def main():
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        initialise(root)
        product = (root / "products/income-protection.toml").read_text()
        (root / "products/no-expenses.toml").write_text(product.split("[expenses]")[0])
        first_day = product.replace("deferred_weeks = 13", "")
        (root / "products/from-the-first-day.toml").write_text(first_day)
        for basis, product, ages in CASES:
            seconds = {"premium": [], "sensitivity": []}
            for kind in seconds:
                keys = f'kind = "{kind}"\nbasis = "{basis}"\nproduct = "{product}"\n'
                study = f"{keys}interest = 0.06\nentry_ages = {ages}\n"
                (root / f"studies/{kind}.toml").write_text(study)
                views = sojourn.calculate(root, kind)
            for _ in range(ROUNDS):
                for kind, times in seconds.items():
                    start = time.perf_counter()
                    sojourn.calculate(root, kind)
                    times.append(time.perf_counter() - start)
            pricing, everything = map(statistics.median, seconds.values())
            verdict = "" if everything <= TARGET * pricing else "  MISSED"
            print(
                f"{basis:16}{product:20}{len(views['band_sensitivities']):5} elasticities in "
                f"{everything * 1000:5.1f} ms; one pricing in {pricing * 1000:5.1f} ms: "
                f"{everything / pricing:.1f} x{verdict}"
            )


if __name__ == "__main__":
    main()
