"""Hashes of values, and of the code. This imports nothing slow."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

from sojourn import actuarial, engines, model, reading, sql, system, tasks, warehouse
from sojourn.tasks.code_meaning import meaning_hashes

_NUMERICAL_LIBRARIES = ("numba", "numpy", "scipy")
_PACKAGES = (model, engines, actuarial, reading, tasks, warehouse, sql, system)
# These only look at what has been published.
_LEFT_OUT = ("sojourn/tasks/audit/", "sojourn/tasks/report.py", "sojourn/sql/examples/")


def digest(content: object) -> str:
    """SHA-256 of nested lists of text and numbers. JSON keeps every digit of a float."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def calculating_files() -> dict[str, Path]:
    """Each file of Python or SQL that reads, calculates or stores, by its name in the package."""
    files = {}
    for package in _PACKAGES:
        folder, prefix = Path(package.__path__[0]), package.__name__.replace(".", "/")
        for path in (each for each in folder.rglob("*") if each.suffix in (".py", ".sql")):
            files[f"{prefix}/{path.relative_to(folder).as_posix()}"] = path
    return {name: files[name] for name in sorted(files) if not name.startswith(_LEFT_OUT)}


@cache
def code_digest() -> str:
    """Covers the meaning of those files, and the libraries that they calculate with."""
    files = calculating_files()
    meanings = dict(zip(files, meaning_hashes(list(files.values())), strict=True))
    return digest([meanings, [version(name) for name in _NUMERICAL_LIBRARIES]])
