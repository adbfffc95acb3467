import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sojourn import InputError
from sojourn.model.formula_parser import parse_formula
from sojourn.model.intensity import VARIABLES, FormulaIntensity, Span


def value(text, definitions=None, **values):
    return float(parse_formula(text, values, definitions)(values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 ^ 2", 19),
        ("2 ^ 3 ^ 2", 512),
        ("-x^2", -9),
        ("2 ** -1 − 1", -0.5),
        ("7 / 2", 3.5),
        ("exp(log(x)) + sqrt(abs(-16))", 7),
        ("min(5, x, 4) + max(1, 2)", 5),
        ("where(x >= 3, 10, 20)", 10),
        ("(1 < x <= 3) + (1 < x < 3) + (x == 3) + (x != 3)", 2),
        ("-(x > 1) - (x > 2)", -2),
        ("where(x > 0, 1, log(-1))", 1),
        ("1 +\n   x", 4),
    ],
)
def test_arithmetic(text, expected):
    assert value(text, x=3.0) == pytest.approx(expected)


def test_definitions_may_use_each_other_in_any_order():
    assert value("a + b", {"a": "2 * b", "b": "x + 1"}, x=3.0) == 12


def test_a_definition_used_twice_is_worked_out_once():
    doubling = {f"d{n}": f"d{n - 1} + d{n - 1}" for n in range(1, 61)} | {"d0": "1"}
    assert value("d60", doubling) == 2.0**60


@pytest.mark.parametrize("text", ["where(log(-1) > 0, 1, 2)", "max(0, sqrt(-1))", "(-8)^0.5 < 1"])
def test_an_undefined_part_is_not_hidden(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "not arithmetic"),
        ("[x]", "not arithmetic"),
        ("'a'", "not arithmetic"),
        ("True", "not arithmetic"),
        ("lambda: 1", "not arithmetic"),
        ("1 if x else 2", "not arithmetic"),
        ("x % 2", "not arithmetic"),
        ("0,5", "not arithmetic"),
        ("2 x", "not arithmetic"),
        ("", "not arithmetic"),
        ("x > 1 and x < 2", r"write \(a < b\) \* \(c < d\)"),
        ("1 # note\n + 2", "outside the quotes"),
        ("ln(x)", '"log"'),
        ("exp(1, 2)", "Give it 1"),
        ("X", 'Did you mean "x"'),
        ("1e999", "too large"),
        ("a", "a -> b -> a"),
        ("-" * 5000 + "1", "nested too deeply"),
        ("1+" * 6000 + "1", "10,000 characters"),
    ],
    ids=lambda each: each[:25],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text, ["x"], {"a": "b", "b": "a"})


@given(st.lists(st.sampled_from([*"x19.e+-*/^(),<=[]'\\ ", "min(", "where(", "exp("]), max_size=14))
def test_any_text_gives_a_number_or_an_input_error(pieces):
    try:
        formula = parse_formula("".join(pieces), ["x"])
    except InputError:
        return
    assert formula({"x": 2.0}).dtype == np.float64


@pytest.mark.parametrize(
    ("text", "axis", "expected"),
    [
        ("where(age < 41.3, 1, 2) + min(time, 2.5)", "age", [32.5, 41.3]),
        ("max(0, exp(age / 20) - 10)", "age", [20 * math.log(10)]),
        ("abs(age - 40.01) < 0.001", "age", [40.009, 40.01, 40.011]),
        ("max(4 - 52.18 * min(duration, 5), 0)", "duration", [4 / 52.18, 5]),
        ("age - duration > 50", "onset_age", [50]),
        ("age - time > 50", "age", []),
        ("min(age, 70) + min(duration, 3)", "age", []),
    ],
)
def test_kinks_and_jumps_are_found(text, axis, expected):
    intensity = FormulaIntensity(parse_formula(text, VARIABLES), {}, frozenset())
    assert list(intensity.breaks(axis, Span(30, 65))) == pytest.approx(expected, abs=1e-10)
