"""Works out what a purge would remove from the warehouse, and what it would leave."""

import posixpath
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sojourn.model.errors import InputError, Problems, nearest, suggest
from sojourn.reading.cells.cell_ranges import is_column_letter
from sojourn.tasks.audit.purged_columns import ColumnChoice, ColumnRemover, is_called
from sojourn.tasks.kinds import all_views
from sojourn.warehouse.past import Version, VersionFile
from sojourn.warehouse.purging import (
    FileRemoval,
    Purge,
    ResultRemoval,
    files_of_records,
    history_mark,
    result_holders,
)

PURGED_WARNING = "A warning that quoted records has been purged."
# Those of `result_warnings` quote no record, and later runs repeat them from the warehouse.
_OF_A_RESULT = re.compile(r"shows where\. To accept this|made no difference to any figure")


@dataclass(frozen=True)
class PurgeRequest:
    """What to remove, and from which versions."""

    records: bool = False
    columns: Sequence[str] = ()
    unread_columns: bool = False
    results: bool = False
    files: Sequence[str] = ()  # none, for every file of records
    studies: Sequence[str] = ()  # whose results are to go; none, for all
    before: int | None = None
    versions: Sequence[int] = ()
    include_approved: bool = False

    @property
    def column_choice(self) -> ColumnChoice:
        return ColumnChoice(self.columns, self.unread_columns)

    @property
    def takes_columns(self) -> bool:
        return bool(self.columns or self.unread_columns)

    def __str__(self) -> str:
        """As the options of `sojourn purge`."""
        words = ["--records"] * self.records + ["--unread-columns"] * self.unread_columns
        words += ["--results"] * self.results
        listed: Mapping[str, Sequence[object]] = {
            "--column": self.columns,
            "--file": self.files,
            "--study": self.studies,
            "--before": [] if self.before is None else [self.before],
            "--version": self.versions,
        }
        words += [
            word for flag, values in listed.items() for v in values for word in (flag, str(v))
        ]
        return shlex.join(words + ["--include-approved"] * self.include_approved)


class KeptResult(NamedTuple):
    """One that would go, but for the versions that share it."""

    study: str
    needed_by: list[int]


class PurgePlan(NamedTuple):
    purge: Purge
    chosen: list[int]  # the versions that it may touch
    spared: list[int]  # those that only their approval keeps out of it
    paths: list[str]  # of the files that it is about
    kept_results: list[KeptResult]
    lost: set[VersionFile]  # those that will lack cells which were read


def plan_purge(newest: Version, request: PurgeRequest) -> PurgePlan:
    _check_options(request)
    asked = _asked_versions(newest, request)
    spared = [each for each in asked if each.approval() and not request.include_approved]
    chosen = [each for each in asked if each not in spared]
    paths = _paths(asked, request)
    _check_studies(asked, request)

    files = _file_removals(chosen, spared, paths, request)
    lost = _lost_files(chosen, paths, files, request)
    may_change = {each.number for each in chosen} - {newest.number}
    results: dict[int, ResultRemoval] = {}
    kept: dict[int, KeptResult] = {}
    warnings = {}
    for version in chosen:
        resting = version.studies_reading(lost)
        for study, (result_id, holders) in result_holders(version).items():
            if not (views := _views_to_go(version, study, study in resting, request)):
                continue
            if may_change.issuperset(holders):
                results[result_id] = ResultRemoval(result_id, study, holders, views)
            elif version.number != newest.number or study in resting:
                kept[result_id] = KeptResult(study, sorted(set(holders) - may_change))
        own = [each for each in files if each.version == version.number]
        given = version.details["warnings"]
        quoted = {path for number, path in lost if number == version.number or resting}
        left = [
            PURGED_WARNING if _quotes(each, quoted, resting, own) else _without_notes(each, own)
            for each in given
        ]
        if left != given:
            warnings[version.number] = left
    purge = Purge(
        str(request), history_mark(newest.connection), files, [*results.values()], warnings
    )
    return PurgePlan(
        purge,
        [each.number for each in chosen],
        [each.number for each in spared],
        sorted({path for own in paths.values() for path in own}),
        [*kept.values()],
        lost,
    )


def _check_options(request: PurgeRequest) -> None:
    if not (request.records or request.takes_columns or request.results):
        raise InputError(
            "Say what to purge: --unread-columns, --column HEADING, --records or --results. With "
            "--dry-run, nothing is removed."
        )
    if request.records and request.takes_columns:
        raise InputError("--records removes whole files. Leave out either it or the columns.")
    if request.files and not (request.records or request.takes_columns):
        raise InputError("--file chooses among files of records. Add --records or --column.")
    if request.studies and not request.results:
        raise InputError("--study chooses among results. Add --results, or choose with --file.")
    if request.before is not None and request.versions:
        raise InputError("--before and --version each choose versions. Give only one.")
    if not all(heading.strip() for heading in request.columns):
        raise InputError('--column is empty. Give a heading, or a letter such as "[G]".')


