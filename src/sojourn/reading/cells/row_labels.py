"""Which of a column's labels are those that `where` asks for."""

import re
from collections.abc import Collection, Sequence
from itertools import islice

from sojourn.model.errors import InputError, suggest
from sojourn.model.settings import display
from sojourn.reading.cells.names import plain, tidy
from sojourn.reading.cells.numbers import NumberStyle


def matching(
    choices: Sequence[str | float], labels: Collection[str], style: NumberStyle
) -> set[str]:
    kept: set[str] = set()
    for choice in choices or [""]:
        if not (found := _equal(choice, labels, style)):
            known = [each[:100] for each in islice(labels, 500)]
            remedy = suggest(display(choice) if len(known) > 10 else "", known)
            raise InputError(f'no row has "{display(choice)}". {remedy}')
        kept |= found
    bare = set(map(_bare, kept))
    if alike := [each for each in labels if each not in kept and _bare(each) in bare]:
        raise InputError(
            f'"{alike[0]}" is nearly a label that is wanted, so it is not clear whether its rows '
            "are. Spell them alike, or make them differ more."
        )
    return kept


def _equal(wanted: str | float, labels: Collection[str], style: NumberStyle) -> set[str]:
    """A spreadsheet may have saved the code "1" as 1.0, and "01" as 1."""
    if not isinstance(wanted, str):
        return {each for each in labels if style.number(each) == wanted}
    name = plain(tidy(wanted)).removesuffix(".")
    same = {each for each in labels if plain(each).removesuffix(".") == name}
    if not re.fullmatch("[0-9]{1,15}", name):
        return same
    same |= {each for each in labels if re.fullmatch(rf"{name}[.,]00?", each)}
    return same or {each for each in labels if style.number(each) == int(name)}


def _bare(label: str) -> str:
    """Without a footnote's mark, or the spaces and hyphens within words."""
    return re.sub(r"""[*†‡`"']|(?<=[^\W\d])[ -](?=[^\W\d])""", "", plain(label))
