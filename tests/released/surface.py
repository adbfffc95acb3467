"""What the installed Sojourn offers to programs and workspaces, as lines of text.

`freeze.py` saves these lines at a release. A later release may add to them, and may lose none.
"""

import dataclasses
import hashlib
import inspect
import json
from contextlib import contextmanager
from enum import Enum
from pkgutil import resolve_name

import duckdb
from typer.main import get_command
from typer.testing import CliRunner

from sojourn.cli.app import app

# The views that are not a study's results, and the columns that pick out a row of each.
OTHER_VIEWS = {
    "files": ("file",),
    "intensities": ("basis", "from_state", "to_state", "location"),
    "lineage": ("study", "figure", "file", "name", "location"),
    "published_figures": ("source", "figure"),
    "studies": ("study",),
}
# Those that any change to the software changes.
_NOT_LASTING = ("version", "figure_id", "fingerprint", "calculated_in_version", "view_name")

# Each name that the manual gives, and the classes of what those take and return.
PYTHON_NAMES = (
    "sojourn:calculate",
    "sojourn:InputError",
    "sojourn:InputWarning",
    "sojourn.cli.app:main",
    "sojourn.flows.recalculate:recalculate",
    "sojourn.flows.recalculate:Outcome",
    "sojourn.model.settings:Settings",
    "sojourn.model.views:Column",
    "sojourn.model.views:View",
    "sojourn.tasks.batches:in_batches",
    "sojourn.tasks.kind:Kind",
    "sojourn.tasks.plan:Step",
)


@contextmanager
def connected(root):
    """As an analyst's own client opens the warehouse."""
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{root / 'sojourn.duckdb'}' AS sojourn (READ_ONLY)")
        connection.execute("USE sojourn")
        yield connection


def naming_columns(view):
    return OTHER_VIEWS.get(view, ("study", "figure"))


def rows_of(connection, view, version, where):
    """In the order of their names, with those columns that every version should agree on.

    `where` lists the values that are wanted in each column.
    """
    source = f"history.{view}"
    if view == "lineage" or view not in OTHER_VIEWS:
        source += " JOIN history.figures USING (version, study, figure_id)"
    tests = "".join(f" AND list_contains(${column}, {column})" for column in where)
    query = f"FROM {source} WHERE version = {version}{tests}"
    rows = connection.sql(f"{query} ORDER BY {', '.join(naming_columns(view))}", params=where)
    return [
        {name: x for name, x in zip(rows.columns, row, strict=True) if name not in _NOT_LASTING}
        for row in rows.fetchall()
    ]


def columns(root):
    query = """
        SELECT schema_name || '.' || table_name || '.' || column_name || ' ' || data_type
        FROM duckdb_columns()
        WHERE database_name = 'sojourn' AND schema_name IN ('main', 'history', 'approved')
        ORDER BY schema_name, table_name, column_index
    """
    with connected(root) as connection:
        return [line for (line,) in connection.sql(query).fetchall()]


def commands():
    group = get_command(app)
    lines = []
    for name, command in [("", group), *sorted(group.commands.items())]:
        start = f"sojourn {name}".strip()
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        needed = [each for each in command.params if each.required]
        lines.append(f"{start}: needs {len(needed)} argument(s)")
        lines += [f"{start}: takes argument {number + 1}" for number in range(len(arguments))]
        for option in (each for each in command.params if each not in arguments):
            takes = "flag" if option.is_flag else "values" if option.multiple else "value"
            choices = type(option.default) if isinstance(option.default, Enum) else ()
            default = option.default.value if choices else option.default
            for flag in option.opts:
                lines.append(f"{start} {flag}: {takes}, default {default}")
                lines += [f"{start} {flag} {each.value}" for each in choices]
    return lines


def file_keys():
    """Each key of each kind of file, and each word that a key may be set to."""
    lines = set()
    for kind in ("basis", "product", "stress", "study"):
        schema = json.loads(CliRunner().invoke(app, ["schema", kind]).stdout)
        lines.update(_keys(schema, kind, schema))
    return sorted(lines)


def _keys(node, path, schema):
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        _, table, name = node["$ref"].split("/")
        yield from _keys(schema[table][name], path, schema)
    if "const" in (kind := node.get("if", node).get("properties", {}).get("kind", {})):
        path = f"{path}({kind['const']})" if path == "study" else path
    for word in [*node.get("enum", ()), *([node["const"]] if "const" in node else ())]:
        yield f"{path} = {word}"
    for key, inner in node.get("properties", {}).items():
        yield f"{path}.{key}"
        if path != "study" and key not in ("grid", "cases"):  # which repeat each kind's keys
            yield from _keys(inner, f"{path}.{key}", schema)
    for inner in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
        yield from _keys(inner, path, schema)
    for key in ("items", "additionalProperties", "then", "else"):
        yield from _keys(node.get(key), path, schema)


def python_names():
    lines = []
    for name in PYTHON_NAMES:
        value = resolve_name(name)
        if isinstance(value, type):
            lines += [f"{name} is a {base.__name__}" for base in value.__mro__[1:]]
        if inspect.isroutine(value) or dataclasses.is_dataclass(value) or _is_row(value):
            lines += _parameters(name, value)
        elif hasattr(value, "fn"):  # a Prefect flow
            lines += [f"{name} is the flow {value.name}", *_parameters(name, value.fn)]
    return lines


def _is_row(value):
    return hasattr(value, "_fields")


def _parameters(name, function):
    """Those that can be given by position. One that is added later must have a default."""
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} needs {sum(each.default is each.empty for each in parameters)} argument(s)"
    for position, each in enumerate(parameters, start=1):
        if each.kind is not each.KEYWORD_ONLY:
            default = "" if each.default is each.empty else f" = {each.default!r}"
            yield f"{name} argument {position}: {each.name}{default}"


def checksums(folder):
    """As `sha256sum` lists them."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "SHA256SUMS")
    return sorted(
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder).as_posix()}"
        for path in files
    )
