"""Limits on input. Each is well above real use, and stops a typo from exhausting the machine."""

from typing import NamedTuple

from sojourn.model.errors import InputError


class Limit(NamedTuple):
    """The most of something that is accepted, and what a user can do who has more."""

    most: int
    noun: str
    remedy: str

    def check(self, count: float, place: str = "") -> None:
        """Raise `InputError`, naming `place`, if `count` is over the limit."""
        if count > self.most:
            raise self.exceeded(place)

    def exceeded(self, place: str = "") -> InputError:
        """The error to raise, for a caller that learns of the excess without a count."""
        start = f"{place}: " if place else ""
        return InputError(f"{start}this is over the limit of {self}. {self.remedy}")

    def __str__(self) -> str:
        return f"{self.most:,} {self.noun}"


_TRIM = "Keep only the rows and columns that are needed."

FILE_BYTES = Limit(2_000_000_000, "bytes in a file", _TRIM)
UNPACKED_BYTES = Limit(1_000_000_000, "bytes once unpacked", "Save the table as CSV.")
TOML_BYTES = Limit(10_000_000, "bytes in a TOML file", "Move long lists to a table.")
XML_BYTES = Limit(50_000_000, "bytes in an XML file", "Save the table as CSV.")
ROWS = Limit(10_000_000, "rows", "Split the file.")
COLUMNS = Limit(16_384, "columns", _TRIM)
CELLS = Limit(100_000_000, "cells", f"{_TRIM} Delete any stray cell far from the table.")
TABLES = Limit(1_000, "tables in a file", "Put them in one, with a column to tell them apart.")
RATES = Limit(1_000_000, "rates in a table", "Choose fewer with where, or use wider bands.")
FORMULA_LENGTH = Limit(10_000, "characters in a formula", "Use a table instead.")
FORMULA_DEPTH = Limit(200, "levels in a formula", "It is nested too deeply: simplify it.")
FORMULA_STEPS = Limit(5_000, "operations in a formula", "Simplify it, or use a table.")
FLOOR_STEPS = Limit(20_000, "steps of floor in one life", "Use longer steps, or leave it out.")
PRODUCTS = Limit(
    500,
    "sets of product keys",
    "Round the values; or make an amount a cash flow that is per a column.",
)
CASES = Limit(100_000, "cases in a study", "Use fewer values.")
RESULT_ROWS = Limit(100_000_000, "rows in a result", "Or share the work among several studies.")
LIVES = Limit(100_000_000_000, "simulated lives", "Use fewer policies, scenarios or entry ages.")
CLAIMS = Limit(1_000_000_000_000, "simulated claims", "Use fewer paths, or a shorter horizon.")
CRITICAL_RATES = Limit(
    10_000_000_000, "critical rates", "Use fewer paths, horizons or values of initial_surplus."
)
SHIFTS = Limit(100_000, "shifts of entry", "Use fewer values.")
LOADINGS = Limit(150, "loadings in a study", "Use wider bands, or cross fewer factors.")
LOADED_COMBINATIONS = Limit(20_000, "combinations of loaded factors", "Fit fewer factors.")
