"""Hashes of values, and of the code. This imports nothing slow."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

from sojourn import actuarial, engines, model, reading, sql, tasks, warehouse

_NUMERICAL_LIBRARIES = ("numba", "numpy", "scipy")


def digest(content: object) -> str:
    """SHA-256 of nested lists of text and numbers. JSON keeps every digit of a float."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@cache
def code_digest() -> str:
    """Covers every module that reads or calculates, and the libraries that they calculate with."""
    modules = [
        (path.relative_to(folder).as_posix(), path.read_text(encoding="utf-8"))
        for package in (model, engines, actuarial, reading, tasks)
        for folder in [Path(package.__path__[0])]
        for path in sorted(folder.rglob("*.py"))
    ]
    # A corrected view must be published, and exposure is worked out in DuckDB.
    modules += [
        (name, sql.text(name)) for name in sql.names_in("views") + sql.names_in("templates")
    ]
    modules += [(name, sql.text(name)) for name in sql.names_in("queries") if "exposure" in name]
    modules.append(
        ("exposures", Path(warehouse.__path__[0], "exposures.py").read_text(encoding="utf-8"))
    )
    return digest([modules, [version(name) for name in _NUMERICAL_LIBRARIES]])