def _asked_versions(newest: Version, request: PurgeRequest) -> list[Version]:
    if request.before is not None and not 1 < request.before <= newest.number + 1:
        raise InputError(
            f"--before {request.before}: give a number from 2 to {newest.number + 1}, since the "
            f"newest version is {newest.number}."
        )
    numbers = sorted(set(request.versions)) or range(1, request.before or newest.number + 1)
    return [newest.other(number) for number in numbers]


def _paths(versions: Sequence[Version], request: PurgeRequest) -> dict[int, list[str]]:
    """For each version, the files of records that the request is about."""
    if not (request.records or request.takes_columns):
        return defaultdict(list)
    every = {version.number: files_of_records(version) for version in versions}
    known = sorted({path for own in every.values() for path in own})
    named = [posixpath.normpath(path.replace("\\", "/")) for path in request.files]
    if unknown := [path for path in named if path not in known]:
        raise InputError(
            *(
                f"--file {path}: none of these versions read it as a file of records. "
                + suggest(path, known)
                for path in unknown
            )
        )
    return {n: [path for path in own if path in named or not named] for n, own in every.items()}


def _check_studies(versions: Sequence[Version], request: PurgeRequest) -> None:
    problems, known = Problems(), sorted({name for each in versions for name in each.studies})
    for name in (name for name in request.studies if name not in known):
        problems.add(
            f'--study: none of these versions has a study "{name}". {suggest(name, known)}'
        )
    problems.raise_any()


def _file_removals(
    chosen: Sequence[Version],
    spared: Sequence[Version],
    paths: Mapping[int, list[str]],
    request: PurgeRequest,
) -> list[FileRemoval]:
    if request.records:
        return [
            FileRemoval(version.number, path, None, [], was_read=True)
            for version in chosen
            for path in paths[version.number]
            if version.files[path].held_sha256
        ]
    remover = ColumnRemover(request.column_choice)
    removals = [
        each for version in chosen for each in remover.removals(version, paths[version.number])
    ]
    for version in spared if any(_unknown_columns(request, remover)) else ():
        remover.look_at(version, paths[version.number])
    if problems := list(_unknown_columns(request, remover)):
        raise InputError(*problems)
    return removals


def _unknown_columns(request: PurgeRequest, remover: ColumnRemover) -> Iterator[str]:
    """A misspelt heading must not pass for one whose column has gone."""
    for name in request.columns:
        if not is_column_letter(name) and not any(is_called(h, name) for h in remover.headings):
            near = nearest(name, remover.headings)
            yield (
                f'--column: no stored file of records in these versions has a column "{name}". '
                + (f'Did you mean "{near}"?' if near else "Give its heading as the file has it.")
            )


def _lost_files(
    chosen: Sequence[Version],
    paths: Mapping[int, list[str]],
    removals: Sequence[FileRemoval],
    request: PurgeRequest,
) -> set[VersionFile]:
    """Those whose read cells go now, or went in an earlier purge at the same request."""
    if request.records:
        return {(version.number, path) for version in chosen for path in paths[version.number]}
    return {(each.version, each.file) for each in removals if each.was_read} | {
        (version.number, str(each.name))
        for version in chosen
        for each in version.removals
        if each.what == "read columns"
        and each.name in paths[version.number]
        and any(map(request.column_choice.names, each.parts))
    }


def _views_to_go(
    version: Version, study: str, rests_on_lost: bool, request: PurgeRequest
) -> list[str]:
    """Records take with them the views that have a row for each. A named column may be in any."""
    gone = version.purged_views.get(study, ())
    views = [view for name, view in version.filled_views() if name == study and view not in gone]
    if request.results and (study in request.studies or not request.studies):
        return views
    if rests_on_lost and request.records:
        by_record = {view.name for view in all_views() if "policy_id" in view.keys}
        return [view for view in views if view in by_record]
    return views if rests_on_lost else []


def _quotes(
    warning: str, lost: set[str], studies: Sequence[str], removals: Sequence[FileRemoval]
) -> bool:
    """Whether a warning may hold cells that are to go.

    Of an unread column, only a remedy that leaves a row out by its cell can do so.
    """
    if any(path in warning for path in lost):
        return True
    if warning.startswith(tuple(f"studies/{study}." for study in studies)):
        return not _OF_A_RESULT.search(warning)
    return any(
        warning.startswith(each.file) and f'{{ "{heading}" = "' in warning
        for each in removals
        for heading in each.removed
    )


def _without_notes(warning: str, removals: Sequence[FileRemoval]) -> str:
    """One that quotes a title or a footnote of a file, as it is with store = "used columns"."""
    for each in removals:
        quote = rf'({re.escape(each.file)}, (?:sheet ".*?", )?row \d+: )".*"( suggests .*)'
        if match := re.fullmatch(quote, warning, re.DOTALL):
            return f"{match[1]}this row{match[2]}"
    return warning
