"""The outlook for any one policy, on the renewal engine.

The holders are the stays that the forward sweep follows, at each anniversary. The same stays are
followed again on the reserving basis, for their reserves.
"""

from dataclasses import replace

import numpy as np

from sojourn.engines.contract import Contract, Lives
from sojourn.engines.outlook.results import Enquiry, Holders, Outlook
from sojourn.engines.renewal.blocks import Block, lay_out
from sojourn.engines.renewal.charges import charges_along, values_on_leaving
from sojourn.engines.renewal.stays import MeshedContract, Stays, follow
from sojourn.engines.renewal.survival import Charges, values_along
from sojourn.engines.renewal.sweeps import entry_values, expected_stays, set_up
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut, every, position


def outlook_alone(enquiry: Enquiry, policy: int, level: int) -> Outlook:
    """Raises `TooFine` if this level would take minutes."""
    span = enquiry.entrants.span_of(policy)
    life, years = Lives.at_entry(enquiry.entry_state, span), every(1, span.entry_age, span.end_age)
    contract = replace(enquiry.entrants.contract, span=span, period_ends=tuple(years))
    layout = lay_out(enquiry.reserving, contract, life)
    reserving = set_up(layout, contract, level, by_period=True)
    entering = entry_values(layout, reserving)
    block_of = {each.names: each for each in layout.blocks}
    terms = (span.entry_age + interest.terms for interest in enquiry.discounts)
    contract = replace(contract, bands=tuple(cut(years[0], years[-1], *terms)[1:-1]))
    layout = lay_out(enquiry.experience, contract, life)
    blocks = tuple(_with_breaks_of(each, block_of[each.names]) for each in layout.blocks)
    layout = replace(layout, blocks=blocks)
    experience = set_up(layout, contract, level, by_period=True)
    discounted = [
        MeshedContract(replace(contract, interest=interest), experience.mesh)
        for interest in enquiry.discounts
    ]
    paid, holders = np.zeros((len(discounted), 1, len(years) - 1, len(contract.flows))), []
    for stays, by_life in expected_stays(layout, experience, life):
        numbers = by_life[stays.pieces.stay, 0]
        for meshed, by_year in zip(discounted, paid[:, 0], strict=True):
            _add_paid(replace(stays, meshed=meshed), numbers, by_year)
        year, is_held = _years(stays)
        chances = (stays.opening * numbers)[:, is_held]
        again = _followed_again(stays, reserving, block_of[stays.block.names])
        reserves = _reserves(again, entering, enquiry.parts)
        anniversary = np.tile(year[is_held], len(chances))
        holders.append(Holders(0 * anniversary, anniversary, chances.ravel(), reserves))
    if not holders:
        return Outlook(paid, ())
    return Outlook(paid, (Holders(*map(np.concatenate, zip(*holders, strict=True))),))


def _with_breaks_of(block: Block, reserving: Block) -> Block:
    """The stays are a quadrature for the reserves too, so they need edges where those jump."""
    durations = cut(0.0, np.inf, block.duration_breaks, reserving.duration_breaks)
    return replace(
        block,
        age_breaks=np.union1d(block.age_breaks, reserving.age_breaks),
        onset_breaks=np.union1d(block.onset_breaks, reserving.onset_breaks),
        duration_breaks=durations[1:],
        corners=np.union1d(block.corners, reserving.corners),
        pace=np.maximum(block.pace, reserving.pace),
    )


def _years(stays: Stays) -> tuple[Indices, Mask]:
    """For each piece: its policy year, from 0, and whether it starts on that anniversary."""
    contract: Contract = stays.meshed.contract
    year = position(contract.periods[:-1], stays.pieces.start)
    is_held = np.abs(stays.pieces.start - contract.periods[year]) <= 2 * INSTANT
    is_held[1:] &= (np.diff(year) != 0) | (np.diff(stays.pieces.stay) != 0)
    return year, is_held


def _add_paid(stays: Stays, numbers: Array, by_year: Array) -> None:
    """What accrues counts in the year in which it is earned, since no reserve is held for it."""
    year, _ = _years(stays)
    for column, flow in enumerate(stays.meshed.contract.flows):
        if (values := stays.paid(flow)) is not None:
            by_year[:, column] += np.bincount(year, values * numbers, len(by_year))


def _followed_again(stays: Stays, meshed: MeshedContract, block: Block) -> Stays:
    first = stays.pieces.stay.searchsorted(np.arange(stays.count))
    age, state = stays.pieces.start[first], stays.opening[:, first].argmax(axis=0)
    return follow(meshed, block, state, age, age - stays.points.onset_age[first])


def _reserves(stays: Stays, entering: Array, parts: Array) -> Array:
    """By state and then by piece that starts on an anniversary; and by part."""
    by_flow = charges_along(stays, values_on_leaving(stays, entering))
    charges = Charges(*(np.tensordot(parts.T, each, 1) for each in by_flow))
    moves, gauss = stays.block.moves, stays.meshed.mesh.resolution.gauss
    _, values = values_along(stays.pieces.stay, stays.stretch, stays.rates, moves, charges, gauss)
    return np.ascontiguousarray(values[..., _years(stays)[1]].reshape(len(values), -1).T)
