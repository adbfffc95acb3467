"""Warnings of what looks wrong in how two in-force files match."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import polars as pl

from sojourn.tasks.kinds.movement.matching import NO_REASON
from sojourn.tasks.kinds.movement.settings import Weighed

if TYPE_CHECKING:
    from sojourn.tasks.kinds.movement.references import MovementReferences

_NAMED = 5


def matching_warnings(read: "MovementReferences", confirmed: Collection[str]) -> Iterator[str]:
    for doubt, ids, fault in _doubts(read):
        if len(ids) and doubt not in confirmed:
            ids = ids.unique(maintain_order=True)
            named = ", ".join(f'"{each}"' for each in ids[:_NAMED])
            more = f" and {len(ids) - _NAMED:,} more" if len(ids) > _NAMED else ""
            yield (
                f"{read.place}: {fault.format(policies=named + more)} To accept this, add "
                f'confirm = ["{doubt}"].'
            )


def _doubts(read: "MovementReferences") -> Iterator[tuple[Weighed, pl.Series, str]]:
    files = read.matched()
    ids = files.opening.frame["policy_id"].gather(files.before)
    changed = (
        'differs between the two files for {policies}. The effect is in the step "changed '
        'policies". Mend the file, or check that the id has not been used again.'
    )
    yield "birth dates", ids.filter(files.has_new_birth_date()), f"the date of birth {changed}"
    yield "entry dates", ids.filter(files.has_new_entry_date()), f"the date of entry {changed}"
    unexplained = files.exits.filter(reason=NO_REASON)["position"]
    vanished = files.opening.frame.select("policy_id", "status")[unexplained]
    yield (
        "vanished claims",
        vanished.filter(status="claiming")["policy_id"],
        "{policies} vanished while claiming, with no reason given, and the claim's reserve is "
        "released. Restore it to the closing file, or give its reason in `exits`.",
    )
    yield (
        "exits without a reason",
        vanished.filter(pl.col("status") != "claiming")["policy_id"],
        '{policies} left with no reason given. The reserve released is in the step "other exits", '
        'and is not set against the expected "deaths" or "lapses". Give the reasons in `exits`.',
    )
    yield (
        "earlier entrants",
        files.closing.frame["policy_id"].gather(files.entrants[files.entered_earlier()]),
        "{policies} entered before the opening date, but only the closing file has it in force. "
        'It counts as "new business". Check for a changed id, or a gap in the opening file.',
    )
    is_undated = read.exits is not None and "exit_date" not in read.exits
    strangers = files.passing.join(files.closing.frame, "policy_id", "anti", maintain_order="left")
    yield (
        "entered and left",
        strangers["policy_id"].head(len(strangers) * is_undated),
        "`exits` has {policies}, which neither file has. It is taken to have entered and left "
        "within the period. Check the id, or give the exits a column exit_date.",
    )
    yield (
        "exits not used",
        files.unused_exits["policy_id"],
        "`exits` has {policies}, but is not used for it: it is still in force, had left already, "
        "or has an exit_date outside the period. Mend the row, or list it in leave_out.",
    )
