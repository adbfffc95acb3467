"""The kernel that fills rows of `Hazards`, from each exit's integral over each of their cells."""

from numpy import inf

from sojourn.engines.compiled import borrowing
from sojourn.engines.simulation.hazards import CHANCES, HAZARD, NEXT_HAZARD, RATE, YEARS, Hazards
from sojourn.model.closing import AT_ONCE
from sojourn.model.units import Array


@borrowing
def fill_rows(
    hazards: Hazards, first_row: int, last_row: int, lengths: Array, integrals: Array
) -> None:
    """`lengths` and `integrals[exit]` run along the rows, less the cell that ends each one."""
    cells, guide, given = hazards.cells, hazards.guide, 0
    for row in range(first_row, last_row):
        first, last = hazards.row_cells[row], hazards.row_cells[row + 1] - 1
        hazard, until_closed = 0.0, -1.0
        for cell in range(first, last):
            total = 0.0
            for way in range(len(integrals)):
                total += integrals[way, given]
            so_far, divisor = 0.0, total if total > 0 else inf
            for way in range(len(integrals) - 1):
                so_far += integrals[way, given]
                cells[cell, CHANCES + way] = so_far / divisor
            rate = total / lengths[given]
            if until_closed < 0 and rate > AT_ONCE / 500:
                until_closed = hazard
            cells[cell, RATE], cells[cell, YEARS] = rate, lengths[given] / divisor
            cells[cell, HAZARD], cells[cell, NEXT_HAZARD] = hazard, hazard + total
            hazard, given = hazard + total, given + 1
        cells[last, HAZARD], cells[last, NEXT_HAZARD] = hazard, inf
        cells[last, RATE], cells[last, YEARS] = 0.0, 0.0

        # The guide spans H up to where a table closes the state. Nearly every stay ends by then.
        start, steps = (
            hazards.row_guides[row],
            hazards.row_guides[row + 1] - hazards.row_guides[row],
        )
        scale = (steps - 1) / max(until_closed if until_closed > 0 else hazard, 1e-200)
        hazards.row_scales[row] = scale
        # Each step starts in the cell after those that end within earlier steps. Counting those
        # ends takes no branch that the processor could not foresee.
        for step in range(start, start + steps):
            guide[step] = 0
        for cell in range(first, last):
            place = cells[cell, NEXT_HAZARD] * scale
            if place < steps - 1:
                guide[start + int(place) + (place > 0)] += 1
        cell = first
        for step in range(start, start + steps):
            cell += guide[step]
            guide[step] = cell
