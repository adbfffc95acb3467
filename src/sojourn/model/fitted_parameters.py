"""The parameters that graduations have fitted in a basis, and that basis at other values of them.

    fitted = FittedParameters(case.basis)            # once the case is completed
    for values in fitted.draw(random, 100):
        basis = fitted.basis_at(values)

The estimates θ̂ of all the fits stand in one vector, whose error is taken as normal:

    θ = θ̂ + L z,   with z standard normal, so that the covariance is L Lᵀ.

Each fit has its own part of z, since each has its own experience. So L has a block for each fit,
the root of its covariance. It has more only where one fit was made with another's rates, as when
sickness inception is derived from claims through graduated recoveries: the first then moves with
the second. Before a case is completed, `graduations_in` gives the names of its fits.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.graduated import Fit, Fitted, Unfitted, with_values
from sojourn.model.intensity import Intensity
from sojourn.model.parts import within
from sojourn.model.rewrites import table_names
from sojourn.model.units import Array

# Rounding moves an eigenvalue of the correlations by about 1e-15, so a smaller one is unreliable.
_SINGULAR = 1e-12


def graduations_in(basis: Basis) -> dict[str, tuple[str, ...]]:
    """By the name of each graduation that it uses, the transitions whose rates that enters."""
    users: dict[str, dict[str, None]] = {}
    for move in basis.transitions:
        for part in within(move.intensity):
            if isinstance(part, Fitted | Unfitted):
                users.setdefault(part.study, {})[move.name] = None
    return {name: tuple(users[name]) for name in sorted(users)}


def certain_transitions(basis: Basis) -> tuple[str, ...]:
    """Those that no graduation enters."""
    fitted = {name for names in graduations_in(basis).values() for name in names}
    return tuple(move.name for move in basis.transitions if move.name not in fitted)


def certain_rates(basis: Basis) -> list[str]:
    """Those transitions, and then each named table in any other that no graduation enters."""
    certain = certain_transitions(basis)
    others = (move.intensity for move in basis.transitions if move.name not in certain)
    used = set().union(*map(table_names, others))
    tables = (
        f"tables.{name}"
        for name, table in basis.tables.items()
        if name in used and not any(isinstance(part, Fitted | Unfitted) for part in within(table))
    )
    return [*certain, *tables]


@dataclass(frozen=True, eq=False)
class FittedParameters:
    """Those of a completed case's basis. Pass only the transitions that matter, if some do not."""

    basis: Basis

    @cached_property
    def fits(self) -> tuple[Fit, ...]:
        """Each once, however often it is used, and after any that it was made with."""
        parts = [part for move in self.basis.transitions for part in within(move.intensity)]
        assert not any(isinstance(part, Unfitted) for part in parts), "the case is not completed"
        used = (part.fit for part in parts if isinstance(part, Fitted))
        fits: dict[str, Fit] = {}
        for fit in _in_order(used):
            first = fits.setdefault(fit.name, fit)
            # Only a mixture of two versions, as `diff` makes, can have both.
            pairs = (first.estimates, fit.estimates), (first.covariance, fit.covariance)
            if not all(np.array_equal(*pair) for pair in pairs):
                raise InputError(f'this basis has two different fits of "{fit.name}".')
        return tuple(fits.values())

    def transitions_of(self, fit: Fit) -> tuple[str, ...]:
        """Those whose rates it enters. There are none if it matters only through another fit."""
        return graduations_in(self.basis).get(fit.name, ())

    @cached_property
    def positions(self) -> dict[str, slice]:
        """By each fit's name, where its parameters are in θ, and its part of z."""
        ends = np.cumsum([len(fit.parameters) for fit in self.fits]).tolist()
        pairs = zip(self.fits, ends, strict=True)
        return {fit.name: slice(end - len(fit.parameters), end) for fit, end in pairs}

    @cached_property
    def estimates(self) -> Array:
        """θ̂. It is empty if nothing is fitted."""
        return np.concatenate([np.empty(0), *(fit.estimates for fit in self.fits)])

    @cached_property
    def root(self) -> Array:
        """L, which is lower triangular. Raises `InputError` if a covariance is singular."""
        root = np.zeros((len(self.estimates),) * 2)
        for fit in self.fits:
            own = self.positions[fit.name]
            root[own, own] = _root(fit)
            for other, slopes in fit.made_with:
                if not np.isfinite(slopes).all():
                    raise InputError(
                        f'the graduation "{fit.name}" was made with the rates of "{other.name}", '
                        "and the least change in those makes one negative. Give that a formula "
                        "that stays positive."
                    )
                root[own] += slopes @ root[self.positions[other.name]]
        return root

    @property
    def covariance(self) -> Array:
        """Of θ, with any over-dispersion that the graduations allow for."""
        return self.root @ self.root.T

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Values of θ, one in each row. The first rows are the same whatever `count` is."""
        shocks = random.standard_normal((count, len(self.estimates)))
        return self.estimates + shocks @ self.root.T

    def basis_at(self, values: Array, basis: Basis | None = None) -> Basis:
        """The basis with θ at `values`; or another `basis`, such as the whole of which it is part.

        Every use of a fit moves together, beneath any shock, factor or formula. Nothing is checked
        here: values that make a rate negative raise `InputError` when that rate is asked for.
        """

        def moved(part: Intensity) -> Intensity | None:
            if isinstance(part, Fitted) and part.study in self.positions:
                own = values[self.positions[part.study]]
                parameters = with_values(part.parameters, part.fit.parameters, own)
                return replace(part, parameters=parameters)
            return None

        return (basis or self.basis).rewritten(moved)


def _in_order(fits: Iterable[Fit]) -> Iterator[Fit]:
    for fit in sorted(fits, key=lambda each: each.name):
        yield from _in_order(other for other, _ in fit.made_with)
        yield fit


def _root(fit: Fit) -> Array:
    """Cholesky's, found from the correlations since the parameters' sizes can be far apart."""
    errors = fit.standard_errors
    if (errors > 0).all() and np.isfinite(fit.covariance).all():
        correlations = fit.covariance / np.outer(errors, errors)
        if np.linalg.eigvalsh(correlations)[0] > _SINGULAR:
            return np.asarray(errors[:, None] * np.linalg.cholesky(correlations))
    raise InputError(
        f'the graduation "{fit.name}" has a covariance that is singular, to within rounding: its '
        "parameters all but stand in for each other. Measure age from the middle of the "
        "experience in its formula, as in (age - 45), or fit fewer parameters."
    )
