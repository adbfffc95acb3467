"""What factors, `[claims]` and a change to a named table each do within one intensity."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from sojourn.model.claims import DEFERRED_FACTOR, Claims, FromOnset, Termination
from sojourn.model.factors import ByFactors
from sojourn.model.intensity import Intensity
from sojourn.model.parts import rewritten, with_parts_rewritten, within
from sojourn.model.table_formula import TableFormula


def factors_awaited(intensity: Intensity) -> Iterator[str]:
    """Those that have yet to choose among its rates, perhaps more than once each."""
    for part in within(intensity):
        if isinstance(part, ByFactors):
            yield from part.by
        elif isinstance(part, Termination | FromOnset) and part.claims.awaits_factor:
            yield DEFERRED_FACTOR


def for_levels(intensity: Intensity, levels: Mapping[str, str], claims: Claims | None) -> Intensity:
    """With the rates that `levels` choose. `claims` has any deferred period that they give."""

    def chosen(part: Intensity) -> Intensity | None:
        if isinstance(part, Termination | FromOnset) and claims and part.claims.awaits_factor:
            return replace(with_parts_rewritten(part, chosen), claims=claims)
        return part.chosen(levels) if isinstance(part, ByFactors) else None

    return rewritten(intensity, chosen)


def table_names(intensity: Intensity) -> set[str]:
    """Those that its formulas use, for tables and for factors that are numbers."""
    formulas = (part for part in within(intensity) if isinstance(part, TableFormula))
    return {name for formula in formulas for name in formula.tables}


def with_tables_timed(intensity: Intensity, claims: Claims, is_incidence: bool) -> Intensity:
    """Each named table in a move into or out of a claim is timed as the move's own would be."""
    timings = dict(claims.named_timings)

    def timed(part: Intensity) -> Intensity | None:
        if not isinstance(part, TableFormula):
            return None
        tables: dict[str, Intensity] = {}
        for name, table in part.tables.items():
            given = rewritten(_untimed(table), timed)
            tables[name] = FromOnset(given, claims, is_incidence, timings.get(name, claims.timing))
        return part if tables == part.tables else replace(part, tables=tables)

    return rewritten(intensity, timed)


def with_table_changed(
    intensity: Intensity, name: str, change: Callable[[Intensity], Intensity]
) -> Intensity:
    """The changed table is not yet timed. If it is itself a formula, that is not changed again."""

    def changed(part: Intensity) -> Intensity | None:
        if not isinstance(part, TableFormula) or name not in part.tables:
            return None
        tables = {
            key: change(_untimed(table)) if key == name else rewritten(table, changed)
            for key, table in part.tables.items()
        }
        return replace(part, tables=tables)

    return rewritten(intensity, changed)


def _untimed(table: Intensity) -> Intensity:
    return table.given if isinstance(table, FromOnset) else table
