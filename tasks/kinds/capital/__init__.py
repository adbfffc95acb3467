"""Capital from a valuation's stored stresses, combined by correlations; and the risk margin."""

from collections.abc import Iterator

from sojourn.model.errors import InputError
from sojourn.model.unused import Idle
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.capital.settings import Capital, CapitalSettings, references, run_offs
from sojourn.tasks.kinds.capital.views import VIEWS


def check(case: Capital) -> None:
    drivers = [each for each in run_offs(case.settings).values() if isinstance(each, str)]
    for valuation in case.references.valuations:
        if drivers and not valuation.settings.projection:
            raise InputError(
                f'{case.places["run_off"]}: "{drivers[0]}" is taken from a projection. Add '
                f'projection = "yearly" to {valuation.place}, or give a list of shares.'
            )


def calculate(case: Capital) -> Iterator[Rows]:
    # Not above, since it imports Polars.
    from sojourn.tasks.kinds.capital.rows import capital_rows

    return capital_rows(case)


def idle(case: Capital) -> Iterator[Idle]:
    settings, table = case.settings, case.references.correlations
    if not settings.risk_margins:
        yield Idle("interest", "it discounts a risk margin, and this study asks for none")
    for name, rules in settings.risk_margins.items():
        if rules.taper == 1 and rules.least_weight:
            fault = "with no taper, every weight is 1"
            yield Idle("risk_margins", fault, "least_weight", (name, "least_weight"))
    for name in table.besides(settings.risks) if table else ():
        yield Idle("correlations", f'its risk "{name}" is not among the risks', name)


KIND = Kind(
    "capital",
    CapitalSettings,
    VIEWS,
    check,
    calculate,
    references=references,
    idle=idle,
    rows=lambda case: 100.0 * (1 + len(case.settings.risks) + len(case.settings.risk_margins)),
    fewer_rows="Use fewer cases.",
)
