"""The events that a basis expects of an office's exposure, with each life on its own factors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.fitting.claim_shares import ClaimShares
from sojourn.actuarial.fitting.rate_cuts import cuts_for
from sojourn.actuarial.fitting.spreading import spread_evenly
from sojourn.model.bands import Banding, by_value, combined
from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import DEFERRED_FACTOR
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.experience import Cuts, Experience
from sojourn.model.factors import unset
from sojourn.model.intensity import Axis, Points, Span
from sojourn.model.lineage import note, recording
from sojourn.model.policy_time import uses_policy_time
from sojourn.model.settings import MAX_AGE
from sojourn.model.study import Case
from sojourn.model.units import WEEKS_A_YEAR, Array, Indices
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.start_dates import refuse_year
from sojourn.tasks.kinds.shared.claim_allowances import (
    Allowances,
    Sickness,
    allowances,
    unseen_sickness,
)
from sojourn.tasks.kinds.shared.experience import POOLED_YEARS
from sojourn.tasks.kinds.shared.experience_groups import CLOCKS, GroupedSettings, grouped_names
from sojourn.tasks.kinds.shared.experience_observed import Observed, read_observed
from sojourn.tasks.kinds.shared.experience_records import WantedColumns

_EXACT_AGES = 800  # with more, the shares that become claims are interpolated within each quarter


class RatedLives(NamedTuple):
    """Those that have the same rates."""

    levels: Mapping[str, str]
    deferred: float  # in years


@dataclass(frozen=True, eq=False)
class ComparedExperience:
    """A study's experience, and all else that it needs to set that against its basis."""

    observed: Observed
    allowances: Allowances
    rated: list[RatedLives]
    rated_of_group: Indices  # for each of the records' groups, its position in `rated`
    bands: Mapping[str, Banding]
    period_key: str  # the source of the basis's date
    keys: Sequence[str]  # those of `by` and `bands`


Comparing = Case[GroupedSettings, ComparedExperience]


class ExpectedExperience(NamedTuple):
    """The experience, with the basis's yearly intensity and the allowances for each piece."""

    experience: Experience
    rates: Array
    shares: ClaimShares
    from_sickness: Array | float = 0.0  # σ q: exits within the deferred period, for a healthy year

    def per_year(self, loading: Array | float = 1.0) -> Array:
        """The events that each year of exposure expects, if the rates are multiplied by this."""
        rates = loading * self.rates
        return np.asarray((rates + self.from_sickness) * self.shares.at_risk(rates))


def counted_moves(basis: Basis, settings: GroupedSettings) -> list[Transition]:
    moves = sorted(map(basis.transition, settings.transitions), key=lambda each: each.name)
    if len({each.source for each in moves}) > 1 or len({each.name for each in moves}) < len(moves):
        raise InputError("one exposure serves one state. List moves out of it, each once.")
    return moves


def in_use(case: Comparing) -> Basis:
    states = [counted_moves(case.basis, case.settings)[0].source, case.references.allowances.state]
    return case.basis.leaving([state for state in states if state is not None])


def _narrowed(basis: Basis, moves: list[Transition], sick: str | None) -> Basis:
    """With only the transitions that bear on the events, and so only the factors that do."""
    names = {each.name for move in moves for each in (move, *move.closing_rivals)}
    names |= {
        each.name for each in basis.leaving([moves[0].source]).transitions if each.target == sick
    }
    kept = (move for move in basis.transitions if move.name in names or move.source == sick)
    return replace(basis, transitions=tuple(kept), tables={})


def narrowed(case: Comparing) -> Basis:
    """The part of a case's basis that its expected events come from."""
    moves = counted_moves(case.basis, case.settings)
    return _narrowed(case.basis, moves, case.references.allowances.state)


