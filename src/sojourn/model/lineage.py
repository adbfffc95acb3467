"""Lineage: model objects report each input that they hand to a calculation.

No study lists its inputs. A calculation runs inside `recording()`, and whatever it takes from a
table, a formula, a product or its settings is noted there as it is taken.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from math import inf
from threading import RLock, get_ident
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sojourn.model.units import Array, Indices, Mask

T = TypeVar("T")

# For each attribute of a model, the keys of the sources that its value came from.
Origins = Mapping[str, tuple[str, ...]]


class Source(NamedTuple):
    """One cell, formula or setting in a user's file."""

    key: str  # says what it is, not where, so it survives sorting and re-saving
    owner: str  # such as "bases/office"
    name: str
    file: str
    sha256: str
    location: str
    value: str  # for people
    meaning: str  # for fingerprints: at full precision, and free of layout
    covers: str = ""  # the ages, duration or term of a cell, as its table labels them


class Read(NamedTuple):
    """A source that a calculation read, and the ages for which it can matter.

    It matters to a life that is between `age_from` and `age_to` at some time, and is then followed
    for more than `lag` years; if `at_entry`, that time must be its entry. So one calculation can
    serve many ages, each with its own lineage.
    """

    key: str
    age_from: float = -inf
    age_to: float = inf
    lag: float = 0.0
    at_entry: bool = False
    scopes: tuple[str, ...] | None = None  # if it matters only to the figures of these


@dataclass(frozen=True, eq=False)
class CellSources:
    """For each value in a table: the sources behind it, and its span as in `Read`."""

    keys: tuple[tuple[str, ...], ...]
    age_from: Array
    age_to: Array
    lag: Array
    at_entry: bool = False

    def all_keys(self) -> frozenset[str]:
        return frozenset(key for keys in self.keys for key in keys)


@dataclass
class Recording:
    """What a calculation has read: whole sources, cells of tables, and the same by scope."""

    keys: set[str] = field(default_factory=set)
    cells: dict[CellSources, Mask] = field(default_factory=dict)
    scopes: dict[str, "Recording"] = field(default_factory=dict)
    elsewhere: set[Read] = field(default_factory=set)  # by work that was recorded apart

    def reads(self) -> list[Read]:
        """Everything that was read, once each. A source behind several values spans them all."""
        by_key = self._unscoped_reads()
        within = (
            read._replace(scopes=(scope,))
            for scope, record in self.scopes.items()
            for read in record.reads()
        )
        scopes: dict[str, set[Any]] = {key: {None} for key in by_key}
        for read in chain(within, self.elsewhere):
            by_key[read.key] = _spanning(by_key.get(read.key, read), read)
            scopes.setdefault(read.key, set()).update(read.scopes or [None])
        for key, own in scopes.items() if self.scopes or self.elsewhere else ():
            by_key[key] = by_key[key]._replace(scopes=None if None in own else tuple(sorted(own)))
        return [by_key[key] for key in sorted(by_key)]

    def all_keys(self) -> set[str]:
        """The keys of `reads`, which are quicker to find."""
        of_cells = (_cell_reads(cells, used.tobytes()) for cells, used in self.cells.items())
        of_scopes = (each.all_keys() for each in self.scopes.values())
        return self.keys.union(*of_cells, *of_scopes, (read.key for read in self.elsewhere))

    def _unscoped_reads(self) -> dict[str, Read]:
        by_key = {key: Read(key) for key in self.keys}
        for cells, used in self.cells.items():
            reads = _cell_reads(cells, used.tobytes())
            again = {
                key: _spanning(by_key[key], reads[key]) for key in by_key.keys() & reads.keys()
            }
            by_key |= reads
            by_key |= again
        return by_key


@lru_cache(maxsize=256)
def _cell_reads(cells: CellSources, used: bytes) -> dict[str, Read]:
    """`used` is a mask. Many cases read the same cells and share this, so never change it."""
    indices = np.flatnonzero(np.frombuffer(used, np.bool_))
    spans = (each[indices].astype(float) for each in (cells.age_from, cells.age_to, cells.lag))
    by_key: dict[str, Read] = {}
    for index, start, end, lag in zip(*(each.tolist() for each in (indices, *spans)), strict=True):
        for key in cells.keys[index]:
            read = Read(key, start, end, lag, cells.at_entry)
            by_key[key] = _spanning(by_key[key], read) if key in by_key else read
    return by_key


