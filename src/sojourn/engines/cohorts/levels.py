"""Climbs the levels, with only the policies and the years that still need it.

The roughest values are usually those of a policy's last year, where a deferred period meets the
end of cover. A backward sweep can stop early, so refining just those costs little.
"""

from collections.abc import Iterator

import numpy as np

from sojourn.engines.cohorts.cells import LEVELS
from sojourn.engines.cohorts.cohorts import Cohorts, Wanted
from sojourn.engines.cohorts.entrants import Entrants, PolicyLives, Unsuited
from sojourn.engines.cohorts.values import present_values
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.units import INSTANT, Array, Mask


def by_level(
    basis: Basis, entrants: Entrants, rows: PolicyLives, is_rough: Mask
) -> Iterator[tuple[Array, Array]]:
    """By row and flow: the values at the last two levels that the row has reached.

    After each, the caller sets `is_rough` for each row. The next level has those, and all of their
    policies' rows of the same and later years. This stops when none is rough, or when it can do no
    more. It raises no error about a rate, since it asks for a few just beyond any life's reach: the
    engine that takes over will report any real fault.
    """
    lives, policy, life = rows
    statuses, status = np.unique(lives.state + 1j * lives.duration, return_inverse=True)
    times = lives.age[life] - entrants.entry_ages[policy]
    running = np.flatnonzero(times < entrants.terms[policy] - INSTANT)
    policy, status = policy[running], status[life[running]]
    year = np.rint(times[running]).astype(np.int64)
    is_wanted = np.zeros((len(entrants.terms), entrants.years, len(statuses)), np.bool_)
    is_wanted[policy, year, status] = True
    wanted = Wanted(statuses.real.astype(np.int64), statuses.imag.copy(), is_wanted)
    coarse, fine = np.zeros((2, len(times), len(entrants.contract.flows)))
    try:
        cohorts = Cohorts.of(basis, entrants, wanted)
        changed, cells = running, (policy, year, status)
        for level in range(LEVELS):
            values = present_values(cohorts, level)
            coarse[changed] = fine.take(changed, axis=0)
            index = np.ravel_multi_index(cells, values.shape[:3])
            fine[changed] = values.reshape(-1, values.shape[3]).take(index, axis=0)
            if not level:
                continue
            yield coarse, fine
            if not (rough := is_rough[changed]).any():
                return
            policy, year, status = cells
            first_year = np.full(len(values), entrants.years)
            np.minimum.at(first_year, policy[rough], year[rough])
            left, own = np.flatnonzero(first_year < entrants.years), year >= first_year[policy]
            cohorts = cohorts.take(left).from_years(first_year[left])
            changed, cells = changed[own], (left.searchsorted(policy[own]), year[own], status[own])
    except (Unsuited, InputError):
        return
