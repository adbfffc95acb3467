"""A named stress: changes to intensities, interest, expenses and benefits, and moves made at once.

Within its window, a change replaces a yearly intensity μ with f(μ), where f is the user's formula.
If it acts on the probability of the move within h years, that move is taken alone, at a constant
force:

    q = 1 − exp(−μh),    and μ becomes −ln(1 − f(q)) / h.

Solvency II's disability stress (Regulation 2015/35, Article 156) needs both. It raises inception by
35% for 12 months and by 25% after, and its change to recovery depends on whether the rate is below
50%, which in turn depends on h. Its lapse stress (Article 159) caps f(q) at 1, which no finite
intensity gives, so exactly 1 is taken as 1 − exp(−20).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, prod
from typing import NamedTuple

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.factors import as_numbers
from sojourn.model.formula import Formula, FormulaStep
from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.interest import Interest
from sojourn.model.shocks import Shock
from sojourn.model.table_formula import TableFormula
from sojourn.model.units import Array

# A greater hazard in one period would round its probability to 1, so the excess is set aside.
_NEARLY_SURE = 20.0
BENEFITS_IN_PAYMENT = "benefits_in_payment"


@dataclass(frozen=True)
class RateChange:
    """A formula in `rate`, and the window of time in which it applies."""

    formula: Formula
    period: float | None  # if `rate` is the probability of the move within this many years
    window: tuple[float, float]  # years after the valuation date; the end is not included
    place: str  # where the user wrote it

    def formula_values(self, intensity: Array) -> dict[str, Array]:
        """What the formula sees as `rate`: the intensity μ, or else q = 1 − exp(−μ · period)."""
        if not self.period:
            return {"rate": intensity}
        return {"rate": -np.expm1(-np.minimum(intensity * self.period, _NEARLY_SURE))}

    def __call__(self, intensity: Array, tables: dict[str, Array]) -> Array:
        """The stressed yearly intensity, whatever the window. Not finite if f(q) > 1."""
        changed = self.formula(tables | self.formula_values(intensity))
        if not self.period:
            return changed
        # What was set aside comes back wherever the move is still nearly sure.
        is_nearly_sure = changed > 1 - 1e-6
        excess = np.maximum(intensity * self.period - _NEARLY_SURE, 0.0) * is_nearly_sure
        with np.errstate(all="ignore"):
            hazard = np.where(changed == 1, _NEARLY_SURE, -np.log1p(-changed))
        return np.asarray((excess + hazard) / self.period)


class MoveAtOnce(NamedTuple):
    """A share of the lives in a state leave it on the valuation date, as in a mass lapse."""

    transition: str
    share: float
    place: str  # where the user wrote it


@dataclass(frozen=True)
class Stressed:
    """A yearly intensity: `change` applied to `base` within its window, and `base` outside it."""

    base: Intensity
    change: RateChange
    today: float | None = None  # the age at the valuation date; by default, at the basis's date
    # Each other name in the formula, as a formula that is only that table or factor.
    tables: Mapping[str, TableFormula] = field(default_factory=dict)

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables | {"age"}

    @property
    def keys(self) -> frozenset[str]:
        return self.base.keys.union(*(table.keys for table in self.tables.values()))

    def __call__(self, at: Points) -> Array:
        rate, (start, end) = self.base(at), self.change.window
        time = at.age - (at.from_date().entry_age if self.today is None else self.today)
        tables = {name: table(at) for name, table in self.tables.items()}
        changed = np.where((time >= start) & (time < end), self.change(rate, tables), rate)
        if self.change.period and (np.isfinite(rate) & ~np.isfinite(changed)).any():
            raise InputError(
                f"{self.change.place}: this takes a probability above 1. Shorten "
                'probability_per, or cap it with a formula such as "min(1.5 * rate, 1)".'
            )
        return changed

    def breaks(self, axis: Axis, span: Span) -> Array:
        """The window's edges are among them only if `today` fixes their ages."""
        breaks = [part.breaks(axis, span) for part in (self.base, *self.tables.values())]
        if axis == "age" and self.today is not None:
            return span.within(axis, np.add(self.today, self.change.window), *breaks)
        return span.within(axis, *breaks)

    def curves(self) -> list[Margin]:
        return [
            *(curve for part in (self.base, *self.tables.values()) for curve in part.curves()),
            *(partial(self.margin, margin) for margin in self.change.formula.margins),
        ]

    def margin(self, margin: Formula, at: Points) -> Array:
        """The value of one of the margins of its change's formula."""
        tables = {name: table.anywhere(at) for name, table in self.tables.items()}
        return margin(tables | self.change.formula_values(self.base(at)))

    def with_parameter(self, name: str, parameter: Parameter) -> "Stressed":
        tables = {key: table.with_parameter(name, parameter) for key, table in self.tables.items()}
        return replace(self, base=self.base.with_parameter(name, parameter), tables=tables)


