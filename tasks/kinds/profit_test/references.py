"""What a case of a profit test reads besides its basis: the reserves' basis, rates and weights."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.interest import Interest
from sojourn.model.lineage import note
from sojourn.model.settings import is_number
from sojourn.model.study import Case, Warn
from sojourn.model.units import Array
from sojourn.model.upstream import PlannedBasis, Upstream
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.cell_tables import (
    CellTable,
    coordinates,
    read_cell_table,
)
from sojourn.reading.workspace.grids import combinations
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kinds.profit_test.settings import ProfitSettings, Reserving
from sojourn.tasks.kinds.shared.mixes import (
    CaseShare,
    besides,
    declared_by,
    read_mix,
    shares,
    spanned,
)
from sojourn.tasks.kinds.shared.policies import before_last_payment
from sojourn.tasks.kinds.shared.product_fit import moves_named


@dataclass(frozen=True)
class ReserveBasis:
    """The key `reserving`, as it has been read. None is for the study's own."""

    basis: PlannedBasis | None
    interest: Interest | None
    allows_negative: bool
    keys: frozenset[str]  # every source behind these
    stated: tuple[str, ...]  # those in the study itself

    def fitted(self, upstream: Upstream) -> "ReserveBasis":
        note(self.stated)
        return replace(self, basis=self.basis and PlannedBasis(self.basis.final(upstream)))


@dataclass(frozen=True)
class ProfitReferences:
    discount: Interest
    reserving: ReserveBasis
    rates: CellTable | None = None
    mix: tuple[CellTable, ...] = ()
    share: CaseShare | None = None
    # The cases that have one rate with this, which is among them; and their weights by entry age.
    pool: tuple["ProfitCase", ...] = ()
    pool_weights: Array | None = None

    @property
    def uses_year(self) -> bool:
        return self.reserving.basis is not None and self.reserving.basis.unfitted.uses_year


ProfitCase = Case[ProfitSettings, ProfitReferences]


def references(settings: ProfitSettings, reader: ReferenceReader) -> ProfitReferences:
    reserving = _reserve_basis(settings.reserving, reader)
    discount = reader.interest(settings.discount_rate, "discount_rate")
    has_rates = settings.premium is not None and not is_number(settings.premium)
    own = reader.assumptions.basis
    if own is None or not (has_rates or settings.mix):  # a basis's fault would hide its factors
        return ProfitReferences(discount, reserving)
    bases = [reserving.basis, own] if reserving.basis else [own]
    key = "declared", reader.document.owner, *(each.unfitted.name for each in bases)
    declared, rates = reader.library.once(key, partial(_declared, reader, bases)), None
    if has_rates:
        rates = read_cell_table(reader, settings.premium, reader.paths["premium"], declared, False)
        levels = reader.factors.levels if reader.factors else {}
        reader.keys.update(rates.keys_of([rates.labels(coordinates(reader.grid, levels))]))
    mix = read_mix(reader, settings.mix, "mix", declared)
    return ProfitReferences(discount, reserving, rates, mix)


def _reserve_basis(given: Reserving, reader: ReferenceReader) -> ReserveBasis:
    stated, basis, interest = reader.origins["reserving"], None, None
    own = replace(reader, keys=set(stated))
    if given.basis:
        basis = own.basis(given.basis, "reserving", "basis")
        reader.warn(*_unreserved(reader, basis.unfitted))
    if given.interest is not None:
        interest = own.interest(given.interest, "reserving", "interest")
    reader.keys.update(own.keys)
    return ReserveBasis(basis, interest, given.negative, frozenset(own.keys), stated)


def _unreserved(reader: ReferenceReader, basis: Basis) -> Iterator[str]:
    """A move that the reserving basis lacks is harmless, unless the product pays on it."""
    product, known = reader.assumptions.product, {move.name for move in basis.transitions}
    for path, move in moves_named(product) if product else ():
        name = "->".join(state.strip() for state in move.split("->"))
        if name not in known and "clawback_on" not in path:
            yield (
                f"{reader.place('reserving', 'basis')}: the product pays on {name}, but the basis "
                f'"{basis.name}" has no such move, so the reserves leave that out. Add it there, '
                "with a rate of 0 if that is meant."
            )


def _declared(reader: ReferenceReader, bases: Sequence[PlannedBasis]) -> Declared:
    grids = (
        {choice.name: choice.value for choice in each} for each in combinations(reader.document)
    )
    return declared_by(bases, grids)


def joined(cases: Sequence[ProfitCase], warn: Warn) -> list[ProfitCase]:
    """Each with its share of the mix, and with the cases that it has one rate with."""
    by_tables, done = defaultdict(list), list(cases)
    for number, case in enumerate(cases):
        if case.references.mix:
            by_tables[case.references.mix].append(number)
    for tables, numbers in by_tables.items():
        for number, share in zip(
            numbers, shares([cases[n] for n in numbers], tables, warn), strict=True
        ):
            done[number] = replace(
                cases[number], references=replace(cases[number].references, share=share)
            )
    return _pooled(done)


def _pooled(cases: list[ProfitCase]) -> list[ProfitCase]:
    pools, problems = defaultdict(list), Problems()
    for number, case in enumerate(cases):
        if across := case.settings.one_rate_across:
            pools[besides(case, across)].append(number)
    pooled = list(cases)
    for numbers in pools.values():
        members = tuple(cases[number] for number in numbers)
        with problems.collect(members[0].places["one_rate_across"]):
            _check_pool(members)
            weights = _pool_weights(members, cases)
            keys = frozenset().union(
                *(each.keys | before_last_payment(each).keys for each in members)
            )
            needs = frozenset().union(*(each.needs for each in members))
            for number, case in zip(numbers, members, strict=True):
                references = replace(case.references, pool=members, pool_weights=weights)
                pooled[number] = replace(case, references=references, keys=keys, needs=needs)
    problems.raise_any()
    return pooled


def _check_pool(members: Sequence[ProfitCase]) -> None:
    known = spanned(members[0].references.mix)
    for name in members[0].settings.one_rate_across:
        if name not in known:
            raise InputError(
                f'the mix is not by "{name}", so it gives no weights to share one rate by. Add it '
                "to "
                f"the by of a table of the mix. {suggest(name, known) if known else ''}".strip()
            )
        if name not in members[0].factors:
            raise InputError(f'"{name}" is no rating factor of the basis. Remove it.')


def _pool_weights(members: Sequence[ProfitCase], cases: Sequence[ProfitCase]) -> Array:
    """By member and entry age. Where none has any weight, they have those of the whole mix."""
    across, own = members[0].settings.one_rate_across, [_share(each) for each in members]
    weights = np.array([share.weights for share in own])
    if (is_empty := weights.sum(axis=0) == 0).any():
        in_mix = [
            each for each in cases if each.references.share and _share(each).mix == own[0].mix
        ]
        for row, member in zip(weights, members, strict=True):
            alike = (c for c in in_mix if all(c.factors[n] == member.factors[n] for n in across))
            row[is_empty] = sum(_share(each).weights.sum() for each in alike)
    weights[:, weights.sum(axis=0) == 0] = 1.0
    return np.asarray(weights / weights.sum(axis=0))


def _share(case: ProfitCase) -> CaseShare:
    assert case.references.share is not None, "settings with one_rate_across have a mix"
    return case.references.share
