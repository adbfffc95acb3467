"""An intensity as a tree: shocks, stresses and formulas hold the intensities that they act on.

Each is a dataclass, whose parts are those of its fields that are intensities, or tuples or mappings
of them. So a new kind of intensity is searched and rebuilt here with no code of its own.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any, TypeVar, cast

from sojourn.model.intensity import Intensity
from sojourn.model.rate_table import RateTable

T = TypeVar("T", bound=Intensity)

# The metadata of a field that is kept only so that the part in force can be worked out afresh.
SUPERSEDED = {"is_superseded": True}


def within(intensity: Intensity) -> Iterator[Intensity]:
    """The intensity itself, and each part that gives its values, at any depth."""
    yield intensity
    for name in _names(cast(type, type(intensity)), given=False):
        for part in _intensities(getattr(intensity, name)):
            yield from within(part)


def tables_within(intensity: Intensity) -> list[RateTable]:
    """Every table that it reads, once each."""
    return list(dict.fromkeys(part for part in within(intensity) if isinstance(part, RateTable)))


def rewritten(intensity: Intensity, change: Callable[[Intensity], Intensity | None]) -> Intensity:
    """With whatever `change` gives in place of a part. Where it gives None, it is tried further in.

    Whatever is not changed stays the same object.
    """
    new = change(intensity)
    return with_parts_rewritten(intensity, change) if new is None else new


def with_parts_rewritten(intensity: T, change: Callable[[Intensity], Intensity | None]) -> T:
    """As `rewritten`, but `change` is not tried on the whole."""
    changes: dict[str, object] = {}
    for name in _names(cast(type, type(intensity)), given=True):
        value = getattr(intensity, name)
        old = _intensities(value)
        new = [rewritten(part, change) for part in old]
        if any(before is not after for before, after in zip(old, new, strict=True)):
            if isinstance(value, Mapping):
                changes[name] = dict(zip(value, new, strict=True))
            else:
                changes[name] = tuple(new) if isinstance(value, tuple) else new[0]
    return cast(T, replace(cast(Any, intensity), **changes)) if changes else intensity


@cache
def _names(kind: type, given: bool) -> tuple[str, ...]:
    """The fields from which one is built, if `given`; or else those that are in force."""
    if issubclass(kind, RateTable) or not is_dataclass(kind):
        return ()
    return tuple(
        each.name for each in fields(kind) if (each.init if given else each.metadata != SUPERSEDED)
    )


def _intensities(value: Any) -> list[Intensity]:
    if isinstance(value, dict):
        value = tuple(value.values())
    parts = value if isinstance(value, tuple) else (value,)
    return list(parts) if parts and hasattr(parts[0], "with_parameter") else []
