"""What differs between two readings of one case, and cases that lie between the two."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property, partial
from typing import Any

from sojourn.model.basis import Basis
from sojourn.model.claims import Claims
from sojourn.model.errors import InputError
from sojourn.model.intensity import FormulaIntensity
from sojourn.model.lineage import Once, recording
from sojourn.model.product import Product
from sojourn.model.rate_table import RateTable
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
    def bases(self) -> dict[str, Basis]:
        """After any fitting. A study's single basis has no name here."""
        if "basis" in self.case.resolved:
            return {"": self.complete.basis}
        return {name: fitted() for name, (_, fitted) in self.case.resolved.get("bases", {}).items()}

    def _behind_bases(self) -> set[str]:
        """The case's keys that act only through its intensities, such as a calibration's."""
        several = self.case.resolved.get("bases", {}).values()
        with recording() as record:
            fitted = [self.case.completed().resolved.get("basis"), *(fit() for _, fit in several)]
        read = {each.key for each in record.reads()}
        if not (read or several):
            return set()
        unfitted = [self.case.resolved.get("basis"), *(basis for basis, _ in several)]
        owners = {self.inputs.sources[key].owner for key in read & self.inputs.sources.keys()}
        found = {key for key in self.case.keys if self.inputs.sources[key].owner in owners}
        return found.union(*(basis.keys for basis in filter(None, [*fitted, *unfitted])))

    def _meanings(self, keys: Iterable[str]) -> list[tuple[str, str]]:
        """Without their owners, so that the same stress under another name is no change."""
        used = set(keys).intersection(self.inputs.sources) - self.inputs.descriptive
        sources = (self.inputs.sources[key] for key in used)
        return sorted((each.key.removeprefix(each.owner), each.meaning) for each in sources)

    def signatures(self, bases: Collection[str]) -> dict[str, Any]:
        """For each possible cause, something that is equal in two readings if it is unchanged."""
        case, found = self.case, dict[str, Any]()
        rest = {key for key in case.keys if not key.startswith("products/")}
        rest -= {f"{self.inputs.sources[k].owner}:{name}" for k in rest for name in _OWN_CAUSES}
        rest -= self._behind_bases()
        for name in bases:
            for each in self.bases[name].transitions:
                found.setdefault(each.name, {})[name] = _numbers(each.intensity)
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


def _numbers(part: Any) -> Any:
    """An intensity, or a part of one, without the record of where it came from."""
    if isinstance(part, FormulaIntensity):
        return part.formula.steps, {name: each.value for name, each in part.parameters.items()}
    if isinstance(part, RateTable):
        arrays = part.rates, part.age_edges, part.clock_starts, part.knots
        return [each.tobytes() for each in arrays], part.clock, part.interpolation, part.attained
    if isinstance(part, Claims):
        return part.state, part.deferred_weeks
    if is_dataclass(part):
        return [type(part), *(_numbers(getattr(part, each.name)) for each in fields(part))]
    return [_numbers(each) for each in part] if isinstance(part, tuple) else part


def causes_between(old: Reading, new: Reading) -> list[str]:
    """The transitions in alphabetical order, then interest, the product and the other settings."""
    # Which of several bases a policy takes is a setting.
    in_both = old.bases.keys() & new.bases.keys()
    before, after = old.signatures(in_both), new.signatures(in_both)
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
    taken = {key for each in new.transitions if each.name in changed for key in each.intensity.keys}
    parameters = {**new.parameters, **old.parameters}
    parameters |= {name: each for name, each in new.parameters.items() if each.key in taken}
    claims = _claims(old, new, changed)
    return replace(
        own, states=states, transitions=tuple(chosen), parameters=parameters, claims=claims
    )


def _claims(old: Basis, new: Basis, changed: frozenset[str]) -> Claims | None:
    """Incidence and terminations mean nothing together unless they share a deferred period."""
    if _numbers(old.claims) == _numbers(new.claims):
        return old.claims
    states = {basis.claims.state for basis in (old, new) if basis.claims}
    before, after = (
        {t.name: _numbers(t.intensity) for t in basis.transitions if states & {t.source, t.target}}
        for basis in (old, new)
    )
    linked = {name for name in before | after if before.get(name) != after.get(name)}
    if linked & changed and linked - changed:
        raise InputError("these rates are for different deferred periods.")
    return new.claims if linked & changed else old.claims
