"""The levels that each have a loading, and those loadings as a table that a basis can name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import isfinite

import numpy as np

from sojourn.model.bands import Banding
from sojourn.model.factors import ByFactors, Labels
from sojourn.model.formula import Formula
from sojourn.model.formula_parser import parse_formula
from sojourn.model.graduated import Fit, Fitted
from sojourn.model.intensity import VARIABLES, Intensity, Parameter
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.tasks.kinds.shared.experience_groups import WHOLE


@dataclass(frozen=True)
class LoadedLevels:
    """A term is one entry of `by`, and has a level for each combination of its labels."""

    terms: Sequence[Sequence[str]]  # the first is empty, and so has one level for every life
    factors: Mapping[str, Labels]
    clocks: Mapping[str, Banding]
    by_onset: bool

    def labels_of(self, name: str) -> Labels:
        return self.factors[name] if name in self.factors else self.clocks[name].labels

    @cached_property
    def levels(self) -> list[dict[str, str]]:
        """Those of each term in turn."""
        return [
            dict(zip(term, labels, strict=True))
            for term in self.terms
            for labels in product(*map(self.labels_of, term))
        ]

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        """Each level's `factor` and `level`."""
        return [(", ".join(own) or WHOLE, ", ".join(own.values()) or WHOLE) for own in self.levels]

    @property
    def variables(self) -> frozenset[str]:
        """Those that the loadings depend on."""
        used = (self._clock(name) for name, bands in self.clocks.items() if bands.limits[1:])
        return frozenset("time" if clock in ("year", "policy_year") else clock for clock in used)

    def _clock(self, name: str) -> str:
        """As a formula names it."""
        age = "onset_age" if self.by_onset else "age"
        return {"age": age, "calendar_year": "year"}.get(name, name)

    def _conditions(self, name: str, label: str) -> list[str]:
        """Comparisons whose product is 1 within a clock's band, and otherwise 0."""
        bands, unit = self.clocks[name], WEEKS_A_YEAR if name == "duration" else 1.0
        limits = zip((">=", "<"), bands.limits[bands.labels.index(label)], strict=True)
        return [f"({self._clock(name)} {is_} {at / unit!r})" for is_, at in limits if isfinite(at)]

    def intensity(self, fit: Fit, keys: frozenset[str]) -> Intensity:
        """The product of a life's loadings. `fit` has the logarithm of each that is not held at 1.

        A formula cannot spell a parameter's name, so each is parsed under its position.
        """
        position = {name: index for index, name in enumerate(fit.parameters)}
        parts = []
        for level, names in zip(self.levels, self.names, strict=True):
            if (index := position.get(parameter_name(*names))) is not None:
                clocks = [(name, label) for name, label in level.items() if name in self.clocks]
                tests = [test for clock in clocks for test in self._conditions(*clock)]
                parts.append((level, " * ".join([f"p{index}", *tests])))
        values = np.asarray(fit.estimates).tolist()
        parameters = {n: Parameter(v, min(keys)) for n, v in zip(position, values, strict=True)}
        spelt = {f"p{index}": name for name, index in position.items()}
        choices: dict[Labels, Intensity] = {}
        for labels in product(*self.factors.values()):
            life = dict(zip(self.factors, labels, strict=True))
            own = (
                text for level, text in parts if all(life.get(n, v) == v for n, v in level.items())
            )
            formula = parse_formula(f"exp({' + '.join(own)})", [*VARIABLES, *spelt])
            steps = (
                each._replace(literal=spelt.get(str(each.literal), each.literal))
                for each in formula.steps
            )
            choices[labels] = Fitted(Formula(tuple(steps)), parameters, keys, fit)
        return ByFactors(tuple(self.factors), choices, fit.name) if self.factors else choices[()]


def parameter_name(factor: str, level: str) -> str:
    return f"{factor}: {level}"
