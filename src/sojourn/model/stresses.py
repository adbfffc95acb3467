"""A named stress: changes to intensities, for a window of time, and to interest and expenses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.formula import Formula
from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.interest import Interest
from sojourn.model.shocks import Shock
from sojourn.model.units import Array

# A greater hazard in one period would round its probability to 1, so the excess is set aside.
_NEARLY_SURE = 20.0


@dataclass(frozen=True)
class RateChange:
    """A formula in `rate`, between two times after the valuation date."""

    formula: Formula
    period: float | None  # if `rate` is the probability of the move within this many years
    window: tuple[float, float]
    place: str

    def rate(self, intensity: Array) -> dict[str, Array]:
        if not self.period:
            return {"rate": intensity}
        return {"rate": -np.expm1(-np.minimum(intensity * self.period, _NEARLY_SURE))}

    def __call__(self, intensity: Array) -> Array:
        changed = self.formula(self.rate(intensity))
        if not self.period:
            return changed
        excess = np.maximum(intensity * self.period - _NEARLY_SURE, 0.0) * (changed > 1 - 1e-6)
        with np.errstate(all="ignore"):
            return np.asarray((excess - np.log1p(-changed)) / self.period)


@dataclass(frozen=True)
class Stressed:
    base: Intensity
    change: RateChange
    today: float | None = None  # the age at the valuation date; by default, each point's entry age

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables | {"age"}

    @property
    def keys(self) -> frozenset[str]:
        return self.base.keys

    def __call__(self, at: Points) -> Array:
        rate, (start, end) = self.base(at), self.change.window
        time = at.age - (at.entry_age if self.today is None else self.today)
        changed = np.where((time >= start) & (time < end), self.change(rate), rate)
        if self.change.period and (np.isfinite(rate) & ~np.isfinite(changed)).any():
            raise InputError(
                f"{self.change.place}: this takes a probability to 1 or more. Shorten "
                'probability_per, or cap it with a formula such as "min(1.5 * rate, 0.99)".'
            )
        return changed

    def breaks(self, axis: Axis, span: Span) -> Array:
        is_fixed = axis == "age" and self.today is not None
        own = np.add(self.today or 0.0, self.change.window) if is_fixed else []
        return span.within(axis, own, self.base.breaks(axis, span))

    def curves(self) -> list[Margin]:
        return [
            *self.base.curves(),
            *(partial(self._margin, m) for m in self.change.formula.margins),
        ]

    def _margin(self, margin: Formula, at: Points) -> Array:
        return margin(self.change.rate(self.base(at)))

    def with_parameter(self, name: str, parameter: Parameter) -> "Stressed":
        return replace(self, base=self.base.with_parameter(name, parameter))


@dataclass(frozen=True)
class Stress:
    name: str
    place: str
    keys: frozenset[str]
    rates: tuple[tuple[str, RateChange], ...]  # in order, each with its transition's name
    others: tuple[tuple[str, Shock], ...]  # to "interest", "expenses" or "expense_inflation"
    only_if_reserve_rises: bool

    @property
    def windows(self) -> tuple[float, ...]:
        return tuple(sorted({t for _, change in self.rates for t in change.window if abs(t) < inf}))

    def on_basis(self, basis: Basis, today: float | None = None) -> Basis:
        for name, change in self.rates:
            old = basis.transition(name)
            new = Stressed(old.intensity, change, today)
            basis = basis.with_transition(replace(old, intensity=new, place=self.place))
        return basis

    def on_interest(self, interest: Interest) -> Interest:
        for shock in self.shocks_to("interest"):
            interest = shock.on_interest(interest, 0.0)
        return interest

    def shocks_to(self, assumption: str) -> Iterator[Shock]:
        return (shock for name, shock in self.others if name == assumption)
