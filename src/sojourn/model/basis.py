"""A basis: states, and the intensities of the transitions between them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice, product

import numpy as np

from sojourn.model import rewrites
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.claims import DEFERRED_FACTOR, Claims
from sojourn.model.closing import AT_ONCE
from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.factors import Labels, declared_label
from sojourn.model.intensity import (
    VARIABLES,
    Axis,
    Intensity,
    Margin,
    Parameter,
    Points,
    Span,
    uses_year,
)
from sojourn.model.lineage import note
from sojourn.model.parts import rewritten, tables_within
from sojourn.model.rate_table import RateTable
from sojourn.model.units import Array, Mask


def transition_name(source: str, target: str) -> str:
    """The name by which files, grids and views refer to a move, such as "healthy->sick"."""
    return f"{source}->{target}"


@dataclass(frozen=True)
class Transition:
    """A move from one state to another, and its intensity."""

    source: str
    target: str
    intensity: Intensity
    place: str  # where the user wrote it
    table: object = field(default=None, compare=False)  # what `reading` knows of its table, if any
    # The other ways out of its state that have tables that close. `Basis` sets these.
    closing_rivals: tuple["Transition", ...] = field(default=(), compare=False)
    keeps_duration: bool = False  # whether the clock runs on in the target, and does not restart
    copy_of: str = ""  # the name of the user's transition, if a product has added this one

    @property
    def name(self) -> str:
        return transition_name(self.source, self.target)

    @property
    def given_name(self) -> str:
        """That of the transition in the user's basis which it is, or stands for."""
        return self.copy_of or self.name

    @cached_property
    def depends_on_duration(self) -> bool:
        return not self.intensity.variables.isdisjoint({"duration", "onset_age"})

    @cached_property
    def closing_tables(self) -> tuple[RateTable, ...]:
        """Those of its tables that have a probability of 1."""
        return tuple(table for table in tables_within(self.intensity) if table.closing)

    @property
    def closing_table(self) -> RateTable | None:
        """The first of `closing_tables`, if there are any."""
        return next(iter(self.closing_tables), None)

    def is_closing(self, at: Points) -> Mask:
        """Whether a probability of 1 in one of its tables gives the rate at each point."""
        is_closing = np.zeros(at.age.shape, dtype=np.bool_)
        for table in self.closing_tables:
            if governed := table.governed(at):
                is_closing |= governed.is_closing
        return is_closing

    def is_closed(self, at: Points) -> Mask:
        """Whether no life can stay in its state at each point, by this way out or by another."""
        is_closed = np.zeros(at.age.shape, dtype=np.bool_)
        for move in (self, *self.closing_rivals):
            for table in move.closing_tables:
                if governed := table.governed(at):
                    is_past = np.array(governed.is_closed)
                    if is_past.any():  # a shock or a formula may give an ordinary rate there
                        is_past[is_past] = move.intensity(at.where(is_past)) > AT_ONCE / 500
                    is_closed |= is_past
        return is_closed

    @cached_property
    def open_factors(self) -> tuple[str, ...]:
        """Those that have yet to choose among its rates."""
        return tuple(dict.fromkeys(rewrites.factors_awaited(self.intensity)))

    def for_levels(self, levels: Mapping[str, str], claims: Claims | None) -> "Transition":
        """With the rates that `levels` choose. The same levels give the same object each time."""
        if not (own := tuple(item for item in levels.items() if item[0] in self.open_factors)):
            return self
        if own not in self._chosen:
            table = self.table.chosen(levels) if hasattr(self.table, "chosen") else self.table
            intensity = rewrites.for_levels(self.intensity, levels, claims)
            self._chosen[own] = replace(self, intensity=intensity, table=table)
        return self._chosen[own]

    @cached_property
    def _chosen(self) -> dict[object, "Transition"]:
        return {}

    def rate(self, at: Points) -> Array:
        """The yearly intensity at each point, in the shape of `at.age`.

        It is 0 where another way out has closed the state, so it need not be given there. Raises
        `InputError` if any is negative or not finite, so that no engine can be given one.
        """
        if not self.closing_rivals or not (is_closed := self.is_closed(at)).any():
            return self._checked_rate(at)
        rate, is_needed = np.zeros(at.age.shape), ~is_closed | self.is_closing(at)
        if is_needed.any():
            rate[is_needed] = self._checked_rate(at.where(is_needed))
        return rate

    def rate_among_lives(self, at: Points) -> Array:
        """`rate`, at points where there are said to be lives. Refuses any in a closed state."""
        self.check_open(at)
        return self.rate(at)

    def check_open(self, at: Points) -> None:
        """Raise `InputError` if a table has closed its state at any of the points."""
        if not (is_closed := self.is_closed(at)).any():
            return
        moves = (self, *self.closing_rivals)
        closer = next(move for move in moves if (move.is_closing(at) & is_closed).any())
        point = f"age {at.first(is_closed, 'age'):.5g}"
        if closer.depends_on_duration:
            point += f" and duration {at.first(is_closed, 'duration'):.4g}"
        raise InputError(
            f'{closer.place}: no life can be "{self.source}" at {point}, since the table has '
            "closed with a probability of 1. Use earlier ages or durations, or extend the table."
        )

    def _checked_rate(self, at: Points) -> Array:
        rate = self.intensity(at)
        if rate.size and not (rate.min() >= 0 and rate.max() < np.inf):
            bad = ~(np.isfinite(rate) & (rate >= 0))
            value = np.asarray(rate)[bad][0]
            point = ", ".join(
                f"{name} {at.first(bad.astype(float), name):.4g}"
                for name in VARIABLES
                if name in self.intensity.variables
            )
            fault = "negative" if value < 0 else "not finite"
            raise InputError(
                f"{self.place}: the intensity of {self.name} is {fault} ({value:.4g})"
                f"{' at ' + point if point else ''}. Intensities must be finite and 0 or more: "
                "mend it, or floor a formula with max(0, ...)."
            )
        return rate if rate.shape == at.age.shape else np.broadcast_to(rate, at.age.shape)


