"""The order in which studies are calculated, and what passes from one to the next.

A study that uses another's result, as a premium uses a graduation's, comes after it. That result is
taken from the warehouse if it is current there, and is otherwise calculated, once. The Prefect flow
makes a task of each study in this order, and `LocalRun` follows it with no server.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from sojourn.model.errors import AuditError, InputError
from sojourn.model.study import Study
from sojourn.model.upstream import Upstream, UpstreamResult
from sojourn.tasks.calculate import Result, calculate_study
from sojourn.tasks.case_results import CaseResults
from sojourn.tasks.fingerprint import fingerprint
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import all_kinds, study_keys
from sojourn.tasks.no_effect import warn_of_no_effect
from sojourn.tasks.plan import Plan
from sojourn.tasks.reuse import take_stored_cases
from sojourn.warehouse.connection import FILE_NAME


def in_order(studies: Mapping[str, Study], wanted: Iterable[str]) -> list[Study]:
    """The wanted studies and all that they rest on, each after those that it needs.

    Among those that could start together, any that others wait for come first.
    """
    needs: dict[str, list[str]] = {}
    waiting = list(wanted)
    while waiting:
        if (name := waiting.pop()) not in needs:
            needs[name] = studies[name].needs
            waiting += needs[name]
    awaited = {name for names in needs.values() for name in names}
    sorter, order = TopologicalSorter(needs), list[Study]()
    sorter.prepare()
    while ready := sorted(sorter.get_ready(), key=lambda name: (name not in awaited, name)):
        order += [studies[name] for name in ready]
        sorter.done(*ready)
    return order


def take_stored(workspace: Workspace, study: Study, upstream: Upstream) -> UpstreamResult | None:
    """The study's result, if the warehouse holds it for these very inputs and this code.

    One that does not match its seal is never built on. That gives None, and a warning.
    """
    if not (workspace.root / FILE_NAME).exists():
        return None
    from sojourn.warehouse.stored_results import stored_result  # not above: it imports Arrow

    views = all_kinds()[study.kind].views
    try:
        stored = stored_result(workspace.root, fingerprint(study, workspace.inputs), views)
    except (InputError, OSError):  # calculating needs no warehouse, and publishing will say why
        return None
    except AuditError as error:
        workspace.inputs.warn(
            f'{FILE_NAME}, study "{study.name}": {error}, so the studies that use it were given '
            "a fresh calculation. Run `sojourn verify`."
        )
        return None
    if stored is None:
        return None
    # A key that only describes, such as a table's `where`, may have gone since it was stored.
    return UpstreamResult(study.name, stored.tables, stored.keys & study_keys(study), upstream)


def reused_cases(workspace: Workspace, study: Study, plan: Plan | None) -> list[CaseResults]:
    """Those of the study's cases that the plan found to be stored."""
    cases = plan.cases.get(study.name) if plan else None
    return take_stored_cases(workspace, study, cases.identities) if cases and cases.stored else []


@dataclass
class LocalRun:
    """Calculates studies in this process, each after those that it needs, and none of those twice.

    Unless `takes_stored`, it trusts nothing in the warehouse. Given a `plan`, it reuses the cases
    that the flow would.
    """

    workspace: Workspace
    takes_stored: bool = True
    plan: Plan | None = None
    _used: dict[str, UpstreamResult | InputError] = field(default_factory=dict)
    _calculated: dict[str, Result] = field(default_factory=dict)

    def result(self, study: Study) -> Result:
        """With no plan, the study itself is always calculated in full."""
        if study.name in self._calculated:
            return self._calculated[study.name]
        result = calculate_study(
            study,
            fingerprint(study, self.workspace.inputs),
            self.upstream(study),
            stored=reused_cases(self.workspace, study, self.plan),
        )
        warn_of_no_effect(result, self.workspace.inputs)
        if any(study.name in other.needs for other in self.workspace.studies):
            self._calculated[study.name] = result  # the others may be large, and are let go
        return result

    def upstream(self, study: Study) -> Upstream:
        """The results that a study needs."""
        for needed in in_order(self.workspace.by_name, study.needs):
            if needed.name not in self._used:
                try:
                    self._used[needed.name] = self._stored_or_calculated(needed)
                except InputError as error:
                    self._used[needed.name] = error
        return Upstream({name: self._used[name] for name in study.needs})

    def _stored_or_calculated(self, study: Study) -> UpstreamResult:
        stored = None
        if self.takes_stored and study.name not in self._calculated:
            stored = take_stored(self.workspace, study, self.upstream(study))
        return stored or self.result(study).for_others()
