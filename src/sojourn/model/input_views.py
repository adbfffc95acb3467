"""The views that show records and curves as they were read, and the names of their columns.

Sojourn's own columns are listed here. A user's column is stored under its sort and its name, as in
"label region" or "number sum assured", so that no name and no type can clash with another's.
"""

import re
import string
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

LABEL, NUMBER = "label", "number"  # the sorts of a user's column
# Those that the views add to the stored ones, or that have a meaning in every view.
_ADDED = (
    *("version", "study", "setting", "variant", "variants", "file", "file_row"),
    *("figure_id", "grid", "factors"),
)
_AS_SQL_FOLDS = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class InputColumn(NamedTuple):
    name: str
    description: str
    type: Literal["DOUBLE", "BIGINT", "VARCHAR", "BOOLEAN", "DATE"] = "DOUBLE"


@dataclass(frozen=True, eq=False)
class InputView:
    name: str
    description: str
    columns: tuple[InputColumn, ...]
    # How many of those the view always has. It gains each of the others once a study reads it.
    always: int
    keys: tuple[str, ...] = ()  # those of `columns` that identify a row in its study, if any do

    @cached_property
    def by_name(self) -> dict[str, InputColumn]:
        return {column.name: column for column in self.columns}

    def public_name(self, stored: str) -> str:
        """A user's column has its own name, after "own_" if it could be taken for one of ours."""
        if stored in self.by_name:
            return stored
        name = stored.partition(" ")[2]
        is_taken = re.sub("^(own_)*", "", name) in {*_ADDED, *self.by_name}
        return f"own_{name}" if is_taken else name


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """For each of a user's columns, with its sort, a name in lower case, since SQL ignores case.

    Of those that differ only in case, each after the first gains a number, as in "region_2".
    """
    folded = {name: name.translate(_AS_SQL_FOLDS).partition(" ") for name in names}
    written, given, stored = {own for _, _, own in folded.values()}, set[str](), {}
    for name, (sort, _, own) in folded.items():
        free, number = own, 1
        while free in given or (number > 1 and free in written):
            number += 1
            free = f"{own}_{number}"
        given.add(free)
        stored[name] = f"{sort} {free}"
    return stored


def _text(name: str, description: str) -> InputColumn:
    return InputColumn(name, description, "VARCHAR")


def _date(name: str, description: str) -> InputColumn:
    return InputColumn(name, description, "DATE")


def _in_units(stem: str, description: str, *units: str) -> list[InputColumn]:
    return [InputColumn(f"{stem}_{unit}", f"{description}, in {unit}.") for unit in units]


def _own_term(name: str, description: str) -> InputColumn:
    return InputColumn(name, f"{description} Null if the policy has its product's.")


_BIRTH = _date("birth_date", "The date of birth.")
_EXPIRY = _date("expiry_date", "The last day of cover.")
_END_REASON = _text("end_reason", "Why it ended.")

