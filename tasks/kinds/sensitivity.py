"""How the net and gross premiums answer to shocks, and their elasticities to every assumption."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sojourn.actuarial.elasticities import Elasticities, elasticities
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import Pricing, price
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.actuarial.repricing import Repricing, with_pattern_held
from sojourn.model.cash_flows import ONE, PREMIUM
from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.lineage import recording
from sojourn.model.settings import Names, as_list, display
from sojourn.model.shocks import AgeRange, Shock, check_one_change
from sojourn.model.study import Case
from sojourn.model.units import Array, Indices
from sojourn.model.unused import Idle
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Picks, Rows, ratio
from sojourn.tasks.kinds.shared.policies import (
    ENTRY_AGE,
    check_policies,
    followed,
    policy_groups,
    priced_together,
    reach_of_payments,
)
from sojourn.tasks.kinds.shared.product_terms import flows_of, idle_costs
from sojourn.tasks.kinds.shared.repriced_elasticities import (
    PARAMETER_SENSITIVITIES,
    TABLE_SENSITIVITIES,
    RepricedSettings,
    asked_for,
    check_repriced,
    idle_repriced,
    repriced_assumptions,
    repriced_rows,
    slope_columns,
)
from sojourn.tasks.kinds.shared.sizes import elasticity_rows

Numbers = Annotated[list[float], Field(min_length=1), BeforeValidator(as_list)]


class SensitivityShock(AgeRange):
    """Lists are crossed, and each shock acts alone."""

    assumption: Names = Field(description='A transition, a table, a parameter, or "interest".')
    scale: Numbers | None = Field(None, description="Multiply it by this.")
    add: Numbers | None = Field(None, description="Add this.")
    set: Numbers | None = Field(None, description="Replace it with this.")

    @model_validator(mode="after")
    def _is_one_change(self) -> Self:
        check_one_change(self.scale, self.add, self.set)
        return self


class SensitivitySettings(RepricedSettings):
    shocks: list[SensitivityShock] = Field([], description="Changes to price, each alone.")
    band_elasticities: bool = Field(True, description="Whether to give them band by band too.")
    band_years: float = Field(5.0, ge=0.25, description="For an intensity that has no table.")


_NO_EFFECT = 1e-14  # an elasticity that is rounding error

_ASSUMPTION = Column("assumption", 'A transition, or "interest".', "VARCHAR", key=True)
_ELASTICITIES = (
    Column("elasticity", "d ln net premium / d ln assumption.", nullable=True),
    Column("benefit_elasticity", "That of the benefit value. Null if it is 0.", nullable=True),
    Column("annuity_elasticity", "That of the premium annuity."),
    Column(
        "gross_elasticity",
        "That of the gross premium. Null if that is 0, or gross_elasticities is off.",
        nullable=True,
    ),
)
_WORKING = (
    "elasticity = d ln(benefit value) / d ln(x) - d ln(premium annuity) / d ln(x)\n"
    "           = {benefit_elasticity} - {annuity_elasticity} = {elasticity}\n"
    "gross elasticity = d ln(gross premium) / d ln(x), if it is worked out = {gross_elasticity}\n"
)

SENSITIVITIES = View(
    "sensitivities",
    "The elasticities of the premiums to each intensity at all ages, and to interest.",
    (ENTRY_AGE, _ASSUMPTION, *_ELASTICITIES),
    working=_WORKING + "Here x multiplies {assumption} at all ages.",
)
BAND_SENSITIVITIES = View(
    "band_sensitivities",
    "The elasticity to each band of each intensity that a life can meet. They add up to its own.",
    (
        ENTRY_AGE,
        _ASSUMPTION,
        Column("age_from", "Attained; or at onset, if its table's ages are.", key=True, minimum=0),
        Column("age_to", "The exact age at which it stops, if it does.", minimum=0, nullable=True),
        Column("duration_from", "In a table by duration; otherwise 0.", key=True, minimum=0),
        *_ELASTICITIES,
    ),
    working=_WORKING + "Here x multiplies {assumption} from age {age_from} to {age_to}.",
)
SHOCKED_PREMIUMS = View(
    "shocked_premiums",
    "The premium under each shock, and under none.",
    (
        ENTRY_AGE,
        Column("shock", 'Such as "sick->healthy scale 1.1", or "none".', "VARCHAR", key=True),
        Column("assumption", "What it changes.", "VARCHAR", nullable=True),
        Column("benefit_value", "Present value of all benefits.", minimum=0),
        Column("premium_annuity", "Present value of a premium of 1 a year.", minimum=0),
        Column("net_premium", "Under the shock.", minimum=0),
        Column("gross_premium", "Under the shock.", minimum=0),
        Column("base_premium", "The net premium under none.", minimum=0),
        Column("change", "net_premium / base_premium - 1.", nullable=True),
        Column("error_estimate", "Estimated relative numerical error of the premium.", minimum=0),
        Column("base_gross_premium", "The gross premium under none.", minimum=0),
        Column("gross_change", "gross_premium / base_gross_premium - 1.", nullable=True),
    ),
    working=(
        "net premium = benefit value / premium annuity, under the shock ({shock})\n"
        "            = {benefit_value} / {premium_annuity} = {net_premium}\n"
        "change      = {net_premium} / {base_premium} - 1 = {change}\n"
        "gross change = {gross_premium} / {base_gross_premium} - 1 = {gross_change}"
    ),
)


class NamedShock(NamedTuple):
    label: str
    assumption: str
    shock: Shock


def _shocks(settings: SensitivitySettings) -> Iterator[NamedShock]:
    for entry in settings.shocks:
        limits = {"from": entry.from_age, "to": entry.to_age}
        ages = "".join(f" {word} {age:g}" for word, age in limits.items() if age is not None)
        changes = [
            *((f"scale {display(x)}", x, 0.0) for x in entry.scale or []),
            *((f"add {display(x)}", 1.0, x) for x in entry.add or []),
            *((f"set {display(x)}", 0.0, x) for x in entry.set or []),
        ]
        for assumption in entry.assumption:
            for text, scale, add in changes:
                yield NamedShock(
                    f"{assumption} {text}{ages}", assumption, Shock(scale, add, entry.ages)
                )


def _shocked(policies: Policies, named: NamedShock) -> list[Policies]:
    _, assumption, shock = named
    basis, parameter = policies.basis, assumption.removeprefix("parameters.")
    if assumption == "interest":
        # A range of ages falls at a different time for each entry age.
        ages = policies.entry_ages
        groups = [ages] if np.isinf(shock.ages).all() else list(ages[:, None])
        return [
            replace(
                policies, entry_ages=group, interest=shock.on_interest(policies.interest, group[0])
            )
            for group in groups
        ]
    if "->" in assumption:
        return [replace(policies, basis=shock.on_intensity(basis, assumption))]
    if parameter in basis.parameters:
        return [replace(policies, basis=shock.on_parameter(basis, parameter))]
    if (table := assumption.removeprefix("tables.")) in basis.tables:
        return [replace(policies, basis=shock.on_table(basis, table))]
    moves = (each.name for each in basis.transitions)
    known = ["interest", *basis.parameters, *basis.tables, *moves]
    raise InputError(f'unknown assumption "{assumption}". {suggest(assumption, known)}')


def check(case: Case[SensitivitySettings]) -> None:
    check_policies(case)
    check_repriced(case)
    problems, labels = Problems(), set()
    groups = list(policy_groups(case)) if case.settings.shocks else []
    for named in _shocks(case.settings):
        with problems.collect(f"{case.places['shocks']} ({named.label})"):
            if named.label in labels:
                raise InputError("this shock is listed twice. Remove one.")
            labels.add(named.label)
            for policies in (groups[0], groups[-1]):
                shocked = _shocked(policies, named)[0]
                if not case.needs:  # otherwise the rates are not known until they are fitted
                    check_coverage(shocked.basis, case.product.entry_state, shocked.span)
    problems.raise_any()


def _wants_gross(case: Case[SensitivitySettings]) -> bool:
    """Fixed expenses can take several times as long as the net premium, so they are asked for."""
    if case.settings.gross_elasticities is not None:
        return case.settings.gross_elasticities
    with recording():  # no figure depends on this
        flows = flows_of(case)
    sorts = {(flow.account, flow.per) for flow in flows if flow.account != "benefit"}
    only_expenses = sorts == {("premium", PREMIUM), ("expense", ONE)}
    return not only_expenses or any(flow.is_benefit_per_premium for flow in flows)


def calculate(case: Case[SensitivitySettings]) -> Iterator[Rows]:
    settings, with_gross = case.settings, _wants_gross(case)
    groups = list(priced_together(case))
    repricings = list(map(Repricing, groups))
    if settings.elasticities and settings.band_elasticities:
        for policies in policy_groups(case):
            measured = elasticities(policies, settings.band_years, with_gross)
            yield _by_assumption(policies, measured)
            yield _by_band(policies, measured)
    elif settings.elasticities:
        names = [*(move.name for move in case.basis.transitions), "interest"]
        yield from (_as_a_whole(each, name, with_gross) for each in repricings for name in names)
    for policies in groups if settings.shocks else ():
        yield from _under_shocks(policies, list(_shocks(settings)))
    yield from repriced_rows(case, repricings)


def _as_a_whole(repricing: Repricing, assumption: str, with_gross: bool) -> Rows:
    """The elasticities to a transition or to interest, from pricing all the entry ages again."""

    def scaled(policies: Policies, scale: float) -> Policies:
        return _shocked(policies, NamedShock("", assumption, Shock(scale, 0.0)))[0]

    with located(assumption):
        slopes = repricing.slopes(scaled)
    return SENSITIVITIES, slope_columns(repricing.policies, assumption, slopes, with_gross)


def _stacked(measured: Elasticities) -> Array:
    return np.stack([measured.of_benefits, measured.of_annuity, measured.of_gross])


def _columns(
    policies: Policies, measured: Elasticities, policy: Indices, parts: Array
) -> dict[str, object]:
    """`policy` gives each row's policy, and `parts` its elasticities, as `_stacked` has them."""
    of_benefits, of_annuity, of_gross = parts
    has_benefits, entry_age = np.sign(measured.benefit_value[policy]), policies.entry_ages[policy]
    return {
        "entry_age": entry_age,
        "elasticity": ratio(of_benefits - of_annuity, has_benefits),
        "benefit_elasticity": ratio(of_benefits, has_benefits),
        "annuity_elasticity": of_annuity,
        "gross_elasticity": ratio(of_gross, np.sign(measured.gross_premium[policy])),
        **followed(entry_age, policies.span.end_age, policies.entry_duration),
    }


