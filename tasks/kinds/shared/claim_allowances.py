"""Reads how a study allows for the deferred period and for unreported claims."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.fitting.claim_shares import ClaimShares, Exposed, claim_shares
from sojourn.model.basis import Basis, Transition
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
    state: str | None  # that of sickness, if claims or exits are to be derived from it
    ends: frozenset[str] = frozenset()  # for exits: the states that those which are counted reach

    def shares(self, ages: Array, basis: Basis | None) -> ClaimShares:
        """For onsets at `ages`. `basis` is that of `Sickness`, once it is fitted."""
        if self.state is None or basis is None or not self.deferred:
            counts_deferral = self.exposed == "paying premiums"
            shares = ClaimShares(years_sick=self.deferred if counts_deferral else 0.0)
        else:
            exits = basis.leaving([self.state])
            shares = claim_shares(exits, self.run_in, self.deferred, self.exposed, ages, self.ends)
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


def unseen_sickness(
    settings: ExperienceSettings, reader: ReferenceReader, basis: Basis, moves: Sequence[Transition]
) -> Transition | None:
    """For exits: the move into a sickness that can end in one before it is seen as a claim."""
    if settings.event != "exit" or settings.claims is None or settings.deferred_weeks == 0:
        return None
    active, ends = moves[0].source, {move.target for move in moves}
    others = basis.leaving([state for state in basis.states if state != active])
    sick = set(others.leading_to(ends)) - ends - {basis.claims.state if basis.claims else None}
    onsets = [move for move in basis.leaving([active]).transitions if move.target in sick]
    if not onsets:
        return None
    exits = basis.leaving([onsets[0].target])
    if not (
        onsets[1:]
        or onsets[0].depends_on_duration
        or exits.depends_on_time
        or onsets[0].keeps_duration
        or any(move.target in sick or move.keeps_duration for move in exits.transitions)
    ):
        return onsets[0]
    reader.warn(
        f'{reader.place("transitions")}: a life that is "{onsets[0].target}" can reach '
        f'"{min(ends)}" within the deferred period. The records count that, but it is not among '
        "the expected events, so their ratio is too high. To allow for it, use a basis with one "
        "sick state, whose rates depend only on age and duration."
    )
    return None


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
