"""Reads studies/*.toml, and follows the names by which studies and bases refer to each other."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from pydantic import Field

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.graduated import Graduated
from sojourn.model.settings import Settings
from sojourn.model.study import Case, Study, Warn
from sojourn.model.upstream import PlannedBasis, Upstream, UpstreamResult
from sojourn.reading.formats.documents import Document
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.cases import CaseReader
from sojourn.reading.workspace.derived_bases import read_derived_basis
from sojourn.reading.workspace.graduated_bases import (
    AbsentFitError,
    misapplied_loadings,
    with_graduations,
)
from sojourn.reading.workspace.grids import combinations
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.named_tables import Fitting
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.result_size import ResultSize
from sojourn.reading.workspace.unused_names import Unused


class UnusedEntry(Settings):
    unused: Unused = Field([])


class ReadableKind(Protocol):
    """What reading needs to know of a kind of study. `tasks.kind.Kind` says what each is."""

    @property
    def settings(self) -> type[Settings]: ...

    @property
    def references(self) -> Callable[[Any, ReferenceReader], object] | None: ...

    @property
    def joined(
        self,
    ) -> Callable[[Sequence[Case[Any, Any]], Warn], Sequence[Case[Any, Any]]] | None: ...

    @property
    def fitted_basis(self) -> Callable[[Case[Any, Any], UpstreamResult], Basis] | None: ...

    @property
    def graduated(self) -> Callable[[Case[Any, Any]], Graduated] | None: ...

    @property
    def rows(self) -> Callable[[Case[Any, Any]], float]: ...

    @property
    def fewer_rows(self) -> str: ...

    @property
    def basis_in_use(self) -> Callable[[Case[Any, Any]], Basis]: ...

    def keys_of(self, study: Study) -> frozenset[str]: ...


def _in_use(kind: ReadableKind, case: Case[Any, Any]) -> Basis:
    """The part of its basis that a case needs; all of it, if the case's own faults hide that."""
    try:
        return kind.basis_in_use(case)
    except InputError:
        return case.basis


