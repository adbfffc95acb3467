"""A basis: states, and the intensities of the transitions between them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.model.claims import Claims
from sojourn.model.errors import InputError, suggest
from sojourn.model.intensity import VARIABLES, Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.lineage import note
from sojourn.model.units import Array


def transition_name(source: str, target: str) -> str:
    return f"{source}->{target}"


@dataclass(frozen=True)
class Transition:
    source: str
    target: str
    intensity: Intensity
    place: str  # where the user wrote it

    @property
    def name(self) -> str:
        return transition_name(self.source, self.target)

    @property
    def depends_on_duration(self) -> bool:
        return not self.intensity.variables.isdisjoint({"duration", "onset_age"})

    def rate(self, at: Points) -> Array:
        """The intensity at each point. No solver can get a negative or undefined one."""
        rate = self.intensity(at)
        if rate.size and not (rate.min() >= 0 and rate.max() < np.inf):
            bad = ~(np.isfinite(rate) & (rate >= 0))
            value = np.asarray(rate)[bad][0]
            point = ", ".join(
                f"{name} {at.first(bad.astype(float), name):.4g}"
                for name in VARIABLES
                if name in self.intensity.variables
            )
            fault = "negative" if value < 0 else "not finite"
            raise InputError(
                f"{self.place}: the intensity of {self.name} is {fault} ({value:.4g})"
                f"{' at ' + point if point else ''}. Intensities must be finite and 0 or more: "
                "mend it, or floor a formula with max(0, ...)."
            )
        return rate if rate.shape == at.age.shape else np.broadcast_to(rate, at.age.shape)


@dataclass(frozen=True)
class Basis:
    name: str
    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    own_keys: frozenset[str] = frozenset()  # the list of states, and the citation
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    claims: Claims | None = None  # if it gives claim incidence, and not sickness inception

    @property
    def keys(self) -> frozenset[str]:
        return self.own_keys.union(*(each.intensity.keys for each in self.transitions))

    @property
    def depends_on_duration(self) -> bool:
        return any(each.depends_on_duration for each in self.transitions)

    @property
    def depends_on_time(self) -> bool:
        return any("time" in each.intensity.variables for each in self.transitions)

    def check_state(self, state: str) -> None:
        if state not in self.states:
            raise InputError(
                f'the basis "{self.name}" has no state "{state}". {suggest(state, self.states)}'
            )

    def transition(self, name: str) -> Transition:
        known = {each.name: each for each in self.transitions}
        name = "->".join(part.strip() for part in name.split("->"))
        if name not in known:
            raise InputError(
                f'the basis "{self.name}" has no transition "{name}". {suggest(name, known)}'
            )
        return known[name]

    def parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            remedy = suggest(name, self.parameters)
            raise InputError(f'the basis "{self.name}" has no parameter "{name}". {remedy}')
        return self.parameters[name]

    def leaving(self, states: Collection[str]) -> "Basis":
        """The same basis with only the transitions out of `states`."""
        return replace(self, transitions=tuple(t for t in self.transitions if t.source in states))

    def reachable_from(self, state: str) -> tuple[str, ...]:
        return self._closure([state], [(t.source, t.target) for t in self.transitions])

    def leading_to(self, states: Iterable[str]) -> tuple[str, ...]:
        return self._closure(states, [(t.target, t.source) for t in self.transitions])

    def _closure(self, start: Iterable[str], links: list[tuple[str, str]]) -> tuple[str, ...]:
        note(self.own_keys)
        found = set(start)
        while added := {end for begin, end in links if begin in found} - found:
            found |= added
        return tuple(state for state in self.states if state in found)

    def breaks(self, axis: Axis, span: Span) -> Array:
        """Where any intensity jumps or kinks along `axis`."""
        found = (each.intensity.breaks(axis, span) for each in self.transitions)
        return span.within(axis, *found)

    def curves(self) -> list[Margin]:
        return [curve for each in self.transitions for curve in each.intensity.curves()]

    def cited_by(self, keys: Iterable[str]) -> "Basis":
        """The same basis, whose use also counts as a read of the setting that chose it."""
        return replace(self, own_keys=self.own_keys.union(keys))

    def with_transition(self, new: Transition) -> "Basis":
        if self.claims and new.source == self.claims.state:  # so no shock can reach back before it
            new = replace(new, intensity=self.claims.termination(new.intensity))
        changed = tuple(new if each.name == new.name else each for each in self.transitions)
        return replace(self, transitions=changed)

    def with_parameter(self, name: str, parameter: Parameter) -> "Basis":
        changed = (
            replace(each, intensity=each.intensity.with_parameter(name, parameter))
            for each in self.transitions
        )
        return replace(
            self, transitions=tuple(changed), parameters={**self.parameters, name: parameter}
        )
