"""The records and curves that a version holds, as they are stored."""

from typing import NamedTuple

import polars as pl

from sojourn.warehouse.connection import Connection, identifier, rows, template


class StoredInput(NamedTuple):
    """The rows that some cases of a study read from one file."""

    input_id: int
    view: str
    study: str
    setting: str
    variants: list[str]
    file: str

    def table(self, connection: Connection) -> pl.DataFrame:
        """With every column of its view's table, so those of other inputs are null."""
        query = template("input_rows", view=identifier(self.view))
        return pl.DataFrame(
            connection.sql(query, params={"input_id": self.input_id}).to_arrow_table()
        )


def stored_inputs(connection: Connection, version: int) -> list[StoredInput]:
    return [StoredInput(*row) for row in rows(connection, "shown_inputs", version=version)]
