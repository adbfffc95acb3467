"""The base of everything that a user writes in TOML, and the kinds of value that recur."""

from collections import Counter
from functools import lru_cache
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

MAX_AGE = 150
MAX_RANGE = 10_000


class Settings(BaseModel):
    """Strict, so that `true` is never 1 and a misspelt key is never ignored."""

    # For a kind of study: whether a file of policies gives each its own rating factors.
    has_factor_columns: ClassVar[bool] = False

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def is_number(value: object) -> bool:
    """Whether it is an integer or a float. Python counts `True` as an integer; this does not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_range(value: object) -> bool:
    """Whether it is a table with the keys `from` and `to`, and at most `step` besides."""
    return isinstance(value, dict) and {"from", "to"} <= set(value) <= {"from", "to", "step"}


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one, and `{ from, to, step }` for an inclusive range."""
    if not is_range(value):
        return value if isinstance(value, list) else [value]
    start, end, step = value["from"], value["to"], value.get("step", 1)
    if not all(is_number(number) and abs(number) < 1e300 for number in (start, end, step)):
        raise ValueError("a range holds only numbers. Write it as { from = 20, to = 60, step = 5 }")
    if step <= 0 or end < start:
        raise ValueError("this range is empty. Give it a positive step, and from before to")
    if (end - start) / step >= MAX_RANGE:
        raise ValueError(f"this range has over {MAX_RANGE:,} values. Use a longer step")
    return list(_steps(start, end, step))


@lru_cache(maxsize=32, typed=True)  # each case of a grid asks again
def _steps(start: float, end: float, step: float) -> tuple[float, ...]:
    steps = int((end - start) / step + 1e-9)  # rounding error must not lose the last value
    return tuple(round(start + index * step, 12) for index in range(steps + 1))


def as_formula(value: Any) -> Any:
    """Let a number stand for the formula that is only that number."""
    return repr(value) if is_number(value) else value


def _each_once(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        twice = next(value for value, count in Counter(values).items() if count > 1)
        raise ValueError(f"{display(twice)} is listed twice. Remove one")
    return values


def check_yearly_rate(rate: float) -> float:
    """Accept a rate between -50% and 100% a year, which catches 6 written for 6%."""
    if not -0.5 < rate < 1:
        meaning = f"{rate:g} means {rate:.0%} a year" if abs(rate) < 1e9 else "this is no rate"
        raise ValueError(f"{meaning}. Write a fraction: 0.06 for 6%")
    return rate


def display(value: object) -> str:
    """A value as it appears in lineage and in the names of a grid's cases."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, list):
        return "[" + ", ".join(display(item) for item in value) + "]"
    if isinstance(value, dict):
        return " ".join(f"{key} {display(item)}" for key, item in sorted(value.items()))
    return "none" if value is None else str(value)


Name = Annotated[str, Field(min_length=1)]
Age = Annotated[float, Field(ge=0, le=MAX_AGE)]
Years = Annotated[float, Field(ge=0, le=MAX_AGE)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
YearlyRate = Annotated[float, AfterValidator(check_yearly_rate)]
Names = Annotated[list[Name], BeforeValidator(as_list), AfterValidator(_each_once)]
Ages = Annotated[
    list[Age], Field(min_length=1), BeforeValidator(as_list), AfterValidator(_each_once)
]
Durations = Annotated[list[Years], BeforeValidator(as_list), AfterValidator(_each_once)]
Tolerance = Annotated[float, Field(ge=1e-10, le=0.01)]
Formula = Annotated[str, Field(min_length=1), BeforeValidator(as_formula)]
Amounts = Annotated[list[Amount], BeforeValidator(as_list), AfterValidator(_each_once)]
Seed = Annotated[int, Field(ge=0)]


class Move(Settings):
    source: Name = Field(alias="from", description="The state that is left.")
    target: Name = Field(alias="to", description="The state that is entered.")
