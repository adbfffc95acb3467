"""Which case of a study in one version is which in another, though grid values have changed.

These rules are tried in turn, each on the cases that are still left:

1. The grid's values are the same, in any order.
2. They are the same, once a key that only one version's grid has takes its value from the other's
   files.
3. They are the same, once each key that has lost just one value and gained just one is allowed for.
4. Two cases differ in one key, and neither is as close to any other.

A factor with several levels is not changed by 3 or 4: a new class is not a lost class repriced.
The order in which values are listed is never a guide: it would pair cases that share nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from sojourn.report.wording import counted, shortened

Values = Mapping[str, str | None]  # by key; None if the case does not set it

_VALUES_LISTED = 6
_VALUE_LENGTH = 40


class GridPoint(NamedTuple):
    """What tells a case from the others of its study."""

    variant: str
    grid: Mapping[str, str]  # a factor is under its own name, and has its own label
    factors: Mapping[str, str]

    @classmethod
    def of(cls, variant: str, labels: Iterable[str], factors: Mapping[str, str]) -> "GridPoint":
        """`labels` are as in "interest=0.04"."""
        grid: dict[str, str] = {}
        for key, _, text in (label.partition("=") for label in labels):
            name = key.removeprefix("factors.").removeprefix("product.")
            grid |= {name: factors[name]} if name in factors else {key: text}
        return cls(variant, grid, factors)


class Grid(NamedTuple):
    """A study's cases in one version."""

    points: Sequence[GridPoint]
    given: Callable[[str], str | None]  # a key's value outside the grid, if that is known

    def values(self, keys: Iterable[str]) -> dict[str, Values]:
        """By variant."""
        outside = {key: self.given(key) for key in keys}
        return {
            point.variant: {
                key: point.grid.get(key, point.factors.get(key, value))
                for key, value in outside.items()
            }
            for point in self.points
        }


@dataclass(frozen=True)
class Matching:
    """Cases go by their variants."""

    earlier: Mapping[str, str] = field(default_factory=dict)  # for each later case that has one
    # For each later case whose values have changed: by key, the earlier and the later.
    changes: Mapping[str, Mapping[str, tuple[str, str]]] = field(default_factory=dict)
    doubt: str = ""  # if cases are left on both sides: why they are not matched

    @cached_property
    def later(self) -> dict[str, str]:
        """For each earlier case that is matched, and whose variant is now another."""
        return {former: name for name, former in self.earlier.items() if former != name}

    def was(self, variant: str) -> str:
        """The earlier values of those keys that changed, as in "interest=0.04"; or else ""."""
        return ", ".join(f"{key}={old}" for key, (old, _) in self.changes.get(variant, {}).items())

    @property
    def notes(self) -> list[str]:
        """Sentences on what was matched across a change, and what could not be."""
        moves = dict.fromkeys(
            f"{key} from {_short(old)} to {_short(new)}"
            for changes in self.changes.values()
            for key, (old, new) in changes.items()
        )
        matched = f"Matched {counted(len(self.changes), 'case')} across a change of "
        return list(
            filter(None, [f"{matched}{_listed(moves, '; ')}." if moves else "", self.doubt])
        )


