"""A portfolio with reviewable premiums, simulated plainly on yearly dates, as a reference.

Lives are healthy, sick or lapsed, at constant rates. Premiums are paid yearly in advance by the
healthy, and the benefit yearly in arrear to the sick. So only each anniversary's head count
matters, and that moves by multinomial draws from the year's matrix of chances.
"""

import numpy as np
from scipy.linalg import expm


def yearly_chances(inception, recovery, lapse):
    rates = [[-inception - lapse, inception, lapse], [recovery, -recovery, 0], [0, 0, 0]]
    return expm(np.array(rates, dtype=float)).clip(0)


def head_counts(random, chances, policies, years):
    """By anniversary and state."""
    counts = [np.array([policies, 0, 0])]
    for _ in range(years):
        counts.append(
            sum(random.multinomial(n, row) for n, row in zip(counts[-1], chances, strict=True))
        )
    return np.array(counts)


def factors(counts, expected, every, credibility, cap):
    """The factor on each year's premium. The years in force are by the trapezium rule."""
    path, factor = [], 1.0
    for year in range(len(counts) - 1):
        if year and year % every == 0:
            paid = due = 0.0
            for past in range(year):
                share = counts[past : past + 2, :2].sum() / expected[past : past + 2, :2].sum()
                paid += counts[past + 1, 1]
                due += expected[past + 1, 1] * share
            wanted = 1 + credibility * (paid / due - 1)
            factor = min(max(wanted, factor * (1 - cap)), factor * (1 + cap))
        path.append(factor)
    return path


def terminal_assets(counts, path, premium, benefit, commission, interest):
    """For each policy issued. `commission` is on each premium but the first."""
    assets = 0.0
    for year, factor in enumerate(path):
        kept = 1 - commission if year else 1
        assets += counts[year, 0] * premium * factor * kept
        assets = assets * (1 + interest) - counts[year + 1, 1] * benefit
    return assets / counts[0, 0]
