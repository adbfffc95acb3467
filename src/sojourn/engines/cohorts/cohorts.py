"""Entrants laid out on a basis: all that is the same however finely the year is cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts import cells, payments
from sojourn.engines.cohorts.entrants import Entrants, Unsuited
from sojourn.engines.cohorts.payments import Payments
from sojourn.engines.cohorts.settling import Twin, twin_of
from sojourn.engines.cohorts.year import Year
from sojourn.engines.contract import Lives
from sojourn.engines.renewal.blocks import Block, Layout, lay_out
from sojourn.model.basis import Basis
from sojourn.model.units import Array, Indices, Mask

_MOST_STATES = 12


class Wanted(NamedTuple):
    """The lives to be valued. Each *status* is a state and a duration."""

    state: Indices  # by status: a position in the basis's list
    duration: Array  # by status
    is_wanted: Mask  # by policy, anniversary and status

    def take(self, policies: Indices, years: int) -> "Wanted":
        return self._replace(is_wanted=self.is_wanted[policies, :years])


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Entrants on a basis, with what is the same at every level."""

    basis: Basis
    entrants: Entrants
    wanted: Wanted
    layout: Layout
    edges: Array
    by_age: tuple[Block, ...]  # those whose rates jump with age or time
    instalments: tuple[Payments | None, ...]  # by flow

    @classmethod
    def of(cls, basis: Basis, entrants: Entrants, wanted: Wanted) -> "Cohorts":
        """Raises `Unsuited` unless every year can be cut alike."""
        if len({move.source for move in basis.transitions}) > _MOST_STATES:
            raise Unsuited
        span, (year, status) = entrants.span_of(0), np.nonzero(wanted.is_wanted[0])
        ages = span.entry_age + year.astype(np.float64)
        lives = Lives(wanted.state[status], ages, wanted.duration[status])
        instalments = [payments.instalments(flow, entrants) for flow in entrants.contract.flows]
        layout = lay_out(basis, replace(entrants.contract, span=span), lives)
        blocks = tuple(cells.for_all(block, entrants) for block in layout.blocks)
        layout = replace(layout, blocks=blocks)
        by_age = tuple(
            each for each in blocks if len(each.age_breaks) or each.exits.depends_on_time
        )
        edges = cells.fixed_edges(layout, entrants)
        return cls(basis, entrants, wanted, layout, edges, by_age, tuple(instalments))

    def take(self, policies: Indices) -> "Cohorts":
        entrants = self.entrants.take(policies)
        instalments = tuple(
            each and each._replace(amounts=each.amounts[policies, : entrants.years])
            for each in self.instalments
        )
        wanted = self.wanted.take(policies, entrants.years)
        return replace(self, entrants=entrants, wanted=wanted, instalments=instalments)

    def from_years(self, first_years: Indices) -> "Cohorts":
        """With none of each policy's lives wanted before this anniversary."""
        is_later = np.arange(self.entrants.years) >= first_years[:, None]
        is_wanted = self.wanted.is_wanted & is_later[..., None]
        return replace(self, wanted=self.wanted._replace(is_wanted=is_wanted))

    @cached_property
    def first_years(self) -> Indices:
        """For each policy: the first anniversary on which a life is wanted."""
        return np.asarray(np.argmax(self.wanted.is_wanted.any(axis=2), axis=1))

    @cached_property
    def clocked(self) -> list[Block]:
        return [block for block in self.layout.blocks if cells.has_clock(block, self.entrants)]

    @cached_property
    def helpful_edges(self) -> Array:
        return cells.helpful_edges(
            self.clocked, self.entrants, self.wanted.state, self.wanted.duration
        )

    @cached_property
    def twins(self) -> dict[Block, Twin]:
        """For each block whose clock soon stops mattering."""
        return {block: twin for block in self.clocked if (twin := twin_of(block, self.entrants))}

    @cached_property
    def plain(self) -> list[Block]:
        return [block for block in self.layout.blocks if block not in self.clocked]

    @cached_property
    def clockless(self) -> list[Block]:
        return [*self.plain, *(twin.block for twin in self.twins.values())]

    @cached_property
    def solved(self) -> list[str | None]:
        """The states that have a W: the `clockless`, and then the others that can be entered.

        A twin has no name, since no move leads to it.
        """
        plain = [block.names[0] for block in self.plain]
        entered = (self.basis.states[state] for state in self.layout.entered)
        return [*plain, *[None] * len(self.twins), *(s for s in entered if s not in plain)]

    def entries(self, year: Year) -> float:
        """About how many numbers the tables of outcomes and of values hold."""
        entrants, nodes = self.entrants, len(year.nodes)
        ages = entrants.span.end_age - (entrants.entry_ages + self.first_years).min()
        left = np.ceil(entrants.terms - self.first_years)
        dates = max([nodes, *(each.amounts.shape[2] for each in self.instalments if each)])
        columns = len(self.solved) * len(self.instalments)
        entries = float(len(entrants.terms) * entrants.years * nodes * columns)
        for block in self.clocked:
            rows = left.sum() if block.exits.depends_on_time else min(ages, left.sum())
            starts = len(block.names) * nodes + len(self.wanted.state)
            years = self.twins[block].years if block in self.twins else left.max()
            entries += rows * starts * years * (2 * nodes + dates)
        return entries