def _by_assumption(policies: Policies, measured: Elasticities) -> Rows:
    ranges = {**measured.slots.ranges, "interest": [measured.slots.INTEREST]}
    by_slot = _stacked(measured)
    totals = np.stack([by_slot[..., each].sum(axis=-1) for each in ranges.values()], axis=-1)
    policy, assumption = np.divmod(np.arange(totals[0].size), len(ranges))
    columns = _columns(policies, measured, policy, totals.reshape(len(totals), -1))
    return SENSITIVITIES, {"assumption": Picks(list(ranges), assumption), **columns}


def _by_band(policies: Policies, measured: Elasticities) -> Rows:
    bands, first = measured.slots.bands, measured.slots.INTEREST + 1
    limits = [np.empty((3, 0)), *(each.limits for each in bands.values())]
    age_from, age_to, duration = np.concatenate(limits, axis=1)
    by_band = _stacked(measured)[..., first:]
    # So that the bands add up, any that has an effect is listed.
    is_listed = np.abs(by_band).max(axis=0) > _NO_EFFECT
    for name, slots in measured.slots.ranges.items():
        are_met = bands[name].are_met(policies.entry_ages, policies.span)
        is_listed[:, slots.start - first : slots.stop - first] |= are_met
    policy, band = np.nonzero(is_listed)
    parts = by_band[:, policy, band]
    names = np.arange(len(bands)).repeat([len(each) for each in bands.values()])
    return BAND_SENSITIVITIES, {
        "assumption": Picks(list(bands), names[band]),
        "age_from": age_from[band],
        "age_to": np.ma.masked_invalid(age_to[band]),
        "duration_from": duration[band],
        **_columns(policies, measured, policy, parts),
    }


