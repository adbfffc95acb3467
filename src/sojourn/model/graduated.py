"""An intensity that a study fits to experience, before and after it is fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.intensity import (
    Axis,
    FormulaIntensity,
    Intensity,
    Margin,
    Parameter,
    Points,
    Span,
)
from sojourn.model.lineage import note
from sojourn.model.parts import within
from sojourn.model.units import Array

if TYPE_CHECKING:
    from sojourn.model.upstream import UpstreamResult


@dataclass(frozen=True)
class Unfitted:
    """Enough to plan and check with. It has the variables and sources of the real intensity."""

    variables: frozenset[str] = frozenset()
    keys: frozenset[str] = frozenset()
    watch: Callable[[Points], object] = field(default=lambda at: None, compare=False)
    study: str = ""  # the graduation that it stands in for
    levels: tuple[tuple[str, str], ...] = ()  # of loadings: each factor, and the life's label
    uses_year: bool = False
    meant_for: tuple[str, ...] = ()  # of loadings: the transitions that they may be applied to
    place: str = ""  # where a basis names its study

    def __call__(self, at: Points) -> Array:
        self.watch(at)
        # No fingerprint covers this, so any result that used it would be withheld.
        note(["an intensity that was not yet graduated"])
        return np.ones(())

    def breaks(self, axis: Axis, span: Span) -> Array:
        return np.empty(0)

    def curves(self) -> list[Margin]:
        return []

    def with_parameter(self, name: str, parameter: Parameter) -> "Unfitted":
        is_date = self.uses_year and name == ENTRY_YEAR
        return replace(self, keys=self.keys | {parameter.key}) if is_date else self


def is_unfitted(intensity: Intensity) -> bool:
    """Whether any part of it is only a stand-in."""
    return any(isinstance(part, Unfitted) for part in within(intensity))


@dataclass(frozen=True, eq=False)
class Fit:
    """What one graduation estimated, and how closely."""

    name: str  # of the study
    parameters: tuple[str, ...]
    estimates: Array
    covariance: Array  # with any over-dispersion, and given the fits that it was made with
    events: float
    dispersion: float  # the variance of a count over its mean
    chi_square: float | None  # None if there were too few events for the test
    degrees_of_freedom: int
    # Of each cell that has events: its age, duration, exposure and events.
    cells: frozenset[tuple[float, ...]]
    # Each fit whose rates it took as given, with ∂(these estimates) / ∂(that fit's).
    made_with: tuple[tuple["Fit", Array], ...] = ()
    takes_as_certain: tuple[str, ...] = ()  # the fits whose rates it took, if it has no such slopes

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def with_values(
    parameters: Mapping[str, Parameter], names: Sequence[str], values: Array
) -> dict[str, Parameter]:
    """A formula's parameters, with new values for some."""
    pairs = zip(names, values.tolist(), strict=True)
    return {**parameters, **{name: parameters[name]._replace(value=value) for name, value in pairs}}


@dataclass(frozen=True)
class Fitted(FormulaIntensity):
    """Its parameters are its own, and stay as they are if the basis has one of the same name."""

    fit: Fit = field(compare=False)

    @property
    def study(self) -> str:
        return self.fit.name

    def with_parameter(self, name: str, parameter: Parameter) -> "Fitted":
        return super().with_parameter(name, parameter) if name == ENTRY_YEAR else self


@dataclass(frozen=True)
class Graduated:
    """What a basis knows of a graduation or loadings that it names, before there is a result."""

    variables: frozenset[str]
    # From the study's result, and further sources for the intensity to cite.
    intensity: Callable[["UpstreamResult", frozenset[str]], Intensity]
    # If it is claim incidence, the deferred period; 0 if it is sickness inception; else None.
    inception_weeks: float | None
    watch: Callable[[Points], None]  # shown where a study will use it, to warn of extrapolation
    # If it is loadings, the factors that choose among them, with their labels.
    factors: Mapping[str, tuple[str, ...]] | None = None
    uses_year: bool = False
    fitted_for: tuple[str, ...] = ()  # if it is loadings, the transitions whose events they fit
