"""The bases, products and tables of a workspace, each read once however often it is used."""

from collections.abc import Callable
from typing import Any, TypeVar

from sojourn.model.errors import InputError, located
from sojourn.model.rate_table import RateTable
from sojourn.model.stresses import Stress
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_tables import RateTables, rate_table
from sojourn.reading.rates.yield_curves import Curve, read_curve
from sojourn.reading.workspace.basis_file import BasisFile, read_basis
from sojourn.reading.workspace.product_amounts import AmountReader
from sojourn.reading.workspace.product_file import ProductFile, ProductReader
from sojourn.reading.workspace.shown_inputs import ShownInput
from sojourn.reading.workspace.stress_file import read_stress
from sojourn.reading.workspace.unused_names import ChangeFormulas

T = TypeVar("T")


class Library:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.rate_tables = RateTables(inputs)
        self.change_formulas = ChangeFormulas(inputs.files)
        self.products = ProductReader(inputs, AmountReader(self.rate_tables))
        self.shown: dict[tuple[str, str], list[ShownInput]] = {}  # by study and variant
        self._product_chain: list[str] = []  # those that are part-way through being read
        self._read: dict[tuple[object, ...], Any] = {}

    @property
    def curves(self) -> list[Curve]:
        return [each for each in self._read.values() if isinstance(each, Curve)]

    def document(self, folder: str, noun: str, name: str, place: str = "") -> Document:
        """The file that defines `name`, which the user asked for at `place`."""
        with located(place):
            path = self.inputs.path_of(folder, noun, name)
        return Document(self.inputs.files.read(path))

    def basis(self, name: str, place: str = "") -> BasisFile:
        return self.once(
            ("basis", name),
            lambda: read_basis(
                self.document("bases", "basis", name, place),
                self.inputs,
                self.rate_tables,
                self.change_formulas,
            ),
        )

    def product(self, name: str, place: str = "") -> ProductFile:
        if name in self._product_chain:
            circle = " -> ".join([*self._product_chain[self._product_chain.index(name) :], name])
            raise InputError(
                f"{place}: these products depend on each other in a circle: {circle}. Base one of "
                "them on another."
            )

        def read() -> ProductFile:
            document = self.document("products", "product", name, place)
            return self.products.read(document, self.product)

        self._product_chain.append(name)
        try:
            return self.once(("product", name), read)
        finally:
            self._product_chain.pop()

    def stress(self, name: str, place: str = "") -> Stress:
        return self.once(
            ("stress", name),
            lambda: read_stress(
                self.document("stresses", "stress", name, place), self.inputs, self.change_formulas
            ),
        )

    def curve(self, document: Document, at: KeyPath, setting: Any) -> Curve:
        return self.once(
            ("curve", document.owner, at), lambda: read_curve(document, at, setting, self.inputs)
        )

    def table(self, document: Document, at: KeyPath, entry: RateTableEntry) -> RateTable:
        def read() -> RateTable:
            named = self.rate_tables.read(document, at, entry, dotted(at), are_rates=False)
            return rate_table(named, [named])

        return self.once(("table", document.owner, at), read)

    def once(self, key: tuple[object, ...], read: Callable[[], T]) -> T:
        if key not in self._read:
            try:
                self._read[key] = read()
            except InputError as error:
                self._read[key] = error
        outcome: T | InputError = self._read[key]
        if isinstance(outcome, InputError):
            raise InputError(*outcome.problems)
        return outcome
