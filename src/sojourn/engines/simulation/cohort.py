"""A cohort of identical policies, and its simulated experience in each policy year."""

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
# One more row, used only while counting: time in which benefit is paid and the premium is not.
BOTH = 4
ROWS = BOTH + 1
# Time is counted in two layers, so that a long stay costs no more than a short one. WHOLE_YEARS
# holds the change, from one year to the next, in the lives that count for the whole of it.
# PART_YEARS holds the corrections for the years in which they start and stop, and all events.
LAYERS = 2
WHOLE_YEARS, PART_YEARS = range(LAYERS)
GENERATORS = 32  # of random numbers, for each scenario
_WORDS_A_GENERATOR = 4


class Terms(NamedTuple):
    """A product, in the form that a kernel can take. Times are in years."""

    entry_state: int
    entry_duration: float
    term: float
    deferred: float
    limit: float  # the longest that benefit is paid in one spell
    frequency: float  # instalments a year; 0 if payments are continuous
    pays: Mask  # for each state: whether it is a premium state
    is_sick: Mask  # and whether it is a benefit state
    lump_sums: Array  # [from, to]


class Cohort(NamedTuple):
    """Identical policies that all enter at one age.

    It holds only arrays and numbers, so that it can be sent to another machine.
    """

    hazards: Hazards
    terms: Terms
    policies: int
    seed: int


def cohort_of(basis: Basis, product: Product, span: Span, policies: int, seed: int) -> Cohort:
    """This many policies on a product, with the basis tabulated for simulation."""
    index, deferred = basis.states.index, deferred_years(product)
    lump_sums = np.zeros((len(basis.states),) * 2)
    for lump_sum in product.lump_sums:
        lump_sums[index(lump_sum.source), index(lump_sum.target)] += lump_sum.amount
    terms = Terms(
        entry_state=index(product.entry_state),
        entry_duration=float(span.entry_duration),
        term=float(span.end_age - span.entry_age),
        deferred=deferred,
        limit=float(product.benefit_years),
        frequency=0.0 if product.payments == inf else float(product.payments),
        pays=np.isin(basis.states, product.premium_states),
        is_sick=np.isin(basis.states, product.benefit_states),
        lump_sums=lump_sums,
    )
    thresholds = [deferred, deferred + product.benefit_years]
    return Cohort(tabulate(basis, span, product.entry_state, thresholds), terms, policies, seed)


def policy_years(term: float) -> int:
    """How many there are in a term, counting a short last one."""
    return ceil(term - INSTANT)


def experience(cohort: Cohort, first: int, last: int) -> Array:
    """By scenario, row and policy year: what happened, for each policy issued.

    The scenarios are those from `first` up to, but not including, `last`. The rows are PAYING and
    CLAIMING, in years; CLAIMS, a number; and LUMP_SUMS, in money. Nothing is escalated or
    discounted.
    """
    from sojourn.engines.simulation.histories import live

    hazards, terms, policies, seed = cohort
    years = policy_years(terms.term)
    # An instalment belongs to the year in which its period starts.
    starts = np.arange(years + 2.0)
    if terms.frequency:
        starts = np.ceil(starts * terms.frequency - INSTANT) / terms.frequency
    starts = np.minimum(starts, terms.term)
    seeds = (
        stream(seed, Purpose.LIVES, scenario)
        .generate_state(_WORDS_A_GENERATOR * GENERATORS, np.uint64)
        .astype(np.uint64)
        for scenario in range(first, last)
    )
    totals = np.array([live(hazards, terms, starts, policies, words) for words in seeds])
    lengths = np.diff(starts)[:years]
    rows = totals[:, PART_YEARS, :, :years]
    rows += totals[:, WHOLE_YEARS, :, :years].cumsum(axis=-1) * lengths
    rows[:, [PAYING, CLAIMING]] += rows[:, [BOTH]]
    rows[:, PAYING] = policies * lengths - rows[:, PAYING]  # it counted the time not paid for
    return np.asarray(np.maximum(rows[:, :BOTH], 0.0) / policies)
