"""Queries and publishing as versions pile up. With 1,000, queries may take twice as long as with 1.

Each version changes one cell of Rickayzen's 1997 table. An argument sets the number of versions.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sojourn import data
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import make_plan
from sojourn.tasks.publish import publish
from sojourn.warehouse.explanations import explain
from sojourn.warehouse.queries import run_query

VERSIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
ROUNDS = 15
SOJOURN = str(Path(sys.executable).with_name("sojourn"))
QUERY = "SELECT figure_id, variant, net_premium FROM premiums"


def add_version(root):
    """The flow's own steps. Gives the seconds that publishing took."""
    workspace = ingest(root)
    plan = make_plan(workspace, thorough=False)
    run = LocalRun(workspace)
    results = [run.result(workspace.by_name[name]) for name in plan.to_calculate]
    start = time.perf_counter()
    publish(workspace, plan, results, None)
    return time.perf_counter() - start


def megabytes(root):
    return (root / "sojourn.duckdb").stat().st_size / 1e6


def questions(root):
    figure = run_query(root, QUERY).rows[0][0]

    def command(*words):
        return lambda: subprocess.run([SOJOURN, *words], cwd=root, check=True, capture_output=True)

    return {
        "sojourn explain": command("explain", figure),
        "sojourn sql": command("sql", QUERY),
        "explain, without start-up": lambda: explain(root, figure),
        "query, without start-up": lambda: run_query(root, QUERY),
    }


def main():
    with tempfile.TemporaryDirectory() as temporary:
        one, many = Path(temporary, "one"), Path(temporary, "many")
        shutil.copytree(data.__path__[0], one, ignore=shutil.ignore_patterns("published"))
        for study in (one / "studies").iterdir():
            if study.stem not in ("rickayzen-1997", "rickayzen-2001", "cmir12-annuities"):
                study.unlink()
        add_version(one)
        shutil.copytree(one, many)
        table = many / "tables/rickayzen-1997.csv"
        text, seconds = table.read_text(), []
        for version in range(2, VERSIONS + 1):
            table.write_text(text.replace("0.2346", f"{0.2346 + version / 1e5:.5f}"))
            seconds.append(add_version(many))
            if version in (10, 100, 250, 500, VERSIONS):
                print(
                    f"{version:5} versions: {megabytes(many):6.1f} MB, published in "
                    f"{statistics.median(seconds[-9:]):.2f} s (slowest {max(seconds):.2f} s)",
                    flush=True,
                )
        growth = (megabytes(many) - megabytes(one)) / (VERSIONS - 1)
        print(f"One version: {megabytes(one):.1f} MB. Each later one adds {1000 * growth:.0f} kB.")
        few, lots = questions(one), questions(many)
        for name in few:
            rounds = [[timed(few[name]), timed(lots[name])] for _ in range(ROUNDS)]
            before, after = map(statistics.median, zip(*rounds, strict=True))
            print(f"{name:28}{before:6.3f} s, then{after:6.3f} s:{after / before:5.2f} x")


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


if __name__ == "__main__":
    main()
