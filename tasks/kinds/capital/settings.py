"""A capital study's settings, and the valuation and the correlations that they point to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, cast, get_args

from pydantic import Field, PlainValidator, model_validator

from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.settings import MAX_AGE, Name, Names, Settings, is_number
from sojourn.model.study import Case
from sojourn.reading.cells.names import squeezed
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.reading.tables.table import TableEntry
from sojourn.reading.workspace.correlations import Correlations, read_correlations
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kinds.valuation.settings import Valuation

TOTAL = "total"
Driver = Literal["benefits", "premiums", "expenses", "reserve"]
DRIVERS: tuple[Driver, ...] = get_args(Driver)
RunOffPattern = Driver | list[float]


def _pattern(value: Any) -> RunOffPattern:
    if isinstance(value, str) and value in DRIVERS:
        return value
    if not (isinstance(value, list) and value and all(map(is_number, value))):
        raise ValueError(
            f"a run-off is one of {', '.join(DRIVERS)}, or a list of shares such as [1, 0.6, 0.2]"
        )
    if value[0] != 1 or not all(0 <= share < 100 for share in value) or len(value) > MAX_AGE:
        raise ValueError(
            "a run-off lists each year's capital as a share of today's. Start it with 1, and give "
            f"at most {MAX_AGE} shares, of 0 or more"
        )
    return list(map(float, value))


def _run_off(value: Any) -> RunOffPattern | dict[str, RunOffPattern]:
    if not isinstance(value, dict):
        return _pattern(value)
    patterns = {}
    for risk, each in value.items():
        try:
            patterns[risk] = _pattern(each)
        except ValueError as error:
            raise ValueError(f'for "{risk}", {error}') from None
    return patterns


class MarginRules(Settings):
    cost_of_capital: float = Field(description="A year, such as 0.06.")
    taper: float = Field(
        1.0, gt=0, le=1, description="The weight of year t is this to the power t."
    )
    least_weight: float = Field(0.0, ge=0, le=1, description="No year's weight is below this.")

    @model_validator(mode="after")
    def _is_a_fraction(self) -> Self:
        if not 0 <= self.cost_of_capital < 1:
            raise ValueError("cost_of_capital is a fraction from 0 to 1. Write 0.06 for 6%")
        return self


class CapitalSettings(Settings):
    valuation: Name = Field(description="A study of that kind, which has the stresses.")
    risks: dict[Name, Annotated[Names, Field(min_length=1)]] = Field(
        min_length=1, description="For each risk: its stress, or several of which the worst counts."
    )
    correlations: Name | dict[str, Any] | None = Field(
        None, description="A table, or its keys. Needed for more than one risk."
    )
    risk_margins: dict[Name, MarginRules] = Field(
        {}, description="By name: each set of rules for a risk margin."
    )
    run_off: Annotated[Any, PlainValidator(_run_off)] = Field(
        None, description="How the capital runs off: for all risks, or for each."
    )
    interest: InterestSetting = Field(
        None, description="It discounts the risk margin. Default: the valuation's."
    )


@dataclass(frozen=True)
class CapitalReferences:
    valuations: Sequence[Valuation]  # each case of that study
    correlations: Correlations | None


Capital = Case[CapitalSettings, CapitalReferences]


def run_offs(settings: CapitalSettings) -> dict[str, RunOffPattern]:
    """Each risk's."""
    given = settings.run_off
    return {risk: given[risk] if isinstance(given, dict) else given for risk in settings.risks}


def references(settings: CapitalSettings, reader: ReferenceReader) -> CapitalReferences:
    _check_names(settings, reader)
    problems = Problems()
    with problems.collect():
        study = reader.study(settings.valuation, "valuation", kinds=["valuation"])
    with problems.collect():
        correlations = _correlations(settings, reader)
    problems.raise_any()
    valuations = cast(Sequence[Valuation], study.cases)
    for valuation in valuations:
        problems.add(*_stress_faults(settings, reader, valuation))
    problems.raise_any()
    return CapitalReferences(valuations, correlations)


def _check_names(settings: CapitalSettings, reader: ReferenceReader) -> None:
    problems, seen = Problems(), dict[str, str]()
    for risk in settings.risks:
        place = reader.place("risks", risk)
        if squeezed(risk) in (TOTAL, "risk", ""):
            problems.add(f'{place}: "{risk}" cannot be the name of a risk. Rename it.')
        elif (first := seen.setdefault(squeezed(risk), risk)) != risk:
            problems.add(f'{place}: a table could not tell this from "{first}". Rename one.')
    if settings.risk_margins and settings.run_off is None:
        problems.add(
            f"{reader.place('risk_margins')}: a risk margin needs to know how the capital runs "
            'off. Add run_off = "benefits", or another, above any [table].'
        )
    if isinstance(given := settings.run_off, dict):
        for risk in (each for each in given if each not in settings.risks):
            remedy = suggest(risk, settings.risks)
            problems.add(f'{reader.place("run_off", risk)}: there is no risk "{risk}". {remedy}')
        for risk in (each for each in settings.risks if each not in given):
            problems.add(f'{reader.place("run_off")}: "{risk}" has no run-off. Give it one.')
    problems.raise_any()


def _correlations(settings: CapitalSettings, reader: ReferenceReader) -> Correlations | None:
    if (given := settings.correlations) is None:
        if len(settings.risks) > 1:
            raise InputError(
                f"{reader.place('risks')}: several risks need correlations. Add correlations = "
                '"tables/correlations.csv", above any [table].'
            )
        return None
    document, at = reader.document, reader.paths["correlations"]
    entry = document.validate(TableEntry, {"table": given} if isinstance(given, str) else given, at)
    table = read_correlations(document, at, entry, reader.library.inputs, list(settings.risks))
    reader.keys.update(table.keys_among(table.names))
    return table


def _stress_faults(
    settings: CapitalSettings, reader: ReferenceReader, valuation: Valuation
) -> list[str]:
    known = [stress.name for stress in valuation.references.stresses]
    return [
        f'{reader.place("risks", risk)}: the valuation "{settings.valuation}" has no stress '
        f'"{name}". Add it to the stresses in {valuation.place}.'
        + (f" {suggest(name, known)}" if known else "")
        for risk, names in settings.risks.items()
        for name in names
        if name not in known
    ]
