"""Verify: check a version's seals, then recalculate it from its stored files and compare."""

import gc
import json
from collections.abc import Collection, Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from sojourn.model.errors import AuditError, InputError
from sojourn.model.study import Study
from sojourn.tasks.audit.replay import replay
from sojourn.tasks.audit.stored_inputs import input_differences
from sojourn.tasks.digests import code_digest
from sojourn.tasks.fingerprint import fingerprint
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import all_views, study_keys
from sojourn.tasks.publish import readings
from sojourn.warehouse.definitions import redefined_views
from sojourn.warehouse.past import Version, opened
from sojourn.warehouse.purges import removals
from sojourn.warehouse.seals import alterations, last_purge_seal, resealings

# Processors round sums in different orders. The seals, not these, are what catch a small edit.
_RELATIVE = 1e-9
_OF_LARGEST = 1e-12

Status = Literal["intact", "identical", "agrees", "purged", "altered", "differs"]


class Finding(NamedTuple):
    subject: str
    status: Status
    detail: str


class Verification(NamedTuple):
    version: int
    seal: str | None
    is_same_software: bool
    findings: list[Finding]
    purge_seal: tuple[int, str] | None = None  # the number and the seal of the latest purge

    @property
    def is_whole(self) -> bool:
        """Whether nothing has been purged from what was checked."""
        return not any(each.status == "purged" for each in self.findings)

    @property
    def is_sound(self) -> bool:
        return not any(each.status in ("altered", "differs") for each in self.findings)


def verify(root: Path, number: int | None) -> Verification:
    """Verify one version. With no `number`: the newest, and the seals of all of them."""
    with opened(root, number) as version:
        first = 1 if number is None else number
        is_same = version.details["code_sha256"] == code_digest()
        recalculated: list[Finding] = []
        try:  # first, since the connection holds on to whatever the other checks read
            recalculated += _recalculated(version, is_same)
        except (AuditError, InputError) as error:
            recalculated.append(Finding("inputs", "differs", f"They cannot be read. {error}"))
        gc.collect()
        altered = alterations(version.connection, first, version.number)
        altered += [f"The view {view} has been altered." for view in _altered_views(version)]
        span = (
            f"versions {first} to {version.number}"
            if first < version.number
            else f"version {first}"
        )
        findings = [Finding("seals", "altered", each) for each in altered]
        findings = findings or [Finding("seals", "intact", span)]
        findings += [*_purges(version, first), *recalculated]
        seal, purge_seal = version.details["seal"], last_purge_seal(version.connection)
        return Verification(version.number, seal, is_same, findings, purge_seal)


def _purges(version: Version, first: int) -> Iterator[Finding]:
    """Whatever a purge excuses from a check is listed, so that a forged one hides nothing."""
    for removal in removals(version.connection, first, version.number):
        yield Finding(f"purge {removal.purge}", "purged", str(removal))
    for purge, sentence in resealings(version.connection, first, version.number):
        yield Finding(f"purge {purge}", "purged", sentence)


def _altered_views(version: Version) -> list[str]:
    """Definitions can be compared in full only by the code and the DuckDB that wrote them."""
    altered, writer = version.misleading_views(), version.other(None).details
    made_by = writer["code_sha256"], json.loads(writer["software"]).get("duckdb")
    if made_by == (code_digest(), metadata.version("duckdb")):
        altered += redefined_views(version.connection, all_views())
    return sorted(set(altered))


def _recalculated(version: Version, is_same_software: bool) -> Iterator[Finding]:
    workspace, unreadable = replay(version)
    workspace.problems.raise_any()
    if is_same_software and not _gives_sources(version, workspace, unreadable):
        yield Finding("inputs", "differs", "The stored files do not give the stored sources.")
    studies, run = workspace.by_name, LocalRun(workspace, takes_stored=False)
    for name in sorted(studies.keys() | version.studies.keys()):
        if name in unreadable and name in version.studies:
            yield Finding(name, "purged", "It cannot be recalculated without its records.")
            continue
        if name not in studies or name not in version.studies:
            yield Finding(name, "differs", "Its file or its result is missing.")
            continue
        try:
            yield _compared(version, run, studies[name], is_same_software)
            for fault in input_differences(version, workspace, name, is_same_software):
                yield Finding(name, "differs", fault)
        except InputError as error:
            yield Finding(name, "differs", f"It cannot be calculated. {error}")


def _gives_sources(version: Version, workspace: Workspace, unreadable: Collection[str]) -> bool:
    if not unreadable:
        return set(readings(workspace)) == version.reading_hashes()
    stored, keys = version.sources(), set[str]().union(*map(study_keys, workspace.studies))
    return all(workspace.inputs.sources[key] == stored.get(key) for key in keys)


def _compared(version: Version, run: LocalRun, study: Study, is_same_software: bool) -> Finding:
    stored = version.studies[study.name]
    if is_same_software and fingerprint(study, run.workspace.inputs) != stored.fingerprint:
        return Finding(study.name, "differs", "The stored files do not give its fingerprint.")
    purged = version.purged_views.get(study.name, ())
    if purged and study.name not in dict(version.filled_views()):
        return Finding(study.name, "purged", "It has no figures left to compare.")
    # With the stored fingerprint, from which the ids of its figures come.
    tables = replace(run.result(study), fingerprint=stored.fingerprint).stored_views()
    count, is_identical = 0, True
    for view in (view for view in stored.views if view not in purged):
        old, new = version.table(study.name, view), tables.get(view, pl.DataFrame())
        if len(old) != len(new):
            return Finding(
                study.name, "differs", f"{view} has {len(old)} rows, and recalculated, {len(new)}."
            )
        if not is_same_software:  # a view that has been added since moves the numbers in ids
            new = new.drop("figure_id", strict=False)
        for column in (name for name in old.columns if name in new.columns):
            was_added_later = not is_same_software and old[column].null_count() == len(old)
            if was_added_later or old[column].equals(new[column]):
                continue
            is_identical = False
            if (wrong := _apart(old[column], new[column]).arg_true()).len():
                row = wrong[0]
                detail = (
                    f"{view}.{column} in {len(wrong)} of {len(old)} rows. Figure "
                    f"{old['figure_id'][row]} is {old[column][row]}, and recalculated, "
                    f"{new[column][row]}."
                )
                return Finding(study.name, "differs", detail)
        count += len(old)
    return Finding(study.name, "identical" if is_identical else "agrees", f"{count:,} figures")


def _apart(old: pl.Series, new: pl.Series) -> pl.Series:
    """For each row, whether the two differ by more than rounding."""
    if not (old.dtype.is_float() and new.dtype.is_float()):
        return old.cast(pl.String).ne_missing(new.cast(pl.String))
    floor = _OF_LARGEST * max(1.0, float(new.abs().fill_null(0.0).to_numpy().max()))
    is_near = ((old - new).abs() <= _RELATIVE * new.abs() + floor).fill_null(False)
    return ~(is_near | old.eq_missing(new))
