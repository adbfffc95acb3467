"""What differs between two readings of one case, and cases that lie between the two."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sojourn.model.basis import Basis
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.claims import Claims
from sojourn.model.errors import InputError
from sojourn.model.factors import label_meaning
from sojourn.model.intensity import Parameter
from sojourn.model.lineage import Once
from sojourn.model.product import Product, ProductEntry
from sojourn.model.rewrites import table_names
from sojourn.model.study import Assumptions, Case
from sojourn.model.upstream import PlannedBasis
from sojourn.tasks.audit.readings import (
    ONLY_BASIS,
    RESERVING,
    SETTINGS,
    START_DATE,
    CaseAsRead,
    basis_signatures,
    table_cause,
    timing_of,
)
from sojourn.tasks.kinds.shared.several_products import several_products
from sojourn.tasks.kinds.shared.signatures import numbers

Bases = Mapping[str, Basis]  # by name


@dataclass(frozen=True)
class Revision:
    """One case, in an earlier version and a later."""

    old: CaseAsRead
    new: CaseAsRead

    @cached_property
    def causes(self) -> list[str]:
        """Transitions, named tables and factors, each alphabetically; and then the others."""
        before, after = self.old.signatures(), self.new.signatures()
        changed = {cause for cause in before | after if before.get(cause) != after.get(cause)}
        changed.update(self._relabelled.values())
        # A date that only one version has is there for whatever else changed.
        if len({self.old.entry_year, self.new.entry_year} - {None}) > 1:
            changed.add(START_DATE)
        # Which of several bases a policy takes is a setting.
        rates = {
            cause
            for old, new in self._for_the_same_lives()
            for name in old.keys() & new.keys()
            for cause in _changed_rates(old[name], new[name])
        }
        others = ["interest", "product", RESERVING, SETTINGS]
        return [
            *sorted(rates, key=lambda cause: ("->" not in cause, cause)),
            *sorted(changed.difference(others)),
            *(cause for cause in others if cause in changed),
        ]

    @cached_property
    def _relabelled(self) -> dict[str, str]:
        """The cause of each factor's new label. A key of the same name gives one, if there is."""
        case, before = self.new.case, self.old.case.factors
        causes = {}
        for name, label in case.factors.items():
            if label_meaning(before.get(name, label)) == label_meaning(label):
                continue
            if not (self.old.sets(name) and self.new.sets(name)):
                continue  # a derived basis has set it, so its rates are what changed
            if name in case.places:
                causes[name] = name if name in ("interest", "product", START_DATE) else SETTINGS
            elif case.assumptions.product and name in ProductEntry.model_fields:
                causes[name] = "product"
            else:
                causes[name] = f"factors.{name}"
        return causes

    def _levels(self, changed: Collection[str]) -> dict[str, str]:
        before, after = self.old.case.factors, self.new.case.factors
        taken = {name: after[name] for name, cause in self._relabelled.items() if cause in changed}
        return {name: before[name] for name in self._relabelled} | taken

    def _for_the_same_lives(self) -> list[tuple[Bases, Bases]]:
        """Both versions' bases, for the old labels and for the new, where both have those."""
        pairs: list[tuple[Bases, Bases]] = []
        for changed in {frozenset[str](), frozenset(self._relabelled.values())}:
            with suppress(InputError):
                levels = self._levels(changed)
                pairs.append((self.old.bases_for(levels), self.new.bases_for(levels)))
        return pairs or [(self.old.bases, self.new.bases)]

    def mixture(self, changed: frozenset[str]) -> Case[Any]:
        """The old case, with each cause in `changed` taken from the new."""

        def side(cause: str) -> CaseAsRead:
            return self.new if cause in changed else self.old

        # A table that the study itself points to has been read with the study's own date.
        study = side(SETTINGS if SETTINGS in self.causes else START_DATE)
        entry_year = side(START_DATE).entry_year or self.new.entry_year
        bases = {}
        for name in study.bases:
            basis = self._basis(name, study, changed)
            bases[name] = PlannedBasis(basis.dated(*entry_year) if entry_year else basis)
        # Which of several products a policy takes is a setting, and what each one is, is not.
        case, products = study.complete, several_products(side("product").case)
        product = side("product").case.assumptions.product or case.assumptions.product
        if own := several_products(case):
            products = {name: products.get(name, each) for name, each in own.items()}
            product = None
            case = replace(case, references=replace(case.references, products=products))
        if reserving := getattr(side(RESERVING).case.references, RESERVING, None):
            # It may rest on fits, which are those of its own version.
            fitted = reserving.fitted(side(RESERVING).upstream)
            case = replace(case, references=replace(case.references, reserving=fitted))
        assumptions = Assumptions(
            bases.pop(ONLY_BASIS, None),
            _dated(product, entry_year) if product and entry_year else product,
            side("interest").case.assumptions.interest,
            bases,
        )
        factors = {**study.case.factors, **self._levels(changed)}
        return replace(case, assumptions=assumptions, factors=factors, once=Once())

    def _basis(self, name: str, study: CaseAsRead, changed: frozenset[str]) -> Basis:
        """A version that lacks these lives is passed over, if no rate is to come from it."""
        levels, sides = self._levels(changed), []
        rates = {cause for cause in self.causes if "->" in cause or cause.startswith("tables.")}
        for reading, is_needed in ((self.old, rates - changed), (self.new, rates & changed)):
            try:
                sides.append(reading.bases_for(levels).get(name))
            except InputError:
                if is_needed or (reading is self.new and not sides):
                    raise
        bases = [basis for basis in sides if basis] or [study.bases[name]]
        own = bases[-1] if study is self.new else bases[0]
        return _mixed(own, bases[0], bases[-1], changed)


