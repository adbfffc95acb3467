"""Fingerprints: hashes of what a result or one of its cases depends on, and of nothing else."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from sojourn.model.study import Study
from sojourn.reading.formats.documents import dotted
from sojourn.reading.inputs import Inputs
from sojourn.reading.workspace.grids import combinations
from sojourn.tasks.digests import code_digest, digest
from sojourn.tasks.kinds import all_kinds, study_keys
from sojourn.tasks.unused import study_document


def fingerprint(study: Study, inputs: Inputs) -> str:
    """A hash of the study's cases, the meaning of each source it could read, and the code."""
    meanings = [
        (key, inputs.sources[key].meaning) for key in sorted(study_keys(study) - inputs.descriptive)
    ]
    variants = [case.variant for case in study.cases]
    return digest([study.name, study.kind, variants, meanings, code_digest()])


class CaseIdentity(NamedTuple):
    """The key of a grid's value gives its position, as "studies/s:grid.interest[2]" does, and the
    keys of a table in the grid start with it. A case's fingerprint is free of those positions.
    """

    fingerprint: str
    grid_sources: list[str]  # the key of each of its grid's values


def case_identities(study: Study, inputs: Inputs) -> list[CaseIdentity]:
    """For each case, a hash of its grid values, each source that it could read, and the code."""
    kind, document = all_kinds()[study.kind], study_document(study, inputs)
    starts = f"{document.owner}:grid.", f"{document.owner}:cases["
    of_grid = frozenset(key for key in inputs.sources if key.startswith(starts))

    def meaning(key: str) -> str | None:
        """One that only describes counts by being there, since the lineage may cite it."""
        return None if key in inputs.descriptive else inputs.sources[key].meaning

    @lru_cache(maxsize=256)
    def meaning_of_all(keys: frozenset[str]) -> str:
        return digest([(key, meaning(key)) for key in sorted(keys)])

    identities = []
    for case, choices in zip(study.cases, combinations(document), strict=True):
        sources = [f"{document.owner}:{dotted(choice.path)}" for choice in choices]
        keys = kind.keys_of_case(case)
        unplaced = moved_keys(keys & of_grid, sources, [f"{i}:" for i in range(len(sources))])
        own = sorted((unplaced.get(key, key), meaning(key)) for key in keys & of_grid)
        named = [study.name, study.kind, case.labels, sorted(case.factors.items())]
        hashed = digest([named, own, meaning_of_all(keys - of_grid), code_digest()])
        identities.append(CaseIdentity(hashed, sources))
    return identities


def moved_keys(keys: Iterable[str], old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """The new name of each key that is of one of the grid's values, if those go from old to new."""
    longest_first = sorted(zip(old, new, strict=True), key=lambda pair: -len(pair[0]))
    moved = {}
    for key in keys:
        for before, after in longest_first:
            if key.startswith(before) and key[len(before) : len(before) + 1] in " .[":
                moved[key] = after + key[len(before) :]
                break
    return moved
