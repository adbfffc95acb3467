"""A new table in the place of a named one, from a grid or a derived basis."""

from dataclasses import replace
from functools import partial

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.omitted_keys import omitted_key_warning
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.named_tables import TableRead, rate_keys, read_named_table
from sojourn.reading.workspace.vocabulary import Vocabulary


def read_new_table(
    document: Document, at: KeyPath, name: str, keys: object, names: Vocabulary, library: Library
) -> TableRead:
    """It is questioned about any key that it leaves out, if it replaces one that had that key."""

    def read() -> TableRead:
        new = read_named_table(document, at, name, keys, names.factors, library.rate_tables)
        if any(each.factors is None for each in new.graduations.values()):
            raise InputError(
                f"{new.place}: only a basis that has its own transitions can name a graduation. "
                "Name it under [tables] there, and use it here in a formula."
            )
        return new

    new = library.once(("table", document.owner, at, repr(names.factors)), read)
    if (old := names.cells.get(name)) and new.cells and new.entry:
        given = rate_keys(new.entry)
        question = partial(omitted_key_warning, old.first, new.cells.first, given, new.place)
        library.inputs.warn(*library.once(("omitted", old, new.cells), question))
    return new


def with_new_table(basis: Basis, name: str, new: TableRead) -> Basis:
    """Unless it states its own timing, it is timed as the table that it replaces."""
    if new.entry and new.entry.stated_timing:
        if (claims := basis.claims) is None:
            key = next(iter(new.entry.stated_timing))
            raise InputError(f"{new.place}: {key} is for a basis with [claims]. Remove it.")
        basis = replace(basis, claims=claims.with_timing(name, new.entry.timing))
    if name not in basis.tables:
        return replace(basis, tables={**basis.tables, name: new.intensity})
    return basis.with_table_changed(name, lambda _: new.intensity)
