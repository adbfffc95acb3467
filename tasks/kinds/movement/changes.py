"""What changed between two valuations: in each policy, and then in each assumption."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.interest import Interest
from sojourn.model.product import Product, ProductEntry
from sojourn.model.product_stand_in import with_keys
from sojourn.model.units import Indices, Mask
from sojourn.reading.records.policy_amounts import PER
from sojourn.reading.records.policy_columns import CHANCE_PAID, DEFERRALS, EXPENSE_AMOUNTS, EXPENSES
from sojourn.reading.workspace.product_columns import with_own_keys
from sojourn.tasks.kinds.movement.matching import SAME_TIME, MatchedFiles, numbers_of
from sojourn.tasks.kinds.movement.revaluing import (
    Footing,
    Holding,
    differ,
    footings_of,
    reporting_of,
)
from sojourn.tasks.kinds.shared.several_products import by_product
from sojourn.tasks.kinds.shared.signatures import numbers, product_signature
from sojourn.tasks.kinds.valuation.portfolio import checkable_bases
from sojourn.tasks.kinds.valuation.ratings import Rating
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.unreported import Reporting

YIELD_CURVE = "yield curve"
# The terms in a frame of policies that come from the product, unless one of these columns has them.
_FROM_THE_FILE = {
    "benefit": ("benefit",),
    "end_age": ("end_age", "end_date", "term"),
    "deferred_weeks": tuple(DEFERRALS),
    "benefit_years": ("benefit_years",),
    "frequency": ("payments",),
    "escalation": ("escalation",),
    **{name: (f"expenses.{name}",) for name in EXPENSES},
}
_MONEY = ("benefit", "premium", "credited", *EXPENSE_AMOUNTS)
_PENNIES = 0.06  # a year: what rounding a monthly amount to two decimals can come to
_LINES = {"credited": "valuation_premium", "frequency": "payments", "end_age": "end of cover"} | {
    name: f"expenses.{name}" for name in EXPENSES
}


@dataclass(frozen=True, eq=False)
class PeriodChanges:
    """For the policies that are in both files. Each `pair` is an opening rating and a closing."""

    files: MatchedFiles
    opening: Valuation
    closing: Valuation
    closing_frame: pl.DataFrame

    @cached_property
    def _paired(self) -> tuple[list[tuple[int, int]], Indices]:
        old, new = (each.to_numpy().astype(np.int64) for each in self.files.pair("rating"))
        count = len(self.files.closing.ratings)
        pairs, pair_of = np.unique(old * count + new, return_inverse=True)
        return [divmod(int(each), count) for each in pairs], pair_of

    def _spread(self, by_pair: Sequence[bool]) -> Mask:
        return np.array(by_pair, np.bool_)[self._paired[1]]

    @cached_property
    def _ratings(self) -> list[tuple[Rating, Rating]]:
        old, new = self.files.opening.ratings, self.files.closing.ratings
        return [(old[before], new[after]) for before, after in self._paired[0]]

    @cached_property
    def _closing_footings(self) -> list[Footing]:
        footings = footings_of(self.closing, self.files.closing)
        return [footings[after] for _, after in self._paired[0]]

    @cached_property
    def _opening_bases(self) -> Mapping[str, Basis]:
        case = self.opening
        if name := case.settings.basis:
            return {name: case.basis}
        return {name: each.final(case.upstream) for name, each in case.assumptions.bases.items()}

    def _rerated(self, old: Rating, new: Rating) -> Rating:
        """Among the opening valuation's bases and labels, those that the policy now has."""
        is_offered = new.basis in self._opening_bases and old.basis in checkable_bases(self.closing)
        records = self.files.closing.records
        own = {
            name: label
            for name, label in new.levels.items()
            if name not in ProductEntry.model_fields
            or any(each in records for each in _FROM_THE_FILE.get(name, (name,)))
        }
        name = new.basis if is_offered else old.basis
        basis, levels = self._opening_bases[name], {**new.levels, **old.levels, **own}
        needed = old.levels if name == old.basis else basis.factors.keys() - basis.levels.keys()
        rating = old._replace(basis=name, levels={f: v for f, v in levels.items() if f in needed})
        with suppress(InputError):  # a label may be new to the closing basis
            if not rating.chosen_from(self._opening_bases).open_factors:
                return rating
        return old

    def _reissued(self, old: str, new: str) -> tuple[Product, bool]:
        """The opening valuation's product for the policy as it now is, and if that is another."""
        before, after = (
            next(each for each in case.references.own_keys.variants if each.name == name)
            for case, name in ((self.opening, old), (self.closing, new))
        )
        offered = by_product(self.opening)
        is_offered = after.product in offered and before.product in self.closing.references.products
        name = after.product if is_offered else before.product
        if (name, after.keys) == (before.product, before.keys):
            return self.files.opening.products[old], False
        return with_own_keys(offered.get(name, self.opening).product, after.keys), True

    def _is_own(self, term: str) -> Mask:
        """Whether either file gives it for each policy."""
        files, is_own = self.files, np.zeros(len(self.files.before), np.bool_)
        for portfolio, positions in ((files.opening, files.before), (files.closing, files.after)):
            for name in (each for each in _FROM_THE_FILE[term] if each in portfolio.records):
                is_own |= portfolio.records[name].is_not_null().to_numpy()[positions]
        return is_own

    def of_policies(self, lives: Holding) -> tuple[Holding, dict[str, Mask]]:
        """The closing file on the opening assumptions; and who changed, by line of reconciliation.

        `lives` has the opening terms, as they were expected to stand at the closing date.
        """
        old, new = lives.frame, self.closing_frame
        ratings = [self._rerated(*pair) for pair in self._ratings]
        named = {(before.product, after.product) for before, after in self._ratings}
        reissued = {pair: self._reissued(*pair) for pair in named}
        products = [reissued[before.product, after.product] for before, after in self._ratings]
        footings = [
            Footing(rating.chosen_from(self._opening_bases), product)
            for rating, (product, _) in zip(ratings, products, strict=True)
        ]
        is_rerated = [a != b for a, (b, _) in zip(ratings, self._ratings, strict=True)]
        changed = {
            "basis or rating factor": self._spread(is_rerated),
            "product": self._spread([is_other for _, is_other in products]),
        }
        sums = [name for name in old.columns if name.startswith(PER) and name in new.columns]
        columns = [pl.Series("rating", self._paired[1], pl.UInt32)]
        for term in ("premium", "credited", *_FROM_THE_FILE, *sums):
            before, after = numbers_of(old, term), numbers_of(new, term)
            slack = SAME_TIME if term == "end_age" else _PENNIES if term in _MONEY else 1e-9
            is_changed = ~np.isclose(before, after, 1e-9, slack, equal_nan=True)
            if term in _FROM_THE_FILE and is_changed.any():
                is_own = self._is_own(term) | changed["product"]  # another brings its own terms
                is_changed &= is_own
                columns.append(pl.Series(term, np.where(is_own, after, before)))
            changed[_LINES.get(term, term.removeprefix(PER))] = is_changed
        is_apart = differ(new, new.select(credited="premium"), ["credited"])
        changed["valuation_premium"] &= is_apart | ~changed["premium"]
        # A state that the opening basis lacks waits for the closing one.
        waits = differ(old, new, ["own_state"])
        held = (
            pl.when(pl.Series(waits)).then(old.select(name).to_series()).otherwise(name).alias(name)
            for name in ("state", "own_state", "status", "duration")
            if waits.any()
        )
        kept = [name for name in old.columns if name not in new.columns or name == CHANCE_PAID]
        frame = new.with_columns(*columns, *held, *old.select(kept))
        return replace(lives, frame=frame, footings=footings).with_last_ages(), changed

    def of_assumptions(self, holding: Holding) -> Iterator[tuple[str, Holding, Mask]]:
        """Each step: its name, the policies once it has been taken, and those that it touches."""
        targets, closing = self._closing_footings, self.closing_frame

        def step(footings: Sequence[Footing], terms: Sequence[str] = ()) -> tuple[Holding, Mask]:
            touched = self._spread(
                [a is not b for a, b in zip(footings, holding.footings, strict=True)]
            )
            touched = touched | differ(holding.frame, closing, terms)
            frame = holding.frame.with_columns(*closing.select(terms)) if terms else holding.frame
            return replace(holding, frame=frame, footings=footings).with_last_ages(), touched

        def pairs() -> Iterator[tuple[Footing, Footing]]:
            return zip(holding.footings, targets, strict=True)

        terms = [name for name in _FROM_THE_FILE if name not in EXPENSES]
        chances = [CHANCE_PAID] if CHANCE_PAID in closing else []
        rebuilt = [old if _can_mix(old.basis, new.basis) else new for old, new in pairs()]
        holding, touched = step(rebuilt, ("state", "own_state", "duration"))
        if touched.any():
            is_new = pl.Series(touched)
            whole = (
                pl.when(is_new).then(closing.select(name).to_series()).otherwise(name).alias(name)
                for name in (*terms, *EXPENSES, *chances, "status")
            )
            holding = replace(holding, frame=holding.frame.with_columns(whole)).with_last_ages()
        yield "model", holding, touched
        moves = [_changed_moves(old.basis, new.basis) for old, new in pairs()]
        for name in sorted(set().union(*moves)):
            holding, touched = step(
                [
                    old._replace(basis=_with_move(old.basis, new.basis, name))
                    if name in own
                    else old
                    for (old, new), own in zip(pairs(), moves, strict=True)
                ]
            )
            yield name, holding, touched
        costed = [
            old
            if _costs(old.product) == _costs(new.product)
            else old._replace(product=with_keys(old.product, expenses=new.product.expenses))
            for old, new in pairs()
        ]
        holding, touched = step(costed, EXPENSES)
        yield "expenses", holding, touched
        reworded = [
            old if _terms(old.product) == _terms(new.product) else _with_product(old, new)
            for old, new in pairs()
        ]
        holding, touched = step(reworded, terms)
        yield "product", holding, touched
        was_notified, (holding, touched) = holding.is_notified, step(holding.footings, chances)
        yield "chance paid", holding, touched & (was_notified | holding.is_notified)
        reporting = reporting_of(self.closing)
        touched = holding.frame.select(pl.col("status") == "active").to_series().to_numpy()
        touched = touched & (_delays(holding.reporting) != _delays(reporting))
        holding = replace(holding, reporting=reporting)
        yield "reporting delays", holding, touched
        curve = self.closing.interest
        touched = np.full(len(touched), not _are_alike(holding.interest, curve))
        yield YIELD_CURVE, replace(holding, interest=curve), touched


