"""What differs between two readings of one case, and cases that lie between the two."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sojourn.model.basis import Basis, Transition
from sojourn.model.lineage import Once
from sojourn.model.product import Product
from sojourn.model.study import Case
from sojourn.reading.inputs import Inputs

_OWN_CAUSES = ("basis", "interest", "product")
SETTINGS = "settings"


@dataclass(frozen=True)
class Reading:
    case: Case[Any]
    inputs: Inputs

    @cached_property
    def complete(self) -> Case[Any]:
        return self.case.completed()

    @cached_property
    def transitions(self) -> dict[str, Transition]:
        basis = self.complete.resolved.get("basis")
        return {each.name: each for each in basis.transitions} if basis else {}

    def _meanings(self, keys: Iterable[str]) -> list[tuple[str, str]]:
        """Without their owners, so that the same rates under another name are no change."""
        used = (self.inputs.sources[key] for key in keys if key not in self.inputs.descriptive)
        return sorted((each.key.removeprefix(each.owner), each.meaning) for each in used)

    def signatures(self) -> dict[str, object]:
        """For each possible cause, something that is equal in two readings if it is unchanged."""
        case, found = self.case, dict[str, object]()
        rest = {key for key in case.keys if not key.startswith("products/")}
        rest -= {f"{self.inputs.sources[k].owner}:{name}" for k in rest for name in _OWN_CAUSES}
        unfitted = case.basis.transitions if self.transitions else ()
        for name, each in self.transitions.items():
            fit = [] if each in unfitted else [*case.keys, *case.basis.keys]
            found[name] = self._meanings({*each.intensity.keys, *fit} & self.inputs.sources.keys())
        if "interest" in case.resolved:
            curve = case.interest
            found["interest"] = (
                list(curve.terms),
                list(curve.rates),
                curve.are_spot,
                curve.extrapolates,
            )
            rest -= curve.keys
        if "product" in case.resolved:
            found["product"] = [getattr(case.product, name) for name in Product.model_fields]
        return found | {SETTINGS: self._meanings(rest)}


def causes_between(old: Reading, new: Reading) -> list[str]:
    """The transitions in alphabetical order, then interest, the product and the other settings."""
    before, after = old.signatures(), new.signatures()
    order = [*sorted(old.transitions | new.transitions), "interest", "product", SETTINGS]
    return [cause for cause in order if before.get(cause) != after.get(cause)]


def mixture(old: Reading, new: Reading, changed: frozenset[str]) -> Case[Any]:
    """The old case, with each cause in `changed` taken from the new."""

    def side(cause: str) -> Reading:
        return new if cause in changed else old

    case = side(SETTINGS).complete
    resolved = dict(case.resolved)
    for name in ("interest", "product"):
        if name in resolved:
            resolved[name] = side(name).complete.resolved[name]
    if "basis" in resolved:
        names = old.transitions | new.transitions
        chosen = (side(name).transitions.get(name) for name in names)
        resolved["basis"] = _with_transitions(case.basis, list(filter(None, chosen)), old, new)
    return replace(case, resolved=resolved, shared=Once())


def _with_transitions(basis: Basis, chosen: list[Transition], *readings: Reading) -> Basis:
    states = tuple(dict.fromkeys(state for each in readings for state in each.case.basis.states))
    chosen.sort(key=lambda each: (states.index(each.source), states.index(each.target)))
    return replace(basis, states=states, transitions=tuple(chosen))
