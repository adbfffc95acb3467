"""Lets a kind of study read the further tables, bases and studies that its settings point to."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from sojourn.model.errors import InputError
from sojourn.model.input_views import EXPERIENCE, InputView
from sojourn.model.interest import Interest
from sojourn.model.lineage import Origins
from sojourn.model.product import Product
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import is_number
from sojourn.model.stresses import Stress
from sojourn.model.study import Assumptions, Case, Study
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.experience.experience_entry import ExperienceEntry
from sojourn.reading.experience.experience_table import ExperienceTable, read_experience
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.records.record_entries import RecordColumn, RecordsEntry
from sojourn.reading.records.samples import Columns, SampleEntry, read_columns
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.case_factors import CaseFactors
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.product_keys import ProductKeys
from sojourn.reading.workspace.shown_inputs import ShownColumns, ShownInput, shown_curve
from sojourn.reading.workspace.start_dates import Dating
from sojourn.reading.workspace.vocabulary import Vocabulary

if TYPE_CHECKING:
    from sojourn.reading.records.record_file import Records


class NamedProduct(NamedTuple):
    """A product as one case has it."""

    product: Product
    keys: ProductKeys
    place: str  # where the study names it
    places: Mapping[str, str]  # where the user wrote each "product.<key>"


def _as_keys(entry: str | dict[str, Any]) -> dict[str, Any]:
    return {"table": entry} if isinstance(entry, str) else entry


@dataclass
class ReferenceReader:
    """Reads for one case, and gathers what that case depends on.

    Whatever is read through this joins `keys`, and so the study's fingerprint. Any study that it
    rests on joins `needs`, and so the task graph. A `setting` is the key of the study that points
    to the thing, and `within` is the rest of the path to it, for messages.
    """

    document: Document
    library: Library
    # Each takes a name and the place that gives it. A study comes with all that it could read.
    find_basis: Callable[[str, str], BasisFile]
    find_study: Callable[[str, str, Collection[str]], tuple[Study, frozenset[str]]]
    paths: Mapping[str, KeyPath]  # of each setting, which a grid may have moved
    origins: Origins
    keys: set[str] = field(default_factory=set)
    needs: set[str] = field(default_factory=set)
    # The case's own. Any that could not be read is None, and its fault has been reported.
    assumptions: Assumptions = field(default_factory=Assumptions)
    dating: Dating = field(default_factory=Dating)
    factors: CaseFactors | None = None
    # Its `product`, or each of its `products`. None is here unless all could be read.
    products: Mapping[str, NamedProduct] = field(default_factory=dict)
    grid: Mapping[str, Any] = field(default_factory=dict)  # as in `Case`
    shown: list[ShownInput] = field(default_factory=list)

    def keys_of(self, *settings: str) -> list[str]:
        """The sources of settings, for a model object that is built from them to note."""
        return [key for setting in settings for key in self.origins[setting]]

    def place(self, setting: str, *within: str | int) -> str:
        return self.document.place(*self.paths[setting], *within)

    def warn(self, *warnings: str) -> None:
        self.library.inputs.warn(*warnings)

    def show(
        self,
        view: InputView,
        setting: str,
        file: InputFile,
        columns: Callable[[Case[Any, Any]], ShownColumns],
    ) -> None:
        """Have a view of inputs show what was read from a file. Curves and cells need no call."""
        self.shown.append(ShownInput(view, dotted(self.paths[setting]), file, columns))

    def interest(self, value: Any, setting: str, *within: str | int) -> Interest:
        """A further rate or yield curve."""
        if is_number(value):
            return Interest.flat(value, self.origins[setting])
        at = (*self.paths[setting], *within)
        curve = self.library.curve(self.document, at, value)
        self.shown.append(shown_curve(at, curve))
        self.keys.update(curve.interest.keys)
        return curve.interest

    def table(
        self, entry: RateTableEntry | dict[str, Any], setting: str, *within: str | int
    ) -> RateTable:
        at = (*self.paths[setting], *within)
        if isinstance(entry, dict):
            entry = self.document.validate(RateTableEntry, entry, at)
        table = self.library.table(self.document, at, entry)
        if table.faults:  # a target or a density is used whole
            raise InputError(*table.faults.values())
        self.keys.update(table.keys)
        return self.dating.table(table)

    def columns(self, entry: dict[str, Any], path: KeyPath, *names: Sequence[str]) -> Columns:
        """`path` starts with a setting, and `names` are as for `read_columns`."""
        setting, *within = path
        at = (*self.paths[str(setting)], *within)
        options = self.document.validate(SampleEntry, entry, at)
        columns = self.library.once(
            ("columns", self.document.owner, at),
            lambda: read_columns(self.document, at, options, self.library.inputs, *names),
        )
        self.keys.update(columns.keys.values())
        return columns

    def records(
        self,
        entry: str | dict[str, Any],
        setting: str,
        columns: Sequence[RecordColumn],
        by_row: bool = False,
    ) -> "Records":
        """`entry` is a path, or the keys of a `RecordsEntry`."""
        from sojourn.reading.records.record_file import read_records

        at = self.paths[setting]
        options = self.document.validate(RecordsEntry, _as_keys(entry), at)
        records = self.library.once(
            ("records", self.document.owner, at, *columns),
            lambda: read_records(self.document, at, options, self.library.inputs, columns, by_row),
        )
        self.keys.update(records.sources)
        return records

    def experience(
        self, entry: str | dict[str, Any], setting: str, ages: tuple[float, float]
    ) -> ExperienceTable:
        """Only cells whose middles lie between `ages` need be sound."""
        at = self.paths[setting]
        options = self.document.validate(ExperienceEntry, _as_keys(entry), at)
        table = self.library.once(
            ("experience", self.document.owner, at, ages),
            lambda: read_experience(self.document, at, options, self.library.inputs, ages),
        )
        self.keys.update(table.keys)
        self.show(EXPERIENCE, setting, table.file, lambda _: table.columns)
        return table

    def stress(self, name: str, setting: str) -> Stress:
        stress = self.library.stress(name, self.place(setting))
        self.keys.update(stress.keys)
        names = {name for _, change in stress.rates for name in change.formula.names}
        for planned in filter(None, [self.assumptions.basis, *self.assumptions.bases.values()]):
            tables = planned.unfitted.tables
            self.keys.update(*(tables[name].keys for name in names if name in tables))
        return stress

    def vocabulary(self, basis: str) -> Vocabulary:
        file = self.find_basis(basis, "")
        return file.vocabulary.on(self._for_factors(file.planned).unfitted)

    def _for_factors(self, planned: PlannedBasis) -> PlannedBasis:
        return self.factors.applied(planned) if self.factors else planned

    def basis(
        self, name: str, setting: str, *within: str | int, leaving: Collection[str] | None = None
    ) -> PlannedBasis:
        """A further basis. Given `leaving`, only the moves out of those states are depended on."""
        planned = self.find_basis(name, self.place(setting, *within)).planned
        planned = self.dating.basis(self._for_factors(planned))
        used = planned.unfitted if leaving is None else planned.unfitted.leaving(leaving)
        if self.factors:
            self.factors.check_set(used)
        self.keys.update(used.keys, planned.fitted_from)
        self.needs.update(planned.needs)
        return planned

    def add_basis_choice(self, name: str, setting: str, *within: str | int) -> None:
        """Add to the case's `assumptions.bases`, whose transitions `diff` names as causes."""
        bases = {**self.assumptions.bases, name: self.basis(name, setting, *within)}
        self.assumptions = replace(self.assumptions, bases=bases)

    def study(self, name: str, setting: str, *within: str | int, kinds: Collection[str]) -> Study:
        """Depend on a study of one of `kinds`. Its result will be `case.upstream[name]`."""
        study, keys = self.find_study(name, self.place(setting, *within), kinds)
        self.keys.update(keys)
        self.needs.add(name)
        return study
