"""The clocks on which an intensity runs, and where along each of them it jumps or kinks.

`Intensity.breaks` answers for one life. The lives of a portfolio differ in their birthdays,
anniversaries and onsets, so each jump is wanted on its own clock, from which any life's follow.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple, cast

import numpy as np

from sojourn.model.between_durations import BetweenDurations
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.claims import Termination
from sojourn.model.formula import Formula, sign_changes, whole_crossings
from sojourn.model.intensity import CLOCKS, FormulaIntensity, Intensity, Margin, Points, Span
from sojourn.model.lineage import recording
from sojourn.model.parts import within
from sojourn.model.rate_table import RateTable
from sojourn.model.shocks import ShockedIntensity
from sojourn.model.stresses import Stressed
from sojourn.model.table_formula import TableFormula, is_stepped, unbounded
from sojourn.model.units import Array, distinct
from sojourn.model.year_table import YearTable

Clocks = frozenset[str]

# "date" is the time since the date that the basis has, and "time" is that since entry.
RUNNING = ("age", "time", "date", "duration")
AT_ONSET = ("onset_age", "onset time", "onset date")  # these stand still during a stay
FIXED = frozenset(["entry age", "entry date", "birth date"])  # and these for a whole policy
OF_A_STAY = frozenset(["duration", *AT_ONSET])
FROM_ENTRY = frozenset(["time", "onset time", "entry age", "entry date"])
OF_THE_CALENDAR = frozenset(["date", "onset date", "entry date", "birth date"])

# The parser writes each of these as one step, on the year of entry and another clock.
_DATED = {"time": "date", "onset time": "onset date", "entry age": "birth date"}
_SEARCHED = distinct([*np.geomspace(1e-6, 1, 60), *np.arange(0, 150, 1 / 48)])
# Peaks are sought in spans about as long as a policy's.
_SPANS = Span(0.0, 40.0), Span(40.0, 80.0), Span(80.0, 120.0)


def clocks(intensity: Intensity) -> Clocks:
    """Those that it depends on."""
    return frozenset().union(*map(_own_clocks, within(intensity)))


def last_date(intensity: Intensity) -> float:
    """After this it no longer depends on the calendar. Only a stress's window has such an end."""
    last = -inf
    for part in within(intensity):
        if isinstance(part, Stressed):
            last = max([last, *(edge for edge in part.change.window if abs(edge) < inf)])
        elif OF_THE_CALENDAR.intersection(_own_clocks(part)):
            return inf
    return last


def _own_clocks(part: Intensity) -> Iterable[str]:
    match part:
        case FormulaIntensity():
            return _named_by_step(part.formula)[-1]
        case RateTable():
            along, at_start = _axes(part)
            by_row = {"age" if each else at_start for each in part.attained or [False]}
            return {*([along] if along else []), *(by_row if part.has_ages else [])}
        case ShockedIntensity() if part.ages != (-inf, inf):
            return ["age"]
        case Stressed() if part.change.window != (-inf, inf):
            return ["date"]
        case BetweenDurations() | Termination():
            return ["duration"]
    return []


def _axes(table: RateTable) -> tuple[str | None, str]:
    """The clocks of its columns, and of the rows of those that are not by attained age."""
    if isinstance(table, YearTable):
        return "date", "age"
    return table.clock, {None: "age", "duration": "onset_age", "time": "entry age"}[table.clock]


def _named_by_step(formula: Formula) -> list[Clocks]:
    named: list[Clocks] = []
    for _, operands, literal in formula.steps:
        first, *rest = [formula.steps[index].literal for index in operands] or [""]
        if first == ENTRY_YEAR and len(rest) == 1 and rest[0] in _DATED:
            named.append(frozenset([_DATED[str(rest[0])]]))
        elif literal == ENTRY_YEAR:
            named.append(frozenset(["entry date"]))
        else:
            own = [str(literal)] if literal in CLOCKS else []
            named.append(frozenset(own).union(*(named[index] for index in operands)))
    return named


def with_formula(intensity: FormulaIntensity, formula: Formula) -> FormulaIntensity:
    """A part of its formula, as an intensity that has only the tables which that part names."""
    if not isinstance(intensity, TableFormula):
        return replace(intensity, formula=formula)
    tables = {name: table for name, table in intensity.tables.items() if name in formula.names}
    return replace(intensity, formula=formula, tables=tables)


