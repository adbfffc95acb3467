"""What differs between two readings of one case, and cases that lie between the two."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from sojourn.model.basis import Basis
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
    def _bases(self) -> dict[str, tuple[Basis, Basis]]:
        """Each one before and after any fitting. A study's single basis has no name here."""
        if "basis" in self.case.resolved:
            return {"": (self.case.basis, self.complete.basis)}
        several = self.case.resolved.get("bases", {}).items()
        return {name: (unfitted, fitted()) for name, (unfitted, fitted) in several}

    @property
    def bases(self) -> dict[str, Basis]:
        return {name: fitted for name, (_, fitted) in self._bases.items()}

    def _meanings(self, keys: Iterable[str]) -> list[tuple[str, str]]:
        """Without their owners, so that the same rates under another name are no change."""
        used = set(keys).intersection(self.inputs.sources) - self.inputs.descriptive
        sources = (self.inputs.sources[key] for key in used)
        return sorted((each.key.removeprefix(each.owner), each.meaning) for each in sources)

    def signatures(self) -> dict[str, Any]:
        """For each possible cause, something that is equal in two readings if it is unchanged."""
        case, found = self.case, dict[str, Any]()
        rest = {key for key in case.keys if not key.startswith("products/")}
        rest -= {f"{self.inputs.sources[k].owner}:{name}" for k in rest for name in _OWN_CAUSES}
        for name, (unfitted, fitted) in self._bases.items():
            rest -= unfitted.keys
            for each in fitted.transitions:
                fit = [] if each in unfitted.transitions else [*case.keys, *unfitted.keys]
                found.setdefault(each.name, {})[name] = self._meanings([*each.intensity.keys, *fit])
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
    order = [
        *sorted(name for name in before | after if "->" in name),
        "interest",
        "product",
        SETTINGS,
    ]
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
    bases = {
        name: _mixed(own, old.bases.get(name, own), new.bases.get(name, own), changed)
        for name, own in side(SETTINGS).bases.items()
    }
    if "" in bases:
        resolved["basis"] = bases[""]
    elif bases:
        resolved["bases"] = {name: (each, partial(replace, each)) for name, each in bases.items()}
    return replace(case, resolved=resolved, shared=Once())


def _mixed(own: Basis, old: Basis, new: Basis, changed: frozenset[str]) -> Basis:
    states = tuple(dict.fromkeys([*old.states, *new.states]))
    chosen = [each for each in old.transitions if each.name not in changed]
    chosen += [each for each in new.transitions if each.name in changed]
    chosen.sort(key=lambda each: (states.index(each.source), states.index(each.target)))
    return replace(own, states=states, transitions=tuple(chosen))
