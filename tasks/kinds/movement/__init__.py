"""Why the reserve moved between two valuations, and the reconciliation of their files.

matching, reconciliation   which policies came in, went out or changed
model_points               which lives moved between rows
period, rolling, indexing  the opening policies, carried to the closing date
expected                   what the opening basis expected in between, from these two:
period_flows               its cash flows
destinations, stays        the chance of each state and duration at the close
changes, revaluing         policies and assumptions, changed one step at a time
steps                      all of those, for each policy
"""

from collections.abc import Iterator

from sojourn.model.errors import Problems, suggest
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.movement.references import ReserveMovement, references
from sojourn.tasks.kinds.movement.settings import MovementSettings
from sojourn.tasks.kinds.movement.views import VIEWS


def check(case: ReserveMovement) -> None:
    from sojourn.tasks.kinds.valuation.portfolio import checkable_bases

    read, problems = case.references, Problems()
    bases = (b for end in (read.opening, read.closing) for b in checkable_bases(end.case).values())
    states = dict.fromkeys(state for basis in bases for state in basis.states)
    for key in ("death_states", "lapse_states"):
        for state in (each for each in getattr(case.settings, key) or () if each not in states):
            fault = f'neither valuation has a state "{state}". {suggest(state, states)}'
            problems.add(f"{case.places[key]}: {fault}")
    problems.raise_any()
    read.matched()


def calculate(case: ReserveMovement) -> Iterator[Rows]:
    # Not above, since it imports Numba.
    from sojourn.tasks.kinds.movement.rows import movement_rows

    return movement_rows(case)


def _rows(case: ReserveMovement) -> float:
    """One for each policy, and about as many again for its assumptions and its lines."""
    return 2.0 * len(case.references.closing.case.references.policies.frame)


KIND = Kind(
    "movement",
    MovementSettings,
    VIEWS,
    check,
    calculate,
    references=references,
    rows=_rows,
    fewer_rows="Group the policies into model points.",
    is_parallel=True,
)
