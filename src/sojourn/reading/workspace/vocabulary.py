"""The names that a basis gives to parameters, definitions, tables and factors, for formulas."""

import keyword
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sojourn.model.basis import Basis
from sojourn.model.factors import as_numbers
from sojourn.model.formula_parser import RESERVED, canonical, parse_formula
from sojourn.model.intensity import VARIABLES, FormulaIntensity, Intensity, Parameter
from sojourn.model.lineage import Source
from sojourn.model.settings import display
from sojourn.model.table_formula import TableFormula
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.table_sets import TableSet
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.named_tables import TableRead
from sojourn.reading.workspace.unused_names import ChangeFormulas, unused_of


@dataclass(frozen=True)
class Vocabulary:
    """The names that a basis's formulas, and those of studies on it, may use."""

    parameters: Mapping[str, Parameter]
    definitions: Mapping[str, str]
    definition_keys: Mapping[str, str]
    tables: Mapping[str, Intensity] = field(default_factory=dict)
    factors: Declared = field(default_factory=dict)  # a table or a definition may hide one
    levels: Mapping[str, str] = field(default_factory=dict)
    cells: Mapping[str, TableSet] = field(default_factory=dict)  # of the tables, as they were read

    def on(self, basis: Basis) -> "Vocabulary":
        """With the values that a basis now has, after any changes."""
        return replace(self, parameters=basis.parameters, tables=basis.tables, levels=basis.levels)

    def intensity(self, text: str, key: str) -> FormulaIntensity:
        names = [*VARIABLES, *self.parameters, *self.tables, *self.factors]
        formula = parse_formula(text, names, self.definitions)
        used = {name: each for name, each in self.parameters.items() if name in formula.names}
        keys = frozenset([key, *(self.definition_keys[name] for name in formula.definitions)])
        tables = {
            name: self.tables[name] if name in self.tables else self._factor(name)
            for name in sorted(formula.names)
            if name in self.tables or name in self.factors
        }
        if tables:
            return TableFormula(formula, used, keys, tables)
        return FormulaIntensity(formula, used, keys)

    def _factor(self, name: str) -> Intensity:
        return as_numbers(name, [*map(display, self.factors[name])]).chosen(self.levels)

    def unused(self, names: Sequence[str], basis: Basis, elsewhere: ChangeFormulas) -> list[str]:
        """Those parameters and definitions that neither `basis` nor a change to it uses."""
        keys = {name: each.key for name, each in self.parameters.items()} | {**self.definition_keys}
        in_use = basis.keys
        spare = [name for name in names if keys[name] not in in_use]
        return spare and unused_of(spare, elsewhere.formulas, self.definitions)


def check_names(document: Document, taken: Sequence[str], inputs: Inputs, *groups: str) -> None:
    """Those under each of these keys of the file must suit a formula, and differ from the rest."""
    given = [(group, name) for group in groups for name in document.data.get(group, {})]
    counts = Counter([*VARIABLES, *RESERVED, *taken, *(name for _, name in given)])
    for group, name in given:
        is_keyword = keyword.iskeyword(name) and name != "class"
        if counts[name] > 1 or not name.isidentifier() or is_keyword:
            inputs.problems.add(
                f'{document.place(group, name)}: the name "{name}" is taken, or is not made of '
                "letters, digits and underscores. Rename it."
            )


def read_vocabulary(
    document: Document,
    values: Mapping[str, float],
    definitions: Mapping[str, str],
    named: Mapping[str, TableRead],
    factors: Declared,
    inputs: Inputs,
) -> Vocabulary:
    check_names(document, (), inputs, "parameters", "definitions", "tables")
    tables = {name: table.intensity for name, table in named.items()}
    cells = {name: table.cells for name, table in named.items() if table.cells}
    parameters = {}
    for name, value in values.items():
        source = document.source(("parameters", name), value)._replace(name=name)
        parameters[name] = Parameter(value, inputs.add(source))
    # A definition that is itself at fault stands in as a number, so that its fault shows once.
    sound = dict.fromkeys(definitions, "1")
    keys = dict.fromkeys(definitions, "")
    for name, text in definitions.items():
        with inputs.problems.collect(document.place("definitions", name)):
            parse_formula(text, [*VARIABLES, *parameters, *definitions, *tables, *factors])
            source = formula_source(document, ("definitions", name), text)
            keys[name] = inputs.add(source._replace(name=name))
            sound[name] = text
    return Vocabulary(parameters, sound, keys, tables, factors, cells=cells)


def formula_source(document: Document, path: KeyPath, text: str, name: str = "") -> Source:
    return document.source(path, " ".join(text.split()), name, canonical(text))
