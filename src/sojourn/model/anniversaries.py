"""A rate that is looked up at each policy anniversary, and held until the next."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.units import INSTANT, Array, every

_DECIMALS = 9  # so that 32.3 less 2.3 is 30, and takes that row of a table for the whole year


@dataclass(frozen=True)
class YearlyRenewable:
    """`base`, which is in age and policy time, as it stood at the last anniversary."""

    base: Intensity

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables

    @property
    def keys(self) -> frozenset[str]:
        return self.base.keys

    def __call__(self, at: Points) -> Array:
        entry_age = np.round(at.entry_age, _DECIMALS)
        age = np.round(entry_age + np.floor(at.age - at.entry_age + INSTANT), _DECIMALS)
        return self.base(at._replace(age=age, onset_age=age, entry_age=cast(float, entry_age)))

    def breaks(self, axis: Axis, span: Span) -> Array:
        return every(1, span.entry_age, span.end_age) if axis == "age" else np.empty(0)

    def curves(self) -> list[Margin]:
        return []

    def with_parameter(self, name: str, parameter: Parameter) -> Self:
        base = self.base.with_parameter(name, parameter)
        return self if base is self.base else replace(self, base=base)
