"""Gives a study's `start_date` to whatever in its basis and product depends on the year."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from sojourn.model.basis import Basis, Transition
from sojourn.model.calendar_time import ENTRY_YEAR, calendar_year
from sojourn.model.errors import InputError
from sojourn.model.intensity import Parameter, uses_year
from sojourn.model.lineage import Origins
from sojourn.model.product import Product
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import Settings
from sojourn.model.upstream import PlannedBasis


@dataclass(frozen=True)
class Dating:
    """A case's date of entry. A kind of study with no `start_date` sees to the year itself."""

    study: str = ""  # its place, if it is of a kind that takes a `start_date`
    entry_year: Parameter | None = None

    @classmethod
    def of(cls, settings: Settings, origins: Origins, places: Mapping[str, str]) -> "Dating":
        if "start_date" not in type(settings).model_fields:
            return cls()
        if (start := getattr(settings, "start_date", None)) is None:
            return cls(places["study"])
        return cls(places["study"], Parameter(calendar_year(start), *origins["start_date"]))

    def basis(self, planned: PlannedBasis) -> PlannedBasis:
        """Raises `InputError` if it needs a date and there is none."""
        if not self.study:
            return planned
        if (entry_year := self.entry_year) is None:
            moves = planned.unfitted.transitions
            self._refuse((move.place, move.name) for move in moves if uses_year(move.intensity))
            return planned

        def dated(basis: Basis) -> Basis:
            return basis.dated(*entry_year)

        return planned.changed(dated)

    def product(self, product: Product) -> Product:
        """Raises `InputError` if it needs a date and there is none."""
        by_year = {key: each for key, each in product.amounts.items() if uses_year(each.values)}
        if not (self.study and by_year):
            return product
        if self.entry_year is None:
            self._refuse((each.place, "this amount") for each in by_year.values())
            return product
        dated = {
            key: replace(each, values=each.values.with_parameter(ENTRY_YEAR, self.entry_year))
            for key, each in by_year.items()
        }
        return product.model_copy(update={"amounts": {**product.amounts, **dated}})

    def table(self, table: RateTable) -> RateTable:
        """One that the study points to itself. Raises as `basis` does."""
        if self.entry_year is not None:
            return table.with_parameter(ENTRY_YEAR, self.entry_year)
        if self.study and uses_year(table):
            self._refuse([(table.place, "this table")])
        return table

    def _refuse(self, users: Iterable[tuple[str, str]]) -> None:
        """`users` are the place and the name of each thing that depends on the year."""
        if problems := [
            f"{place}: {name} depends on the calendar year, but {self.study} has no date. Add one "
            "there, such as start_date = 2027-01-01."
            for place, name in users
        ]:
            raise InputError(*problems)


def refuse_year(moves: Iterable[Transition], study: str, reason: str) -> None:
    """For the `study`, of a kind that can have no date. `reason` is a clause that says why."""
    if problems := [
        f"{move.place}: {move.name} depends on the calendar year, but {study} can have no date, "
        f"since {reason}. Give that study the rates of one year, in its grid or in a basis that is "
        "based on this one."
        for move in moves
        if uses_year(move.intensity)
    ]:
        raise InputError(*problems)
