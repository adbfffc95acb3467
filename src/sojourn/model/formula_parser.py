"""Formula text, parsed against a whitelist. Nothing is ever passed to `eval`."""

import ast
import math
import re
import warnings
from collections.abc import Collection, Mapping
from functools import lru_cache, partial, reduce

from sojourn.model import limits
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.errors import InputError, suggest
from sojourn.model.formula import Formula, FormulaStep

# With the number of arguments that each takes; min and max may take more.
FUNCTIONS = {"exp": 1, "log": 1, "sqrt": 1, "abs": 1, "floor": 1, "min": 2, "max": 2, "where": 3}
# No parameter or definition may have these names. "floor" is also the word for a least rate.
RESERVED = FUNCTIONS.keys() - {"floor"}

_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
# "^" is replaced as text, because Python gives it a lower precedence than "+".
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"})
_CLASS = "_class_"  # "class" is a usual name for a factor, but Python would not parse it
# Under its own name, a switch on one of these is seen to lie along a single axis.
_IDENTITIES = {
    ("-", "age", "duration"): "onset_age",
    ("-", "time", "duration"): "onset time",
    ("-", "age", "time"): "entry age",
    ("+", "onset_age", "duration"): "age",
    ("+", "duration", "onset_age"): "age",
}
# Any formula in `time` may use these too, unless the user has given the name to something else.
CALENDAR_NAMES = ("year", "policy_year")
# `year` less each of these is the calendar time at entry, plus or minus a single clock.
_YEAR_LESS = {"duration": ("+", "onset time"), "age": ("-", "entry age")}
_REMEDY = "Use numbers, names, + - * / ^, comparisons and " + ", ".join(FUNCTIONS) + "."


@lru_cache(maxsize=1024)
def syntax(text: str) -> ast.expr:
    """The syntax tree of a formula. Its names and operations are checked when it is compiled."""
    limits.FORMULA_LENGTH.check(len(text))
    if "#" in text:  # Python would drop all that follows, on later lines too
        raise InputError('a formula cannot hold "#". Put the comment outside the quotes.')
    spelt = re.sub(r"\bclass\b", _CLASS, text.translate(_SPELLINGS))
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(spelt.split()), mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", error)
        if "too many nested" in str(reason):
            raise limits.FORMULA_DEPTH.exceeded() from None
        raise InputError(f'"{text}" is not arithmetic ({reason}). {_REMEDY}') from None
    except (RecursionError, MemoryError):
        raise limits.FORMULA_DEPTH.exceeded() from None


@lru_cache(maxsize=1024)
def canonical(text: str) -> str:
    """Text that is the same for formulas that differ only in spacing, brackets or spelling."""
    try:
        return ast.dump(syntax(text))
    except (RecursionError, ValueError):  # the second for an integer too long to print
        return text


def parse_formula(
    text: str, names: Collection[str], definitions: Mapping[str, str] | None = None
) -> Formula:
    """Compile `text`, which may use `names` and the named sub-formulas in `definitions`."""
    return _compile(text, tuple(names), tuple((definitions or {}).items()))


@lru_cache(maxsize=1024)
def _compile(
    text: str, names: tuple[str, ...], definitions: tuple[tuple[str, str], ...]
) -> Formula:
    compiler = _Compiler(names, dict(definitions))
    try:
        last = compiler.visit(syntax(text))
    except RecursionError:
        raise limits.FORMULA_DEPTH.exceeded() from None
    return Formula(tuple(compiler.steps)[: last + 1], frozenset(compiler.defined))


