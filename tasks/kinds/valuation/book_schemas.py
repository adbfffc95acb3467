"""The schemas of policies that have been given their products and bases.

`reading.records.policy_schemas` has those that hold whatever the basis.
"""

from collections.abc import Sequence

import polars as pl

from sojourn.reading.records.policy_columns import CHANCE_PAID, DEFERRALS, ONSETS
from sojourn.reading.records.record_schemas import RecordRule, RecordSchema

_STATE, _CHANCE = pl.col("state"), pl.col(CHANCE_PAID)
_IS_UNDATED = pl.col("duration").is_null()
_TYPES = {"state": None, "own_state": None, "duration": pl.Float64}


def known_state_schema(states: Sequence[str]) -> RecordSchema:
    fault = 'the basis "{basis}" has no state "{state}". Mend it.'
    return RecordSchema(_TYPES, [RecordRule(("state",), ~_STATE.is_in(states), fault)])


def added_state_schema(is_foreign: pl.Series) -> RecordSchema:
    """`is_foreign` says whether each policy is in a state that only another product adds."""
    fault = 'its product has no linked claims, and so no state "{state}". Mend it.'
    return RecordSchema(_TYPES, [RecordRule(("state",), pl.lit(is_foreign), fault)])


def sickness_schema(has_clock: pl.Expr) -> RecordSchema:
    """For disabled lives. `has_clock` says whether the duration of each one's spell can matter."""
    fault = "a life that is {own_state} needs a duration or a sickness_date. Give one."
    return RecordSchema(_TYPES, [RecordRule(ONSETS, _IS_UNDATED & has_clock, fault)])


def recovery_schema(is_sick: pl.Expr) -> RecordSchema:
    is_linked = ~is_sick & _STATE.ne(pl.col("own_state"))
    fault = "a life that is {own_state} needs a duration: the time since it recovered. Give one."
    return RecordSchema(_TYPES, [RecordRule(ONSETS, _IS_UNDATED & is_linked, fault)])


def incidence_schema(weeks: float) -> RecordSchema:
    """For a basis that gives claim incidence after a deferred period of `weeks`."""
    fault = (
        f"the basis gives claim incidence after {weeks:.12g} weeks, not {{deferred_weeks:.12g}}. "
        "Choose each policy's basis by its deferred period."
    )
    rule = RecordRule(tuple(DEFERRALS), (pl.col("deferred_weeks") - weeks).abs() > 1e-8, fault)
    return RecordSchema({"deferred_weeks": pl.Float64}, [rule])


def notified_schema(sick_at_entry: Sequence[str]) -> RecordSchema:
    """For claims within their deferred periods, on a basis of claim incidence.

    `sick_at_entry` names the products whose entry state is a benefit state.
    """
    rules = [
        RecordRule(
            ONSETS,
            _CHANCE.is_null(),
            "this claim is within its deferred period, and a basis of claim incidence cannot tell "
            "whether it will be paid. State the chance: chance_paid = 0.8 in the study, or a "
            "column chance_paid.",
        ),
        RecordRule(
            ONSETS,
            ~_CHANCE.is_between(0, 1),
            "the study's chance_paid is {chance_paid:.4g} for this claim, of duration "
            "{duration:.4g} years. Keep it from 0 to 1, as with min(1, ...).",
        ),
        RecordRule(
            ONSETS,
            pl.col("product").cast(pl.String).is_in(sick_at_entry),
            "if this claim is not paid the life is in its product's entry_state, but that is a "
            "benefit state. Make it the state of an active life.",
        ),
    ]
    return RecordSchema({CHANCE_PAID: pl.Float64, "product": None}, rules)
