"""A basis that is another with some changes, written as a study's grid would write them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import Field

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.factors import as_text
from sojourn.model.parts import rewritten
from sojourn.model.settings import Name, Settings
from sojourn.model.upstream import Upstream
from sojourn.reading.formats.documents import Document
from sojourn.reading.inputs import IntensityRow
from sojourn.reading.workspace.basis_file import BasisFile, Inception, check_inception
from sojourn.reading.workspace.factor_entries import Factors, read_factors
from sojourn.reading.workspace.graduated_bases import FindFit, NamedFits, Rewrite
from sojourn.reading.workspace.grids import Choice, flattened
from sojourn.reading.workspace.intensity_rows import named_table_rows
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.named_tables import TableRead
from sojourn.reading.workspace.table_changes import read_new_table, with_new_table
from sojourn.reading.workspace.table_warnings import table_warnings
from sojourn.reading.workspace.unused_names import Unused, add_unused, unused_warning
from sojourn.reading.workspace.variations import Variations, changed_table
from sojourn.reading.workspace.vocabulary import Vocabulary, check_names


class DerivedBasisEntry(Settings):
    source: str | None = Field(None, description="A citation, shown in lineage.")
    based_on: Name = Field(description="A basis, or a study that fits one.")
    factors: Factors = Field({})
    tables: dict[str, Any] = Field({}, description="Further tables, or new ones for old names.")
    changes: dict[str, Any] = Field(
        {}, description="For each transition, parameter, table or factor."
    )
    inception: Inception = None
    unused: Unused = Field([])


def read_derived_basis(
    document: Document, library: Library, find: Callable[[str, str], BasisFile], find_fit: FindFit
) -> BasisFile:
    entry, inputs = document.validate(DerivedBasisEntry, document.data), library.inputs
    parent = find(entry.based_on, document.place("based_on"))
    vocabulary, named = _own_names(document, entry, parent.vocabulary, library)
    keys = [
        inputs.add(document.source(("based_on",), entry.based_on)),
        inputs.add(document.source(("source",), entry.source), descriptive=True),
    ]
    check_inception(document, entry.inception, parent.basis.claims, inputs)
    inception = entry.inception or parent.basis.inception
    variations, factors = Variations(document, library), as_text(vocabulary.factors)
    choices = list(flattened(entry.changes, ("changes",), groups=("factors", "tables")))
    levels = [each for each in choices if each.name.removeprefix("factors.") in factors]
    changes = [each for each in choices if each not in levels]
    keys += map(variations.key, levels)

    fits = NamedFits({k: v for t in named.values() for k, v in t.graduations.items()}, find_fit)

    def derived(basis: Basis, rates: Rewrite) -> Basis:
        basis = replace(basis, factors=factors)
        for name, table in named.items():
            table = replace(table, intensity=rewritten(table.intensity, rates))
            basis = with_new_table(basis, name, table)
        _check_known(document, changes, basis)
        basis = variations.of_basis(basis, vocabulary, changes).with_factors({})
        for each in levels:
            with located(document.place(*each.path)):
                basis = basis.with_factors({each.name.removeprefix("factors."): each.value})
        return replace(basis, name=document.name, inception=inception).cited_by(keys)

    def fit(upstream: Upstream) -> Basis:
        return derived(parent.planned.final(upstream), fits.fitted(upstream))

    planned = parent.planned.changed(partial(derived, rates=fits.standing_in))
    if fits.needs:
        planned = replace(planned, fit=fit, needs=planned.needs | fits.needs)
    basis = planned.unfitted
    for each in changes:
        table = changed_table(each.name, basis)
        moves = [basis.transition(each.name)] if "->" in each.name else []
        for move in basis.users_of(table) if table else moves:
            key = variations.key(each)
            change = f"{table} changed" if table else "changed"
            text = f"{entry.based_on}, {change} by {inputs.sources[key].value}"
            inputs.intensities.append(
                IntensityRow(key, document.name, move.source, move.target, text)
            )
    inputs.intensities += named_table_rows(basis, named)
    cells = {name: table.cells for name, table in named.items() if table.cells}
    vocabulary = replace(vocabulary.on(basis), cells={**vocabulary.cells, **cells})
    add_unused(document, entry.unused, inputs)
    elsewhere = library.change_formulas
    names = [name for name in entry.changes if name in basis.parameters]
    for name in vocabulary.unused([n for n in names if n not in entry.unused], basis, elsewhere):
        inputs.warn(unused_warning(document.place("changes", name), name, "no formula uses it"))
    inputs.warn(*table_warnings(document, basis, named, vocabulary, entry.unused, elsewhere))
    return BasisFile(planned, vocabulary, absent_fits=(*parent.absent_fits, *fits.absent))


def _own_names(
    document: Document, entry: DerivedBasisEntry, inherited: Vocabulary, library: Library
) -> tuple[Vocabulary, Mapping[str, TableRead]]:
    """With its own factors; and its own tables."""
    inputs, problems, named = library.inputs, Problems(), {}
    read_factors(document, entry.factors, {**inherited.parameters, **inherited.factors}, inputs)
    check_names(document, [*inherited.parameters, *inherited.definitions], inputs, "tables")
    vocabulary = replace(inherited, factors={**entry.factors, **inherited.factors})
    for name, keys in entry.tables.items():
        with problems.collect():
            at = ("tables", name)
            named[name] = read_new_table(document, at, name, keys, vocabulary, library)
    problems.raise_any()
    return vocabulary, named


def _check_known(document: Document, changes: Sequence[Choice], basis: Basis) -> None:
    known = [*basis.parameters, *(move.name for move in basis.transitions)]
    others = [*basis.tables, *basis.factors]
    what = "a parameter, a table, a factor or" if others else "a parameter or"
    if problems := [
        f'{document.place(*each.path)}: "{each.name}" is not {what} a transition of '
        f'"{basis.name}". {suggest(each.name, [*known, *others])}'
        for each in changes
        if not ("->" in each.name or each.name in known or changed_table(each.name, basis))
    ]:
        raise InputError(*problems)
