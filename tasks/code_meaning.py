"""Hashes of what source files mean: the same whatever their comments, docstrings and layout."""

import ast
import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

_SQL_TOKEN = re.compile(
    r"""
    (?P<comment> --[^\n]* )
    | /\*.*                             # block comments can nest, so all the rest is kept as it is
    | \b[eE]'(?:[^'\\]|\\.|'')*'        # text with backslash escapes
    | '(?:[^']|'')*' | "(?:[^"]|"")*"   # text, and a quoted name
    | (?P<quote> \$\w*\$ ) .*? (?P=quote)
    | [(),;]
    | (?:(?!--|/\*)[^\s(),;'"])+        # any other run of characters
    | \S
    """,
    re.VERBOSE | re.DOTALL,
)


def python_meaning(text: str) -> str:
    """Its syntax tree, less the strings that stand alone as statements, which do nothing."""
    return _written_out(ast.parse(text))


def _written_out(part: object) -> str:
    if isinstance(part, list):
        return f"[{','.join(_written_out(item) for item in part if not _is_docstring(item))}]"
    if not isinstance(part, ast.AST):
        return ascii(part)
    # Empty fields are left out, since each release of Python adds some.
    fields = ((name, value) for name, value in ast.iter_fields(part) if value not in (None, []))
    inner = ",".join(f"{name}={_written_out(value)}" for name, value in fields)
    return f"{type(part).__name__}({inner})"


def _is_docstring(part: object) -> bool:
    return (
        isinstance(part, ast.Expr)
        and isinstance(part.value, ast.Constant)
        and isinstance(part.value.value, str)
    )


def sql_meaning(text: str) -> str:
    """Its tokens, less the comments and the spacing between them."""
    return json.dumps([token[0] for token in _SQL_TOKEN.finditer(text) if not token["comment"]])


def meaning_hashes(paths: Sequence[Path]) -> list[str]:
    """A SHA-256 for each Python or SQL file.

    Parsing all of Sojourn takes longer than the rest of `plan`. So each answer is remembered on
    disk, under a hash of the file's text and of this module's, where it cannot go stale.
    """
    method = _sha256(Path(__file__).read_text(encoding="utf-8"))
    remembered, current, hashes = _recall(), dict[str, str](), []
    for path in paths:
        text = path.read_text(encoding="utf-8")
        key = _sha256(f"{method} {path.suffix} {text}")
        meaning = python_meaning if path.suffix == ".py" else sql_meaning
        current[key] = remembered.get(key) or _sha256(meaning(text))
        hashes.append(current[key])
    if not current.keys() <= remembered.keys():
        _remember(current)
    return hashes


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _memory_files() -> Iterator[Path]:
    """Beside the bytecode; or in the user's own cache, for an installation that is read-only."""
    yield Path(__file__).parent / "__pycache__" / "meanings.json"
    with suppress(RuntimeError):  # a container's user may have no home
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        yield cache / "sojourn" / f"meanings-{_sha256(ascii(__file__))[:16]}.json"


def _recall() -> dict[str, str]:
    remembered: dict[str, str] = {}
    for file in _memory_files():
        with suppress(OSError, ValueError, TypeError):  # missing or damaged: parse again
            remembered |= json.loads(file.read_bytes())
    return remembered


def _remember(hashes: dict[str, str]) -> None:
    for file in _memory_files():
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(hashes))
            draft.replace(file)
            return
