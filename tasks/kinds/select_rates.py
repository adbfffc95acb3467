"""Select mortality, and the aggregated rate that is fair for a pattern of entry (Falk)."""

from collections.abc import Iterator
from itertools import product
from math import ceil, prod
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from sojourn.actuarial.entry_patterns import EntryPattern, entrants
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.actuarial.selection import Selection
from sojourn.actuarial.tariffs import Tariff, TotalsByAge, aggregate
from sojourn.model import limits
from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.formula_parser import parse_formula
from sojourn.model.intensity import VARIABLES, FormulaIntensity, Parameter, Span
from sojourn.model.settings import (
    Age,
    Ages,
    Name,
    Names,
    Settings,
    Tolerance,
    as_formula,
    as_list,
    display,
)
from sojourn.model.study import Case, label
from sojourn.model.units import INSTANT, Array, position
from sojourn.model.unused import Idle, Reach
from sojourn.model.views import Column, View
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.start_dates import refuse_year
from sojourn.reading.workspace.unused_names import unused_of
from sojourn.tasks.kind import Kind, Picks, Rows, ratio
from sojourn.tasks.kinds.shared.policies import AGE

_AGES_AT_ONCE = 151  # each adds ages at entry to those of all the others


def _formula_or_table(value: Any) -> Any:
    if not isinstance(value := as_formula(value), str | dict):
        raise ValueError('give a formula in age, or { table = "entrants.csv" }')
    return value


Density = Annotated[Any, PlainValidator(_formula_or_table)]


