"""Simulates a cohort from entry, with a delay in reporting each sickness, and then values it.

Times are in years from entry. Premiums and benefits are quarterly, and both escalate.
"""

import numpy as np

ONSET, LAPSE, DEATH, EARLY, FAST, SLOW = 0.6, 0.15, 0.2, 0.1, 12.0, 1.0
RATES = {"healthy->sick": ONSET, "healthy->lapsed": LAPSE, "sick->dead": DEATH}
RATES["sick->healthy"] = f"{FAST} - {FAST - SLOW} * min(1, floor(duration / {EARLY}))"
TERM, DEFERRED, GROWTH, INTEREST = 4.0, 8 / 52.18, 1.2, 1.05
BENEFIT, PREMIUM, CLAIM_EXPENSE = 1000.0, 400.0, 50.0  # at entry
DELAYS, REPORTED = [0.0, 0.1, 0.3, 0.9], [0.0, 0.2, 0.7, 1.0]


def _histories(rng, size):
    """Each sickness's life, start and end; and when each life lapses or dies."""
    life, time, spells, leaves = np.arange(size), np.zeros(size), [], np.full(size, np.inf)
    while len(life):
        time = time + rng.exponential(1 / (ONSET + LAPSE), len(life))
        lapses = rng.random(len(life)) < LAPSE / (ONSET + LAPSE)
        leaves[life[lapses]] = time[lapses]
        life, time = (each[~lapses & (time < TERM)] for each in (life, time))
        hazard, death = rng.exponential(1, len(life)), rng.exponential(1 / DEATH, len(life))
        recovery = np.minimum(hazard / FAST, EARLY) + np.maximum(hazard - FAST * EARLY, 0) / SLOW
        end, dies = time + np.minimum(recovery, death), death < recovery
        spells.append((life, time, end))
        leaves[life[dies]] = end[dies]
        life, time = life[~dies], end[~dies]
    return *map(np.concatenate, zip(*spells, strict=True)), leaves


def simulated(rng, size, now, timing, is_level_in_claim):
    """For each policy that the office has as active `now`: means, each with its standard error."""
    life, start, end, leaves = _histories(rng, size)
    is_known = start + np.interp(rng.random(len(life)), REPORTED, DELAYS) < now
    is_now = (start < now) & (end > now)

    def by_life(values):
        return np.bincount(life, values, size)

    is_active = (leaves > now) & (by_life(is_now & is_known) == 0)
    is_hidden = by_life(is_now & ~is_known) > 0
    claim, past, future = start + DEFERRED, np.zeros(size), np.zeros(size)
    life, claim, end, is_known = (each[claim < end] for each in (life, claim, end, is_known))

    def pay(amounts, time):
        past[:] += by_life(amounts * ~is_known * (time < now))
        future[:] += by_life(amounts * ~is_known * (time > now) * INTEREST ** (now - time))

    pay(CLAIM_EXPENSE * (claim < TERM), claim)
    for date in np.arange(0, TERM, 0.25):
        level, due = GROWTH ** np.floor(date), date + 0.25
        if date > now:
            future -= PREMIUM / 4 * level * (leaves > date) * INTEREST ** (now - date)
        pay(PREMIUM / 4 * level * (claim < date) * (end > date), date)
        benefit = BENEFIT * (GROWTH ** np.floor(claim) if is_level_in_claim else level)
        if timing == "accrued":
            years = np.maximum(np.minimum(end, due) - np.maximum(claim, date), 0)
            pay(benefit * years, np.where(end < now, min(due, now - 1e-9), due))
        else:
            when = date if timing == "advance" else due
            pay(benefit / 4 * (claim < when) * (end > when), when)

    def ratio(values):
        mean = values.sum() / is_active.sum()
        return mean, (values - mean * is_active).std() * np.sqrt(size) / is_active.sum()

    return {
        "sick_lives": ratio(is_hidden),
        "arrears": ratio(past),
        "as_sick": ratio(future * is_hidden),
        "total_reserve": ratio(past + future * is_active),
    }
