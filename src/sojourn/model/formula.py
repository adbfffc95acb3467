"""Formulas as straight-line programs over arrays, and the points where they are not smooth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.model import limits
from sojourn.model.units import INSTANT, Array, distinct

Values = Mapping[str, Array | float]


def _comparison(test: Callable[..., Any]) -> Callable[..., Any]:
    # NumPy calls a comparison with NaN false, which would hide an undefined value.
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _where(condition: Array, if_true: Array, if_false: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _floor(value: Array) -> Array:
    # Ten years from an entry at 30.1 can be 9.999999999999996.
    return np.floor(value + INSTANT)


COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negate": np.negative,
    "reciprocal": lambda value: np.divide(1.0, value),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": _floor,
    "min": np.minimum,
    "max": np.maximum,
    "where": _where,
    **COMPARISONS,
}
# The operations at which a formula can jump or kink.
_SWITCHES = {"abs", "floor", "min", "max", "<", "<=", ">", ">="}


class FormulaStep(NamedTuple):
    """A number, a name, or an operation on the results of earlier steps."""

    operation: str  # "number", "name", or a key of `OPERATIONS`
    operands: tuple[int, ...] = ()  # the positions of those steps
    literal: float | str = 0.0  # the number or the name


class Switch(NamedTuple):
    """A formula jumps or kinks where `margin` changes sign; for a floor, where that is whole."""

    margin: "Formula"
    is_floor: bool


@dataclass(frozen=True)
class Formula:
    """The value is that of the last step. Each distinct sub-expression is one step."""

    steps: tuple[FormulaStep, ...]
    definitions: frozenset[str] = frozenset()  # the named sub-formulas that it drew on

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables and parameters that it needs."""
        return frozenset(str(step.literal) for step in self.steps if step.operation == "name")

    def __call__(self, values: Values) -> Array:
        """The value; NaN or infinite where it is undefined, which the caller must check."""
        results: list[Any] = []
        with np.errstate(all="ignore"):
            for (operation, operands, literal), spent in zip(self.steps, self._spent, strict=True):
                if operands:
                    results.append(OPERATIONS[operation](*[results[step] for step in operands]))
                else:
                    results.append(values[literal] if isinstance(literal, str) else literal)
                for index in spent:  # freed at once, its memory is still in the cache for the next
                    results[index] = None
        return np.asarray(results[-1], dtype=np.float64)

    @cached_property
    def _spent(self) -> list[list[int]]:
        """For each step, the results that no later one needs."""
        last_use = {
            operand: index for index, step in enumerate(self.steps) for operand in step.operands
        }
        spent: list[list[int]] = [[] for _ in self.steps]
        for result, index in last_use.items():
            spent[index].append(result)
        return spent

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        """Where it changes branch; inner ones first.

        The margin of `max(a, b)` or `a < b` is a − b, and that of `abs(a)` or `floor(a)` is a.
        """
        steps = (step for step in self.steps if step.operation in _SWITCHES)
        switches = (Switch(self._difference(s.operands), s.operation == "floor") for s in steps)
        return tuple(dict.fromkeys(switches))

    @cached_property
    def margins(self) -> tuple["Formula", ...]:
        """Those that change sign where it changes branch."""
        return tuple(margin for margin, is_floor in self.switches if not is_floor)

    @cached_property
    def floored(self) -> tuple["Formula", ...]:
        """Whatever it takes the floor of."""
        return tuple(margin for margin, is_floor in self.switches if is_floor)

    def part(self, step: int) -> "Formula":
        """The value of one step, as a formula of its own."""
        return self._difference((step,))

    def _difference(self, operands: tuple[int, ...]) -> "Formula":
        """The first operand less the second, if any, as a formula of its own."""
        needed = set(operands)
        for index in range(max(operands), -1, -1):
            if index in needed:
                needed.update(self.steps[index].operands)
        renumbered = {old: new for new, old in enumerate(sorted(needed))}
        steps = [self.steps[old] for old in renumbered]
        if len(operands) == 2:
            steps.append(FormulaStep("-", operands))
        return Formula(
            tuple(
                step._replace(operands=tuple(renumbered[operand] for operand in step.operands))
                for step in steps
            )
        )


_SAMPLES = np.linspace(0.0, 1.0, 513)
_ROOT_ERROR = 1e-12  # years
_MOST_ROOTS_REFINED = 1000
_BISECTIONS = 42  # from a 512th of the longest life to rounding error


def _sampled(edges: Array) -> Array:
    return np.sort(np.concatenate([edges, edges[0] + (edges[-1] - edges[0]) * _SAMPLES]))


def whole_crossings(function: Callable[[Array], Array], edges: Array) -> Array:
    """Where `function` passes a whole number, between the first and last of `edges`.

    It is sampled as in `sign_changes`, but each whole number between two samples is sought, so a
    function that only rises or falls may pass any number of them.
    """
    points = _sampled(edges)
    values = function(points)
    floors = np.floor(values)
    with np.errstate(all="ignore"):
        passed = np.nan_to_num(np.abs(np.diff(floors)), nan=0.0, posinf=0.0)
    limits.FLOOR_STEPS.check(passed.sum())
    before = np.repeat(np.arange(len(passed)), passed.astype(np.int64))
    after, rank = before + 1, np.arange(len(before)) - before.searchsorted(before)
    whole = np.minimum(floors[before], floors[after]) + 1 + rank
    left, right, rises = points[before], points[after], floors[after] > floors[before]
    guess = left + (right - left) * (whole - values[before]) / (values[after] - values[before])
    is_below, is_above = (function(guess + side) >= whole for side in (-_ROOT_ERROR, _ROOT_ERROR))
    if (is_below != is_above).all():  # as for any linear function
        return distinct(guess)
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        is_past = (function(middle) >= whole) == rises
        left, right = np.where(is_past, left, middle), np.where(is_past, middle, right)
    return distinct(right)


def sign_changes(function: Callable[[Array], Array], edges: Array) -> Array:
    """Where `function` changes sign between the first and last of `edges`, to rounding error.

    It is sampled at the edges and at 512 equal steps, so two changes within one step are missed
    unless an edge lies between them.
    """
    points = _sampled(edges)[None]
    while True:
        values = function(points)
        positive = values > 0
        rows, columns = np.nonzero(positive[:, 1:] != positive[:, :-1])
        if not len(rows):
            return np.empty(0)
        left, right = points[rows, columns], points[rows, columns + 1]
        # Nearly every margin is linear, and then the secant lands on the root at once.
        with np.errstate(all="ignore"):
            before, after = values[rows, columns], values[rows, columns + 1]
            guess = left + (right - left) * before / (before - after)
        sides = function(guess[:, None] + np.array([-_ROOT_ERROR, _ROOT_ERROR])) > 0
        if (sides[:, 0] != sides[:, 1]).all():
            return distinct(guess)
        if (right - left).max() < _ROOT_ERROR or len(rows) > _MOST_ROOTS_REFINED:
            return distinct(right)
        # Search again with a row of 64 steps for each change.
        points = left[:, None] + (right - left)[:, None] * _SAMPLES[::8]
        points[:, -1] = right