class SelectSettings(Settings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    entry_state: Name = Field(description="The state at entry.")
    in_force_states: Names = Field(description="Those in which a policy is in force.")
    death_state: Names = Field(min_length=1, description="One, or a list. Other exits are lapses.")
    youngest_entry_age: Age = Field(description="No life enters before it.")
    ages: Ages = Field(description="The attained ages reported.")
    entry_density: Density = Field(description="A formula in age, or a table of entrants.")
    entry_parameters: dict[str, float] = Field({}, description="Named numbers for that formula.")
    shifts: dict[str, Annotated[list[float], BeforeValidator(as_list)]] = Field(
        {}, description="Other values for those numbers, crossed."
    )
    shifted_densities: list[Density] = Field([], description="Other patterns altogether.")
    limit_years: float = Field(10.0, gt=0, description="How long the limited tariff has been sold.")
    population_from_age: Age | None = Field(
        None, description="Default: 0 if the basis covers it, or else the youngest entry age."
    )
    tolerance: Tolerance = Field(1e-5, description="The largest relative error.")


def _rate(name: str, description: str) -> Column:
    return Column(name, description, minimum=0, nullable=True)


SELECT_RATES = View(
    "select_rates",
    "Forces of mortality at each age. Each is null where there is no life to have one.",
    (
        AGE,
        _rate("aggregated_rate", "The one rate that pays the claims of all in force at that age."),
        _rate("ultimate_rate", "For those who entered at the youngest age."),
        _rate("population_rate", "For those never selected since population_from_age."),
        _rate("entry_rate", "For those who enter at that age."),
        _rate("limited_aggregated_rate", "As aggregated_rate, for entries within limit_years."),
        _rate(
            "limited_ultimate_rate", "For those who entered limit_years ago, or at the youngest."
        ),
        _rate("crossover_duration", "Years insured at which mortality passes the population's."),
        _rate("loading", "On the aggregated rate, to cover the worst of the shifts, if any."),
        Column("claims_flow", "The integral of density * in force * select rate.", minimum=0),
        Column("in_force_flow", "The integral of density * in force.", minimum=0),
        Column("population_from_age", "Where the population's history starts.", minimum=0),
    ),
    working=(
        "aggregated rate = claims flow / in-force flow, over all ages at entry up to {age}\n"
        "                = {claims_flow} / {in_force_flow} = {aggregated_rate}\n"
        "ultimate rate = {ultimate_rate}, population rate = {population_rate}"
    ),
    summary=("age", "aggregated_rate", "ultimate_rate", "population_rate"),
)
SELECT_MORTALITY = View(
    "select_mortality",
    "The force of mortality at each age, for each whole number of years since entry.",
    (
        Column("entry_age", "Exact age at entry.", minimum=0),
        Column("duration", "Years since entry.", key=True, minimum=0),
        AGE,
        Column("in_force", "The chance of still being in force.", minimum=0),
        Column("deaths", "Their rate at that age, for each life that entered.", minimum=0),
        _rate("select_rate", "deaths / in_force."),
    ),
    working="select rate at {age} = deaths / in force = {deaths} / {in_force} = {select_rate}",
)
ENTRY_SHIFTS = View(
    "entry_shifts",
    "The outcome of charging the aggregated rate when lives enter in another pattern.",
    (
        Column("shift", "The parameters, formula or table of that pattern.", "VARCHAR", key=True),
        AGE,
        _rate("aggregated_rate", "The rate charged."),
        _rate("fair_rate", "The aggregated rate of the shifted pattern."),
        _rate("claims_ratio", "fair_rate / aggregated_rate."),
        Column("loss", "Claims less premiums a year, for each entrant so far.", nullable=True),
    ),
    working=(
        "claims ratio = fair rate / rate charged\n"
        "             = {fair_rate} / {aggregated_rate} = {claims_ratio}\n"
        "loss = (claims flow - rate charged * in-force flow) / entrants up to {age} = {loss}"
    ),
)


class EntryPatterns(NamedTuple):
    assumed: EntryPattern  # that on which the aggregated rate is set
    shifts: dict[str, EntryPattern]  # the others, by their labels


SelectCase = Case[SelectSettings, EntryPatterns]


def references(settings: SelectSettings, reader: ReferenceReader) -> EntryPatterns:
    def pattern(value: Any, moved: dict[str, float], key: str, *within: int) -> EntryPattern:
        place = reader.place(key, *within)
        if isinstance(value, dict):
            return entrants(reader.table(value, key, *within), settings.youngest_entry_age, place)
        numbers = settings.entry_parameters | moved
        with located(place):
            formula = parse_formula(value, ["age", *numbers])
        keys = reader.keys_of("entry_density" if moved else key, "entry_parameters", key)
        known = {name: Parameter(numbers[name], keys[0]) for name in formula.names - {"age"}}
        return EntryPattern(FormulaIntensity(formula, known, frozenset(keys)), place)

    if taken := set(settings.entry_parameters).intersection(VARIABLES):
        raise InputError(f'{reader.place("entry_parameters")}: "{min(taken)}" is taken. Rename it.')
    base, shifts = pattern(settings.entry_density, {}, "entry_density"), {}
    used = base.source.parameters if isinstance(base.source, FormulaIntensity) else {}
    for name in set(settings.shifts) - set(used):
        raise InputError(
            f'{reader.place("shifts", name)}: entry_density uses no parameter "{name}". '
            + suggest(name, used)
        )
    limits.SHIFTS.check(prod(map(len, settings.shifts.values())), reader.place("shifts"))
    for values in product(*settings.shifts.values()) if settings.shifts else ():
        moved = dict(zip(settings.shifts, values, strict=True))
        name = ", ".join(label(*each) for each in moved.items())
        shifts[name] = pattern(settings.entry_density, moved, "shifts")
    for index, value in enumerate(settings.shifted_densities):
        shifts[display(value)] = pattern(value, {}, "shifted_densities", index)
    return EntryPatterns(base, shifts)


def _selection(case: SelectCase) -> Selection:
    settings = case.settings
    states = (
        settings.entry_state,
        frozenset(settings.in_force_states),
        frozenset(settings.death_state),
    )
    return Selection(case.basis, *states, settings.tolerance)


def _population_from_age(case: SelectCase) -> float:
    settings = case.settings
    if settings.population_from_age is not None:
        return settings.population_from_age
    try:
        if settings.youngest_entry_age:
            basis, span = (
                _selection(case).without_lapses().followed,
                Span(0.0, settings.youngest_entry_age),
            )
            check_coverage(basis, settings.entry_state, span)
    except InputError:
        return settings.youngest_entry_age
    return 0.0


def check(case: SelectCase) -> None:
    settings, problems = case.settings, Problems()
    for key in ("entry_state", "in_force_states", "death_state"):
        for state in as_list(getattr(settings, key)):
            with problems.collect(case.places[key]):
                case.basis.check_state(state)
    in_force, youngest = settings.in_force_states, settings.youngest_entry_age
    if settings.entry_state not in in_force or set(settings.death_state) & set(in_force):
        problems.add(
            f"{case.places['in_force_states']}: list the entry state here, and not the dead."
        )
    if min(settings.ages) < youngest or max(settings.ages) <= youngest + 1e-6:
        problems.add(f"{case.places['ages']}: give ages from {youngest:g} on, and one after it.")
    if (settings.population_from_age or 0) > youngest:
        problems.add(f"{case.places['population_from_age']}: give an age up to {youngest:g}.")
    problems.raise_any()
    refuse_year(case.basis.transitions, case.places["study"], "its lives enter in every year")
    selection, oldest = _selection(case), max(settings.ages)
    for each, start in (
        (selection, youngest),
        (selection.without_lapses(), _population_from_age(case)),
    ):
        with problems.collect():
            check_coverage(each.followed, settings.entry_state, Span(start, oldest))
    for pattern in (case.references.assumed, *case.references.shifts.values()):
        with problems.collect():
            pattern(np.linspace(youngest, oldest, 201)[1:-1])
    problems.raise_any()


def calculate(case: SelectCase) -> Iterator[Rows]:
    ages = np.sort(case.settings.ages)
    for some in np.array_split(ages, ceil(len(ages) / _AGES_AT_ONCE)):
        yield from _at_ages(case, some)


def _at_ages(case: SelectCase, ages: Array) -> Iterator[Rows]:
    settings, selection, shifts = case.settings, _selection(case), case.references.shifts
    patterns = [case.references.assumed, *shifts.values()]
    youngest = settings.youngest_entry_age
    tariff = aggregate(selection, patterns, youngest, ages, settings.limit_years)
    born = _population_from_age(case)
    population = selection.without_lapses().survivors(np.array([born]), ages)
    population_rate = ratio(population.deaths[0], population.in_force[0])

    rates = ratio(tariff.select.deaths, tariff.select.in_force)
    columns = np.arange(len(ages))

    def entered_at(entry_ages: Array) -> Any:
        return rates[position(tariff.entry_ages, entry_ages), columns]

    def aggregated(flows: TotalsByAge, pattern: int | slice) -> Any:
        """At the youngest age of all, everyone has just entered."""
        is_first, at_entry = ages <= youngest + INSTANT, entered_at(ages).data
        claims = np.where(is_first, at_entry, flows.claims[pattern])
        return ratio(claims, np.where(is_first, 1.0, flows.in_force[pattern]))

    crossovers = [
        selection.crossover(age, tariff.entry_ages, rates[:, column].filled(np.nan), level)
        for column, (age, level) in enumerate(
            zip(ages, population_rate.filled(np.nan), strict=True)
        )
    ]
    whole, charged = tariff.whole, aggregated(tariff.whole, 0)
    fair = aggregated(whole, slice(1, None))
    claims_ratio = np.ma.masked_where(
        np.ma.getmaskarray(fair), ratio(fair.filled(0), charged.filled(0))
    )
    yield (
        SELECT_RATES,
        {
            "age": ages,
            "aggregated_rate": charged,
            "ultimate_rate": entered_at(np.full(len(ages), youngest)),
            "population_rate": population_rate,
            "entry_rate": entered_at(ages),
            "limited_aggregated_rate": aggregated(tariff.limited, 0),
            "limited_ultimate_rate": entered_at(np.maximum(ages - settings.limit_years, youngest)),
            "crossover_duration": np.ma.masked_invalid(crossovers),
            "loading": np.ma.maximum(claims_ratio.max(axis=0) - 1, 0.0) if shifts else None,
            "claims_flow": whole.claims[0],
            "in_force_flow": whole.in_force[0],
            "population_from_age": born,
        },
    )
    yield _select_mortality(tariff, ages)
    loss = ratio(whole.claims[1:] - charged.filled(0) * whole.in_force[1:], whole.entrants[1:])
    shift, column = np.divmod(np.arange(fair.size), len(ages))
    yield (
        ENTRY_SHIFTS,
        {
            "shift": Picks(list(shifts), shift),
            "age": ages[column],
            "aggregated_rate": charged[column],
            "fair_rate": fair.ravel(),
            "claims_ratio": claims_ratio.ravel(),
            "loss": np.ma.masked_where(np.ma.getmaskarray(charged)[column], loss.ravel()),
        },
    )


def _select_mortality(tariff: Tariff, ages: Array) -> Rows:
    since = ages[:, None] - tariff.entry_ages[::-1]
    column, row = np.nonzero((since > -INSTANT) & (np.abs(since - since.round()) <= INSTANT))
    in_force, deaths = (each[::-1][row, column] for each in tariff.select)
    return SELECT_MORTALITY, {
        "entry_age": tariff.entry_ages[::-1][row].round(12),
        "duration": np.abs(since[column, row].round()),
        "age": ages[column],
        "in_force": in_force,
        "deaths": deaths,
        "select_rate": ratio(deaths, in_force),
    }


def _reach(case: SelectCase) -> Reach:
    reachable = case.basis.leaving(case.basis.reachable_from(case.settings.entry_state))
    return Reach(reachable, _population_from_age(case), max(case.settings.ages))


def _idle(case: SelectCase) -> Iterator[Idle]:
    settings = case.settings
    densities = [settings.entry_density, *settings.shifted_densities]
    formulas = [each for each in densities if isinstance(each, str)]
    for name in unused_of(settings.entry_parameters, formulas, {}):
        yield Idle("entry_parameters", "no density of entrants uses it", name, (name,))


def _rows(case: SelectCase) -> float:
    years = np.maximum(np.array(case.settings.ages) - case.settings.youngest_entry_age, 0.0)
    return float((np.floor(years) + 2 + len(case.references.shifts)).sum())


KIND = Kind(
    "select_rates",
    SelectSettings,
    (SELECT_RATES, SELECT_MORTALITY, ENTRY_SHIFTS),
    check,
    calculate,
    references=references,
    reach=_reach,
    idle=_idle,
    rows=_rows,
    fewer_rows="Use fewer ages, shifts or cases.",
)
