"""Whether an intensity needs a life's date of entry, or only the calendar."""

from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.formula import Formula
from sojourn.model.intensity import DERIVED, FormulaIntensity, Intensity
from sojourn.model.parts import within
from sojourn.model.rate_table import RateTable
from sojourn.model.year_table import YearTable

_FROM_ENTRY = {"time", *DERIVED}


def uses_policy_time(intensity: Intensity) -> bool:
    """Whether it depends on the time since entry, other than through the calendar year."""
    return any(
        names_policy_time(part.formula)
        if isinstance(part, FormulaIntensity)
        else isinstance(part, RateTable)
        and not isinstance(part, YearTable)
        and "time" in part.variables
        for part in within(intensity)
    )


def names_policy_time(formula: Formula) -> bool:
    """The parser writes the calendar as one step, on the year of entry and a clock."""
    steps = formula.steps
    operands = [{steps[index].literal for index in step.operands} for step in steps]
    return any(
        names & _FROM_ENTRY and ENTRY_YEAR not in names
        for names in [*operands, {steps[-1].literal}]
    )
