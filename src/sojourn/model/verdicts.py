"""Lets the cases of a grid share the checks that they have in common."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sojourn.model.errors import Problems

# By label: each subject that has been checked, with its problems.
_Verdicts = defaultdict[Hashable, list[tuple[object, Problems]]]

_verdicts: ContextVar[_Verdicts | None] = ContextVar("verdicts", default=None)


@contextmanager
def sharing_verdicts() -> Iterator[None]:
    """Within this, and in this thread, `check_once` repeats no check."""
    token = _verdicts.set(defaultdict(list))
    try:
        yield
    finally:
        _verdicts.reset(token)


def check_once(label: Hashable, subject: object, check: Callable[[], object]) -> None:
    """Raise what `check` does, which must depend only on `label` and `subject`.

    The subject need have no hash. It is compared only with those that have the same label, so a
    label that tells most subjects apart keeps this quick among many cases.
    """
    if (verdicts := _verdicts.get()) is None:
        check()
        return
    problems = next((problems for known, problems in verdicts[label] if known == subject), None)
    if problems is None:
        problems = Problems()
        with problems.collect():
            check()
        verdicts[label].append((subject, problems))
    problems.raise_any()
