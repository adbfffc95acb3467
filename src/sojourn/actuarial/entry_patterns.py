"""The ages at which lives enter, and a quadrature rule over them."""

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

_ORDER = 5
_LONGEST_PANEL = 5.0
_GROWTH = 3.0


@dataclass(frozen=True)
class EntryPattern:
    """A density by age, to any scale; or a table of entrants, spread evenly within each row."""

    source: Intensity
    place: str

    def __call__(self, ages: Array) -> Array:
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
    ages: Array
    weights: Array


def _on_panels(edges: Array, order: int) -> EntryRule:
    gauss, lengths = gauss_rule(order), np.diff(edges)[:, None]
    return EntryRule(edges[:-1, None] + lengths * gauss.nodes, lengths * gauss.weights)


def entry_rule(
    basis: Basis, patterns: Sequence[EntryPattern], ages: Array, limits: Array
) -> EntryRule:
    """For integrals from `limits[0]`, or any later limit, up to any of the attained `ages`."""
    span = Span(float(limits[0]), float(ages[-1]))
    start, end, _ = span
    # Survival to an age has a kink in the entry age wherever it spans a break in time or duration.
    lags = [basis.breaks("duration", span)]
    if basis.depends_on_time:
        later = Span(start + (end - start) / 1024, end)
        own, shifted = (basis.breaks("age", each) - each.entry_age for each in (span, later))
        lags.append(own[np.isin(own.round(7), shifted.round(7))])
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
    return EntryRule(*(each.ravel() for each in _on_panels(edges, _ORDER)))


def _graded_lags(basis: Basis, span: Span) -> Array:
    """Selection wears off fastest just after entry, at the pace of the fastest transition."""
    at = Points.at_ages(_on_panels(every(1, *span[:2]), 1).ages, span.entry_age)
    soon = at._replace(duration=np.array(1e-3), onset_age=np.maximum(at.age - 1e-3, span.entry_age))
    pace = sum(float(each.rate(soon).max()) for each in basis.transitions)
    finest = min(2 / max(pace, 1e-9), 0.02 if basis.depends_on_duration else np.inf)
    lags = finest * _GROWTH ** np.arange(20)
    return np.asarray(lags[lags < _LONGEST_PANEL / 2])


def _resolving(pattern: EntryPattern, edges: Array) -> Array:
    """Halve each panel until the rule integrates the density itself."""
    for _ in range(30):
        rough, fine = (
            (pattern(rule.ages) * rule.weights).sum(axis=1)
            for rule in (_on_panels(edges, _ORDER), _on_panels(edges, 24))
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
