"""Lays a movement out as rows: for the whole book, for groups and for policies."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.lineage import note, recording
from sojourn.model.units import Array
from sojourn.reading.records.distinct_rows import as_labels
from sojourn.tasks.kind import Picks, Rows
from sojourn.tasks.kinds.movement.reconciliation import line_totals, moved_lines
from sojourn.tasks.kinds.movement.references import ReserveMovement
from sojourn.tasks.kinds.movement.steps import PolicySteps, policy_steps
from sojourn.tasks.kinds.movement.views import (
    GROUP_MOVEMENTS,
    MOVEMENTS,
    POLICY_ASSUMPTIONS,
    POLICY_MOVEMENTS,
    RECONCILED_POLICIES,
    RECONCILIATION,
    STEP_COLUMNS,
    STEP_MEANINGS,
    TRANSFERS,
)
from sojourn.tasks.kinds.valuation.groups import Grouping, groupings

_MEANINGS = STEP_MEANINGS | {
    TRANSFERS: "The reserve of the policies that joined the group, less those that left it.",
    "model": "The effect of a basis with other states or another kind of claim, and its product.",
    "expenses": "The effect of the closing expenses, in place of the opening ones as inflated.",
    "product": "The effect of changes to the product's other keys.",
    "chance paid": "The effect of the closing study's chance_paid, in place of the opening one's.",
    "reporting delays": "The effect of the closing reporting_delays, in place of the opening ones.",
}
_OF_A_TRANSITION = "The effect of the closing rates for this transition."


def movement_rows(case: ReserveMovement) -> Iterator[Rows]:
    read = case.references
    # An earlier version's sources have the names of today's, and are cited by its files instead.
    with recording() as record:
        files, steps = read.matched(), policy_steps(case)
        old = {each.name: each for each in groupings(read.opening.case, files.opening)[1:]}
        new = {each.name: each for each in groupings(read.closing.case, files.closing)[1:]}
    own = {key for key in case.keys if key.startswith(f"{read.owner}:")}
    note(own | (record.all_keys() & case.keys))

    by_step = _by_step(steps)
    yield MOVEMENTS, _ladder({n: each.sum(axis=1, keepdims=True) for n, each in by_step.items()})
    for name in (name for name in new if name in old):
        yield GROUP_MOVEMENTS, _by_group(by_step, steps, old[name], new[name])
    columns = {STEP_COLUMNS[name]: _whole(each) for name, each in steps.amounts.items()}
    yield POLICY_MOVEMENTS, {"policy_id": steps.ids, **columns}
    if steps.assumptions:
        wholes = [_whole(each) for each in steps.assumptions.values()]
        touched = [np.flatnonzero(each) for each in wholes]
        which = np.arange(len(touched), dtype=np.uint16).repeat([len(each) for each in touched])
        amounts = (each[each != 0] for each in wholes)
        yield (
            POLICY_ASSUMPTIONS,
            {
                "step": Picks(list(steps.assumptions), which),  # type: ignore[arg-type]
                "policy_id": steps.ids.gather(np.concatenate(touched)),
                "amount": np.concatenate(list(amounts)),
            },
        )
    lines = [*moved_lines(files), *steps.changed]
    yield RECONCILIATION, line_totals(files, lines).to_dict()
    if len(behind := pl.concat(lines)):
        labels = {name: as_labels(behind[name]) for name in ("direction", "reason")}
        yield RECONCILED_POLICIES, behind.to_dict() | labels


def _whole(by_part: Array) -> Array:
    return np.asarray(by_part[0] if len(by_part) == 1 else by_part.sum(axis=0))


def _by_step(steps: PolicySteps) -> dict[str, Array]:
    by_step: dict[str, Array] = {}
    for name, amounts in steps.amounts.items():
        if name == "assumptions":
            by_step |= steps.assumptions
        elif name not in steps.idle:
            by_step[name] = amounts
    return by_step


def _ladder(sums: Mapping[str, Array]) -> dict[str, Any]:
    """`sums` has each step's amount, by part and group. The rows are for each group in turn."""
    by_part = np.array(list(sums.values())).transpose(1, 2, 0) + 0.0
    amounts = _whole(by_part)
    reserves = np.column_stack([amounts[:, :-1].cumsum(axis=1), amounts[:, -1]])
    step = np.tile(np.arange(len(sums)), len(amounts))
    return {
        "step": Picks(list(sums), step),
        "amount": amounts.ravel(),
        "position": step + 1,
        "reserve": reserves.ravel(),
        "unreported": by_part[1].ravel() if len(by_part) > 1 else None,
        "meaning": Picks([_MEANINGS.get(name, _OF_A_TRANSITION) for name in sums], step),
    }


def _by_group(
    by_step: Mapping[str, Array], steps: PolicySteps, old: Grouping, new: Grouping
) -> dict[str, Any]:
    """A policy is in its opening group until its records have changed, and then in its closing."""
    labels = {label.lower(): label for label in (*old.labels, *new.labels)}
    places = {label: place for place, label in enumerate(labels)}
    first, last = (
        np.array([places[label.lower()] for label in each.labels])[each.group[positions]]
        for each, positions in ((old, steps.before), (new, steps.after))
    )
    first = np.where(steps.before < 0, last, first)
    last = np.where(steps.after < 0, first, last)

    def total(group: Array, amounts: Array) -> Array:
        return np.array([np.bincount(group, each, len(labels)) for each in amounts], np.float64)

    sums, so_far = dict[str, Array](), np.zeros(by_step["opening"].shape)
    for name, amounts in by_step.items():
        is_later = TRANSFERS in sums or name == "new business"
        sums[name] = total(last if is_later else first, amounts)
        so_far += 0.0 if is_later else amounts * (first != last)
        if name == "changed policies":
            sums[TRANSFERS] = total(last, so_far) - total(first, so_far)
    group = np.arange(len(labels)).repeat(len(sums))
    keys = {"grouped_by": new.name, "group_value": Picks(list(labels.values()), group)}
    return keys | _ladder(sums)
