"""Values one policy again from a version's stored files, for what the warehouse does not hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

from sojourn.model.errors import AuditError, InputError
from sojourn.model.lineage import recording, sharing
from sojourn.tasks.audit.replay import ingest_version
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.kinds.valuation.policy_months import policy_months
from sojourn.tasks.kinds.valuation.policy_split import ValuedPolicy, valued_policy
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.warehouse.explanations import Explanation
from sojourn.warehouse.past import opened
from sojourn.warehouse.policy_figures import policy_figures

# Of the policy's largest amount. Its place in a batch, or another processor, moves it by less.
_ROUNDING = 1e-8
_AMOUNTS = ("benefit", "premium", "current_claim", "later_claims", "lump_sums", "premiums")


class ReplayedPolicy(NamedTuple):
    policy: ValuedPolicy
    months: dict[str, list[Any]]  # empty unless they were asked for
    mismatch: str | None  # says so, if the reserve is not the stored one


def replay_policy(root: Path, explanation: Explanation, by_month: bool) -> ReplayedPolicy:
    """For a row of `valuations` or `stressed_valuations`. Raises `AuditError` if it cannot be."""
    stored = explanation.values
    try:
        with recording(), sharing():
            case = _case(root, explanation)
            policy = valued_policy(case, stored["policy_id"], stored.get("stress"))
            months = policy_months(case, policy) if by_month else {}
    except (AuditError, InputError) as error:
        raise AuditError(
            f"This policy cannot be valued again from the files of version {explanation.version}. "
            f"{error}"
        ) from error
    if abs(policy.reserve - stored["reserve"]) <= _ROUNDING * _size(policy, stored):
        return ReplayedPolicy(policy, months, None)
    release = explanation.record["software"].get("sojourn", "unknown")
    mismatch = (
        f"The stored files now give a reserve of {policy.reserve:.9g}, and not the stored "
        f"{stored['reserve']:.9g}, which release {release} calculated. `sojourn verify` shows "
        "whether the software has changed or the warehouse has been altered."
    )
    return ReplayedPolicy(policy, months, mismatch)


def _case(root: Path, explanation: Explanation) -> Valuation:
    stored, name = explanation.values, explanation.record["study"]
    with opened(root, explanation.version) as version:
        figures = policy_figures(version, stored["policy_id"], "stress" in stored)
        workspace = ingest_version(version, only=name)
    workspace.problems.raise_any()
    variants = [each["variant"] for each in figures if each["figure_id"] == explanation.figure_id]
    study = workspace.by_name[name]
    for case in (each for each in study.cases if each.variant in variants):
        return cast(Valuation, case.completed(LocalRun(workspace).upstream(study)))
    raise AuditError(f'The study "{name}" no longer has its case.')


def _size(policy: ValuedPolicy, stored: Mapping[str, Any]) -> float:
    amounts = [*policy.by_flow.values(), *(stored.get(name) or 0.0 for name in _AMOUNTS)]
    return float(max(map(abs, amounts)))