def _can_mix(old: Basis, new: Basis) -> bool:
    """Whether one transition can be changed at a time."""
    return set(old.states) == set(new.states) and numbers(old.claims) == numbers(new.claims)


def _changed_moves(old: Basis, new: Basis) -> set[str]:
    before, after = ({move.name: move for move in each.transitions} for each in (old, new))
    return (before.keys() ^ after.keys()) | {
        name
        for name in before.keys() & after.keys()
        if before[name].keeps_duration != after[name].keeps_duration
        or numbers(before[name].intensity) != numbers(after[name].intensity)
    }


def _with_move(basis: Basis, other: Basis, name: str) -> Basis:
    """With one transition as `other` has it; or without it, if `other` has none."""
    moves = [each for each in basis.transitions if each.name != name]
    moves += [each for each in other.transitions if each.name == name]
    order = basis.states.index
    moves.sort(key=lambda move: (order(move.source), order(move.target)))
    return replace(basis, transitions=tuple(moves))


def _with_product(old: Footing, new: Footing) -> Footing:
    """A product's tables may be by factors that only its own basis has labels for."""
    return Footing(replace(old.basis, levels=new.basis.levels), new.product)


def _costs(product: Product) -> tuple[float, float]:
    """Those that a frame of policies does not hold."""
    return product.expenses.of_premium, product.expenses.of_benefit


def _terms(product: Product) -> dict[str, Any]:
    return product_signature(product) | {"expenses": None}


def _delays(reporting: Reporting | None) -> object:
    if reporting is None:
        return None
    curves = reporting.delays.curves.items()
    tables = {weeks: (each.delays.tolist(), each.unreported.tolist()) for weeks, each in curves}
    return tables, reporting.has_entry


def _are_alike(old: Interest, new: Interest) -> bool:
    ends = np.union1d(old.terms, new.terms)
    old, new = (replace(each, extrapolates=True) for each in (old, new))
    within = ends[np.isfinite(ends)] + 1e-6
    return bool(np.allclose(old.force(within), new.force(within), 0, 1e-13))
