"""The cash flows of policies in force: the product's, with the terms that the file gives."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from sojourn.actuarial.products.compiler import Compiler
from sojourn.engines.portfolio.parts import CREDITED
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import PREMIUM, AtEntry, CashFlow, OnMove, States, While
from sojourn.model.product import Product
from sojourn.model.product_stand_in import with_keys
from sojourn.model.schedules import DurationSteps
from sojourn.model.stresses import Stress
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS

# Starts the `per` of each of a treaty's flows, which is then for the policy's ceded share of that.
CEDED = "[ceded] "


def with_expenses(product: Product, **amounts: float) -> Product:
    return with_keys(product, expenses=product.expenses.model_copy(update=amounts))


def flows_in_force(
    compiler: Compiler, expenses: Collection[str], stress: Stress | None
) -> tuple[CashFlow, ...]:
    """Those after entry, with the waiver apart. Each of `expenses` is for 1 of its own column."""

    def costing(**amounts: float) -> Compiler:
        product = with_expenses(compiler.product, **dict.fromkeys(EXPENSE_AMOUNTS, 0.0) | amounts)
        statuses = replace(compiler.statuses, product=product)
        return replace(compiler, statuses=statuses, waiver_apart=True, share_ceded=0.0)

    shared = costing().all_flows()
    flows = [
        replace(flow, per=CREDITED) if (flow.account, flow.per) == ("premium", PREMIUM) else flow
        for flow in shared
    ]
    for name in expenses:
        own = (flow for flow in costing(**{name: 1.0}).expenses() if flow not in shared)
        flows += [replace(flow, per=f"expenses.{name}") for flow in own]
    if compiler.product.reinsurance.can_cede:
        whole = replace(compiler, waiver_apart=True, share_ceded=1.0).reinsurance()
        flows += [replace(flow, per=CEDED + flow.per) for flow in whole]
    for shock in stress.shocks_to("expenses") if stress else ():
        flows = [
            replace(flow, amount=shock.scale * flow.amount) if flow.account == "expense" else flow
            for flow in flows
        ]
    return tuple(flow for flow in flows if not isinstance(flow.trigger, AtEntry))


def product_flows(product: Product, basis: Basis) -> list[CashFlow]:
    """Those after entry, on the product's own terms and among the user's own states."""
    flows = replace(Compiler.unlinked(product, basis), waiver_apart=True).all_flows()
    return [flow for flow in flows if not isinstance(flow.trigger, AtEntry)]


EVENTS = ("new_claims", "recoveries", "deaths", "claimants", "lapses")


def events(
    compiler: Compiler, death_states: Collection[str], lapse_states: Collection[str]
) -> list[list[CashFlow]]:
    """The flows of 1 that add up to each of `EVENTS`."""
    statuses, sick = compiler.statuses, compiler.statuses.sick_states

    def on_moves(sources: States, targets: States, after: float = 0.0) -> CashFlow:
        moves = ((move.source, move.target) for move in statuses.basis.transitions)
        chosen = frozenset((a, b) for a, b in moves if a in sources and b in targets)
        return CashFlow(OnMove(chosen), by_duration=DurationSteps(after))

    spells, well = statuses.spells, statuses.premium_states - sick
    others, dead = frozenset(statuses.basis.states) - sick, statuses.states(death_states)
    lapsed = statuses.states(lapse_states)
    sources = (sick, others) if compiler.in_cover().has_window else (sick | others,)
    by_event = (
        [statuses.claim_starts(spell) for spell in spells],
        [on_moves(states, well, deferred) for states, deferred in spells],
        [on_moves(states, dead) for states in sources],
        [CashFlow(While(states), by_duration=DurationSteps(after)) for states, after in spells],
        [on_moves(states, lapsed) for states in sources],
    )
    return [[_while_covered(compiler, flow) for flow in flows if flow.states] for flows in by_event]


def head_counts(compiler: Compiler, states: Collection[str]) -> list[list[CashFlow]]:
    """For each of the user's states: the lives that are in it, or in one that stands for it.

    Where it can, it takes them as sums and differences of counts that the cash flows need anyway.
    """
    statuses, sick = compiler.statuses, compiler.statuses.sick_states
    moves = statuses.basis.transitions
    homes = {move.target for move in moves if move.source in sick} & statuses.premium_states - sick

    def in_spells(own: States, amount: float) -> Iterator[CashFlow]:
        for spell, deferred in statuses.spells:
            parts = [
                DurationSteps(deferred),
                *([DurationSteps(until=deferred)] if deferred else []),
            ]
            for part in parts if own & spell else ():
                yield CashFlow(While(own & spell), by_duration=part, amount=amount)

    def flows_for(own: States) -> list[CashFlow]:
        if own <= sick:
            return list(in_spells(own, 1.0))
        if homes and homes <= own and not compiler.in_cover().has_window:
            return [CashFlow(While(own | sick)), *in_spells(sick, -1.0)]
        return [CashFlow(While(own))]

    copies = (statuses.states([state]).intersection(statuses.basis.states) for state in states)
    return [[_while_covered(compiler, flow) for flow in flows_for(own)] for own in copies]


def _while_covered(compiler: Compiler, flow: CashFlow) -> CashFlow:
    """After the cover ends, only the spells that began within it are followed."""
    if flow.states <= compiler.statuses.sick_states:
        return replace(flow, by_onset=compiler.in_cover())
    return replace(flow, by_policy_time=compiler.in_cover())
