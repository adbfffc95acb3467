"""The ages at which lives enter, and a rule for integrating over them.

An integral of f(ξ) g(ξ) over ages at entry ξ, where f is the density of entry, is taken as Σ w_i
f(ξ_i) g(ξ_i). The ages ξ_i and weights w_i are those of a Gauss rule on each of many panels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.engines.resolution import gauss_rule
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Intensity, Points, Span
from sojourn.model.rate_table import RateTable
from sojourn.model.units import Array, cut, every

_ORDER = 5  # Gauss points in a panel
_CHECKING_ORDER = 24
_LONGEST_PANEL = 5.0  # years
_GROWTH = 3.0  # the ratio of successive lags, back from an attained age


@dataclass(frozen=True)
class EntryPattern:
    """A density by age, to any scale; or a table of entrants, spread evenly within each row."""

    source: Intensity
    place: str

    def __call__(self, ages: Array) -> Array:
        """f at each age, in entrants for each year of age. It is 0 outside a table."""
        if isinstance(self.source, RateTable):
            edges, density = self.source.age_edges, np.zeros(ages.shape)
            inside = (ages >= edges[0]) & (ages < edges[-1])
            widths = np.diff(edges)[edges[1:-1].searchsorted(ages[inside])]
            density[inside] = self.source(Points.at_ages(ages[inside], 0.0)) / widths
            return density
        density = np.broadcast_to(self.source(Points.at_ages(ages, 0.0)), ages.shape)
        if (bad := ~(np.isfinite(density) & (density >= 0))).any():
            raise InputError(
                f"{self.place}: the density of entry is {density[bad][0]:.4g} at age "
                f"{ages[bad][0]:.4g}. It must be finite and 0 or more: floor it with max(0, ...)."
            )
        return density


def entrants(table: RateTable, youngest: float, place: str) -> EntryPattern:
    """A table of counts as a pattern. It must be by age alone, with none below `youngest`."""
    if table.clock or table.age_edges[-1] == np.inf or table.interpolation != "constant":
        raise InputError(
            f"{place}: a table of entrants holds a count for each age or closed band. Remove any "
            "open band, duration or interpolation."
        )
    early = table.age_edges[:-1][table.rates[:, 0] > 0]
    if len(early) and early[0] < youngest:
        raise InputError(
            f"{place}: the table has entrants from age {early[0]:g}. Lower youngest_entry_age."
        )
    return EntryPattern(table, place)


class EntryRule(NamedTuple):
    """The ages at entry ξ_i, and their weights w_i in years."""

    ages: Array
    weights: Array


def _on_panels(edges: Array, order: int) -> EntryRule:
    gauss, lengths = gauss_rule(order), np.diff(edges)[:, None]
    return EntryRule(edges[:-1, None] + lengths * gauss.nodes, lengths * gauss.weights)


def entry_rule(
    basis: Basis, patterns: Sequence[EntryPattern], ages: Array, limits: Array
) -> EntryRule:
    """One rule for the integrals from any of `limits` up to any of the attained `ages`.

    The first limit is the least. Panels end at all of those, and wherever a rate or a density jumps
    or kinks.
    """
    span = Span(float(limits[0]), float(ages[-1]))
    start, end, _ = span
    # Survival to an age has a kink in the entry age wherever it spans a break in time or duration.
    lags = [basis.breaks("duration", span)]
    if basis.depends_on_time:
        later = Span(start + (end - start) / 1024, end)
        # A break that keeps its distance from entry when entry moves is one in time, not in age.
        times = basis.breaks("age", span) - span.entry_age
        shifted = basis.breaks("age", later) - later.entry_age
        lags.append(times[np.isin(times.round(7), shifted.round(7))])
    edges = cut(
        start,
        end,
        every(_LONGEST_PANEL, start, end),
        ages,
        limits,
        ages[:, None] - np.concatenate([*lags, _graded_lags(basis, span)]),
        basis.breaks("age", span),
        basis.breaks("onset_age", span),
        basis.breaks("entry_age", span),
        *(pattern.source.breaks("age", span) for pattern in patterns),
    )
    for pattern in patterns:
        edges = _resolving(pattern, edges)
    rule = _on_panels(edges, _ORDER)
    return EntryRule(rule.ages.ravel(), rule.weights.ravel())


def _graded_lags(basis: Basis, span: Span) -> Array:
    """Times since entry at which panels should end, closer together towards 0.

    Selection wears off fastest just after entry, at the pace of the fastest transition.
    """
    at = Points.at_ages(_on_panels(every(1, span.entry_age, span.end_age), 1).ages, span.entry_age)
    soon = at._replace(duration=np.array(1e-3), onset_age=np.maximum(at.age - 1e-3, span.entry_age))
    pace = sum(float(move.rate(soon).max()) for move in basis.transitions)
    finest = min(2 / max(pace, 1e-9), 0.02 if basis.depends_on_duration else np.inf)
    lags = finest * _GROWTH ** np.arange(20)
    return np.asarray(lags[lags < _LONGEST_PANEL / 2])


def _resolving(pattern: EntryPattern, edges: Array) -> Array:
    """Halve each panel until the rule integrates the density itself."""
    for _ in range(30):
        rough, fine = (
            (pattern(rule.ages) * rule.weights).sum(axis=1)
            for rule in (_on_panels(edges, _ORDER), _on_panels(edges, _CHECKING_ORDER))
        )
        unresolved = np.abs(rough - fine) > 1e-9 * fine.cumsum() + 1e-13 * fine.sum()
        if not unresolved.any():
            break
        if len(edges) > 5000:
            raise InputError(
                f"{pattern.place}: this density is too rough to integrate. Use a table."
            )
        edges = cut(edges[0], edges[-1], edges, ((edges[:-1] + edges[1:]) / 2)[unresolved])
    return edges
