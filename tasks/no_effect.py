"""Warns of a key in a study's grid that its result shows to have made no difference.

Either no case read it, as the lineage shows, or the cases that differ only in its value have the
very same figures. This needs nothing from a kind of study, so it holds for one that a user adds.
Any `flags` that the result raises are warned of at the same time.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial

import polars as pl

from sojourn.model.settings import is_number
from sojourn.model.study import label
from sojourn.reading.formats.documents import dotted
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.grids import combinations
from sojourn.tasks.calculate import Result
from sojourn.tasks.flags import raised_flags
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.unused import result_warnings, study_document


def warn_of_no_effect(result: Result, inputs: Inputs) -> None:
    warnings = result_warnings(result.study, inputs)
    inputs.warn(*(warnings[name] for name in raised_flags(result.tables) if name in warnings))
    warnings = {name: text for name, text in warnings.items() if _is_in_grid(name, result)}
    # What a fit does not read may still matter to the studies that take it as their basis.
    if not warnings or all_kinds()[result.study.kind].fitted_basis:
        return
    unread, digests = set(_unread(result, inputs)), cache(partial(_digests, result))
    for name, warning in warnings.items():
        groups = _alike_but_for(name, result)
        if name in unread or (groups and all(_are_equal(each, digests()) for each in groups)):
            inputs.warn(warning)


def _is_in_grid(name: str, result: Result) -> bool:
    return any(name in case.grid for case in result.study.cases)


def _unread(result: Result, inputs: Inputs) -> Iterator[str]:
    """Of the product and the basis. Lineage misses a setting that acts as its files are read."""
    document, settings = (
        study_document(result.study, inputs),
        all_kinds()[result.study.kind].settings,
    )
    sources = defaultdict(set)
    for choice in (choice for choices in combinations(document) for choice in choices):
        if choice.name not in settings.model_fields:
            sources[choice.name].add(f"{document.owner}:{dotted(choice.path)}")
    read = result.keys if sources else frozenset()
    for name, keys in sources.items():
        # The key of a table's cell goes on to say which cell.
        if keys.isdisjoint(read) and not any(key.startswith(tuple(keys)) for key in read):
            yield name


def _alike_but_for(name: str, result: Result) -> list[list[int]]:
    """The numbers of the cases in each group that differs only in a number for this key.

    Two bases, tables or tolerances may rightly be tried in order to show that they agree.
    """
    groups = defaultdict(list)
    for number, case in enumerate(result.study.cases):
        if name in case.grid:
            if name == "tolerance" or not is_number(case.grid[name]):
                return []
            others = (label(*each) for each in case.grid.items() if each[0] != name)
            groups[frozenset(others)].append(number)
    return list(groups.values()) if all(len(group) > 1 for group in groups.values()) else []


def _digests(result: Result) -> dict[int, list[int]]:
    """For each case, a hash of its rows in each view."""
    digests = defaultdict(list)
    for view, table in result.tables.items():
        figures = table.select(column.name for column in view.columns)
        hashes = table.select("case_no", row=figures.hash_rows())
        for number, digest in hashes.group_by("case_no").agg(pl.col("row").bitwise_xor()).rows():
            digests[number].append(digest)
    return digests


def _are_equal(cases: Sequence[int], digests: dict[int, list[int]]) -> bool:
    return all(digests[number] == digests[cases[0]] for number in cases)
