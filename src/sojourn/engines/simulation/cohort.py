"""A portfolio of identical policies, and its simulated experience in each policy year."""

from math import ceil, inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.simulation.hazards import Hazards, tabulate
from sojourn.engines.simulation.streams import Purpose, stream
from sojourn.model.basis import Basis
from sojourn.model.intensity import Span
from sojourn.model.product import Product, deferred_years
from sojourn.model.units import INSTANT, Array, Mask

# The rows of an experience: years of premium paid and of benefit paid, claims begun, lump sums.
PAYING, CLAIMING, CLAIMS, LUMP_SUMS = range(4)
BOTH = 4  # while counting: time that is claimed for, and not paid for
GENERATORS = 32  # of random numbers, for each scenario


class Terms(NamedTuple):
    entry_state: int
    entry_duration: float
    term: float
    deferred: float
    limit: float
    frequency: float  # 0 if payments are continuous
    pays: Mask  # for each state
    is_sick: Mask
    lump_sums: Array  # [from, to]


class Cohort(NamedTuple):
    """Only arrays and numbers, so that it can be sent to another machine."""

    hazards: Hazards
    terms: Terms
    policies: int
    seed: int


def cohort_of(basis: Basis, product: Product, span: Span, policies: int, seed: int) -> Cohort:
    index, deferred = basis.states.index, deferred_years(product)
    lump_sums = np.zeros((len(basis.states),) * 2)
    for each in product.lump_sums:
        lump_sums[index(each.source), index(each.target)] += each.amount
    terms = Terms(
        index(product.entry_state),
        float(span.entry_duration),
        float(span.end_age - span.entry_age),
        deferred,
        float(product.benefit_years),
        0.0 if product.payments == inf else float(product.payments),
        np.isin(basis.states, product.premium_states),
        np.isin(basis.states, product.benefit_states),
        lump_sums,
    )
    thresholds = [deferred, deferred + product.benefit_years]
    return Cohort(tabulate(basis, span, product.entry_state, thresholds), terms, policies, seed)


def policy_years(term: float) -> int:
    return ceil(term - INSTANT)


def experience(portfolio: Cohort, first: int, last: int) -> Array:
    """For these scenarios: each row of experience in each year, for each policy issued."""
    from sojourn.engines.simulation.histories import live

    hazards, terms, policies, seed = portfolio
    years = policy_years(terms.term)
    # An instalment belongs to the year in which its period starts.
    starts = np.arange(years + 2.0)
    if terms.frequency:
        starts = np.ceil(starts * terms.frequency - INSTANT) / terms.frequency
    starts = np.minimum(starts, terms.term)
    seeds = (
        stream(seed, Purpose.LIVES, n).generate_state(4 * GENERATORS, np.uint64)
        for n in range(first, last)
    )
    totals = np.array([live(hazards, terms, starts, policies, s.astype(np.uint64)) for s in seeds])
    whole, found, lengths = (
        totals[:, 0, :, :years],
        totals[:, 1, :, :years],
        np.diff(starts)[:years],
    )
    found += whole.cumsum(axis=-1) * lengths
    found[:, [PAYING, CLAIMING]] += found[:, [BOTH]]
    found[:, PAYING] = policies * lengths - found[:, PAYING]  # it counted the time not paid for
    return np.asarray(np.maximum(found[:, :BOTH], 0.0) / policies)
