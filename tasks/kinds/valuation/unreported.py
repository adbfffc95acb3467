"""The reserve for sickness that has begun but is not yet reported, for the active lives of a lot.

Each life that is truly active stands for n(k) unreported sicknesses with the onset k (see
`exposure`), of which the share S(k) still last. The file has those lives as active too, so each of
its policies is 1 / (1 + Σ n S) truly active ones, and

    unreported reserve = Σ n(k) [A(k) + S(k) (V(k) − V)] / (1 + Σ n(k) S(k))

A(k) is the arrears, V(k) the reserve of the sick life, and V that which the policy already has as
an active one. Taking V away is what keeps a life from being counted twice.

The bracket is a sickness's whole cost, which changes slowly with k. So only a few sick lives are
valued. They join the lot, to share all the work that its policies need under each stress.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from sojourn.engines.portfolio.parts import PARTS, part_of, reserve_from
from sojourn.model.delays import ReportingDelays
from sojourn.model.stresses import Stress
from sojourn.model.units import Array, Indices
from sojourn.tasks.kinds.valuation.arrears import course_and_arrears
from sojourn.tasks.kinds.valuation.exposure import unreported_onsets
from sojourn.tasks.kinds.valuation.lots import OWN_TOLERANCE, Lot
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels
from sojourn.tasks.kinds.valuation.solving import Solved

MEASURES = ("sick_lives", "arrears", "as_sick", "as_active", "ceded_unreported")
_POLICIES_AT_ONCE = 1000  # bounds the memory of their sicknesses
_TOLERANCE = 3e-3  # of a year's benefit, for sick lives that each have a small chance
_REINSURANCE = PARTS.index("reinsurance")
_LABELS = ("own_state", "state", "status")


class Reporting(NamedTuple):
    """How late a portfolio's sicknesses are reported."""

    delays: ReportingDelays
    has_entry: bool  # whether its file says when each policy began


def scope_of(rating: str, stress: Stress | None) -> str:
    """Apart from the policy's own, since its reserve does not depend on the delays."""
    return f"unreported: {rating}" + (f"/{stress.name}" if stress else "")


@dataclass(frozen=True)
class UnreportedSickness:
    """What one policy of each row stands for. It is in the past, so no stress changes it."""

    lives: Array  # that are sick now, by policy
    arrears: Array  # by flow and policy, for 1 of the flow's unit
    pooled_arrears: Array  # the same, of the few onsets that are valued
    sick: pl.DataFrame  # the lives that those leave: `policy`, `own_state`, `duration`, `chance`

    @classmethod
    def of(cls, lot: Lot, reporting: Reporting) -> Self:
        size = len(lot.frame)
        active = np.flatnonzero((lot.frame["status"] == "active").to_numpy())
        lives, arrears = np.zeros(size), np.zeros((2, len(lot.shared.flows), size))
        kinds = {"policy": pl.Int64, "own_state": pl.String, "duration": float, "chance": float}
        frames = [pl.DataFrame(schema=kinds)]
        for first in range(0, len(active), _POLICIES_AT_ONCE):
            rows = active[first : first + _POLICIES_AT_ONCE]
            some = lot.with_frame(lot.frame[rows])
            curve = reporting.delays.for_deferred(lot.product.deferred_weeks)
            assert curve is not None, "the check refuses a deferred period with no delays"
            book, _ = with_premium_levels(some)
            for onsets in unreported_onsets(some, curve, reporting.has_entry):
                course, earned = course_and_arrears(some, book, onsets)
                for own, numbers in zip(arrears, (onsets.number, onsets.pooled), strict=True):
                    own[:, rows] += [
                        np.bincount(onsets.policy, numbers * each, len(rows)) for each in earned
                    ]
                for state, chance in zip(course.states, course.chances[-1].T, strict=True):
                    lives[rows] += np.bincount(onsets.policy, onsets.number * chance, len(rows))
                    columns = rows[onsets.policy], state, onsets.ago, onsets.pooled * chance
                    frame = pl.DataFrame(dict(zip(kinds, columns, strict=True)))
                    frames.append(frame.filter(pl.col("chance") > 0))
        sick, in_file = pl.concat(frames), 1 + lives
        sick = sick.with_columns(pl.col("chance") / in_file[sick["policy"].to_numpy()])
        return cls(lives / in_file, arrears[0] / in_file, arrears[1] / in_file, sick)

    @property
    def policy(self) -> Indices:
        """Of each sick life."""
        return self.sick["policy"].to_numpy()

    def sick_lot(self, lot: Lot) -> Lot | None:
        """The sick lives of that lot, each with its chance as its `count`; or None."""
        if not len(self.sick):
            return None
        states = self.sick["own_state"]
        given = {state: lot.compiler.statuses.given_state(state) for state in states.unique()}
        sick = lot.frame[self.policy].with_columns(
            own_state=states,
            state=states.replace_strict(given),
            status=pl.lit("deferred"),  # it is not in payment, however long it has lasted
            duration=self.sick["duration"],
            count=self.sick["chance"],
            **{OWN_TOLERANCE: _TOLERANCE},
        )
        # With claim_escalation, a claim's benefit has parted from the policy's.
        benefit = lot.benefit_at_entry[self.policy] * lot.with_frame(sick).benefit_level
        return replace(lot, frame=sick.with_columns(benefit=benefit), costings={})

    def joined_to(self, lot: Lot) -> Lot:
        """With the sick lives after its policies. Their `count` is 0, so no projection has them."""
        if (sick := self.sick_lot(lot)) is None:
            return lot
        policies = lot.frame.with_columns(pl.col(_LABELS).cast(pl.String))
        lives = pl.concat([policies, sick.frame.with_columns(count=0.0)], how="diagonal_relaxed")
        return replace(lot, frame=lives, costings={})

    def measures(self, joined: Lot, solved: Solved) -> Array:
        """By measure and policy, from the values of the lot that the sick lives have joined."""
        shared, size, chance = joined.shared, len(self.lives), self.sick["chance"].to_numpy()
        active, sick = np.split(solved.reserves.parts, [size], axis=1)
        arrears, cost = np.zeros((2, len(PARTS), size))
        parts = [part_of(flow, shared.spell) for flow in shared.flows]
        np.add.at(arrears, parts, solved.amounts[:, :size] * self.arrears)
        np.add.at(cost, parts, solved.amounts[:, :size] * self.pooled_arrears)
        extra = chance * (sick - active[:, self.policy])
        cost += [np.bincount(self.policy, each, size) for each in extra]
        as_active = self.lives * active
        as_sick = cost - arrears + as_active
        of_reserve = map(reserve_from, (arrears, as_sick, as_active))
        return np.array([self.lives, *of_reserve, 0.0 - cost[_REINSURANCE]])