@dataclass(frozen=True)
class Basis:
    """A multi-state model. It is Markov unless an intensity depends on duration.

    Its methods return changed copies, so one basis can serve every case of a grid.
    """

    name: str
    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    general_keys: frozenset[str] = frozenset()  # behind no one transition, such as the states
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    claims: Claims | None = None  # if it gives claim incidence, and not sickness inception
    inception: str | None = None  # "sickness" or "claims", if the user has confirmed which
    factors: Mapping[str, Labels] = field(default_factory=dict)  # each with its labels
    levels: Mapping[str, str] = field(default_factory=dict)  # the labels chosen so far
    tables: Mapping[str, Intensity] = field(default_factory=dict)  # named, for formulas to use

    def __post_init__(self) -> None:
        """Tell each transition of the others that can close its state."""
        if any(move.closing_tables or move.closing_rivals for move in self.transitions):
            alone = [replace(move, closing_rivals=()) for move in self.transitions]
            closing = [move for move in alone if move.closing_tables]
            told = []
            for move in alone:
                rivals = (way for way in closing if way.source == move.source and way is not move)
                told.append(replace(move, closing_rivals=tuple(rivals)))
            object.__setattr__(self, "transitions", tuple(told))

    @cached_property
    def keys(self) -> frozenset[str]:
        """Every source that it could read."""
        return self.general_keys.union(*(move.intensity.keys for move in self.transitions))

    @property
    def depends_on_duration(self) -> bool:
        return any(move.depends_on_duration for move in self.transitions)

    @property
    def depends_on_time(self) -> bool:
        return any("time" in move.intensity.variables for move in self.transitions)

    @property
    def uses_year(self) -> bool:
        """Whether any intensity depends on the calendar year, and so must be `dated`."""
        return any(uses_year(move.intensity) for move in self.transitions)

    def dated(self, entry_year: float, key: str) -> "Basis":
        """The same basis, for lives that enter at this calendar time. `key` is its source."""
        dated = self.with_parameter(ENTRY_YEAR, Parameter(entry_year, key))
        return replace(dated, parameters=self.parameters)

    @cached_property
    def open_factors(self) -> tuple[str, ...]:
        """Those that its rates depend on, and that have no level yet."""
        needed = {name for move in self.transitions for name in move.open_factors}
        return tuple(name for name in self.factors if name in needed and name not in self.levels)

    def with_factors(self, levels: Mapping[str, object]) -> "Basis":
        """The same basis, for lives that have these labels. They need not set every factor.

        Raises `InputError` for an unknown factor or label, or a combination that a table lacks.
        """
        chosen = dict(self.levels)
        for name, value in levels.items():
            if name not in self.factors:
                remedy = suggest(name, self.factors)
                raise InputError(f'the basis "{self.name}" has no factor "{name}". {remedy}')
            label = declared_label(name, self.factors[name], value)
            if chosen.setdefault(name, label) != label:
                raise InputError(
                    f'the basis "{self.name}" is already for {name}={chosen[name]}, so it cannot '
                    f"be for {name}={label}. Set that factor in one place."
                )
        if not chosen:
            return self
        chosen, claims = {n: chosen[n] for n in self.factors if n in chosen}, self.claims
        if claims and claims.awaits_factor and DEFERRED_FACTOR in chosen:
            weeks = float(chosen[DEFERRED_FACTOR])
            claims = replace(claims, deferred_weeks=weeks, awaits_factor=False)
        problems, moves, tables = Problems(), [], dict(self.tables)
        for move in self.transitions:
            with problems.collect():
                moves.append(move.for_levels(chosen, claims))
        problems.raise_any()
        for name, table in self.tables.items():
            with suppress(InputError):  # no fault, unless a formula comes to use it
                tables[name] = rewrites.for_levels(table, chosen, claims)
        return replace(self, transitions=tuple(moves), claims=claims, levels=chosen, tables=tables)

    def for_one_life(self) -> "Basis":
        """With the first combination of its open factors that has rates, if one is soon found."""
        names = self.open_factors
        for labels in islice(product(*(self.factors[name] for name in names)), 1000):
            with suppress(InputError):
                return self.with_factors(dict(zip(names, labels, strict=True)))
        return self

    def check_table(self, name: str) -> None:
        """Raise `InputError`, with the nearest name, if it names no such table."""
        if name not in self.tables:
            remedy = suggest(name, self.tables)
            raise InputError(f'the basis "{self.name}" has no table "{name}". {remedy}')

    def users_of(self, table: str) -> tuple[Transition, ...]:
        """The transitions whose formulas use a named table."""
        return tuple(m for m in self.transitions if table in rewrites.table_names(m.intensity))

    def with_table_changed(self, name: str, change: Callable[[Intensity], Intensity]) -> "Basis":
        """The same basis, with a change to a named table in each formula that uses it.

        `change` is given the table as the user's file has it, before `[claims]` has timed it.
        """
        self.check_table(name)
        changed = partial(rewrites.with_table_changed, name=name, change=change)
        tables = {key: change(t) if key == name else changed(t) for key, t in self.tables.items()}
        basis = replace(self, tables=tables)
        for move in self.users_of(name):
            basis = basis.with_transition(replace(move, intensity=changed(move.intensity)))
        return basis

    def rewritten(self, change: Callable[[Intensity], Intensity | None]) -> "Basis":
        """The same basis, with `parts.rewritten` applied to each transition and named table."""
        rates = ((move, rewritten(move.intensity, change)) for move in self.transitions)
        moves = (m if rate is m.intensity else replace(m, intensity=rate) for m, rate in rates)
        tables = {name: rewritten(table, change) for name, table in self.tables.items()}
        return replace(self, transitions=tuple(moves), tables=tables)

    def check_state(self, state: str) -> None:
        """Raise `InputError`, with the nearest name, if there is no such state."""
        if state not in self.states:
            raise InputError(
                f'the basis "{self.name}" has no state "{state}". {suggest(state, self.states)}'
            )

    def transition(self, name: str) -> Transition:
        """The one with a name such as "healthy->sick", or else an `InputError`."""
        by_name = {move.name: move for move in self.transitions}
        name = "->".join(part.strip() for part in name.split("->"))
        if name not in by_name:
            raise InputError(
                f'the basis "{self.name}" has no transition "{name}". {suggest(name, by_name)}'
            )
        return by_name[name]

    def parameter(self, name: str) -> Parameter:
        """The one with this name, or else an `InputError`."""
        if name not in self.parameters:
            remedy = suggest(name, self.parameters)
            raise InputError(f'the basis "{self.name}" has no parameter "{name}". {remedy}')
        return self.parameters[name]

    def leaving(self, states: Collection[str]) -> "Basis":
        """The same basis with only the transitions out of `states`."""
        return replace(
            self, transitions=tuple(move for move in self.transitions if move.source in states)
        )

    def ways_into(self, state: str) -> tuple[Transition, ...]:
        """The transitions to `state`. With none, a life is there only until its first stay ends."""
        return tuple(move for move in self.transitions if move.target == state)

    def is_closed(self, state: str, at: Points) -> Mask:
        """Whether a table has closed `state` at each point, so that no life can stay there."""
        for move in self.transitions:
            if move.source == state:  # each knows of the others
                return move.is_closed(at)
        return np.zeros(at.age.shape, dtype=np.bool_)

    def reachable_from(self, state: str) -> tuple[str, ...]:
        """`state`, and each that a life can get to from it, in the basis's order."""
        return self._closure([state], [(move.source, move.target) for move in self.transitions])

    def leading_to(self, states: Iterable[str]) -> tuple[str, ...]:
        """`states`, and each from which a life can get to one of them, in the basis's order."""
        return self._closure(states, [(move.target, move.source) for move in self.transitions])

    def on_clock_of(self, state: str) -> tuple[str, ...]:
        """`state`, and each that a life can get to from it without restarting its duration."""
        kept = [(move.source, move.target) for move in self.transitions if move.keeps_duration]
        return self._closure([state], kept)

    def _closure(self, start: Iterable[str], links: list[tuple[str, str]]) -> tuple[str, ...]:
        note(self.general_keys)
        reached = set(start)
        while added := {end for begin, end in links if begin in reached} - reached:
            reached |= added
        return tuple(state for state in self.states if state in reached)

    def breaks(self, axis: Axis, span: Span) -> Array:
        """The values along `axis`, strictly within `span`, at which any intensity is not smooth."""
        breaks = (move.intensity.breaks(axis, span) for move in self.transitions)
        return span.within(axis, *breaks)

    def curves(self) -> list[Margin]:
        """The margins of all the jumps and kinks that lie along no one axis."""
        return [curve for move in self.transitions for curve in move.intensity.curves()]

    def cited_by(self, keys: Iterable[str]) -> "Basis":
        """The same basis, whose use also counts as a read of the setting that chose it."""
        return replace(self, general_keys=self.general_keys.union(keys))

    def with_transition(self, new: Transition) -> "Basis":
        """The same basis, with `new` in place of the transition between the same states."""
        if self.claims and new.source == self.claims.state:
            # Otherwise a shock that adds to the rate would end claims within the deferred period.
            new = replace(new, intensity=self.claims.termination(new.intensity))
        if self.claims and self.tables and self.claims.state in (new.source, new.target):
            is_incidence = new.target == self.claims.state
            timed = rewrites.with_tables_timed(new.intensity, self.claims, is_incidence)
            new = replace(new, intensity=timed)
        changed = tuple(new if old.name == new.name else old for old in self.transitions)
        return replace(self, transitions=changed)

    def with_parameter(self, name: str, parameter: Parameter) -> "Basis":
        """The same basis, with a new value for a parameter in each intensity that uses it."""
        changed = (
            replace(move, intensity=move.intensity.with_parameter(name, parameter))
            for move in self.transitions
        )
        tables = {key: table.with_parameter(name, parameter) for key, table in self.tables.items()}
        parameters = {**self.parameters, name: parameter}
        return replace(self, transitions=tuple(changed), parameters=parameters, tables=tables)
