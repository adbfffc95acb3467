"""The revision of a case that is priced together with others, as for one rate across the sexes.

Such a case has them, itself included, as its references' `pool`. A change to any one of them is a
cause of its movement, and a mixture of the two versions must make that change in them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sojourn.model.errors import InputError
from sojourn.model.study import Case
from sojourn.tasks.audit.causes import Revision
from sojourn.tasks.audit.readings import SETTINGS, CaseAsRead
from sojourn.tasks.audit.sides import ComparedStudy


def _pool(case: Case[Any, Any]) -> dict[str, Case[Any, Any]]:
    """By variant. Each is as it would be alone."""
    return {each.variant: each for each in getattr(case.references, "pool", ())}


def _alone(reading: CaseAsRead) -> CaseAsRead:
    case = reading.case
    return replace(reading, case=_pool(case).get(case.variant, case))


@dataclass(frozen=True)
class PoolRevision:
    """As `Revision`, to which it comes down if the case is in no pool. `variant` is the later."""

    study: ComparedStudy
    variant: str

    @cached_property
    def readings(self) -> tuple[CaseAsRead, CaseAsRead]:
        return self.study.readings(self.variant)

    @cached_property
    def _pools(self) -> tuple[list[str | None], list[str | None]]:
        """Each version's, by their later variants. None is a case that only one version has."""
        earlier = self.study.matching.earlier
        old, new = (_pool(each.case) for each in self.readings)
        later = {former: name for name, former in earlier.items()} if old else {}
        return [later.get(name) for name in old], [n if n in earlier else None for n in new]

    @cached_property
    def _members(self) -> Mapping[str, Revision]:
        names = dict.fromkeys([self.variant, *self._pools[0], *self._pools[1]])
        return {
            name: Revision(*map(_alone, self.study.readings(name)))
            for name in names
            if name is not None
        }

    @cached_property
    def causes(self) -> list[str]:
        """Which cases are pooled is a setting."""
        old, new = map(set, self._pools)
        causes = [cause for member in self._members.values() for cause in member.causes]
        return list(dict.fromkeys([*causes, SETTINGS] if old != new or None in new else causes))

    def mixture(self, changed: frozenset[str]) -> Case[Any, Any]:
        case, side = self._members[self.variant].mixture(changed), int(SETTINGS in changed)
        if not (names := self._pools[side]):
            return case
        if None in names:
            raise InputError("a case that this is priced with is in only one version.")
        pool = tuple(self._members[str(name)].mixture(changed) for name in names)
        own: Case[Any, Any] = pool[names.index(self.variant)]
        weights = self.readings[side].case.references.pool_weights
        return replace(own, references=replace(own.references, pool=pool, pool_weights=weights))
