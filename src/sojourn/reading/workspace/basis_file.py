"""Reads bases/*.toml."""

import keyword
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.model.basis import Basis, Transition, transition_name
from sojourn.model.claims import Claims
from sojourn.model.errors import InputError, located, nearest, suggest
from sojourn.model.formula_parser import RESERVED, canonical, parse_formula
from sojourn.model.graduated import Unfitted
from sojourn.model.intensity import VARIABLES, FormulaIntensity, Parameter
from sojourn.model.lineage import Source
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import Formula, Move, Name, Names, Settings
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs, IntensityRow
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_tables import NamedTable, RateTables, rate_table
from sojourn.reading.rates.transition_tables import TransitionTable, competes
from sojourn.reading.workspace.claim_bases import ClaimsEntry, read_claims, with_claims
from sojourn.reading.workspace.kept_durations import MoveEntry, read_kept, warn_of_idle_kept
from sojourn.reading.workspace.unused_names import (
    ChangeFormulas,
    Unused,
    add_unused,
    idle_timing_keys,
    unused_of,
    unused_warning,
)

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
    parameters: dict[str, float] = Field({}, description="Named numbers, for formulas and grids.")
    definitions: dict[str, Formula] = Field({}, description="Named sub-formulas.")
    # Each is checked alone, so that all faults show.
    transitions: list[dict[str, Any]] = Field([], description="The moves between states.")
    claims: ClaimsEntry | None = Field(None, description="For a basis of claim incidence.")
    inception: Inception = None
    unused: Unused = Field([])


class FormulaTransition(MoveEntry):
    formula: Formula = Field(
        description="A yearly intensity, in age, duration, onset_age, time, policy_year and year."
    )


class TableTransition(MoveEntry, RateTableEntry):
    pass


class GraduatedTransition(MoveEntry):
    graduation: Name = Field(description="The study that fits it to experience.")


TransitionEntry = FormulaTransition | TableTransition | GraduatedTransition


@dataclass(frozen=True)
class Vocabulary:
    """The names that a basis's formulas, and those of studies on it, may use."""

    parameters: Mapping[str, Parameter]
    definitions: Mapping[str, str]
    definition_keys: Mapping[str, str]

    def intensity(self, text: str, key: str) -> FormulaIntensity:
        formula = parse_formula(text, [*VARIABLES, *self.parameters], self.definitions)
        used = {name: each for name, each in self.parameters.items() if name in formula.names}
        keys = frozenset([key, *(self.definition_keys[name] for name in formula.definitions)])
        return FormulaIntensity(formula, used, keys)

    def unused(self, names: Sequence[str], basis: Basis, elsewhere: ChangeFormulas) -> list[str]:
        """Those parameters and definitions that neither `basis` nor a change to it uses."""
        keys = {name: each.key for name, each in self.parameters.items()} | {**self.definition_keys}
        in_use = basis.keys
        spare = [name for name in names if keys[name] not in in_use]
        return spare and unused_of(spare, elsewhere.formulas, self.definitions)


