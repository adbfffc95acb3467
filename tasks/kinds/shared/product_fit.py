"""Checks that a product fits a basis and a study's ages, each with the place of its key."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any, cast

import numpy as np

from sojourn.actuarial.products.compiler import Compiler, units
from sojourn.actuarial.products.statuses import Statuses
from sojourn.engines.one_clock import check_one_clock
from sojourn.model.anniversaries import YearlyRenewable
from sojourn.model.basis import Basis, transition_name
from sojourn.model.cash_flows import BENEFIT, PREMIUM, AtTimes, CashFlow, While
from sojourn.model.errors import InputError, Problems, located, nearest
from sojourn.model.intensity import Span
from sojourn.model.product import RISK_PREMIUMS, Product, end_age
from sojourn.model.schedules import UsersAmount
from sojourn.model.study import Case
from sojourn.model.units import INSTANT, Array, cut, every
from sojourn.reading.formats.toml_lines import KeyPath

# With any of these, or else with claim_escalation, a payment depends on when its spell began.
_CLOCKED_KEYS = ("deferred_weeks", "benefit_years", "benefit_steps", "claims_end_age")
_NOT_GIVEN: tuple[object, ...] = (None, 0, inf, [])
_SHARES = np.linspace(0.0, 1.0, 129)
_JUST_AFTER = 1e-5  # years; a table gives its last amount at its very end, but not for a new period


def product_place(case: Case[Any], *path: str | int) -> str:
    """Where a part of the product was written; or else the nearest key that holds it."""
    names = (".".join(map(str, ["product", *path[:depth]])) for depth in range(len(path), -1, -1))
    return next(case.places[name] for name in names if name in case.places)


def clocked_keys(product: Product) -> list[str]:
    """Those that it gives by which a payment depends on when its spell began."""
    return [key for key in _CLOCKED_KEYS if getattr(product, key) not in _NOT_GIVEN]


def states_named(product: Product) -> Iterator[tuple[KeyPath, str]]:
    """Each state in which the product pays or is paid, with the path of its key."""
    for key in ("benefit_states", "premium_states"):
        yield from (((key,), state) for state in getattr(product, key))
    for position, flow in enumerate(product.cash_flows):
        yield from ((("cash_flows", position, "while"), state) for state in flow.states)


def moves_named(product: Product) -> Iterator[tuple[KeyPath, str]]:
    """Each move on which it does, likewise."""
    for each in product.lump_sums:
        yield ("lump_sums",), transition_name(each.source, each.target)
    for table in ("commission", "reinsurance"):
        yield from (((table, "clawback_on"), move) for move in getattr(product, table).clawback_on)
    for position, flow in enumerate(product.cash_flows):
        yield from ((("cash_flows", position, "on"), move) for move in flow.on)


def paying_states(product: Product) -> set[str]:
    """Those in which anything is paid, or on leaving which."""
    left = {move.split("->")[0].strip() for _, move in moves_named(product)}
    return left.union(state for _, state in states_named(product))


def check_states_paid(case: Case[Any], basis: Basis) -> None:
    """That the basis has each state and move on which the product pays or is paid."""
    problems = Problems()
    for path, state in states_named(case.product):
        with problems.collect(product_place(case, *path)):
            basis.check_state(state)
    for path, move in moves_named(case.product):
        with problems.collect(product_place(case, *path)):
            basis.transition(move)
    with problems.collect():
        _check_names(case, basis)
    problems.raise_any()


def _check_names(case: Case[Any], basis: Basis) -> None:
    """Cash flows that share a name are reported as one."""
    if not case.product.cash_flows:
        return
    compiler, problems = Compiler.unlinked(case.product, basis), Problems()
    compiler = replace(compiler, share_ceded=float(case.product.reinsurance.can_cede))
    flows = Counter(flow.name for flow in compiler.all_flows())
    taken = flows - Counter(flow.name for flow in compiler.others())
    for position, flow in enumerate(case.product.cash_flows):
        if flow.name.casefold() in taken:
            problems.add(
                f'{product_place(case, "cash_flows", position, "name")}: "{flow.name}" is the name '
                "of a cash flow that the product's other keys give. Rename this one."
            )
    problems.raise_any()


def check_links(case: Case[Any], basis: Basis) -> None:
    """That the basis can follow linked claims, if the product has them."""
    with located(product_place(case, "link_weeks")):
        Statuses.of(case.product, basis)


def check_clocks(case: Case[Any], basis: Basis, entry_age: float) -> None:
    """That rates and cash flows need only one duration, for the youngest entrant."""
    product = case.product
    try:
        check_one_clock(basis, product.benefit_states)
    except InputError as error:
        flows = Compiler.unlinked(product, basis, end_age(product, entry_age)).all_flows()
        if any(flow.is_clocked for flow in flows):
            key, *_ = [*clocked_keys(product), "claim_escalation"]
            need = f"The spell's duration is needed for {product_place(case, key)}."
            raise InputError(*(f"{problem} {need}" for problem in error.problems)) from None


def check_units(case: Case[Any]) -> None:
    """For a study with no policy file: that each cash flow has a size for what it is `per`."""
    known, problems = {1, PREMIUM, *units(case.product)}, Problems()
    for position, flow in enumerate(case.product.cash_flows):
        if flow.per not in known:
            meant = nearest(str(flow.per), [PREMIUM, BENEFIT])
            problems.add(
                f'{product_place(case, "cash_flows", position, "per")}: "{flow.name}" is per '
                f'"{flow.per}", a column of a policy file, and this study has no such file. '
                + (f'Did you mean "{meant}"?' if meant else "Beside per, set default.")
            )
    problems.raise_any()


def check_claims_end(case: Case[Any], entry_age: float) -> None:
    """`entry_age` is the oldest."""
    claims_end, cover_end = case.product.claims_end_age, end_age(case.product, entry_age)
    if claims_end is not None and claims_end < cover_end - INSTANT:
        raise InputError(
            f"{product_place(case, 'claims_end_age')}: claims would stop at {claims_end:g}, but "
            f"cover from {entry_age:g} runs to {cover_end:g}. Raise it, or end the cover by then "
            "with end_age."
        )


def check_amounts(product: Product, basis: Basis, cover: Span) -> None:
    """That each formula and table has a usable value wherever this cover needs one."""
    compiler, problems = Compiler.unlinked(product, basis, cover.end_age), Problems()
    if "premium_pattern" in product.amounts and product.premium_years != 0:
        schedule = compiler.premium_schedule()
        years = every(1, cover.entry_age, schedule.last_age(cover))[:-1] - cover.entry_age
        with problems.collect():
            schedule(years, cover.entry_age)
            compiler.users_amount("premium_pattern")(years + _JUST_AFTER, cover.entry_age)
    if RISK_PREMIUMS in product.amounts and product.reinsurance.can_cede:
        years = every(1, cover.entry_age, cover.end_age)[:-1] - cover.entry_age
        with problems.collect():
            rates = compiler.users_amount(RISK_PREMIUMS)
            held = cast(YearlyRenewable, rates.values)
            rates(years, cover.entry_age)
            replace(rates, values=held.base)(years + _JUST_AFTER, cover.entry_age)
    for flow in compiler.others():
        if isinstance(amount := flow.by_policy_time.pattern, UsersAmount):
            with problems.collect():
                amount(_times_needed(flow, cover), cover.entry_age)
    problems.raise_any()


def _times_needed(flow: CashFlow, cover: Span) -> Array:
    """Those at which it takes its amount. If that is at all times, one between any two breaks."""
    term = cover.end_age - cover.entry_age
    if isinstance(flow.trigger, AtTimes):
        return np.array([time for time in flow.trigger.times if time < term + INSTANT])
    if isinstance(flow.trigger, While) and not flow.timing.is_continuous:
        starts = every(1 / flow.timing.frequency, 0.0, term)[:-1]
        return np.append(starts, starts + _JUST_AFTER)
    edges = cut(0.0, term, term * _SHARES, flow.by_policy_time.breaks(cover) - cover.entry_age)
    return (edges[:-1] + edges[1:]) / 2
