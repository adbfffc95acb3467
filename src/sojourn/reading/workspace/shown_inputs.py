"""The records and curves that a case has read, kept for the views that show them in SQL."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sojourn.model.input_views import YIELD_CURVES, InputView
from sojourn.model.study import Case
from sojourn.reading.formats.documents import dotted
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.yield_curves import Curve

if TYPE_CHECKING:
    import polars as pl

# `file_row`, some of a view's own columns, and any of the user's, each after its sort.
ShownColumns = Mapping[str, "pl.Series"]


class ShownInput(NamedTuple):
    view: InputView
    setting: str  # the study's key that names the file, as in "policies" or "grid.interest[2]"
    file: InputFile
    # Called only to publish or to verify, and so once the case has passed its checks.
    columns: Callable[[Case[Any, Any]], ShownColumns]


def shown_curve(at: KeyPath, curve: Curve) -> ShownInput:
    """`at` is where the study gives it."""
    return ShownInput(YIELD_CURVES, dotted(at), curve.file, lambda _: curve.columns)
