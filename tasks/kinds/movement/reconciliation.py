"""Reconciles two in-force files: each policy that came in, went out or changed, and the totals.

A line's `count`, `benefit` and `premium` are what it adds to those in force, so the lines lead from
the opening file's totals to the closing file's.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.units import Indices, Mask
from sojourn.tasks.kinds.movement.matching import MatchedFiles, numbers_of

_AMOUNTS = ("benefit", "premium")
_MEASURES = ("count", *_AMOUNTS)


def _lines(
    direction: str, reason: str | pl.Series, ids: pl.Series, **measures: Any
) -> pl.DataFrame:
    amounts = (pl.lit(measures.get(name, 0.0)).cast(pl.Float64).alias(name) for name in _MEASURES)
    labels = {"direction": pl.lit(direction), "reason": pl.lit(reason)}
    return ids.to_frame().with_columns(*amounts, **labels)


def once_each(lines: pl.DataFrame) -> pl.DataFrame:
    """Lives from several rows of a model point may have come together in one."""
    sums = lines.group_by("policy_id", "direction", "reason", maintain_order=True).sum()
    return sums.select(lines.columns)


def _of_whole_policies(
    direction: str, reason: str | pl.Series, frame: pl.DataFrame, positions: Indices, count: Any
) -> pl.DataFrame:
    """`count` is negative for those that go out."""
    amounts = {name: count * numbers_of(frame, name)[positions] for name in _AMOUNTS}
    return _lines(direction, reason, frame["policy_id"].gather(positions), count=count, **amounts)


def moved_lines(files: MatchedFiles) -> Iterator[pl.DataFrame]:
    """Those of the policies that came in or went out."""
    closing, is_earlier = files.closing.frame, files.entered_earlier()
    for reason, is_own in (("new business", ~is_earlier), ("entered earlier", is_earlier)):
        own = files.entrants[is_own]
        yield _of_whole_policies("in", reason, closing, own, numbers_of(closing, "count")[own])
    passing = files.passing.group_by("policy_id", "reason", maintain_order=True).sum()
    entered = passing.group_by("policy_id", maintain_order=True).agg(pl.col("count").sum())
    yield _lines("in", "entered and left", entered["policy_id"], count=entered["count"])
    exits = files.exits
    positions, counts = exits["position"].to_numpy(), 0.0 - exits["count"].to_numpy()
    yield _of_whole_policies("out", exits["reason"], files.opening.frame, positions, counts)
    reasons = "entered and left: " + passing["reason"]
    yield _lines("out", reasons, passing["policy_id"], count=-passing["count"])


def changed_lines(
    files: MatchedFiles, expected: pl.DataFrame, has_moved: Mask, changed: Mapping[str, Mask]
) -> Iterator[pl.DataFrame]:
    """Those of the policies in both files. `expected` has their amounts after any escalation."""
    ids, states = files.pair("policy_id")[1], files.pair("own_state")
    later_counts = files.later_counts
    kept, escalation, altered = np.minimum(files.counts, later_counts), {}, {}
    for name in _AMOUNTS:
        old, new = (each.to_numpy() for each in files.pair(name))
        escalated = np.where(changed[name], numbers_of(expected, name), new)
        escalation[name], altered[name] = kept * (escalated - old), kept * (new - escalated)
    rises = np.any([each != 0 for each in escalation.values()], axis=0)
    amounts = {name: each[rises] for name, each in escalation.items()}
    yield _lines("changed", "escalation", ids.filter(rises), **amounts)
    more = later_counts > kept
    added = (later_counts - kept)[more]
    yield _of_whole_policies("changed", "count", files.closing.frame, files.after[more], added)
    is_moved = has_moved | (states[0].cast(pl.String) != states[1].cast(pl.String)).to_numpy()
    source, target = (each.filter(is_moved).cast(pl.String) for each in states)
    yield _lines("changed", source + "->" + target, ids.filter(is_moved))
    for reason, is_own in changed.items():
        amounts = {reason: altered[reason][is_own]} if reason in altered else {}
        yield _lines("changed", reason, ids.filter(is_own), **amounts)


def line_totals(files: MatchedFiles, lines: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The first and the last are each file's own totals, and not sums of the lines between."""
    ends = [
        {
            "direction": direction,
            "reason": "in force",
            "policies": int(is_in_force.sum()),
            "count": float((count := numbers_of(frame, "count") * is_in_force).sum()),
            **{name: float((count * numbers_of(frame, name)).sum()) for name in _AMOUNTS},
        }
        for direction, frame, is_in_force in (
            ("opening", files.opening.frame, files.was_in_force),
            ("closing", files.closing.frame, files.is_in_force),
        )
    ]
    between = [
        {"direction": direction, "reason": reason, "policies": len(own)}
        | {name: float(own[name].to_numpy().sum()) for name in _MEASURES}
        for part in lines
        for (direction, reason), own in part.sort("reason", maintain_order=True).group_by(
            "direction", "reason", maintain_order=True
        )
    ]
    return pl.DataFrame([ends[0], *between, ends[1]])
