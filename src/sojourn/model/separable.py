"""An intensity as a product of terms, each on as few clocks as it can be.

An office's rate is usually a rate by age, times a selection by policy year, times a trend by date.
Each of those can be tabulated once, and then serves every life.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from sojourn.model.between_durations import BetweenDurations
from sojourn.model.clocks import clocks, with_formula
from sojourn.model.formula import Formula, FormulaStep
from sojourn.model.intensity import FormulaIntensity, Intensity, constant
from sojourn.model.shocks import ShockedIntensity
from sojourn.model.stresses import RateChange, Stressed
from sojourn.model.table_formula import TableFormula

_ONE = constant(1.0)


def multiplicands(intensity: Intensity) -> Iterator[Intensity]:
    """Intensities whose product it is. One that cannot be split is its own."""
    match intensity:
        case FormulaIntensity():
            yield from _of_formula(intensity)
        case BetweenDurations():
            yield from multiplicands(intensity.base)
            yield replace(intensity, base=_ONE)
        case Stressed() if _only_scales(intensity.change):
            yield from multiplicands(intensity.base)
            yield replace(intensity, base=_ONE)
        case ShockedIntensity() if intensity.add == constant(0.0):
            yield from multiplicands(intensity.base)
            yield replace(intensity, base=_ONE)
        case _:
            yield intensity


def _only_scales(change: RateChange) -> bool:
    """Whether its formula is a multiple of `rate`."""
    if change.period:
        return False
    steps, powers = change.formula.steps, list[float]()  # of `rate` in each; infinite if mixed
    for operation, operands, literal in steps:
        own = [powers[index] for index in operands]
        if operation == "*":
            powers.append(sum(own))
        elif (operation == "/" and not own[1]) or (
            operation == "+" and steps[operands[1]] == FormulaStep("number", literal=0.0)
        ):
            powers.append(own[0])
        else:
            powers.append(inf if any(own) else float(literal == "rate"))
    return powers[-1] == 1


def _of_formula(intensity: FormulaIntensity) -> Iterator[Intensity]:
    formula = intensity.formula
    operation, operands, literal = formula.steps[-1]
    if isinstance(intensity, TableFormula) and literal in intensity.tables:
        yield from multiplicands(intensity.tables[str(literal)])
        yield with_formula(intensity, _ONE.formula)  # for the lineage of the formula itself
        return
    parts: list[Formula] = []
    if operation == "*":
        parts = [formula.part(each) for each in operands]
    elif operation == "/":
        parts = [formula.part(operands[0]), _applied("reciprocal", formula.part(operands[1]))]
    elif operation == "exp" and len(clocks(intensity)) > 1:
        inner, terms, _ = formula.steps[operands[0]]
        if inner in ("+", "-"):
            first, second = map(formula.part, terms)
            second = second if inner == "+" else _applied("negate", second)
            parts = [_applied("exp", first), _applied("exp", second)]
    if not parts:
        yield intensity
    for part in parts:
        yield from _of_formula(with_formula(intensity, part))


def _applied(operation: str, formula: Formula) -> Formula:
    return Formula((*formula.steps, FormulaStep(operation, (len(formula.steps) - 1,))))
