"""Saves what a release offers, for the tests beside this file. Run it once, on that release:

    .venv/bin/python tests/released/freeze.py

It writes a folder named for the release. Nothing in such a folder is ever edited.
"""

import json
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from released import surface

ROWS_KEPT = 4  # of each view of each study
OTHER_ROWS_KEPT = 40  # of each view that is not a study's


def run(*words):
    environment = os.environ | {"LOGNAME": "actuary"}
    subprocess.run([sys.executable, "-m", "sojourn", *map(str, words)], check=True, env=environment)


def evenly(rows, count):
    """The first row, the last, and others at equal steps between them."""
    steps = {round(step * (len(rows) - 1) / (count - 1)) for step in range(count)}
    return [rows[index] for index in sorted(steps)] if rows else []


def selected_rows(root):
    with surface.connected(root) as connection:
        filled = "SELECT DISTINCT view_name, study FROM figures ORDER BY ALL"
        for view, study in connection.sql(filled).fetchall():
            rows = surface.rows_of(connection, view, 1, {"study": [study]})
            yield from ({"view": view, **row} for row in evenly(rows, ROWS_KEPT))
        for view in surface.OTHER_VIEWS:
            where = {"study": ["rickayzen-1997"]} if view == "lineage" else {}
            rows = surface.rows_of(connection, view, 1, where)
            yield from ({"view": view, **row} for row in evenly(rows, OTHER_ROWS_KEPT))


def main():
    saved = Path(__file__).with_name(version("sojourn"))
    saved.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        example, minimal = Path(temporary, "example"), Path(temporary, "minimal")
        run("init", example)
        run("init", minimal, "--minimal")
        for folder in (example, minimal):
            for_editors = shutil.ignore_patterns("schemas", ".taplo.toml")
            shutil.copytree(folder, saved / folder.name, ignore=for_editors)
        run("run", "-w", example, "--message", "As released")
        run("approve", 1, "-w", example, "--message", "Signed off")
        warehouse = (example / "sojourn.duckdb").read_bytes()
        (saved / "example.duckdb.xz").write_bytes(lzma.compress(warehouse, preset=9))
        lines = [json.dumps(row, ensure_ascii=False) for row in selected_rows(example)]
        lists = {
            "figures.jsonl": lines,
            "columns.txt": surface.columns(example),
            "commands.txt": surface.commands(),
            "keys.txt": surface.file_keys(),
            "python.txt": surface.python_names(),
        }
    for name, lines in lists.items():
        (saved / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    (saved / "SHA256SUMS").write_text("".join(f"{line}\n" for line in surface.checksums(saved)))


if __name__ == "__main__":
    main()