@dataclass
class Studies:
    """Reads each study once. One that fits a basis can be named wherever a basis can.

    A `place` is where the user wrote the name that is being followed.
    """

    library: Library
    kinds: Mapping[str, ReadableKind]
    read: dict[str, Study] = field(default_factory=dict)
    # The studies, and the paths of the derived bases, that are part-way through being read.
    _chain: list[str] = field(default_factory=list)

    def study(self, name: str) -> Study:
        with self._reading(name):
            self.read[name] = self.library.once(("study", name), lambda: self._study(name))
        return self.read[name]

    def _study(self, name: str) -> Study:
        document = self.library.document("studies", "study", name)
        kind_name = document.data.get("kind")
        if not isinstance(kind_name, str) or kind_name not in self.kinds:
            is_missing = kind_name is None
            fault = 'the key "kind" is missing' if is_missing else f'unknown kind "{kind_name}"'
            remedy = suggest(str(kind_name or ""), self.kinds)
            raise InputError(f"{document.place('kind')}: {fault}. {remedy}")
        for key in ("kind", "description"):
            source = document.source((key,), document.data.get(key))
            self.library.inputs.add(source, descriptive=key == "description")
        kind, problems, cases = self.kinds[kind_name], Problems(), []
        grid = combinations(document)
        size = ResultSize(document.place(), len(grid), kind.fewer_rows)
        for choices in grid:
            with problems.collect():
                reader = CaseReader(
                    document, self.library, self.basis, self._used_study, kind.settings, choices
                )
                cases.append(case := reader.case(kind.references))
                if case.assumptions.basis and case.basis.open_factors:
                    reader.factors.check_set(_in_use(kind, case))
                for planned in (case.assumptions.basis, *case.assumptions.bases.values()):
                    if planned and planned.needs:
                        self.library.inputs.warn(*misapplied_loadings(planned.unfitted))
                size.add(kind.rows(cases[-1]))
            if size.is_too_large:
                raise InputError(*problems.messages, size.refusal)
        problems.raise_any()
        self.library.inputs.warn(*size.warnings)
        if kind.joined:
            # One that is joined to the others depends on which others there are.
            pairs = zip(cases, kind.joined(cases, self.library.inputs.warn), strict=True)
            order = {self._order_key(document, cases)}
            cases = [
                old if new is old else replace(new, keys=new.keys | order) for old, new in pairs
            ]
        unused = document.validate(UnusedEntry, {"unused": document.data.get("unused", [])}).unused
        if unused:  # in the fingerprint, since a stored result keeps the warnings that it gave
            key = self.library.inputs.add(document.source(("unused",), sorted(unused)))
            cases = [replace(case, keys=case.keys | {key}) for case in cases]
        return Study(document.name, kind_name, tuple(cases), tuple(unused))

    def basis(self, name: str, place: str) -> BasisFile:
        """For a study to use, so every fit that it names must be there."""
        file = self._joined_basis(name, place)
        if file.absent_fits:
            raise InputError(*file.absent_fits)
        return file

    def _joined_basis(self, name: str, place: str) -> BasisFile:
        """A file in bases/, joined to its graduations; or the basis that a study fits."""
        files = self.library.inputs.files
        kind = self._kind(name) if name in files.named("studies") else None
        if kind is None or kind.fitted_basis is None:
            file = self.basis_file(name, place)
            return with_graduations(file, self._graduation) if file.graduations else file
        if name in files.named("bases"):
            raise InputError(
                f'{place}: "{name}" is both a basis and a study that fits one. Rename one of them.'
            )
        case = self._only_case(name, place, "bases", "Point one of them to a file in bases/.")
        fitted_basis = kind.fitted_basis

        def fit(upstream: Upstream) -> Basis:
            result = upstream[name]
            return replace(fitted_basis(case.completed(result.upstream), result), name=name)

        unfitted, sources = replace(case.basis, name=name), case.keys | case.basis.keys
        planned = PlannedBasis(unfitted, fit, frozenset([name]), sources)
        return BasisFile(planned, self.basis(case.settings.basis, place).vocabulary)

    def basis_file(self, name: str, place: str = "") -> BasisFile:
        """One in bases/, which may be based on another."""
        document = self.library.document("bases", "basis", name, place)
        if "based_on" not in document.data:
            return self.library.basis(name, place)
        path = document.file.path
        self._check_no_circle(path, place, "Base one of them on another.")
        with self._reading(path):
            read = partial(
                read_derived_basis, document, self.library, self._joined_basis, self._graduation
            )
            return self.library.once(("derived", path), read)

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        self._chain.append(name)
        try:
            yield
        finally:
            self._chain.pop()

    def _check_no_circle(self, name: str, place: str, remedy: str) -> None:
        if name in self._chain:
            circle = " -> ".join([*self._chain[self._chain.index(name) :], name])
            kind = "bases" if "/" in name else "studies"
            raise InputError(
                f"{place}: these {kind} depend on each other in a circle: {circle}. {remedy}"
            )

    def _used_study(
        self, name: str, place: str, kinds: Collection[str]
    ) -> tuple[Study, frozenset[str]]:
        """A study whose result another uses, and every source that could change that result."""
        document = self.library.document("studies", "study", name, place)
        self._check_no_circle(name, place, "Point one of them to another study.")
        study = self.study(name)
        if study.kind not in kinds:
            raise InputError(
                f'{place}: the study "{name}" is of the kind "{study.kind}". Name one of the kind '
                + " or ".join(f'"{kind}"' for kind in kinds)
                + "."
            )
        kind_key = document.source(("kind",), study.kind).key
        order_key = self._order_key(document, study.cases)
        return study, self.kinds[study.kind].keys_of(study) | {kind_key, order_key}

    def _order_key(self, document: Document, cases: Sequence[Case[Any, Any]]) -> str:
        """The order of a study's cases, and so of its rows, is no part of any other source."""
        variants = [case.variant for case in cases]
        return self.library.inputs.add(document.source(("grid",), variants, "order of cases"))

    def _graduation(self, fitting: Fitting) -> tuple[Graduated, frozenset[str]]:
        """What a study fits, and every source that the fit could read."""
        name, place, factors, _ = fitting
        noun, fitted = (
            ("graduation", "formulas")
            if factors is None
            else ("study of loadings", "sets of loadings")
        )
        try:
            with located(place):
                self.library.inputs.path_of("studies", "study", name)
        except InputError as error:
            raise AbsentFitError(*error.problems) from None
        kind = self._kind(name)
        if kind is not None and kind.graduated is None:
            raise InputError(f'{place}: the study "{name}" is not a {noun}. Name one of that kind.')
        remedy = f"Give the rates that the {noun} needs a basis of their own."
        case = self._only_case(name, place, fitted, remedy)
        assert kind is not None  # or the study could not have been read
        assert kind.graduated is not None
        return kind.graduated(case), kind.keys_of(self.read[name])

    def _only_case(self, name: str, place: str, fitted: str, remedy: str) -> Case[Any, Any]:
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
