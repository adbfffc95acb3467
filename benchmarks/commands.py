"""Times the quick commands against a bare import of DuckDB and Polars. The target is 3 times."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 9
TARGET = 3
SOJOURN = str(Path(sys.executable).with_name("sojourn"))


def run(*line, folder=None):
    return subprocess.run(line, cwd=folder, check=True, capture_output=True, text=True).stdout


def main():
    with tempfile.TemporaryDirectory() as temporary:
        folder, edited = Path(temporary, "published"), Path(temporary, "edited")
        run(SOJOURN, "init", folder)
        run(SOJOURN, "run", folder=folder)
        run("cp", "-r", folder, edited)
        table = edited / "tables/rickayzen-1997.csv"
        table.write_text(table.read_text().replace("0.2346", "0.25"))
        query = "SELECT figure_id FROM premiums LIMIT 1"
        figure = run(SOJOURN, "sql", query, "--format", "csv", folder=folder).split()[-1]
        lines = {
            "import duckdb, polars": [sys.executable, "-c", "import duckdb, polars"],
            "plan": [SOJOURN, "plan"],
            "plan, after an edit": [SOJOURN, "plan", "-w", edited],
            "run, nothing to do": [SOJOURN, "run"],
            "sql": [SOJOURN, "sql", "SELECT * FROM premiums"],
            "explain": [SOJOURN, "explain", figure],
        }
        seconds = {name: [] for name in lines}
        for _ in range(ROUNDS):  # interleaved, so that a busy spell slows them all alike
            for name, line in lines.items():
                start = time.perf_counter()
                run(*line, folder=folder)
                seconds[name].append(time.perf_counter() - start)
    baseline = statistics.median(seconds["import duckdb, polars"])
    for name, times in seconds.items():
        ratio = statistics.median(times) / baseline
        verdict = "" if ratio <= TARGET else "  MISSED"
        print(f"{name:24}{statistics.median(times):6.2f} s{ratio:6.2f} x{verdict}")


if __name__ == "__main__":
    main()
