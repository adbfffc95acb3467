"""Reads published/*.toml: figures printed elsewhere, and the results that should match them."""

from itertools import product
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from sojourn.model.errors import Problems, suggest
from sojourn.model.settings import Name, Settings, as_list
from sojourn.model.study import label
from sojourn.model.views import View
from sojourn.reading.formats.documents import Document

Selection = dict[str, Annotated[list[float | str], BeforeValidator(as_list)]]


class Comparison(Settings):
    """What a group of figures shares, and any one of them may override."""

    study: Name | None = None
    value: Name | None = Field(None, description='A result, as "view.column".')
    where: Selection = Field({}, description="Keys and grid values. Those in a list are summed.")
    over: Selection | None = Field(None, description="Divide by the rows with these changes.")
    scale: float = 1.0
    add: float = Field(0.0, description="After scaling: 100 and -100 give a change in per cent.")
    tolerance: float | None = Field(None, ge=0, description="Within this, it is reproduced.")
    close: float | None = Field(None, ge=0, description="Within this, it is close.")
    reason: str | None = Field(None, description="What is known of any difference.")


class FigureEntry(Comparison):
    figure: Name
    printed: float


class GroupEntry(Comparison):
    title: Name
    figures: list[FigureEntry]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for each in self.figures:
            for key in ("study", "value", "tolerance"):
                if getattr(each, key) is None and getattr(self, key) is None:
                    raise ValueError(f'"{each.figure}" has no {key}. Give it or its group one')
        return self


class PublicationEntry(Settings):
    source: Name
    groups: list[GroupEntry]


class PrintedFigure(NamedTuple):
    source: str
    figure: str
    printed: float
    study: str
    view_name: str
    column_name: str
    numerator: list[list[str]]  # the labels of each row to be summed
    denominator: list[list[str]]
    scale: float
    shift: float
    tolerance: float
    close_tolerance: float
    reason: str | None
    file: str


def read_printed_figures(document: Document, views: list[View]) -> list[PrintedFigure]:
    entry = document.validate(PublicationEntry, document.data)
    results = [f"{v.name}.{c.name}" for v in views for c in v.columns if c.type == "DOUBLE"]
    problems = Problems()
    figures = []
    for index, group in enumerate(entry.groups):
        for figure in group.figures:
            merged = group.model_dump() | figure.model_dump(exclude_unset=True)
            if merged["value"] not in results:
                problems.add(
                    f'{document.place("groups", index)}: there is no result "{merged["value"]}". '
                    + suggest(merged["value"], results)
                )
                continue
            where = group.where | figure.where
            view_name, column_name = merged["value"].split(".")
            figures.append(
                PrintedFigure(
                    entry.source,
                    f"{group.title}: {figure.figure}",
                    figure.printed,
                    merged["study"],
                    view_name,
                    column_name,
                    _rows(where),
                    _rows(where | merged["over"]) if merged["over"] else [],
                    merged["scale"],
                    merged["add"],
                    merged["tolerance"],
                    max(merged["close"] or 0.0, merged["tolerance"]),
                    merged["reason"],
                    document.file.path,
                )
            )
    problems.raise_any()
    return figures


def _rows(selection: Selection) -> list[list[str]]:
    choices = ([label(key, value) for value in values] for key, values in selection.items())
    return [list(labels) for labels in product(*choices)]