@dataclass(frozen=True)
class BasisFile:
    planned: PlannedBasis
    vocabulary: Vocabulary
    # For `Studies` to complete a basis that names graduations: the study behind each transition,
    # and the basis as it was written, since its [claims] are applied after the fitting.
    graduations: Mapping[str, str] = field(default_factory=dict)
    before_claims: Basis | None = None

    @property
    def basis(self) -> Basis:
        return self.planned.unfitted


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
    vocabulary = _vocabulary(document, entry, inputs)
    listed: dict[int, TransitionEntry] = {}
    for index, data in enumerate(entry.transitions):
        with problems.collect():
            listed[index] = _transition_entry(document, index, data)
            _check_move(document, index, entry.states, listed)

    transitions = []
    tables: dict[int, NamedTable] = {}
    graduations = {}
    for index, each in listed.items():
        with problems.collect():
            if isinstance(each, FormulaTransition):
                transitions.append(_from_formula(document, index, each, vocabulary, inputs))
            elif isinstance(each, GraduatedTransition):
                transitions.append(_from_graduation(document, index, each, inputs))
                graduations[transitions[-1].name] = each.graduation
            else:
                given = each.model_dump(exclude=set(MoveEntry.model_fields), exclude_unset=True)
                name, at = transition_name(each.source, each.target), ("transitions", index)
                options = RateTableEntry.model_validate(given)
                may_be_entered = any(move.target == each.source for move in listed.values())
                tables[index] = rate_tables.read(document, at, options, name, may_be_entered)
    for index, table in tables.items():
        with problems.collect():
            move = listed[index]
            same_state = [t for i, t in tables.items() if listed[i].source == move.source]
            rates = rate_table(table, sorted(same_state, key=lambda each: each.name))
            rivals = {each.name: each for each in same_state if competes(each) and competes(table)}
            written = TransitionTable(table, rivals)
            transitions.append(Transition(move.source, move.target, rates, rates.place, written))
            inputs.intensities += _table_rows(document, move, table, rates)

    # A transition that is at fault stands in at 0, so that the studies can still be checked.
    kept = read_kept(document, listed, entry.claims, inputs)
    readable = {
        (each.source, each.target): replace(each, keeps_duration=each.name in kept)
        for each in transitions
    }
    named = [(data.get("from"), data.get("to")) for data in entry.transitions]
    transitions = [
        readable.get((source, target))
        or Transition(source, target, vocabulary.intensity("0", ""), "")
        for source in entry.states
        for target in entry.states
        if source != target and (source, target) in named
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
    )
    claims = read_claims(document, entry.claims, basis, inputs) if entry.claims else None
    check_inception(document, entry.inception, claims, inputs)
    usable = with_claims(basis, claims)
    add_unused(document, entry.unused, inputs)
    names = [name for name in (*entry.parameters, *entry.definitions) if name not in entry.unused]
    for name in vocabulary.unused(names, basis, elsewhere):
        place = document.place("parameters" if name in entry.parameters else "definitions", name)
        inputs.warn(unused_warning(place, name, "no formula uses it"))
    for key, fault in idle_timing_keys(usable):
        if key not in entry.unused:
            inputs.warn(unused_warning(document.place("claims", key), key, fault))
    if kept and not problems and "keeps_duration" not in entry.unused:
        warn_of_idle_kept(basis, kept, elsewhere.formulas, vocabulary.definitions, inputs)
    return BasisFile(PlannedBasis(usable), vocabulary, graduations, basis)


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


def _vocabulary(document: Document, entry: BasisEntry, inputs: Inputs) -> Vocabulary:
    problems = inputs.problems
    counts = Counter([*VARIABLES, *RESERVED, *entry.parameters, *entry.definitions])
    for table, names in (("parameters", entry.parameters), ("definitions", entry.definitions)):
        for name in names:
            if counts[name] > 1 or not name.isidentifier() or keyword.iskeyword(name):
                problems.add(
                    f'{document.place(table, name)}: the name "{name}" is taken, or is not made of '
                    "letters, digits and underscores. Rename it."
                )
    parameters = {}
    for name, value in entry.parameters.items():
        source = document.source(("parameters", name), value)._replace(name=name)
        parameters[name] = Parameter(value, inputs.add(source))
    # A definition that is itself at fault stands in as a number, so that its fault shows once.
    sound = dict.fromkeys(entry.definitions, "1")
    keys = dict.fromkeys(entry.definitions, "")
    for name, text in entry.definitions.items():
        with problems.collect(document.place("definitions", name)):
            parse_formula(text, [*VARIABLES, *parameters, *entry.definitions])
            source = _formula_source(document, ("definitions", name), text)
            keys[name] = inputs.add(source._replace(name=name))
            sound[name] = text
    return Vocabulary(parameters, sound, keys)


def _formula_source(document: Document, path: KeyPath, text: str, name: str = "") -> Source:
    return document.source(path, " ".join(text.split()), name, canonical(text))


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
        key = inputs.add(_formula_source(document, path, entry.formula, name))
        intensity = vocabulary.intensity(entry.formula, key)
    text = inputs.sources[key].value
    inputs.intensities.append(IntensityRow(key, document.name, entry.source, entry.target, text))
    return Transition(entry.source, entry.target, intensity, document.place(*path))


def _from_graduation(
    document: Document, index: int, entry: GraduatedTransition, inputs: Inputs
) -> Transition:
    path, name = ("transitions", index, "graduation"), transition_name(entry.source, entry.target)
    key = inputs.add(document.source(path, entry.graduation, name))
    inputs.intensities.append(IntensityRow(key, document.name, entry.source, entry.target))
    stand_in = Unfitted(keys=frozenset([key]))
    return Transition(entry.source, entry.target, stand_in, document.place(*path))


def _table_rows(
    document: Document, move: Move, table: NamedTable, rates: RateTable
) -> list[IntensityRow]:
    rows = []
    clock = table.printed.clock
    for cell in table.printed.cells:
        rows.append(
            IntensityRow(
                table.key(cell),
                document.name,
                move.source,
                move.target,
                age_from=cell.age_from,
                age_to=cell.age_to,
                duration_from=cell.clock_from if clock == "duration" else None,
                time_from=cell.clock_from if clock == "time" else None,
                intensity=table.intensity(cell, rates),
                file_row=cell.row,
                file_column=table.printed.table.header[cell.column],
            )
        )
    return rows
