"""Reads bases/*.toml."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.model.basis import Basis, Transition, transition_name
from sojourn.model.claims import Claims
from sojourn.model.errors import InputError, located, nearest, suggest
from sojourn.model.factors import as_text
from sojourn.model.settings import Formula, Move, Names, Settings
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.sheets import keeping_sheets
from sojourn.reading.inputs import Inputs, IntensityRow
from sojourn.reading.rates.rate_tables import RateTables
from sojourn.reading.rates.table_sets import TableSet
from sojourn.reading.rates.transition_tables import TransitionTable
from sojourn.reading.workspace.claim_bases import (
    ClaimsEntry,
    read_claims,
    with_claims,
    with_named_timings,
)
from sojourn.reading.workspace.factor_entries import Factors, FactorTableEntry, read_factors
from sojourn.reading.workspace.factor_tables import FactorTables
from sojourn.reading.workspace.intensity_rows import named_table_rows, rows_of
from sojourn.reading.workspace.kept_durations import MoveEntry, read_kept, warn_of_idle_kept
from sojourn.reading.workspace.named_tables import (
    Fitting,
    NamedGraduationEntry,
    TableRead,
    rate_keys,
    read_graduation,
    read_named_tables,
)
from sojourn.reading.workspace.table_warnings import table_warnings
from sojourn.reading.workspace.unused_names import (
    ChangeFormulas,
    Unused,
    add_unused,
    idle_timing_keys,
    unused_warning,
)
from sojourn.reading.workspace.vocabulary import Vocabulary, formula_source, read_vocabulary

MAX_STATES = 200

Inception = Annotated[
    Literal["sickness", "claims"] | None,
    Field(description="Confirms what the rates of falling sick are, if that is doubted."),
]


class BasisEntry(Settings):
    source: str | None = Field(None, description="A citation, shown in lineage.")
    states: Names = Field(
        min_length=1, max_length=MAX_STATES, description="Every state that a life can be in."
    )
    factors: Factors = Field({})
    # Each table and each transition is checked alone, so that all faults show.
    tables: dict[str, Any] = Field({}, description="Named tables, for formulas.")
    parameters: dict[str, float] = Field({}, description="Named numbers, for formulas and grids.")
    definitions: dict[str, Formula] = Field({}, description="Named sub-formulas.")
    transitions: list[dict[str, Any]] = Field([], description="The moves between states.")
    claims: ClaimsEntry | None = Field(None, description="For a basis of claim incidence.")
    inception: Inception = None
    unused: Unused = Field([])


class FormulaTransition(MoveEntry):
    formula: Formula = Field(
        description="A yearly intensity, in age, duration, onset_age, time, policy_year and year."
    )


class TableTransition(MoveEntry, FactorTableEntry):
    pass


class GraduatedTransition(MoveEntry, NamedGraduationEntry):
    pass


TransitionEntry = FormulaTransition | TableTransition | GraduatedTransition


@dataclass(frozen=True)
class BasisFile:
    planned: PlannedBasis
    vocabulary: Vocabulary
    # For `Studies` to complete a basis that names graduations: each by its source, and the basis
    # as it was written, since its [claims] are applied after the fitting.
    graduations: Mapping[str, Fitting] = field(default_factory=dict)
    before_claims: Basis | None = None
    absent_fits: tuple[str, ...] = ()  # a fault for each study that it needs and that is not there

    @property
    def basis(self) -> Basis:
        return self.planned.unfitted


@keeping_sheets()
def read_basis(
    document: Document, inputs: Inputs, rate_tables: RateTables, elsewhere: ChangeFormulas
) -> BasisFile:
    problems = inputs.problems
    entry = document.validate(BasisEntry, document.known_keys(BasisEntry, problems))
    for state in entry.states:
        if "->" in state or state != state.strip():
            problems.add(
                f'{document.place("states")}: "{state}" cannot name a state. Leave out "->", and '
                "spaces at its ends."
            )
    read_factors(document, entry.factors, entry.parameters, inputs)
    named = read_named_tables(document, entry.tables, entry.factors, rate_tables)
    vocabulary = read_vocabulary(
        document, entry.parameters, entry.definitions, named, entry.factors, inputs
    )
    listed: dict[int, TransitionEntry] = {}
    for index, data in enumerate(entry.transitions):
        with problems.collect():
            listed[index] = _transition_entry(document, index, data)
            _check_move(document, index, entry.states, listed)

    transitions, graduations = _transitions(document, listed, vocabulary, rate_tables)
    graduations |= {
        key: each for table in named.values() for key, each in table.graduations.items()
    }

    # A transition that is at fault stands in at 0, so that the studies can still be checked.
    kept = read_kept(document, listed, entry.claims, inputs)
    readable = {
        (each.source, each.target): replace(each, keeps_duration=each.name in kept)
        for each in transitions
    }
    moves = [(data.get("from"), data.get("to")) for data in entry.transitions]
    transitions = [
        readable.get((source, target))
        or Transition(source, target, vocabulary.intensity("0", ""), "")
        for source in entry.states
        for target in entry.states
        if source != target and (source, target) in moves
    ]
    keys = [
        inputs.add(document.source(("states",), entry.states)),
        inputs.add(document.source(("source",), entry.source), descriptive=True),
        *kept.values(),
    ]
    basis = Basis(
        document.name,
        tuple(entry.states),
        tuple(transitions),
        frozenset(keys),
        vocabulary.parameters,
        inception=entry.inception,
        factors=as_text(entry.factors),
        tables=vocabulary.tables,
    )
    claims = read_claims(document, entry.claims, basis, inputs) if entry.claims else None
    claims = with_named_timings(document, claims, named, inputs)
    inputs.intensities += named_table_rows(basis, named)
    check_inception(document, entry.inception, claims, inputs)
    usable = with_claims(basis, claims)
    add_unused(document, entry.unused, inputs)
    names = [name for name in (*entry.parameters, *entry.definitions) if name not in entry.unused]
    for name in vocabulary.unused(names, basis, elsewhere):
        place = document.place("parameters" if name in entry.parameters else "definitions", name)
        inputs.warn(unused_warning(place, name, "no formula uses it"))
    if not problems:
        inputs.warn(*table_warnings(document, usable, named, vocabulary, entry.unused, elsewhere))
    for key, fault in idle_timing_keys(usable):
        if key not in entry.unused:
            inputs.warn(unused_warning(document.place("claims", key), key, fault))
    if kept and not problems and "keeps_duration" not in entry.unused:
        warn_of_idle_kept(basis, kept, elsewhere.formulas, vocabulary.definitions, inputs)
    return BasisFile(PlannedBasis(usable), vocabulary, graduations, basis)


def _transitions(
    document: Document,
    listed: Mapping[int, TransitionEntry],
    vocabulary: Vocabulary,
    rate_tables: RateTables,
) -> tuple[list[Transition], dict[str, Fitting]]:
    """Those that can be read, and the graduations that they name."""
    inputs, factors = rate_tables.inputs, vocabulary.factors
    transitions, graduations, tables = [], dict[str, Fitting](), dict[int, TableSet]()
    for index, each in listed.items():
        name, at = transition_name(each.source, each.target), ("transitions", index)
        with inputs.problems.collect():
            if isinstance(each, FormulaTransition):
                transitions.append(_from_formula(document, index, each, vocabulary, inputs))
            elif isinstance(each, GraduatedTransition):
                read = read_graduation(document, at, each, name, factors, inputs)
                transitions.append(Transition(each.source, each.target, read.intensity, read.place))
                graduations |= read.graduations
                inputs.intensities += rows_of(document.name, transitions[-1], read)
            else:
                is_entered = any(move.target == each.source for move in listed.values())
                reader = FactorTables(rate_tables, document, at, name, factors, each.by, is_entered)
                tables[index] = reader.read(rate_keys(each))
    for index, table in tables.items():
        with inputs.problems.collect():
            move = listed[index]
            same_state = [t for i, t in tables.items() if listed[i].source == move.source]
            same_state.sort(key=lambda each: each.first.name)
            rates, place = table.rates(same_state), table.first.printed.place
            rivals = {t.first.name: t for t in same_state if t.competes and table.competes}
            written = TransitionTable(table, rivals)
            place = table.place if table.by else place
            transitions.append(Transition(move.source, move.target, rates, place, written))
            read = TableRead(rates, place, table, rates)
            inputs.intensities += rows_of(document.name, transitions[-1], read)
    return transitions, graduations


def check_inception(
    document: Document, inception: str | None, claims: Claims | None, inputs: Inputs
) -> None:
    """Add the source of a file's `inception`, which settles warnings and changes no figure."""
    if inception == "claims" and claims is None:
        inputs.problems.add(
            f"{document.place('inception')}: a basis of claims must give their state and their "
            "deferred period. Add [claims]."
        )
    if inception:
        inputs.add(document.source(("inception",), inception), descriptive=True)


