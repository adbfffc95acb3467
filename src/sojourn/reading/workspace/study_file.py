"""Reads studies/*.toml, and resolves each case of a study's grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.graduated import Graduated
from sojourn.model.interest import Interest
from sojourn.model.lineage import traced
from sojourn.model.settings import Settings, is_number
from sojourn.model.study import Case, Study
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.incidence_tables import deferral_warnings
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.derived_bases import read_derived_basis
from sojourn.reading.workspace.graduated_bases import with_graduations
from sojourn.reading.workspace.grids import Choice, combinations
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.references import References
from sojourn.reading.workspace.variations import PRODUCT_KEYS, Variations

_COMMON_KEYS = ("kind", "description", "grid", "cases")


class ReadableKind(Protocol):
    """What reading needs to know of a kind of study."""

    @property
    def settings(self) -> type[Settings]: ...

    @property
    def references(self) -> Callable[[Any, References], Mapping[str, Any]] | None: ...

    @property
    def fitted_basis(self) -> Callable[[Case[Any]], Basis] | None: ...

    @property
    def graduated(self) -> Callable[[Case[Any]], Graduated] | None: ...


@dataclass
class Studies:
    """Reads each study once. One that fits a basis can be named wherever a basis can."""

    library: Library
    kinds: Mapping[str, ReadableKind]
    read: dict[str, Study] = field(default_factory=dict)
    _open: list[str] = field(default_factory=list)

    def study(self, name: str) -> Study:
        self._open.append(name)
        try:
            self.read[name] = self.library.once(("study", name), lambda: self._study(name))
        finally:
            self._open.pop()
        return self.read[name]

    def _study(self, name: str) -> Study:
        document = self.library.document("studies", "study", name)
        kind = document.data.get("kind")
        if not isinstance(kind, str) or kind not in self.kinds:
            fault = 'the key "kind" is missing' if kind is None else f'unknown kind "{kind}"'
            remedy = suggest(str(kind or ""), self.kinds)
            raise InputError(f"{document.place('kind')}: {fault}. {remedy}")
        for key in ("kind", "description"):
            source = document.source((key,), document.data.get(key))
            self.library.inputs.add(source, descriptive=key == "description")
        problems = Problems()
        cases = []
        for choices in combinations(document):
            with problems.collect():
                cases.append(_CaseReader(document, self, self.kinds[kind], choices).case())
        problems.raise_any()
        return Study(document.name, kind, tuple(cases))

    def basis(self, name: str, place: str) -> BasisFile:
        files = self.library.inputs.files
        is_file = name in files.named("bases")
        kind = self._kind(name) if name in files.named("studies") else None
        if kind is None or kind.fitted_basis is None:
            found = self.basis_file(name, place)
            return with_graduations(found, self._graduation) if found.graduations else found
        if is_file:
            raise InputError(
                f'{place}: "{name}" is both a basis and a study that fits one. Rename one of them.'
            )
        case = self._only_case(name, place, "bases", "Point one of them to a file in bases/.")
        fit = kind.fitted_basis
        return BasisFile(
            replace(case.basis, name=name),
            case.resolved["vocabulary"],
            lambda: replace(fit(case), name=name),
            case.keys | case.basis.keys,
        )

    def basis_file(self, name: str, place: str = "") -> BasisFile:
        """One in bases/, which may be based on another."""
        document = self.library.document("bases", "basis", name, place)
        if "based_on" not in document.data:
            return self.library.basis(name, place)
        path = document.file.path
        self._check_no_circle(path, place, "Base one of them on another.")
        self._open.append(path)
        try:
            read = partial(read_derived_basis, document, self.library, self.basis)
            return self.library.once(("derived", path), read)
        finally:
            self._open.pop()

    def _check_no_circle(self, name: str, place: str, remedy: str) -> None:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            kind = "bases" if "/" in name else "studies"
            raise InputError(
                f"{place}: these {kind} depend on each other in a circle: {circle}. {remedy}"
            )

    def _graduation(self, name: str, place: str) -> tuple[Graduated, frozenset[str]]:
        """What a study fits, and every source that the fit could read."""
        with located(place):
            self.library.inputs.path_of("studies", "study", name)
        kind = self._kind(name)
        if kind is not None and kind.graduated is None:
            raise InputError(
                f'{place}: the study "{name}" is not a graduation. Name one of that kind.'
            )
        remedy = "Give the rates that the graduation needs a basis of their own."
        case = self._only_case(name, place, "formulas", remedy)
        assert kind is not None  # or the study could not have been read
        assert kind.graduated is not None
        return kind.graduated(case), case.keys

    def _only_case(self, name: str, place: str, fitted: str, remedy: str) -> Case[Any]:
        self._check_no_circle(name, place, remedy)
        study = self.study(name)
        if len(study.cases) > 1:
            raise InputError(
                f'{place}: the study "{name}" fits {len(study.cases)} {fitted}, one for each case. '
                "Give its grid one value for each key."
            )
        return study.cases[0]

    def _kind(self, name: str) -> ReadableKind | None:
        try:
            document = self.library.document("studies", "study", name)
        except InputError:  # reported when that study is read
            return None
        return self.kinds.get(str(document.data.get("kind")))


class _CaseReader:
    def __init__(
        self, document: Document, studies: Studies, kind: ReadableKind, choices: Sequence[Choice]
    ) -> None:
        self.document, self.studies, self.kind, self.choices = document, studies, kind, choices
        self.library, self.fields = studies.library, kind.settings.model_fields
        self.variations = Variations(document, self.library)
        self.varied = {each.name: each for each in choices if each.name in self.fields}
        self.paths: dict[str, KeyPath] = {name: (name,) for name in self.fields}
        self.paths |= {name: each.path for name, each in self.varied.items()}
        self.places = {name: document.place(*path) for name, path in self.paths.items()}
        self.places["study"] = document.place()
        self.origins: dict[str, tuple[str, ...]] = {}
        self.keys: set[str] = set()
        self.resolved: dict[str, Any] = {}
        self.final_basis: Callable[[], Basis] | None = None

    def case(self) -> Case[Any]:
        settings = self._settings()
        self.origins = self.library.inputs.add_fields(self.document, settings, self.varied)
        self.origins |= {name: (self.variations.key(each),) for name, each in self.varied.items()}
        self.keys.update(*self.origins.values())
        problems = Problems()
        resolvers = {"basis": self._basis, "product": self._product, "interest": self._interest}
        for name, resolve in resolvers.items():
            if getattr(settings, name, None) is not None:
                with problems.collect():
                    self.resolved[name] = resolve(getattr(settings, name))
        if getattr(settings, "basis", None) is None:
            problems.add(*(self._unknown(each, []) for each in self._changes(to_product=False)))
        if self.kind.references:
            with problems.collect():
                found = References(
                    self.document,
                    self.library,
                    self.studies.basis,
                    self.paths,
                    self.origins,
                    self.keys,
                    self.resolved,
                )
                self.resolved |= self.kind.references(settings, found)
        problems.raise_any()
        if {"basis", "product"} <= self.resolved.keys():
            inputs, priced = self.library.inputs, (self.resolved["basis"], self.resolved["product"])
            inputs.warn(*deferral_warnings(*priced, self.library.rate_tables.incidence))
        grid = {each.name: each.value for each in self.choices}
        parts = self.resolved, self.places, frozenset(self.keys), self.final_basis
        return Case(traced(settings, self.origins), grid, *parts)

    def _settings(self) -> Settings:
        model, problems = self.kind.settings, self.library.inputs.problems
        data = self.document.known_keys(model, problems, _COMMON_KEYS)
        data |= {name: each.value for name, each in self.varied.items()}
        places: dict[KeyPath, str] = {(name,): self.places[name] for name in self.varied}
        try:
            return self.document.validate(model, data, (), places, _COMMON_KEYS)
        except InputError:
            for key, read in (("basis", self.studies.basis), ("product", self.library.product)):
                if isinstance(name := data.get(key), str) and name:
                    with problems.collect():
                        read(name, self.places[key])
            raise

    def _changes(self, to_product: bool) -> list[Choice]:
        others = (each for each in self.choices if each.name not in self.varied)
        return [each for each in others if self._is_product_key(each.name) == to_product]

    def _is_product_key(self, name: str) -> bool:
        return "product" in self.fields and name.removeprefix("product.") in PRODUCT_KEYS

    def _unknown(self, choice: Choice, of_basis: list[str]) -> str:
        known = [*self.fields, *filter(self._is_product_key, PRODUCT_KEYS), *of_basis]
        return (
            f'{self.variations.place_of_name(choice)}: "{choice.name}" is not a setting, a product '
            f"key, a parameter or a transition. {suggest(choice.name, known)}"
        )

    def _basis(self, name: str) -> Basis:
        found = self.studies.basis(name, self.places["basis"])
        changes, parameters = self._changes(to_product=False), found.basis.parameters
        for each in self.choices:
            if each.name in parameters and each not in changes:
                raise InputError(
                    f'{self.variations.place_of_name(each)}: "{each.name}" is also a parameter of '
                    f'the basis. Write "parameters.{each.name}" for that, or rename it.'
                )
        for each in changes:
            if "->" not in each.name and each.name.removeprefix("parameters.") not in parameters:
                transitions = [transition.name for transition in found.basis.transitions]
                raise InputError(self._unknown(each, [*parameters, *transitions]))

        def varied(basis: Basis) -> Basis:
            changed = self.variations.of_basis(basis, found.vocabulary, changes)
            return changed.cited_by(self.origins["basis"])

        if fitted := found.fitted:
            self.final_basis = lambda: varied(fitted())
        self.keys |= found.fitted_from
        self.resolved["vocabulary"] = found.vocabulary
        return varied(found.basis)

    def _product(self, name: str) -> object:
        found = self.library.product(name, self.places["product"])
        product, origins, places = self.variations.of_product(found, self._changes(to_product=True))
        origins = {key: (*self.origins["product"], *group) for key, group in origins.items()}
        self.places |= places
        self.keys.update(*origins.values())
        return traced(product, origins)

    def _interest(self, setting: Any) -> Interest:
        if is_number(setting):
            return Interest.flat(setting, self.origins["interest"])
        interest = self.library.curve(self.document, self.paths["interest"], setting).interest
        self.keys -= set(self.origins["interest"])  # where the curve is kept does not matter
        self.keys |= interest.keys
        return interest
