"""Which of a column's labels are those that `where` asks for, or that `leave_out` rejects."""

import re
from collections.abc import Callable, Collection, Mapping
from itertools import islice, repeat

from sojourn.model.errors import InputError, located, suggest
from sojourn.model.settings import as_list, display
from sojourn.reading.cells.names import plain, tidy
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.tables.column_keys import Confirmable
from sojourn.reading.tables.table import TableHead, Wanted

_WHOLE_NUMBER = re.compile(r"0{0,15}([0-9]{1,15})(?:[.,]00?)?")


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

    Unclear labels are kept too, since another column may yet rule their rows out. Once every
    column has had its say, `check_clear` refuses those that are left.

    `counts` has the number of rows with each label, in the file's order, and `rows_with` gives the
    numbers of the rows that have any of some labels.
    """
    choices = wanted if isinstance(wanted, list) else [wanted]
    place = table.place(column=column)
    unclear = _unclear(table, column, wanted, counts, style)
    kept: set[str] = set()
    alike: set[str] = set()
    with located(place):
        for choice in choices or [""]:
            exact, respelt = matching_labels(choice, counts, style)
            if not exact and not respelt:
                raise InputError(_no_row_has(choice, counts))
            kept |= exact if exact and table.holds_records else exact | respelt
            alike |= respelt
    simplified = likeness if table.holds_records else _bare  # a table of numbers is refused
    bare = set(map(simplified, kept))
    left_out = [label for label in counts if label not in kept and label not in unclear]
    if near := [label for label in left_out if label in alike or simplified(label) in bare]:
        doubt = f'{place}: "{near[0]}" is nearly a label that is wanted'
        remedy = "List it in where too, or else in leave_out."
        if not table.holds_records:
            raise InputError(f"{doubt}, so it is not clear whether its rows are. {remedy}")
        warnings.append(f"{doubt}, but its rows are left out. {remedy}")
        return kept | unclear

    # A misspelt label would drop its row unseen.
    strays = [label for label in left_out if counts[label] == 1]
    if choices != [""] and 0 < len(strays) <= 2 and sum(counts[label] for label in kept) >= 3:
        (row,) = rows_with({strays[0]})
        warnings.append(
            f'{table.place(row, column)}: only this row has "{strays[0]}", so it is left out. '
            "Check its spelling. If that is right, list it in leave_out."
        )
    return kept | unclear


def check_clear(
    table: TableHead,
    column: int,
    wanted: Wanted,
    labels: Collection[str],
    style: NumberStyle,
    rows_with: Callable[[set[str]], list[int]],
) -> None:
    """Refuse any of the `labels` that are left, if it does not show whether its row is wanted."""
    if unclear := _unclear(table, column, wanted, labels, style):
        fault = "is empty" if unclear == {""} else "holds no number"
        fault = (
            f"this cell {fault}, so it is not clear whether the row is wanted. Fill it in, or list "
            f'"{min(unclear)}" for its column in where or in leave_out.'
        )
        raise InputError(*table.row_faults(rows_with(unclear), column, repeat(fault)))


def _unclear(
    table: TableHead, column: int, wanted: Wanted, labels: Collection[str], style: NumberStyle
) -> set[str]:
    choices = wanted if isinstance(wanted, list) else [wanted]
    words = {plain(tidy(choice)) for choice in choices if isinstance(choice, str)}
    if not table.holds_records or all(isinstance(choice, str) for choice in choices):
        return {""}.intersection(labels) - words
    with located(table.place(column=column)):
        return {
            label for label in labels if plain(label) not in words and style.number(label) is None
        }


def labels_not_left_out(
    table: TableHead,
    column: int,
    unwanted: Wanted,
    where: Mapping[str, Wanted],
    labels: Collection[str],
    style: NumberStyle,
    warnings: list[str],
) -> set[str]:
    """Those of a column's `labels` that `leave_out` does not list.

    One that is nearly listed is warned of, unless `where` asks for it.
    """
    kept, place, unused = set(labels), table.place(column=column), []
    for choice in as_list(unwanted):
        try:
            exact, respelt = matching_labels(choice, labels, style)
        except InputError as error:
            warnings.append(f"{place}: {error} Mend it in leave_out, or take it out.")
        else:
            kept -= exact or respelt
            unused += [] if exact or respelt else [choice]

    listed = {likeness(display(choice)) for choice in as_list(unwanted)}
    near = [label for label in labels if label in kept and likeness(label) in listed]
    explained = set(map(likeness, near))
    for choice in (each for each in unused if likeness(display(each)) not in explained):
        warning = f"{place}: {_no_row_has(choice, labels)} Mend it in leave_out, or take it out."
        warnings.append(Confirmable.of("unused values", warning))
    asked_for = {
        plain(display(choice))
        for name, wanted in where.items()
        if table.column(name) == column
        for choice in as_list(wanted)
    }
    if near := [f'"{label}"' for label in near if plain(label) not in asked_for]:
        warning = (
            f"{place}: rows with {' or '.join(near[:10])} are not left out, though leave_out lists "
            "nearly that. List each in leave_out too, or else in where."
        )
        warnings.append(Confirmable.of("similar values", warning))
    return kept


def matching_labels(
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
    return exact, respelt


def _no_row_has(choice: str | float, labels: Collection[str]) -> str:
    known = [label[:100] for label in islice(labels, 500)]
    remedy = suggest(display(choice) if len(known) > 10 else "", known)
    return f'no row has "{display(choice)}". {remedy}'


def likeness(label: str) -> str:
    """What is the same in labels that are nearly so: 9, 09 and 9.0; or lapsed* and Lapsed."""
    bare = _bare(label).removesuffix(".").strip()
    whole_number = _WHOLE_NUMBER.fullmatch(bare)
    return whole_number[1] if whole_number else bare or label


def _bare(label: str) -> str:
    """Without a footnote's mark, or the spaces and hyphens within words."""
    return re.sub(r"""[*†‡`"']|(?<=[^\W\d])[ -](?=[^\W\d])""", "", plain(label))
