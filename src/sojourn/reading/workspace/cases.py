"""Reads one case of a study: its settings, and the basis, product and interest that they name."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.interest import Interest
from sojourn.model.lineage import traced
from sojourn.model.product import Product, ProductEntry
from sojourn.model.settings import Settings, is_number
from sojourn.model.study import Assumptions, Case, Study
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.deferred_twice import deferral_warnings
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.case_factors import CaseFactors, Term
from sojourn.reading.workspace.grids import Choice
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.product_file import ProductFile
from sojourn.reading.workspace.product_variations import (
    PRODUCT_KEYS,
    is_product_key,
    varied_product,
)
from sojourn.reading.workspace.references import NamedProduct, ReferenceReader
from sojourn.reading.workspace.shown_inputs import ShownInput, shown_curve
from sojourn.reading.workspace.start_dates import Dating
from sojourn.reading.workspace.variations import Variations, changed_table

T = TypeVar("T")

_COMMON_KEYS = ("kind", "description", "grid", "cases", "factors", "unused")


class CaseReader:
    """`choices` are the grid's values for this case. Each sets a key of the study itself, of its
    product, or of its basis.
    """

    def __init__(
        self,
        document: Document,
        library: Library,
        find_basis: Callable[[str, str], BasisFile],
        find_study: Callable[[str, str, Collection[str]], tuple[Study, frozenset[str]]],
        model: type[Settings],
        choices: Sequence[Choice],
    ) -> None:
        self.document, self.library, self.model, self.choices = document, library, model, choices
        self.find_basis, self.find_study = find_basis, find_study
        self.fields = model.model_fields
        self.variations = Variations(document, library)
        self.varied = {choice.name: choice for choice in choices if choice.name in self.fields}
        self.paths: dict[str, KeyPath] = {name: (name,) for name in self.fields}
        self.paths |= {name: choice.path for name, choice in self.varied.items()}
        self.places = {name: document.place(*path) for name, path in self.paths.items()}
        self.places["study"] = document.place()
        self.origins: dict[str, tuple[str, ...]] = {}
        self.keys: set[str] = set()
        self.shown: list[ShownInput] = []
        self.parameters: Collection[str] = ()  # those of its basis, once that has been read
        self.dating = Dating()
        self.settings: Settings | None = None
        self.product: ProductFile | None = None  # as this case has it, once that has been read
        self.products: dict[str, NamedProduct] = {}
        others = [choice for choice in choices if choice.name not in self.varied]
        others = [choice for choice in others if not is_product_key(choice.name, self.fields, ())]
        self.factors = CaseFactors(self.variations, others, self._term, model.has_factor_columns)

    def case(self, read_references: Callable[[Any, ReferenceReader], object] | None) -> Case[Any]:
        """Raises every problem that it meets, together."""
        self.settings = settings = self._settings()
        problems = Problems()
        self.origins = self.library.inputs.add_fields(self.document, settings, self.varied)
        for name, choice in self.varied.items():
            self.origins[name] = (self.variations.key(choice),)
        self.keys.update(*self.origins.values())
        self.dating = Dating.of(settings, self.origins, self.places)
        named = self._assumptions(settings, problems)
        reader = ReferenceReader(
            self.document,
            self.library,
            self.find_basis,
            self.find_study,
            self.paths,
            self.origins,
            self.keys,
            set(named.basis.needs) if named.basis else set(),
            named,
            self.dating,
            self.factors,
            self.products,
            {choice.name: choice.value for choice in self.choices},
            self.shown,
        )
        references = None
        if read_references is not None:
            with problems.collect():
                references = read_references(settings, reader)
        if not problems:
            self.factors.check_known()
        if getattr(settings, "basis", None) is None:
            others = self._changes(to_product=False)
            problems.add(*(self._unknown(choice, self.factors.known) for choice in others))
        problems.raise_any()
        if named.basis is not None and getattr(settings, "entry_duration", None) != 0:
            reader.warn(*self.library.rate_tables.clock_warnings(named.basis.unfitted))
        if named.basis is not None and named.product is not None:
            self._warn_of_deferral(named.basis, named.product)
        case = Case(
            traced(settings, self.origins),
            references,
            reader.assumptions,
            reader.grid,
            self.places,
            frozenset(reader.keys),
            frozenset(reader.needs),
            self.factors.levels,
        )
        self.library.shown[self.document.name, case.variant] = self.shown
        return case

    def _settings(self) -> Settings:
        problems = self.library.inputs.problems
        data = self.document.known_keys(self.model, problems, _COMMON_KEYS)
        data |= {name: choice.value for name, choice in self.varied.items()}
        places: dict[KeyPath, str] = {(name,): self.places[name] for name in self.varied}
        try:
            return self.document.validate(self.model, data, (), places, _COMMON_KEYS)
        except InputError:
            # The faults of its basis and its product can still be listed with these.
            for key, read in (("basis", self.find_basis), ("product", self.library.product)):
                if isinstance(name := data.get(key), str) and name:
                    with problems.collect():
                        read(name, self.places[key])
            raise

    def _assumptions(self, settings: Settings, problems: Problems) -> Assumptions:
        """From the settings with these three names, in whichever kind of study has them."""
        basis, product, interest = (
            getattr(settings, name, None) for name in ("basis", "product", "interest")
        )
        named = Assumptions()
        if basis is not None:
            with problems.collect():
                named = replace(named, basis=self._basis(basis))
        if product is not None:
            with problems.collect():
                self.products = {product: self._product(product, "product")}
                self.places |= self.products[product].places
                named = replace(named, product=self.products[product].product)
        several = getattr(settings, "products", ()) if "product" in self.fields else ()
        if several:
            self._several_products(several, problems)
        if interest is not None:
            with problems.collect():
                named = replace(named, interest=self._interest(interest))
        if (planned := named.basis) is not None:
            # With its factors unset, it could give only faults that follow from the first.
            named = replace(named, basis=None if planned.unfitted.factors else planned)
            if named.basis or self.products or not (product or several):
                with problems.collect():
                    named = replace(named, basis=self._dated(self.factors.applied(planned)))
        return named

    def _several_products(self, choices: Sequence[Any], problems: Problems) -> None:
        """A grid's values for a product's keys are for all of them."""
        products = dict[str, NamedProduct]()
        for index, choice in enumerate(choices):
            with problems.collect():
                read = self._product(choice.product, "products", index, "product")
                products.setdefault(choice.product, read)
        if all(choice.product in products for choice in choices):
            self.products = products

    def _dated(self, planned: PlannedBasis) -> PlannedBasis:
        return self.library.once((planned, self.dating), partial(self.dating.basis, planned))

    def _shared(
        self, name: str, changes: Sequence[Choice], read: Callable[[], T], *at: object
    ) -> T:
        """Cases that make the same changes to the same basis or product share the outcome."""
        paths = (choice.path for choice in changes)
        return self.library.once((self.document.owner, self.origins[name], at, *paths), read)

    def _warn_of_deferral(self, planned: PlannedBasis, product: Product) -> None:
        library = self.library
        warnings = deferral_warnings(planned.unfitted, product, library.rate_tables)
        asked = planned, tuple(product.benefit_states), bool(product.deferred_weeks)
        library.inputs.warn(*library.once(asked, lambda: list(warnings)))

    def _changes(self, to_product: bool) -> list[Choice]:
        """The grid's values for the product; or else those for the basis, but for its factors."""
        others = [choice for choice in self.choices if choice.name not in self.varied]
        others = others if to_product else [c for c in others if not self.factors.takes(c)]
        return [choice for choice in others if self._is_product_key(choice.name) == to_product]

    def _term(self, name: str) -> Term | None:
        """The key of the product, or else of the study, that has a factor's name."""
        if self.product and name in ProductEntry.model_fields and name not in self.fields:
            file, keys = self.product, self.origins["product"]
            place = file.places.get(name, self.places["product"])
            word = file.keys.data.get(name)  # such as "monthly", which the product holds as 12
            value = word if isinstance(word, str) else getattr(file.product, name)
            return Term(value, place, (*keys, *file.origins[name]), True)
        if self.settings and name in self.settings.model_fields_set:
            return Term(getattr(self.settings, name), self.places[name], self.origins[name], False)
        return None

    def _is_product_key(self, name: str) -> bool:
        return is_product_key(name, self.fields, self.parameters)

    def _unknown(self, choice: Choice, of_basis: list[str]) -> str:
        known = [*self.fields, *filter(self._is_product_key, PRODUCT_KEYS), *of_basis]
        setting, _, inner = choice.name.partition(".")
        remedy = suggest(choice.name, known)
        if inner and setting in self.fields:
            remedy = (
                f"Vary the whole table: {setting} = [{{ {inner} = ... }}, {{ {inner} = ... }}]."
            )
        return (
            f'{self.variations.place_of_name(choice)}: "{choice.name}" is not a setting, a product '
            f"key, a parameter or a transition. {remedy}"
        )

    def _basis(self, name: str) -> PlannedBasis:
        file = self.find_basis(name, self.places["basis"])
        self.parameters = parameters = file.basis.parameters
        self.factors.know(file.basis)
        changes = self._changes(to_product=False)
        for choice in self.choices:
            if choice.name in parameters and choice not in changes:
                raise InputError(
                    f'{self.variations.place_of_name(choice)}: "{choice.name}" is also a parameter '
                    f'of the basis. Write "parameters.{choice.name}" for that, or rename it.'
                )
        for choice in changes:
            is_parameter = choice.name.removeprefix("parameters.") in parameters
            if not ("->" in choice.name or is_parameter or changed_table(choice.name, file.basis)):
                transitions = [transition.name for transition in file.basis.transitions]
                raise InputError(
                    self._unknown(
                        choice, [*parameters, *self.factors.known, *file.basis.tables, *transitions]
                    )
                )

        def varied(basis: Basis) -> Basis:
            changed = self.variations.of_basis(basis, file.vocabulary, changes)
            return changed.cited_by(self.origins["basis"])

        self.keys |= file.planned.fitted_from
        return self._shared("basis", changes, partial(file.planned.changed, varied))

    def _product(self, name: str, setting: str, *within: str | int) -> NamedProduct:
        place = self.document.place(*self.paths[setting], *within)
        file = self.library.product(name, place)
        for choice in self._changes(to_product=False):
            if choice.name in file.keys.data:
                self.library.inputs.warn(
                    f"{self.variations.place_of_name(choice)}: this sets the basis's parameter, "
                    f'and not the product\'s key. Write "parameters.{choice.name}" or '
                    f'"product.{choice.name}".'
                )
        changes = self._changes(to_product=True)
        varied = partial(varied_product, file, changes, self.variations)
        self.product = file = self._shared(setting, changes, varied, name)
        completed = partial(self.library.products.for_factors, file, self._declared_factors)
        file = self._shared(setting, changes, completed, name, *self._basis_names())
        origins = {key: (*self.origins[setting], *group) for key, group in file.origins.items()}
        places = {f"product.{key}": written for key, written in file.places.items()}
        amounts = file.product.amounts.values()
        self.keys.update(*origins.values(), *(amount.values.keys for amount in amounts))
        product = traced(self.dating.product(file.product), origins)
        return NamedProduct(product, file.keys, place, places)

    def _basis_names(self) -> list[str]:
        several = (choice.basis for choice in getattr(self.settings, "bases", ()))
        return list(filter(None, [getattr(self.settings, "basis", None), *several]))

    def _declared_factors(self) -> Declared:
        """Each factor of the study's bases, with the labels that any of them gives it."""
        declared: dict[str, list[str | float]] = {}
        for name in self._basis_names():
            try:
                factors = self.find_basis(name, "").vocabulary.factors
            except InputError:
                raise InputError from None  # it is reported where the study names that basis
            for factor, labels in factors.items():
                declared[factor] = list(dict.fromkeys([*declared.get(factor, ()), *labels]))
        return declared

    def _interest(self, setting: Any) -> Interest:
        if is_number(setting):
            return Interest.flat(setting, self.origins["interest"])
        curve = self.library.curve(self.document, self.paths["interest"], setting)
        self.shown.append(shown_curve(self.paths["interest"], curve))
        self.keys -= set(self.origins["interest"])  # where the curve is kept does not matter
        self.keys |= curve.interest.keys
        return curve.interest
