"""The experience that a study points to: a table of it, or exposure worked out from records."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.experience import Cuts, Experience
from sojourn.model.lineage import note
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kinds.shared.experience import ExperienceSettings
from sojourn.tasks.kinds.shared.experience_records import WantedColumns, read_histories

if TYPE_CHECKING:
    from sojourn.reading.records.claim_groups import LifeGroups


@dataclass(frozen=True)
class Observed:
    """Experience that has been read and checked. Exposure is worked out only when it is wanted."""

    has_durations: bool
    by_onset: bool
    ages: tuple[float, float]  # the youngest and the oldest
    read: Callable[[Cuts], Experience]
    cells: int  # about how many there will be
    chosen_ages: tuple[float, float] = (-inf, inf)
    keys: Sequence[str] = ()
    groups: "LifeGroups | None" = None  # if it is from records

    def experience(self, cuts: Cuts) -> Experience:
        """No piece of exposure from records crosses the `cuts`."""
        note(self.keys)
        chosen = self.read(cuts).between(*self.chosen_ages)
        if not len(chosen.exposure):
            raise InputError("there is no exposure. Check the period, from_age and to_age.")
        return chosen


def read_observed(
    settings: ExperienceSettings,
    reader: ReferenceReader,
    variables: Collection[str],
    wanted: WantedColumns | None = None,
) -> Observed:
    """Read a table of experience, or records, for a rate that depends on `variables`."""
    if settings.experience is None:
        observed = _from_records(settings, reader, wanted or WantedColumns())
    else:
        observed = _from_table(settings, reader, variables)
    if "time" in variables or (not observed.has_durations and set(variables) - {"age"}):
        name = "time" if "time" in variables else min(set(variables) - {"age"})
        raise InputError(
            f"{reader.document.place()}: the rate depends on {name}, which the experience does not "
            "give. Use a rate without it" + ("." if name == "time" else ", or add durations.")
        )
    given = [key for key in ExperienceSettings.model_fields if key in settings.model_fields_set]
    ages = max(observed.ages[0], settings.ages[0]), min(observed.ages[1], settings.ages[1])
    return replace(observed, ages=ages, chosen_ages=settings.ages, keys=reader.keys_of(*given))


def _from_table(
    settings: ExperienceSettings, reader: ReferenceReader, variables: Collection[str]
) -> Observed:
    table = reader.experience(settings.experience, "experience", settings.ages)
    by_onset = table.age_is == "onset_age"
    if table.age_is == "age" and table.has_durations:
        by_onset = "age" not in variables
        remedy = (
            'Head them "onset_age" or "attained_age", or give their heading under that name, as in '
            f"columns = {{ onset_age = {table.age_heading} }}."
        )
        if {"age", "onset_age"} <= set(variables):
            raise InputError(
                f"{table.place}: its ages may be attained or at onset, and the rate uses both. "
                + remedy
            )
        if {"age", "onset_age"} & set(variables):
            meaning = "those at onset" if by_onset else "attained"
            reader.warn(
                f"{table.place}: its ages are taken as {meaning}, like those of the rate in "
                f"{reader.document.place()}. {remedy}"
            )
    ages = table.cells.age_from.min(), table.cells.age_to.max()
    cells = len(table.cells.age_from)
    return Observed(
        table.has_durations, by_onset, ages, lambda _: table.experience(by_onset), cells
    )


def _from_records(
    settings: ExperienceSettings, reader: ReferenceReader, wanted: WantedColumns
) -> Observed:
    from sojourn.reading.records.claim_groups import life_groups
    from sojourn.reading.records.claim_records import ages_on

    assert settings.period is not None
    assert settings.event is not None
    first, last = settings.period.first_day, settings.period.last_day
    extracted, is_in_claims = settings.extracted or last, settings.event == "termination"
    records = read_histories(settings, reader, wanted)
    bands = np.array(settings.duration_starts) / WEEKS_A_YEAR
    if any(after - before < 1 / 400 for before, after in pairwise(bands)):
        raise InputError(f"{reader.place('duration_weeks')}: a band is under a day long. Widen it.")
    names = list(wanted.labels)
    groups = life_groups(
        records, settings.event, names, wanted.factors, wanted.bands, wanted.amounts
    )
    claims, at_risk = records.claims, records.claims if is_in_claims else records.policies
    assert at_risk is not None

    def experience(cuts: Cuts) -> Experience:
        from sojourn.warehouse import exposures

        if cuts.time is not None and records.policies is None:
            raise InputError("the rate depends on each policy's start. Add `policies`.")
        records.cite()
        period = exposures.ObservationPeriod(first, last)
        lives = exposures.ExposedLives(at_risk.frame, groups.group, groups.amounts)
        if is_in_claims:
            return exposures.in_claims(lives, period, bands, cuts)
        spells = claims.frame if claims else None
        return exposures.between_claims(lives, spells, period, extracted, cuts)

    if claims and settings.event != "exit":
        ages = ages_on(claims, "onset_date")
    else:
        ages = ages_on(at_risk, "end_date")
    cells = int(max(ages[1] - ages[0], 0) + 1) * (len(bands) if is_in_claims else 1)
    return Observed(is_in_claims, is_in_claims, ages, experience, cells, groups=groups)
