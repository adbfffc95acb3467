"""Reads studies/*.toml, and resolves each case of a study's grid."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.intensity import Parameter
from sojourn.model.interest import Interest
from sojourn.model.lineage import Origins, traced
from sojourn.model.product import Expenses, Product
from sojourn.model.settings import Settings, display, is_number
from sojourn.model.study import Case, Study
from sojourn.reading.documents import Document, dotted
from sojourn.reading.grids import Choice, combinations
from sojourn.reading.library import Library
from sojourn.reading.shocks import with_intensity
from sojourn.reading.toml_lines import KeyPath

_COMMON_KEYS = ("kind", "description", "grid", "cases")
_PRODUCT_KEYS = (
    *(name for name in Product.model_fields if name != "expenses"),
    *(f"expenses.{name}" for name in Expenses.model_fields),
)


def read_study(document: Document, library: Library, kinds: Mapping[str, type[Settings]]) -> Study:
    """`kinds` gives the settings of each kind of study."""
    kind = document.data.get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        fault = 'the key "kind" is missing' if kind is None else f'unknown kind "{kind}"'
        raise InputError(f"{document.place('kind')}: {fault}. {suggest(str(kind or ''), kinds)}")
    for key in ("kind", "description"):
        source = document.source((key,), document.data.get(key))
        library.inputs.add(source, descriptive=key == "description")
    reader = _CaseReader(document, library, kinds[kind])
    problems = Problems()
    cases = []
    for choices in combinations(document):
        with problems.collect():
            cases.append(reader.case(choices))
    problems.raise_any()
    return Study(document.name, kind, tuple(cases))


@dataclass(frozen=True)
class _CaseReader:
    document: Document
    library: Library
    model: type[Settings]

    def case(self, choices: Sequence[Choice]) -> Case[Any]:
        varied = {each.name: each for each in choices if each.name in self.model.model_fields}
        settings = self._settings(varied)
        paths: dict[str, KeyPath] = {name: (name,) for name in self.model.model_fields}
        paths |= {name: each.path for name, each in varied.items()}
        places = {name: self.document.place(*path) for name, path in paths.items()}
        places["study"] = self.document.place()
        origins = self.library.inputs.add_fields(self.document, settings, leave_out=varied)
        origins |= {name: (self._key(each),) for name, each in varied.items()}
        keys = {key for group in origins.values() for key in group}

        others = [each for each in choices if each.name not in varied]
        of_product = [each for each in others if self._is_product_key(each.name)]
        of_basis = [each for each in others if each not in of_product]
        self._check_set_once(of_product, "product.")
        self._check_set_once(of_basis, "parameters.")
        values = dict(settings)
        resolved: dict[str, Any] = {}
        problems = Problems()
        if "basis" in paths:
            with problems.collect():
                basis = self._basis(values["basis"], places["basis"], of_basis, choices)
                resolved["basis"] = basis.cited_by(origins["basis"])
        elif of_basis:
            problems.add(self._unknown(of_basis[0], []))
        if "product" in paths:
            with problems.collect():
                product, found = self._product(values["product"], places, of_product)
                found = {name: (*origins["product"], *group) for name, group in found.items()}
                resolved["product"] = traced(product, found)
                keys.update(*found.values())
        if "interest" in paths:
            with problems.collect():
                setting = values["interest"]
                if is_number(setting):
                    resolved["interest"] = Interest.flat(setting, origins["interest"])
                else:
                    curve = self.library.curve(self.document, paths["interest"], setting)
                    resolved["interest"] = curve.interest
                    keys -= set(origins["interest"])
                keys |= resolved["interest"].keys
        problems.raise_any()
        grid = {each.name: each.value for each in choices}
        return Case(traced(settings, origins), grid, resolved, places, frozenset(keys))

    def _key(self, choice: Choice) -> str:
        source = self.document.source(choice.path, choice.value)
        located = self.document.location(choice.path)
        return self.library.inputs.add(source._replace(name=choice.name, location=located))

    def _settings(self, varied: Mapping[str, Choice]) -> Settings:
        data = self.document.known_keys(self.model, self.library.inputs.problems, _COMMON_KEYS)
        data |= {name: each.value for name, each in varied.items()}
        places: dict[KeyPath, str] = {
            (name,): self.document.place(*each.path) for name, each in varied.items()
        }
        try:
            return self.document.validate(self.model, data, (), places, _COMMON_KEYS)
        except InputError:
            for key, read in (("basis", self.library.basis), ("product", self.library.product)):
                if isinstance(name := data.get(key), str) and name:
                    with self.library.inputs.problems.collect():
                        read(name, places.get((key,), self.document.place(key)))
            raise

    def _check_set_once(self, choices: list[Choice], prefix: str) -> None:
        names = [each.name.removeprefix(prefix).replace(" ", "") for each in choices]
        for each, name in zip(choices, names, strict=True):
            if names.count(name) > 1:
                raise InputError(
                    f'{self.document.place(*each.path[:2])}: "{name}" is set twice, under two '
                    "spellings. Keep one."
                )

    def _is_product_key(self, name: str) -> bool:
        return (
            "product" in self.model.model_fields and name.removeprefix("product.") in _PRODUCT_KEYS
        )

    def _unknown(self, choice: Choice, of_basis: list[str]) -> str:
        known = [*self.model.model_fields, *filter(self._is_product_key, _PRODUCT_KEYS), *of_basis]
        path = choice.path[:-1] if choice.path[0] == "grid" else choice.path
        return (
            f'{self.document.place(*path)}: "{choice.name}" is not a setting, a product key, a '
            f"parameter or a transition. {suggest(choice.name, known)}"
        )

    def _basis(
        self, name: str, place: str, changes: list[Choice], choices: Sequence[Choice]
    ) -> Basis:
        found = self.library.basis(name, place)
        basis, parameters = found.basis, found.vocabulary.parameters
        for each in choices:
            if each.name in parameters and each not in changes:
                raise InputError(
                    f'{self.document.place(*each.path[:2])}: "{each.name}" is also a parameter of '
                    f'the basis. Write "parameters.{each.name}" for that, or rename it.'
                )
        # Intensities come first, so that a new formula takes the grid's parameters.
        for each in sorted(changes, key=lambda each: "->" not in each.name):
            parameter = each.name.removeprefix("parameters.")
            if "->" in each.name:
                basis = with_intensity(
                    basis, found.vocabulary, self.document, each, self._key(each)
                )
            elif parameter not in parameters:
                transitions = [transition.name for transition in basis.transitions]
                raise InputError(self._unknown(each, [*parameters, *transitions]))
            elif not (is_number(each.value) and abs(each.value) < 1e308):
                raise InputError(
                    f"{self.document.place(*each.path)}: {display(each.value)} is not a finite "
                    "number. Give one, without quotes."
                )
            else:
                basis = basis.with_parameter(
                    parameter, Parameter(float(each.value), self._key(each))
                )
        return basis

    def _product(
        self, name: str, places: dict[str, str], changes: list[Choice]
    ) -> tuple[Product, Origins]:
        """The product with the grid's changes. The place of each of its keys joins `places`."""
        found = self.library.product(name, places["product"])
        places |= {f"product.{key}": place for key, place in found.places.items()}
        if not changes:
            return found.product, found.origins
        data, origins = deepcopy(found.document.data), dict(found.origins)
        elsewhere: dict[KeyPath, str] = {}
        for each in changes:
            field, *inner = path = tuple(each.name.removeprefix("product.").split("."))
            (data.setdefault(field, {}) if inner else data)[path[-1]] = each.value
            replaced = f"{found.document.owner}:{dotted(path)}"
            kept = [key for key in origins[field] if inner and key != replaced]
            origins[field] = (*kept, self._key(each))
            elsewhere[path] = places[f"product.{field}"] = self.document.place(*each.path)
        for given, other in (("term", "end_age"), ("end_age", "term")):
            if (given,) in elsewhere and (other,) not in elsewhere:
                data.pop(other, None)
                origins[other] = origins[given]
        elsewhere[()] = self.document.place(*changes[0].path[:1])
        return found.document.validate(Product, data, places=elsewhere), origins
