"""The tables that hold each kind of result, and the views that users query."""

from collections.abc import Sequence

from sojourn import sql
from sojourn.model.views import View
from sojourn.warehouse.connection import Connection, identifier, literal, rows

# For the columns that many views share.
_COMMENTS = {
    "version": "The version that holds the row.",
    "study": "The name of the study.",
    "figure_id": "Names one calculated row for good. Give it to `sojourn explain`.",
    "variant": "The grid values of its case, as text.",
    "grid": "Those of them that are numbers: filter with grid['lapse'] = 0.4.",
    "file": "The path of the file, relative to the workspace.",
    "sha256": "The hash of that file's bytes.",
    "location": "The line and key, or the sheet, row and column.",
    "value": "The value there, before any scaling or conversion.",
}


def _filled(template: str, **parts: object) -> str:
    return sql.text(f"templates/{template}").format(**parts)


def _comment(schema: str, view: str, column: str | None, text: str) -> str:
    name = ".".join(identifier(part) for part in (schema, view, column) if part)
    return _filled("comment", kind="COLUMN" if column else "VIEW", name=name, text=literal(text))


def create_result_tables(connection: Connection, views: Sequence[View]) -> None:
    for view in views:
        name = identifier(view.name)
        columns = (
            _filled("result_column", view=name, column=identifier(each.name), type=each.type)
            for each in view.columns
        )
        connection.execute(_filled("result_table", view=name) + "".join(columns))


def create_views(connection: Connection, views: Sequence[View], version: int) -> None:
    """Make each view of `history`, and then its twin in `main` for the newest version."""
    statements = []
    for view in views:
        columns = ", ".join(f"t.{identifier(each.name)}" for each in view.columns)
        statements.append(_filled("result_view", view=identifier(view.name), columns=columns))
        statements.append(_comment("history", view.name, None, view.description))
        statements += [_comment("history", view.name, c.name, c.description) for c in view.columns]
    branches = (
        _filled(
            "compared_values_branch",
            view=identifier(view),
            column=identifier(column),
            view_name=literal(view),
            column_name=literal(column),
        )
        for view, column in rows(connection, "compared_columns")
    )
    statements.append(_filled("compared_values", branches="".join(branches)))
    statements += map(sql.text, sql.names_in("views"))
    connection.execute("".join(statements))
    connection.execute("".join(_newest_views(connection, version)))


def _newest_views(connection: Connection, version: int) -> list[str]:
    statements = []
    for view, description, column, comment in rows(connection, "history_columns"):
        text = comment or _COMMENTS[column]
        if comment is None:
            statements.append(_comment("history", view, column, text))
        if column == "version":  # always the first
            statements.append(_filled("newest_view", view=identifier(view), version=version))
            statements.append(_comment("main", view, None, description))
        else:
            statements.append(_comment("main", view, column, text))
    return statements