class _Compiler:
    """Turns a syntax tree into steps. Each method returns the position of the step that it made."""

    def __init__(self, names: Collection[str], definitions: Mapping[str, str]) -> None:
        self.names = names
        self.definitions = definitions
        self.steps: dict[FormulaStep, int] = {}  # each with its position
        self.defined: dict[str, int] = {}  # the last step of each definition that has been used
        self.unfinished: list[str] = []  # the definitions that are being compiled, outermost first
        self.depth = 0
        offered = CALENDAR_NAMES if "time" in names else ()
        self.calendar_names = [name for name in offered if name not in (*names, *definitions)]

    def emit(self, operation: str, *operands: int, literal: float | str = 0.0) -> int:
        limits.FORMULA_STEPS.check(len(self.steps))
        return self.steps.setdefault(FormulaStep(operation, operands, literal), len(self.steps))

    def visit(self, node: ast.expr) -> int:
        self.depth += 1
        limits.FORMULA_DEPTH.check(self.depth)
        step = self.step(node)
        self.depth -= 1
        return step

    def step(self, node: ast.expr) -> int:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308 or not math.isfinite(value):
                    raise InputError("a number in the formula is too large. Check its exponent.")
                return self.emit("number", literal=float(value))
            case ast.Name(id=name):
                return self.name("class" if name == _CLASS else name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.visit(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.emit("negate", self.visit(operand))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _SYMBOLS:
                symbol = _SYMBOLS[type(operator)]
                step = self.identity(symbol, getattr(left, "id", ""), getattr(right, "id", ""))
                if step is not None:
                    return step
                return self.emit(symbol, self.visit(left), self.visit(right))
            case ast.Compare(ops=operators) if _SYMBOLS.keys() >= set(map(type, operators)):
                # a < b < c is (a < b) * (b < c).
                sides = [self.visit(side) for side in (node.left, *node.comparators)]
                tests = [
                    self.emit(_SYMBOLS[type(operator)], *sides[index : index + 2])
                    for index, operator in enumerate(operators)
                ]
                return reduce(partial(self.emit, "*"), tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(name, arguments)
            case ast.BoolOp():
                raise InputError(
                    'a formula cannot use "and" or "or". A comparison is 1 or 0, so write '
                    '(a < b) * (c < d) for "and", and max(a < b, c < d) for "or".'
                )
        try:
            shown = f'"{ast.unparse(node)}"'.replace(_CLASS, "class")
        except ValueError:  # it holds an integer too long to print
            shown = "part of the formula"
        raise InputError(f"{shown} is not arithmetic. {_REMEDY}")

    def identity(self, symbol: str, left: str, right: str) -> int | None:
        """The sum or difference of two names, if that is a clock in its own right."""
        if not {"age", "duration", "onset_age"} <= set(self.names):
            return None
        if clock := _IDENTITIES.get((symbol, left, right)):
            return self.emit("name", literal=clock)
        if (symbol, left) == ("-", "year") and left in self.calendar_names and right in _YEAR_LESS:
            return self.from_entry_year(*_YEAR_LESS[right])
        return None

    def from_entry_year(self, symbol: str, clock: str) -> int:
        return self.emit(symbol, *(self.emit("name", literal=name) for name in (ENTRY_YEAR, clock)))

    def calendar_name(self, name: str) -> int:
        if name == "year":
            return self.from_entry_year("+", "time")
        whole_years = self.emit("floor", self.emit("name", literal="time"))
        return self.emit("+", whole_years, self.emit("number", literal=1.0))

    def name(self, name: str) -> int:
        if name in self.calendar_names:
            return self.calendar_name(name)
        if name in self.unfinished:
            circle = " -> ".join([*self.unfinished[self.unfinished.index(name) :], name])
            raise InputError(f"definitions depend on each other ({circle}). Break the circle.")
        if name in self.definitions:
            if name not in self.defined:
                self.unfinished.append(name)
                self.defined[name] = self.visit(syntax(self.definitions[name]))
                self.unfinished.pop()
            return self.defined[name]
        if name not in self.names:
            known = [*self.names, *self.calendar_names, *self.definitions]
            raise InputError(f'the formula uses an unknown name "{name}". {suggest(name, known)}')
        return self.emit("name", literal=name)

    def call(self, name: str, arguments: list[ast.expr]) -> int:
        if name not in FUNCTIONS:
            remedy = 'The natural logarithm is "log".' if name == "ln" else suggest(name, FUNCTIONS)
            raise InputError(f'the formula uses an unknown function "{name}". {remedy}')
        operands = [self.visit(argument) for argument in arguments]
        if name in ("min", "max") and len(operands) > 2:
            return reduce(partial(self.emit, name), operands)
        if len(operands) != FUNCTIONS[name]:
            raise InputError(
                f"{name}() has {len(operands)} argument(s). Give it {FUNCTIONS[name]}, and write "
                "decimals with a point."
            )
        return self.emit(name, *operands)
