"""Sorts policies or claims into groups by their own columns, such as sex, class and cause.

This imports Polars, so import it only where records are read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sojourn.model.bands import Banding, Labelled, by_value, combined
from sojourn.model.claims import DEFERRED_FACTOR
from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.factors import Labels, label_meaning
from sojourn.model.settings import display
from sojourn.model.units import Array, Indices
from sojourn.reading.records.claim_records import Histories
from sojourn.reading.records.policy_factors import label_of
from sojourn.reading.records.record_file import Records

_DEFERRED_UNITS = {DEFERRED_FACTOR: 7, "deferred_days": 1}


@dataclass(frozen=True, eq=False)
class LifeGroups:
    """The records at risk are claims in a study of terminations, and otherwise policies."""

    group: Indices  # of each record at risk
    columns: Mapping[str, Labelled]  # the labels of each group
    deferred_days: Array  # of each group. NaN if the records do not say
    of_events: Mapping[str, Labelled]  # known only once there is an event: for each such record
    amounts: Array | None  # of each record at risk

    @property
    def count(self) -> int:
        return len(self.deferred_days)


def life_groups(
    records: Histories,
    event: str,
    names: Sequence[str],
    factors: Mapping[str, Labels],
    bands: Mapping[str, Banding],
    amounts: str | None,
) -> LifeGroups:
    """Each of `names`, and `amounts`, must be in one of the files.

    Any that is one of `factors` takes that factor's labels.
    """
    policies, claims = records.policies, records.claims
    exposed = claims if event == "termination" else policies
    assert exposed is not None

    def labelled(file: Records, name: str) -> Labelled:
        return _labelled(file, name, factors.get(name), bands.get(name))

    columns, of_events, problems = {}, {}, Problems()
    for name in names:
        with problems.collect():
            if name == "end_reason":
                of_events[name] = labelled(claims if claims and event != "exit" else exposed, name)
            elif name in exposed or name in _DEFERRED_UNITS:
                columns[name] = labelled(exposed, name)
            elif policies and name in policies:
                of_claims = _policy_rows(exposed, policies)
                columns[name] = labelled(policies, name).of(of_claims)
            elif claims:
                of_events[name] = labelled(claims, name)
    problems.raise_any()
    days = exposed.frame["deferred_days"].cast(pl.Float64).to_numpy()
    # Only inceptions need each group to have one deferred period.
    apart = [*columns.values(), *([by_value(days)] if event == "inception" else [])]
    firsts, group = combined(apart, len(days))
    sizes = None
    if amounts and amounts in exposed:
        sizes = exposed.frame[amounts].to_numpy()
    elif amounts and policies:
        sizes = policies.frame[amounts].to_numpy()[_policy_rows(exposed, policies)]
    of_groups = {name: column.of(firsts) for name, column in columns.items()}
    return LifeGroups(group, of_groups, days[firsts], of_events, sizes)


def _policy_rows(claims: Records, policies: Records) -> Indices:
    numbered = policies.frame.select("policy_id").with_row_index("position")
    joined = claims.frame.select("policy_id").join(numbered, "policy_id", maintain_order="left")
    return joined["position"].to_numpy().astype(np.int64)


def _labelled(
    records: Records, name: str, declared: Labels | None, bands: Banding | None
) -> Labelled:
    source = "deferred_days" if name in _DEFERRED_UNITS else name
    cells = records.frame[source]
    if cells.dtype.is_numeric():
        numbers = cells.to_numpy() / _DEFERRED_UNITS.get(name, 1)
        if declared is None:
            return bands.of(numbers) if bands else by_value(np.round(numbers, 9))
        given = by_value(numbers)
    else:
        cells = cells.cast(pl.String).fill_null("none")
        distinct = cells.unique().sort()
        codes = cells.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
        given = Labelled(tuple(distinct), codes)
    if declared is None:
        return _spelt_alike(given)
    positions, faults = [], list[str]()
    for code, text in enumerate(given.labels):
        if (label := _declared(name, declared, text)) is not None:
            positions.append(declared.index(label))
        elif len(faults) < 10:
            rows = records.frame["row"].filter(pl.Series(given.codes == code)).sort()
            faults.append(
                f'{records.place(rows[0], name)}: "{text}", in {len(rows):,} row(s), is no label '
                f'of the factor "{name}". {suggest("", declared)} Say which it is with `codes`, '
                "or add it to the basis's [factors]."
            )
    if faults:
        raise InputError(*faults)
    return Labelled(declared, np.array(positions, np.int64)[given.codes])


def _declared(factor: str, labels: Labels, text: str) -> str | None:
    if factor != DEFERRED_FACTOR:
        return label_of(factor, labels, text)
    days = round(7 * float(text))  # the records hold it to the day
    weeks = {label: label_meaning(label) for label in labels}
    return next(
        (k for k, w in weeks.items() if isinstance(w, float) and round(7 * w) == days), None
    )


def _spelt_alike(given: Labelled) -> Labelled:
    """With one label for all the spellings of each: numbers in order, and then words."""
    meanings = [label_meaning(label) for label in given.labels]
    spellings = dict(zip(reversed(meanings), reversed(given.labels), strict=True))
    ordered = sorted(spellings, key=lambda each: (isinstance(each, str), each))
    position = {meaning: index for index, meaning in enumerate(ordered)}
    labels = tuple(spellings[each] if isinstance(each, str) else display(each) for each in ordered)
    return Labelled(labels, np.array([position[m] for m in meanings], np.int64)[given.codes])
