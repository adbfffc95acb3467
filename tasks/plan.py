"""Plan: compare the workspace with its newest version, and say what is out of date and why."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sojourn.model.lineage import Source
from sojourn.model.study import Study
from sojourn.reading.inputs import TableInWords
from sojourn.tasks.digests import code_digest, digest
from sojourn.tasks.fingerprint import CaseIdentity, case_identities, fingerprint
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import study_keys
from sojourn.tasks.unused import result_warnings
from sojourn.tasks.validate import check_studies, validate
from sojourn.warehouse.connection import Connection
from sojourn.warehouse.past import opened
from sojourn.warehouse.state import State, read_state
from sojourn.warehouse.stored_cases import find_cases

Action = Literal["calculate", "reuse", "remove", "none"]


class Step(NamedTuple):
    """What a run will do with one study, and why.

    To "reuse" is to point to a result that an earlier version stored for the same fingerprint.
    """

    study: str
    action: Action
    reasons: list[str]


class CasePlan(NamedTuple):
    """The cases of a study that is to be calculated."""

    identities: list[CaseIdentity]
    stored: int  # how many of them an earlier result holds

    def __str__(self) -> str:
        return f"{len(self.identities) - self.stored:,} of {len(self.identities):,} cases"


@dataclass(frozen=True, eq=False)
class Plan:
    newest_version: int | None
    inputs_digest: str
    fingerprints: dict[str, str]
    steps: list[Step]
    is_current: bool
    tables: Sequence[TableInWords] = ()  # those that are new, or whose entries have changed
    cases: dict[str, CasePlan] = field(default_factory=dict)  # of the studies to calculate

    @property
    def to_calculate(self) -> list[str]:
        return [step.study for step in self.steps if step.action == "calculate"]


def make_plan(workspace: Workspace, thorough: bool = True) -> Plan:
    """Plan, and validate whatever has changed since it was last published."""
    if workspace.problems:
        validate(workspace, (), thorough)
    state = read_state(workspace.root)
    sources = workspace.inputs.sources
    fingerprints = {study.name: fingerprint(study, workspace.inputs) for study in workspace.studies}
    meanings = sorted((key, source.meaning) for key, source in sources.items())
    # A repeated row shares its key with the first, and would not show among the meanings.
    cells = [len(table.cells) for table in workspace.rate_tables]
    cells = sorted(cells + [len(curve.points) for curve in workspace.curves])
    inputs_digest = digest([meanings, cells, workspace.printed, fingerprints, code_digest()])
    if inputs_digest == state.inputs_digest:
        check_studies(workspace, sound=fingerprints)
        _repeat_warnings(workspace, fingerprints, state)
        steps = [Step(name, "none", []) for name in fingerprints]
        return Plan(state.version, inputs_digest, fingerprints, steps, is_current=True)

    stored = [name for name, each in fingerprints.items() if each in state.stored]
    validate(workspace, stored, thorough)
    _repeat_warnings(workspace, fingerprints, state)
    cases = {
        study.name: CasePlan(case_identities(study, workspace.inputs), stored=0)
        for study in workspace.studies
        if study.name not in stored
    }
    before = {}
    if state.version:
        with opened(workspace.root, state.version) as newest:
            before = newest.sources()
            cases = _with_stored(cases, newest.connection)
    steps = [
        _step(study, fingerprints[study.name], state, before, sources)
        for study in workspace.studies
    ]
    for step in steps:
        if step.study in cases and cases[step.study].stored:
            step.reasons.insert(0, f"{cases[step.study]}; the others are reused")
    steps += [
        Step(name, "remove", ["its file is gone"])
        for name in state.studies
        if name not in fingerprints
    ]
    tables = [
        table
        for table in workspace.inputs.tables
        if _meanings(table.entry_keys, before) != _meanings(table.entry_keys, sources)
    ]
    return Plan(state.version, inputs_digest, fingerprints, steps, False, tables, cases)


def _with_stored(cases: dict[str, CasePlan], connection: Connection) -> dict[str, CasePlan]:
    """An only case is never reused: its rows keep their kind's order, and a grid's are sorted."""
    grids = (plan.identities for plan in cases.values() if len(plan.identities) > 1)
    found = find_cases(connection, [case.fingerprint for grid in grids for case in grid])
    return {
        name: plan._replace(stored=sum(case.fingerprint in found for case in plan.identities))
        for name, plan in cases.items()
    }


def _meanings(keys: Sequence[str], sources: dict[str, Source]) -> dict[str, str]:
    return {key: sources[key].meaning for key in keys if key in sources}


def _repeat_warnings(workspace: Workspace, fingerprints: dict[str, str], state: State) -> None:
    """Those that a stored result gave when it was calculated hold for as long as it is used."""
    for study in workspace.studies:
        if given := state.warnings.get(fingerprints[study.name]):
            possible = result_warnings(study, workspace.inputs).values()
            workspace.inputs.warn(*(warning for warning in possible if warning in given))


def _step(
    study: Study, current: str, state: State, before: dict[str, Source], now: dict[str, Source]
) -> Step:
    if state.studies.get(study.name) == current:
        return Step(study.name, "none", [])
    action: Action = "reuse" if current in state.stored else "calculate"
    if study.name not in state.studies:
        return Step(study.name, action, ["new study"])
    reasons = _changes(study, before, now)
    if state.code_digest != code_digest():
        reasons.append("the software has changed")
    return Step(study.name, action, reasons or ["its cases have changed"])


def _changes(study: Study, before: dict[str, Source], now: dict[str, Source]) -> list[str]:
    keys = study_keys(study)
    # A file that the study has only now turned to is explained by the setting that names it.
    owners = {now[key].owner for key in keys} & {source.owner for source in before.values()}
    changes = []
    for key, new in now.items():
        old = before.get(key)
        if key in keys and new.owner in owners and (old is None or old.meaning != new.meaning):
            if old is None or old.value == new.value:
                change = f"{new.value} {'added' if old is None else 'applies differently'}"
            else:
                change = f"{old.value} -> {new.value}"
            changes.append(f"{new.file}, {new.location}: {change}")
    gone = (old for key, old in before.items() if key not in now and old.owner in owners)
    return changes + [f"{old.file}, formerly {old.location}: {old.value} removed" for old in gone]
