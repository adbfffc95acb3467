"""Keeps a report's drawings for the next, in which an edit leaves most of them the same."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sojourn.report.html.charts import Chart
from sojourn.system.private_files import write_private
from sojourn.warehouse.publishing import PRIVATE_FOLDER

Drawer = Callable[[Chart], str]


def charts_file(root: Path) -> Path:
    return root / PRIVATE_FOLDER / "charts.json"


@contextmanager
def reusing_charts(root: Path, draw: Drawer) -> Iterator[Drawer]:
    """Gives what `draw` would. Those that the block asks for replace the ones that were kept."""
    file = charts_file(root)
    before: dict[str, str] = {}
    with suppress(OSError, TypeError, ValueError):  # missing, another user's or damaged
        before |= json.loads(file.read_bytes())
    method, now = _method(root), dict[str, str]()

    def drawn(chart: Chart) -> str:
        key = hashlib.sha256(json.dumps([method, chart], default=_in_full).encode()).hexdigest()
        now[key] = before.get(key) or draw(chart)
        return now[key]

    yield drawn
    if now != before:
        with suppress(OSError):
            write_private(file, json.dumps(now))


def _method(root: Path) -> str:
    """All else that a drawing depends on; and the folder, so that none comes in with a copy."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    return f"{code} {version('matplotlib')} {version('numpy')} {root.stat().st_ino}"


def _in_full(part: Any) -> object:
    """A part of a chart as JSON can hold it. Its `repr` would round an array, and cut it short."""
    if is_dataclass(part):
        return [type(part).__name__, vars(part)]
    return part.tolist() if hasattr(part, "tolist") else list(part)
