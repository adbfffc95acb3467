"""Times sensitivity studies on one case of the rate book, against its pricing.

The case has 42 entry ages, monthly payments, and lapses and selection by policy year.
"""

import tempfile
import time
from pathlib import Path

import rate_book_files

import sojourn

CASE = rate_book_files.STUDY.format(basis="office", product="monthly")
CASE += 'factors = { sex = "F", smoker = "N", class = 3 }\n'
SHOCKED = '["class_loading", "sick->healthy", "healthy->lapsed", "interest"]'
NO_OTHERS = "table_elasticities = false\nparameter_elasticities = false\n"
STUDIES = {
    "8 shocks": f"elasticities = false\nshocks = [{{assumption = {SHOCKED}, scale = [0.9, 1.1]}}]",
    "6 tables": "elasticities = false\ntable_elasticities = true",
    "10 parameters": "elasticities = false\nparameter_elasticities = true",
    "5 transitions and interest": f"{NO_OTHERS}band_elasticities = false",
    "all those elasticities": "band_elasticities = false",
}


def seconds(root, text):
    (root / "studies/timed.toml").write_text(text)
    start = time.process_time()
    sojourn.calculate(root, "timed")
    return time.process_time() - start


def main():
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        rate_book_files.write(root)
        pricing = min(seconds(root, CASE) for _ in range(4))
        print(f"{'one pricing':28}{pricing:7.2f} s")
        for name, keys in STUDIES.items():
            taken = seconds(root, CASE.replace('"premium"', '"sensitivity"') + keys)
            print(f"{name:28}{taken:7.2f} s{taken / pricing:7.0f} x", flush=True)
        few = CASE.replace('"premium"', '"sensitivity"').replace("to = 59", "to = 59, step = 8")
        print(f"{'bands, for 6 entry ages':28}{seconds(root, few + NO_OTHERS):7.2f} s")


if __name__ == "__main__":
    main()
