"""Reads stresses/*.toml."""

from math import inf
from typing import Self

from pydantic import Field, model_validator

from sojourn.model.errors import InputError, Problems
from sojourn.model.formula_parser import parse_formula
from sojourn.model.settings import Formula, Names, Settings
from sojourn.model.shocks import Shock
from sojourn.model.stresses import BENEFITS_IN_PAYMENT, MoveAtOnce, RateChange, Stress
from sojourn.model.units import PERIODS_A_YEAR, Unit
from sojourn.reading.formats.documents import Document
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.unused_names import ChangeFormulas

OTHER_ASSUMPTIONS = ("interest", "expenses", "expense_inflation", BENEFITS_IN_PAYMENT)


def is_rate(assumption: str) -> bool:
    return "->" in assumption or assumption.startswith("tables.")


class StressShock(Settings):
    assumption: Names = Field(
        min_length=1,
        description='Transitions, "tables.NAME", "interest", "expenses", "expense_inflation" or '
        '"benefits_in_payment".',
    )
    scale: float | None = Field(None, ge=0, description="Multiply it by this.")
    add: float | None = Field(None, description="Add this.")
    set: float | None = Field(None, description="Replace it with this.")
    formula: Formula | None = Field(
        None, description="The new rate, in terms of `rate`, tables and factors."
    )
    at_once: float | None = Field(
        None, description="This share of the lives make the move on the valuation date."
    )
    probability_per: Unit | None = Field(
        None, description="Change the chance of the move within this period, not the intensity."
    )
    from_month: int = Field(0, ge=0, le=1800, description="Months after the valuation date.")
    to_month: int | None = Field(None, gt=0, le=1800, description="Months after it; default never.")

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        changes = self.scale, self.add, self.set, self.formula, self.at_once
        if sum(each is not None for each in changes) != 1:
            raise ValueError(
                "a shock makes one change. Give one of scale, add, set and formula, or at_once"
            )
        if self.at_once is not None:
            self._check_at_once(self.at_once)
        if self.to_month is not None and self.to_month <= self.from_month:
            raise ValueError("this covers no time. Put from_month before to_month")
        for name in (each for each in self.assumption if not is_rate(each)):
            if name not in OTHER_ASSUMPTIONS:
                raise ValueError(
                    f'"{name}" is not an assumption. Give a transition such as "healthy->sick", '
                    f"or one of {', '.join(OTHER_ASSUMPTIONS)}"
                )
            if self.formula or self.probability_per or self.from_month or self.to_month:
                raise ValueError(
                    f"{name} takes only scale, add or set, for all time. Remove the rest"
                )
            if name in ("expenses", BENEFITS_IN_PAYMENT) and self.scale is None:
                raise ValueError(f"{name} can only be scaled. Give scale")
        return self

    def _check_at_once(self, share: float) -> None:
        if not 0 < share <= 1:
            raise ValueError("at_once is a share above 0, and at most 1. Write 0.4 for 40%")
        if not all("->" in name for name in self.assumption):
            raise ValueError('at_once is for a move. Give a transition such as "healthy->lapsed"')
        if self.probability_per or self.from_month or self.to_month:
            raise ValueError(
                "at_once is on the valuation date. Remove probability_per, from_month and to_month"
            )

    @property
    def linear(self) -> Shock:
        scale = 0.0 if self.set is not None else 1.0 if self.scale is None else self.scale
        return Shock(scale, self.set or self.add or 0.0)


class StressEntry(Settings):
    """Its shocks act together, in order."""

    source: str | None = Field(None, description="A citation, shown in lineage.")
    only_if_reserve_rises: bool = Field(False, description="Other policies keep their reserve.")
    shocks: list[StressShock] = Field(min_length=1, description="They act together, in order.")


def read_stress(document: Document, inputs: Inputs, bases: ChangeFormulas) -> Stress:
    entry = document.validate(StressEntry, document.data)
    keys = [inputs.add(document.source(("source",), entry.source), descriptive=True)]
    keys.append(
        inputs.add(document.source(("only_if_reserve_rises",), entry.only_if_reserve_rises))
    )
    rates, others, moves, problems = [], [], [], Problems()
    for index, shock in enumerate(entry.shocks):
        keys.append(
            inputs.add(document.source(("shocks", index), shock.model_dump(exclude_defaults=True)))
        )
        others += [(name, shock.linear) for name in shock.assumption if not is_rate(name)]
        place = document.place("shocks", index)
        if shock.at_once is not None:
            moves += [MoveAtOnce(name, shock.at_once, place) for name in shock.assumption]
            continue
        with problems.collect(place):
            text = shock.formula or "{!r} * rate + {!r}".format(*shock.linear)
            period = 1 / PERIODS_A_YEAR[shock.probability_per] if shock.probability_per else None
            window = shock.from_month / 12 or -inf, (shock.to_month or inf) / 12
            formula = parse_formula(
                text, ["rate", *sorted(bases.names)] if shock.formula else ["rate"]
            )
            if formula.floored:
                raise InputError("a stress cannot use floor(). For a least rate, use max(...).")
            change = RateChange(formula, period, window, place)
            rates += [(name, change) for name in shock.assumption if is_rate(name)]
    problems.raise_any()
    return Stress(
        document.name,
        document.place(),
        frozenset(keys),
        tuple(rates),
        tuple(others),
        tuple(moves),
        entry.only_if_reserve_rises,
    )
