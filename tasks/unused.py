"""Warns of what a study says that can change none of its figures, as far as its files show.

A thing that bears on any one case that has it is in use. `no_effect` finds more from the results.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sojourn.model.intensity import uses_year
from sojourn.model.shocks import AgeRange
from sojourn.model.study import Case, Study
from sojourn.model.unused import Idle, Reach
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.grids import Choice, combinations
from sojourn.reading.workspace.product_variations import is_product_key
from sojourn.reading.workspace.unused_names import unused_warning
from sojourn.tasks.flags import flag_warnings
from sojourn.tasks.idle_terms import idle_terms
from sojourn.tasks.kind import Kind
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.kinds.shared.product_fit import product_place
from sojourn.tasks.kinds.shared.several_products import by_product


class _Finding(NamedTuple):
    written_at: KeyPath  # the value that holds it: a key of the study, or one value in its grid
    place: str
    name: str
    fault: str


def study_document(study: Study, inputs: Inputs) -> Document:
    return Document(inputs.files.read(inputs.path_of("studies", "study", study.name)))


def warn_of_unused(study: Study, inputs: Inputs) -> None:
    """The study must have passed its checks."""
    kind, document = all_kinds()[study.kind], study_document(study, inputs)
    settings = [key for key in document.data if key in kind.settings.model_fields]
    cases_with, cases_idle = Counter[KeyPath](), Counter[_Finding]()
    for case, choices in zip(study.cases, combinations(document), strict=True):
        written: dict[str, KeyPath] = {key: (key,) for key in settings}
        written |= {choice.name.removeprefix("product."): choice.path for choice in choices}
        cases_with.update(written.values())
        findings = [*_of_settings(kind, case, document, written)]
        findings += _of_basis(kind, case, document, choices)
        cases_idle.update(dict.fromkeys(findings, 1))
    findings = [each for each, count in cases_idle.items() if count == cases_with[each.written_at]]
    findings += [
        _Finding((key,), document.place(key), key, "every case gives it another value")
        for key in settings
        if not cases_with[key,]
    ]
    findings += [
        _Finding(("factors",), document.place("factors", name), name, "every case gives it a label")
        for name in document.data.get("factors", {})
        if all({name, f"factors.{name}"} & case.grid.keys() for case in study.cases)
    ]
    for _, place, name, fault in findings:
        if not is_declared(name, study):
            inputs.warn(unused_warning(place, name, fault))
        inputs.unused.add((study.name, name))
    _warn_of_terms(study, document, inputs)


def _warn_of_terms(study: Study, document: Document, inputs: Inputs) -> None:
    """A product may serve many studies, so it is the study that settles these."""
    cases_idle = Counter[tuple[KeyPath, str]]()
    faults: dict[tuple[KeyPath, str], tuple[str, str]] = {}
    cases = [alone for case in study.cases for alone in by_product(case).values()]
    for case in cases:
        for term in {each.path: each for each in idle_terms(case)}.values():
            written = term.path, product_place(case, *term.path)
            cases_idle[written] += 1
            faults.setdefault(written, (term.name(case.product), term.fault))
    for (path, place), (name, fault) in faults.items():
        cases_with = sum(product_place(case, *path) == place for case in cases)
        if cases_idle[path, place] == cases_with and (study.name, name) not in inputs.unused:
            if not is_declared(name, study):
                inputs.warn(unused_warning(place, name, fault, document.file.path))
            inputs.unused.add((study.name, name))


def is_declared(name: str, study: Study) -> bool:
    """Whether the study's `unused` lists it, under any of its spellings."""
    return short_name(name) in map(short_name, study.unused)


def short_name(name: str) -> str:
    return re.sub(r"^(product|parameters|factors|tables)\.", "", name).replace(" ", "")


def _of_settings(
    kind: Kind[Any, Any], case: Case[Any], document: Document, written: dict[str, KeyPath]
) -> Iterator[_Finding]:
    for idle in (*kind.idle(case), *_idle_date(case)):
        if (path := written.get(idle.key)) and not _is_needed(kind, idle, path):
            place = document.place(*path, *idle.within) if idle.name else _key_place(document, path)
            yield _Finding(path, place, idle.name or idle.key, idle.fault)


def _idle_date(case: Case[Any]) -> Iterator[Idle]:
    """A kind's references may say, as `uses_year`, that something else it reads needs the date."""
    if getattr(case.settings, "start_date", None) is None:
        return
    basis, product = case.assumptions.basis, case.assumptions.product
    amounts = product.amounts.values() if product else ()
    if not (
        (basis and basis.unfitted.uses_year)
        or any(uses_year(amount.values) for amount in amounts)
        or getattr(case.references, "uses_year", False)
    ):
        yield Idle("start_date", "no rate or amount depends on the calendar year")


def _is_needed(kind: Kind[Any, Any], idle: Idle, path: KeyPath) -> bool:
    """A key that every study of this kind must give is idle only where the grid varies it."""
    field = kind.settings.model_fields.get(idle.key)
    return field is not None and field.is_required() and not idle.name and path == (idle.key,)


def _of_basis(
    kind: Kind[Any, Any], case: Case[Any], document: Document, choices: Sequence[Choice]
) -> Iterator[_Finding]:
    fields = kind.settings.model_fields
    parameters = case.basis.parameters if case.assumptions.basis else {}
    changes = [
        each
        for each in choices
        if each.name not in fields and not is_product_key(each.name, fields, parameters)
    ]
    if not changes:
        return
    reach = kind.reach(case) if kind.reach else Reach(kind.basis_in_use(case))
    for name, value, path in changes:
        if f"{document.owner}:{dotted(path)}" in case.keys:  # a formula of the study's uses it
            continue
        if fault := reach.fault(name):
            yield _Finding(path, _key_place(document, path), name, fault)
        elif isinstance(value, dict) and "table" not in value:
            limits = {key: value[key] for key in AgeRange.model_fields if key in value}
            if fault := reach.fault(name, AgeRange.model_validate(limits).ages):
                yield _Finding(path, document.place(*path), name, fault)


def _key_place(document: Document, path: KeyPath) -> str:
    """One place for all the values of a key in the grid, so that they share a warning."""
    return document.place(*(path[:-1] if path[0] == "grid" else path))


def result_warnings(study: Study, inputs: Inputs) -> dict[str, str]:
    """What to say if the study's result shows it: by key of the grid, that it made no difference;
    and by "view.column", that a flag is raised.

    They cite no line, since each is repeated word for word while that result is in use.
    """
    file = inputs.path_of("studies", "study", study.name)
    known = {short_name(name) for owner, name in inputs.unused if owner == study.name}
    return flag_warnings(study, file) | {
        name: unused_warning(f'{file}, "{name}"', name, "it made no difference to any figure")
        for name in dict.fromkeys(name for case in study.cases for name in case.grid)
        if short_name(name) not in known and not is_declared(name, study)
    }
