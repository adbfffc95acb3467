"""The ladder of lattices, and where each policy stands on one.

A policy's cells run from its own entry, so its anniversaries and payment dates are on their edges
or their steps. They are numbered by age: with c cells a year, cell j starts (j + θ) / c
years after the age `origin`, where θ is the policy's own and lies between 0 and 1. Its first cell
is cut short, to start today.
"""

from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.model.units import INSTANT, Array, Indices

RUNGS = 9
MOST_CELLS = 420  # in one policy's term. The work grows with their square
_STEPS_BEYOND = 3  # after a policy's end, so that values near it can be interpolated


class Rung(NamedTuple):
    """How fine a lattice is, and how finely stays are followed for it."""

    number: int
    origin: float  # an age, which is whole years from the first at which rates in a stay step
    cells_a_year: int
    steps: int  # in a cell. Lives are counted at the end of each
    slivers: int  # in a step: the lengths for which a cell that is cut short is tabulated
    order: int  # Gauss points in each piece of a stay
    first_piece: float  # years
    growth: float  # a piece is at most this multiple of the duration at its start
    hazard: float  # the most in a piece that every life reaches

    @classmethod
    def at(cls, number: int, origin: float) -> "Rung":
        order, growth = min(4 + number, 6), 1.5 / (1 + number / 2)
        first_piece = 10.0 ** -min(3 + number, 8)
        steps, slivers = (6, max(min(7 - number, 5), 3)) if number else (12, 3)
        return cls(number, origin, 2**number, steps, slivers, order, first_piece, growth, growth)


class Places(NamedTuple):
    """Of each policy, on one lattice."""

    first: Indices  # the cell that it is in today
    cells: Indices  # how many are followed, from that one
    since_entry: Indices  # the number of cells before that one
    short: Array  # the years left in that one
    shift: Array  # θ

    @classmethod
    def of(cls, book: Book, rung: Rung) -> "Places":
        a_year = rung.cells_a_year
        entry_age = book.age - book.elapsed - rung.origin
        at_entry = np.floor((entry_age + INSTANT) * a_year)
        since_entry = np.floor((book.elapsed + INSTANT) * a_year)
        to_end = (book.elapsed + book.term - INSTANT) * a_year - since_entry
        steps = np.ceil(to_end * rung.steps).astype(np.int64) + _STEPS_BEYOND
        return cls(
            (at_entry + since_entry).astype(np.int64),
            -(-steps // rung.steps),
            since_entry.astype(np.int64),
            np.minimum((since_entry + 1) / a_year - book.elapsed, 1 / a_year),
            np.maximum(entry_age * a_year - at_entry, 0.0),
        )
