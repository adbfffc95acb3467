"""The standard deviation of a present value, by a forward recursion and by simulation.

The recursion carries E[1], E[X] and E[X²] over each cohort and state, where X is the value paid so
far. Those whose clocks start in a cell are put at its middle. A cell has an edge wherever a
threshold of duration would end on a date, so the error falls as the square of the cells' width.
"""

from itertools import pairwise

import numpy as np

from oracles.cohorts import TINY

_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def charged(moments, amount):
    chance, first, second = moments
    return np.array(
        [chance, first + amount * chance, second + amount * (2 * first + amount * chance)]
    )


def _moved(payments, moments, start, end, onset, marked, born):
    """Across one part of a cell. Those whose clocks restart are added to `born`, by mark."""
    middle, index = (start + end) / 2, payments.states.index
    low, high = (np.sqrt(np.maximum(each - onset, 0)) for each in (start, end))
    roots = np.maximum(low + (high - low) * _NODES[:, None], 1e-7)
    hazards = {
        move: (payments.rate(move, onset + roots**2, onset) * roots).sum(0) * (high - low)
        for move in payments.rates
    }
    totals = np.zeros(moments.shape[1:])
    for (source, _), hazard in hazards.items():
        totals[:, index(source)] += hazard
    moving = charged(moments, payments.between(start, middle, onset, marked))
    settled = np.zeros_like(moving)
    for left in (1.0, 0.5, 0.0):  # of the part's hazard, after none, one and two moves
        settled += moving * np.exp(-left * totals)
        leaving = moving * -np.expm1(-left * totals) / (totals + 1e-300)
        moving = np.zeros_like(moving)
        for move, hazard in hazards.items() if leaving[0, :, :].any() else ():
            source, target = map(index, move)
            restarts, mark, claims = payments.after(move, middle, onset, marked)
            amount = payments.on_move(move, middle)
            if claims.any():
                amount = amount + claims * payments.on_claiming(middle, middle, claims)[:, target]
            movers = charged(leaving[:, :, source] * hazard, amount)
            if restarts:
                born[:, :, target] += movers @ np.stack([~mark, mark], axis=1)
            else:
                moving[:, :, target] += movers
    return charged(settled, payments.between(middle, end, onset, marked))


def _crossed(payments, moments, start, end, onset, marked, born):
    """Across a cell, in two parts that meet at any threshold."""
    thresholds = payments.thresholds
    due = onset + thresholds[thresholds.searchsorted(start - onset + TINY)]
    split = np.where(due < end + TINY, np.minimum(due, end), (start + end) / 2)
    moments = _moved(payments, moments, start + 0 * split, split, onset, marked, born)
    claims = ~marked & (abs(split - onset - payments.deferred) < 2 * TINY)
    moments = charged(moments, claims[:, None] * payments.on_claiming(split, onset, marked))
    return _moved(payments, moments, split, end + 0 * split, onset, marked, born)


def _variance(payments, edges):
    life, marks = payments.life, np.array([False, True])
    kept = slice(0, 2 if payments.link else 1)
    moments = np.zeros((3, 1, len(payments.states)))
    moments[0, 0, payments.states.index(life.state)] = 1.0
    onset, marked = np.array([life.elapsed - life.duration]), np.array([life.marked])
    for start, end in pairwise(edges):
        born, again = np.zeros((2, 3, 2, len(payments.states)))
        middle = np.full(2, (start + end) / 2)
        moments = _crossed(payments, moments, start, end, onset, marked, born)
        born = _crossed(payments, born, middle[0], end, middle, marks, again) + again
        moments = np.concatenate([moments, born[:, kept]], axis=1)
        onset, marked = np.append(onset, middle[kept]), np.append(marked, marks[kept])
    _, mean, square = moments.sum(axis=(1, 2))
    return square - mean**2


def by_recursion(payments, width=1 / 12):
    """From cells of up to `width` years, and from their halves. Rates may step at whole ages."""
    life, thresholds = payments.life, payments.thresholds[:-1]
    birthdays = np.arange(120) - life.entry_age
    new_years = np.arange(60) + life.elapsed - payments.year % 1
    dates = np.array(payments.dates)[:, None] - np.append(0, thresholds)
    own = life.elapsed - life.duration + thresholds
    edges = np.sort(np.concatenate([dates, birthdays, new_years, own], axis=None))
    edges = edges[(edges > life.elapsed + TINY) & (edges < payments.end - TINY)]
    edges = [life.elapsed, *edges[np.diff(edges, prepend=-1) > TINY], payments.end]

    def divided(parts):
        cells = (
            np.linspace(a, b, parts * int((b - a) / width + 1 - TINY) + 1)
            for a, b in pairwise(edges)
        )
        return [life.elapsed, *np.concatenate([cell[1:] for cell in cells])]

    coarse, fine = (_variance(payments, divided(parts)) for parts in (1, 2))
    return np.sqrt(max(fine + (fine - coarse) / 3, 0))


def by_simulation(payments, random, count, bound):
    """With its standard error. No state's total intensity may exceed `bound`."""
    life, moves, thresholds = payments.life, list(payments.rates), payments.thresholds
    sources, targets = np.array([[*map(payments.states.index, move)] for move in moves]).T
    values, live = np.zeros(count), np.arange(count)
    now, onset = np.full(count, life.elapsed * 1.0), np.full(count, life.elapsed - life.duration)
    state, marked = np.full(count, payments.states.index(life.state)), np.full(count, life.marked)
    while len(live):
        each = np.arange(len(live))
        due = onset + thresholds[thresholds.searchsorted(now - onset + TINY)]
        trial = now + random.exponential(1 / bound, len(live))
        end = np.minimum(np.minimum(trial, due), payments.end)
        paid = payments.between(now, end, onset, marked)[each, state]
        claims = ~marked & (abs(end - onset - payments.deferred) < TINY)
        paid += claims * payments.on_claiming(end, onset, marked)[each, state]
        rates = np.array([payments.rate(move, end, onset) for move in moves])
        rates = np.cumsum(rates * (sources[:, None] == state) * (end == trial), axis=0)
        assert rates.max() <= bound
        chosen = (rates < random.uniform(0, bound, len(live))).sum(axis=0)
        for index, move in enumerate(moves):
            who = np.flatnonzero(chosen == index)
            restarts, marked[who], claims = payments.after(move, end[who], onset[who], marked[who])
            started = payments.on_claiming(end[who], end[who], claims)[:, targets[index]]
            paid[who] += payments.on_move(move, end[who]) + claims * started
            state[who], onset[who] = targets[index], end[who] if restarts else onset[who]
        values[live] += paid
        goes_on = (end < payments.end) & np.isin(state, sources)
        live, now, onset, state, marked = (a[goes_on] for a in (live, end, onset, state, marked))
    error = np.std((values - values.mean()) ** 2) / np.sqrt(count) / (2 * values.std())
    return values.std(), error
