"""The report: one HTML file with no script, which asks for nothing outside itself."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from sojourn.model.views import View
from sojourn.reading.formats.documents import exact
from sojourn.reading.inputs import TableInWords
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.report.html.changes import Changes
from sojourn.report.html.charts import Chart, Picture
from sojourn.report.html.kept_charts import Drawer
from sojourn.report.html.pictures import study_pictures
from sojourn.report.html.pictures.bases import basis_pictures, first_year
from sojourn.report.html.printed import STATUSES, publications
from sojourn.report.html.results import Results, all_results
from sojourn.report.html.sign_off import sign_offs
from sojourn.report.html.tables import HtmlTable, study_tables
from sojourn.report.html.terms import terms
from sojourn.report.stamps import stamp
from sojourn.report.wording import counted
from sojourn.report.workings import product_terms
from sojourn.warehouse.past import Version
from sojourn.warehouse.purges import removals

# Beyond these, a study or a basis is only listed.
_STUDIES_SHOWN, _BASES_SHOWN = 60, 24


class Section(NamedTuple):
    """The part of the report that is about one study or one basis."""

    name: str
    anchor: str
    description: str
    pictures: Sequence[Picture]
    tables: Sequence[HtmlTable] = ()
    results: Results | None = None  # of a study
    based_on: str = ""  # of a derived basis
    is_shown: bool = True  # false for a study that is only listed
    terms: str = ""  # what a study's premiums are for


@pass_context
def _drawn(context: Context, chart: Chart) -> Markup:
    return Markup(context["draw"](chart))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("sojourn.report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"counted": counted, "svg": _drawn}
    return templates


def page(
    version: Version,
    views: Sequence[View],
    bases: Mapping[str, BasisFile],
    tables: Sequence[TableInWords],
    changes: Changes,
    draw: Drawer,
) -> str:
    """The HTML of a version's report. If studies are too many to show, the changed ones are."""
    sources = version.sources()

    def setting_text(key: str) -> str:
        """The value of a source as it is shown; empty if the user left it out."""
        is_given = key in sources and sources[key].meaning != exact(None)
        return sources[key].value if is_given else ""

    products = {
        name: {source.name: source.value for source in given}
        for name, given in product_terms(sources.values()).items()
    }
    rates = {source.value for source in sources.values() if "->" in source.name}
    changed = {*changes.recalculated, *(owner.removeprefix("studies/") for owner in changes.added)}
    shown = sorted(version.studies, key=lambda study: study not in changed)[:_STUDIES_SHOWN]
    every_result = all_results(version, views)
    studies = [
        Section(
            results.study,
            f"study-{number}",
            setting_text(f"studies/{results.study}:description"),
            list(study_pictures(results, rates)) if results.study in shown else [],
            list(study_tables(results)) if results.study in shown else [],
            results,
            is_shown=results.study in shown,
            terms=terms(results, setting_text, products),
        )
        for number, results in enumerate(every_result, 1)
    ]
    year = first_year(sources.values())
    basis_sections = [
        Section(
            name,
            f"basis-{number}",
            setting_text(f"bases/{name}:source"),
            list(basis_pictures(file, year)) if number <= _BASES_SHOWN else [],
            based_on=setting_text(f"bases/{name}:based_on"),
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
            draw=draw,
            purged=removals(version.connection, version.number - 1, version.number),
            changes=changes,
            sign_offs=list(sign_offs(every_result, setting_text)),
            bases=basis_sections,
            tables=tables,
            studies=studies,
            statuses=STATUSES,
            publications=list(publications(version)),
            hashes=version.hashes(),
        )
    )
