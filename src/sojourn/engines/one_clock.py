"""The one combination of basis and product that no engine values."""

from collections.abc import Collection

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError


def check_one_clock(basis: Basis, spell: Collection[str]) -> None:
    """Refuse a state that is entered from within the spell, if its rates depend on duration.

    A life there has two durations, one in the state and one in the spell. Only the spell's is
    followed.
    """
    for move in basis.transitions:
        if move.source not in spell or move.target not in spell:
            continue
        for later in basis.leaving([move.target]).transitions:
            if later.depends_on_duration:
                raise InputError(
                    f"{later.place}: {later.name} depends on the duration in {move.target}, which "
                    f"starts afresh at {move.name}, while the spell's own duration runs on. The "
                    "two cannot be followed together, as a deferred period, a benefit limit or an "
                    "analysis of spells would need. Merge the states, or take duration out of "
                    "this intensity."
                )
