"""Validate: list everything that is wrong with the input, before any calculation."""

from collections.abc import Collection

from sojourn.model.errors import InputError
from sojourn.model.verdicts import sharing_verdicts
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.trimming import copies_to_store
from sojourn.tasks.unused import warn_of_unused


def validate(workspace: Workspace, sound: Collection[str] = (), thorough: bool = True) -> None:
    """Raise every problem at once. The studies named in `sound` are known to pass."""
    faulty = _check_tables(workspace, thorough) if workspace.rate_tables or workspace.curves else ()
    check_studies(workspace, sound, faulty)
    if thorough:  # so that a file which cannot be stored as asked stops a run before it calculates
        copies_to_store(workspace)


@sharing_verdicts()
def check_studies(
    workspace: Workspace, sound: Collection[str], faulty: tuple[str, ...] = ()
) -> None:
    """Raise the workspace's problems and those of its studies, but for any that start as `faulty`.
    If there are none, warn of whatever in the studies changes nothing.

    A sound study is checked again only if it uses a fit, since that check may warn of the ages at
    which the fit is used, and a warning must not lapse because its study has been published.
    """
    problems = workspace.problems
    first_met: dict[str, str] = {}
    for study in workspace.studies:
        for case in study.cases if study.name not in sound or study.needs else ():
            try:
                all_kinds()[study.kind].check(case)
            except InputError as error:
                for problem in error.problems:
                    first_met.setdefault(problem, case.place)
    for problem, place in first_met.items():
        if not problem.startswith(faulty):  # a bad cell has been reported already, with its row
            problems.add(problem if problem.startswith(place) else f"{problem} Met in {place}.")
    problems.raise_any()
    for study in workspace.studies:
        warn_of_unused(study, workspace.inputs)
        for case in study.cases if study.name not in sound else ():
            workspace.inputs.warn(*all_kinds()[study.kind].cautions(case))


def _check_tables(workspace: Workspace, thorough: bool) -> tuple[str, ...]:
    """Add the tables' problems; give the start of any later message that would repeat one."""
    from sojourn.tasks.schemas.curves import curve_problems
    from sojourn.tasks.schemas.inputs import rate_table_problems

    faulty = []
    for table in workspace.rate_tables:
        if faults := rate_table_problems(table, thorough):
            workspace.problems.add(*faults)
            faulty += [f"{table.place}: the intensity", f"{table.place}: age"]
    for curve in workspace.curves:
        workspace.problems.add(*curve_problems(curve.points, thorough))
    return tuple(faulty)
