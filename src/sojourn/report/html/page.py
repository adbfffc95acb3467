"""The report: one HTML file with no script, which asks for nothing outside itself."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sojourn.model.views import View
from sojourn.reading.formats.documents import exact
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.report.html.changes import Changes
from sojourn.report.html.charts import Picture
from sojourn.report.html.drawing import svg
from sojourn.report.html.pictures import study_pictures
from sojourn.report.html.pictures.bases import basis_pictures
from sojourn.report.html.printed import STATUSES, publications
from sojourn.report.html.results import Results, all_results
from sojourn.report.html.tables import HtmlTable, study_tables
from sojourn.report.html.terms import terms
from sojourn.report.stamps import stamp
from sojourn.report.wording import counted
from sojourn.warehouse.past import Version

# Beyond these, a study or a basis is only listed.
_STUDIES_SHOWN, _BASES_SHOWN = 60, 24


class Section(NamedTuple):
    name: str
    anchor: str
    description: str
    pictures: Sequence[Picture]
    tables: Sequence[HtmlTable] = ()
    results: Results | None = None
    based_on: str = ""  # of a derived basis
    is_shown: bool = True
    terms: str = ""


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("sojourn.report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"counted": counted, "svg": lambda chart: Markup(svg(chart))}
    return templates


def page(
    version: Version, views: Sequence[View], bases: Mapping[str, BasisFile], changes: Changes
) -> str:
    sources = version.sources()

    def said(key: str) -> str:
        is_given = key in sources and sources[key].meaning != exact(None)
        return sources[key].value if is_given else ""

    rates = {each.value for each in sources.values() if "->" in each.name}
    results = all_results(version, views)
    changed = {*changes.recalculated, *(each.removeprefix("studies/") for each in changes.added)}
    shown = sorted(version.studies, key=lambda study: study not in changed)[:_STUDIES_SHOWN]
    studies = [
        Section(
            each.study,
            f"study-{number}",
            said(f"studies/{each.study}:description"),
            list(study_pictures(each, rates)) if each.study in shown else [],
            list(study_tables(each)) if each.study in shown else [],
            each,
            is_shown=each.study in shown,
            terms=terms(each, said),
        )
        for number, each in enumerate(results, 1)
    ]
    basis_sections = [
        Section(
            name,
            f"basis-{number}",
            said(f"bases/{name}:source"),
            list(basis_pictures(file)) if number <= _BASES_SHOWN else [],
            based_on=said(f"bases/{name}:based_on"),
        )
        for number, (name, file) in enumerate(sorted(bases.items()), 1)
    ]
    return (
        _templates()
        .get_template("report.html")
        .render(
            workspace=version.root.resolve().name,
            version=version.details,
            stamp=Markup(stamp(version)),
            software=json.loads(version.details["software"]),
            approval=version.approval(),
            changes=changes,
            bases=basis_sections,
            studies=studies,
            statuses=STATUSES,
            publications=list(publications(version)),
            hashes=version.hashes(),
        )
    )
