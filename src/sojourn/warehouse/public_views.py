"""The tables that hold each kind of result, and the views that users query.

A view in the schema `history` has the rows of every version. Its twins have those of one: in `main`
the newest, and in `approved` the newest whose approval stands.
"""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from sojourn import sql
from sojourn.model.errors import InputError
from sojourn.model.views import Column, View
from sojourn.warehouse.connection import (
    Connection,
    approved_version,
    define,
    identifier,
    literal,
    newest_version,
    rows,
    template,
)
from sojourn.warehouse.input_views import input_view_comments, input_view_statements

_CATALOGUE = re.compile(r'\bsojourn"?\s*\.', re.IGNORECASE)

# For the columns that many views share.
_COMMENTS = {
    "version": "The version that holds the row.",
    "study": "The name of the study.",
    "figure_id": "Names one calculated row for good. Give it to `sojourn explain`.",
    "variant": "The grid values of its case, as text.",
    "grid": "Those of them that are numbers: filter with grid['lapse'] = 0.4.",
    "factors": "The labels of its life's rating factors: filter with factors['sex'] = 'F'.",
    "file": "The path of the file, relative to the workspace.",
    "sha256": "The hash of that file's bytes.",
    "location": "The line and key, or the sheet, row and column.",
    "value": "The value there, before any scaling or conversion.",
}


def _comment(schema: str, view: str, column: str | None, text: str) -> str:
    name = ".".join(identifier(part) for part in (schema, view, column) if part)
    return template("comment", kind="COLUMN" if column else "VIEW", name=name, text=literal(text))


def result_parts(view: View) -> dict[str, str]:
    """For a template that reads a view's stored rows, `t`, from the pieces that are listed, `p`."""
    columns = (
        "t.file_row + p.file_row_offset AS file_row"
        if column.name == "file_row"
        else f"t.{identifier(column.name)}"
        for column in view.columns
    )
    names = {"view": identifier(view.name), "view_name": literal(view.name)}
    return {**names, "columns": ", ".join(columns)}


def create_result_tables(connection: Connection, views: Sequence[View]) -> None:
    """Make the tables that are missing, and add any column that an existing one lacks."""
    stored = dict(rows(connection, "result_columns"))
    for view in views:
        name = identifier(view.name)
        missing = [
            f"{identifier(column.name)} {column.type}"
            for column in view.columns
            if column.name not in stored.get(view.name, ())
        ]
        if view.name in stored:
            for column in missing:
                connection.execute(template("result_column", view=name, column=column))
        else:
            connection.execute(template("result_table", view=name, columns=", ".join(missing)))


def views_as_stored(connection: Connection) -> list[View]:
    """Each view of results, as far as its SQL needs: its columns and their descriptions."""
    stored = dict(rows(connection, "result_columns"))
    columns: dict[tuple[str, str], list[Column]] = {}
    for view, description, column, comment in rows(connection, "history_columns"):
        if column in stored.get(view, ()) and column != "figure_id":
            columns.setdefault((view, description or ""), []).append(Column(column, comment or ""))
    return [View(*named, tuple(own), working="") for named, own in columns.items()]


def create_views(connection: Connection, views: Sequence[View]) -> None:
    """Make each view of `history`, and its twins. Those of other results stay as they are.

    Only the twins in `main` are remade if all else is as it was last made, from the same recipe.
    """
    is_stale = rows(connection, "views_digest") != [(_digest(connection, views),)]
    if is_stale:
        define_views(connection, views)
        _describe_history(connection, views)
    create_twins(connection, "main", newest_version(connection))
    _describe_twins(connection, "main")
    if is_stale:
        create_approved_views(connection)
        digest = literal(_digest(connection, views))
        connection.execute(template("comment", kind="TABLE", name="store.migrations", text=digest))


def _digest(connection: Connection, views: Sequence[View]) -> str:
    """Of all that the views are made from, and of the views as they stand, so that any that has
    been dropped or redefined is mended.
    """
    recipe = [
        Path(__file__).read_text(encoding="utf-8"),
        [sql.text(name) for name in sql.names_in("templates")],
        _definitions(connection, views),
        [(view.description, [column.description for column in view.columns]) for view in views],
        list(input_view_comments(connection)),
        rows(connection, "schema_version"),
        approved_version(connection),
    ]
    return hashlib.sha256(repr([recipe, rows(connection, "lasting_views")]).encode()).hexdigest()


def define_views(connection: Connection, views: Sequence[View]) -> None:
    """Make the views of `history` for these results and for inputs, and those in sql/views."""
    define(connection, _definitions(connection, views))


def _definitions(connection: Connection, views: Sequence[View]) -> list[str]:
    first = [name for name in sql.names_in("views") if name.startswith("views/0_")]
    statements = [sql.text(name) for name in first]  # the views of results rest on these
    for view in views:
        statements.append(template("result_view", **result_parts(view)))
    statements += input_view_statements(connection)
    branches = (
        template(
            "compared_values_branch",
            view=identifier(view),
            column=identifier(column),
            view_name=literal(view),
            column_name=literal(column),
        )
        for view, column in rows(connection, "compared_columns")
    )
    statements.append(template("compared_values", branches="".join(branches)))
    statements += (sql.text(name) for name in sql.names_in("views") if name not in first)
    return statements


def _describe_history(connection: Connection, views: Sequence[View]) -> None:
    statements = [_comment("history", *each) for each in input_view_comments(connection)]
    for view in views:
        statements.append(_comment("history", view.name, None, view.description))
        for column in view.columns:
            statements.append(_comment("history", view.name, column.name, column.description))
    define(connection, statements)
    shared_comments = (
        _comment("history", view, column, _COMMENTS[column])
        for view, _, column, comment in rows(connection, "history_columns")
        if comment is None
    )
    define(connection, shared_comments)


def create_approved_views(connection: Connection) -> None:
    """Point the `approved` schema to the newest version whose approval stands."""
    version = approved_version(connection)
    create_twins(connection, "approved", version)
    _describe_twins(connection, "approved")
    statements = [template("approved_versions", version=version)]
    statements += [
        _comment("approved", "versions", *row) for row in rows(connection, "versions_columns")
    ]
    define(connection, statements)


def create_twins(connection: Connection, schema: str, version: int) -> None:
    """Make a view in `schema` for each one in `history`, with the rows of one version."""
    names = [name for (name,) in rows(connection, "history_views")]
    parts = {"kind": "VIEW", "schema": schema, "version": version}
    statements = (template("one_version", **parts, view=identifier(name)) for name in names)
    define(connection, statements)


def _describe_twins(connection: Connection, schema: str) -> None:
    statements = []
    for view, description, column, comment in rows(connection, "history_columns"):
        if column == "version":  # always the first
            statements.append(_comment(schema, view, None, description))
        else:
            statements.append(_comment(schema, view, column, comment))
    define(connection, statements)


def look_back(connection: Connection, version: int, query: str) -> None:
    """For this connection, make the views that `query` names show an earlier version."""
    if _CATALOGUE.search(re.sub("'[^']*'", "", query)):
        raise InputError(
            'A name that starts with "sojourn." always means the newest version. With --version, '
            "leave that part out."
        )
    for view in {view for view, *_ in rows(connection, "history_columns")}:
        if view in query.lower():
            parts = {"kind": "TEMP VIEW", "schema": "main", "view": identifier(view)}
            connection.execute(template("one_version", **parts, version=version))
    connection.execute(template("versions_until", version=version))
