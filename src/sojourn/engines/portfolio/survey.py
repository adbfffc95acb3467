"""Looks at every rate that some policies can meet, to refuse a bad one and to note its lineage.

The tables that policies share run on past their ages, so those take whatever they find there.
"""

from itertools import chain

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio.hazards import SINGLE_CLOCKS
from sojourn.engines.portfolio.network import Network, jumps_of, product_at
from sojourn.engines.portfolio.pieces import Grading, pieces_of
from sojourn.engines.portfolio.stays import jumps_in
from sojourn.model import clocks
from sojourn.model.rate_table import MissingRateError
from sojourn.model.units import INSTANT, Array, Indices, cut, distinct

_WITHIN = np.array([1e-4, 0.5, 1 - 1e-4])
_ALONG_A_STAY = Grading(first=0.01, growth=2.0, longest=3.0)
_LIVES_AT_ONCE = 50


def survey(network: Network, book: Book) -> None:
    _survey_stages(network, book)
    for state in network.entries:
        _survey_stays(network, state, book)


def _points_between(edges: Array) -> Array:
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * _WITHIN).ravel()


def _survey_stages(network: Network, book: Book) -> None:
    """Terms that mix clocks are looked at as they are used."""
    today = dict(zip(SINGLE_CLOCKS, (book.age, book.elapsed, book.date), strict=True))
    today["duration"] = np.zeros(book.size)
    longest = np.array([book.term.argmax()])
    for index, by_clock in network.terms.items():
        move = network.moves[index]
        move.rate(book.points(longest, book.term[longest] / 2, np.zeros(1)))
        for clock in today.keys() & by_clock.keys():
            start, end, terms = today[clock], today[clock] + book.term, by_clock[clock]
            breaks = jumps_of(terms).at[clock]
            months = np.arange(np.floor(start.min()), end.max(), 1 / 12)
            at = _points_between(cut(start.min(), end.max(), breaks, months))
            try:
                values = product_at(terms, clocks.along(clock, at))
            except MissingRateError:  # it may be in a gap between the policies
                at = at[np.sort(start).searchsorted(at) > np.sort(end).searchsorted(at)]
                values = product_at(terms, clocks.along(clock, at))
            for bad in at[~(np.isfinite(values) & (values >= 0))]:
                life = np.flatnonzero((start < bad) & (bad < end))[:1]
                move.rate(book.points(life, bad - start[life], np.zeros(len(life))))


def _survey_stays(network: Network, state: str, book: Book) -> None:
    block = network.block_of(state)
    jumps = jumps_in(block)
    fixed = distinct([*jumps.at["age"], *jumps.at["onset_age"], *range(150)])
    lives = _representatives(network, book, fixed)
    for first in range(0, len(lives), _LIVES_AT_ONCE):
        some = lives[first : first + _LIVES_AT_ONCE]
        edges = (cut(book.age[life], book.age[life] + book.term[life], fixed) for life in some)
        onsets = [_points_between(each)[::3] for each in edges]
        own = book.take(some.repeat([len(each) for each in onsets]))
        wait = np.fromiter(chain(*onsets), np.float64) - own.age
        clocks_then = {name: getattr(own, name) + wait for name in ("age", "elapsed", "date")}
        stays = own._replace(**clocks_then, duration=0 * wait, term=own.term - wait)
        at = pieces_of(stays, jumps._replace(curves=[]), _ALONG_A_STAY).points(stays, _WITHIN[::2])
        for move in block.moves:
            move.rate(at)


def _representatives(network: Network, book: Book, edges: Array) -> Indices:
    """Lives whose stays reach every cell of a table that any life's do."""
    ends, by_age = book.age + book.term, np.argsort(book.age)
    # Any other life is both older than one of these, and ends sooner.
    front = by_age[np.diff(np.maximum.accumulate(ends[by_age]), prepend=-1.0) > 0]
    has_begun = book.age[front] < edges[1:, None]
    longest = ends[front] - np.maximum(book.age[front], edges[:-1, None])
    chosen = [
        front[np.where(has_begun, each, -np.inf).argmax(axis=1)] for each in (longest, ends[front])
    ]
    if network.stay_clocks & (clocks.FROM_ENTRY | clocks.OF_THE_CALENDAR):
        by_entry = bool(network.stay_clocks & clocks.FROM_ENTRY)
        group = np.floor(book.age) + 1000 * np.floor(book.age - book.elapsed + INSTANT) * by_entry
        rankings = book.age, -book.age, -book.term, -ends, book.elapsed, -book.elapsed - book.term
        for order in map(np.argsort, rankings):
            chosen.append(order[np.unique(group[order], return_index=True)[1]])
    return np.unique(np.concatenate(chosen))
