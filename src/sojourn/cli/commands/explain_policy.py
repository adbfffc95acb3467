"""What `sojourn explain` adds for a policy: its figure, its reserve by cash flow, and its months.

Only `reserve_split` and `show_months` import Numba, so that other figures are explained quickly.
"""

from pathlib import Path
from typing import Any, NamedTuple

from sojourn.cli.output import Format, print_rows, readable, say, table_lines, warn
from sojourn.model.errors import AuditError, InputError
from sojourn.warehouse.explanations import Explanation
from sojourn.warehouse.past import opened
from sojourn.warehouse.policy_figures import policy_figures

_STRESS_IGNORED = "The stress would not raise this reserve, so these are the flows with no stress."


class ReserveSplit(NamedTuple):
    flows: list[dict[str, Any]]  # none if they would not add up to the stored reserve
    remark: str | None


def is_of_a_policy(explanation: Explanation) -> bool:
    return explanation.record["view_name"] in ("valuations", "stressed_valuations")


def figure_of_policy(
    workspace: Path, policy_id: str, study: str | None, stress: str | None, number: int | None
) -> tuple[str, int]:
    """The id of its one figure in that version, or else in the newest; and the version's number."""
    stress = None if stress == "none" else stress
    with opened(workspace, number) as version:
        figures = policy_figures(version, policy_id, stress is not None)
        figures = [each for each in figures if study in (None, each["study"])]
        figures = [each for each in figures if each["stress"] == stress]
        if not figures:
            unknown = f'So it is not known whether it had a policy "{policy_id}".'
            version.check_results_held(unknown, [study] if study else [], ["valuations"])
    if len(figures) == 1:
        return figures[0]["figure_id"], version.number
    if not figures:
        where = f' in the study "{study}"' if study else ""
        where += f' under the stress "{stress}"' if stress else ""
        columns, view = ("stress, ", "stressed_valuations") if stress else ("", "valuations")
        raise InputError(
            f'Version {version.number} has no policy "{policy_id}"{where}. To list them: '
            f'sojourn sql "SELECT study, {columns}policy_id FROM {view}"'
        )
    names = ["figure_id", "study", "variant", "reserve"]
    lines = table_lines(names, [[each[name] for name in names] for each in figures])
    heading = f'The policy "{policy_id}" has {len(figures)} figures. Give the id of one of them:'
    raise InputError("\n".join([heading, *lines]))


def reserve_split(workspace: Path, explanation: Explanation) -> ReserveSplit:
    from sojourn.tasks.audit.policy_replay import replay_policy

    try:
        policy, _, mismatch = replay_policy(workspace, explanation, by_month=False)
    except AuditError as error:
        return ReserveSplit([], f"They are not shown. {error}")
    if mismatch:
        return ReserveSplit([], f"They are not shown. {mismatch}")
    if policy.lot is None:
        return ReserveSplit([], "There are none, since the cover ends on the valuation date.")
    flows = [
        {"cash_flow": name, "account": account, "present_value": value + 0.0}
        for (name, account), value in policy.by_flow.items()
    ]
    remarks = [_STRESS_IGNORED] if policy.is_stress_ignored else []
    if policy.lot.product.reinsurance.can_cede:
        remarks.append(
            f"The treaty cedes a share of {policy.lot.ceded_share[0]:.9g}, which one life's "
            f"yearly benefit at entry, {policy.lot.benefit_at_entry[0]:.9g}, has fixed."
        )
    return ReserveSplit(flows, " ".join(remarks) or None)


def split_table(flows: list[dict[str, Any]]) -> list[str]:
    """To as many digits as the working, so that the two can be checked against each other."""
    rows = [tuple(flow.values()) for flow in flows]
    reserve = sum(flow["present_value"] for flow in flows)
    if costs := [flow["present_value"] for flow in flows if flow["account"] == "reinsurance"]:
        rows.append(("gross reserve", "", reserve - sum(costs)))
        rows.append(("less ceded reserve", "", -sum(costs)))
    rows.append(("net reserve" if costs else "reserve", "", reserve))
    cells = [(name, account, f"{value:z.9g}") for name, account, value in rows]
    return table_lines(["cash flow", "account", "present value of outgo"], cells)


def show_months(workspace: Path, explanation: Explanation, form: Format) -> None:
    """Remarks go to standard error, and so stay out of a file."""
    if not is_of_a_policy(explanation):
        raise InputError(
            f"--cash-flows is for one policy, but the figure {explanation.figure_id} is a row of "
            f"{explanation.record['view_name']}. Give one of valuations or stressed_valuations, or "
            "name a policy with --policy."
        )
    from sojourn.tasks.audit.policy_replay import replay_policy

    policy, months, mismatch = replay_policy(workspace, explanation, by_month=True)
    names = [readable(name) for name in months] if form is Format.TABLE else list(months)
    print_rows(names, list(zip(*months.values(), strict=True)), form)
    if policy.is_stress_ignored:
        say(_STRESS_IGNORED, aside=True)
    say(
        f"Outgo is positive. The present values add up to {sum(months['present_value']):z.9g}, and "
        f"the stored reserve is {explanation.values['reserve']:z.9g}.",
        aside=True,
    )
    warn([mismatch] if mismatch else [])
