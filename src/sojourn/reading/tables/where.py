"""Which of a column's labels are those that `where` asks for."""

import re
from collections.abc import Callable, Collection, Mapping
from itertools import islice, repeat

from sojourn.model.errors import InputError, located, suggest
from sojourn.model.settings import display
from sojourn.reading.cells.names import plain, tidy
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.tables.table import TableHead, Wanted


def kept_labels(
    table: TableHead,
    column: int,
    wanted: Wanted,
    counts: Mapping[str, int],
    style: NumberStyle,
    rows_with: Callable[[set[str]], list[int]],
    warnings: list[str],
) -> set[str]:
    """The labels whose rows are kept. A doubt about any other is refused, or joins `warnings`.

    `counts` has the number of rows with each label, in the file's order, and `rows_with` gives the
    numbers of the rows that have any of some labels.
    """
    choices = wanted if isinstance(wanted, list) else [wanted]
    place = table.place(column=column)
    unclear = {""} & counts.keys() - set(choices)
    if table.holds_records and not isinstance(wanted, str):
        with located(place):
            unclear = {label for label in counts if style.number(label) is None}
    if unclear:
        fault = "is empty" if unclear == {""} else "holds no number"
        fault = f"this cell {fault}, so it is not clear whether the row is wanted. Fill it in."
        raise InputError(*table.row_faults(rows_with(unclear), column, repeat(fault)))

    kept: set[str] = set()
    alike: set[str] = set()
    with located(place):
        for choice in choices or [""]:
            exact, respelt = _matching(choice, counts, style)
            kept |= exact if exact and table.holds_records else exact | respelt
            alike |= respelt
    bare = set(map(_bare, kept))
    left_out = [label for label in counts if label not in kept]
    if near := [label for label in left_out if label in alike or _bare(label) in bare]:
        doubt = f'{place}: "{near[0]}" is nearly a label that is wanted'
        remedy = "Spell them alike, or make them differ more."
        if not table.holds_records:
            raise InputError(f"{doubt}, so it is not clear whether its rows are. {remedy}")
        warnings.append(f"{doubt}, but its rows are left out. {remedy}")
        return kept

    # A misspelt label would drop its row unseen.
    strays = [label for label in left_out if counts[label] == 1]
    if 0 < len(strays) <= 2 and sum(counts[label] for label in kept) >= 3:
        (row,) = rows_with({strays[0]})
        warnings.append(
            f'{table.place(row, column)}: only this row has "{strays[0]}", so it is left out. '
            "Check its spelling, or delete it."
        )
    return kept


def _matching(
    choice: str | float, labels: Collection[str], style: NumberStyle
) -> tuple[set[str], set[str]]:
    """The labels that are `choice`, and those that may be it as a spreadsheet has respelt it.

    The code "1" may have been saved as 1.0, and "01" as 1.
    """
    respelt: set[str] = set()
    if isinstance(choice, str):
        name = plain(tidy(choice))
        exact = {label for label in labels if plain(label) == name}
        name = name.removesuffix(".")
        respelt = {label for label in labels if plain(label).removesuffix(".") == name}
        if re.fullmatch("[0-9]{1,15}", name):
            respelt |= {label for label in labels if re.fullmatch(rf"{name}[.,]00?", label)}
            respelt = respelt or {label for label in labels if style.number(label) == int(name)}
    else:
        exact = {label for label in labels if style.number(label) == choice}
    if not exact and not respelt:
        known = [label[:100] for label in islice(labels, 500)]
        remedy = suggest(display(choice) if len(known) > 10 else "", known)
        raise InputError(f'no row has "{display(choice)}". {remedy}')
    return exact, respelt


def _bare(label: str) -> str:
    """Without a footnote's mark, or the spaces and hyphens within words."""
    return re.sub(r"""[*†‡`"']|(?<=[^\W\d])[ -](?=[^\W\d])""", "", plain(label))