def match(old: Grid, new: Grid) -> Matching:
    keys = list(dict.fromkeys(key for each in (new, old) for p in each.points for key in p.grid))
    before, after = old.values(keys), new.values(keys)
    earlier: dict[str, str] = {}

    def pair(olds: Mapping[str, Values], news: Mapping[str, Values], marks: _Marks) -> None:
        taken = set(earlier.values())
        left = {name: values for name, values in olds.items() if name not in taken}
        earlier.update(
            _only_pairs(left, {n: v for n, v in news.items() if n not in earlier}, marks)
        )

    pair({p.variant: p.grid for p in old.points}, {p.variant: p.grid for p in new.points}, _whole)
    pair(before, after, _whole)
    differences = _differences(keys, before, after)
    factors = {name for each in (old, new) for point in each.points for name in point.factors}
    fixed = {
        key
        for key in factors.intersection(keys)
        if any(len({each[key] for each in side.values()}) > 1 for side in (before, after))
    }
    swaps = {
        (key, gone[0]): came[0]
        for key, (gone, came) in differences.items()
        if len(gone) == len(came) == 1 and key not in fixed
    }
    swapped = {
        name: {key: swaps.get((key, value), value) for key, value in values.items()}
        for name, values in before.items()
    }
    pair(swapped, after, _whole)
    pair(swapped, after, partial(_all_but_one, fixed))
    changes = {
        later: {
            key: (_text(before[former][key]), _text(value))
            for key, value in after[later].items()
            if value != before[former][key]
        }
        for later, former in earlier.items()
        if later != former
    }
    left = len(before) - len(earlier), len(after) - len(earlier)
    unexplained = {
        key: (gone, came)
        for key, (gone, came) in differences.items()
        if not any((key, value) in swaps for value in gone)
    }
    doubt = _doubt(*left, unexplained, fixed) if all(left) else ""
    return Matching(earlier, {name: each for name, each in changes.items() if each}, doubt)


# Two cases may be a pair if they share one of these.
_Marks = Callable[[Values], Iterable[object]]


def _whole(values: Values) -> Iterator[object]:
    yield frozenset(values.items())


def _all_but_one(fixed: set[str], values: Values) -> Iterator[object]:
    for left_out in values.keys() - fixed:
        yield frozenset(item for item in values.items() if item[0] != left_out)


def _only_pairs(
    old: Mapping[str, Values], new: Mapping[str, Values], marks: _Marks
) -> dict[str, str]:
    """The earlier case of each later one, where each of the two is the other's only candidate."""
    to_old, to_new = _only_candidates(new, old, marks), _only_candidates(old, new, marks)
    return {later: former for later, former in to_old.items() if to_new.get(former) == later}


def _only_candidates(
    own: Mapping[str, Values], others: Mapping[str, Values], marks: _Marks
) -> dict[str, str]:
    marked = defaultdict(list)
    for name, values in others.items():
        for mark in marks(values):
            marked[mark].append(name)
    candidates = {
        name: {other for mark in marks(values) for other in marked[mark][:2]}
        for name, values in own.items()
    }
    return {name: each.pop() for name, each in candidates.items() if len(each) == 1}


_Differences = dict[str, tuple[list[str | None], list[str | None]]]


def _differences(
    keys: Iterable[str], before: Mapping[str, Values], after: Mapping[str, Values]
) -> _Differences:
    """For each key, the values that only the earlier cases have, and those of only the later."""
    differences = {}
    for key in keys:
        old, new = (dict.fromkeys(each[key] for each in side.values()) for side in (before, after))
        differences[key] = [v for v in old if v not in new], [v for v in new if v not in old]
    return differences


def _doubt(removed: int, added: int, differences: _Differences, fixed: set[str]) -> str:
    clauses = {}
    for key, (gone, came) in differences.items():
        sides = (("lost", gone), ("gained", came))
        moves = [f"{verb} {_listed(map(_short, values), ', ')}" for verb, values in sides if values]
        if moves:
            clauses[key] = f"{key} {' and '.join(moves)}"
    why = "it is not clear which became which"
    remedy = " To see a movement, change one value of a key in each version."
    if clauses and clauses.keys() <= fixed:
        why, remedy = "they are for different levels of a factor", ""
    details = "; ".join(clauses.values()) or "the values are combined in other ways"
    return (
        f"Could not match {counted(removed, 'earlier case')} with {counted(added, 'later case')}, "
        f"since {why}: {details}. Their figures count as removed and added.{remedy}"
    )


def _text(value: str | None) -> str:
    return "(not in the grid)" if value is None else value


def _short(value: str | None) -> str:
    return shortened(_text(value), _VALUE_LENGTH)


def _listed(texts: Iterable[str], separator: str) -> str:
    texts = list(texts)
    more = [f"{len(texts) - _VALUES_LISTED:,} more"] if len(texts) > _VALUES_LISTED else []
    return separator.join([*texts[:_VALUES_LISTED], *more])
