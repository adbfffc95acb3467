"""Says where the data of a purge would still be, and what would no longer work."""

import re
from collections import defaultdict
from collections.abc import Iterator

from sojourn.model.errors import InputError
from sojourn.reading.formats.trimmed_copies import trimmed_copy
from sojourn.tasks.audit.purge_plan import PurgePlan, PurgeRequest
from sojourn.tasks.audit.purged_columns import ColumnRemover
from sojourn.tasks.ingest import Workspace, ingest
from sojourn.warehouse.past import Version
from sojourn.warehouse.purges import listed, name_versions
from sojourn.warehouse.purging import files_of_records

_EARLIER_FILE = re.compile(r"(.+) of version (\d+), SHA-256 \w+")


def purge_remarks(newest: Version, request: PurgeRequest, plan: PurgePlan) -> list[str]:
    return [
        *_other_versions(newest, request, plan),
        *_other_paths(newest, plan),
        *_kept_results(newest, plan),
        *_later_results(newest, plan),
        *_movements(newest, plan),
        *_own_files(newest, request, plan),
    ]


def _other_versions(newest: Version, request: PurgeRequest, plan: PurgePlan) -> Iterator[str]:
    remover = ColumnRemover(request.column_choice)
    holders: dict[tuple[bool, tuple[str, ...]], list[int]] = defaultdict(list)
    for number in (each for each in range(1, newest.number + 1) if each not in plan.chosen):
        version = newest.other(number)
        paths = [path for path in files_of_records(version) if path in plan.paths]
        paths = [path for path in paths if version.files[path].held_sha256]
        if request.unread_columns:
            paths = [path for path in paths if version.files[path].is_whole or request.columns]
        elif request.columns:
            paths = [file.path for file in remover.look_at(version, paths)]
        what = [f"{'such columns of ' * request.takes_columns}{listed(paths)}"] if paths else []
        if request.results and number in plan.spared:
            what.append("results")
        if what:
            holders[number in plan.spared, tuple(what)].append(number)
    for (is_spared, held), numbers in holders.items():
        one = len(numbers) == 1
        why = "approved and spared" if is_spared else "not among those chosen"
        yield (
            f"{name_versions(numbers).capitalize()} {'is' if one else 'are'} {why}, and still "
            f"{'holds' if one else 'hold'} {', and '.join(held)}."
            + (" To purge that too, add --include-approved." if is_spared else "")
        )


def _other_paths(newest: Version, plan: PurgePlan) -> Iterator[str]:
    """A file may have been renamed, or copied for another study."""
    hashes = {n: newest.other(n).hashes() for n in {each.version for each in plan.purge.files}}
    purged = {hashes[each.version][each.file]: each.file for each in plan.purge.files}
    holders: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number in range(1, newest.number + 1) if purged else ():
        for path, held in newest.other(number).files.items():
            if path not in plan.paths and held.is_whole and held.sha256 in purged:
                holders[path, purged[held.sha256]].append(number)
    for (path, same), numbers in holders.items():
        yield f"{path}, in {name_versions(numbers)}, is the same file as {same}, and stays."


def _later_results(newest: Version, plan: PurgePlan) -> Iterator[str]:
    """A movement has a row for each policy of the version from which it opens."""
    holders: dict[str, list[int]] = defaultdict(list)
    for number in (each for each in range(1, newest.number + 1) if each not in plan.chosen):
        version = newest.other(number)
        for study in version.studies_reading(plan.lost):
            if study not in version.purged_views:
                holders[study].append(number)
    for study, numbers in holders.items():
        yield (
            f'The results of "{study}" in {name_versions(numbers)} stay. They rest on these '
            "records, and they and their warnings may name each policy. To be rid of them, publish "
            "a version in which that study starts from a later one, and purge again."
        )


def _kept_results(newest: Version, plan: PurgePlan) -> Iterator[str]:
    studies: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for kept in plan.kept_results:
        is_current = newest.number in kept.needed_by
        studies[(newest.number,) if is_current else tuple(kept.needed_by)].append(kept.study)
    for numbers, names in studies.items():
        subject = "The results of " + listed(f'"{name}"' for name in sorted(set(names)))
        if numbers != (newest.number,):
            yield f"{subject} stay, since they are also those of {name_versions(numbers)}."
        elif plan.paths:
            yield (
                f"{subject} in version {newest.number} stay, since the newest version's always do. "
                "They rest on these records, and may name each policy. To be rid of them, publish "
                "a version without the records, and purge again."
            )
        else:
            yield f"{subject} stay, since they are also those of the newest version."


def _movements(newest: Version, plan: PurgePlan) -> Iterator[str]:
    """A movement reads the files and the results of the version from which it opens."""
    lost = {(each.version, each.file) for each in plan.purge.files if each.was_read}
    lost |= {
        (number, f"studies/{each.study}.toml")
        for each in plan.purge.results
        for number in each.versions
    }
    stopped = {
        (source.owner.removeprefix("studies/"), int(cited[2]))
        for source in newest.sources().values()
        if (cited := _EARLIER_FILE.fullmatch(source.value)) and (int(cited[2]), cited[1]) in lost
    }
    for study, number in sorted(stopped):
        yield (
            f'The study "{study}" starts from version {number}, so it can no longer be calculated. '
            f"`sojourn run` will stop at it until you point it to a later version or remove it."
        )


def _own_files(newest: Version, request: PurgeRequest, plan: PurgePlan) -> Iterator[str]:
    """Sojourn changes none of the user's files, so the next version may store them again."""
    if not plan.paths:
        return
    try:
        workspace = ingest(newest.root)
    except InputError:  # only the warehouse is here
        return
    files = workspace.inputs.files
    purged = {sha256 for n in plan.chosen for sha256 in newest.other(n).hashes().values()}
    for path in sorted(files.opened):
        if path not in plan.paths and (request.files or path not in files.uses):
            continue
        if request.records:
            if newest.number in plan.chosen or files.opened[path].sha256 in purged:
                yield (
                    f"{path} is still in the workspace, and the next version will store it again. "
                    "Take it out, with the studies that read it, or take the people out of it."
                )
        elif path not in files.uses:
            yield f"{path} cannot be read now, and may be stored again. Run `sojourn plan`."
        else:
            yield from _own_columns(workspace, path, request)


def _own_columns(workspace: Workspace, path: str, request: PurgeRequest) -> Iterator[str]:
    file, uses = workspace.inputs.files.opened[path], workspace.inputs.files.uses[path]
    choice = request.column_choice
    read = {use.header[at] for use in uses for at in choice.named_in(use).intersection(use.read)}
    if read:
        yield (
            f"{path} in the workspace still has {_quoted(sorted(read))}, which a study reads, so "
            "the next version will store that again. Take it out of the file."
        )
    if any(use.wants_trimming for use in uses):
        return
    try:
        copy = trimmed_copy(file, uses, choice.kept)
    except InputError:
        return
    unread = [heading for heading in copy.left_out if heading not in read]
    if unread and copy.content != file.content:
        yield (
            f"{path} in the workspace still has {_quoted(unread)}, and the next version will store "
            f'that again. To prevent it, add store = "used columns" at {uses[0].place}.'
        )


def _quoted(headings: list[str]) -> str:
    return listed(f'"{heading}"' for heading in headings)
