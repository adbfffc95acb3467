"""The reserve for sickness that has begun but is not yet reported, for a batch of active lives.

Each life that is truly active stands for n(k) unreported sicknesses with the onset k (see
`exposure`), of which the share S(k) still last. The file has those lives as active too, so each of
its policies is 1 / (1 + Σ n S) truly active ones, and

    unreported reserve = Σ n(k) [A(k) + S(k) (V(k) − V)] / (1 + Σ n(k) S(k))

A(k) is the arrears, V(k) the reserve of the sick life, and V that which the policy already has as
an active one. Taking V away is what keeps a life from being counted twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
import polars as pl

from sojourn.engines.portfolio.parts import PARTS, SIGNS, part_of
from sojourn.model.delays import ReportingDelays
from sojourn.model.errors import InputError
from sojourn.model.lineage import note, note_reads, recording, scoped, sharing
from sojourn.model.stresses import Stress
from sojourn.model.units import Array, Indices
from sojourn.tasks.kinds.valuation.arrears import course_and_arrears
from sojourn.tasks.kinds.valuation.batching import ONE_THREAD_EACH, BatchPolicies, BatchResult
from sojourn.tasks.kinds.valuation.exposure import unreported_onsets
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels
from sojourn.tasks.kinds.valuation.solving import Solved, solve

MEASURES = ("sick_lives", "arrears", "as_sick", "as_active", "ceded_unreported")
_POLICIES_AT_ONCE = 2000  # bounds the memory of their sicknesses
_LEAST_TOLERANCE = 1e-4  # for the sick lives, since the quadrature over onsets is no finer
_REINSURANCE = PARTS.index("reinsurance")


def scope_of(rating: str, stress: Stress | None) -> str:
    """Apart from the policy's own, since its reserve does not depend on the delays."""
    return f"unreported: {rating}" + (f"/{stress.name}" if stress else "")


def valued_unreported(
    policies: BatchPolicies, delays: ReportingDelays, has_entry: bool, stresses: Sequence[Stress]
) -> BatchResult:
    """Its `parts` are by stress, each of `MEASURES`, and policy."""
    pieces, nothing = [], np.empty(0)
    with recording() as record, sharing(), ONE_THREAD_EACH:
        try:
            for lot, rows in policies.lots:
                for some in np.array_split(rows, ceil(len(rows) / _POLICIES_AT_ONCE)):
                    active = replace(lot, frame=policies.frame[some], costings={})
                    pieces.append(_measures(active, delays, has_entry, stresses))
        except InputError as error:
            return BatchResult(nothing, nothing, nothing, np.arange(0), nothing, (), error.problems)
    parts = np.concatenate(pieces, axis=2)
    return BatchResult(parts, nothing, nothing, np.arange(0), nothing, record.reads())


def _measures(
    lot: Lot, delays: ReportingDelays, has_entry: bool, stresses: Sequence[Stress]
) -> Array:
    with recording() as record:
        unreported, base = _Unreported.of(lot, delays, has_entry), solve(lot)
        runs = [unreported.valued(base, None)]
    reads = record.reads()
    for stress in (None, *stresses):
        with scoped(scope_of(lot.name, stress)):
            note_reads(reads)
            if stress:
                note(stress.keys)
                active = solve(lot.under(stress))
                rises = active.reserves.total > base.reserves.total
                is_stressed = rises | (not stress.only_if_reserve_rises)
                runs.append(np.where(is_stressed, unreported.valued(active, stress), runs[0]))
    return np.array(runs)


@dataclass(frozen=True)
class _Unreported:
    """What one policy of each row stands for. It is in the past, so no stress changes it."""

    lot: Lot
    arrears: Array  # by flow and policy, for 1 of the flow's unit
    sick: Lot | None  # the lives that it may really be, each with its chance as its `count`
    policy: Indices  # of each of those

    @classmethod
    def of(cls, lot: Lot, delays: ReportingDelays, has_entry: bool) -> Self:
        curve, size = delays.for_deferred(lot.product.deferred_weeks), len(lot.frame)
        assert curve is not None, "the check refuses a deferred period with no delays"
        book, _ = with_premium_levels(lot)
        arrears, frames = np.zeros((len(lot.shared.flows), size)), []
        for onsets in unreported_onsets(lot, curve, has_entry):
            course, earned = course_and_arrears(lot, book, onsets)
            arrears += [np.bincount(onsets.policy, onsets.number * each, size) for each in earned]
            for state, chance in zip(course.states, course.chances[-1].T, strict=True):
                lives = lot.frame[onsets.policy].with_columns(
                    own_state=pl.lit(state),
                    state=pl.lit(lot.compiler.statuses.given_state(state)),
                    status=pl.lit("deferred"),  # it is not in payment, however long it has lasted
                    duration=onsets.ago,
                    count=onsets.number * chance,
                    position=onsets.policy,
                )
                frames.append(lives.filter(pl.col("count") > 0))
        if not sum(map(len, frames)):
            return cls(lot, arrears, None, np.arange(0))
        frame, tolerance = pl.concat(frames), max(lot.tolerance, _LEAST_TOLERANCE)
        policy, count = frame["position"].to_numpy(), frame["count"].to_numpy()
        in_file = 1 + np.bincount(policy, count, size)
        sick = replace(lot, frame=frame, tolerance=tolerance, costings={})
        # With claim_escalation, a claim's benefit has parted from the policy's.
        benefit = lot.benefit_at_entry[policy] * sick.benefit_level
        frame = frame.with_columns(count=count / in_file[policy], benefit=benefit)
        return cls(lot, arrears / in_file, replace(sick, frame=frame), policy)

    def valued(self, active: Solved, stress: Stress | None) -> Array:
        """By measure and policy. `active` has the policies' own values under this stress."""
        shared, size = self.lot.shared, len(self.lot.frame)
        arrears, as_sick = np.zeros((2, len(PARTS), size))
        parts = [part_of(flow, shared.spell) for flow in shared.flows]
        np.add.at(arrears, parts, active.amounts * self.arrears)
        lives = np.zeros(size)
        if self.sick:
            chance = self.sick.column("count")
            reserves = solve(self.sick.under(stress) if stress else self.sick).reserves
            as_sick += [np.bincount(self.policy, chance * each, size) for each in reserves.parts]
            lives += np.bincount(self.policy, chance, size)
        as_active = lives * active.reserves.parts
        ceded = (as_active - arrears - as_sick)[_REINSURANCE]
        return np.array([lives, SIGNS @ arrears, SIGNS @ as_sick, SIGNS @ as_active, ceded])
