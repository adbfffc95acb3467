"""The part of a sensitivity study that gives elasticities to named tables and to parameters."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from sojourn.actuarial.policies import Policies
from sojourn.actuarial.repricing import Repricing, Slopes
from sojourn.model.errors import Problems, located
from sojourn.model.intensity import Axis, Span
from sojourn.model.lineage import note, recording
from sojourn.model.product import last_age
from sojourn.model.settings import Names
from sojourn.model.shocks import Shock
from sojourn.model.study import Case
from sojourn.model.units import INSTANT
from sojourn.model.unused import Idle
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Rows
from sojourn.tasks.kinds.shared.policies import (
    ENTRY_AGE,
    PolicySettings,
    before_last_payment,
    followed,
    reach_of_payments,
)


class RepricedSettings(PolicySettings):
    elasticities: bool = Field(True, description="To each intensity, by band, and to interest.")
    gross_elasticities: bool | None = Field(
        None, description="Of the gross premium too. Default: unless all costs are fixed expenses."
    )
    table_elasticities: bool | Names | None = Field(
        None, description="To each named table, or to those listed. Default: as elasticities."
    )
    parameter_elasticities: bool | Names | None = Field(
        None,
        description="Likewise. Default: if the basis has named tables, those that move no jump.",
    )


_COLUMNS = (
    Column("elasticity", "d ln net premium / d ln assumption. Null if it has none.", nullable=True),
    Column("benefit_elasticity", "That of the benefit value.", nullable=True),
    Column("annuity_elasticity", "That of the premium annuity.", nullable=True),
    Column(
        "gross_elasticity",
        "That of the gross premium. Null too if gross_elasticities is false.",
        nullable=True,
    ),
    Column(
        "kink",
        "Add it to elasticity for a rise; take it off for a fall. Null if only one is possible.",
        nullable=True,
    ),
    Column("gross_kink", "The same for gross_elasticity.", nullable=True),
    Column("error_estimate", "Estimated absolute numerical error of each of these.", minimum=0),
)
_WORKING = (
    "elasticity = d ln(benefit value) / d ln(x) - d ln(premium annuity) / d ln(x)\n"
    "           = {benefit_elasticity} - {annuity_elasticity} = {elasticity}\n"
    "gross elasticity = d ln(gross premium) / d ln(x) = {gross_elasticity}\n"
    "kink = (the slope for a rise - that for a fall) / 2 = {kink}\n"
    "They come from pricing again with x a little above and below 1. Where the premium\n"
    "jumps or is 0 there is none.\n"
)
_FOLLOWED = ("elasticity", "gross_elasticity")

TABLE_SENSITIVITIES = View(
    "table_sensitivities",
    "The elasticities of the premiums to each named table, as a whole.",
    (ENTRY_AGE, Column("assumption", "The table's name.", "VARCHAR", key=True), *_COLUMNS),
    working=_WORKING + "Here x multiplies the table {assumption}, in every formula that uses it.",
    measures=_FOLLOWED,
)
PARAMETER_SENSITIVITIES = View(
    "parameter_sensitivities",
    "The elasticities of the premiums to each parameter.",
    (
        ENTRY_AGE,
        Column("assumption", "The parameter's name.", "VARCHAR", key=True),
        Column("value", "Its value in this case."),
        *_COLUMNS,
    ),
    working=_WORKING + "Here x multiplies the parameter {assumption}, which is {value}.",
    measures=_FOLLOWED,
)
_KEYS = {"tables": "table_elasticities", "parameters": "parameter_elasticities"}
_AGE_AXES: tuple[Axis, ...] = ("age", "onset_age")  # a break in time is among those in age
_NUDGE = 1e-5  # relative


class Repriced(NamedTuple):
    """An assumption whose elasticity is wanted."""

    section: str  # of the basis: "tables" or "parameters"
    name: str

    def scaled(self, policies: Policies, scale: float) -> Policies:
        shock = Shock(scale, 0.0)
        change = shock.on_table if self.section == "tables" else shock.on_parameter
        return replace(policies, basis=change(policies.basis, self.name))


def asked_for(case: Case[RepricedSettings]) -> Iterator[Repriced]:
    """Each takes several pricings, so a basis with no named tables has none unless it asks."""
    for section, key in _KEYS.items():
        wanted = getattr(case.settings, key)
        if wanted is None:
            wanted = case.settings.elasticities and bool(case.basis.tables)
        names = getattr(case.basis, section) if wanted is True else wanted or ()
        yield from (Repriced(section, name) for name in names)


def _fault(case: Case[RepricedSettings], assumption: Repriced) -> str | None:
    """Why it can have no effect, if the files show that."""
    with recording():  # no figure depends on this
        return reach_of_payments(case).fault(".".join(assumption))


def repriced_assumptions(case: Case[RepricedSettings]) -> list[Repriced]:
    """Those that are asked for, and that some rate of the study uses."""
    return [each for each in asked_for(case) if not _fault(case, each)]


def check_repriced(case: Case[RepricedSettings]) -> None:
    problems = Problems()
    for section, name in asked_for(case):
        with problems.collect(case.places[_KEYS[section]]):
            (case.basis.check_table if section == "tables" else case.basis.parameter)(name)
    problems.raise_any()


def idle_repriced(case: Case[RepricedSettings]) -> Iterator[Idle]:
    used = {each.section for each in repriced_assumptions(case)}
    for section, key in _KEYS.items():
        wanted = getattr(case.settings, key)
        if wanted is True and section not in used:
            yield Idle(key, f"no rate that this study takes uses any of the basis's {section}")
        for name in wanted if isinstance(wanted, list) else ():
            if fault := _fault(case, Repriced(section, name)):
                yield Idle(key, fault, name)


def _moves_a_jump(case: Case[RepricedSettings], parameter: str) -> bool:
    """Whether it sets an age or a time at which a rate jumps or kinks."""
    ages = case.settings.entry_ages
    span = Span(min(ages), last_age(case.product, max(ages)), case.settings.entry_duration)
    with recording():  # no figure depends on this
        basis = before_last_payment(case)
        moved = Shock(1 + _NUDGE, 0.0).on_parameter(basis, parameter)
        pairs = ((basis.breaks(axis, span), moved.breaks(axis, span)) for axis in _AGE_AXES)
        return any(len(a) != len(b) or (np.abs(a - b) > INSTANT).any() for a, b in pairs)


def repriced_rows(case: Case[RepricedSettings], repricings: list[Repricing]) -> Iterator[Rows]:
    """Instalments make a premium jagged in the place of a jump, so its slope must be asked for."""
    for assumption in repriced_assumptions(case):
        section, name = assumption
        is_by_default = section == "parameters" and case.settings.parameter_elasticities is None
        if not (is_by_default and _moves_a_jump(case, name)):
            yield from (_rows(case, each, assumption) for each in repricings)


def slope_columns(
    policies: Policies, assumption: str, slopes: Slopes, with_gross: bool
) -> dict[str, object]:
    """Those that every view of elasticities has."""
    net, benefits, annuity, gross = np.ma.masked_invalid(slopes.elasticity.T)
    return {
        "entry_age": policies.entry_ages,
        "assumption": assumption,
        "elasticity": net,
        "benefit_elasticity": benefits,
        "annuity_elasticity": annuity,
        **({"gross_elasticity": gross} if with_gross else {}),
        **followed(policies.entry_ages, policies.last_ages, policies.entry_duration),
    }


def _rows(case: Case[RepricedSettings], repricing: Repricing, assumption: Repriced) -> Rows:
    with located(f'the {assumption.section.removesuffix("s")} "{assumption.name}"'):
        slopes = repricing.slopes(assumption.scaled)
    with_gross = case.settings.gross_elasticities is not False
    net_kink, _, _, gross_kink = np.ma.masked_invalid(slopes.kink.T)
    columns = slope_columns(repricing.policies, assumption.name, slopes, with_gross)
    columns |= {"kink": net_kink, "error_estimate": slopes.error}
    if with_gross:
        columns["gross_kink"] = gross_kink
    if assumption.section == "tables":
        return TABLE_SENSITIVITIES, columns
    value, key = case.basis.parameter(assumption.name)
    note([key])
    return PARAMETER_SENSITIVITIES, columns | {"value": value}
