"""Scenarios that each have their own draw of the parameters that graduations have fitted.

The hazards keep the cells that they have at the estimates. For each scenario, the rates that a fit
enters are integrated over those cells afresh, so nothing is taken as linear in the parameters.

Each scenario also has a twin: another portfolio on the same draw, with lives of its own. How far
the two differ measures process risk alone: see `variance_parts`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from sojourn.engines.simulation.cohort import Cohort, add_lives
from sojourn.engines.simulation.hazards import Hazards, RowGroup, fill
from sojourn.engines.simulation.streams import Purpose, stream
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError
from sojourn.model.fitted_parameters import FittedParameters, graduations_in
from sojourn.model.intensity import Intensity, Points
from sojourn.model.lineage import recording
from sojourn.model.units import Array


@dataclass(frozen=True)
class _AtLeastZero:
    """An intensity that is 0 wherever `base` is negative."""

    base: Intensity

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables

    def __call__(self, at: Points) -> Array:
        return np.maximum(self.base(at), 0.0)


class DrawnRates(NamedTuple):
    """What must be tabulated again for each scenario."""

    fitted: FittedParameters
    basis: Basis  # with any states that the product adds
    may_floor: bool  # whether a rate that a draw makes negative is taken as 0
    moves: frozenset[str]  # the names of those that a fit enters
    groups: tuple[RowGroup, ...]  # the rows of the states that they leave

    @classmethod
    def of(
        cls, fitted: FittedParameters, basis: Basis, may_floor: bool, groups: list[RowGroup]
    ) -> "DrawnRates":
        moves = frozenset(name for names in graduations_in(basis).values() for name in names)
        states = {move.source for move in basis.transitions if move.name in moves}
        return cls(fitted, basis, may_floor, moves, tuple(g for g in groups if g.state in states))

    def tabulate(self, hazards: Hazards, seed: int, scenario: int) -> bool:
        """Make `hazards` this scenario's, and say whether a rate had to be floored.

        Raises `InputError` if its draw gives an impossible rate.
        """
        basis = self.fitted.basis_at(parameters_in(self.fitted, seed, scenario), self.basis)
        try:
            self._fill(hazards, basis.transitions)
        except InputError:
            if not self.may_floor:
                raise
            self._fill(hazards, [_floored(move) for move in basis.transitions])
            return True
        return False

    def _fill(self, hazards: Hazards, moves: Sequence[Transition]) -> None:
        for group in self.groups:
            exits = (move for move in moves if move.source == group.state)
            integrals = [
                group.pieces.integrals(move) if move.name in self.moves else at_estimates
                for move, at_estimates in zip(exits, group.integrals, strict=True)
            ]
            fill(hazards, group._replace(integrals=np.array(integrals)))


def _floored(move: Transition) -> Transition:
    """Only its `rate` is of use."""
    return replace(move, intensity=cast(Intensity, _AtLeastZero(move.intensity)))


def parameters_in(fitted: FittedParameters, seed: int, scenario: int) -> Array:
    """A scenario's draw, which is the same for every entry age and size of portfolio."""
    random = np.random.default_rng(stream(seed, Purpose.PARAMETERS, scenario))
    return np.asarray(fitted.draw(random, 1)[0])


def own_hazards(cohort: Cohort) -> Hazards:
    """A copy of the cohort's that may be filled again, while other threads read the original."""
    hazards = cohort.hazards
    return hazards._replace(
        cells=hazards.cells.copy(), guide=hazards.guide.copy(), row_scales=hazards.row_scales.copy()
    )


def portfolios_of(cohort: Cohort) -> list[tuple[Purpose, int]]:
    """For each portfolio of a scenario: its lives, and how many scenarios on its economy is.

    The last is the twin, as it would be in the next scenario's economy. Unless a flow follows an
    index from its onset, that is no different.
    """
    moved_on = [(Purpose.TWINS, 1)] if cohort.by_onset.indexed else []
    return [(Purpose.LIVES, 0), (Purpose.TWINS, 0), *moved_on]


def drawn_experience(cohort: Cohort, rates: DrawnRates, first: int, last: int) -> Array:
    """As `cohort.experience`, for each of `portfolios_of`, and with one more line.

    That is 1 if a rate was floored. It is NaN from the first scenario with an impossible rate. To
    raise would have a runner try again, so the caller asks `DrawnRates.tabulate` for the reason.
    """
    cohort, portfolios = cohort._replace(hazards=own_hazards(cohort)), portfolios_of(cohort)
    lines, years = cohort.postings.certain.shape
    income = np.zeros((last - first, len(portfolios), lines + 1, years))
    with recording():  # it reads only what the cohort's own tables did
        for scenario, rows in enumerate(income, first):
            try:
                rows[:, -1] = rates.tabulate(cohort.hazards, cohort.seed, scenario)
            except InputError:
                income[scenario - first :, :, -1] = np.nan
                break
            for (purpose, ahead), row in zip(portfolios, rows, strict=True):
                add_lives(cohort, stream(cohort.seed, purpose, scenario), scenario + ahead, row)
    income[:, :, :-1] = income[:, :, :-1] / cohort.policies + cohort.postings.certain
    return income
