"""Numbers, as a reader of a printed page wants them."""

import math
import re
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

_MONEY = re.compile(r"premiums?$|reserve$|^(benefits?|expenses|profit|change)$|_value$")
_DIGITS = 4
_UNLIKE_ROWS = ("estimate", "standard_error")  # each row is a parameter of its own


def _places(value: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))


def fixed(value: float, places: int) -> str:
    text = f"{value:z,.{places}f}"
    return text.replace("-", "−")


def significant(value: float, digits: int = _DIGITS) -> str:
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, _places(value, digits))


def signed(text: str) -> str:
    return "+" + text if text[0] != "−" and text.strip("0.,") else text


def percentage(change: float | None) -> str:
    if change is None:
        return ""
    return (
        signed(fixed(100 * change, 2) if abs(change) >= 1e-3 else significant(100 * change, 2))
        + "%"
    )


def column_format(name: str, values: Sequence[Any]) -> Callable[[Any], str]:
    """One number of decimals down a column, unless that would hide a value's leading digits."""
    sizes = [abs(each) for each in values if isinstance(each, float) and 0 < abs(each) < math.inf]
    digits = 2 if "error" in name or name.endswith("_se") else _DIGITS
    if all(each.is_integer() for each in sizes) and not _MONEY.search(name):
        places = 0
    elif sizes and _MONEY.search(name) and median(sizes) >= 1:
        places = 0 if median(sizes) >= 10_000 else 2
    else:
        places = _places(median(sizes), digits) if sizes else 0

    def show(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, float):
            return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
        is_lost = 0 < abs(value) < 10.0 ** (1 - places) and not value.is_integer()
        if name in _UNLIKE_ROWS:
            return significant(value, digits)
        if is_lost or places > 9 or not abs(value) < 1e15:
            return significant(value, 2 if is_lost else digits)
        return fixed(value, places)

    return show