def _under_shocks(policies: Policies, shocks: list[NamedShock]) -> Iterator[Rows]:
    base = price(policies)
    policies = with_pattern_held(policies)
    yield _shocked_premiums(policies, base, base, "none", None)
    for named in shocks:
        with located(f"shock {named.label}"):
            priced = [price(each) for each in _shocked(policies, named)]
        for pricing in priced:
            yield _shocked_premiums(policies, base, pricing, named.label, named.assumption)


def _shocked_premiums(
    policies: Policies, base: Pricing, pricing: Pricing, label: str, assumption: str | None
) -> Rows:
    policy = base.entry_age.searchsorted(pricing.entry_age)
    before, gross_before = base.net_premium[policy], base.gross_premium[policy]
    return SHOCKED_PREMIUMS, {
        "entry_age": pricing.entry_age,
        "shock": label,
        "assumption": assumption,
        "benefit_value": pricing.at_entry.benefits,
        "premium_annuity": pricing.at_entry.premium_annuity,
        "net_premium": pricing.net_premium,
        "gross_premium": pricing.gross_premium,
        "base_premium": before,
        "change": ratio(pricing.net_premium - before, before),
        "error_estimate": pricing.relative_error,
        "base_gross_premium": gross_before,
        "gross_change": ratio(pricing.gross_premium - gross_before, gross_before),
        **followed(pricing.entry_age, pricing.last_age, policies.entry_duration),
    }


