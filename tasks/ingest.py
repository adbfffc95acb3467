"""Ingest: read a workspace's files into model objects."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sojourn.model.errors import InputError, Problems
from sojourn.model.study import Study
from sojourn.reading.formats.files import WorkspaceFiles
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.yield_curves import Curve
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.library import Library
from sojourn.reading.workspace.printed_figures import PrintedFigure, read_printed_figures
from sojourn.reading.workspace.shown_inputs import ShownInput
from sojourn.reading.workspace.stray_files import stray_file_warnings
from sojourn.reading.workspace.study_file import Studies
from sojourn.tasks.kinds import all_kinds, all_views
from sojourn.warehouse.signatures import now


@dataclass(frozen=True, eq=False)
class Workspace:
    """Whatever could be read. `validate` raises `problems`, along with those that it finds."""

    root: Path
    inputs: Inputs
    rate_tables: list[RateCells]
    curves: list[Curve]
    bases: dict[str, BasisFile]  # those in bases/; none if only one study was read
    studies: list[Study]
    printed: list[PrintedFigure]
    started_at: datetime
    shown: dict[tuple[str, str], list[ShownInput]]  # by study and variant

    @property
    def by_name(self) -> dict[str, Study]:
        return {study.name: study for study in self.studies}

    @property
    def hashes(self) -> dict[str, str]:
        return {path: file.sha256 for path, file in self.inputs.files.opened.items()}

    @property
    def problems(self) -> Problems:
        return self.inputs.problems


def check_is_workspace(root: Path) -> None:
    if not (WorkspaceFiles(root).root / "studies").is_dir():
        raise InputError(
            f"{root}: this is not a workspace, as it has no studies folder. Name one with -w, or "
            "make one with `sojourn init DIR`."
        )


def ingest(root: Path, only: str | None = None) -> Workspace:
    """Read every file; or, given `only`, that study and what it refers to."""
    check_is_workspace(root)
    files = WorkspaceFiles(root)
    workspace = ingest_files(files, only)
    if only is None:
        workspace.inputs.warn(*stray_file_warnings(files, files.opened))
    return workspace


def ingest_files(files: WorkspaceFiles, only: str | None = None) -> Workspace:
    started_at = now()
    library = Library(Inputs(files))
    problems = library.inputs.problems
    printed: list[PrintedFigure] = []
    studies, bases = Studies(library, all_kinds()), dict[str, BasisFile]()
    if only is None:
        readers: dict[str, Callable[[str], object]] = {
            "bases": lambda name: bases.setdefault(name, studies.basis_file(name)),
            "products": library.product,
            "stresses": library.stress,
        }
        for folder, read in readers.items():
            for name in files.named(folder):
                with problems.collect():
                    read(name)
        for name in files.named("published"):
            with problems.collect():
                document = library.document("published", "publication", name)
                printed += read_printed_figures(document, all_views())
    for name in files.named("studies") if only is None else [only]:
        with problems.collect():
            studies.study(name)
    in_order = sorted(studies.read.values(), key=lambda study: study.name)
    return Workspace(
        files.root,
        library.inputs,
        library.rate_tables.printed,
        library.curves,
        bases,
        in_order,
        printed,
        started_at,
        library.shown,
    )