POLICIES = InputView(
    "policies",
    "Each policy that a study read, once, with the columns that it read. Join it to results USING "
    "(study, policy_id). If a grid reads a policy from several files, whatever differs between "
    "them is null here: see case_policies.",
    (
        _text("policy_id", "As in the results: the file's, followed by any columns of id_with."),
        _text("product_name", "The product that the study's `products` chose."),
        InputColumn("count", "The number of policies that the row stands for."),
        InputColumn("age", "Exact age at the valuation date, if the file gives it."),
        _BIRTH,
        InputColumn("entry_age", "Exact age at entry."),
        _date("entry_date", "The day on which cover began, in a valuation."),
        _date("start_date", "The day on which cover began, in a study of experience."),
        _text("state", "The state at the valuation date, as the basis names it."),
        InputColumn("duration", "The time so far in the state, in years."),
        *_in_units("duration", "The time so far in the state", "months", "weeks", "days"),
        _date("sickness_date", "The day on which the present sickness began."),
        InputColumn("chance_paid", "The chance that a notified claim will be paid."),
        InputColumn("benefit", "A year, for one policy."),
        InputColumn("premium", "A year, for one policy; or the single premium."),
        InputColumn("valuation_premium", "The part of that which reserves take credit for."),
        _own_term("end_age", "The age at which cover ends."),
        _date("end_date", "In a valuation, the end of cover. In experience, the day of leaving."),
        _END_REASON,
        _EXPIRY,
        _own_term("term", "Years of cover, from entry."),
        *_in_units("deferred", "The deferred period", "weeks", "days", "months"),
        _own_term("benefit_years", "The limit for each spell, which is infinite if there is none."),
        _own_term("payments", "Payments a year, which are infinite if they are continuous."),
        _own_term("escalation", "At each anniversary, as a fraction."),
        _own_term("expenses_renewal", "A year."),
        _own_term("expenses_claim_inception", "For each claim."),
        _own_term("expenses_claim_renewal", "A year, while a claim is paid."),
        _own_term("expenses_inflation", "A year, as a fraction."),
        _own_term("expenses_of_premium", "A share of each premium."),
        _own_term("expenses_of_benefit", "A share of the benefit that is paid."),
        _own_term("claim_escalation", "At each anniversary of a claim, as a fraction."),
        _own_term("premium_escalation", "At each anniversary, as a fraction."),
        _own_term("premium_years", "Years from entry for which premiums are due."),
        _own_term("policy_fee", "A year."),
        _own_term("link_weeks", "The time after a recovery within which claims are linked."),
        _own_term("claims_end_age", "The age to which a claim can run."),
        _own_term("commission_initial", "Times the first year's premium."),
        _own_term("commission_renewal", "A share of each premium after the first year."),
        _own_term(
            "commission_clawback_months", "The time over which initial commission is earned."
        ),
        _own_term("premium_payments", "Premiums a year."),
        _own_term("benefit_payments", "Payments of benefit a year."),
        _own_term("benefit_timing", "arrear, advance or accrued.")._replace(type="VARCHAR"),
        _own_term("back_pay", "Whether the deferred period is paid for.")._replace(type="BOOLEAN"),
    ),
    always=1,
    keys=("policy_id",),
)
# The same stored rows, for each case that read them.
CASE_POLICIES = "case_policies"
CASE_POLICIES_DESCRIPTION = (
    "As policies, for each case of the study's grid. Join it to results USING (study, variant, "
    "policy_id)."
)

_EXPERIENCE_COLUMNS = (
    InputColumn("age_from", "Of a cell: the exact age at which it starts, attained or at onset."),
    InputColumn("age_to", "The exact age at which it stops, which is the same for an exact age."),
    InputColumn("duration_from", "The years in the state at which it starts."),
    InputColumn("duration_to", "The years in the state at which it stops."),
    InputColumn("exposure", "Its central exposure, in years."),
    InputColumn("events", "Its number of events."),
    InputColumn("rows_added", "How many of the file's rows make it up.", "BIGINT"),
    _text("claim_id", "Of a claim: its id."),
    _text("policy_id", "Its policy's id, by which it joins to policies."),
    _BIRTH,
    _date("onset_date", "The day on which the sickness began."),
    _date("entry_date", "The day from which the claim was observed."),
    _date("end_date", "The day on which it ended. Null if it runs on."),
    _END_REASON,
    _EXPIRY,
    *_in_units("deferred", "The deferred period", "weeks", "days"),
)
EXPERIENCE = InputView(
    "experience",
    "What each study of experience read: a row for each cell of a grouped table, or for each "
    "claim. Rows of the file that make one cell or one claim are one row here.",
    _EXPERIENCE_COLUMNS,
    always=len(_EXPERIENCE_COLUMNS),
)

_CURVE_COLUMNS = (
    InputColumn("term", "In years."),
    InputColumn("rate", "What the cell quotes, after any scale: 0.04 is 4%."),
    _text("quoted_as", "spot, forward, instantaneous forward, par or discount factor."),
    _text("compounding", "That of the quote. Null for a discount factor."),
    InputColumn("spot_rate", "Yearly effective, from time 0 to the term."),
    InputColumn("forward_rate", "Yearly effective, from the term before to this one."),
    InputColumn("discount_factor", "The value at time 0 of 1 due at the term."),
    _text("location", "The sheet, row and column of the cell."),
)
YIELD_CURVES = InputView(
    "yield_curves",
    "Each term of each yield curve that a study read. A flat rate has no rows.",
    _CURVE_COLUMNS,
    always=len(_CURVE_COLUMNS),
    keys=("term",),
)

INPUT_VIEWS = (POLICIES, EXPERIENCE, YIELD_CURVES)
