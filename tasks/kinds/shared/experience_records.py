"""Reads a study's policies and claims, with any further columns that it wants of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import TYPE_CHECKING

from sojourn.model.bands import Banding
from sojourn.model.errors import InputError, Problems
from sojourn.model.factors import Labels
from sojourn.model.input_views import EXPERIENCE, POLICIES, InputView
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.tables.column_keys import how_to_supply
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kinds.shared.experience import ExperienceSettings

if TYPE_CHECKING:
    from sojourn.reading.records.claim_records import Histories
    from sojourn.reading.records.record_file import Records

_DEFERRED = ("deferred_weeks", "deferred_days")
_ALWAYS_READ = (*_DEFERRED, "end_reason")


@dataclass(frozen=True)
class WantedColumns:
    """What a study wants of the records, besides their dates."""

    labels: Mapping[str, str] = field(default_factory=dict)  # each column, and what needs it
    factors: Mapping[str, Labels] = field(default_factory=dict)  # the basis's
    needed: tuple[str, ...] = ()  # those of `labels` that the rates depend on
    bands: Mapping[str, Banding] = field(default_factory=dict)
    amounts: str | None = None
    has_claims: bool = False  # whether the basis lets a life move to a state that it can leave

    def columns(self, besides: "Records | None" = None) -> list[RecordColumn]:
        """Each is optional, since either file may have it."""
        names = dict.fromkeys(filter(None, [*self.labels, self.amounts]))
        return [
            self._column(name)
            for name in names
            if name not in _ALWAYS_READ and not (besides and name in besides)
        ]

    def _column(self, name: str) -> RecordColumn:
        if name == self.amounts:
            return RecordColumn(name, "number", optional=True, minimum=0, maximum=1e15)
        if name in self.bands:
            return RecordColumn(name, "number", optional=True)
        return RecordColumn(name, "text", optional=True, is_label=True)


def read_histories(
    settings: ExperienceSettings, reader: ReferenceReader, wanted: WantedColumns
) -> "Histories":
    """The records at risk gain `is_counted`, unless the events are inceptions."""
    from sojourn.reading.records import claim_events, claim_records

    assert settings.period is not None
    first, last, warn = settings.period.first_day, settings.period.last_day, reader.warn
    policies, claims = _files(settings, reader, wanted)
    records = claim_records.histories(policies, claims, settings.deferred_weeks, warn)
    _check_columns(settings, reader, wanted, records)
    _show(reader, POLICIES, "policies", records.policies, wanted)
    _show(reader, EXPERIENCE, "claims", records.claims, wanted)
    ends = settings.counted, settings.censored
    if settings.event == "exit":
        assert records.policies is not None
        claim_events.warn_of_quiet_ends(records.policies, "end_date", first, last, warn)
        counted = claim_events.counted_ends(records.policies, "policy", *ends, warn)
        if records.claims is None and wanted.has_claims:
            warning = (
                f"{reader.place('policies')}: with no `claims`, time spent claiming is exposed, "
                "and a death in a claim counts like any other. Add the claims."
            )
            warn(*counted.doubts("claims are exposed", warning))
        spells = records.claims and claim_events.ended_in_claims(counted, records.claims, warn)
        return replace(records, policies=counted, claims=spells)
    assert records.claims is not None
    if settings.event == "termination":
        claim_events.warn_of_quiet_ends(records.claims, "end_date", first, last, warn)
        return replace(
            records, claims=claim_events.counted_ends(records.claims, "claim", *ends, warn)
        )
    assert records.policies is not None
    longest = timedelta(int(records.policies.frame["deferred_days"].to_numpy().max()))
    last_onset = min(last, (settings.extracted or last) - longest)
    claim_events.warn_of_quiet_ends(records.claims, "onset_date", first, last_onset, warn)
    entry = records.policies.entry
    if len(records.claims.left_out.rows) and not (entry.where or entry.leave_out):
        warning = (
            f"{reader.place('claims')}: only some claims are counted, but every policy is exposed. "
            "To study one group of lives, put `where` on the policies."
        )
        warn(*records.claims.doubts("some claims", warning))
    return records


def _show(
    reader: ReferenceReader,
    view: InputView,
    setting: str,
    records: "Records | None",
    wanted: WantedColumns,
) -> None:
    from sojourn.reading.records.shown_records import history_columns

    if records is not None:
        reader.show(
            view,
            setting,
            records.cells.file,
            lambda _: history_columns(records, view, wanted.factors),
        )


def _files(
    settings: ExperienceSettings, reader: ReferenceReader, wanted: WantedColumns
) -> tuple["Records | None", "Records | None"]:
    """The policies and the claims. A further column is sought first in those that are at risk."""
    from sojourn.reading.records import claim_records as known

    columns = {"policies": [*known.POLICY_COLUMNS], "claims": [*known.CLAIM_COLUMNS]}
    order = ["policies", "claims"]
    if settings.event == "termination":
        columns["claims"].append(known.ENTRY_DATE)
        order.reverse()
    elif settings.event == "exit":
        columns["policies"].append(known.END_REASON)
    problems, files = Problems(), dict[str, "Records"]()
    for key in order:
        further = wanted.columns(besides=files.get(order[0]))
        if key == "claims" and settings.event == "exit":
            further = []
        if (entry := getattr(settings, key)) is not None:
            with problems.collect():
                files[key] = reader.records(entry, key, [*columns[key], *further])
    problems.raise_any()
    return files.get("policies"), files.get("claims")


def _check_columns(
    settings: ExperienceSettings,
    reader: ReferenceReader,
    wanted: WantedColumns,
    records: "Histories",
) -> None:
    policies, claims = records.policies, records.claims
    at_risk = claims if settings.event == "termination" else policies
    assert at_risk is not None
    of_lives = [each for each in (at_risk, policies) if each]
    of_events = policies if settings.event == "exit" else claims
    problems, needs = [], dict(wanted.labels)
    if wanted.amounts:
        needs[wanted.amounts] = "`amounts` names"
    if settings.event == "inception":
        needs.setdefault("deferred_weeks", "a study of inceptions needs")
    for name, user in needs.items():
        remedy = how_to_supply(name)
        if name in _DEFERRED:
            is_there = not at_risk.frame["deferred_days"].has_nulls()
            remedy += " Or set deferred_weeks in the study."
        elif name in wanted.needed or name == wanted.amounts:
            is_there = any(name in each for each in of_lives)
            if name in wanted.needed:
                remedy += f" Or give every life one label: factors = {{ {name} = ... }}."
        else:
            files = [of_events] if name == "end_reason" else [*of_lives, of_events]
            is_there = any(each and name in each for each in files)
        if not is_there:
            problems.append(
                f'{at_risk.place()}: there is no column "{name}", which {user} in '
                f"{reader.document.place()}. {remedy}"
            )
    if problems:
        raise InputError(*problems)
