"""Lets whoever started some work watch it, from whichever thread it runs in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int, str], None]

_listeners: list[Listener] = []
_is_watched = ContextVar("is_watched", default=True)


@contextmanager
def watching(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@contextmanager
def unwatched() -> Iterator[None]:
    """For the small steps of some larger work, which reports for itself."""
    token = _is_watched.set(False)
    try:
        yield
    finally:
        _is_watched.reset(token)


def report(work: str, done: int, total: int, unit: str = "cases") -> None:
    for listener in _listeners if _is_watched.get() else ():
        listener(work, done, total, unit)
