"""The valuation at either end of a movement: one of the workspace's, or an earlier version's."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, cast

from sojourn.model.errors import AuditError, InputError, located, suggest
from sojourn.model.lineage import recording
from sojourn.model.study import Study
from sojourn.model.upstream import Upstream, UpstreamResult
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.study_file import Studies
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.kinds.movement.settings import NamedValuation
from sojourn.tasks.kinds.valuation.claim_views import UNREPORTED_RESERVES
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.views import VALUATIONS
from sojourn.tasks.stored_files import StoredFiles
from sojourn.warehouse.past import opened

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class EarlierVersion:
    number: int
    root: Path
    studies: Mapping[str, Study]  # the valuation, and those that it rests on
    fingerprints: Mapping[str, str]

    def result(self, name: str) -> UpstreamResult:
        """As it was stored. It has no keys, since the present files are not its sources."""
        from sojourn.warehouse.stored_results import stored_result  # not above: it imports Arrow

        study = self.studies[name]
        views = all_kinds()[study.kind].views
        if study.kind == "valuation":
            has_delays = cast(Valuation, study.cases[0]).references.delays
            views = (VALUATIONS, UNREPORTED_RESERVES) if has_delays else (VALUATIONS,)
        try:
            stored = stored_result(self.root, self.fingerprints[name], views)
            if stored is None:
                raise AuditError("its result is no longer stored")
        except AuditError as error:
            raise InputError(
                f'version {self.number}, study "{name}": {error}. Run `sojourn verify`.'
            ) from None
        upstream = Upstream({needed: self.result(needed) for needed in study.needs})
        return UpstreamResult(name, stored.tables, frozenset(), upstream)


@dataclass(frozen=True, eq=False)
class PeriodEnd:
    study: str
    case: Valuation
    day: date
    earlier: EarlierVersion | None

    @property
    def name(self) -> str:
        return f'"{self.study}"' + (f" of version {self.earlier.number}" if self.earlier else "")

    def valued(self, upstream: Upstream) -> tuple[Valuation, "pl.DataFrame"]:
        """Its case with any basis fitted; and the `policy_id`, `reserve` and any
        `unreported_reserve` that it reported."""
        result = self.earlier.result(self.study) if self.earlier else upstream[self.study]
        reserves = result.table(VALUATIONS).select("policy_id", "reserve")
        if self.case.references.delays and len(own := result.table(UNREPORTED_RESERVES)):
            own = own.filter(stress="none").select("policy_id", "unreported_reserve")
            reserves = reserves.join(own, "policy_id", "left", maintain_order="left").fill_null(0.0)
        return self.case.completed(result.upstream), reserves


def period_end(named: str | NamedValuation, setting: str, reader: ReferenceReader) -> PeriodEnd:
    name, number = (named, None) if isinstance(named, str) else (named.study, named.version)
    place, earlier = reader.place(setting), None
    if number is None:
        study = reader.study(name, setting, kinds=["valuation"])
    else:
        with located(place), recording():
            earlier = _earlier_version(name, number, setting, reader)
        study = earlier.studies[name]
    if len(study.cases) > 1:
        raise InputError(
            f'{place}: the valuation "{name}" has {len(study.cases)} cases. Name one with no grid.'
        )
    case = cast(Valuation, study.cases[0])
    if (day := case.settings.valuation_date) is None:
        raise InputError(
            f'{place}: the valuation "{name}" has no date, so the length of the period is not '
            "known. Give it one, such as valuation_date = 2026-12-31."
        )
    return PeriodEnd(name, case, day, earlier)


def _earlier_version(
    name: str, number: int, setting: str, reader: ReferenceReader
) -> EarlierVersion:
    """Each stored file that it reads becomes a source of the movement, by its hash."""
    inputs = reader.library.inputs
    try:
        with opened(inputs.files.root, number) as version:
            stored, files = version.studies, StoredFiles(version)
            purged = {each.name: each for each in version.removals if each.what == "results"}
    except AuditError as error:
        raise InputError(f"{error} Run `sojourn verify`.") from None
    valuations = [each for each, study in stored.items() if study.kind == "valuation"]
    if name not in valuations:
        raise InputError(f'version {number} has no valuation "{name}". {suggest(name, valuations)}')
    library = Library(Inputs(files))
    studies = Studies(library, all_kinds())
    with located(f"version {number}"):
        studies.study(name)
        library.inputs.problems.raise_any()
    for lost in (purged[each] for each in studies.read if each in purged):
        raise InputError(f"{lost} Start from a version that still has them.")
    for path, file in files.opened.items():
        cited = f"{path} of version {number}, SHA-256 {file.sha256[:12]}"
        source = reader.document.source(
            reader.paths[setting], cited, f"{setting} {path}", file.sha256
        )
        reader.keys.add(inputs.add(source))
        file.release()
    fingerprints = {each: study.fingerprint for each, study in stored.items()}
    return EarlierVersion(number, files.root, studies.read, fingerprints)
