"""The stated chance that each notified claim, still within its deferred period, will be paid.

Only a basis of claim incidence needs one. A basis of sickness has its own recoveries meanwhile.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.intensity import Points
from sojourn.model.lineage import recording
from sojourn.model.units import INSTANT, WEEKS_A_YEAR
from sojourn.model.unused import Idle
from sojourn.reading.records.policy_columns import CHANCE_PAID
from sojourn.reading.records.policy_file import PolicyReader
from sojourn.reading.records.record_file import Records
from sojourn.tasks.kinds.valuation.book_schemas import notified_schema
from sojourn.tasks.kinds.valuation.settings import Valuation

_IS_FOR = "it is for a claim within its deferred period, on a basis of claim incidence"


def with_chances(
    case: Valuation, bases: Mapping[str, Basis], frame: pl.DataFrame, reader: PolicyReader
) -> pl.DataFrame:
    """With `chance_paid`, if any policy needs one. It is null for the others."""
    states = {name: basis.claims.state for name, basis in bases.items() if basis.claims}
    if not states:
        return frame
    is_in_claim_state = pl.any_horizontal(
        pl.col("basis").eq(name) & pl.col("state").eq(state) for name, state in states.items()
    )
    is_early = pl.col("duration") < pl.col("deferred_weeks") / WEEKS_A_YEAR - INSTANT
    rows = frame.select((is_in_claim_state & is_early).arg_true()).to_series()
    if not len(rows):
        return frame
    notified = frame[rows].with_columns(_stated(case, frame[rows], rows, reader))
    with recording():
        products = reader.products.by_name.items()
        names = [name for name, each in products if each.entry_state in each.benefit_states]
    reader.check(notified_schema(names), notified)
    chances = pl.repeat(None, len(frame), dtype=pl.Float64, eager=True)
    return frame.with_columns(chances.scatter(rows, notified[CHANCE_PAID]).alias(CHANCE_PAID))


def _stated(
    case: Valuation, notified: pl.DataFrame, rows: pl.Series, reader: PolicyReader
) -> pl.Series:
    """The file's, or else the study's."""
    chances = pl.Series(CHANCE_PAID, [None] * len(rows), pl.Float64)
    if CHANCE_PAID in reader.records:
        chances = reader.records[CHANCE_PAID].gather(rows)
    if (formula := case.references.chance_paid) and chances.has_nulls():
        age, duration = notified["age"].to_numpy(), notified["duration"].to_numpy()
        values = formula(Points(age, duration, age - duration, 0.0))
        chances = chances.fill_null(pl.Series(np.broadcast_to(values, age.shape).copy()))
    return chances


def _are_stated(records: Records, frame: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Whether each policy needs a chance, and whether its row gives one."""
    nobody = pl.repeat(False, len(frame), eager=True)
    return (
        frame[CHANCE_PAID].is_not_null() if CHANCE_PAID in frame else nobody,
        records.frame[CHANCE_PAID].is_not_null() if CHANCE_PAID in records else nobody,
    )


def idle_chance(case: Valuation, frame: pl.DataFrame) -> Iterator[Idle]:
    if case.references.chance_paid is None:
        return
    is_needed, is_given = _are_stated(case.references.policies, frame)
    if not is_needed.any():
        yield Idle(CHANCE_PAID, f"{_IS_FOR}, and there is none")
    elif not (is_needed & ~is_given).any():
        yield Idle(CHANCE_PAID, "the policy file gives each claim its own")


def unused_chances(case: Valuation, frame: pl.DataFrame) -> Iterator[str]:
    if CHANCE_PAID not in (records := case.references.policies).positions:
        return
    is_needed, is_given = _are_stated(records, frame)
    if len(rows := frame["row"].filter(is_given & ~is_needed)):
        yield (
            f"{records.place(rows[0], CHANCE_PAID)}: this changes nothing in {len(rows):,} row(s), "
            f"of which this is the first: {_IS_FOR}. Empty those cells."
        )