def read_comparison(
    settings: GroupedSettings, reader: ReferenceReader, amounts: str | None = None
) -> ComparedExperience:
    if reader.assumptions.basis is None:
        raise InputError()  # which adds nothing to the fault that the basis has given already
    basis = reader.assumptions.basis.unfitted
    with located(reader.place("transitions")):
        moves = counted_moves(basis, settings)
    claims, weeks = basis.claims, settings.deferred_weeks
    is_incidence = claims is not None and any(each.target == claims.state for each in moves)
    has_deferral = bool(weeks) or (weeks is None and settings.event == "inception")
    derives = has_deferral and not is_incidence and settings.event in (None, "inception")
    variables = {v for each in moves for v in each.intensity.variables}
    if settings.experience is not None:
        refuse_year(moves, reader.document.place(), POOLED_YEARS)
        observed = read_observed(settings, reader, variables)
        derives = derives and not observed.has_durations
    onset = moves[0] if derives else unseen_sickness(settings, reader, basis, moves)
    used = _narrowed(basis, moves, onset.target if onset else None)
    needed = list(used.open_factors)
    if claims and is_incidence and claims.awaits_factor and DEFERRED_FACTOR not in needed:
        needed.append(DEFERRED_FACTOR)
    if settings.experience is None:
        wanted = _wanted(settings, reader, basis, moves, needed, amounts)
        if onset and not derives:
            labels = {DEFERRED_FACTOR: "the exits within that period need", **wanted.labels}
            wanted = replace(wanted, labels=labels)
        observed = read_observed(settings, reader, variables - {"time"}, wanted)
    elif needed:
        raise unset(f'{reader.document.place()}, with the basis "{basis.name}"', needed)
    sickness = None
    if derives:
        if len(moves) > 1:
            raise InputError(
                f"{reader.place('transitions')}: claim inceptions come from one move. Name only "
                "that into sickness."
            )
        as_varied = replace(reader.vocabulary(settings.basis), parameters=basis.parameters)
        sickness = Sickness(basis, moves[0].target, as_varied)
    allowed = allowances(settings, reader, observed.has_durations, sickness)
    if onset and not derives:
        ends = frozenset(move.target for move in moves)
        allowed = replace(allowed, state=onset.target, ends=ends)
    rated, of_group = _rated(settings, observed, needed, allowed)
    _check_rated(settings, reader, used, rated, is_incidence)
    _warn_of_overruled(reader, basis, observed)
    (period_key, *_) = reader.keys_of("period") or [""]
    keys = reader.keys_of("by", "bands")
    return ComparedExperience(
        observed, allowed, rated, of_group, settings.all_bands, period_key, keys
    )


def _wanted(
    settings: GroupedSettings,
    reader: ReferenceReader,
    basis: Basis,
    moves: list[Transition],
    needed: list[str],
    amounts: str | None,
) -> WantedColumns:
    names = grouped_names(settings.by)
    needs_start = any(uses_policy_time(move.intensity) for move in moves)
    if settings.policies is None and (needs_start or "policy_year" in names):
        raise InputError(
            f"{reader.document.place()}: {'the rate' if needs_start else '`by`'} depends on time "
            "since each policy started, which claims do not give. Add `policies`."
        )
    for name in settings.bands:
        if name in basis.factors:
            raise InputError(
                f'{reader.place("bands", name)}: "{name}" is a factor of the basis, and has its '
                "labels. Remove its bands."
            )
    labels = {name: "`by` names" for name in names if name not in CLOCKS or name in basis.factors}
    labels |= dict.fromkeys(needed, "the rates depend on")
    left = {move.source for move in basis.transitions}
    has_claims = any(move.target in left for move in basis.leaving([moves[0].source]).transitions)
    return WantedColumns(
        labels, basis.factors, tuple(needed), settings.all_bands, amounts, has_claims
    )


def _rated(
    settings: GroupedSettings, observed: Observed, needed: list[str], allowed: Allowances
) -> tuple[list[RatedLives], Indices]:
    if (groups := observed.groups) is None:
        return [RatedLives({}, allowed.deferred)], np.zeros(1, np.int64)
    deferred = np.full(groups.count, allowed.deferred)
    if (settings.event == "inception" or allowed.ends) and settings.deferred_weeks is None:
        deferred = groups.deferred_days / 7 / WEEKS_A_YEAR
    columns = {name: groups.columns[name] for name in needed}
    firsts, which = combined([*columns.values(), by_value(deferred)], groups.count)
    return [
        RatedLives({name: c.labels[c.codes[at]] for name, c in columns.items()}, deferred[at])
        for at in firsts
    ], which


def _check_rated(
    settings: GroupedSettings,
    reader: ReferenceReader,
    used: Basis,
    rated: list[RatedLives],
    is_incidence: bool,
) -> None:
    """That the basis has rates for each of them, and for their deferred period."""
    problems, weeks = Problems(), settings.deferred_weeks
    for lives in rated:
        with problems.collect():
            claims = used.with_factors(lives.levels).claims
            if not (claims and is_incidence):
                continue
            if weeks is None and settings.event == "inception":
                days = round(7 * lives.deferred * WEEKS_A_YEAR)
                if days != round(7 * claims.deferred_weeks):
                    raise InputError(
                        f"{reader.place('policies')}: some are deferred for {days / 7:.4g} weeks, "
                        f"but the basis gives claim incidence after {claims.deferred_weeks:.12g}. "
                        "Keep only such policies, with where = { ... }."
                    )
            elif weeks is None or not claims.is_for(weeks) or settings.event == "exit":
                raise InputError(
                    f"{reader.place('deferred_weeks')}: the basis gives claim incidence after "
                    f"{claims.deferred_weeks:.12g} weeks. Compare it with such claims, and set "
                    "deferred_weeks to that."
                )
    if problems:
        raise InputError(*dict.fromkeys(problems.messages))


