"""Warns where claim incidence seems to be priced as sickness, or for another deferred period.

Claim incidence has already lost the sicknesses that end within the deferred period. Taken as
sickness inception it loses them again, and the premium comes out too low.

Sickness is frequent and mostly brief. In CMIR 12 its inception is 0.1 a year or more, and recovery
starts at about 50 a year. Claims after a deferred period are several times rarer, and end far more
slowly. So the sizes of the rates tell the two apart, whatever their tables are headed.
"""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError
from sojourn.model.graduated import is_unfitted
from sojourn.model.intensity import Points
from sojourn.model.product import Product
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.reading.rates.incidence_tables import chosen_weeks, incidence_weeks
from sojourn.reading.rates.rate_tables import RateTables
from sojourn.reading.rates.transition_tables import table_of

_SAME = 0.1  # 30 days may stand for 4 weeks
_AGES = (25.0, 35.0, 45.0, 55.0, 62.0)
# Yearly intensities. An inception below the first is too rare for sickness, however it ends. One
# below the second is doubted only if early recovery is slow as well.
_RARE, _UNCOMMON, _QUICK_RECOVERY = 0.02, 0.05, 10.0
_EARLY = 1 / WEEKS_A_YEAR  # the duration at which recovery is judged
_CONFIRM = 'If they are the inception of every sickness, set inception = "sickness" there.'


class _Sizes(NamedTuple):
    """Typical yearly intensities at working ages. None if they are not known before fitting."""

    inception: float | None
    early_exits: float | None

    @property
    def are_of_claims(self) -> bool:
        is_slow = self.early_exits is not None and self.early_exits < _QUICK_RECOVERY
        return 0 < (self.inception or 0) < (_UNCOMMON if is_slow else _RARE)

    @property
    def are_of_sickness(self) -> bool:
        return (self.inception or 0) >= _UNCOMMON and (self.early_exits or 0) >= _QUICK_RECOVERY


def deferral_warnings(
    basis: Basis, product: Product, read: RateTables, policies_defer: bool = False
) -> Iterator[str]:
    """`policies_defer` if a file gives each policy its own deferred period."""
    sick, claims = product.benefit_states, basis.claims
    onsets = [move for move in basis.transitions if move.target in sick and move.source not in sick]
    if claims and basis.inception != "claims":
        for move in (move for move in onsets if move.target == claims.state):
            yield from _of_another_period(basis, move, read)
    onsets = [move for move in onsets if not (claims and move.target == claims.state)]
    if not (onsets and (product.deferred_weeks or policies_defer)) or basis.inception == "sickness":
        return
    sizes = _sizes(basis, onsets)
    stated = [(move, *each) for move in onsets for each in _stated_weeks(move, sizes, read)]
    for move, place, weeks in stated:
        yield (
            f"{place}: these rates seem to be the incidence of claims that outlast "
            f"{weeks:.0f} weeks. Taken as sickness inception, that counts the deferred period "
            f'twice. Add [claims] with state = "{move.target}" and deferred_weeks = {weeks:.0f} to '
            f'the basis "{basis.name}". {_CONFIRM}'
        )
    if not stated and not claims and sizes.are_of_claims:
        move = onsets[0]
        yield (
            f"{move.place}: the rates of {move.name} are only about {sizes.inception:.1g} a year, "
            "like claim incidence. Taken as sickness inception, that counts the deferred period "
            f'twice. Add [claims] with state = "{move.target}" and their deferred_weeks to the '
            f'basis "{basis.name}". {_CONFIRM}'
        )


def _of_another_period(basis: Basis, move: Transition, read: RateTables) -> Iterator[str]:
    claims = basis.claims
    for place, weeks in _stated_weeks(move, _Sizes(None, None), read):
        if claims and abs(claims.deferred_weeks - weeks) > _SAME * weeks:
            yield (
                f"{place}: this is the incidence of claims that outlast {weeks:.0f} weeks, but "
                f"{claims.place} says {claims.deferred_weeks:g}. Use the table for that deferred "
                f'period; or, to let this stand for it, set inception = "claims" in "{basis.name}".'
            )


def _stated_weeks(move: Transition, sizes: _Sizes, read: RateTables) -> Iterator[tuple[str, float]]:
    """The place and the deferred period of each of its tables of rates that states one.

    Sickness too may be tabulated by that period, as in CMIR 12.
    """
    if table := table_of(move):
        tables = [] if move.open_factors else [table.named.printed]
    else:
        keys = () if move.open_factors else move.intensity.keys & read.named_rates.keys()
        tables = [read.named_rates[key] for key in sorted(keys)]
    for printed in tables:
        weeks = incidence_weeks(printed)
        if weeks := weeks or (None if sizes.are_of_sickness else chosen_weeks(printed)):
            yield printed.place, weeks


def _sizes(basis: Basis, onsets: Sequence[Transition]) -> _Sizes:
    """The greatest of each, since one state of common and brief sickness shows what is meant."""
    inceptions = [
        _typical([move for move in onsets if move.source == state], 1.0)
        for state in {move.source for move in onsets}
    ]
    exits = [
        _typical(basis.leaving([state]).transitions, _EARLY)
        for state in {move.target for move in onsets}
    ]
    return _Sizes(_greatest(inceptions), _greatest(exits))


def _greatest(sizes: Sequence[float | None]) -> float | None:
    known = [size for size in sizes if size is not None]
    return max(known) if len(known) == len(sizes) else None


def _typical(moves: Sequence[Transition], duration: float) -> float | None:
    """The median of their total, over those of `_AGES` at which they have rates."""
    if any(is_unfitted(move.intensity) for move in moves):
        return None
    totals = _totals(moves, _AGES, duration)
    totals = totals or [total for age in _AGES for total in _totals(moves, [age], duration)]
    return median(totals) if totals else None


def _totals(moves: Sequence[Transition], ages: Sequence[float], duration: float) -> list[float]:
    """Empty unless they have rates at all of these ages."""
    at = Points.in_stays(np.array(ages), np.full(len(ages), duration), ages[0])
    try:
        return list(sum((move.rate(at) for move in moves), np.zeros(len(ages))))
    except InputError:
        return []