def along(clock: str, values: Array) -> Points:
    """Points at which this clock has these values, for an intensity that depends on no other."""
    zero = np.zeros(())
    if clock == "duration":
        return Points(values, values, zero, 0.0)
    return Points(values, zero, values, cast(float, values) if clock == "entry age" else 0.0)


class Jumps(NamedTuple):
    """Where some intensities are not smooth."""

    at: dict[str, Array]  # for each of `RUNNING` and `AT_ONSET`, in order
    curves: list[Margin]  # those that lie along no one clock


def has_mixed_steps(intensity: Intensity) -> bool:
    """Whether a floor() in it mixes clocks, so that `jumps` cannot find its steps."""
    switches = (switch for part in within(intensity) for switch in _switches(part))
    return any(is_floor and len(own) > 1 for _, own, is_floor in switches)


def jumps(intensities: Iterable[Intensity], with_peaks: bool = False) -> Jumps:
    """`with_peaks` adds points that resolve any sharp peak in age or duration."""
    at: dict[str, list[Array]] = {clock: [np.empty(0)] for clock in (*RUNNING, *AT_ONSET)}
    curves = list[Margin]()
    with recording():  # a search is no part of any figure's lineage
        for part in (part for intensity in intensities for part in within(intensity)):
            for clock, values in _stated(part, with_peaks):
                at.get(clock, []).append(np.array(values, dtype=np.float64))
            for margin, own, is_floor in _switches(part):
                if len(own) > 1:
                    curves.append(partial(_unrecorded, margin))
                else:
                    (clock,) = own
                    at[clock].append(_searched(margin, clock, is_floor))
    joined = {clock: np.concatenate(each) for clock, each in at.items()}
    found = {clock: distinct(each[np.isfinite(each)]) for clock, each in joined.items()}
    return Jumps(found, curves)


def _stated(part: Intensity, with_peaks: bool) -> Iterator[tuple[str, Iterable[float]]]:
    match part:
        case RateTable():
            columns, at_start = _axes(part)
            rows = part.age_edges[1:-1] if part.interpolation == "constant" else part.knots
            yield columns or "", part.clock_starts[1:]
            for is_attained in set(part.attained or [False]):
                yield "age" if is_attained else at_start, rows
        case ShockedIntensity():
            yield "age", part.ages
        case Stressed():
            yield "date", part.change.window
        case BetweenDurations():
            yield "duration", (part.after, part.until)
        case Termination():
            yield "duration", [part.claims.deferred]
        case FormulaIntensity() if with_peaks:
            yield "duration", part.breaks("duration", Span(40.0, 120.0))
            for span in () if "time" in part.variables else _SPANS:
                yield "age", part.breaks("age", span)


def _switches(part: Intensity) -> Iterator[tuple[Margin, Clocks, bool]]:
    """For each change of branch that a life can meet: its margin, its clocks, and if it floors."""
    if isinstance(part, FormulaIntensity):
        for formula, is_floor in part.formula.switches:
            margin = with_formula(part, formula)
            is_between_tables = isinstance(margin, TableFormula) and (
                formula.names.isdisjoint(CLOCKS) and all(map(is_stepped, margin.tables.values()))
            )
            if not (is_between_tables or (own := clocks(margin)) <= FIXED):
                yield unbounded(margin), own, is_floor
    elif isinstance(part, Stressed) and not is_stepped(part.base):
        own = clocks(part.base).union(*map(clocks, part.tables.values()))
        anywhere = cast(Stressed, unbounded(part))
        for formula in () if own <= FIXED else part.change.formula.margins:
            yield partial(anywhere.margin, formula), own, False


def _searched(margin: Margin, clock: str, is_floor: bool) -> Array:
    def values(points: Array) -> Array:
        return np.broadcast_to(margin(along(clock, points)), points.shape)

    edges = np.append(-2.0, _SEARCHED) if clock in OF_THE_CALENDAR else _SEARCHED
    return (whole_crossings if is_floor else sign_changes)(values, edges)


def _unrecorded(margin: Margin, at: Points) -> Array:
    with recording():
        return margin(at)
