"""Linked claims, as further states of a basis.

A life that recovers from a paid claim enters a copy of the state that it would have entered, whose
duration is the time since the recovery. If it falls sick from there within the linking period, it
enters a copy of the benefit states, which has no deferred period. Any later sickness is an ordinary
one. The copies have the rates of the states that they stand for, so the chances are unchanged.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from math import inf

from sojourn.engines.one_clock import check_one_clock
from sojourn.model.basis import Basis, Transition
from sojourn.model.between_durations import BetweenDurations
from sojourn.model.errors import InputError


def linked(state: str) -> str:
    """The name of a benefit state, in a spell that is linked to an earlier claim."""
    return f"{state} (linked)"


def after_a_claim(state: str) -> str:
    """The name of any other state, for a life whose last spell was a paid claim."""
    return f"{state} (after a claim)"


def with_linked_claims(
    basis: Basis, spell: Collection[str], deferred: float, link: float
) -> tuple[Basis, dict[str, str]]:
    """The basis with the copies, and the state that each copy stands for. Periods are in years."""
    may_relapse = set(basis.leading_to(spell)).difference(spell)
    recoveries = [m for m in basis.transitions if m.source in spell and m.target in may_relapse]
    if not recoveries:
        return basis, {}
    outside = basis.leaving(may_relapse)
    recovered = may_relapse & {
        state for move in recoveries for state in outside.reachable_from(move.target)
    }
    _check_can_link(basis, spell, recovered, recoveries)
    copies = {linked(state): state for state in basis.states if state in spell}
    copies |= {after_a_claim(state): state for state in basis.states if state in recovered}
    if taken := set(copies).intersection(basis.states):
        raise InputError(f'link_weeks needs the name "{min(taken)}". Rename that state.')

    def moves_for(move: Transition) -> Iterator[Transition]:
        source, target = move.source, move.target

        def copy(
            source: str, target: str, after: float = -inf, until: float = inf, keeps: bool = False
        ) -> Transition:
            is_gated = (after, until) != (-inf, inf)
            rate = BetweenDurations(move.intensity, after, until) if is_gated else move.intensity
            changes = {"intensity": rate, "keeps_duration": keeps, "copy_of": move.name}
            return replace(move, source=source, target=target, **changes)  # type: ignore[arg-type]

        if source in spell and target in spell:
            yield copy(source, target, keeps=True)
            yield copy(linked(source), linked(target), keeps=True)
        elif source in spell and target in recovered:
            yield copy(source, target, until=deferred)
            yield copy(source, after_a_claim(target), after=deferred)
            yield copy(linked(source), after_a_claim(target))
        elif source in spell:
            yield move
            yield copy(linked(source), target, keeps=move.keeps_duration)
        else:
            yield move
            if source in recovered and target in spell:
                yield copy(after_a_claim(source), linked(target), until=link)
                yield copy(after_a_claim(source), target, after=link)
            elif source in recovered and target in recovered:
                yield copy(after_a_claim(source), after_a_claim(target), keeps=True)
            elif source in recovered:
                yield copy(after_a_claim(source), target, keeps=move.keeps_duration)

    transitions = tuple(each for move in basis.transitions for each in moves_for(move))
    return replace(basis, states=(*basis.states, *copies), transitions=transitions), copies


def _check_can_link(
    basis: Basis, spell: Collection[str], recovered: set[str], recoveries: list[Transition]
) -> None:
    if basis.claims and basis.claims.state in spell:
        raise InputError(
            f"link_weeks needs the rate at which sickness starts, but {basis.claims.place} gives "
            "only the claims that outlast the deferred period. Remove link_weeks, or use a basis "
            "of sickness inception."
        )
    for move in recoveries:
        if move.keeps_duration:
            raise InputError(
                f"link_weeks counts from a recovery, but {move.name} keeps the spell's duration "
                f"({move.place}). Remove one of the two."
            )
    check_one_clock(basis, spell)
    for move in basis.transitions:
        if move.keeps_duration or not {move.source, move.target} <= recovered:
            continue
        for later in basis.leaving(basis.on_clock_of(move.target)).transitions:
            if later.depends_on_duration:
                raise InputError(
                    f"link_weeks counts from a recovery, while {later.name} depends on the "
                    f"duration since {move.name} ({later.place}). The two cannot be followed "
                    f"together. Set keeps_duration = true on {move.name}, or remove link_weeks."
                )