def _idle(case: Case[SensitivitySettings]) -> Iterator[Idle]:
    settings, reach = case.settings, reach_of_payments(case)
    reprices = bool(repriced_assumptions(case))
    if not settings.elasticities:
        for key in ["band_elasticities", "band_years"] + ["gross_elasticities"] * (not reprices):
            yield Idle(key, "it is for elasticities, which are turned off")
    elif not settings.band_elasticities:
        yield Idle("band_years", "it is for band_elasticities, which are turned off")
    yield from idle_repriced(case)
    reprices_gross = reprices and settings.gross_elasticities is not False
    if not (settings.shocks or reprices_gross or _wants_gross(case)):
        yield from idle_costs(case, "this study has no shocks, and gross_elasticities is off")
    for index, shock in enumerate(settings.shocks):
        for assumption in shock.assumption:
            if fault := reach.fault(assumption, shock.ages):
                yield Idle("shocks", fault, assumption, (index,))


def _rows(case: Case[SensitivitySettings]) -> float:
    settings = case.settings
    shocks = sum(
        len(each.assumption) * len(each.scale or each.add or each.set or ())
        for each in settings.shocks
    )
    rows = float(len(settings.entry_ages) * (shocks + 1)) if shocks else 0.0
    rows += len(settings.entry_ages) * len(list(asked_for(case)))
    if settings.elasticities and settings.band_elasticities:
        return rows + elasticity_rows(case, settings.band_years)
    wholes = len(case.basis.transitions) + 1 if settings.elasticities else 0
    return rows + len(settings.entry_ages) * wholes


KIND = Kind(
    "sensitivity",
    SensitivitySettings,
    (
        SENSITIVITIES,
        BAND_SENSITIVITIES,
        SHOCKED_PREMIUMS,
        TABLE_SENSITIVITIES,
        PARAMETER_SENSITIVITIES,
    ),
    check,
    calculate,
    reach=reach_of_payments,
    idle=_idle,
    rows=_rows,
    fewer_rows="Use fewer entry_ages, shocks or cases, or a larger band_years.",
)
