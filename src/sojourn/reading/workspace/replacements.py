"""Puts a new formula or table in a transition's place, with the meaning of the one that was there.

So a derived basis or a grid gives what an edit of the basis's own file would. A total is still a
total, a table is timed as `[claims]` says, and probabilities compete with those of the state's
other tables. Where the new table cannot be read in that way, it is read alone, with a warning.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import Remainder, TableTiming, Termination
from sojourn.model.errors import InputError
from sojourn.model.intensity import Intensity
from sojourn.model.shocks import ShockedIntensity
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.omitted_keys import omitted_key_warning
from sojourn.reading.rates.table_sets import TableSet
from sojourn.reading.rates.transition_tables import TransitionTable, table_of
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.factor_tables import FactorTables
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.named_tables import TimedTableEntry, rate_keys, timing_keys

Change = Callable[[Intensity], Intensity]


@dataclass(frozen=True)
class Replacements:
    """Those that one file makes."""

    document: Document
    library: Library

    def table(
        self, basis: Basis, old: Transition, at: KeyPath, keys: object, factors: Declared
    ) -> TransitionTable:
        """Read the table that is to replace `old`, from the keys `at` a path."""
        entry = self.document.validate(TimedTableEntry, keys, at)
        stated = entry.stated_timing
        if stated and not (basis.claims and basis.claims.state in (old.source, old.target)):
            raise InputError(
                f"{self.document.place(*at, next(iter(stated)))}: this is for a move into or out "
                "of the state of a basis's [claims]. Remove it."
            )
        tables = self.library.once(
            ("replacement", self.document.owner, at, repr([factors.get(f) for f in entry.by])),
            partial(self._read, at, entry, factors),
        )
        timing = basis.claims.timing if basis.claims else TableTiming()
        if replaced := table_of(old):
            timing = replaced.timing or timing
            place, given = self.document.place(*at), rate_keys(entry)
            question = partial(omitted_key_warning, replaced.named, tables.first, given, place)
            asked = ("omitted", replaced.named.owner, replaced.named.name, self.document.owner, at)
            self.library.inputs.warn(*self.library.once(asked, question))
        return TransitionTable(tables, replaced.rivals if replaced else {}, entry.timing(timing))

    def _read(self, at: KeyPath, entry: TimedTableEntry, factors: Declared) -> TableSet:
        document, library = self.document, self.library
        reader = FactorTables(library.rate_tables, document, at, dotted(at), factors, entry.by)
        return reader.read(rate_keys(entry)).citing(
            timing_keys(document, at, entry, library.inputs)
        )

    def applied(
        self,
        basis: Basis,
        rates: Mapping[str, Intensity | TransitionTable],
        places: Mapping[str, str],
    ) -> Basis:
        """The basis with each transition in `rates` replaced, along with any shocks that it had."""
        intensity: Intensity
        for name, rate in rates.items():
            move = replace(basis.transition(name), place=places[name])
            if isinstance(rate, TransitionTable):
                move, intensity = self._timed(basis, move, rate)
            else:
                move, intensity = replace(move, table=None), rate
            basis = _replaced(basis, move, intensity)
        tables = {name: rate for name, rate in rates.items() if isinstance(rate, TransitionTable)}
        competing = [name for name, table in tables.items() if table.competes]
        for state, name in {basis.transition(name).source: name for name in competing}.items():
            try:
                basis = _converted_together(basis, state, rates)
            except InputError as error:
                self.library.inputs.warn(
                    f"{places[name]}: these probabilities are converted as if no other move left "
                    f'"{state}". Otherwise, {error}'
                )
        return basis

    def _timed(
        self, basis: Basis, move: Transition, table: TransitionTable
    ) -> tuple[Transition, Intensity]:
        """The transition with its new table, and that table's rates, converted alone."""
        alone = self.library.once(("alone", table.tables), table.tables.rates)
        try:
            return replace(move, table=table), _from_onset(basis, move, table, alone)
        except InputError:
            as_printed = replace(table, timing=TableTiming("onset", "onset"))
            rates = _from_onset(basis, move, as_printed, alone)
        self.library.inputs.warn(
            f"{move.place}: the basis has [claims], which cannot say how this table is timed, so "
            "its ages and durations are taken from onset. Beside `table`, set table_ages_at and "
            'table_durations_from, each to "onset" or "claim".'
        )
        return replace(move, table=as_printed), rates


def within_total(basis: Basis, name: str, change: Change) -> Basis:
    """Change a move out of the claim state as it was written, before the total is shared out.

    For the total, that is all terminations together. For another move, the total stays as it is.
    """
    move = basis.transition(name)
    if not _is_total(move):
        basis = basis.with_transition(replace(move, intensity=change(move.intensity)))
    return _with_part_of_total(basis, move, change)


def _replaced(basis: Basis, move: Transition, rate: Intensity) -> Basis:
    if basis.claims and move.source == basis.claims.state:
        rate = basis.claims.termination(rate)
    unshocked = next(_remainders(move.intensity), rate)
    if isinstance(unshocked, Remainder):
        move = replace(move, place=unshocked.place_of(move.place))
    basis = basis.with_transition(replace(move, intensity=unshocked))
    return _with_part_of_total(basis, move, lambda _: rate)


def _converted_together(basis: Basis, state: str, replaced: Mapping[str, object]) -> Basis:
    """Convert the state's tables of probabilities afresh, now that one of them is new.

    A table that an earlier change took away still counts, as it has for the others since then.
    """
    in_force = {
        move.name: table
        for move in basis.leaving([state]).transitions
        if (table := table_of(move)) and table.competes
    }
    rivals = {
        name: rival
        for table in in_force.values()
        for name, rival in table.rivals.items()
        if name not in replaced
    }
    rivals |= {name: table.tables for name, table in in_force.items()}
    for name, table in in_force.items():
        move = basis.transition(name)
        rates = _from_onset(
            basis, move, table, table.tables.rates([rivals[each] for each in sorted(rivals)])
        )
        basis = basis.with_transition(replace(move, table=replace(table, rivals=rivals)))
        basis = within_total(basis, name, partial(_with_table, rates))
    return basis


def _from_onset(
    basis: Basis, move: Transition, table: TransitionTable, rates: Intensity
) -> Intensity:
    claims = basis.claims
    if claims is None or claims.state not in (move.source, move.target):
        return rates
    return claims.timed(rates, move.target == claims.state, table.timing or claims.timing)


def _with_table(rates: Intensity, intensity: Intensity) -> Intensity:
    """`intensity`, shocks and all, with `rates` in place of the table beneath them."""
    if isinstance(intensity, ShockedIntensity | Termination):
        return replace(intensity, base=_with_table(rates, intensity.base))
    return rates


def _remainders(intensity: Intensity) -> Iterator[Remainder]:
    """The one beneath any shocks, if this is a total."""
    while isinstance(intensity, ShockedIntensity | Termination):
        intensity = intensity.base
    if isinstance(intensity, Remainder):
        yield intensity


def _is_total(move: Transition) -> bool:
    return next(_remainders(move.intensity), None) is not None


def _with_part_of_total(basis: Basis, move: Transition, change: Change) -> Basis:
    """Change `move` where it enters the remainder of a total, if its state has one."""

    def changed(intensity: Intensity) -> Intensity:
        if isinstance(intensity, ShockedIntensity | Termination):
            return replace(intensity, base=changed(intensity.base))
        assert isinstance(intensity, Remainder)
        return intensity.with_part(move.name, change)

    for total in basis.leaving([move.source]).transitions:
        if _is_total(total):
            return basis.with_transition(replace(total, intensity=changed(total.intensity)))
    return basis
