"""Joins a basis to the graduations that its transitions name, without fitting them."""

from collections.abc import Callable, Mapping

from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import DEFERRED_FACTOR, Claims
from sojourn.model.errors import InputError, Problems
from sojourn.model.factors import ByFactors
from sojourn.model.graduated import Graduated, Unfitted
from sojourn.model.intensity import Intensity
from sojourn.model.parts import within
from sojourn.model.upstream import PlannedBasis, Upstream
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.claim_bases import with_claims


def with_graduations(
    file: BasisFile, find: Callable[[str, str], tuple[Graduated, frozenset[str]]]
) -> BasisFile:
    """`find` takes a study's name and the place that names it, and gives its sources too."""
    written, problems = file.before_claims or file.basis, Problems()
    stand_ins, graduations = {}, {}
    for key, (study, place) in file.graduations.items():
        with problems.collect():
            graduations[key], keys = find(study, place)
            graduated = graduations[key]
            stand_ins[key] = Unfitted(graduated.variables, keys | {key}, graduated.watch, study)
            for move in (move for move in written.transitions if key in move.intensity.keys):
                _check_deferred_once(move, graduated.inception_weeks, file.basis.claims)
    problems.raise_any()

    def with_rates(rates: Mapping[str, Intensity]) -> Basis:
        def fitted(part: Intensity) -> Intensity | None:
            return rates[min(part.keys)] if isinstance(part, Unfitted) else None  # its only key

        return with_claims(written.rewritten(fitted), file.basis.claims)

    def fit(upstream: Upstream) -> Basis:
        return with_rates(
            {
                key: graduated.intensity(upstream[file.graduations[key].study], frozenset([key]))
                for key, graduated in graduations.items()
            }
        )

    needs = frozenset(each.study for each in file.graduations.values())
    return BasisFile(PlannedBasis(with_rates(stand_ins), fit, needs), file.vocabulary)


def _check_deferred_once(move: Transition, weeks: float | None, claims: Claims | None) -> None:
    if weeks is None:
        return
    if claims is None or claims.state != move.target:
        if weeks:
            raise InputError(
                f"{move.place}: this graduation is of claims that outlast {weeks:g} weeks. Taken "
                "as sickness inception, it would count the deferred period twice. Add [claims] "
                f'with state = "{move.target}" and deferred_weeks = {weeks:.12g} to the basis, or '
                "`sickness` to the graduation."
            )
    elif claims.awaits_factor and weeks:
        parts = within(move.intensity)
        if not any(isinstance(part, ByFactors) and DEFERRED_FACTOR in part.by for part in parts):
            raise InputError(
                f"{move.place}: this graduation is of claims that outlast {weeks:g} weeks, but "
                f"would serve every deferred period. Give {claims.place} that deferred_weeks, or "
                "multiply the graduation by a table that is by that factor."
            )
    elif not claims.is_for(weeks):
        what = f"claims that outlast {weeks:g} weeks" if weeks else "every sickness"
        raise InputError(
            f"{move.place}: this graduation is of {what}, but the basis wants claims that outlast "
            f"{claims.deferred_weeks:g} weeks ({claims.place}). Mend or remove its [claims]."
        )
