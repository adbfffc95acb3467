"""Gives an experience basis and a reserving basis the same states and transitions.

A life that moves on one must have a reserve on the other. So a move that only one of them has, such
as a lapse, is added to the other at a rate of 0.
"""

from collections.abc import Collection
from dataclasses import replace

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, suggest
from sojourn.model.intensity import constant


def matched(experience: Basis, reserving: Basis) -> tuple[Basis, Basis]:
    if reserving is experience:
        return experience, reserving
    states = tuple(dict.fromkeys([*experience.states, *reserving.states]))
    moves = {move.name: move for move in (*experience.transitions, *reserving.transitions)}

    def with_all(basis: Basis) -> Basis:
        own = {move.name: move for move in basis.transitions}
        every = (
            own.get(name) or replace(move, intensity=constant(0.0), table=None)
            for name, move in moves.items()
        )
        return replace(basis, states=states, transitions=tuple(every))

    return with_all(experience), with_all(reserving)


def check_match(experience: Basis, reserving: Basis, held_in: Collection[str]) -> None:
    """That a life's status means the same on both, in the states that reserves are `held_in`."""
    left = {move.source for move in reserving.transitions}
    for state in held_in:
        if state not in reserving.states:
            raise InputError(
                f'lives can be "{state}", but the basis "{reserving.name}" has no such state for '
                "their reserves. Give the two bases the same names. "
                f"{suggest(state, reserving.states)}"
            )
        if state not in left and experience.leaving([state]).transitions:
            raise InputError(
                f'the basis "{reserving.name}" has no way out of "{state}", so a reserve there '
                "would allow for none. Add its transitions, with a rate of 0 if that is meant."
            )
    own = {move.name: move for move in experience.leaving(held_in).transitions}
    for move in reserving.transitions:
        if move.name in own and own[move.name].keeps_duration != move.keeps_duration:
            raise InputError(
                f"{move.name} keeps the duration in only one of the bases, so a life's duration "
                f"would differ between them ({move.place}; {own[move.name].place}). Give both the "
                "same keeps_duration."
            )
    if bool(experience.claims) != bool(reserving.claims):
        of_claims, other = (experience, reserving) if experience.claims else (reserving, experience)
        raise InputError(
            f'the basis "{of_claims.name}" counts only the sicknesses that become claims, and '
            f'"{other.name}" counts them all. So a life in its deferred period cannot follow one '
            "and be reserved on the other. Use two bases of the same kind."
        )
