"""How many digits a cell shows. It holds all of them."""

from dataclasses import dataclass

import polars as pl

_DECIMALS = (2, 4, 6)
_FIXED = {decimals: "#,##0." + "0" * decimals for decimals in _DECIMALS}
_SCIENTIFIC = "0.000E+00"


class Exact(float):
    """A number that is written with every digit: XlsxWriter gives 16, and some need 17."""

    def __format__(self, specification: str) -> str:
        return float.__repr__(self).removesuffix(".0").upper()


@dataclass(frozen=True)
class Digits:
    """How many decimals a column shows. None suits numbers that were typed, such as ages."""

    decimals: int | None

    def number_format(self, value: float) -> str:
        """Excel's format for a value. One that is small for its column still shows three digits."""
        size = abs(value)
        if self.decimals is None:
            return "General"
        if size == 0:
            return _FIXED[self.decimals]
        for decimals in _DECIMALS:
            if decimals >= self.decimals and 10.0 ** (2 - decimals) <= size < 1e12:
                return _FIXED[decimals]
        return _SCIENTIFIC


def _sizes(column: pl.Series) -> pl.Series:
    sizes = column.cast(pl.Float64).abs()
    return sizes.filter(sizes.is_finite() & (sizes > 0))


def digits_for(column: pl.Series) -> Digits:
    """2, 4 or 6 decimals, by the column's median size; none fixed if its numbers look typed."""
    if not column.dtype.is_float():
        return Digits(None)
    sizes = _sizes(column)
    if ((sizes.round(4) == sizes) & (sizes < 1e4)).all():
        return Digits(None)
    typical = sizes.sort()[len(sizes) // 2]
    return Digits(2 if typical >= 10 else 4 if typical >= 0.1 else 6)


def width_for(column: pl.Series, digits: Digits) -> int:
    """The width in characters that a column needs, so that no number shows as ####."""
    largest = min(max(_sizes(column).top_k(1), default=0.0), 1e12)
    shown = len(f"{-largest:,.{digits.decimals or 0}f}")
    return max(shown, 7 if digits.decimals is None else 10)
