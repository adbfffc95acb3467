"""One zip file with all that an auditor needs to check a version."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from sojourn import sql
from sojourn.report.flat_files import write_csv, write_parquet
from sojourn.report.input_places import place_inside
from sojourn.warehouse.extracts import ChosenStudies, Extract, stored_lineage
from sojourn.warehouse.past import Version

_README = """\
Sojourn audit archive of version {version}
Published {published_at:%Y-%m-%d %H:%M:%S} UTC. Its seal is
{seal}

report.html          The report. It needs no network.
version.json         When, who, why, the software, the seal, the approvals and each study's
                     fingerprint.
inputs/              Every file that the version read, byte for byte, but for any named below.
results/             A CSV file for each view, with every digit. Text that a spreadsheet would run
                     as a formula has a leading apostrophe. columns.json gives their meanings.
lineage/             figures.parquet has each figure and its case; sources.parquet, each cell,
                     formula and setting that each case read. lineage.sql joins them in DuckDB, to
                     give every source of any figure.
openlineage.jsonl    The run as OpenLineage events, one a line.
SHA256SUMS           The hash of every other file.

To check that the archive is whole, unzip it and run:

    sha256sum -c SHA256SUMS

To recalculate it, install the software that version.json names, and run:

    sojourn run -w inputs

Checksums show damage, but whoever alters a file can alter them too. To tie the archive to its
warehouse, compare the seal with that from `sojourn verify {version}`, and the files with those
of a new export.
{remarks}"""
_PLAIN_FILE = 0o100644 << 16  # a Unix mode, as a zip entry holds it
_MOVED = "\n{path} lay outside the workspace, and is at inputs/{place}. Point to it there.\n"


def write_archive(version: Version, report: str, events: str, path: Path) -> int:
    """Write the archive, with the HTML `report` and the OpenLineage `events`; count its files."""
    chosen, inputs = ChosenStudies(version), version.contents()
    views = [*chosen.result_views, "intensities", "published_figures", "files"]
    extracts = [chosen.extract(view) for view in views]
    places = {name: place_inside(name) for name in inputs}
    moved = (_MOVED.format(path=name, place=to) for name, to in places.items() if name != to)
    copies = (held.describe_copy(n) for n, held in version.files.items() if not held.is_whole)
    remarks = [*moved, *(f"\n{remark}\n" for remark in (*copies, *version.removals))]
    meanings = {extract.name: _meanings(extract) for extract in extracts}
    texts = {
        "README.txt": _README.format(**version.details, remarks="".join(remarks)),
        "report.html": report,
        "version.json": _as_json(_record(chosen)),
        "openlineage.jsonl": events,
        "results/columns.json": _as_json(meanings),
        "lineage/lineage.sql": sql.text("templates/archived_lineage"),
    }
    with ZipFile(path, "w") as file, TemporaryDirectory(prefix="sojourn-") as folder:
        archive, scratch = _Archive(file, version), Path(folder, "part")
        for name, text in texts.items():
            archive.add(name, text.encode())
        for name, content in inputs.items():
            archive.add(f"inputs/{places[name]}", content)
        for extract in extracts:
            write_csv(extract, scratch)
            archive.add(f"results/{extract.name}.csv", scratch)
        for extract in stored_lineage(version):
            write_parquet(extract, scratch)
            archive.add(f"lineage/{extract.name}.parquet", scratch)
        archive.add("SHA256SUMS", "".join(archive.checksums).encode())
        return len(file.namelist())


def _record(chosen: ChosenStudies) -> dict[str, object]:
    details = chosen.version.details
    lists = {view: chosen.extract(view).records() for view in ("approvals", "studies")}
    return {**details, "software": json.loads(details["software"]), **lists}


def _meanings(extract: Extract) -> Mapping[str, object]:
    return {"description": extract.description, "columns": dict(extract.fields)}


def _as_json(content: object) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, default=str) + "\n"


class _Archive:
    """A zip file that keeps a checksum of each entry, and dates them all at publication."""

    def __init__(self, file: ZipFile, version: Version) -> None:
        self._file = file
        self._time = version.details["published_at"].timetuple()[:6]
        self.checksums: list[str] = []

    def add(self, name: str, content: bytes | Path) -> None:
        entry = ZipInfo(name, self._time)
        entry.compress_type, entry.external_attr = ZIP_DEFLATED, _PLAIN_FILE
        entry.file_size = len(content) if isinstance(content, bytes) else content.stat().st_size
        with BytesIO(content) if isinstance(content, bytes) else content.open("rb") as source:
            digest = hashlib.file_digest(source, "sha256").hexdigest()
            source.seek(0)
            with self._file.open(entry, "w") as target:
                shutil.copyfileobj(source, target)
        self.checksums.append(f"{digest}  {name}\n")