def _changed_rates(old: Basis, new: Basis) -> set[str]:
    """The transitions that differ, and each table that differs and is in use in both."""
    before, after = basis_signatures(old), basis_signatures(new)
    tables = {table_cause(name) for name in old.tables if name in new.tables}
    used = (table_names(move.intensity) for basis in (old, new) for move in basis.transitions)
    tables.intersection_update(map(table_cause, set().union(*used)))
    causes = tables.union(move.name for move in (*old.transitions, *new.transitions))
    return {cause for cause in causes if before.get(cause) != after.get(cause)}


def _dated(product: Product, entry_year: Parameter) -> Product:
    terms = {key: getattr(product, key) for key in Product.model_fields}
    terms["amounts"] = {
        key: replace(each, values=each.values.with_parameter(ENTRY_YEAR, entry_year))
        for key, each in product.amounts.items()
    }
    return Product.model_construct(**terms)


def _mixed(basis: Basis, old: Basis, new: Basis, changed: frozenset[str]) -> Basis:
    """`basis`, with each transition and table in `changed` from `new`, and the rest from `old`."""
    states = tuple(dict.fromkeys([*old.states, *new.states]))
    chosen = [each for each in old.transitions if each.name not in changed]
    chosen += [each for each in new.transitions if each.name in changed]
    chosen.sort(key=lambda each: (states.index(each.source), states.index(each.target)))
    different = _changed_rates(old, new)
    tables = {
        name: new if table_cause(name) in changed else old
        for name in old.tables
        if table_cause(name) in different
    }
    rates = [each.intensity for each in new.transitions if each.name in changed]
    rates += [table for name, table in new.tables.items() if table_cause(name) in changed]
    taken = {key for rate in rates for key in rate.keys}
    parameters = {**new.parameters, **old.parameters}
    parameters |= {name: each for name, each in new.parameters.items() if each.key in taken}
    claims = _claims(old, new, different, changed)
    for name, side in tables.items():
        if claims and (timing := timing_of(side, name)):
            claims = claims.with_timing(name, lambda _, own=timing: own)  # type: ignore[misc]
    basis = replace(
        basis,
        states=states,
        transitions=tuple(chosen),
        parameters=parameters,
        claims=claims,
        tables={**new.tables, **old.tables},
    )
    # One that is a formula in other tables goes in before those.
    given = {name: side.tables[name] for name, side in tables.items()}
    for name, table in sorted(given.items(), key=lambda item: -len(table_names(item[1]))):
        basis = basis.with_table_changed(name, lambda _, own=table: own)  # type: ignore[misc]
    return basis


def _claims(old: Basis, new: Basis, different: set[str], changed: frozenset[str]) -> Claims | None:
    """Incidence and terminations mean nothing together unless they share a deferred period."""
    if numbers(old.claims) == numbers(new.claims):
        return old.claims
    states = {basis.claims.state for basis in (old, new) if basis.claims}
    linked = different & {
        cause
        for move in (*old.transitions, *new.transitions)
        if states & {move.source, move.target}
        for cause in (move.name, *map(table_cause, table_names(move.intensity)))
    }
    if linked & changed and linked - changed:
        raise InputError("these rates are for different deferred periods.")
    return new.claims if linked & changed else old.claims
