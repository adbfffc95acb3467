"""Warns of named tables and factors that nothing uses, or that a formula may misread."""

from collections.abc import Collection, Iterator, Mapping

from sojourn.model.basis import Basis
from sojourn.model.factors import ByFactors
from sojourn.model.parts import within
from sojourn.reading.formats.documents import Document
from sojourn.reading.rates.transition_tables import table_of
from sojourn.reading.rates.typo_warnings import typo_warnings
from sojourn.reading.workspace.named_tables import TableRead
from sojourn.reading.workspace.unused_names import ChangeFormulas, unused_of, unused_warning
from sojourn.reading.workspace.vocabulary import Vocabulary


def table_warnings(
    document: Document,
    basis: Basis,
    named: Mapping[str, TableRead],
    vocabulary: Vocabulary,
    unused: Collection[str],
    elsewhere: ChangeFormulas,
) -> Iterator[str]:
    """Of the tables and factors that `document` declares, unless it lists them as `unused`."""

    def idle(names: list[str]) -> list[str]:
        names = [name for name in names if name not in unused]
        return names and unused_of(names, elsewhere.formulas, vocabulary.definitions)

    for name in idle([name for name in named if not basis.users_of(name)]):
        yield unused_warning(document.place("tables", name), name, "no formula uses it")
    parts = (part for table in basis.tables.values() for part in within(table))
    choosing = {name for part in parts if isinstance(part, ByFactors) for name in part.by}
    choosing |= {*basis.open_factors, *basis.levels}
    spare = [name for name in document.data.get("factors", {}) if name not in choosing]
    for name in idle([name for name in spare if name not in elsewhere.factors_of_amounts]):
        fault = "no table is by it, and no formula uses it"
        yield unused_warning(document.place("factors", name), name, fault)
    for name, table in named.items():
        if table.cells and table.holds_rates:
            for move in basis.users_of(name):  # what is credible depends on the move
                yield from typo_warnings(table.cells.first.printed, move.name)
    yield from _converted_alone(basis, named)


def _converted_alone(basis: Basis, named: Mapping[str, TableRead]) -> Iterator[str]:
    """Probabilities compete only between transitions' own tables."""
    competing = {name: t for name, t in named.items() if t.cells and t.cells.competes}
    users = {name: basis.users_of(name) for name in competing}
    moves = [move for using in users.values() for move in using]
    moves += [move for move in basis.transitions if (own := table_of(move)) and own.competes]
    for name, table in competing.items():
        pairs = ((a, b) for a in users[name] for b in moves if a.source == b.source and a != b)
        if pair := next(pairs, None):
            yield (
                f"{table.place}: a formula takes these probabilities as if {pair[0].name} were "
                f'the only way out of "{pair[0].source}", though {pair[1].name} has probabilities '
                'too. Set values = "independent probability" if each acts alone; or else give '
                "each transition its own table, so that they are converted together."
            )
