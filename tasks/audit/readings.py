"""A case as one version's files give it, in parts that can be compared with another version's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sojourn.model.basis import Basis
from sojourn.model.calendar_time import calendar_year
from sojourn.model.claims import TableTiming
from sojourn.model.intensity import Parameter
from sojourn.model.interest import Interest
from sojourn.model.lineage import recording
from sojourn.model.study import Case
from sojourn.model.upstream import PlannedBasis, Upstream
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.product_variations import is_product_key
from sojourn.tasks.kinds.shared.several_products import by_product
from sojourn.tasks.kinds.shared.signatures import numbers, product_signature

SETTINGS, START_DATE, RESERVING = "settings", "start_date", "reserving"
# Each is a cause of its own, so the setting that gives it is no part of `SETTINGS`.
_ASSUMPTIONS = ("basis", "interest", "product", START_DATE)
ONLY_BASIS = ""  # stands for the name of a study's single basis, since any name is the same

# For each possible cause, something that is equal in two readings if it is unchanged.
Signatures = dict[str, Any]


@dataclass(frozen=True)
class CaseAsRead:
    """A case as one version's files give it, with the results that it needs."""

    case: Case[Any, Any]
    inputs: Inputs
    upstream: Upstream

    @cached_property
    def complete(self) -> Case[Any, Any]:
        return self.case.completed(self.upstream)

    @property
    def _planned(self) -> Mapping[str, PlannedBasis]:
        named = self.case.assumptions
        return named.bases if named.basis is None else {ONLY_BASIS: named.basis}

    @cached_property
    def bases(self) -> dict[str, Basis]:
        """After any fitting."""
        return {name: planned.final(self.upstream) for name, planned in self._planned.items()}

    def sets(self, factor: str) -> bool:
        """Whether the study gives it a label, and not a basis."""
        unchosen = (planned.unchosen or planned for planned in self._planned.values())
        return factor in self.case.factors and not any(
            factor in each.unfitted.levels for each in unchosen
        )

    def bases_for(self, levels: Mapping[str, str]) -> dict[str, Basis]:
        """Had the study given its factors these labels. Raises `InputError` if it could not."""
        if levels.items() <= self.case.factors.items():
            return self.bases
        bases = {}
        for name, planned in self._planned.items():
            basis = (planned.unchosen or planned).final(self.upstream)
            own = planned.unfitted.levels
            bases[name] = basis.with_factors({f: levels.get(f, own[f]) for f in own})
        return bases

    @cached_property
    def entry_year(self) -> Parameter | None:
        start = getattr(self.case.settings, START_DATE, None)
        return None if start is None else Parameter(calendar_year(start), START_DATE)

    def _behind_bases(self) -> set[str]:
        """The case's keys that act only through its intensities, such as a calibration's."""
        with recording() as record:
            fitted = [planned.final(self.upstream) for planned in self._planned.values()]
        read, sources = {read.key for read in record.reads()}, self.inputs.sources
        if not (read or self.case.assumptions.bases):
            return set()
        unfitted = [planned.unfitted for planned in self._planned.values()]
        owners = {sources[key].owner for key in read & sources.keys()}
        of_fits = {key for key in self.case.keys if sources[key].owner in owners}
        return of_fits.union(*(basis.keys for basis in (*fitted, *unfitted)))

    def _varies_an_assumption(self, key: str) -> bool:
        """Whether it is the grid's value for one of `_ASSUMPTIONS`, or for a key of the product."""
        name, basis = self.inputs.sources[key].name, self.case.assumptions.basis
        parameters = basis.unfitted.parameters if basis else {}
        is_of_product = is_product_key(name, self.case.places, parameters)
        return name in self.case.grid and (name in _ASSUMPTIONS or is_of_product)

    def _meanings(self, keys: Iterable[str]) -> list[tuple[str, str]]:
        """Without their owners, so that the same stress under another name is no change."""
        known, descriptive = self.inputs.sources, self.inputs.descriptive
        sources = (known[key] for key in keys if key in known and key not in descriptive)
        return sorted((source.key.removeprefix(source.owner), source.meaning) for source in sources)

    def signatures(self) -> Signatures:
        """Those of interest, the product, a profit test's reserves, and the other settings."""
        named, signatures = self.case.assumptions, Signatures()
        settings = set(self.case.keys)
        owners = {self.inputs.sources[key].owner for key in settings}
        settings -= {f"{owner}:{name}" for owner in owners for name in _ASSUMPTIONS}
        settings -= self._behind_bases() | {k for k in settings if self._varies_an_assumption(k)}
        if (curve := named.interest) is not None:
            signatures["interest"] = _curve(curve)
            settings -= curve.keys
        if products := {name: each.product for name, each in by_product(self.case).items()}:
            signatures["product"] = {
                name: product_signature(each) for name, each in products.items()
            }
            amounts = (amount for each in products.values() for amount in each.amounts.values())
            settings = {key for key in settings if not key.startswith("products/")}
            settings = settings.difference(*(amount.values.keys for amount in amounts))
        if reserving := getattr(self.case.references, RESERVING, None):
            basis = reserving.basis and basis_signatures(reserving.basis.final(self.upstream))
            interest = reserving.interest and _curve(reserving.interest)
            signatures[RESERVING] = basis, interest, reserving.allows_negative
            settings -= reserving.keys
        return signatures | {SETTINGS: self._meanings(settings)}


def _curve(interest: Interest) -> tuple[object, ...]:
    return list(interest.terms), list(interest.rates), interest.are_spot, interest.extrapolates


def table_cause(name: str) -> str:
    return f"tables.{name}"


def timing_of(basis: Basis, table: str) -> TableTiming | None:
    """How its `[claims]`, if it has any, times a named table."""
    claims = basis.claims
    return dict(claims.named_timings).get(table, claims.timing) if claims else None


def basis_signatures(basis: Basis) -> Signatures:
    """Those of each transition, apart from the named tables that it uses, and of those tables."""
    signatures: Signatures = {
        move.name: (numbers(move.intensity, basis.tables), move.keeps_duration)
        for move in basis.transitions
    }
    for name, table in basis.tables.items():
        others = basis.tables.keys() - {name}
        signatures[table_cause(name)] = numbers(table, others), timing_of(basis, name)
    return signatures
