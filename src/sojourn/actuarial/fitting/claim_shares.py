"""From sickness inception to the claims that an office sees (CMIR 12, Part C).

Of lives who fall sick at age x, a share π(x) outlasts the deferred period d, and a share s(x) of
those is reported. The office counts as exposed some time in which lives are in fact sick: u(x)
years for each sickness. So an exposure E holds E / (1 + σu) healthy years, and

    expected claims = E σ π s / (1 + σ u).

A run-in factor r(z) is the recovery rate of reported claims over the true one. It is below 1
because short claims go unreported, and all that outlast the run-in are reported. So of those still
sick at z, the share who claim is exp(-∫ (1 - r) ρ), integrated from z on.

A share q of sicknesses ends in death within the deferred period, which the records cannot tell from
the death of a healthy life. So with the healthy dying at the rate μ,

    expected deaths = E (μ + σ q) / (1 + σ u).

σ and ρ are the yearly intensities of falling sick and of recovery. The summary of CMIR 12 names
these allowances (section 10.3) without their formulas, which are derived here from its model.
"""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from sojourn.engines.resolution import gauss_rule
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Intensity, Points, Span
from sojourn.model.units import WEEKS_A_YEAR, Array, cut, every

Exposed = Literal["healthy", "not in a claim", "paying premiums"]

LONGEST_RUN_IN_WEEKS = 26
# Shares of the deferred period, closest near its start, where recovery changes fastest.
_GRADED = np.concatenate([0.5 ** np.arange(50, 16, -1), np.linspace(0.0, 1.0, 257) ** 2])


class ClaimShares(NamedTuple):
    """π, s, u and q for each piece of exposure. The defaults make no allowance at all."""

    outlasting: Array | float = 1.0  # π
    reported: Array | float = 1.0  # s
    years_sick: Array | float = 0.0  # u
    ending: Array | float = 0.0  # q
    healthy: Array | float = 1.0  # 1 / (1 + σ u), if the rate that is counted is not σ itself

    def at_risk(self, rate: Array) -> Array:
        """π s / (1 + σ u): the expected events for each unit of rate σ and year of exposure."""
        seen = self.outlasting * self.reported * self.healthy
        return np.asarray(seen / (1 + rate * self.years_sick))

    def slope(self, rate: Array) -> Array:
        """π s / (1 + σ u)²: the derivative of `rate * at_risk` by the rate."""
        return np.asarray(self.at_risk(rate) / (1 + rate * self.years_sick))


def claim_shares(
    exits: Basis,
    run_in: Mapping[str, Intensity],
    deferred: float,
    exposed: Exposed,
    ages: Array,
    ends: Collection[str] = (),
) -> ClaimShares:
    """π, s, u and q for a sickness that starts at each of `ages`. q is for the states `ends`.

    `exits` holds the ways in which a sickness ends, and `run_in` a factor for any of them.
    `deferred` is d, in years, and π = exp(−∫ total exit rate) up to it. u depends on which lives
    the office counts as `exposed`:

        healthy          0
        not in a claim   the years sick of those who never claim
        paying premiums  those years, and d π s for the deferred periods of those who do
    """
    onsets, piece = np.unique(ages, return_inverse=True)
    end = deferred + (LONGEST_RUN_IN_WEEKS / WEEKS_A_YEAR if run_in else 0.0)
    span = Span(float(onsets[0]), float(onsets[0]) + end)
    breaks = [factor.breaks("duration", span) for factor in run_in.values()]
    steps = every(1 / 16 / WEEKS_A_YEAR, deferred, end)
    edges = cut(0.0, end, deferred * _GRADED, steps, exits.breaks("duration", span), *breaks)
    rule, lengths = gauss_rule(4), np.diff(edges)
    durations = edges[:-1, None] + lengths[:, None] * rule.nodes
    deferred_edge = int(np.abs(edges - deferred).argmin())

    def accumulated(rate: Array) -> Array:
        return np.pad(
            ((rate * rule.weights).sum(axis=-1) * lengths).cumsum(axis=1), [(0, 0), (1, 0)]
        )

    at = Points.in_stays(onsets[:, None, None], durations, 0.0)
    total, missed, to_ends = np.zeros((3, *at.age.shape))
    for move in exits.transitions:
        rate = move.rate(at)
        total += rate
        if move.target in ends:
            to_ends += rate
        if move.name in run_in:
            factor = np.broadcast_to(run_in[move.name](at), at.age.shape)[:, deferred_edge:]
            _check_run_in(factor, move.name)
            missed[:, deferred_edge:] += (1 - factor) * rate[:, deferred_edge:]
    sick, unreported = np.exp(-accumulated(total)), accumulated(missed)
    will_claim = np.exp(unreported - unreported[:, -1:])
    outlasting, reported = sick[:, deferred_edge], will_claim[:, deferred_edge]
    claimants = np.minimum(sick, outlasting[:, None]) * will_claim
    years = np.trapezoid(sick - claimants, edges)
    if exposed == "paying premiums":
        years += deferred * outlasting * reported
    elif exposed == "healthy":
        years = np.zeros_like(years)
    ending = np.trapezoid(
        sick[:, : deferred_edge + 1], accumulated(to_ends)[:, : deferred_edge + 1]
    )
    return ClaimShares(outlasting[piece], reported[piece], years[piece], ending[piece])


def _check_run_in(factor: Array, name: str) -> None:
    if not ((factor >= 0) & (factor <= 1 + 1e-12)).all() or (factor[:, -1] < 1 - 1e-4).any():
        raise InputError(
            f"the run-in factor of {name} must lie from 0 to 1, and reach 1 within "
            f"{LONGEST_RUN_IN_WEEKS} weeks of the deferred period's end. Mend it; its duration is "
            "in years from onset."
        )
