"""A basis that is another with some changes, written as a study's grid would write them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pydantic import Field

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, suggest
from sojourn.model.settings import Name, Settings
from sojourn.reading.formats.documents import Document
from sojourn.reading.inputs import IntensityRow
from sojourn.reading.workspace.basis_file import BasisFile, Inception, check_inception
from sojourn.reading.workspace.grids import Choice
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.unused_names import Unused, add_unused, unused_warning
from sojourn.reading.workspace.variations import Variations


class DerivedBasisEntry(Settings):
    source: str | None = Field(None, description="A citation, shown in lineage.")
    based_on: Name = Field(description="A basis, or a study that fits one.")
    changes: dict[str, Any] = Field({}, description="For each transition or parameter.")
    inception: Inception = None
    unused: Unused = Field([])


def read_derived_basis(
    document: Document, library: Library, find: Callable[[str, str], BasisFile]
) -> BasisFile:
    entry, inputs = document.validate(DerivedBasisEntry, document.data), library.inputs
    parent = find(entry.based_on, document.place("based_on"))
    changes = [Choice(name, value, ("changes", name)) for name, value in entry.changes.items()]
    known = [*parent.basis.parameters, *(each.name for each in parent.basis.transitions)]
    if unknown := [each for each in changes if "->" not in each.name and each.name not in known]:
        raise InputError(
            *(
                f'{document.place(*each.path)}: "{each.name}" is not a parameter or a transition '
                f'of "{entry.based_on}". {suggest(each.name, known)}'
                for each in unknown
            )
        )
    keys = [
        inputs.add(document.source(("based_on",), entry.based_on)),
        inputs.add(document.source(("source",), entry.source), descriptive=True),
    ]
    check_inception(document, entry.inception, parent.basis.claims, inputs)
    inception = entry.inception or parent.basis.inception
    variations = Variations(document, library)

    def derived(basis: Basis) -> Basis:
        changed = variations.of_basis(basis, parent.vocabulary, changes)
        return replace(changed, name=document.name, inception=inception).cited_by(keys)

    planned = parent.planned.changed(derived)
    basis = planned.unfitted
    for each in changes:
        if "->" in each.name:
            move, key = basis.transition(each.name), variations.key(each)
            text = f"{entry.based_on}, changed by {inputs.sources[key].value}"
            inputs.intensities.append(
                IntensityRow(key, document.name, move.source, move.target, text)
            )
    vocabulary = parent.vocabulary.on(basis)
    add_unused(document, entry.unused, inputs)
    names = [name for name in entry.changes if "->" not in name and name not in entry.unused]
    for name in vocabulary.unused(names, basis, library.change_formulas):
        inputs.warn(unused_warning(document.place("changes", name), name, "no formula uses it"))
    return BasisFile(planned, vocabulary)
