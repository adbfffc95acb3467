"""The files of a workspace. Each is read once, so what is stored is what was calculated from."""

import codecs
import hashlib
import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from sojourn.model import limits
from sojourn.model.errors import InputError, nearest
from sojourn.reading.formats.table_uses import TableUse

# Every TOML file in these is read, whether or not a study uses it.
FOLDERS = ("bases", "products", "stresses", "published", "studies")
_START_BYTES = 1000
_PART_BYTES = 1 << 20  # decoded at a time, so that a long file is not held twice


@dataclass(frozen=True)
class InputFile:
    """A file's bytes, as they were when it was first read."""

    path: str  # relative to the workspace, with forward slashes
    content: bytes
    copy_of: str | None = None  # if only some columns were stored: the hash of the whole file
    sheets_read: set[str | None] = field(default_factory=set, compare=False)  # so far

    @cached_property
    def sha256(self) -> str:
        """By which lineage knows the file."""
        return self.copy_of or hashlib.sha256(self.content).hexdigest()

    @cached_property
    def kind(self) -> Literal["zip", "xls", "parquet", "xml", "text"]:
        """Told from the content, since a file's name often misleads."""
        if self.content.startswith(b"PK\x03\x04"):
            return "zip"
        if self.content.startswith(b"\xd0\xcf\x11\xe0"):
            return "xls"
        if self.content.startswith(b"PAR1") and b"\0" in self.content:
            return "parquet"
        start = self.content[:_START_BYTES].decode("utf-8-sig", "ignore") if self._is_plain else ""
        start = start if start.lstrip("\ufeff")[:-1].strip() else self.text
        return "xml" if re.match(r"\ufeff*\s*<[?!A-Za-z]", start) else "text"

    @property
    def utf8(self) -> bytes:
        """As `text`, but its lines may end with \\r\\n. Most files need no copy for this."""
        return self.content if self._is_plain else self.text.encode()

    @cached_property
    def _is_plain(self) -> bool:
        """Whether `text` would change nothing but the first byte-order mark, and each \\r\\n."""
        content = self.content
        if self.encoding != "utf-8" or b"\0" in content or content.endswith(b"\x1a"):
            return False
        if b"\xef" in content and content.find(codecs.BOM_UTF8, 1) >= 0:
            return False
        return b"\r" not in content or not re.search(rb"\r(?!\n)", content)

    def release(self) -> None:
        """Free the bytes of a long table that has been read, in a run that will store nothing."""
        if self.__dict__.get("kind") == "text" and "text" not in self.__dict__:
            self.__dict__.update(sha256=self.sha256, content=b"")

    @cached_property
    def text(self) -> str:
        """The content in whichever encoding it was saved, with plain line ends."""
        try:
            text = self.content.removeprefix(codecs.BOM_UTF8).decode(self.encoding)
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:
            raise InputError(f"{self.path}: this is not a text file. Save it as UTF-8 text.")
        # Python's csv module, on Windows, ends each row with \r\r\n. Joined files keep their marks.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.replace("\n\ufeff", "\n").lstrip("\ufeff").rstrip("\x1a")

    @cached_property
    def encoding(self) -> str:
        """By its byte-order mark or its zero bytes; or else UTF-8 if that fits, or Windows text."""
        if self.content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return "utf-32"
        if self.content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16"
        if b"\0" in self.content[:2]:
            return "utf-16-le" if self.content[0] else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for start in () if self.content.isascii() else range(0, len(self.content), _PART_BYTES):
                decoder.decode(self.content[start : start + _PART_BYTES])
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            # Windows leaves five bytes undefined; other code pages use them.
            return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", self.content) else "cp1252"
        return "utf-8"


class WorkspaceFiles:
    """A subclass may override `_names` and `_file`, to hold the files somewhere else."""

    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise InputError(
                f"{root}: there is no such folder. Name a workspace with -w, or make one with "
                "`sojourn init DIR`."
            )
        self.root = root
        self.opened: dict[str, InputFile] = {}
        self.uses: dict[str, list[TableUse]] = {}  # of each file of records, by its path
        self._named: dict[str, dict[str, str]] = {}

    def named(self, folder: str) -> dict[str, str]:
        """The path of each TOML file in `folder`, by its stem. Editors' side files are left out."""
        if folder not in self._named:
            self._named[folder] = {
                name[: -len(".toml")]: f"{folder}/{name}"
                for name in sorted(self._names(folder))
                if name.lower().endswith(".toml") and not name.startswith((".", "~", "#"))
            }
        return self._named[folder]

    def misnamed(self, folder: str, name: str) -> str | None:
        """The file that Notepad made, if it added its own ending."""
        wanted = f"{name}.toml.txt".lower()
        paths = (f"{folder}/{file}" for file in self._names(folder) if file.lower() == wanted)
        return next(paths, None)

    def read(self, path: str) -> InputFile:
        """The file at a path within the workspace. It is opened only the first time."""
        path = posixpath.normpath(path.replace("\\", "/"))
        if path not in self.opened:
            self.opened[path] = self._file(path)
        return self.opened[path]

    def note(self, use: TableUse) -> None:
        self.uses.setdefault(use.path, []).append(use)

    def _names(self, folder: str) -> list[str]:
        try:
            return [path.name for path in (self.root / folder).iterdir()]
        except OSError:
            return []

    def _file(self, path: str) -> InputFile:
        file = self.root / path
        try:
            if not file.is_file():
                raise InputError(f'there is no file "{path}". {self._remedy(path)}')
            limit = limits.TOML_BYTES if path.lower().endswith(".toml") else limits.FILE_BYTES
            limit.check(file.stat().st_size, f'"{path}"')
            return InputFile(path, file.read_bytes())
        except OSError as error:
            raise InputError(f'"{path}" cannot be read ({error.strerror}). Check it.') from None

    def _remedy(self, path: str) -> str:
        folder, name = posixpath.split(path)
        if match := nearest(name[:300], [] if "\0" in path else self._names(folder)):
            return f'Did you mean "{posixpath.join(folder, match)}"?'
        return "Paths are relative to the workspace."


class HeldFiles(WorkspaceFiles):
    """Files that are read as a workspace's are, but from memory."""

    def __init__(self, root: Path, held: Mapping[str, InputFile]) -> None:
        super().__init__(root)
        self._held = held

    def _names(self, folder: str) -> list[str]:
        return [name for parent, name in map(posixpath.split, self._held) if parent == folder]

    def _file(self, path: str) -> InputFile:
        if path not in self._held:
            raise InputError(f'the version holds no file "{path}".')
        return self._held[path]
