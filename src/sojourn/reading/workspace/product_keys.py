"""A product's keys, gathered from its file, the products that it is based on, and a grid."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath

# These change key by key. Any other value, a list included, is replaced whole.
MERGED_TABLES = ("expenses", "commission", "reinsurance", "benefit_levels")
ENDS = (("term", "end_age"), ("end_age", "term"))


class Written(NamedTuple):
    """Where a value was written."""

    document: Document
    path: KeyPath
    source: str = ""  # the key of one source for the whole of it; or else each part has its own
    links: tuple[str, ...] = ()  # the source of each `based_on` that leads to its file

    @property
    def place(self) -> str:
        return self.document.place(*self.path)

    def within(self, *path: str | int) -> "Written":
        return Written(self.document, (*self.path, *path), self.source, self.links)


@dataclass(frozen=True)
class ProductKeys:
    data: Mapping[str, Any]  # as one file would give them all
    # By path in `data`. The empty path is for the first file, which also stands for the defaults.
    written: Mapping[KeyPath, Written] = field(default_factory=dict)

    @classmethod
    def of(cls, document: Document) -> Self:
        return cls(document.data, {(): Written(document, ())})

    def find(self, *path: str | int) -> Written:
        depth = len(path)
        while path[:depth] not in self.written:
            depth -= 1
        return self.written[path[:depth]].within(*path[depth:])

    def place(self, *path: str | int) -> str:
        return self.find(*path).place

    def inherited(self, link: str) -> Self:
        """As a product that is based on this one has them. `link` is the source that says so."""
        written = {at: w._replace(links=(*w.links, link)) for at, w in self.written.items()}
        return replace(self, written=written)

    def with_value(self, path: KeyPath, value: Any, written: Written) -> Self:
        data, places = self.data, self.written
        for at, each, where in _changes(path, value, written):
            data = _replaced(data, at, each)
            places = {old: w for old, w in places.items() if old[: len(at)] != at} | {at: where}
        return replace(self, data=data, written=places)

    def without(self, key: str, cause: Written) -> Self:
        """`cause` is the value that sets the key aside."""
        data = {name: value for name, value in self.data.items() if name != key}
        return replace(self, data=data, written={**self.written, (key,): cause})


def _changes(path: KeyPath, value: Any, written: Written) -> Iterator[tuple[KeyPath, Any, Written]]:
    if len(path) == 1 and path[0] in MERGED_TABLES and isinstance(value, dict):
        for key, inner in value.items():
            yield (*path, key), inner, written.within(key)
    else:
        yield path, value, written


def _replaced(whole: Any, path: KeyPath, value: Any) -> Any:
    """A copy of a table or a list, with `value` at `path`. A file's own data is never changed."""
    if not path:
        return value
    part, changed = path[0], copy(whole)
    inner = whole.get(part, {}) if isinstance(whole, dict) else whole[part]
    changed[part] = _replaced(inner, path[1:], value)
    return changed
