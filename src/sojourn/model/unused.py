"""What a user wrote that can change no figure, and the part of a basis that a case can reach."""

from math import inf
from typing import NamedTuple

from sojourn.model.basis import Basis
from sojourn.model.units import INSTANT


class Idle(NamedTuple):
    """Something in a study that has no effect on one of its cases."""

    key: str  # the study's key that holds it, or the product's
    fault: str  # why, as a clause
    name: str = ""  # if it is one part of that key's value: what `unused` calls it
    within: tuple[str | int, ...] = ()  # and the path to that part


class Reach(NamedTuple):
    """The transitions that can bear on a case's figures, and the attained ages that it follows."""

    basis: Basis
    youngest: float = -inf
    oldest: float = inf

    def fault(self, assumption: str, ages: tuple[float, float] = (-inf, inf)) -> str | None:
        """Why it would do nothing to change this between `ages`; None if it might do something.

        `assumption` is a transition, a parameter or "interest".
        """
        if "->" in assumption:
            name = "->".join(part.strip() for part in assumption.split("->"))
            if name not in (move.name for move in self.basis.transitions):
                return f"none of this study's figures depends on the move {name}"
        elif assumption.removeprefix("factors.") in self.basis.factors:
            return None  # once it has chosen, only the results can show that it did nothing
        elif (name := assumption.removeprefix("tables.")) in self.basis.tables:
            if not self.basis.users_of(name):
                return f'no rate that this study takes uses "{name}"'
        elif assumption != "interest":
            name = assumption.removeprefix("parameters.")
            if self.basis.parameter(name).key not in self.basis.keys:
                return f'no rate that this study takes uses "{name}"'
        if ages[1] < self.youngest + INSTANT or ages[0] > self.oldest - INSTANT:
            return "its ages lie outside those that this study follows"
        return None
