"""The views of policies, experience and yield curves, whose columns follow what has been read."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from sojourn.model.input_views import (
    CASE_POLICIES,
    CASE_POLICIES_DESCRIPTION,
    INPUT_VIEWS,
    POLICIES,
    InputView,
)
from sojourn.warehouse.connection import Connection, define, identifier, rows, template

_USERS = "A column of the user's that a study read. Null in the rows of any that did not."
_SHARED = {
    "file_row": "Its row in the file; the first, if several make it up.",
    "setting": "The key of the study that names the file.",
    "variants": "The cases of the study's grid that read it.",
}


class _PublicColumn(NamedTuple):
    name: str
    expression: str  # of the stored rows, `t`
    description: str


def input_view_statements(connection: Connection) -> Iterator[str]:
    """Those that make the views of `history`."""
    for view, columns in _public_columns(connection).items():
        listed = ", ".join(f"{each.expression} AS {identifier(each.name)}" for each in columns)
        if view is POLICIES:
            names = [
                *(each.name for each in columns if each.name != "policy_id"),
                "file",
                "file_row",
            ]
            agreed = (template("agreed_value", name=identifier(name)) for name in names)
            yield template("policy_views", columns=listed, agreed=", ".join(agreed))
        else:
            yield template("input_view", view=identifier(view.name), columns=listed)


def input_view_comments(connection: Connection) -> Iterator[tuple[str, str | None, str]]:
    """Each view, a column or else None, and its description. Those of every view are left out."""
    for view, columns in _public_columns(connection).items():
        descriptions, shared = {view.name: view.description}, list(_SHARED)
        if view is POLICIES:
            descriptions[CASE_POLICIES], shared = CASE_POLICIES_DESCRIPTION, ["file_row"]
        for name, description in descriptions.items():
            yield name, None, description
            yield from ((name, column.name, column.description) for column in columns)
            yield from ((name, column, _SHARED[column]) for column in shared)


def copy_input_columns(source: Connection, target: Connection) -> None:
    """Give the tables of inputs in a new warehouse the columns that another's have gained."""
    statements = (
        template("input_column", view=identifier(view), name=identifier(name), type=sql_type)
        for view, name, sql_type in rows(source, "input_columns")
    )
    define(target, statements)


def _public_columns(connection: Connection) -> dict[InputView, list[_PublicColumn]]:
    stored = defaultdict(list)
    for table, name, _ in rows(connection, "input_columns"):
        stored[table].append(name)
    return {
        view: [*_ours(view, stored[view.name]), *_users(view, stored[view.name])]
        for view in INPUT_VIEWS
    }


def _ours(view: InputView, stored: Collection[str]) -> Iterator[_PublicColumn]:
    for position, (name, description, sql_type) in enumerate(view.columns):
        if name in stored:
            yield _PublicColumn(name, f"t.{identifier(name)}", description)
        elif position < view.always:
            yield _PublicColumn(name, f"CAST(NULL AS {sql_type})", description)


def _users(view: InputView, stored: Collection[str]) -> Iterator[_PublicColumn]:
    """A name that is a label in one study and a number in another is text in both."""
    sorts = defaultdict(list)
    for name in sorted(name for name in stored if name not in view.by_name):
        sorts[view.public_name(name)].append(f"t.{identifier(name)}")
    for name, (first, *other) in sorted(sorts.items()):
        expression = template("label_or_number", label=first, number=other[0]) if other else first
        yield _PublicColumn(name, expression, _USERS)
