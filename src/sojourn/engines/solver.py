"""Chooses the engine that suits a basis and a contract, and refines until it is accurate enough."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import inf

import numpy as np

from sojourn.engines.bands import Slots
from sojourn.engines.markov import equations as markov
from sojourn.engines.markov.gradients import markov_gradients
from sojourn.engines.payments import Annuity, Contract, Estimate, Lives, Payment, Timing
from sojourn.engines.resolution import LEVELS, TooFine
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.units import Array, position

NO_INTEREST = Interest.flat(0.0)

_ROUNDING = 1e-12  # relative
_TRIFLE = 1e-4  # an annuity smaller than this, about an hour's worth, is judged as if it were this


def first_within(
    tolerance: float, estimates: Iterable[Estimate], error_of: Callable[[Estimate], float]
) -> Estimate:
    """The first estimate whose error is within `tolerance`. A rougher one is never given."""
    best = inf
    for estimate in estimates:
        if (error := error_of(estimate)) <= tolerance:
            return estimate
        best = min(best, error)
    reached = f"The best estimate of its error was {best:.1e}" if best < inf else "It is too large"
    raise InputError(
        f"this cannot be solved to a tolerance of {tolerance:g}. {reached}. Set a larger "
        "tolerance, or look for intensities that are very high, steep or unbounded."
    )


def _by_level(solve: Callable[[int], Array]) -> Iterator[Estimate]:
    """Each level's answer, with three times its change from the one before as its error."""
    try:
        coarse = solve(0)
        for level in range(1, LEVELS):
            fine = solve(level)
            yield Estimate(fine, 3 * np.abs(fine - coarse) + _ROUNDING * np.abs(fine))
            coarse = fine
    except TooFine:
        return


def _that_matters(basis: Basis, contract: Contract) -> Basis:
    paying = frozenset().union(*(payment.states for payment in contract.payments))
    return basis.leaving(basis.leading_to(paying))


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Iterator[Estimate]:
    """Ever better estimates of the value at entry of each payment still to come, for each life."""
    basis = _that_matters(basis, contract)
    if not (basis.depends_on_duration or len(contract.thresholds)):
        return iter([markov.present_values(basis, contract, lives)])
    from sojourn.engines.renewal import blocks, sweeps

    layout = blocks.lay_out(basis, contract)
    return _by_level(lambda level: sweeps.present_values(layout, contract, lives, level))


def gradients(basis: Basis, contract: Contract, lives: Lives, slots: Slots) -> Iterator[Estimate]:
    """Ever better estimates, for each life, of each payment's value and gradients: see `Slots`."""
    basis = _that_matters(basis, contract)
    if basis.depends_on_duration or len(contract.thresholds):
        from sojourn.engines.renewal import blocks
        from sojourn.engines.renewal.gradients import gradients as by_renewal

        layout = blocks.lay_out(basis, contract)
        return _by_level(partial(by_renewal, layout, contract, lives, slots))
    try:
        first, is_exact = markov_gradients(basis, contract, lives, slots, 0)
    except TooFine:
        return iter([])
    if is_exact:
        return iter([Estimate(first, _ROUNDING * np.abs(first))])
    return _by_level(
        lambda n: markov_gradients(basis, contract, lives, slots, n)[0] if n else first
    )


def values_within(tolerance: float, basis: Basis, contract: Contract, lives: Lives) -> Array:
    """Each payment's value at each life's own age, within a relative `tolerance`."""
    discount = contract.discount(lives.age)[:, None]

    def error_of(found: Estimate) -> float:
        return float((found.error / (np.abs(found.value) + _TRIFLE * discount)).max(initial=0.0))

    found = first_within(tolerance, present_values(basis, contract, lives), error_of)
    return np.maximum(found.value, 0.0) / discount


def project(
    tolerance: float, basis: Basis, contract: Contract, entry_state: str
) -> dict[Payment, Array]:
    """Each payment by onset and period, as in `sweeps.projection`.

    Each is within `tolerance` of that payment's total in its largest period.
    """

    def error_of(found: Estimate) -> float:
        largest = found.value.sum(axis=0).max(axis=0)
        return float((found.error.max(axis=(0, 1)) / (largest + _TRIFLE**2)).max())

    estimates = projections(basis, contract, entry_state, by_onset=True)
    found = np.maximum(first_within(tolerance, estimates, error_of).value, 0.0)
    return {payment: found[..., index] for index, payment in enumerate(contract.payments)}


def projections(
    basis: Basis, contract: Contract, entry_state: str, by_onset: bool
) -> Iterator[Estimate]:
    from sojourn.engines.renewal import blocks, sweeps

    basis = _that_matters(basis.leaving(basis.reachable_from(entry_state)), contract)
    layout, span = blocks.lay_out(basis, contract), contract.span
    state = np.array([basis.states.index(entry_state)])
    life = Lives(state, np.array([span.entry_age]), np.array([span.entry_duration]))
    return _by_level(lambda level: sweeps.projection(layout, contract, life, level, by_onset))


def occupancy(
    basis: Basis, span: Span, entry_state: str, ages: Array, tolerance: float
) -> Estimate:
    """The probability of each of the basis's states at each of `ages`."""
    basis = basis.leaving(basis.reachable_from(entry_state))
    if basis.depends_on_duration:
        estimates = _semi_markov_occupancy(basis, span, entry_state, ages)
    else:
        estimates = iter([markov.occupancy(basis, span, entry_state, ages)])
    found = first_within(tolerance, estimates, lambda estimate: float(estimate.error.max()))
    return Estimate(np.clip(found.value, 0.0, 1.0), found.error)


def _semi_markov_occupancy(
    basis: Basis, span: Span, entry_state: str, ages: Array
) -> Iterator[Estimate]:
    """A head count is an annuity in arrear, with no interest, divided by its period."""
    counts = tuple(Annuity(frozenset([state]), Timing.ARREAR) for state in basis.states)
    contract = on_dates(span, counts, ages)
    at_entry = np.array([[state == entry_state for state in basis.states]], dtype=np.float64)
    periods, wanted = np.diff(contract.dates)[:, None], position(contract.dates, ages)
    for (value,), (error,) in projections(basis, contract, entry_state, by_onset=False):
        yield Estimate(
            np.concatenate([at_entry, value / periods])[wanted],
            np.concatenate([0 * at_entry, error / periods])[wanted],
        )


def on_dates(span: Span, payments: tuple[Payment, ...], ages: Array) -> Contract:
    """A contract for counting, with no interest, whose dates are these ages."""
    often = max(1.0, len(ages) / (span.end_age - span.entry_age))
    return Contract(span, payments, NO_INTEREST, often, own_dates=tuple(ages))
