"""Lets whoever started some work watch it, from whichever thread it runs in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, int, int, str], None]

_listeners: list[Listener] = []


@contextmanager
def watching(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def report(work: str, done: int, total: int, unit: str = "cases") -> None:
    for listener in _listeners:
        listener(work, done, total, unit)
