"""The value of each flow, for lives in force on the anniversaries of many policies."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts import payments
from sojourn.engines.cohorts.cohorts import Cohorts
from sojourn.engines.cohorts.equations import BlockStays, CohortEquations, portions
from sojourn.engines.cohorts.sweep import Clockless, add_products, sweep
from sojourn.model.cash_flows import OnReaching
from sojourn.model.units import INSTANT, Array


class Swept(NamedTuple):
    """Values at each policy's own entry."""

    entering: Array  # W, by policy, solved state, flow and node
    clockless: Array  # by state without a clock, policy, anniversary and flow
    wanted: Array  # by policy, anniversary, status and flow


def present_values(cohorts: Cohorts, level: int) -> Array:
    """`Swept.wanted`. Raises `Unsuited` if this level would be too much work."""
    first, *others = portions(cohorts, level)
    if not others:
        return swept(CohortEquations(cohorts, level)).wanted
    values = np.zeros((*cohorts.wanted.is_wanted.shape, len(cohorts.instalments)))
    for which in (first, *others):
        part = cohorts.take(which)
        values[which, : part.entrants.years] = swept(CohortEquations(part, level)).wanted
    return values


def swept(equations: CohortEquations) -> Swept:
    cohorts, year, flows = equations.cohorts, equations.year, len(equations.flows)
    wanted, nodes = cohorts.wanted, len(year.nodes)
    values = np.zeros((*wanted.is_wanted.shape, flows))
    entering = np.zeros((len(values), len(cohorts.solved), flows, len(equations.times)))
    for stays in equations.stays:
        _add_paid_in_stay(equations, stays, entering, values)
    clockless = Clockless(equations.rates(), _paid_in_cells(equations, entering))
    cells = np.column_stack([cohorts.first_years * year.cells, equations.cells])
    links = equations.onward(), equations.handovers()
    sweep(cells, year.lengths, year.gauss, *links, clockless, entering)
    at_anniversaries = clockless.values[..., : -1 : year.cells].transpose(1, 0, 3, 2)
    for stays in equations.stays:
        _add_what_follows(equations, stays, entering, values)
        if twin := cohorts.twins.get(stays.block):
            staying = equations.staying(stays)[:, : -twin.years, len(stays.entered) * nodes :]
            then = at_anniversaries[cohorts.clockless.index(twin.block), :, twin.years :]
            values[:, : -twin.years, stays.statuses] += staying[..., None] * then[:, :, None]
    for block, own in zip(cohorts.plain, at_anniversaries, strict=False):
        values[:, :, wanted.state == block.states[0]] = own[:, :, None]
    return Swept(entering, at_anniversaries, values)


def _add_paid_in_stay(
    equations: CohortEquations, stays: BlockStays, entering: Array, values: Array
) -> None:
    entrants, wanted, nodes = (
        equations.entrants,
        equations.cohorts.wanted,
        len(equations.year.nodes),
    )
    policies, years, first = len(entrants.terms), entrants.years, len(stays.entered) * nodes
    whole_years = np.ceil(entrants.terms - INSTANT).astype(np.int64)
    for column, flow in enumerate(equations.flows):
        if (table := stays.outcomes.qualifying.get(equations.occasions[column])) is None:
            continue
        amounts = equations.payments[column].amounts
        paid, per_year = np.zeros((policies, years, table.shape[1])), amounts.shape[2]
        amounts = amounts.reshape(policies, -1)
        add_products(table, 0, stays.row, amounts, per_year, whole_years * per_year, paid)
        if isinstance(flow.trigger, OnReaching):  # a single life does so at a known time
            waits = flow.trigger.duration - wanted.duration[stays.statuses]
            due = payments.at_times(flow, entrants, np.add.outer(range(years), waits).ravel())
            paid[..., first:] = table[:, first:].sum(axis=2)[stays.row]
            paid[..., first:] *= due.reshape(policies, years, -1)
        if not flow.by_onset.is_level:
            paid *= equations.by_onset(flow, stays, paid != 0)
        for index, state in enumerate(stays.entered):
            own = paid[..., index * nodes : (index + 1) * nodes]
            entering[:, state, column] = own.reshape(policies, -1)
        values[:, :, stays.statuses, column] = paid[..., first:]


def _add_what_follows(
    equations: CohortEquations, stays: BlockStays, entering: Array, values: Array
) -> None:
    nodes, stops = len(equations.year.nodes), equations.cells * equations.year.order
    for column in range(len(equations.flows) if len(stays.statuses) else 0):
        following = np.zeros((*values.shape[:2], len(stays.statuses)))
        for name, table in stays.outcomes.onward.items():
            later = entering[:, equations.cohorts.solved.index(name), column].copy()
            first = len(stays.entered) * nodes
            add_products(table, first, stays.row, later, nodes, stops, following)
        values[:, :, stays.statuses, column] += following


def _paid_in_cells(equations: CohortEquations, entering: Array) -> Array:
    """`Clockless.values`. What is paid from each node until its cell ends is put in `entering`."""
    blocks, year, years = equations.cohorts.clockless, equations.year, equations.entrants.years
    policies = len(entering)
    in_cells = np.zeros((policies, len(blocks), len(equations.flows), years * year.cells + 1))
    for state, block in enumerate(blocks):
        for column, flow in enumerate(equations.flows):
            if block.names[0] not in flow.states:
                continue
            dates, amounts = equations.payments[column]
            amounts = amounts * equations.frequency(flow, block.names[0])
            amounts = amounts.reshape(policies * years, -1)
            from_nodes, from_edges = year.to_come(dates)
            entering[:, state, column] = (amounts @ from_nodes).reshape(policies, -1)
            in_cells[:, state, column, :-1] = (amounts @ from_edges).reshape(policies, -1)
    return in_cells
