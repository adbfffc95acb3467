"""Numbers, as a reader of a printed page wants them."""

import math
import re
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

_MONEY = re.compile(r"premiums?$|reserve$|^(benefits?|expenses|profit|change|npv|strain)$|_value$")
_SHARES = ("margin", "irr")  # shown per cent
_DIGITS = 4
_UNLIKE_ROWS = ("estimate", "standard_error")  # each row is a parameter of its own


def _places(value: float, digits: int) -> int:
    """The decimals that show `digits` significant figures of a value other than 0."""
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))


def fixed(value: float, places: int) -> str:
    """With `places` decimals, commas between thousands, and a true minus sign."""
    text = f"{value:z,.{places}f}"
    return text.replace("-", "−")


def significant(value: float, digits: int = _DIGITS) -> str:
    """To `digits` significant figures, or to the unit if that is more.

    Only a very small or very large number has an exponent.
    """
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, _places(value, digits))


def signed(text: str) -> str:
    """A formatted number, with "+" before it unless it is negative or shows as 0."""
    return "+" + text if text[0] != "−" and text.strip("0.,") else text


def percentage(change: float | None) -> str:
    """A relative change with its sign, so that 0.0123 is "+1.23%"."""
    if change is None:
        return ""
    text = fixed(100 * change, 2) if abs(change) >= 1e-3 else significant(100 * change, 2)
    return f"{signed(text)}%"


def column_format(name: str, values: Sequence[Any]) -> Callable[[Any], str]:
    """A function that formats each value of the column `name`.

    All get the same number of decimals, unless that would hide a value's leading digits.
    """
    if name in _SHARES:
        return lambda value: "" if value is None else f"{fixed(100 * value, 2)}%"
    floats = (value for value in values if isinstance(value, float))
    sizes = [abs(value) for value in floats if 0 < abs(value) < math.inf]
    digits = 2 if "error" in name or name.endswith("_se") else _DIGITS
    if all(size.is_integer() for size in sizes) and not _MONEY.search(name):
        places = 0
    elif sizes and _MONEY.search(name) and median(sizes) >= 1:
        places = 0 if median(sizes) >= 10_000 or max(sizes) >= 100_000 else 2
    else:
        places = _places(median(sizes), digits) if sizes else 0

    def show(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, int):
            return f"{value:,}"
        if not isinstance(value, float):
            return "" if value is None else str(value)
        is_lost = 0 < abs(value) < 10.0 ** (1 - places) and not value.is_integer()
        if name in _UNLIKE_ROWS:
            return significant(value, digits)
        if is_lost or places > 9 or not abs(value) < 1e15:
            return significant(value, 2 if is_lost else digits)
        return fixed(value, places)

    return show