def _named(name: str, basis: Basis, changed: Intensity) -> TableFormula:
    """A table or a factor, for a stress to use in its change to an intensity.

    It may bring no new clock, since how a policy is valued is settled on the unstressed basis.
    """
    if name not in basis.factors:
        basis.check_table(name)
    table = basis.tables.get(name) or as_numbers(name, basis.factors[name]).chosen(basis.levels)
    for clock, words in (({"time"}, "time"), ({"duration", "onset_age"}, "duration")):
        if clock & table.variables and not clock & changed.variables:
            raise InputError(
                f'the table "{name}" depends on {words}, but the rate that is stressed does not. '
                "Make this change in a basis that is based on this one."
            )
    return TableFormula(
        Formula((FormulaStep("name", literal=name),)), {}, frozenset(), {name: table}
    )


@dataclass(frozen=True)
class Stress:
    """One file of stresses/. Its changes act together, each on the result of those before."""

    name: str
    place: str
    keys: frozenset[str]
    rates: tuple[tuple[str, RateChange], ...]  # in order, each with a transition or "tables.NAME"
    others: tuple[tuple[str, Shock], ...]  # to interest, expenses or benefits
    moves: tuple[MoveAtOnce, ...]  # in order, each among the lives that those before have left
    # As for mortality and longevity in Regulation 2015/35, Articles 152 and 153.
    only_if_reserve_rises: bool

    @property
    def revision(self) -> float:
        """The share by which benefits in payment rise."""
        return prod(shock.scale for shock in self.shocks_to(BENEFITS_IN_PAYMENT)) - 1.0

    @property
    def windows(self) -> tuple[float, ...]:
        """The times at which a change starts or stops, in years after the valuation date."""
        edges = {time for _, change in self.rates for time in change.window}
        return tuple(sorted(time for time in edges if abs(time) < inf))

    def on_basis(self, basis: Basis, today: float | None = None) -> Basis:
        """The stressed basis, for a life aged `today` at the valuation date.

        Without `today`, windows run from the date that the basis has: see `Points.dated_after`.
        """
        given = basis

        def stressed(change: RateChange, old: Intensity) -> Intensity:
            names = sorted(change.formula.names - {"rate"})
            return Stressed(old, change, today, {name: _named(name, given, old) for name in names})

        for name, change in self.rates:
            if "->" in name:
                old = basis.transition(name)
                new = replace(old, intensity=stressed(change, old.intensity), place=self.place)
                basis = basis.with_transition(new)
            else:
                table = name.removeprefix("tables.")
                basis = basis.with_table_changed(table, partial(stressed, change))
        return basis

    def on_interest(self, interest: Interest) -> Interest:
        """The stressed interest. Shocks act on the yearly effective rates, spot or forward."""
        for shock in self.shocks_to("interest"):
            interest = shock.on_interest(interest, entry_age=0.0)  # it covers all ages
        return interest

    def shocks_to(self, assumption: str) -> Iterator[Shock]:
        """Its shocks to an assumption that is no rate, such as "expenses", in order."""
        return (shock for name, shock in self.others if name == assumption)
