"""`sojourn verify`, `restore`, `approve` and `lineage`."""

import json
from pathlib import Path

from sojourn.cli.new_files import write_new_files
from sojourn.cli.output import Format, print_rows, say
from sojourn.model.errors import AuditError, InputError
from sojourn.report.input_places import place_inside
from sojourn.warehouse.past import opened
from sojourn.warehouse.purges import listed
from sojourn.warehouse.signatures import user


def show_verification(workspace: Path, version: int | None, form: Format) -> None:
    """`sojourn verify`: print each finding, and raise `AuditError` unless the version is sound."""
    from sojourn.cli.progress_bars import progress_shown
    from sojourn.tasks.audit.verify import Finding, verify

    with progress_shown("Recalculating"):
        verdict = verify(workspace, version)
    print_rows(Finding._fields, verdict.findings, form)
    software = "" if verdict.is_same_software else " It was calculated by other software than this."
    if not verdict.is_sound:
        raise AuditError(f"\nVersion {verdict.version} does not verify.{software}")
    but = "" if verdict.is_whole else ", apart from what was purged"
    lines = ["", f"Version {verdict.version} verifies{but}.{software} Its seal is {verdict.seal}."]
    if verdict.purge_seal:
        lines.append("That of purge {}, the latest, is {}.".format(*verdict.purge_seal))
    say("\n".join(lines), aside=form is not Format.TABLE)


def restore_files(workspace: Path, number: int, folder: Path) -> None:
    """`sojourn restore`: write the input files of version `number` into `folder`."""
    with opened(workspace, number) as version:
        contents, files, removals = version.contents(), version.files, version.removals
    places = {path: place_inside(path) for path in contents}
    write_new_files(folder, {places[path]: content for path, content in contents.items()})
    count = "the" if len(contents) == len(files) else f"{len(contents)} of the"
    say(f"Wrote {count} {len(files)} input files of version {number} to {folder}.")
    for path, place in places.items():
        if place != path:
            say(f"{path} lay outside the workspace, and is at {place}. Point to it there.")
        if not files[path].is_whole:
            say(files[path].describe_copy(path))
    for removal in (each for each in removals if each.what not in ("results", "warnings")):
        say(str(removal))
    if lost := [path for path, file in files.items() if file.lacks_read_cells]:
        raise AuditError(f"So this is not the whole workspace: no study can read {listed(lost)}.")


def record_approval(
    workspace: Path, version: int, by: str | None, message: str | None, withdraw: bool
) -> None:
    """`sojourn approve`: sign a version off, or withdraw that, and say which is then approved."""
    from sojourn.warehouse.approvals import approve

    if by is not None and not by.strip():
        raise InputError("--by is empty. Give a name, or leave it out.")
    shown = approve(workspace, version, by or user(), message, approved=not withdraw)
    done = "no longer approved" if withdraw else f"approved by {by or user()}"
    say(f"Version {version} is {done}.")
    say(f"The approved views show version {shown}." if shown else "The approved views are empty.")


def print_events(workspace: Path, number: int | None, namespace: str) -> None:
    """`sojourn lineage`: print the OpenLineage events of version `number`, or of every version."""
    from sojourn.tasks.audit.open_lineage import run_events

    with opened(workspace, number) as last:
        for version in range(number or 1, last.number + 1):
            for event in run_events(last.other(version), namespace):
                print(json.dumps(event), flush=True)