def _spanning(old: Read, new: Read) -> Read:
    return old._replace(
        age_from=min(old.age_from, new.age_from),
        age_to=max(old.age_to, new.age_to),
        lag=min(old.lag, new.lag),
    )


_current: ContextVar[Recording | None] = ContextVar("recording", default=None)


@contextmanager
def recording(record: Recording | None = None) -> Iterator[Recording]:
    """Whatever is noted within this goes to the record that it gives, and to no outer one."""
    record = record or Recording()
    token = _current.set(record)
    try:
        yield record
    finally:
        _current.reset(token)


def scoped(scope: str) -> AbstractContextManager[Recording]:
    """What is read within this counts only for figures of that scope, and for those of none."""
    outer = _current.get() or Recording()
    return recording(outer.scopes.setdefault(scope, Recording()))


def note(keys: Iterable[str]) -> None:
    """Add these sources to the lineage of the calculation under way, if there is one."""
    if (record := _current.get()) is not None:
        record.keys.update(keys)


def note_reads(reads: Iterable[Read]) -> None:
    """Add what another recording gave, perhaps in another process."""
    if (record := _current.get()) is not None:
        record.elsewhere.update(reads)


def note_cells(cells: CellSources, indices: Indices) -> None:
    if (record := _current.get()) is not None:
        record.cells.setdefault(cells, np.zeros(len(cells.keys), dtype=np.bool_))[indices] = True


class Once:
    """One piece of work that is asked for repeatedly. What it read counts for each caller."""

    def __init__(self) -> None:
        self._lock = RLock()
        self._done: tuple[object, list[str]] | None = None

    def __call__(self, work: Callable[[], T]) -> T:
        with self._lock:
            if self._done is None:
                with recording() as record:
                    self._done = work(), [read.key for read in record.reads()]
        outcome, keys = self._done
        note(keys)
        return cast(T, outcome)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process does the work again."""
        return Once, ()


_MOST_SHARED_BYTES = 250_000_000


class _Shared(NamedTuple):
    key: object
    outcome: object
    record: Recording
    size: int


# With the thread that they belong to, since one that is started within it may copy the context.
_shared: ContextVar[tuple[int, list[_Shared]] | None] = ContextVar("shared", default=None)


def _kept_here() -> list[_Shared] | None:
    thread, kept = _shared.get() or (None, None)
    return kept if thread == get_ident() else None


@contextmanager
def sharing() -> Iterator[None]:
    """Within this, and in this thread, `shared` does equal work only once. These may be nested."""
    kept = _kept_here()
    token = _shared.set((get_ident(), [] if kept is None else kept))
    try:
        yield
    finally:
        _shared.reset(token)


def shared(
    key: object,
    work: Callable[[], T],
    size_of: Callable[[T], int] = lambda _: 0,
    suffices: Callable[[T], bool] = lambda _: True,
) -> T:
    """What `work` gives, which must depend only on `key`. What it read counts for each caller.

    Keys are compared, not hashed. Those used longest ago are forgotten first. If outcomes with one
    key differ in how much they cover, `suffices` says which of them will do.
    """
    if (kept := _kept_here()) is None:
        return work()
    matches = (place for place, each in enumerate(kept) if each.key == key)
    place = next((place for place in matches if suffices(cast(T, kept[place].outcome))), None)
    if place is None:
        with recording() as record:
            outcome = work()
        kept.insert(0, _Shared(key, outcome, record, size_of(outcome)))
        while len(kept) > 1 and sum(each.size for each in kept) > _MOST_SHARED_BYTES:
            kept.pop()
    else:
        kept.insert(0, kept.pop(place))
    _note_again(kept[0].record)
    return cast(T, kept[0].outcome)


def _note_again(record: Recording) -> None:
    note(record.keys)
    for cells, used in record.cells.items():
        note_cells(cells, np.flatnonzero(used))
    for scope, within in record.scopes.items():
        with scoped(scope):
            _note_again(within)


class _Traced:
    def __init__(self, model: object, origins: Origins) -> None:
        self._model = model
        self._origins = origins

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # unpickling asks for these before __init__ has run
            raise AttributeError(name)
        # Only plain fields pass: a method would read the model itself, unrecorded.
        if name not in self._origins:
            raise AttributeError(f"{name} is not a field of {type(self._model).__name__}")
        note(self._origins[name])
        return getattr(self._model, name)


def traced(model: T, origins: Origins) -> T:
    """A stand-in for `model` that notes the origin of each field that is read from it."""
    return cast(T, _Traced(model, origins))
