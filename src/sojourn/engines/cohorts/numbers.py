"""Each policy's expected entries to each state, and the chance that each payment is made."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts.entrants import Unsuited
from sojourn.engines.cohorts.equations import BlockStays, CohortEquations
from sojourn.engines.cohorts.sweep import spread_products, sweep_onward
from sojourn.model.units import Array


class ExpectedNumbers(NamedTuple):
    """For each policy that is issued."""

    entries: Array  # by policy, solved state, year and node: ∫ ℓ_a, against the rate of entering
    occupancy: Array  # by policy, state without a clock, year and cell: as the cell starts
    qualifying: list[Array]  # for each flow: what multiplies each of its `Payments.amounts`


def expected_numbers(equations: CohortEquations) -> ExpectedNumbers:
    """The cohorts must want only the entrant. Raises `Unsuited` if its state has a twin."""
    cohorts, year, years = equations.cohorts, equations.year, equations.entrants.years
    policies, nodes = len(equations.cells), len(year.nodes)
    entries = np.zeros((policies, len(cohorts.solved), years * nodes))
    occupancy = np.zeros((policies, len(cohorts.clockless), years * year.cells + 1))
    for state, block in enumerate(cohorts.plain):
        occupancy[:, state, 0] = block.states[0] == cohorts.wanted.state[0]
    for stays in (each for each in equations.stays if len(each.statuses)):
        if stays.block in cohorts.twins:
            raise Unsuited
        for name, table in stays.outcomes.onward.items():
            entries[:, cohorts.solved.index(name)] += table[stays.row[:, 0], -1]
    links = equations.onward(), equations.handovers(), equations.rates()
    sweep_onward(equations.cells, year.lengths, year.gauss, *links, occupancy, entries)
    entries *= (equations.times < equations.entrants.terms[:, None])[:, None]
    numbers = ExpectedNumbers(
        entries.reshape(policies, -1, years, nodes),
        occupancy[..., :-1].reshape(policies, -1, years, year.cells),
        [np.zeros(each.amounts.shape) for each in equations.payments],
    )
    for stays in equations.stays:
        _add_in_stays(equations, stays, numbers)
    _add_clockless(equations, numbers)
    return numbers


def _add_in_stays(equations: CohortEquations, stays: BlockStays, numbers: ExpectedNumbers) -> None:
    entrant = np.zeros((*stays.row.shape, len(stays.statuses)))
    entrant[:, 0] = 1.0
    starting = np.concatenate([*(numbers.entries[:, each] for each in stays.entered), entrant], 2)
    for flow, occasion, qualifying in zip(
        equations.flows, equations.occasions, numbers.qualifying, strict=True
    ):
        if (table := stays.outcomes.qualifying.get(occasion)) is not None:
            sized = starting
            if not flow.by_onset.is_level:
                sized = starting * equations.by_onset(flow, stays, starting != 0)
            by_policy = qualifying.reshape(len(qualifying), -1)
            spread_products(table, stays.row, sized, qualifying.shape[2], by_policy)


def _add_clockless(equations: CohortEquations, numbers: ExpectedNumbers) -> None:
    for state, block in enumerate(equations.cohorts.clockless):
        for flow, payments, qualifying in zip(
            equations.flows, equations.payments, numbers.qualifying, strict=True
        ):
            if block.names[0] in flow.states:
                from_nodes, from_edges = equations.year.to_come(payments.dates)
                there = numbers.entries[:, state] @ from_nodes.T
                there += numbers.occupancy[:, state] @ from_edges.T
                qualifying += there * equations.frequency(flow, block.names[0])
