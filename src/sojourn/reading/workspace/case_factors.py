"""The levels that one case of a study gives to the factors of its bases.

A level comes from the grid, or from the study's `factors`. If the product or the study has a key of
the factor's name, as with `deferred_weeks`, that key gives the level, so that the two agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.factors import declared_label, find_label, unset
from sojourn.model.settings import Settings, display
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.workspace.grids import Choice
from sojourn.reading.workspace.variations import Variations

_PREFIX = "factors."


class FixedFactors(Settings):
    factors: Annotated[
        dict[str, Any], Field(description="A label for each factor that the grid does not vary.")
    ] = Field({})


class Term(NamedTuple):
    """The value of a key of the product or of the study, which a factor may share."""

    value: object
    place: str
    keys: tuple[str, ...]
    is_of_product: bool


@dataclass
class CaseFactors:
    variations: Variations
    choices: Sequence[Choice]  # those of the grid that set no key of the study or its product
    term: Callable[[str], Term | None]
    are_by_policy: bool  # whether a policy file gives the levels that the study does not
    levels: dict[str, str] = field(default_factory=dict)  # of the bases read so far
    known: list[str] = field(default_factory=list)  # their factors

    def __post_init__(self) -> None:
        document = self.variations.document
        fixed = document.data.get("factors", {})
        if fixed or not isinstance(fixed, dict):
            fixed = document.validate(FixedFactors, {"factors": fixed}).factors
        self._stated = {name: Choice(name, v, ("factors", name)) for name, v in fixed.items()}
        self._stated |= {each.name.removeprefix(_PREFIX): each for each in self.choices}

    def takes(self, choice: Choice) -> bool:
        return choice.name.startswith(_PREFIX) or choice.name in self.known

    def know(self, basis: Basis) -> None:
        self.known += [name for name in basis.factors if name not in self.known]

    def applied(self, planned: PlannedBasis) -> PlannedBasis:
        """The basis for this case's lives. Its use counts as a read of whatever chose them."""
        factors = planned.unfitted.factors
        if not factors:
            return planned
        self.know(planned.unfitted)
        self.variations.check_set_once(list(filter(self.takes, self.choices)), _PREFIX)
        levels, keys, problems = {}, list[str](), Problems()
        for name, labels in factors.items():
            with problems.collect():
                if chosen := self._level(name, labels):
                    levels[name], cited = chosen
                    keys += cited
        problems.raise_any()

        def choose() -> PlannedBasis:
            chosen = planned.changed(lambda basis: basis.with_factors(levels).cited_by(keys))
            return replace(chosen, unchosen=planned)

        try:
            planned = self.variations.library.once((planned, *levels.items(), *keys), choose)
        except InputError as error:
            study = self.variations.document.place()
            raise InputError(*(f"{each} Met in {study}." for each in error.problems)) from None
        self.levels |= planned.unfitted.levels
        return planned

    def _level(self, name: str, labels: Sequence[str]) -> tuple[str, tuple[str, ...]] | None:
        """Its label, and the sources of that."""
        stated, term = self._stated.get(name), self.term(name)
        place = self.variations.document.place(*stated.path) if stated else ""
        if term and term.is_of_product and self.are_by_policy:
            if stated:
                raise InputError(f"{place}: each policy has its own {name}. Remove this.")
            return None
        if stated:
            with located(place):
                label = declared_label(name, labels, stated.value)
            if term and term.is_of_product and find_label(labels, term.value) != label:
                raise InputError(
                    f"{place}: this is {label}, but the product has {display(term.value)} "
                    f'({term.place}). Remove it, and set "{name}" there or in [grid].'
                )
            return label, (self.variations.key(stated),)
        if term is None or (term.value is None and find_label(labels, None) is None):
            return None
        with located(term.place):
            return declared_label(name, labels, term.value), term.keys

    def check_known(self) -> None:
        """Once every basis has been read: refuse a level for a factor that none of them has."""
        if problems := [
            f'{self.variations.place_of_name(each)}: the basis has no factor "{name}". '
            + suggest(name, self.known)
            for name, each in self._stated.items()
            if name not in self.known and (each.path[0] == "factors" or self.takes(each))
        ]:
            raise InputError(*problems)

    def check_set(self, basis: Basis) -> None:
        """Refuse a basis whose rates still wait for a factor."""
        if not self.are_by_policy and (waiting := basis.open_factors):
            raise unset(
                f'{self.variations.document.place()}, with the basis "{basis.name}"', waiting
            )
