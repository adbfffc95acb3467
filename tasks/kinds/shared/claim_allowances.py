"""Reads how a study allows for the deferred period and for unreported claims."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.fitting.claim_shares import ClaimShares, Exposed, claim_shares
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, located
from sojourn.model.intensity import Intensity, Points
from sojourn.model.units import WEEKS_A_YEAR, Array
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.start_dates import refuse_year
from sojourn.reading.workspace.vocabulary import Vocabulary
from sojourn.tasks.kinds.shared.experience import ExperienceSettings


class Sickness(NamedTuple):
    """The basis that says how sicknesses end, as it stands before any of it is fitted."""

    basis: Basis
    state: str
    vocabulary: Vocabulary


@dataclass(frozen=True)
class Allowances:
    """What stands between a rate of sickness and the claims that an office counts."""

    deferred: float  # in years
    exposed: Exposed
    reported: Intensity | None  # the share of claims that is known of, by age
    run_in: dict[str, Intensity]  # by transition: a factor on its rate, for reported claims
    state: str | None  # if claims are to be derived from sickness

    def shares(self, ages: Array, basis: Basis | None) -> ClaimShares:
        """For onsets at `ages`. `basis` is that of `Sickness`, once it is fitted."""
        if self.state is None or basis is None or not self.deferred:
            counts_deferral = self.exposed == "paying premiums"
            shares = ClaimShares(years_sick=self.deferred if counts_deferral else 0.0)
        else:
            exits = basis.leaving([self.state])
            shares = claim_shares(exits, self.run_in, self.deferred, self.exposed, ages)
        if self.reported is None:
            return shares
        known = self.reported(Points.at_ages(ages, 0.0))
        if not np.all((known > 0) & (known <= 1)):
            raise InputError("`reported` must be above 0 and at most 1. Write 0.9 for 90%.")
        return shares._replace(reported=shares.reported * known)


def allowances(
    settings: ExperienceSettings,
    reader: ReferenceReader,
    has_durations: bool,
    sickness: Sickness | None,
) -> Allowances:
    for key in ("exposed_while", "reported", "run_in"):
        if has_durations and key in settings.model_fields_set:
            raise InputError(
                f"{reader.place(key)}: this is for inceptions, which have no durations. Remove it."
            )
    if settings.exposed_while and not settings.deferred_weeks:
        raise InputError(f"{reader.place('exposed_while')}: this needs deferred_weeks. Add that.")
    reported = None
    if settings.reported is not None:
        with located(reader.place("reported")):
            (key,) = reader.keys_of("reported")
            reported = Vocabulary({}, {}, {}).intensity(settings.reported, key)
            if reported.variables - {"age"}:
                raise InputError("this share can depend only on age. Remove its other variables.")
    basic = Allowances(
        (settings.deferred_weeks or 0.0) / WEEKS_A_YEAR,
        settings.exposed_while or "not in a claim",
        reported,
        {},
        None,
    )
    if sickness is None:
        if settings.run_in:
            raise InputError(
                f"{reader.place('run_in')}: this is for deriving sickness inception from claims. "
                "Remove it; or give deferred_weeks, and a basis of recovery from onset."
            )
        return basic
    _check_sickness(settings, reader, has_durations, sickness)
    return replace(basic, run_in=_run_in(settings, reader, sickness), state=sickness.state)


def _check_sickness(
    settings: ExperienceSettings, reader: ReferenceReader, has_durations: bool, sickness: Sickness
) -> None:
    basis, place = sickness.basis, reader.document.place()
    exits = basis.leaving([sickness.state])
    refuse_year(exits.transitions, place, "claims are derived from sickness by age alone")
    # A sickness is taken to start at duration 0, and to end at any move out of its state.
    kept = [
        move
        for move in (*exits.transitions, *basis.ways_into(sickness.state))
        if move.keeps_duration
    ]
    is_by_policy = settings.event == "inception" and settings.deferred_weeks is None
    if has_durations or settings.event == "exit" or not (settings.deferred_weeks or is_by_policy):
        fault = "that needs claim inceptions by age alone, and their deferred_weeks"
    elif basis.claims and basis.claims.state == sickness.state:
        fault = f'the basis "{basis.name}" has no rates within the deferred period. Use another'
    elif not exits.transitions or exits.depends_on_time:
        fault = f'the basis "{basis.name}" must have rates out of "{sickness.state}", without time'
    elif kept:
        fault = (
            f"{kept[0].name} has keeps_duration ({kept[0].place}), so a sickness is more than one "
            f'stay in "{sickness.state}". Use a basis with a single sick state'
        )
    elif settings.experience is not None and settings.exposed_while is None:
        fault = (
            "it is not clear how much sickness the exposure holds. Set exposed_while = "
            '"paying premiums", "not in a claim" (from its onset) or "healthy"'
        )
    else:
        return
    raise InputError(f"{place}: claims are to be derived from sickness, but {fault}.")


def _run_in(
    settings: ExperienceSettings, reader: ReferenceReader, sickness: Sickness
) -> dict[str, Intensity]:
    factors: dict[str, Intensity] = {}
    key, *_ = reader.keys_of("run_in")  # the experience cites them all
    for name, text in settings.run_in.items():
        with located(reader.place("run_in", name)):
            move = sickness.basis.leaving([sickness.state]).transition(name)
            factors[move.name] = factor = sickness.vocabulary.intensity(text, key)
            if "time" in factor.variables:
                raise InputError(
                    "a run-in cannot depend on time or the year. Write it in duration."
                )
            reader.keys.update(factor.keys)
    return factors