def _warn_of_overruled(reader: ReferenceReader, basis: Basis, observed: Observed) -> None:
    for name, column in observed.groups.columns.items() if observed.groups else ():
        labels = {column.labels[code] for code in np.unique(column.codes)}
        if name in basis.levels and (others := labels - {basis.levels[name]}):
            reader.warn(
                f"{reader.place('by')}: some records have {name}={min(others)}, but every life is "
                f"given the rates of {name}={basis.levels[name]}. Leave that factor to the "
                "records, or choose the lives with `where`."
            )


def expectation(case: Comparing) -> ExpectedExperience:
    """For claim inceptions, only the share that outlasts the deferred period and is reported."""
    comparison, settings = case.references, case.settings
    note(comparison.keys)
    observed, allowed = comparison.observed, comparison.allowances
    note(case.basis.general_keys)
    basis = narrowed(case)
    if settings.period is None:
        experience = _spread(observed, counted_moves(basis, settings))
        rates = _total_rate(counted_moves(basis, settings), experience)
        return ExpectedExperience(experience, rates, allowed.shares(experience.age, basis))
    years = range(settings.period.first_day.year, settings.period.last_day.year + 1)
    basis = basis.dated(years.start, comparison.period_key)
    bases = [basis.with_factors(lives.levels) for lives in comparison.rated]
    moves = [counted_moves(each, settings) for each in bases]
    onset = f"{moves[0][0].source}->{allowed.state}"
    onsets = [[each.transition(onset)] for each in bases] if allowed.ends else []
    followed = (move.intensity for own in (*moves, *onsets) for move in own)
    cuts = cuts_for(followed, observed.has_durations, years)
    assert observed.groups is not None
    names = set(grouped_names(settings.by)) - observed.groups.columns.keys()
    for name, clock in (("policy_year", "time"), ("calendar_year", "year")):
        if name in names and getattr(cuts, clock) is None:
            cuts = cuts._replace(**{clock: np.empty(0)})  # type: ignore[arg-type]
    experience = observed.experience(cuts)
    assert experience.details is not None
    rated = comparison.rated_of_group[experience.details.group]
    rates = _own_rates(moves, rated, experience.points)
    shares = _shares(comparison, bases, rated, experience.age)
    if not onsets:
        return ExpectedExperience(experience, rates, shares)
    sickness = _own_rates(onsets, rated, experience.points)
    healthy = 1 / (1 + sickness * shares.years_sick)
    of_exits = ClaimShares(reported=shares.reported, healthy=healthy)
    return ExpectedExperience(experience, rates, of_exits, sickness * shares.ending)


def _own_rates(moves: list[list[Transition]], rated: Indices, points: Points) -> Array:
    """Each piece's total, of the moves that are listed for its lives."""
    rates = np.zeros(len(rated))
    for index, pieces in _positions(rated):
        at = Points._make(np.asarray(each)[pieces] for each in points)
        rates[pieces] = np.sum([move.rate_among_lives(at) for move in moves[index]], axis=0)
    return rates


def _positions(values: Indices) -> Iterator[tuple[int, Indices]]:
    """Each different value, and where it is."""
    order = np.argsort(values, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
        yield int(values[positions[0]]), positions


def _shares(
    comparison: ComparedExperience, bases: list[Basis], rated: Indices, ages: Array
) -> ClaimShares:
    """Lives that differ only in their rate of falling sick share the work."""
    allowed, firsts, alike = comparison.allowances, dict[object, int](), []
    for index, (basis, lives) in enumerate(zip(bases, comparison.rated, strict=True)):
        exits = (id(move.intensity) for move in basis.transitions if move.source == allowed.state)
        alike.append(firsts.setdefault((lives.deferred, *exits), index))
    shares = np.zeros((len(ClaimShares._fields), len(ages)))
    for index, pieces in _positions(np.array(alike)[rated]):
        knots = np.unique(ages[pieces])
        if len(knots) > _EXACT_AGES:
            is_last = np.diff(np.floor(4 * knots), append=np.inf) > 0
            knots = knots[is_last | np.roll(is_last, 1)]
        own = replace(allowed, deferred=comparison.rated[index].deferred)
        for row, values in zip(shares, own.shares(knots, bases[index]), strict=True):
            row[pieces] = np.interp(ages[pieces], knots, np.broadcast_to(values, knots.shape))
    return ClaimShares(*shares)


def _total_rate(moves: list[Transition], experience: Experience) -> Array:
    rates = [each.rate_among_lives(experience.points) for each in moves]
    return np.asarray(np.sum(rates, axis=0))


def _spread(observed: Observed, moves: list[Transition]) -> Experience:
    """A table of experience, whose bands are cut at the rows of any table of rates.

    The middle of a band may lie on the edge of a row, which would then stand for it all.
    """

    def breaks(axis: Axis) -> Array:
        return np.concatenate([each.intensity.breaks(axis, Span(0.0, MAX_AGE)) for each in moves])

    experience = observed.experience(Cuts())
    with recording() as record:
        _total_rate(moves, experience)
    if not record.cells:
        return experience
    ages = breaks("onset_age" if observed.by_onset else "age")
    return spread_evenly(experience, ages, breaks("duration"))
