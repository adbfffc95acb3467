"""Climbs the levels of one engine and then of the other, with the policies that still need it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from sojourn.engines import resolution
from sojourn.engines.cohorts import cells
from sojourn.engines.cohorts.entrants import Unsuited
from sojourn.engines.outlook.alone import outlook_alone
from sojourn.engines.outlook.results import Enquiry, Outlook
from sojourn.engines.outlook.together import BothCohorts, outlooks_together
from sojourn.engines.solver import LEAST_FOR_COHORTS
from sojourn.model.errors import InputError
from sojourn.model.units import Indices, Mask

# Beyond these the order stays the same, and two levels could agree on a floor's kink by default.
_LEVELS_ALONE = 5
_Solve = Callable[[Indices, int], Iterable[tuple[Indices, Outlook]]]


def outlooks(
    enquiry: Enquiry, tolerance: float, is_rough: Mask
) -> Iterator[tuple[Outlook, Outlook]]:
    """Each policy's outlook at the last two levels that it has reached.

    After each pair, the caller sets `is_rough` for the policies that the next is to refine. This
    stops when it can do no more.
    """
    coarse = fine = Outlook.empty(enquiry)

    def climb(solve: _Solve, levels: int) -> Iterator[tuple[Outlook, Outlook]]:
        nonlocal coarse, fine
        for level in range(levels):
            which = np.flatnonzero(is_rough)
            finer = fine.updated(list(solve(which, level)))
            coarse, fine = coarse.updated([(which, fine.of_policies(which))]), finer
            if level:
                yield coarse, fine

    def alone(policies: Indices, level: int) -> Iterator[tuple[Indices, Outlook]]:
        return ((np.array([each]), outlook_alone(enquiry, each, level)) for each in policies)

    if tolerance >= LEAST_FOR_COHORTS:
        # It asks for a few rates just beyond any life's reach. The other reports any real fault.
        with suppress(Unsuited, InputError):
            yield from climb(
                partial(outlooks_together, enquiry, BothCohorts.of(enquiry)), cells.LEVELS
            )
    with suppress(resolution.TooFine):
        yield from climb(alone, _LEVELS_ALONE)