def _transition_entry(document: Document, index: int, data: dict[str, Any]) -> TransitionEntry:
    at = ("transitions", index)
    if len(given := [key for key in ("formula", "table", "graduation") if key in data]) > 1:
        raise InputError(f"{document.place(*at)}: this has a {' and a '.join(given)}. Keep one.")
    if given == ["graduation"] or (not given and nearest("graduation", data)):
        return document.validate(GraduatedTransition, data, at)
    if "table" not in data and nearest("formula", data):
        return document.validate(FormulaTransition, data, at)
    if set(data) <= {"from", "to", "keeps_duration"}:
        raise InputError(
            f'{document.place(*at)}: this has no rate. Add "formula", "table" or "graduation".'
        )
    return document.validate(TableTransition, data, at, also_known=("formula", "graduation"))


def _check_move(
    document: Document, index: int, states: list[str], listed: Mapping[int, Move]
) -> None:
    move = listed[index]
    problems = [
        f'{document.place("transitions", index, key)}: unknown state "{state}". '
        + suggest(state, states)
        for key, state in (("from", move.source), ("to", move.target))
        if state not in states
    ]
    place, name = document.place("transitions", index), transition_name(move.source, move.target)
    if move.source == move.target:
        problems.append(f"{place}: {name} goes nowhere. Give it two different states.")
    pairs = [(each.source, each.target) for each in listed.values()]
    if pairs.count((move.source, move.target)) > 1:
        problems.append(f"{place}: {name} is listed twice. Keep one, or add the rates together.")
    if problems:
        raise InputError(*problems)


def _from_formula(
    document: Document, index: int, entry: FormulaTransition, vocabulary: Vocabulary, inputs: Inputs
) -> Transition:
    path, name = ("transitions", index, "formula"), transition_name(entry.source, entry.target)
    with located(document.place(*path)):
        key = inputs.add(formula_source(document, path, entry.formula, name))
        intensity = vocabulary.intensity(entry.formula, key)
    text = inputs.sources[key].value
    inputs.intensities.append(IntensityRow(key, document.name, entry.source, entry.target, text))
    return Transition(entry.source, entry.target, intensity, document.place(*path))
